"""What a transformer knows about the table that it made, and the table cannot say.

A note is kept beside the table, by its identity: pandas, polars and NumPy share no place for one,
and a further column would reach the user's model. A copy of the table has no note.
"""

import weakref
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import pandas as pd

from .._utils.arguments import show
from .outcome import Outcome

Note = TypeVar("Note")


class Notes(Generic[Note]):
    def __init__(self) -> None:
        self._by_id: dict[int, tuple[weakref.ref[Any], Note]] = {}

    def of(self, X: Any) -> Note | None:
        return self._by_id.get(id(X), (None, None))[1]

    def put(self, X: Any, note: Note | None) -> None:
        if note is not None:
            # Another object may get the same id. Unlike `finalize`, this works in an exit handler.
            key, notes = id(X), self._by_id
            notes[key] = weakref.ref(X, lambda _: notes.pop(key, None)), note


@dataclass(frozen=True, eq=False)
class SubjectsOfWindows:
    labels: pd.Index
    outcome: Outcome  # with every cause and every recurrence
    counted: Any  # as an `EventCoding` has it


Labels = Notes[frozenset[Any]]
UNCUT_COLUMNS = Labels()  # of a snapshot: those that still hold what happened after the cut
ENTRY_OF_CUT = Labels()  # of a snapshot: the column by which each row was cut
SEEMED_RECURRENT = Notes[bool]()  # of a snapshot: its rows did, before the cut hid the signs
EVENTS_BETWEEN_WINDOWS = Labels()  # of long data: the subjects whose event is in no row
MADE_FROM = Notes[SubjectsOfWindows]()  # of long data, if there were causes
_ALL: tuple[Notes[Any], ...] = (
    UNCUT_COLUMNS,
    ENTRY_OF_CUT,
    SEEMED_RECURRENT,
    EVENTS_BETWEEN_WINDOWS,
    MADE_FROM,
)


def carry_notes(source: Any, X: Any) -> None:
    for notes in _ALL:
        notes.put(X, notes.of(source))


def refuse_uncut(uncut: frozenset[Any] | None, outcome_labels: tuple[Any, Any]) -> None:
    """A table may have several endpoints, and a cut is of one. No test may read another."""
    if read := [label for label in outcome_labels if label in (uncut or ())]:
        time, event = outcome_labels
        raise ValueError(
            f"The snapshot did not cut {show(read)}, so outcomes from after the cut would be "
            "used. Give every step and every test the same time= and event=, such as "
            f"time={time!r} and event={event!r}, or add a second snapshot with those. If you have "
            "cut these columns yourself, pass a copy of the table."
        )
