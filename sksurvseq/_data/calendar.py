"""The trial's calendar: entry dates and look dates as numbers on the scale of `time`."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._kernels.sample import Array
from .._utils.arguments import show
from .dates import Dates, read_dates
from .days import days_in, unit_length
from .table import Table
from .values import is_timedelta, read_elapsed, read_numbers

Moment: TypeAlias = float | pd.Timestamp


def format_moment(moment: Moment) -> str:
    if isinstance(moment, pd.Timestamp):
        return moment.strftime("%Y-%m-%d" if moment == moment.normalize() else "%Y-%m-%d %H:%M")
    return f"{moment:.7g}"


def read_entries(table: Table, entry: Any) -> Array | Dates:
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
            "time_unit='days' (or 'weeks', 'months', 'years'). Or let time= name the end dates."
        )
    return dates


@dataclass(frozen=True)
class Calendar:
    origin: pd.Timestamp | None  # None when entry is a number
    unit: str | None
    zone: Any = None
    is_provisional: bool = False  # the origin is made up, until a first entry gives the start

    def check_kind_of_entries(self, entries: Array | Dates) -> None:
        if isinstance(entries, Dates) != (self.origin is not None):
            now, then = ("numbers", "dates") if self.origin is not None else ("dates", "numbers")
            raise ValueError(f"The entry column now holds {now}, but it held {then} before.")

    def moments(self, values: Any, what: str) -> list[Moment]:
        """Read a list of dates or times, which must be of the same kind as the entries."""
        column = pd.Series(list(values), dtype=object)
        dates = read_dates(column, what)
        if (dates is None) != (self.origin is None):
            given, entries = ("numbers", "dates") if dates is None else ("dates", "numbers")
            hint = "" if self.origin else " With entry=None, everyone enters at the number 0."
            raise ValueError(
                f"Dates and numbers cannot be mixed: {what} is in {given} ({show(column)}), but "
                f"entry is in {entries}. Give both as dates, or both as numbers.{hint}"
            )
        if dates is None:
            if is_timedelta(column):
                column = pd.to_timedelta(column) / unit_length(self.unit or "days")
            return read_numbers(column, what).tolist()
        if dates.zone is not None and self.zone is None:
            raise ValueError(
                f"{what} has a time zone but entry has none. Give one to both, or to neither."
            )
        return dates.on_clock_of(self.zone).tolist()

    def offsets(self, moments: Any) -> Array:
        if self.origin is None or self.unit is None:
            return np.array(moments, dtype=float)
        return ((pd.Series(moments) - self.origin) / unit_length(self.unit)).to_numpy(float)

    def offset(self, value: Any, what: str) -> float:
        return float(self.offsets(self.moments([value], what))[0])

    def converted(self, offset: Any, other: "Calendar") -> Any:
        """The same moment on another table's calendar, with none of a date's rounding."""
        if self.origin is None or other.origin is None or self.unit is None or other.unit is None:
            return offset
        shift = (self.origin - other.origin) / unit_length(other.unit)
        return offset * (days_in(self.unit) / days_in(other.unit)) + shift

    def text(self, offset: float) -> str:
        return format_moment(self.moment(offset))

    def text_with_unit(self, offset: float) -> str:
        return self.text(offset) + (f" {self.unit}" if self.unit and self.origin is None else "")

    @property
    def reach(self) -> float:
        """The offset from which there are no dates, beyond any trial."""
        return np.inf if self.origin is None or self.unit is None else 70_000 / days_in(self.unit)

    def day_of(self, offset: float) -> Any:
        """The date alone; missing if it is out of reach."""
        is_in_reach = abs(offset) < self.reach
        return pd.Timestamp(self.moment(offset)).normalize() if is_in_reach else pd.NaT

    def is_midnight(self, offset: float) -> bool:
        moment = self.moment(offset) if np.isfinite(offset) else offset
        return isinstance(moment, pd.Timestamp) and moment == moment.normalize()

    def moment(self, offset: float) -> Moment:
        if self.origin is None or self.unit is None:
            return float(offset)
        milliseconds = round(offset * unit_length(self.unit).total_seconds() * 1000)
        return self.origin + pd.Timedelta(milliseconds, unit="ms")


NO_DATES = Calendar(None, None)
