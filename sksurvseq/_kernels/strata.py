"""Strata as a further batch axis, each sorted by time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import indexing
from .grid import Grid
from .risk import Curves
from .sample import Array, Sample


@dataclass(frozen=True, eq=False)
class Strata:
    """Strata of like size, padded to the same length; or the whole of an unstratified sample."""

    time: Array
    event: Array
    present: Array | None
    rows: Array | None = None  # where in the whole sample each subject came from
    is_real: Array | None = None  # beside `rows`: not padding

    @classmethod
    def split(cls, sample: Sample) -> Iterator["Strata"]:
        """Sizes within a factor of two go together, so that padding at most doubles the memory."""
        if sample.strata is None:
            yield cls(sample.time, sample.event, sample.present)
            return
        order = np.argsort(sample.strata, kind="stable")
        sizes = np.bincount(sample.strata)
        firsts = np.cumsum(sizes) - sizes
        size_class = np.frexp(sizes)[1]
        for value in np.unique(size_class[sizes > 0]):
            chosen = size_class == value
            within = np.arange(sizes[chosen].max())
            rows = order.take(firsts[chosen, None] + within, mode="clip")
            is_real = within < sizes[chosen, None]
            time, event = indexing.take(sample.time, rows), indexing.take(sample.event, rows)
            present = np.broadcast_to(is_real, time.shape)
            if sample.present is not None:
                present = present & indexing.take(sample.present, rows)
            yield cls(time * present, event & present, present, rows, is_real)

    def members(self, values: Array) -> Array:
        return values if self.rows is None else indexing.take(values, self.rows)

    def over_strata(self, sums: Array) -> Array:
        return sums if self.rows is None else sums.sum(axis=-1)

    def for_each_stratum(self, values: Array) -> Array:
        """A value for each trial, shaped to meet this batch's subjects or times."""
        return values[..., None] if self.rows is None else values[..., None, None]

    def place(self, values: Array, whole: Array) -> None:
        """The reverse of `members`, into an array for the whole sample."""
        if self.rows is None:
            whole[...] = values
        else:
            whole[..., self.rows[self.is_real]] = values[..., self.is_real]

    def of_sample(self, sample: Sample) -> Sample:
        """These strata's outcomes and arms."""
        if self.rows is None or self.present is None:
            return sample
        other = sample.other and sample.other[..., self.rows].only(self.present)
        return Sample(
            self.time, self.event, self.members(sample.treated), self.present, other=other
        )


@dataclass(frozen=True, eq=False)
class TiedEvents:
    places: Array  # among the subjects in order, flattened
    slots: Array  # likewise among the times
    share: Array  # Efron's j/d, for the j-th of d, from 0


class SortedStrata:
    """Strata on a grid, with their subjects in the order of their times."""

    def __init__(self, strata: Strata, grid: Grid | None = None) -> None:
        self._strata = strata
        self.over_strata, self.for_each_stratum = strata.over_strata, strata.for_each_stratum
        self.grid = grid = grid or Grid.for_risk_sets(strata.time, strata.event)
        self.event = grid.in_order(strata.event)
        self.present = None if strata.present is None else grid.in_order(strata.present)
        self.curves = Curves(grid.times, grid.count_from(self.present), grid.total(self.event))

    @classmethod
    def of(cls, sample: Sample) -> list["SortedStrata"]:
        return sample.sorted_once("strata", lambda: [cls(part) for part in Strata.split(sample)])

    def in_order(self, values: Array) -> Array:
        """From a value for each subject of the whole sample."""
        return self.grid.in_order(self._strata.members(values))

    def if_present(self, ordered: Array) -> Array:
        return ordered if self.present is None else ordered * self.present

    def place(self, ordered: Array, whole: Array) -> None:
        """The reverse of `in_order`, into an array for the whole sample."""
        self._strata.place(self.grid.by_subject(ordered), whole)

    @cached_property
    def tied_events(self) -> TiedEvents | None:
        """They are listed, since among a million subjects a few times meet by chance."""
        if self.curves.tie_factor is None:
            return None
        places = np.flatnonzero(self.grid.at_subjects(self.curves.events > 1) & self.event)
        slots = self.grid.slot.take(places)
        count, number = self.curves.events.take(slots), np.arange(len(slots))
        first = np.maximum.accumulate(number * (np.diff(slots, prepend=-1) > 0))
        return TiedEvents(places, slots, (count - 1 - (number - first)) / count)

    @cached_property
    def share_of_ties(self) -> Array | None:
        """For each subject, in order. None if no events tie."""
        if (tied := self.tied_events) is None:
            return None
        shares = np.zeros(self.event.shape)
        shares.put(tied.places, tied.share)
        return shares
