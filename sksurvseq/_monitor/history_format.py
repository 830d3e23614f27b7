"""What a history holds, as JSON values.

The keys are the field names of `record.py` and of `Schedule`, and a file must have every one, with
its type. To add or rename a field, raise FORMAT_VERSION and convert older files in `migrations.py`.
"""

import math
from dataclasses import asdict, dataclass, fields, is_dataclass
from datetime import timezone
from types import UnionType
from typing import Any, get_args, get_origin

import pandas as pd

from .._arguments import check_choice, check_look_count
from .._bounds.stopping import DECISIONS
from .._looks.record import Amendment, Coding, Look, Record
from .._looks.schedule import Schedule
from .._records.calendar import Calendar
from .._records.days import check_time_unit
from .._version import __version__
from .migrations import MIGRATIONS

FORMAT = "sksurvseq monitoring history"
FORMAT_VERSION = 3
_IN_EVERY_PLAN = (
    *("estimator", "looks", "efficacy", "safety", "futility", "schedule", "information"),
    *("max_information", "correlation", "entry", "time_unit", "start"),
)
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclass(frozen=True)
class _Calendar:
    origin: str | None
    unit: str | None
    zone: str | None


@dataclass(frozen=True)
class _Content:
    format: str
    format_version: int
    package_version: str
    plan: dict
    schedule: Schedule
    calendar: _Calendar
    data_end: float
    data_end_source: str
    not_taken: tuple[int, ...]
    doubts: tuple[str, ...]
    code: str
    coding: Coding
    amendments: tuple[Amendment, ...]
    looks: tuple[Look, ...]


def content_of(description: dict[str, Any], schedule: Schedule, record: Record) -> dict[str, Any]:
    calendar = record.calendar
    origin = None if calendar.origin is None else calendar.origin.isoformat()
    kept = {field.name: getattr(record, field.name) for field in fields(record)}
    kept["calendar"] = _Calendar(origin, calendar.unit, _zone_name(calendar.zone))
    whole = _Content(FORMAT, FORMAT_VERSION, __version__, description, schedule, **kept)
    content = _encode(asdict(whole))
    # The dates are for whoever opens the file.
    content["looks"] = [{"date": calendar.text(look["at"]), **look} for look in content["looks"]]
    return content


def parse(content: dict[str, Any]) -> tuple[dict[str, Any], Schedule, Record]:
    """The plan's description, the schedule and the record. `content` is used up."""
    version = _decode(content.get("format_version"), int, "format_version")
    if version < 1:
        raise ValueError(f"there is no format_version {version}")
    try:
        for migrate in MIGRATIONS[version - 1 :]:
            migrate(content)
        for look in content["looks"]:
            _decode(look.pop("date"), str, "date")
    except KeyError as error:
        raise ValueError(f"it lacks the key {error}") from None
    whole = _decode(content, _Content, "")
    stored = whole.calendar
    origin = None if stored.origin is None else pd.Timestamp(stored.origin)
    kept = {field.name: getattr(whole, field.name) for field in fields(Record)}
    kept["calendar"] = Calendar(origin, stored.unit, pd.Timestamp(0, tz=stored.zone).tz)
    record = Record(**kept)
    _check_consistent(whole.plan, whole.schedule, record)
    return whole.plan, whole.schedule, record


def _check_consistent(plan: dict[str, Any], schedule: Schedule, record: Record) -> None:
    """A checksum shows accidents, but anybody can write a new one."""
    needed = [
        *_IN_EVERY_PLAN,
        *(["permutations", "random_state"] if "permutations" in plan else []),
    ]
    if missing := [name for name in needed if name not in plan]:
        raise ValueError(f"its plan lacks the key {missing[0]!r}")
    check_look_count(max(len(record.looks), len(schedule.looks)))
    check_time_unit(record.calendar.unit)
    check_choice("data_end_source", record.data_end_source, ("last recorded", "stated", "final"))
    planned = range(len(schedule.looks))
    is_listed = schedule.information == "listed"
    if (
        len(plan["looks"]) != len(planned)
        or not set(record.not_taken) <= set(planned)
        or (schedule.fractions is not None, schedule.total is None) != (is_listed, is_listed)
    ):
        raise ValueError("its schedule does not fit its plan")
    size, decisions = 0, (*DECISIONS, "not estimable", "after stop")
    for number, look in enumerate(record.looks, 1):
        size += len(look.statistics)
        rows = [len(row) for row in look.correlation]
        fits = rows == [size] * size if look.statistics else not rows
        fits &= (look.permutation is not None) == (bool(look.statistics) and "permutations" in plan)
        if not (fits and look.planned_look in planned and look.decision in decisions):
            raise ValueError(f"look {number} does not fit the plan or the looks before it")


def _zone_name(zone: Any) -> str | None:
    """The zone's name or fixed offset. Without either, later data supply their own zone."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    offset = zone.utcoffset(None)
    return name or (None if offset is None else str(timezone(offset)))


def _encode(value: Any) -> Any:
    """Strict JSON has no infinity or NaN, so they are written as "inf", "-inf" and "nan"."""
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _decode(value: Any, kind: Any, where: str) -> Any:
    """Nothing takes a default, and nothing is converted from another type."""
    if isinstance(kind, UnionType):
        return None if value is None else _decode(value, get_args(kind)[0], where)
    if get_origin(kind) is tuple and isinstance(value, list):
        first, *rest = get_args(kind)
        if rest == [...] or len(value) == 1 + len(rest):
            return tuple(_decode(item, first, f"{where}[{k}]") for k, item in enumerate(value))
    elif is_dataclass(kind) and isinstance(kind, type) and isinstance(value, dict):
        kinds = {field.name: field.type for field in fields(kind)}
        for name in sorted(kinds.keys() ^ value.keys()):
            problem = "lacks the" if name in kinds else "has the unknown"
            raise ValueError(f"{where or 'it'} {problem} key {name!r}")
        places = {name: f"{where}.{name}".lstrip(".") for name in kinds}
        return kind(**{name: _decode(value[name], kinds[name], places[name]) for name in kinds})
    elif kind is float and (type(value) in (int, float) or value in ("inf", "-inf", "nan")):
        return float(value)
    elif type(value) is kind:
        return value
    wanted = _KINDS.get(kind, "a list" if get_origin(kind) is tuple else "a table of keys")
    raise ValueError(f"{where} must be {wanted}, and is {repr(value)[:60]}")
