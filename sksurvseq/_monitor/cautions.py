"""Reasons not to take a look's decision at face value, for a warning and for the summary."""

from collections.abc import Iterator

from .._stopping import CROSSINGS, LOWEST_EFFICACY_BOUND
from .plan import Plan
from .record import Look, Record

_TOO_FEW = 10


def all_cautions(plan: Plan, record: Record) -> list[str]:
    by_look = (cautions_about_look(plan, record, look) for look in record.looks)
    return [*record.doubts, *(line for lines in by_look for line in lines)]


def cautions_about_look(plan: Plan, record: Record, look: Look) -> Iterator[str]:
    if not look.statistics or look.decision == "after stop":
        return
    where, futility = record.name(look), plan.rule.futility
    smallest = min(look.arms, key=lambda arm: arm.n, default=None)
    if look.decision in CROSSINGS and smallest and min(smallest.n, look.events) < _TOO_FEW:
        yield (
            f"The crossing at {where} rests on few data (events: {look.events}; subjects in the "
            f"smaller arm: {smallest.n}). The bounds take z to be normal, which it then is not."
        )
    if futility is None:
        return
    if futility.binding and look.upper == LOWEST_EFFICACY_BOUND:
        yield (
            f"The binding futility rule stops so many trials that {where} cannot spend its error, "
            "and its efficacy bound was held at z = 0. Do not rely on that bound: the rule should "
            "have been milder, or not binding."
        )
    if not look.final and look.futility >= look.upper:
        yield (
            f"The futility bound meets the efficacy bound at {where}, so no result could have "
            "continued. Check that the rule's effect, drift or bounds are on the right scale."
        )
    by_calendar = futility.drift is not None and plan.schedule.information == "calendar"
    if look.decision == "futility" and by_calendar:
        yield (
            f"The futility bound at {where} takes calendar time for statistical information. "
            "While subjects still enter, that expects too high a z and stops too readily. "
            "BetaSpending(effect=...) or information='events' avoids it."
        )
