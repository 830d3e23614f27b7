"""Restricted means over overlapping follow-up windows (Xia, Murray and Tayob 2019)."""

from dataclasses import dataclass

import numpy as np

from .risk import Grid, RiskTable, tail_sum
from .sample import TIE_TOLERANCE, Array, Effect, Sample, beyond_rounding, ratio


def windows_reached(time: Array, starts: Array) -> Array:
    """How many windows each subject has a row in."""
    return np.searchsorted(starts, time * (1 + TIE_TOLERANCE), side="right")


def residual_times(time: Array, start: Array) -> Array:
    residual = time - start
    return np.where(residual > TIE_TOLERANCE * time, residual, 0.0)


@dataclass(frozen=True)
class _Pooled:
    """Each arm's windows, pooled."""

    table: RiskTable
    means: Array
    area_after: Array  # A(u)
    members: Array  # by arm, the subjects who reach a window

    @property
    def sizes(self) -> Array:
        return self.members.sum(axis=-1, keepdims=True)

    def residuals(self, at_risk: Array) -> Array:
        """Each subject's residuals, summed over its rows."""
        rows = self.table.residuals(ratio(self.area_after, at_risk), self.table.arms.hazard)
        return rows.reshape(*rows.shape[:-1], -1, self.members.shape[-1]).sum(axis=-2)

    def centred(self, values: Array) -> Array:
        totals = np.vecdot(self.members, values)[..., None]
        return values - (self.members * ratio(totals, self.sizes)).sum(axis=0)

    @property
    def inflation(self) -> Array:
        """n/(n - 1) of each subject's arm."""
        return (self.members * ratio(self.sizes, self.sizes - 1)).sum(axis=0)


def _pool(sample: Sample, tau: float, starts: Array) -> _Pooled:
    # The windows that a subject outlives are all alike, so they share one row with a count.
    # That leaves tau/step + 1 rows a subject, however long the follow-up.
    time, batch = sample.time, sample.time.shape[:-1]
    reached = windows_reached(time, starts)
    if sample.present is not None:
        reached *= sample.present
    outlived = windows_reached(time, starts + tau)
    index = outlived[..., None, :] + np.arange((reached - outlived).max())[:, None]
    is_open = index < reached[..., None, :]
    residual = residual_times(time[..., None, :], starts.take(index, mode="clip")) * is_open

    def rows(open_rows: Array, outlived_row: Array | float) -> Array:
        last = np.broadcast_to(outlived_row, time.shape)[..., None, :]
        return np.concatenate([open_rows, last], axis=-2).reshape(*batch, -1)

    event = rows(is_open & sample.event[..., None, :], False)
    scale = (time * sample.event).max(axis=-1, keepdims=True)
    grid = Grid.of(rows(residual, tau), event, scale)
    treated = np.tile(sample.treated, index.shape[-2] + 1)
    table = RiskTable(grid, event, treated, rows(is_open, outlived))
    begin, end = grid.step_edges(tau)
    areas = np.cumsum(table.arms.hazard, axis=-1)
    np.exp(np.negative(areas, out=areas), out=areas)  # in place: these are the largest arrays
    areas *= end - begin
    area_after = tail_sum(areas)
    means = begin[..., 0] + area_after[..., 0]
    return _Pooled(table, means, area_after, sample.arm_masks() & (reached > 0))


def window_effect(sample: Sample, tau: float, starts: Array) -> Effect:
    pooled = _pool(sample, tau, starts)
    residuals = pooled.residuals(pooled.table.arms.at_risk)
    scaled = residuals * np.sqrt(pooled.inflation)
    unpaired = np.vecdot(scaled, scaled)
    variance = beyond_rounding(unpaired - 2 * sample.pair_products(scaled, scaled), unpaired)
    # Subjects who all share one outcome leave residuals that are rounding alone.
    variance *= (unpaired > (TIE_TOLERANCE * tau) ** 2) & (pooled.sizes[..., 0].min(axis=0) > 1)
    return Effect(
        estimate=pooled.means[1] - pooled.means[0],
        null_variance=variance,
        variance=variance,
        # An arm's residuals add up to 0, so they are centred already.
        influence=scaled * (1.0 - 2 * sample.treated),
        figures={"arms": pooled.means},
    )


def xia_correlation(
    earlier: tuple[Sample, float, Array], later: tuple[Sample, float, Array]
) -> float:
    """The correlation of two looks of one trial, as in Section 4 of Xia et al."""
    (first, _, starts), second = earlier, later[0]
    then, now = _pool(*earlier), _pool(*later)
    old_grid, new_grid = Grid.shared((first.time, first.event), (second.time, second.event))
    uncensored = RiskTable(old_grid, first.event, first.treated, first.present)
    surviving = RiskTable(new_grid, second.event, second.treated, second.present)
    # The earlier risk sets, from the later survival curve and the earlier censoring curve.
    expected = uncensored.sizes * surviving.arms.survival_steps * uncensored.censoring_steps()
    slack = TIE_TOLERANCE * np.max(second.time * second.event)
    at_risk = np.zeros(then.area_after.shape)
    for start in starts[starts <= first.time.max() + slack]:
        times = then.table.grid.times + (start - slack)
        at_risk += expected[:, np.searchsorted(old_grid.times, times)]
    old = then.centred(then.residuals(at_risk))
    new = now.residuals(now.table.arms.at_risk)
    variances = (old * then.inflation) @ old * ((new * now.inflation) @ new)
    return float((old * then.inflation) @ new / np.sqrt(variances))
