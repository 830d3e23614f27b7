"""Cox's partial likelihood, with strata, weights and Efron's or Breslow's ties."""

from dataclasses import dataclass

import numpy as np

from .grid import running_sum, tail_sum
from .sample import NO_INFLUENCE, Array, Effect, Outputs, Sample, ratio
from .strata import SortedStrata

CONVERGED, SINGULAR, DIVERGED = 0, 1, 2
_MAX_STEPS = 60  # a coefficient with no limit gains about 1 a step, until its information is gone
_SETTLED = 1e-9  # a step, in standard deviations of its column
_ALIASED = 1e-9  # a column's own information, as a share of that in all the columns
_FADED = 1e-3  # times that: where a coefficient with no limit is held


@dataclass(frozen=True, eq=False)
class Likelihood:
    """At some coefficients. Axes of columns come first, then those of the batch."""

    log: Array
    score: Array
    information: Array
    residuals: Array  # each subject's part of the score, if asked for


@dataclass(frozen=True, eq=False)
class CoxFit:
    """The first column is the one tested. The others may be set aside without harm to it."""

    coefficients: Array
    status: Array  # of each trial, for the first column
    is_aliased: Array  # by column: constant, or it follows from those before it
    is_active: Array  # by column: neither that, nor held where its coefficient has no limit


class CoxModel:
    """`design` is (columns, ..., subjects). `weights` has one at each time of each strata batch."""

    def __init__(
        self, sample: Sample, design: Array, efron: bool, weights: list[Array | None] | None = None
    ) -> None:
        self._efron, self._weights = efron, weights
        self._strata = SortedStrata.of(sample)
        self._columns = [strata.in_order(design) for strata in self._strata]
        self._shape, self.is_weighted = design.shape, any(q is not None for q in weights or ())

    def at(self, coefficients: Array, residuals: bool = False, power: int = 1) -> Likelihood:
        """With `power` 2 the weights are squared, which gives the variance of a weighted score."""
        size, *batch, _ = self._shape
        log, score = np.zeros(batch), np.zeros((size, *batch))
        information = np.zeros((size, size, *batch))
        parts = np.empty(self._shape) if residuals else NO_INFLUENCE
        for number, (strata, x) in enumerate(zip(self._strata, self._columns, strict=True)):
            counted = strata.event
            if self._weights is not None and (q := self._weights[number]) is not None:
                counted = strata.grid.at_subjects(q) ** power * counted
            sums = _Sums(strata, x, strata.for_each_stratum(coefficients), counted, self._efron)
            log += strata.over_strata(sums.log())
            score += strata.over_strata(sums.score())
            information += strata.over_strata(sums.information())
            if residuals:
                strata.place(sums.residuals(), parts)
        return Likelihood(log, score, information, parts)

    def fit(self, fixed: float | None = None) -> CoxFit:
        """By Newton's method. `fixed` holds the first coefficient at a value."""
        coefficients, is_free = np.zeros(self._shape[:-1]), np.ones(self._shape[:-1], dtype=bool)
        coefficients[0], is_free[0] = fixed or 0.0, fixed is None
        current = self.at(coefficients)
        floor = _ALIASED * np.maximum(np.einsum("ii...->...", current.information), 1e-300)
        is_active = at_first = _informative(current.information, floor)
        status = np.where(is_active[0], DIVERGED, SINGULAR)
        is_open, shrink = status == DIVERGED, np.ones(status.shape)
        for _ in range(_MAX_STEPS):
            step = solve(current.information, current.score, is_active & is_free & is_open)
            # Nearly aliased columns never take a short step, but it soon gains nothing.
            gains_nothing = (step * current.score).sum(axis=0) < _SETTLED**2 * floor / _ALIASED
            has_settled = is_open & ((np.abs(step).max(axis=0) < _SETTLED) | gains_nothing)
            coefficients = coefficients + step * has_settled
            status, is_open = np.where(has_settled, CONVERGED, status), is_open & ~has_settled
            if not is_open.any():
                break
            step *= is_open  # or a trial that has just settled would take its last step twice
            with np.errstate(all="ignore"):  # a step far too long is taken again, shorter
                tried = self.at(coefficients + shrink * step)
            is_better = tried.log >= current.log - 1e-12 * np.abs(current.log)
            is_better &= np.isfinite(tried.log) & np.isfinite(tried.information).all(axis=(0, 1))
            coefficients = np.where(is_better, coefficients + shrink * step, coefficients)
            current, shrink = _choose(is_better, tried, current), np.where(is_better, 1, shrink / 4)
            is_active = at_first & _informative(current.information, floor * _FADED)
            is_open &= is_active[0]
        return CoxFit(coefficients, status, ~at_first, is_active)


class _Sums:
    """Over the risk set of each subject's time, in order. Tied events leave it by degrees."""

    def __init__(
        self, strata: SortedStrata, x: Array, coefficients: Array, counted: Array, efron: bool
    ) -> None:
        self._strata, self._x, self._counted = strata, x, counted
        self._share = strata.share_of_ties if efron else None
        self._linear = (x * coefficients).sum(axis=0)
        self._linear -= self._linear.max(axis=-1, keepdims=True)
        self._risk = strata.if_present(np.exp(self._linear))
        self._at_risk = self._over_risk_sets(self._risk)
        self._mean = ratio(self._over_risk_sets(x * self._risk), self._at_risk)
        self._jump = ratio(counted, self._at_risk)
        self._exposure = self._until_each(self._jump)

    def _over_risk_sets(self, values: Array) -> Array:
        sums = self._strata.grid.at_subjects(tail_sum(self._strata.grid.total(values)))
        if self._share is not None:
            sums -= self._among_ties(values * self._strata.event) * self._share
        return sums

    def _until_each(self, jumps: Array) -> Array:
        """Times its risk, what each subject is expected to have by its own time."""
        sums = self._strata.grid.at_subjects(running_sum(self._strata.grid.total(jumps)))
        if self._share is not None:
            sums -= self._among_ties(jumps * self._share) * self._strata.event
        sums *= self._risk
        return sums

    def _among_ties(self, values: Array) -> Array:
        return self._strata.grid.at_subjects(self._strata.grid.total(values))

    def log(self) -> Array:
        at_events = np.where(self._counted > 0, self._at_risk, 1)
        return np.vecdot(self._linear - np.log(at_events), self._counted)

    def score(self) -> Array:
        return np.vecdot(self._x - self._mean, self._counted)

    def information(self) -> Array:
        squares = np.vecdot((self._x * self._exposure)[:, None], self._x)
        return squares - np.vecdot((self._mean * self._counted)[:, None], self._mean)

    def residuals(self) -> Array:
        event, mean = self._strata.event, self._mean
        if self._share is not None:
            mean = ratio(self._among_ties(mean * event), self._among_ties(event))
        expected = self._x * self._exposure - self._until_each(self._mean * self._jump)
        return (self._x - mean) * self._counted - expected


def _matrices(information: Array) -> Array:
    return np.moveaxis(information, (0, 1), (-2, -1))


def _informative(information: Array, floor: Array) -> Array:
    """Whether each column tells more than those before it. The tested one comes last."""
    left, found = information.copy(), np.zeros(information.shape[1:], dtype=bool)
    for column in range(1, len(left)):
        found[column] = left[column, column] > floor
        slopes = left[column] / np.where(found[column], left[column, column], np.inf)
        left -= slopes[:, None] * left[column]
    found[0] = left[0, 0] > floor
    return found


def _choose(is_new: Array, new: Likelihood, old: Likelihood) -> Likelihood:
    log, score = np.where(is_new, new.log, old.log), np.where(is_new, new.score, old.score)
    return Likelihood(log, score, np.where(is_new, new.information, old.information), NO_INFLUENCE)


def solve(information: Array, vector: Array, is_active: Array) -> Array:
    """Among each trial's active columns, with 0 for the others."""
    is_kept = _matrices(is_active[:, None] & is_active)
    matrices = np.where(is_kept, _matrices(information), np.eye(len(vector)))
    found = np.linalg.solve(matrices, np.moveaxis(vector, 0, -1)[..., None])[..., 0]
    return np.moveaxis(found, -1, 0) * is_active


def arm_model(sample: Sample, covariates: Array, efron: bool) -> CoxModel:
    """`covariates` are standardised."""
    design = np.empty((1 + len(covariates), *sample.shape))
    design[0], design[1:] = sample.treated, covariates
    return CoxModel(sample, design, efron)


def _at_fit(model: CoxModel, fit: CoxFit, with_influence: bool) -> tuple[Likelihood, Array, Array]:
    """The likelihood, the arm's row of the inverse information, and the influence values."""
    has_converged = fit.status == CONVERGED
    fitted = model.at(fit.coefficients * has_converged, residuals=with_influence)
    first = np.zeros(fit.coefficients.shape)
    first[0] = 1
    arm_row = solve(fitted.information, first, fit.is_active & has_converged)
    if not with_influence:
        return fitted, arm_row, NO_INFLUENCE
    return fitted, arm_row, -(fitted.residuals * arm_row[..., None]).sum(axis=0)


def cox_effect(sample: Sample, model: CoxModel, fit: CoxFit, outputs: Outputs) -> Effect:
    """The arm's coefficient with its sign turned."""
    _, arm_row, influence = _at_fit(model, fit, outputs.influence or sample.units is not None)
    variance = sample.sandwich(influence) if sample.units else arm_row[0]
    if influence is not NO_INFLUENCE:
        sample.centre_within_arms(influence)
    return effect_of_fit(fit, variance, influence)


def effect_of_fit(fit: CoxFit, variance: Array, influence: Array = NO_INFLUENCE) -> Effect:
    values = {
        "status": fit.status,
        "at_fault": np.abs(fit.coefficients).argmax(axis=0) * fit.is_active[0],
        "is_aliased": fit.is_aliased[1:],
        "is_unbounded": ~(fit.is_aliased | fit.is_active)[1:],
    }
    estimate = -fit.coefficients[0] * (fit.status == CONVERGED)
    return Effect(estimate, variance, estimate, variance, influence, values)


def score_at_ratio(sample: Sample, model: CoxModel, log_ratio: float, outputs: Outputs) -> Effect:
    """Rao's test of a hazard ratio. The score is over its slope: one step from that ratio."""
    fit = model.fit(fixed=log_ratio)
    fitted, arm_row, influence = _at_fit(model, fit, outputs.influence or sample.units is not None)
    score, variance = -(arm_row * fitted.score).sum(axis=0), arm_row[0]
    if model.is_weighted:
        variance = model.at(fit.coefficients, power=2).information[0, 0] * variance**2
    variance = sample.with_units(variance, influence)
    if outputs.influence:
        sample.centre_within_arms(influence)
    return Effect(score, variance, score - log_ratio, variance, influence)
