"""Reading one column: numbers, durations and events."""

import datetime as dt

import numpy as np
import pandas as pd

from .._kernels.sample import Array
from .._utils.arguments import show
from .days import as_meant, unit_length
from .labels import as_number, is_numeric, read_labels

EVENT_WORDS = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}


def refuse(column: pd.Series, bad: Array, what: str, problem: str, fix: str) -> ValueError:
    """The error for a column's bad rows, naming the first of them and their values."""
    rows = np.flatnonzero(bad)
    values = {repr(v): v for v in column.iloc[rows[:1000]].astype(object)}.values()
    where = f"row{'s' if len(rows) > 1 else ''} {show(column.index[rows])}"
    return ValueError(f"{what} {problem} in {where} (found {show(values)}). {fix}")


def refuse_missing(column: pd.Series, missing: Array, what: str) -> None:
    if missing.any():
        raise refuse(column, missing, what, "is missing", "Fill it in, or remove those rows.")


def is_blank(column: pd.Series) -> Array:
    if is_numeric(column) or column.dtype.kind in "mM":
        return column.isna().to_numpy()
    return np.array([not v.strip() if isinstance(v, str) else v is None for v in _objects(column)])


def _objects(column: pd.Series) -> Array:
    values = column.astype(object).to_numpy(copy=True)
    values[column.isna().to_numpy()] = None
    return values


def read_numbers(column: pd.Series, what: str) -> Array:
    if is_numeric(column):
        plain = isinstance(column.dtype, np.dtype)
        numbers = column.to_numpy(float) if plain else column.to_numpy(float, na_value=np.nan)
    else:
        codes, labels = read_labels(column)
        numbers = np.array([*map(as_number, labels), np.nan])[codes]
        unreadable = np.isnan(numbers) & (codes >= 0)
        if unreadable.any():
            fix = "Correct those values, or convert the column to numbers."
            if any("," in str(value) for value in column[unreadable][:100]):
                fix = (
                    "If the comma is a decimal or a thousands separator, read the file with "
                    "decimal=',' or thousands=','."
                )
            raise refuse(column, unreadable, what, "is not a number", fix)
    if not np.isfinite(numbers).all():
        refuse_missing(column, np.isnan(numbers), what)
        fix = "Give a finite value; for a subject with no event, the time last seen."
        raise refuse(column, np.isinf(numbers), what, "is infinite", fix)
    return numbers


def is_timedelta(column: pd.Series) -> bool:
    if column.dtype.kind == "O":
        return isinstance(next(iter(column.dropna()), None), dt.timedelta | np.timedelta64)
    return column.dtype.kind == "m"


def read_elapsed(column: pd.Series, what: str, unit: str | None) -> Array:
    """Read numbers, or timedeltas as numbers of `unit`, or of days if there is none."""
    if is_timedelta(column):
        spans = pd.to_timedelta(column.astype(object) if column.dtype.kind == "O" else column)
        unit = unit or "days"
        column = spans.astype("timedelta64[ns]") / unit_length(unit)
    numbers = read_numbers(column, what)
    if column.dtype.kind in "iu":
        return numbers
    return as_meant(numbers, unit, is_single=is_numeric(column) and column.dtype.itemsize == 4)


def read_times(column: pd.Series, what: str, unit: str | None) -> Array:
    if column.dtype.kind in "Mb":
        found = "dates" if column.dtype.kind == "M" else "True and False"
        raise ValueError(
            f"{what} holds {found}, but must hold the time from entry to the event or to the "
            "last contact, as numbers or timedeltas (the end date less the entry date). Only a "
            "monitor or a CalendarSnapshot, which know the entry dates, can take end dates."
        )
    times = read_elapsed(column, what, unit)
    if times.min() < 0:
        fix = "Times count from the subject's entry; correct them."
        raise refuse(column, times < 0, what, "is negative", fix)
    return times


def refuse_censoring_flag(column: pd.Series, what: str) -> None:
    if str(column.name).strip().casefold() in ("cnsr", "censored", "is_censored"):
        raise ValueError(
            f"{what} is named {column.name!r}, a censoring flag: it is 0 for an event, the reverse "
            "of what is needed. Read an ADaM table with sksurvseq.datasets.from_adtte, or make "
            f"an event column with table[{column.name!r}] == 0."
        )


def read_events(column: pd.Series, what: str) -> Array:
    refuse_censoring_flag(column, what)
    if column.dtype == bool:
        return column.to_numpy()
    if is_numeric(column):
        flags = read_numbers(column, what)
    else:
        codes, labels = read_labels(column)
        refuse_missing(column, codes < 0, what)
        flags = np.array([EVENT_WORDS.get(str(v).casefold(), as_number(v)) for v in labels])[codes]
    happened = flags == 1
    unknown = ~happened & (flags != 0)
    if unknown.any():
        values = sorted(column.drop_duplicates().astype(object), key=str)
        raise ValueError(
            f"{what} must be True/False, 1/0 or yes/no, with the first of each for an event, but "
            f"holds {show(values, 8)} (first in row {show(column.index[unknown][:1])}). Say which "
            f"value is the event, as in table[{column.name!r}] == {show(values[-1:])}. If they are "
            "competing risks, use CumulativeIncidence, TimeLost or Gray, or give a test cause= to "
            "censor the other causes. For a row an event, use RateRatio, MeanCount, "
            "RecurrentWindowRMST or WinRatio."
        )
    return happened
