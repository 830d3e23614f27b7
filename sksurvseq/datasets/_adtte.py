"""CDISC ADaM time-to-event tables."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sksurv.util import Surv

from .._arguments import show, suggestion
from .._kernels.sample import Array
from .._records.dates import read_dates
from .._records.frames import find_column, require_column, to_pandas
from .._records.table import filled_rows
from .._records.values import read_labels, read_numbers, refuse, refuse_missing

_SAS_EPOCH = pd.Timestamp("1960-01-01")
_ARM_COLUMNS = ("TRTP", "TRT01P", "ARM", "TRTA", "TRT01A")  # as randomised, before as treated


def from_adtte(
    source: Any,
    paramcd: str | None = None,
    *,
    arm: str | None = None,
    encoding: str | None = None,
) -> tuple[pd.DataFrame, Array]:
    """Read a CDISC ADaM time-to-event table (ADTTE).

    The time is ``ADT - STARTDT`` in days. `AVAL` is not used: it counts one day more, which would
    push an event on the cut-off day past the cut. Only ``CNSR == 0`` is an event.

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

    Returns
    -------
    X : pandas.DataFrame
        The endpoint's rows, with `arm` and `entry` beside the other columns. `AVAL`, `ADT` and
        `CNSR` are among them, and no snapshot cuts those: do not use them as covariates.
    y : structured array
        `event` and `time`, in days.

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
    taken = [name for name in ("arm", "entry") if name in table.columns and name != arm]
    if taken:
        raise ValueError(f"The table already has the column {show(taken)}. Rename it first.")
    flag = _column(table, "CNSR")
    rows = filled_rows(table, flag)
    table = _one_endpoint(table if rows is None else table.iloc[rows], paramcd)
    start, end = (_dates(_column(table, name)) for name in ("STARTDT", "ADT"))
    days = ((end - start) / pd.Timedelta(1, unit="D")).to_numpy(float)
    if (days < 0).any():
        raise refuse(end, days < 0, "ADT", "is before STARTDT", "Correct the dates.")
    arms = table[_arm_column(table, arm)]
    codes, labels = read_labels(arms)
    refuse_missing(arms, codes < 0, f"The arm column {arms.name!r}")
    X = table.assign(arm=pd.Series(labels).to_numpy()[codes], entry=start.array)
    return X.reset_index(drop=True), Surv.from_arrays(_events(_column(table, "CNSR")), days)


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
    except (pyreadstat.ReadstatError, UnicodeDecodeError) as error:
        raise ValueError(
            f"{str(path)!r} cannot be read: {error}. If its text is not UTF-8, set encoding=, "
            "as in encoding='latin1'."
        ) from None


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    label = find_column(table, name)
    if label is None:
        raise ValueError(
            f"An ADTTE table needs the column {name}; the columns are {show(table.columns, 30)}."
        )
    return table[label]


def _arm_column(table: pd.DataFrame, arm: str | None) -> Any:
    if arm is not None:
        return require_column(table, "arm", arm)
    if (label := _standard_arm_column(table)) is None:
        raise ValueError(f"None of {show(_ARM_COLUMNS)} is in the table. Name its arms with arm=.")
    return label


def _standard_arm_column(table: pd.DataFrame) -> Any:
    labels = (find_column(table, name) for name in _ARM_COLUMNS)
    return next((label for label in labels if label is not None), None)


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
    if (label := find_column(table, "USUBJID")) is not None:
        arm = _standard_arm_column(table)  # a paired trial lists a subject once in each arm
        repeated = table.duplicated([label] if arm is None else [label, arm], keep=False).to_numpy()
        if repeated.any():
            fix = "Keep one analysis record for each subject, by its analysis flag."
            raise refuse(table[label], repeated, "USUBJID", "is repeated", fix)
    return table


def _dates(column: pd.Series) -> pd.Series:
    dates = read_dates(column, str(column.name))
    if dates is not None:
        return dates.dt.tz_localize(None)
    # pandas.read_sas leaves dates as SAS holds them, in days since 1960.
    days = read_numbers(column, str(column.name)).round(9)
    implausible = np.abs(days) > 80_000
    if implausible.any():
        fix = "Convert it to dates with pandas.to_datetime."
        raise refuse(column, implausible, str(column.name), "is not in days since 1960", fix)
    return pd.Series(_SAS_EPOCH + pd.to_timedelta(days, unit="D"), column.index, name=column.name)


def _events(column: pd.Series) -> Array:
    # pandas.read_sas reads a transport file's 0 as 5.4e-79.
    reasons = read_numbers(column, "CNSR").round(9)
    invalid = (reasons < 0) | (reasons != reasons.round())
    if invalid.any():
        fix = "It must be 0 for an event, and a positive whole number for a censoring."
        raise refuse(column, invalid, "CNSR", "is not a censoring code", fix)
    return reasons == 0
