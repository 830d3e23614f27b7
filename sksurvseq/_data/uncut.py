"""A table may have several endpoints, and a snapshot cuts one. No test may read another."""

from typing import Any

from .._utils.arguments import show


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
