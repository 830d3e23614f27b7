"""A fingerprint of a look's arms, entries and outcomes, whatever the order of the rows.

Histories store it, so a change here would make every recorded look seem revised.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.sample import Array
from .._utils.types import Column
from .frames import find_column
from .labels import as_number, read_labels


@dataclass(frozen=True, eq=False)
class Digest:
    hashes: Array  # one for each subject

    def __str__(self) -> str:
        return f"{self.hashes.sum():016x}"

    def matches(self, recorded: str) -> bool:
        if not is_of_version_1(recorded):
            return recorded == str(self)
        return recorded == hashlib.sha256(np.sort(self.hashes).astype("<u8").data).hexdigest()


def is_of_version_1(recorded: str) -> bool:
    """Histories of that format have a SHA-256."""
    return len(recorded) == 64


def identity_of(frame: pd.DataFrame, arm: Column, entry: Array) -> Array:
    """A hash of each subject's arm and entry."""
    identity = np.zeros(len(frame), dtype=np.uint64)
    if (label := find_column(frame, arm)) is not None:
        codes, arms = read_labels(frame[label])
        identity = hashes_of(arms)[codes]
    return mix(identity, entry)


def hashes_of(labels: Iterable[Any]) -> Array:
    """With one more at the end, for a missing label."""
    names = [str(a) if np.isnan(as_number(a)) else repr(as_number(a)) for a in labels]
    return pd.util.hash_array(np.array([*names, ""], dtype=object))


def mix(identity: Array | np.uint64, numbers: Array) -> Array:
    """SplitMix64's finaliser, in place."""
    # Single precision, so that rounding in another export of the same data is no revision.
    single = numbers.astype(np.float32, order="C")
    mixed = single.view(np.uint32).astype(np.uint64)
    mixed ^= identity
    shifted = np.empty(mixed.shape, np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        mixed ^= np.right_shift(mixed, shift, out=shifted)
        mixed *= np.uint64(factor)
    return mixed
