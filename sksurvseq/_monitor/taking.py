"""Deciding which looks to take: all the planned ones, or one more in a running trial."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import check_count, check_look_count
from .._bounds.stopping import CROSSINGS
from .._kernels.snapshot import has_reached
from .._looks.batch import Cut
from .._looks.plan import Plan
from .._looks.record import Look, Record
from .._looks.trial import Trial
from .._records.dates import is_date
from .analysis import Analysis
from .cautions import about_data
from .overrides import carried_on, is_retaken, passed_futility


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
    return Record(trial.timeline.calendar, looks, (), end, source, tuple(dict.fromkeys(doubts)))


def add_look(
    plan: Plan,
    trial: Trial,
    record: Record | None,
    *,
    at: Any,
    final: bool,
    override: bool,
    cutoff: Any,
    start: Any,
) -> tuple[Record, list[Any]]:
    """Take one look after the recorded ones, and give any estimator that it fitted."""
    if record and override and is_retaken(plan, record, at):
        return carried_on(record), []
    if record and record.is_complete:
        raise ValueError(
            f"The final look was taken at {record.calendar.text(record.looks[-1].at)}, and all "
            "the error is spent. No look can follow it."
        )
    recorded = record.looks if record else ()
    check_look_count(len(recorded) + 1)
    cut, position, ran_out = _Request(plan, trial, recorded, cutoff).locate(at, final)
    if recorded:
        counted = plan.schedule.by_events and (at is None or not is_date(at))
        _check_order(trial, recorded[-1], float(cut.at[0]), position if counted else None)
    analysis = Analysis(plan, trial, recorded)
    taken = analysis.engine.take(cut, position, np.array([final or ran_out]))
    look = analysis.record(taken, stopped=record is not None and record.stop is not None)
    _check_same_arms(recorded, look)
    extended = _record(plan, trial, analysis, cutoff, start)
    if override and look.decision == "after stop":
        return carried_on(extended), analysis.fitted
    doubts = (*extended.doubts, *passed_futility(plan, extended))
    return replace(extended, doubts=doubts), analysis.fitted


class _Request:
    """Where a look that was asked for falls, on the calendar and on the schedule."""

    def __init__(self, plan: Plan, trial: Trial, recorded: tuple[Look, ...], cutoff: Any) -> None:
        self._schedule, self._trial = plan.schedule, trial
        self._reach, self._end = trial.reach(cutoff), trial.end(cutoff)
        self._to_come = self._schedule.after(recorded[-1].position if recorded else -np.inf)

    def locate(self, at: Any, final: bool) -> tuple[Cut, float, bool]:
        """The cut, its place on the schedule, and whether the events ran out."""
        schedule = self._schedule
        if at is None:
            position = self._closing() if final else schedule.looks[self._to_come[0]]
        elif schedule.by_events and not is_date(at):
            position = check_count("With schedule='events', at", at)
        else:
            time = self._trial.timeline.calendar.offset(at, "at")
            if time <= schedule.start and not schedule.by_events:
                start = self._trial.timeline.calendar.text(schedule.start)
                raise ValueError(f"at must come after the start of the trial, {start}; got {at!r}.")
            return self._at_time(time, final)
        return (self._at_count if schedule.by_events else self._at_time)(position, final)

    def _closing(self) -> float:
        """A final look takes in all the data, up to the last planned look."""
        planned = [self._schedule.looks[look] for look in self._to_come]
        if self._schedule.by_events:
            held = self._events_by(self._end)
            return next((count for count in planned if count > held), planned[-1])
        if not self._has_no_later_rows():
            return max(min(self._end, planned[-1]), planned[0])
        end = float(self._trial.last_recorded[0])
        return next((time for time in planned if has_reached(time, end)), planned[-1])

    def _has_no_later_rows(self) -> bool:
        return has_reached(self._reach, float(self._trial.last_recorded[0]))

    def _events_by(self, time: float) -> int:
        return int(self._trial.see(self._trial.cut_at(time, self._to_come[0])).events[0])

    def _at_time(self, time: float, final: bool) -> tuple[Cut, float, bool]:
        # A final look may lie beyond the data, but must not bring in what a cutoff shuts out.
        if not (has_reached(self._reach, time) or (final and self._has_no_later_rows())):
            asked, last = map(self._trial.timeline.calendar.text, (time, self._end))
            raise ValueError(
                f"The look is at {asked}, but the data end at {last}. If they are complete up to "
                f"the look, say so with data_cutoff=; otherwise look at {last}, or wait for newer "
                "data."
            )
        position = self._events_by(time) if self._schedule.by_events else time
        return self._trial.cut_at(time, self._schedule.nearest(position)), position, False

    def _at_count(self, count: float, final: bool) -> tuple[Cut, float, bool]:
        planned = self._schedule.nearest(count)
        time = float(self._trial.date_of_event(planned, count)[0])
        if has_reached(self._reach, time):
            return self._trial.cut_at(time, planned, by_events=True), count, False
        if final or np.isinf(self._reach):
            return self._trial.cut_at(self._end, planned), count, True
        raise ValueError(
            f"The look is at {count:g} events, but the data hold {self._events_by(self._end)}. "
            "Wait for more, look at that count, or pass final=True if the trial is over."
        )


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
    raise ValueError(
        f"A look at {asked}{events} {problem} the last one, taken at {previous} with "
        f"{last.events} events. Recorded looks are never redone: pass a later `at`."
        + " To let that look decide, pass override=True."
        * (last.decision == "after stop")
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
