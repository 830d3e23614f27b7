"""Several hypotheses as a scikit-learn meta-estimator."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .._monitor.amendments import NOTHING_TO_AMEND
from .._monitor.estimator import GroupSequentialMonitor
from .._monitor.history.files import check_plan_of_file
from .._monitor.history.rebuild import rebuilding
from .._monitor.history.stored_plan import changed_plan, check_same_plan, is_same
from .._monitor.update import before_any_data
from .._utils.arguments import check_flag
from .._utils.cautions import Caution, raise_cautions
from .._utils.progress import Progress, showing_progress
from .._utils.text import Summary, listed
from .._utils.types import Column, TimeLike
from . import update
from .amendments import amended
from .cautions import all_cautions
from .data import FamilyData
from .external import ExternalTest
from .history import FamilyHistory, read_history, write_history
from .names import about, check_known
from .plan import FamilyPlan, FamilySettings
from .reports import FamilyReportsMixin
from .results import correlation_table, results_table, standings_table
from .state import FamilyState
from .stored_plan import as_stored, settings_of
from .summary import summary_blocks
from .tables import is_target
from .timing import AnalysisRequest

_NO_ANALYSIS = (
    "This %(name)s has held no analysis yet, so it is not fitted. Hold the first with "
    "partial_fit, replay a whole trial with fit, or reopen one with from_history. That also opens "
    "a plan that save_history has stored before any data, whose summary describes it."
)


class MultipleTestingMonitor(FamilyReportsMixin, MetaEstimatorMixin, BaseEstimator):
    r"""Monitor several hypotheses of one trial, passing alpha on as each is rejected.

    It controls the family-wise error: the probability of rejecting any true null hypothesis, at any
    analysis. An *analysis* cuts the data at one date, and takes a look at each hypothesis that is
    tested there.

    Parameters
    ----------
    hypotheses : dict
        A `GroupSequentialMonitor` or an `ExternalTest` for each name. A monitor's `efficacy` gives
        the family of spending functions, and its level must be the trial's total or the hypothesis'
        initial one. Safety and futility bounds are shown as advice. Binding futility and
        permutations are refused.
    alpha : dict
        The initial one-sided level of each hypothesis, which is 0 where it is not named. Their sum
        is the family-wise error.
    transitions : dict of dict, optional
        The share of its alpha that each hypothesis passes to each other one when it is rejected, as
        in ``{"PFS": {"OS": 1}}``. By default, nothing is passed on.
    tested_at : dict, optional
        For a hypothesis, the analysis at which each of its looks is taken, counted from 1. By
        default, its looks are at the first analyses.
    timing : list or dict, optional
        The hypothesis whose look gives each analysis its date: a list, or a dict by the analysis'
        number. By default it is the first monitor that is tested there. The others are cut at that
        date, however many events they have.
    spend_as : dict, optional
        For a hypothesis, another on whose information fractions it spends its alpha.
    method : {"bonferroni", "parametric"}, default="bonferroni"
        "parametric" also uses the correlation between the hypotheses, and rejects at least as
        much. It takes at most 8 hypotheses, and "bonferroni" 30.
    id : str, optional
        The column that identifies a subject in every table. "parametric" needs it. With it, a
        subject whose arm or entry differs between the tables is refused.
    data_cutoff : float, str or date, optional
        As for a monitor, and for all the tables. By default it is the last time recorded in any. A
        monitor's own holds for its table alone.

    Attributes
    ----------
    results_ : pandas.DataFrame
        A row for each hypothesis at each of its analyses so far, as it stood after that analysis.
        `alpha` is the level that it held, or at which it fell. `upper` is the efficacy bound on the
        `statistic` among the hypotheses still open, and `upper_p` is that bound on the nominal
        `one_sided_p`. `sequential_p` and `adjusted_p` are Bonferroni's under either method.
        `crossed_at` is the analysis of the look that rejected it, and `advice` names a safety or
        futility bound that was crossed. `lower` and `futility` are those bounds, and `final` marks
        a hypothesis' last look. The effect is `estimate`, and for a test of a ratio also
        `hazard_ratio`, `rate_ratio` or `win_ratio`. A hypothesis that falls at an analysis which
        does not test it has a row there too, with the values of the `look` that crossed.
    rejected_ : dict
        For each rejected hypothesis, the analysis at which it fell.
    hypotheses_ : pandas.DataFrame
        Where each stands now: `rejected`, `alpha`, `rejected_at`, `crossed_at`, `sequential_p` and
        `adjusted_p`.
    correlation_ : pandas.DataFrame
        The correlation of the monitors' statistics, labelled by hypothesis and analysis, and by
        test if there is a `MaxCombo`. Between hypotheses it is NaN without `id`.
    estimators_ : dict
        For each monitor, its looks' fitted estimators.

    See Also
    --------
    GroupSequentialMonitor : Monitors one hypothesis.
    sksurvseq.design.characteristics : Gives the bounds and power at each level that can be reached.
    sksurvseq.simulation.simulate : Estimates the power to reject each, any and all.
    sksurvseq.plotting.plot_graph : Draws the graph.

    Notes
    -----
    The graph is that of Bretz et al. (2009) :footcite:p:`bretz2009`. When hypothesis :math:`j` is
    rejected, the levels and the shares become

    .. math::

        \alpha_i + \alpha_j g_{ji} \quad \text{and} \quad
        \frac{g_{ik} + g_{ij} g_{jk}}{1 - g_{ij} g_{ji}}.

    As in Maurer and Bretz (2013) :footcite:p:`maurer2013`, a hypothesis that gains alpha has the
    bounds of all its looks so far found again at the new level. It falls if any of them crosses,
    so it can be rejected on an earlier look, and the summary then says so. A rejection is never
    taken back, and the date of an analysis never depends on what has been rejected.

    The parametric method is the closed test of Anderson et al. (2022) :footcite:p:`anderson2022`.
    They need the correlation between the hypotheses to be known. Here it is estimated from the
    subjects' influence values, so it serves any endpoints and tests.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq import GroupSequentialMonitor, Logrank
    >>> from sksurvseq.datasets import from_adtte, make_adtte
    >>> data = {name: from_adtte(make_adtte(), name) for name in ("PFS", "OS")}
    >>> test, plan = Logrank(treatment="Drug"), dict(schedule="events", time_unit="days")
    >>> trial = MultipleTestingMonitor(
    ...     {
    ...         "PFS": GroupSequentialMonitor(test, [370, 468], **plan),
    ...         "OS": GroupSequentialMonitor(test, [242, 332, 416], **plan),
    ...     },
    ...     alpha={"PFS": 0.0095, "OS": 0.0155},
    ...     transitions={"PFS": {"OS": 1}, "OS": {"PFS": 1}},
    ... )
    >>> trial.fit(data).rejected_
    {'PFS': 1, 'OS': 1}
    """

    _state: FamilyState
    _is_live = False  # it holds analyses that `fit` would not give back

    def __init__(
        self,
        hypotheses: Mapping[str, GroupSequentialMonitor | ExternalTest],
        alpha: Mapping[str, float],
        transitions: Mapping[str, Mapping[str, float]] | None = None,
        *,
        tested_at: Mapping[str, Sequence[int]] | None = None,
        timing: Sequence[str | None] | Mapping[int, str] | None = None,
        spend_as: Mapping[str, str] | None = None,
        method: Literal["bonferroni", "parametric"] = "bonferroni",
        id: Column | None = None,
        data_cutoff: TimeLike | None = None,
    ) -> None:
        self.hypotheses = hypotheses
        self.alpha = alpha
        self.transitions = transitions
        self.tested_at = tested_at
        self.timing = timing
        self.spend_as = spend_as
        self.method = method
        self.id = id
        self.data_cutoff = data_cutoff

    def fit(self, data: Any, y: Any = None, *, progress: Progress = True) -> Self:
        """Hold all the planned analyses that the data have reached, discarding any earlier results.

        Parameters
        ----------
        data : dict or table
            For each name, a table or a pair ``(X, y)``; for an `ExternalTest`, its p-values so far.
            One table or pair serves all the hypotheses.
        y : structured array, optional
            The outcomes, if `data` is one table for all.
        progress : bool or "always", default=True
            As for `sksurvseq.simulation.simulate`.

        Returns
        -------
        self
            The fitted monitor.
        """
        if y is not None and isinstance(data, tuple):
            raise ValueError("data is a pair (X, y) already. Leave y out.")
        if y is not None and isinstance(data, Mapping):
            raise ValueError(
                "y is for one table that serves all the hypotheses. In a dict, give each of them "
                "the pair (X, y), and leave y out."
            )
        state, kept = self._begun(), self._kept()
        with showing_progress(progress):
            state = update.replay(state, self._read(state, data if y is None else (data, y)))
        if kept is not None and self._is_live:
            state = state.warning_of(_lost_by_fit(kept, state))
        raise_cautions(all_cautions(state))
        self._is_live = False
        return self._keep(state)

    def partial_fit(
        self,
        data: Any,
        at: TimeLike | None = None,
        final: bool = False,
        *,
        data_cutoff: TimeLike | None = None,
        planned: int | Literal[False] | None = None,
        progress: Progress = True,
    ) -> Self:
        """Hold one more analysis, whether or not it was planned.

        Earlier analyses and rejections stay as they were recorded. If the call fails, every
        hypothesis is unchanged.

        Parameters
        ----------
        data : dict or table
            As for `fit`, and as the database now has them. Only the hypotheses that are tested now
            need data; with ``method="parametric"``, so do those that were tested before. An
            `ExternalTest` takes this analysis' p-value, or the list of all so far.
        at : float, str or date, optional
            The time or date of the cut; or an event count, if the hypothesis that dates the next
            analysis has ``schedule="events"``. The default is the next planned analysis. One that
            comes clearly before that is an extra analysis of the same monitors.
        final : bool, default=False
            End the trial here: test every hypothesis that has not had its last look, with all the
            alpha that it has left. Without `at`, it takes all the data, up to the last analysis.
        data_cutoff : float, str or date, optional
            The cut-off of these data, in place of any that the monitors state.
        planned : int or False, optional
            Which planned analysis this is, counted from 1, or False for an extra one.
        progress : bool or "always", default=True
            As for `sksurvseq.simulation.simulate`.

        Returns
        -------
        self
            The monitor, with one more analysis.
        """
        if is_target(at):
            raise TypeError("at is the time of the analysis. Give X and y as one pair: (X, y).")
        request, state = AnalysisRequest(at, planned, check_flag("final", final)), self._begun()
        if (kept := self._kept()) is not None and (kept.analyses or self._is_live):
            check_same_plan(kept.description, state.description)
        if kept is not None and kept.analyses:
            state = replace(kept, plan=state.plan)
        held = len(state.analyses)
        with showing_progress(progress):
            state = update.add_analysis(state, self._read(state, data, data_cutoff), request)
        raise_cautions(all_cautions(state, since=held))
        self._is_live |= bool(state.rejected)
        return self._keep(state)

    def summary(self) -> Summary:
        """Say which hypotheses are rejected and what the others need, with each one's looks.

        Returns
        -------
        str
            Text to print. A notebook shows it as HTML.
        """
        return Summary.of(summary_blocks(self._as_recorded()))

    def save_history(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the plan and the analyses of all the hypotheses as one file, with no patient rows.

        Before any data, this fixes the plan: a trial that is opened from the file can change it
        only by `amend`, and no other plan can be saved over it.

        Parameters
        ----------
        path : str or path
            The file. If it exists, it must hold this plan and only analyses that are kept
            unchanged.
        overwrite : bool, default=False
            Replace the file whatever it holds.
        """
        state = self._as_recorded() if self._kept() else self._checked_plan()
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
        history, fresh, kept = read_history(path), self._begun(), self._kept()
        check_plan_of_file(path, history.description, fresh.description, bool(history.amendments))
        loss = kept and FamilyHistory.of(kept).lost_to(history)
        if any(own not in history.amendments for own in fresh.amendments):
            loss = loss or "drop an amendment"
        if loss:
            raise ValueError(
                f"Loading {os.fspath(path)!r} would {loss} of this monitor. Load it into a fresh "
                "one, such as sklearn.base.clone(trial)."
            )
        self._keep(history.under(fresh.plan, fresh.description))
        self._is_live = True
        return self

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
        MultipleTestingMonitor
            The monitor, ready for `partial_fit`.
        """
        description = read_history(path).description
        with rebuilding(path):
            return cls(**settings_of(description)).load_history(path)

    def amend(self, reason: str, **settings: Any) -> Self:
        """Amend the plan for the remaining analyses, and record the amendment with its reason.

        The recorded analyses and rejections do not change. The family-wise error is controlled only
        if the amendment is made without regard to unblinded results. If the call fails, the monitor
        is unchanged.

        Parameters
        ----------
        reason : str
            The reason for the amendment. It is shown in every later summary and report.
        **settings
            Whatever `GroupSequentialMonitor.amend` takes, as a dict by hypothesis, such as
            ``looks={"OS": [242, 332, 450]}``; an external test's `information` and `spending_time`
            likewise; and `tested_at` and `timing`, for the analyses to come. Where looks are added
            or dropped and their analyses are unclear, an exception asks for `tested_at`. `alpha`
            and `transitions` may change only until some hypothesis has a result.

        Returns
        -------
        self
            The monitor, with its parameters changed. Save its history.
        """
        if (kept := self._kept()) is None:
            raise NotFittedError(NOTHING_TO_AMEND)
        check_same_plan(kept.description, self._begun().description)
        changed, state = amended(FamilySettings.of(self), kept, reason, settings)
        self._is_live = True
        self.set_params(**changed)
        return self._keep(state)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Give the parameters.

        Parameters
        ----------
        deep : bool, default=True
            Include each monitor's, under names such as ``hypotheses__OS__looks``.

        Returns
        -------
        dict
            The values by name.
        """
        found = super().get_params(deep=False)
        for name, own in self._monitors().items() if deep else ():
            found |= {f"hypotheses__{name}__{key}": v for key, v in own.get_params().items()}
        return found

    def set_params(self, **params: Any) -> Self:
        """Change the parameters. To change those of a running trial, use `amend`.

        Parameters
        ----------
        **params
            The new values. A monitor's, such as ``hypotheses__OS__looks``, are set on a copy of it,
            since hypotheses may share a monitor or a test.

        Returns
        -------
        self
            The monitor.
        """
        nested = {key: value for key, value in params.items() if key.startswith("hypotheses__")}
        super().set_params(**{key: value for key, value in params.items() if key not in nested})
        for key, value in nested.items():
            rest = key.removeprefix("hypotheses__")
            owners = (name for name in self._monitors() if rest.startswith(f"{name}__"))
            name = max(owners, key=len, default=rest.partition("__")[0])
            monitor = self._monitors()[check_known(key, name, list(self._monitors()))]
            changed = clone(monitor).set_params(**{rest.removeprefix(f"{name}__"): value})
            self.hypotheses = {**self.hypotheses, name: changed}
        return self

    def _monitors(self) -> dict[str, GroupSequentialMonitor]:
        given = self.hypotheses if isinstance(self.hypotheses, Mapping) else {}
        return {name: own for name, own in given.items() if isinstance(own, GroupSequentialMonitor)}

    def _kept(self) -> FamilyState | None:
        return vars(self).get("_state")

    def _begun(self) -> FamilyState:
        """With no analysis. Amendments belong to the plan, so they last as long as it does."""
        plan, kept = FamilyPlan.read(FamilySettings.of(self)), self._kept()
        description = as_stored(plan)
        is_kept = kept is not None and is_same(kept.description, description)
        return FamilyState(
            plan, description, amendments=kept.amendments if kept and is_kept else ()
        )

    def _checked_plan(self) -> FamilyState:
        state = self._begun()
        state.plan.check_id()
        for name, settings in state.plan.monitors.items():
            with about(name):
                before_any_data(settings)
        raise_cautions(state.plan.cautions())
        return state

    def _read(self, state: FamilyState, data: Any, cutoff: TimeLike | None = None) -> FamilyData:
        cutoffs = {
            name: [self.data_cutoff, own.data_cutoff] if cutoff is None else [cutoff]
            for name, own in state.plan.monitors.items()
        }
        return FamilyData(state, data, cutoffs)

    def _as_recorded(self) -> FamilyState:
        state = family_state_of(self)
        raise_cautions(changed_plan(state.description, self._begun().description))
        return state

    def _with_data(self, data: Any) -> FamilyState:
        state = self._as_recorded()
        if data is None:
            return state
        known, state = all_cautions(state), update.with_data(state, self._read(state, data))
        raise_cautions(caution for caution in all_cautions(state) if caution not in known)
        return state

    def _keep(self, state: FamilyState) -> Self:
        tables = results_table(state), standings_table(state), correlation_table(state)
        self.results_, self.hypotheses_, self.correlation_ = tables
        self.rejected_ = {name: analysis + 1 for name, analysis in state.rejected.items()}
        self.estimators_ = {name: list(own.fitted) for name, own in state.monitors.items()}
        self._state = state
        return self


def family_state_of(trial: MultipleTestingMonitor) -> FamilyState:
    check_is_fitted(trial, msg=_NO_ANALYSIS)
    return trial._state


def _lost_by_fit(live: FamilyState, replayed: FamilyState) -> list[Caution]:
    loss = FamilyHistory.of(live).lost_to(FamilyHistory.of(replayed))
    if loss is None and not live.analyses and not is_same(live.description, replayed.description):
        loss = "change the plan"
    if loss is None:
        return []
    text = (
        f"fit starts afresh, and so will {loss} of the loaded history or running trial. To add an "
        "analysis to it, call partial_fit."
    )
    if live.rejected:
        text += f" That trial had rejected {listed(live.rejected)}."
    return [Caution("looks_lost", text)]
