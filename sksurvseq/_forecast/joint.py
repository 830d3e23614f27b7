"""The joint distribution of a running trial's statistics, so far and to come."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._bounds.stopping import STEP_VALUES, LookResult, Step
from .._engine.looks import looks_to_come
from .._engine.plan import Plan
from .._engine.state import MonitorState, TrialHistory
from .._kernels.correlation import independent_correlation, with_increment
from .._kernels.sample import Array
from .._utils.text import listed
from .remaining_looks import RemainingLooks, futility_assumption

_TRIALS = 500
_RATIO_FOR_SHAPE = 0.6  # a clear effect, under which an estimate's growth shows above its noise


@dataclass(frozen=True, eq=False)
class JointDistribution:
    """Of the statistics so far and of those to come, with the latter's bounds."""

    steps: list[Step]
    correlation: Array
    std_errors: Array
    shape: Array  # how the effect changes from look to look, up to a factor
    assumptions: list[str]
    evidence: Array | None = None  # now and at each look to come, if it grows with the events


def by_forecast(state: MonitorState, remaining: RemainingLooks) -> JointDistribution:
    count = remaining.projector.affordable(20, _TRIALS)
    batches = list(remaining.batches(0, count))
    sizes = [len(drawn.wins) for drawn in batches]

    def median(by_batch: list[Array]) -> Array:
        return np.quantile(np.concatenate(by_batch), 0.5, axis=0, method="inverted_cdf")

    steps, to_come = [], []
    for number, step in list(enumerate(batches[0].steps))[remaining.n_past :]:
        own = [drawn.steps[number] for drawn in batches]
        likely: dict[str, Any] = {
            name: median([getattr(s, name) for s in own])[None] for name in STEP_VALUES
        }
        steps.append(replace(step, **likely))
        to_come.append(median([drawn.looks[number].view.null_std_error for drawn in batches]))
    past = [s.null_std_error for look in state.history.analysed for s in look.statistics]
    std_errors = np.concatenate([past, *to_come])
    shape = np.ones(len(std_errors))
    estimands = [s.estimand for look in state.history.analysed for s in look.statistics]
    if any(e.changes_because for e in estimands) or len(scales_of(state.plan)) > 1:
        fresh = remaining.batches(1, count, remaining.projector.as_clear_as(_RATIO_FOR_SHAPE))
        estimates = [np.hstack([look.view.estimate for look in drawn.looks]) for drawn in fresh]
        shape = np.concatenate(estimates).mean(axis=0)
    correlation = np.average([drawn.correlation for drawn in batches], axis=0, weights=sizes)
    opening = "The looks to come have the standard errors and correlation of a forecast."
    assumptions = [opening, *remaining.assumptions()]
    return JointDistribution(steps, correlation, std_errors, shape, assumptions)


def scales_of(plan: Plan) -> set[Any]:
    return {method.scale for method in plan.methods if method is not None}


def likely_steps(plan: Plan, history: TrialHistory) -> list[Step]:
    """The bounds of the looks to come, roughly, where no forecast can be made."""
    return by_events(plan, history, None).steps


def by_events(plan: Plan, history: TrialHistory, final_events: float | None) -> JointDistribution:
    """With independent increments, only the latest look matters."""
    look, schedule = history.analysed[-1], plan.schedule
    planned = np.array(looks_to_come(schedule, history.looks))
    so_far = look.information_under(schedule)
    ahead = np.array(schedule.looks)[planned] - look.position
    clock = schedule.planned_fractions()[planned]
    if not schedule.is_predictable:
        clock = so_far + (1 - so_far) * ahead / ahead[-1]
    if look.has_reached(schedule):
        clock = np.ones(len(planned))
    if final_events is not None:
        amounts = look.events + (final_events - look.events) * np.append(0, ahead / ahead[-1])
    elif schedule.by_events:
        amounts = np.maximum.accumulate([look.events, *np.array(schedule.looks)[planned]])
    elif look.has_reached(schedule):
        amounts = look.position - schedule.start + np.append(0, ahead)
    else:
        amounts = np.array([so_far, *clock])
    adds = np.diff(np.maximum.accumulate([so_far, *clock])) > 0
    if not adds.any():
        raise ValueError("No planned look is left that would add information.")
    planned, clock, evidence = planned[adds], clock[adds], amounts[np.append(True, adds)]
    evidence, size = evidence / evidence[-1], len(look.statistics)
    now = [statistic.null_std_error for statistic in look.statistics]
    std_errors = np.outer(np.sqrt(evidence[0] / evidence), now)
    steps = [earlier.normal_step(plan) for earlier in history.analysed]
    matrix = np.array(look.correlation)
    within = matrix[-size:, -size:]
    for k, own in enumerate(planned.tolist()):
        matrix = with_increment(matrix, size, evidence[k] / evidence[k + 1])
        known = clock[k : k + 1], np.array([own == planned[-1]]), matrix[None]
        result = LookResult(
            std_errors[k + 1, :1], look.events * evidence[k + 1, None] / evidence[0]
        )
        steps.append(plan.rule.next_step(steps, *known, own, result))
    assumptions = [
        f"The share of the evidence is {evidence[0]:.3g} now, and "
        f"{listed(f'{share:.3g}' for share in evidence[1:])} at the remaining looks, with "
        "independent increments. That is right for the logrank test, and rough for most others."
    ]
    assumptions += futility_assumption(plan.rule)
    correlation = independent_correlation(evidence, within)
    steps, flat = steps[-len(planned) :], std_errors.ravel()
    return JointDistribution(steps, correlation, flat, np.ones(flat.size), assumptions, evidence)
