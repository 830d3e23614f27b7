"""Signs that valid data are not what the user meant: a wrong unit, a mistyped date, a wrong file.

Each is a sentence for a warning and for the summary. None changes a result.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.stats import linregress

from .plan import Plan
from .record import Look
from .trial import Trial

_ENOUGH_ROWS = 20  # with fewer, chance alone makes these patterns
_ENTRY_PERIODS = 8
_STRAIGHT_FALL = -0.85  # a correlation that a fixed follow-up gives only with a slope near 1
_BEYOND_CHANCE = 1e-4
_UNIT_FACTOR = 3  # less than the weeks in a month
_LEAST_SHARE_SEEN = 1 / 6


def doubts_about_data(
    plan: Plan, trial: Trial, looks: Sequence[Look], cutoff_is_stated: bool
) -> tuple[str, ...]:
    if len(trial.table) < _ENOUGH_ROWS:
        return ()
    doubts = [*_mismatched_unit(trial), *_stray_start(plan, trial), *_no_pairs(trial)]
    if looks and not plan.schedule.by_events:
        doubts += _unseen_events(plan, trial, looks[-1])
        doubts += () if cutoff_is_stated else _stray_end(trial, looks[-1])
    return tuple(doubts)


def _mismatched_unit(trial: Trial) -> Iterator[str]:
    """The longest censored times lose a day for each day of later entry, if the units agree."""
    censored = ~trial.table.event
    entry, time = trial.entry[censored], trial.table.time[censored]
    if len(time) < _ENOUGH_ROWS or not np.ptp(entry):
        return
    width = np.ptp(entry) / _ENTRY_PERIODS
    period = np.minimum((entry - entry.min()) / width, _ENTRY_PERIODS - 1).astype(int)
    longest = np.zeros(_ENTRY_PERIODS)
    np.maximum.at(longest, period, time)
    if not (longest.all() and np.ptp(longest)):
        return
    line = linregress(np.arange(_ENTRY_PERIODS) * width, longest)
    factor = -line.slope
    if line.rvalue > _STRAIGHT_FALL or 1 / _UNIT_FACTOR < factor < _UNIT_FACTOR:
        return
    if linregress(entry, time, alternative="less").pvalue < _BEYOND_CHANCE:
        fix = "Give both in one unit."
        if trial.calendar.origin is not None:
            fix = f"Check that the times are in {trial.calendar.unit}, as time_unit says."
        yield (
            "The times and the entries seem to be in different units: censored times fall by "
            f"about {factor:.2g} for each unit of later entry, where 1 is expected. {fix}"
        )


def _stray_start(plan: Plan, trial: Trial) -> Iterator[str]:
    by_default = plan.description["start"] is None and trial.calendar.origin is not None
    if not by_default or plan.schedule.information != "calendar":
        return
    first, second = np.partition(trial.entry, 1)[:2]
    if first == 0 and second > trial.entry.max() - second > 0:
        dates = [trial.calendar.text(entry) for entry in (first, second)]
        yield (
            f"One entry, {dates[0]}, comes long before the next, {dates[1]}. It sets the start of "
            "the trial, and so every look's information. Correct it, or give start=."
        )


def _stray_end(trial: Trial, look: Look) -> Iterator[str]:
    second, last = np.partition(trial.entry + trial.table.time, -2)[-2:]
    if look.at > second and last - second > second - trial.entry.min():
        dates = [trial.calendar.text(end) for end in (last, second)]
        yield (
            f"One subject alone carries the data to the last look: its record ends at {dates[0]}, "
            f"and all the others by {dates[1]}. Correct it, or give data_cutoff=."
        )


def _unseen_events(plan: Plan, trial: Trial, look: Look) -> Iterator[str]:
    held = trial.n_events
    if not look.final or look.events >= _LEAST_SHARE_SEEN * held:
        return
    planned = np.array(plan.schedule.looks)
    if trial.calendar.origin is not None:
        fix = f"Check the looks, and that the times are in {trial.calendar.unit}."
    elif (planned % 1 == 0).all() and planned[0] >= 10 and planned[-1] <= 2 * held:
        fix = "The looks were read as times: for event counts, set schedule='events'."
    else:
        return  # simulated data often run far beyond the last look
    yield f"The final look saw only {look.events} of the {held} events in the data. {fix}"


def _no_pairs(trial: Trial) -> Iterator[str]:
    pairs = [subjects.sample.pairs for subjects in trial.subjects]
    if any(members is not None and not len(members[0]) for members in pairs):
        yield (
            "No pair has a member in each arm, so the paired test ran as an unpaired one. Check "
            "that pair= names the column that a pair's members share."
        )
