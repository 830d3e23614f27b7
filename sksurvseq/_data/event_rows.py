"""A row for each event: checking each subject's rows, and making them one outcome."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.events import OtherEvents, Recurrences
from .._kernels.sample import TIE_TOLERANCE, Array
from .._utils.arguments import show
from .._utils.cautions import Caution
from .causes import CauseColumn, EventCoding
from .labels import is_numeric, read_labels
from .outcome import Outcome
from .values import refuse_missing

_CLOSE = 1e-9  # a start and the stop before it may have been worked out apart
_MIN_SURVIVORS = 5


@dataclass(frozen=True, eq=False)
class EventRows:
    """Whose each row is. Subjects are in the order in which they first appear."""

    subject: Array  # of each row
    labels: pd.Index
    order: Array  # the rows, by subject and then by time, with a death last
    closing: Array  # each subject's last row
    time: Array  # of each row

    @classmethod
    def read(cls, column: pd.Series, time: Array, causes: CauseColumn) -> "EventRows":
        subject, labels = read_labels(column)
        refuse_missing(column, subject < 0, f"The subject column {column.name!r}")
        order, step = np.arange(len(time)), np.diff(subject)
        is_in_order = (step > 0) | ((step == 0) & (np.diff(time) > 0))
        if not is_in_order.all():
            order = np.lexsort((causes.ending, time, subject))
        closing = order[np.cumsum(np.bincount(subject)) - 1]
        return cls(subject, pd.Index(labels, name=column.name), order, closing, time)

    def outcome(self, causes: CauseColumn, coding: EventCoding) -> Outcome:
        end, count = self.time[self.closing], len(self.labels)
        deaths = np.flatnonzero(causes.ending)
        dead = self.subject[deaths]
        self.refuse(
            dead[np.bincount(dead, minlength=count)[dead] > 1],
            "have two rows with a terminal event",
            "Keep one. If such an event can recur, list it in cause= and not in terminal=.",
        )
        self.refuse(
            dead[self.time[deaths] < end[dead] * (1 - TIE_TOLERANCE)],
            "have rows after their terminal event",
            "Correct the times, which count from entry and not from the event before.",
        )
        ending = np.zeros(count, np.intp)
        ending[dead] = causes.ending[deaths]
        rows = self.order[causes.is_recurrence[self.order]]
        own = Recurrences.of(self.time[rows], np.bincount(self.subject[rows], minlength=count))
        return Outcome.of(end, OtherEvents(ending, own, coding.causes(causes.labels)))

    def refuse(self, subjects: Array, problem: str, fix: str) -> None:
        if len(subjects):
            raise ValueError(f"Some subjects {problem}: {self.named(subjects)}. {fix}")

    def named(self, subjects: Array) -> str:
        return f"{self.labels.name!r} is {show(_in_order(self.labels[np.unique(subjects)]))}"

    def changes(self, column: pd.Series) -> Array:
        """For each subject, whether its rows have more than one value."""
        is_plain = is_numeric(column) and isinstance(column.dtype, np.dtype)
        values = column.to_numpy() if is_plain else read_labels(column)[0]
        own = values[self.closing][self.subject]
        differs = (values != own) & ~(pd.isna(values) & pd.isna(own))
        return np.bincount(self.subject[differs], minlength=len(self.labels)) > 0

    def check_constant(self, parameter: str, column: pd.Series) -> None:
        self.refuse(
            np.flatnonzero(self.changes(column)),
            f"have more than one value in the {parameter} column {column.name!r}",
            "It must be as it was at entry on every row of a subject: correct it or fill it in, "
            f"and check that {self.labels.name!r} is not reused for different subjects.",
        )

    def faults_of_intervals(self, start: Array, is_event: Array) -> Iterator[tuple[Array, str]]:
        """Of counting-process rows: the subjects at fault, and the problem."""
        subject, stop = self.subject, self.time
        slack, end = _CLOSE * np.maximum(start, stop), stop[self.closing][subject]
        is_closing, is_reversed = ~is_event & (stop == end), start > stop + slack
        is_closed = np.bincount(subject, is_closing & ~is_reversed) > 0
        # A snapshot leaves the later rows as censorings at the cut, with their old starts.
        is_kept = ~(is_reversed & is_closing & is_closed[subject])
        yield subject[is_reversed & is_kept], "have a row that starts after its time"
        rows = self.order[is_kept[self.order]]
        if not (np.diff(stop[rows]) != 0)[np.diff(subject[rows]) == 0].all():
            rows = rows[np.lexsort((start[rows], stop[rows], subject[rows]))]
        is_first = np.diff(subject[rows], prepend=-1) > 0
        gap = start[rows] - np.where(is_first, 0, np.roll(stop[rows], 1))
        is_late = gap > slack[rows]
        yield subject[rows[is_late & is_first]], "have a first row that does not start at 0"
        yield subject[rows[is_late]], "have a gap between two rows"
        yield subject[rows[gap < -slack[rows]]], "have rows that overlap"

    def _repeated(self, causes: CauseColumn, frame: pd.DataFrame) -> Array:
        """The subjects with two events at one time, in rows that are the same in every column."""
        rows = self.order[causes.is_recurrence[self.order]]
        subject, times = self.subject[rows], self.time[rows]
        is_tied = (np.diff(subject) == 0) & (np.diff(times) <= TIE_TOLERANCE * times[1:])
        moment = np.cumsum(np.append(True, ~is_tied))[: len(rows)]
        places = np.flatnonzero(np.bincount(moment)[moment] > 1)
        cells = np.column_stack([moment[places], frame.take(rows[places]).astype(str)])
        return subject[places[pd.DataFrame(cells).duplicated().to_numpy(bool)]]

    def cautions(
        self, outcome: Outcome, causes: CauseColumn, frame: pd.DataFrame
    ) -> Iterator[Caution]:
        assert outcome.recurrences is not None
        if (repeated := self._repeated(causes, frame)).size:
            yield Caution(
                "events_at_one_time",
                "Some subjects have several events at one time that nothing tells apart, and each "
                f"was counted. In the column given as subject=, {self.named(repeated)}. If a row "
                "is repeated, remove it; if not, keep a column that tells the events apart.",
            )
        has_closing_row = np.zeros(len(self.labels), dtype=bool)
        is_closing = ~causes.is_recurrence & (self.time == outcome.time[self.subject])
        has_closing_row[self.subject[is_closing]] = True
        survivors = (outcome.recurrences.count > 0) & ~outcome.ended
        open_ended = np.flatnonzero(survivors & ~has_closing_row)
        if len(open_ended) >= _MIN_SURVIVORS and 2 * len(open_ended) > survivors.sum():
            yield Caution(
                "no_closing_rows",
                f"Of the {survivors.sum()} survivors with an event, {len(open_ended)} have one as "
                "their last row, so their follow-up was taken to end there, which overstates the "
                "rates. Give each subject a censored row at the time last seen.",
            )

    def until(self, seen: Array) -> tuple[Array, Array]:
        """The rows that a cut sees, of subjects followed so long, and which are complete."""
        has_happened = self.time <= seen[self.subject]
        ordered = has_happened[self.order]
        is_first = np.diff(self.subject[self.order], prepend=-1) > 0
        # The first of a subject's later rows closes its follow-up. The rest would show the future.
        return np.sort(self.order[ordered | is_first | np.roll(ordered, 1)]), has_happened


def check_intervals(rows: EventRows, start: Array, is_event: Array, name: Any) -> None:
    for subjects, problem in rows.faults_of_intervals(start, is_event):
        fix = (
            f"Each row must start, in {name!r}, where the one before it ended, and the first at 0: "
            "these tests take a subject to be at risk from entry until its last row. Correct the "
            "rows. To count a gap as time at risk, fill it with a censored row."
        )
        rows.refuse(subjects, problem, fix)


def unchecked_intervals(rows: EventRows, column: pd.Series, is_event: Array) -> Iterator[Caution]:
    """For a column that `start` does not name, but that holds the starts of most rows."""
    start = column.to_numpy(float, na_value=np.nan)
    faults = [found for found in rows.faults_of_intervals(start, is_event) if len(found[0])]
    if faults and 2 * np.count_nonzero(start == 0) > len(rows.labels):
        subjects, problem = faults[0]
        yield Caution(
            "unchecked_intervals",
            f"By the column {column.name!r}, some subjects {problem}: {rows.named(subjects)}. They "
            "were taken to be at risk from entry until their last row. If that column holds the "
            f"rows' starts, correct them, and pass start={column.name!r} to have them checked.",
        )


def _in_order(labels: pd.Index) -> list[Any]:
    return sorted(labels, key=None if is_numeric(labels.to_series()) else str)
