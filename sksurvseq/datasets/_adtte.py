"""CDISC ADaM time-to-event tables."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._data.dates import Dates, days_between, read_dates
from .._data.frames import check_names, find_column, require_column, to_pandas
from .._data.labels import read_labels
from .._data.odd_rows import header_further_down
from .._data.table import as_target, filled_rows
from .._data.values import read_numbers, refuse, refuse_missing
from .._kernels.sample import Array
from .._utils.arguments import check_flag, is_list, show, suggestion
from .._utils.cautions import Caution, raise_cautions
from .._utils.types import Cause
from ._adtte_events import since_first_start, unlisted_deaths, with_competing

_SAS_EPOCH = pd.Timestamp("1960-01-01")
_ARM_COLUMNS = ("TRTP", "TRT01P", "ARM", "TRTA", "TRT01A")  # as randomised, before as treated
_SELECTING_FLAG = re.compile(r"ANL\d\dFL|(ITT|FAS|RAND)R?FL", re.IGNORECASE)
_SECONDS_IN_A_DAY = 86_400
# As days since 1960 these are 2050 to 2124; as a spreadsheet's days since 1900, 1990 to 2064.
_SPREADSHEET_DAYS = (32_873, 60_000)


def from_adtte(
    source: Any,
    paramcd: str | None = None,
    *,
    arm: str | None = None,
    encoding: str | None = None,
    flags: str | Sequence[str] | None = None,
    competing: Cause | None = None,
    recurrent: bool = False,
) -> tuple[pd.DataFrame, Array]:
    """Read a CDISC ADaM time-to-event table (ADTTE).

    The time is ``ADT - STARTDT`` in days. `AVAL` is not used: it counts one day more, which would
    push an event on the cut-off day past the cut. Only ``CNSR == 0`` is an event. `STARTDTM`
    and `ADTM` serve where the dates are absent.

    Parameters
    ----------
    source : table or path
        The table, or an ``.xpt`` or ``.sas7bdat`` file, which needs the `sas` extra.
    paramcd : str, optional
        The endpoint's `PARAMCD`. It is needed if the table holds more than one.
    arm : str, optional
        The column of arms. The default is the first present of `TRTP`, `TRT01P`, `ARM`, `TRTA`
        and `TRT01A`.
    encoding : str, optional
        The encoding of a file's text, if it is not UTF-8.
    flags : str or list of str, optional
        Keep the rows that have "Y" in each of these columns, such as ``["ITTFL", "ANL01FL"]``.
        Without it, a warning says if such a flag would leave rows out; ``[]`` keeps them all.
    competing : str, int or list, optional
        The competing or terminal events: values of `EVNTDESC` as text, or of `CNSR` as numbers.
        They get the codes 2, 3 and so on, in this order, and the other events get 1.
    recurrent : bool, default=False
        The table has a row for each event of a subject, and one for the end of its follow-up.
        Times count from the subject's first `STARTDT`. A later `STARTDT` must be the day of the
        event before, or the day after that.

    Returns
    -------
    X : pandas.DataFrame
        The endpoint's rows, with `arm` and `entry` beside the other columns. `AVAL`, `ADT` and
        `CNSR` are among them, and no snapshot cuts those: do not use them as covariates. With
        `recurrent`, `subject` repeats `USUBJID`.
    y : structured array
        `event` and `time`, in days. With `competing` or `recurrent`, `event` is a code.

    Examples
    --------
    >>> adtte = {
    ...     "TRTP": ["Drug", "Placebo"],
    ...     "STARTDT": ["2020-01-01", "2020-01-05"],
    ...     "ADT": ["2020-03-01", "2020-01-15"],
    ...     "CNSR": [1, 0],
    ... }
    >>> X, y = from_adtte(adtte)
    >>> y.tolist()
    [(False, 60.0), (True, 10.0)]
    """
    is_path = isinstance(source, str | os.PathLike)
    table = _read_file(Path(source), encoding) if is_path else pd.DataFrame(to_pandas(source))
    added = ["arm", "entry", *(["subject"] if check_flag("recurrent", recurrent) else [])]
    taken = [name for name in added if name in table.columns and name != arm]
    if taken:
        raise ValueError(f"The table already has the column {show(taken)}. Rename it first.")
    flag = _column(table, "CNSR")
    rows = filled_rows(table, flag)
    table = _one_endpoint(table if rows is None else table.iloc[rows], paramcd)
    table = _flagged(table, check_names("flags", flags))
    start, end = _dates(table, "STARTDT"), _dates(table, "ADT")
    days = (days_between(start, end) / pd.Timedelta(1, unit="D")).to_numpy(float)
    if (days < 0).any():
        raise refuse(end.written, days < 0, "ADT", "is before STARTDT", "Correct the dates.")
    arms = table[_arm_column(table, arm)]
    if recurrent:
        table = table.assign(subject=_column(table, "USUBJID"))
        start, days = since_first_start(table["subject"], start, days)
    else:
        _refuse_repeated_subjects(table, arms)
    codes, labels = read_labels(arms)
    refuse_missing(arms, codes < 0, f"The arm column {arms.name!r}")
    X = table.assign(arm=pd.Series(labels).to_numpy()[codes], entry=start.written.array)
    if flags is None:
        raise_cautions(_unused_flags(table))
    reasons = _censoring_codes(_column(table, "CNSR"))
    event = (reasons == 0).astype(int if recurrent else bool)
    if competing is not None:
        event = with_competing(reasons, competing, lambda: _column(table, "EVNTDESC"))
    described = find_column(table, "EVNTDESC")
    if recurrent and described is not None and not (is_list(competing) and not len(competing)):  # type: ignore[arg-type]
        raise_cautions(unlisted_deaths(table[described], event))
    return X.reset_index(drop=True), as_target(event, days)


def _read_file(path: Path, encoding: str | None) -> pd.DataFrame:
    readers = {".xpt": "read_xport", ".sas7bdat": "read_sas7bdat"}
    if path.suffix.lower() not in readers:
        raise ValueError(
            f"source must be a table, or an .xpt or .sas7bdat file; got {str(path)!r}. Read other "
            "files with pandas first."
        )
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    try:
        import pyreadstat
    except ImportError:
        raise ImportError(
            "Reading SAS files needs pyreadstat: install sksurvseq with its 'sas' extra, or run "
            "pip install pyreadstat."
        ) from None
    try:
        return getattr(pyreadstat, readers[path.suffix.lower()])(str(path), encoding=encoding)[0]
    except (pyreadstat.ReadstatError, UnicodeDecodeError) as exception:
        raise ValueError(
            f"{str(path)!r} cannot be read: {exception}. If its text is not UTF-8, set encoding=, "
            "as in encoding='latin1'."
        ) from None


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    label = find_column(table, name)
    if label is None:
        problem = f"An ADTTE table needs the column {name}; the columns are"
        fix = header_further_down(table, name) or ""
        raise ValueError(f"{problem} {show(table.columns, 30)}. {fix}".strip())
    return table[label]


def _arm_column(table: pd.DataFrame, arm: str | None) -> Any:
    if arm is not None:
        return require_column(table, "arm", arm)
    labels = (find_column(table, name) for name in _ARM_COLUMNS)
    if (label := next((label for label in labels if label is not None), None)) is None:
        raise ValueError(f"None of {show(_ARM_COLUMNS)} is in the table. Name its arms with arm=.")
    return label


def _one_endpoint(table: pd.DataFrame, paramcd: str | None) -> pd.DataFrame:
    if not len(table):
        raise ValueError("The table has no rows.")
    if paramcd is not None or find_column(table, "PARAMCD") is not None:
        column = _column(table, "PARAMCD")
        codes, found = read_labels(column)
        refuse_missing(column, codes < 0, "PARAMCD")
        labels = list(found)
        if paramcd is None and len(labels) > 1:
            raise ValueError(
                f"The table holds several endpoints in PARAMCD: {show(labels, 20)}. Pick one, as "
                f"in paramcd={labels[0]!r}."
            )
        if paramcd is not None and paramcd not in labels:
            raise ValueError(
                f"No row has paramcd={paramcd!r}; PARAMCD holds {show(labels, 20)}."
                + suggestion(paramcd, labels)
            )
        table = table[codes == (0 if paramcd is None else labels.index(paramcd))]
    return table


def _says_yes(column: pd.Series) -> Array:
    codes, labels = read_labels(column)
    return np.array([str(label).upper() in ("Y", "YES") for label in labels] + [False])[codes]


def _flagged(table: pd.DataFrame, flags: tuple[Any, ...]) -> pd.DataFrame:
    for name in flags:
        column = table[require_column(table, "flags", name)]
        table = table[_says_yes(column)]
        if not len(table):
            raise ValueError(
                f"No row has 'Y' in {column.name!r}, which holds {show(column.unique())}. "
                "Name other flags."
            )
    return table


def _unused_flags(table: pd.DataFrame) -> Iterator[Caution]:
    names = [name for name in table.columns if _SELECTING_FLAG.fullmatch(str(name).strip())]
    counts = {name: np.count_nonzero(~_says_yes(table[name])) for name in names}
    # A flag that no row of this endpoint has belongs to another endpoint.
    if unset := {name: count for name, count in counts.items() if 0 < count < len(table)}:
        listed = ", ".join(f"{count} in {name}" for name, count in unset.items())
        yield Caution(
            "unused_flags",
            f"Some rows are not flagged 'Y' ({listed}), and were kept. Select the analysis set "
            f"with flags={list(unset)!r}, or keep every row with flags=[].",
        )


def _refuse_repeated_subjects(table: pd.DataFrame, arms: pd.Series) -> None:
    if (label := find_column(table, "USUBJID")) is None:
        return
    subject = pd.Series(read_labels(table[label])[0])
    # A paired trial lists a subject once in each arm, and at one time: two periods are no pair.
    repeated = pd.concat([subject, pd.Series(read_labels(arms)[0])], axis=1).duplicated(keep=False)
    for name in ("APERIOD", "APERIODC", "APHASE"):
        if (period := find_column(table, name)) is not None:
            periods = pd.Series(read_labels(table[period])[0]).groupby(subject)
            repeated |= periods.transform("nunique") > 1
    if repeated.any():
        fix = (
            "Keep one analysis record for each subject, as with flags='ANL01FL', or one period. "
            "If the rows are a subject's two eyes or sides, name their treatment with arm=. If "
            "they are its recurrent events, pass recurrent=True."
        )
        raise refuse(table[label], repeated.to_numpy(), "USUBJID", "is repeated", fix)


def _dates(table: pd.DataFrame, name: str) -> Dates:
    has_clock = find_column(table, name) is None and find_column(table, f"{name}M") is not None
    column = _column(table, f"{name}M" if has_clock else name)
    what = str(column.name)
    if (dates := read_dates(column, what)) is not None:
        return dates
    # pandas.read_sas leaves dates as SAS holds them, in days or seconds since 1960.
    numbers = read_numbers(column, what)
    is_in_seconds = has_clock and np.abs(numbers).max() > _SPREADSHEET_DAYS[1]
    days = (numbers / _SECONDS_IN_A_DAY if is_in_seconds else numbers).round(9)
    if (serial := (days >= _SPREADSHEET_DAYS[0]) & (days <= _SPREADSHEET_DAYS[1])).any():
        fix = (
            "As SAS dates they would be after 2049. Convert them with "
            "pandas.to_datetime(..., unit='D', origin='1899-12-30')."
        )
        raise refuse(column, serial, what, "seems to hold a spreadsheet's serial numbers", fix)
    if (implausible := np.abs(days) > _SPREADSHEET_DAYS[1]).any():
        fix = "Convert it to dates with pandas.to_datetime."
        raise refuse(column, implausible, what, "is not in days since 1960", fix)
    stamps = pd.Series(_SAS_EPOCH + pd.to_timedelta(days, unit="D").round("s"), column.index)
    return Dates(stamps, stamps, None)


def _censoring_codes(column: pd.Series) -> Array:
    # pandas.read_sas reads a transport file's 0 as 5.4e-79.
    reasons = read_numbers(column, "CNSR").round(9)
    invalid = (reasons < 0) | (reasons != reasons.round())
    if invalid.any():
        fix = "It must be 0 for an event, and a positive whole number for a censoring."
        raise refuse(column, invalid, "CNSR", "is not a censoring code", fix)
    return reasons
