"""What an estimate measures, and how people state it."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._bounds.stopping import Decision
from .._utils.text import interval, number, units_text
from .._utils.types import Label

LOG_HAZARD_RATIO = "minus the log hazard ratio"
INFINITE_ROOT = (
    "The ratio's own estimate is 0 or infinite, as when an arm has no events. The one-step "
    "estimate stands in for it, and may lie outside the confidence interval, which is the score "
    "test's."
)
_A_TIME = re.compile(r"(?:(by|at) time|(window of)) ([-+.e\d]+)")


@dataclass(frozen=True)
class Ratio:
    """A ratio of the treatment to the control, whose log a test estimates."""

    name: str
    column: str  # in tables, and with an underscore the fitted attribute
    rises: bool = False  # with benefit, so that the estimate is its log and not minus that

    @property
    def as_estimated(self) -> str:
        return f"{'' if self.rises else 'minus '}the log {self.name}"

    def of(self, effect: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(effect if self.rises else np.negative(effect))


HAZARD_RATIO = Ratio("hazard ratio", "hazard_ratio")
RATIO_COLUMNS = ("hazard_ratio", "rate_ratio", "win_ratio")
RATIO_ATTRIBUTES = tuple(f"{name}_{end}" for name in RATIO_COLUMNS for end in ("", "interval_"))


@dataclass(frozen=True)
class Estimand:
    """Histories store it, and compare looks by its name."""

    name: str
    in_time_units: bool = False
    changes_because: str | None = None  # why it is another quantity at each look, if it is
    ends_at: float | None = None  # where follow-up cut it short of the time in its name
    favours: str | None = None  # what a positive estimate speaks for, if it is not the treatment
    is_log_ratio: bool = False
    is_one_step: bool = False  # one Newton step from no effect, in place of the score's root
    margin: float | None = None  # z tests that the estimate is above minus this
    ratio: Ratio = HAZARD_RATIO  # which, if it `is_log_ratio`

    def label(self, unit: str | None) -> str:
        """Its name as people say it."""
        name = self.name.replace(self.ratio.as_estimated, self.ratio.name)
        if unit is None:
            return name
        return _A_TIME.sub(lambda found: f"{found[1] or found[2]} {found[3]} {unit}", name)

    def meaning(self, unit: str | None, treatment: Label) -> str:
        short = ""
        if self.ends_at is not None:
            short = f", cut short at {self.ends_at:g} where an arm's follow-up ends"
        if self.is_one_step:
            short = ", as a one-step estimate, which understates a large effect"
        direction = "Positive values"
        if self.is_log_ratio:
            direction = f"Values {'above' if self.ratio.rises else 'below'} 1"
        return f"{self.label(unit)}{short}. {direction} favour {self.favours or treatment}."

    def stated(self, value: Any) -> Any:
        """A ratio as a ratio."""
        return self.ratio.of(value) if self.is_log_ratio else value

    def stated_limits(self, low: float, high: float) -> tuple[float, float]:
        """Likewise, with the lower first."""
        one, other = map(float, self.stated(np.array([low, high])))
        return (other, one) if self.is_log_ratio and not self.ratio.rises else (one, other)

    def format(self, value: float) -> str:
        return number(self.stated(value), 3) if np.isfinite(value) else "-"

    def amount(self, value: float, unit: str | None) -> str:
        if self.is_log_ratio:
            return f"a {self.ratio.name} of {self.format(value)}"
        return self.format(value) + (f" {units_text(unit)}" if self.in_time_units else "")

    def between(self, low: float, high: float) -> str:
        low, high = self.stated_limits(low, high)
        return interval(low or -np.inf, high) if self.is_log_ratio else interval(low, high)

    def claim(self, decision: str) -> str:
        """What crossing a bound shows."""
        if self.margin is None or decision == Decision.FUTILITY:
            return decision
        if decision == Decision.EFFICACY:
            return "non-inferiority" if self.margin > 0 else "a benefit beyond the margin"
        return "inferiority" if self.margin > 0 else "a benefit short of the margin"

    def describe_margin(self, unit: str | None) -> str:
        assert self.margin is not None
        return (
            f"The margin is {self.amount(-self.margin, unit)}. A high z shows that the treatment "
            "does better than that, and nothing more; a low z, that it does worse than that."
        )
