"""A user's data, in either form, with checked outcomes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.sample import Array
from .._utils.arguments import show
from .._utils.types import Column, TableLike, Target
from .dates import days_between, holds_dates, read_dates
from .days import check_time_unit
from .deferred import resolve
from .frames import check_name, find_column, like_original, require_column, to_pandas
from .labels import is_numeric
from .odd_rows import row_that_is_no_subject
from .outcome import Outcome
from .provenance import UNCUT_COLUMNS, refuse_uncut
from .values import is_blank, is_timedelta, read_events, read_times, refuse

WINDOW_COLUMNS = ("subject", "window_start", "window_end", "residual_time")
_NO_Y = "Every pipeline step and splitter needs to be told. Or pass the outcomes as y."


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame  # may be the caller's own object: never write to it
    time: Array
    event: Array
    time_unit: str | None
    outcome_labels: tuple[Any, Any]  # the time and event columns of the frame, or None
    y: Target  # as given, less any empty rows; None for records
    original: Any
    positions: Array | None  # the rows' places in the original, if empty rows were left out

    @classmethod
    def read(
        cls,
        X: TableLike,
        y: Target,
        *,
        time: Column,
        event: Column,
        arm: Column = "arm",
        time_unit: Any = None,
        entry: Any = None,
        to_cut: bool = False,
    ) -> "Table":
        """`arm` names the one column of a one-dimensional X. With `entry`, times may be dates."""
        for parameter, name in {"time": time, "event": event, "arm": arm}.items():
            check_name(parameter, name)
        X, y = resolve(X, y)
        data, unit = to_pandas(X), check_time_unit(time_unit)
        frame = data.to_frame(arm) if isinstance(data, pd.Series) else data
        if y is None:
            labels = (
                require_column(frame, "time", time, _NO_Y),
                require_column(frame, "event", event, _NO_Y),
            )
            if not to_cut:
                refuse_uncut(UNCUT_COLUMNS.of(X), labels)
            times, events = frame[labels[0]], frame[labels[1]]
            names = f"The time column {labels[0]!r}", f"The event column {labels[1]!r}"
        else:
            events, times = _fields(y, frame)
            names = f"The time field {times.name!r} of y", f"The event field {events.name!r} of y"
        positions = filled_rows(frame, times)
        if positions is not None:
            frame, times, events = (part.iloc[positions] for part in (frame, times, events))
        if not len(frame):
            raise ValueError("The data have no rows.")
        try:
            happened = read_events(events, names[1])
            if entry is not None and holds_dates(times):
                times = _since_entry(frame, entry, times, names[0])
            unit = unit or ("days" if is_timedelta(times) else None)
            elapsed = read_times(times, names[0], unit)
        except ValueError as exception:
            if (odd_row := row_that_is_no_subject(frame)) is None:
                raise
            raise ValueError(f"{odd_row} {exception}") from None
        if y is not None:
            labels = _copies_of_y(frame, (time, event), elapsed, happened, unit)
            y = y if positions is None else y[positions]
        # A fitted test keeps the outcomes, which must not be views of the caller's columns.
        return cls(frame, elapsed.copy(), happened.copy(), unit, labels, y, X, positions)

    def copied(self) -> "Table":
        """Sharing nothing with the caller, who may go on to edit their table."""
        y = None if self.y is None else self.y.copy()
        return replace(self, frame=self.frame.copy(), y=y, original=None)

    @property
    def outcome(self) -> Outcome:
        return Outcome(self.time, self.event)

    def __len__(self) -> int:
        return len(self.frame)

    def column(self, parameter: str, name: Any, otherwise: str = "") -> pd.Series:
        return self.frame[require_column(self.frame, parameter, name, otherwise)]

    @property
    def is_long(self) -> bool:
        return is_long(self.frame)

    def subject_labels(self) -> pd.Index:
        """The row labels, or the positions if labels repeat or have several levels."""
        index = self.frame.index
        return index if index.is_unique and index.nlevels == 1 else pd.RangeIndex(len(index))

    def rebuilt(
        self, rows: Array, outcome: Outcome, added: dict[str, Any] | None = None
    ) -> tuple[pd.DataFrame, Any]:
        """The chosen rows with new outcomes, as a new frame and, if one was given, a new y."""
        frame, time, event = self.frame.take(rows), outcome.time, outcome.event
        time_label, event_label = self.outcome_labels
        if time_label is not None:
            frame[time_label] = time
        if event_label is not None:
            old = frame[event_label]
            flags = pd.Series(event)
            frame[event_label] = (flags.astype(old.dtype) if is_numeric(old) else flags).array
        if added:
            frame = frame.reset_index(drop=True).assign(**added)
        if self.y is None:
            return frame, None
        names = self.y.dtype.names or ()
        y = np.empty(len(rows), dtype=list(zip(names, (bool, float), strict=True)))
        y[names[0]], y[names[1]] = event, time
        return frame, y

    def like_original(self, frame: pd.DataFrame, rows: Array) -> Any:
        changed = [label for label in self.outcome_labels if label is not None]
        changed += list(frame.columns[self.frame.shape[1] :])
        source_rows = rows if self.positions is None else self.positions[rows]
        return like_original(self.original, frame, source_rows, changed)


def is_long(frame: pd.DataFrame) -> bool:
    return all(find_column(frame, name) is not None for name in WINDOW_COLUMNS[1:3])


def _since_entry(frame: pd.DataFrame, entry: Any, ends: pd.Series, what: str) -> pd.Series:
    column = frame[require_column(frame, "entry", entry)]
    entries, dates = read_dates(column, f"The entry column {column.name!r}"), read_dates(ends, what)
    if entries is None or dates is None:
        raise ValueError(
            f"{what} holds dates, but the entry column {column.name!r} holds numbers. Give both as "
            "dates, or give the time from entry."
        )
    spans = days_between(entries, dates)
    if (early := (spans < pd.Timedelta(0)).to_numpy()).any():
        raise refuse(ends, early, what, f"is before {column.name!r}", "Correct the dates.")
    if len(spans) > 1 and (spans == pd.Timedelta(0)).all():
        raise ValueError(
            f"{what} holds dates, but must hold the time from entry or the end dates, and these "
            f"are the entry dates again. Name another column with time=."
        )
    return spans


def _fields(y: Any, frame: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    names = y.dtype.names if isinstance(y, np.ndarray) and y.ndim == 1 else None
    if names is None or len(names) != 2:
        raise ValueError(
            "y must be a structured array with two fields, the event and then the time; got "
            f"{type(y).__name__}{f' with fields {show(names)}' if names else ''}. Make one with "
            "sksurv.util.Surv.from_arrays(event, time)."
        )
    if len(y) != len(frame):
        raise ValueError(f"X has {len(frame)} rows but y has {len(y)}. They must match row by row.")
    if y.dtype[1].kind == "b":
        raise ValueError(
            f"y must have the event first and the time second, but its fields are {show(names)}. "
            "Make it with sksurv.util.Surv.from_arrays(event, time)."
        )
    event, time = (
        pd.Series(np.ascontiguousarray(y[name]), index=frame.index, name=name, copy=False)
        for name in names
    )
    return event, time


def filled_rows(frame: pd.DataFrame, times: pd.Series) -> Array | None:
    """The positions of the rows to keep, or None if no row is wholly empty."""
    blank = np.flatnonzero(is_blank(times))
    for position in range(frame.shape[1]):
        if blank.size:
            blank = blank[is_blank(frame.iloc[blank, position])]
    return np.delete(np.arange(len(frame)), blank) if blank.size else None


def _copies_of_y(
    frame: pd.DataFrame, names: tuple[Any, Any], time: Array, event: Array, unit: str | None
) -> tuple[Any, Any]:
    """The columns of X that repeat y. They must be cut with it, or they would leak the future."""
    labels = [find_column(frame, name) if isinstance(name, str) else None for name in names]

    def repeats_y(which: int) -> bool:
        if labels[which] is None:
            return False
        try:
            if which == 1:
                return np.array_equal(read_events(frame[labels[1]], ""), event)
            return np.allclose(read_times(frame[labels[0]], "", unit), time, rtol=1e-6, atol=0)
        except ValueError:
            return False

    same = repeats_y(0), repeats_y(1)
    if None not in labels and not all(same):
        raise ValueError(
            f"X has the outcome columns {show(labels)}, and they differ from y. Pass the table "
            "alone, or drop those columns from X, so that there is one version of the outcomes."
        )
    return labels[0] if same[0] else None, labels[1] if same[1] else None
