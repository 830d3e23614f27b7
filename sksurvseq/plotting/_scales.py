"""The scales of an axis: an effect, a ratio or the calendar."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import Locator, NullLocator

from .._data.calendar import Calendar
from .._estimators.estimand import Estimand
from .._kernels.sample import Array
from ._canvas import unit_label


def effect_label(estimand: Estimand, unit: str | None) -> str:
    name = estimand.label(None).removeprefix("the ")
    name = name[0].upper() + name[1:]
    return unit_label(name, unit) if estimand.in_time_units else name


class _RatioTicks(Locator):
    """The finest set of round ratios that leaves the axis readable."""

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        finest = [1, 1.1, 1.2, 1.3, 1.5, 2, 3, 4, 5, 6, 7, 8, 9]
        for steps in (finest, [1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1]):
            ticks = np.outer(decades, steps).ravel()
            ticks = ticks[(ticks >= low) & (ticks <= high)]
            if len(ticks) <= 8:
                break
        return ticks[:: -(-len(ticks) // 8) or 1]


def ratio_axis(ax: Axes, which: str) -> None:
    """A log axis, labelled with plain ratios."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_locator(_RatioTicks())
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
        ax.ticklabel_format(axis="x", useOffset=False)
    else:
        date_axis(ax)


def date_axis(ax: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=9)
    layouts = ["%Y", "%b\n%Y", "%d %b\n%Y", "%H:%M\n%d %b", "%H:%M", "%S.%f"]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(
        ConciseDateFormatter(locator, formats=layouts, zero_formats=layouts, show_offset=False)
    )
    ax.set_xlabel("Date")
