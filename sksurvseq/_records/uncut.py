"""Which columns of a snapshot's table still hold what happened after the cut.

A table may have several endpoints, and a snapshot cuts one. The others are noted beside the table,
by its identity: pandas, polars and NumPy share no place for a note, and a marker column would reach
the user's model. A copy of the table has no note.
"""

import weakref
from typing import Any

from .._arguments import show

_UNCUT: dict[int, frozenset[Any]] = {}


def uncut_columns(X: Any) -> frozenset[Any] | None:
    """None if the table did not come from a snapshot."""
    return _UNCUT.get(id(X))


def note_uncut(X: Any, labels: frozenset[Any] | None) -> None:
    if labels is not None:
        _UNCUT[id(X)] = labels
        weakref.finalize(X, _UNCUT.pop, id(X), None)  # another object may get the same id


def refuse_uncut(uncut: frozenset[Any] | None, outcome_labels: tuple[Any, Any]) -> None:
    """The one guard, for a snapshot's table and for a monitor's looks."""
    if read := [label for label in outcome_labels if label in (uncut or ())]:
        time, event = outcome_labels
        raise ValueError(
            f"The snapshot did not cut {show(read)}, so outcomes from after the cut would be "
            "used. Give every step and every test the same time= and event=, such as "
            f"time={time!r} and event={event!r}, or add a second snapshot with those. If you have "
            "cut these columns yourself, pass a copy of the table."
        )
