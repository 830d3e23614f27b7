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

from .._estimators.estimand import LOG_HAZARD_RATIO
from .._files import write_atomically
from .._looks.monitoring import Monitoring
from .._looks.record import Look, Record
from .._looks.schedule import Schedule
from .._records.calendar import Calendar
from .._version import __version__
from .description import is_same

FORMAT = "sksurvseq monitoring history"
FORMAT_VERSION = 2
# What a look found and decided. Its wording, and what a later release adds, may differ.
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
        "looks": [
            {"date": record.calendar.text(look.at), **_encode(asdict(look))}
            for look in record.looks
        ],
    }
    target = Path(path)
    if not overwrite and target.is_file() and target.stat().st_size:
        _check_extends(target, monitoring)
    content["checksum"] = _checksum(content)
    write_atomically(target, json.dumps(content, indent=1, allow_nan=False) + "\n")


def load(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Schedule, Record]:
    """The plan's description, the schedule and the record."""
    damaged = f"The history {os.fspath(path)!r} is damaged"
    restore = "Restore it from a backup."
    try:
        content = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{damaged}: it is not valid JSON ({error}). {restore}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{os.fspath(path)!r} is not a history written by save_history.")
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"The history {os.fspath(path)!r} has format version {version}, which is newer than "
            f"the {FORMAT_VERSION} that sksurvseq {__version__} reads. Upgrade sksurvseq."
        )
    if content.pop("checksum", None) != _checksum(content):
        raise ValueError(f"{damaged} or was edited: its checksum does not match. {restore}")
    try:
        return _parse(content)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{damaged}: {error!r}. {restore}") from None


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
    if not is_same(description, monitoring.description):
        loss = "change the plan"
    if loss:
        raise ValueError(
            f"Saving would {loss} of the history in {str(target)!r}. To go on with that trial, "
            f"call load_history and then partial_fit. {fix}"
        )


def _parse(content: dict[str, Any]) -> tuple[dict[str, Any], Schedule, Record]:
    if content["format_version"] == 1:
        _upgrade_from_version_1(content)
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
    )
    return dict(content["plan"]), _decode(content["schedule"], Schedule), record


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
