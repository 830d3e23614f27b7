"""A trial's statistics with its arms permuted, look by look."""

import numpy as np

from .._bounds.permutation import PermutedZ
from .._kernels.sample import Array
from .._utils.progress import with_progress
from .permutable import PermutableLook
from .permuted_labels import PermutedLabels

SUBJECTS_AT_A_TIME = 2**15  # so that a kernel's arrays fit the processor's cache
_SLOW_AT_A_TIME = 16


class Permuter:
    """Keeps one trial's z values, and nothing else that grows with the number of permutations."""

    def __init__(self, limit: int, seed: int) -> None:
        self._limit, self._seed = limit, seed
        self._looks: list[PermutableLook] = []
        self.looks_seen = 0
        self._permutations: PermutedLabels | None = None
        self._z: list[Array] = []

    def add(self, look: PermutableLook) -> None:
        self._looks.append(look)
        self.looks_seen += 1

    def skip(self) -> None:
        """Pass a look that this trial of a batch could not have analysed."""
        self.looks_seen += 1

    def statistics(self) -> PermutedZ:
        permutations = PermutedLabels(self._looks, self._limit, self._seed)
        reads_others = any(look.others for look in self._looks)
        if self._permutations is None or not permutations.extends(self._permutations, reads_others):
            self._z = []
        self._permutations = permutations
        new = self._looks[len(self._z) :]
        is_slow = any(look.is_slow for look in new)
        size = _SLOW_AT_A_TIME if is_slow else max(SUBJECTS_AT_A_TIME // len(new[-1].seen), 1)
        chunks = with_progress(permutations.chunks(size), "permutation", permutations.count, len)
        by_chunk = [[look.z_under(labels) for look in new] for labels in chunks]
        for look, parts in zip(new, zip(*by_chunk, strict=True), strict=True):
            self._z.append(_at_margin(np.concatenate(parts), look, permutations))
        if is_slow and permutations.count > 2 and (self._z[-1] == self._z[-1][0]).all():
            raise ValueError(
                "Permuting the arm column never changes z, so the test does not take its arms "
                "from that column. Make the arms before the pipeline, or leave out permutations."
            )
        return self._z, permutations.is_exact


def _at_margin(z: Array, look: PermutableLook, permutations: PermutedLabels) -> Array:
    """The permuted z have no margin, but for the share of its effect that a shuffle keeps.

    The observed labels keep it all, and so stand among the others with the test's own z.
    """
    if not look.at_margin:
        return z
    observed = np.array([test.z for test in look.at_margin])
    shares = [permutations.share_kept(look, test.strata) for test in look.at_margin]
    return np.vstack([observed, z[1:] + shares * np.nan_to_num(observed - z[0])])
