"""Carrying a trial on past a crossing, without losing any other."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._bounds.stopping import CROSSINGS, Decision
from .._data.dates import is_date
from .._engine.looks import Look
from .._engine.plan import Plan
from .._engine.state import TrialHistory
from .._utils.cautions import Caution

FUTILITY_NOT_OVERRIDDEN = "futility_not_overridden"


def _after_stop(history: TrialHistory) -> tuple[Look, ...]:
    return () if history.stop is None else history.looks[history.number(history.stop) :]


def is_retaken(plan: Plan, history: TrialHistory, at: Any) -> bool:
    """Whether `at` asks again for a look that is marked "after stop"."""
    looks = _after_stop(history)
    if at is None or not looks:
        return bool(looks) and history.is_complete
    if plan.schedule.by_events and not is_date(at):
        return any(look.position == at for look in looks)
    time = history.calendar.offset(at, "at")
    return any(np.isclose(look.at, time, rtol=1e-12, atol=0) for look in looks)


def check_as_recorded(history: TrialHistory, planned: Any) -> None:
    """A look that is asked for again stays the planned look that it was."""
    said = [look.planned_look + 1 if look.is_planned else False for look in _after_stop(history)]
    if planned is not None and planned not in said:
        raise ValueError(
            f"planned={planned!r} cannot change a look that is recorded. Leave it out: an override "
            "only lets the recorded statistic and bounds decide."
        )


def carried_on(history: TrialHistory) -> TrialHistory:
    """Override the stop. The looks since then decide by their recorded statistics and bounds."""
    waiting, overridden = _after_stop(history), history.decision
    looks = list(history.looks[: len(history.looks) - len(waiting)])
    cautions = [caution for caution in history.cautions if caution.code != FUTILITY_NOT_OVERRIDDEN]
    for place, look in enumerate(waiting, 1):
        is_past_a_crossing = looks[-1].decision == overridden
        looks.append(replace(look, decision=look.own_decision, override=is_past_a_crossing))
        if look.own_decision in CROSSINGS and look.own_decision != overridden:
            if later := waiting[place:]:
                cautions.append(
                    Caution(
                        "another_crossing",
                        f"The override lets {history.name(look)} decide, and it crossed the "
                        f"{look.own_decision} bound. The trial stops there, so "
                        f"{history.name(later[-1])} is marked 'after stop'. To carry on past that "
                        "crossing too, ask for that look again with override=True.",
                    )
                )
            looks += later
            break
    return replace(history, looks=tuple(looks), cautions=tuple(cautions))


def passed_futility(plan: Plan, history: TrialHistory) -> Iterator[Caution]:
    """A committee may ignore such a bound, and so may not think of saying that it did."""
    look = history.looks[-1]
    if history.stop is None or not look.is_after_stop:
        return
    if history.decision == Decision.FUTILITY and not plan.rule.binding:
        crossed = ""
        if look.own_decision in (Decision.EFFICACY, Decision.SAFETY):
            crossed = f", although it crossed the {look.own_decision} bound"
        yield Caution(
            FUTILITY_NOT_OVERRIDDEN,
            f"The futility bound that was crossed at {history.name(history.stop)} does not bind, "
            f"but it was not overridden, so {history.name(look)} is marked 'after stop' and "
            f"decides nothing{crossed}. If the committee carried on, ask for this look again with "
            "override=True.",
        )
