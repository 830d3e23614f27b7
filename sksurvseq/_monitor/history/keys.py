"""What a history file holds: the keys of each format, and their types.

A file must have every key of its format. A key names the attribute that it stores, unless
`attribute` says otherwise, so the code's names can change and the keys cannot. A new key needs a
new format, and so a migration. Say from which format it stands, and its value in older files.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from datetime import timezone
from typing import Any

import pandas as pd

from ..._bounds.permutation import PermutationDetails
from ..._bounds.stopping import DECISIONS, Decision
from ..._data.calendar import Calendar
from ..._data.days import check_time_unit
from ..._engine.looks import ArmCount, LeftOut, Look, LookBounds, Revision, ScoreLimits, Statistic
from ..._engine.schedule import Schedule
from ..._engine.state import Amendment, ArmCoding, Change, TrialHistory
from ..._estimators.estimand import Estimand
from ..._utils.arguments import check_choice, check_look_count
from ..._utils.cautions import Caution
from ..._utils.version import __version__
from .migrations import MIGRATIONS

FORMAT = "sksurvseq monitoring history"
FORMAT_VERSION = len(MIGRATIONS) + 1
_IN_EVERY_PLAN = (
    *("estimator", "looks", "efficacy", "safety", "futility", "schedule", "information"),
    *("max_information", "correlation", "entry", "time_unit", "start"),
)
_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_TYPE_NAMES |= {Decision: "a decision"}


@dataclass(frozen=True)
class _Key:
    kind: Any  # a type, a section, [kind] for a list, or (kind, kind) for a pair
    nullable: bool = False
    since: int = 1  # the first format that has it
    before: Any = None  # its value in older files, unless `migrations` works one out
    attribute: str | None = None


class _Section:
    """One kind of JSON object: `make` builds it from its attributes, and `read` gives them."""

    def __init__(self, make: Callable, read: Callable = vars, /, **keys: Any) -> None:
        self.make, self.read = make, read
        self.keys = {name: k if isinstance(k, _Key) else _Key(k) for name, k in keys.items()}


def _look(**values: Any) -> Look:
    bounds = LookBounds(**{field.name: values.pop(field.name) for field in fields(LookBounds)})
    return Look(**values, bounds=bounds)


def _calendar(origin: str | None, unit: str | None, zone: str | None) -> Calendar:
    start = None if origin is None else pd.Timestamp(origin)
    return Calendar(start, unit, pd.Timestamp(0, tz=zone).tz)


def _calendar_as_text(calendar: Calendar) -> dict[str, str | None]:
    """The zone goes by its name or fixed offset. Without either, later data supply their own."""
    origin, zone = calendar.origin, calendar.zone
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if not name and zone is not None and (offset := zone.utcoffset(None)) is not None:
        name = str(timezone(offset))
    return {"origin": origin and origin.isoformat(), "unit": calendar.unit, "zone": name}


# All but the earliest files of format 1 have ends_at, zone and doubts too.
_TEXT_OR_NULL = _Key(str, nullable=True)
_ESTIMAND = _Section(
    Estimand,
    name=str,
    in_time_units=bool,
    changes_because=_TEXT_OR_NULL,
    ends_at=_Key(float, nullable=True, since=2),
    favours=_Key(str, nullable=True, since=2),
    is_log_ratio=_Key(bool, since=2),
    is_one_step=_Key(bool, since=2),
    margin=_Key(float, nullable=True, since=2),
)
_CAUTION = _Section(Caution, code=str, text=str)  # the text alone, before format 4
_SCORE_LIMITS = _Section(ScoreLimits, repeated=(float, float), ordinary=(float, float))
_STATISTIC = _Section(
    Statistic,
    **dict.fromkeys(["z", "estimate", "std_error", "null_std_error"], float),
    estimand=_ESTIMAND,
    score_limits=_Key(_SCORE_LIMITS, nullable=True, since=3),
)
_PERMUTATION = _Section(
    PermutationDetails,
    count=int,
    listed=_Key(bool, attribute="is_exact"),
    kept_normal=bool,
    bound_error=_Key(float, attribute="bound_std_error"),
    **dict.fromkeys(["pvalue_benefit", "pvalue_harm"], float),
    **dict.fromkeys(["normal_lower", "normal_upper", "nominal_lower", "nominal_upper"], float),
)
_LOOK = _Section(
    _look,
    lambda look: vars(look) | vars(look.bounds),
    at=float,
    position=float,
    **dict.fromkeys(["planned_look", "n", "events"], int),
    digest=str,
    information=float,
    final=bool,
    decision=Decision,
    override=bool,
    obstacle=_Key(str, nullable=True, attribute="why_not_estimable"),
    statistics=[_STATISTIC],
    pvalue=float,
    arms=[_Section(ArmCount, label=str, n=int, events=int)],
    **dict.fromkeys(["lower", "upper", "futility", "repeated"], float),
    **dict.fromkeys(["spent_lower", "spent_upper", "spent_futility", "design_mean"], float),
    correlation=[[float]],
    repaired=bool,
    revisions=[_Section(Revision, look=int, n=int, events=int)],
    whole_day=_Key(bool, since=2, before=False),
    strata=_Key(int, since=2, before=0),
    left_out=_Key([_Section(LeftOut, label=str, n=int)], since=2, before=[]),
    cautions=_Key([_CAUTION], since=2, before=[]),
    permutation=_Key(_PERMUTATION, nullable=True, since=2),
    is_planned=_Key(bool, since=3),
    notes=_Key([str], since=3, before=[]),
)
_SCHEDULE = _Section(
    Schedule,
    by_events=bool,
    looks=[float],
    start=float,
    information=str,
    total=_Key(float, nullable=True),
    fractions=_Key([float], nullable=True),
)
_CALENDAR_KEYS = {"origin": _TEXT_OR_NULL, "unit": _TEXT_OR_NULL, "zone": _Key(str, True, since=2)}
_CHANGE = _Section(Change, name=str, old=str, new=str)
_AMENDMENT = _Section(Amendment, reason=str, after_look=int, after_analysis=bool, changes=[_CHANGE])
_CODING = _Section(ArmCoding, is_a_treated=_Key(bool, nullable=True), by_first_subject=bool)
_FILE = _Section(
    dict,
    dict,
    format=str,
    format_version=int,
    package_version=str,
    plan=dict,
    schedule=_SCHEDULE,
    calendar=_Section(_calendar, _calendar_as_text, **_CALENDAR_KEYS),
    data_end=float,
    data_end_source=str,
    not_taken=[int],
    doubts=_Key([_CAUTION], since=2, before=[], attribute="cautions"),
    code=_Key(str, since=2, before=""),
    coding=_Key(_CODING, since=3),
    amendments=_Key([_AMENDMENT], since=2, before=[]),
    looks=[_LOOK],
)


def content_of(
    description: dict[str, Any], schedule: Schedule, history: TrialHistory
) -> dict[str, Any]:
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "package_version": __version__}
    content = _encode(header | {"plan": description, "schedule": schedule} | vars(history), _FILE)
    # The dates are for whoever opens the file.
    dates = (history.calendar.text(look.at) for look in history.looks)
    return content | {"looks": [{"date": next(dates), **look} for look in content["looks"]]}


def parse(content: dict[str, Any]) -> tuple[dict[str, Any], Schedule, TrialHistory]:
    """The plan's description, the schedule and the record. `content` is used up."""
    version = _decode(content.get("format_version"), int, "format_version", 1)
    if version < 1:
        raise ValueError(f"there is no format_version {version}")
    try:
        for migrate in MIGRATIONS[version - 1 :]:
            migrate(content)
        for look in content["looks"]:
            _decode(look.pop("date"), str, "date", version)
    except KeyError as exception:
        raise ValueError(f"it lacks the key {exception}") from None
    values = _decode(content, _FILE, "", version)
    history = TrialHistory(**{field.name: values[field.name] for field in fields(TrialHistory)})
    _check_consistent(values["plan"], values["schedule"], history)
    return values["plan"], values["schedule"], history


def _check_consistent(plan: dict[str, Any], schedule: Schedule, history: TrialHistory) -> None:
    """A checksum shows accidents, but anybody can write a new one."""
    needed = _IN_EVERY_PLAN + (("random_state",) if "permutations" in plan else ())
    if missing := [name for name in needed if name not in plan]:
        raise ValueError(f"its plan lacks the key {missing[0]!r}")
    check_look_count(max(len(history.looks), len(schedule.looks)))
    check_time_unit(history.calendar.unit)
    check_choice("data_end_source", history.data_end_source, ("last recorded", "stated", "final"))
    planned = range(len(schedule.looks))
    is_listed = schedule.information == "listed"
    if (
        len(plan["looks"]) != len(planned)
        or not set(history.not_taken) <= set(planned)
        or (schedule.fractions is not None, schedule.total is None) != (is_listed, is_listed)
    ):
        raise ValueError("its schedule does not fit its plan")
    size = 0
    for number, look in enumerate(history.looks, 1):
        size += len(look.statistics)
        rows = [len(row) for row in look.correlation]
        fits = rows == [size] * size if look.statistics else not rows
        is_permuted = bool(look.statistics) and "permutations" in plan
        fits &= (look.bounds.permutation is not None) == is_permuted
        if not (fits and look.planned_look in planned and look.decision != Decision.PENDING):
            raise ValueError(f"look {number} does not fit the plan or the looks before it")


def _encode(value: Any, kind: Any) -> Any:
    """Strict JSON has no infinity or NaN, so they are written as "inf", "-inf" and "nan"."""
    if isinstance(kind, _Section) and value is not None:
        own, keys = kind.read(value), kind.keys.items()
        return {name: _encode(own[key.attribute or name], key.kind) for name, key in keys}
    if isinstance(kind, list | tuple) and value is not None:
        return [_encode(item, kind[0]) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _decode(value: Any, kind: Any, where: str, version: int) -> Any:
    """No key of the file's own format takes a default, and no value is converted."""
    if isinstance(kind, _Section) and isinstance(value, dict):
        value = {name: key.before for name, key in kind.keys.items() if key.since > version} | value
        for name in sorted(kind.keys.keys() ^ value.keys()):
            problem = "lacks the" if name in kind.keys else "has the unknown"
            raise ValueError(f"{where or 'it'} {problem} key {name!r}")
        found = {}
        for name, key in kind.keys.items():
            if (item := value[name]) is not None or not key.nullable:
                item = _decode(item, key.kind, f"{where}.{name}".lstrip("."), version)
            found[key.attribute or name] = item
        return kind.make(**found)
    is_list = isinstance(kind, list | tuple)
    if is_list and isinstance(value, list) and len(kind) in (1, len(value)):
        return tuple(_decode(v, kind[0], f"{where}[{k}]", version) for k, v in enumerate(value))
    if kind is float and (type(value) in (int, float) or value in ("inf", "-inf", "nan")):
        return float(value)
    if type(value) is kind or (kind is Decision and value in DECISIONS):
        return value if kind is dict else kind(value)
    wanted = "a list" if is_list else _TYPE_NAMES.get(kind, "a table of keys")
    raise ValueError(f"{where} must be {wanted}, and is {repr(value)[:60]}")
