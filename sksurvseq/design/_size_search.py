"""Searching for the smallest design that has a given power."""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtri
from sklearn.base import BaseEstimator, clone

from .._data.accrual import has_fixed_rates
from .._engine.schedule import about_fractions, planned_looks
from .._engine.settings import Settings
from .._engine.time_limits import stated_limits
from .._monitor.estimator import GroupSequentialMonitor
from .._utils.arguments import MAX_ROWS, check_choice, check_fractions, check_number, show
from .._utils.progress import with_progress
from ..exceptions import NotEstimableError
from ..simulation._adapt import adapt, plan_of
from ..simulation._population import Population, by_arm
from ..simulation._scenario import Scenario, resized
from ._cohort import Cohort
from ._expected import (
    LARGE_SAMPLE,
    QUADRATURE,
    SCHOENFELD,
    ExpectedLooks,
    UnreachableEventsError,
    can_integrate,
)
from ._large_sample import MAX_DEALT, sampled_events_by, with_events_scaled
from ._schoenfeld import check_formula_serves

_MAX_GROWTH = 1000
_MAX_EVENTS_ADDED = 30
_FOR_EVER = 1e100
_SAFELY_REACHED = 0.995  # of the events that the subjects give on average
_FIRST_SIZE = 100
_GUESSES = 10
_FACTORS = (0.1, 0.2, 0.3, 0.4, 0.55, 0.7, 0.85, 1, 1.15, 1.3, 1.6, 2)
_FOR_FRACTIONS = 10**9  # events, whose counts keep any fractions


class _OutOfReachError(ValueError):
    """However far a design were scaled, it would not have the power."""


@dataclass(frozen=True)
class SizeRequest:
    power: Any
    solve_for: Any
    last_look_at: Any
    min_follow_up: Any
    method: str

    def __post_init__(self) -> None:
        check_choice("solve_for", self.solve_for, ("subjects", "events"))
        if self.last_look_at is not None:
            check_number("last_look_at", self.last_look_at, above=0)
        if self.min_follow_up is not None:
            check_number("min_follow_up", self.min_follow_up, at_least=0)
            if self.last_look_at is not None:
                raise ValueError(
                    "Give last_look_at or min_follow_up, not both. To fix the length of accrual "
                    "too, give the scenario an Accrual with that duration."
                )

    @property
    def is_timed(self) -> bool:
        """Whether the events are those expected by a time."""
        return self.last_look_at is not None or self.min_follow_up is not None

    @property
    def keeps_subjects(self) -> bool:
        return self.solve_for == "events" and not self.is_timed


def find_size(
    monitor: BaseEstimator, scenario: Scenario, request: SizeRequest
) -> tuple["Search", int]:
    if request.keeps_subjects or request.is_timed:
        monitor = _with_event_counts(monitor)
    adapted, ended = adapt(monitor, scenario)
    plan, population, method = plan_of(adapted), Population(ended), request.method
    check_number("power", request.power, above=plan.rule.efficacy.a, below=1)
    if method == SCHOENFELD:
        check_formula_serves(plan, population)
    elif can_integrate(plan, population) and (
        population.size > MAX_DEALT or not request.keeps_subjects
    ):
        method = QUADRATURE
    end = min(plan.schedule.end, ended.duration or np.inf)
    search, size = Search(monitor, scenario, request, method, end), 0
    try:
        size = search.run()
    except ValueError:
        if method != QUADRATURE or population.size > MAX_DEALT:
            raise  # for a small design, it is the sample that says what limits it
    if method == QUADRATURE and not (size and search.expected(size).subjects > MAX_DEALT):
        search = Search(monitor, scenario, request, LARGE_SAMPLE, end)
        size = search.run()
    search.check_timing(size)
    return search, size


def _with_event_counts(monitor: BaseEstimator) -> BaseEstimator:
    """Fractions can be nothing else here, whatever the schedule says."""
    if isinstance(monitor, GroupSequentialMonitor):
        looks = planned_looks(monitor.looks)
        if about_fractions(looks) or (looks == [1] and monitor.schedule != "events"):
            if check_fractions("looks", looks)[-1] < 1 or len(set(looks)) < len(looks):
                raise ValueError(
                    f"As fractions, looks must increase and end at 1; got {show(looks, 10)}. Add "
                    "the final look."
                )
            if monitor.max_information not in (None, 1):
                raise ValueError("With looks as fractions, leave max_information out.")
            counts = [round(look * _FOR_FRACTIONS) for look in looks]
            return clone(monitor).set_params(looks=counts, schedule="events", max_information=None)
        if monitor.schedule == "events":
            return monitor
    raise ValueError(
        "solve_for='events', last_look_at= and min_follow_up= scale a monitor's event counts, so "
        "they need schedule='events'. Calendar looks fix the events by themselves."
    )


class Search:
    """A design's size is one whole number: its controls or pairs, or its last look's events."""

    def __init__(
        self, monitor: Any, scenario: Scenario, request: SizeRequest, method: str, end: float
    ) -> None:
        """`end` is when the plan or the scenario ends the trial at the latest."""
        self._monitor, self._scenario, self._request = monitor, scenario, request
        self._method, self._power = method, request.power
        self._latest, self._end = end, min(end, request.last_look_at or end)
        self._is_monitor = isinstance(monitor, GroupSequentialMonitor)
        self._n = by_arm("n", scenario.n)[1]
        self._coding = plan_of(adapt(monitor, scenario)[0]).coding
        # Power moves in steps with the events, so where subjects outnumber them, count those.
        is_by_events = self._is_monitor and monitor.schedule == "events"
        follows_events = request.is_timed or (is_by_events and monitor.looks[-1] < self._n)
        self._is_in_events = request.keeps_subjects or (follows_events and method != LARGE_SAMPLE)
        self.design, self._timed_events = cache(self._design), cache(self._events_of)
        self.expected = cache(lambda size: ExpectedLooks.of(*self.design(size), method))

    def _design(self, size: int) -> tuple[Any, Scenario]:
        monitor, scenario = self._monitor, self._scenario
        if self._is_in_events:
            if self._request.is_timed:
                scenario = resized(scenario, self._fewest_subjects(size))
            elif not self._request.keeps_subjects:
                scenario = resized(scenario, size * self._n // monitor.looks[-1])
            return with_events_scaled(monitor, size / monitor.looks[-1]), scenario
        sized, factor = resized(scenario, size), size / self._n
        if self._request.is_timed:
            factor = max(math.floor(self._timed_events(size)), 1) / monitor.looks[-1]
        return with_events_scaled(monitor, factor) if self._is_monitor else clone(monitor), sized

    def _time_asked(self, scenario: Scenario) -> float:
        request = self._request
        if not (
            at := request.last_look_at or Population(scenario).last_entry + request.min_follow_up
        ):
            raise ValueError("Everyone enters at the start, so min_follow_up must be above 0.")
        return at

    def _events_of(self, n: int) -> float:
        scenario = resized(self._scenario, n)
        return self._events_by(scenario, self._time_asked(scenario))

    def check_timing(self, size: int) -> None:
        """Refuse a size whose last look the events would not date."""
        expected, request = self.expected(size), self._request
        last = len(expected.plan.schedule.looks) - 1
        earliest = max(float(expected.engine.due.earliest(look)[0]) for look in range(last + 1))
        due = expected.engine.due.of(last)
        if request.keeps_subjects and due.is_moved[0] and due.at[0] == earliest:
            raise ValueError(
                f"The monitor's time limits hold the last look back to {earliest:.4g}, by when the "
                "trial has the power whatever its planned events. Size it without those limits, or "
                "solve for the subjects."
            )
        if request.is_timed:
            at = self._time_asked(self.design(size)[1])
            if not earliest * (1 - 1e-6) <= at <= self._latest * (1 + 1e-6):
                name = "last_look_at" if request.last_look_at else "min_follow_up"
                limit = f"before {earliest:.4g}" if at < earliest else f"after {self._latest:.4g}"
                raise ValueError(
                    f"{name} puts the last look at {at:.4g}, but the monitor's time limits or the "
                    f"scenario's duration allow none {limit}. Make them agree."
                )

    def _fewest_subjects(self, events: int) -> int:
        most, reached = self._most_subjects[0], self._timed_events
        low, high = 0, min(max(self._n, events), most)
        while reached(high) < events and high < most:
            low, high = high, min(math.ceil(1.1 * high * events / max(reached(high), 1e-3)), most)
        while high - low > 1:
            short = reached(low) if low else 0.0
            guess = math.ceil(low + (high - low) * (events - short) / (reached(high) - short))
            # Where the curve bends, one end would stay put, so halve the range too.
            for n in (guess, guess - 1, (low + high) // 2):
                if low < n < high:
                    low, high = (low, n) if reached(n) >= events else (n, high)
        return high

    def _events_by(self, scenario: Scenario, time: float) -> float:
        if self._method == LARGE_SAMPLE:
            return sampled_events_by(scenario, time, self._coding)
        return Cohort(Population(scenario)).events_by(time)

    def run(self) -> int:
        most = self._ceiling[0]
        if self._is_in_events and self.unrounded_events is not None:
            size = math.ceil(self.unrounded_events - 1e-6)
            while size <= most and self.expected(size).power() < self._power:
                size += 1  # rounding the interim looks can cost a little power
            if size <= most:
                return size
        return self._past_any_dip(self._smallest())

    def _first_size(self) -> int:
        if self._is_in_events:
            given = self._monitor.looks[-1]
            return _FIRST_SIZE if given == _FOR_FRACTIONS else max(int(given), _FIRST_SIZE)
        if self._is_monitor and not self._request.is_timed and self._n < _FIRST_SIZE:
            # It refuses events that are out of reach.
            ExpectedLooks.of(self._monitor, self._scenario, self._method)
        return max(int(self._n), _FIRST_SIZE)

    def _smallest(self) -> int:
        (most, limit), power = self._ceiling, self._power
        low, high, size = 1, None, min(self._first_size(), most)
        for step in with_progress(itertools.count(), "size", None):
            # A late effect or a long horizon may show only with more events than these.
            may_show = high is not None or (self._request.keeps_subjects and size < most)
            expected = None
            with suppress(*([NotEstimableError] if may_show else [])):
                expected = self.expected(size)
            if expected is not None and not may_show:
                self._check_benefit(expected)
            found = 0.0 if expected is None else expected.power()
            if found >= power:
                high = size
            elif size == most:
                raise ValueError(
                    f"No size reaches power={power:g}: {limit}, which gives a power of {found:.3f}."
                )
            else:
                low = size
            slack = max((high or 0) // 2000, 1) if self._method == LARGE_SAMPLE else 1
            if high is not None and high - low <= slack:
                break
            # The guess takes z to grow as the root of the size. Where it does not, halve the range.
            guess = (low + high) // 2 if high else 2 * size
            if step < _GUESSES and expected and expected.clearest_z >= expected.source.clear_z:
                with suppress(*([_OutOfReachError] if may_show else [])):
                    scaled = math.ceil(size * self._scale_for(expected))
                    guess = scaled if 0.97 * low <= scaled <= 1.03 * (high or scaled) else guess
            size = min(max(guess, low + 1), most if high is None else high - 1)
        return high or size

    def _past_any_dip(self, size: int) -> int:
        """Add events, one at a time, until their exact count has the power too."""
        most, power = self._ceiling[0], self._power
        while size < most and (expected := self.expected(size)).power(1, True) < power:
            events = round(expected.looks[-1].view.events[0] / expected.multiple)
            scales = (1 + np.arange(1, _MAX_EVENTS_ADDED) / events).tolist()
            scale = next((one for one in scales if expected.power(one, True) >= power), scales[0])
            size = min(max(math.floor(size * scale + 1e-9), size + 1), most)
        return size

    def _check_benefit(self, expected: ExpectedLooks) -> None:
        if expected.clearest_z < expected.source.clear_z:
            is_sooner = any(m and m.wants_more_events for m in expected.plan.methods)
            raise ValueError(
                f"The scenario shows this test no clear benefit: z is {expected.clearest_z:.1f} at "
                f"best with {expected.subjects * expected.multiple:,.0f} subjects. Give a "
                f"treatment whose times are {'shorter' if is_sooner else 'longer'} than the "
                "control's."
            )

    def _scale_for(self, expected: ExpectedLooks, tolerance: float = 1e-4) -> float:
        """By how much the evidence must grow."""

        @cache
        def excess(root: float) -> float:
            """Nearly linear in the root of the scale."""
            return float(
                ndtri(np.clip(expected.power(root**2), 1e-12, 1 - 1e-12)) - ndtri(self._power)
            )

        low, high = (1.0, 1.5) if excess(1.0) < 0 else (0.7, 1.0)
        while excess(low) > 0 and low**2 > 1 / _MAX_GROWTH:
            low, high = low / 2, low
        while excess(high) < 0:
            low, high = high, 2 * high
            if high > _MAX_GROWTH:
                raise _OutOfReachError(
                    f"No size reaches power={self._power:g}: the safety or futility bounds stop "
                    "too many trials before the benefit shows. Relax them, or look later."
                )
        return (
            low**2 if excess(low) > 0 else float(brentq(excess, low, high, rtol=tolerance / 2)) ** 2
        )

    @cached_property
    def _ceiling(self) -> tuple[int, str]:
        """The largest size that there can be, and what limits it."""
        scenario, population = self._scenario, Population(self._scenario)
        if self._request.keeps_subjects:
            events = int(_SAFELY_REACHED * self._events_by(scenario, min(self._end, _FOR_EVER)))
            by = f" by {self._end:g}" if self._end < np.inf else ""
            limit = f"the {population.size:,} subjects give about {events:,} events{by}"
            return max(events, 1), limit
        most, limit = self._most_subjects
        if self._is_in_events:
            is_timed = self._request.is_timed
            most = int(
                self._timed_events(most) if is_timed else most * self._monitor.looks[-1] / self._n
            )
        return max(most, 1), limit

    @cached_property
    def _most_subjects(self) -> tuple[int, str]:
        scenario, population = self._scenario, Population(self._scenario)
        if has_fixed_rates(scenario.entry) and self._end < np.inf:
            most = max(int(self._n * scenario.entry.entered_by(self._end) / population.entering), 2)
            subjects = round(population.size * most / self._n)
            limit = (
                f"the accrual brings only {subjects:,} subjects by the last look, at {self._end:g}"
            )
            return most, limit
        most = MAX_ROWS * self._n // population.size
        return most, f"a scenario has at most {MAX_ROWS:,} subjects"

    def curve(self, size: int) -> pd.DataFrame:
        expected, n = self.expected(size), by_arm("n", self.design(size)[1].n)[1]
        sizes = np.unique(np.ceil(n * np.linspace(0.1, 2, 20))).astype(int)
        events = sizes / n * expected.looks[-1].view.events[0] / expected.multiple
        powers = [expected.power(other / n) for other in sizes]
        return pd.DataFrame({"n": sizes, "power": powers, "events": events})

    @cached_property
    def unrounded_events(self) -> float | None:
        """By Schoenfeld's formula, if the power rests on the events alone."""
        monitor = self._monitor
        if self._method != SCHOENFELD or not self._is_monitor or monitor.schedule != "events":
            return None
        if stated_limits(Settings.of(monitor), len(monitor.looks)):
            return None
        sized, scenario = self.design(min(self._first_size(), self._ceiling[0]))
        events = [sized.looks[-1] * count / monitor.looks[-1] for count in monitor.looks]
        self._check_benefit(exact := ExpectedLooks.of(sized, scenario, SCHOENFELD, events=events))
        return events[-1] * self._scale_for(exact, 1e-7)


def power_by_events(monitor: Any, scenario: Scenario, method: str) -> pd.DataFrame:
    """With the same subjects, as far as they give the events. An effect may change with them."""
    rows = []
    for factor in with_progress(_FACTORS, "size", len(_FACTORS)):
        scaled = with_events_scaled(monitor, factor)
        try:
            rows.append((scaled.looks[-1], ExpectedLooks.of(scaled, scenario, method).power()))
        except NotEstimableError:
            continue
        except UnreachableEventsError:
            break
    return pd.DataFrame(rows, columns=["events", "power"])
