"""One hypothesis as a trial of its own, at the alpha that it holds now."""

from dataclasses import replace

from .._bounds.stopping import Decision
from .._engine.looks import LookBounds
from .._engine.state import MonitorState
from .next_bounds import planned_time
from .state import FamilyState


def at_its_level(state: FamilyState, name: str) -> MonitorState:
    """With Bonferroni's efficacy bounds and no others, for what is still to come of it."""
    own, level, tested = state.monitors[name], state.level(name), state.hypothesis_looks(name)
    steps, looks = dict(zip(state.analysed(name), tested.steps(level), strict=True)), []
    for number, look in enumerate(own.history.looks):
        bounds = LookBounds()
        if (step := steps.get(number)) is not None:
            bounds = LookBounds(upper=float(step.upper[0]), spent_upper=float(step.spent_upper[0]))
        looks.append(replace(look, bounds=bounds, decision=Decision.CONTINUE))
    rule = replace(own.plan.rule, efficacy=tested.rule(level).efficacy, safety=None, futility=None)
    schedule = own.plan.schedule
    if (clock := state.plan.spend_as.get(name)) is not None:
        times = tuple(planned_time(state, clock, k) for k in state.plan.tested_at[name])
        schedule = replace(schedule, information="listed", total=None, fractions=times)
    plan = replace(own.plan, rule=rule, schedule=schedule)
    return replace(own, plan=plan, history=replace(own.history, looks=tuple(looks)))
