"""Where a look that was asked for falls: on the calendar, on the schedule and in the plan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._data.dates import is_date
from .._data.outcome import has_reached
from .._engine.batch import DataCut
from .._engine.due_dates import DueDates
from .._engine.looks import Look, last_held, looks_to_come
from .._engine.plan import Plan
from .._engine.trial import Trial
from .._utils.arguments import check_count, is_number, show
from .._utils.cautions import Caution
from .._utils.types import TimeLike
from .within_limits import describe_wait, outside_limits, position_within_limits


@dataclass(frozen=True)
class LookRequest:
    """As `partial_fit` takes it."""

    at: TimeLike | None
    planned: int | Literal[False] | None
    final: bool
    override: bool


class LookLocator:
    def __init__(
        self, plan: Plan, trial: Trial, taken: Sequence[Look], cutoff: TimeLike | None, planned: Any
    ) -> None:
        """`planned` is as `partial_fit` takes it."""
        self._schedule, self._trial = plan.schedule, trial
        self._reach, self._end = trial.reach(cutoff), trial.end(cutoff)
        self._to_come, self._held = looks_to_come(plan.schedule, taken), last_held(taken)
        self._due = DueDates(plan.schedule, trial)
        self._is_extra = isinstance(planned, bool | np.bool_) and not planned
        self._named: int | None = None
        if planned is not None and not self._is_extra:
            numbers = [look + 1 for look in self._to_come]
            if not (is_number(planned) and planned in numbers):
                raise ValueError(
                    f"planned must be the number of a planned look that is still to come "
                    f"({show(numbers, 10)}), or False for an extra look; got {planned!r}."
                )
            self._named = int(planned) - 1

    @property
    def is_last(self) -> bool:
        """Whether it was named as the last planned look, which makes it final."""
        return self._named == self._to_come[-1]

    def locate(self, at: Any, final: bool) -> tuple[DataCut, float, bool]:
        """The cut, its place on the schedule, and whether the events ran out."""
        schedule = self._schedule
        if schedule.limits is not None and (planned := self._as_planned(at, final)) is not None:
            return self._within_limits(planned, final)
        if at is None:
            position = self._by_default(final)
        elif schedule.by_events and not is_date(at):
            position = self._read_count(at)
        else:
            time = self._trial.timeline.calendar.offset(at, "at")
            if time <= schedule.start and not schedule.by_events:
                start = self._trial.timeline.calendar.text(schedule.start)
                raise ValueError(f"at must come after the start of the trial, {start}; got {at!r}.")
            return self._at_time(time, final)
        return (self._at_count if schedule.by_events else self._at_time)(position, final)

    def is_planned(self, planned: int, position: float) -> bool:
        """Whether it is the planned look that it stands for, which is then no longer to come."""
        if self._named is not None or self._is_extra:
            return not self._is_extra
        return planned in self._to_come and self._schedule.counts_as(planned, position)

    def cautions(self, look: Look) -> Iterator[Caution]:
        schedule, last = self._schedule, self._to_come[-1]
        calendar = self._trial.timeline.calendar
        if schedule.limits is not None and (look.is_planned or look.final):
            is_on_time = look.is_planned and look.at == self._due.of(look.planned_look).at[0]
            planned = last if look.final and not is_on_time else look.planned_look
            yield from outside_limits(schedule, self._due, calendar, planned, look.at)
        is_stated = self._named is not None or self._is_extra
        if look.final or is_stated or not schedule.is_just_before(last, look.position):
            return
        held = schedule.describe(look.events if schedule.limits else look.position, calendar)
        due = schedule.describe(schedule.looks[last], calendar)
        yield Caution(
            "just_before_final",
            f"The look at {held} comes just before the last planned one, at {due}, and was taken "
            "as an interim look, which keeps some alpha back. If it is the final analysis, do not "
            "save it: reopen the history, and take it with final=True. If it is an extra look, say "
            "so with planned=False.",
        )

    def _stands_for(self, position: float) -> int:
        if self._named is not None:
            return self._named
        first = len(self._schedule.looks) if self._is_extra else self._to_come[0]
        return max(self._schedule.stands_for(position, first), self._held)

    def _as_planned(self, at: Any, final: bool) -> int | None:
        """The planned look that is asked for on its own terms, if one is."""
        looks, to_come = self._schedule.looks, self._to_come
        if at is not None:
            is_count = is_number(at) and not self._is_extra
            planned = next((k for k in to_come if is_count and looks[k] == at), None)
            return planned if self._named in (None, planned) else None
        if self._named is not None or not final:
            return None if self._is_extra else to_come[0] if self._named is None else self._named
        ahead = (k for k in to_come if not has_reached(self._reach, float(self._due.of(k).at[0])))
        return next(ahead, to_come[-1])

    def _within_limits(self, planned: int, final: bool) -> tuple[DataCut, float, bool]:
        while self._named is None and self._due.gives_way(planned)[0]:
            planned += 1
        (cut, ran_out), position = self._due.cut(planned), self._schedule.looks[planned]
        if np.isinf(self._reach) or has_reached(self._reach, float(self._due.of(planned).at[0])):
            return cut, position, bool(ran_out[0])
        if final:
            return self._trial.cut_at(self._end, planned), position, True
        calendar = self._trial.timeline.calendar
        waits = describe_wait(self._schedule, self._due, calendar, planned)
        raise ValueError(
            f"Look {planned + 1} is due {waits}, but the data end at {calendar.text(self._end)} "
            f"with {self._events_by(self._end)} events. Wait for more, say with data_cutoff= that "
            "they reach further, say when to look with at=, or pass final=True if the trial is "
            "over."
        )

    def _position_at(self, time: float, events: float) -> float:
        """On a schedule of events."""
        if self._schedule.limits is None:
            return events
        position = position_within_limits(self._schedule, self._due, self._trial, time, events)
        if self._named:  # it is past the look before, whatever held that one back
            return max(position, self._schedule.looks[self._named - 1] * (1 + 1e-6))
        return position

    def _read_count(self, at: Any) -> int:
        if is_number(at) and 0 < at < 1:
            events = max(round(at * self._schedule.looks[-1]), 1)
            raise ValueError(
                f"With schedule='events', at must be a number of events or a date; got {at!r}. "
                f"For that fraction of the planned events, write at={events}."
            )
        return check_count("With schedule='events', at", at)

    def _by_default(self, final: bool) -> float:
        if self._named is not None:
            return self._schedule.looks[self._named]
        if final:
            return self._closing()
        if self._is_extra:
            raise ValueError("An extra look, with planned=False, needs its time: give at=.")
        return self._schedule.looks[self._to_come[0]]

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

    def _at_time(self, time: float, final: bool) -> tuple[DataCut, float, bool]:
        # A final look may lie beyond the data, but must not bring in what a cutoff shuts out.
        if not (has_reached(self._reach, time) or (final and self._has_no_later_rows())):
            asked, last = map(self._trial.timeline.calendar.text, (time, self._end))
            raise ValueError(
                f"The look is at {asked}, but the data end at {last}. If they are complete up to "
                f"the look, say so with data_cutoff=; otherwise look at {last}, or wait for newer "
                "data."
            )
        position = (
            self._position_at(time, self._events_by(time)) if self._schedule.by_events else time
        )
        return self._trial.cut_at(time, self._stands_for(position)), position, False

    def _at_count(self, count: float, final: bool) -> tuple[DataCut, float, bool]:
        planned = self._stands_for(count)
        time = float(self._trial.date_of_event(planned, count)[0])
        if has_reached(self._reach, time):
            position = self._position_at(time, count)
            return self._trial.cut_at(time, self._stands_for(position), True), position, False
        if final or np.isinf(self._reach):
            return self._trial.cut_at(self._end, planned), count, True
        raise ValueError(
            f"The look is at {count:g} events, but the data hold {self._events_by(self._end)}. "
            "Wait for more, look at that count with at=, or pass final=True if the trial is over. "
            "If that look replaces the planned one, give its number too, as planned=."
        )
