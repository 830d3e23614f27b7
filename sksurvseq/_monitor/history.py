"""A trial's record as a JSON file.

The keys are the field names of `record.py` and of `Schedule`. Renaming a field, or adding one
without a default, changes the format: raise FORMAT_VERSION and convert older files in `_parse`.
"""

import hashlib
import json
import math
import os
from dataclasses import asdict, fields, is_dataclass
from datetime import timezone
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin

import pandas as pd

from .._arguments import check_look_count
from .._bounds.stopping import DECISIONS
from .._estimators.estimand import LOG_HAZARD_RATIO
from .._files import write_atomically
from .._looks.monitoring import Monitoring
from .._looks.record import Amendment, Look, Record
from .._looks.schedule import Schedule
from .._records.calendar import Calendar
from .._records.days import check_time_unit
from .._version import __version__
from .amendments import before_amendments
from .description import is_same

FORMAT = "sksurvseq monitoring history"
FORMAT_VERSION = 2
DAMAGE = (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError)
_USUAL_BYTES, _MOST_BYTES = 2**22, 2**27
# What a look found and decided. Its wording, and what a later release adds, may differ.
# Their defaults are those of a look with no statistic, and must not stand in for a lost bound.
_IN_EVERY_LOOK = ("statistics", "lower", "upper", "futility", "spent_lower", "spent_upper")
_SUBSTANCE = (
    *("at", "position", "n", "events", "information", "final", "correlation"),
    *("lower", "upper", "futility", "spent_lower", "spent_upper", "spent_futility"),
)


def save(path: str | os.PathLike[str], monitoring: Monitoring, overwrite: bool) -> None:
    record = monitoring.record
    origin = record.calendar.origin
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "plan": monitoring.description,
        "schedule": _encode(asdict(monitoring.plan.schedule)),
        "calendar": {
            "origin": None if origin is None else origin.isoformat(),
            "unit": record.calendar.unit,
            "zone": _zone_name(record.calendar.zone),
        },
        "data_end": record.data_end,
        "data_end_source": record.data_end_source,
        "not_taken": list(record.not_taken),
        "doubts": list(record.doubts),
        "code": record.code,
        "amendments": [asdict(amendment) for amendment in record.amendments],
        "looks": [
            {"date": record.calendar.text(look.at), **_encode(asdict(look))}
            for look in record.looks
        ],
    }
    target = Path(path)

    def text() -> str:
        if not overwrite and target.is_file() and target.stat().st_size:
            _check_extends(target, monitoring)
        signed = content | {"checksum": _checksum(content)}
        return json.dumps(signed, indent=1, allow_nan=False) + "\n"

    write_atomically(target, text)


def load(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Schedule, Record]:
    """The plan's description, the schedule and the record."""
    damaged = f"The history {os.fspath(path)!r} is damaged"
    restore = "Restore it from a backup."
    try:
        content = json.loads(_read(path))
    except RecursionError:
        raise ValueError(f"{damaged}: it is nested far too deeply. {restore}") from None
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{damaged}: it is not valid JSON ({error}). {restore}") from None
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
            return _parse(content)
    except DAMAGE as error:
        raise ValueError(f"{damaged}: {repr(error)[:300]}. {restore}") from None
    raise ValueError(f"{damaged} or was edited: its checksum does not match. {restore}")


def _read(path: str | os.PathLike[str]) -> bytes:
    with open(path, "rb") as file:
        text = file.read(_USUAL_BYTES)
        if len(text) < _USUAL_BYTES:
            return text
        # Only very many looks and tests make a history so large, so see first that it is one.
        if FORMAT.encode() not in text[:100] or os.fstat(file.fileno()).st_size > _MOST_BYTES:
            raise ValueError(
                f"{os.fspath(path)!r} is too large to be a history written by save_history: the "
                f"limit is {_MOST_BYTES // 2**20} MB."
            )
        return text + file.read(_MOST_BYTES)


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
    if kept.decision != "after stop" and decisions[0] != decisions[1]:
        return False
    # The digests of format version 1 are of another kind.
    if len(kept.digest) == len(offered.digest) and kept.digest != offered.digest:
        return False
    return all(
        _within_rounding(getattr(kept, name), getattr(offered, name)) for name in _SUBSTANCE
    ) and _within_rounding(*(tuple(s.z for s in look.statistics) for look in (kept, offered)))


def _within_rounding(one: Any, other: Any) -> bool:
    """Sums round by the order of the rows, and by the machine."""
    if isinstance(one, tuple):
        return len(one) == len(other) and all(map(_within_rounding, one, other))
    if isinstance(one, float):
        return math.isclose(one, other, rel_tol=1e-6, abs_tol=1e-12)
    return bool(one == other)


def _check_extends(target: Path, monitoring: Monitoring) -> None:
    fix = "Save under another name, or pass overwrite=True to replace it."
    try:
        description, _, saved = load(target)
    except ValueError as error:
        raise ValueError(
            f"Saving would replace a file that cannot be read. {error} {fix}"
        ) from None
    loss = first_difference(saved.looks, monitoring.record.looks)
    count, amendments = len(saved.amendments), monitoring.record.amendments
    if amendments[:count] != saved.amendments:
        loss = "drop an amendment"
    elif not is_same(description, before_amendments(monitoring.description, amendments[count:])):
        loss = "change the plan"
    if loss:
        raise ValueError(
            f"Saving would {loss} of the history in {str(target)!r}. To go on with that trial, "
            f"call load_history and then partial_fit. {fix}"
        )


def _parse(content: dict[str, Any]) -> tuple[dict[str, Any], Schedule, Record]:
    if content["format_version"] == 1:
        _upgrade_from_version_1(content)
    if missing := {key for look in content["looks"] for key in _IN_EVERY_LOOK if key not in look}:
        raise KeyError(*sorted(missing))
    calendar = content["calendar"]
    origin = None if calendar["origin"] is None else pd.Timestamp(calendar["origin"])
    record = Record(
        Calendar(origin, calendar["unit"], pd.Timestamp(0, tz=calendar.get("zone")).tz),
        _decode(content["looks"], tuple[Look, ...]),
        tuple(content["not_taken"]),
        float(content["data_end"]),
        content["data_end_source"],
        tuple(content.get("doubts", ())),
        str(content.get("code", "")),
        _decode(content.get("amendments", ()), tuple[Amendment, ...]),
    )
    schedule = _decode(content["schedule"], Schedule)
    _check_consistent(schedule, record)
    return dict(content["plan"]), schedule, record


def _check_consistent(schedule: Schedule, record: Record) -> None:
    """A checksum shows accidents, but anybody can write a new one."""
    check_look_count(max(len(record.looks), len(schedule.looks)))
    check_time_unit(record.calendar.unit)
    size, decisions = 0, (*DECISIONS, "not estimable", "after stop")
    for number, look in enumerate(record.looks, 1):
        size += len(look.statistics)
        rows = [len(row) for row in look.correlation]
        fits = rows == [size] * size if look.statistics else not rows
        is_planned = 0 <= look.planned_look < len(schedule.looks)
        if not (fits and is_planned and look.decision in decisions):
            raise ValueError(f"look {number} does not fit the plan or the looks before it")


def _upgrade_from_version_1(content: dict[str, Any]) -> None:
    for look in content["looks"]:
        for estimand in (statistic["estimand"] for statistic in look["statistics"]):
            estimand["is_log_ratio"] = estimand["name"].startswith(LOG_HAZARD_RATIO)
            estimand["is_one_step"] = estimand["is_log_ratio"]
            if covariate := estimand["name"].partition(" for each unit of ")[2]:
                estimand["favours"] = f"higher values of {covariate}"


def _zone_name(zone: Any) -> str | None:
    """The zone's name or fixed offset. Without either, later data supply their own zone."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    offset = zone.utcoffset(None)
    return name or (None if offset is None else str(timezone(offset)))


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _encode(value: Any) -> Any:
    """Strict JSON has no infinity or NaN, so they are written as "inf", "-inf" and "nan"."""
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _decode(value: Any, kind: Any) -> Any:
    if isinstance(kind, UnionType):
        return None if value is None else _decode(value, get_args(kind)[0])
    if get_origin(kind) is tuple:
        return tuple(_decode(item, get_args(kind)[0]) for item in value)
    if is_dataclass(kind) and isinstance(kind, type):
        present = [field for field in fields(kind) if field.name in value]
        return kind(**{field.name: _decode(value[field.name], field.type) for field in present})
    return kind(value)
