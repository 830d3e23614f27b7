"""A design's logrank test or Cox model, from its expected events in place of a large sample.

A sample must be many times the design's size, which is too slow for a design that is itself large.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from .._data.causes import SINGLE_EVENT
from .._data.outcome import Outcome
from .._data.timeline import Timeline
from .._engine.batch import DataCut, View
from .._engine.engine import LookStatistics
from .._engine.permutable import PermutableLook
from .._engine.plan import Plan
from .._estimators.cox import Cox
from .._estimators.wrapper import core_of
from .._kernels.sample import Array, Outputs, ratio
from ..simulation._population import STRATUM, Population
from ._cohort import Cohort, Exits, why_no_quadrature
from ._z_distribution import LEAN, TreatedEvents, ZDistribution


def why_not_integrated(plan: Plan, population: Population) -> str | None:
    """Why neither the quadrature nor Schoenfeld's formula serves."""
    scenario, (first, *others) = population.scenario, dict.fromkeys(plan.tests)
    method = plan.methods[0] if first.methods and len(first.methods) == 1 else None
    is_plain = method is not None and method.is_log_ratio and method.events_are_evidence
    if others or method is None or not is_plain or method.columns.adjusters:
        return "the test is not one unweighted, unadjusted Logrank or Cox at every look"
    if method.columns.covariate is not None or not population.has(method.columns):
        return "the test reads other columns than the arm and the scenario's strata and covariates"
    if scenario.dependence is not None or scenario.cluster_correlation:
        return "the scenario's subjects are not independent"
    if method.columns.coding.counted != SINGLE_EVENT.counted:
        return "the test counts the scenario's competing events"
    return why_no_quadrature(population)


@dataclass(frozen=True)
class _RatioTest:
    margin: float
    is_wald: bool
    is_stratified: bool

    @classmethod
    def of(cls, plan: Plan) -> Self:
        estimator, method = plan.tests[0].estimator, plan.methods[0]
        assert method is not None
        is_wald = isinstance(core_of(estimator), Cox)
        if method.margin is not None:
            is_wald = estimator.method == "wald"
        return cls(plan.rule.margin, is_wald, method.columns.strata == (STRATUM,))


class _PartialLikelihood:
    """Of expected counts. The log ratio is the treatment's hazard over the control's."""

    def __init__(self, exits: Exits, test: _RatioTest) -> None:
        events, leaving = exits.events, exits.events + exits.censored
        if not test.is_stratified:
            events, leaving = (values.sum(axis=0, keepdims=True) for values in (events, leaving))
        self._at_risk = np.flip(np.cumsum(np.flip(leaving, -1), -1), -1) - leaving / 2
        logs = np.log(np.maximum(self._at_risk, 1e-100))
        self._log_odds, self._test = logs[:, 0] - logs[:, 1], test
        self._events, self._treated = events.sum(axis=1), events[:, 0].sum()
        self.log_ratio = 0.0
        for _ in range(100):
            score, information = self._at(self.log_ratio)
            self.log_ratio -= (step := float(np.clip(ratio(score, np.array(information)), -1, 1)))
            if abs(step) < 1e-11:
                break
        self._tested = self.log_ratio if test.is_wald else test.margin
        score, self.information = self._at(self._tested)
        if test.is_wald:
            score = (test.margin - self.log_ratio) * self.information
        self.z = score / math.sqrt(self.information) if self.information > 0 else math.nan

    def _at(self, log_ratio: float) -> tuple[float, float]:
        """The treated events that are missing, and their variance."""
        share = expit(self._log_odds + log_ratio)
        expected = self._events * share
        return float(expected.sum() - self._treated), float((expected * (1 - share)).sum())

    def influence(self) -> Array:
        """On z, of one more subject: by (event or censored, stratum, arm, interval)."""
        share = expit(self._log_odds + self._tested)[:, None]
        spread, side = share * (1 - share), np.array([[1], [-1]])
        by_risk = side * ratio(self._events[:, None] * spread, self._at_risk)

        def summed(by_risk: Array, by_event: Array) -> Array:
            followed = np.cumsum(by_risk, axis=-1) - by_risk / 2
            return np.array([followed + by_event, followed])

        score = summed(by_risk, share - (side > 0))
        information = summed(by_risk * (1 - 2 * share), spread)
        root, half = math.sqrt(self.information), self.z / (2 * self.information)
        if not self._test.is_wald:
            return score / root - half * information
        slope = (self._events[:, None] * spread * (1 - 2 * share)).sum()
        return score / root + half * (information - slope * score / self.information)


class IntegratedTrial:
    """As the engine's `Trials`: the one trial whose counts are all as expected."""

    multiple, clear_z = 1.0, 1e-4
    timeline = Timeline(np.zeros((1, 1)), Outcome(np.zeros((1, 1)), np.zeros((1, 1), dtype=bool)))

    def __init__(self, plan: Plan, population: Population) -> None:
        self.cohort, self._test = Cohort(population), _RatioTest.of(plan)
        self.treated_share = float(population.treated.mean())
        self.last_recorded = np.array([self.cohort.end])
        self.last_entry = np.array([population.last_entry])

    def date_of_event(self, planned_look: int, count: float) -> Array:
        return np.array([self.cohort.date_of(count)])

    def permutable(self, cut: DataCut, trial: int) -> PermutableLook:
        raise TypeError("Expected counts have no subjects to permute.")

    def see(self, cut: DataCut, outputs: Outputs, needs_events: bool = False) -> View:
        exits = self.cohort.exits(float(cut.at[0]))
        # Rounded, so that a look that waits for its events has just those.
        entered = self.cohort.entered_by(float(cut.at[0]))
        counts = np.array([[entered], [exits.events.sum()]])
        counts = np.where(np.abs(counts - counts.round()) < 1e-4, counts.round(), counts)
        z, estimate, information = self._statistic(exits)
        std_error = 1 / math.sqrt(information) if information > 0 else math.nan
        z, estimate, std_error = np.reshape([z, estimate, std_error], (3, 1, 1))
        return View(counts[0], counts[1], z, estimate, std_error, std_error, [])

    def _statistic(self, exits: Exits) -> tuple[float, float, float]:
        fitted = _PartialLikelihood(exits, self._test)
        return fitted.z, -fitted.log_ratio, fitted.information

    def fewest_events(self, look: LookStatistics) -> float:
        """Of an arm."""
        return float(self.cohort.exits(float(look.cut.at[0])).events.sum(axis=(0, 2)).min())

    def z_distributions(self, look: LookStatistics, waits: bool) -> list[ZDistribution | None]:
        """As a sample's halves give them, with the counts leaning in place of the subjects."""
        exits = self.cohort.exits(float(look.cut.at[0]))
        fitted = _PartialLikelihood(exits, self._test)
        counts = np.array([exits.events, exits.censored])
        is_event = np.zeros(counts.shape)
        is_event[0] = 1
        # A look that waits for its events gives back each extra one, by coming earlier.
        per_event = self._z_per_event(exits, fitted.z) if waits else 0.0
        moments = _Moments(counts, self.cohort.sizes)
        influence = moments.centred(fitted.influence() - per_event * is_event)
        if not (deviation := moments.deviation(influence)) > 0:
            return [None]
        direction = moments.of_those_entered(influence) / deviation
        lean = min(LEAN, 0.9 / np.abs(direction[counts > 1e-3 * counts[0].mean()]).max())
        high, low = (
            _PartialLikelihood(Exits(*own), self._test).z - per_event * (own - counts)[0].sum()
            for own in (counts * np.maximum(1 + side * lean * direction, 0) for side in (1, -1))
        )
        slope, curvature = (high - low) / (2 * lean), (high + low - 2 * fitted.z) / lean**2
        skewness, count = moments.total(influence**3) / deviation**3, None
        if waits:
            treated = is_event * np.array([[1], [0]])
            events = moments.centred(is_event)
            leading, free = (
                moments.apart_from(v, events) for v in (influence, moments.centred(treated))
            )
            along = moments.total(leading * free) / moments.deviation(leading)
            across = math.sqrt(max(1 - (moments.deviation(leading) / deviation) ** 2, 0))
            mean, correlation = exits.events[:, 0].sum(), along / moments.deviation(free)
            count = TreatedEvents.of(mean, along, correlation, across)
        return [ZDistribution(slope, curvature / slope, skewness, 0.0, count)]

    def _z_per_event(self, exits: Exits, z: float) -> float:
        earlier = self.cohort.exits(self.cohort.date_of(0.999 * exits.events.sum()))
        lost = exits.events.sum() - earlier.events.sum()
        return float((z - _PartialLikelihood(earlier, self._test).z) / lost)


class _Moments:
    """Of sums over the subjects, whose number in each stratum and arm is fixed.

    Values are by (stratum, arm, cell). The last cell holds those who have not entered.
    """

    def __init__(self, counts: Array, sizes: Array) -> None:
        self._counts, self._sizes = self._by_cell(counts), sizes[..., None]
        self._counts[..., -1] = np.maximum(sizes - self._counts.sum(axis=-1), 0)

    @staticmethod
    def _by_cell(values: Array) -> Array:
        return np.concatenate([*values, np.zeros((*values.shape[1:3], 1))], axis=-1)

    def centred(self, values: Array) -> Array:
        cells = self._by_cell(values)
        return cells - ratio((self._counts * cells).sum(axis=-1, keepdims=True), 1.0 * self._sizes)

    def of_those_entered(self, cells: Array) -> Array:
        return np.array(np.split(cells[..., :-1], 2, axis=-1))

    def total(self, cells: Array) -> float:
        return float((self._counts * cells).sum())

    def deviation(self, cells: Array) -> float:
        return math.sqrt(self.total(cells**2))

    def apart_from(self, cells: Array, other: Array) -> Array:
        return cells - other * self.total(cells * other) / max(self.total(other**2), 1e-300)
