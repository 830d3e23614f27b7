"""A design's bounds, before there are data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._bounds.stopping import BOUND_OF
from ..design import Characteristics
from ._canvas import GREY, REASONS, axes, finite, label_axes, legend, unit_label
from ._scales import ratio_axis


def draw_design(design: Characteristics, on_z: bool, ax: Axes | None) -> Axes:
    table, (by_events, unit, margin, ratio) = design.table.dropna(subset="expected_z"), design._axis
    ratio = None if on_z else ratio
    ax, scale = axes(ax), ratio.column if ratio else "effect"
    at, entries = table["events" if by_events else "at"], list[tuple[Any, str]]()
    for reason, side in BOUND_OF.items():
        bound = finite(table[side])
        if not on_z:
            bound = finite(table[f"{side}_{scale}"].where(np.isfinite(table[f"{side}_effect"])))
        if not np.isnan(bound).all():
            entries.append((ax.plot(at, bound, **REASONS[reason])[0], f"{reason} bound"))
    path = ax.plot(at, table["expected_z" if on_z else scale], "o-", color="black", zorder=3)
    entries.append((path[0], "expected under the design effect"))
    if ratio:
        ratio_axis(ax, "y")
    ax.axhline(1 if ratio else 0, color=GREY, linewidth=0.6)
    if margin and not on_z:
        height = ratio.of(-margin) if ratio else -margin
        entries.append((ax.axhline(height, color=GREY, linestyle="--"), "margin"))
    ax.set_xlim(0, 1.05 * at.max())
    label = (
        "z (positive is better than the margin)" if margin else "z (positive favours the treatment)"
    )
    label = label if on_z else ratio.name.capitalize() if ratio else "Effect, on the test's scale"
    label_axes(ax, "Events" if by_events else unit_label("Calendar time", unit), label)
    legend(ax, entries)
    return ax
