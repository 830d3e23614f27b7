"""Both arms' survival curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from sklearn.utils.validation import check_is_fitted

from .._estimators.method import Finding
from .._kernels.risk import RiskTable
from .._kernels.sample import TIE_TOLERANCE
from .._looks.monitoring import Monitor, monitoring_of, two_arm_finding
from .._records.days import check_time_unit
from .._summary import number
from ._canvas import (
    BLUE,
    LITERAL,
    ORANGE,
    SKY,
    VERMILION,
    axes,
    label_axes,
    legend,
    with_unit,
    wrapped,
)

_ROW_HEIGHTS = (-0.24, -0.16)  # of the numbers at risk, control then treatment


def plot_survival(fitted: Any, *, time_unit: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw both Kaplan-Meier curves, the time saved between them, and the numbers at risk.

    The shading is not weighted. It ends at the horizon of a `PairedYLS` or an `RMST`, and
    otherwise at the last time with both arms at risk.

    Parameters
    ----------
    fitted : estimator
        A fitted test, or a fitted monitor: it is shown at its stop, or else at its latest look.
    time_unit : str, optional
        What the times count, for the labels. A monitor knows its own.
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
    finding = source_of_curves(fitted)
    if finding is None or (arms := finding.subjects.arms) is None:
        raise ValueError(
            "There are no curves to plot. They need one of sksurvseq's tests, fitted on two arms; "
            "a saved history holds no patient rows."
        )
    unit = check_time_unit(time_unit or getattr(fitted, "time_unit", None) or finding.time_unit)
    table = RiskTable.of(finding.subjects.sample)
    times, curves = np.append(0, table.grid.times), table.arms.survival_steps
    ax, entries = axes(ax), []
    for arm, colour, dashes in ((1, BLUE, "-"), (0, VERMILION, "--")):
        seen = times <= table.last_times[arm]
        line = ax.step(times[seen], curves[arm, seen], dashes, where="post", color=colour)[0]
        entries.append((line, arms.treatment if arm else arms.control))

    horizon = finding.effect.figures.get("horizon")
    edges = np.minimum(np.append(times, np.inf), horizon or table.last_times.min())
    saved = np.diff(edges) @ (curves[1] - curves[0])
    x, (control, treated) = np.repeat(edges, 2)[1:-1], np.repeat(curves, 2, axis=1)
    # Where the curves cross, time lost gets a colour of its own.
    gain = ax.fill_between(x, control, np.maximum(treated, control), color=SKY, alpha=0.35, lw=0)
    loss = ax.fill_between(x, np.minimum(treated, control), control, color=ORANGE, alpha=0.35, lw=0)
    net = f"{number(abs(saved))} {unit or 'time units'} {'saved' if saved >= 0 else 'lost'}"
    legend(ax, [*entries, (gain if saved >= 0 else loss, f"{net} by time {number(edges[-1])}")])
    _numbers_at_risk(ax, table, [arms.control, arms.treatment], max(times[-1], edges[-1]))
    label_axes(ax, with_unit("Time from entry", unit), "Share event-free")
    return ax


def source_of_curves(fitted: Any) -> Finding | None:
    check_is_fitted(fitted)
    if not isinstance(fitted, Monitor):
        return two_arm_finding(fitted)
    monitoring = monitoring_of(fitted)
    record = monitoring.record
    return monitoring.finding_at(record.reported) if record.analysed else None


def _numbers_at_risk(ax: Axes, table: RiskTable, labels: list[Any], end: float) -> None:
    """Inside the axes, below 0, so that no layout can clip them."""
    ticks = np.array([tick for tick in MaxNLocator(7).tick_values(0, end) if 0 <= tick <= end])
    at_risk = np.pad(table.arms.at_risk, ((0, 0), (0, 1)))
    counts = at_risk[:, np.searchsorted(table.grid.times, ticks * (1 - TIE_TOLERANCE))]
    style: dict[str, Any] = {"fontsize": "small", "va": "center"}
    for row, height, colour in zip(counts, _ROW_HEIGHTS, (VERMILION, BLUE), strict=True):
        for tick, count in zip(ticks, row, strict=True):
            ax.text(tick, height, f"{count:.0f}", ha="center", color=colour, **style)
    ax.text(0, -0.07, "Number at risk", **style)
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set(xlim=(-0.06 * end, 1.04 * end), ylim=(-0.3, 1.03), xticks=ticks)
    shares = np.linspace(0, 1, 6)
    names = [wrapped(label, 200).replace("\n", " ") for label in labels]
    short = [name if len(name) <= 14 else f"{name[:7]}...{name[-4:]}" for name in names]
    ax.set_yticks([*_ROW_HEIGHTS, *shares], [*short, *(f"{s:.1f}" for s in shares)], **LITERAL)
