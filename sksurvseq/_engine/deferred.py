"""The correlation of a batch's looks, worked out only for the trials whose bounds are needed."""

from dataclasses import replace

import numpy as np

from .._kernels.ledger import Influence, InfluenceLedger, correlation_of
from .._kernels.sample import Array, Outputs
from .batch import DataCut, Trials

_INFLUENCE_ONLY = Outputs(estimate=False, interval=False)


class DeferredCorrelation:
    def __init__(self, trials: Trials, cuts: list[DataCut]) -> None:
        """`cuts` grows as the looks are taken."""
        self._trials, self._cuts = trials, cuts
        self._count, self._size = trials.timeline.entry.shape
        self._influence: list[list[Influence]] = []
        self._matrices: list[Array] = []
        self._looks_known = np.zeros(self._count, dtype=int)

    def until(self, look: int, trials: Array | slice) -> Array:
        """As `LookCorrelation` gives it."""
        asked = np.zeros(self._count, dtype=bool)
        asked[trials] = True
        for number in range(self._looks_known.min(where=asked, initial=look + 1), look + 1):
            self._extend(number, asked & (self._looks_known == number))
        return self._matrices[look][trials]

    def _extend(self, look: int, needed: Array) -> None:
        found = self._trials.see(
            replace(self._cuts[look], needed=needed), _INFLUENCE_ONLY
        ).influence
        if look == len(self._influence):
            self._influence.append(found)
        else:
            for kept, new in zip(self._influence[look], found, strict=True):
                kept.values[needed] = new.values[needed]
        so_far = [entry for entries in self._influence[: look + 1] for entry in entries]
        chosen = [replace(entry, values=entry.values[needed]) for entry in so_far]
        if look == len(self._matrices):
            self._matrices.append(np.empty((self._count, len(so_far), len(so_far))))
        self._matrices[look][needed] = correlation_of(InfluenceLedger(self._size).add(chosen))
        self._looks_known[needed] = look + 1
