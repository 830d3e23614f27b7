"""The monitor as a scikit-learn meta-estimator."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .._bounds.spending import SpendingFunction
from .._bounds.stopping import CROSSINGS, FutilityRule
from .._data.accrual import Accrual
from .._data.subjects import Subjects
from .._engine.plan import Plan, planned_tests
from .._engine.settings import Settings
from .._engine.state import MonitorState, two_arm_fit
from .._engine.trial import Trial
from .._estimators.folds import split_pairs
from .._forecast.conditional_power import AssumedEffect, ConditionalPower, conditional_power
from .._forecast.options import ForecastOptions
from .._forecast.remaining_looks import RemainingLooks
from .._forecast.result import Forecast
from .._utils.arguments import check_flag
from .._utils.base import SurvivalEstimator, refuse_sample_weight
from .._utils.cautions import raise_cautions
from .._utils.progress import Progress, showing_progress
from .._utils.text import Summary
from .._utils.types import Column, Seed, TableLike, Target, TimeLike
from ..exceptions import NotEstimableError
from .amendments import NOTHING_TO_AMEND, amended, check_amendment
from .analysis import with_data
from .cautions import all_cautions
from .history.files import check_plan_of_file, first_difference, read_history, write_history
from .history.rebuild import rebuilding, settings_from
from .history.stored_plan import as_stored, changed_plan, check_same_plan, is_same
from .inference import AdjustedInference, adjusted_inference
from .look_request import LookRequest
from .reports import ReportsMixin
from .results import correlation_matrix, results_with_repeated_p
from .summary import summary_blocks
from .update import (
    ANOTHER_PLAN,
    add_look,
    before_any_data,
    in_place_of,
    replay,
    standing_amendments,
)

_NO_LOOK = (
    "This %(name)s has taken no look yet, so it is not fitted and has no history. Take the first "
    "look with partial_fit, replay a whole trial with fit, or reopen one with from_history."
)


class GroupSequentialMonitor(ReportsMixin, MetaEstimatorMixin, SurvivalEstimator):
    r"""Monitor a group sequential trial with any test, using alpha spending.

    A *look* is an interim or final analysis. At each look, the monitor cuts the data, computes the
    test statistic, and compares it with the efficacy, safety and futility bounds. The result at a
    look never depends on later data.

    Parameters
    ----------
    estimator : estimator or list of estimators
        A test, a pipeline that ends in one, or one of either for each look.
    looks : sequence
        The planned analyses, including the final one: times or dates, or event counts with
        ``schedule="events"``. There may be at most 50.
    efficacy : SpendingFunction, optional
        The alpha spending function of the upper (efficacy) bound. The default is
        ``OBrienFleming(0.025)``.
    safety : SpendingFunction, "symmetric" or None, default="symmetric"
        The alpha spending function of the lower (safety) bound. "symmetric" uses the same function
        as `efficacy`, and None gives a one-sided design.
    futility : futility rule, optional
        A rule from `sksurvseq.futility`.
    schedule : {"calendar", "events"}, default="calendar"
        Whether `looks` holds calendar times or event counts.
    information : {"auto", "calendar", "events", "lesser"} or sequence of float, default="auto"
        How the information fraction for alpha spending is measured: in the same way as `schedule`
        ("auto"), by calendar time, by events, or as a given fraction for each look. "lesser" takes
        the smaller of a look's planned fraction and its observed fraction of the events, so that a
        look that overruns leaves its alpha for the final analysis.
    max_information : float, optional
        The planned total of events, or the planned duration. It is needed when `information` and
        `schedule` differ.
    correlation : {"influence", "published", "independent"}, default="influence"
        How the correlation between the looks' statistics is estimated: from the subjects' influence
        values, by the formula published for the test, or by assuming independent increments in the
        events.
    data_cutoff : float, str or date, optional
        The data cut-off, which is by default the last time recorded. Later looks are pending.
        With "final" every look is analysed, and an event count never reached is the final look.
    entry : str, int or None, default="entry"
        The column of entry times or dates. None means that everyone entered at time 0.
    time_unit : str, optional
        The unit of the times, such as "days". It is needed when entries are dates.
    start : float, str or date, optional
        When the trial began: by default the first entry date, or 0 if entries are numbers.
    permutations : int, optional
        Compute the bounds from at most this many permutations of the treatment labels, in place of
        the normal approximation. This controls the type I error in small trials, and with few
        clusters. 20,000 are enough for most designs. Without them, a trial that is too small for
        its test and allocation gets a warning.
    random_state : int, default=0
        The seed for sampling permutations, when there are too many to enumerate.
    efficacy_looks, safety_looks, futility_looks : sequence of int, optional
        The planned looks, counted from 1, at which that bound applies; by default, all. Elsewhere
        it is infinite, and the unspent alpha or beta is carried forward. A look held early or late
        has the bounds of the nearest planned one, unless `partial_fit` is told which it is.
    not_before, not_after : sequence, optional
        With ``schedule="events"``, a time or date for each look, or None: hold that look no earlier
        or no later than this, whatever its events. `not_after` wins over the other limits. A look
        that falls due no earlier than the next one is not held separately.
    min_follow_up : sequence, optional
        Likewise: hold that look no earlier than so long after the last entry, in the unit of the
        times. The latest entry in the data is taken to be the last.

    Attributes
    ----------
    results_ : pandas.DataFrame
        A row for each look. `lower`, `upper` and `futility` are the safety, efficacy and futility
        bounds on the z scale. `lower_effect`, `upper_effect` and `futility_effect` are the same
        bounds on the scale of the estimate. `spent_lower` and `spent_upper` are the cumulative
        alpha spent. `Logrank`, `Cox` and `Gray` add `hazard_ratio`, with its repeated confidence
        interval. `RateRatio` and `WinRatio` add `rate_ratio` and `win_ratio` in the same way.
        For a `MaxCombo`, a row is that of the test that crossed the safety bound, or else of the
        one with the largest z, and `largest_statistic` stands beside `smallest_statistic`.
        `one_sided_p` and `upper_p` are the nominal p-values for benefit of `statistic` and `upper`.
        `upper_hazard_ratio` and `futility_hazard_ratio` are those bounds as hazard ratios.
        `repeated_p` is the smallest one-sided alpha at which that look would cross its efficacy
        bound. It is missing at a look with no such bound, and with permutations.
    decision_ : str
        The first crossing that was not overridden: "efficacy", "safety" or "futility". If there is
        none, it is "continue", the final look's decision, or "pending" before any look.
    stopped_at_ : float, pandas.Timestamp or None
        The time or date of that crossing.
    correlation_ : numpy.ndarray
        The correlation of the looks taken, with a row for each test of a `MaxCombo` at each look.
        A look that was not estimable has NaN.
    estimators_ : list
        Each look's fitted estimator; None if it was not estimable or came from a saved history.

    See Also
    --------
    sksurvseq.boundaries.solve_boundaries : Computes bounds without data.
    sksurvseq.design.characteristics : Gives a monitor's power and expected sample size.
    sksurvseq.simulation.simulate : Estimates its operating characteristics by simulation.
    sksurvseq.plotting.plot_boundaries : Plots its statistics and bounds.

    Notes
    -----
    Use `fit` to analyse a trial at all the planned looks that its data have reached. In an ongoing
    trial, use `partial_fit` to add one interim analysis at a time, `save_history` to keep the
    record between meetings, and `report` for the data monitoring committee (DMC). The interim
    analyses and stopping rules should be specified in the protocol (ICH, 1998)
    :footcite:p:`ich1998`.

    The bounds follow the alpha spending approach of Lan and DeMets (1983) :footcite:p:`lan1983`;
    see Jennison and Turnbull (2000) :footcite:p:`jennison2000` for a full account. At look
    :math:`k`, with statistic :math:`Z_k` and information fraction :math:`t_k`, the efficacy bound
    :math:`u_k` solves

    .. math::

        P_0(l_j < Z_j < u_j \text{ for all } j < k, \ Z_k \ge u_k) = \alpha(t_k) - \alpha(t_{k-1})

    under the null hypothesis, and the safety bound :math:`l_k` is found in the same way. The final
    analysis spends all the remaining alpha, whether the information is above or below what was
    planned.

    By default, the correlation between looks is estimated from the data, and independent increments
    are not assumed. This matters for paired tests (Murray, 2002) :footcite:p:`murray2002` and for
    window tests (Xia et al., 2019) :footcite:p:`xia2019`, among others. The information fraction
    therefore determines only how much alpha is spent. The repeated confidence intervals are those
    of Jennison and Turnbull (1989) :footcite:p:`jennison1989`.

    References
    ----------
    .. footbibliography::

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

    _state: MonitorState
    _results: list[pd.DataFrame]  # empty until read, so that reading changes no attribute
    _is_live = False  # it holds looks that `fit` would not give back

    def __init__(
        self,
        estimator: BaseEstimator,
        looks: Sequence[TimeLike],
        *,
        efficacy: SpendingFunction | None = None,
        safety: SpendingFunction | Literal["symmetric"] | None = "symmetric",
        futility: FutilityRule | None = None,
        schedule: str = "calendar",
        information: str | Sequence[float] = "auto",
        max_information: TimeLike | None = None,
        correlation: str = "influence",
        data_cutoff: TimeLike | None = None,
        entry: Column | None = "entry",
        time_unit: str | None = None,
        start: TimeLike | None = None,
        permutations: int | None = None,
        random_state: int = 0,
        efficacy_looks: Sequence[int] | None = None,
        safety_looks: Sequence[int] | None = None,
        futility_looks: Sequence[int] | None = None,
        not_before: Sequence[TimeLike | None] | None = None,
        not_after: Sequence[TimeLike | None] | None = None,
        min_follow_up: Sequence[float | None] | None = None,
    ) -> None:
        self.estimator = estimator
        self.looks: Any = looks
        self.efficacy = efficacy
        self.safety = safety
        self.futility = futility
        self.schedule = schedule
        self.information = information
        self.max_information: Any = max_information
        self.correlation = correlation
        self.data_cutoff = data_cutoff
        self.entry = entry
        self.time_unit = time_unit
        self.start = start
        self.permutations = permutations
        self.random_state = random_state
        self.efficacy_looks = efficacy_looks
        self.safety_looks = safety_looks
        self.futility_looks = futility_looks
        self.not_before = not_before
        self.not_after = not_after
        self.min_follow_up = min_follow_up

    @property
    def results_(self) -> pd.DataFrame:
        """A row for each look. It is made when first read, as its repeated p-values take time."""
        state = state_of(self)
        if not self._results:
            self._results.append(results_with_repeated_p(state.plan, state.history))
        return self._results[0]

    @results_.setter
    def results_(self, table: pd.DataFrame) -> None:
        self._results = [table]

    def fit(self, X: TableLike, y: Target = None, *, progress: Progress = True) -> Self:
        """Analyse all the planned looks that the data have reached, discarding any earlier results.

        Parameters
        ----------
        X : table or array-like
            A row for each subject or, for a test of recurrent events, for each event.
        y : structured array, optional
            The event indicator or cause, then the time. Without it, `X` must hold both.
        progress : bool or "always", default=True
            As for `sksurvseq.simulation.simulate`.

        Returns
        -------
        self
            The fitted monitor.
        """
        replayed, kept = self._replayed(X, y, progress), self._kept()
        if kept is not None and self._is_live:
            replayed = in_place_of(kept, replayed)
        raise_cautions(all_cautions(replayed.plan, replayed.history))
        self._is_live = False
        return self._keep(replayed)

    def partial_fit(
        self,
        X: TableLike,
        y: Target = None,
        at: TimeLike | None = None,
        final: bool = False,
        override: bool = False,
        *,
        data_cutoff: TimeLike | None = None,
        planned: int | Literal[False] | None = None,
        progress: Progress = True,
    ) -> Self:
        """Add one interim or final analysis, whether or not it was planned.

        Earlier looks stay exactly as they were recorded. If the call fails, the monitor is
        unchanged.

        Parameters
        ----------
        X : table or array-like
            All the subjects so far, as the database now has them.
        y : structured array, optional
            As for `fit`.
        at : float, str or date, optional
            The look's time or date; with ``schedule="events"``, an event count or a date. The
            default is the next planned look. That, or a look's planned count, keeps to any time
            limits; a date or another count is taken as given.
        final : bool, default=False
            Make this the last look, which spends all the remaining alpha. Without `at`, it
            takes all the data, up to the last planned look. A look at full information, or at or
            after the last planned one, is final anyway.
        override : bool, default=False
            Continue the trial although a bound was crossed earlier. Without it, a later look is
            marked "after stop". Such a look can be requested again with ``override=True``, and its
            recorded statistic then gives the decision.
        data_cutoff : float, str or date, optional
            The cut-off of these data, in place of the monitor's own `data_cutoff`.
        planned : int or False, optional
            Which planned look this is, counted from 1, or False for an extra one. By default, a
            look within a tenth of the gap before a planned interim look is that look. It takes
            that look's test and bounds, and the last planned look is final.
        progress : bool or "always", default=True
            As for `sksurvseq.simulation.simulate`.

        Returns
        -------
        self
            The monitor, with one more look.
        """
        final, override = check_flag("final", final), check_flag("override", override)
        settings, request = Settings.of(self), LookRequest(at, planned, final, override)
        if data_cutoff is not None:
            settings = replace(settings, data_cutoff=data_cutoff)
        with showing_progress(progress):
            state = add_look(settings, kept := self._kept(), X, y, request)
        if kept is not None and self._is_live and not is_same(kept.description, state.description):
            raise_cautions([ANOTHER_PLAN])  # it had no look yet, or this would have been refused
        self._is_live |= any(look.decision in CROSSINGS for look in state.history.looks)
        return self._keep(state)

    def score(
        self,
        X: TableLike,
        y: Target = None,
        sample_weight: None = None,
        *,
        progress: Progress = True,
    ) -> float:
        """Give the largest ``statistic - upper`` up to the stop, on these data.

        Parameters
        ----------
        X : table or array-like
            As for `fit`.
        y : structured array, optional
            As for `fit`.
        sample_weight : None
            Not supported. It is here for scikit-learn's metadata routing.
        progress : bool or "always", default=True
            As for `sksurvseq.simulation.simulate`.

        Returns
        -------
        float
            Above 0 if the efficacy bound was crossed.
        """
        check_is_fitted(self)
        refuse_sample_weight(sample_weight)
        scored = self._replayed(X, y, progress)
        raise_cautions(split_pairs(_subjects_of(self._state), _subjects_of(scored)))
        history = scored.history
        looks = [look for look in history.analysed if not look.is_after_stop]
        if not looks:
            why = history.looks[-1].why_not_estimable if history.looks else "Every look is pending."
            raise NotEstimableError(
                f"These data cannot be scored, because no look could be analysed. {why} A fold "
                "holds only part of a trial: use fewer folds, or data_cutoff='final'."
            )
        return max(look.largest_z - look.bounds.upper for look in looks)

    def summary(self) -> Summary:
        """Summarise the decision, the plan and the looks for a data monitoring committee.

        Returns
        -------
        str
            Text to print. A notebook shows it as HTML.
        """
        return Summary.of(summary_blocks(self._as_recorded()))

    def conditional_power(
        self,
        effect: float | None = None,
        *,
        drift: float | None = None,
        final_events: float | None = None,
        hazard_ratio: float | None = None,
        subjects: int | None = None,
        hazard: str = "any",
        max_follow_up: float | None = None,
        accrual: Accrual | float | None = None,
        lost_after: float | None = None,
        X: TableLike | None = None,
        y: Target = None,
        progress: Progress = True,
    ) -> ConditionalPower:
        """Compute the conditional power, given the results so far.

        This is the probability of crossing the efficacy bound at one of the remaining planned
        looks. If none of `effect`, `drift` and `hazard_ratio` is given, the current trend is
        assumed to continue. The number of events measures the future information only for the
        unweighted logrank test and `Cox`. For any other test, it comes from a `forecast`. If no
        forecast can be made, a warning says what is needed.

        Parameters
        ----------
        effect : float, optional
            The treatment effect assumed for the future data, on the scale of the test's estimate.
            If the effect grows with follow-up, give its value at the last look.
        drift : float, optional
            In place of `effect`, the expected z statistic at the last look.
        final_events : float, optional
            The events expected by the final look, in place of the plan's or a forecast's. The
            interim looks to come are scaled with it.
        hazard_ratio : float, optional
            In place of `effect`, and for any test, the hazard ratio in the rest of the trial.
        subjects, hazard, max_follow_up, accrual, lost_after, X, y : optional
            As for `forecast`.
        progress : bool or "always", default=True
            As for `sksurvseq.simulation.simulate`.

        Returns
        -------
        ConditionalPower
            The conditional power, as `power`, with the `predictive` power and the `assumptions`.
        """
        assumed = AssumedEffect(effect, drift, hazard_ratio)
        options = ForecastOptions(subjects, hazard, max_follow_up, accrual, lost_after)
        with showing_progress(progress):
            return conditional_power(self._with_data(X, y), assumed, final_events, options)

    def forecast(
        self,
        X: TableLike | None = None,
        y: Target = None,
        *,
        subjects: int | None = None,
        hazard_ratio: float | None = None,
        hazard: str = "any",
        max_follow_up: float | None = None,
        accrual: Accrual | float | None = None,
        lost_after: float | None = None,
        n_trials: int = 2000,
        random_state: Seed = 0,
        progress: Progress = True,
    ) -> Forecast:
        """Forecast the remaining planned looks, by simulating the rest of the trial many times.

        Parameters
        ----------
        X, y : optional
            The data, as for `fit`; by default, those of the latest call. After `load_history`
            they must be given. Nothing after the latest look is used, and a warning says if they
            are not the data that it saw.
        subjects : int, optional
            The planned total sample size, with any arms that the test leaves out. It is needed
            while subjects are still entering.
        hazard_ratio : float, optional
            The hazard ratio in the rest of the trial; for a test of a covariate, that for each unit
            of it. By default the current trend continues.
        hazard : {"any", "peaked", "flat"}, default="any"
            The shapes that the hazard may take beyond the follow-up seen so far. "any" lets it stay
            level, rise or fall. "peaked" also lets it die away, as the hazard of relapse does, and
            gives a wider interval. "flat" keeps the latest hazard and rate of entry as they are.
        max_follow_up : float, optional
            The longest that the protocol follows a subject after entry, in the unit of the times.
        accrual : Accrual or float, optional
            The planned rates of entry into the whole trial, with time 0 at the data cut-off. They
            are taken as known. By default the recent rate goes on, with its uncertainty.
        lost_after : float, optional
            The time without contact after which a subject is lost to follow-up, in the unit of
            the times. The default is 2.2 times the median time since the last contact.
        n_trials : int, default=2000
            The number of simulated continuations of the trial.
        random_state : int, default=0
            The seed.
        progress : bool or "always", default=True
            As for `sksurvseq.simulation.simulate`.

        Returns
        -------
        Forecast
            Each look's date, events, statistical information and likely bounds, and the probability
            of crossing the efficacy bound.
        """
        options = ForecastOptions(subjects, hazard, max_follow_up, accrual, lost_after)
        remaining = RemainingLooks(self._with_data(X, y), options, hazard_ratio)
        raise_cautions(remaining.projector.cautions())
        with showing_progress(progress):
            return remaining.forecast(n_trials, random_state)

    def adjusted_inference(self) -> AdjustedInference:
        """Give the p-value, estimate and confidence interval, adjusted for the stopping rule.

        The trial must have crossed a bound or reached its final analysis.

        Returns
        -------
        AdjustedInference
            Its `note` says what the estimate assumes, or why there is none.
        """
        state = self._as_recorded()
        return adjusted_inference(state.plan, state.history)

    def save_history(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the plan and the looks as JSON, with no patient rows.

        Before any data, this fixes the plan: a monitor that is opened from the file can change it
        only by `amend`, and no other plan can be saved over it.

        Parameters
        ----------
        path : str or path
            The file. If it exists, it must hold this plan and only looks that are kept unchanged.
        overwrite : bool, default=False
            Replace the file whatever it holds.
        """
        state = self._as_recorded() if self._kept() else before_any_data(Settings.of(self))
        write_history(path, state, check_flag("overwrite", overwrite))

    def load_history(self, path: str | os.PathLike[str]) -> Self:
        """Resume a saved trial, whose plan must be the same as this monitor's.

        Parameters
        ----------
        path : str or path
            A file from `save_history`.

        Returns
        -------
        self
            The monitor, ready for `partial_fit`.
        """
        description, schedule, history = read_history(path)
        settings, kept = Settings.of(self), self._kept()
        current = as_stored(settings)
        check_plan_of_file(path, description, current, bool(history.amendments))
        if loss := kept and first_difference(kept.history.looks, history.looks):
            raise ValueError(
                f"Loading {os.fspath(path)!r} would {loss} of this monitor. Load it into a fresh "
                "one, such as sklearn.base.clone(monitor)."
            )
        if any(own not in history.amendments for own in standing_amendments(kept, current)):
            raise ValueError(
                f"Loading {os.fspath(path)!r} would drop an amendment of this monitor."
            )
        plan, self._is_live = Plan.read(settings, planned_tests(settings), schedule), True
        return self._keep(MonitorState(plan, history, current, [None] * len(history.looks), None))

    @classmethod
    def from_history(cls, path: str | os.PathLike[str]) -> Self:
        """Reopen a trial from its file alone, with any amendments.

        The plan must be made of this package's own classes. Nothing that the file names is
        imported or run.

        Parameters
        ----------
        path : str or path
            A file from `save_history`.

        Returns
        -------
        GroupSequentialMonitor
            The monitor, ready for `partial_fit`.
        """
        description = read_history(path)[0]
        with rebuilding(path):
            return cls(**settings_from(description)).load_history(path)

    def amend(self, reason: str, **settings: Any) -> Self:
        """Amend the plan for the remaining looks, and record the amendment with its reason.

        The recorded looks and the alpha already spent do not change. The type I error is controlled
        only if the amendment is made without regard to unblinded results. If the call fails, the
        monitor is unchanged.

        Parameters
        ----------
        reason : str
            The reason for the amendment. It is shown in every later summary and report.
        **settings
            New values of `looks` (all of them, or all those still to come), `max_information`, or a
            non-binding `futility` rule. The lists `information`, `efficacy_looks`, `safety_looks`,
            `futility_looks`, `not_before`, `not_after` and `min_follow_up` may change for the looks
            to come. Whatever the plan lists by look
            stays with its look, and an added look is in none of the lists of looks. Where that is
            unclear, an exception asks for the list.

        Returns
        -------
        self
            The monitor, with its parameters changed. Save its history.
        """
        if (kept := self._kept()) is None:
            raise NotFittedError(NOTHING_TO_AMEND)
        check_same_plan(kept.description, as_stored(Settings.of(self)))
        check_amendment(self.get_params(), kept.history, reason, settings)
        settings, state = amended(Settings.of(self), kept, reason, settings)
        self._is_live = True
        self.set_params(**settings)
        return self._keep(state)

    def _kept(self) -> MonitorState | None:
        return vars(self).get("_state")

    def _as_recorded(self) -> MonitorState:
        state = state_of(self)
        raise_cautions(changed_plan(state.description, as_stored(Settings.of(self))))
        return state

    def _with_data(self, X: TableLike | None, y: Target) -> MonitorState:
        state = self._as_recorded()
        if X is not None:
            trial = Trial(X, y, Settings.of(self), state.plan.tests, state.history.calendar)
            return with_data(state, trial)
        if y is not None:
            raise ValueError("y was given without X. Give both, or neither for the latest data.")
        return state

    def _replayed(self, X: TableLike, y: Target, progress: Progress) -> MonitorState:
        with showing_progress(progress):
            return replay(Settings.of(self), self._kept(), X, y)

    def _keep(self, state: MonitorState) -> Self:
        history = state.history
        self._results = []
        self.correlation_ = correlation_matrix(history)
        self.decision_ = history.decision.value
        self.stopped_at_ = None if history.stop is None else history.date(history.stop)
        self.estimators_ = list(state.fitted)
        self._state = state
        if state.trial is not None:
            self._remember_columns(state.trial.table.frame)
        return self


def state_of(monitor: BaseEstimator) -> MonitorState:
    if not isinstance(monitor, GroupSequentialMonitor):
        raise TypeError(f"monitor must be a fitted GroupSequentialMonitor; got {monitor!r}.")
    check_is_fitted(monitor, msg=_NO_LOOK)
    return monitor._state


def _subjects_of(state: MonitorState) -> list[Subjects]:
    """Of all the data or, behind a pipeline's steps, of the latest look."""
    if state.trial is not None and state.trial.subjects:
        return list(state.trial.subjects.values())
    return [found.subjects for found in map(two_arm_fit, state.fitted) if found][-1:]
