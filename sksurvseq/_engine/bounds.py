"""A look's bounds, from nothing but the stopping rule and what the looks observed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._bounds.crossing import Crossing
from .._bounds.permutation import PermutedZ, permutation_step
from .._bounds.stopping import STEP_VALUES, LookResult, Step, StoppingRule, decide, each_statistic
from .._kernels.sample import Array
from .looks import Look, LookBounds, ObservedLook
from .plan import Plan

ALL_TRIALS = slice(None)


@dataclass(frozen=True, eq=False)
class BoundInputs:
    """All that a look's bounds and decision rest on, for each trial of a batch."""

    planned_look: int
    spending_time: Array  # 0 where the look cannot be analysed
    final: Array
    z: Array  # (trials, tests)
    correlation: Callable[[Array | slice], Array]  # of all statistics so far, in chosen trials
    result: LookResult | None = None  # only a futility rule reads it
    earlier_times: tuple[float, ...] | None = None  # where an amendment has since changed them

    @property
    def size(self) -> int:
        return self.z.shape[-1]

    def of_trials(self, trials: Array) -> "BoundInputs":
        return replace(
            self,
            spending_time=self.spending_time[trials],
            final=self.final[trials],
            z=self.z[trials],
            correlation=lambda chosen: self.correlation(trials[chosen]),
            result=self.result and self.result.of_trials(trials),
        )

    def step(
        self,
        rule: StoppingRule,
        earlier: Sequence[Step],
        trials: Array | slice = ALL_TRIALS,
        points: int | None = None,
        known: Mapping[str, Array] | None = None,
    ) -> Step:
        """The look's bounds, given the steps of the earlier looks that have statistics."""
        if self.earlier_times is not None:
            times = zip(earlier, self.earlier_times, strict=True)
            earlier = [replace(step, information=np.array([time])) for step, time in times]
        seen = self.spending_time[trials], self.final[trials], self.correlation(trials)
        result = self.result and self.result.of_trials(trials)
        return rule.next_step(earlier, *seen, self.planned_look, result, points, known)

    def decide(self, step: Step, trials: Array | slice = ALL_TRIALS, margin: float = 0.0) -> Array:
        """Positions in DECISIONS, with each bound moved inwards by `margin`."""
        z = self.z[trials]
        bounds = step.lower + margin, step.upper - margin, step.futility + margin
        return decide(z.max(axis=-1), z.min(axis=-1), *bounds, self.final[trials])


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
    own = look.statistics[0]
    result = LookResult(*np.array([[own.null_std_error], [look.events], [own.z], [own.estimate]]))
    result = replace(result, is_extra=not look.is_planned)
    step = plan.rule.next_step(steps, *known, look.planned_look, result)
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
    bounds = LookBounds(**values, repeated=float(repeated[0]), permutation=permutation)
    if plan.rule.futility is None or not -np.inf < bounds.futility < bounds.upper:
        return bounds
    return replace(bounds, stated_futility=plan.rule.futility.threshold(look.planned_look))


def recorded_inputs(plan: Plan, looks: Sequence[Look]) -> list[BoundInputs]:
    """Of the looks that have statistics, to find their efficacy bounds at another alpha."""
    analysed, found, spent = [look for look in looks if look.statistics], [], 0.0
    for number, look in enumerate(analysed):
        then = plan
        if 0 < look.information < 1 and plan.schedule.total is not None:
            # An amendment may since have changed the total, which the look's own fraction recalls.
            total = (
                float(plan.schedule.reached(look.at, look.events, look.position)) / look.information
            )
            then = replace(plan, schedule=replace(plan.schedule, total=total))
        # The record says whether the look had an efficacy bound, whatever the plan says now.
        time = look.information if look.bounds.spent_upper > spent else 0.0
        spent, z = look.bounds.spent_upper, [statistic.z for statistic in look.statistics]
        found.append(
            BoundInputs(
                look.planned_look,
                np.array([time]),
                np.array([look.final]),
                np.array([z]),
                np.array([look.correlation]).__getitem__,
                earlier_times=tuple(other.spending_time(then) for other in analysed[:number]),
            )
        )
    return found
