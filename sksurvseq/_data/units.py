"""Which rows belong together: pairs and clusters."""

from typing import Any

import numpy as np
import pandas as pd

from .._kernels import indexing
from .._kernels.sample import Array, Units
from .labels import read_labels
from .values import refuse, refuse_missing


def read_pairs(column: pd.Series, treated: Array) -> tuple[Units, Array]:
    """The units, and each row's name for its own. A row with no identifier is a singleton."""
    codes, labels = _codes(column)
    alone = np.flatnonzero(codes < 0)
    names = indexing.take(labels, codes) if len(labels) and labels.dtype != object else None
    if names is None or alone.size:
        names = np.append(labels.astype(object), "")[codes]
        names[alone] = [f"unpaired row {row}" for row in alone]
        codes[alone] = len(labels) + np.arange(len(alone))
    units = Units.of(codes, len(labels) + len(alone))
    places = units.codes * 2
    places += treated
    is_taken = np.zeros(2 * units.count, dtype=bool)
    is_taken[places] = True
    if np.count_nonzero(is_taken) < len(places):
        raise refuse(
            column,
            np.bincount(places)[places] > 1,
            f"The pair column {column.name!r}",
            "has two members of a pair in one arm",
            "A pair has at most one row in each arm: correct the identifiers or the arms.",
        )
    return units, names


def read_clusters(column: pd.Series) -> tuple[Units, Array]:
    """The units, and each row's name for its own."""
    codes, labels = _codes(column)
    refuse_missing(column, codes < 0, f"The cluster column {column.name!r}")
    return Units.of(codes, len(labels)), labels[codes]


def _codes(column: pd.Series) -> tuple[Array, Array]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
        # Numbered units index a table directly, which is several times faster than hashing.
        values = column.to_numpy()
        low, high = int(values.min()), int(values.max())
        if high - low < 2 * len(values):
            return values - np.intp(low), np.arange(low, high + 1)
    codes, labels = read_labels(column)
    listed: Any = pd.Series(labels).to_numpy()
    return codes, listed
