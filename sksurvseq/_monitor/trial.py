"""The data that a monitor is given, and their snapshots."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._estimators.base import BaseTest
from .._estimators.contract import column_setting, own_tests, single_tests
from .._kernels.sample import Array
from .._kernels.snapshot import calendar_slack, cut, event_times
from .._records.arms import read_arms
from .._records.calendar import Calendar
from .._records.frames import find_column
from .._records.subjects import Subjects
from .._records.table import Table
from .._records.values import as_number, read_labels


@dataclass(frozen=True)
class Snapshot:
    X: pd.DataFrame
    y: Any
    rows: Array
    n: int
    events: int
    digest: str


class Trial:
    """Rows are labelled by position, so that a subject has one label at every look."""

    def __init__(
        self, X: Any, y: Any, settings: Any, estimators: list[Any], calendar: Calendar | None
    ) -> None:
        """`calendar` is that of the earlier looks, if there are any."""
        columns = {name: column_setting(estimators[0], name) for name in ("time", "event", "arm")}
        table = Table.read(X, y, time_unit=settings.time_unit, **columns)
        if table.is_long:
            raise ValueError(
                "A monitor cannot cut long data. Give it one row for each subject, and make the "
                "windows at each look with WindowRMST(tau=...) or in a pipeline."
            )
        if calendar is None:
            self.calendar, self.entry = Calendar.read(table, settings.entry, settings.start)
        else:
            self.calendar, self.entry = calendar.read_further(table, settings.entry)
        # Reading every row first tells a misspelt arm from one that nobody has entered yet.
        distinct = {id(estimator): estimator for estimator in estimators}.values()
        tests = [test for estimator in distinct for test in own_tests(estimator)]
        for test in tests:
            test._check_settings()
            _check_reads_what_is_cut(test, table)
        self.subjects: list[Subjects] = [test._read_subjects(table) for test in tests]
        self._compared = np.zeros(len(table), dtype=bool)
        for rows in [s.rows for s in self.subjects] or [_rows_behind_steps(estimators[0], table)]:
            self._compared[rows] = True
        self.n_events = int(np.count_nonzero(table.event & self._compared))
        self.table = replace(table, frame=table.frame.reset_index(drop=True))
        self._identity = _row_identity(table.frame, columns["arm"], self.entry)
        self.last_recorded = float(np.max(self.entry + table.time))

    def reach(self, cutoff: Any) -> float:
        """How far the data are known to reach. Final data reach every look."""
        if isinstance(cutoff, str) and cutoff == "final":
            return np.inf
        if isinstance(cutoff, str) and not any(character.isdigit() for character in cutoff):
            raise ValueError(
                f"data_cutoff must be a time, a date, 'final' or None; got {cutoff!r}."
            )
        return self.last_recorded if cutoff is None else self.calendar.offset(cutoff, "data_cutoff")

    def end(self, reach: float) -> float:
        """When the data end. Final data end with their last record."""
        return self.last_recorded if np.isinf(reach) else reach

    def time_of_event(self, count: float) -> float:
        counted = self.table.event & self._compared
        return float(event_times(self.entry, self.table.time, counted, np.array([int(count)]))[0])

    def snapshot(self, at: float) -> Snapshot:
        entered, time, event = cut(self.entry, self.table.time, self.table.event, at)
        rows, counted = np.flatnonzero(entered), entered & self._compared
        X, y = self.table.rebuilt(rows, time[rows], event[rows])
        outcome = np.where(event, -1 - time, time)[counted]
        digest = _digest(self._identity[counted], outcome)
        return Snapshot(X, y, rows, int(counted.sum()), int(event[counted].sum()), digest)


def _check_reads_what_is_cut(test: BaseTest, table: Table) -> None:
    names = test.time, test.event
    if (
        table.y is None
        and tuple(find_column(table.frame, n) for n in names) != table.outcome_labels
    ):
        raise ValueError(
            f"The monitor cuts the outcome columns {table.outcome_labels}, but {test!r} reads "
            f"{names}. Give every step and every test the same time= and event=."
        )


def _rows_behind_steps(estimator: Any, table: Table) -> Array | slice:
    """The rows of the two arms that a test will compare after other libraries' steps."""
    test = single_tests(estimator)[0]
    label = find_column(table.frame, test.arm) if isinstance(test, BaseTest) else None
    if label is None or test.control is None:
        return slice(None)
    try:
        compared = read_arms(table.frame[label], test.treatment, test.control).compared
    except ValueError:
        compared = None  # a step makes the arms; the test itself reports a wrong label
    return slice(None) if compared is None else compared


def has_reached(reach: float, at: float) -> bool:
    return bool(np.isfinite(at) and at <= reach + calendar_slack(at))


def _mix(identity: Array, numbers: Array) -> Array:
    # Single precision, so that rounding in another export of the same data is no revision.
    bits = numbers.astype(np.float32).view(np.uint32).astype(np.uint64)
    return pd.util.hash_array(identity ^ bits)


def _row_identity(frame: pd.DataFrame, arm: Any, entry: Array) -> Array:
    """A number for each row that stands for its arm and its entry."""
    identity = np.zeros(len(frame), dtype=np.uint64)
    if (label := find_column(frame, arm)) is not None:
        codes, arms = read_labels(frame[label])
        names = [str(a) if np.isnan(as_number(a)) else repr(as_number(a)) for a in arms]
        identity = pd.util.hash_array(np.array([*names, ""], dtype=object))[codes]
    return _mix(identity, entry)


def _digest(identity: Array, outcome: Array) -> str:
    """A fingerprint of the arms, entries and outcomes that does not depend on the rows' order."""
    return hashlib.sha256(np.sort(_mix(identity, outcome)).astype("<u8").tobytes()).hexdigest()
