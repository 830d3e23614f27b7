"""How far the tables of several hypotheses reach."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._data.outcome import has_reached
from .._data.timeline import Timeline
from .._engine.trial import Trial
from .._utils.cautions import Caution
from .._utils.types import TimeLike
from .analyses import AnalysisDate
from .names import about

OLDER_TABLE = "older_table"
_AT_THE_END, _NEAR_THE_END = 1e-5, 0.05  # of a table's span
_PILED_UP, _MIN_PILE = 0.2, 5  # the share of censored records that end there, and their number


class Cutoffs:
    def __init__(self, trials: Mapping[str, Trial], cutoffs: Mapping[str, Sequence[Any]]) -> None:
        """Of each table's `cutoffs` that are stated, the earliest holds."""
        self._trials = trials
        self.stated: dict[str, TimeLike | None] = {}
        for name, trial in self._trials.items():
            stated = [cutoff for cutoff in cutoffs[name] if cutoff is not None]
            with about(name):
                self.stated[name] = min(stated, key=trial.reach, default=None)

    def of(self, name: str) -> TimeLike | None:
        """If none is stated, the tables are one extract, which ends with its last record."""
        if self.stated[name] is not None or name in self._cut_short:
            return self.stated[name]
        trial = self._trials[name]
        latest = self._latest_record(name)
        return (
            None
            if has_reached(trial.reach(None), latest)
            else trial.timeline.calendar.moment(latest)
        )

    def reach(self, name: str) -> float:
        return self._trials[name].reach(self.of(name))

    def why_too_early(
        self, names: Iterable[str], date: AnalysisDate, closes: bool = False
    ) -> Caution | None:
        """If one of these tables does not reach the date. A trial may close beyond its data."""
        for name in (name for name in names if name in self._trials):
            trial, stated = self._trials[name], self.stated[name]
            calendar, reach = trial.timeline.calendar, self.reach(name)
            at, end = float(date.on(calendar)[0]), calendar.text(trial.end(self.of(name)))
            if has_reached(reach, at):
                continue
            if name in self._cut_short:
                return Caution(
                    OLDER_TABLE,
                    f"The table of {name!r} ends at {end}, before the others and the analysis at "
                    f"{calendar.text(at)}. Give tables of one extract or, if it is complete up to "
                    "then, say so with data_cutoff=.",
                )
            is_later = stated is not None or not has_reached(self._latest_record(name), at)
            if is_later and not (closes and has_reached(reach, float(trial.last_recorded[0]))):
                return Caution(
                    "not_reached",
                    f"The analysis is at {calendar.text(at)}, but the data of {name!r} end at "
                    f"{end}. If they are complete up to then, say so with data_cutoff=.",
                )
        return None

    def _latest_record(self, name: str) -> float:
        calendar = self._trials[name].timeline.calendar
        trials = self._trials.values()
        return max(
            trial.timeline.calendar.converted(trial.reach(None), calendar) for trial in trials
        )

    @cached_property
    def _cut_short(self) -> set[str]:
        """The tables whose follow-up stops for many subjects at once, while another's goes on."""
        return {
            name
            for name, trial in self._trials.items()
            if self.stated[name] is None
            and _stops_before(trial.timeline.of_rows(trial.rows), self._latest_record(name))
        }


def _stops_before(table: Timeline, latest: float) -> bool:
    """Whether its censored records pile up at its end: to the day, or near it and well before."""
    ends, is_censored = table.dated_entry + table.outcome.time, ~table.outcome.ended
    for share in (_AT_THE_END, _NEAR_THE_END):
        near = share * (ends.max() - table.entry.min())
        piled = table.outcome.time[is_censored & (ends >= ends.max() - near)]
        if (
            len(piled) >= max(_PILED_UP * is_censored.sum(), _MIN_PILE)
            and latest > ends.max() + near
        ):
            # If most have one length, they have finished a fixed follow-up.
            return bool(np.isclose(piled, piled.max()).mean() <= 0.5)
    return False
