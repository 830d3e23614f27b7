"""The probability of going on to cross the efficacy bound, given the latest look."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._bounds.probabilities import probabilities_by_scores, stopping_probabilities
from .._bounds.stopping import STEP_VALUES, Decision, Step
from .._engine.looks import looks_to_come
from .._engine.plan import Plan
from .._engine.state import MonitorState, TrialHistory
from .._estimators.effect_scale import EffectScale
from .._estimators.method import check_effect
from .._kernels.correlation import increments_correlation, independent_correlation, with_increment
from .._kernels.sample import Array, ratio
from .._utils.arguments import check_number
from .._utils.cautions import Caution, raise_cautions
from .._utils.text import listed
from .projector import NoForecastError
from .remaining_looks import RemainingLooks, futility_assumption

_TRIALS = 2000
_RATIO_FOR_SHAPE = 0.6  # a clear effect, under which an estimate's growth shows above its noise
_NO_VARIANCE = 1e-6
_TEXTBOOK_TOLERANCE = 0.05  # within it, the value that other software gives stands


@dataclass(frozen=True)
class ConditionalPower:
    """The conditional power of an ongoing trial, with its assumptions.

    Attributes
    ----------
    power : float
        The probability of crossing the efficacy bound at one of the remaining planned looks, given
        the results so far. ``float(result)`` gives it too.
    drift : float
        The expected z at full information that was assumed.
    assumptions : str
        The assumptions behind the calculation, in words.

    See Also
    --------
    GroupSequentialMonitor.conditional_power : Returns this result.

    Notes
    -----
    For the logrank test, the calculation uses independent increments, as in Lan and Wittes (1988)
    :footcite:p:`lan1988`. :doc:`/methods` describes the calculation for other tests.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq import GroupSequentialMonitor, Logrank
    >>> from sksurvseq.datasets import load_cgd
    >>> test = Logrank(treatment="interferon")
    >>> monitor = GroupSequentialMonitor(test, [15, 30, 44], schedule="events", time_unit="days")
    >>> monitor = monitor.partial_fit(*load_cgd(), at=15)
    >>> monitor.conditional_power(effect=0).power < monitor.conditional_power().power
    True
    """

    power: float
    drift: float
    assumptions: str

    def __float__(self) -> float:
        return self.power


@dataclass(frozen=True, eq=False)
class _JointDistribution:
    """Of the statistics so far and of those to come, with the latter's bounds."""

    steps: list[Step]
    correlation: Array
    std_errors: Array
    shape: Array  # how the effect changes from look to look, up to a factor
    assumptions: list[str]
    evidence: Array | None = None  # now and at each look to come, if it grows with the events


@dataclass(frozen=True)
class AssumedEffect:
    """At most one is given. With none, the trend so far goes on."""

    effect: Any = None
    drift: Any = None
    hazard_ratio: Any = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if len(given) > 1:
            raise ValueError(f"Give conditional_power {' or '.join(given)}, not both.")
        for name, value in given.items():
            check_number(name, value, above=0 if name == "hazard_ratio" else None)

    @property
    def stated_effect(self) -> float | None:
        return self.effect if self.hazard_ratio is None else float(-np.log(self.hazard_ratio))


def conditional_power(
    state: MonitorState, assumed: AssumedEffect, final_events: float | None, subjects: int | None
) -> ConditionalPower:
    plan, history = state.plan, state.history
    if not history.analysed or history.is_complete:
        raise ValueError(
            "Conditional power needs a running trial: an estimable look, and no final look yet."
        )
    if assumed.effect is not None and len(_scales(plan)) == 1 and plan.methods[-1] is not None:
        check_effect(plan.methods[-1], "effect", assumed.effect)
    if final_events is not None:
        check_number("final_events", final_events, above=history.analysed[-1].events)
    cautions, remaining = list[Caution](), None
    if not _events_suffice(plan, history, final_events, subjects):
        try:
            remaining = RemainingLooks(state, subjects, assumed.hazard_ratio, final_events)
        except NoForecastError as exception:
            if assumed.hazard_ratio is not None and not plan.is_log_ratio:
                raise
            cautions += _without_forecast(state, final_events, str(exception))
    if remaining is not None and assumed.hazard_ratio is not None:
        power, drift, assumptions = _by_drawing(remaining, assumed.hazard_ratio)
    else:
        joint = _drawn(state, remaining) if remaining else _by_events(plan, history, final_events)
        power, drift, assumptions = _by_normal_approximation(state, joint, assumed)
    cautions += remaining.projector.cautions() if remaining else []
    if history.decision == Decision.EFFICACY:
        cautions.append(
            Caution(
                "crossed_already",
                "The efficacy bound has been crossed already: this is the probability of doing so "
                "again.",
            )
        )
    elif history.stop is not None:
        assumptions.append(f"The trial goes on past its {history.decision} crossing.")
    raise_cautions(cautions)
    assumptions += map(str, filter(None, [*cautions, state.other_data]))
    return ConditionalPower(min(power, 1.0), drift, " ".join(assumptions))


def _events_suffice(
    plan: Plan, history: TrialHistory, final_events: float | None, subjects: int | None
) -> bool:
    """Whether the events to come are known, and measure the evidence."""
    are_planned = plan.schedule.by_events or (_has_total(plan, history) and subjects is None)
    # A user's own test is taken at its word, as long as it is the only one.
    is_users = plan.methods == [None]
    are_evidence = is_users or all(m is not None and m.events_are_evidence for m in plan.methods)
    return are_evidence and (are_planned or final_events is not None)


def _has_total(plan: Plan, history: TrialHistory) -> bool:
    """Whether the plan states the events that are still to come."""
    schedule = plan.schedule
    return schedule.information == "events" and not history.analysed[-1].has_reached(schedule)


def _without_forecast(
    state: MonitorState, final_events: float | None, why: str
) -> Iterator[Caution]:
    plan, schedule = state.plan, state.plan.schedule
    measure, fix = "events", ""
    if final_events is None and not schedule.by_events and not _has_total(plan, state.history):
        measure = "calendar time"
        fix = " Give final_events=, the events expected by the final look, for a logrank test."
    yield Caution(
        "rough_information",
        f"This conditional power takes {measure} for statistical information, and can be far off. "
        f"{why}{fix}",
    )
    tests = state.description["estimator"]
    if isinstance(tests, list):
        current = tests[state.history.analysed[-1].planned_look]
        to_come = looks_to_come(plan.schedule, state.history.looks)
        if any(tests[planned] != current for planned in to_come):
            yield Caution(
                "test_changes",
                "This look's test is taken to go on, though the plan has others for later looks.",
            )


def _by_drawing(remaining: RemainingLooks, hazard_ratio: float) -> tuple[float, float, list[str]]:
    power = np.concatenate([drawn.wins for drawn in remaining.batches(0, _TRIALS)]).mean()
    fresh = remaining.batches(1, remaining.projector.affordable(20, _TRIALS // 10), hazard_ratio)
    z = np.concatenate([np.nan_to_num(drawn.looks[-1].view.z) for drawn in fresh])
    opening = f"The remaining looks were run on {_TRIALS:,} simulated continuations."
    return float(power), float(z.mean(axis=0).max()), [opening, *remaining.assumptions()]


def _drawn(state: MonitorState, remaining: RemainingLooks) -> _JointDistribution:
    count = remaining.projector.affordable(20, _TRIALS // 4)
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
    if any(e.changes_because for e in estimands) or len(_scales(state.plan)) > 1:
        fresh = remaining.batches(1, count, _RATIO_FOR_SHAPE)
        estimates = [np.hstack([look.view.estimate for look in drawn.looks]) for drawn in fresh]
        shape = np.concatenate(estimates).mean(axis=0)
    correlation = np.average([drawn.correlation for drawn in batches], axis=0, weights=sizes)
    opening = "The looks to come have the standard errors and correlation of a forecast."
    assumptions = [opening, *remaining.assumptions()]
    return _JointDistribution(steps, correlation, std_errors, shape, assumptions)


def _scales(plan: Plan) -> set[Any]:
    return {method.scale for method in plan.methods if method is not None}


def likely_steps(plan: Plan, history: TrialHistory) -> list[Step]:
    """The bounds of the looks to come, roughly, where no forecast can be made."""
    return _by_events(plan, history, None).steps


def _by_events(plan: Plan, history: TrialHistory, final_events: float | None) -> _JointDistribution:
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
        steps.append(plan.rule.next_step(steps, *known, own, std_errors[k + 1, :1]))
    assumptions = [
        f"The share of the evidence is {evidence[0]:.3g} now, and "
        f"{listed(f'{share:.3g}' for share in evidence[1:])} at the remaining looks, with "
        "independent increments. That is right for the logrank test, and rough for most others."
    ]
    assumptions += futility_assumption(plan.rule)
    correlation = independent_correlation(evidence, within)
    steps, flat = steps[-len(planned) :], std_errors.ravel()
    return _JointDistribution(steps, correlation, flat, np.ones(flat.size), assumptions, evidence)


def _by_normal_approximation(
    state: MonitorState, joint: _JointDistribution, assumed: AssumedEffect
) -> tuple[float, float, list[str]]:
    """Condition the statistics to come on those so far."""
    history, rule = state.history, state.plan.rule
    known = len(joint.std_errors) - sum(step.size for step in joint.steps)
    z = np.array([s.z for look in history.analysed for s in look.statistics])[-known:]
    mean, source = _expected_z(state, joint, assumed, known)
    matrix = joint.correlation
    slopes = matrix[known:, :known] @ np.linalg.pinv(matrix[:known, :known], _NO_VARIANCE, True)
    centre = mean[known:] + slopes @ (z - mean[:known])
    covariance = matrix[known:, known:] - slopes @ matrix[:known, known:]
    steps = [replace(step, futility=rule.floor(step)) for step in joint.steps]
    power = float(stopping_probabilities(steps, centre, covariance)["efficacy"].sum())
    drift = float(mean[-steps[-1].size :].max())
    look = history.analysed[-1]
    if joint.evidence is not None and assumed.drift is None and len(look.statistics) == 1:
        effect = look.estimate if assumed.stated_effect is None else assumed.stated_effect
        found = _power_for_ratio(look.effect_scale, effect, steps, joint.evidence)
        if found and (look.is_score_at_margin or abs(found[0] - power) > _TEXTBOOK_TOLERANCE):
            power, drift = found
    opening = (
        f"From look {history.number(look)} on, the data follow {source}, an expected "
        f"z of {drift:.3f} at the last look."
    )
    return power, drift, [opening, *joint.assumptions]


def _expected_z(
    state: MonitorState, joint: _JointDistribution, assumed: AssumedEffect, known: int
) -> tuple[Array, str]:
    look, plan = state.history.analysed[-1], state.plan
    std_errors, shape, size = joint.std_errors, joint.shape, len(look.statistics)
    now, last = slice(known - size, known), slice(-joint.steps[-1].size, None)
    margin, estimand = plan.rule.margin, look.estimand
    if assumed.drift is not None:
        factors = (assumed.drift * std_errors[last] - margin) / shape[last]
        source = "the drift given"
    elif (effect := assumed.stated_effect) is None:
        scores = np.array([statistic.z for statistic in look.statistics]) * std_errors[now]
        factors, source = (scores - margin) / shape[now], "the current trend"
    else:
        if len({statistic.estimand.name for statistic in look.statistics}) > 1:
            raise ValueError(
                "These tests measure different effects. Give hazard_ratio= or drift= in place of "
                "effect=."
            )
        # An effect that grows is stated as it will be at the end, unless another test runs then.
        factors = effect / shape[now if len(_scales(plan)) > 1 else last]
        source = f"an effect of {effect + 0.0:.4g} ({estimand.name})"
        if estimand.is_log_ratio:
            as_ratio = estimand.amount(effect, None)
            source = as_ratio if assumed.effect is None else f"{source}, which is {as_ratio}"
    # Each test of a combination has its own, if every look has the same tests.
    is_uniform = all(step.size == size for step in joint.steps) and known % size == 0
    by_statistic = np.resize(factors, len(std_errors)) if is_uniform else factors.mean()
    return ratio(by_statistic * shape + margin, std_errors), source


def _power_for_ratio(
    scale: EffectScale, effect: float, steps: Sequence[Step], evidence: Array
) -> tuple[float, float] | None:
    """The power for a hazard ratio, and the expected z at the last look. None if there is no ratio.

    The textbook's formula takes z to be linear in the log ratio, which holds only near the null.
    The score is a sum over events under any ratio, so the bounds are moved to its scale.
    """
    growth = evidence[1:] / evidence[0]
    if scale.allocation is None or not (growth > 1).all():
        return None
    curve = scale.curve
    now = np.interp(scale.estimate + scale.margin, curve.gain, curve.score)
    if not scale.is_wald:
        now = np.interp(scale.z, curve.z, curve.score)
    score = np.interp(effect + scale.margin, curve.gain, curve.score)
    variance = np.interp(effect + scale.margin, curve.gain, curve.variance)

    def normal_scores(bounds: Array) -> Array:
        z, scores = curve.z[curve.rising], curve.score[curve.rising]
        needed = np.interp(bounds / np.sqrt(growth), z, scores, -np.inf, np.inf)
        gap = needed * growth - now - score * (growth - 1)
        return gap / np.sqrt(variance * (growth - 1) / curve.events)

    correlation = increments_correlation((growth - 1) / (growth[-1] - 1))
    probability = probabilities_by_scores(steps, normal_scores, correlation)["efficacy"].sum()
    drift = np.interp(effect + scale.margin, curve.gain, curve.z) * np.sqrt(growth[-1])
    return float(probability), float(drift)
