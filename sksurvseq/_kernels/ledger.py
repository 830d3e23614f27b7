"""Correlating statistics, of several tests and looks, from their influence values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from . import indexing
from .correlation import standardised
from .sample import Array, Units

# The lower triangle of the statistics' products: for each, (trials, statistics up to itself).
Products = tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class Grouping:
    """The units of some of a table's rows."""

    rows: Array | slice
    units: Units

    @classmethod
    def of(cls, rows: Array | slice, units: Units | None) -> "Grouping | None":
        return None if units is None else cls(rows, units)

    def merging(self, other: Units) -> Units:
        """`other`, merged until the rows that share a unit here share one there too."""
        codes, theirs = self.units.codes, other.codes[self.rows]
        first = np.zeros(self.units.count, dtype=np.intp)
        first[codes] = theirs
        if not (apart := theirs != first[codes]).any():
            return other
        ends = theirs[apart], first[codes[apart]]
        links = coo_array((np.ones(len(ends[0])), ends), shape=(other.count, other.count))
        count, merged = connected_components(links, directed=False)
        return Units(merged.astype(np.intp)[other.codes], count)


@dataclass(frozen=True, eq=False)
class Influence:
    rows: Array | slice  # which of the table's rows the statistic rests on
    values: Array  # (trials, those rows)
    grouping: Grouping | None = None


def unknown_influence() -> Influence:
    """Holds the place of a statistic that the data cannot give. It correlates with nothing."""
    return Influence(np.zeros(0, dtype=np.intp), np.zeros((1, 0)))


class InfluenceLedger:
    """Adds influence values up within the coarsest units of the tests so far."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._units: Units | None = None
        self._joined: list[Grouping] = []
        self._entries: list[Influence] = []
        self._start_again()

    def add(self, entries: Sequence[Influence]) -> Products:
        """Give the products of every statistic so far."""
        for entry in entries:
            if entry.grouping is not None and entry.grouping not in self._joined:
                self._join(entry.grouping)
        self._entries += entries
        for entry in self._entries[len(self._totals) :]:
            self._multiply(entry)
        return tuple(self._products)

    def _start_again(self) -> None:
        self._seen = np.zeros(self._size if self._units is None else self._units.count, dtype=bool)
        self._totals: list[Array] = []
        self._products: list[Array] = []

    def _multiply(self, entry: Influence) -> None:
        if self._units is None and isinstance(entry.rows, slice):
            self._seen[:] = True
            self._totals.append(entry.values)
        else:
            units = np.arange(self._size) if self._units is None else self._units.codes
            units = units[entry.rows]
            self._seen[units] = True
            self._totals.append(indexing.add_up(entry.values, units, len(self._seen)))
        totals = self._totals
        if not self._seen.all():
            # Only the units seen so far, so that not even rounding depends on later subjects.
            seen = np.flatnonzero(self._seen)
            totals = [indexing.take(values, seen) for values in totals]
        self._products.append(np.column_stack([np.vecdot(one, totals[-1]) for one in totals]))

    def _join(self, grouping: Grouping) -> None:
        """Merge units until the rows that share one of the grouping's share one of ours."""
        self._joined.append(grouping)
        if self._units is None and isinstance(grouping.rows, slice):
            self._units = grouping.units
            self._start_again()
            return
        ours = self._units or Units(np.arange(self._size), self._size)
        if (merged := grouping.merging(ours)) is not ours:
            self._units = merged
            self._start_again()


def correlation_of(products: Products, trials: Array | slice = slice(None)) -> Array:
    matrix = np.zeros((len(products[-1][trials]), len(products), len(products)))
    for row, values in enumerate(products):
        matrix[:, row, : row + 1] = matrix[:, : row + 1, row] = values[trials]
    return standardised(matrix)
