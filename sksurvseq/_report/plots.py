"""The pictures that only the committee's report has."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._bounds.stopping import BOUND_OF
from .._data.calendar import Calendar
from .._engine.looks import Look
from .._engine.state import MonitorState
from .._kernels.sample import Array
from .._utils.text import as_stated
from ..plotting._canvas import (
    BLUE,
    GREY,
    LITERAL,
    REASONS,
    VERMILION,
    finite,
    label_axes,
    legend,
    shortened,
)
from ..plotting._looks import mark_effects
from ..plotting._scales import calendar_axis, effect_axis, on_calendar

_MAX_LABELS = 6


def draw_plan(ax: Axes, looks: pd.DataFrame, look: Look) -> None:
    """A row for each look, taken or to come: its `name`, bounds, statistics and `is_taken`."""
    x, taken = np.arange(len(looks)), looks["is_taken"].to_numpy(bool)
    entries, estimand = list[tuple[Any, str]](), look.estimand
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
        entries.append((to_come, "looks to come"))
    _name_looks(ax, x, looks["name"].to_numpy())
    ax.locator_params(axis="y", steps=[1, 2, 5, 10], integer=True)
    ax.axhline(0, color=GREY, linewidth=0.6)
    treatment = shortened(look.arms[0].name, 16) if look.arms else "the treatment"
    better = f"favours {treatment}" if estimand.margin is None else "beats the margin"
    better = better if estimand.favours is None else "favours higher values"
    ax.set_ylabel(f"z (above 0\n{better})", **LITERAL)
    legend(ax, entries, width=125)


def draw_effects(state: MonitorState, endpoint: str | None, ax: Axes) -> None:
    history = state.history
    looks = history.analysed
    mark_effects(state, ax, places := np.arange(len(looks)))
    names = [
        f"Look {history.number(look)}\n{history.calendar.text_with_unit(look.at)}" for look in looks
    ]
    _name_looks(ax, places, np.array(names))
    effect_axis(ax, looks[0].estimand, history.calendar.unit, endpoint)


def _name_looks(ax: Axes, places: Array, names: Array) -> None:
    named = places[:: -(-len(places) // _MAX_LABELS)]
    ax.set_xticks(named, names[named], fontsize="small", **LITERAL)
    ax.set_xlim(-0.5, len(places) - 0.5)


def draw_progress(
    calendar: Calendar,
    entry: Array,
    event_dates: Array,
    now: float,
    targets: Sequence[float | None],
    ax: Axes,
) -> None:
    entries = []
    for dates, target, colour, dashes, name in (
        (entry, targets[0], BLUE, "-", "subjects"),
        (event_dates, targets[1], VERMILION, "--", "events"),
    ):
        x = np.concatenate([[entry.min()], np.minimum(np.sort(dates), now), [now]])
        count = np.append(np.arange(len(dates) + 1), len(dates))
        shown = np.unique(np.linspace(0, len(x) - 1, 1000).astype(int))
        when = on_calendar(calendar, x[shown])
        line = ax.step(when, count[shown], dashes, where="post", color=colour)
        entries.append((line[0], f"{name}: {len(dates):,}"))
        if target is not None:
            planned = ax.axhline(target, color=colour, linestyle=":", linewidth=1)
            entries.append((planned, f"planned: {as_stated(target)}"))
    calendar_axis(ax, calendar, float(entry.min()), now)
    ax.set_ylim(0, 1.05 * max(len(entry), len(event_dates), *filter(None, targets)))
    ax.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10], integer=True)
    label_axes(ax, None, "Number so far")
    legend(ax, entries, width=100)
