"""All that a fitted monitor knows, for whatever describes or draws it."""

from dataclasses import dataclass
from typing import Any

from .._estimators.base import finding_of
from .._estimators.contract import fitted_components
from .._estimators.method import Finding
from .._utils.cautions import Caution
from .._utils.text import percent
from .plan import Plan
from .record import Look, Record
from .trial import Trial


@dataclass(frozen=True, eq=False)
class Monitoring:
    plan: Plan
    record: Record
    description: dict[str, Any]  # the plan as a history stores it
    fitted: list[Any]  # each look's estimator, or None
    trial: Trial | None  # the newest data; a saved history has none
    other_data: Caution | None = None  # a caution, if they are not those of the latest look

    @property
    def repeated_level(self) -> str:
        return percent(max(1 - 2 * self.plan.rule.efficacy.a, 0))

    def finding_at(self, look: Look) -> Finding | None:
        first = look.leading_test if look.statistics else 0
        return two_arm_finding(self.fitted[self.record.number(look) - 1], first)


def two_arm_finding(fitted: Any, first: int = 0) -> Finding | None:
    """That of one of our tests of two arms inside a fitted estimator: the `first`, if it is one."""
    tests = [] if fitted is None else fitted_components(fitted)
    findings = map(finding_of, [*tests[first:], *tests])
    return next((found for found in findings if found and found.subjects.arms), None)
