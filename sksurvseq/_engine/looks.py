"""What a monitor keeps of each look: counts, statistics and bounds, and no patient rows."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from .._bounds.permutation import PermutationDetails
from .._bounds.stopping import DECISIONS, STEP_VALUES, Decision, Step, decide
from .._estimators.effect_scale import Allocation, EffectScale
from .._estimators.estimand import HAZARD_RATIO, Estimand
from .._estimators.other_causes import CausesByArm, arm_name
from .._utils.cautions import Caution
from .plan import Plan
from .schedule import Schedule


@dataclass(frozen=True)
class ScoreLimits:
    """The score test's limits for the estimate, where an arm has no events. One is infinite."""

    repeated: tuple[float, float]
    ordinary: tuple[float, float]  # at the test's own level and sides


@dataclass(frozen=True)
class Statistic:
    """One test at one look."""

    z: float
    estimate: float
    std_error: float
    null_std_error: float
    estimand: Estimand
    score_limits: ScoreLimits | None = None


@dataclass(frozen=True)
class ArmCount:
    label: str
    n: int
    events: int

    @property
    def name(self) -> str:
        return arm_name(self.label)


@dataclass(frozen=True)
class LeftOut:
    """The rows whose label is neither arm's."""

    label: str
    n: int


@dataclass(frozen=True)
class Revision:
    """An earlier look as newer data have it."""

    look: int  # counted from 1
    n: int
    events: int


@dataclass(frozen=True, kw_only=True)
class ObservedLook:
    """What the data showed at a look, whatever the alpha at which it is tested."""

    at: float
    whole_day: bool  # the cut took in the whole day of `at`
    position: float  # on the schedule's own clock: the time again, or an event count
    planned_look: int  # the one whose test and bounds it takes, counted from 0
    is_planned: bool  # it is that planned look, and no extra one
    n: int
    events: int
    digest: str
    information: float
    final: bool
    revisions: tuple[Revision, ...]
    why_not_estimable: str | None
    statistics: tuple[Statistic, ...] = ()
    pvalue: float = np.nan  # the test's own, as if there were no other look
    correlation: tuple[tuple[float, ...], ...] = ()  # of all statistics so far, as used here
    repaired: bool = False
    arms: tuple[ArmCount, ...] = ()
    strata: int = 0
    left_out: tuple[LeftOut, ...] = ()
    cautions: tuple[Caution, ...] = ()  # the test's own
    notes: tuple[str, ...] = ()  # likewise
    causes: CausesByArm | None = None  # if there are several, or events recur

    @property
    def largest_z(self) -> float:
        return max(statistic.z for statistic in self.statistics)

    @property
    def smallest_z(self) -> float:
        return min(statistic.z for statistic in self.statistics)

    def describe_events(self, events: int, n: int) -> str:
        """Without the noun: they can outnumber the subjects only if they recur."""
        causes = self.causes
        is_count = causes is not None and causes.events_recur and not causes.counts_subjects
        return f"{events:,} {'among' if is_count else 'of'} {n:,}"

    def has_reached(self, schedule: Schedule) -> bool:
        """Whether an amendment has lowered the planned total to what this look had already."""
        return bool(schedule.fraction(self.at, self.events, self.position) == 1)

    def information_under(self, schedule: Schedule) -> float:
        """Its share of today's planned total, which an amendment may have changed."""
        share = float(schedule.fraction(self.at, self.events, self.position))
        return share if 0 < share < 1 else self.information

    def spending_time(self, plan: Plan) -> float:
        return self.information_under(plan.schedule) if plan.has_own_clock else self.information


@dataclass(frozen=True)
class LookBounds:
    """A look's bounds on z, and the cumulative alpha and beta that they spend."""

    lower: float = -np.inf
    upper: float = np.inf
    futility: float = -np.inf
    repeated: float = np.inf  # the critical value of the repeated confidence interval
    spent_lower: float = 0.0
    spent_upper: float = 0.0
    spent_futility: float = 0.0
    design_mean: float = 0.0
    permutation: PermutationDetails | None = None  # None under the normal approximation
    stated_futility: float | None = None  # the bound on the estimate, if the rule was stated so

    def decide(self, largest_z: float, smallest_z: float, final: bool) -> Decision:
        values = largest_z, smallest_z, self.lower, self.upper, self.futility, final
        return DECISIONS[decide(*map(np.array, values))]


@dataclass(frozen=True, kw_only=True)
class Look(ObservedLook):
    """An observed look, with the bounds that it was tested against."""

    bounds: LookBounds
    decision: Decision
    override: bool = False  # the committee carried on, past a crossing, to this look

    @classmethod
    def of(cls, observed: ObservedLook, bounds: LookBounds) -> "Look":
        seen = {field.name: getattr(observed, field.name) for field in fields(ObservedLook)}
        look = cls(**seen, bounds=bounds, decision=Decision.PENDING)
        return replace(look, decision=look.own_decision)

    @property
    def is_after_stop(self) -> bool:
        return self.decision == Decision.AFTER_STOP

    @property
    def deciding_test(self) -> int:
        """Of a combination: the one that crossed the safety bound, or else the largest."""
        z = [statistic.z for statistic in self.statistics]
        return z.index(min(z) if len(z) > 1 and self.own_decision == Decision.SAFETY else max(z))

    @property
    def deciding_statistic(self) -> Statistic:
        return self.statistics[self.deciding_test]

    @property
    def estimand(self) -> Estimand:
        return self.deciding_statistic.estimand

    @property
    def z(self) -> float:
        return self.deciding_statistic.z

    @property
    def estimate(self) -> float:
        return self.deciding_statistic.estimate

    def on_effect_scale(self, z: float) -> float:
        """The estimate that would give this z. For a hazard ratio, it is approximate."""
        return self.effect_scale.at_look(z)

    def bound_on_effect(self, side: str) -> float:
        if side == "futility" and self.bounds.stated_futility is not None:
            return self.bounds.stated_futility
        return self.on_effect_scale(getattr(self.bounds, side))

    @cached_property
    def effect_scale(self) -> EffectScale:
        own, allocation = self.deciding_statistic, None
        if own.estimand.is_log_ratio and own.estimand.ratio == HAZARD_RATIO and self.arms:
            n, events = sum(arm.n for arm in self.arms), sum(arm.events for arm in self.arms)
            allocation = Allocation(self.arms[0].n / n, events / n)
        margin = own.estimand.margin or 0.0
        return EffectScale(own.z, own.estimate, own.null_std_error, margin, allocation)

    @property
    def is_score_at_margin(self) -> bool:
        estimand = self.estimand
        is_at_margin = estimand.is_log_ratio and estimand.margin is not None
        return is_at_margin and not self.effect_scale.is_wald

    def repeated_interval(self) -> tuple[float, float]:
        own = self.deciding_statistic
        if own.score_limits is not None:
            return own.score_limits.repeated
        margin = self.bounds.repeated * own.std_error
        return own.estimate - margin, own.estimate + margin

    @property
    def own_decision(self) -> Decision:
        """What its bounds say, whether or not the trial had stopped."""
        if not self.statistics:
            return Decision.NOT_ESTIMABLE
        return self.bounds.decide(self.largest_z, self.smallest_z, self.final)

    def step(self) -> Step:
        own = vars(self.bounds) | {"information": self.information}
        values = {name: np.array([own[name]]) for name in STEP_VALUES}
        return Step(len(self.statistics), self.planned_look, **values)

    def normal_step(self, plan: Plan) -> Step:
        """With the normal bounds, and under today's plan, which may be amended."""
        information, rule = np.array([self.spending_time(plan)]), plan.rule
        step = replace(self.step(), information=information)
        if rule.futility is not None:
            known = step.information, self.planned_look, self.statistics[0].null_std_error
            step = replace(step, design_mean=rule.futility.expected_z(*known, rule.margin))
        if (found := self.bounds.permutation) is None:
            return step
        return replace(
            step,
            lower=np.array([found.normal_lower]),
            upper=np.array([found.normal_upper]),
            spent_lower=np.array([found.nominal_lower]),
            spent_upper=np.array([found.nominal_upper]),
        )


def looks_to_come(schedule: Schedule, taken: Sequence[Look]) -> list[int]:
    """The planned looks that have been neither passed nor held early."""
    ahead = schedule.after(taken[-1].position if taken else -np.inf)
    return [planned for planned in ahead if planned > last_held(taken)]


def last_held(taken: Sequence[Look]) -> int:
    """The latest planned look that one of these is, or -1."""
    return max((look.planned_look for look in taken if look.is_planned), default=-1)
