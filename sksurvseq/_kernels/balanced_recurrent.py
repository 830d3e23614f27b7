"""Windows over recurrent events, weighted so that both arms have the same censoring.

At time u in the window from t, an arm's events and risk set have the weight H/H_g just before
t + u. The windows are taken one at a time, so that no table of starts by times is held.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from . import indexing
from .event_table import EventTable, EventTimes
from .grid import Grid, running_sum, tail_sum, time_scale
from .paired import common_censoring
from .sample import TIE_TOLERANCE, Array, Effect, Sample, ratio
from .windows import WindowMeans, WindowSubjects, next_events, residual_times, windows_reached


@dataclass(frozen=True, eq=False)
class _Layout:
    """All that does not depend on the arms. The rows are shaped (windows, ..., subjects)."""

    ends: EventTimes  # of follow-up, for those who reach the first window
    grid: Grid  # the times within a window at which an event comes
    last: Array  # of a row: the last of those times at which it is at risk, counted from 1
    is_event: Array
    is_open: Array
    since_entry: Array  # of each window and time: its place in `ends`

    @classmethod
    def of(cls, sample: Sample, followed: Sample, tau: float, starts: Array) -> "_Layout":
        ends = EventTimes.of(followed)
        ended_at, is_event = map(
            np.stack, zip(*(next_events(sample, t) for t in starts), strict=True)
        )
        opening = starts.reshape(-1, *[1] * sample.time.ndim)
        window = np.arange(len(starts)).reshape(opening.shape)
        is_open = (window < windows_reached(sample.time, starts)) & np.asarray(followed.present)
        residual = residual_times(ended_at, opening)
        is_event &= is_open & (residual < tau)
        slack = TIE_TOLERANCE * time_scale(ended_at, is_event).max(axis=0)
        grid = _grid_of_events(residual, is_event, slack)
        last = _places(grid.times, residual + slack, "right")
        since_entry = _places(ends.grid.times, grid.times + opening - slack, "left")
        since_entry = np.minimum(since_entry, ends.grid.times.shape[-1] - 1)
        since_entry += _firsts(ends.grid.times.shape)
        return cls(ends, grid, last, is_event, is_open, since_entry)


def _grid_of_events(residual: Array, is_event: Array, slack: Array) -> Grid:
    """With a time 0, so that it is never empty."""
    times = np.moveaxis(residual * is_event, 0, -2).reshape(*residual.shape[1:-1], -1)
    times = np.sort(np.pad(times, [(0, 0)] * (times.ndim - 1) + [(1, 0)]), axis=-1)
    times = np.ascontiguousarray(times[..., -1 - np.count_nonzero(times, axis=-1).max() :])
    return Grid.of(times, times, slack / TIE_TOLERANCE)


def _firsts(shape: tuple[int, ...]) -> Array:
    """Where each row of the last axis begins, in the flattened array."""
    return np.arange(0, math.prod(shape), shape[-1]).reshape(*shape[:-1], 1)


def _places(times: Array, sought: Array, side: str) -> Array:
    """`searchsorted` in each trial. `sought` has a first axis of its own."""
    found = np.empty(sought.shape, np.intp)
    for trial in np.ndindex(times.shape[:-1]):
        own = (slice(None), *trial)
        found[own] = times[trial].searchsorted(sought[own], side)  # type: ignore[call-overload]
    return found


@dataclass(frozen=True, eq=False)
class _Window:
    """One start. Counts and weights are by arm and time."""

    at_risk: Array
    events: Array
    weight: Array
    cell: Array  # of each subject's row, in counts that have a further, first time
    is_event: Array
    is_open: Array
    since_entry: Array


def _windows(layout: _Layout, sample: Sample, weights: Array) -> Iterator[_Window]:
    permutations = layout.grid.outer_axes(sample.treated)
    *batch, length = layout.grid.times.shape
    shape = (2, *permutations, *batch, length + 1)
    first = sample.treated * np.intp(math.prod(shape[1:])) + _firsts(shape[1:])
    weights = weights.reshape(2, *permutations, -1)
    rows = layout.last, layout.is_event, layout.is_open, layout.since_entry
    for last, is_event, is_open, since_entry in zip(*rows, strict=True):
        cell = first + last
        leaving, events = (
            np.bincount(cell.ravel(), np.full(cell.shape, own, float).ravel(), math.prod(shape))
            for own in (is_open, is_event)
        )
        at_risk, events = tail_sum(leaving.reshape(shape)[..., 1:]), events.reshape(shape)[..., 1:]
        weight = weights.take(since_entry, axis=-1)
        yield _Window(at_risk, events, weight, cell, is_event, is_open, since_entry)


def balanced_recurrent_effect(sample: Sample, tau: float, starts: Array) -> Effect:
    present = windows_reached(sample.time, starts[:1]) > 0
    present = present if sample.present is None else present & sample.present
    followed = Sample(sample.time * present, sample.ended & present, sample.treated, present)
    key = ("balanced spells", tau, starts.tobytes())
    layout = sample.sorted_once(key, lambda: _Layout.of(sample, followed, tau, starts))
    table = EventTable(layout.ends, followed)
    censoring = table.censoring_steps(events_first=True)[..., :-1]
    weights = ratio(common_censoring(table, censoring), censoring)

    at_risk = events = np.zeros(())
    for window in _windows(layout, sample, weights):
        at_risk = at_risk + window.weight * window.at_risk
        events = events + window.weight * window.events
    hazard = ratio(events, at_risk)
    means, area_after = WindowMeans(layout.grid, tau)(hazard)
    sensitivity = ratio(area_after, at_risk)

    residuals, through_censoring = np.zeros(sample.shape), np.zeros(weights.shape)
    jump = np.zeros((*hazard.shape[:-1], hazard.shape[-1] + 1))
    for window in _windows(layout, sample, weights):
        jump[..., 1:] = own = window.weight * sensitivity
        residuals += jump.take(window.cell) * window.is_event
        jump[..., 1:] *= hazard
        residuals -= running_sum(jump).take(window.cell) * window.is_open
        terms = own * (window.events - window.at_risk * hazard)
        totals = indexing.add_up(terms, window.since_entry, table.grid.times.size)
        through_censoring += totals.reshape(weights.shape)
    # The weights divide by H_g = Y / (n S), which each subject moves too.
    residuals += table.influence(
        on_log_at_risk=-through_censoring, on_log_survival=through_censoring
    )
    return WindowSubjects(sample, starts).effect(means, residuals, tau)
