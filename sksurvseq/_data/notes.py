"""What a transformer knows about the table that it made, and the table cannot say.

A note is kept beside the table, by its identity: pandas, polars and NumPy share no place for one,
and a further column would reach the user's model. A copy of the table has no note.
"""

import weakref
from typing import Any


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
