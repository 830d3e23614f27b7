"""Running the engine on one trial, and recording what each look found."""

from dataclasses import replace
from operator import attrgetter

from scipy.special import ndtr
from sklearn.base import BaseEstimator

from .._bounds.stopping import Decision
from .._engine.batch import DataCut, View
from .._engine.bounds import next_bounds
from .._engine.engine import Engine, LookStatistics
from .._engine.looks import ArmCount, LeftOut, Look, ObservedLook, Revision, ScoreLimits, Statistic
from .._engine.permutations import Permuter
from .._engine.plan import Plan
from .._engine.state import ArmCoding, MonitorState, TrialHistory
from .._engine.trial import Trial
from .._estimators.base import wald_against_score
from .._estimators.contract import ESTIMATES, steps_of
from .._estimators.estimand import Estimand
from .._estimators.other_causes import CausesByArm
from .._utils.cautions import Caution, raise_cautions
from .cautions import about_other_data, about_revision
from .coding import settled


class Analysis:
    def __init__(self, plan: Plan, trial: Trial, history: TrialHistory | None = None) -> None:
        """Recorded looks stay as they are, and are cut again only for their correlation."""
        self.engine, self._trial = Engine(plan, trial), trial
        self._permuter = None
        if plan.permutations is not None:
            self._permuter = Permuter(plan.permutations.limit, plan.permutations.seed)
        self.looks = list(history.looks if history else ())
        self.coding = history.coding if history else ArmCoding()
        self.fitted: list[BaseEstimator] = []
        self.views: list[View] = []  # of each look, as near as these data come to what it saw
        self.cautions: list[Caution] = []
        self.other_data: Caution | None = None  # how these data differ from the latest look's
        self._revisions: list[Revision] = []
        for number, look in enumerate(map(self.engine.recounted, self.looks), 1):
            today, then = self.engine.revisit(look)
            self.views.append(then.bare())
            if today.digest and not today.digest.matches(look.digest):
                self._revisions.append(Revision(number, int(today.n[0]), int(today.events[0])))
            self.cautions += about_revision(number, look, today, then)
            if number == len(self.looks):
                self.other_data = about_other_data(number, look, today)
                self._settle_coding(DataCut.of(look), today)

    def _settle_coding(self, cut: DataCut, view: View) -> None:
        if self.coding.is_a_treated is None and (seen := self._trial.two_arms(cut, view)):
            entry = self._trial.timeline.dated_entry[seen.rows]
            self.coding = settled(self.coding, seen.subjects.sample, entry)

    def _causes(self, taken: LookStatistics) -> CausesByArm | None:
        has_causes = self._trial.table.other is not None
        if not has_causes or (seen := self._trial.two_arms(taken.cut, taken.view)) is None:
            return None
        return CausesByArm.of(seen.subjects) if seen.fit is None else seen.fit.causes_by_arm()

    def add(self, taken: LookStatistics, stopped: bool, is_planned: bool = True) -> Look:
        self._settle_coding(taken.cut, taken.view)
        view, engine, permuted = taken.view, self.engine, None
        observed = ObservedLook(
            at=float(taken.cut.at[0]),
            whole_day=taken.cut.whole_day,
            position=float(taken.position),
            planned_look=taken.cut.planned_look,
            is_planned=is_planned,
            n=int(view.n[0]),
            events=int(view.events[0]),
            digest=str(view.digest),
            information=float(taken.information[0]),
            final=bool(taken.final[0]),
            why_not_estimable=view.why_not_estimable,
            revisions=tuple(self._revisions),
            causes=self._causes(taken),
        )
        if view.size:
            observed = replace(
                _with_statistics(observed, view),
                correlation=tuple(map(tuple, engine.correlation.until(taken.number)[0].tolist())),
                repaired=engine.correlation.was_repaired(taken.number),
            )
            if self._permuter is not None:
                permuted = engine.permuted_z(taken, self._permuter)
        look = Look.of(observed, next_bounds(engine.plan, self.looks, observed, permuted))
        look = _with_score_tests(look, view) if view.size else look
        self.fitted.append(view.fitted)
        self.views.append(view.bare())
        self.looks.append(replace(look, decision=Decision.AFTER_STOP) if stopped else look)
        return self.looks[-1]


def with_data(state: MonitorState, trial: Trial) -> MonitorState:
    """The trial with data that no look has read, and with any cautions about them."""
    history = state.history
    analysis = Analysis(state.plan, trial, history)
    cautions = [*filter(None, [analysis.other_data]), *analysis.cautions]
    cautions = [caution for caution in cautions if caution not in history.cautions]
    raise_cautions(cautions)
    history = replace(history.warning_of(cautions), coding=analysis.coding)
    return replace(state, history=history, trial=trial, other_data=analysis.other_data)


def _with_statistics(look: ObservedLook, view: View) -> ObservedLook:
    statistics: tuple[Statistic, ...] = ()
    for test, fit in zip(view.components, view.fits, strict=True):
        z, estimate, std_error, null_std_error = map(float, attrgetter(*ESTIMATES)(test))
        estimand = fit.estimand if fit else Estimand(f"the estimate of {type(test).__name__}")
        statistics += (Statistic(z, estimate, std_error, null_std_error, estimand),)
    pvalue = getattr(steps_of(view.fitted)[-1], "pvalue_", 2 * ndtr(-abs(statistics[0].z)))
    notes = tuple(dict.fromkeys(note for found in view.fits if found for note in found.notes))
    look = replace(look, statistics=statistics, pvalue=float(pvalue))
    look = replace(look, cautions=view.cautions, notes=notes)
    if (first := view.fits[0]) is None:
        return look
    look = replace(look, strata=max(found.subjects.n_strata for found in view.fits if found))
    if first.subjects.arms is None:
        return look
    arms, sample = first.subjects.arms, first.subjects.sample
    members = {str(arms.treatment): sample.treated, str(arms.control): ~sample.treated}
    counts = tuple(
        ArmCount(label, int(own.sum()), int(sample.count_events(own)))
        for label, own in members.items()
    )
    left_out = arms.left_out()
    return replace(look, arms=counts, left_out=tuple(LeftOut(*rows) for rows in left_out.items()))


def _with_score_tests(look: Look, view: View) -> Look:
    """What they add once the bounds are known: limits where Wald's fail, and a second opinion."""
    statistics, score_z = [], []
    for own, found, test in zip(look.statistics, view.fits, view.components, strict=True):
        if found is not None and found.has_infinite_root:
            repeated = found.limits(look.bounds.repeated, look.bounds.repeated)
            own = replace(own, score_limits=ScoreLimits(repeated, test.confidence_interval_))
        statistics.append(own)
        score_z.append(own.z if found is None or found.score_z is None else found.score_z)
    cautions = look.cautions
    if look.bounds.decide(max(score_z), min(score_z), look.final) != look.own_decision:
        pairs = zip(look.statistics, score_z, strict=True)
        own, score = max(pairs, key=lambda pair: abs(pair[0].z - pair[1]))
        cautions += tuple(wald_against_score(own.z, score))
    return replace(look, statistics=tuple(statistics), cautions=cautions)
