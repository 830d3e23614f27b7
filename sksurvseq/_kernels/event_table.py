"""Each arm's counted events beside all that end follow-up, and the influence values on them.

With Y at risk, S the curve of all the endings and dN the counted events, the mean number of them
rises by dF = S(u-) dN / Y. That is the curve of Aalen and Johansen for competing risks, and of
Ghosh and Lin for recurrent events.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import indexing
from .grid import Grid, running_sum, tail_sum
from .risk import ArmCounts, per_subject
from .sample import Array, Sample, ratio


def after(values: Array) -> Array:
    """The sum over the later times."""
    sums = np.empty(values.shape)
    sums[..., :-1], sums[..., -1] = values[..., 1:], 0
    return tail_sum(sums)


@dataclass(frozen=True, eq=False)
class EventTimes:
    """The subjects' ends and recurrences on one grid, whatever their arms."""

    grid: Grid
    end_slot: Array  # for each subject
    recurrence_slot: Array  # for each of those listed
    subject: Array  # beside it

    @classmethod
    def of(cls, sample: Sample) -> "EventTimes":
        if (own := sample.recurrences) is None:
            grid, none = Grid.of(sample.time, sample.ended), np.zeros(0, np.intp)
            return cls(grid, grid.slot_by_subject, none, none)
        subject, times = own.listed
        time = np.concatenate([sample.time, own.by_trial(times)], axis=-1)
        grid = Grid.of(time, np.concatenate([sample.ended, own.is_real], axis=-1))
        ends, recurrences = np.split(grid.slot_by_subject, [sample.time.shape[-1]], axis=-1)
        return cls(grid, ends, recurrences[own.is_real], subject)


class EventTable(ArmCounts):
    """Its `arms` are the curves of all that ends follow-up."""

    def __init__(self, times: EventTimes, sample: Sample) -> None:
        grid, self._sample, self._subject = times.grid, sample, times.subject
        treated = np.broadcast_to(sample.treated, sample.shape)
        permutations = grid.outer_axes(treated)
        self._shape = (2, *permutations, *grid.times.shape)
        # One index into (arm, time) serves both to count and to read values back.
        arm = treated * np.intp(math.prod(self._shape[1:]))
        self._end = arm + indexing.offset_by_row(times.end_slot, permutations, grid.times.size)
        self._recurrence = arm.reshape(*permutations, -1).take(times.subject, axis=-1)
        self._recurrence += indexing.offset_by_row(
            times.recurrence_slot, permutations, grid.times.size
        )
        self._ended = ended = sample.ended
        censored = ~ended if sample.present is None else sample.present & ~ended
        super().__init__(grid, self._total(self._end, censored), self._total(self._end, ended))
        self.counted = self._total(self._end, sample.event)
        if len(times.subject):
            self.counted += self._total(self._recurrence, 1.0)

    @classmethod
    def of(cls, sample: Sample) -> "EventTable":
        times = sample.sorted_once("events", lambda: EventTimes.of(sample))
        return sample.tabled_once("events", lambda: cls(times, sample))

    def _total(self, cell: Array, weights: Array | float) -> Array:
        totals = np.zeros(self._shape)
        np.add.at(totals.ravel(), cell.ravel(), np.full(cell.shape, weights, float).ravel())
        return totals

    @cached_property
    def rate(self) -> Array:
        """dR, the events for each subject at risk."""
        return per_subject(self.counted, self.arms.at_risk)

    @cached_property
    def steps(self) -> Array:
        """dF."""
        return self.rate * self.arms.survival_before

    @cached_property
    def uncensored(self) -> Array:
        """h, the subjects who would still be followed if no event ended follow-up."""
        return ratio(self.arms.at_risk, self.arms.survival_before)

    def influence(
        self,
        *,
        on_events: Array | None = None,
        on_log_at_risk: Array | None = None,
        on_log_survival: Array | None = None,
        on_steps: Array | None = None,
    ) -> Array:
        """Each subject's, on the total of its arm's sums with these weights at each time.

        They are the sums of w dN, w log Y, w log S(u-) and w dF.
        """
        arms, through_survival = self.arms, on_log_survival
        # Large trials are bound by memory, so the tables are reused in place.
        if on_steps is None:
            at_event, while_at_risk = (np.zeros(self._shape) for _ in range(2))
        else:
            at_event = per_subject(on_steps, arms.at_risk)
            at_event *= arms.survival_before
            while_at_risk = at_event * self.rate
            np.negative(while_at_risk, out=while_at_risk)
        if on_events is not None:
            at_event += on_events
        if on_log_at_risk is not None:
            while_at_risk += per_subject(on_log_at_risk, arms.at_risk)
        found = self._over_events(at_event)
        if on_steps is not None:
            through_survival = np.multiply(on_steps, self.steps, out=at_event)
            if on_log_survival is not None:
                through_survival += on_log_survival
        if through_survival is not None and self._ended.any():
            at_ending = after(through_survival)
            survivors = np.subtract(arms.at_risk, arms.events, out=at_event)
            at_ending /= np.maximum(survivors, 1.0, out=survivors)
            found -= at_ending.take(self._end) * self._ended
            at_ending *= arms.hazard
            while_at_risk += at_ending
        found += running_sum(while_at_risk).take(self._end)
        return found if self._sample.present is None else found * self._sample.present

    def _over_events(self, values: Array) -> Array:
        """For each subject, the sum of the values at its counted events."""
        found = values.take(self._end) * self._sample.event
        if len(self._subject):
            own = values.take(self._recurrence)
            found += indexing.add_up(own, self._subject, self._sample.time.size).reshape(
                found.shape
            )
        return found
