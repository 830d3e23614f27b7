"""Risk sets, survival curves and martingale residuals on the grid of distinct times."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import indexing
from .grid import Grid, running_sum, tail_count, time_scale
from .sample import TIE_TOLERANCE, Array, Sample


def product_limit(hazard: Array) -> Array:
    """Kaplan-Meier product with a leading 1: `[1:]` is the curve, `[:-1]` its left limit."""
    curve = np.empty((*hazard.shape[:-1], hazard.shape[-1] + 1))
    curve[..., 0] = 1
    np.subtract(1, hazard, out=curve[..., 1:])
    return np.cumprod(curve, axis=-1, out=curve)


def per_subject(values: Array, at_risk: Array) -> Array:
    """Divide by the number at risk, or by 1 where nobody is."""
    divisor = np.maximum(at_risk, 1.0)
    return np.divide(values, divisor, out=divisor)


@dataclass(frozen=True, eq=False)
class Curves:
    """Counts on a grid, and the estimates that follow from them."""

    times: Array
    at_risk: Array
    events: Array

    @cached_property
    def hazard(self) -> Array:
        return per_subject(self.events, self.at_risk)

    @cached_property
    def survival_steps(self) -> Array:
        return product_limit(self.hazard)

    @property
    def survival(self) -> Array:
        return self.survival_steps[..., 1:]

    @property
    def survival_before(self) -> Array:
        return self.survival_steps[..., :-1]

    @cached_property
    def tie_factor(self) -> Array | None:
        """The hypergeometric (Y - dN)/(Y - 1), or None where no events tie and it is 1."""
        if not self.events.max() > 1:
            return None
        tied = np.flatnonzero(self.events > 1)
        at_risk, factor = self.at_risk.take(tied), np.ones(self.events.shape)
        factor.put(tied, (at_risk - self.events.take(tied)) / (at_risk - 1))
        return factor


class ArmCounts:
    """Both arms' counts on one grid. A leading axis of length 2 is control, then treatment."""

    def __init__(self, grid: Grid, censored: Array, events: Array) -> None:
        self.grid, self.censored = grid, censored
        self.arms = Curves(grid.times, tail_count(censored + events), events)
        self.sizes = self.arms.at_risk[..., :1]

    @cached_property
    def pooled(self) -> Curves:
        at_risk, events = np.add(*self.arms.at_risk), np.add(*self.arms.events)
        return Curves(self.grid.times, at_risk, events)

    @cached_property
    def last_times(self) -> Array:
        """Each arm's last time with someone at risk."""
        at_risk = self.arms.at_risk
        empty = np.argmin(at_risk > 0, axis=-1)
        last = np.where(at_risk[..., -1] > 0, at_risk.shape[-1], np.maximum(empty, 1)) - 1
        times = np.broadcast_to(self.grid.times, at_risk.shape)
        return np.take_along_axis(times, last[..., None], axis=-1)[..., 0]

    def censoring_steps(self, events_first: bool = False) -> Array:
        """Each arm's Kaplan-Meier curve of censoring, H, with a leading 1."""
        at_risk = self.arms.at_risk
        if events_first:
            at_risk = at_risk - self.arms.events
        return product_limit(per_subject(self.censored, at_risk))

    @property
    def known_until(self) -> Array:
        """Beyond its last time a curve is known only if it has reached 0."""
        return np.where(self.arms.survival[..., -1] > 0, self.last_times, np.inf).min(axis=0)


class RiskTable(ArmCounts):
    """The counts of one kind of event, and each subject's residuals."""

    def __init__(self, grid: Grid, event: Array, treated: Array, copies: Array | None) -> None:
        """A subject counts `copies` times: 0 if it is absent."""
        self._event = grid.in_order(event)
        self._copies = None if copies is None else grid.in_order(copies)
        in_treatment = grid.in_order(treated)
        permutations = grid.outer_axes(in_treatment)
        shape = (2, *permutations, *grid.times.shape)
        # One index into (arm, time) serves both to count and to read residuals back.
        self._cell: Array = in_treatment * math.prod(shape[1:])
        self._cell += indexing.offset_by_row(grid.slot, permutations, grid.times.size)
        by_outcome = self._cell + self._event * math.prod(shape)
        counts = np.zeros((2, *shape))
        weights = 1.0 if copies is None else np.full(by_outcome.shape, self._copies, float).ravel()
        np.add.at(counts.ravel(), by_outcome.ravel(), weights)
        super().__init__(grid, *counts)

    @classmethod
    def of(cls, sample: Sample) -> "RiskTable":
        grid = sample.sorted_once("times", lambda: Grid.of(sample.time, sample.event))
        return sample.tabled_once(
            "arms", lambda: cls(grid, sample.event, sample.treated, sample.present)
        )

    @classmethod
    def of_events(cls, sample: Sample, until: float) -> "RiskTable":
        """For each arm's survival curve up to a time. It does not say when the censorings came."""
        time = sample.time
        event = sample.event & (time <= until * (1 + TIE_TOLERANCE))
        grid = sample.sorted_once(
            ("events", until), lambda: Grid.of_events(time, event, time_scale(time, sample.event))
        )
        table = cls(grid, event, sample.treated, sample.present)
        table.last_times = np.stack(
            [(time * arm).max(axis=-1) for arm in (~sample.treated, sample.treated)]
        )
        return table

    def residuals(self, jump: Array, hazard: Array) -> Array:
        """For each subject, its event times jump(x), less the sum of jump * hazard up to x."""
        found = indexing.take(jump.ravel(), self._cell)
        found *= self._event
        found -= indexing.take(running_sum(jump * hazard).ravel(), self._cell)
        if self._copies is not None:
            found *= self._copies
        return self.grid.by_subject(found)
