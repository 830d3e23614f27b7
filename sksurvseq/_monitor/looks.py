"""Deciding which looks to take: all the planned ones, or one more in a running trial."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import check_count, check_look_count
from .._records.calendar import is_date
from .._stopping import CROSSINGS
from .analysis import Analysis
from .doubts import doubts_about_data
from .plan import Plan
from .record import Look, Record
from .trial import Trial, has_reached


def _record(plan: Plan, trial: Trial, analysis: Analysis, not_taken: range, cutoff: Any) -> Record:
    reach = trial.reach(cutoff)
    source = "final" if np.isinf(reach) else "last recorded" if cutoff is None else "stated"
    end = trial.end(reach)
    doubts = (*analysis.doubts, *doubts_about_data(plan, trial, analysis.looks, cutoff is not None))
    return Record(trial.calendar, tuple(analysis.looks), tuple(not_taken), end, source, doubts)


def replay(plan: Plan, trial: Trial, cutoff: Any) -> tuple[Record, list[Any]]:
    """Take the planned looks that the data have reached."""
    schedule, reach, analysis = plan.schedule, trial.reach(cutoff), Analysis(plan, trial)
    stopped = False
    for position in schedule.looks:
        at = trial.time_of_event(position) if schedule.by_events else position
        ran_out = bool(np.isinf(at) and np.isinf(reach))
        if not (ran_out or has_reached(reach, at)):
            break
        look = analysis.take(trial.last_recorded if ran_out else at, position, ran_out, stopped)
        stopped |= look.decision in CROSSINGS
        if look.final:
            break
    not_taken = range(len(analysis.looks), len(schedule.looks))
    return _record(plan, trial, analysis, not_taken, cutoff), analysis.fitted


def add_look(
    plan: Plan,
    trial: Trial,
    record: Record | None,
    at: Any,
    final: bool,
    override: bool,
    cutoff: Any,
) -> tuple[Record, Any]:
    """Take one look after the recorded ones."""
    recorded = record.looks if record else ()
    if record and record.is_complete:
        raise ValueError(
            f"The final look was taken at {record.calendar.text(recorded[-1].at)}, and all the "
            "error is spent. No look can follow it."
        )
    check_look_count(len(recorded) + 1)
    time, position, ran_out = _locate(plan, trial, recorded, at, final, trial.reach(cutoff))
    if recorded:
        _check_order(trial, recorded[-1], time, position if plan.schedule.by_events else None)
    analysis = Analysis(plan, trial, recorded)
    crossed = record is not None and record.stop is not None
    look = analysis.take(time, position, final or ran_out, stopped=crossed and not override)
    _check_same_arms(recorded, look)
    analysis.looks[-1] = replace(look, override=crossed and override)
    return _record(plan, trial, analysis, range(0), cutoff), analysis.fitted[-1]


def _locate(
    plan: Plan, trial: Trial, recorded: tuple[Look, ...], at: Any, final: bool, reach: float
) -> tuple[float, float | None, bool]:
    """The look's calendar time, its place on the schedule, and whether the events ran out."""
    schedule = plan.schedule
    position: float | None
    if at is None:
        position = schedule.looks[schedule.after(recorded[-1].position)[0] if recorded else 0]
    elif schedule.by_events and not is_date(at):
        position = check_count("With schedule='events', at", at)
    else:
        time = trial.calendar.offset(at, "at")
        position = None if schedule.by_events else time
    if position is not None:
        time = trial.time_of_event(position) if schedule.by_events else position
    if time <= schedule.start and not schedule.by_events:
        start = trial.calendar.text(schedule.start)
        raise ValueError(f"at must come after the start of the trial, {start}; got {at!r}.")
    if has_reached(reach, time):
        return time, position, False
    end = trial.end(reach)
    counted = schedule.by_events and position is not None
    if counted and (final or np.isinf(reach)):
        return end, position, True
    # A final look may lie beyond the data, but must not bring in what a stated cutoff shuts out.
    if final and has_reached(reach, trial.last_recorded):
        return time, position, False
    if counted:
        raise ValueError(
            f"The look is at {position:g} events, but the data hold {trial.snapshot(end).events}. "
            "Wait for more, look at that count, or pass final=True if the trial is over."
        )
    asked, last = (trial.calendar.text(moment) for moment in (time, end))
    raise ValueError(
        f"The look is at {asked}, but the data end at {last}. If they are complete up to the "
        f"look, say so with data_cutoff=; otherwise look at {last}, or wait for newer data."
    )


def _check_order(trial: Trial, last: Look, time: float, count: float | None) -> None:
    is_later = not has_reached(last.at, time)
    if count is not None:
        # Tied events can put a higher count at the very same time.
        is_later = count > last.position and has_reached(time, last.at)
    if is_later:
        return
    asked, previous = (trial.calendar.text(moment) for moment in (time, last.at))
    repeated = asked == previous or count == last.position
    problem = "repeats" if repeated else "is out of order: it comes before"
    events = "" if count is None else f" ({count:g} events)"
    raise ValueError(
        f"A look at {asked}{events} {problem} the last one, taken at {previous} with "
        f"{last.events} events. Recorded looks are never redone: pass a later `at`."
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
