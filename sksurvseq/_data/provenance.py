"""What a transformer knows about the table that it made, and the table cannot say.

A note is kept beside the table, by its identity: pandas, polars and NumPy share no place for one,
and a further column would reach the user's model. A copy of the table has no note.
"""

import weakref
from typing import Any

from .._utils.arguments import show


class Notes:
    def __init__(self) -> None:
        self._by_id: dict[int, tuple[weakref.ref[Any], frozenset[Any]]] = {}

    def of(self, X: Any) -> frozenset[Any] | None:
        return self._by_id.get(id(X), (None, None))[1]

    def put(self, X: Any, labels: frozenset[Any] | None) -> None:
        if labels is not None:
            # Another object may get the same id. Unlike `finalize`, this works in an exit handler.
            key, notes = id(X), self._by_id
            notes[key] = weakref.ref(X, lambda _: notes.pop(key, None)), labels


UNCUT_COLUMNS = Notes()  # of a snapshot: those that still hold what happened after the cut
EVENTS_BETWEEN_WINDOWS = Notes()  # of long data: the subjects whose event is in no row


def carry_notes(source: Any, X: Any) -> None:
    for notes in (UNCUT_COLUMNS, EVENTS_BETWEEN_WINDOWS):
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
