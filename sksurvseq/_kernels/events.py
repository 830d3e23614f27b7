"""What a subject's one time and event leave out: competing events, and recurrences."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from . import indexing
from .indexing import Array


@dataclass(frozen=True, eq=False)
class Recurrences:
    """Events that do not end follow-up. `first` and `count` have an entry for each subject.

    A subject's own are `times[first : first + count]`, in order. So choosing subjects, or cutting
    them short, copies no times, and one subject with many events widens no array.
    """

    times: Array
    first: Array
    count: Array

    @classmethod
    def of(cls, times: Array, count: Array) -> "Recurrences":
        """From the times of one subject after another."""
        return cls(times, np.cumsum(count).reshape(count.shape) - count, count)

    @classmethod
    def joined(cls, parts: Sequence["Recurrences"], axis: int) -> "Recurrences":
        offsets = np.cumsum([0, *(len(part.times) for part in parts)])
        first = [part.first + offset for part, offset in zip(parts, offsets, strict=False)]
        count = np.concatenate([part.count for part in parts], axis)
        times = np.concatenate([part.times for part in parts])
        return cls(times, np.concatenate(first, axis), count)

    def __getitem__(self, index: Any) -> "Recurrences":
        return Recurrences(self.times, self.first[index], self.count[index])

    @cached_property
    def listed(self) -> tuple[Array, Array]:
        """Each one's subject, as an index into the flattened subjects, and its time."""
        count = self.count.ravel()
        subject = np.repeat(np.arange(count.size), count)
        shift = self.first.ravel() - (np.cumsum(count) - count)
        return subject, self.times[np.arange(len(subject)) + shift[subject]]

    @cached_property
    def is_real(self) -> Array:
        """Of `by_trial`, which pads each trial to the length of the longest."""
        totals = self.count.sum(axis=-1, keepdims=True)
        return np.arange(totals.max(initial=0)) < totals

    def by_trial(self, values: Array, padding: float = 0) -> Array:
        """From a value for each of those `listed`."""
        padded = np.full(self.is_real.shape, padding, values.dtype)
        padded[self.is_real] = values
        return padded

    def until(self, reach: Array) -> "Recurrences":
        """Those that have come by each subject's `reach`."""
        subject, times = self.listed
        has_come = times <= np.broadcast_to(reach, self.count.shape).ravel()[subject]
        count = np.bincount(subject[has_come], minlength=self.count.size)
        return replace(self, count=count.reshape(self.count.shape))

    def nth(self, number: Array | int, otherwise: Array | float) -> Array:
        """Each subject's time with this number, counted from 0, if it has one."""
        times = indexing.take(self.times if len(self.times) else np.zeros(1), self.first + number)
        return np.where((number >= 0) & (number < self.count), times, otherwise)


@dataclass(frozen=True)
class Causes:
    """The kinds of event in a table, and which of them a test counts."""

    labels: tuple[Any, ...]  # of those that end follow-up
    is_counted: tuple[bool, ...]  # beside them
    recurrent: tuple[Any, ...] = ()  # the labels of the recurrences
    counts_subjects: bool = False  # "events" are the subjects who have had one
    is_complete: bool = True  # long data show only the events that end a window


@dataclass(frozen=True, eq=False)
class OtherEvents:
    ending: Array  # 0 if censored, else the place of its cause among the labels, from 1
    recurrences: Recurrences | None  # None if every event ends follow-up
    causes: Causes

    @classmethod
    def joined(cls, parts: Sequence["OtherEvents"], axis: int) -> "OtherEvents":
        own = [part.recurrences for part in parts if part.recurrences]
        ending = np.concatenate([part.ending for part in parts], axis)
        return cls(ending, Recurrences.joined(own, axis) if own else None, parts[0].causes)

    def __getitem__(self, index: Any) -> "OtherEvents":
        recurrences = self.recurrences and self.recurrences[index]
        return OtherEvents(self.ending[index], recurrences, self.causes)

    def only(self, is_kept: Array) -> "OtherEvents":
        """With no events for the other subjects."""
        own = self.recurrences
        recurrences = own and replace(own, count=own.count * is_kept)
        return OtherEvents(self.ending * is_kept, recurrences, self.causes)

    @property
    def event(self) -> Array:
        """Whether follow-up ended in an event that counts."""
        return np.array([False, *self.causes.is_counted])[self.ending]


class EventCounts:
    """What follows from a time, an event and the other events, for whatever holds those."""

    time: Array
    event: Array  # follow-up ended in an event that counts
    other: OtherEvents | None

    @property
    def ended(self) -> Array:
        """Whether follow-up ended in an event of any cause."""
        return self.event if self.other is None else self.other.ending > 0

    @property
    def recurrences(self) -> Recurrences | None:
        return None if self.other is None else self.other.recurrences

    @property
    def counts_subjects(self) -> bool:
        return self.other is not None and self.other.causes.counts_subjects

    @property
    def event_counts(self) -> Array:
        """Each subject's events, as a schedule counts them."""
        if (recurrences := self.recurrences) is None:
            return self.event
        counts = recurrences.count + self.event
        return counts > 0 if self.counts_subjects else counts

    def count_events(self, among: Array | None = None) -> Array:
        """For each trial, of all its subjects or of those who are marked."""
        counts = self.event_counts if among is None else self.event_counts * among
        return np.count_nonzero(counts, axis=-1) if counts.dtype == bool else counts.sum(axis=-1)

    def first_event(self) -> tuple[Array, Array]:
        """The time to the first that counts, or to the end of follow-up, and whether it came."""
        if (recurrences := self.recurrences) is None:
            return self.time, self.event
        return recurrences.nth(0, self.time), self.event | (recurrences.count > 0)
