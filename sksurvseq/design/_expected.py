"""What a design's looks are expected to show."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.optimize import brentq
from sklearn.base import BaseEstimator

from .._bounds.probabilities import probabilities_by_scores, stopping_probabilities
from .._bounds.stopping import LookResult, Step, StoppingRule
from .._engine.correlation import LookCorrelation
from .._engine.engine import Engine, LookStatistics
from .._engine.plan import Plan
from .._estimators.effect_scale import Allocation, EffectScale
from .._estimators.estimand import HAZARD_RATIO
from .._kernels.sample import Array, Outputs
from .._monitor.estimator import GroupSequentialMonitor
from .._utils.arguments import check_choice
from .._utils.cautions import Caution, collecting_cautions
from .._utils.progress import with_progress
from ..exceptions import NotEstimableError
from ..simulation._adapt import adapt, plan_of
from ..simulation._population import Population
from ..simulation._scenario import Scenario
from ._integrated import IntegratedTrial, why_not_integrated
from ._large_sample import MAX_DEALT, large_trial
from ._schoenfeld import SchoenfeldTrial
from ._z_distribution import LargeTrial, ZDistribution

LARGE_SAMPLE, SCHOENFELD = "large-sample", "schoenfeld"
QUADRATURE = "quadrature"  # the large-sample method as a large design has it, whatever the size
_SHARP_BEND, _FEW_EVENTS = 0.5, 5


def check_method(method: Any) -> str:
    return check_choice("method", method, (LARGE_SAMPLE, SCHOENFELD))


def can_integrate(plan: Plan, population: Population) -> bool:
    method = plan.methods[0]
    has_covariates = method is None or bool(method.columns.covariates)
    return not has_covariates and why_not_integrated(plan, population) is None


@dataclass(frozen=True, eq=False)
class _KnownZ(LookResult):
    """A design has no result to agree with, and knows the z at which an estimate is expected."""

    def z_at(self, effect: float, margin: float) -> Array:
        assert self.z is not None
        return self.z


class UnreachableEventsError(ValueError):
    """The scenario's subjects cannot give the events that a look waits for."""


@dataclass(frozen=True, eq=False)
class ExpectedLooks:
    plan: Plan
    looks: list[LookStatistics]  # of the large trial
    engine: Engine
    source: LargeTrial | IntegratedTrial
    subjects: int  # of the design
    dated_by_others: frozenset[int] = frozenset()  # planned looks that wait for no events of theirs
    _steps: dict[float, list[Step]] = field(default_factory=dict, init=False)
    _powers: dict[tuple[float, bool], float] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        estimator: BaseEstimator,
        scenario: Scenario,
        method: str = LARGE_SAMPLE,
        to_the_end: bool = False,
        events: Sequence[float] | None = None,
    ) -> Self:
        """With `to_the_end`, events that never come end the trial, as they would a real one."""
        with collecting_cautions():  # nobody acts on the large trial
            expected = cls.before_any_look(*adapt(estimator, scenario), method, events)
            looks = list(expected.engine.replay())
        waits = isinstance(estimator, GroupSequentialMonitor) and not to_the_end
        return expected.with_looks(looks, waits)

    @classmethod
    def before_any_look(
        cls,
        monitor: GroupSequentialMonitor,
        scenario: Scenario,
        method: str = LARGE_SAMPLE,
        events: Sequence[float] | None = None,
    ) -> Self:
        """Of an adapted monitor. Without a sample, `events` may move its looks off whole counts."""
        plan, population = plan_of(monitor), Population(scenario)
        source: LargeTrial | IntegratedTrial
        # Below that size the sample also measures the bias of z, which quadrature leaves out.
        is_large = population.size > MAX_DEALT and method == LARGE_SAMPLE
        if method != LARGE_SAMPLE or (is_large and can_integrate(plan, population)):
            source = (SchoenfeldTrial if method == SCHOENFELD else IntegratedTrial)(
                plan, population
            )
            schedule = replace(plan.schedule, looks=tuple(events or plan.schedule.looks))
            engine = Engine(replace(plan, schedule=schedule, correlation="independent"), source)
        else:
            source, own, trials = large_trial(monitor, plan, scenario)
            if (limits := own.schedule.limits) is not None:
                limits = limits.given_last_entry(population.last_entry)
                own = replace(own, schedule=replace(own.schedule, limits=limits))
            engine = Engine(own, trials, truth=True)
        return cls(plan, [], engine, source, population.size)

    def with_looks(self, looks: list[LookStatistics], must_reach_events: bool) -> Self:
        if must_reach_events and looks[-1].ran_out[0]:
            raise UnreachableEventsError(
                f"The look at {looks[-1].position / self.multiple:.0f} events cannot be reached: "
                f"the scenario's {self.subjects} subjects give about "
                f"{looks[-1].view.events[0] / self.multiple:.0f}. Plan fewer events, or more "
                "subjects or follow-up. In sample_size, event counts keep their share of n."
            )
        if not any(look.spending_time[0] for look in looks):
            reason = looks[-1].view.why_not_estimable or "Check the test's tau against the looks."
            raise NotEstimableError(f"Even a very large trial cannot be analysed. {reason}")
        return replace(self, looks=looks)

    @property
    def multiple(self) -> float:
        return self.source.multiple

    @property
    def method(self) -> str:
        return SCHOENFELD if isinstance(self.source, SchoenfeldTrial) else LARGE_SAMPLE

    @property
    def analysed(self) -> list[LookStatistics]:
        return [look for look in self.looks if look.spending_time[0]]

    @property
    def clearest_z(self) -> float:
        """In the large trial itself."""
        return max(look.view.z.max() for look in self.analysed)

    def effect_scale(self, look: LookStatistics, scale: float = 1.0) -> EffectScale:
        """Of the test with the largest z."""
        view, root = look.view, math.sqrt(self.multiple / scale)
        test, shares = view.z[0].argmax(), None
        if self.plan.ratio == HAZARD_RATIO and self.method != SCHOENFELD:
            shares = Allocation(self.source.treated_share, view.events[0] / view.n[0])
        result = view.z[0, test] / root, view.estimate[0, test], view.null_std_error[0, test] * root
        return EffectScale(*result, self.plan.rule.margin, shares)

    def steps(self, scale: float = 1.0, rule: StoppingRule | None = None) -> list[Step]:
        """The bounds of the looks that have statistics, in a trial of `scale` times the size."""
        if rule is not None:
            return self._solved(scale, rule)
        futility = self.plan.rule.futility
        scale = scale if futility is not None and futility.reads_results else 1.0
        if scale not in self._steps:
            self._steps[scale] = self._solved(scale, self.plan.rule)
        return self._steps[scale]

    def _solved(self, scale: float, rule: StoppingRule) -> list[Step]:
        steps, root = list[Step](), math.sqrt(self.multiple / scale)
        for look in (look for look in self.looks if look.view.size):
            known = look.view.null_std_error[:, 0] * root, look.view.events / self.multiple
            result = LookResult(*known)
            threshold = rule.futility.threshold(look.cut.planned_look) if rule.futility else None
            if threshold is not None and np.isfinite(threshold) and look.spending_time[0]:
                result = _KnownZ(
                    *known, np.array([_z_at(self.effect_scale(look, scale), threshold)])
                )
            steps.append(replace(self.engine.inputs(look), result=result).step(rule, steps))
        return [step for step in steps if step.information[0]]

    def probabilities(
        self, steps: list[Step], scale: float | None = 1.0, in_steps: bool = True
    ) -> dict[str, Array]:
        """Of each stop at each analysed look. With no `scale`, z is centred on 0."""
        with_statistics = [look for look in self.looks if look.view.size]
        kept = np.concatenate(
            [[look.spending_time[0] > 0] * look.view.size for look in with_statistics]
        )
        matrix = self._truth.until(with_statistics[-1].number)[0][np.ix_(kept, kept)]
        if scale is None:
            return stopping_probabilities(steps, np.zeros(len(matrix)), matrix)
        z = np.concatenate([look.view.z[0] for look in self.analysed])
        mean = z * math.sqrt(scale / self.multiple)

        def normal_scores(bounds: Array) -> Array:
            gaps = zip(self._distributions, (bounds - mean).tolist(), strict=True)
            return np.array([one.normal_score(gap, scale, in_steps) for one, gap in gaps])

        return probabilities_by_scores(steps, normal_scores, matrix)

    def power(self, scale: float = 1.0, in_steps: bool = False) -> float:
        if (scale, in_steps) not in self._powers:
            stops = self.probabilities(self.steps(scale), scale, in_steps)
            self._powers[scale, in_steps] = min(float(stops["efficacy"].sum()), 1.0)
        return self._powers[scale, in_steps]

    def waits_for_events(self, look: LookStatistics) -> bool:
        planned = look.cut.planned_look
        if not self.plan.schedule.by_events or look.ran_out[0] or planned in self.dated_by_others:
            return False
        return not self.engine.due.of(planned).is_moved[0]

    def cautions(self) -> Iterator[Caution]:
        z_distributions = iter(self._distributions)
        for look in self.analysed:
            bend = max(abs(next(z_distributions).bend) for _ in range(look.view.size))
            if bend > _SHARP_BEND and (fewest := self.source.fewest_events(look)) < _FEW_EVENTS:
                yield Caution(
                    "rough_power",
                    f"At look {look.cut.planned_look + 1} an arm is expected to have only "
                    f"{fewest:.1f} events, where this test's z turns back, so the probabilities of "
                    "stopping are rough. Check them with simulate, or use a score test.",
                )
                return

    @cached_property
    def _truth(self) -> LookCorrelation:
        """A monitor takes the logrank's influence values at no effect, even for Wald's z."""
        has_margin = any(m and m.is_log_ratio and m.margin is not None for m in self.plan.methods)
        if not (has_margin and isinstance(self.source, LargeTrial)):
            return self.engine.truth
        found = LookCorrelation("influence", len(self.source.treated))
        with collecting_cautions():
            for cut in self.engine.cuts:
                view = self.engine.trials.see(cut, Outputs(at_estimate=True))
                found.add(view, view.events)
        return found

    @cached_property
    def _distributions(self) -> list[ZDistribution]:
        looks = with_progress(self.analysed, "look", len(self.analysed))
        return [spread for look in looks for spread in self._distributions_at(look)]

    def _distributions_at(self, look: LookStatistics) -> list[ZDistribution]:
        with collecting_cautions():
            found = self.source.z_distributions(look, self.waits_for_events(look))
        if isinstance(self.source, IntegratedTrial):
            return [own or ZDistribution(1.0) for own in found]
        methods, view = self.plan.tests[look.cut.planned_look].last_methods(), look.view
        # The logrank's standard error is that of its root, and says nothing of its score.
        is_score = [bool(m and m.is_log_ratio and m.margin is None) for m in methods]
        std_error = np.where(is_score, self.engine.truth.spread(look.number)[0], view.std_error[0])
        rough = std_error / view.null_std_error[0]
        return [own or ZDistribution(float(ratio)) for own, ratio in zip(found, rough, strict=True)]


def _z_at(scale: EffectScale, effect: float) -> float:
    """The z that goes with an estimate: the textbook's, if no z does."""
    usual = (effect + scale.margin) / scale.null_std_error
    low, high = (usual + side * (1 + abs(usual) / 2) for side in (-1, 1))

    def excess(z: float) -> float:
        return float(np.clip(scale.in_design(z) - effect, -9, 9))

    return float(brentq(excess, low, high)) if excess(low) < 0 < excess(high) else usual
