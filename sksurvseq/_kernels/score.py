"""Weighted score tests for an arm indicator or a numeric covariate (Tsiatis)."""

from collections.abc import Callable

import numpy as np

from .grid import Grid, running_sum, tail_sum
from .risk import Curves, per_subject
from .sample import NO_INFLUENCE, Array, Effect, Outputs, Sample, beyond_rounding, ratio
from .strata import SortedStrata, Strata

# Takes the pooled curves and the number of subjects in the trial.
RankWeight = Callable[[Curves, Array], Array | float]


class RiskSets:
    """What every weight's score needs of the arm, or of the covariate in its place."""

    def __init__(self, strata: SortedStrata, sample: Sample) -> None:
        grid, curves = strata.grid, strata.curves
        self.strata = strata
        tested = sample.treated if sample.covariate is None else sample.covariate
        self.tested = strata.in_order(tested)
        counted = strata.if_present(self.tested)
        is_arm = counted.dtype == bool
        self.at_risk = grid.count_from(counted) if is_arm else tail_sum(grid.total(counted))
        self.observed = grid.total(self.tested * strata.event)
        self.mean = per_subject(self.at_risk, np.broadcast_to(curves.at_risk, self.at_risk.shape))
        if is_arm:
            spread = 1.0 - self.mean
            spread *= self.mean
        else:
            square = per_subject(tail_sum(grid.total(counted**2)), curves.at_risk)
            spread = beyond_rounding(square - self.mean**2, square)
        spread *= curves.events
        if curves.tie_factor is not None:
            spread *= curves.tie_factor
        self.variance = spread  # hypergeometric
        self.shortfall = self.mean * curves.events
        self.shortfall -= self.observed
        size = sample.time.shape[-1] if sample.present is None else sample.present.sum(axis=-1)
        self._size = strata.for_each_stratum(np.maximum(size, 1))

    @classmethod
    def of(cls, sample: Sample) -> list["RiskSets"]:
        return sample.tabled_once(
            "risk sets", lambda: [cls(strata, sample) for strata in SortedStrata.of(sample)]
        )

    def weights(self, weight: RankWeight) -> Array:
        q = weight(self.strata.curves, self._size)
        shape = self.strata.curves.events.shape
        return q if isinstance(q, np.ndarray) else np.full(shape, q, float)

    def residuals(self, q: Array) -> Array:
        """Each subject's part of the score, in order."""
        grid = self.strata.grid
        found = grid.at_subjects(self.mean) - self.tested
        found *= grid.at_subjects(q)
        found *= self.strata.event
        exposure = q * self.strata.curves.hazard
        found -= grid.at_subjects(running_sum(exposure * self.mean))
        found += grid.at_subjects(running_sum(exposure)) * self.tested
        return self.strata.if_present(found)


def score_effect(sample: Sample, weight: RankWeight, outputs: Outputs) -> Effect:
    """The score over its slope, which is one Newton step towards minus the log hazard ratio."""
    needs_residuals = outputs.influence or sample.units is not None
    residuals = np.empty(sample.shape) if needs_residuals else NO_INFLUENCE
    totals = np.zeros((4, *sample.shape[:-1]))
    for sets in RiskSets.of(sample):
        q = sets.weights(weight)
        sums = [
            np.vecdot(q, sets.shortfall),
            np.vecdot(q, sets.variance),
            np.vecdot(q * q, sets.variance),
            np.vecdot(sets.mean, sets.strata.curves.events),
        ]
        totals += sets.strata.over_strata(np.stack(sums))
        if needs_residuals:
            sets.strata.place(sets.residuals(q), residuals)
    score, slope, variance, expected = totals
    scale = ratio(1.0, slope)
    variance = sample.with_units(variance, residuals) * scale**2
    if outputs.influence:
        residuals *= scale[..., None]
        sample.centre_within_arms(residuals)
    estimate = score * scale
    values = {"arms": np.stack([sample.event.sum(axis=-1) - expected, expected])}
    return Effect(estimate, variance, estimate, variance, residuals, values)


def tsiatis_correlation(
    earlier: tuple[Sample, RankWeight], later: tuple[Sample, RankWeight]
) -> float:
    """The correlation from Tsiatis's sigma_12, with the tie correction of the variances."""
    (first, first_weight), (second, second_weight) = earlier, later
    sums = np.zeros(3)
    for old, new in zip(Strata.split(first), Strata.split(second), strict=True):
        old_grid, new_grid = Grid.of_two_looks((old.time, old.event), (new.time, new.event))
        then = RiskSets(SortedStrata(old, old_grid), first)
        now = RiskSets(SortedStrata(new, new_grid), second)
        old_q, new_q = then.weights(first_weight), now.weights(second_weight)
        sums += [
            np.sum(old_q * new_q * then.variance),
            np.sum(old_q**2 * then.variance),
            np.sum(new_q**2 * now.variance),
        ]
    return float(sums[0] / np.sqrt(sums[1] * sums[2]))
