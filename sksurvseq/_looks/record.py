"""What a monitor keeps of a trial: figures for each look, and no patient rows."""

from dataclasses import dataclass, replace

import numpy as np

from .._bounds.permutation import Permutation
from .._bounds.stopping import CROSSINGS, DECISIONS, STEP_FIGURES, Step, StoppingRule, decide
from .._estimators.estimand import Estimand
from .._records.calendar import Calendar, Moment


@dataclass(frozen=True)
class Statistic:
    """One test at one look."""

    z: float
    estimate: float
    std_error: float
    null_std_error: float
    estimand: Estimand


@dataclass(frozen=True)
class ArmCount:
    label: str
    n: int
    events: int

    @property
    def name(self) -> str:
        return self.label if any(map(str.isalpha, self.label)) else f"arm {self.label}"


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


@dataclass(frozen=True)
class Change:
    name: str
    old: str  # as JSON, in the form of a plan's description
    new: str


@dataclass(frozen=True)
class Amendment:
    reason: str
    after_look: int  # how many had been taken
    after_analysis: bool  # one of them had statistics
    changes: tuple[Change, ...]


@dataclass(frozen=True)
class Look:
    at: float
    position: float  # on the schedule's own clock: the time again, or an event count
    planned_look: int  # the nearest one, counted from 0
    n: int
    events: int
    digest: str
    information: float
    final: bool
    decision: str
    override: bool = False  # the committee carried on, past a crossing, to this look
    obstacle: str | None = None  # why the look is not estimable
    statistics: tuple[Statistic, ...] = ()
    pvalue: float = np.nan  # the test's own, as if there were no other look
    arms: tuple[ArmCount, ...] = ()
    lower: float = -np.inf
    upper: float = np.inf
    futility: float = -np.inf
    repeated: float = np.inf  # the multiple of the standard error in the repeated interval
    spent_lower: float = 0.0
    spent_upper: float = 0.0
    spent_futility: float = 0.0
    design_mean: float = 0.0
    correlation: tuple[tuple[float, ...], ...] = ()  # of all statistics so far, as used here
    repaired: bool = False
    revisions: tuple[Revision, ...] = ()
    whole_day: bool = False  # the cut took in the whole day of `at`
    strata: int = 0
    left_out: tuple[LeftOut, ...] = ()
    cautions: tuple[str, ...] = ()  # the test's own
    permutation: Permutation | None = None  # None if the bounds are the normal law's

    @property
    def leader(self) -> Statistic:
        return max(self.statistics, key=lambda statistic: statistic.z)

    @property
    def smallest_z(self) -> float:
        return min(statistic.z for statistic in self.statistics)

    def on_effect_scale(self, z: float) -> float:
        """The estimate that would give this z. For a hazard ratio, it is approximate."""
        return z * self.leader.null_std_error - (self.leader.estimand.margin or 0.0)

    def repeated_interval(self) -> tuple[float, float]:
        margin = self.repeated * self.leader.std_error
        return self.leader.estimate - margin, self.leader.estimate + margin

    @property
    def own_decision(self) -> str:
        """What its bounds say, whether or not the trial had stopped."""
        if not self.statistics:
            return "not estimable"
        figures = self.leader.z, self.smallest_z, self.lower, self.upper, self.futility
        largest, smallest, lower, upper, futility = np.array(figures)
        return DECISIONS[decide(largest, smallest, lower, upper, futility, np.array(self.final))]

    def step(self) -> Step:
        figures = {name: np.array([getattr(self, name)]) for name in STEP_FIGURES}
        return Step(len(self.statistics), self.planned_look, **figures)

    def normal_step(self, rule: StoppingRule) -> Step:
        """With the normal law's bounds, and under today's design effect, which may be amended."""
        step = self.step()
        if rule.futility is not None:
            known = step.information, self.planned_look, self.statistics[0].null_std_error
            step = replace(step, design_mean=rule.futility.expected_z(*known, rule.margin))
        if (found := self.permutation) is None:
            return step
        return replace(
            step,
            lower=np.array([found.normal_lower]),
            upper=np.array([found.normal_upper]),
            spent_lower=np.array([found.nominal_lower]),
            spent_upper=np.array([found.nominal_upper]),
        )


@dataclass(frozen=True)
class Record:
    calendar: Calendar
    looks: tuple[Look, ...]
    not_taken: tuple[int, ...]  # the planned looks that `fit` did not come to
    data_end: float
    data_end_source: str  # "last recorded", "stated" or "final"
    doubts: tuple[str, ...]  # about the newest data
    code: str = ""  # a fingerprint of the user's own functions at the latest look
    amendments: tuple[Amendment, ...] = ()

    def date(self, look: Look) -> Moment:
        return self.calendar.moment(look.at)

    @property
    def analysed(self) -> list[Look]:
        return [look for look in self.looks if look.statistics]

    @property
    def is_complete(self) -> bool:
        return bool(self.looks) and self.looks[-1].final

    def number(self, look: Look) -> int:
        return next(place for place, other in enumerate(self.looks, 1) if other is look)

    def name(self, look: Look) -> str:
        return f"look {self.number(look)} ({self.calendar.text(look.at)})"

    @property
    def stop(self) -> Look | None:
        """The first crossing that the committee has not carried on past."""
        stop = None
        for look in self.looks:
            if look.override:
                stop = None
            if stop is None and look.decision in CROSSINGS:
                stop = look
        return stop

    @property
    def reported(self) -> Look:
        """The look whose effect is shown: the stop, or else the latest that was analysed."""
        return self.stop or self.analysed[-1]

    @property
    def decision(self) -> str:
        if self.stop is not None:
            return self.stop.decision
        if not self.looks:
            return "pending"
        return self.looks[-1].decision if self.is_complete else "continue"
