"""The probability of first crossing at a look, and the bound that makes it a given size."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from .._kernels.sample import Array
from .genz import Rectangle
from .markov import chain_exit, is_chain

# Takes the bounds and the trials of the batch that they belong to.
_Probability = Callable[[Array, Array], Array]

MIN_POINTS = 2**5
_FAR = 4.5  # standard deviations, beyond which lies a share of 3e-6
_MIN_ALPHA = 1e-290  # less than this underflows, and is treated as nothing


def exact_points(dimensions: int) -> int:
    return 2**12 if dimensions <= 5 else 2**13 if dimensions <= 8 else 2**14


class Crossing:
    """The event that all earlier statistics stay inside their bounds and a current one is high.

    `lower` and `upper` are (trials, earlier statistics). The rest of the (trials, d, d)
    `correlation` belongs to the current look. `mean` is (trials, d).

    The current statistics share one bound. With `shares`, (trials, current statistics) and at
    most 1, each has instead that share of the bound's nominal p-value.
    """

    def __init__(
        self,
        correlation: Array,
        lower: Array,
        upper: Array,
        mean: Array | None = None,
        shares: Array | None = None,
    ) -> None:
        earlier = lower.shape[-1]
        mean = np.zeros(correlation.shape[:-1]) if mean is None else mean
        self._mean = mean[:, earlier:]
        self._size = self._mean.shape[-1]
        self._shares = shares if self._size > 1 else None
        bounded = np.flatnonzero(((lower > -np.inf) | (upper < np.inf)).any(axis=0))
        self._lower = (lower - mean[:, :earlier])[:, bounded]
        self._upper = (upper - mean[:, :earlier])[:, bounded]
        kept = np.concatenate([bounded, earlier + np.arange(self._size)])
        self._correlation = correlation[:, kept[:, None], kept]

    def probability(self, bound: Array, points: int | None = None) -> Array:
        if (bound == np.inf).all():
            return np.zeros(len(bound))
        finite = np.clip(bound, -40, 40)
        chain = self._chain(finite) if points is None else None
        found = chain or self._sampled(points)
        return np.where(bound == np.inf, 0.0, found(finite, np.arange(len(bound))))

    def bound(self, alpha: Array, points: int | None = None, known: Array | None = None) -> Array:
        """The bound that is crossed with probability `alpha`; infinite if that is 0.

        It is sought only where `known` is NaN.
        """
        if known is not None:
            is_sought = np.isnan(known)
            return np.where(is_sought, self.bound(alpha * is_sought, points), known)
        spends = alpha > _MIN_ALPHA
        alpha = np.where(spends, alpha, 0.5)
        parts = self._size if self._shares is None else self._shares.sum(axis=-1).clip(1)
        ceiling = self._mean.max(axis=-1) - ndtri(alpha / parts)  # Bonferroni's bound
        found, slope = ceiling, np.ones(len(alpha))
        if spends.any() and self._correlation.shape[-1] > 1:
            trials = np.flatnonzero(spends)
            for probability, tolerance in self._passes(points, ceiling):
                # A coarse pass can leave a slope so steep that any step looks small.
                tolerances = tolerance, tolerance * (100 if points is None else 1)
                found, slope = _search(
                    probability, alpha, ceiling, found, slope, trials, tolerances
                )
        return np.where(spends, found, np.inf)

    def _passes(self, points: int | None, reach: Array) -> list[tuple[_Probability, float]]:
        """Each finer than the last, which gives it a start."""
        if points is None and (chain := self._chain(reach)):
            return [(chain, 1e-9)]
        if points is None:
            return [(self._sampled(2**8), 1e-3), (self._sampled(), 1e-5)]
        # A secant step leaves an error far smaller than the step itself.
        counts = sorted({MIN_POINTS, max(points // 8, MIN_POINTS), points})
        tolerances = [1 / MIN_POINTS, *(2 / count for count in counts[1:])]
        rough = [self._sampled(count, is_rough=True) for count in counts]
        return list(zip(rough, tolerances, strict=True))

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

    def _sampled(self, points: int | None = None, is_rough: bool = False) -> _Probability:
        count = points or exact_points(self._correlation.shape[-1] + (5 if self._size > 1 else 0))

        def probability(bound: Array, trials: Array) -> Array:
            limits = bound[:, None]
            if self._shares is not None:
                limits = -ndtri(self._shares[trials] * ndtr(-limits))
            limits = limits - self._mean[trials]
            total, floors = np.zeros(len(trials)), self._lower[trials]
            if is_rough and self._size == 1:
                floors = _within_reach(floors, self._correlation[trials, -1, :-1], limits)
            for j, part in enumerate(self._parts):
                unbounded = np.full((len(trials), j + 1), np.inf)
                lower = np.hstack([floors, -unbounded[:, :j], limits[:, j, None]])
                upper = np.hstack([self._upper[trials], limits[:, :j], unbounded[:, :1]])
                total += part.probability(lower[:, ::-1], upper[:, ::-1], count, trials)
            return total

        return probability


def _within_reach(floors: Array, links: Array, bound: Array) -> Array:
    """Without the floors that next to no trial above the bound can have met, as each costs time."""
    is_far = (links > 0) & (floors - links * bound < -_FAR * np.sqrt(np.maximum(1 - links**2, 0)))
    return np.where(is_far, -np.inf, floors)


def _search(
    probability: _Probability,
    alpha: Array,
    ceiling: Array,
    start: Array,
    slope: Array,
    trials: Array,
    tolerances: tuple[float, float],
) -> tuple[Array, Array]:
    """Secant steps on the probit of the probability, which is nearly linear in the bound.

    `tolerances` are for the last step, and for the probit before it.
    """
    tolerance, largest_gap = tolerances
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
        settled = (np.abs(bound[trials] - here) < tolerance) & (np.abs(gap) < largest_gap)
        trials = trials[~settled & (high[trials] - low[trials] > tolerance / 100)]
        if not trials.size:
            break
    return bound, slope


def exit_probabilities(correlation: Array, lower: Array, upper: Array, mean: Array) -> Array:
    """For one trial, the probability that each statistic is the first to cross, and upwards."""
    probabilities = np.zeros(len(upper))
    for k in np.flatnonzero(upper != np.inf):
        # Moving the current mean by its own limit puts the bound at 0.
        moved = np.append(mean[:k], np.clip(mean[k] - upper[k], -40, 40))
        known = correlation[None, : k + 1, : k + 1], lower[None, :k], upper[None, :k]
        probabilities[k] = Crossing(*known, moved[None]).probability(np.zeros(1))[0]
    return probabilities


def largest_absolute_pvalue(correlation: Array, statistic: float) -> float:
    """P(max |Z| >= statistic): twice the probability that the band is first left upwards."""
    size = len(correlation)
    if size == 1:
        return float(2 * ndtr(-statistic))
    band = np.full(size, statistic)
    upwards = exit_probabilities(correlation, -band, band, 0 * band).sum()
    return min(1.0, 2 * float(upwards))


def largest_bracket(correlation: Array, bound: Array, slack: float) -> tuple[Array, Array]:
    """Below P(max Z >= bound + slack) and above P(max Z >= bound - slack), for each trial."""
    spread = np.sqrt((1 - correlation) / np.maximum(1 + correlation, 1e-300))

    def one_but_not_other(at: Array) -> Array:
        return 2 * owens_t(at[:, None, None], spread)

    # The largest is high at least as often as the larger of the two least alike.
    least = ndtr(-bound - slack) + one_but_not_other(bound + slack).max(axis=(1, 2))
    # Hunter (1976): add the statistics one by one, each beside the likest of those before it.
    apart = one_but_not_other(bound - slack)
    trials = np.arange(len(bound))
    most, nearest = ndtr(slack - bound), apart[:, 0].copy()
    is_added = np.zeros(nearest.shape, dtype=bool)
    is_added[:, 0] = True
    for _ in range(correlation.shape[-1] - 1):
        added = np.where(is_added, np.inf, nearest).argmin(axis=-1)
        most = most + nearest[trials, added]
        is_added[trials, added] = True
        nearest = np.minimum(nearest, apart[trials, added])
    return least, most
