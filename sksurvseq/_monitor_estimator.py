"""The monitor as a scikit-learn meta-estimator."""

import os
import warnings
from collections.abc import Sequence
from typing import Any, Literal, Self

from sklearn.base import MetaEstimatorMixin
from sklearn.utils.validation import check_is_fitted

from ._arguments import check_flag
from ._base import SurvivalEstimator, refuse_sample_weight
from ._estimators.folds import warn_if_pairs_were_split
from ._monitor import history
from ._monitor.cautions import all_cautions, cautions_about_look
from ._monitor.conditional import ConditionalPower, conditional_power
from ._monitor.inference import AdjustedInference, adjusted_inference
from ._monitor.looks import add_look, replay
from ._monitor.plan import Plan, check_same_plan, describe, estimators_by_look
from ._monitor.record import Record
from ._monitor.results import correlation_matrix, results_table
from ._monitor.schedule import Schedule
from ._monitor.summary import sections
from ._monitor.trial import Trial
from ._stopping import FutilityRule
from ._summary import Summary
from .exceptions import MonitoringWarning, NotEstimableError
from .spending import SpendingFunction


class GroupSequentialMonitor(MetaEstimatorMixin, SurvivalEstimator):
    """Monitor a trial with any test, spending its error over the looks.

    Nothing at a look depends on anything after it.

    Parameters
    ----------
    estimator : estimator or list of estimators
        A test, a pipeline that ends in one, or one of either for each look.
    looks : sequence
        The planned times or dates, or event counts with ``schedule="events"``. At most 50.
    efficacy : SpendingFunction, optional
        The spending on the upper side. The default is ``OBrienFleming(0.025)``.
    safety : SpendingFunction, "symmetric" or None, default="symmetric"
        The spending on the lower side.
    futility : BetaSpending, PampallonaTsiatis or FixedBounds, optional
        A rule from `sksurvseq.futility`.
    schedule : {"calendar", "events"}, default="calendar"
        What `looks` holds.
    information : {"auto", "calendar", "events"} or sequence of float, default="auto"
        The clock that the spending runs on: the schedule's own, the other, or stated fractions.
    max_information : float, optional
        The planned events or duration. It is needed when `information` and `schedule` differ.
    correlation : {"influence", "published", "independent"}, default="influence"
        How the looks' correlation is found: from the subjects' influence values, by the test's
        paper, or by assuming independent increments in the events.
    data_cutoff : float, str or date, optional
        How far the data reach; by default, to the last time recorded. Later looks are pending.
        With "final" every look is analysed, and an event count never reached is the final look.
    entry : str, int or None, default="entry"
        The column of entry times or dates. None means that everyone entered at time 0.
    time_unit : str, optional
        What the times count, such as "days". It is needed when entries are dates.
    start : float, str or date, optional
        When the trial began: by default the first entry date, or 0 if entries are numbers.

    Attributes
    ----------
    results_ : pandas.DataFrame
        A row for each look. `lower`, `upper` and `futility` bound z; `lower_effect` and
        `upper_effect` bound the estimate; `spent_lower` and `spent_upper` are cumulative.
    decision_ : str
        The first crossing that was not overridden: "efficacy", "safety" or "futility". With none,
        "continue", the final look's decision, or "pending" before any look.
    stopped_at_ : float, pandas.Timestamp or None
        The time or date of that crossing.
    correlation_ : numpy.ndarray
        The correlation of the looks taken, with a row for each test of a `MaxCombo` at each look.
        A look that was not estimable has NaN.
    estimators_ : list
        Each look's fitted estimator; None if it was not estimable or came from a saved history.

    Examples
    --------
    >>> from sksurvseq import WindowRMST
    >>> from sksurvseq.datasets import load_cgd
    >>> monitor = GroupSequentialMonitor(
    ...     WindowRMST(tau=180, treatment="interferon"),
    ...     looks=["1989-04-15", "1989-07-15", "1990-01-17"],
    ...     time_unit="days",
    ... ).fit(*load_cgd())
    >>> monitor.results_["decision"].tolist()
    ['continue', 'efficacy', 'after stop']
    """

    _plan: Plan
    _record: Record
    _loaded = False

    def __init__(
        self,
        estimator: Any,
        looks: Sequence[Any],
        *,
        efficacy: SpendingFunction | None = None,
        safety: SpendingFunction | Literal["symmetric"] | None = "symmetric",
        futility: FutilityRule | None = None,
        schedule: str = "calendar",
        information: str | Sequence[float] = "auto",
        max_information: Any = None,
        correlation: str = "influence",
        data_cutoff: Any = None,
        entry: str | int | None = "entry",
        time_unit: str | None = None,
        start: Any = None,
    ) -> None:
        self.estimator = estimator
        self.looks = looks
        self.efficacy = efficacy
        self.safety = safety
        self.futility = futility
        self.schedule = schedule
        self.information = information
        self.max_information = max_information
        self.correlation = correlation
        self.data_cutoff = data_cutoff
        self.entry = entry
        self.time_unit = time_unit
        self.start = start

    def fit(self, X: Any, y: Any = None) -> Self:
        """Replay the planned looks that the data have reached, starting afresh.

        Parameters
        ----------
        X : table or array-like
            A row for each subject.
        y : structured array, optional
            The event indicator, then the time. Without it, `X` must hold both.

        Returns
        -------
        self
            The fitted monitor.
        """
        plan, trial = self._begin(X, y)
        record, fitted = replay(plan, trial, self.data_cutoff)
        cautions = all_cautions(plan, record)
        if self._loaded and (loss := history.first_difference(self._record.looks, record.looks)):
            cautions.append(
                f"fit starts afresh, and so will {loss} of the loaded history. To add a look to a "
                "running trial, call partial_fit."
            )
        _warn(cautions)
        self._loaded = False
        return self._keep(plan, record, fitted, trial)

    def partial_fit(
        self,
        X: Any,
        y: Any = None,
        at: Any = None,
        final: bool = False,
        override: bool = False,
        *,
        data_cutoff: Any = None,
    ) -> Self:
        """Add one look, planned or not. Earlier looks stay exactly as they were recorded.

        If the call fails, the monitor is left as it was.

        Parameters
        ----------
        X : table or array-like
            All the subjects so far, as the database now has them.
        y : structured array, optional
            As for `fit`.
        at : float, str or date, optional
            The look's time or date; with ``schedule="events"``, an event count or a date. The
            default is the next planned look.
        final : bool, default=False
            Make this the last look, which spends all the error that is left. A look at full
            information, or at or after the last planned one, is final anyway.
        override : bool, default=False
            Carry on past an earlier crossing. Without it, a later look is marked "after stop".
        data_cutoff : float, str or date, optional
            How far these data reach, in place of the monitor's own `data_cutoff`.

        Returns
        -------
        self
            The monitor, with one more look.
        """
        final, override = check_flag("final", final), check_flag("override", override)
        record = self._record if self._has_looks() else None
        if record is None:
            plan, trial = self._begin(X, y)
        else:
            plan = self._plan
            check_same_plan(plan.description, describe(self), "The plan has been changed")
            trial = Trial(X, y, self, plan.estimators, record.calendar)
        cutoff = self.data_cutoff if data_cutoff is None else data_cutoff
        extended, fitted = add_look(plan, trial, record, at, final, override, cutoff)
        _warn([*extended.doubts, *cautions_about_look(plan, extended, extended.looks[-1])])
        return self._keep(plan, extended, [*(self.estimators_ if record else []), fitted], trial)

    def score(self, X: Any, y: Any = None, sample_weight: None = None) -> float:
        """Give the largest ``statistic - upper`` up to the stop, on these data.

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
            Above 0 if the efficacy bound was crossed.
        """
        check_is_fitted(self)
        refuse_sample_weight(sample_weight)
        plan, trial = self._begin(X, y)
        for trained, scored in zip(self._subjects, trial.subjects, strict=False):
            warn_if_pairs_were_split(trained, scored)
        record = replay(plan, trial, self.data_cutoff)[0]
        looks = [look for look in record.analysed if look.decision != "after stop"]
        if not looks:
            reason = record.looks[-1].obstacle if record.looks else "Every look is pending."
            raise NotEstimableError(
                f"These data cannot be scored, because no look could be analysed. {reason} A fold "
                "holds only part of a trial: use fewer folds, or data_cutoff='final'."
            )
        return max(look.leader.z - look.upper for look in looks)

    def summary(self) -> Summary:
        """Give the decision, the plan and the looks in words that a committee can read.

        Returns
        -------
        str
            Text to print. A notebook shows it as HTML.
        """
        check_is_fitted(self)
        parts = sections(self._plan, self._record).values()
        return Summary.of([block for part in parts for block in part])

    def conditional_power(
        self,
        effect: float | None = None,
        *,
        drift: float | None = None,
        final_events: float | None = None,
    ) -> ConditionalPower:
        """Give the chance of crossing the efficacy bound at a remaining planned look.

        With neither `effect` nor `drift`, the trend so far is taken to go on.

        Parameters
        ----------
        effect : float, optional
            The effect in the data to come, on the scale of the test's estimate. For `Logrank`
            that is minus the log hazard ratio.
        drift : float, optional
            Or the expected z at full information under that effect.
        final_events : float, optional
            The events expected by the final look. They say how much of the evidence is still to
            come, which calendar time does not: give them if that is the plan's information.

        Returns
        -------
        ConditionalPower
            The chance, as `power`, and its `assumptions`.
        """
        check_is_fitted(self)
        return conditional_power(self._plan, self._record, effect, drift, final_events)

    def adjusted_inference(self) -> AdjustedInference:
        """Give the p-value, estimate and interval of a stopped trial, allowing for its rule.

        Returns
        -------
        AdjustedInference
            Its `note` says what the estimate assumes, or why there is none.
        """
        check_is_fitted(self)
        return adjusted_inference(self._plan, self._record)

    def save_history(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the plan and the looks as JSON, with no patient rows.

        Parameters
        ----------
        path : str or path
            The file. If it exists, it must hold this plan and only looks that are kept unchanged.
        overwrite : bool, default=False
            Replace the file whatever it holds.
        """
        check_is_fitted(self)
        history.save(path, self._plan, self._record, check_flag("overwrite", overwrite))

    def load_history(self, path: str | os.PathLike[str]) -> Self:
        """Take up a saved trial, whose plan must be this monitor's.

        Parameters
        ----------
        path : str or path
            A file from `save_history`.

        Returns
        -------
        self
            The monitor, ready for `partial_fit`.
        """
        description, schedule, record = history.load(path)
        problem = f"The history {os.fspath(path)!r} has another plan than this monitor"
        check_same_plan(description, describe(self), problem)
        loss = self._has_looks() and history.first_difference(self._record.looks, record.looks)
        if loss:
            raise ValueError(
                f"Loading {os.fspath(path)!r} would {loss} of this monitor. Load it into a fresh "
                "one, such as sklearn.base.clone(monitor)."
            )
        plan, self._loaded = Plan.read(self, schedule), True
        return self._keep(plan, record, [None] * len(record.looks), None)

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write a self-contained HTML report for a monitoring committee. It needs matplotlib.

        Parameters
        ----------
        path : str or path
            The file. An earlier report there is replaced; any other file is not.
        title : str, optional
            The heading, such as the trial's name.
        """
        # Loaded on demand, because matplotlib is optional.
        from ._report import write_report

        check_is_fitted(self)
        write_report(self, path, title)

    def _has_looks(self) -> bool:
        return hasattr(self, "_record") and bool(self._record.looks)

    def _begin(self, X: Any, y: Any) -> tuple[Plan, Trial]:
        trial = Trial(X, y, self, estimators_by_look(self), None)
        return Plan.read(self, Schedule.read(self, trial.calendar, trial.entry)), trial

    def _keep(self, plan: Plan, record: Record, fitted: list[Any], trial: Trial | None) -> Self:
        self.results_ = results_table(plan, record)
        self.correlation_ = correlation_matrix(record)
        self.decision_ = record.decision
        self.stopped_at_ = None if record.stop is None else record.date(record.stop)
        self.estimators_ = fitted
        self._plan, self._record = plan, record
        self._subjects = [] if trial is None else trial.subjects
        if trial is not None:
            self._remember_columns(trial.table.frame)
        return self


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, MonitoringWarning, stacklevel=3)
