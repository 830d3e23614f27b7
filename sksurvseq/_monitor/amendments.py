"""Changing what is still to come of a plan, on the record."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._arguments import show, suggestion
from .._cautions import raise_cautions
from .._looks.monitoring import Monitoring
from .._looks.plan import Plan, tests_by_look
from .._looks.record import Amendment, Change, Record
from .._looks.schedule import Schedule, planned_looks
from .._looks.trial import Trial
from .._summary import listed
from .description import describe, is_same

_BY_LOOK = ("information", "efficacy_looks", "safety_looks", "futility_looks")
_AMENDABLE = ("looks", "max_information", "futility", *_BY_LOOK)


def amended(
    monitor: Any, monitoring: Monitoring, reason: Any, settings: dict[str, Any]
) -> tuple[dict[str, Any], Monitoring]:
    """The settings in full, and the trial under them. The monitor is not changed."""
    old, record = monitoring.plan, monitoring.record
    _check_request(record, reason, settings)
    passed = len(old.schedule.looks) - len(_to_come(old.schedule, record))
    if "looks" in settings:
        settings = settings | {"looks": _in_full(monitor, monitoring, settings["looks"], passed)}
    candidate = clone(monitor).set_params(**settings)
    schedule = Schedule.read(candidate, record.calendar, np.zeros(1))
    plan, description = (
        Plan.read(candidate, tests_by_look(candidate), schedule),
        describe(candidate),
    )
    changes = tuple(
        Change(
            name, json.dumps(monitoring.description.get(name)), json.dumps(description.get(name))
        )
        for name in _AMENDABLE
        if not is_same(monitoring.description.get(name), description.get(name))
    )
    if not changes:
        raise ValueError(f"The plan has these settings already: {show(settings)}. Change one.")
    _check_past_stands(old, plan, record, passed)
    if (old.rule.binding or plan.rule.binding) and any("futility" in c.name for c in changes):
        raise ValueError(
            "A binding futility rule cannot be changed, added or dropped: the efficacy bounds "
            "count on it. Only a rule with binding=False can be amended."
        )
    if plan.schedule.looks[-1] < old.schedule.looks[-1]:
        raise_cautions(
            [
                "The amendment ends the trial earlier: the looks are now "
                f"{show(settings['looks'], 20)}, and the last spends all the error left. If you "
                "meant to add a look, list the later ones too."
            ]
        )
    amendment = Amendment(reason.strip(), len(record.looks), bool(record.analysed), changes)
    record = replace(
        record,
        amendments=(*record.amendments, amendment),
        not_taken=tuple(_to_come(schedule, record)) if record.not_taken else (),
    )
    trial = monitoring.trial
    if trial is not None:
        trial = Trial(trial.table.frame, trial.table.y, candidate, plan.tests, record.calendar)
    return settings, Monitoring(plan, record, description, monitoring.fitted, trial)


def _check_request(record: Record, reason: Any, settings: dict[str, Any]) -> None:
    if not (isinstance(reason, str) and reason.strip()):
        raise ValueError(f"reason must say in words why the plan is amended; got {reason!r}.")
    if record.is_complete:
        raise ValueError("The final look has been taken, so nothing is left to amend.")
    if not settings:
        raise ValueError(f"Give amend a setting to change: any of {show(_AMENDABLE, 9)}.")
    for name in settings:
        if name not in _AMENDABLE:
            raise ValueError(
                f"{name} cannot be amended: the error rate rests on its being fixed beforehand. "
                f"Only {show(_AMENDABLE, 9)} can." + suggestion(name, _AMENDABLE)
            )


def _to_come(schedule: Schedule, record: Record) -> list[int]:
    return schedule.after(record.looks[-1].position if record.looks else -np.inf)


def _in_full(monitor: Any, monitoring: Monitoring, looks: Any, passed: int) -> list[Any]:
    """The looks that have passed may be left out."""
    given, record = planned_looks(looks), monitoring.record
    alone = clone(monitor).set_params(looks=given, information="auto", max_information=None)
    schedule = Schedule.read(alone, record.calendar, np.zeros(1))
    are_all_to_come = len(_to_come(schedule, record)) == len(given)
    return [*planned_looks(monitor.looks)[:passed], *given] if are_all_to_come else given


def _check_past_stands(old: Plan, new: Plan, record: Record, passed: int) -> None:
    def past(plan: Plan) -> list[Any]:
        every = (True,) * passed
        applies = [plan.rule.only_at.get(bound, every)[:passed] for bound in ("efficacy", "safety")]
        schedule = plan.schedule
        return [
            schedule.looks[:passed],
            schedule.information,
            (schedule.fractions or ())[:passed],
            applies,
        ]

    to_come = _to_come(new.schedule, record)
    if past(old) != past(new) or to_come[:1] != [passed]:
        raise ValueError(
            f"An amendment changes only the looks still to come, and must leave one. Planned "
            f"looks passed so far: {passed}. Keep them, their information and their bounds as "
            "they are, and keep the clock that the spending runs on."
        )


def before_amendments(
    description: dict[str, Any], amendments: tuple[Amendment, ...]
) -> dict[str, Any]:
    undone = dict(description)
    for amendment in reversed(amendments):
        undone |= {change.name: json.loads(change.old) for change in amendment.changes}
    return undone


def amendment_words(record: Record, with_reasons: bool = True) -> list[str]:
    lines = []
    for number, amendment in enumerate(record.amendments, 1):
        when = f"after look {amendment.after_look}" if amendment.after_look else "before any look"
        changes = "; ".join(
            f"{change.name} from {_shown(json.loads(change.old))} "
            f"to {_shown(json.loads(change.new))}"
            for change in amendment.changes
        )
        reason = f" Reason: {amendment.reason}" * with_reasons
        lines.append(f"Amendment {number}, {when}: {changes}.{reason}")
    if any(amendment.after_analysis or not with_reasons for amendment in record.amendments):
        lines.append(
            "The recorded looks and the error spent stand. The type I error holds only if each "
            "change was made without regard to unblinded results."
        )
    return lines


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        given = (f"{k}={_shown(v)}" for k, v in value.items() if k != "class" and v is not None)
        return f"{value.get('class')}({', '.join(given)})"
    if isinstance(value, list) and value:
        return f"({listed(map(_shown, value))})"
    return "none" if value is None else str(value).removesuffix("T00:00:00")
