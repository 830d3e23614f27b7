"""Saving and loading a trial's record, so that no look is lost or changed."""

import hashlib
import json
import math
import os
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any

from ..._data.digest import is_of_version_1
from ..._engine.looks import Look
from ..._engine.schedule import Schedule
from ..._engine.state import MonitorState, TrialHistory
from ..._utils.files import write_atomically
from ..._utils.version import __version__
from ..amendments import before_amendments
from .keys import FORMAT, FORMAT_VERSION, content_of, parse
from .stored_plan import is_same

DAMAGE = (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError)
_USUAL_BYTES, _MAX_BYTES = 2**22, 2**27


def write_history(path: str | os.PathLike[str], state: MonitorState, overwrite: bool) -> None:
    target = Path(path)

    def text() -> str:
        history = state.history
        if not overwrite and target.is_file() and target.stat().st_size:
            saved = _extended(target, state)
            if saved.coding.is_a_treated is not None or history.coding.is_a_treated is None:
                history = replace(history, coding=saved.coding)  # as a committee has seen it
        content = content_of(state.description, state.plan.schedule, history)
        content["checksum"] = _checksum(content)
        return json.dumps(content, indent=1, allow_nan=False) + "\n"

    write_atomically(target, text)


def read_history(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Schedule, TrialHistory]:
    """The plan's description, the schedule and the record."""
    damaged = f"The history {os.fspath(path)!r} is damaged"
    restore = "Restore it from a backup."
    try:
        content = json.loads(_read(path))
    except RecursionError:
        raise ValueError(f"{damaged}: it is nested far too deeply. {restore}") from None
    except (json.JSONDecodeError, UnicodeDecodeError) as exception:
        raise ValueError(f"{damaged}: it is not valid JSON ({exception}). {restore}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{os.fspath(path)!r} is not a history written by save_history.")
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"The history {os.fspath(path)!r} has format version {version}, which is newer than "
            f"the {FORMAT_VERSION} that sksurvseq {__version__} reads. Upgrade sksurvseq."
        )
    try:
        if content.pop("checksum", None) == _checksum(content):
            return parse(content)
    except DAMAGE as exception:
        raise ValueError(f"{damaged}: {str(exception)[:300]}. {restore}") from None
    raise ValueError(f"{damaged} or was edited: its checksum does not match. {restore}")


def _read(path: str | os.PathLike[str]) -> bytes:
    with open(path, "rb") as file:
        text = file.read(_USUAL_BYTES)
        if len(text) < _USUAL_BYTES:
            return text
        # Only very many looks and tests make a history so large, so see first that it is one.
        if FORMAT.encode() not in text[:100] or os.fstat(file.fileno()).st_size > _MAX_BYTES:
            raise ValueError(
                f"{os.fspath(path)!r} is too large to be a history written by save_history: the "
                f"limit is {_MAX_BYTES // 2**20} MB."
            )
        return text + file.read(_MAX_BYTES)


def first_difference(kept: tuple[Look, ...], offered: tuple[Look, ...]) -> str | None:
    """What would be lost if `offered` took the place of `kept`."""
    for number, look in enumerate(kept, 1):
        if number > len(offered):
            return f"drop look {number}"
        if not _stands(look, offered[number - 1]):
            return f"change look {number}"
    return None


def _stands(kept: Look, offered: Look) -> bool:
    # An override lets a look that came after the stop decide.
    decisions = [(look.decision, look.override) for look in (kept, offered)]
    if not kept.is_after_stop and decisions[0] != decisions[1]:
        return False
    is_comparable = is_of_version_1(kept.digest) == is_of_version_1(offered.digest)
    if is_comparable and kept.digest != offered.digest:
        return False
    return _within_rounding(_substance(kept), _substance(offered))


def _substance(look: Look) -> tuple[Any, ...]:
    """What a look found and decided. Its wording, and what a later release adds, may differ."""
    seen = attrgetter("at", "position", "n", "events", "information", "final", "is_planned")
    own = attrgetter("lower", "upper", "futility", "spent_lower", "spent_upper", "spent_futility")
    return seen(look), own(look.bounds), look.correlation, tuple(s.z for s in look.statistics)


def _within_rounding(one: Any, other: Any) -> bool:
    """Sums round by the order of the rows, and by the machine."""
    if isinstance(one, tuple):
        return len(one) == len(other) and all(map(_within_rounding, one, other))
    if isinstance(one, float):
        return math.isclose(one, other, rel_tol=1e-6, abs_tol=1e-12)
    return bool(one == other)


def _extended(target: Path, state: MonitorState) -> TrialHistory:
    """The file's record, which the monitor's must extend."""
    fix = "Save under another name, or pass overwrite=True to replace it."
    try:
        description, _, saved = read_history(target)
    except ValueError as exception:
        raise ValueError(
            f"Saving would replace a file that cannot be read. {exception} {fix}"
        ) from None
    loss = first_difference(saved.looks, state.history.looks)
    count, amendments = len(saved.amendments), state.history.amendments
    if amendments[:count] != saved.amendments:
        loss = "drop an amendment"
    elif not is_same(description, before_amendments(state.description, amendments[count:])):
        loss = "change the plan"
    if loss:
        raise ValueError(
            f"Saving would {loss} of the history in {str(target)!r}. To go on with that trial, "
            f"call load_history and then partial_fit. {fix}"
        )
    return saved


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
