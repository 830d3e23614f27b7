"""A simulation's trials: drawing them by number, and running them as a batch or as tables."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._bounds.stopping import DECISIONS, Decision
from .._data.timeline import Timeline
from .._engine.batch import Batch
from .._engine.decisions import decide_by_permutation, decide_in_turn
from .._engine.engine import Engine
from .._engine.permutations import Permuter
from .._engine.plan import Plan
from .._kernels.sample import Array, Outputs
from .._monitor.estimator import GroupSequentialMonitor, state_of
from .._utils.cautions import Caution, collecting_cautions
from ._events import as_counted
from ._population import Population, SimulatedSubjects, random_uniforms
from ._tasks import worth_passing_on

# Each block has a stream of its own. Changing these changes every seeded result.
_SUBJECTS_IN_A_BLOCK = 2**15
_MAX_TRIALS_IN_A_BLOCK = 128
_COLUMNS = ("look", "decision", "duration", "n", "events", "statistic", "estimate", "planned_look")


def trials_in_a_block(subjects: int) -> int:
    return min(max(_SUBJECTS_IN_A_BLOCK // subjects, 1), _MAX_TRIALS_IN_A_BLOCK)


def stream(seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))


@dataclass(frozen=True)
class NumberedTrials:
    """A trial depends on the scenario, the seed and its own number, and on nothing else."""

    population: Population
    seed: int
    count: int

    @property
    def block_size(self) -> int:
        return trials_in_a_block(self.population.size)

    @property
    def blocks(self) -> range:
        return range(-(-self.count // self.block_size))

    def draw(self, blocks: range) -> SimulatedSubjects:
        uniforms = (
            random_uniforms(stream(self.seed, number), self.block_size) for number in blocks
        )
        parts = list(map(self.population.draw, uniforms))
        wanted = self.count - blocks[0] * self.block_size
        return SimulatedSubjects.joined(parts, axis=-2)[..., :wanted, :]

    def permutation_seeds(self, blocks: range) -> range:
        """Each trial has fresh permutations."""
        first, end = blocks[0] * self.block_size, (blocks[-1] + 1) * self.block_size
        return range(self.seed + 1 + first, self.seed + 1 + min(end, self.count))

    def data(self, trial: int) -> tuple[pd.DataFrame, Array]:
        number, row = divmod(trial, self.block_size)
        return self.population.as_data(self.draw(range(number, number + 1)), row)


@dataclass(frozen=True, eq=False)
class TrialOutcomes:
    """How some trials ended."""

    table: pd.DataFrame
    ran_out: Array  # its last look waited for events that never came
    cautions: list[Caution] = field(default_factory=list)  # the first of each trial that had any


def runs_as_batch(plan: Plan, population: Population) -> bool:
    methods = [method for test in plan.tests for method in test.methods or ()]
    return plan.runs_on_arrays and all(population.has(method.columns) for method in methods)


def batch_of(plan: Plan, population: Population, drawn: SimulatedSubjects) -> Batch:
    columns = {m.columns.key: m.columns for test in plan.tests for m in test.methods or ()}
    samples = {key: population.sample(own, drawn) for key, own in columns.items()}
    return Batch(plan.tests, Timeline(drawn.entry, as_counted(drawn.outcome, plan.coding)), samples)


def run_as_batch(plan: Plan, trials: NumberedTrials, blocks: range) -> TrialOutcomes:
    batch = batch_of(plan, trials.population, trials.draw(blocks))
    if (wanted := plan.permutations) is None:
        engine = Engine.for_decisions(plan, batch)
        looks, last, codes = decide_in_turn(engine)
    else:
        engine = Engine(plan, batch, Outputs(interval=False))
        looks, seeds = list(engine.replay()), trials.permutation_seeds(blocks)
        permuters = (Permuter(wanted.limit, seed) for seed in seeds)
        last, codes = decide_by_permutation(engine, looks, permuters)

    def at_the_end(by_look: list[Array]) -> Array:
        return np.stack(by_look)[last, np.arange(len(last))]

    analysed = at_the_end([look.spending_time for look in looks]) > 0
    views = [engine.with_estimates(look, last == number) for number, look in enumerate(looks)]
    is_harm = codes == DECISIONS.index(Decision.SAFETY)
    z = at_the_end([view.of_deciding_test(view.z, is_harm) for view in views])
    estimate = at_the_end([view.of_deciding_test(view.estimate, is_harm) for view in views])
    held = np.cumsum([~engine.due.gives_way(k) for k in range(len(looks))], axis=0)
    columns = (
        at_the_end(list(held)),
        np.where(analysed, np.take(DECISIONS, codes), Decision.NOT_ESTIMABLE.value).tolist(),
        at_the_end([look.cut.at for look in looks]),
        at_the_end([look.view.n for look in looks]),
        at_the_end([look.view.events for look in looks]),
        np.where(analysed, z, np.nan),
        np.where(analysed, estimate, np.nan),
        last + 1,
    )
    table = pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))
    return TrialOutcomes(table, at_the_end([look.ran_out for look in looks]))


def run_as_tables(
    monitor: GroupSequentialMonitor, trials: NumberedTrials, blocks: range
) -> TrialOutcomes:
    monitor, drawn = clone(monitor), trials.draw(blocks)
    rows, ran_out, first_cautions = [], [], []
    for trial, seed in enumerate(trials.permutation_seeds(blocks)):
        monitor.set_params(random_state=seed)
        with collecting_cautions() as cautions:
            state = state_of(monitor.fit(*trials.population.as_data(drawn, trial)))
        history, schedule = state.history, state.plan.schedule
        look = history.stop or history.looks[-1]
        values = (look.z, look.estimate) if look.statistics else (np.nan, np.nan)
        ending = history.number(look), look.decision.value, look.at, look.n, look.events
        rows.append((*ending, *values, look.planned_look + 1))
        may_end_short = schedule.limits and schedule.limits.latest(look.planned_look) < np.inf
        ran_out.append(schedule.by_events and look.events < look.position and not may_end_short)
        first_cautions += worth_passing_on(cautions)
    return TrialOutcomes(pd.DataFrame(rows, columns=_COLUMNS), np.array(ran_out), first_cautions)
