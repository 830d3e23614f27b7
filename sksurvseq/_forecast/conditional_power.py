"""The probability of going on to cross the efficacy bound, given the latest look."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._bounds.probabilities import probabilities_by_scores, stopping_probabilities
from .._bounds.stopping import Decision, Step
from .._engine.looks import looks_to_come
from .._engine.plan import Plan
from .._engine.state import MonitorState, TrialHistory
from .._estimators.effect_scale import EffectScale
from .._estimators.method import check_effect
from .._kernels.correlation import increments_correlation
from .._kernels.sample import Array, ratio
from .._utils.arguments import check_number
from .._utils.cautions import Caution, raise_cautions
from .._utils.text import Heading, Summary
from .joint import JointDistribution, by_events, by_forecast, scales_of
from .options import ForecastOptions, NoForecastError
from .remaining_looks import RemainingLooks

_TRIALS = 2000
_NO_VARIANCE = 1e-6
_GIVE_FINAL_EVENTS = (
    " Give final_events=, the events expected by the final look, for a logrank test."
)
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
    predictive : float
        The predictive power: the conditional power averaged over the effects that the results so
        far leave plausible, with a flat prior. It does not depend on the effect that was assumed.

    See Also
    --------
    GroupSequentialMonitor.conditional_power : Returns this result.

    Notes
    -----
    For the logrank test, the calculation uses independent increments, as in Lan and Wittes (1988)
    :footcite:p:`lan1988`. The predictive power is that of Spiegelhalter et al. (1986)
    :footcite:p:`spiegelhalter1986`. :doc:`/methods` describes the calculation for other tests.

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
    predictive: float = np.nan

    def __float__(self) -> float:
        return self.power

    def summary(self) -> Summary:
        """Give the conditional and the predictive power in words.

        Returns
        -------
        str
            Text to print. A notebook shows it as HTML.
        """
        lines = [
            f"Conditional power: {describe_probability(self.power)}.",
            f"Predictive power: {describe_probability(self.predictive)}. This assumes no one "
            "effect, but averages over those that the results so far leave plausible.",
        ]
        return Summary.of([Heading("Power"), *lines, Heading("Assumptions"), self.assumptions])


def describe_probability(probability: float) -> str:
    if probability < 0.01:
        return "below 1%"
    return "above 99%" if probability > 0.99 else f"{probability:.0%}"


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
    state: MonitorState,
    assumed: AssumedEffect,
    final_events: float | None,
    options: ForecastOptions,
) -> ConditionalPower:
    plan, history = state.plan, state.history
    if not history.analysed or history.is_complete:
        raise ValueError(
            "Conditional power needs a running trial: an estimable look, and no final look yet."
        )
    if assumed.effect is not None and len(scales_of(plan)) == 1 and plan.methods[-1] is not None:
        check_effect(plan.methods[-1], "effect", assumed.effect)
    if final_events is not None:
        check_number("final_events", final_events, above=history.analysed[-1].events)
    cautions, remaining = list[Caution](), None
    joint, drawn = None, None
    if not _events_suffice(plan, history, final_events, options):
        try:
            remaining = RemainingLooks(state, options, assumed.hazard_ratio, final_events)
            if assumed.hazard_ratio is not None:
                drawn = _by_drawing(remaining, assumed.hazard_ratio)
            joint = by_forecast(state, remaining)
        except NoForecastError as exception:
            remaining = None
            takes_ratio = all(method and method.takes_hazard_ratio for method in plan.methods)
            if assumed.hazard_ratio is not None and not takes_ratio:
                raise
            cautions += _without_forecast(state, final_events, str(exception))
    joint = joint or by_events(plan, history, final_events)
    given = _Conditioned(state, joint)
    power, drift, assumptions = drawn or _by_normal_approximation(state, joint, given, assumed)
    unused = [*options.stated, *([] if options.lost_after is None else ["lost_after"])]
    if remaining is None and unused:
        assumptions.append(f"No forecast was used, and so nor was {' or '.join(unused)}.")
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
    predictive = min(_predictive_power(state, joint, given), 1.0)
    return ConditionalPower(min(power, 1.0), drift, " ".join(assumptions), predictive)


def _events_suffice(
    plan: Plan, history: TrialHistory, final_events: float | None, options: ForecastOptions
) -> bool:
    """Whether the events to come are known, and measure the evidence."""
    is_told_more = options.subjects is not None or options.stated
    are_planned = plan.schedule.by_events or (_has_total(plan, history) and not is_told_more)
    # With a limit on follow-up or on a look's date, the planned events may not be those that come.
    limits, to_come = plan.schedule.limits, looks_to_come(plan.schedule, history.looks)
    are_planned &= options.max_follow_up is None
    # The formula cannot follow a covariate's spread among those at risk, as a forecast does.
    are_planned &= not (
        is_told_more and any(m and m.columns.covariate is not None for m in plan.methods)
    )
    are_planned &= limits is None or not any(map(limits.may_move, to_come))
    # A user's own test is taken at its word, as long as it is the only one.
    is_users = plan.methods == [None]
    are_evidence = is_users or all(m is not None and m.events_are_evidence for m in plan.methods)
    return are_evidence and (are_planned or final_events is not None)


def _has_total(plan: Plan, history: TrialHistory) -> bool:
    """Whether the plan states the events to come. Under "lesser", a trial may far outrun them."""
    schedule = plan.schedule
    return schedule.information == "events" and not history.analysed[-1].has_reached(schedule)


def _without_forecast(
    state: MonitorState, final_events: float | None, why: str
) -> Iterator[Caution]:
    plan, schedule = state.plan, state.plan.schedule
    measure, fix = "events", ""
    if final_events is None and not schedule.by_events and not _has_total(plan, state.history):
        measure, fix = "calendar time", _GIVE_FINAL_EVENTS
    if final_events is None and schedule.limits is not None:
        measure, fix = "the planned events, which a time limit may change,", _GIVE_FINAL_EVENTS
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


class _Conditioned:
    """The statistics to come, given those so far."""

    def __init__(self, state: MonitorState, joint: JointDistribution) -> None:
        known, matrix = len(joint.std_errors) - sum(s.size for s in joint.steps), joint.correlation
        so_far = [s.z for look in state.history.analysed for s in look.statistics]
        self.z = np.array(so_far[-known:])
        inverse = np.linalg.pinv(matrix[:known, :known], _NO_VARIANCE, True)
        self._slopes = matrix[known:, :known] @ inverse
        self._covariance = matrix[known:, known:] - self._slopes @ matrix[:known, known:]
        self.steps = [replace(step, futility=state.plan.rule.floor(step)) for step in joint.steps]

    def centre(self, mean: Array) -> Array:
        """`mean` is that of every statistic, before any was seen."""
        past, future = np.split(mean, [len(self.z)])
        return future + self._slopes @ (self.z - past)

    def power(self, centre: Array, further_covariance: Array | float = 0.0) -> float:
        stops = stopping_probabilities(self.steps, centre, self._covariance + further_covariance)
        return float(stops["efficacy"].sum())


def _by_normal_approximation(
    state: MonitorState, joint: JointDistribution, given: _Conditioned, assumed: AssumedEffect
) -> tuple[float, float, list[str]]:
    history = state.history
    mean, source = _expected_z(state, joint, assumed, given.z)
    steps, power = given.steps, given.power(given.centre(mean))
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


def _predictive_power(state: MonitorState, joint: JointDistribution, given: _Conditioned) -> float:
    """The current trend's, with the error of that trend added to the statistics to come."""
    size = len(state.history.analysed[-1].statistics)

    def centre(z: Array) -> Array:
        return given.centre(_expected_z(state, joint, AssumedEffect(), z)[0])

    known, trend = len(given.z), centre(given.z)
    slopes = np.transpose([centre(given.z + unit) - trend for unit in np.eye(known)[-size:]])
    now = joint.correlation[known - size : known, known - size : known]
    return given.power(trend, slopes @ now @ slopes.T)


def _expected_z(
    state: MonitorState, joint: JointDistribution, assumed: AssumedEffect, z: Array
) -> tuple[Array, str]:
    """Of every statistic. `z` holds those so far, whose latest give the trend."""
    look, plan, known = state.history.analysed[-1], state.plan, len(z)
    std_errors, shape, size = joint.std_errors, joint.shape, len(look.statistics)
    now, last = slice(known - size, known), slice(-joint.steps[-1].size, None)
    margin, estimand = plan.rule.margin, look.estimand
    if assumed.drift is not None:
        factors = (assumed.drift * std_errors[last] - margin) / shape[last]
        source = "the drift given"
    elif (effect := assumed.stated_effect) is None:
        scores = z[now] * std_errors[now]
        factors, source = (scores - margin) / shape[now], "the current trend"
    else:
        if len({statistic.estimand.name for statistic in look.statistics}) > 1:
            raise ValueError(
                "These tests measure different effects. Give hazard_ratio= or drift= in place of "
                "effect=."
            )
        # An effect that grows is stated as it will be at the end, unless another test runs then.
        factors = effect / shape[now if len(scales_of(plan)) > 1 else last]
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
