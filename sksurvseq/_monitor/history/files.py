"""Saving and loading a trial's record, so that no look is lost or changed."""

import hashlib
import json
import math
import os
from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar

from ..._data.digest import is_of_version_1
from ..._engine.looks import Look
from ..._engine.schedule import Schedule
from ..._engine.state import Amendment, MonitorState, TrialHistory
from ..._utils.files import write_atomically
from ..._utils.version import __version__
from ..amendments import before_amendments
from .keys import FORMAT, FORMAT_OF_HYPOTHESES, FORMAT_VERSION, content_of, parse
from .schema import DAMAGE
from .stored_plan import check_same_plan, is_same

_USUAL_BYTES, _MAX_BYTES = 2**22, 2**27


_T = TypeVar("_T")
_OPENED_BY = {FORMAT: "GroupSequentialMonitor", FORMAT_OF_HYPOTHESES: "MultipleTestingMonitor"}
_ELSEWHERE = "Save under another name, or pass overwrite=True to replace it."


class NewerFormatError(Exception):
    """Its arguments are a record's version, and the newest that can be read."""


def write_history(path: str | os.PathLike[str], state: MonitorState, overwrite: bool) -> None:
    def content(saved: tuple[dict[str, Any], Schedule, TrialHistory] | None) -> dict[str, Any]:
        history = state.history
        if saved is not None:
            description, _, before = saved
            loss = lost_plan(description, before.amendments, state.description, history.amendments)
            refuse_loss(path, loss or first_difference(before.looks, history.looks))
            history = with_coding_of(before, history)
        return content_of(state.description, state.plan.schedule, history)

    write_content(path, content, None if overwrite else read_history)


def read_history(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Schedule, TrialHistory]:
    """The plan's description, the schedule and the record."""
    return read_content(path, FORMAT, FORMAT_VERSION, parse)


def write_content(
    path: str | os.PathLike[str],
    content: Callable[[_T | None], dict[str, Any]],
    read: Callable[[Path], _T] | None,
) -> None:
    """`content` is given what `read` finds in the file already, and may refuse to replace it."""
    target = Path(path)

    def text() -> str:
        saved = None
        if read is not None and target.is_file() and target.stat().st_size:
            try:
                saved = read(target)
            except ValueError as exception:
                raise ValueError(
                    f"Saving would replace a file that cannot be read. {exception} {_ELSEWHERE}"
                ) from None
        new = content(saved)
        return json.dumps(new | {"checksum": _checksum(new)}, indent=1, allow_nan=False) + "\n"

    write_atomically(target, text)


def read_content(
    path: str | os.PathLike[str], kind: str, newest: int, parse: Callable[[dict[str, Any]], _T]
) -> _T:
    """`kind` is the format that the file must have, and `newest` its latest version."""
    damaged = f"The history {os.fspath(path)!r} is damaged"
    restore = "Restore it from a backup."
    try:
        content = json.loads(_read(path))
    except RecursionError:
        raise ValueError(f"{damaged}: it is nested far too deeply. {restore}") from None
    except (json.JSONDecodeError, UnicodeDecodeError) as exception:
        raise ValueError(f"{damaged}: it is not valid JSON ({exception}). {restore}") from None
    found = str(content.get("format")) if isinstance(content, dict) else ""
    if found not in _OPENED_BY:
        raise ValueError(f"{os.fspath(path)!r} is not a history written by save_history.")
    if found != kind:
        raise ValueError(
            f"{os.fspath(path)!r} is the history of a {_OPENED_BY[found]}. Open it with "
            f"{_OPENED_BY[found]}.from_history."
        )
    version = content.get("format_version")
    try:
        if isinstance(version, int) and version > newest:
            raise NewerFormatError(version, newest)
        if content.pop("checksum", None) == _checksum(content):
            return parse(content)
    except NewerFormatError as exception:
        raise ValueError(
            f"The history {os.fspath(path)!r} has format version {exception.args[0]}, which is "
            f"newer than the {exception.args[1]} that sksurvseq {__version__} reads. Upgrade "
            "sksurvseq."
        ) from None
    except DAMAGE as exception:
        raise ValueError(f"{damaged}: {str(exception)[:300]}. {restore}") from None
    raise ValueError(f"{damaged} or was edited: its checksum does not match. {restore}")


def _read(path: str | os.PathLike[str]) -> bytes:
    with open(path, "rb") as file:
        text = file.read(_USUAL_BYTES)
        if len(text) < _USUAL_BYTES:
            return text
        # Only very many looks and tests make a history so large, so see first that it is one.
        is_history = any(kind.encode() in text[:100] for kind in _OPENED_BY)
        if not is_history or os.fstat(file.fileno()).st_size > _MAX_BYTES:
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
    return within_rounding(_substance(kept), _substance(offered))


def _substance(look: Look) -> tuple[Any, ...]:
    """What a look found and decided. Its wording, and what a later release adds, may differ."""
    seen = attrgetter("at", "position", "n", "events", "information", "final", "is_planned")
    own = attrgetter("lower", "upper", "futility", "spent_lower", "spent_upper", "spent_futility")
    return seen(look), own(look.bounds), look.correlation, tuple(s.z for s in look.statistics)


def within_rounding(one: Any, other: Any) -> bool:
    """Sums round by the order of the rows, and by the machine."""
    if isinstance(one, tuple):
        return len(one) == len(other) and all(map(within_rounding, one, other))
    if isinstance(one, float):
        return math.isclose(one, other, rel_tol=1e-6, abs_tol=1e-12)
    return bool(one == other)


def lost_plan(
    saved: dict[str, Any],
    saved_amendments: tuple[Amendment, ...],
    description: dict[str, Any],
    amendments: tuple[Amendment, ...],
) -> str | None:
    """What would be lost, unless the plan is the saved one with any further amendments."""
    count = len(saved_amendments)
    if amendments[:count] != saved_amendments:
        return "drop an amendment"
    is_kept = is_same(saved, before_amendments(description, amendments[count:]))
    return None if is_kept else "change the plan"


def check_plan_of_file(
    path: str | os.PathLike[str], saved: dict[str, Any], current: dict[str, Any], is_amended: bool
) -> None:
    problem = f"The history {os.fspath(path)!r} has another plan than this monitor"
    if is_amended:
        problem += " (it has been amended, and from_history opens it as it now stands)"
    check_same_plan(saved, current, problem)


def refuse_loss(path: str | os.PathLike[str], loss: str | None) -> None:
    if loss:
        raise ValueError(
            f"Saving would {loss} of the history in {os.fspath(path)!r}. To go on with that "
            f"trial, call load_history and then partial_fit. {_ELSEWHERE}"
        )


def with_coding_of(saved: TrialHistory, history: TrialHistory) -> TrialHistory:
    """The code of the arms stays as a committee has seen it."""
    is_new = saved.coding.is_a_treated is None and history.coding.is_a_treated is not None
    return history if is_new else replace(history, coding=saved.coding)


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
