"""One hypothesis as a trial of its own, at the alpha that it holds now."""

from dataclasses import replace

import numpy as np

from .._bounds.conditional import ConditionalPowerBounds
from .._bounds.stopping import Decision
from .._engine.bounds import next_bounds
from .._engine.looks import Look, LookBounds, Statistic
from .._engine.state import MonitorState
from .next_bounds import planned_time
from .state import FamilyState


def as_tested(state: FamilyState, name: str) -> MonitorState:
    """A monitor's record with the efficacy bounds of the graph, and no decisions of its own.

    Its repeated confidence intervals are those of Bonferroni's bounds at the alpha that it holds.
    """
    own, level, looks = state.monitors[name], state.level(name), []
    alone = at_its_level(state, name) if level else None
    for number, look in enumerate(own.history.looks):
        found = alone.history.looks[number].bounds if alone else LookBounds()
        bounds = replace(
            look.bounds,
            upper=state.standings()[name].upper[number],
            futility=-np.inf if look.final else look.bounds.futility,
            repeated=found.upper,
            spent_upper=np.nan if state.plan.is_parametric else found.spent_upper,
        )
        if level != own.plan.rule.efficacy.a:
            look = replace(look, statistics=tuple(map(_without_score_limits, look.statistics)))
        looks.append(replace(look, bounds=bounds, decision=Decision.CONTINUE))
    rule = replace(own.plan.rule, efficacy=(alone or own).plan.rule.efficacy)
    plan, history = replace(own.plan, rule=rule), replace(own.history, looks=tuple(looks))
    return replace(own, plan=plan, history=history)


def _without_score_limits(statistic: Statistic) -> Statistic:
    """The repeated ones were recorded at the monitor's own level, and need the data for another."""
    if (limits := statistic.score_limits) is None:
        return statistic
    return replace(statistic, score_limits=replace(limits, repeated=(-np.inf, np.inf)))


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


def with_futility_at_its_level(state: FamilyState, name: str) -> Look:
    """Its newest look. A bound on the conditional power rests on the alpha that it now holds."""
    own = state.monitors[name]
    look, futility = own.history.looks[-1], own.plan.rule.futility
    if futility is None or look.final or not look.statistics:
        return look
    if not isinstance(by_power := futility.by_conditional_power, ConditionalPowerBounds):
        return look
    found = LookBounds()
    if state.level(name):
        alone = at_its_level(state, name)
        times = np.append(alone.plan.schedule.planned_fractions()[:-1], 1.0)
        times = np.where(np.isnan(times), by_power.planned_times, times)
        by_power = replace(by_power, rule=alone.plan.rule, planned_times=times)
        rule = replace(alone.plan.rule, futility=replace(futility, by_conditional_power=by_power))
        found = next_bounds(replace(alone.plan, rule=rule), alone.history.looks[:-1], look)
    bounds = replace(look.bounds, futility=found.futility)
    tested = replace(bounds, upper=state.standings()[name].upper[-1])
    decision = tested.decide(look.largest_z, look.smallest_z, final=False)
    return replace(look, bounds=bounds, decision=decision)
