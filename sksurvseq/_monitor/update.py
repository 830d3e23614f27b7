"""Deciding which looks to take: all the planned ones, or one more in a running trial."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._bounds.stopping import CROSSINGS
from .._data.dates import is_date
from .._data.outcome import has_reached
from .._engine.looks import Look
from .._engine.plan import Plan
from .._engine.state import Record
from .._engine.trial import Trial
from .._utils.arguments import check_look_count
from .analysis import Analysis
from .cautions import about_data
from .look_request import LookRequest
from .overrides import carried_on, check_as_recorded, is_retaken, passed_futility


def replay(plan: Plan, trial: Trial, cutoff: Any, start: Any) -> tuple[Record, list[Any]]:
    """Take the planned looks that the data have reached."""
    analysis, stopped = Analysis(plan, trial), False
    for taken in analysis.engine.replay(trial.reach(cutoff)):
        stopped |= analysis.record(taken, stopped).decision in CROSSINGS
    not_taken = range(len(analysis.looks), len(plan.schedule.looks))
    record = _record(plan, trial, analysis, cutoff, start)
    return replace(record, not_taken=tuple(not_taken)), analysis.fitted


def _record(plan: Plan, trial: Trial, analysis: Analysis, cutoff: Any, start: Any) -> Record:
    source = "last recorded" if cutoff is None else "stated"
    source = "final" if np.isinf(trial.reach(cutoff)) else source
    stated = {"has_start": start is not None, "has_cutoff": cutoff is not None}
    doubts = [*analysis.doubts, *about_data(plan, trial, analysis.looks, **stated)]
    looks, end = tuple(analysis.looks), trial.end(cutoff)
    distinct = tuple(dict.fromkeys(doubts))
    return Record(trial.timeline.calendar, looks, (), end, source, distinct, coding=analysis.coding)


def add_look(
    plan: Plan,
    trial: Trial,
    record: Record | None,
    *,
    at: Any,
    planned: Any,
    final: bool,
    override: bool,
    cutoff: Any,
    start: Any,
) -> tuple[Record, list[Any]]:
    """Take one look after the recorded ones, and give any estimator that it fitted."""
    if record and override and is_retaken(plan, record, at):
        check_as_recorded(record, planned)
        return carried_on(record), []
    if record and record.is_complete:
        raise ValueError(
            f"The final look was taken at {record.calendar.text(record.looks[-1].at)}, and all "
            "the error is spent. No look can follow it."
        )
    recorded = record.looks if record else ()
    check_look_count(len(recorded) + 1)
    request = LookRequest(plan, trial, recorded, cutoff, planned)
    cut, position, ran_out = request.locate(at, final)
    if recorded:
        counted = plan.schedule.by_events and (at is None or not is_date(at))
        _check_order(trial, recorded[-1], float(cut.at[0]), position if counted else None)
    analysis = Analysis(plan, trial, record)
    taken = analysis.engine.take(cut, position, np.array([final or ran_out or request.is_last]))
    stopped = record is not None and record.stop is not None
    look = analysis.record(taken, stopped, request.is_planned(cut.planned_look, position))
    _check_same_arms(recorded, look)
    analysis.doubts += request.cautions(look)
    extended = _record(plan, trial, analysis, cutoff, start)
    if override and look.is_after_stop:
        return carried_on(extended), analysis.fitted
    doubts = (*extended.doubts, *passed_futility(plan, extended))
    return replace(extended, doubts=doubts), analysis.fitted


def _check_order(trial: Trial, last: Look, time: float, count: float | None) -> None:
    is_later = not has_reached(last.at, time)
    if count is not None:
        # Tied events can put a higher count at the very same time.
        is_later = count > last.position and has_reached(time, last.at)
    if is_later:
        return
    asked, previous = (trial.timeline.calendar.text(moment) for moment in (time, last.at))
    repeated = asked == previous or count == last.position
    problem = "repeats" if repeated else "is out of order: it comes before"
    events = "" if count is None else f" ({count:g} events)"
    fix = " To let that look decide, pass override=True." if last.is_after_stop else ""
    raise ValueError(
        f"A look at {asked}{events} {problem} the last one, taken at {previous} with "
        f"{last.events} events. Recorded looks are never redone: pass a later `at`.{fix}"
    )


def _check_same_arms(recorded: tuple[Look, ...], look: Look) -> None:
    def spelled(other: Look) -> list[str]:
        return [arm.label.casefold().removesuffix(".0") for arm in other.arms]

    earlier = next((other for other in recorded if other.arms), None)
    coded = {"0", "1", "true", "false"}
    if earlier is None or not look.arms or coded.issuperset(spelled(earlier) + spelled(look)):
        return
    if spelled(earlier) != spelled(look):
        before, now = ([arm.label for arm in other.arms] for other in (earlier, look))
        raise ValueError(
            f"The earlier looks compared the arms {before}, but these data give {now}. "
            "Check that they are from the same trial, and keep the arms' labels."
        )
