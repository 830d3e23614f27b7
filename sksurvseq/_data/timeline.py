"""When subjects entered and their records end, and what a cut on the calendar includes.

A bare date includes its whole day. Where the times are whole days, an entry's time of day says
nothing about the day of the event, so the cut is made in whole days too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._kernels.sample import Array
from .._utils.cautions import Caution
from .._utils.types import TimeLike
from .calendar import NO_DATES, Calendar, read_entries
from .dates import Dates, days_between, holds_dates, read_dates
from .days import are_whole_days, days_in, days_of_rounding, unit_length
from .outcome import Outcome, Snapshot
from .table import Table

NEVER = 1e300  # the entry of a subject who comes after the end; infinity would make NaN in a cut
_ALL_BUT_AN_INSTANT = 1 - 1e-7


@dataclass(frozen=True, eq=False)
class Timeline:
    """Of one trial, or of a batch. Times are offsets on the `calendar`."""

    entry: Array
    outcome: Outcome
    calendar: Calendar = NO_DATES
    entry_day: Array | None = None  # the midnight before, if entries are dates and times days

    @classmethod
    def read(
        cls,
        table: Table,
        entry: Any,
        *,
        start: TimeLike | None = None,
        known: Calendar | None = None,
        trial_rows: Array | slice = slice(None),
    ) -> "Timeline":
        """Dates count as on the `known` calendar, else from `start` or the trial's first entry."""
        entries = read_entries(table, entry)
        if known is not None:
            known.check_kind_of_entries(entries)
        if not isinstance(entries, Dates):
            return cls(entries, table.outcome, known or Calendar(None, table.time_unit))
        _refuse_days_as_another_unit(table, entries)
        calendar = known or Calendar(None, table.time_unit)
        calendar = replace(calendar, zone=calendar.zone or entries.zone)
        clock = entries.on_clock_of(calendar.zone)
        days = clock.dt.normalize() if are_whole_days(table.time, str(table.time_unit)) else None
        if known is None:
            first = (clock if days is None else days).iloc[trial_rows].min()
            calendar = replace(calendar, origin=first)
            if start is not None:
                calendar = replace(calendar, origin=calendar.moments([start], "start")[0])
        entry_day = None if days is None else calendar.offsets(days)
        return cls(calendar.offsets(clock), table.outcome, calendar, entry_day)

    @property
    def dated_entry(self) -> Array:
        """The entries, to the precision with which the records' ends are known."""
        return self.entry if self.entry_day is None else self.entry_day

    def of_trials(self, trials: Any) -> "Timeline":
        entry_day = None if self.entry_day is None else self.entry_day[trials]
        return Timeline(self.entry[trials], self.outcome[trials], self.calendar, entry_day)

    def of_rows(self, rows: Array | slice) -> "Timeline":
        return self.of_trials((..., rows))

    def last_recorded(self, rows: Array | slice = slice(None)) -> Array:
        ends = self.dated_entry[..., rows] + self.outcome.time[..., rows]
        np.putmask(ends, ends >= NEVER, -np.inf)
        return ends.max(axis=-1)

    def event_dates(self, rows: Array | slice = slice(None)) -> Array:
        return self.outcome[..., rows].event_dates(self.dated_entry[..., rows])

    def is_whole_day(self, at: Any, by_events: bool = False) -> bool:
        """Whether a cut stands for a day. An event's exact time does not, even at midnight."""
        if self.calendar.origin is None or (by_events and self.entry_day is None):
            return False
        return all(map(self.calendar.is_midnight, np.unique(at)))

    def end_of_day(self, at: Any) -> Any:
        return at + _ALL_BUT_AN_INSTANT / days_in(str(self.calendar.unit))

    def instant(self, at: Any, whole_day: bool) -> Any:
        """Where a cut falls on the scale of `dated_entry`."""
        return self.end_of_day(at) if whole_day and self.entry_day is None else at

    def cut(self, at: Any, whole_day: bool) -> Snapshot:
        entry = self.dated_entry if whole_day else self.entry
        return self.outcome.cut(entry, self.instant(at, whole_day))

    def rounding_cautions(self, cuts: Sequence[float]) -> Iterator[Caution]:
        """Where the times are rounded so coarsely that an event may be on either side of a cut."""
        unit = self.calendar.unit
        if self.calendar.origin is None or unit is None:
            return
        step = days_of_rounding(self.outcome.time, unit)
        dates = self.event_dates() if step else np.zeros(0)
        for at in cuts:
            if unsure := np.count_nonzero(np.abs(dates - at) * days_in(unit) < step / 2):
                yield Caution(
                    "rounded_times",
                    f"The times seem rounded to steps of {step:.3g} days, too coarse to tell the "
                    f"day: {unsure} events may be on either side of the cut at "
                    f"{self.calendar.text(at)}. Give the times in days, or as end dates.",
                )


def _refuse_days_as_another_unit(table: Table, entries: Dates) -> None:
    """A column of end dates beside the times, such as ADTTE's ADT, proves their unit."""
    if table.time_unit == "days" or not table.time.any():
        return
    for name, column in table.frame.items():
        try:
            ends = read_dates(column, "") if holds_dates(column) else None
        except ValueError:
            continue  # nobody asked for this column
        days = None if ends is None else days_between(entries, ends) / unit_length("days")
        if days is not None and (np.abs(days - table.time) <= 1).all() and days.max() > 2:
            raise ValueError(
                f"time_unit={table.time_unit!r}, but the times are in days: they equal the days "
                f"from entry to {name!r}. Pass time_unit='days'."
            )
