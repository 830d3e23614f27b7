"""The pictures that only the committee's report has."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._bounds.stopping import BOUND_OF
from .._data.calendar import Calendar
from .._estimators.estimand import Estimand
from .._kernels.sample import Array
from ..plotting._canvas import (
    BLUE,
    GREY,
    LITERAL,
    REASONS,
    VERMILION,
    finite,
    label_axes,
    legend,
    wrapped,
)
from ..plotting._scales import calendar_axis, effect_label, on_calendar, ratio_axis

_MAX_LABELS = 6


def draw_plan(ax: Axes, looks: pd.DataFrame, estimand: Estimand) -> None:
    """A row for each look, taken or to come: its `name`, bounds, statistics and `is_taken`."""
    x, taken = np.arange(len(looks)), looks["is_taken"].to_numpy(bool)
    entries: list[tuple[Any, str]] = []
    for reason, side in BOUND_OF.items():
        bound, style = finite(looks[side]), REASONS[reason]
        if not np.isnan(bound).all():
            ax.plot(x, bound, markerfacecolor="white", **style)
            entries.append(
                (ax.plot(x[taken], bound[taken], **style)[0], f"{estimand.claim(reason)} bound")
            )
    is_combined = bool((looks["statistic"] > looks["smallest_statistic"]).any())
    path = ax.plot(x, finite(looks["statistic"]), "o-", color="black", zorder=3)[0]
    entries.append((path, "largest z" if is_combined else "the trial's z"))
    if is_combined:
        smallest = ax.plot(x, finite(looks["smallest_statistic"]), "D-", color=GREY, markersize=4)
        entries.append((smallest[0], "smallest z"))
    if not taken.all():
        to_come = ax.axvspan(x[taken][-1] + 0.5, len(x) - 0.5, color=GREY, alpha=0.1, lw=0)
        entries.append((to_come, "looks to come, with likely bounds"))
    named = x[:: -(-len(x) // _MAX_LABELS)]
    ax.set_xticks(named, looks["name"].to_numpy()[named], fontsize="small", **LITERAL)
    ax.set_xlim(-0.5, len(x) - 0.5)
    ax.axhline(0, color=GREY, linewidth=0.6)
    better = "favours the treatment" if estimand.margin is None else "is better than the margin"
    better = better if estimand.favours is None else "favours higher values"
    label_axes(ax, None, f"z (above 0 {better})")
    legend(ax, entries)


def draw_progress(
    calendar: Calendar, entry: Array, event_dates: Array, now: float, ax: Axes
) -> None:
    entries = []
    for dates, colour, dashes, name in (
        (entry, BLUE, "-", "subjects"),
        (event_dates, VERMILION, "--", "events"),
    ):
        x = np.concatenate([[entry.min()], np.minimum(np.sort(dates), now), [now]])
        count = np.append(np.arange(len(dates) + 1), len(dates))
        shown = np.unique(np.linspace(0, len(x) - 1, 1000).astype(int))
        when = on_calendar(calendar, x[shown])
        line = ax.step(when, count[shown], dashes, where="post", color=colour)
        entries.append((line[0], f"{name}: {len(dates):,}"))
    calendar_axis(ax, calendar, float(entry.min()), now)
    ax.set_ylim(bottom=0)
    label_axes(ax, None, "Number so far")
    legend(ax, entries)


def draw_forest(
    names: Sequence[str], values: Array, estimand: Estimand, unit: str | None, ax: Axes
) -> None:
    """`values` has each row's estimate and limits. The first row is all the subjects'."""
    centre, low, high = estimand.stated(finite(values)).T
    heights = np.arange(len(names))
    ax.hlines(heights, low, high, color=BLUE)
    ax.plot(centre[1:], heights[1:], "s", color=BLUE)
    ax.plot(centre[:1], heights[:1], "D", color="black")
    if estimand.is_log_ratio:
        ratio_axis(ax, "x")
    ax.axvline(estimand.stated(0.0), color=GREY, linewidth=0.8)
    ax.axvline(centre[0], color=GREY, linewidth=0.8, linestyle=":")
    lines = [wrapped(name, 200).replace("\n", " ") for name in names]
    short = [line if len(line) <= 40 else f"{line[:20]}...{line[-17:]}" for line in lines]
    ax.set_yticks(heights, short, fontsize="small", **LITERAL)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.set_xlabel(wrapped(effect_label(estimand, unit), 55), **LITERAL)
