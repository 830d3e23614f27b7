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
