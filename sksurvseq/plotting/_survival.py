"""Both arms' survival curves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted
from sksurv.nonparametric import kaplan_meier_estimator

from .._data.days import check_time_unit
from .._engine.state import two_arm_fit
from .._estimators.method import FittedTest
from .._kernels.risk import ArmCounts, RiskTable
from .._kernels.sample import TIE_TOLERANCE, Array, Sample
from .._monitor.estimator import GroupSequentialMonitor, state_of
from .._utils.text import number, units_text
from ._canvas import (
    BLUE,
    LITERAL,
    ORANGE,
    SKY,
    VERMILION,
    axes,
    label_axes,
    legend,
    shortened,
    unit_label,
)
from ._scales import round_times

_ROW_HEIGHTS = (-0.24, -0.16)  # of the numbers at risk, control then treatment
ARM_STYLES = ((VERMILION, "--"), (BLUE, "-"))
_MAX_MARKS = 400  # along the axis; more would merge


@dataclass(frozen=True)
class CurveStyle:
    bands: bool
    censoring_marks: bool = False
    endpoint: str | None = None


def plot_survival(
    fitted: BaseEstimator,
    *,
    time_unit: str | None = None,
    bands: bool = False,
    censoring_marks: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw both Kaplan-Meier curves and the numbers at risk.

    The time saved between them is shaded for a test that measures it: `RMST`, or `PairedYLS` with
    no weight. For a test of competing risks or recurrent events, the curves are those of every
    event that ends follow-up.

    Parameters
    ----------
    fitted : estimator
        A fitted test, or a fitted monitor: it is shown at its stop, or else at its latest look.
    time_unit : str, optional
        The unit of the times, for the labels. A monitor knows its own.
    bands : bool, default=False
        Add 95% pointwise confidence bands.
    censoring_marks : bool, default=False
        Mark the censored times on the curves.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The plot.

    Examples
    --------
    >>> from sksurvseq import PairedYLS
    >>> from sksurvseq.datasets import load_retinopathy
    >>> test = PairedYLS(treatment="laser").fit(*load_retinopathy())
    >>> plot_survival(test, time_unit="months").get_xlabel()
    'Time from entry (months)'
    """
    fit, names, unit = curves_of(fitted, time_unit)
    sample = fit.subjects.sample
    if fit.method.reads_other_events or sample.recurrences is not None:
        sample = Sample(sample.time, sample.ended, sample.treated)
    horizon = fit.effect.values["horizon"] if fit.method.measures_area else None
    ax = draw_curves(sample, names, unit, CurveStyle(bands, censoring_marks), horizon, axes(ax))
    if fit.subjects.sample.recurrences is not None:
        label_axes(ax, None, "Proportion with no terminal event")
    return ax


def curves_of(
    fitted: BaseEstimator, time_unit: str | None
) -> tuple[FittedTest, list[Any], str | None]:
    """The fit to draw, the control's and the treatment's names, and the unit."""
    fit = source_of_curves(fitted)
    if fit is None or (arms := fit.subjects.arms) is None:
        raise ValueError(
            "There are no curves to plot. They need one of sksurvseq's tests, fitted on two arms; "
            "a saved history holds no patient rows."
        )
    if (other := fit.subjects.sample.other) is not None and not other.causes.is_complete:
        raise ValueError(
            "Long data hold only the recurrent events that end a window, so they give no curves. "
            "Fit RecurrentWindowRMST to the original rows."
        )
    unit = check_time_unit(time_unit or getattr(fitted, "time_unit", None) or fit.time_unit)
    return fit, [arms.control, arms.treatment], unit


def draw_curves(
    sample: Sample, names: list[Any], unit: str | None, style: CurveStyle, horizon: Any, ax: Axes
) -> Axes:
    """`names` has the control's and then the treatment's, or one for arms that are pooled."""
    table, entries = RiskTable.of(sample), list[tuple[Any, str]]()
    times, curves = np.append(0, table.grid.times), table.arms.survival_steps
    for arm in reversed(range(len(names))):
        seen, (colour, dashes) = times <= table.last_times[arm], ARM_STYLES[arm - len(names)]
        line = ax.step(times[seen], curves[arm, seen], dashes, where="post", color=colour)[0]
        entries.append((line, names[arm]))
        if style.censoring_marks:
            mark_censoring(ax, sample, arm, times, curves[arm], colour)
        if style.bands and (own := sample.treated == arm).any():
            x, _, (low, high) = kaplan_meier(sample.event[own], sample.time[own])
            band = ax.fill_between(x, low, high, step="post", color=colour, alpha=0.12, lw=0)
            entries += [] if arm else [(band, "95% pointwise bands")]
    if horizon is not None:
        entries.append(_shade_area(ax, np.minimum(np.append(times, np.inf), horizon), curves, unit))
    legend(ax, entries)
    end = max(times[-1], horizon or 0) or 1
    numbers_at_risk(ax, table, names, end, unit, np.linspace(0, 1, 6))
    label_axes(ax, unit_label("Time from entry", unit), "Proportion event-free", style.endpoint)
    return ax


def mark_censoring(
    ax: Axes, sample: Sample, arm: int, times: Array, curve: Array, colour: str
) -> None:
    """On a curve that takes each value from its time, the first of which is 0."""
    censored = np.sort(sample.time[(sample.treated == arm) & ~sample.ended])
    places = (censored * (_MAX_MARKS / (sample.time.max() or 1))).astype(int)
    shown = censored[np.unique(places, return_index=True)[1]]
    heights = curve[np.searchsorted(times, shown * (1 + TIE_TOLERANCE), side="right") - 1]
    ax.plot(shown, heights, "|", color=colour, markersize=5, markeredgewidth=0.6)


def kaplan_meier(event: Array, time: Array) -> tuple[Array, Array, Array]:
    """The times, the curve, and its 95% limits."""
    return kaplan_meier_estimator(event, time, conf_type="log-log")


def _shade_area(ax: Axes, edges: Array, curves: Array, unit: str | None) -> tuple[Any, str]:
    saved = np.diff(edges) @ (curves[1] - curves[0])
    x, (control, treated) = np.repeat(edges, 2)[1:-1], np.repeat(curves, 2, axis=1)
    # Where the curves cross, time lost gets a colour of its own.
    gain = ax.fill_between(x, control, np.maximum(treated, control), color=SKY, alpha=0.35, lw=0)
    loss = ax.fill_between(x, np.minimum(treated, control), control, color=ORANGE, alpha=0.35, lw=0)
    net = f"{number(abs(saved), 3)} {units_text(unit)} {'saved' if saved >= 0 else 'lost'}"
    return gain if saved >= 0 else loss, f"{net} by time {number(edges[-1], 3)}"


def source_of_curves(fitted: BaseEstimator) -> FittedTest | None:
    check_is_fitted(fitted)
    if not isinstance(fitted, GroupSequentialMonitor):
        return two_arm_fit(fitted)
    state = state_of(fitted)
    history = state.history
    return state.fit_at(history.reported) if history.analysed else None


def numbers_at_risk(
    ax: Axes, table: ArmCounts, labels: list[Any], end: float, unit: str | None, levels: Array
) -> None:
    """Inside the axes, below 0, so that no layout can clip them. `levels` are the ticks above."""
    ticks = round_times(end, unit)
    at_risk = np.pad(table.arms.at_risk, ((0, 0), (0, 1)))
    counts = at_risk[:, np.searchsorted(table.grid.times, ticks * (1 - TIE_TOLERANCE))]
    style: dict[str, Any] = {"fontsize": "small", "va": "center"}
    top = levels[-1]
    heights = top * np.array(_ROW_HEIGHTS[-len(labels) :])
    for row, height, (colour, _) in zip(counts, heights, ARM_STYLES[-len(labels) :], strict=False):
        for tick, count in zip(ticks, row, strict=True):
            ax.text(tick, height, f"{count:.0f}", ha="center", color=colour, **style)
    ax.text(0, -0.07 * top, "Number at risk", **style)
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set(xlim=(-0.06 * end, 1.04 * end), ylim=(-0.3 * top, 1.03 * top), xticks=ticks)
    decimals = max(-int(np.floor(np.log10(levels[1]) + 1e-9)), 0)
    short = [shortened(label, 14) for label in labels]
    ax.set_yticks([*heights, *levels], [*short, *(f"{v:.{decimals}f}" for v in levels)], **LITERAL)
