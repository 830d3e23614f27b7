"""The root of a weighted score, with Efron's ties. For the logrank it is Cox's estimate."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from .cox import CONVERGED, DIVERGED, SINGULAR, CoxFit, CoxModel
from .sample import Array, Effect, Sample, ratio
from .score import RankWeight, RiskSets

_MAX_LOG_RATIO = 20
_MAX_STEPS = 100
_MAX_STEP = 2.0
_SETTLED = 1e-10


def with_root(effect: Effect, sample: Sample, weight: RankWeight) -> Effect:
    """Put the root in place of the one-step estimate, wherever the root is finite."""
    sets = RiskSets.of(sample)
    weights = [one.weights(weight) for one in sets]
    if sample.covariate is None:
        root, variance, is_finite = _TwoArms(sets, weights).solve(effect.score)
        if sample.units is not None:
            variance = _variance(sample, _model(sample, sample.treated, weights), root)
    else:
        spread = sample.covariate.std() or 1.0
        model = _model(sample, sample.covariate / spread, weights)
        fit = model.fit()
        is_finite = fit.status == CONVERGED
        root = -fit.coefficients[0] * is_finite
        root, variance = root / spread, _variance(sample, model, root) / spread**2
    return replace(
        effect,
        estimate=np.where(is_finite, root, effect.estimate),
        variance=np.where(is_finite, variance, effect.variance),
        values=effect.values | {"is_one_step": ~is_finite},
    )


def weighted_arm_model(sample: Sample, weight: RankWeight) -> CoxModel:
    return _model(sample, sample.treated, [one.weights(weight) for one in RiskSets.of(sample)])


def _model(sample: Sample, tested: Array, weights: list[Array | None]) -> CoxModel:
    return CoxModel(sample, np.full((1, *sample.shape), tested, float), efron=True, weights=weights)


def _variance(sample: Sample, model: CoxModel, root: Array) -> Array:
    at_root = model.at(-root[None], residuals=sample.units is not None)
    if sample.units is None:
        spread = model.at(-root[None], power=2).information[0, 0]
    else:
        spread = sample.sandwich(at_root.residuals[0])
    return ratio(spread, at_root.information[0, 0] ** 2)


def fit_of_arm_alone(sample: Sample, efron: bool) -> tuple[CoxFit, Array]:
    """Cox's model with no covariate, and the variance of its coefficient."""
    sets = RiskSets.of(sample)
    score, slope, _ = np.sum(
        [one.strata.over_strata(np.stack(one.sums(None))) for one in sets], axis=0
    )
    arms = _TwoArms(sets, [None] * len(sets), efron)
    root, variance, is_finite = arms.solve(ratio(score, slope))
    status = np.where(is_finite, CONVERGED, np.where(arms.are_compared, DIVERGED, SINGULAR))
    is_active = np.asarray(arms.are_compared)[None]
    return CoxFit(-np.asarray(root)[None], status, ~is_active, is_active), variance * is_finite


class _TwoArms:
    """The arms' risk sets do not change with the ratio, so a step needs no sum over them."""

    def __init__(
        self, sets: list[RiskSets], weights: list[Array | None], efron: bool = True
    ) -> None:
        self._parts = []
        self._observed = self._most = self._least = np.array(0.0)
        for one, q in zip(sets, weights, strict=True):
            strata, grid = one.strata, one.strata.grid
            treated = grid.at_subjects(one.at_risk)
            control = grid.at_subjects(strata.curves.at_risk) - treated
            if efron and (tied := strata.tied_events) is not None:
                flat = (*grid.outer_axes(treated), -1)
                of_treated = one.observed.reshape(flat).take(tied.slots, axis=-1)
                of_control = strata.curves.events.take(tied.slots) - of_treated
                treated.reshape(flat)[..., tied.places] -= tied.share * of_treated
                control.reshape(flat)[..., tied.places] -= tied.share * of_control
            own = None if q is None else grid.at_subjects(q)
            counted = strata.event.astype(float) if own is None else own * strata.event
            observed = one.observed.sum(axis=-1) if q is None else np.vecdot(q, one.observed)
            self._observed = self._observed + strata.over_strata(observed)
            self._most = self._most + strata.over_strata(np.vecdot(counted, treated > 0))
            self._least = self._least + strata.over_strata(np.vecdot(counted, control <= 0))
            odds = np.maximum(control, 1e-100, out=control)
            with np.errstate(divide="ignore"):
                odds /= treated
            self._parts.append((strata, odds, counted, own))

    @property
    def are_compared(self) -> Array:
        """Whether some event came while both were at risk."""
        return self._most > self._least

    def solve(self, start: Array) -> tuple[Array, Array, Array]:
        """The root, its variance, and whether it is finite."""
        limits = self._least, self._most
        root, (_, slope, spread), is_finite = find_root(self._at, self._observed, limits, start)
        return root, ratio(spread, slope**2), is_finite

    def _at(self, root: Array) -> Array:
        """The treated events expected, and the sums of Q v and Q squared v."""
        sums = np.zeros((3, *root.shape))
        for strata, odds, counted, q in self._parts:
            probability = odds * strata.for_each_stratum(np.exp(root))
            probability += 1
            np.reciprocal(probability, out=probability)
            expected = np.vecdot(probability, counted)
            probability *= 1 - probability
            slope = np.vecdot(probability, counted)
            terms = [expected, slope, slope if q is None else np.vecdot(probability, counted * q)]
            sums += strata.over_strata(np.stack(terms))
        return sums


def find_root(
    at: Callable[[Array], Array], observed: Array, limits: tuple[Array, Array], start: Array
) -> tuple[Array, Array, Array]:
    """Minus the log ratio at which the treated events expected are those observed.

    `at` gives the events expected, their slope and any further sums, and `limits` are the fewest
    and the most that any ratio expects. With the root come those sums, and whether it is finite.
    """
    least, most = limits
    slack = 1e-12 * most
    is_finite = (observed > least + slack) & (observed < most - slack)
    root = np.clip(start, -_MAX_STEP, _MAX_STEP) * is_finite
    low, high = np.full(root.shape, -np.inf), np.full(root.shape, np.inf)
    for _ in range(_MAX_STEPS):
        sums = at(root)
        step = ratio(sums[0] - observed, sums[1]) * is_finite
        if np.abs(step).max() < _SETTLED:
            root = root + step
            break
        low, high = np.where(step > 0, root, low), np.where(step < 0, root, high)
        root = root + np.clip(step, -_MAX_STEP, _MAX_STEP)
        has_overshot = ((root <= low) | (root >= high)) & (np.abs(step) >= _SETTLED)
        if has_overshot.any():
            middle = (np.where(has_overshot, low, 0) + np.where(has_overshot, high, 0)) / 2
            root = np.where(has_overshot, middle, root)
    return root, sums, is_finite


def score_interval(
    z_at: Callable[[float], float], below: float, above: float
) -> tuple[float, float]:
    """The log hazard ratios that a score test does not reject, where its root is infinite.

    `z_at` tests an effect. `below` and `above` are the critical values for each end.
    """
    if z_at(0) > 0:
        return _lower_end(z_at, below), math.inf
    return -math.inf, -_lower_end(lambda effect: -z_at(-effect), above)


def _lower_end(z_at: Callable[[float], float], critical: float) -> float:
    """z falls to 0 as the effect grows. It is NaN where the model has no information left."""
    inner = z_at(0) - critical
    step = 1 if inner > 0 else -1
    for end in range(step, step * _MAX_LOG_RATIO, step):
        outer = z_at(end) - critical
        if not math.isfinite(inner + outer):
            break
        if step * outer <= 0:
            return float(brentq(lambda at: z_at(at) - critical, end - step, end, xtol=1e-12))
        inner = outer
    return -math.inf
