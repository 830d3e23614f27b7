"""Weighted Kaplan-Meier and rank tests for pairs (Murray 2001, 2002).

The papers' double integrals factor into sums, over pairs, of the members' martingale residuals.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .risk import Grid, RiskTable, tail_sum
from .sample import Array, Effect, Sample, beyond_rounding, ratio


@dataclass(frozen=True)
class Contrast:
    """What is compared: areas under the survival curves, or weighted hazards."""

    weight: Array  # the integral of w over each step, or K at each time
    of_areas: bool
    horizon: Array
    head: Array | float = 0.0  # the integral of w before the first time, where both curves are 1

    def arm_values(self, table: RiskTable) -> Array:
        if self.of_areas:
            return self.head + np.vecdot(self.weight, table.arms.survival)
        return np.vecdot(self.weight, table.arms.hazard)


MakeContrast = Callable[[RiskTable], Contrast]


def rank_contrast(table: RiskTable, weight: Array | float) -> Contrast:
    control, treated = table.arms.at_risk
    balance = ratio(np.add(*table.sizes), np.multiply(*table.sizes))
    kernel = table.pooled.per_subject(control * treated)
    kernel *= weight * balance
    return Contrast(kernel, of_areas=False, horizon=table.last_times.min(axis=0))


def pepe_fleming_weight(table: RiskTable) -> Array:
    """The weight on the step that begins at each time."""
    control, treated = table.censoring_steps()[..., :-1]
    shares = ratio(table.sizes, np.add(*table.sizes))
    weight = ratio(control * treated, shares[0] * control + shares[1] * treated)
    # A grid shared with another look has times that begin no step of this one.
    own = np.add(*table.censored) + table.pooled.events > 0
    if own.all():
        return weight
    latest_own = np.maximum.accumulate(own * np.arange(own.shape[-1]), axis=-1)
    return np.take_along_axis(weight, latest_own, axis=-1)


@dataclass(frozen=True)
class _Terms:
    sensitivity: Array  # A(u)
    jump: Array  # A(u)/Y(u)
    noise: Array  # the hazard, corrected for ties
    residuals: Array


def _terms(
    table: RiskTable, contrast: Contrast, latest: RiskTable, pooled: bool, ties: str
) -> _Terms:
    """The pieces of a (co)variance. Survival and hazards come from `latest`."""
    curves = latest.pooled if pooled else latest.arms
    if ties == "greenwood":
        factor: Array | None = 1 - curves.hazard
    else:
        factor = curves.tie_factor() if ties == "corrected" else None
    sensitivity = contrast.weight
    if contrast.of_areas:
        sensitivity = tail_sum(contrast.weight * curves.survival)
        if factor is not None:
            sensitivity = ratio(sensitivity, factor)
    if not pooled:
        jump = table.arms.per_subject(sensitivity)
    elif ties == "corrected":
        # With events before censorings, an arm's n H(u-) is exactly its Y(u)/S(u-).
        jump = table.arms.per_subject(table.arms.survival_before)
        jump *= ratio(sensitivity, table.pooled.survival_before)
    else:
        expected = table.censoring_steps()[..., :-1]
        expected *= table.pooled.survival_before
        expected *= table.sizes
        jump = ratio(sensitivity, expected)
    noise = curves.hazard if factor is None else curves.hazard * factor
    return _Terms(sensitivity, jump, noise, table.residuals(jump, curves.hazard))


def _ignoring_pairs(earlier: _Terms, later: _Terms) -> Array:
    return np.einsum("...i,...i,...i", earlier.sensitivity, later.noise, later.jump).sum(axis=0)


def paired_effect(
    sample: Sample, make_contrast: MakeContrast, pooled: bool, ties: str, interval: bool
) -> Effect:
    """Estimate the contrast. Without `interval`, skip the variance that only intervals need."""
    grid = Grid.of(sample.time, sample.event)
    table = RiskTable(grid, sample.event, sample.treated, sample.present)
    contrast = make_contrast(table)

    def variance_and_residuals(pool: bool) -> tuple[Array, Array]:
        terms = _terms(table, contrast, table, pool, ties)
        unpaired = _ignoring_pairs(terms, terms)
        paired = unpaired - 2 * sample.pair_products(terms.residuals, terms.residuals)
        return beyond_rounding(paired, unpaired), terms.residuals

    null_variance, influence = variance_and_residuals(pooled)
    variance = variance_and_residuals(False)[0] if pooled and interval else null_variance
    influence *= 1 - 2 * sample.treated.view(np.int8)
    control, treated = contrast.arm_values(table)
    return Effect(
        estimate=treated - control if contrast.of_areas else control - treated,
        null_variance=null_variance * (table.sizes[..., 0].min(axis=0) > 0),
        variance=variance,
        influence=sample.centre_within_arms(influence),
        figures={
            "arms": np.stack([control, treated]),
            "horizon": contrast.horizon,
            # Beyond its last time a curve is known only if it has reached 0.
            "known_until": np.where(table.arms.survival[..., -1] > 0, table.last_times, np.inf)
            if contrast.of_areas
            else table.last_times,
        },
    )


def murray_covariance(
    earlier: tuple[Sample, MakeContrast],
    later: tuple[Sample, MakeContrast],
    pooled: bool,
    ties: str,
) -> Array:
    """The covariance of two looks' estimates, as in Murray (2002), Appendix A2."""
    (first, make_first), (second, make_second) = earlier, later
    grids = Grid.shared((first.time, first.event), (second.time, second.event))
    then = RiskTable(grids[0], first.event, first.treated, first.present)
    now = RiskTable(grids[1], second.event, second.treated, second.present)
    old = _terms(then, make_first(then), now, pooled, ties)
    new = _terms(now, make_second(now), now, pooled, ties)
    return (
        _ignoring_pairs(old, new)
        - second.pair_products(old.residuals, new.residuals)
        - second.pair_products(new.residuals, old.residuals)
    )
