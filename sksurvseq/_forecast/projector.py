"""Drawing the rest of a trial: those at risk given their time so far, and those still to enter."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._data.calendar import Calendar
from .._data.outcome import Outcome
from .._data.timeline import Timeline
from .._kernels.sample import Array, Sample, Units, ratio
from .._utils.arguments import check_number
from .._utils.cautions import Caution
from .._utils.progress import with_progress
from .._utils.text import as_stated, listed, number, units_text
from .arrivals import Arrivals
from .dependence import Dependence
from .follow_up import FollowUp
from .hazards import Hazards, Observed
from .options import ForecastOptions, NoForecastError
from .poisson import Design

_MIN_EVENTS = 5
_VALUES_AT_A_TIME = 2**18
_COLUMNS_IN_A_VALUE = 16  # so many covariates take about the memory of all else about a subject
_MAX_STRATA = 500
_MAX_COVARIATE_VALUES = 100_000_000
_SUBJECTS_DRAWN = 4_000_000
_MAX_LOG_RISK = 50
_SHAPES = {
    "any": (
        "Beyond {longest}, the longest time at risk so far, it may stay level, rise or fall. A "
        "hazard that peaks and then dies away, as that of relapse does, brings the events later "
        "than forecast: hazard='peaked' allows for it."
    ),
    "peaked": (
        "Beyond {longest}, the longest time at risk so far, it may stay level, rise, fall or die "
        "away. If it dies away sharply, or many are cured, the events still come later than "
        "forecast."
    ),
    "flat": (
        "It is taken to be {steps}. If it goes on rising, the events come earlier than forecast, "
        "and if it falls or has peaked, later."
    ),
}


class TrialProjector:
    """`samples` are the same subjects as each test reads them, with their outcomes at `now`."""

    def __init__(
        self,
        samples: list[Sample],
        entry: Array,
        now: float,
        calendar: Calendar,
        options: ForecastOptions,
        hazard_ratio: Any = None,
        in_other_arms: int = 0,
    ) -> None:
        first = samples[0]
        if first.recurrences is not None:
            raise NoForecastError(
                "A forecast fits the hazard of one event a subject, and these recur."
            )
        competing = first.ended & ~first.event
        samples = [replace(sample, other=None) for sample in samples]
        first = samples[0]
        if first.event.sum() < _MIN_EVENTS:
            raise NoForecastError(
                f"A forecast needs at least {_MIN_EVENTS} events to fit a hazard to, and there "
                f"are {first.event.sum()}."
            )
        self.now, self.calendar, self._shape = now, calendar, options.hazard
        order = _canonical_order(samples, entry, competing)
        own = [_renumbered(sample.of_rows(order)) for sample in samples]
        self._time, self._event = own[0].time, own[0].event
        units = min((s.units for s in own if s.units), key=lambda u: u.count, default=None)
        self._arrivals = Arrivals(entry[order], now, units, options, in_other_arms)
        self._rows, self._units = self._arrivals.rows, self._arrivals.extended(units)
        self._columns = max(len(sample.baseline()) for sample in own)
        if self.size * self._columns > _MAX_COVARIATE_VALUES:
            raise NoForecastError(
                f"A forecast can hold {_MAX_COVARIATE_VALUES:,} values of covariates, and "
                f"{self.size:,} subjects with {self._columns} columns have more. For dates, use "
                "simulation.forecast_events."
            )
        self.samples = [
            replace(s.of_rows(self._rows), units=self._arrivals.extended(s.units)) for s in own
        ]
        self._competing = competing[order]
        ended = self._event | self._competing
        self._follow_up = FollowUp(entry[order], self._time, ended, now, options)
        self._fit(own, units, hazard_ratio)

    @property
    def size(self) -> int:
        return len(self._rows)

    @property
    def longest(self) -> float:
        """The longest time at risk so far."""
        return float(self._time.max())

    def draw(self, seed: int, count: int, fresh_ratio: float | None = None) -> Iterator[Timeline]:
        """In batches. With `fresh_ratio`, whole trials from entry, under that hazard ratio."""
        values = self.size * (1 + self._columns // _COLUMNS_IN_A_VALUE)
        rng, step = np.random.default_rng(seed), max(_VALUES_AT_A_TIME // values, 1)
        sizes = (min(step, count - first) for first in range(0, count, step))
        for size in with_progress(sizes, "trial", count, int):
            yield self._draw(rng, size, fresh_ratio)

    def as_clear_as(self, hazard_ratio: float) -> float:
        """The ratio for a unit of what is tested, that is as clear as this one between arms."""
        return float(hazard_ratio ** (1 / self._unit))

    def _fit(self, samples: list[Sample], units: Units | None, hazard_ratio: Any) -> None:
        covariate = _tested_covariate(samples, must_be_one=hazard_ratio is not None)
        tested = samples[0].treated if covariate is None else covariate
        self._tested, self._is_covariate = tested - tested.mean(), covariate is not None
        # Two arms differ by two standard deviations.
        self._unit = 1.0 if covariate is None else 2 * float(covariate.std()) or 1.0
        design, none = _design(samples, covariate is None), np.zeros(len(tested))
        seen = Observed(self._time, self._event, design, none, units)
        self._is_stated, self.log_ratio = hazard_ratio is not None, 0.0
        if self._is_stated:
            self.log_ratio = float(np.log(check_number("hazard_ratio", hazard_ratio, above=0)))
        elif self._tested.any():
            with_it = replace(
                seen, design=design.with_column(self._tested / self._unit), units=None
            )
            self.log_ratio = float(Hazards.fit(with_it, self._shape).parameters[-1]) / self._unit
        offset = self._offset(self.log_ratio)
        self.events = model = Hazards.fit(replace(seen, offset=offset), self._shape)
        self._losses, self._dependence = None, None
        if (has_left := self._follow_up.is_lost | self._competing).any():
            by_arm = Design.of([samples[0].treated.astype(float)], len(tested))
            lost = replace(seen, event=has_left, design=by_arm)
            self._losses = Hazards.fit(lost, "flat")
        if units is not None:
            met = model.cumulative(
                model.parameters, model.risk(model.parameters, offset), self._time
            )
            self._dependence = Dependence.fit(met, self._event, units)

    def _offset(self, log_ratio: float) -> Array:
        return np.clip(log_ratio * self._tested, -_MAX_LOG_RISK, _MAX_LOG_RISK)

    def _draw(self, rng: np.random.Generator, trials: int, fresh_ratio: float | None) -> Timeline:
        is_fresh, n = fresh_ratio is not None, len(self._time)
        so_far = np.pad(self._time * (not is_fresh), (0, self.size - n))
        offset = self._offset(self.log_ratio if fresh_ratio is None else np.log(fresh_ratio))
        model, parameters = self.events, self.events.draw(rng, trials)
        risk = model.risk(parameters, offset)[..., self._rows]
        met = model.cumulative(parameters, risk, so_far)
        if self._dependence is None or self._units is None:
            met += rng.standard_exponential(met.shape)
        else:
            met = self._dependence.draw(rng, met, self._units, is_fresh)
        failure = model.time_at(parameters, risk, met)
        end = np.array(self._follow_up.limit or np.inf)
        if (losses := self._losses) is not None:
            parameters = losses.draw(rng, trials)
            risk = losses.risk(parameters, 0 * offset)[..., self._rows]
            met = losses.cumulative(parameters, risk, so_far) + rng.standard_exponential(met.shape)
            end = np.minimum(losses.time_at(parameters, risk, met), end)
        drawn = Outcome.drawn(failure, end)
        np.maximum(drawn.time, so_far, out=drawn.time)
        if not is_fresh:
            ended = np.flatnonzero(~self._follow_up.is_followed)
            drawn.time[:, ended], drawn.event[:, ended] = self._time[ended], self._event[ended]
        return Timeline(self._arrivals.draw(rng, trials), drawn)

    def affordable(self, fewest: int, most: int) -> int:
        """How many to draw. A large trial's standard errors and correlation need few."""
        return int(np.clip(_SUBJECTS_DRAWN // self.size, fewest, most))

    def hazard_band(self, end: float) -> pd.DataFrame:
        """As far as anyone is followed by that time on the calendar."""
        until = max(self.longest + end - self.now, self.longest)
        return self.events.band(min(until, max(self._follow_up.limit or np.inf, self.longest)))

    def assumptions(self) -> list[str]:
        unit = units_text(self.calendar.unit)
        breaks = [number(edge, 3) for edge in self.events.edges[1:]]
        steps = f"constant but for steps at {listed(breaks)} {unit}" if breaks else "constant"
        lines = [
            f"The hazard of events is fitted to the {self._event.sum()} events up to "
            f"{self.calendar.text(self.now)}, and is drawn from its uncertainty.",
            _SHAPES[self._shape].format(longest=f"{number(self.longest, 3)} {unit}", steps=steps),
        ]
        if self._tested.any():
            value, each = np.exp(self.log_ratio), ""
            shown = f"{value:.2f}, the trend so far"
            if self._is_covariate:
                each, shown = " for each unit of the covariate", f"{value:.4g}, the trend so far"
            shown = f"{as_stated(value)}, as stated" if self._is_stated else shown
            lines.append(f"The hazard ratio{each} from now on is {shown}.")
        if len(self.events.design.means):
            lines.append("Both allow for the test's strata and covariates.")
        if self._competing.any():
            lines.append("Competing events are counted with the losses, at a hazard for each arm.")
        if self._dependence is not None:
            correlation = f"{self._dependence.correlation:.2f}"
            lines.append(f"Times within a pair or cluster have a normal copula of {correlation}.")
        return [
            *lines,
            *self._follow_up.describe(unit),
            self._arrivals.describe(self.calendar.unit),
        ]

    def cautions(self) -> Iterator[Caution]:
        yield from self._arrivals.cautions
        yield from self._follow_up.cautions(units_text(self.calendar.unit))


def _canonical_order(samples: list[Sample], entry: Array, competing: Array) -> Array:
    """Draws go by position, so put the subjects in an order that the rows' order does not set."""
    first, keys = samples[0], _covariates(samples, with_tested=True)
    keys += [sample.strata for sample in samples if sample.strata is not None]
    return np.lexsort([competing, *keys, first.treated, first.event, first.time, entry])


def _renumbered(sample: Sample) -> Sample:
    """With units numbered as they first appear."""
    if sample.units is None:
        return sample
    return replace(sample, units=Units(pd.factorize(sample.units.codes)[0], sample.units.count))


def _tested_covariate(samples: list[Sample], must_be_one: bool) -> Array | None:
    """That which every test has in place of the arm."""
    first, *others = covariates = [sample.covariate for sample in samples]
    if first is not None and all(o is not None and np.array_equal(first, o) for o in others):
        return first
    if must_be_one and any(covariate is not None for covariate in covariates):
        raise ValueError(
            "hazard_ratio cannot mean the same to tests of different covariates, or of a covariate "
            "and the arms. Leave it out, and the trend of each goes on."
        )
    return None


def _covariates(samples: list[Sample], with_tested: bool) -> list[Array]:
    columns = [values for sample in samples for values in sample.baseline()]
    columns += [s.covariate for s in samples if with_tested and s.covariate is not None]
    return list({hash(values.tobytes()): values for values in columns}.values())


def _design(samples: list[Sample], with_tested: bool) -> Design:
    """The tests' covariates, each over its standard deviation, and their strata."""
    count = len(samples[0].time)
    columns: list[Any] = [
        sparse.csr_array(ratio(values - np.median(values), np.array(values.std()))[None])
        for values in _covariates(samples, with_tested)
    ]
    for strata in {s.strata.tobytes(): s.strata for s in samples if s.strata is not None}.values():
        levels, codes = np.unique(strata, return_inverse=True)
        if len(levels) > _MAX_STRATA:
            raise NoForecastError(
                f"A forecast can allow for {_MAX_STRATA} strata, not {len(levels)}."
            )
        columns.append(sparse.csr_array((np.ones(count), (codes, np.arange(count)))))
    return Design.of(columns, count)
