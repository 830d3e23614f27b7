"""The permutations of one trial's arms that its randomisation could have given.

Pairs swap their labels on a coin. Other subjects shuffle theirs within a stratum, among those who
first appear at the same look, so that a permutation is extended from look to look, never redrawn.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._data.outcome import Outcome
from .._kernels.sample import Array, marks_of_other_events, tied_ranks

_STRATUM_SHIFT = np.uint64(40)  # above the random bits of a sort key


@dataclass(frozen=True, eq=False)
class PermutableLook:
    """One look at one trial. Each array has an entry for every row of the trial."""

    seen: Array
    entry: Array
    outcome: Outcome
    treated: Array
    pairs: Array | None
    strata: Array | None
    baseline: list[Array]  # what else the test reads that was known at entry
    others: list[Array]  # columns that a pipeline may read, and that may tell of later times
    z_under: Callable[[Array], Array]  # (permutations, rows) to (permutations, tests)
    is_slow: bool = False


@dataclass(frozen=True, eq=False)
class _Cohort:
    """The units that first appear at one look, in an order that the rows' order does not set."""

    units: Array
    strata: Array  # ranks from 0, beside them


class PermutedLabels:
    def __init__(self, looks: Sequence[PermutableLook], limit: int, seed: int) -> None:
        self._seed = seed
        self._treated = np.logical_or.reduce([look.treated & look.seen for look in looks])
        seen = np.array([look.seen for look in looks])
        self.rows = np.flatnonzero(seen.any(axis=0))
        pairs = next((look.pairs for look in reversed(looks) if look.pairs is not None), None)
        strata = next((look.strata for look in reversed(looks) if look.strata is not None), None)
        self._is_paired = pairs is not None
        self._unit = np.arange(len(self.rows))
        if pairs is not None:
            self._unit, strata = np.unique(pairs[self.rows], return_inverse=True)[1], None
        self._cohorts = self._in_cohorts(looks, seen.argmax(axis=0)[self.rows], strata)
        total = self._total(limit)
        self.is_exact, self.count = total <= limit, min(total, limit)
        self._groups_by_row = pairs if pairs is not None else strata

    def extends(self, earlier: "PermutedLabels", in_every_column: bool) -> bool:
        """Whether the earlier looks' statistics are the same under these permutations."""
        own, theirs = (one.layout(earlier.rows, in_every_column) for one in (self, earlier))
        return all(map(np.array_equal, own, theirs))

    def layout(self, rows: Array, in_every_column: bool) -> list[Array]:
        """All that the labels of some rows depend on."""
        groups = np.zeros(len(rows)) if self._groups_by_row is None else self._groups_by_row[rows]
        found = [np.array([self._is_paired, self.is_exact, self.count])]
        found.append(np.unique(groups, return_inverse=True)[1])
        # Later outcomes reorder only subjects who were alike, unless the test reads `others`.
        if in_every_column:
            place = np.argsort(np.concatenate([cohort.units for cohort in self._cohorts]))
            units = self._unit[np.searchsorted(self.rows, rows)]
            found.append(np.argsort(place[units], kind="stable"))
        return found

    def chunks(self, size: int) -> Iterator[Array]:
        """Each row's arm, shaped (permutations, rows). The observed permutation is the first."""
        streams = [
            # The raw stream of a bit generator is the same in every version of NumPy.
            np.random.PCG64(np.random.SeedSequence(self._seed, spawn_key=(look,)))
            for look in range(len(self._cohorts))
        ]
        for first in range(0, self.count, size):
            numbers = np.arange(first, min(first + size, self.count))
            by_unit = (
                self._enumerated(numbers) if self.is_exact else self._drawn(streams, len(numbers))
            )
            labels = np.zeros((len(numbers), len(self._treated)), dtype=bool)
            labels[:, self.rows] = by_unit[:, self._unit]
            if self._is_paired:
                labels ^= self._treated
            if first == 0:
                labels[0] = self._treated
            yield labels

    def _in_cohorts(
        self, looks: Sequence[PermutableLook], first_look: Array, strata: Array | None
    ) -> list[_Cohort]:
        count = self._unit.max() + 1
        cohort, entry = np.full(count, len(looks)), np.full(count, np.inf)
        np.minimum.at(cohort, self._unit, first_look)
        first_rows = first_look == cohort[self._unit]
        np.minimum.at(entry, self._unit[first_rows], looks[-1].entry[self.rows[first_rows]])
        stratum = np.zeros(count, dtype=int) if strata is None else strata[self.rows]
        keys = [cohort, stratum, tied_ranks(entry)]
        if keys[-1].max() + 1 < count:
            keys += self._tie_breakers(looks)
        order = np.lexsort(keys[::-1])
        parts = np.split(order, np.searchsorted(cohort[order], np.arange(1, len(looks))))
        return [_Cohort(own, np.unique(stratum[own], return_inverse=True)[1]) for own in parts]

    def _tie_breakers(self, looks: Sequence[PermutableLook]) -> list[Array]:
        """Look by look: a later one only orders units that the earlier ones cannot tell apart."""
        columns = []
        for look in looks:
            entry, time = look.entry * look.seen, look.outcome.time * look.seen
            # A time that was cut has the rounding of a subtraction, which changes with the unit.
            clocks = tied_ranks(entry), tied_ranks(time, np.abs(entry).max())
            seen_then = [look.seen, *clocks, look.outcome.event, *look.baseline]
            seen_then += marks_of_other_events(look.outcome, np.abs(entry).max())
            seen_then += [] if look.strata is None else [look.strata]  # perhaps an earlier test's
            columns += [(look.seen, values) for values in seen_then]
        columns += [(looks[-1].seen, values) for values in looks[-1].others]
        members = [self._treated, ~self._treated] if self._is_paired else [True]
        keys = []
        for seen, values in columns:
            for is_member in members:
                known = np.where(seen & is_member, values, 0)[self.rows]
                keys.append(np.bincount(self._unit, known))
        return keys

    def _groups(self) -> Iterator[tuple[Array, int]]:
        """The subjects who shuffle their labels, and how many of them are treated."""
        for cohort in self._cohorts:
            for units in np.split(cohort.units, np.flatnonzero(np.diff(cohort.strata)) + 1):
                yield units, int(self._treated[self.rows[units]].sum())

    def _total(self, limit: int) -> int:
        """How many permutations there are, or any number above `limit`."""
        if self._is_paired:
            return 2 ** min(int(self._unit.max()) + 1, limit.bit_length())
        total = 1
        for units, treated in self._groups():
            fewer = min(treated, len(units) - treated, limit.bit_length())
            if (total := total * math.comb(len(units), fewer)) > limit:
                break
        return total

    def _enumerated(self, numbers: Array) -> Array:
        """Whether each pair is swapped, or each subject treated. Number 0 is as observed."""
        if self._is_paired:
            return (numbers[:, None] >> np.arange(self._unit.max() + 1)) & 1 == 1
        treated = np.zeros((len(numbers), len(self.rows)), dtype=bool)
        for units, count in self._groups():
            numbers, own = np.divmod(numbers, math.comb(len(units), count))
            treated_first = units[np.argsort(~self._treated[self.rows[units]], kind="stable")]
            treated[:, treated_first] = _combinations(own, len(units), count)
        return treated

    def _drawn(self, streams: list[np.random.PCG64], count: int) -> Array:
        drawn = np.zeros((count, self._unit.max() + 1), dtype=bool)
        for cohort, stream in zip(self._cohorts, streams, strict=True):
            bits = stream.random_raw((count, len(cohort.units)))
            if self._is_paired:
                drawn[:, cohort.units] = bits >> np.uint64(63)
                continue
            keys = bits >> (np.uint64(64) - _STRATUM_SHIFT)
            keys |= cohort.strata.astype(np.uint64) << _STRATUM_SHIFT
            # Only each stratum's number of treated subjects is taken from the observed labels.
            observed = self._treated[self.rows[cohort.units]]
            labels = observed[np.lexsort((observed, cohort.strata))]
            drawn[:, cohort.units] = labels[np.argsort(keys, axis=-1, kind="stable")]
        return drawn


def _combinations(numbers: Array, size: int, chosen: int) -> Array:
    """The numbered ways to choose so many of `size`. Number 0 takes the first of them."""
    if 2 * chosen > size:
        return ~_combinations(numbers, size, size - chosen)[:, ::-1]
    taken, left = np.zeros((len(numbers), size), dtype=bool), np.full(len(numbers), chosen)
    for place in range(size):
        ways = np.array([0, *(math.comb(size - place - 1, k) for k in range(chosen))])[left]
        taken[:, place] = numbers < ways
        numbers, left = np.where(taken[:, place], numbers, numbers - ways), left - taken[:, place]
    return taken
