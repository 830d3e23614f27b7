"""Drawing the rest of a trial: those at risk given their time so far, and those still to enter."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.calendar import Calendar
from .._data.outcome import Outcome
from .._data.timeline import Timeline
from .._kernels.sample import Array, Sample, Units, ratio
from .._utils.arguments import check_count, check_number, check_size
from .._utils.cautions import Caution
from .._utils.progress import with_progress
from .._utils.text import listed, number
from .models import Dependence, Hazards

_MIN_EVENTS = 5
_CLOSED_AFTER = 7  # entries that were due since the last one
_VALUES_AT_A_TIME = 2**18
_MAX_SUBJECTS = 2_000_000
_MAX_STRATA = 500
_SUBJECTS_DRAWN = 4_000_000


class NoForecastError(ValueError):
    """A forecast needs something that it was not given."""


class TrialProjector:
    """`samples` are the same subjects as each test reads them, with their outcomes at `now`."""

    def __init__(
        self,
        samples: list[Sample],
        entry: Array,
        now: float,
        calendar: Calendar,
        *,
        subjects: Any,
        hazard_ratio: Any = None,
    ) -> None:
        first = samples[0]
        if first.event.sum() < _MIN_EVENTS:
            raise NoForecastError(
                f"A forecast needs at least {_MIN_EVENTS} events to fit a hazard to, and there "
                f"are {first.event.sum()}."
            )
        # Draws go by position, so put the subjects in an order that the rows' order does not set.
        design = _design(samples)
        order = np.lexsort([*design.T, first.treated, first.event, first.time, entry])
        self._now, self._calendar, self._has_arms = now, calendar, bool(first.treated.any())
        self._entry, self._time, self._event = entry[order], first.time[order], first.event[order]
        own = [_renumbered(sample.of_rows(order)) for sample in samples]
        units = min((s.units for s in own if s.units), key=lambda u: u.count, default=None)
        self._arrivals = _Arrivals(self._entry, now, units, subjects)
        rows = self._arrivals.rows
        self.samples = [
            replace(s.of_rows(rows), units=self._arrivals.extended(s.units)) for s in own
        ]
        self._units = self._arrivals.extended(units)
        self._design, self._treated = design[order][rows], first.treated[order][rows]
        self._mark_followed()
        self._fit(units, hazard_ratio)

    @property
    def size(self) -> int:
        return len(self._treated)

    def draw(self, seed: int, count: int, fresh_ratio: float | None = None) -> Iterator[Timeline]:
        """In batches. With `fresh_ratio`, whole trials from entry, under that hazard ratio."""
        rng, step = np.random.default_rng(seed), max(_VALUES_AT_A_TIME // self.size, 1)
        sizes = (min(step, count - first) for first in range(0, count, step))
        for size in with_progress(sizes, "trial", count, int):
            yield self._draw(rng, size, fresh_ratio)

    def _mark_followed(self) -> None:
        """Follow-up is entered late, so a recent last contact is no loss."""
        idle = self._now - (self._entry + self._time)
        censored = idle[~self._event]
        usual = float(np.median(censored)) if censored.size else 0.0
        self._grace = 2.2 * max(usual, 0) + 1e-9 * max(abs(self._now), self._time.max())
        self._is_followed = ~self._event & (idle <= self._grace)
        self._is_stale = self._grace > (self._now - self._entry[0]) / 2

    def _fit(self, units: Units | None, hazard_ratio: Any) -> None:
        n, time, event = len(self._time), self._time, self._event
        design, arm = self._design[:n], self._treated[:n] - self._treated[:n].mean()
        self._is_stated = hazard_ratio is not None
        if self._is_stated:
            self.log_ratio = float(np.log(check_number("hazard_ratio", hazard_ratio, above=0)))
        else:
            with_arm = Hazards.fit(time, event, np.column_stack([design, arm]), 0 * arm, units)
            self.log_ratio = float(with_arm.parameters[-1])
        self._arm = self._treated - self._treated[:n].mean()
        self._events = Hazards.fit(time, event, design, self.log_ratio * arm, units)
        self._lost = ~event & ~self._is_followed
        self._losses = None
        if self._lost.any():
            self._losses = Hazards.fit(time, self._lost, arm[:, None], 0 * arm, units)
        self._dependence = None
        if units is not None:
            model, parameters = self._events, self._events.parameters
            risk = model.risk(parameters, design, self.log_ratio * arm)
            met = model.cumulative(parameters, risk, time)
            self._dependence = Dependence.fit(met, event, units)

    def _draw(self, rng: np.random.Generator, trials: int, fresh_ratio: float | None) -> Timeline:
        is_fresh, n = fresh_ratio is not None, len(self._time)
        so_far = np.pad(self._time * (not is_fresh), (0, self.size - n))
        offset = self._arm * (self.log_ratio if fresh_ratio is None else np.log(fresh_ratio))
        model, parameters = self._events, self._events.draw(rng, trials)
        risk = model.risk(parameters, self._design, offset)
        met = model.cumulative(parameters, risk, so_far)
        if self._dependence is None or self._units is None:
            met += rng.standard_exponential(met.shape)
        else:
            met = self._dependence.draw(rng, met, self._units, is_fresh)
        failure, loss = model.time_at(parameters, risk, met), np.inf
        if (model := self._losses) is not None:  # type: ignore[assignment]
            parameters = model.draw(rng, trials)
            risk = model.risk(parameters, self._arm[:, None], 0 * offset)
            met = model.cumulative(parameters, risk, so_far) + rng.standard_exponential(met.shape)
            loss = model.time_at(parameters, risk, met)  # type: ignore[assignment]
        drawn = Outcome.drawn(failure, loss)
        np.maximum(drawn.time, so_far, out=drawn.time)
        if not is_fresh:
            ended = np.flatnonzero(~self._is_followed)
            drawn.time[:, ended], drawn.event[:, ended] = self._time[ended], self._event[ended]
        return Timeline(self._arrivals.draw(rng, trials), drawn)

    def affordable(self, fewest: int, most: int) -> int:
        """How many to draw. A large trial's standard errors and correlation need few."""
        return int(np.clip(_SUBJECTS_DRAWN // self.size, fewest, most))

    def assumptions(self) -> list[str]:
        unit = self._calendar.unit or "time units"
        breaks = [number(edge, 3) for edge in self._events.edges[1:]]
        shape = f"constant but for steps at {listed(breaks)} {unit}" if breaks else "constant"
        lines = [
            f"The hazard of events is fitted to the {self._event.sum()} events up to "
            f"{self._calendar.text(self._now)}, as {shape}, and is drawn from its uncertainty."
        ]
        if self._has_arms:
            source = "as stated" if self._is_stated else "the trend so far"
            lines.append(f"The hazard ratio from now on is {np.exp(self.log_ratio):.2f}, {source}.")
        if self._design.shape[1]:
            lines.append("Both allow for the test's strata and covariates.")
        if self._dependence is not None:
            correlation = f"{self._dependence.correlation:.2f}"
            lines.append(f"Times within a pair or cluster have a normal copula of {correlation}.")
        lost = f"Subjects lost or finished so far: {self._lost.sum()}"
        if self._grace > 1e-6 * self._time.max():
            lost += f" (no contact for {number(self._grace, 2)} {unit})"
        lost = f"{lost}. Others follow at the same rate." if self._lost.any() else "Nobody is lost."
        return [*lines, lost, self._arrivals.describe(unit)]

    def cautions(self) -> Iterator[Caution]:
        if self._is_stale:
            yield Caution(
                "stale_follow_up",
                "Most subjects without an event were last seen long before the cut, so the "
                "forecast cannot tell who is still followed, and takes nearly all to be.",
            )


class _Arrivals:
    """Those still to enter are like those who have, and come at the recent rate."""

    def __init__(self, entry: Array, now: float, units: Units | None, subjects: Any) -> None:
        self._entry, self._now = entry, now
        n = len(entry)
        # Pairs and litters enter whole. A centre's subjects come one by one, and go on doing so.
        self._enter_whole = units is not None and _enter_whole(entry, units)
        unit = units.codes if units is not None and self._enter_whole else np.arange(n)
        first_entries = entry[np.unique(unit, return_index=True)[1]]
        middle = (entry[0] + now) / 2
        self._recent, self._span = int(np.count_nonzero(first_entries > middle)), now - middle
        wanted = self._wanted(subjects, first_entries) - n
        if wanted and not self._recent:
            self._recent, self._span = len(first_entries), 2 * self._span
        members = np.split(np.argsort(unit, kind="stable"), np.cumsum(np.bincount(unit))[:-1])
        # The golden ratio's multiples spread the copies evenly over the units so far.
        copied = (np.arange(wanted) * 0.6180339887498949 % 1 * len(members)).astype(int)
        copies = [members[number] for number in copied]
        sizes = [len(rows) for rows in copies]
        self._copy = np.repeat(np.arange(wanted), sizes)[:wanted].astype(int)
        self.rows = np.concatenate([np.arange(n), *copies])[: n + wanted]

    def _wanted(self, subjects: Any, first_entries: Array) -> int:
        n = len(self._entry)
        if subjects is not None:
            total = check_count("subjects, the trial's planned total,", subjects, at_least=n)
            check_size("subjects", total, "Forecast a share of the trial.", _MAX_SUBJECTS)
            return total
        later_half = first_entries[len(first_entries) // 2 :]
        idle = self._now - self._entry[-1]
        if idle <= 0 or idle * len(later_half) < _CLOSED_AFTER * np.ptp(later_half):
            raise NoForecastError(
                "Subjects seem still to be entering. Give subjects=, the number planned in all; if "
                f"accrual has ended, subjects={n}."
            )
        return n

    def extended(self, units: Units | None) -> Units | None:
        if units is None:
            return None
        codes, n = units.codes[self.rows], len(self._entry)
        if self._enter_whole:
            codes[n:] = units.count + pd.factorize(self._copy * units.count + codes[n:])[0]
        return Units(codes, int(codes.max()) + 1)

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        known = np.broadcast_to(self._entry, (trials, len(self._entry)))
        if not self._copy.size:
            return known
        rate = rng.gamma(self._recent, 1 / self._span, (trials, 1))
        waits = rng.standard_exponential((trials, self._copy[-1] + 1)) / rate
        return np.hstack([known, self._now + np.cumsum(waits, axis=1)[:, self._copy]])

    def describe(self, unit: str) -> str:
        if not self._copy.size:
            return "Nobody else enters."
        rate = self._recent / self._span * len(self._copy) / (self._copy[-1] + 1)
        return (
            f"{len(self._copy)} more subjects enter, at about the recent rate of {number(rate, 2)} "
            f"a {unit.removesuffix('s')}."
        )


def _enter_whole(entry: Array, units: Units) -> bool:
    earliest = np.full(units.count, np.inf)
    np.minimum.at(earliest, units.codes, entry)
    return bool(units.sizes().max() <= 2 or (entry == earliest[units.codes]).all())


def _renumbered(sample: Sample) -> Sample:
    """With units numbered as they first appear."""
    if sample.units is None:
        return sample
    return replace(sample, units=Units(pd.factorize(sample.units.codes)[0], sample.units.count))


def _design(samples: list[Sample]) -> Array:
    """The tests' covariates and strata, as centred columns."""
    columns = [values for sample in samples for values in sample.baseline()]
    columns += [sample.covariate for sample in samples if sample.covariate is not None]
    columns = [ratio(values - values.mean(), np.array(values.std())) for values in columns]
    for strata in (sample.strata for sample in samples if sample.strata is not None):
        if len(levels := np.unique(strata)) > _MAX_STRATA:
            raise NoForecastError(
                f"A forecast can allow for {_MAX_STRATA} strata, not {len(levels)}."
            )
        columns += [(strata == level) - np.mean(strata == level) for level in levels]
    distinct = {values.tobytes(): values for values in columns}
    return np.reshape(list(distinct.values()), (len(distinct), len(samples[0].time))).T
