"""The steps that every test shares: read, evaluate, report."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from .._data.causes import EventCoding
from .._data.frames import check_name
from .._data.subjects import Columns, Subjects
from .._data.table import Table
from .._utils.arguments import check_choice, check_number
from .._utils.base import SurvivalEstimator, one_line, refuse_sample_weight
from .._utils.cautions import Caution, raise_cautions
from .._utils.text import Block, Heading, Summary, number, p_value, percent, z_value
from .._utils.types import Cause, Column, Label, TableLike, Target
from .estimand import RATIO_ATTRIBUTES
from .folds import split_pairs
from .method import FittedTest, Method, fit_together

ALTERNATIVES = ("two-sided", "greater", "less")
WALD_AGAINST_SCORE = "wald_against_score"
_SAME_EVIDENCE = 0.05  # in z


def check_sides(alternative: Any, conf_level: Any) -> None:
    check_choice("alternative", alternative, ALTERNATIVES)
    check_number("conf_level", conf_level, above=0, below=1)


def tail_alphas(alternative: str, conf_level: float) -> tuple[float, float]:
    """The probability that a confidence interval lies wholly above the effect, and below."""
    alpha = 1 - conf_level
    return {"greater": (alpha, 0), "less": (0, alpha)}.get(alternative, (alpha / 2, alpha / 2))


def sided_pvalue(alternative: str, upper_tail: float, lower_tail: float) -> float:
    both = min(1.0, 2 * min(upper_tail, lower_tail))
    return float({"greater": upper_tail, "less": lower_tail}.get(alternative, both))


class OwnTest(SurvivalEstimator, ABC):
    """A test of this package, single or combined, which can be run on checked arrays."""

    alternative: str
    conf_level: float
    statistic_: float

    def score(self, X: TableLike, y: Target = None, sample_weight: None = None) -> float:
        """Give the z statistic on these data, as a score for cross-validation.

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
        subjects = (subjects_of(getattr(test, "components_", [test])) for test in (self, held_out))
        raise_cautions(split_pairs(*subjects))
        return held_out.statistic_

    @abstractmethod
    def _methods(self) -> list[Method] | None:
        """Check the settings, and give what the engine runs. None if it needs a table."""

    @abstractmethod
    def _keep(self, fits: list[FittedTest], table: Table) -> Self:
        """Become fitted, with a fitted test for each of the methods."""


def methods_of(estimator: BaseEstimator) -> list[Method] | None:
    """None for an estimator that must be handed a table."""
    # A subclass that has its own `fit` expects it to be called.
    is_own = isinstance(estimator, OwnTest) and estimator.fit.__module__.startswith("sksurvseq.")
    return estimator._methods() if is_own else None


def method_of(estimator: BaseEstimator) -> Method | None:
    """That of a single test of ours, even one that must be handed a table."""
    return estimator._method() if isinstance(estimator, BaseTest) else None


def fitted_copy(estimator: BaseEstimator, fits: list[FittedTest], table: Table) -> Any:
    return clone(estimator)._keep(fits, table)


def fit_of(fitted: BaseEstimator) -> FittedTest | None:
    """None for a user's own test."""
    return fitted._fitted_test if isinstance(fitted, BaseTest) else None


def subjects_of(tests: list[BaseEstimator]) -> list[Subjects]:
    return [fit.subjects for fit in map(fit_of, tests) if fit is not None]


def about_own_level(fitted: BaseEstimator) -> list[Caution]:
    """Cautions that hold at the test's own `conf_level`, and so not at a monitor's bounds."""
    fit = fit_of(fitted)
    if fit is None or fit.score_z is None:
        return []
    benefit, harm = -ndtri(tail_alphas(fitted.alternative, fitted.conf_level))
    wald, score = ((z >= benefit, z <= -harm) for z in (fitted.statistic_, fit.score_z))
    return [] if wald == score else [*wald_against_score(fitted.statistic_, fit.score_z)]


def wald_against_score(wald: float, score: float) -> Iterator[Caution]:
    """For two that decide differently. Any two tests part over a result that is on its bound."""
    if abs(wald - score) < _SAME_EVIDENCE:
        return
    yield Caution(
        WALD_AGAINST_SCORE,
        f"The margin is tested by Wald's z = {wald:.2f}, and the score test, with z = {score:.2f}, "
        "decides otherwise. They part on few events, above all where one arm has very few. The "
        "result is Wald's, as planned; a plan with NonInferiority(method='score') uses the other.",
    )


class BaseTest(OwnTest):
    """A single test. A subclass has its settings and `_method`."""

    arm: Column
    treatment: Label
    control: Label
    time: Column
    event: Column
    cluster: Column | None
    cause: Cause | None = None
    censored: Cause | None = None

    @abstractmethod
    def _method(self) -> Method:
        """Check the test's own settings, and give its mathematics."""

    def fit(self, X: TableLike, y: Target = None) -> Self:
        """Compare the arms.

        Parameters
        ----------
        X : table or array-like
            A row for each subject, or for each event if they recur: a pandas or polars table, an
            array with its columns given by position, or the arms alone.
        y : structured array, optional
            The event indicator or cause, then the time. Without it, `X` must hold both.

        Returns
        -------
        self
            The fitted test.

        Raises
        ------
        NotEstimableError
            If the data are valid but too few for the statistic.
        """
        method = self._method()
        check_sides(self.alternative, self.conf_level)
        columns = method.columns
        named: dict[str, Any] = {"time": columns.time, "event": columns.event, "arm": columns.arm}
        table = Table.read(X, y, coding=columns.coding, **named)
        self._keep(fit_together([method], table), table)
        raise_cautions([*self._fitted_test.cautions, *about_own_level(self)])
        return self

    def summary(self) -> Summary:
        """Describe the result in words.

        Returns
        -------
        str
            Text to print. A notebook shows it as HTML.
        """
        check_is_fitted(self)
        fit = self._fitted_test
        estimand, subjects = fit.estimand, fit.subjects
        blocks: list[Block] = [Heading(one_line(self))]
        if subjects.arms is not None:
            arms = self.arms_.reset_index()
            blocks.append(arms.assign(**{arms.columns[-1]: arms.iloc[:, -1].map(number)}))
        if causes := fit.causes_by_arm():
            blocks += causes.blocks(fit.time_unit)
        if fit.method.columns.pair is not None:
            singletons = subjects.singletons().sum()
            blocks.append(f"{self.n_pairs_} complete pairs and {singletons} singletons.")
        if subjects.is_clustered and subjects.sample.units:
            blocks.append(f"Clusters: {subjects.sample.units.count}.")
        if subjects.n_strata:
            blocks.append(f"Strata: {subjects.n_strata}.")
        if subjects.arms is not None and (left_out := subjects.arms.left_out()):
            blocks.append(describe_left_out(left_out))
        unit, z = fit.time_unit, self.statistic_
        blocks += [
            f"Effect: {estimand.meaning(unit, estimand.favours or self.treatment_)}",
            f"Estimate: {estimand.amount(self.estimate_, unit)} ({percent(self.conf_level)} "
            f"confidence interval {estimand.between(*self.confidence_interval_)}).",
        ]
        if estimand.margin is None:
            blocks.append(f"z = {z_value(z)}, p = {p_value(self.pvalue_)} ({self.alternative}).")
        else:
            claim = f"one-sided, for {estimand.claim('efficacy')}"
            blocks.append(estimand.describe_margin(unit))
            blocks.append(f"z = {z_value(z)}, p = {p_value(ndtr(-z))} ({claim}).")
        cautions = (f"Warning: {line}" for line in (*fit.cautions, *about_own_level(self)))
        return Summary.of([*blocks, *fit.notes, *cautions])

    def _columns(self, **further: Any) -> Columns:
        """What every test reads, and the further columns that this one does."""
        named = {"arm": self.arm, "time": self.time, "event": self.event} | further
        checked = {name: check_name(name, column) for name, column in named.items()}
        if check_name("cluster", self.cluster) is not None:
            if checked.get("pair") not in (None, "pair", self.cluster):
                raise ValueError(
                    f"Give pair={checked['pair']!r} or cluster={self.cluster!r}, not both. If the "
                    "pairs lie within the clusters, cluster alone allows for both."
                )
            checked |= {"pair": None, "cluster": self.cluster}
        return Columns(
            treatment=self.treatment, control=self.control, coding=self._coding(), **checked
        )

    def _coding(self) -> EventCoding:
        return EventCoding.of_causes(self.cause, self.censored)

    def _methods(self) -> list[Method] | None:
        method = self._method()
        check_sides(self.alternative, self.conf_level)
        return None if method.needs_table else [method]

    def _keep(self, fits: list[FittedTest], table: Table) -> Self:
        (fit,) = fits
        effect, subjects, sample = fit.effect, fit.subjects, fit.subjects.sample
        self._fitted_test = fit
        self._remember_columns(table.frame)
        self.estimate_ = float(effect.estimate)
        self.null_std_error_ = float(np.sqrt(effect.null_variance))
        self.std_error_ = float(np.sqrt(effect.variance)) or np.nan
        self.statistic_ = z = float(effect.z)
        self.pvalue_ = sided_pvalue(self.alternative, ndtr(-z), ndtr(z))
        critical = -ndtri(tail_alphas(self.alternative, self.conf_level))
        self.confidence_interval_ = fit.limits(*critical)
        self.influence_ = pd.Series(effect.influence, subjects.labels, name="influence", copy=False)
        self.units_ = pd.Series(subjects.unit_names, subjects.labels, name="unit")
        self.n_subjects_ = len(sample.time)
        self.n_events_ = int(sample.count_events())
        self.n_pairs_ = subjects.n_pairs
        for name, value in fit.method.attributes(sample, effect).items():
            setattr(self, name, value)
        for name in RATIO_ATTRIBUTES:
            self.__dict__.pop(name, None)
        if fit.estimand.is_log_ratio:
            estimand, name = fit.estimand, fit.estimand.ratio.column
            setattr(self, f"{name}_", float(estimand.stated(self.estimate_)))
            setattr(self, f"{name}_interval_", estimand.stated_limits(*self.confidence_interval_))
        self._keep_arms(fit)
        return self

    def _keep_arms(self, fit: FittedTest) -> None:
        arms, sample = fit.subjects.arms, fit.subjects.sample
        if arms is None:
            for name in ("treatment_", "control_", "arms_"):
                self.__dict__.pop(name, None)
            return
        self.treatment_, self.control_ = arms.treatment, arms.control
        treated = np.count_nonzero(sample.treated)
        treated_events = int(sample.count_events(sample.treated))
        self.arms_ = pd.DataFrame(
            {
                "n": [treated, self.n_subjects_ - treated],
                "events": [treated_events, self.n_events_ - treated_events],
                fit.method.arm_column: fit.effect.values["arms"][::-1],
            },
            index=pd.Index([self.treatment_, self.control_], name="arm", dtype=object),
        )


def describe_left_out(counts: dict[str, int]) -> str:
    by_label = [f"{count} labelled {label!r}" for label, count in counts.items()]
    listed = ", ".join(by_label[:10]) + (", and others" if len(by_label) > 10 else "")
    return f"Subjects in other arms, who were not used: {sum(counts.values())} ({listed})."
