"""The scales of an axis: an effect, a ratio or the calendar."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import DAILY, AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import Locator, MaxNLocator, NullLocator

from .._data.calendar import Calendar
from .._estimators.estimand import Estimand
from .._kernels.sample import Array
from .._utils.text import capitalised
from ._canvas import GREY, label_axes, unit_label

_MAX_TICKS = 9
_STEPS = {
    "days": (1, 2, 7, 14, 30, 60, 90, 180, 365, 730),
    "weeks": (1, 2, 4, 8, 12, 26, 52, 104),
    "months": (1, 2, 3, 6, 12, 24, 60),
}


def effect_label(estimand: Estimand, unit: str | None) -> str:
    name = capitalised(estimand.label(None).removeprefix("the "))
    return unit_label(name, unit) if estimand.in_time_units else name


def effect_axis(
    ax: Axes, estimand: Estimand, unit: str | None, endpoint: str | None = None
) -> None:
    """The vertical one, with a line at no effect."""
    if estimand.is_log_ratio:
        ratio_axis(ax, "y")
    else:
        ax.locator_params(axis="y", steps=[1, 2, 5, 10])
    ax.axhline(int(estimand.is_log_ratio), color=GREY, linewidth=0.6)
    label_axes(ax, None, effect_label(estimand, unit), endpoint)


def round_times(end: float, unit: str | None) -> Array:
    """From 0, in the steps that people count that unit in."""
    steps = [step for step in _STEPS.get(unit or "", ()) if end / _MAX_TICKS < step <= end / 2]
    ticks = np.arange(_MAX_TICKS + 1.0) * steps[0] if steps else None
    if ticks is None:
        ticks = np.asarray(MaxNLocator(_MAX_TICKS - 1, steps=[1, 2, 5, 10]).tick_values(0, end))
    return ticks[(ticks >= 0) & (ticks <= end)]


class _RatioTicks(Locator):
    """The finest set of round ratios that leaves the axis readable."""

    def __init__(self, most: int) -> None:
        self._most = most

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        finest = [1, 1.1, 1.2, 1.3, 1.5, 2, 3, 4, 5, 6, 7, 8, 9]
        for steps in (finest, [1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1]):
            ticks = np.outer(decades, steps).ravel()
            ticks = ticks[(ticks >= low) & (ticks <= high)]
            if len(ticks) <= self._most:
                break
        return ticks[:: -(-len(ticks) // self._most) or 1]


def ratio_axis(ax: Axes, which: str, most: int = 8) -> None:
    """A log axis, labelled with plain ratios."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_locator(_RatioTicks(most))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(lambda value, _: f"{value:g}")


def on_calendar(calendar: Calendar, offsets: Any) -> Array:
    moments = [calendar.moment(offset) for offset in offsets]
    return np.array(moments, dtype=float if calendar.origin is None else "datetime64[ms]")


def calendar_axis(ax: Axes, calendar: Calendar, first: float, last: float) -> None:
    margin = 0.04 * (last - first) or 1
    ax.set_xlim(*on_calendar(calendar, [first - margin, last + margin]))
    if calendar.origin is None:
        ax.set_xlabel(unit_label("Calendar time", calendar.unit))
        ax.locator_params(axis="x", steps=[1, 2, 5, 10])
        ax.ticklabel_format(axis="x", useOffset=False)
    else:
        date_axis(ax)


def date_axis(ax: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=9)
    # Ticks start anew with each month, so those 2 or 4 days apart would collide at its end.
    locator.intervald[DAILY], locator.maxticks[DAILY] = [1, 7, 14], 10
    layouts = ["%Y", "%b\n%Y", "%d %b\n%Y", "%H:%M\n%d %b", "%H:%M", "%S.%f"]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(
        ConciseDateFormatter(locator, formats=layouts, zero_formats=layouts, show_offset=False)
    )
    ax.set_xlabel("Date")
