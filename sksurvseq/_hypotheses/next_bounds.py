"""What an open hypothesis is likely to need at its next look."""

from dataclasses import dataclass, replace

import numpy as np

from .._engine.bounds import BoundInputs
from .._kernels.correlation import with_increment
from .external import planned_times
from .state import FamilyState


@dataclass(frozen=True)
class NextLook:
    analysis: int  # among the planned ones
    upper: float  # by Bonferroni, at the level that it holds now; NaN where that cannot be told


def next_look(state: FamilyState, name: str) -> NextLook | None:
    """With the planned information, and independent increments from the latest look."""
    plan, number = state.plan, state.plan.looks_before(name, state.next_planned)
    if state.has_ended(name) or number == len(plan.tested_at[name]):
        return None
    analysis, own = plan.tested_at[name][number], state.hypothesis_looks(name)
    time = planned_time(state, plan.spend_as.get(name, name), analysis)
    size = own.looks[-1].size if own.looks else 1
    if name in state.monitors and not own.looks:
        size = len(state.monitors[name].plan.tests[number].last_methods())
    if np.isnan(time) or not state.level(name) or (size > 1 and not own.looks):
        return NextLook(analysis, np.nan)
    final = np.array([number == len(plan.tested_at[name]) - 1 or time == 1])
    if not final[0] and _may_be_moved(state, analysis):
        return NextLook(analysis, np.nan)
    if name in state.monitors:
        time *= state.monitors[name].plan.rule.applies("efficacy", number, final)[0]
    matrix = np.ones((1, 1))
    if own.looks:
        matrix = with_increment(
            own.looks[-1].correlation(slice(None))[0], size, _share(state, name, number)
        )
    look = BoundInputs(
        number, np.array([time]), final, np.zeros((1, size)), matrix[None].__getitem__
    )
    longer = replace(own, analyses=[*own.analyses, analysis], looks=[*own.looks, look])
    return NextLook(analysis, float(longer.uppers(state.level(name))[-1][0]))


def _may_be_moved(state: FamilyState, analysis: int) -> bool:
    """By a time limit, which leaves its information unknown."""
    if (timing := state.plan.timing[analysis]) not in state.monitors:
        return False
    limits = state.monitors[timing].plan.schedule.limits
    return limits is not None and limits.may_move(state.plan.looks_at(analysis)[timing])


def planned_time(state: FamilyState, name: str, analysis: int) -> float:
    number = state.plan.looks_at(analysis)[name]
    if name in state.plan.external:
        return float(planned_times(state.plan.external[name])[number])
    if name not in state.monitors:
        return np.nan
    return (
        1.0
        if state.has_ended(name)
        else float(state.monitors[name].plan.schedule.planned_fractions()[number])
    )


def _share(state: FamilyState, name: str, number: int) -> float:
    """Of the next look's information, that the latest had."""
    latest = state.analysed(name)[-1]
    if name in state.plan.external:
        return min(
            state.external[name][latest].amount / state.plan.external[name].information[number], 1
        )
    schedule, look = state.monitors[name].plan.schedule, state.monitors[name].history.looks[latest]
    return min((look.position - schedule.zero) / (schedule.looks[number] - schedule.zero), 1)
