"""What happened to each subject, and what a data cut sees of it.

Cuts, counts, digests and draws all go through `Outcome`. A new kind of outcome starts here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._kernels import scratch
from .._kernels.sample import TIE_TOLERANCE, Array, Sample
from .digest import Digest, mix


@dataclass(frozen=True, eq=False)
class Outcome:
    """Each subject's time from entry, and whether it ended in the event."""

    time: Array
    event: Array

    @staticmethod
    def drawn(failure: Array, loss: Array | float) -> "Outcome":
        """From the times of the event and of the loss to follow-up."""
        return Outcome(np.minimum(failure, loss), failure <= loss)

    @staticmethod
    def joined(parts: Sequence["Outcome"], axis: int) -> "Outcome":
        time = np.concatenate([part.time for part in parts], axis)
        return Outcome(time, np.concatenate([part.event for part in parts], axis))

    def __getitem__(self, index: Any) -> "Outcome":
        return Outcome(self.time[index], self.event[index])

    def cut(self, entry: Array, at: Array | float) -> "Snapshot":
        time = self.time
        at = np.asarray(at, dtype=float)[..., None]
        follow_up = scratch.subtract(at, entry)
        reach = np.abs(entry, out=scratch.empty(follow_up.shape))
        np.maximum(reach, np.abs(at), out=reach)
        reach *= TIE_TOLERANCE
        reach += follow_up
        complete = time <= reach
        # A record that ends on the cut keeps its own time, so that its ties are exact.
        on_the_cut = complete & (time > follow_up)
        seen = scratch.minimum(time, np.maximum(follow_up, 0.0, out=follow_up))
        if on_the_cut.any():
            np.copyto(seen, time, where=on_the_cut)
        return Snapshot(seen, self.event & complete, entered=reach >= 0)

    def count_events(self, among: Array | None = None) -> Array:
        """For each trial, of all its subjects or of those who are marked."""
        return np.count_nonzero(self.event if among is None else self.event & among, axis=-1)

    def event_dates(self, entry: Array) -> Array:
        """The calendar times of the events in order, then an infinity for each other subject."""
        dates = scratch.add(entry, self.time)
        np.putmask(dates, ~self.event, np.inf)
        dates.sort(axis=-1)
        return dates

    def digest(self, identity: Array, among: Array) -> Digest:
        signed = scratch.add(self.time, self.event)  # an event's time t is written as -1 - t
        signed *= 1 - 2 * self.event.view(np.int8)
        hashes = mix(identity, signed)
        return Digest(hashes if among.all() else scratch.take(hashes, np.flatnonzero(among)))

    def in_sample(self, baseline: Sample, present: Array | None = None) -> Sample:
        """For a kernel, with what was known of the same subjects at entry."""
        return replace(baseline, time=self.time, event=self.event, present=present)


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
