"""Restricted means over overlapping follow-up windows (Xia, Murray and Tayob 2019)."""

from dataclasses import dataclass

import numpy as np

from . import scratch
from .grid import Grid, running_sum, tail_sum, time_scale
from .risk import RiskTable
from .sample import TIE_TOLERANCE, Array, Effect, Sample, ratio


def windows_reached(time: Array, starts: Array) -> Array:
    """How many windows each subject has a row in."""
    return np.searchsorted(starts, scratch.multiply(time, 1 + TIE_TOLERANCE), side="right")


def is_between_windows(time: Array, tau: float, starts: Array) -> Array:
    """Whether each time is after the end of one window and before the start of the next."""
    reached = windows_reached(time, starts)
    is_past = time - starts[reached - 1] > tau + TIE_TOLERANCE * time
    return is_past & (reached > 0) & (reached < len(starts))


def residual_times(time: Array, start: Array) -> Array:
    residual = scratch.subtract(time, start)
    residual *= residual > scratch.multiply(time, TIE_TOLERANCE)
    return np.abs(residual, out=residual)  # no negative zero


class WindowRows:
    """The subjects' rows in the windows, shaped (..., rows of a subject, subjects).

    The windows that a subject outlives are all alike, so they share its last row, with a count.
    That leaves tau/step + 1 rows a subject, however long the follow-up.
    """

    def __init__(
        self, time: Array, present: Array | None, tau: float, starts: Array, scale: Array
    ) -> None:
        reached = windows_reached(time, starts)
        outlived = windows_reached(time, starts + tau)
        if present is not None:
            reached *= present
            outlived *= present
        depth = int(scratch.subtract(reached, outlived).max()) + 1
        window = scratch.add(outlived[..., None, :], np.arange(depth)[:, None])
        self.is_open = window < reached[..., None, :]
        self.copies = scratch.full(window.shape, self.is_open)
        self.copies[..., -1, :] = outlived
        residual = residual_times(time[..., None, :], scratch.take(starts, window))
        residual *= self.is_open
        residual[..., -1, :] = tau
        self.reaches = reached > 0
        self.grid = Grid.of(self.flat(residual), self.is_open, scale)
        begin, end = self.grid.step_edges(tau)
        self._head, self._widths = begin[..., 0], scratch.subtract(end, begin)

    @staticmethod
    def flat(rows: Array) -> Array:
        return rows.reshape(*rows.shape[:-2], -1)

    def by_subject(self, flat: Array) -> Array:
        """Add up each subject's rows."""
        rows = flat.reshape(*flat.shape[:-1], *self.is_open.shape[-2:])
        return rows.sum(axis=-2, out=scratch.empty((*rows.shape[:-2], rows.shape[-1])))

    def means(self, hazard: Array) -> tuple[Array, Array]:
        """The area under exp(-cumulative hazard) over the window, and A(u), that after each u."""
        areas = running_sum(scratch.multiply(hazard, -1.0))
        np.exp(areas, out=areas)
        areas *= self._widths
        area_after = tail_sum(areas)
        return self._head + area_after[..., 0], area_after


@dataclass(frozen=True, eq=False)
class _Pooled:
    """Each arm's windows, pooled."""

    rows: WindowRows
    table: RiskTable
    means: Array
    area_after: Array
    members: Array  # by arm, the subjects who reach a window

    @classmethod
    def of(cls, sample: Sample, tau: float, starts: Array) -> "_Pooled":
        time, event = sample.time, sample.event
        rows = sample.sorted_once(
            ("windows", tau, starts.tobytes()),
            lambda: WindowRows(time, sample.present, tau, starts, time_scale(time, event)),
        )
        ends_in_event = rows.flat(rows.is_open & event[..., None, :])
        treated = np.tile(sample.treated, rows.is_open.shape[-2])
        table = RiskTable(rows.grid, ends_in_event, treated, rows.flat(rows.copies))
        members = scratch.multiply(sample.arm_members(), rows.reaches)
        return cls(rows, table, *rows.means(table.arms.hazard), members)

    @property
    def sizes(self) -> Array:
        return self.members.sum(axis=-1, keepdims=True)

    def residuals(self, at_risk: Array) -> Array:
        """Each subject's residuals, summed over its rows."""
        jump = ratio(self.area_after, at_risk)
        return self.rows.by_subject(self.table.residuals(jump, self.table.arms.hazard))

    def for_members(self, by_arm: Array) -> Array:
        """Give each subject the value of its arm."""
        return scratch.add(*scratch.multiply(self.members, by_arm))

    @property
    def inflation(self) -> Array:
        """Each arm's n/(n - 1)."""
        return ratio(self.sizes, self.sizes - 1)


def window_effect(sample: Sample, tau: float, starts: Array) -> Effect:
    pooled = _Pooled.of(sample, tau, starts)
    # An arm's residuals add up to 0, so they are centred already.
    influence = sample.favouring_treatment(pooled.residuals(pooled.table.arms.at_risk))
    influence *= pooled.for_members(np.sqrt(pooled.inflation))
    independent = np.vecdot(influence, influence)
    # Subjects who all share one outcome leave residuals that are rounding alone.
    varies = (independent > (TIE_TOLERANCE * tau) ** 2) & (pooled.sizes[..., 0].min(axis=0) > 1)
    variance = sample.with_units(independent, influence) * varies
    estimate = pooled.means[1] - pooled.means[0]
    return Effect(estimate, variance, estimate, variance, influence, {"arms": pooled.means})


def xia_correlation(
    earlier: tuple[Sample, float, Array], later: tuple[Sample, float, Array]
) -> float:
    """The correlation of two looks of one trial, as in Section 4 of Xia et al."""
    (first, _, starts), second = earlier, later[0]
    then, now = _Pooled.of(*earlier), _Pooled.of(*later)
    old_grid, new_grid = Grid.of_two_looks((first.time, first.event), (second.time, second.event))
    uncensored = RiskTable(old_grid, first.event, first.treated, first.present)
    surviving = RiskTable(new_grid, second.event, second.treated, second.present)
    # The earlier risk sets, from the later survival curve and the earlier censoring curve.
    expected = uncensored.sizes * surviving.arms.survival_steps * uncensored.censoring_steps()
    slack = TIE_TOLERANCE * np.max(second.time * second.event)
    at_risk = np.zeros(then.area_after.shape)
    for start in starts[starts <= first.time.max() + slack]:
        times = then.table.grid.times + (start - slack)
        at_risk += expected[:, np.searchsorted(old_grid.times, times)]
    old, new = then.residuals(at_risk), now.residuals(now.table.arms.at_risk)
    old -= then.for_members(ratio(np.vecdot(then.members, old)[:, None], then.sizes))
    inflated = old * then.for_members(then.inflation)
    variances = (inflated @ old) * ((new * now.for_members(now.inflation)) @ new)
    return float(inflated @ new / np.sqrt(variances))
