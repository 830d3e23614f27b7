"""Normal probabilities for independent increments, by recursive quadrature.

This is the recursion of Armitage, McPherson and Rowe (1969), on Gauss-Legendre panels.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from .._kernels.sample import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_PANEL_IN_DEVIATIONS = 4.0
_MIN_DEVIATION = 0.03  # closer looks would need too fine a grid


def is_chain(correlation: Array) -> bool:
    """Whether each look depends on the past through the previous look alone."""
    if len(correlation) == 1:
        return True
    links = np.diagonal(correlation, 1)
    if (links <= 0).any() or (1 - links**2 < _MIN_DEVIATION**2).any():
        return False
    position = np.concatenate([[0], np.cumsum(np.log(links))])
    return bool(np.abs(np.exp(-np.abs(position[:, None] - position)) - correlation).max() < 1e-12)


def _density(values: Array, deviation: float) -> Array:
    return np.exp(-0.5 * (values / deviation) ** 2) / (deviation * np.sqrt(2 * np.pi))


def chain_exit(
    correlation: Array, lower: Array, upper: Array, reach: float
) -> Callable[[float], float]:
    """P(inside all earlier bounds, last Z >= c), as a function of a c no larger than `reach`."""
    links = np.diagonal(correlation, 1)
    deviations = np.sqrt(1 - links**2)
    top = np.hypot(max(reach, 0), 7.5)
    nodes, mass = np.zeros(1), np.ones(1)
    link, deviation = 0.0, 1.0
    for look, (low, high) in enumerate(zip(lower, upper, strict=True)):
        low, high = max(low, -7.5), min(high, top)
        if high <= low:
            return lambda _: 0.0
        finest = min(deviation, deviations[look] / max(links[look], 1e-300))
        panels = int(np.ceil((high - low) / (_PANEL_IN_DEVIATIONS * finest)))
        half = (high - low) / panels / 2
        grid = (low + half * (2 * np.arange(panels)[:, None] + 1 + _NODES)).ravel()
        density = _density(grid[:, None] - link * nodes, deviation) @ mass
        nodes, mass = grid, density * np.tile(half * _WEIGHTS, panels)
        link, deviation = links[look], deviations[look]
    return lambda bound: float(ndtr((link * nodes - bound) / deviation) @ mass)
