"""One trial's bounds, from nothing but the plan and what its looks observed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._bounds.crossing import Crossing
from .._bounds.permutation import PermutedZ, permutation_step
from .._bounds.spending import at_level
from .._bounds.stopping import STEP_VALUES, each_statistic
from .looks import Look, LookBounds, ObservedLook
from .plan import Plan


def next_bounds(
    plan: Plan, earlier: Sequence[Look], look: ObservedLook, permuted: PermutedZ | None = None
) -> LookBounds:
    """The earlier looks' bounds stand. Without `permuted`, z is taken to be normal."""
    if not look.statistics:
        last = earlier[-1].bounds if earlier else LookBounds()
        spent = ("spent_lower", "spent_upper", "spent_futility")
        return LookBounds(**{name: getattr(last, name) for name in spent})
    analysed = [other for other in earlier if other.statistics]
    steps, matrix = [other.normal_step(plan) for other in analysed], np.array([look.correlation])
    known = np.array([look.information]), np.array([look.final]), matrix
    std_error = np.array([look.statistics[0].null_std_error])
    step = plan.rule.next_step(steps, *known, look.planned_look, std_error)
    repeated, permutation = step.upper, None
    if not plan.rule.is_symmetric:
        # A repeated confidence interval has the efficacy spending on both sides.
        band = each_statistic(steps, [np.array([other.bounds.repeated]) for other in analysed], 1)
        alpha = step.spent_upper - (steps[-1].spent_upper if steps else 0)
        repeated = Crossing(matrix, -band, band).bound(alpha)
    if permuted is not None:
        recorded, revised = [other.step() for other in analysed], bool(look.revisions)
        step, permutation = permutation_step(plan.rule, permuted, recorded, step, revised)
    values = {name: float(getattr(step, name)[0]) for name in STEP_VALUES if name != "information"}
    return LookBounds(**values, repeated=float(repeated[0]), permutation=permutation)


def bounds_at_level(plan: Plan, looks: Sequence[ObservedLook], alpha: float) -> list[LookBounds]:
    """The normal efficacy bounds that the looks would have had, alone, at another alpha."""
    rule = replace(plan.rule, efficacy=at_level(plan.rule.efficacy, alpha))
    plan, tested = replace(plan, rule=replace(rule, safety=None, futility=None)), list[Look]()
    for look in looks:
        then = plan.schedule
        if 0 < look.information < 1 and then.total is not None:
            # An amendment may since have changed the total, which the look's own fraction recalls.
            then = replace(then, total=float(then.reached(look.at, look.events)) / look.information)
        tested.append(Look.of(look, next_bounds(replace(plan, schedule=then), tested, look)))
    return [look.bounds for look in tested]
