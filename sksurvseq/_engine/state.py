"""All that a fitted monitor knows, for whatever stores, describes, projects or draws it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from sklearn.base import BaseEstimator

from .._bounds.stopping import CROSSINGS, Decision
from .._data.calendar import Calendar, Moment
from .._estimators.base import fit_of
from .._estimators.contract import fitted_components
from .._estimators.method import FittedTest
from .._utils.cautions import Caution
from .._utils.text import percent
from .looks import Look
from .plan import Plan
from .trial import Trial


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
class ArmCoding:
    """Which arm a coded report calls A. It is settled once, at the first look with both arms."""

    is_a_treated: bool | None = None
    by_first_subject: bool = False  # the rule of 0.2.0, which its running trials keep


@dataclass(frozen=True)
class TrialHistory:
    calendar: Calendar
    looks: tuple[Look, ...]
    not_taken: tuple[int, ...]  # the planned looks that `fit` did not come to
    data_end: float
    data_end_source: str  # "last recorded", "stated", "final", or "none" before any data
    cautions: tuple[Caution, ...]  # about the newest data
    code: str = ""  # a fingerprint of the user's own functions at the latest look
    amendments: tuple[Amendment, ...] = ()
    coding: ArmCoding = ArmCoding()

    def warning_of(self, cautions: Iterable[Caution]) -> "TrialHistory":
        return replace(self, cautions=tuple(dict.fromkeys([*self.cautions, *cautions])))

    def date(self, look: Look) -> Moment:
        return self.calendar.moment(look.at)

    @property
    def analysed(self) -> list[Look]:
        return [look for look in self.looks if look.statistics]

    @property
    def is_plan_only(self) -> bool:
        """Whether it was saved before any data, to fix the plan."""
        return self.data_end_source == "none"

    @property
    def is_complete(self) -> bool:
        return bool(self.looks) and self.looks[-1].final

    def number(self, look: Look) -> int:
        return next(place for place, other in enumerate(self.looks, 1) if other is look)

    def name(self, look: Look) -> str:
        """Warnings that histories store use it, so it never changes."""
        return f"look {self.number(look)} ({self.calendar.text(look.at)})"

    def name_with_unit(self, look: Look) -> str:
        return f"look {self.number(look)} ({self.calendar.text_with_unit(look.at)})"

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
    def decision(self) -> Decision:
        if self.stop is not None:
            return self.stop.decision
        if not self.looks:
            return Decision.PENDING
        return self.looks[-1].decision if self.is_complete else Decision.CONTINUE


@dataclass(frozen=True, eq=False)
class MonitorState:
    plan: Plan
    history: TrialHistory
    description: dict[str, Any]  # the plan as a history stores it
    fitted: list[BaseEstimator]  # each look's estimator, or None
    trial: Trial | None  # the newest data; a saved history has none
    other_data: Caution | None = None  # a caution, if they are not those of the latest look

    @property
    def repeated_level(self) -> str:
        return percent(max(1 - 2 * self.plan.rule.efficacy.a, 0))

    def fit_at(self, look: Look) -> FittedTest | None:
        first = look.deciding_test if look.statistics else 0
        return two_arm_fit(self.fitted[self.history.number(look) - 1], first)


def two_arm_fit(fitted: BaseEstimator, first: int = 0) -> FittedTest | None:
    """That of one of our tests of two arms inside a fitted estimator: the `first`, if it is one."""
    tests = [] if fitted is None else fitted_components(fitted)
    fits = map(fit_of, [*tests[first:], *tests])
    return next((found for found in fits if found and found.subjects.arms), None)
