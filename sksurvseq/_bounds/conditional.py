"""The z at which the conditional power falls to a given value, with independent increments."""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from .._kernels.correlation import increments_correlation
from .._kernels.sample import Array
from .crossing import exit_probabilities
from .stopping import LookResult, Step, StoppingRule

_DRIFT_STEP = 0.25  # the bound is so nearly linear in the drift that this leaves an error of 1e-4
_FAR, _NEAR = 60.0, 0.25


@dataclass(frozen=True, eq=False)
class ConditionalPowerBounds:
    """The other looks are taken to be held as planned. The evidence is the share of the events."""

    rule: StoppingRule  # with no futility
    planned_times: Array
    below: float
    follows_trend: bool
    _solved: dict[tuple[float, ...], float] = field(default_factory=dict, init=False)
    _coming: dict[tuple[float, ...], tuple[Array, list[Step]]] = field(
        default_factory=dict, init=False
    )

    def __call__(self, time: Array, look: int, result: LookResult | None, mean: Array) -> Array:
        """`mean` is the expected z now, under the design effect."""
        planned = self.rule.planned_events
        evidence = time if result is None or planned is None else result.events / planned[-1]
        first_to_come = look + (result is None or not result.is_extra)
        bounds = np.full(len(time), -np.inf)
        for trial in np.flatnonzero((time > 0) & (time < 1) & (evidence > 0) & (evidence < 1)):
            now = look, first_to_come, float(time[trial]), float(evidence[trial])
            steps = 0 if self.follows_trend else mean[trial] / math.sqrt(now[-1]) / _DRIFT_STEP
            low, high = (
                self._bound(*now, side(steps) * _DRIFT_STEP) for side in (math.floor, math.ceil)
            )
            bounds[trial] = low + (steps % 1) * (high - low)
        return bounds

    def _bound(self, look: int, first: int, time: float, evidence: float, drift: float) -> float:
        if (key := (look, first, time, evidence, drift)) not in self._solved:
            self._solved[key] = self._solve(*key)
        return self._solved[key]

    def _solve(self, look: int, first: int, time: float, evidence: float, drift: float) -> float:
        if (key := (look, first, time, evidence)) not in self._coming:
            self._coming[key] = self._to_come(*key)
        shares, steps = self._coming[key]
        lower, upper = (
            np.concatenate([getattr(s, name) for s in steps]) for name in ("lower", "upper")
        )
        gained = shares - evidence
        correlation = increments_correlation(gained)

        def limits(z: float) -> Array:
            slope = z / math.sqrt(evidence) if self.follows_trend else drift
            expected = z * math.sqrt(evidence) + slope * gained
            return (np.array([lower, upper]) * np.sqrt(shares) - expected) / np.sqrt(gained)

        @cache
        def excess(z: float) -> float:
            """On the probit scale, where it is nearly linear."""
            low, high = limits(z)
            power = exit_probabilities(correlation, low, high, 0 * shares).sum()
            return float(ndtri(np.clip(power, 1e-300, 1 - 1e-16)) - ndtri(self.below))

        # The last look alone gives nearly all the power, and its root in closed form.
        if np.isfinite(last := limits(0)[1, -1]):
            near = (last + ndtri(self.below)) / (last - limits(1)[1, -1])
            if abs(near) < _FAR - _NEAR and excess(near - _NEAR) < 0 < excess(near + _NEAR):
                return float(brentq(excess, near - _NEAR, near + _NEAR, xtol=1e-7))
        if excess(-_FAR) >= 0 or excess(_FAR) <= 0:
            return math.copysign(_FAR, -excess(0))
        return float(brentq(excess, -_FAR, _FAR, xtol=1e-7))

    def _to_come(
        self, look: int, first: int, time: float, evidence: float
    ) -> tuple[Array, list[Step]]:
        """The evidence and the bounds of the planned looks to come, from the `first`."""
        planned = np.array(self.rule.planned_events or self.planned_times)
        shares, last = planned / planned[-1], len(planned) - 1
        held = [(k, self.planned_times[k], shares[k]) for k in range(look) if shares[k] < evidence]
        held.append((look, time, evidence))
        later = [k for k in range(first, last) if shares[k] > evidence] + [last]
        looks = [*held, *((k, self.planned_times[k], shares[k]) for k in later)]
        matrix, steps = increments_correlation(np.array(looks)[:, 2]), list[Step]()
        for count, (number, own, _) in enumerate(looks, 1):
            known = np.array([own]), np.array([own >= 1]), matrix[None, :count, :count]
            steps.append(self.rule.next_step(steps, *known, number))
        return shares[later], steps[len(held) :]
