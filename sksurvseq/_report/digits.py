"""Figures as a report prints them: with the same decimals down a column."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from .._bounds.stopping import BOUND_OF
from .._engine.looks import Look
from .._estimators.estimand import Estimand
from .._utils.text import units_text

_RATIO_DECIMALS = 3
_USUAL_RATIOS = (0.01, 1e4)  # beyond them, fixed decimals show too little or too much
_P_DECIMALS, _SMALL_P_DECIMALS, _MAX_P_DECIMALS = 4, 7, 10


def fixed(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}" if np.isfinite(value) else "-"


def decimals_for(spread: float) -> int:
    """Enough for two digits of a standard error or deviation, and at least one below 100."""
    if not 0 < spread < np.inf:
        return 1
    return 0 if spread >= 100 else max(1 - int(np.floor(np.log10(spread))), 1)


def time_decimals(longest: float) -> int:
    return max(2 - int(np.floor(np.log10(longest or 1))), 0)


def share(value: float) -> str:
    """It reads 0% or 100% only if it is so."""
    if not np.isfinite(value):
        return "-"
    text = f"{value:z.1%}"
    if text in ("0.0%", "100.0%") and abs(value - round(value)) > 1e-12:
        return "<0.1%" if value < 0.5 else ">99.9%" if value < 1 else text
    return text


def count_of(count: int, total: int) -> str:
    return f"{count:,} ({share(count / total)})" if total else "-"


def p_text(value: float, decimals: int = _P_DECIMALS) -> str:
    """A small one has further decimals, for two digits."""
    if 0 < value < 1:
        decimals = max(decimals, min(1 - int(np.floor(np.log10(value))), _SMALL_P_DECIMALS))
    return rounded_p(value, _SMALL_P_DECIMALS if value == 0 else decimals)


def rounded_p(value: float, decimals: int) -> str:
    if value < (least := 10.0**-decimals):
        return f"<{least:.{decimals}f}"
    return f">{1 - least:.{decimals}f}" if 1 - least < value < 1 else fixed(value, decimals)


def p_decimals(pairs: Iterable[tuple[float, float]]) -> int:
    """Enough to tell each bound from the p-value found beside it."""
    decimals = _P_DECIMALS
    for found, bound in (pair for pair in pairs if 0 < pair[1] < 1):
        while decimals < _MAX_P_DECIMALS and p_text(found, decimals) == p_text(bound, decimals):
            decimals += 1
    return decimals


def pvalues_and_bounds(look: Look) -> list[tuple[float, float]]:
    if not look.statistics:
        return []
    bounds = {side: getattr(look.bounds, side) for side in BOUND_OF.values()}
    pairs = [(ndtr(-look.largest_z), ndtr(-bounds[side])) for side in ("upper", "futility")]
    return [*pairs, (ndtr(look.smallest_z), ndtr(bounds["lower"]))]


@dataclass(frozen=True)
class EffectDigits:
    """Its methods take values as people state them: a ratio as a ratio."""

    estimand: Estimand
    decimals: int

    @classmethod
    def of(cls, look: Look, looks: Sequence[Look] = ()) -> "EffectDigits":
        """Those of the `looks` that measure the same effect share their decimals."""
        estimand = look.estimand
        statistics = [own.deciding_statistic for own in (look, *looks) if own.statistics]
        errors = [own.std_error for own in statistics if own.estimand.name == estimand.name]
        known = [error for error in errors if error > 0]
        return cls.for_error(estimand, min(known, default=statistics[0].null_std_error))

    @classmethod
    def for_error(cls, estimand: Estimand, std_error: float) -> "EffectDigits":
        fewest = _RATIO_DECIMALS if estimand.is_log_ratio else 0
        return cls(estimand, max(decimals_for(std_error), fewest))

    def heading(self, unit: str | None) -> str:
        if self.estimand.is_log_ratio:
            return self.estimand.ratio.name.capitalize()
        return f"Effect ({units_text(unit)})" if self.estimand.in_time_units else "Effect"

    def has_end(self, value: float) -> bool:
        return bool(np.isfinite(value) and (value > 0 or not self.estimand.is_log_ratio))

    def text(self, value: float) -> str:
        if not self.has_end(value):
            return "-"
        if self.estimand.is_log_ratio and not _USUAL_RATIOS[0] <= value < _USUAL_RATIOS[1]:
            return f"{value:.2g}"
        return fixed(value, self.decimals)

    def interval(self, low: float, high: float) -> str:
        if self.has_end(low) and self.has_end(high):
            return f"{self.text(low)} to {self.text(high)}"
        if self.has_end(low):
            return f"above {self.text(low)}"
        return f"below {self.text(high)}" if self.has_end(high) else "-"
