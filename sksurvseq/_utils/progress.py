"""Progress bars: a public call says whether they are wanted, and long loops ask."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
from tqdm import tqdm

_T = TypeVar("_T")
Progress: TypeAlias = bool | Literal["always"]

SECONDS_BEFORE_PROGRESS = 3
_is_shown: ContextVar[bool | None] = ContextVar("progress", default=None)


@contextmanager
def showing_progress(progress: Progress) -> Iterator[None]:
    """A call within another shows bars only if that one does."""
    is_forced = isinstance(progress, str) and progress == "always"
    if not (is_forced or isinstance(progress, bool | np.bool_)):
        raise ValueError(f"progress must be True, False or 'always'; got {progress!r}.")
    is_shown = _is_shown.get()
    if is_shown is None:
        is_shown = is_forced or _is_watched()
    token = _is_shown.set(bool(is_shown and progress))
    try:
        yield
    finally:
        _is_shown.reset(token)


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and bars are not turned off."""
    if os.environ.get("TQDM_DISABLE", "").casefold() not in ("", "0", "false"):
        return False
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or bool(getattr(sys.stderr, "isatty", bool)())


def with_progress(
    items: Iterable[_T], unit: str, total: int | None, size: Callable[[_T], int] = lambda _: 1
) -> Iterator[_T]:
    """Each item counts for `size` units, once the caller has dealt with it."""
    if not _is_shown.get():
        yield from items
        return
    settings: dict[str, Any] = {"delay": SECONDS_BEFORE_PROGRESS, "disable": False}
    with tqdm(total=total, unit=unit, **settings) as bar:
        for item in items:
            yield item
            bar.update(size(item))
