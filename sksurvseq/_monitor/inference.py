"""P-values, estimates and intervals that respect the stopping rule."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .._bounds.crossing import Crossing, exit_probabilities
from .._bounds.stopping import CROSSINGS, Decision, StoppingRule, each_statistic
from .._data.calendar import Moment, format_moment
from .._engine.looks import Look
from .._engine.plan import Plan
from .._engine.state import TrialHistory
from .._estimators.base import sided_pvalue, tail_alphas
from .._estimators.contract import sides_of
from .._estimators.estimand import INFINITE_ROOT
from .._kernels.sample import Array
from .._utils.text import Heading, Summary, p_value, percent
from .results import results_table


@dataclass(frozen=True, eq=False)
class AdjustedInference:
    """The p-value, estimate and confidence interval after a group sequential trial has stopped.

    Attributes
    ----------
    look : int
        The look, counted from 1, at which the rule stopped the trial.
    at : float or pandas.Timestamp
        Its time or date.
    pvalue : float
        The stage-wise p-value for the test's `alternative`.
    pvalue_one_sided : float
        The stage-wise p-value for benefit.
    pvalue_harm : float
        The stage-wise p-value for harm.
    estimate : float or None
        The median-unbiased estimate, or None if the looks do not measure the same effect.
    confidence_interval : tuple of float or None
        The adjusted confidence interval, at the test's `conf_level`, or None likewise.
    hazard_ratio, hazard_ratio_interval : float, tuple of float or None
        The adjusted estimate and confidence interval as a hazard ratio, if the test estimates one.
    ratio, ratio_interval : float, tuple of float or None
        Likewise for a ratio of any kind, such as a rate ratio.
    conf_level : float
        The confidence level.
    naive_estimate : float
        The test's own estimate at that look, which early stopping tends to inflate.
    repeated_intervals : pandas.DataFrame
        The repeated confidence interval at each look. These have simultaneous coverage, whatever
        the stopping rule.
    note : str
        What the estimate assumes, or why there is none.

    See Also
    --------
    GroupSequentialMonitor.adjusted_inference : Returns this result.

    Notes
    -----
    The adjustment uses the stage-wise ordering (Tsiatis et al., 1984) :footcite:p:`tsiatis1984`,
    with the estimated correlation between the looks. The repeated confidence intervals follow
    Jennison and Turnbull (1989) :footcite:p:`jennison1989`.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq import GroupSequentialMonitor, Logrank
    >>> from sksurvseq.datasets import load_cgd
    >>> test = Logrank(treatment="interferon")
    >>> monitor = GroupSequentialMonitor(test, [15, 30, 44], schedule="events", time_unit="days")
    >>> result = monitor.fit(*load_cgd()).adjusted_inference()
    >>> result.look, result.estimate < result.naive_estimate
    (2, True)
    """

    look: int
    at: Moment
    pvalue: float
    pvalue_one_sided: float
    estimate: float | None
    confidence_interval: tuple[float, float] | None
    conf_level: float
    naive_estimate: float
    repeated_intervals: pd.DataFrame
    note: str
    pvalue_harm: float = np.nan
    hazard_ratio: float | None = None
    hazard_ratio_interval: tuple[float, float] | None = None
    ratio: float | None = None
    ratio_interval: tuple[float, float] | None = None
    _lines: tuple[str, ...] = field(default=(), repr=False, kw_only=True)

    def summary(self) -> Summary:
        """Give the p-value, the estimate and its confidence interval in words.

        Returns
        -------
        str
            Text to print. A notebook shows it as HTML.
        """
        where = f"The trial stopped at look {self.look} ({format_moment(self.at)})."
        return Summary.of([Heading("Allowing for the stopping rule"), where, *self._lines])


def stopping_look(plan: Plan, history: TrialHistory) -> Look | None:
    """Where the rule ended the trial. Only a futility bound that does not bind may be passed."""
    for look in history.looks:
        is_passed = look.decision == Decision.FUTILITY and look is not history.stop
        advisory = is_passed and not plan.rule.binding
        if look.decision in (*CROSSINGS, Decision.NOT_REJECTED) and not advisory:
            return look
    return None


def adjusted_inference(plan: Plan, history: TrialHistory) -> AdjustedInference:
    stop = stopping_look(plan, history)
    if stop is None:
        raise ValueError(
            "Adjusted inference needs a trial that has crossed a bound or had an estimable final "
            "look. Until then, use the repeated confidence intervals: repeated_lower and "
            "repeated_upper in results_."
        )
    looks = [look for look in history.looks[: history.number(stop)] if look.statistics]
    alternative, level = sides_of(plan.tests[stop.planned_look].estimator)
    upper_tail, lower_tail = _null_tails(plan.rule, looks)
    reason = why_effect_changes(looks)
    estimate = interval = None
    if reason is None:
        if (limits := stop.deciding_statistic.score_limits) is not None:
            estimate, interval = stop.estimate, limits.ordinary
        else:
            estimate, interval = _estimate(plan.rule, looks, tail_alphas(alternative, level))
        label = stop.estimand.label(history.calendar.unit).removeprefix("the ")
        note = f"This takes the {label} to be the same at every look."
        if limits is not None:
            note = f"At a first look these are the test's own. {INFINITE_ROOT}"
    else:
        note = f"There is no adjusted estimate or confidence interval, because {reason}."
    if stop is not history.stop and stop is not history.looks[-1]:
        note += " It is as of the first crossing: the looks after the override do not enter it."
    ratios: dict[str, Any] = {}
    if interval is not None and stop.estimand.is_log_ratio:
        ratios["ratio"] = float(stop.estimand.stated(estimate))
        ratios["ratio_interval"] = stop.estimand.stated_limits(*interval)
        if stop.estimand.ratio.column == "hazard_ratio":
            ratios |= {f"hazard_{name}": value for name, value in ratios.items()}
    columns = ["look", "at", "estimate", "repeated_lower", "repeated_upper"]
    result = AdjustedInference(
        look=history.number(stop),
        at=history.date(stop),
        # With no look before it, a combination's own two-sided p-value is the exact one.
        pvalue=stop.pvalue
        if len(looks) == 1 and stop.bounds.permutation is None
        else sided_pvalue(alternative, upper_tail, lower_tail),
        pvalue_one_sided=upper_tail,
        estimate=estimate,
        confidence_interval=interval,
        conf_level=level,
        naive_estimate=stop.estimate,
        repeated_intervals=results_table(plan, history)[columns].iloc[: len(history.looks)],
        note=note,
        pvalue_harm=lower_tail,
        **ratios,
    )
    return replace(result, _lines=tuple(describe_adjusted(result, stop, history.calendar.unit)))


def nominal_pvalues(look: Look) -> tuple[str, float, float]:
    """What the deciding side would show, its one-sided p-value, and the p-value needed."""
    estimand, is_harm = look.estimand, look.decision == Decision.SAFETY
    side = "harm" if is_harm else "benefit"
    if estimand.margin is not None:
        side = estimand.claim("safety" if is_harm else "efficacy")
    z, bound = (-look.z, -look.bounds.lower) if is_harm else (look.z, look.bounds.upper)
    return side, float(ndtr(-z)), float(ndtr(-bound))


def describe_adjusted(result: AdjustedInference, stop: Look, unit: str | None) -> list[str]:
    pvalue = result.pvalue_harm if stop.decision == Decision.SAFETY else result.pvalue_one_sided
    lines = [f"Stage-wise p-value: {p_value(pvalue)}, one-sided, for {nominal_pvalues(stop)[0]}."]
    if result.estimate is not None and result.confidence_interval is not None:
        kind = "One-step" if stop.deciding_statistic.score_limits else "Median-unbiased"
        lines.append(
            f"{kind} estimate: {stop.estimand.amount(result.estimate, unit)}, with a "
            f"{percent(result.conf_level)} confidence interval of "
            f"{stop.estimand.between(*result.confidence_interval)}."
        )
    return [*lines, result.note]


def why_effect_changes(looks: list[Look]) -> str | None:
    if any(len(look.statistics) > 1 for look in looks):
        return "a combination of tests measures no single effect"
    if any(np.isnan(look.deciding_statistic.std_error) for look in looks):
        return "a look has no standard error"
    if len(looks) == 1:
        return None
    if looks[-1].deciding_statistic.score_limits is not None:
        return "the ratio's own estimate is 0 or infinite, as when an arm has no events"
    estimands = [look.estimand for look in looks]
    if len({estimand.name for estimand in estimands}) > 1:
        return "the looks' tests measure different effects"
    reason = next((e.changes_because for e in estimands if e.changes_because), None)
    return reason and f"the effect measured changes from look to look: {reason}"


def _earlier_bounds(rule: StoppingRule, looks: list[Look]) -> tuple[Array, Array]:
    steps = [look.step() for look in looks[:-1]]
    floors = each_statistic(steps, [rule.floor(step) for step in steps], 1)
    return floors, each_statistic(steps, [step.upper for step in steps], 1)


def _null_tails(rule: StoppingRule, looks: list[Look]) -> tuple[float, float]:
    """The probability of stopping sooner on each side, or now with a statistic as far out."""
    stop, (lower, upper) = looks[-1], _earlier_bounds(rule, looks)
    if stop.bounds.permutation is not None:
        return stop.bounds.permutation.pvalue_benefit, stop.bounds.permutation.pvalue_harm
    matrix = np.array(stop.correlation)[None]
    high = Crossing(matrix, lower, upper).probability(np.array([stop.largest_z]))[0]
    low = Crossing(matrix, -upper, -lower).probability(np.array([-stop.smallest_z]))[0]
    if len(looks) > 1:
        high, low = high + looks[-2].bounds.spent_upper, low + looks[-2].bounds.spent_lower
    high = min(float(high), 1.0)
    return high, 1 - high if rule.binding else min(float(low), 1.0)


def _on_wald_scale(look: Look, z: float) -> float:
    own = look.deciding_statistic
    if own.estimand.is_log_ratio:
        # The logrank's z is no multiple of its estimate, so its bounds are shifted, not scaled.
        return z - own.z + own.estimate / own.std_error
    return look.on_effect_scale(z) / own.std_error


def _estimate(
    rule: StoppingRule, looks: list[Look], alphas: tuple[float, float]
) -> tuple[float, tuple[float, float]]:
    # The bounds move to the scale of estimate / std_error, so that a stop at the first look
    # gives the test's own interval.
    last, matrix = looks[-1].deciding_statistic, np.array(looks[-1].correlation)
    std_errors = np.array([look.deciding_statistic.std_error for look in looks])
    lower, upper = (
        np.array([_on_wald_scale(*pair) for pair in zip(looks, [*side[0], last.z], strict=True)])
        for side in _earlier_bounds(rule, looks)
    )

    def probit(lower: Array, upper: Array, effect: float) -> float:
        """Of the probability of a result as high. It is nearly linear in the effect."""
        probability = exit_probabilities(matrix, lower, upper, effect / std_errors).sum()
        return float(ndtri(np.clip(probability, 1e-300, 1 - 1e-16)))

    def as_high(effect: float) -> float:
        return probit(lower, upper, effect)

    def as_low(effect: float) -> float:
        return -probit(-upper, -lower, -effect)

    def solve(rising: Callable[[float], float], target: float) -> float:
        if np.isinf(target):
            return float(target)
        gap = cache(lambda effect: rising(effect) - target)
        naive, width = last.estimate + target * last.std_error, last.std_error / 2
        while gap(naive - width) > 0 or gap(naive + width) < 0:
            width *= 3
        return float(brentq(gap, naive - width, naive + width, xtol=1e-7 * last.std_error))

    # Both tails give the median, so that swapping the arms changes its sign and nothing else.
    median = solve(lambda effect: as_high(effect) + as_low(effect), 0.0)
    return median, (solve(as_high, ndtri(alphas[0])), solve(as_low, -ndtri(alphas[1])))
