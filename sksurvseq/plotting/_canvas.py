"""What the plots share: colours, axes, legends, and text that stays text."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import Locator, NullLocator

from .._data.calendar import Calendar
from .._estimators.estimand import Estimand
from .._kernels.sample import Array

# Okabe and Ito's palette. Lines differ in dashes or markers too, for print in grey.
BLUE, VERMILION, ORANGE, GREEN, PINK, SKY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#777777"
REASONS: dict[str, dict[str, Any]] = {
    "efficacy": {"color": BLUE, "marker": "^", "linestyle": "--"},
    "safety": {"color": VERMILION, "marker": "v", "linestyle": "-."},
    "futility": {"color": ORANGE, "marker": "s", "linestyle": ":"},
}
FIGURE: dict[str, Any] = {"figsize": (7, 4.2), "layout": "constrained"}
# Without this, a label with dollar signs would be read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_LEGEND_CHARACTERS = 78


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        # Only a new figure needs pyplot, and with it a backend.
        from matplotlib import pyplot

        ax = pyplot.subplots(**FIGURE)[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def series_style(position: int) -> dict[str, Any]:
    dashes, markers = ("-", "--", "-.", ":"), "os^vD"
    return {
        "color": COLOURS[position % len(COLOURS)],
        "linestyle": dashes[position % len(dashes)],
        "marker": markers[position % len(markers)],
        "markersize": 4,
    }


def wrapped(label: Any, width: int) -> str:
    printable = "".join(c if c.isprintable() else " " for c in str(label))
    return textwrap.fill(printable, width, max_lines=4, placeholder=" ...")


def label_axes(ax: Axes, x: str | None, y: str) -> None:
    if x is not None:
        ax.set_xlabel(wrapped(x, 70), **LITERAL)
    ax.set_ylabel(wrapped(y, 42), **LITERAL)


def legend(ax: Axes, entries: Sequence[tuple[Any, Any]]) -> None:
    """Above the axes, where it hides nothing."""
    labels = [wrapped(label, 70) for _, label in entries]
    columns = max(_LEGEND_CHARACTERS // (max(map(len, labels)) + 5), 1)
    box = ax.legend(
        [handle for handle, _ in entries],
        ["label"] * len(labels),  # some versions drop a label that starts with an underscore
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit or 'time units'})"


def effect_label(estimand: Estimand, unit: str | None) -> str:
    name = estimand.label(None).removeprefix("the ")
    name = name[0].upper() + name[1:]
    return with_unit(name, unit) if estimand.in_time_units else name


class _RatioTicks(Locator):
    """The finest set of round ratios that leaves the axis readable."""

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        for steps in (
            [1, 1.1, 1.2, 1.3, 1.5, 2, 3, 4, 5, 6, 7, 8, 9],
            [1, 1.5, 2, 3, 5, 7],
            [1, 2, 5],
            [1],
        ):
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
        ax.set_xlabel(with_unit("Calendar time", calendar.unit))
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


def finite(values: Any) -> Array:
    """An infinite bound cannot be crossed, so it is a gap in its line."""
    numbers = np.asarray(values, dtype=float)
    return np.where(np.isfinite(numbers), numbers, np.nan)
