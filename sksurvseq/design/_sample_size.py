"""The size of a monitored trial: its subjects, its events, or both."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import binom
from sklearn.base import BaseEstimator, clone

from .._monitor.estimator import GroupSequentialMonitor
from .._utils.arguments import MAX_ROWS, check_choice, check_count, check_number
from .._utils.cautions import Caution, raise_cautions
from .._utils.progress import Progress, showing_progress, with_progress
from .._utils.text import Summary
from .._utils.types import Seed
from ..simulation import Accrual, Scenario, SimulationResult, simulate
from ..simulation._adapt import adapt
from ..simulation._population import Population, by_arm
from ..simulation._scenario import resized
from ._characteristics import Characteristics, characteristics
from ._expected import ExpectedLooks, events_by, with_events_scaled

_CLEAR_EFFECT = 1.0  # the z that the large trial must reach for its drift to mean anything
_MAX_GROWTH = 1000
_MAX_PVALUE = 0.001
_MAX_EVENTS_ADDED = 30
_FOR_EVER = 1e100
_SAFELY_REACHED = 0.995  # of the events that the subjects give on average


@dataclass(frozen=True, eq=False)
class MonitoredSize:
    """The sample size of a group sequential trial, as found by `sample_size`.

    Attributes
    ----------
    n : int or tuple of int
        The size as `Scenario` takes it: pairs, subjects in an arm, or those of each arm.
    power : float
        The power at that size by the normal approximation, from which the size was found.
    simulated_power, simulated_error : float
        The proportion of simulated trials of that size that stop for efficacy, and its Monte Carlo
        standard error. If the two powers differ, rely on this one.
    monitor : estimator
        The monitor for that size. Its event counts, if it has any, are scaled with `n`.
    scenario : Scenario
        The scenario at that size.
    simulation : SimulationResult
        The simulated trials, with their mean duration, subjects and events.
    curve : pandas.DataFrame
        The approximate `power` at other sizes `n`, of the control arm if the arms are unequal.
    characteristics : Characteristics
        The design at that size. `table` and `summary` are its own.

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
    monitor: BaseEstimator = field(repr=False)
    scenario: Scenario = field(repr=False)
    simulation: SimulationResult = field(repr=False)
    curve: pd.DataFrame = field(repr=False)
    characteristics: Characteristics = field(default=None, repr=False)  # type: ignore[assignment]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each look, as `characteristics` gives it."""
        return self.characteristics.table

    def summary(self) -> Summary:
        """Describe the design for the protocol, with the simulated power.

        Returns
        -------
        str
            Text to print. A notebook shows it as HTML.
        """
        return self.characteristics.summary().followed_by(
            f"Of {self.simulation.n_trials:,} simulated trials, {self.simulated_power:.1%} stopped "
            f"for efficacy (standard error {self.simulated_error:.1%})."
        )


def sample_size(
    monitor: BaseEstimator,
    scenario: Scenario,
    power: float,
    *,
    solve_for: str = "subjects",
    last_look_at: float | None = None,
    n_trials: int = 10_000,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: Progress = True,
) -> MonitoredSize:
    r"""Find the number of subjects or events that gives a group sequential trial a stated power.

    Parameters
    ----------
    monitor : GroupSequentialMonitor or test
        As for `simulate`. Calendar looks stay where they are. Event counts stay in proportion to
        the scenario's `n`: 100 events with ``n=100`` become 150 with ``n=150``.
    scenario : Scenario
        The trial under the design effect. Its `n` sets only proportions: of the arms, the
        singletons and the event counts.
    power : float
        The target power. The trial is assumed to stop if it crosses a futility bound.
    solve_for : {"subjects", "events"}, default="subjects"
        "events" keeps the scenario's subjects, and scales the monitor's event counts.
    last_look_at : float, optional
        Find both the subjects and the events, for a last look that is expected at this time. An
        `Accrual` keeps its rates and runs longer or shorter; any other `entry` keeps its span.
    n_trials, random_state, n_jobs
        For the check by simulation, as for `simulate`.
    progress : bool or "always", default=True
        As for `simulate`.

    Returns
    -------
    MonitoredSize
        The size, with the approximate and the simulated power. A warning says if the simulated
        power falls short by more than Monte Carlo error.

    Raises
    ------
    ValueError
        If no size has that power. The message says what limits the power.

    See Also
    --------
    characteristics : Gives the power of a design of known size.
    PairedDesign : A formula for a paired trial with a single analysis.
    sksurvseq.plotting.plot_power : Plots the power against the sample size.

    Notes
    -----
    Use this function to size a trial for the test and the stopping rule that will be used in its
    analysis. It finds the smallest size :math:`n` at which `characteristics` gives

    .. math::

        P_1(\text{stop for efficacy}; n) \ge 1 - \beta,

    so the size is the same in every call. It then checks the power by simulation. With rare events,
    the power does not rise steadily with the number of events. The size is then the smallest that
    has the target power both at its exact event count and on average over neighbouring counts.

    The search is this package's own, and rests on the power calculations for group sequential tests
    in Jennison and Turnbull (2000) :footcite:p:`jennison2000`. It does not use the approximation of
    Schoenfeld (1981) :footcite:p:`schoenfeld1981`, so its number of events for the logrank test can
    differ from that formula's, especially with unequal allocation.

    References
    ----------
    .. footbibliography::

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
    search = _Search(monitor, scenario, solve_for, last_look_at)
    with showing_progress(progress):
        size = search.past_any_dip(search.smallest_with(power), power)
        sized_monitor, sized = search.design(size)
        checked = simulate(
            sized_monitor, sized, n_trials=n_trials, random_state=random_state, n_jobs=n_jobs
        )
        design = characteristics(sized_monitor, sized)
    std_error = float(checked.monte_carlo_error["efficacy_rate"])
    if binom.cdf(round(checked.efficacy_rate * n_trials), n_trials, power) < _MAX_PVALUE:
        caution = Caution(
            "power_falls_short",
            f"At n={sized.n} the simulated power is {checked.efficacy_rate:.3f} (standard error "
            f"{std_error:.3f}), below the {power:g} of the normal approximation by more than "
            "chance. Simulate larger sizes to choose one.",
        )
        raise_cautions([caution])
    n, expected = by_arm("n", sized.n)[1], search.expected(size)
    sizes = np.unique(np.ceil(n * np.linspace(0.1, 2, 20))).astype(int)
    curve = pd.DataFrame({"n": sizes, "power": [expected.power(size / n) for size in sizes]})
    simulated = checked.efficacy_rate, std_error
    return MonitoredSize(
        sized.n, design.power, *simulated, sized_monitor, sized, checked, curve, design
    )


class _Search:
    """A design's size is one whole number: its controls or pairs, or its last look's events."""

    def __init__(
        self, monitor: BaseEstimator, scenario: Scenario, solve_for: Any, last_look_at: Any
    ) -> None:
        self._monitor, self._scenario, self._last_look_at = monitor, scenario, last_look_at
        self._is_monitor = isinstance(monitor, GroupSequentialMonitor)
        by_events = check_choice("solve_for", solve_for, ("subjects", "events")) == "events"
        self._keeps_subjects = by_events and last_look_at is None
        if last_look_at is not None:
            check_number("last_look_at", last_look_at, above=0)
        if (by_events or last_look_at) and not (self._is_monitor and monitor.schedule == "events"):
            raise ValueError(
                "solve_for='events' and last_look_at= scale a monitor's event counts, so they need "
                "schedule='events'. Calendar looks fix the events by themselves."
            )
        self.expected = cache(lambda size: ExpectedLooks.of(*self.design(size)))
        self._most, self._limit = self._ceiling()

    def design(self, size: int) -> tuple[Any, Scenario]:
        monitor, scenario = self._monitor, self._scenario
        if self._keeps_subjects:
            return with_events_scaled(monitor, size / monitor.looks[-1]), scenario
        sized, factor = resized(scenario, size), size / by_arm("n", scenario.n)[1]
        if self._last_look_at is not None:
            factor = max(math.floor(events_by(sized, self._last_look_at)), 1) / monitor.looks[-1]
        return with_events_scaled(monitor, factor) if self._is_monitor else clone(monitor), sized

    def smallest_with(self, power: float) -> int:
        n = by_arm("n", self._scenario.n)[1]
        given = self._monitor.looks[-1] if self._keeps_subjects else n
        low, high, size = 1, None, min(max(int(given), 100), self._most)
        if self._is_monitor and not self._keeps_subjects and self._last_look_at is None:
            ExpectedLooks.of(self._monitor, self._scenario)  # it refuses unreachable events
        for _ in with_progress(range(100), "size", None):
            expected = self.expected(size)
            self._check_benefit(expected, size)
            if expected.power() >= power:
                high = size
            elif size == self._most:
                raise ValueError(
                    f"No size reaches power={power:g}: {self._limit}, which gives a power of "
                    f"{expected.power():.3f}."
                )
            else:
                low = size
            if high is not None and high - low <= max(high // 2000, 1):
                break
            guess = math.ceil(size * self._scale_for(expected, power))
            size = min(max(guess, low + 1), self._most if high is None else high - 1)
        return high or size

    def past_any_dip(self, size: int, power: float) -> int:
        """Add events, one at a time, until their exact count has the power too."""
        while size < self._most and (expected := self.expected(size)).power(1, True) < power:
            events = round(expected.looks[-1].view.events[0] / expected.multiple)
            scales = (1 + np.arange(1, _MAX_EVENTS_ADDED) / events).tolist()
            scale = next((one for one in scales if expected.power(one, True) >= power), scales[0])
            size = min(max(math.floor(size * scale + 1e-9), size + 1), self._most)
        return size

    def _check_benefit(self, expected: ExpectedLooks, size: int) -> None:
        if expected.clearest_z < _CLEAR_EFFECT:
            subjects = Population(self.design(size)[1]).size * expected.multiple
            raise ValueError(
                f"The scenario shows this test no clear benefit: z is {expected.clearest_z:.1f} at "
                f"best with {subjects:,.0f} subjects. Give a treatment whose times are longer than "
                "the control's."
            )

    @staticmethod
    def _scale_for(expected: ExpectedLooks, power: float) -> float:
        """By how much the evidence must grow."""
        low, high = 0.5, 2.0
        while expected.power(low) > power and low > 1 / _MAX_GROWTH:
            low /= 4
        while expected.power(high) < power:
            if (high := 4 * high) > _MAX_GROWTH**2:
                raise ValueError(
                    f"No size reaches power={power:g}: the safety or futility bounds stop too "
                    "many trials before the benefit shows. Relax them, or look later."
                )
        if expected.power(low) > power:
            return low
        return float(brentq(lambda scale: expected.power(scale) - power, low, high, rtol=1e-4))

    def _ceiling(self) -> tuple[int, str]:
        """The largest size that there can be, and what limits it."""
        scenario, population = self._scenario, Population(self._scenario)
        n = by_arm("n", scenario.n)[1]
        if self._keeps_subjects:
            events = int(_SAFELY_REACHED * events_by(scenario, _FOR_EVER))
            return max(events, 1), f"the {population.size:,} subjects give about {events:,} events"
        monitor, ended = adapt(self._monitor, scenario)
        end = self._last_look_at or (monitor.looks[-1] if monitor.schedule == "calendar" else None)
        end = end or ended.duration
        if isinstance(scenario.entry, Accrual) and end is not None:
            most = max(int(n * scenario.entry.entered_by(end) / population.entering), 2)
            subjects = round(population.size * most / n)
            limit = f"the accrual brings only {subjects:,} subjects by the last look, at {end:g}"
            return most, limit
        return MAX_ROWS * n // population.size, f"a scenario has at most {MAX_ROWS:,} subjects"
