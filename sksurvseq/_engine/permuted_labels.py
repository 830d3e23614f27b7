"""The permutations of one trial's arms that its randomisation could have given.

Only units that first appear at the same look trade labels, so that a permutation is extended from
look to look, and never redrawn.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._kernels.sample import Array, ratio
from .permutable import PermutableLook
from .randomisation import Randomisation

_BLOCK_SHIFT = np.uint64(40)  # above the random bits of a sort key


@dataclass(frozen=True, eq=False)
class _Cohort:
    """The units that first appear at one look."""

    units: Array
    blocks: Array  # ranks from 0, beside them


class PermutedLabels:
    def __init__(self, looks: Sequence[PermutableLook], limit: int, seed: int) -> None:
        self._seed, self._size = seed, len(looks[-1].seen)
        self._design = design = Randomisation.of(looks)
        self.rows, self._is_paired = design.rows, design.is_paired
        self._is_treated, block = design.of_units(design.treated), design.of_units(design.block)
        self._cohorts = [
            _Cohort(units, np.unique(block[units], return_inverse=True)[1])
            for units in design.cohorts(looks)
        ]
        total = self._total(limit)
        self.is_exact, self.count = total <= limit, min(total, limit)

    def extends(self, earlier: "PermutedLabels", in_every_column: bool) -> bool:
        """Whether the earlier looks' statistics are the same under these permutations."""
        own, theirs = (one.layout(earlier.rows, in_every_column) for one in (self, earlier))
        return all(map(np.array_equal, own, theirs))

    def layout(self, rows: Array, in_every_column: bool) -> list[Array]:
        """All that the labels of some rows depend on."""
        design, places = self._design, np.searchsorted(self.rows, rows)
        found = [np.array([self._is_paired, self.is_exact, self.count])]
        rank = np.zeros_like(design.unit) if design.cluster_rank is None else design.cluster_rank
        for values in (design.unit, design.block, rank):
            found.append(np.unique(values[places], return_inverse=True)[1])
        # Later outcomes reorder only subjects who were alike, unless the test reads `others`.
        if in_every_column:
            place = np.argsort(np.concatenate([cohort.units for cohort in self._cohorts]))
            found.append(np.argsort(place[design.unit[places]], kind="stable"))
        return found

    def chunks(self, size: int) -> Iterator[Array]:
        """Each row's arm, shaped (permutations, rows). The observed permutation is the first."""
        streams = [
            # The raw stream of a bit generator is the same in every version of NumPy.
            np.random.PCG64(np.random.SeedSequence(self._seed, spawn_key=(look,)))
            for look in range(len(self._cohorts))
        ]
        observed = np.zeros(self._size, dtype=bool)
        observed[self.rows] = self._design.treated
        for first in range(0, self.count, size):
            numbers = np.arange(first, min(first + size, self.count))
            by_unit = (
                self._enumerated(numbers) if self.is_exact else self._drawn(streams, len(numbers))
            )
            labels = np.zeros((len(numbers), self._size), dtype=bool)
            labels[:, self.rows] = by_unit[:, self._design.unit]
            if self._is_paired:
                labels ^= observed
            if first == 0:
                labels[0] = observed
            yield labels

    def share_kept(self, look: PermutableLook, strata: Array | None) -> float:
        """The share of a true effect that a test in these strata still finds, once permuted.

        A shuffle keeps each block's number of treated units, and so the part of the comparison
        that lies between blocks. Subjects weigh as the events of those who came with them.
        """
        if self._is_paired:
            return 0.0
        design, probability = self._design, np.zeros(len(self._is_treated))
        for units, treated in self._groups():
            probability[units] = treated / max(len(units), 1)
        weight, seen = np.zeros(len(self.rows)), look.seen[self.rows]
        for first_look in np.unique(design.first_look[seen]):
            own, among = seen & (design.first_look == first_look), np.zeros(self._size, dtype=bool)
            among[self.rows[own]] = True
            weight[own] = look.outcome.count_events(among) / own.sum()
        stratum = np.zeros_like(design.unit) if strata is None else strata[self.rows]
        means = ratio(np.bincount(stratum, weight * design.treated), np.bincount(stratum, weight))
        contrast = weight * (design.treated - means[stratum])
        return float(ratio(contrast @ probability[design.unit], contrast @ design.treated))

    def _groups(self) -> Iterator[tuple[Array, int]]:
        """The units that shuffle their labels, and how many of them are treated."""
        for cohort in self._cohorts:
            for units in np.split(cohort.units, np.flatnonzero(np.diff(cohort.blocks)) + 1):
                yield units, int(self._is_treated[units].sum())

    def _total(self, limit: int) -> int:
        """How many permutations there are, or any number above `limit`."""
        if self._is_paired:
            return 2 ** min(self._design.unit_count, limit.bit_length())
        total = 1
        for units, treated in self._groups():
            fewer = min(treated, len(units) - treated, limit.bit_length())
            if (total := total * math.comb(len(units), fewer)) > limit:
                break
        return total

    def _enumerated(self, numbers: Array) -> Array:
        """Whether each pair is swapped, or each other unit treated. Number 0 is as observed."""
        if self._is_paired:
            return (numbers[:, None] >> np.arange(self._design.unit_count)) & 1 == 1
        treated = np.zeros((len(numbers), self._design.unit_count), dtype=bool)
        for units, count in self._groups():
            numbers, own = np.divmod(numbers, math.comb(len(units), count))
            treated_first = units[np.argsort(~self._is_treated[units], kind="stable")]
            treated[:, treated_first] = _combinations(own, len(units), count)
        return treated

    def _drawn(self, streams: list[np.random.PCG64], count: int) -> Array:
        drawn = np.zeros((count, self._design.unit_count), dtype=bool)
        for cohort, stream in zip(self._cohorts, streams, strict=True):
            bits = stream.random_raw((count, len(cohort.units)))
            if self._is_paired:
                drawn[:, cohort.units] = bits >> np.uint64(63)
                continue
            keys = bits >> (np.uint64(64) - _BLOCK_SHIFT)
            keys |= cohort.blocks.astype(np.uint64) << _BLOCK_SHIFT
            # Only each block's number of treated units is taken from the observed labels.
            observed = self._is_treated[cohort.units]
            labels = observed[np.lexsort((observed, cohort.blocks))]
            drawn[:, cohort.units] = labels[_order_of(keys)]
        return drawn


def _order_of(keys: Array) -> Array:
    """A stable argsort. With each place in its key's last bits, a plain sort is far quicker."""
    places = np.arange(keys.shape[-1], dtype=np.uint64)
    bits = np.uint64(len(places).bit_length())
    if int(keys.max(initial=0)).bit_length() + bits > 64:
        return np.argsort(keys, axis=-1, kind="stable")
    packed = np.sort(keys << bits | places, axis=-1)
    return (packed & ~(~np.uint64(0) << bits)).view(np.int64)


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
