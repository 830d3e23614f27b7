"""The distinct times of each trial, and moving values between them and the subjects."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import indexing
from .sample import TIE_TOLERANCE, Array

_FIRST_POSITIONS = np.broadcast_to(np.arange(2**16), 2**16)  # read-only, as every grid shares them


def running_sum(values: Array) -> Array:
    """Sum from the start of the last axis to each position, in place."""
    return np.add.accumulate(values, axis=-1, out=values)


def tail_sum(values: Array) -> Array:
    """Sum from each position to the end of the last axis, in place."""
    running_sum(values[..., ::-1])
    return values


def tail_count(counts: Array) -> Array:
    """As `tail_sum` of whole numbers, which NumPy accumulates six times as fast as floats."""
    backwards = np.add.accumulate(counts[..., ::-1], axis=-1, dtype=np.int64)
    return backwards[..., ::-1].astype(float, order="C")


def _positions(shape: tuple[int, ...]) -> Array:
    """Each element's index in the flattened array."""
    size = math.prod(shape)
    return (_FIRST_POSITIONS[:size] if size <= len(_FIRST_POSITIONS) else np.arange(size)).reshape(
        shape
    )


def _sorted(time: Array, scale: Array) -> tuple[Array, Array, Array]:
    """Each trial's positions in `time.ravel()` in order, their times, and where those step up."""
    # Floats that are not negative order as their bits do. With the position in the last bits, a
    # plain sort does the work of argsort, several times faster and without its cache misses.
    last_bits = (1 << (time.size - 1).bit_length()) - 1
    order = np.bitwise_and(time.view(np.int64), ~last_bits, order="C")
    order |= _positions(time.shape)
    order.sort(axis=-1)
    order &= last_bits
    ordered = indexing.take(time.ravel(), order)
    gaps = ordered[..., 1:] - ordered[..., :-1]
    if gaps.min(initial=0) < 0:
        _sort_near_ties(order, ordered, last_bits)
        gaps = ordered[..., 1:] - ordered[..., :-1]
    return order, ordered, gaps > TIE_TOLERANCE * scale


def _sort_near_ties(order: Array, ordered: Array, last_bits: int) -> None:
    """Sort again, in place, the runs of times that differ only in their last bits."""
    times = ordered.ravel()
    find = _runs_by_search if ordered.ndim == 1 else _runs_by_counting
    places, run = find(ordered, last_bits)
    mended = places[np.lexsort((times[places], run))]
    order.put(places, order.take(mended))
    ordered.put(places, ordered.take(mended))


def _runs_by_search(ordered: Array, last_bits: int) -> tuple[Array, Array]:
    """The places in unsorted runs, and the run of each. A large trial has a few by chance."""
    bits = ordered.view(np.int64)
    runs = np.unique(bits[1:][ordered[1:] < ordered[:-1]] & ~last_bits)
    firsts, ends = np.searchsorted(bits, runs), np.searchsorted(bits, runs + last_bits + 1)
    run = np.repeat(np.arange(len(runs)), ends - firsts)
    return np.arange(len(run)) + (ends - np.cumsum(ends - firsts))[run], run


def _runs_by_counting(ordered: Array, last_bits: int) -> tuple[Array, Array]:
    """The same for a batch, flattened."""
    times = ordered.ravel()
    first_bits = times.view(np.int64) & ~last_bits
    begins_run = np.append(True, first_bits[1:] != first_bits[:-1])
    begins_run[:: ordered.shape[-1]] = True
    run = running_sum(begins_run.astype(np.intp))
    is_unsorted = np.zeros(run[-1] + 1, dtype=bool)
    is_unsorted[run[1:][(times[1:] < times[:-1]) & ~begins_run[1:]]] = True
    places = np.flatnonzero(indexing.take(is_unsorted, run))
    return places, run[places]


def _firsts_of_ties(marks: Array, steps_up: Array) -> Array:
    """Move each mark to the first of the subjects, in order, who share its time."""
    is_first = np.ones(marks.shape, dtype=bool)
    is_first[..., 1:] = steps_up
    firsts, late = np.flatnonzero(is_first), np.flatnonzero(marks & ~is_first)
    moved = marks & is_first
    moved.put(firsts[np.searchsorted(firsts, late) - 1], True)
    return moved


@dataclass(frozen=True, eq=False)
class Grid:
    """The distinct times of each trial, padded by repeating the last, and the subjects on them.

    Work on subjects is done in the order of their times, so that memory is read in sequence.
    Values may have axes before the grid's own, such as permutations or covariates.
    """

    times: Array
    order: Array  # the subjects in that order, as indices into their flattened arrays
    slot: Array  # beside it, each one's index into `times.ravel()`
    is_untied: bool = False  # each subject has a time of its own

    @classmethod
    def of(cls, time: Array, event: Array, scale: Array | None = None) -> "Grid":
        return cls._of_sorted(*_sorted(time, time_scale(time, event) if scale is None else scale))

    @classmethod
    def for_risk_sets(cls, time: Array, event: Array) -> "Grid":
        """For sums at the events alone, which need not merge censored times with one another."""
        order, ordered, steps_up = _sorted(time, time_scale(time, event))
        if not steps_up.all():
            is_event = indexing.take(event.ravel(), order)
            if (steps_up | ~(is_event[..., 1:] | is_event[..., :-1])).all():
                steps_up[...] = True
        return cls._of_sorted(order, ordered, steps_up)

    @classmethod
    def of_events(cls, time: Array, event: Array, scale: Array) -> "Grid":
        """Of time 0 and the events' times alone. Other subjects join the last before their own."""
        order, ordered, steps_up = _sorted(time, scale)
        begins = indexing.take(event.ravel(), order)
        if (begins[..., 1:] & ~steps_up).any():
            begins = _firsts_of_ties(begins, steps_up)
        slot = running_sum(begins.astype(np.intp))
        length = int(slot[..., -1].max()) + 1
        times = np.full((*time.shape[:-1], length), ordered[..., -1:])
        times[..., 0] = 0
        slot += np.arange(0, times.size, length).reshape(*time.shape[:-1], 1)
        firsts = np.flatnonzero(begins)
        times.put(slot.take(firsts), ordered.take(firsts))
        return cls(times, order, slot)

    @classmethod
    def _of_sorted(cls, order: Array, ordered: Array, steps_up: Array) -> "Grid":
        if steps_up.all():
            return cls(ordered, order, _positions(order.shape), is_untied=True)
        slot = np.empty(order.shape, np.intp)
        slot[..., 0], slot[..., 1:] = 0, steps_up
        running_sum(slot)
        length = int(slot[..., -1].max()) + 1
        times = np.full((*order.shape[:-1], length), ordered[..., -1:], float)
        slot += np.arange(0, times.size, length).reshape(*order.shape[:-1], 1)
        times.ravel()[slot.ravel()] = ordered.ravel()
        return cls(times, order, slot)

    @classmethod
    def of_two_looks(cls, earlier: tuple[Array, Array], later: tuple[Array, Array]) -> list["Grid"]:
        """The same times for two versions of one trial's (time, event)."""
        time, event = (np.concatenate(part, axis=-1) for part in zip(earlier, later, strict=True))
        joint, shape = cls.of(time, event), earlier[0].shape
        row, column = np.divmod(joint.order, 2 * shape[-1])
        version, subject = np.divmod(column, shape[-1])
        order = row * shape[-1] + subject
        return [
            cls(joint.times, order[own].reshape(shape), joint.slot[own].reshape(shape))
            for own in (version == 0, version == 1)
        ]

    def outer_axes(self, values: Array) -> tuple[int, ...]:
        return values.shape[: values.ndim - self.order.ndim]

    def in_order(self, values: Array) -> Array:
        if values.ndim < self.order.ndim:
            values = np.full(self.order.shape, values, values.dtype)
        return indexing.take(values.reshape(*self.outer_axes(values), -1), self.order)

    def by_subject(self, ordered: Array) -> Array:
        """The reverse of `in_order`."""
        values = np.empty(ordered.shape, ordered.dtype)
        places = indexing.offset_by_row(self.order, self.outer_axes(ordered), self.order.size)
        values.ravel()[places.ravel()] = ordered.ravel()
        return values

    def total(self, ordered: Array) -> Array:
        """Add up the subjects' values, given in order, at each time."""
        if self.is_untied:
            return ordered.astype(float, order="C")
        totals = indexing.add_up(ordered, self.slot, self.times.size)
        return totals.reshape(*self.outer_axes(ordered), *self.times.shape)

    def count_from(self, marks: Array | None) -> Array:
        """How many of the marked subjects, given in order, are there at each time or later."""
        if marks is None and self.is_untied:
            return np.full(self.order.shape, np.arange(self.order.shape[-1], 0.0, -1))
        marks = np.ones(self.order.shape) if marks is None else marks
        return tail_count(marks if self.is_untied else self.total(marks))

    def at_subjects(self, values: Array) -> Array:
        """The value at each subject's time, in order. It may be `values` itself."""
        if self.is_untied:
            return values
        return indexing.take(values.reshape(*self.outer_axes(values), -1), self.slot)

    def at_each_subject(self, values: Array) -> Array:
        """The value at each subject's time, in the subjects' own order."""
        return indexing.take(values.reshape(*self.outer_axes(values), -1), self.slot_by_subject)

    @cached_property
    def slot_by_subject(self) -> Array:
        return self.by_subject(self.slot)

    def step_edges(self, horizon: Array | float) -> tuple[Array, Array]:
        """Where the step that begins at each time starts and ends, cut at the horizon."""
        limit = np.asarray(horizon)[..., None]
        *batch, length = np.broadcast(self.times, limit).shape
        edges = np.empty((*batch, length + 1))
        np.minimum(self.times, limit, out=edges[..., :-1])
        edges[..., -1:] = limit
        # An event at the horizon but for rounding would leave a sliver, and a z from it alone.
        np.copyto(edges, limit, where=edges > limit * (1 - TIE_TOLERANCE))
        return edges[..., :-1], edges[..., 1:]


def time_scale(time: Array, event: Array) -> Array:
    # It comes from events: a censoring coded as 1e15 must not tie everything else.
    return (time * event).max(axis=-1, keepdims=True)
