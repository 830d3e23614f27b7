"""What a history file holds: the keys of each format, and their types.

A file must have every key of its format. A key names the attribute that it stores, unless
`attribute` says otherwise, so the code's names can change and the keys cannot. A new key needs a
new format, and so a migration. Say from which format it stands, and its value in older files.
"""

from dataclasses import fields, replace
from datetime import timezone
from typing import Any

import pandas as pd

from ..._bounds.permutation import PermutationDetails
from ..._bounds.stopping import Decision
from ..._data.calendar import Calendar
from ..._data.days import check_time_unit
from ..._engine.looks import ArmCount, LeftOut, Look, LookBounds, Revision, ScoreLimits, Statistic
from ..._engine.schedule import Schedule
from ..._engine.state import Amendment, ArmCoding, Change, TrialHistory
from ..._engine.time_limits import TIME_LIMITS, TimeLimits
from ..._estimators.estimand import HAZARD_RATIO, Estimand, Ratio
from ..._estimators.other_causes import CauseCount, CausesByArm
from ..._utils.arguments import check_choice, check_look_count
from ..._utils.cautions import Caution
from ..._utils.version import __version__
from .migrations import MIGRATIONS
from .schema import Key, Section, decode, encode

FORMAT = "sksurvseq monitoring history"
FORMAT_OF_HYPOTHESES = "sksurvseq multiple testing history"
FORMAT_VERSION = len(MIGRATIONS) + 1
_IN_EVERY_PLAN = (
    *("estimator", "looks", "efficacy", "safety", "futility", "schedule", "information"),
    *("max_information", "correlation", "entry", "time_unit", "start"),
)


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
_TEXT_OR_NULL = Key(str, nullable=True)
_ESTIMAND = Section(
    Estimand,
    name=str,
    in_time_units=bool,
    changes_because=_TEXT_OR_NULL,
    ends_at=Key(float, nullable=True, since=2),
    favours=Key(str, nullable=True, since=2),
    is_log_ratio=Key(bool, since=2),
    is_one_step=Key(bool, since=2),
    margin=Key(float, nullable=True, since=2),
    ratio=Key(Section(Ratio, name=str, column=str, rises=bool), since=6, before=vars(HAZARD_RATIO)),
)
CAUTION = Section(Caution, code=str, text=str)  # the text alone, before format 4
_SCORE_LIMITS = Section(ScoreLimits, repeated=(float, float), ordinary=(float, float))
_STATISTIC = Section(
    Statistic,
    **dict.fromkeys(["z", "estimate", "std_error", "null_std_error"], float),
    estimand=_ESTIMAND,
    score_limits=Key(_SCORE_LIMITS, nullable=True, since=3),
)
_PERMUTATION = Section(
    PermutationDetails,
    count=int,
    listed=Key(bool, attribute="is_exact"),
    kept_normal=bool,
    bound_error=Key(float, attribute="bound_std_error"),
    **dict.fromkeys(["pvalue_benefit", "pvalue_harm"], float),
    **dict.fromkeys(["normal_lower", "normal_upper", "nominal_lower", "nominal_upper"], float),
)
_CAUSE = Section(
    CauseCount,
    name=str,
    is_recurrent=bool,
    is_counted=bool,
    events=(int, int),
    means=(float, float),
)
_CAUSES = Section(
    CausesByArm, arms=(str, str), by=float, events_recur=bool, counts_subjects=bool, causes=[_CAUSE]
)
_LOOK = Section(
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
    obstacle=Key(str, nullable=True, attribute="why_not_estimable"),
    statistics=[_STATISTIC],
    pvalue=float,
    arms=[Section(ArmCount, label=str, n=int, events=int)],
    **dict.fromkeys(["lower", "upper", "futility", "repeated"], float),
    **dict.fromkeys(["spent_lower", "spent_upper", "spent_futility", "design_mean"], float),
    correlation=[[float]],
    repaired=bool,
    revisions=[Section(Revision, look=int, n=int, events=int)],
    whole_day=Key(bool, since=2, before=False),
    strata=Key(int, since=2, before=0),
    left_out=Key([Section(LeftOut, label=str, n=int)], since=2, before=[]),
    cautions=Key([CAUTION], since=2, before=[]),
    permutation=Key(_PERMUTATION, nullable=True, since=2),
    is_planned=Key(bool, since=3),
    notes=Key([str], since=3, before=[]),
    stated_futility=Key(float, nullable=True, since=5),
    causes=Key(_CAUSES, nullable=True, since=6),
)
_LIMITS = Section(TimeLimits, not_before=[float], not_after=[float], min_follow_up=[float])
_SCHEDULE = Section(
    Schedule,
    by_events=bool,
    looks=[float],
    start=float,
    information=str,
    total=Key(float, nullable=True),
    fractions=Key([float], nullable=True),
    limits=Key(_LIMITS, nullable=True, since=5),
)
_CALENDAR_KEYS = {"origin": _TEXT_OR_NULL, "unit": _TEXT_OR_NULL, "zone": Key(str, True, since=2)}
CALENDAR = Section(_calendar, _calendar_as_text, **_CALENDAR_KEYS)
_CHANGE = Section(Change, name=str, old=str, new=str)
AMENDMENT = Section(Amendment, reason=str, after_look=int, after_analysis=bool, changes=[_CHANGE])
_CODING = Section(ArmCoding, is_a_treated=Key(bool, nullable=True), by_first_subject=bool)
_FILE = Section(
    dict,
    dict,
    format=str,
    format_version=int,
    package_version=str,
    plan=dict,
    schedule=_SCHEDULE,
    calendar=CALENDAR,
    data_end=float,
    data_end_source=str,
    not_taken=[int],
    doubts=Key([CAUTION], since=2, before=[], attribute="cautions"),
    code=Key(str, since=2, before=""),
    coding=Key(_CODING, since=3),
    amendments=Key([AMENDMENT], since=2, before=[]),
    looks=[_LOOK],
)


def content_of(
    description: dict[str, Any], schedule: Schedule, history: TrialHistory
) -> dict[str, Any]:
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "package_version": __version__}
    content = encode(header | {"plan": description, "schedule": schedule} | vars(history), _FILE)
    # The dates are for whoever opens the file.
    dates = (history.calendar.text(look.at) for look in history.looks)
    return content | {"looks": [{"date": next(dates), **look} for look in content["looks"]]}


def parse(content: dict[str, Any]) -> tuple[dict[str, Any], Schedule, TrialHistory]:
    """The plan's description, the schedule and the record. `content` is used up."""
    version = decode(content.get("format_version"), int, "format_version", 1)
    if version < 1:
        raise ValueError(f"there is no format_version {version}")
    try:
        for migrate in MIGRATIONS[version - 1 :]:
            migrate(content)
        for look in content["looks"]:
            decode(look.pop("date"), str, "date", version)
    except KeyError as exception:
        raise ValueError(f"it lacks the key {exception}") from None
    values = decode(content, _FILE, "", version)
    history = TrialHistory(**{field.name: values[field.name] for field in fields(TrialHistory)})
    _check_consistent(values["plan"], values["schedule"], history)
    if history.is_plan_only and history.calendar.origin and values["plan"]["start"] is None:
        history = replace(history, calendar=replace(history.calendar, is_provisional=True))
    return values["plan"], values["schedule"], history


def _check_consistent(plan: dict[str, Any], schedule: Schedule, history: TrialHistory) -> None:
    """A checksum shows accidents, but anybody can write a new one."""
    needed = _IN_EVERY_PLAN + (("random_state",) if "permutations" in plan else ())
    if missing := [name for name in needed if name not in plan]:
        raise ValueError(f"its plan lacks the key {missing[0]!r}")
    check_look_count(max(len(history.looks), len(schedule.looks)))
    check_time_unit(history.calendar.unit)
    sources = ("last recorded", "stated", "final", *(() if history.looks else ("none",)))
    check_choice("data_end_source", history.data_end_source, sources)
    planned = range(len(schedule.looks))
    is_listed = schedule.information == "listed"
    lengths = {len(own) for own in vars(schedule.limits).values()} if schedule.limits else set()
    if (
        len(plan["looks"]) != len(planned)
        or lengths != {len(planned) for name in TIME_LIMITS if name in plan}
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
