"""Wins and losses of every treated subject against every control, with no table of pairs.

Put the subjects in the order in which their follow-up ends. Of any two, the earlier loses if it
died. If it was censored, the first events decide, and the count is of earlier subjects with a
smaller rank in those: one pass for each bit of the ranks.
"""

from dataclasses import dataclass

import numpy as np

from . import indexing
from .grid import Grid, time_scale
from .sample import Array, Effect, Sample, beyond_rounding, ratio


@dataclass(frozen=True, eq=False)
class _Ranks:
    """The subjects of all trials, flattened, in the order of their trials and then their ends."""

    order: Array
    died: Array
    had_event: Array
    end: Array  # equal for two deaths between which nothing decides
    event: Array  # of the first event, or of a place just after the end; from 0 in each trial
    trial: Array

    @classmethod
    def of(cls, sample: Sample) -> "_Ranks":
        assert sample.recurrences is not None
        size, died, had_event = sample.time.shape[-1], sample.ended, sample.recurrences.count > 0
        time = np.concatenate([sample.time, sample.recurrences.nth(0, sample.time)], axis=-1)
        grid = Grid.of(time, time, time_scale(time, np.concatenate([died, had_event], axis=-1)))
        end, first = (part.ravel() for part in np.split(grid.slot_by_subject, [size], axis=-1))
        died, had_event = died.ravel(), had_event.ravel()
        is_event_time = np.zeros(grid.times.shape, dtype=bool)
        is_event_time.ravel()[first[had_event]] = True
        event = 2 * np.cumsum(is_event_time, axis=-1).ravel()[first] - had_event
        # A death comes before a censoring at its time, and tied deaths go by their first events.
        end = (2 * end + ~died) * (event.max() + 1) + event
        order = np.argsort(end)
        return cls(order, died[order], had_event[order], end[order], event[order], order // size)


def win_ratio_effect(sample: Sample) -> Effect:
    beaten, beaten_by = _comparisons(sample)
    won = np.where(sample.treated, beaten, beaten_by)
    lost = np.where(sample.treated, beaten_by, beaten)
    wins, losses = won.sum(axis=-1) / 2, lost.sum(axis=-1) / 2
    is_finite = (wins > 0) & (losses > 0)
    estimate = np.log(np.where(is_finite, ratio(wins, losses), 1.0))
    shares = ratio(won, wins[..., None])
    # An arm's values add up to 0, so they are centred already.
    influence = (shares - ratio(lost, losses[..., None])) * is_finite[..., None]
    variance = beyond_rounding(sample.sandwich(influence), np.vecdot(shares, shares))
    values = {"arms": np.stack([losses, wins])}
    return Effect(estimate, variance, estimate, variance, influence, values)


def _comparisons(sample: Sample) -> Array:
    """For each subject, those of the other arm whom it beats, and those who beat it."""
    ranks = sample.sorted_once("wins", lambda: _Ranks.of(sample))
    permutations = sample.shape[: len(sample.shape) - sample.time.ndim]
    members = sample.arm_members().reshape(2, *permutations, -1).astype(np.int32)
    members = members.take(ranks.order, axis=-1)
    died, had_event = ranks.died, ranks.had_event

    def of_other_arm(by_arm: Array) -> Array:
        """The arms are the first axis."""
        return by_arm[0] * members[1] + by_arm[1] * members[0]

    deaths, survivors = members * died, members * ~died
    earlier_deaths = _before(deaths, ranks.trial) - _before(deaths, ranks.end)
    later, tied_later = (_before(members[..., ::-1], key[::-1]) for key in (ranks.trial, ranks.end))
    later, tied_later = later[..., ::-1], tied_later[..., ::-1]
    # Each count is of all subjects, of the survivors, and of the survivors with an event.
    kinds = np.stack([members, survivors, survivors * had_event], axis=1)
    smaller, equal = _earlier_by_rank(kinds, ranks.event, ranks.trial)
    all_smaller, all_equal = _all_by_rank(members, ranks.event, ranks.trial)
    later_smaller, later_equal = all_smaller - smaller[:, 0], all_equal - equal[:, 0] - members
    later_larger = later - later_smaller - later_equal
    earlier_larger = _before(survivors, ranks.trial) - smaller[:, 1] - equal[:, 1]
    beaten = earlier_deaths + smaller[:, 2] + later_smaller * ~died
    beaten_by = earlier_larger + np.where(died, later - tied_later, later_larger * had_event)
    found = np.empty((2, *permutations, len(ranks.order)))
    found[..., ranks.order] = of_other_arm(beaten), of_other_arm(beaten_by)
    return found.reshape(2, *sample.shape)


def _before(weights: Array, group: Array) -> Array:
    """The total weight of the earlier subjects in each one's run of equal `group`."""
    so_far = np.cumsum(weights, axis=-1, dtype=np.int32)
    so_far -= weights
    begins = np.flatnonzero(np.append(True, group[1:] != group[:-1]))
    so_far -= np.repeat(so_far[..., begins], np.diff(begins, append=len(group)), axis=-1)
    return so_far


def _all_by_rank(weights: Array, rank: Array, trial: Array) -> tuple[Array, Array]:
    """The total weight in each subject's trial with a smaller rank, and with an equal one."""
    length, trials = int(rank.max()) + 1, int(trial[-1]) + 1
    cell = trial * length + rank
    equal = indexing.add_up(weights, cell, trials * length)
    by_trial = equal.reshape(*equal.shape[:-1], trials, length)
    smaller = np.cumsum(by_trial, axis=-1).reshape(equal.shape) - equal
    return smaller.take(cell, axis=-1), equal.take(cell, axis=-1)


def _earlier_by_rank(weights: Array, rank: Array, trial: Array) -> tuple[Array, Array]:
    """Likewise, of the earlier subjects alone.

    From the highest bit down, subjects whose ranks agree so far lie together, in their first
    order. One whose next bit is set is larger than those of them whose bit is not.
    """
    bits = int(rank.max()).bit_length()
    key, place, smaller = trial << bits | rank, np.arange(len(rank)), np.zeros_like(weights)
    for bit in reversed(range(bits)):
        is_set = (key >> bit & 1).astype(bool)
        found = _before(weights * ~is_set, key >> (bit + 1))
        found *= is_set
        smaller += found
        parted = np.concatenate([np.flatnonzero(~is_set), np.flatnonzero(is_set)])
        key, place, weights, smaller = (v.take(parted, -1) for v in (key, place, weights, smaller))
    back = np.empty_like(place)
    back[place] = np.arange(len(place))
    return smaller.take(back, axis=-1), _before(weights, key).take(back, axis=-1)
