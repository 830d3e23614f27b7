"""The steps that every test shares: read, evaluate, report."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_choice, check_number
from .._base import SurvivalEstimator, one_line, refuse_sample_weight
from .._kernels.sample import Effect, Sample
from .._records.subjects import Subjects
from .._records.table import Table
from .._summary import Block, Heading, Summary, interval, number, percent, z_value
from ..exceptions import MonitoringWarning, NotEstimableError
from .folds import warn_if_pairs_were_split

Column = str | int


@dataclass(frozen=True)
class Estimand:
    """What a test's estimate measures."""

    name: str
    in_time_units: bool = False
    changes_because: str | None = None  # why it is another quantity at each look, if it is
    ends_at: float | None = None  # where follow-up cut it short of the time in its name

    def __str__(self) -> str:
        if self.ends_at is None:
            return self.name
        return f"{self.name}, cut short at {self.ends_at:g} where an arm's follow-up ends"

    def amount(self, text: str, unit: str | None) -> str:
        return f"{text} {unit or 'time units'}" if self.in_time_units else text


def check_sides(alternative: Any, conf_level: Any) -> None:
    check_choice("alternative", alternative, ("two-sided", "greater", "less"))
    check_number("conf_level", conf_level, above=0, below=1)


def tail_errors(alternative: str, conf_level: float) -> tuple[float, float]:
    """The chance that an interval lies wholly above, and wholly below, the effect."""
    error = 1 - conf_level
    return {"greater": (error, 0), "less": (0, error)}.get(alternative, (error / 2, error / 2))


def sided_pvalue(alternative: str, upper_tail: float, lower_tail: float) -> float:
    both = min(1.0, 2 * min(upper_tail, lower_tail))
    return float({"greater": upper_tail, "less": lower_tail}.get(alternative, both))


class BaseTest(SurvivalEstimator, ABC):
    arm: Column
    treatment: Any
    control: Any
    time: Column
    event: Column
    alternative: str
    conf_level: float

    _takes_long_data = False
    _arm_figure = "mean"

    def fit(self, X: Any, y: Any = None) -> Self:
        """Compare the arms.

        Parameters
        ----------
        X : table or array-like
            A row for each subject: a pandas or polars table, an array with its columns given by
            position, or the arms alone.
        y : structured array, optional
            The event indicator, then the time. Without it, `X` must hold both.

        Returns
        -------
        self
            The fitted test.

        Raises
        ------
        NotEstimableError
            If the data are valid but too few for the statistic.
        """
        self._check_settings()
        table = Table.read(X, y, time=self.time, event=self.event, arm=self.arm)
        subjects = self._read_subjects(table)
        effect = self._evaluate(subjects.sample, interval=True)
        if not effect.null_variance > 0:
            reason = self._obstacle(subjects.sample, effect)
            raise NotEstimableError(f"{type(self).__name__} is not estimable: {reason}")
        self._remember_columns(table.frame)
        self._subjects, self._time_unit = subjects, table.time_unit
        self._store(subjects, effect)
        self._estimand = self._store_details(subjects.sample, effect)
        return self

    def score(self, X: Any, y: Any = None, sample_weight: None = None) -> float:
        """Give z on these data, so that a search maximises held-out evidence.

        Parameters
        ----------
        X : table or array-like
            As for `fit`.
        y : structured array, optional
            As for `fit`.
        sample_weight : None
            Not supported. It is here for scikit-learn's metadata routing.

        Returns
        -------
        float
            The statistic. It is positive if the data favour the treatment.
        """
        check_is_fitted(self)
        refuse_sample_weight(sample_weight)
        held_out = clone(self).fit(X, y)
        warn_if_pairs_were_split(self._subjects, held_out._subjects)
        return held_out.statistic_

    def summary(self) -> Summary:
        """Describe the result in words.

        Returns
        -------
        str
            Text to print. A notebook shows it as HTML.
        """
        check_is_fitted(self)
        estimate = self._estimand.amount(number(self.estimate_), self._time_unit)
        blocks: list[Block] = [Heading(one_line(self))]
        if self._subjects.arms is not None:
            arms = self.arms_.reset_index()
            blocks.append(arms.assign(**{self._arm_figure: arms[self._arm_figure].map(number)}))
        if self._subjects.sample.pairs is not None:
            singletons = self._subjects.singletons().sum()
            blocks.append(f"{self.n_pairs_} complete pairs and {singletons} singletons.")
        if self._subjects.arms is not None and self._subjects.arms.compared is not None:
            unused = np.count_nonzero(~self._subjects.arms.compared)
            blocks.append(f"Subjects in other arms, who were not used: {unused}.")
        favoured = "higher values" if self._subjects.arms is None else self.treatment_
        return Summary.of(
            [
                *blocks,
                f"Effect: {self._estimand}. Positive values favour {favoured}.",
                f"Estimate: {estimate} ({percent(self.conf_level)} interval "
                f"{interval(*self.confidence_interval_)}).",
                f"z = {z_value(self.statistic_)}, p = {self.pvalue_:.3g} ({self.alternative}).",
            ]
        )

    def _check_settings(self) -> None:
        check_sides(self.alternative, self.conf_level)

    def _grouping(self) -> dict[str, Any]:
        """The further columns to read, as arguments of `Subjects.read`."""
        return {}

    def _read_subjects(self, table: Table) -> Subjects:
        if table.is_long and not self._takes_long_data:
            raise ValueError(
                f"{type(self).__name__} cannot take long data: a subject's overlapping windows "
                "would count as separate subjects. Use WindowRMST, or the original records."
            )
        return Subjects.read(
            table, arm=self.arm, treatment=self.treatment, control=self.control, **self._grouping()
        )

    @abstractmethod
    def _evaluate(self, sample: Sample, interval: bool) -> Effect:
        """Run the kernel on one trial or on a batch."""

    @abstractmethod
    def _store_details(self, sample: Sample, effect: Effect) -> Estimand:
        """Set the test's own fitted attributes, and say what was estimated."""

    @abstractmethod
    def _published_family(self) -> Hashable:
        """Tests with the same value share a published covariance. None if there is none."""

    @abstractmethod
    def _published_correlation(self, earlier: Any, earlier_sample: Sample) -> float:
        """The correlation with a fit at an earlier look, whose sample is lined up with ours."""

    def _obstacle(self, sample: Sample, effect: Effect) -> str:
        if not sample.event.any():
            return "there are no events."
        return (
            "its variance is not above zero. There are too few events while both arms are at "
            "risk and the weight is positive, or the pairs agree almost perfectly."
        )

    def _store(self, subjects: Subjects, effect: Effect) -> None:
        sample = subjects.sample
        self.estimate_ = float(effect.estimate)
        self.null_std_error_ = float(np.sqrt(effect.null_variance))
        self.std_error_ = float(np.sqrt(effect.variance)) or np.nan
        if np.isnan(self.std_error_):
            warnings.warn(
                f"{type(self).__name__}'s unpooled variance is not above zero, so there is a test "
                "but no standard error or interval. More events are needed.",
                MonitoringWarning,
                stacklevel=3,
            )
        self.statistic_ = z = self.estimate_ / self.null_std_error_
        self.pvalue_ = sided_pvalue(self.alternative, ndtr(-z), ndtr(z))
        below, above = ndtri(tail_errors(self.alternative, self.conf_level)) * self.std_error_
        self.confidence_interval_ = (float(self.estimate_ + below), float(self.estimate_ - above))
        self.influence_ = pd.Series(effect.influence, subjects.labels, name="influence", copy=False)
        self.units_ = pd.Series(np.asarray(subjects.units), subjects.labels, name="unit")
        self.n_subjects_ = len(sample.time)
        self.n_events_ = int(np.count_nonzero(sample.event))
        self.n_pairs_ = 0 if sample.pairs is None else len(sample.pairs[0])
        if subjects.arms is None:
            for name in ("treatment_", "control_", "arms_"):
                self.__dict__.pop(name, None)
            return
        self.treatment_, self.control_ = subjects.arms.treatment, subjects.arms.control
        treated = np.count_nonzero(sample.treated), np.count_nonzero(sample.treated & sample.event)
        self.arms_ = pd.DataFrame(
            {
                "n": [treated[0], self.n_subjects_ - treated[0]],
                "events": [treated[1], self.n_events_ - treated[1]],
                self._arm_figure: effect.figures["arms"][::-1],
            },
            index=pd.Index([self.treatment_, self.control_], name="arm", dtype=object),
        )
