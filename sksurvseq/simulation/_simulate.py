"""Sharing a simulation out as tasks, and collecting them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, overload

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from .._bounds.stopping import Decision
from .._engine.plan import Plan
from .._hypotheses.estimator import MultipleTestingMonitor
from .._monitor.cautions import ENDED_BY_OVERRUN, OVERRUN, about_design_effect
from .._monitor.estimator import GroupSequentialMonitor, state_of
from .._utils.arguments import check_count, check_size, seed_from
from .._utils.cautions import Caution, collecting_cautions, raise_cautions
from .._utils.progress import Progress, showing_progress, with_progress
from .._utils.types import Seed
from ._adapt import adapt, plan_of
from ._copulas import Copula
from ._family_result import MultipleTestingSimulation
from ._population import Population
from ._result import SimulationResult
from ._scenario import Scenario
from ._simulate_family import simulate_family
from ._tasks import WORTH_A_CAUTION, about_warnings, blocks_in_a_task, distribution_probes
from ._trials import NumberedTrials, TrialOutcomes, run_as_batch, run_as_tables, runs_as_batch
from ._workers import run_tasks


@overload
def simulate(
    monitor: BaseEstimator,
    scenario: Scenario,
    *,
    n_trials: int = ...,
    random_state: Seed = ...,
    n_jobs: int | None = ...,
    progress: Progress = ...,
) -> SimulationResult: ...
@overload
def simulate(
    monitor: MultipleTestingMonitor,
    scenario: Mapping[str, Any] | Callable[..., Any],
    dependence: Copula | None = ...,
    *,
    n_trials: int = ...,
    random_state: Seed = ...,
    n_jobs: int | None = ...,
    progress: Progress = ...,
) -> MultipleTestingSimulation: ...
def simulate(
    monitor: BaseEstimator,
    scenario: Scenario
    | Mapping[str, Scenario | str | float]
    | Callable[[np.random.Generator], Any],
    dependence: Copula | None = None,
    *,
    n_trials: int = 10_000,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: Progress = True,
) -> SimulationResult | MultipleTestingSimulation:
    r"""Estimate a design's type I error, power and expected sample size by simulation.

    Each decision is the one that `monitor.fit` gives on that trial. This package's tests run in
    batches. Pipelines, your own estimators and ``correlation="published"`` are fitted one trial at
    a time, which is about a hundred times slower. A monitor with `permutations` samples new
    permutations for each trial, so use a few hundred of them. The result gives each trial's `seed`.

    Parameters
    ----------
    monitor : GroupSequentialMonitor, MultipleTestingMonitor or test
        Its column names and arm labels are replaced by the scenario's, and its data are final.
        A cause in text stands for the scenario's event, 1, and the code 2 for its competing event.
        With dates for looks it needs a `start`. A single test is run once, when the scenario
        ends, at its own `alternative` and at the level ``1 - conf_level``: a significant benefit
        counts as efficacy, and a significant harm as safety.
    scenario : Scenario, dict or callable
        The assumptions from which the trials are simulated. For several hypotheses, one scenario is
        one table for all. A dict gives each hypothesis a scenario of its own, as an endpoint of the
        same subjects; or the name of another, whose table it shares; or, for an `ExternalTest`, its
        expected z at its last analysis, which is drawn independently of the rest. A function from a
        `numpy.random.Generator` to the `data` of `fit` serves subgroups, several arms and any other
        model. Its trials are read one at a time, under the monitors' own columns and labels.
    dependence : Gaussian or PositiveStable, optional
        The copula that joins the event times of a subject's endpoints, the same for any two. By
        default they are independent. They always share the subject's arm, entry and covariates, and
        are lost together if their scenarios have one `loss`. Each has its own frailty, competing
        event and later recurrences.
    n_trials : int, default=10000
        The number of simulated trials.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
        The seed. With the same seed and scenario, every monitor sees the same trials.
    n_jobs : int, optional
        The number of joblib workers, -1 for all. It does not change the result, and nor does the
        backend set by `joblib.parallel_config`.
    progress : bool or "always", default=True
        Show a progress bar once a run has taken a few seconds. True shows it in a terminal or a
        notebook, unless the environment sets ``TQDM_DISABLE``. "always" writes it to a log too.

    Returns
    -------
    SimulationResult or MultipleTestingSimulation
        The stopping probabilities, the means, and a row for each trial. For several hypotheses, the
        probability of rejecting each, any and all.

    See Also
    --------
    Scenario : Describes the trials to simulate.
    sksurvseq.design.characteristics : Gives the same quantities by a large-sample approximation.
    sksurvseq.plotting.plot_stopping_rates : Plots the stopping probabilities at each look.

    Notes
    -----
    Use this function to check the operating characteristics of a design, especially for a small
    trial, unequal allocation or permutation bounds. A scenario with the same distribution in both
    arms gives the type I error of a superiority test, and one with the design effect gives the
    power. Every trial stops at the first bound that it crosses, even a non-binding futility bound.
    With several hypotheses, safety and futility bounds are advice, and stop nothing.

    A probability estimated as :math:`\hat p` from :math:`n` trials has the Monte Carlo standard
    error

    .. math::

        \sqrt{\hat p (1 - \hat p) / n},

    which is about 0.0016 for a type I error of 0.025 and 10,000 trials. Morris et al. (2019)
    :footcite:p:`morris2019` give guidance on planning and reporting such simulations.

    References
    ----------
    .. footbibliography::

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
    count = check_count("n_trials", n_trials)
    check_size("n_trials", count, "The Monte Carlo error of a rate is below 0.0001 long before.")
    with showing_progress(progress):
        if isinstance(monitor, MultipleTestingMonitor):
            return simulate_family(
                monitor, scenario, dependence, seed_from(random_state), count, n_jobs
            )
        if dependence is not None:
            raise ValueError(
                "dependence joins the endpoints of a MultipleTestingMonitor. For the members of a "
                "pair, give it to the Scenario."
            )
        return _simulate(monitor, scenario, random_state, count, n_jobs)


def _simulate(
    monitor: BaseEstimator, scenario: Any, random_state: Seed, count: int, n_jobs: int | None
) -> SimulationResult:
    is_monitor = isinstance(monitor, GroupSequentialMonitor)
    monitor, scenario = adapt(monitor, scenario)
    plan = plan_of(monitor)
    trials = NumberedTrials(Population(scenario), seed_from(random_state), count)
    route: Callable[..., TrialOutcomes] = partial(run_as_tables, monitor)
    size = 1
    if runs_as_batch(plan, trials.population):
        route = partial(run_as_batch, plan)
        size = (
            1
            if plan.permutations
            else blocks_in_a_task([plan], trials.population.size, trials.block_size)
        )
    # Tasks do not depend on the workers, so neither does any rounding.
    tasks = [partial(route, trials, trials.blocks[b : b + size]) for b in trials.blocks[::size]]
    probes = distribution_probes(trials.population)
    probes["The monitor"] = partial(_first_trial, route, replace(trials, count=1))
    results = run_tasks(tasks, n_jobs, probes)
    parts = list(with_progress(results, "trial", count, lambda part: len(part.table)))
    table = pd.concat([part.table for part in parts], ignore_index=True).rename_axis("trial")
    if plan.permutations is not None:  # the seeds are too large for any integer of NumPy's
        table["seed"] = np.array(trials.permutation_seeds(trials.blocks), dtype=object)
    # A single test waits on purpose for more events than there can be.
    ran_out = np.concatenate([part.ran_out for part in parts]) & is_monitor
    cautions = _cautions([c for part in parts for c in part.cautions], table, ran_out, plan)
    raise_cautions([*cautions, *_about_futility(monitor, plan, trials, table)])
    if plan.schedule.limits is None:
        table = table.drop(columns="planned_look")
    return SimulationResult(table.assign(short_of_events=ran_out), monitor, trials)


def _about_futility(
    monitor: GroupSequentialMonitor, plan: Plan, trials: NumberedTrials, table: pd.DataFrame
) -> list[Caution]:
    """Whether the rule suits the test shows only at a look, so fit one trial in full."""
    stopped = table["decision"] == Decision.FUTILITY.value
    if not stopped.any():
        return []
    with collecting_cautions():
        fitted = clone(monitor).set_params(permutations=None).fit(*trials.data(stopped.argmax()))
    return list(about_design_effect(plan, state_of(fitted).history))


def _first_trial(route: Callable[..., TrialOutcomes], trials: NumberedTrials) -> str:
    return route(trials, trials.blocks).table.to_csv(float_format="%.8g")


def _cautions(
    of_trials: list[Caution], table: pd.DataFrame, ran_out: Any, plan: Plan
) -> list[Caution]:
    cautions = list(about_warnings(of_trials, len(table)))
    is_last = table["planned_look"] == len(plan.schedule.looks)
    if plan.schedule.limits is not None and plan.schedule.information == "events":
        is_cut_short = ~is_last & (table["events"] >= plan.schedule.total)
        if is_cut_short.mean() > WORTH_A_CAUTION:
            text = (
                f"In {is_cut_short.mean():.1%} of the trials a time limit delayed an interim look "
            )
            cautions.append(Caution(OVERRUN, text + ENDED_BY_OVERRUN))
    if ran_out.mean() > WORTH_A_CAUTION:
        short = table[ran_out]
        cautions.append(
            Caution(
                "short_of_events",
                f"{ran_out.mean():.1%} of the trials never reached their planned events, "
                f"{plan.schedule.looks[short['planned_look'].max() - 1]:g}, and ended with their "
                f"last record, at {short['events'].mean():.0f} events on average. Plan fewer "
                "events, or more subjects or follow-up.",
            )
        )
    return cautions
