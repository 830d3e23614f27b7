"""Subjects on the calendar, with the looks and their follow-up windows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._data.table import Table
from .._data.timeline import Timeline
from .._data.windows import check_window_settings, window_starts
from .._kernels.windows import windows_reached
from .._utils.arguments import check_count
from .._utils.types import Column, TableLike, Target, TimeLike
from ._canvas import BLUE, GREY, LITERAL, VERMILION, axes, label_axes, legend, wrapped
from ._scales import calendar_axis, on_calendar


def plot_follow_up(
    X: TableLike,
    y: Target = None,
    *,
    looks: Sequence[TimeLike] = (),
    tau: float | None = None,
    step: float | None = None,
    starts: Sequence[float] | None = None,
    max_subjects: int = 12,
    entry: Column | None = "entry",
    time: Column = "time",
    event: Column = "event",
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each subject's follow-up on the calendar, with the looks and the windows.

    Parameters
    ----------
    X : table or array-like
        A row for each subject.
    y : structured array, optional
        The event indicator, then the time. Without it, `X` must hold both.
    looks : sequence, default=()
        Times or dates to mark.
    tau, step, starts : optional
        The windows, as for `ResidualWindows`. Without `tau` none are drawn.
    max_subjects : int, default=12
        With more subjects, so many are shown, evenly spread over the order of entry.
    entry, time, event, time_unit : optional
        As for `CalendarSnapshot`.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The plot.

    Examples
    --------
    >>> from sksurvseq.datasets import load_cgd
    >>> ax = plot_follow_up(*load_cgd(), looks=["1989-07-15"], tau=180, time_unit="days")
    >>> ax.get_ylabel()
    'Row (12 of 128 subjects)'
    """
    table = Table.read(X, y, time=time, event=event, time_unit=time_unit, entry=entry)
    if table.is_long:
        raise ValueError("plot_follow_up cannot take long data. Give it the records, and tau.")
    if tau is not None or step is not None or starts is not None:
        check_window_settings(tau, step, starts)
    timeline = Timeline.read(table, entry)
    calendar, entries = timeline.calendar, timeline.entry
    has_looks = np.asarray(looks).size > 0
    marks = calendar.offsets(calendar.moments(looks, "looks")) if has_looks else np.zeros(0)
    count = min(check_count("max_subjects", max_subjects), len(table))
    rows = np.argsort(entries, kind="stable")[np.linspace(0, len(table) - 1, count).astype(int)]
    begin, length, happened = entries[rows], table.time[rows], table.event[rows]
    ax, heights = axes(ax), np.arange(count)
    ends = on_calendar(calendar, begin + length)
    lines = ax.hlines(heights, on_calendar(calendar, begin), ends, color="black")
    events = ax.plot(ends[happened], heights[happened], "X", color=VERMILION, markersize=7)
    censored = ax.plot(ends[~happened], heights[~happened], "o", color="black", mfc="white")
    items: list[tuple[Any, str]] = [(lines, "follow-up")]
    items += [(events[0], "event"), (censored[0], "censored")]
    last = max([(begin + length).max(), *marks])
    if tau is not None:
        opens = window_starts(length, tau, step, starts)
        reached = windows_reached(length, opens)
        subject, window = np.nonzero(np.arange(len(opens)) < reached[:, None])
        # Overlapping windows take turns in lanes below their subject.
        lanes = np.max(np.searchsorted(opens, opens + tau, "right") - np.arange(len(opens)))
        left = begin[subject] + opens[window]
        right = np.minimum(left + tau, (begin + length)[subject])
        lane = subject + 0.2 + 0.55 * (window % lanes) / lanes
        sides = on_calendar(calendar, left), on_calendar(calendar, right)
        spans = ax.hlines(lane, *sides, color=BLUE, lw=1)
        items.append((spans, f"windows of {tau:g} {calendar.unit or ''}".strip()))
    drawn = [ax.axvline(x, color=GREY, linestyle="--", lw=1) for x in on_calendar(calendar, marks)]
    legend(ax, items + [(line, "look") for line in drawn[:1]])
    calendar_axis(ax, calendar, min([begin.min(), *marks]), last)
    named = heights[:: -(-count // 15)]
    names = [wrapped(label, 100)[:20] for label in table.frame.index[rows[named]]]
    ax.set_yticks(named, names, **LITERAL)
    ax.set_ylim(count - 0.2, -0.6)
    label = "Row" if count == len(table) else f"Row ({count} of {len(table)} subjects)"
    label_axes(ax, None, label)
    return ax
