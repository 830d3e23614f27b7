"""The mean and variance of the paired Kaplan-Meier test in the model of Su, Li and Shyr (2014).

Times are exponential and joined by a positive stable frailty. A pair enters uniformly over the
accrual period and is censored together.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from .._kernels.sample import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def _panels(edges: Array, top: Array | float) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, top], with panels that end at the `edges`."""
    edges = np.sort(np.minimum(edges, top), axis=-1)
    half = np.diff(edges, prepend=0, axis=-1)[..., None] / 2
    shape = (*edges.shape[:-1], -1)
    return (edges[..., None] + half * (_NODES - 1)).reshape(shape), (half * _WEIGHTS).reshape(shape)


def _ramp(z: Array) -> Array:
    """The integral of (1 - s) exp(-z s) over [0, 1]."""
    large = np.maximum(z, 1e-3)
    series = 1 / 2 - z / 6 + z**2 / 24 - z**3 / 120
    return np.where(z < 1e-3, series, (np.expm1(-large) + large) / large**2)


@dataclass(frozen=True)
class PairModel:
    accrual: float
    follow_up: float
    loss: float
    frailty: float
    weight: str

    @property
    def _end(self) -> float:
        return self.accrual + self.follow_up

    def _followed_area(self, rate: float, time: Array) -> Array:
        """From `time` on, the integral of exp(-rate (u - time)) times the share still followed."""
        level = np.maximum(self.follow_up - time, 0)
        area = level * exprel(-rate * level)
        if self.accrual:
            falling = np.clip(self._end - time, 0, self.accrual)
            area += np.exp(-rate * level) * falling**2 / self.accrual * _ramp(rate * falling)
        return area

    def _remaining(self, hazard: float, time: Array) -> Array:
        """A(t)/S(t): the weighted time still to be lived by a subject alive at t."""
        if self.weight == "yls":
            left = np.maximum(self._end - time, 0)
            return left * exprel(-hazard * left)
        fading = self.loss if self.weight == "pepe-fleming" else 0.0
        return np.exp(-fading * time) * self._followed_area(hazard + fading, time)

    def _uncensored(self, time: Array) -> Array:
        """G(t). It is kept above 0 at the very end, where the integrands vanish anyway."""
        share = np.clip((self._end - time) / self.accrual, 1e-15, 1) if self.accrual else 1.0
        return np.exp(-self.loss * time) * share

    def _time_edges(self, hazard: float) -> Array:
        """Panels that follow the survival curve, the loss, and the kink at the end of accrual."""
        even = np.linspace(0, self._end, 3 + int(self.loss * self._end))[1:]
        last = self._end - self.accrual * np.array([1, 1 / 4, 1 / 16])
        doubling = 2.0 ** np.arange(np.log2(max(hazard * self._end, 1))) / hazard
        return np.concatenate([even, last, doubling])

    def mean(self, hazard: float) -> float:
        return float(self._remaining(hazard, np.zeros(1))[0])

    def event_probability(self, hazard: float, loss: float) -> float:
        return hazard * float(self._followed_area(hazard + loss, np.zeros(1))[0])

    def variance(self, treated: float, control: float) -> float:
        """The variance of the difference in weighted means, times the number of pairs."""
        covariance = self._half_covariance(treated, control)
        covariance += self._half_covariance(control, treated)
        return self._arm_variance(treated) + self._arm_variance(control) - 2 * covariance

    def _arm_variance(self, hazard: float) -> float:
        time, weights = _panels(self._time_edges(hazard), self._end)
        density = hazard * np.exp(-hazard * time)
        integrand = self._remaining(hazard, time) ** 2 * density / self._uncensored(time)
        return float(weights @ integrand)

    def _half_covariance(self, first: float, second: float) -> float:
        """The part where the first member's cumulative hazard x is above the second's, r x.

        The joint hazard is singular at the origin, but not after the change to (x, r).
        """
        theta, same_time = self.frailty, second / first
        reach = self.follow_up / self._end
        kinks = same_time * np.array([1, reach, 1 / reach if reach else np.inf])
        # A strong frailty piles the mass up within theta of the diagonal.
        diagonal = np.exp(-theta * 2.0 ** np.arange(-1, 6))
        r, r_weights = _panels(np.concatenate([kinks, diagonal, 4.0 ** -np.arange(9)]), 1.0)
        r, r_weights = r[r_weights > 0, None], r_weights[r_weights > 0]
        edges = self._time_edges(first)
        own = np.broadcast_to(first * edges, (len(r), len(edges)))
        partner = second / r * np.array([self.follow_up, self._end])
        x, x_weights = _panels(np.hstack([own, partner]), self._end * np.minimum(first, second / r))

        norm = (1 + r ** (1 / theta)) ** theta
        slope_x, slope_y = norm ** (1 - 1 / theta), (r / norm) ** (1 / theta - 1)
        joint = x * (1 - slope_x) * (1 - slope_y) + slope_x * slope_y * (1 / theta - 1) / norm
        one, other = x / first, r * x / second
        remaining = self._remaining(first, one) * self._remaining(second, other)
        values = remaining * joint * np.exp(-x * norm) / self._uncensored(np.minimum(one, other))
        return float(r_weights @ np.vecdot(x_weights, values))
