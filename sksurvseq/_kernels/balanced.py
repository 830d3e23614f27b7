"""Means over follow-up windows, with both arms given the same censoring before they are pooled.

Each distinct time v stands for two weighted subjects, an event and a censoring, whose weights
come from one arm's hazard and from a censoring curve that the arms share.
"""

from dataclasses import dataclass, replace

import numpy as np

from .grid import Grid, running_sum, tail_sum, time_scale
from .paired import common_censoring, contrast_effect
from .risk import Curves, RiskTable
from .sample import Array, Effect, Outputs, Sample, Shared, ratio
from .windows import WindowMeans, WindowRows, windows_reached


@dataclass(frozen=True, eq=False)
class _Pool:
    """The windows of one hazard's weighted subjects."""

    reaching: Array  # H(v-) S(v-)
    events: Array  # e(v)
    censorings: Array  # c(v)
    at_risk: Array  # from here on, on the grid of times within a window
    hazard: Array
    area_after: Array
    mean: Array


class BalancedWindows:
    def __init__(self, table: RiskTable, rows: WindowRows, grid: Grid, means: WindowMeans) -> None:
        self._rows, self._grid, self._means = rows, grid, means
        self._pools: dict[Curves, _Pool] = {}
        self._censoring = common_censoring(table, table.censoring_steps(events_first=True))

    def benefit(self, table: RiskTable) -> tuple[Array, dict[str, Array]]:
        means = self._pool(table.arms).mean
        return means[1] - means[0], {"arms": means}

    def sensitivity(self, curves: Curves, tie_factor: Array | None) -> Array:
        """Minus the derivative of the mean by the hazard at each time, the censoring held fixed."""
        pool, rows = self._pool(curves), self._rows
        jump = ratio(pool.area_after, pool.at_risk)
        # A subject's residuals, summed over its rows: r0 if it is censored, r1 if it has an event.
        exposure = running_sum(jump * pool.hazard)
        censored = self._over_rows(exposure)
        censored += rows.outlived * exposure[..., -1:]
        censored *= -1
        event = self._over_rows(jump)
        event += censored
        # A higher hazard at v takes its share from every subject after the event there.
        own = pool.events * event
        later = pool.censorings * censored
        later += own
        tail_sum(later)
        later -= own
        event *= pool.reaching
        event -= ratio(later, 1.0 - curves.hazard)
        event *= curves.hazard < 1
        return event

    def _pool(self, curves: Curves) -> _Pool:
        if curves not in self._pools:
            before, after = self._censoring[..., :-1], self._censoring[..., 1:]
            reaching = curves.survival_before * before
            events = reaching * curves.hazard
            censorings = curves.survival * (before - after)
            ending = events + censorings
            at_risk = tail_sum(self._in_windows(ending))
            at_risk += np.vecdot(ending, self._rows.outlived)[..., None]
            hazard = ratio(self._in_windows(events), at_risk)
            mean, area = self._means(hazard)
            self._pools[curves] = _Pool(reaching, events, censorings, at_risk, hazard, area, mean)
        return self._pools[curves]

    def _in_windows(self, weights: Array) -> Array:
        """Total the subjects' rows at each time within a window."""
        rows, grid = self._rows, self._grid
        return grid.total(grid.in_order(rows.flat(weights[..., None, :] * rows.is_open)))

    def _over_rows(self, values: Array) -> Array:
        """The reverse: for each subject, sum the values at the times where its rows end."""
        found = self._grid.at_each_subject(values)
        found *= self._rows.flat(self._rows.is_open)
        return self._rows.by_subject(found)


def balanced_effect(sample: Sample, tau: float, starts: Array, outputs: Outputs) -> Effect:
    if starts[0] > 0:
        sample = _reaching_first_window(sample, starts)

    def layout(times: Array) -> tuple[WindowRows, Grid, WindowMeans]:
        rows = WindowRows(times, None, tau, starts)
        grid = Grid.of(rows.times, rows.is_open, time_scale(sample.time, sample.event))
        return rows, grid, WindowMeans(grid, tau)

    def contrast(table: RiskTable) -> BalancedWindows:
        key = "balanced", tau, starts.tobytes()
        return BalancedWindows(table, *sample.sorted_once(key, lambda: layout(table.grid.times)))

    return contrast_effect(sample, contrast, pooled=True, ties="corrected", outputs=outputs)


def _reaching_first_window(sample: Sample, starts: Array) -> Sample:
    present = windows_reached(sample.time, starts[:1]) > 0
    shared = Shared(sample.sorted_once(("from", starts[0]), dict))
    time, event = np.where(present, sample.time, 0.0), sample.event & present
    return replace(sample, time=time, event=event, present=present, shared=shared)
