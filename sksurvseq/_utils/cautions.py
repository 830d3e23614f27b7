"""How a caution reaches its reader: as a warning, or through whoever is collecting them."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from ..exceptions import MonitoringWarning


@dataclass(frozen=True)
class Caution:
    """A reason to check a result. Logic reads its `code`; only repeats are found by its text."""

    code: str = field(compare=False)  # older histories hold the text alone
    text: str
    remedy: str = field(default="", compare=False)  # it depends on the reader, and is not stored

    def __str__(self) -> str:
        return f"{self.text} {self.remedy}" if self.remedy else self.text


# Not `warnings.catch_warnings`, which changes the state of every thread.
_collected: ContextVar[list[Caution] | None] = ContextVar("cautions", default=None)


def raise_cautions(cautions: Iterable[Caution]) -> None:
    collected = _collected.get()
    for caution in dict.fromkeys(cautions):
        if collected is None:
            warnings.warn(str(caution), MonitoringWarning, stacklevel=_depth_of_caller())
        else:
            collected.append(caution)


@contextmanager
def collecting_cautions() -> Iterator[list[Caution]]:
    """Keep the cautions raised inside, in place of warning of them."""
    collected: list[Caution] = []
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
