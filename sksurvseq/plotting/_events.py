"""Cumulative incidence curves and mean counts, by arm."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri
from sklearn.base import BaseEstimator

from .._estimators.other_causes import counted_together, each_cause
from .._kernels.event_table import EventTable
from .._kernels.mean_events import MeanEvents
from .._kernels.sample import Sample
from ._canvas import GREY, axes, label_axes, legend, unit_label
from ._survival import ARM_STYLES, CurveStyle, curves_of, mark_censoring, numbers_at_risk

_MAX_BAND_STEPS = 120
_COMPETING_DASHES = (":", "-.", (0, (6, 2, 1, 2, 1, 2)))


def plot_cumulative_incidence(
    fitted: BaseEstimator,
    *,
    time_unit: str | None = None,
    bands: bool = True,
    censoring_marks: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the cumulative incidence of every cause in both arms, and the numbers at risk.

    The causes that the test counts are drawn together, in bold, and each competing cause in a thin
    line. For a test of recurrent events, the curves are those of the terminal events.

    Parameters
    ----------
    fitted : estimator
        A fitted test, or a fitted monitor: it is shown at its stop, or else at its latest look.
    time_unit : str, optional
        The unit of the times, for the labels. A monitor knows its own.
    bands : bool, default=True
        Add 95% pointwise confidence bands to the bold curves, on the log-log scale.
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
    >>> from sksurvseq import Gray
    >>> from sksurvseq.datasets import load_bladder
    >>> test = Gray(treatment="thiotepa").fit(*load_bladder(recurrent=False))
    >>> plot_cumulative_incidence(test, time_unit="months").get_ylabel()
    'Cumulative incidence of cause 1'
    """
    fit, names, unit = curves_of(fitted, time_unit)
    style = CurveStyle(bands, censoring_marks)
    return draw_incidence(fit.subjects.sample, names, unit, style, axes(ax))


def plot_mean_count(
    fitted: BaseEstimator,
    *,
    time_unit: str | None = None,
    bands: bool = True,
    censoring_marks: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean number of recurrent events in both arms, and the numbers at risk.

    It is the estimate of `MeanCount`, in which a subject who has died has no more events. Draw the
    deaths beside it, with `plot_cumulative_incidence`.

    Parameters
    ----------
    fitted : estimator
        A fitted test of recurrent events, or a fitted monitor of one: it is shown at its stop, or
        else at its latest look.
    time_unit : str, optional
        The unit of the times, for the labels. A monitor knows its own.
    bands : bool, default=True
        Add 95% pointwise confidence bands, on the log scale.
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
    >>> from sksurvseq import RateRatio
    >>> from sksurvseq.datasets import load_cgd
    >>> test = RateRatio(treatment="interferon").fit(*load_cgd(recurrent=True))
    >>> plot_mean_count(test, time_unit="days").get_ylabel()
    'Mean count of cause 1'
    """
    fit, names, unit = curves_of(fitted, time_unit)
    if fit.subjects.sample.recurrences is None:
        raise ValueError(
            "A mean count needs a test of recurrent events, such as RateRatio. For one event a "
            "subject, use plot_cumulative_incidence."
        )
    style = CurveStyle(bands, censoring_marks)
    return draw_mean_count(fit.subjects.sample, names, unit, style, axes(ax))


def draw_incidence(
    sample: Sample, names: list[Any], unit: str | None, style: CurveStyle, ax: Axes
) -> Axes:
    """`names` has the control's and then the treatment's, or one for arms that are pooled."""
    main = counted_together(sample, terminal=True)
    entries = _draw_means(ax, main.sample, names, style, is_share=True)
    causes = [cause for cause in each_cause(sample) if not cause.is_recurrent]
    others = [cause for cause in causes if not cause.is_counted or sample.recurrences is not None]
    for place, cause in enumerate(others if len(causes) > 1 or sample.recurrences is None else []):
        dashes = _COMPETING_DASHES[place % len(_COMPETING_DASHES)]
        _draw_means(ax, cause.sample, names, CurveStyle(False), True, linestyle=dashes, linewidth=1)
        entries.append((ax.plot([], [], linestyle=dashes, color=GREY, lw=1)[0], cause.name))
    label = f"Cumulative incidence of {main.name}"
    return _finish(ax, sample, names, entries, unit, (label, style.endpoint), limit=1.0)


def draw_mean_count(
    sample: Sample, names: list[Any], unit: str | None, style: CurveStyle, ax: Axes
) -> Axes:
    main = counted_together(sample, terminal=False)
    entries = _draw_means(ax, main.sample, names, style, is_share=False)
    label = f"Mean count of {main.name}"
    return _finish(ax, sample, names, entries, unit, (label, style.endpoint), limit=np.inf)


def _draw_means(
    ax: Axes, sample: Sample, names: list[Any], style: CurveStyle, is_share: bool, **lines: Any
) -> list[tuple[Any, str]]:
    table, entries = EventTable.of(sample), list[tuple[Any, str]]()
    is_step = table.counted.any(axis=0)
    steps, curves = table.grid.times[is_step], np.cumsum(table.steps[:, is_step], axis=-1)
    # Each point of a band costs a pass over the subjects.
    shown = np.unique(
        np.linspace(0, len(steps) - 1, min(len(steps), _MAX_BAND_STEPS)).round().astype(int)
    )
    limits = None
    if style.bands:
        limits = MeanEvents.at(sample, steps[shown]).limits(ndtri(0.975), is_share)
    for arm in reversed(range(len(names))):
        (colour, dashes), end = ARM_STYLES[arm - len(names)], table.last_times[arm]
        x, y = _until(end, steps, curves[arm])
        own: dict[str, Any] = {"color": colour, "linestyle": dashes} | lines
        line = ax.step(x, y, where="post", **own)[0]
        entries.append((line, names[arm]))
        if style.censoring_marks:
            mark_censoring(ax, sample, arm, x, y, colour)
        if limits is not None:
            x, (low, high) = _until(end, steps[shown], limits[:, arm])
            kind: Any = "post" if len(shown) == len(steps) else None
            band = ax.fill_between(x, low, high, step=kind, color=colour, alpha=0.12, lw=0)
            entries += [] if arm else [(band, "95% pointwise bands")]
    return entries


def _until(end: float, times: Any, values: Any) -> tuple[Any, Any]:
    """A step function from 0 at time 0, drawn on to the end of follow-up."""
    values = np.insert(values[..., times <= end], 0, 0, axis=-1)
    return np.concatenate([[0], times[times <= end], [end]]), np.append(
        values, values[..., -1:], -1
    )


def _finish(
    ax: Axes,
    sample: Sample,
    names: list[Any],
    entries: list[tuple[Any, str]],
    unit: str | None,
    labels: tuple[str, str | None],
    limit: float,
) -> Axes:
    legend(ax, entries)
    # The bands flare where few are left, and would squeeze the curves if the axis held them there.
    late = np.quantile(sample.time, 0.9)
    corners = [np.asarray(path.vertices) for band in ax.collections for path in band.get_paths()]
    heights = [own[own[:, 0] <= late, 1] for own in corners]
    top = max(np.max(own, initial=0) for own in (*heights, *(k.get_ydata() for k in ax.lines)))
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, min(top, limit) or 1)
    end = sample.time.max() or 1
    numbers_at_risk(ax, EventTable.of(sample), names, end, unit, np.asarray(ticks))
    label_axes(ax, unit_label("Time from entry", unit), *labels)
    return ax
