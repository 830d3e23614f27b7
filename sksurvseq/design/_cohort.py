"""The events and the subjects at risk that a scenario leads one to expect, by quadrature."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._kernels.sample import Array
from ..simulation._distributions import PiecewiseExponential, times_at
from ..simulation._population import Population, by_arm

_LEVELS = np.exp(-np.geomspace(1e-9, 34, 1500))  # of survival, at which a distribution is tabled
_EVEN = np.linspace(0, 1, 129)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_NEARLY_NOBODY = 0.02  # subjects still followed


def why_no_quadrature(population: Population) -> str | None:
    scenario = population.scenario
    arms = scenario.treatment, scenario.control
    if scenario.frailty:
        return "the scenario has a frailty"
    exits = (*by_arm("loss", scenario.loss), *by_arm("competing", scenario.competing))
    if any(_survival_function(one) is None for one in (*arms, *filter(None, exits))):
        return "a distribution has no survival function, sf"
    times = np.array([times_at(arm, _EVEN[-2:0:-1]) for arm in arms])
    if (
        scenario.visit_interval is not None
        or (np.isfinite(times[:, 1:]) & (times[:, 1:] <= times[:, :-1])).any()
    ):
        return "the event times are tied, by visits or by a discrete distribution"
    if population.is_endless:
        return "some subjects are followed for ever: give the Scenario a duration"
    return None


def _survival_function(distribution: Any) -> Any:
    return getattr(distribution, "sf", None) or getattr(distribution, "ccdf", None)


@dataclass(frozen=True, eq=False)
class _Hazard:
    """A cumulative hazard, as a table."""

    times: Array
    values: Array

    @classmethod
    def of(cls, distribution: Any) -> "_Hazard":
        # A search asks for the same one at every size, and ours cannot have changed since.
        is_ours = type(distribution) is PiecewiseExponential
        return (cls._tabled if is_ours else cls._tabled.__wrapped__)(distribution)

    @staticmethod
    @lru_cache(maxsize=8)
    def _tabled(distribution: Any) -> "_Hazard":
        times = np.zeros(0) if distribution is None else times_at(distribution, _LEVELS)
        times = np.append(
            times[np.isfinite(times) & (times > 0)], getattr(distribution, "breaks", ())
        )
        if not times.size:
            return _Hazard(np.zeros(1), np.zeros(1))
        # A curve that levels off has few quantiles where it does.
        times = np.unique([0, *times, *np.geomspace(times.max() / 100, times.max() * 100, 1000)])
        with np.errstate(all="ignore"):
            survival = np.maximum(np.nan_to_num(_survival_function(distribution)(times)), 1e-200)
        return _Hazard(times, -np.log(survival))

    def at(self, times: Array) -> Array:
        return np.interp(times, self.times, self.values)

    def plus(self, other: "_Hazard") -> "_Hazard":
        times = np.union1d(self.times, other.times)
        return _Hazard(times, self.at(times) + other.at(times))


@dataclass(frozen=True, eq=False)
class Exits:
    """Those who have entered, by (stratum, arm, interval of the time since entry)."""

    events: Array
    censored: Array


class Cohort:
    """The treatment is the first arm."""

    def __init__(self, population: Population) -> None:
        self.population, scenario = population, population.scenario
        self.sizes = population.by_stratum_and_arm
        self.arms = [_Hazard.of(arm) for arm in (scenario.treatment, scenario.control)]
        losses = by_arm("loss", scenario.loss)
        self._losses = [_Hazard.of(losses[0])]
        self._losses.append(self._losses[0] if losses[0] is losses[1] else _Hazard.of(losses[1]))
        for side, competing in enumerate(by_arm("competing", scenario.competing)):
            if competing is not None:  # to a test of the cause-specific hazard it is one more loss
                self._losses[side] = self._losses[side].plus(_Hazard.of(competing))
        self._shares = np.linspace(0, 1, 4097)
        self._entries = np.zeros(len(self._shares))
        if population.entry is not None:
            self._entries = times_at(population.entry, np.clip(1 - self._shares, 1e-12, 1 - 1e-12))
        spread = np.linalg.norm(scenario.prognosis or [0.0])
        nodes, weights = (_NODES, _WEIGHTS) if spread else (np.zeros(1), np.ones(1))
        self._ratios = np.outer(population.strata_ratios, np.exp(spread * nodes))
        self._weights = weights / weights.sum()
        self._known: dict[float, float] = {}  # the log of the events, by that of the time

    @cached_property
    def _longest(self) -> float:
        """The time since entry beyond which next to nobody is followed."""
        times = np.unique(np.concatenate([one.times for one in (*self.arms, *self._losses)]))
        left = (self.sizes[..., None] * self._event_free(times) * self._not_lost(times)).sum((0, 1))
        limit = self.population.scenario.max_follow_up or np.inf
        return float(min(times[left < _NEARLY_NOBODY].min(initial=np.inf), limit))

    @cached_property
    def end(self) -> float:
        """When the last record is expected."""
        duration = self.population.scenario.duration or np.inf
        return min(self.population.last_entry + self._longest, duration)

    def _entered(self, elapsed: Array) -> Array:
        share = np.interp(elapsed, self._entries, self._shares, 0)
        initial = self.population.scenario.initial_share
        return initial + (1 - initial) * share

    def _event_free(self, times: Array) -> Array:
        hazards = np.array([arm.at(times) for arm in self.arms])
        return np.exp(-self._ratios[:, None, None, :] * hazards[..., None]) @ self._weights

    def _not_lost(self, times: Array) -> Array:
        return np.exp(-np.array([loss.at(times) for loss in self._losses]))

    def edges(self, at: float) -> Array:
        """Even in time, and in each arm's events."""
        longest = min(at, self.end, self._longest)
        shares = (-np.expm1(-arm.at(np.array(longest))) * _EVEN[1:-1] for arm in self.arms)
        by_events = (
            np.interp(-np.log1p(-s), arm.values, arm.times)
            for s, arm in zip(shares, self.arms, strict=True)
        )
        return np.sort(np.minimum(np.concatenate([longest * _EVEN, *by_events]), longest))

    def exits(self, at: float) -> Exits:
        at = min(at, self.population.scenario.duration or at)
        edges = self.edges(at)
        middle, event_free = (edges[1:] + edges[:-1]) / 2, self._event_free(edges)
        seen = self._not_lost(middle) * self._entered(at - middle)
        events, at_risk = np.zeros(event_free.shape), event_free * self._not_lost(edges)
        events[..., :-1] = -np.diff(event_free) * seen
        at_risk *= self._entered(at - edges)
        censored = np.maximum(-np.diff(at_risk, append=0) - events, 0)
        return Exits(events * self.sizes[..., None], censored * self.sizes[..., None])

    def entered_by(self, at: float) -> float:
        at = min(at, self.population.scenario.duration or at)
        return float(self.sizes.sum() * self._entered(np.array(at)))

    def events_by(self, at: float) -> float:
        return float(self.exits(at).events.sum())

    def date_of(self, events: float) -> float:
        """Infinite if they never come."""
        target, end = math.log(events), math.log(self.end) + 1e-12

        def excess(log_time: float) -> float:
            """Nearly linear: events rise about as a power of the time, until few are left."""
            if log_time not in self._known:
                self._known[log_time] = math.log(max(self.events_by(math.exp(log_time)), 1e-300))
            return self._known[log_time] - target

        if excess(end) < 0:  # but the very last event may be one of those left out of the integral
            return self.end if self.events_by(self.end) > events - 2 * _NEARLY_NOBODY else np.inf
        high = min(at for at, known in self._known.items() if known >= target)
        low = max((at for at, known in self._known.items() if known < target), default=high)
        while excess(low) >= 0 and low > end - 60:
            low, high = low - excess(low) - 0.1, low
        return math.exp(brentq(excess, low, high, xtol=1e-9) if excess(low) < 0 else low)
