"""Where follow-up windows start, and reading long data back into subjects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.events import Causes, OtherEvents, Recurrences
from .._kernels.sample import TIE_TOLERANCE, Array
from .._kernels.windows import is_between_windows, windows_reached
from .._utils.arguments import MAX_ROWS, check_increasing, check_number, show
from .frames import find_column
from .labels import read_labels
from .outcome import Outcome
from .provenance import EVENTS_BETWEEN_WINDOWS, MADE_FROM
from .table import FOLLOWED_UNTIL, WINDOW_COLUMNS, Table
from .values import is_blank, read_numbers, refuse, refuse_missing

_CLOSE = 1e-9  # long data may have passed through a text file
_IN_WINDOWS = Causes((1,), (True,), is_complete=False)
_REMAKE = "Make long data with ResidualWindows, and keep each subject's rows together."


def check_window_settings(tau: Any, step: Any, starts: Any) -> None:
    check_number("tau", tau, above=0)
    if step is not None and starts is not None:
        raise ValueError("Give step or starts, not both.")
    if step is not None:
        check_number("step", step, above=0)
    if starts is not None and check_increasing("starts", starts)[0] < 0:
        raise ValueError(f"starts must be times from entry, at least 0; got {show(starts)}.")


def window_starts(time: Array, tau: float, step: float | None, starts: Any) -> Array:
    """The starts asked for, or one every step for as long as anyone is followed."""
    if starts is None:
        step = tau / 2 if step is None else step
        counts = time * (1 + TIE_TOLERANCE)
        counts /= step
        np.floor(counts, out=counts)
        counts += 1
    else:
        starts = np.array(list(starts), dtype=float)
        counts = windows_reached(time, starts)
    rows = counts.sum(axis=-1).max()
    if rows > MAX_ROWS:
        raise ValueError(
            f"These windows would make {rows:,.0f} rows, and the limit is {MAX_ROWS:,}. Use a "
            f"larger step or fewer starts, and check that tau={tau:g} is in the unit of the "
            f"times, which reach {time.max():g}."
        )
    return np.arange(counts.max()) * step if starts is None else starts


def whole_outcome(table: Table, labels: pd.Index) -> Outcome | None:
    """Of these subjects of long data, if their maker has left it."""
    if (made := MADE_FROM.of(table.original)) is None:
        return None
    places = made.labels.get_indexer(labels)
    return made.outcome[places] if (places >= 0).all() else None


def _has_recurrences(frame: pd.DataFrame, ends_elsewhere: Array) -> bool:
    """A user's own column of that name comes before the windows', and changes nothing."""
    if (label := find_column(frame, FOLLOWED_UNTIL)) is None:
        return False
    names = list(frame.columns)
    is_added = names.index(label) > names.index(find_column(frame, "window_start"))
    return is_added or bool(ends_elsewhere.any())


@dataclass(frozen=True)
class LongData:
    """Long data as the subjects that they were made from."""

    first_rows: Array
    labels: pd.Index
    outcome: Outcome
    tau: float
    starts: Array

    @classmethod
    def read(cls, table: Table, constant: list[pd.Series]) -> "LongData":
        """`constant` are the columns that must not change within a subject."""
        subject, *others = (table.column("long data", name, _REMAKE) for name in WINDOW_COLUMNS)
        start, end, residual = (read_numbers(c, f"The column {c.name!r}") for c in others)
        codes, labels = read_labels(subject)
        refuse_missing(subject, codes < 0, "The column 'subject'")
        starts, window = np.unique(start, return_inverse=True)
        order = np.lexsort((window, codes))
        counts = np.bincount(codes)
        offsets = np.cumsum(counts) - counts
        first_rows = order[offsets]
        tau = float((end - start)[first_rows[0]])
        ended_at = start + residual
        time, event = ended_at[first_rows], np.bincount(codes, table.event) > 0
        ends_elsewhere = np.abs(ended_at - time[codes]) > _CLOSE * np.maximum(time[codes], end)
        is_recurrent = _has_recurrences(table.frame, ends_elsewhere)
        if is_recurrent:
            column = table.column("long data", FOLLOWED_UNTIL)
            constant, time = [*constant, column], read_numbers(column, FOLLOWED_UNTIL)[first_rows]
        slack = _CLOSE * np.maximum(time[codes], end)

        def insist(bad: Array, problem: str) -> None:
            if bad.any():
                raise refuse(subject, bad, "The long data", problem, _REMAKE)

        insist(np.abs(end - start - tau) > slack, "have windows of different lengths")
        position = np.empty_like(order)
        position[order] = np.arange(len(order)) - offsets[codes[order]]
        reached = np.searchsorted(starts, time * (1 - _CLOSE), side="left")
        is_incomplete = (window != position) | (counts < reached)[codes]
        insist(is_incomplete, "lack or repeat a subject's window")
        is_recurrence = is_recurrent & (ended_at < time[codes] - slack)
        changing = ~is_recurrence & (np.abs(ended_at - time[codes]) > slack)
        # An event ends every window that is open when it comes.
        earlier, later = order[:-1], order[1:]
        is_same_subject = codes[earlier] == codes[later]
        is_open = is_same_subject & (ended_at[earlier] > start[later] + slack[later])
        is_same_event = is_same_subject & (np.abs(np.diff(ended_at[order])) <= slack[later])
        changing[later] |= is_open & ~is_same_event
        for column in constant:
            values = read_labels(column)[0]
            changing |= values != values[first_rows][codes]
        for column in constant if is_recurrent else ():
            problem = (
                f"have no {column.name!r} for a subject whose rows lacked it or disagreed in it"
            )
            insist(is_blank(column), problem)
        insist(changing, "give one subject different arms, pairs or times")
        wrong = np.abs(table.time - np.minimum(residual, tau)) > slack
        if is_recurrent:
            event = np.bincount(codes, table.event & ~is_recurrence) > 0
        wrong |= (residual < tau - slack) & (table.event != (event[codes] | is_recurrence))
        wrong |= (residual > tau + slack) & table.event
        insist(wrong, "have a time or event that does not follow from residual_time")
        # Rounding in a text file must not take a subject out of its last window.
        time = np.maximum(time, starts[counts - 1])
        outcome = Outcome(time, event)
        if is_recurrent:
            ended_at = np.maximum(ended_at, start)
            rows = order[is_recurrence[order] & np.append(~is_same_event, True)]
            own = Recurrences.of(ended_at[rows], np.bincount(codes[rows], minlength=len(time)))
            outcome = Outcome.of(time, OtherEvents(event.astype(np.intp), own, _IN_WINDOWS))
        return cls(first_rows, pd.Index(labels, name="subject"), outcome, tau, starts)

    def with_every_event(self, table: Table) -> Outcome:
        """With those that fall between two windows, and so are in no row."""
        outcome = self.outcome
        if outcome.recurrences is not None:
            raise ValueError(
                "The long data of recurrent events cannot tell a death from a censoring, and the "
                "balanced test must. Give RecurrentWindowRMST the original rows."
            )
        if not is_between_windows(outcome.time, self.tau, self.starts).any():
            return outcome
        if (hidden := EVENTS_BETWEEN_WINDOWS.of(table.original)) is None:
            raise ValueError(
                "These long data cannot tell an event from a censoring between two windows, and "
                "the balanced test must. Put ResidualWindows straight before it in a pipeline, or "
                "give it the records with tau= and step= or starts=."
            )
        return Outcome(outcome.time, outcome.event | self.labels.isin(hidden))
