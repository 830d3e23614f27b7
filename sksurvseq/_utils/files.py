"""Writing a file so that neither a failure nor another writer can spoil it."""

import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

_SECONDS_TO_WAIT = 60


def write_atomically(path: Path, make_text: Callable[[], str]) -> None:
    """`make_text` may read the file, and refuse: nobody else writes it in the meantime."""
    target = path.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(target.parent)!r} does not exist. Create it.")
    with _locked(target):
        _remove_drafts(target)
        text = make_text()
        draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("x", encoding="utf-8", newline="\n") as file:
                if target.is_file():
                    shutil.copymode(target, draft)
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _locked(target: Path) -> Iterator[None]:
    path = target.with_name(f".{target.name}.lock")
    lock = FileLock(path)
    try:
        lock.acquire(timeout=_SECONDS_TO_WAIT)
    except Timeout:
        raise TimeoutError(
            f"Another process has been writing {str(target)!r} for {_SECONDS_TO_WAIT} seconds. "
            "Wait until it has finished, and try again."
        ) from None
    try:
        yield
    finally:
        # Left behind, it could shut out a colleague. filelock retries a lock on a removed file.
        with suppress(OSError):
            path.unlink()
        lock.release()


def _remove_drafts(target: Path) -> None:
    """A writer that was killed leaves its draft, which may hold unblinded results."""
    draft = re.compile(rf"\.{re.escape(target.name)}\.[0-9a-f]{{32}}\.tmp")
    for name in filter(draft.fullmatch, os.listdir(target.parent)):
        target.with_name(name).unlink(missing_ok=True)
