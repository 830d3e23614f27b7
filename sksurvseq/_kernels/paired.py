"""Weighted Kaplan-Meier and rank tests for pairs (Murray 2000, 2001, 2002), and clusters.

The papers' double integrals factor into sums, over pairs, of the members' martingale residuals.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .grid import Grid, tail_sum
from .risk import ArmCounts, Curves, RiskTable, per_subject
from .sample import NO_INFLUENCE, Array, Effect, Outputs, Sample, ratio


class Contrast(Protocol):
    """A summary of each arm's hazard, whose difference is tested."""

    def benefit(self, table: RiskTable) -> tuple[Array, dict[str, Array]]:
        """The difference in favour of the treatment, and values that include the "arms"."""

    def sensitivity(self, curves: Curves, tie_factor: Array | None) -> Array:
        """A(u): how far an arm's benefit falls for a rise in its hazard at each time."""


MakeContrast = Callable[[RiskTable], Contrast]


@dataclass(frozen=True, eq=False)
class Areas:
    """Weighted areas under the survival curves."""

    weight: Array  # the integral of w over each step
    head: Array | float  # and before the first time, where both curves are 1
    horizon: Array

    def benefit(self, table: RiskTable) -> tuple[Array, dict[str, Array]]:
        areas = self.head + np.vecdot(self.weight, table.arms.survival)
        values = {"arms": areas, "horizon": self.horizon, "known_until": table.known_until}
        values["reach"] = self.head + self.weight.sum(axis=-1)  # no difference can be larger
        return areas[1] - areas[0], values

    def sensitivity(self, curves: Curves, tie_factor: Array | None) -> Array:
        area_after = tail_sum(self.weight * curves.survival)
        return area_after if tie_factor is None else ratio(area_after, tie_factor)


@dataclass(frozen=True, eq=False)
class Hazards:
    """Weighted sums of the hazards."""

    kernel: Array  # K at each time

    @classmethod
    def weighted(cls, table: RiskTable, weight: Array | float) -> "Hazards":
        kernel = per_subject(np.multiply(*table.arms.at_risk), table.pooled.at_risk)
        kernel *= weight
        kernel *= ratio(np.add(*table.sizes), np.multiply(*table.sizes))
        return cls(kernel)

    def benefit(self, table: RiskTable) -> tuple[Array, dict[str, Array]]:
        sums = np.vecdot(self.kernel, table.arms.hazard)
        return sums[0] - sums[1], {"arms": sums, "horizon": table.last_times.min(axis=0)}

    def sensitivity(self, curves: Curves, tie_factor: Array | None) -> Array:
        return self.kernel


def common_censoring(table: ArmCounts, censoring: Array) -> Array:
    """Pepe and Fleming's blend of the arms' censoring curves."""
    control, treated = censoring
    shares = ratio(table.sizes, np.add(*table.sizes))
    blend = np.add(*(shares * censoring))
    return ratio(control * treated, blend)


def pepe_fleming_weight(table: RiskTable) -> Array:
    """The weight on the step that begins at each time."""
    weight = common_censoring(table, table.censoring_steps()[..., :-1])
    # A grid shared with another look has times that begin no step of this one.
    own = np.add(*table.censored) + table.pooled.events > 0
    if own.all():
        return weight
    latest_own = np.maximum.accumulate(own * np.arange(own.shape[-1]), axis=-1)
    return np.take_along_axis(weight, latest_own, axis=-1)


class _Terms:
    """The pieces of a (co)variance. Survival and hazards come from `latest`."""

    def __init__(
        self, table: RiskTable, contrast: Contrast, latest: RiskTable, pooled: bool, ties: str
    ) -> None:
        self._table, self._curves = table, latest.pooled if pooled else latest.arms
        hazard = self._curves.hazard
        factor = self._curves.tie_factor if ties == "corrected" else None
        if ties == "greenwood":
            factor = 1.0 - hazard
        self.sensitivity = contrast.sensitivity(self._curves, factor)
        self.noise = hazard if factor is None else hazard * factor
        if pooled:
            expected = table.censoring_steps(events_first=ties == "corrected")[..., :-1]
            expected *= table.pooled.survival_before
            expected *= table.sizes
            self.jump = ratio(self.sensitivity, expected)
        else:
            self.jump = per_subject(self.sensitivity, table.arms.at_risk)

    def ignoring_units(self, later: "_Terms") -> Array:
        return np.vecdot(self.sensitivity * later.noise, later.jump).sum(axis=0)

    def influence(self, sample: Sample) -> Array:
        return sample.favouring_treatment(self._table.residuals(self.jump, self._curves.hazard))


def contrast_effect(
    sample: Sample,
    make_contrast: MakeContrast,
    pooled: bool,
    ties: str,
    outputs: Outputs,
    until: float | None = None,
) -> Effect:
    """With `until`, the test reads only each arm's survival curve up to then."""
    table = RiskTable.of(sample) if until is None else RiskTable.of_events(sample, until)
    contrast = make_contrast(table)
    estimate, values = contrast.benefit(table)

    def variance_and_influence(pool: bool, keep_influence: bool) -> tuple[Array, Array]:
        terms = _Terms(table, contrast, table, pool, ties)
        is_needed = keep_influence or sample.units is not None
        influence = terms.influence(sample) if is_needed else NO_INFLUENCE
        return sample.with_units(terms.ignoring_units(terms), influence), influence

    null_variance, influence = variance_and_influence(pooled, outputs.influence)
    variance = null_variance
    if pooled and outputs.interval:
        variance = variance_and_influence(False, False)[0]
    null_variance = null_variance * (table.sizes[..., 0].min(axis=0) > 0)
    centred = sample.centre_within_arms(influence) if outputs.influence else NO_INFLUENCE
    return Effect(estimate, null_variance, estimate, variance, centred, values)


def murray_covariance(
    earlier: tuple[Sample, MakeContrast],
    later: tuple[Sample, MakeContrast],
    pooled: bool,
    ties: str,
) -> Array:
    """The covariance of two looks' estimates, as in Murray (2002), Appendix A2."""
    (first, make_first), (second, make_second) = earlier, later
    grids = Grid.of_two_looks((first.time, first.event), (second.time, second.event))
    then = RiskTable(grids[0], first.event, first.treated, first.present)
    now = RiskTable(grids[1], second.event, second.treated, second.present)
    old = _Terms(then, make_first(then), now, pooled, ties)
    new = _Terms(now, make_second(now), now, pooled, ties)
    if second.units is None:
        return old.ignoring_units(new)
    within = second.units.cross_products(old.influence(first), new.influence(second))
    return old.ignoring_units(new) + within
