"""The mean number of events by a time: for one event a subject, its cumulative incidence."""

from dataclasses import dataclass, replace

import numpy as np

from .event_table import EventTable
from .sample import TIE_TOLERANCE, Array, Effect, Sample, Shared

_ROUNDING = 1e-10  # of the means: a standard error below it is 0


def weights_until(times: Array, tau: float, is_area: bool) -> Array:
    """Under which the sum of a curve's steps is its value at tau, or the area up to there."""
    if is_area:
        return np.where(times < tau * (1 - TIE_TOLERANCE), tau - times, 0.0)
    return 1.0 * (times <= tau * (1 + TIE_TOLERANCE))


def _followed_until(sample: Sample, tau: float) -> Sample:
    """With all later follow-up ending at one time, which leaves far fewer times to sum over."""

    def cut() -> Sample:
        reach = np.array(tau * (1 + TIE_TOLERANCE))
        is_over, other = sample.time <= reach, sample.other
        if other is not None:
            recurrences = other.recurrences and other.recurrences.until(reach)
            other = replace(other, ending=other.ending * is_over, recurrences=recurrences)
        time = np.where(is_over, sample.time, 2 * tau)
        return Sample(
            time,
            sample.event & is_over,
            sample.treated,
            sample.present,
            other=other,
            shared=Shared(),
        )

    own = sample.sorted_once(("until", tau), cut)
    assert own.shared is not None
    return replace(own, treated=sample.treated, shared=Shared(own.shared.sorts))


def mean_events_effect(sample: Sample, tau: float, is_area: bool) -> Effect:
    """The control's mean less the treatment's."""
    table = EventTable.of(_followed_until(sample, tau))
    weights = weights_until(table.grid.times, tau, is_area)
    means = np.vecdot(weights, table.steps)
    # An arm's values add up to 0, so they are centred already.
    influence = sample.favouring_treatment(table.influence(on_steps=weights))
    varies = np.vecdot(influence, influence) > (_ROUNDING * means.sum(axis=0)) ** 2
    variance = sample.sandwich(influence) * (varies & (table.sizes[..., 0].min(axis=0) > 0))
    estimate, values = means[0] - means[1], {"arms": means, "known_until": table.known_until}
    return Effect(estimate, variance, estimate, variance, influence, values)


@dataclass(frozen=True, eq=False)
class MeanEvents:
    """One trial's means at some times, shaped (arms, times), with the control first."""

    values: Array
    std_errors: Array

    @classmethod
    def at(cls, sample: Sample, times: Array) -> "MeanEvents":
        table, members = EventTable.of(sample), sample.arm_members()
        values, variances = np.zeros((2, 2, len(times)))
        for place, time in enumerate(times):
            weights = weights_until(table.grid.times, time, is_area=False)
            influence = table.influence(on_steps=weights)
            values[:, place] = table.steps @ weights
            variances[:, place] = sample.sandwich(members * influence)
        return cls(values, np.sqrt(variances))

    def limits(self, critical: float, is_share: bool) -> Array:
        """On the log scale, or for a share the log-log scale. A mean at its limit has no spread."""
        values, sides = self.values, np.array([-critical, critical])[:, None, None]
        with np.errstate(all="ignore"):
            if is_share:
                spread = self.std_errors / ((1 - values) * -np.log1p(-values))
                limits = 1 - (1 - values) ** np.exp(sides * spread)
            else:
                limits = values * np.exp(sides * self.std_errors / values)
        return np.where(np.isfinite(limits), limits, values)
