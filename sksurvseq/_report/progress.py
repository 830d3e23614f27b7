"""How far the trial has come, against its plan."""

from collections.abc import Iterator

import numpy as np

from .._engine.looks import Look
from .._engine.plan import Plan
from .._engine.schedule import Schedule
from .._utils.text import as_stated
from .digits import fixed, share
from .parts import Table, Technical, table_of_rows

_CLOCKS = {
    "events": "by events",
    "calendar": "by calendar time",
    "lesser": "the lesser of the planned share of the events and that observed",
    "listed": "as the plan states it",
}


def target_events(schedule: Schedule) -> float | None:
    """The count that ends the trial, if the plan has one."""
    counts = [schedule.looks[-1]] if schedule.by_events else []
    if schedule.spends_by_events and schedule.total is not None:
        counts.append(schedule.total)
    return min(counts, default=None)


def enrolment(look: Look, planned: int | None) -> int:
    """As a forecast counts it: with any other arms, unless the planned total is too small."""
    everyone = look.n + sum(arm.n for arm in look.left_out)
    return everyone if planned is not None and planned >= everyone else look.n


def against_plan(so_far: float, planned: float | None) -> str:
    if planned is None:
        return f"{so_far:,}"
    return f"{so_far:,} of {as_stated(planned)} ({share(so_far / planned)})"


def progress_values(plan: Plan, look: Look, planned: int | None) -> dict[str, float]:
    return {
        "subjects": enrolment(look, planned),
        "planned_subjects": planned or np.nan,
        "events": look.events,
        "target_events": target_events(plan.schedule) or np.nan,
        "information": look.information,
    }


def progress_cells(plan: Plan, look: Look, planned: int | None) -> dict[str, str]:
    return {
        "Enrolled, against plan": against_plan(enrolment(look, planned), planned),
        "Events, against target": against_plan(look.events, target_events(plan.schedule)),
        "Information fraction": fixed(look.information, 3),
    }


def progress_table(plan: Plan, look: Look, planned: int | None, next_look: str | None) -> Table:
    row = progress_values(plan, look, planned), progress_cells(plan, look, planned)
    notes = [*progress_notes(plan, look, planned), *filter(None, [next_look])]
    return table_of_rows("progress", "Progress", [row], notes, labels=3)


def progress_notes(plan: Plan, look: Look, planned: int | None) -> Iterator[str | Technical]:
    schedule = plan.schedule
    if plan.has_own_clock:
        total = schedule.total if schedule.spends_by_events else None
        out_of = (
            f", out of {as_stated(total)}" if total and total != target_events(schedule) else ""
        )
        yield f"The information fraction is {_CLOCKS[schedule.information]}{out_of}."
        today = schedule.fraction(look.at, look.events, look.position)
        if not look.final and not np.isclose(today, look.information):
            yield "It is that of the plan as it stood at this look, before its amendment."
    else:
        yield "The information fraction is that of another hypothesis."
    if look.final and look.information < 1:
        yield "The final look spends all the alpha that is left, whatever its information."
    if target_events(schedule) is None:
        yield "The plan has no target of events."
    if planned is None:
        yield Technical("No planned enrolment was stated. To show it, give subjects=.")
    elif enrolment(look, planned) > look.n:
        yield "Enrolment counts the arms that are not compared here too."
    elif look.left_out:
        everyone = look.n + sum(arm.n for arm in look.left_out)
        yield (
            f"In all, {everyone:,} have entered, which is more than the planned total, so that is "
            "taken to count only the two arms compared here."
        )
