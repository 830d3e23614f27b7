"""The size of a monitored trial, from the drift and correlation of one very large trial."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import qmc
from sklearn.base import clone

from .._arguments import check_count, check_number
from .._bounds.stopping import Step, StoppingRule, efficacy_chances
from .._cautions import collecting_cautions, raise_cautions
from .._kernels.sample import Array
from .._looks.monitoring import monitoring_of
from .._looks.record import Record
from .._monitor.estimator import GroupSequentialMonitor
from ..exceptions import NotEstimableError
from ..simulation import Scenario, SimulationResult, simulate
from ..simulation._adapt import adapt
from ..simulation._population import Population
from ..simulation._scenario import resized

_LARGE_ARM = 2**17
_CLEAR_EFFECT = 1.0  # the z that the large trial must reach for its drift to mean anything


@dataclass(frozen=True, eq=False)
class MonitoredSize:
    """The size of a monitored trial.

    Attributes
    ----------
    n : int or tuple of int
        The size as `Scenario` takes it: pairs, subjects in an arm, or those of each arm.
    power : float
        The power at that size by the normal approximation, from which the size was found.
    simulated_power, simulated_error : float
        The share of simulated trials of that size that stop for efficacy, and its standard error.
        Where the two powers differ, believe this one.
    monitor : estimator
        The monitor for that size. Its event counts, if it has any, are scaled with `n`.
    scenario : Scenario
        The scenario at that size.
    simulation : SimulationResult
        The simulated trials, with their mean duration, subjects and events.
    curve : pandas.DataFrame
        The approximate `power` at other sizes `n`, of the control arm if the arms are unequal.

    Examples
    --------
    >>> from scipy import stats
    >>> from sksurvseq import RMST
    >>> scenario = Scenario(1, treatment=stats.expon(scale=2), control=stats.expon(scale=1))
    >>> size = sample_size(RMST(1), scenario, 0.8, n_trials=500, random_state=0)
    >>> size.scenario.n == size.n
    True
    """

    n: int | tuple[int, int]
    power: float
    simulated_power: float
    simulated_error: float
    monitor: Any = field(repr=False)
    scenario: Scenario = field(repr=False)
    simulation: SimulationResult = field(repr=False)
    curve: pd.DataFrame = field(repr=False)


def sample_size(
    monitor: Any,
    scenario: Scenario,
    power: float,
    *,
    n_trials: int = 10_000,
    random_state: Any = None,
    n_jobs: int | None = None,
) -> MonitoredSize:
    """Find the size at which a monitored trial stops for efficacy with a given chance.

    The drift and the correlation of the looks come from one very large trial, which is the same
    in every call. The size solves the normal approximation, and `simulate` then checks it.

    Parameters
    ----------
    monitor : GroupSequentialMonitor or test
        As for `simulate`. Calendar looks stay where they are. Event counts keep their share of
        the scenario's `n`: 100 events with ``n=100`` become 150 with ``n=150``.
    scenario : Scenario
        The trial under the design effect. Its `n` sets only proportions: of the arms, the
        singletons and the event counts.
    power : float
        The power wanted. Futility bounds are taken to be obeyed.
    n_trials, random_state, n_jobs
        For the check, as for `simulate`.

    Returns
    -------
    MonitoredSize
        The size, with the approximate and the simulated power. A warning says if the simulated
        power is clearly too low.

    Examples
    --------
    >>> from scipy import stats
    >>> from sksurvseq import GroupSequentialMonitor, PairedYLS
    >>> from sksurvseq.simulation import Gaussian
    >>> scenario = Scenario(
    ...     100,
    ...     treatment=stats.expon(scale=3),
    ...     control=stats.expon(scale=2),
    ...     entry=stats.uniform(0, 1),
    ...     dependence=Gaussian(0.6),
    ... )
    >>> monitor = GroupSequentialMonitor(PairedYLS(tau=2), [3, 4, 5])
    >>> size = sample_size(monitor, scenario, 0.8, n_trials=1000, random_state=0)
    >>> round(size.power, 2), round(size.simulated_power, 1)
    (0.8, 0.8)
    """
    alpha = getattr(adapt(monitor, scenario)[0].efficacy, "a", 0.025)
    check_number("power", power, above=alpha, below=1)
    check_count("n_trials", n_trials)
    large = _LargeTrial(monitor, scenario)
    n = large.size_for(power)
    sized_monitor, sized = _resized(monitor, scenario, n)
    checked = simulate(
        sized_monitor, sized, n_trials=n_trials, random_state=random_state, n_jobs=n_jobs
    )
    error = float(checked.monte_carlo_error["efficacy_rate"])
    if checked.efficacy_rate < power - 0.02 - 3 * error:
        caution = (
            f"At n={sized.n} the simulated power is {checked.efficacy_rate:.3f}, well below the "
            f"{power:g} of the normal approximation. Simulate larger sizes to choose one."
        )
        raise_cautions([caution])
    sizes = np.unique(np.ceil(n * np.linspace(0.1, 2, 20))).astype(int)
    curve = pd.DataFrame({"n": sizes, "power": [large.power(size) for size in sizes]})
    return MonitoredSize(
        sized.n, large.power(n), checked.efficacy_rate, error, sized_monitor, sized, checked, curve
    )


def _resized(monitor: Any, scenario: Scenario, n: int) -> tuple[Any, Scenario]:
    monitor, factor = clone(monitor), n / np.ravel(scenario.n)[-1]
    if isinstance(monitor, GroupSequentialMonitor):
        clock = monitor.information if isinstance(monitor.information, str) else "listed"
        clock = monitor.schedule if clock == "auto" else clock
        if monitor.schedule == "events":
            # Rounding must not merge two looks.
            steps = np.arange(len(monitor.looks))
            counts = np.ceil(np.multiply(monitor.looks, factor) - 1e-9).astype(int)
            monitor.set_params(looks=(np.maximum.accumulate(counts - steps) + steps).tolist())
        if clock == "events" and monitor.max_information is not None:
            monitor.set_params(max_information=math.ceil(monitor.max_information * factor - 1e-9))
    return monitor, resized(scenario, n)


def _replayed(monitor: GroupSequentialMonitor, data: Any) -> tuple[StoppingRule, Record]:
    """As `fit`, without its cautions about decisions: nobody acts on the large trial's."""
    with collecting_cautions():
        monitoring = monitoring_of(clone(monitor).fit(*data))
    return monitoring.plan.rule, monitoring.record


class _LargeTrial:
    def __init__(self, monitor: Any, scenario: Scenario) -> None:
        share = np.ravel(scenario.n)[-1] / Population(scenario).size
        self._n = round(2 * _LARGE_ARM * share)
        fitted, large = adapt(*_resized(monitor, scenario, self._n))
        population = Population(large)
        data = population.as_data(population.draw(_EvenUniforms()), 0)
        self._rule, record = _replayed(fitted, data)
        self._looks = record.analysed
        if isinstance(monitor, GroupSequentialMonitor) and monitor.schedule == "events":
            last, scale = record.looks[-1], np.ravel(scenario.n)[-1] / self._n
            if last.events < last.position:
                raise ValueError(
                    f"The look at {last.position * scale:.0f} events cannot be reached: the "
                    f"scenario's {Population(scenario).size} subjects give about "
                    f"{last.events * scale:.0f}. Event counts keep their share of n, so give the "
                    "scenario an n that suits them, or plan fewer events."
                )
        if not self._looks:
            reason = record.looks[-1].obstacle
            raise NotEstimableError(f"Even a very large trial cannot be analysed. {reason}")
        # The bounds follow the monitor's own correlation, but the statistics follow the true one.
        if fitted.correlation != "influence":
            record = _replayed(fitted.set_params(correlation="influence"), data)[1]
        self._correlation = np.array(record.analysed[-1].correlation)
        statistics = [statistic for look in self._looks for statistic in look.statistics]
        self._z = np.array([statistic.z for statistic in statistics])
        self._deviation = np.array([s.std_error / s.null_std_error for s in statistics])

    def size_for(self, power: float) -> int:
        if self._z.max() < _CLEAR_EFFECT:
            raise ValueError(
                f"The scenario shows this test no clear benefit: z is {self._z.max():.1f} at best "
                f"with n={self._n:,}. Give a treatment whose times are longer than the control's."
            )
        low, high = 0.0, self._n * (3 / self._z.max()) ** 2
        while self.power(high) < power:
            low, high = high, 2 * high
            if high > 100 * self._n:
                raise ValueError(
                    f"No size reaches power={power:g}: the safety or futility bounds stop too "
                    "many trials before the benefit shows. Relax them, or look later."
                )
        found = brentq(lambda n: self.power(n) - power, low or high / 1e6, high, xtol=1e-3)
        return max(math.ceil(found), 2)

    def power(self, n: float) -> float:
        scale = math.sqrt(n / self._n)
        chances = efficacy_chances(
            self._steps(scale), self._correlation, self._z * scale, self._deviation
        )
        return min(float(chances.sum()), 1.0)

    def _steps(self, scale: float) -> list[Step]:
        if self._rule.futility is None or self._rule.futility.effect is None:
            return [look.step() for look in self._looks]
        # Futility bounds for a design effect move with the standard error, and so with the size.
        steps: list[Step] = []
        for look in self._looks:
            known = (np.array([v]) for v in (look.information, look.final, look.correlation))
            error = np.array([look.statistics[0].null_std_error / scale])
            steps.append(
                self._rule.next_step(steps, *known, planned_look=look.planned_look, std_error=error)
            )
        return steps


class _EvenUniforms:
    """Sobol points, which leave a far smaller error in the drift than random ones."""

    def __init__(self) -> None:
        self._rng = np.random.default_rng(0)

    def __call__(self, variables: int, units: int) -> Array:
        points = qmc.Sobol(variables, rng=self._rng).random_base2(math.ceil(math.log2(units)))
        return points[:units].T[:, None] + 2.0**-31
