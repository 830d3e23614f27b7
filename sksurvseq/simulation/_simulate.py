"""Sharing a simulation out as tasks, and collecting them."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .._arguments import check_count, check_flag
from ..exceptions import MonitoringWarning
from ._adapt import adapt, plan_of
from ._batch import batched_tests
from ._result import SimulationResult
from ._routes import run_batched, run_one_by_one
from ._scenario import Scenario, seed_from
from ._trials import Trials

_BLOCKS_IN_A_TASK = 8
_CORRELATIONS_IN_A_TASK = 2**22  # bounds the memory when there are many looks and tests
_SECONDS_BEFORE_PROGRESS = 3


def simulate(
    monitor: Any,
    scenario: Scenario,
    *,
    n_trials: int = 10_000,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> SimulationResult:
    """Run a monitor on many simulated trials, and count how they end.

    Each decision is the one that `monitor.fit` gives on that trial. This package's tests run in
    batches. Pipelines, your own estimators and ``correlation="published"`` are fitted one trial
    at a time, which is about a hundred times slower.

    Parameters
    ----------
    monitor : GroupSequentialMonitor or test
        Its column names and arm labels are replaced by the scenario's, and its data are final.
        With dates for looks it needs a `start`. A single test is run once, when the scenario
        ends, at its own `alternative` and at the level ``1 - conf_level``: a significant benefit
        counts as efficacy, and a significant harm as safety.
    scenario : Scenario
        The trials to draw.
    n_trials : int, default=10000
        How many.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
        The seed. With the same seed and scenario, every monitor sees the same trials.
    n_jobs : int, optional
        The number of joblib workers, -1 for all. It does not change the result, and nor does the
        backend set by `joblib.parallel_config`.
    progress : bool, default=True
        Show a progress bar once a run has taken a few seconds.

    Returns
    -------
    SimulationResult
        The stopping rates, the means, and a row for each trial.

    Examples
    --------
    >>> from scipy import stats
    >>> from sksurvseq import GroupSequentialMonitor, Logrank
    >>> scenario = Scenario(100, treatment=stats.expon(scale=3), control=stats.expon(scale=2))
    >>> monitor = GroupSequentialMonitor(Logrank(), [50, 100, 150], schedule="events")
    >>> result = simulate(monitor, scenario, n_trials=2000, random_state=0)
    >>> round(result.efficacy_rate, 1)
    0.7
    """
    monitor, scenario = adapt(monitor, scenario)
    trials = Trials(scenario, seed_from(random_state), check_count("n_trials", n_trials))
    plan = plan_of(monitor)
    tests = batched_tests(plan)
    route, size = partial(run_one_by_one, monitor, trials), 1
    if tests is not None:
        route = partial(run_batched, plan, tests, trials)
        fitting = _CORRELATIONS_IN_A_TASK // (sum(map(len, tests)) ** 2 * trials.block_size)
        size = min(max(fitting, 1), _BLOCKS_IN_A_TASK)
    # Tasks do not depend on the workers, so neither does any rounding.
    tasks = (delayed(_run)(route, trials.blocks[b : b + size]) for b in trials.blocks[::size])
    tables, warned = [], []
    hidden = not check_flag("progress", progress)
    with tqdm(
        total=trials.count, unit="trial", delay=_SECONDS_BEFORE_PROGRESS, disable=hidden
    ) as bar:
        for table, messages in Parallel(n_jobs, return_as="generator")(tasks):
            tables.append(table)
            warned += messages
            bar.update(len(table))
    if warned:
        message = f"{len(warned)} of {trials.count} trials gave a warning. The first: {warned[0]}"
        warnings.warn(message, MonitoringWarning, stacklevel=2)
    table = pd.concat(tables, ignore_index=True).rename_axis("trial")
    return SimulationResult(table, monitor, trials)


_thread_pools = cache(ThreadpoolController)


def _run(route: Callable[[range], Any], blocks: range) -> Any:
    # A threaded sum rounds by the number of threads, which differs between a worker and its parent.
    with _thread_pools().limit(limits=1):
        return route(blocks)
