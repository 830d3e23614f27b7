"""The chance of each kind of stop at each look, for statistics with a given normal law."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from .._kernels.correlation import standardised
from .._kernels.sample import Array
from .crossing import Crossing
from .genz import sobol_points
from .stopping import CROSSINGS, DECISIONS, Step, decide

_POINTS = 2**16
_LEAST_DEVIATION = 1e-6  # of a statistic that can no longer move


def stopping_chances(steps: Sequence[Step], mean: Array, covariance: Array) -> dict[str, Array]:
    """For each of CROSSINGS, if every bound is obeyed. The last look has no futility stop."""
    if any(step.size > 1 for step in steps):
        return _by_points(steps, mean, covariance)
    deviation = np.sqrt(np.maximum(np.diag(covariance), _LEAST_DEVIATION**2))
    matrix = standardised(covariance + np.diag(deviation**2 - np.diag(covariance)))
    upper, lower, floor = (
        (np.concatenate(bounds) - mean) / deviation
        for bounds in (
            [step.upper for step in steps],
            [step.lower for step in steps],
            [np.maximum(step.lower, step.futility) for step in steps],
        )
    )
    floor[-1] = lower[-1]
    chances = np.zeros((3, len(steps)))
    for k in range(len(steps)):
        known, inside = matrix[None, : k + 1, : k + 1], (floor[None, :k], upper[None, :k])
        downwards = Crossing(known, -inside[1], -inside[0])
        harm = downwards.probability(-lower[k : k + 1])[0]
        low = downwards.probability(-floor[k : k + 1])[0] if floor[k] > lower[k] else harm
        chances[:, k] = low - harm, Crossing(known, *inside).probability(upper[k : k + 1])[0], harm
    return dict(zip(CROSSINGS, chances, strict=True))


@lru_cache(maxsize=2)
def _normal_points(dimensions: int) -> Array:
    return ndtri(sobol_points(dimensions, _POINTS))


def _by_points(steps: Sequence[Step], mean: Array, covariance: Array) -> dict[str, Array]:
    """A combination goes on while any test is above its futility bound, which is no rectangle."""
    values, vectors = np.linalg.eigh(covariance)
    factor = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
    z = mean[:, None] + factor @ _normal_points(len(mean))
    going, shares = np.ones(_POINTS, dtype=bool), []
    for step, own in zip(steps, np.split(z, np.cumsum([s.size for s in steps])[:-1]), strict=True):
        bounds = step.lower, step.upper, step.futility, np.array(step is steps[-1])
        codes = decide(own.max(axis=0), own.min(axis=0), *bounds)
        shares.append(np.bincount(codes[going], minlength=len(DECISIONS)) / _POINTS)
        going &= codes == 0
    return {reason: np.array(shares)[:, DECISIONS.index(reason)] for reason in CROSSINGS}
