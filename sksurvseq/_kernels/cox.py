"""Cox's partial likelihood, with strata, weights and Efron's or Breslow's ties."""

from dataclasses import dataclass

import numpy as np

from . import scratch
from .grid import running_sum, tail_sum
from .sample import NO_INFLUENCE, Array, Effect, Needs, Sample, ratio
from .strata import SortedStrata

CONVERGED, SINGULAR, DIVERGED = 0, 1, 2
_MOST_STEPS = 30
_SETTLED = 1e-9  # a step, in standard deviations of its column
_NO_INFORMATION = 1e-9  # an eigenvalue, for each event


@dataclass(frozen=True, eq=False)
class Likelihood:
    """At some coefficients. Axes of columns come first, then those of the batch."""

    log: Array
    score: Array
    information: Array
    residuals: Array  # each subject's part of the score, if asked for


class CoxModel:
    """`design` is (columns, ..., subjects). `weights` has one at each time of each strata batch."""

    def __init__(
        self, sample: Sample, design: Array, efron: bool, weights: list[Array] | None = None
    ) -> None:
        self._efron, self._weights = efron, weights
        self._strata = SortedStrata.of(sample)
        self._columns = [strata.in_order(design) for strata in self._strata]
        self._shape = design.shape

    def at(self, coefficients: Array, residuals: bool = False, power: int = 1) -> Likelihood:
        """With `power` 2 the weights are squared, which gives the variance of a weighted score."""
        size, *batch, _ = self._shape
        log, score, information = (
            np.zeros(batch),
            np.zeros((size, *batch)),
            np.zeros((size, size, *batch)),
        )
        parts = scratch.empty(self._shape) if residuals else NO_INFLUENCE
        for number, (strata, x) in enumerate(zip(self._strata, self._columns, strict=True)):
            counted = strata.event
            if self._weights is not None:
                counted = strata.grid.at_subjects(self._weights[number]) ** power * counted
            sums = _Sums(strata, x, strata.for_each_stratum(coefficients), counted, self._efron)
            log += strata.over_strata(sums.log())
            score += strata.over_strata(sums.score())
            information += strata.over_strata(sums.information())
            if residuals:
                strata.place(sums.residuals(), parts)
        return Likelihood(log, score, information, parts)

    def fit(self) -> tuple[Array, Array, Array]:
        """Newton's method: the coefficients, each trial's status, and the column most at fault."""
        coefficients = np.zeros(self._shape[:-1])
        current = self.at(coefficients)
        floor = _NO_INFORMATION * np.maximum(np.einsum("ii...->...", current.information), 1e-300)
        status = np.where(_is_singular(current.information, floor), SINGULAR, DIVERGED)
        is_open, shrink = status == DIVERGED, np.ones(status.shape)
        for _ in range(_MOST_STEPS):
            step = solve(current.information, current.score, is_open)
            has_settled = is_open & (np.abs(step).max(axis=0) < _SETTLED)
            coefficients = coefficients + step * has_settled
            status, is_open = np.where(has_settled, CONVERGED, status), is_open & ~has_settled
            if not is_open.any():
                break
            step *= is_open  # or a trial that has just settled would take its last step twice
            with np.errstate(all="ignore"):  # a step far too long is taken again, shorter
                tried = self.at(coefficients + shrink * step)
            is_better = tried.log >= current.log - 1e-12 * np.abs(current.log)
            is_better &= np.isfinite(tried.information).all(axis=(0, 1))
            coefficients = np.where(is_better, coefficients + shrink * step, coefficients)
            current, shrink = _choose(is_better, tried, current), np.where(is_better, 1, shrink / 4)
            is_open &= ~_is_singular(current.information, floor)
        weakest = np.linalg.eigh(_matrices(current.information))[1][..., 0]
        return coefficients, status, np.abs(weakest)[..., ::-1].argmax(axis=-1)


class _Sums:
    """Over the risk set of each subject's time, in order. Tied events leave it by degrees."""

    def __init__(
        self, strata: SortedStrata, x: Array, coefficients: Array, counted: Array, efron: bool
    ) -> None:
        self._strata, self._x, self._counted = strata, x, counted
        self._share = strata.share_of_ties if efron else None
        self._linear = scratch.multiply(x, coefficients).sum(axis=0)
        self._linear -= self._linear.max(axis=-1, keepdims=True)
        self._risk = strata.if_present(np.exp(self._linear))
        self._at_risk = self._over_risk_sets(self._risk)
        self._mean = ratio(self._over_risk_sets(scratch.multiply(x, self._risk)), self._at_risk)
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
        return np.vecdot(scratch.subtract(self._x, self._mean), self._counted)

    def information(self) -> Array:
        squares = np.vecdot(scratch.multiply(self._x, self._exposure)[:, None], self._x)
        return squares - np.vecdot(scratch.multiply(self._mean, self._counted)[:, None], self._mean)

    def residuals(self) -> Array:
        event, mean = self._strata.event, self._mean
        if self._share is not None:
            mean = ratio(self._among_ties(mean * event), self._among_ties(event))
        expected = self._x * self._exposure - self._until_each(self._mean * self._jump)
        return (self._x - mean) * self._counted - expected


def _matrices(information: Array) -> Array:
    return np.moveaxis(information, (0, 1), (-2, -1))


def _is_singular(information: Array, floor: Array) -> Array:
    return ~(np.linalg.eigvalsh(_matrices(information))[..., 0] > floor)


def _choose(is_new: Array, new: Likelihood, old: Likelihood) -> Likelihood:
    return Likelihood(
        np.where(is_new, new.log, old.log),
        np.where(is_new, new.score, old.score),
        np.where(is_new, new.information, old.information),
        NO_INFLUENCE,
    )


def solve(information: Array, vector: Array, is_regular: Array) -> Array:
    """0 for the trials whose information is not regular."""
    matrices = np.where(is_regular[..., None, None], _matrices(information), np.eye(len(vector)))
    found = np.linalg.solve(matrices, np.moveaxis(vector, 0, -1)[..., None])[..., 0]
    return np.moveaxis(found, -1, 0) * is_regular


def cox_effect(sample: Sample, covariates: Array, efron: bool, needs: Needs) -> Effect:
    """The arm's coefficient with its sign turned. `covariates` are standardised."""
    design = scratch.empty((1 + len(covariates), *sample.shape))
    design[0], design[1:] = sample.treated, covariates
    model = CoxModel(sample, design, efron)
    coefficients, status, from_last = model.fit()
    coefficients *= status == CONVERGED
    fitted = model.at(coefficients, residuals=needs.influence or sample.units is not None)
    first = np.zeros(coefficients.shape)
    first[0] = 1
    arm_row = solve(fitted.information, first, status == CONVERGED)
    variance, influence = arm_row[0], NO_INFLUENCE
    if fitted.residuals is not NO_INFLUENCE:
        influence = -scratch.multiply(fitted.residuals, arm_row[..., None]).sum(axis=0)
        variance = sample.sandwich(influence) if sample.units else variance
        sample.centre_within_arms(influence)
    exposure = np.vecdot(sample.arm_members(), sample.time)
    figures = {
        "arms": ratio(np.vecdot(sample.arm_members(), sample.event), exposure),
        "status": status,
        "at_fault": len(covariates) - from_last,
    }
    return Effect(-coefficients[0], variance, -coefficients[0], variance, influence, figures)
