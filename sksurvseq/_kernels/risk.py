"""Risk sets, survival curves and martingale residuals on the grid of distinct times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .sample import TIE_TOLERANCE, Array, ratio


def tail_sum(values: Array) -> Array:
    """Sum from each position to the end of the last axis."""
    sums = np.empty(values.shape)
    np.cumsum(values[..., ::-1], axis=-1, out=sums[..., ::-1])
    return sums


def product_limit(hazard: Array) -> Array:
    """Kaplan-Meier product with a leading 1: `[1:]` is the curve, `[:-1]` its left limit."""
    curve = np.empty((*hazard.shape[:-1], hazard.shape[-1] + 1))
    curve[..., 0] = 1
    np.subtract(1, hazard, out=curve[..., 1:])
    return np.cumprod(curve, axis=-1, out=curve)


@dataclass(frozen=True)
class Grid:
    """The distinct times of each trial, padded by repeating the last, and each subject's place."""

    times: Array
    slot: Array  # an index into `times.ravel()`

    @classmethod
    def of(cls, time: Array, event: Array, scale: Array | None = None) -> "Grid":
        # The scale comes from events: a censoring coded as 1e15 must not tie everything else.
        if scale is None:
            scale = (time * event).max(axis=-1, keepdims=True)
        trial = np.arange(time.size // time.shape[-1]).reshape(*time.shape[:-1], 1)
        order = np.argsort(time, axis=-1)
        order += trial * time.shape[-1]
        ordered = time.take(order)
        steps_up = np.diff(ordered, axis=-1) > TIE_TOLERANCE * scale
        if steps_up.all():
            times, rank = ordered, np.arange(time.size)
        else:
            ranks = np.zeros(time.shape, dtype=np.intp)
            np.cumsum(steps_up, axis=-1, out=ranks[..., 1:])
            width = int(ranks[..., -1].max()) + 1
            rank = (ranks + trial * width).ravel()
            times = np.repeat(ordered[..., -1:], width, axis=-1)
            times.ravel()[rank] = ordered.ravel()
        slot = np.empty(time.size, dtype=np.intp)
        slot[order.ravel()] = rank
        return cls(times, slot.reshape(time.shape))

    @classmethod
    def shared(cls, *outcomes: tuple[Array, Array]) -> list["Grid"]:
        """One grid for several versions of the same subjects' (time, event)."""
        joint = cls.of(*(np.concatenate(part, axis=-1) for part in zip(*outcomes, strict=True)))
        return [cls(joint.times, slot) for slot in np.split(joint.slot, len(outcomes), axis=-1)]

    def total(self, values: Array | None = None) -> Array:
        """Add up the subjects' values, or count the subjects, at each time."""
        weights = None if values is None else np.broadcast_to(values, self.slot.shape).ravel()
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

    @cached_property
    def hazard(self) -> Array:
        return self.events / np.maximum(self.at_risk, 1)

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
        tied = self.events > 1
        if not tied.any():
            return None
        return np.where(tied, ratio(self.at_risk - self.events, self.at_risk - 1), 1.0)


class RiskTable:
    """Both arms' counts on one grid. A leading axis of length 2 is control, then treatment."""

    def __init__(self, grid: Grid, event: Array, treated: Array, copies: Array | None) -> None:
        size = grid.times.size
        self.grid = grid
        self._copies = copies
        # One index into (event, arm, time) serves both to count and to read residuals back.
        self._cell = np.multiply(2 * event.view(np.int8) + treated, size, dtype=np.intp)
        self._cell += grid.slot
        counts = np.zeros(4 * size)
        np.add.at(counts, self._cell.ravel(), 1.0 if copies is None else copies.ravel() * 1.0)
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

    def censoring_steps(self, events_first: bool = False) -> Array:
        """Each arm's Kaplan-Meier curve of censoring, H, with a leading 1."""
        exposed = self.arms.at_risk - self.arms.events if events_first else self.arms.at_risk
        return product_limit(self.censored / np.maximum(exposed, 1))

    def residuals(self, jump: Array, hazard: Array) -> Array:
        """For each subject, its event times jump(x), less the sum of jump * hazard up to x."""
        values = np.empty((2, 2, *self.grid.times.shape))
        np.multiply(jump, -hazard, out=values[0])
        np.cumsum(values[0], axis=-1, out=values[0])
        np.add(values[0], jump, out=values[1])
        found = values.take(self._cell)
        return found if self._copies is None else found * self._copies
