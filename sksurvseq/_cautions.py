"""How a caution reaches its reader: as a warning, or through whoever is collecting them."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .exceptions import MonitoringWarning

# Not `warnings.catch_warnings`, which changes the state of every thread.
_collected: ContextVar[list[str] | None] = ContextVar("cautions", default=None)


def raise_cautions(messages: Iterable[str]) -> None:
    collected = _collected.get()
    for message in dict.fromkeys(messages):
        if collected is None:
            warnings.warn(message, MonitoringWarning, stacklevel=_depth_of_caller())
        else:
            collected.append(message)


@contextmanager
def collecting_cautions() -> Iterator[list[str]]:
    """Keep the cautions raised inside, in place of warning of them."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def _depth_of_caller() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("sksurvseq."):
        frame, depth = frame.f_back, depth + 1
    return depth
