"""Risk sets, survival curves and martingale residuals on the grid of distinct times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .sample import TIE_TOLERANCE, Array


def tail_sum(values: Array) -> Array:
    """Sum from each position to the end of the last axis. It may overwrite `values`."""
    sums = values.astype(float, copy=False)
    np.cumsum(sums[..., ::-1], axis=-1, out=sums[..., ::-1])
    return sums


def product_limit(hazard: Array) -> Array:
    """Kaplan-Meier product with a leading 1: `[1:]` is the curve, `[:-1]` its left limit."""
    curve = np.empty((*hazard.shape[:-1], hazard.shape[-1] + 1))
    curve[..., 0] = 1
    np.subtract(1, hazard, out=curve[..., 1:])
    return np.cumprod(curve, axis=-1, out=curve)


def _sort(time: Array) -> tuple[Array, Array]:
    """Each trial's positions in `time.ravel()` in the order of their times, and those times."""
    # Floats that are not negative order as their bits do. With the position in the last bits, a
    # plain sort does the work of argsort, several times faster and without its cache misses.
    last_bits = (1 << (time.size - 1).bit_length()) - 1
    order = time.view(np.int64) & ~last_bits
    order |= np.arange(time.size).reshape(time.shape)
    order.sort(axis=-1)
    order &= last_bits
    ordered = time.take(order)
    if (ordered[..., 1:] < ordered[..., :-1]).any():
        # Some times differ only in those bits: sort the runs of such neighbours again.
        bits = ordered.view(np.int64).ravel()
        alike = np.pad((bits[1:] ^ bits[:-1]).view(np.uint64) <= last_bits, 1)
        runs = np.flatnonzero(alike[1:] | alike[:-1])
        mended = runs[np.lexsort((ordered.take(runs), runs // time.shape[-1]))]
        order.put(runs, order.take(mended))
        ordered.put(runs, ordered.take(mended))
    return order, ordered


@dataclass(frozen=True)
class Grid:
    """The distinct times of each trial, padded by repeating the last, and the subjects on them.

    Work on subjects is done in the order of their times, so that memory is read in sequence.
    """

    times: Array
    order: Array  # the subjects in that order, as indices into their flattened arrays
    slot: Array  # beside it, each one's index into `times.ravel()`

    @classmethod
    def of(cls, time: Array, event: Array, scale: Array | None = None) -> "Grid":
        # The scale comes from events: a censoring coded as 1e15 must not tie everything else.
        if scale is None:
            scale = (time * event).max(axis=-1, keepdims=True)
        order, ordered = _sort(time)
        steps_up = np.diff(ordered, axis=-1) > TIE_TOLERANCE * scale
        if steps_up.all():
            return cls(ordered, order, np.arange(time.size).reshape(time.shape))
        slot = np.zeros(time.shape, dtype=np.intp)
        np.cumsum(steps_up, axis=-1, out=slot[..., 1:])
        times = np.repeat(ordered[..., -1:], int(slot[..., -1].max()) + 1, axis=-1)
        slot += np.arange(0, times.size, times.shape[-1]).reshape(*time.shape[:-1], 1)
        times.ravel()[slot.ravel()] = ordered.ravel()
        return cls(times, order, slot)

    @classmethod
    def shared(cls, *outcomes: tuple[Array, Array]) -> list["Grid"]:
        """One grid for several versions of the same subjects' (time, event)."""
        joint = cls.of(*(np.concatenate(part, axis=-1) for part in zip(*outcomes, strict=True)))
        shape = outcomes[0][0].shape
        trial, version, subject = np.unravel_index(
            joint.order, (joint.order.size // joint.order.shape[-1], len(outcomes), shape[-1])
        )
        order, parts = trial * shape[-1] + subject, (version == v for v in range(len(outcomes)))
        return [
            cls(joint.times, order[part].reshape(shape), joint.slot[part].reshape(shape))
            for part in parts
        ]

    def in_order(self, values: Array) -> Array:
        return np.broadcast_to(values, self.order.shape).ravel().take(self.order)

    def by_subject(self, ordered: Array) -> Array:
        """The reverse of `in_order`."""
        values = np.empty(self.order.size)
        values[self.order.ravel()] = ordered.ravel()
        return values.reshape(self.order.shape)

    def total(self, ordered: Array | None = None) -> Array:
        """Add up the subjects' values, given in order, or count the subjects, at each time."""
        weights = None if ordered is None else ordered.ravel()
        return np.bincount(self.slot.ravel(), weights, self.times.size).reshape(self.times.shape)

    def step_edges(self, horizon: Array | float) -> tuple[Array, Array]:
        """Where the step that begins at each time starts and ends, cut at the horizon."""
        edges = np.empty((*self.times.shape[:-1], self.times.shape[-1] + 1))
        limit = np.asarray(horizon)[..., None]
        np.minimum(self.times, limit, out=edges[..., :-1])
        edges[..., -1:] = limit
        return edges[..., :-1], edges[..., 1:]


@dataclass(frozen=True)
class Curves:
    """Counts on a grid, and the estimates that follow from them."""

    times: Array
    at_risk: Array
    events: Array

    def per_subject(self, values: Array) -> Array:
        """Divide by the number at risk, or by 1 where nobody is."""
        divisor = np.maximum(self.at_risk, 1.0)
        return np.divide(values, divisor, out=divisor)

    @cached_property
    def hazard(self) -> Array:
        return self.per_subject(self.events)

    @cached_property
    def survival_steps(self) -> Array:
        return product_limit(self.hazard)

    @property
    def survival(self) -> Array:
        return self.survival_steps[..., 1:]

    @property
    def survival_before(self) -> Array:
        return self.survival_steps[..., :-1]

    def tie_factor(self) -> Array | None:
        """The hypergeometric (Y - dN)/(Y - 1), or None where no events tie and it is 1."""
        tied = np.flatnonzero(self.events > 1)
        if not tied.size:
            return None
        at_risk, factor = self.at_risk.take(tied), np.ones(self.events.shape)
        factor.put(tied, (at_risk - self.events.take(tied)) / (at_risk - 1))
        return factor


class RiskTable:
    """Both arms' counts on one grid. A leading axis of length 2 is control, then treatment."""

    def __init__(self, grid: Grid, event: Array, treated: Array, copies: Array | None) -> None:
        size = grid.times.size
        self.grid, self._event = grid, grid.in_order(event)
        self._copies = None if copies is None else grid.in_order(copies) * 1.0
        # One index into (arm, time) serves both to count and to read residuals back.
        self._cell = np.multiply(grid.in_order(treated), size, dtype=np.intp)
        self._cell += grid.slot
        counts = np.zeros(4 * size)
        by_outcome = (self._cell + 2 * size * self._event).ravel()
        np.add.at(counts, by_outcome, 1.0 if self._copies is None else self._copies.ravel())
        self.censored, events = counts.reshape(2, 2, *grid.times.shape)
        self.arms = Curves(grid.times, tail_sum(self.censored + events), events)
        self.sizes = self.arms.at_risk[..., :1]

    @cached_property
    def pooled(self) -> Curves:
        return Curves(self.grid.times, np.add(*self.arms.at_risk), np.add(*self.arms.events))

    @cached_property
    def last_times(self) -> Array:
        """Each arm's last time with someone at risk."""
        last = np.maximum(np.count_nonzero(self.arms.at_risk, axis=-1) - 1, 0)
        return np.take_along_axis(self.grid.times[None], last[..., None], axis=-1)[..., 0]

    def censoring_steps(self) -> Array:
        """Each arm's Kaplan-Meier curve of censoring, H, with a leading 1."""
        return product_limit(self.arms.per_subject(self.censored))

    def residuals(self, jump: Array, hazard: Array) -> Array:
        """For each subject, its event times jump(x), less the sum of jump * hazard up to x."""
        found = jump.take(self._cell)
        found *= self._event
        expected = jump * hazard
        found -= np.cumsum(expected, axis=-1, out=expected).take(self._cell)
        if self._copies is not None:
            found *= self._copies
        return self.grid.by_subject(found)
