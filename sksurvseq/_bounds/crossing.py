"""The probability of first crossing at a look, and the bound that makes it a given size."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from .._kernels.sample import Array
from .genz import Rectangle
from .markov import chain_exit, is_chain

# Takes the bounds and the trials of the batch that they belong to.
_Probability = Callable[[Array, Array], Array]

MIN_POINTS = 2**5
_MIN_ALPHA = 1e-290  # less than this underflows, and is treated as nothing


def exact_points(dimensions: int) -> int:
    return 2**12 if dimensions <= 5 else 2**13 if dimensions <= 8 else 2**14


class Crossing:
    """The event that all earlier statistics stay inside their bounds and a current one is high.

    `lower` and `upper` are (trials, earlier statistics). The rest of the (trials, d, d)
    `correlation` belongs to the current look. `mean` is (trials, d).
    """

    def __init__(
        self, correlation: Array, lower: Array, upper: Array, mean: Array | None = None
    ) -> None:
        earlier = lower.shape[-1]
        mean = np.zeros(correlation.shape[:-1]) if mean is None else mean
        self._mean = mean[:, earlier:]
        self._size = self._mean.shape[-1]
        bounded = np.flatnonzero(((lower > -np.inf) | (upper < np.inf)).any(axis=0))
        self._lower = (lower - mean[:, :earlier])[:, bounded]
        self._upper = (upper - mean[:, :earlier])[:, bounded]
        kept = np.concatenate([bounded, earlier + np.arange(self._size)])
        self._correlation = correlation[:, kept[:, None], kept]

    def probability(self, bound: Array) -> Array:
        finite = np.clip(bound, -40, 40)
        exact = self._chain(finite) or self._sampled(exact_points)
        return np.where(bound == np.inf, 0.0, exact(finite, np.arange(len(bound))))

    def bound(self, alpha: Array, points: int | None = None) -> Array:
        """The bound that is crossed with probability `alpha`; infinite if that is 0."""
        spends = alpha > _MIN_ALPHA
        alpha = np.where(spends, alpha, 0.5)
        ceiling = self._mean.max(axis=-1) - ndtri(alpha / self._size)  # Bonferroni's bound
        found, slope = ceiling, np.ones(len(alpha))
        if spends.any() and self._correlation.shape[-1] > 1:
            trials = np.flatnonzero(spends)
            for probability, tolerance in self._passes(points, ceiling):
                found, slope = _search(probability, alpha, ceiling, found, slope, trials, tolerance)
        return np.where(spends, found, np.inf)

    def _passes(self, points: int | None, reach: Array) -> list[tuple[_Probability, float]]:
        """Each finer than the last, which gives it a start."""
        if points is None and (chain := self._chain(reach)):
            return [(chain, 1e-9)]
        if points is None:
            return [(self._sampled(lambda _: 2**8), 1e-3), (self._sampled(exact_points), 1e-5)]
        # A secant step leaves an error far smaller than the step itself.
        first = self._sampled(lambda _: MIN_POINTS), 1 / MIN_POINTS
        second = self._sampled(lambda _: points), 2 / points
        return [first, second] if points > MIN_POINTS else [first]

    def _chain(self, reach: Array) -> _Probability | None:
        if self._mean.shape != (1, 1) or not is_chain(self._correlation[0]):
            return None
        mean = self._mean[0, 0]
        tail = chain_exit(self._correlation[0], self._lower[0], self._upper[0], reach[0] - mean)
        return lambda bound, _: np.array([tail(bound[0] - mean)])

    @cached_property
    def _parts(self) -> list[Rectangle]:
        """The event, split by which of the current statistics is the first to be high."""
        lasts = self._lower.shape[-1] + np.arange(self._size)
        return [Rectangle(self._correlation[:, last::-1, last::-1]) for last in lasts]

    def _sampled(self, points: Callable[[int], int]) -> _Probability:
        count = points(self._correlation.shape[-1] + (5 if self._size > 1 else 0))

        def probability(bound: Array, trials: Array) -> Array:
            limits = bound[:, None] - self._mean[trials]
            total = np.zeros(len(trials))
            for j, part in enumerate(self._parts):
                unbounded = np.full((len(trials), j + 1), np.inf)
                lower = np.hstack([self._lower[trials], -unbounded[:, :j], limits[:, j, None]])
                upper = np.hstack([self._upper[trials], limits[:, :j], unbounded[:, :1]])
                total += part.probability(lower[:, ::-1], upper[:, ::-1], count, trials)
            return total

        return probability


def _search(
    probability: _Probability,
    alpha: Array,
    ceiling: Array,
    start: Array,
    slope: Array,
    trials: Array,
    tolerance: float,
) -> tuple[Array, Array]:
    """Secant steps on the probit of the probability, which is nearly linear in the bound."""
    bound, slope = start.copy(), slope.copy()
    low, high = ceiling - 16, ceiling.copy()
    last, last_gap = np.full(len(alpha), np.nan), np.full(len(alpha), np.nan)
    for _ in range(100):
        here = bound[trials]
        gap = ndtri(alpha[trials]) - ndtri(np.minimum(probability(here, trials), 1))
        low[trials] = np.where(gap < 0, here, low[trials])
        high[trials] = np.where(gap > 0, here, high[trials])
        with np.errstate(invalid="ignore", divide="ignore"):
            secant = (gap - last_gap[trials]) / (here - last[trials])
            slope[trials] = np.where(np.isfinite(secant) & (secant > 0), secant, slope[trials])
            step = here - gap / slope[trials]
        inside = (step >= low[trials] - tolerance) & (step <= high[trials] + tolerance)
        # The root is near the ceiling far more often than the floor, so back off gently.
        fallback = np.maximum((low[trials] + high[trials]) / 2, here - 0.5)
        bound[trials] = np.where(inside, np.minimum(step, ceiling[trials]), fallback)
        last[trials], last_gap[trials] = here, gap
        settled = (np.abs(bound[trials] - here) < tolerance) & (np.abs(gap) < 100 * tolerance)
        trials = trials[~settled & (high[trials] - low[trials] > tolerance / 100)]
        if not trials.size:
            break
    return bound, slope


def exit_probabilities(
    correlation: Array, lower: Array, upper: Array, mean: Array, sizes: list[int]
) -> Array:
    """For one trial, the probability that each look is the first to cross, and does so upwards.

    Look k has `sizes[k]` statistics. The other arguments have an entry for each statistic.
    """
    probabilities = []
    for end, size in zip(np.cumsum(sizes), sizes, strict=True):
        earlier, current = slice(0, end - size), slice(end - size, end)
        limits = upper[current]
        if np.isposinf(limits).all():
            probabilities.append(0.0)
            continue
        # Moving each current mean by its own limit leaves one common bound, 0.
        moved = np.concatenate([mean[earlier], np.clip(mean[current] - limits, -40, 40)])
        crossing = Crossing(
            correlation[None, :end, :end], lower[None, earlier], upper[None, earlier], moved[None]
        )
        probabilities.append(crossing.probability(np.zeros(1))[0])
    return np.array(probabilities)


def largest_absolute_pvalue(correlation: Array, statistic: float) -> float:
    """P(max |Z| >= statistic): twice the probability that the band is first left upwards."""
    size = len(correlation)
    if size == 1:
        return float(2 * ndtr(-statistic))
    band = np.full(size, statistic)
    upwards = exit_probabilities(correlation, -band, band, 0 * band, [1] * size).sum()
    return min(1.0, 2 * float(upwards))
