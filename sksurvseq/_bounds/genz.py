"""Normal probabilities for any correlation matrix, by Genz's separation of variables.

The statistic that crosses is drawn first, from its tail, and the others backwards from it. The
error is then relative, however small the probability.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from .._kernels.sample import Array, ratio

_NO_VARIANCE_LEFT = 1e-10
_NEGLIGIBLE_LOADING = 1e-7


@lru_cache(maxsize=64)
def sobol_points(dimensions: int, points: int) -> Array:
    # A fixed scramble: the same problem always gets the same points, and so the same answer.
    unit = qmc.Sobol(dimensions, rng=np.random.default_rng(0)).random(points)
    return np.ascontiguousarray(unit.T) + 2.0**-31


def _factor(correlation: Array) -> Array:
    """A Cholesky factor that has a zero column wherever the matrix is singular."""
    rest, factor = correlation.copy(), np.zeros_like(correlation)
    for j in range(correlation.shape[-1]):
        pivot = rest[:, j, j, None]
        column = ratio(rest[:, j:, j], np.sqrt(pivot * (pivot > _NO_VARIANCE_LEFT) + 0.0))
        factor[:, j:, j] = column
        rest[:, j:, j:] -= column[:, :, None] * column[:, None, :]
    return factor


class Rectangle:
    """P(lower < Z < upper) for a batch of matrices, the first variable being in its upper tail."""

    def __init__(self, correlation: Array) -> None:
        self._factor = _factor(correlation)
        size = correlation.shape[-1]
        # A variable with no variance of its own narrows the limits of the last one that it
        # depends on (Genz and Kwong 2000). That keeps the integrand continuous.
        loaded = np.abs(self._factor) > _NEGLIGIBLE_LOADING
        self._column = size - 1 - np.argmax(loaded[:, :, ::-1], axis=-1)
        self._rows = [np.flatnonzero((self._column == j).any(axis=0)) for j in range(size)]

    def probability(self, lower: Array, upper: Array, points: int, trials: Array) -> Array:
        """`lower` and `upper` have a row for each of the chosen `trials` of the batch."""
        factor, column = self._factor[trials], self._column[trials]
        size = factor.shape[-1]
        uniform = sobol_points(max(size - 1, 1), points)
        draws = np.zeros((len(trials), size, points))
        mass = np.ones((len(trials), points))
        for j, rows in enumerate(self._rows):
            if not rows.size:
                continue
            low, high = _limits(j, rows, factor, column, lower, upper, draws)
            # The first variable is measured from above, where its tail keeps full precision.
            start, width = (-high, -low) if j == 0 else (low, high)
            ndtr(start, out=start)
            ndtr(width, out=width)
            width -= start
            mass *= np.maximum(width, 0, out=width)
            if j < size - 1:
                probability = uniform[j] * width
                probability += start
                ndtri(np.clip(probability, 1e-300, 1 - 1e-16, out=probability), out=draws[:, j])
            if j == 0:
                draws[:, 0] *= -1
        return mass.mean(axis=-1)


def _limits(
    j: int, rows: Array, factor: Array, column: Array, lower: Array, upper: Array, draws: Array
) -> tuple[Array, Array]:
    """Those of the j-th standard variable, given the draws of the ones before it."""
    low, high = np.full((2, len(factor), 1), [[[-np.inf]], [[np.inf]]])
    for i in rows:
        mine = column[:, i, None] == j
        loading = np.where(mine, factor[:, i, j, None], 1.0)
        below = np.where(mine, lower[:, i, None], -np.inf) / loading
        above = np.where(mine, upper[:, i, None], np.inf) / loading
        floor, ceiling = np.where(loading > 0, below, above), np.where(loading > 0, above, below)
        centre = np.zeros((len(factor), 1, 1))
        if j:
            centre = np.empty((len(factor), 1, draws.shape[-1]))
            np.matmul((factor[:, i, :j] / loading)[:, None], draws[:, :j], out=centre)
        if not np.isneginf(floor).all():
            limit = floor - centre[:, 0]
            low = np.maximum(low, limit, out=limit)
        limit = ceiling - centre[:, 0]
        high = np.minimum(high, limit, out=limit)
    return low, high
