"""What a column of times meant, given the precision that it came in.

Whole days are often stored as months or years, in single precision or rounded. Restoring them
keeps their ties, and keeps an event on the day of a cut.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._kernels.sample import Array
from .._utils.arguments import check_choice

_SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86_400,
    "weeks": 7 * 86_400,
    "months": 365.25 * 86_400 / 12,
    "years": 365.25 * 86_400,
}
_SINGLE_PRECISION = 2.0**-22  # leaves room for a division and for a trip through a text file
_MAX_DAYS_OFF = 0.01
_MAX_ROUNDING = 0.45  # in days
_MAX_PVALUE = 1e-9
_FIRST_FEW = 64  # enough to see that most columns are no whole days


def check_time_unit(unit: Any) -> str | None:
    if unit is None:
        return None
    if isinstance(unit, str) and f"{unit}s" in _SECONDS:
        unit = f"{unit}s"
    return check_choice("time_unit", unit, list(_SECONDS), " or None")


def unit_length(unit: str) -> pd.Timedelta:
    return pd.Timedelta(int(_SECONDS[unit]), unit="s")


def days_in(unit: str) -> float:
    return _SECONDS[unit] / _SECONDS["days"]


def as_meant(values: Array, unit: str | None, is_single: bool) -> Array:
    """Exact whole days if the values stand for them. With no `unit`, each usual one is tried."""
    for length in map(days_in, [unit] if unit else ["days", "weeks", "months", "years"]):
        is_stated = unit is not None
        first_few = values[:_FIRST_FEW]
        if _may_be_days(first_few, length, is_stated) and _are_days(values, length, is_stated):
            return np.round(values * length) / length
    if is_single and (decimals := _decimals(values, 4)) is not None:
        return values.round(decimals)
    return values


def are_whole_days(values: Array, unit: str) -> bool:
    return bool(_is_whole(values * days_in(unit)).all())


def days_of_rounding(values: Array, unit: str) -> float:
    """The step to which the values seem rounded, in days, if it hides the day; otherwise 0."""
    decimals = None if are_whole_days(values, unit) else _decimals(values, 3)
    step = 0.0 if decimals is None else days_in(unit) / 10**decimals
    return step if step > 1 else 0.0


def _is_whole(days: Array) -> Array:
    allowed = np.minimum(_SINGLE_PRECISION * np.abs(days), _MAX_DAYS_OFF)
    return np.abs(days - np.round(days)) <= allowed


def _may_be_days(values: Array, length: float, is_stated: bool) -> bool:
    days = values * length
    if is_stated:
        return bool(np.abs(days - np.round(days)).max() <= _MAX_ROUNDING)
    return bool(_is_whole(days).all())


def _are_days(values: Array, length: float, is_stated: bool) -> bool:
    days = values * length
    whole = _is_whole(days)
    if whole.all() or not is_stated:
        return bool(whole.all())
    # One zoned date less another is an hour out if summer time began or ended between them.
    an_hour_out = (_is_whole(days + 1 / 24) | _is_whole(days - 1 / 24)) & (np.abs(days) > 0.5)
    if whole.any() and (whole | an_hour_out).all():
        return True
    furthest = np.abs(days - np.round(days)).max()
    if length <= 1 or furthest > _MAX_ROUNDING:
        return False
    decimals = _decimals(values, 6)
    step = np.inf if decimals is None else length / 10**decimals
    if step < 1 and furthest <= step / 2 + _MAX_DAYS_OFF:
        return True
    # Rounded to so many significant digits, they are all nearer a day than chance would put them.
    return (2 * furthest) ** len(np.unique(np.round(days))) < _MAX_PVALUE


def _decimals(values: Array, most: int) -> int | None:
    """How many decimals the values have, if it is no more than `most`."""
    for decimals in range(most + 1):
        if np.allclose(values, values.round(decimals), rtol=_SINGLE_PRECISION / 2, atol=0):
            return decimals
    return None
