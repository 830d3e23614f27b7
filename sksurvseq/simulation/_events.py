"""Drawing competing and recurrent events, and writing them as a user's data."""

from itertools import count
from typing import Any

import numpy as np

from .._data.causes import EventCoding
from .._data.outcome import Outcome
from .._kernels.events import Causes, OtherEvents, Recurrences
from .._kernels.sample import TIE_TOLERANCE, Array
from .._utils.arguments import MAX_ROWS
from ._distributions import times_at

EVENT, COMPETING = 1, 2  # the codes in simulated data
# The first gaps between recurrences have uniforms of their own, which a design spreads evenly.
UNIFORMS_OF_GAPS = 8
MAX_RECURRENCES = 5000  # of a subject
_LEAST_SURVIVAL = 1e-300


def with_hazard_ratio(survival: Array, ratio: Array) -> Array:
    """The baseline's survival at the time when that under this ratio has fallen so far."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.maximum(survival ** (1 / ratio), _LEAST_SURVIVAL)


def at_next_visit(time: Array, step: float | None) -> Array:
    return time if step is None else step * np.ceil(time / step * (1 - TIE_TOLERANCE))


def competing_outcome(failure: Array, competing: Array, loss: Any, step: float | None) -> Outcome:
    first = Outcome.drawn(at_next_visit(np.minimum(failure, competing), step), loss)
    ending = np.where(failure <= competing, EVENT, COMPETING) * first.event
    return Outcome.of(
        first.time, OtherEvents(ending, None, Causes((EVENT, COMPETING), (True, False)))
    )


def recurrent_outcome(death: Array, loss: Any, own: Recurrences, step: float | None) -> Outcome:
    end = Outcome.drawn(at_next_visit(death, step), loss)
    subject, times = own.listed
    seen = Recurrences.of(
        np.minimum(at_next_visit(times, step), end.time.ravel()[subject]), own.count
    )
    causes = Causes((COMPETING,), (False,), (EVENT,))
    return Outcome.of(end.time, OtherEvents(end.event.astype(np.intp), seen, causes))


def draw_recurrences(
    distribution: Any, first: Array, gaps: Array, ratio: Array, horizon: Array
) -> Recurrences:
    """Of a Poisson process whose mean count is `ratio` times the distribution's cumulative hazard.

    `first` and `gaps` are uniforms. Each subject's events are drawn as far as its `horizon`.
    """
    # A subject's later events must not depend on who else is still followed.
    later = np.random.default_rng(np.ascontiguousarray(gaps.ravel()[:4]).view(np.uint64))
    shape, ratio, horizon = (
        first.shape,
        np.broadcast_to(ratio, first.shape).ravel(),
        horizon.ravel(),
    )
    followed, total = np.arange(first.size), -np.log(first.ravel())
    counts, rounds, drawn = np.zeros(first.size, np.intp), [], 0
    for number in count():
        with np.errstate(divide="ignore", over="ignore"):
            survival = np.maximum(np.exp(-total / ratio[followed]), _LEAST_SURVIVAL)
        times = times_at(distribution, survival)
        is_seen = times <= horizon[followed]
        followed, total = followed[is_seen], total[is_seen]
        if not followed.size:
            break
        rounds.append((followed, times[is_seen]))
        counts[followed] += 1
        drawn += len(followed)
        if (
            drawn > MAX_ROWS
            or number == MAX_RECURRENCES
            or survival[is_seen].min() == _LEAST_SURVIVAL
        ):
            raise ValueError(
                "This scenario has too many recurrent events: the limits are a cumulative hazard "
                f"of {-np.log(_LEAST_SURVIVAL):.0f}, {MAX_RECURRENCES:,} events a subject and "
                f"{MAX_ROWS:,} in all. They are drawn for as long as a subject could be followed, "
                "even past the last look. Give the Scenario a duration by which the trial is sure "
                "to have ended, or check the unit of its hazards."
            )
        uniforms = gaps[number].ravel() if number < len(gaps) else 1 - later.random(first.size)
        total = total - np.log(uniforms[followed])
    found = Recurrences.of(np.empty(drawn), counts.reshape(shape))
    for number, (subjects, times) in enumerate(rounds):
        found.times[found.first.ravel()[subjects] + number] = times
    return found


def as_counted(outcome: Outcome, coding: EventCoding) -> Outcome:
    """With the events that a test counts."""
    if (other := outcome.other) is None:
        return outcome
    recurrences = other.recurrences
    if recurrences is not None and not coding.recurrent:
        recurrences = Recurrences.of(np.zeros(0), np.zeros_like(recurrences.count))
    causes = coding.causes(other.causes.labels)
    return Outcome.of(outcome.time, OtherEvents(other.ending, recurrences, causes))


def as_rows(outcome: Outcome) -> tuple[Array, Array, Array]:
    """Of one trial with causes: each row's subject, code and time."""
    assert outcome.other is not None
    subject, time = np.arange(len(outcome.time)), outcome.time
    code = np.array([0, *outcome.other.causes.labels])[outcome.other.ending]
    if (own := outcome.recurrences) is None:
        return subject, code, time
    subject, time = (np.concatenate(both) for both in zip(own.listed, (subject, time), strict=True))
    code = np.concatenate([np.full(len(subject) - len(code), EVENT), code])
    order = np.argsort(subject, kind="stable")
    return subject[order], code[order], time[order]
