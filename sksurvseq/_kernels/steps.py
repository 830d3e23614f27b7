"""Integrals of a function that is constant between breaks."""

from collections.abc import Sequence

import numpy as np

from .sample import Array


def step_totals(breaks: Sequence[float], values: Sequence[float]) -> tuple[Array, Array]:
    """Time 0 and the breaks, and the integral up to each."""
    knots = np.array([0.0, *breaks])
    return knots, np.concatenate([[0], np.cumsum(np.diff(knots) * values[:-1])])


def step_integral(breaks: Sequence[float], values: Sequence[float], time: Array) -> Array:
    knots, totals = step_totals(breaks, values)
    return np.interp(time, knots, totals) + values[-1] * np.maximum(time - knots[-1], 0)


def step_inverse(breaks: Sequence[float], values: Sequence[float], total: Array) -> Array:
    """The first time at which the integral reaches each total: infinite if it never does."""
    knots, totals = step_totals(breaks, values)
    piece = np.maximum(np.searchsorted(totals, total) - 1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        within = (total - totals[piece]) / np.take(values, piece)
    return np.where(total > 0, knots[piece] + within, 0.0)
