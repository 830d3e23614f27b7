"""Arithmetic whose large results go into memory that an earlier array has given up.

The system takes large blocks back as soon as they are freed, and touching a fresh page costs more
than the sums done on it. Each function here gives what its namesake in NumPy gives.
"""

import math
import weakref
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

_MIN_BYTES = 2**15  # the allocator reuses smaller blocks by itself
_MAX_BYTES = 2**24
_MAX_BYTES_KEPT = 2**27

_spare: defaultdict[int, list[Array]] = defaultdict(list)


def empty(shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
    count = math.prod(shape)
    needed = count * np.dtype(dtype).itemsize
    if not _MIN_BYTES <= needed <= _MAX_BYTES:
        return np.empty(shape, dtype)
    size = 1 << (needed - 1).bit_length()
    try:
        block = _spare[size].pop()
    except IndexError:
        if sum(size * len(blocks) for size, blocks in list(_spare.items())) > _MAX_BYTES_KEPT:
            _spare.clear()  # they are of sizes that this work does not use
        block = np.empty(size, np.uint8)
    # Every view of `flat` keeps it alive, so the block is spare only when the last has gone.
    flat = np.frombuffer(block.data, dtype, count)
    # By default the finaliser would also run at exit, while the array may still be in use.
    weakref.finalize(flat, _give_back, block).atexit = False
    return flat.reshape(shape)


def _give_back(block: Array) -> None:
    blocks = _spare[block.size]
    if len(blocks) * block.size < _MAX_BYTES_KEPT // 2:
        blocks.append(block)


def full(shape: tuple[int, ...], values: Any, dtype: DTypeLike = float) -> Array:
    filled = empty(shape, dtype)
    filled[...] = values
    return filled


def _elementwise(operation: np.ufunc, dtype: DTypeLike | None = None) -> Callable[..., Array]:
    def apply(first: Any, second: Any) -> Array:
        shape = np.broadcast(first, second).shape
        return operation(first, second, out=empty(shape, dtype or np.result_type(first, second)))

    return apply


add = _elementwise(np.add)
subtract = _elementwise(np.subtract)
multiply = _elementwise(np.multiply)
divide = _elementwise(np.divide, float)
maximum = _elementwise(np.maximum)
minimum = _elementwise(np.minimum)


def take(values: Array, index: Array) -> Array:
    """Along the last axis. An index beyond its end gives the last value."""
    taken = empty((*values.shape[:-1], *index.shape), values.dtype)
    return values.take(index, axis=-1, out=taken, mode="clip")


def offset_by_row(index: Array, rows: tuple[int, ...], length: int) -> Array:
    """An index into one row of this length, repeated to reach each of `rows`, flattened."""
    if not rows:
        return index
    firsts = np.arange(math.prod(rows)).reshape(rows + (1,) * index.ndim) * length
    return add(index, firsts)


def add_up(values: Array, index: Array, length: int) -> Array:
    """Total the values that share an index. Axes before those of `index` are kept apart."""
    rows = values.shape[: values.ndim - index.ndim]
    totals = full((*rows, length), 0.0)
    numbers = values if values.dtype == float else full(values.shape, values)
    np.add.at(totals.ravel(), offset_by_row(index, rows, length).ravel(), numbers.ravel())
    return totals
