"""The forest plot, with its figures in columns on either side."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..plotting._canvas import BLUE, GREY, LITERAL, shortened, wrapped
from ..plotting._scales import effect_label, ratio_axis
from .digits import EffectDigits

# In points from the plot's edges.
_COUNT_WIDTH, _LABEL_WIDTH, _INDENT, _EFFECT_WIDTH, _PVALUE_WIDTH = 54, 100, 7, 100, 46
_FONT_SIZE = 7


@dataclass(frozen=True)
class ForestRow:
    """A column's name has a p-value and nothing else."""

    label: str
    counts: Sequence[str] = ()
    limits: Sequence[float] = (np.nan,) * 3  # the effect as stated, and its limits
    effect: str = ""
    pvalue: str = ""
    is_total: bool = False


def draw_forest(
    rows: Sequence[ForestRow],
    counted: Sequence[str],
    arms: Sequence[str],
    digits: EffectDigits,
    unit: str | None,
    endpoint: str | None,
    ax: Axes,
) -> None:
    """`counted` heads the columns of counts. `arms` has the control and then the treatment."""
    estimand, heights = digits.estimand, np.arange(len(rows))
    values = np.array([row.limits for row in rows], dtype=float)
    centre, low, high = np.where(np.vectorize(digits.has_end)(values), values, np.nan).T
    ax.hlines(heights, low, high, color=BLUE)
    ax.plot(centre[1:], heights[1:], "s", color=BLUE, markersize=4)
    ax.plot(centre[:1], heights[:1], "D", color="black", markersize=5)
    if estimand.is_log_ratio:
        ratio_axis(ax, "x", most=5)
    else:
        ax.locator_params(axis="x", nbins=4, steps=[1, 2, 5, 10])
    ax.axvline(none := float(estimand.stated(0.0)), color=GREY, linewidth=0.8)
    ax.axvline(centre[0], color=GREY, linewidth=0.8, linestyle=":")
    ax.set(ylim=(len(rows) - 0.4, -0.6), yticks=[])
    ax.spines["left"].set_visible(False)
    ax.tick_params(labelsize=_FONT_SIZE)
    label = "\n".join(wrapped(own, 70) for own in (endpoint, effect_label(estimand, unit)) if own)
    ax.set_xlabel(label, labelpad=15, fontsize=_FONT_SIZE + 1, **LITERAL)
    falls = estimand.is_log_ratio and not estimand.ratio.rises
    left, right = (shortened(arm, 24) for arm in (arms[::-1] if falls else arms))
    below: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "va": "top"}
    _write(ax, f"\u2190 favours {left}", (none, 0), (-4, -16), ha="right", **below)
    _write(ax, f"favours {right} \u2192", (none, 0), (4, -16), ha="left", **below)
    _write_columns(ax, rows, counted, digits.heading(unit))


def _write_columns(
    ax: Axes, rows: Sequence[ForestRow], counted: Sequence[str], effect: str
) -> None:
    def beside(text: str, height: float, points: float, ha: str = "right", **style: Any) -> None:
        place, edges = (int(points > 0), height), ("axes fraction", "data")
        _write(ax, text, place, (points, 0), xycoords=edges, ha=ha, **{"va": "center"} | style)

    places = -6 - _COUNT_WIDTH * np.arange(len(counted))[::-1]
    start, end = -_COUNT_WIDTH * len(counted) - _LABEL_WIDTH, _EFFECT_WIDTH + _PVALUE_WIDTH
    for arm, points in zip(counted, places, strict=True):
        beside(f"{shortened(arm, 12)}\nevents / n", -0.7, points, va="bottom")
    beside(f"{wrapped(effect, 24)}\n(95% CI)", -0.7, _EFFECT_WIDTH, va="bottom")
    beside("Interaction\np-value", -0.7, end, va="bottom")
    for height, row in enumerate(rows):
        is_bold = row.is_total or not row.counts
        weight, width = ("bold", 22 if row.counts else 40) if is_bold else ("normal", 24)
        label = shortened(row.label, width)
        beside(label, height, start + _INDENT * (not is_bold), "left", fontweight=weight)
        for text, points in zip(row.counts, places, strict=False):
            beside(text, height, points)
        beside(row.effect, height, _EFFECT_WIDTH)
        beside(row.pvalue, height, end)


def _write(ax: Axes, text: str, place: Any, shift: Any, **style: Any) -> None:
    style |= {"textcoords": "offset points", "annotation_clip": False, "fontsize": _FONT_SIZE}
    ax.annotate(text, place, shift, **LITERAL, **style)
