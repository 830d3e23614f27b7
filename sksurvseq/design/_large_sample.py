"""One large and evenly spread sample from a scenario, to stand for its expected trial."""

import math
from dataclasses import replace

import numpy as np
from scipy.stats import qmc
from sklearn.base import clone

from .._data.causes import EventCoding
from .._data.timeline import NEVER
from .._engine.batch import Trials
from .._engine.plan import Plan
from .._engine.settings import Settings
from .._engine.trial import Trial
from .._kernels.sample import Array
from .._monitor.estimator import GroupSequentialMonitor
from ..simulation._adapt import plan_of
from ..simulation._events import as_counted
from ..simulation._population import SUBJECT, Population, SimulatedSubjects, by_arm
from ..simulation._scenario import Scenario, resized
from ..simulation._trials import batch_of, runs_as_batch
from ._z_distribution import LargeTrial

_MIN_SUBJECTS, _MAX_SUBJECTS = 2**15, 2**21
_TIMES_THE_TRIAL = 48  # leaves an error of about 0.01 in the expected z
_MIN_EVENTS = 4000
_MIN_PARTS, MAX_DEALT = 256, 2048
_DEALT_WITH_COUNTS, _MAX_PARTS = 2**19, 4096  # enough parts to give the moments of z
_FOR_CLUSTERS = 8  # their effects cannot be spread as evenly as subjects'
_FOR_RECURRENCES = 4  # nor can counts: this leaves an error of about 0.005 in the power


def large_trial(
    monitor: GroupSequentialMonitor, plan: Plan, scenario: Scenario
) -> tuple[LargeTrial, Plan, Trials]:
    """With the plan for its size, and all its subjects. The monitor is an adapted one."""
    multiple, drawn, population = _large_sample(scenario, plan.coding)
    large = with_events_scaled(clone(monitor).set_params(permutations=None), multiple)
    large_plan = replace(plan_of(large), rule=plan.rule)
    if plan.correlation == "published":
        large_plan = replace(large_plan, correlation="influence")  # they agree in the limit
    is_batch = runs_as_batch(large_plan, population)
    # A table has no row for those who never enter.
    rows = slice(None) if is_batch else drawn.entry[0] < NEVER

    def trials_of(is_kept: Array) -> Trials:
        if is_batch:
            kept = replace(drawn, entry=np.where(is_kept, drawn.entry, NEVER))
            return batch_of(large_plan, population, kept)
        X, y = population.as_data(drawn, 0)
        is_kept = is_kept[X[SUBJECT]] if scenario.recurrent else is_kept
        return Trial(X[is_kept], y[is_kept], Settings.of(large), large_plan.tests, None)

    treated, stratum = population.treated[rows], population.stratum[rows]
    whole = trials_of(np.ones(len(treated), bool))
    parts = _dealt_out(large_plan, Population(scenario), drawn) if is_batch else None
    return (
        LargeTrial(multiple, treated, stratum, whole.timeline, trials_of, parts),
        large_plan,
        whole,
    )


def with_events_scaled(monitor: GroupSequentialMonitor, factor: float) -> GroupSequentialMonitor:
    clock = monitor.information if isinstance(monitor.information, str) else "listed"
    clock = monitor.schedule if clock == "auto" else clock
    scaled = clone(monitor)
    if monitor.schedule == "events":
        # Rounding must not merge two looks.
        steps = np.arange(len(monitor.looks))
        counts = np.ceil(np.multiply(monitor.looks, factor) - 1e-6).astype(int)
        scaled.set_params(looks=(np.maximum.accumulate(counts - steps) + steps).tolist())
    if clock in ("events", "lesser") and monitor.max_information is not None:
        scaled.set_params(max_information=math.ceil(monitor.max_information * factor - 1e-9))
    return scaled


def sampled_events_by(scenario: Scenario, time: float, coding: EventCoding) -> float:
    """Those expected by a time on the calendar."""
    ends = replace(scenario, duration=min(time, scenario.duration or time))
    multiple, drawn, _ = _large_sample(ends, coding)
    return float(as_counted(drawn.outcome, coding).count_events()[0] / multiple)


def _large_sample(
    scenario: Scenario, coding: EventCoding
) -> tuple[float, SimulatedSubjects, Population]:
    own, n = Population(scenario), by_arm("n", scenario.n)[1]
    wanted = max(_MIN_SUBJECTS, _TIMES_THE_TRIAL * own.size)
    wanted *= _FOR_CLUSTERS if scenario.cluster_correlation else 1
    wanted *= _FOR_RECURRENCES if scenario.recurrent else 1
    while True:
        multiple = max(min(wanted, _MAX_SUBJECTS) // own.size, 1)
        # The subjects enter as those of the design do, however many more they are.
        population = Population(resized(replace(scenario, entry=own.entry), n * multiple), own)
        drawn = population.draw(_EvenUniforms(shuffle=scenario.cluster_size is not None))
        events = int(np.count_nonzero(as_counted(drawn.outcome, coding).event_counts))
        if events >= _MIN_EVENTS or wanted >= _MAX_SUBJECTS:
            return multiple, drawn, population
        wanted *= max(math.ceil(_MIN_EVENTS / max(events, 1)), 2)


def _dealt_out(plan: Plan, design: Population, drawn: SimulatedSubjects) -> Trials | None:
    """None for a large design, whose bias is small, and for clusters, which dealing would part."""
    if design.size > MAX_DEALT or design.scenario.cluster_size is not None:
        return None
    rng, multiple = np.random.default_rng(0), drawn.entry.shape[-1] // design.size
    parts = _MIN_PARTS
    if design.scenario.recurrent:
        parts = int(np.clip(_DEALT_WITH_COUNTS // design.size, _MIN_PARTS, _MAX_PARTS))
    deals = [design.dealt(multiple, rng) for _ in range(math.ceil(parts / multiple))]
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
