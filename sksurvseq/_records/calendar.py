"""The trial's calendar: entry dates and look dates as numbers on the scale of `time`."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._arguments import show
from .._kernels.sample import Array
from .dates import read_dates
from .table import Table
from .values import read_elapsed, unit_length

Moment: TypeAlias = float | pd.Timestamp


def is_date(value: Any) -> bool:
    return read_dates(pd.Series([value], dtype=object), "The date") is not None


def format_moment(moment: Moment) -> str:
    if isinstance(moment, pd.Timestamp):
        return moment.strftime("%Y-%m-%d" if moment == moment.normalize() else "%Y-%m-%d %H:%M")
    return f"{moment:.7g}"


def _read_entries(table: Table, entry: Any) -> Array | pd.Series:
    """An array of numbers, or a Series of timestamps."""
    if entry is None:
        return np.zeros(len(table))
    column = table.column("entry", entry, "Pass entry=None if everyone entered at time 0.")
    what = f"The entry column {column.name!r}"
    dates = read_dates(column, what)
    if dates is None:
        return read_elapsed(column, what, table.time_unit)
    if table.time_unit is None:
        raise ValueError(
            f"{what} holds dates, so time_unit must say what the times count, as in "
            "time_unit='days' (or 'weeks', 'months', 'years')."
        )
    return dates


@dataclass(frozen=True)
class Calendar:
    """Zoned timestamps count by the clock on the wall, so summer time does not shift a day."""

    origin: pd.Timestamp | None  # None when entry is a number
    unit: str | None
    zone: Any = None

    @classmethod
    def read(cls, table: Table, entry: Any, start: Any = None) -> tuple["Calendar", Array]:
        """The calendar and the entry times. Dates count from `start`, or from the first entry."""
        entries = _read_entries(table, entry)
        if not isinstance(entries, pd.Series):
            return cls(None, table.time_unit), entries
        local = entries.dt.tz_localize(None)
        calendar = cls(local.min(), table.time_unit, entries.dt.tz)
        if start is not None:
            calendar = replace(calendar, origin=calendar.moments([start], "start")[0])
        return calendar, calendar.offsets(local)

    def read_further(self, table: Table, entry: Any) -> tuple["Calendar", Array]:
        """This calendar, with the data's zone if it had none, and their entry times on it."""
        entries = _read_entries(table, entry)
        if isinstance(entries, pd.Series) != (self.origin is not None):
            now, then = ("numbers", "dates") if self.origin is not None else ("dates", "numbers")
            raise ValueError(f"The entry column now holds {now}, but it held {then} before.")
        if not isinstance(entries, pd.Series):
            return self, entries
        if entries.dt.tz is not None and self.zone is not None:
            entries = entries.dt.tz_convert(self.zone)
        calendar = replace(self, zone=self.zone or entries.dt.tz)
        return calendar, self.offsets(entries.dt.tz_localize(None))

    def moments(self, values: Any, what: str) -> list[Moment]:
        """Read a list of dates or times, which must be of the same kind as the entries."""
        column = pd.Series(list(values), dtype=object)
        dates = read_dates(column, what)
        if (dates is None) != (self.origin is None):
            given, entries = ("numbers", "dates") if dates is None else ("dates", "numbers")
            raise ValueError(
                f"Dates and numbers cannot be mixed: {what} is in {given} ({show(column)}), but "
                f"entry is in {entries}. Give both as dates, or both as numbers."
                + (" With entry=None, everyone enters at the number 0." * (self.origin is None))
            )
        if dates is None:
            return read_elapsed(column, what, self.unit).tolist()
        if dates.dt.tz is not None:
            if self.zone is None:
                raise ValueError(
                    f"{what} has a time zone but entry has none. Give one to both, or to neither."
                )
            dates = dates.dt.tz_convert(self.zone).dt.tz_localize(None)
        return dates.tolist()

    def offsets(self, moments: Any) -> Array:
        if self.origin is None or self.unit is None:
            return np.array(moments, dtype=float)
        return ((pd.Series(moments) - self.origin) / unit_length(self.unit)).to_numpy(float)

    def offset(self, value: Any, what: str) -> float:
        return float(self.offsets(self.moments([value], what))[0])

    def text(self, offset: float) -> str:
        return format_moment(self.moment(offset))

    def moment(self, offset: float) -> Moment:
        if self.origin is None or self.unit is None:
            return float(offset)
        milliseconds = round(offset * unit_length(self.unit).total_seconds() * 1000)
        return self.origin + pd.Timedelta(milliseconds, unit="ms")
