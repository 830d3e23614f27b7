"""A monitored trial, look by look."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from sklearn.base import BaseEstimator

from .._bounds.stopping import BOUND_OF, Decision
from .._engine.looks import Look
from .._engine.state import MonitorState, TrialHistory
from .._estimators.estimand import Estimand
from .._kernels.sample import Array
from .._monitor.estimator import state_of
from .._utils.arguments import check_choice
from ..design import Characteristics, MonitoredSize, MultipleTestingCharacteristics
from ._canvas import BLUE, GREY, REASONS, axes, finite, label_axes, legend
from ._design import draw_design
from ._scales import calendar_axis, effect_axis, on_calendar


def plot_boundaries(
    monitor: BaseEstimator | Characteristics | MonitoredSize,
    *,
    scale: str = "z",
    ax: Axes | None = None,
) -> Axes:
    """Draw the statistic's path between its efficacy, safety and futility bounds.

    A bound that is infinite, and a look that is not estimable, have no point.

    Parameters
    ----------
    monitor : GroupSequentialMonitor, Characteristics or MonitoredSize
        A fitted monitor, or a design from `sksurvseq.design`. A design is drawn with the path that
        is expected under its effect, against its events if its looks wait for them.
    scale : {"z", "effect"}, default="z"
        Show z, or the estimate with the bounds in its unit.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The plot.

    Examples
    --------
    >>> from sksurvseq import GroupSequentialMonitor, Logrank
    >>> from sksurvseq.datasets import load_cgd
    >>> test = Logrank(treatment="interferon")
    >>> monitor = GroupSequentialMonitor(test, [15, 30, 44], schedule="events", time_unit="days")
    >>> plot_boundaries(monitor.fit(*load_cgd())).get_xlabel()
    'Date'
    """
    on_z = check_choice("scale", scale, ("z", "effect")) == "z"
    design = monitor.characteristics if isinstance(monitor, MonitoredSize) else monitor
    if isinstance(design, Characteristics):
        return draw_design(design, on_z, ax)
    if isinstance(monitor, MultipleTestingCharacteristics):
        raise TypeError(
            "Several hypotheses have bounds for each level that they can reach. Draw one monitor's "
            "characteristics, with its efficacy at the level wanted."
        )
    state = _with_statistics(monitor)
    history = state.history
    ax, looks = _frame(state, ax, on_z), history.analysed
    estimand = looks[0].estimand
    at = on_calendar(history.calendar, [look.at for look in looks])
    entries: list[tuple[Any, str]] = []
    for reason, side in BOUND_OF.items():
        bound = finite([getattr(look.bounds, side) for look in looks])
        if not on_z:
            bound = estimand.stated(finite([look.bound_on_effect(side) for look in looks]))
        if not np.isnan(bound).all():
            line = ax.plot(at, bound, **REASONS[reason])[0]
            entries.append((line, f"{estimand.claim(reason)} bound"))
    path = np.array([look.largest_z for look in looks])
    if not on_z:
        path = estimand.stated(np.array([look.estimate for look in looks]))
    combined = any(len(look.statistics) > 1 for look in looks)
    name = "estimate" if not on_z else "largest z" if combined else "z"
    entries.append((ax.plot(at, path, "o-", color="black", zorder=3)[0], name))
    if combined:
        smallest = [look.smallest_z for look in looks]
        entries.append((ax.plot(at, smallest, "D-", color=GREY, markersize=4)[0], "smallest z"))
    if history.stop is not None:
        place = [looks.index(history.stop)]
        is_smallest = combined and history.decision == Decision.SAFETY
        height = history.stop.smallest_z if is_smallest else path[place]
        ring = ax.plot(at[place], height, "o", color="black", markersize=13, fillstyle="none")
        entries.append((ring[0], f"stop for {estimand.claim(history.decision)}"))
    entries += [] if on_z else _mark_margin(ax, estimand)
    legend(ax, entries + _mark_after_stop(ax, looks, at, path))
    return ax


def plot_effect(monitor: BaseEstimator, *, ax: Axes | None = None) -> Axes:
    """Draw the estimate at each look with its repeated confidence interval.

    Parameters
    ----------
    monitor : GroupSequentialMonitor
        A fitted monitor.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The plot.

    Examples
    --------
    >>> from sksurvseq import RMST, GroupSequentialMonitor
    >>> from sksurvseq.datasets import load_cgd
    >>> test = RMST(180, treatment="interferon")
    >>> monitor = GroupSequentialMonitor(test, ["1989-07-15", "1990-01-17"], time_unit="days")
    >>> plot_effect(monitor.fit(*load_cgd())).get_ylabel()
    'Event-free time gained by time 180 (days)'
    """
    state = _with_statistics(monitor)
    at = on_calendar(state.history.calendar, [look.at for look in state.history.analysed])
    return mark_effects(state, _frame(state, ax, on_z=False), at)


def mark_effects(state: MonitorState, ax: Axes, at: Array) -> Axes:
    """`at` has a place for each look that was analysed."""
    looks = state.history.analysed
    estimand = looks[0].estimand
    estimates = estimand.stated(np.array([look.estimate for look in looks]))
    limits = np.sort(estimand.stated(np.array([look.repeated_interval() for look in looks])))
    has_end = np.isfinite(limits) & ((limits > 0) | (not estimand.is_log_ratio))
    # An interval with one end, the score test's, need not hold its one-step estimate.
    reach = np.where(has_end.all(axis=1), np.abs(limits.T - estimates), 0)
    bars = ax.errorbar(at, estimates, reach, fmt="o", color=BLUE, capsize=4)
    entries: list[tuple[Any, str]] = [
        (bars, f"estimate, with its {state.repeated_level} repeated confidence interval")
    ]
    for side, arrow in enumerate("^v"):
        if (own := has_end[:, side] & ~has_end[:, 1 - side]).any():
            ends = ax.plot(at[own], limits[own, side], ls="", marker=arrow, color=BLUE)
            entries.append((ends[0], f"{('lower', 'upper')[side]} confidence limit, the only one"))
    endless = [ax.axvline(x, color=BLUE, linestyle=":") for x in at[~has_end.any(axis=1)]]
    entries += [(line, "unbounded confidence interval") for line in endless[:1]]
    legend(ax, entries + _mark_margin(ax, estimand) + _mark_after_stop(ax, looks, at, estimates))
    return ax


def why_no_effect_plot(history: TrialHistory) -> str | None:
    """Why the looks' estimates cannot share an axis."""
    if any(len(look.statistics) > 1 for look in history.analysed):
        return "A combination of tests has no single effect"
    if len({look.estimand.name for look in history.analysed}) > 1:
        return "The looks' tests measure different effects"
    return None


def _with_statistics(monitor: BaseEstimator) -> MonitorState:
    state = state_of(monitor)
    if not state.history.analysed:
        raise ValueError("There is nothing to plot: no look has been analysed yet. See summary().")
    return state


def _frame(state: MonitorState, ax: Axes | None, on_z: bool) -> Axes:
    """Axes that span the whole plan, so that a running trial shows how far it has come."""
    schedule, history = state.plan.schedule, state.history
    if not on_z and (reason := why_no_effect_plot(history)):
        raise ValueError(f"{reason}. Use plot_boundaries(monitor, scale='z').")
    ax, estimand = axes(ax), history.analysed[0].estimand
    last = history.looks[-1].at
    if not schedule.by_events and not history.is_complete:
        last = max(last, schedule.looks[-1])
    first = history.looks[0].at if last > history.looks[0].at else min(schedule.start, last)
    room = 0.1 * (last - first) if len(history.looks) == 1 else 0
    calendar_axis(ax, history.calendar, first, last + room)
    if on_z:
        ax.axhline(0, color=GREY, linewidth=0.6)
        better = "favours the treatment" if estimand.margin is None else "is better than the margin"
        label_axes(ax, None, f"z (positive {better})")
    else:
        effect_axis(ax, estimand, history.calendar.unit)
    return ax


def _mark_margin(ax: Axes, estimand: Estimand) -> list[tuple[Any, str]]:
    if estimand.margin is None:
        return []
    return [(ax.axhline(estimand.stated(-estimand.margin), color=GREY, linestyle="--"), "margin")]


def _mark_after_stop(ax: Axes, looks: list[Look], at: Any, values: Any) -> list[tuple[Any, str]]:
    late = np.array([look.is_after_stop for look in looks])
    if not late.any():
        return []
    hollow = ax.plot(at[late], values[late], "o", color="black", markerfacecolor="white", zorder=4)
    return [(hollow[0], "after the stop")]
