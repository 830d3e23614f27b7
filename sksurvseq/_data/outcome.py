"""What happened to each subject, and what a data cut sees of it.

Cuts, counts, digests and draws all go through `Outcome`. A new kind of outcome starts here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._kernels import indexing
from .._kernels.events import Causes, EventCounts, OtherEvents
from .._kernels.sample import TIE_TOLERANCE, Array, Sample
from .digest import Digest, hashes_of, mix


@dataclass(frozen=True, eq=False)
class Outcome(EventCounts):
    """Each subject's time from entry, whether it ended in the event, and any other events."""

    time: Array
    event: Array
    other: OtherEvents | None = field(default=None, kw_only=True)

    @staticmethod
    def of(time: Array, other: OtherEvents) -> "Outcome":
        return Outcome(time, other.event, other=other)

    @staticmethod
    def drawn(failure: Array, loss: Array | float) -> "Outcome":
        """From the times of the event and of the loss to follow-up."""
        return Outcome(np.minimum(failure, loss), failure <= loss)

    @staticmethod
    def joined(parts: Sequence["Outcome"], axis: int) -> "Outcome":
        time = np.concatenate([part.time for part in parts], axis)
        if others := [part.other for part in parts if part.other]:
            return Outcome.of(time, OtherEvents.joined(others, axis))
        return Outcome(time, np.concatenate([part.event for part in parts], axis))

    def __getitem__(self, index: Any) -> "Outcome":
        return Outcome(self.time[index], self.event[index], other=self.other and self.other[index])

    def counting(self, causes: Causes) -> "Outcome":
        """With other events counted."""
        assert self.other is not None
        return Outcome.of(self.time, replace(self.other, causes=causes))

    def cut(self, entry: Array, at: Array | float) -> "Snapshot":
        time = self.time
        at = np.asarray(at, dtype=float)[..., None]
        follow_up = at - entry
        scale = np.abs(at) if entry.min(initial=0) >= 0 else np.maximum(-entry, np.abs(at))
        reach = follow_up + TIE_TOLERANCE * scale
        complete = time <= reach
        # A record that ends on the cut keeps its own time, so that its ties are exact.
        on_the_cut = np.flatnonzero(complete & (time > follow_up))
        seen = np.minimum(time, np.maximum(follow_up, 0.0, out=follow_up))
        seen.put(on_the_cut, np.broadcast_to(time, seen.shape).flat[on_the_cut])
        other = self.other and replace(self.other, ending=self.other.ending * complete)
        if other is not None and other.recurrences is not None:
            so_far = other.recurrences.until(reach)
            other = replace(other, recurrences=so_far)
            seen = np.maximum(seen, so_far.nth(so_far.count - 1, 0.0))
        return Snapshot(seen, self.event & complete, entered=reach >= 0, other=other)

    def event_dates(self, entry: Array) -> Array:
        """The calendar times of the events in order, and then infinities."""
        time, event = self.first_event() if self.counts_subjects else (self.time, self.event)
        dates = entry + time
        np.putmask(dates, ~event, np.inf)
        if (own := self.recurrences) is not None and not self.counts_subjects:
            subject, times = own.listed
            times = times + np.broadcast_to(entry, time.shape).ravel()[subject]
            dates = np.concatenate([dates, own.by_trial(times, np.inf)], axis=-1)
        dates.sort(axis=-1)
        return dates

    def digest(self, identity: Array, among: Array) -> Digest:
        signed = self.time + self.event  # an event's time t is written as -1 - t
        signed *= 1 - 2 * self.event.view(np.int8)
        hashes = mix(identity, signed)
        if (other := self.other) is not None:
            cause = hashes_of(other.causes.labels)[other.ending - 1]
            hashes += mix(identity ^ cause, self.time) * (other.ending > 0)
        if (own := self.recurrences) is not None:
            subject, times = own.listed
            np.add.at(hashes, subject, mix(hashes[subject], times))
        return Digest(hashes if among.all() else indexing.take(hashes, np.flatnonzero(among)))

    def in_sample(self, baseline: Sample, present: Array | None = None) -> Sample:
        """For a kernel, with what was known of the same subjects at entry."""
        own = self
        if self.other and baseline.other and self.other.causes != baseline.other.causes:
            own = self.counting(baseline.other.causes)  # as this test of a combination counts them
        return replace(baseline, time=own.time, event=own.event, other=own.other, present=present)


@dataclass(frozen=True, eq=False)
class Snapshot(Outcome):
    """The outcomes at a data cut. Whoever has not entered has time 0 and no event."""

    entered: Array


def has_reached(reach: float, at: float) -> bool:
    return bool(np.isfinite(at) and at <= reach + TIE_TOLERANCE * abs(at))


def nth_date(dates: Array, count: float) -> Array:
    """When the event with this number came: infinite if it never did."""
    if count > dates.shape[-1]:
        return np.full(dates.shape[:-1], np.inf)
    return dates[..., int(count) - 1].copy()
