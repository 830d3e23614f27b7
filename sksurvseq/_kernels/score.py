"""Weighted score tests for an arm indicator or a numeric covariate (Tsiatis)."""

from collections.abc import Callable

import numpy as np

from .grid import Grid, running_sum, tail_sum
from .risk import Curves, per_subject
from .sample import NO_INFLUENCE, Array, Effect, Outputs, Sample, beyond_rounding, ratio
from .strata import SortedStrata, Strata

# Takes the pooled curves and the number of subjects in the trial. It gives an array, or just 1.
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

    def weights(self, weight: RankWeight) -> Array | None:
        """None for the logrank's, which are all 1."""
        q = weight(self.strata.curves, self._size)
        return q if isinstance(q, np.ndarray) else None

    def sums(self, q: Array | None) -> list[Array]:
        """The score, its slope and its variance."""
        if q is None:
            slope = self.variance.sum(axis=-1)
            return [self.shortfall.sum(axis=-1), slope, slope]
        squared = np.vecdot(q * q, self.variance)
        return [np.vecdot(q, self.shortfall), np.vecdot(q, self.variance), squared]

    def residuals(self, q: Array | None) -> Array:
        """Each subject's part of the score, in order."""
        grid, hazard = self.strata.grid, self.strata.curves.hazard
        found = grid.at_subjects(self.mean) - self.tested
        found *= self.strata.event
        if q is not None:
            found *= grid.at_subjects(q)
        exposure = hazard.copy() if q is None else q * hazard
        found -= grid.at_subjects(running_sum(exposure * self.mean))
        found += grid.at_subjects(running_sum(exposure)) * self.tested
        return self.strata.if_present(found)


def score_effect(sample: Sample, weight: RankWeight, outputs: Outputs) -> Effect:
    """The score over its slope, which is one Newton step towards minus the log hazard ratio."""
    needs_residuals = outputs.influence or sample.units is not None
    residuals = np.empty(sample.shape) if needs_residuals else NO_INFLUENCE
    totals, expected = np.zeros((3, *sample.shape[:-1])), np.zeros(sample.shape[:-1])
    for sets in RiskSets.of(sample):
        q, strata = sets.weights(weight), sets.strata
        totals += strata.over_strata(np.stack(sets.sums(q)))
        if outputs.interval:
            expected += strata.over_strata(np.vecdot(sets.mean, strata.curves.events))
        if needs_residuals:
            strata.place(sets.residuals(q), residuals)
    score, slope, variance = totals
    scale = ratio(1.0, slope)
    variance = sample.with_units(variance, residuals) * scale**2
    if outputs.influence:
        residuals *= scale[..., None]
        sample.centre_within_arms(residuals)
    estimate = score * scale
    values = {}
    if outputs.interval:
        values["arms"] = np.stack([sample.event.sum(axis=-1) - expected, expected])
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
        weights = then.weights(first_weight), now.weights(second_weight)
        old_q, new_q = (1.0 if q is None else q for q in weights)
        sums += [
            np.sum(old_q * new_q * then.variance),
            np.sum(old_q**2 * then.variance),
            np.sum(new_q**2 * now.variance),
        ]
    return float(sums[0] / np.sqrt(sums[1] * sums[2]))
