"""What a design's looks are expected to show, from one large and evenly spread sample."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.stats import qmc
from sklearn.base import BaseEstimator, clone

from .._bounds.probabilities import probabilities_by_scores, stopping_probabilities
from .._bounds.stopping import Step, StoppingRule
from .._data.timeline import NEVER
from .._engine.batch import Trials
from .._engine.correlation import LookCorrelation
from .._engine.engine import Engine, LookStatistics
from .._engine.plan import Plan
from .._engine.settings import Settings
from .._engine.trial import Trial
from .._kernels.sample import Array, Outputs
from .._monitor.estimator import GroupSequentialMonitor
from .._utils.cautions import Caution, collecting_cautions
from .._utils.progress import with_progress
from ..exceptions import NotEstimableError
from ..simulation._adapt import adapt, plan_of
from ..simulation._population import Population, SimulatedSubjects, by_arm
from ..simulation._scenario import Scenario, resized
from ..simulation._trials import batch_of, runs_as_batch
from ._z_distribution import LargeTrial, ZDistribution, z_distributions

_MIN_SUBJECTS, _MAX_SUBJECTS = 2**15, 2**21
_TIMES_THE_TRIAL = 48  # leaves an error of about 0.01 in the expected z
_MIN_EVENTS = 4000
_MIN_PARTS, _MAX_DEALT = 256, 2048
_SHARP_BEND, _FEW_EVENTS = 0.5, 5
_FOR_CLUSTERS = 8  # their effects cannot be spread as evenly as subjects'


class UnreachableEventsError(ValueError):
    """The scenario's subjects cannot give the events that a look waits for."""


@dataclass(frozen=True, eq=False)
class ExpectedLooks:
    plan: Plan
    looks: list[LookStatistics]  # of the large trial
    engine: Engine
    large: LargeTrial
    subjects: int  # of the design
    dated_by_others: frozenset[int] = frozenset()  # planned looks that wait for no events of theirs

    @classmethod
    def of(cls, estimator: BaseEstimator, scenario: Scenario, to_the_end: bool = False) -> Self:
        """With `to_the_end`, events that never come end the trial, as they would a real one."""
        with collecting_cautions():  # nobody acts on the large trial
            expected = cls.before_any_look(*adapt(estimator, scenario))
            looks = list(expected.engine.replay())
        waits = isinstance(estimator, GroupSequentialMonitor) and not to_the_end
        return expected.with_looks(looks, waits)

    @classmethod
    def before_any_look(cls, monitor: GroupSequentialMonitor, scenario: Scenario) -> Self:
        """Of an adapted monitor."""
        multiple, drawn, population = _large_sample(scenario)
        plan, large = plan_of(monitor), clone(monitor).set_params(permutations=None)
        large = with_events_scaled(large, multiple)
        large_plan = replace(plan_of(large), rule=plan.rule)
        if plan.correlation == "published":
            large_plan = replace(large_plan, correlation="influence")  # they agree in the limit

        is_batch = runs_as_batch(large_plan, population)
        # A table has no row for those who never enter.
        treated = population.treated if is_batch else population.treated[drawn.entry[0] < NEVER]

        def trials_of(is_kept: Array) -> Trials:
            if is_batch:
                kept = replace(drawn, entry=np.where(is_kept, drawn.entry, NEVER))
                return batch_of(large_plan, population, kept)
            X, y = population.as_data(drawn, 0)
            return Trial(X[is_kept], y[is_kept], Settings.of(large), large_plan.tests, None)

        engine = Engine(large_plan, trials_of(np.ones(len(treated), bool)), truth=True)
        parts = _dealt_out(large_plan, Population(scenario), drawn) if is_batch else None
        large_trial = LargeTrial(multiple, treated, trials_of, parts)
        return cls(plan, [], engine, large_trial, Population(scenario).size)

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
        return self.large.multiple

    @property
    def analysed(self) -> list[LookStatistics]:
        return [look for look in self.looks if look.spending_time[0]]

    @property
    def clearest_z(self) -> float:
        """In the large trial itself."""
        return max(look.view.z.max() for look in self.analysed)

    def steps(self, scale: float = 1.0, rule: StoppingRule | None = None) -> list[Step]:
        """The bounds of the looks that have statistics, in a trial of `scale` times the size."""
        steps, root = list[Step](), math.sqrt(self.multiple / scale)
        for look in (look for look in self.looks if look.view.size):
            own = replace(look.view, null_std_error=look.view.null_std_error * root)
            steps.append(
                self.engine.inputs(replace(look, view=own)).step(rule or self.plan.rule, steps)
            )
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
        stops = self.probabilities(self.steps(scale), scale, in_steps)
        return min(float(stops["efficacy"].sum()), 1.0)

    def cautions(self) -> Iterator[Caution]:
        z_distributions = iter(self._distributions)
        for look in self.analysed:
            bend = max(abs(next(z_distributions).bend) for _ in range(look.view.size))
            event = self.engine.trials.timeline.cut(float(look.cut.at[0]), False).event.ravel()
            fewest = np.bincount(self.large.treated[event], minlength=2).min() / self.multiple
            if bend > _SHARP_BEND and fewest < _FEW_EVENTS:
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
        if not any(m and m.is_log_ratio and m.margin is not None for m in self.plan.methods):
            return self.engine.truth
        found = LookCorrelation("influence", len(self.large.treated))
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
            timeline = self.engine.trials.timeline
            waits = (
                self.plan.schedule.by_events and look.cut.planned_look not in self.dated_by_others
            )
            found = z_distributions(self.large, timeline, look, waits)
        methods, view = self.plan.tests[look.cut.planned_look].last_methods(), look.view
        # The logrank's standard error is that of its root, and says nothing of its score.
        is_score = [bool(m and m.is_log_ratio and m.margin is None) for m in methods]
        std_error = np.where(is_score, self.engine.truth.spread(look.number)[0], view.std_error[0])
        rough = std_error / view.null_std_error[0]
        return [own or ZDistribution(float(ratio)) for own, ratio in zip(found, rough, strict=True)]


def with_events_scaled(monitor: GroupSequentialMonitor, factor: float) -> GroupSequentialMonitor:
    clock = monitor.information if isinstance(monitor.information, str) else "listed"
    clock = monitor.schedule if clock == "auto" else clock
    scaled = clone(monitor)
    if monitor.schedule == "events":
        # Rounding must not merge two looks.
        steps = np.arange(len(monitor.looks))
        counts = np.ceil(np.multiply(monitor.looks, factor) - 1e-9).astype(int)
        scaled.set_params(looks=(np.maximum.accumulate(counts - steps) + steps).tolist())
    if clock == "events" and monitor.max_information is not None:
        scaled.set_params(max_information=math.ceil(monitor.max_information * factor - 1e-9))
    return scaled


def events_by(scenario: Scenario, time: float) -> float:
    """Those expected by a time on the calendar."""
    ends = replace(scenario, duration=min(time, scenario.duration or time))
    multiple, drawn, _ = _large_sample(ends)
    return float(drawn.outcome.count_events()[0] / multiple)


def _large_sample(scenario: Scenario) -> tuple[float, SimulatedSubjects, Population]:
    own, n = Population(scenario), by_arm("n", scenario.n)[1]
    wanted = max(_MIN_SUBJECTS, _TIMES_THE_TRIAL * own.size)
    wanted *= _FOR_CLUSTERS if scenario.cluster_correlation else 1
    while True:
        multiple = max(min(wanted, _MAX_SUBJECTS) // own.size, 1)
        # The subjects enter as those of the design do, however many more they are.
        population = Population(resized(replace(scenario, entry=own.entry), n * multiple))
        drawn = population.draw(_EvenUniforms(shuffle=scenario.cluster_size is not None))
        if (events := drawn.outcome.count_events()[0]) >= _MIN_EVENTS or wanted >= _MAX_SUBJECTS:
            return multiple, drawn, population
        wanted *= max(math.ceil(_MIN_EVENTS / max(events, 1)), 2)


def _dealt_out(plan: Plan, design: Population, drawn: SimulatedSubjects) -> Trials | None:
    """None for a large design, whose bias is small, and for clusters, which dealing would part."""
    if design.size > _MAX_DEALT or design.scenario.cluster_size is not None:
        return None
    rng, multiple = np.random.default_rng(0), drawn.entry.shape[-1] // design.size
    deals = [design.dealt(multiple, rng) for _ in range(math.ceil(_MIN_PARTS / multiple))]
    rows = np.concatenate(deals)
    return batch_of(plan, design, drawn[..., 0, :][..., rows])


class _EvenUniforms:
    """Sobol points, which leave a far smaller error in the drift than random ones."""

    def __init__(self, shuffle: bool) -> None:
        self._rng, self._shuffle = np.random.default_rng(0), shuffle

    def __call__(self, variables: int, units: int) -> Array:
        points = qmc.Sobol(variables, rng=self._rng).random_base2(math.ceil(math.log2(units)))
        # Neighbouring points avoid each other, which the members of a cluster must not.
        points = self._rng.permutation(points[:units]) if self._shuffle else points[:units]
        return np.ascontiguousarray(points.T)[:, None] + 2.0**-31
