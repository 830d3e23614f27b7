"""Reading and totalling by an index along the last axis, for every row of a batch at once."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def take(values: Array, index: Array) -> Array:
    """Along the last axis. An index beyond its end gives the last value."""
    return values.take(index, axis=-1, mode="clip")


def offset_by_row(index: Array, rows: tuple[int, ...], length: int) -> Array:
    """An index into one row of this length, repeated to reach each of `rows`, flattened."""
    if not rows:
        return index
    return index + np.arange(math.prod(rows)).reshape(rows + (1,) * index.ndim) * length


def add_up(values: Array, index: Array, length: int) -> Array:
    """Total the values that share an index. Axes before those of `index` are kept apart."""
    rows = values.shape[: values.ndim - index.ndim]
    totals, numbers = np.zeros((*rows, length)), values.astype(float, copy=False)
    np.add.at(totals.ravel(), offset_by_row(index, rows, length).ravel(), numbers.ravel())
    return totals
