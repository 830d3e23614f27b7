"""The estimate at which z would reach a bound."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from .._kernels.sample import Array

_ABOUT_EQUAL = 0.075  # from a half: short of 3:2
_GAINS = np.sinh(np.linspace(-4, 4, 401)) / 4  # log ratios from the margin, close together near it
_STEPS_OF_FOLLOW_UP = 50


@dataclass(frozen=True)
class Allocation:
    """What makes a hazard ratio's precision change with its value, as shares of the subjects."""

    treated: float
    with_event: float


@dataclass(frozen=True, eq=False)
class RatioCurve:
    """What is expected at each `gain` in log ratio over the margin, under proportional hazards."""

    gain: Array
    z: Array
    score: Array  # for each event, at the margin
    variance: Array  # of that score
    events: float

    @property
    def rising(self) -> slice:
        """Wald's z turns back as one arm's events run out."""
        return slice(self.z.argmin(), self.z.argmax() + 1)


@dataclass(frozen=True)
class EffectScale:
    """Made to pass through one result, so that a bound on the effect decides as that on z does."""

    z: float
    estimate: float
    null_std_error: float
    margin: float = 0.0
    allocation: Allocation | None = None  # None unless the estimate is a log hazard ratio

    def at_look(self, bound: float) -> float:
        """The textbook's value, unless unequal arms or the result itself belie it."""
        usual = self._textbook(bound)
        if self.is_wald or not math.isfinite(bound):
            return usual
        is_even = self.allocation is None or abs(self.allocation.treated - 0.5) < _ABOUT_EQUAL
        if is_even and (self.estimate - usual) * (self.z - bound) > 0:
            return usual
        found = self.in_design(bound)
        return found if math.isfinite(found) else self._shifted(bound)

    def in_design(self, bound: float) -> float:
        """Infinite if no effect brings z there."""
        if self.allocation is None or not math.isfinite(bound):
            return self._shifted(bound)
        gain = self.estimate + self.margin
        z, gains = self.curve.z[self.curve.rising], self.curve.gain[self.curve.rising]
        at_bound, at_result = np.interp([bound, self.z], z, gains, -np.inf, np.inf).tolist()
        if not math.isfinite(at_result):
            return self._shifted(bound)
        # Where the signs agree, the correction fades towards z = 0, which is no effect.
        weight = min(max(at_bound / at_result, 0), 1) if gain * at_result > 0 else 1
        return at_bound + weight * (gain - at_result) - self.margin

    @property
    def is_wald(self) -> bool:
        return math.isclose(self.estimate, self._textbook(self.z), rel_tol=1e-9, abs_tol=1e-12)

    def _textbook(self, z: float) -> float:
        return z * self.null_std_error - self.margin

    def _shifted(self, z: float) -> float:
        return self.estimate + (z - self.z) * self.null_std_error

    @cached_property
    def curve(self) -> RatioCurve:
        assert self.allocation is not None
        log_ratios = self.margin - _GAINS
        at_risk = _log_odds_at_risk(self.allocation, log_ratios)
        true, tested = expit(at_risk + log_ratios[:, None]), expit(at_risk + self.margin)
        score, variance = (tested - true).mean(axis=1), (true * (1 - true)).mean(axis=1)
        information = variance if self.is_wald else (tested * (1 - tested)).mean(axis=1)
        # The events that give the result its own precision.
        own = np.interp(self.estimate + self.margin, _GAINS, information)
        events = float(1 / (self.null_std_error**2 * own))
        z = (_GAINS * information if self.is_wald else score) * np.sqrt(events / information)
        return RatioCurve(_GAINS, z, score, variance, events)


def _log_odds_at_risk(allocation: Allocation, log_ratios: Array) -> Array:
    """Of the treatment, for each ratio, as events use up subjects who all entered together."""
    step, ratio = allocation.with_event / _STEPS_OF_FOLLOW_UP, np.exp(log_ratios)
    odds, found = np.full(len(log_ratios), logit(allocation.treated)), []
    for left in 1 - step * (np.arange(_STEPS_OF_FOLLOW_UP) + 0.5):
        # The arms' hazards, over their mean among those at risk, differ by this much.
        drift = (1 - ratio) / (1 + expit(odds) * (ratio - 1)) * step / left
        found.append(odds + drift / 2)
        odds = odds + drift
    return np.clip(np.transpose(found), -30, 30)
