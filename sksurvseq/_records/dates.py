"""Reading dates, without guessing between day and month."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import show
from .values import as_number, is_numeric, is_timedelta, read_labels, refuse, refuse_missing

_ISO = re.compile(r"\d{4}-\d{1,2}-\d{1,2}($|[T ])")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p", ":%H:%M:%S")
_DAYS = (
    *(mark.join(order) for mark in "/.-" for order in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"))),
    *("%Y/%m/%d", "%Y.%m.%d"),
    *(mark.join(("%d", month, "%Y")) for mark in ("", " ", "-", "/") for month in ("%b", "%B")),
    *("%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y"),
)
_ISO_FIX = "Write dates as YYYY-MM-DD, or convert them with pandas.to_datetime(..., format=...)."


def read_dates(column: pd.Series, what: str) -> pd.Series | None:
    """The column as timestamps, zoned if it was, or None if it holds numbers."""
    if is_numeric(column) or is_timedelta(column):
        return None
    if column.dtype.kind == "M" and not isinstance(column.dtype, pd.ArrowDtype):
        refuse_missing(column, column.isna().to_numpy(), what)
        return column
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
        raise refuse(column, unreadable[codes], what, "cannot be read as a date", _ISO_FIX)
    zones = {str(stamp.tz) for stamp in stamps}
    if len(zones) > 1 and "None" in zones:
        raise ValueError(f"{what} mixes dates with and without a time zone. Give all or none one.")
    return pd.Series(pd.to_datetime(stamps, utc=len(zones) > 1).take(codes), index=column.index)


def _looks_like_date(value: Any) -> bool:
    if isinstance(value, str):
        return bool(np.isnan(as_number(value)) and re.search(r"\d\D+\d", value.replace(",", "", 1)))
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
