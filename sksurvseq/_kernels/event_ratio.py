"""Ratios of the arms' rates of counted events, by a score with Breslow's ties.

The risk set tells the models apart: those at risk (Lin, Wei, Yang and Ying 2000), those who are
uncensored (Ghosh and Lin 2002), or those of them without the event (Fine and Gray 1999).
"""

from enum import Enum, auto

import numpy as np

from .event_table import EventTable, EventTimes, after
from .gray import gray_variance
from .hazard_ratio import find_root
from .sample import NO_INFLUENCE, Array, Effect, Outputs, Sample, beyond_rounding, ratio
from .strata import Strata


class RiskSet(Enum):
    AT_RISK = auto()
    UNCENSORED = auto()
    SUBDISTRIBUTION = auto()


class _Part:
    """Strata of like size, each with its own curves."""

    def __init__(self, strata: Strata, table: EventTable, kind: RiskSet) -> None:
        self.strata, self.table, self._kind = strata, table, kind
        self.events = np.add(*table.counted)
        self.risk_sets = table.arms.at_risk if kind is RiskSet.AT_RISK else table.uncensored
        if kind is RiskSet.SUBDISTRIBUTION:
            self._event_free = 1 - (np.cumsum(table.steps, axis=-1) - table.steps)
            self.risk_sets = self.risk_sets * self._event_free

    def share(self, effect: Array) -> Array:
        """The treatment's expected share of the events at each time."""
        control, treated = self.risk_sets
        treated = treated * self.strata.for_each_stratum(np.exp(-effect))
        return ratio(treated, control + treated)

    def total(self, values: Array) -> Array:
        return self.strata.over_strata(np.vecdot(self.events, values))

    def residuals(self, share: Array) -> Array:
        """Each subject's part of the score."""
        spread = share * (1 - share) * self.events
        signed = np.stack([-spread, spread])
        weights = {"on_events": np.stack([share, share - 1]), "on_log_at_risk": signed}
        if self._kind is not RiskSet.AT_RISK:
            weights["on_log_survival"] = -signed
        if self._kind is RiskSet.SUBDISTRIBUTION:
            weights["on_steps"] = -after(ratio(signed, self._event_free))
        return self.table.influence(**weights)


class RatioModel:
    """An effect is minus the log of the treatment's rate over the control's."""

    def __init__(self, sample: Sample, kind: RiskSet) -> None:
        self._sample, self._kind = sample, kind
        self._parts = [_Part(strata, table, kind) for strata, table in _tables(sample)]
        self._no_effect = np.zeros(sample.shape[:-1])
        self._observed = self._least = self._most = self._no_effect
        for part in self._parts:
            control, treated = part.risk_sets
            observed = part.strata.over_strata(part.table.counted[1].sum(axis=-1))
            self._observed = self._observed + observed
            self._least = self._least + part.total(control <= 0)
            self._most = self._most + part.total(treated > 0)

    def effect(self, outputs: Outputs) -> Effect:
        """The score test of no effect, with the score's root as its estimate."""
        expected, slope = self._sums(self._no_effect)
        sample, residuals = self._sample, NO_INFLUENCE
        is_gray = self._kind is RiskSet.SUBDISTRIBUTION
        if not is_gray or outputs.influence or sample.units is not None:
            residuals = self._residuals(self._no_effect)
        if is_gray:
            variance = np.sum(
                [p.strata.over_strata(gray_variance(p.table)) for p in self._parts], 0
            )
        else:
            variance = np.vecdot(residuals, residuals)
        variance = beyond_rounding(sample.with_units(variance, residuals), slope)
        scale = ratio(1.0, slope)
        estimate = score = (expected - self._observed) * scale
        variance = null_variance = variance * scale**2
        values = {"arms": np.stack([sample.count_events() - expected, expected])}
        if outputs.estimate:
            limits = self._least, self._most
            root, (_, slope), is_finite = find_root(self._sums, self._observed, limits, score)
            estimate, values["is_one_step"] = np.where(is_finite, root, score), ~is_finite
            if outputs.interval:
                spread = beyond_rounding(sample.sandwich(self._residuals(root)), slope)
                variance = np.where(is_finite, ratio(spread, self._sums(root)[1] ** 2), variance)
        influence = self._influence(residuals, scale, outputs)
        return Effect(score, null_variance, estimate, variance, influence, values)

    def score_at(self, effect: float, outputs: Outputs) -> Effect:
        """The robust score test of an effect. The score is over its slope: one step from there."""
        tested = self._no_effect + effect
        (expected, slope), residuals = self._sums(tested), self._residuals(tested)
        variance = self._sample.sandwich(residuals)
        # An arm with no events shows no spread, and every ratio would be rejected. It is given the
        # Poisson variance that it would have under this one.
        for part in self._parts:
            share = part.share(tested)
            spread = share * (1 - share)
            variance = variance + (self._observed <= self._least) * part.total(spread * (1 - share))
            variance = variance + (self._observed >= self._most) * part.total(spread * share)
        scale = ratio(1.0, slope)
        score = (expected - self._observed) * scale
        variance = beyond_rounding(variance, slope) * scale**2
        influence = self._influence(residuals, scale, outputs)
        return Effect(score, variance, score + effect, variance, influence)

    def _sums(self, effect: Array) -> Array:
        """The treated events expected, and their slope."""
        sums = np.zeros((2, *effect.shape))
        for part in self._parts:
            share = part.share(effect)
            sums += np.stack([part.total(share), part.total(share * (1 - share))])
        return sums

    def _residuals(self, effect: Array) -> Array:
        residuals = np.empty(self._sample.shape)
        for part in self._parts:
            part.strata.place(part.residuals(part.share(effect)), residuals)
        return residuals

    def _influence(self, residuals: Array, scale: Array, outputs: Outputs) -> Array:
        if not outputs.influence:
            return NO_INFLUENCE
        return self._sample.centre_within_arms(residuals * scale[..., None])


def _tables(sample: Sample) -> list[tuple[Strata, EventTable]]:
    def sort() -> list[tuple[Strata, EventTimes]]:
        return [(one, EventTimes.of(one.of_sample(sample))) for one in Strata.split(sample)]

    def tabulate() -> list[tuple[Strata, EventTable]]:
        parts = sample.sorted_once("events by stratum", sort)
        return [(one, EventTable(times, one.of_sample(sample))) for one, times in parts]

    return sample.tabled_once("events by stratum", tabulate)
