"""Simulating a trial with several hypotheses: as a batch, or table by table."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from .._engine.engine import Engine
from .._hypotheses.batches import ObservedTrials, observe, rejections, stacked
from .._hypotheses.data import FamilyData
from .._hypotheses.estimator import MultipleTestingMonitor
from .._hypotheses.external import read_pvalues, z_of
from .._hypotheses.names import about, named
from .._hypotheses.plan import FamilyPlan, FamilySettings
from .._hypotheses.state import FamilyState
from .._hypotheses.subjects import SharedSubjects
from .._hypotheses.tables import require
from .._kernels.sample import Array, Outputs
from .._utils.cautions import Caution, collecting_cautions, raise_cautions
from .._utils.progress import with_progress
from ._family_result import MultipleTestingSimulation
from ._family_scenario import FamilyScenario, about_shared_scenarios, check_same_subjects
from ._family_trials import FunctionTrials, ScenarioTrials
from ._tasks import WORTH_A_CAUTION, about_warnings, blocks_in_a_task, distribution_probes
from ._trials import batch_of, runs_as_batch
from ._workers import run_tasks

_OFTEN_OVERTAKEN = 0.05


@dataclass(frozen=True, eq=False)
class _Outcomes:
    """Each array has a row for each trial."""

    arrays: dict[str, Array]
    cautions: list[Caution] = field(default_factory=list)  # the first of each trial that had any

    @classmethod
    def of(cls, plan: FamilyPlan, observed: ObservedTrials) -> "_Outcomes":
        seen = {name: own for name, own in vars(observed).items() if name != "family"}
        return cls(seen | rejections(plan, observed))

    @classmethod
    def joined(cls, parts: list["_Outcomes"]) -> "_Outcomes":
        arrays = {name: np.concatenate([p.arrays[name] for p in parts]) for name in parts[0].arrays}
        return cls(arrays, [caution for part in parts for caution in part.cautions])


def simulate_family(
    trial: MultipleTestingMonitor,
    given: Any,
    dependence: Any,
    seed: int,
    count: int,
    n_jobs: int | None,
) -> MultipleTestingSimulation:
    trials: ScenarioTrials | FunctionTrials
    route: Callable[..., _Outcomes] = _run_as_tables
    probes, size, cautions = dict[str, Callable[[], Any]](), 1, list[Caution]()
    if callable(given) and not isinstance(given, Mapping):
        if dependence is not None:
            raise ValueError("dependence joins scenarios. With a function, leave it out.")
        trial = clone(trial).set_params(data_cutoff="final")
        trials = FunctionTrials(given, seed, count)
        trial.set_params(
            hypotheses={n: _with_final_data(own) for n, own in trial.hypotheses.items()}
        )
        plan = FamilyPlan.read(FamilySettings.of(trial))
    else:
        scenario = FamilyScenario.read(trial, given)
        check_same_subjects(trial, scenario, dependence)
        cautions += about_shared_scenarios(scenario, given, dependence)
        trial = scenario.trial
        plan = scenario.plan
        trials = ScenarioTrials(scenario, dependence, seed, count)
        for name, population in trials.populations.items():
            probes |= {
                f"{name}: {what}": own for what, own in distribution_probes(population).items()
            }
        populations = [trials.populations[own] for own in scenario.endpoint_of.values()]
        if all(map(runs_as_batch, scenario.plans.values(), populations)):
            route = _run_as_batch
            size = blocks_in_a_task(list(scenario.plans.values()), trials.size, trials.block_size)
    blocks = trials.blocks
    tasks = [partial(route, plan, trials, blocks[b : b + size]) for b in blocks[::size]]
    probes["The monitor or the scenario"] = partial(
        _first_trial, route, plan, replace(trials, count=1)
    )
    results = with_progress(
        run_tasks(tasks, n_jobs, probes), "trial", count, lambda part: len(part.arrays["at"])
    )
    found = _Outcomes.joined(list(results))
    cautions += [*about_warnings(found.cautions, count), *_about_dates(plan, found.arrays)]
    raise_cautions([*plan.cautions(), *cautions])

    def result(method: str, **others: Any) -> MultipleTestingSimulation:
        own, arrays = clone(trial).set_params(method=method), found.arrays
        return MultipleTestingSimulation(
            own,
            arrays[method],
            arrays["at"],
            arrays["ended"],
            arrays["gives_way"],
            trials,
            **others,
        )

    return result(plan.method, bonferroni=result("bonferroni") if plan.is_parametric else None)


def _with_final_data(hypothesis: Any) -> Any:
    return (
        hypothesis.set_params(data_cutoff=None)
        if hasattr(hypothesis, "data_cutoff")
        else hypothesis
    )


def _run_as_batch(plan: FamilyPlan, trials: ScenarioTrials, blocks: range) -> _Outcomes:
    drawn, scenario, engines = trials.draw(blocks), trials.scenario, {}
    for name, endpoint in scenario.endpoint_of.items():
        own = scenario.plans[name]
        batch = batch_of(own, trials.populations[endpoint], drawn.subjects[endpoint])
        if plan.is_parametric:
            outputs = Outputs(estimate=False, interval=False)
            engines[name] = Engine(own, batch, outputs, keeps_influence=True)
        else:
            engines[name] = Engine.for_decisions(own, batch)
    subjects = SharedSubjects(trials.size, {})
    return _Outcomes.of(plan, observe(plan, engines, subjects, drawn.external, drawn.count))


def _run_as_tables(
    plan: FamilyPlan, trials: ScenarioTrials | FunctionTrials, blocks: range
) -> _Outcomes:
    """Each trial's looks are taken alone, and the bounds of all are solved together."""
    alike: dict[Any, dict[int, ObservedTrials]] = defaultdict(dict)
    first_cautions = []
    for number, data in enumerate(trials.tables(blocks)):
        with collecting_cautions() as cautions:
            observed = stacked([_observed(plan, data)])
        alike[observed.layout][number] = observed
        first_cautions += cautions[:1]
    found = _Outcomes.joined(
        [_Outcomes.of(plan, stacked([*own.values()])) for own in alike.values()]
    )
    order = np.argsort([number for own in alike.values() for number in own])
    return _Outcomes({name: own[order] for name, own in found.arrays.items()}, first_cautions)


def _observed(plan: FamilyPlan, given: Any) -> ObservedTrials:
    data = FamilyData(FamilyState(plan, {}), given, dict.fromkeys(plan.monitors, ("final",)))
    external = {}
    require(
        plan, data.given, plan.names, "and the function must return the data of every hypothesis"
    )
    for name, test in plan.external.items():
        with about(name):
            pvalues = read_pvalues(data.given[name], test)
            if len(pvalues) < len(test.information):
                raise ValueError(
                    f"The function must return a p-value for each of its {len(test.information)} "
                    f"analyses; got {pvalues}."
                )
        external[name] = np.array([list(map(z_of, pvalues))])
    raise_cautions(data.subjects.cautions)
    for name, (_, trial) in data.tables.items():
        raise_cautions(named(name, trial.cautions))
    return observe(plan, data.engines, data.subjects, external, 1)


def _first_trial(route: Callable[..., _Outcomes], plan: FamilyPlan, trials: Any) -> list[str]:
    arrays = route(plan, trials, trials.blocks).arrays.values()
    return [f"{value:.8g}" for own in arrays for value in own.ravel()]


def _about_dates(plan: FamilyPlan, arrays: Mapping[str, Array]) -> Iterator[Caution]:
    shares = arrays["ran_out"].mean(axis=0), arrays["is_overtaken"].mean(axis=0)
    for number, (name, short, early) in enumerate(zip(plan.timing, *shares, strict=True), 1):
        if short > WORTH_A_CAUTION:
            yield Caution(
                "short_of_events",
                f"In {short:.1%} of the trials, {name!r} never reached the events of analysis "
                f"{number}, which was held at its last record. Plan fewer events, or more subjects "
                "or follow-up.",
            )
        if early > _OFTEN_OVERTAKEN:
            yield Caution(
                "analysis_overtaken",
                f"In {early:.1%} of the trials, {name!r} made analysis {number} due before the one "
                "ahead of it, and both were held at one date. Plan them further apart.",
            )
