"""A user's data, in either form, with checked outcomes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.events import OtherEvents
from .._kernels.sample import Array
from .._utils.arguments import show
from .._utils.cautions import Caution
from .._utils.types import Column, TableLike, Target
from .causes import SINGLE_EVENT, CauseColumn, EventCoding
from .dates import days_between, holds_dates, read_dates
from .days import check_time_unit
from .deferred import resolve
from .event_rows import EventRows, check_intervals, unchecked_intervals
from .frames import check_name, find_column, like_original, require_column, to_pandas
from .labels import is_numeric
from .odd_rows import row_that_is_no_subject
from .outcome import Outcome, Snapshot
from .provenance import ENTRY_OF_CUT, MADE_FROM, UNCUT_COLUMNS, refuse_uncut
from .values import is_blank, is_timedelta, read_events, read_times, refuse

WINDOW_COLUMNS = ("subject", "window_start", "window_end", "residual_time")
FOLLOWED_UNTIL = "followed_until"  # a further column of long data, if events recur
START_COLUMNS = ("start", "tstart")
_NO_Y = "Every pipeline step and splitter needs to be told. Or pass the outcomes as y."


@dataclass(frozen=True)
class Table:
    """A row for each subject. If the user's has a row for each event, it has their last rows."""

    frame: pd.DataFrame  # may be the caller's own object: never write to it
    time: Array
    event: Array
    time_unit: str | None
    outcome_labels: tuple[Any, Any]  # the time and event columns of the frame, or None
    y: Target  # as given, less any empty rows; None for records
    original: Any
    positions: Array | None  # the rows' places in the original, if empty rows were left out
    other: OtherEvents | None = None
    causes: CauseColumn | None = None  # if the event column holds them
    source: "_Source | None" = None
    cautions: tuple[Caution, ...] = ()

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
        coding: EventCoding = SINGLE_EVENT,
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
        causes = other = None
        if coding.cause and not coding.is_recurrent and is_long(frame):
            _check_cause_of_windows(coding, X)
        try:
            is_untold = coding.takes_any_cause and not coding.censored
            if coding.has_causes and not (is_untold and _is_yes_or_no(events)):
                causes = CauseColumn.read(events, names[1], coding)
                other = OtherEvents(causes.ending, None, coding.causes(causes.labels))
            happened = read_events(events, names[1]) if other is None else other.event
            if entry is not None and holds_dates(times):
                times = _since_entry(frame, entry, times, names[0])
            unit = unit or ("days" if is_timedelta(times) else None)
            elapsed = read_times(times, names[0], unit)
        except ValueError as exception:
            if (odd_row := row_that_is_no_subject(frame)) is None:
                raise
            raise ValueError(f"{odd_row} {exception}") from None
        if y is not None:
            written = happened if causes is None else events
            labels = _copies_of_y(frame, (time, event), elapsed, written, unit)
            y = y if positions is None else y[positions]
        # A fitted test keeps the outcomes, which must not be views of the caller's columns.
        table = cls(frame, elapsed.copy(), happened.copy(), unit, labels, y, X, positions, other)
        if causes is None:
            return table
        table = replace(table, causes=causes, cautions=causes.cautions)
        return _by_subject(table, causes, coding, entry) if coding.is_recurrent else table

    def copied(self) -> "Table":
        """Sharing nothing with the caller, who may go on to edit their table."""
        y = None if self.y is None else self.y.copy()
        source = self.source and replace(self.source, table=self.source.table.copied())
        return replace(self, frame=self.frame.copy(), y=y, original=None, source=source)

    def by_position(self) -> "Table":
        """With its rows labelled from 0."""
        source = self.source and replace(self.source, table=self.source.table.by_position())
        return replace(self, frame=self.frame.reset_index(drop=True), source=source)

    def with_baseline_only(self) -> "Table":
        """Blank wherever a subject's rows disagree, since no one of them stands for the others."""
        if (source := self.source) is None:
            return self
        frame, blanked = self.frame.copy(), []
        for place, (label, column) in enumerate(source.table.frame.items()):
            is_changing = source.rows.changes(column)
            if is_changing.any() and label not in self.outcome_labels:
                frame.isetitem(place, frame.iloc[:, place].mask(is_changing))
                blanked.append(label)
        return replace(self, frame=frame, source=replace(source, blanked=tuple(blanked)))

    @property
    def as_given(self) -> "Table":
        """With all the user's rows."""
        return self if self.source is None else self.source.table

    @property
    def subject_of_row(self) -> Array:
        """For each row of the table `as_given`."""
        return np.arange(len(self)) if self.source is None else self.source.rows.subject

    @property
    def outcome(self) -> Outcome:
        return Outcome(self.time, self.event, other=self.other)

    def __len__(self) -> int:
        return len(self.frame)

    def column(self, parameter: str, name: Any, otherwise: str = "") -> pd.Series:
        label = require_column(self.frame, parameter, name, otherwise)
        if self.source is not None:
            self.source.rows.check_constant(parameter, self.source.table.frame[label])
        return self.frame[label]

    @property
    def is_long(self) -> bool:
        return is_long(self.frame)

    def subject_labels(self) -> pd.Index:
        """The row labels, or the positions if labels repeat or have several levels."""
        if self.source is not None:
            return self.source.rows.labels
        index = self.frame.index
        return index if index.is_unique and index.nlevels == 1 else pd.RangeIndex(len(index))

    def rebuilt(
        self, rows: Array, outcome: Outcome, added: dict[str, Any] | None = None
    ) -> tuple[pd.DataFrame, Any]:
        """The chosen rows with new outcomes, as a new frame and, if one was given, a new y.

        An outcome that has no other events is written as True and False.
        """
        event = pd.Series(outcome.event)
        if self.causes is not None and outcome.other is not None:
            event = self.causes.written(rows, outcome.ended)
        return self.with_outcomes(rows, outcome.time, event, added)

    def at_cut(self, outcomes: Snapshot) -> tuple[pd.DataFrame, Any]:
        """As the user would have had it then, from a cut of all its subjects."""
        if (source := self.source) is None:
            rows = np.flatnonzero(outcomes.entered)
            return self.rebuilt(rows, outcomes[rows])
        table, subject = source.table, source.rows.subject
        assert table.causes is not None
        rows, has_happened = source.rows.until(outcomes.time)
        rows = rows[outcomes.entered[subject[rows]]]
        time = np.minimum(table.time[rows], outcomes.time[subject[rows]])
        event = table.causes.written(rows, has_happened[rows])
        X, y = table.with_outcomes(rows, time, event, None)
        for label, start in source.starts.items():
            X[label] = np.minimum(start[rows], time)
        return X, y

    def with_outcomes(
        self, rows: Array, time: Array, event: pd.Series, added: dict[str, Any] | None
    ) -> tuple[pd.DataFrame, Any]:
        frame, (time_label, event_label) = self.frame.take(rows), self.outcome_labels
        if time_label is not None:
            frame[time_label] = time
        if event_label is not None:
            old = frame[event_label]
            frame[event_label] = (event.astype(old.dtype) if is_numeric(old) else event).array
        if added:
            frame = frame.reset_index(drop=True).assign(**added)
        return frame, None if self.y is None else as_target(event, time, self.y.dtype.names)

    def like_original(self, frame: pd.DataFrame, rows: Array) -> Any:
        changed = [label for label in self.outcome_labels if label is not None]
        changed += list(frame.columns[self.frame.shape[1] :])
        if self.source is not None:
            rows, changed = self.source.rows.closing[rows], [*changed, *self.source.blanked]
        source_rows = rows if self.positions is None else self.positions[rows]
        return like_original(self.original, frame, source_rows, changed)


@dataclass(frozen=True)
class _Source:
    """A table with a row for each event."""

    table: Table
    rows: EventRows
    starts: dict[Any, Array]  # the times from entry in a column that `start` names
    blanked: tuple[Any, ...] = ()  # the columns that differ from the subjects' last rows


def _by_subject(table: Table, causes: CauseColumn, coding: EventCoding, entry: Any) -> Table:
    if table.is_long:
        raise ValueError(
            "These are long data, in which a subject's windows overlap, and not a row for each "
            "event. Use WindowRMST on them, or give this test the original rows."
        )
    one_each = "If each subject has one row, use a test such as Logrank or CumulativeIncidence."
    rows = EventRows.read(table.column("subject", coding.subject, one_each), table.time, causes)
    for label in ENTRY_OF_CUT.of(table.original) or ():
        if label in table.frame.columns:
            rows.check_constant("entry", table.frame[label])
    is_event, starts, cautions = causes.is_recurrence | (causes.ending > 0), {}, [*table.cautions]
    if coding.start is not None:
        column = table.column("start", coding.start)
        what, times = f"The start column {column.name!r}", column
        if entry is not None and holds_dates(column):
            times = _since_entry(table.frame, entry, column, what, may_be_entry=True)
        starts[column.name] = read_times(times, what, table.time_unit)
        check_intervals(rows, starts[column.name], is_event, column.name)
    elif (column := start_column(table.frame)) is not None and column.name != entry:
        cautions += unchecked_intervals(rows, column, is_event)
    outcome, source = rows.outcome(causes, coding), _Source(table, rows, starts)
    cautions += rows.cautions(outcome, causes, table.frame)
    own: dict[str, Any] = {
        "frame": table.frame.take(rows.closing),
        "causes": None,
        "source": source,
    }
    return replace(table, **own, **vars(outcome), cautions=tuple(cautions))


def _check_cause_of_windows(coding: EventCoding, X: Any) -> None:
    made = MADE_FROM.of(X)
    if {coding.counted, made.counted if made else coding.counted} != {SINGLE_EVENT.counted}:
        raise ValueError(
            f"Long data say only whether a window ended in an event, so the test cannot pick "
            f"{coding.describe()}. Give cause= to ResidualWindows alone."
        )


def start_column(frame: pd.DataFrame) -> pd.Series | None:
    """One that is named as the starts of counting-process rows usually are."""
    columns = (column for name, column in frame.items() if str(name).casefold() in START_COLUMNS)
    return next((column for column in columns if is_numeric(column)), None)


def as_target(event: Any, time: Array, names: Any = ("event", "time")) -> Array:
    """As scikit-survival holds outcomes, with True and False or with causes."""
    codes = np.asarray(event)
    y = np.empty(len(time), dtype=list(zip(names, (codes.dtype, float), strict=True)))
    y[names[0]], y[names[1]] = codes, time
    return y


def _is_yes_or_no(column: pd.Series) -> bool:
    try:
        read_events(column, "")
    except ValueError:
        return False
    return True


def is_long(frame: pd.DataFrame) -> bool:
    return all(find_column(frame, name) is not None for name in WINDOW_COLUMNS[1:3])


def _since_entry(
    frame: pd.DataFrame, entry: Any, ends: pd.Series, what: str, may_be_entry: bool = False
) -> pd.Series:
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
    if len(spans) > 1 and not may_be_entry and (spans == pd.Timedelta(0)).all():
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
            "sksurv.util.Surv.from_arrays(event, time), or for causes with "
            "numpy.rec.fromarrays([event, time])."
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
    frame: pd.DataFrame, names: tuple[Any, Any], time: Array, event: Any, unit: str | None
) -> tuple[Any, Any]:
    """The columns of X that repeat y. They must be cut with it, or they would leak the future."""
    labels = [find_column(frame, name) if isinstance(name, str) else None for name in names]

    def repeats_y(which: int) -> bool:
        if labels[which] is None:
            return False
        try:
            if which == 1 and isinstance(event, pd.Series):  # of causes
                return frame[labels[1]].tolist() == event.tolist()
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
