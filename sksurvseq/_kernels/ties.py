"""Ordering times so that rounding, and with it the time unit, decides nothing."""

import numpy as np

from .sample import TIE_TOLERANCE, Array


def tied_ranks(values: Array, scale: float = 0.0) -> Array:
    """Dense ranks from 0. `scale` is the size of any numbers that were subtracted to get them."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    steps_up = np.diff(ordered) > TIE_TOLERANCE * np.maximum(np.abs(ordered[1:]), scale)
    ranks = np.zeros(len(values), dtype=np.intp)
    ranks[order[1:]] = np.cumsum(steps_up)
    return ranks
