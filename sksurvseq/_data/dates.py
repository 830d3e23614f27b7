"""Reading dates, without guessing between day and month."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arguments import show
from .labels import as_number, is_numeric, read_labels
from .values import is_timedelta, refuse, refuse_missing

_ISO = re.compile(r"\d{4}-\d{1,2}-\d{1,2}($|[T ])")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p", ":%H:%M:%S")
_DAYS = (
    *(mark.join(order) for mark in "/.-" for order in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"))),
    *("%Y/%m/%d", "%Y.%m.%d"),
    *(mark.join(("%d", month, "%Y")) for mark in ("", " ", "-", "/") for month in ("%b", "%B")),
    *("%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y"),
)
_ISO_FIX = "Write dates as YYYY-MM-DD, or convert them with pandas.to_datetime(..., format=...)."
_SUMMER_TIME = pd.Timedelta(1, unit="h")
_TWO_DIGIT_YEAR = re.compile(r"\d{1,2}([-/. ]\d{1,2}[-/. ]|[-/ ]?[A-Za-z]{3,9}[-/ ]?)\d\d($|[ :])")


@dataclass(frozen=True, eq=False)
class Dates:
    """A trial counts by the clock on the wall, so that summer time does not shift a day."""

    stamps: pd.Series  # zoned if the column was; in UTC if its offsets varied
    written: pd.Series  # the clock as each row gave it
    zone: Any  # of the trial's clock, as far as these dates tell

    def on_clock_of(self, zone: Any) -> pd.Series:
        if zone is None or self.zone is None:
            return self.written
        converted = self.stamps.dt.tz_convert(zone).dt.tz_localize(None)
        # A text file keeps offsets but not the zone, and one offset cannot follow summer time.
        is_bare_offset = zone.utcoffset(None) is not None
        keeps_clock = is_bare_offset and _is_one_clock(self.written, converted)
        return self.written if keeps_clock else converted


def _is_one_clock(written: pd.Series, converted: pd.Series) -> bool:
    return are_bare(written) or bool(((written - converted).abs() <= _SUMMER_TIME).all())


def are_bare(clock: pd.Series) -> bool:
    """Whether no date has a time of day."""
    return bool((clock == clock.dt.normalize()).all())


def holds_dates(column: pd.Series) -> bool:
    if is_numeric(column) or is_timedelta(column):
        return False
    first_few = column.dropna().head(20)
    return len(first_few) > 0 and sum(map(_looks_like_date, first_few)) > len(first_few) / 2


def is_date(value: Any) -> bool:
    return read_dates(pd.Series([value], dtype=object), "The date") is not None


def days_between(entries: Dates, ends: Dates) -> pd.Series:
    """If the ends are bare dates, the entries' times of day cannot be used."""
    begin, end = entries.on_clock_of(entries.zone), ends.on_clock_of(entries.zone)
    if are_bare(end):
        begin = begin.dt.normalize()
    return end - begin.array


def read_dates(column: pd.Series, what: str) -> Dates | None:
    """None if the column holds numbers."""
    if is_numeric(column) or is_timedelta(column):
        return None
    if column.dtype.kind == "M" and not isinstance(column.dtype, pd.ArrowDtype):
        refuse_missing(column, column.isna().to_numpy(), what)
        return Dates(column, column.dt.tz_localize(None), column.dt.tz)
    codes, labels = read_labels(column)
    refuse_missing(column, codes < 0, what)
    is_date = np.array([_looks_like_date(label) for label in labels])
    if not is_date.any():
        return None
    if not is_date.all():
        odd = ~is_date if is_date.mean() >= 0.5 else is_date
        fix = "Use dates throughout, or numbers throughout."
        raise refuse(column, odd[codes], what, "mixes dates and other values", fix)
    stamps = _timestamps(list(labels), what)
    unreadable = np.array([stamp is pd.NaT for stamp in stamps])
    if unreadable.any():
        if _TWO_DIGIT_YEAR.match(str(labels[int(np.argmax(unreadable))])):
            fix = f"Write the years in full. {_ISO_FIX}"
            raise refuse(column, unreadable[codes], what, "does not give the century", fix)
        raise refuse(column, unreadable[codes], what, "cannot be read as a date", _ISO_FIX)
    zones = {str(stamp.tz) for stamp in stamps}
    if len(zones) > 1 and "None" in zones:
        raise ValueError(f"{what} mixes dates with and without a time zone. Give all or none one.")
    exact = pd.Series(pd.to_datetime(stamps, utc=len(zones) > 1).take(codes), column.index)
    if len(zones) == 1:
        return Dates(exact, exact.dt.tz_localize(None), exact.dt.tz)
    clocks = pd.to_datetime([stamp.tz_localize(None) for stamp in stamps])
    written, zone = pd.Series(clocks.take(codes), column.index), min(stamps).tz
    is_one_place = _is_one_clock(written, exact.dt.tz_convert(zone).dt.tz_localize(None))
    return Dates(exact, written, zone if is_one_place else dt.UTC)


def _looks_like_date(value: Any) -> bool:
    if isinstance(value, str):
        is_number = not np.isnan(as_number(value.replace(",", "")))
        return not is_number and bool(re.search(r"\d\D+\d", value.replace(",", "", 1)))
    return isinstance(value, dt.date | np.datetime64)


def _timestamps(values: list[Any], what: str) -> list[Any]:
    local = [value for value in values if isinstance(value, str) and not _ISO.match(value)]
    parsed = _parse_local(local, what) if local else {}
    return [parsed[value] if value in parsed else _parse_iso(value) for value in values]


def _parse_iso(value: Any) -> Any:
    try:
        if isinstance(value, str):
            return pd.to_datetime(value, format="ISO8601")
        return pd.Timestamp(value)
    except ValueError:
        return pd.NaT


def _parse(text: str, layout: str) -> Any:
    try:
        return pd.Timestamp(dt.datetime.strptime(text, layout))
    except ValueError:
        return pd.NaT


def _parse_local(texts: list[str], what: str) -> dict[str, Any]:
    """Parse dates that share one layout, which the dates themselves must settle."""
    layouts = [day + clock for day in _DAYS for clock in _CLOCKS]
    readings = [
        tuple(_parse(text, layout) for text in texts)
        for layout in layouts
        if _parse(texts[0], layout) is not pd.NaT
    ]
    complete = {dates for dates in readings if all(date is not pd.NaT for date in dates)}
    if len(complete) > 1:
        raise ValueError(
            f"{what} has dates such as {show(texts, 3)}, in which day and month are ambiguous. "
            + _ISO_FIX
        )
    failures = [sum(date is pd.NaT for date in dates) for dates in readings]
    best = readings[int(np.argmin(failures))] if readings else [pd.NaT] * len(texts)
    return dict(zip(texts, best, strict=True))
