"""Integrals of a function of time: exact if it is constant between breaks, else by quadrature."""

from collections.abc import Callable, Sequence

import numpy as np

from .sample import Array

# Lobatto's five-point rule looks at both ends, so it notices a jump anywhere in an interval.
# The ends are moved just inside, where a jump that falls exactly on one is not seen.
_NODES = (1 + np.array([-1 + 1e-13, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1 - 1e-13])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_MAX_HALVINGS = 40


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


def integrate_steps(function: Callable[[Array], Array], begin: Array, end: Array) -> Array:
    """Integrate over each [begin, end], halving the intervals where the rule has not settled."""

    def rule(start: Array, width: Array) -> Array:
        values = (w * function(start + x * width) for x, w in zip(_NODES, _WEIGHTS, strict=True))
        return width * sum(values)

    owner = np.flatnonzero(end > begin)
    start, width = begin.ravel()[owner], (end - begin).ravel()[owner]
    totals = np.zeros(begin.size)
    if not owner.size:
        return totals.reshape(begin.shape)
    whole = rule(start, width)
    tolerance = 1e-13 * np.abs(whole).max()
    budget = 8 * owner.size + 100_000  # a function that never settles must not fill the memory
    for remaining in reversed(range(_MAX_HALVINGS)):
        width = width / 2
        left, right = rule(start, width), rule(start + width, width)
        rough = np.abs(left + right - whole) > tolerance
        if not remaining or rough.sum() > budget:
            rough[:] = False
        totals += np.bincount(owner[~rough], (left + right)[~rough], totals.size)
        if not rough.any():
            break
        owner, whole = np.tile(owner[rough], 2), np.concatenate([left[rough], right[rough]])
        start = np.concatenate([start[rough], (start + width)[rough]])
        width = np.tile(width[rough], 2)
    return totals.reshape(begin.shape)
