"""Running a monitor's remaining looks on simulated continuations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._bounds.crossing import MIN_POINTS
from .._bounds.stopping import DECISIONS, Decision, Step, StoppingRule
from .._data.timeline import Timeline
from .._engine.batch import Batch, DataCut
from .._engine.engine import Engine, LookStatistics
from .._engine.looks import looks_to_come
from .._engine.state import MonitorState
from .._kernels.sample import Array, Outputs
from .._utils.arguments import check_count, check_size, seed_from
from .._utils.cautions import collecting_cautions
from .options import ForecastOptions, NoForecastError
from .projector import TrialProjector
from .result import EventDates, Forecast, date_ranges

_MAX_TRIALS = 1_000_000
_FEW_COLUMNS = 20
_MAX_WORK = 4e10  # subjects fitted, times the square of the columns: some minutes


@dataclass(frozen=True, eq=False)
class ProjectedLooks:
    """Each list has the analysed looks so far, then those to come."""

    looks: list[LookStatistics]
    steps: list[Step]
    correlation: Array  # the statistics' own, averaged over the trials
    wins: Array


class RemainingLooks:
    def __init__(
        self,
        state: MonitorState,
        options: ForecastOptions,
        hazard_ratio: Any,
        final_events: float | None = None,
    ) -> None:
        plan, self._history, trial = state.plan, state.history, state.trial
        if not self._history.looks or self._history.is_complete:
            raise ValueError("A forecast needs a running trial: a look, and no final look yet.")
        if not all(test.methods for test in plan.tests):
            raise NoForecastError(
                "A forecast runs this package's tests on drawn trials, and cannot run a pipeline, "
                "a prognostic model or your own test. For dates, use simulation.forecast_events."
            )
        if plan.reads_other_events:
            raise NoForecastError(
                "A forecast fits one hazard, of one event a subject, and so cannot run a test of "
                "competing risks or recurrent events. Simulate a Scenario to see what they bring."
            )
        if trial is None:
            raise NoForecastError("A history holds no patient rows. Give the data, as X= and y=.")
        if plan.correlation == "published":
            plan = replace(plan, correlation="influence")  # they estimate the same
        last = self._history.looks[-1]
        self._plan, self._first = plan, looks_to_come(plan.schedule, self._history.looks)[0]
        self._final_events, self._other_data = final_events, state.other_data
        with collecting_cautions():
            revisiting = Engine(plan, trial)
            for look in self._history.analysed:
                revisiting.revisit(look)
        outcomes = trial.timeline.cut(last.at, last.whole_day)
        instant = trial.timeline.instant
        self._now = instant(last.at, last.whole_day)
        self._cuts = [DataCut(instant(c.at, c.whole_day), c.planned_look) for c in revisiting.cuts]
        self._keys = list(trial.subjects)
        seen = [trial.subjects_at(key, outcomes) for key in self._keys]
        if any(not one.labels.equals(seen[0].labels) for one in seen):
            raise NoForecastError("A forecast needs every test to compare the same subjects.")
        entry = trial.timeline.dated_entry[seen[0].rows]
        samples, others = [one.sample for one in seen], int(outcomes.entered.sum()) - len(entry)
        self.projector = TrialProjector(
            samples, entry, self._now, self._history.calendar, options, hazard_ratio, others
        )

    @property
    def n_past(self) -> int:
        return len(self._cuts)

    def run(self, timeline: Timeline, outputs: Outputs) -> ProjectedLooks:
        samples = dict(zip(self._keys, self.projector.samples, strict=True))
        batch = Batch(self._plan.tests, timeline, samples)
        engine = Engine(self._plan, batch, outputs, truth=True, since=self._now)
        count = len(timeline.entry)
        looks, steps, every_trial = [], [], np.zeros(count, dtype=int)
        for cut, look in zip(self._cuts, self._history.analysed, strict=True):
            past = replace(cut, at=cut.at[every_trial])
            looks.append(engine.take(past, look.position, np.zeros(count, dtype=bool)))
            steps.append(look.normal_step(self._plan).of_trials(every_trial))
        going, wins = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
        for taken in self._remaining(engine, batch):
            looks.append(taken)
            steps.append(engine.step(taken, steps, points=MIN_POINTS))
            # A bound that does not bind is taken to be ignored.
            obeyed = replace(steps[-1], futility=self._plan.rule.floor(steps[-1]))
            codes = engine.inputs(taken).decide(obeyed) * (taken.spending_time > 0)
            wins |= going & (codes == DECISIONS.index(Decision.EFFICACY))
            going &= (codes == 0) & ~taken.final
        correlation = engine.truth.until(looks[-1].number).mean(axis=0)
        return ProjectedLooks(looks, steps, correlation, wins)

    def _remaining(self, engine: Engine, batch: Batch) -> Iterator[LookStatistics]:
        schedule, last = self._plan.schedule, self._history.looks[-1]
        for planned in range(self._first, len(schedule.looks)):
            position = schedule.looks[planned]
            if self._final_events is None:
                yield engine.take_planned(planned)
                continue
            # The user has said how many events the last look will have.
            share = (position - last.position) / (schedule.looks[-1] - last.position)
            count = np.ceil(last.events + share * (self._final_events - last.events))
            at = np.minimum(batch.date_of_event(planned, count), batch.last_recorded)
            taken = engine.take(DataCut(at, planned), position, np.zeros(len(at), dtype=bool))
            # The look keeps its planned place on the schedule's own clock.
            own = np.full(len(at), position)
            when, events = (at, own) if schedule.by_events else (own, taken.view.events)
            information = schedule.fraction(when, events, own)
            final = (information == 1) | schedule.is_last(position)
            yield replace(taken, information=information, final=final)

    def batches(
        self, seed: int, count: int, fresh_ratio: float | None = None
    ) -> Iterator[ProjectedLooks]:
        outputs = Outputs(estimate=fresh_ratio is not None, interval=False)
        self._check_work(count)
        for timeline in self.projector.draw(seed, count, fresh_ratio):
            yield self.run(timeline, outputs)

    def _check_work(self, trials: int) -> None:
        """A model is fitted at each look of each trial, at a cost that grows with its columns."""
        samples = self.projector.samples
        columns = max((len(s.covariates.names) for s in samples if s.covariates), default=0)
        looks = self.n_past + len(self._plan.tests) - self._first
        most = int(_MAX_WORK / max(self.projector.size * looks * columns**2, 1))
        if columns > _FEW_COLUMNS and most < trials:
            raise NoForecastError(
                f"A model with {columns} columns, of covariates and their categories, is too slow "
                f"to fit to {trials:,} simulated trials of {self.projector.size:,} subjects: the "
                f"limit is {most:,} trials. Make a covariate with many categories the test's "
                "strata, lower n_trials in forecast, or use simulation.forecast_events for dates."
            )

    def assumptions(self) -> list[str]:
        lines = [*self.projector.assumptions(), *futility_assumption(self._plan.rule)]
        if self._plan.permutations is not None:
            lines.append("The permutation bounds to come are taken to be the normal ones.")
        return lines

    def forecast(self, n_trials: Any, random_state: Any) -> Forecast:
        count, calendar = check_count("n_trials", n_trials), self._history.calendar
        check_size("n_trials", count, "A few thousand serve.", _MAX_TRIALS)
        self._check_work(count)
        by_batch, wins, dates = [], [], None
        for timeline in self.projector.draw(seed_from(random_state), count):
            drawn = self.run(timeline, Outputs(estimate=False, interval=False))
            dates = dates or EventDates(np.median(drawn.looks[-1].view.events))
            dates.add(timeline)
            wins.append(drawn.wins)
            by_batch.append(self._columns(drawn))
        by_name = {name: np.concatenate([part[name] for part in by_batch]) for name in by_batch[0]}
        table = date_ranges(calendar, np.maximum(by_name.pop("at"), self._now))
        table.insert(0, "look", len(self._history.looks) + 1 + np.arange(len(table)))
        for name, values in by_name.items():
            table[name] = np.quantile(values, 0.5, axis=0, method="inverted_cdf")
        # A look that comes at full information is the last.
        table = table.iloc[: int(table.pop("final").to_numpy().argmax()) + 1]
        table["probability"] = table.pop("probability")  # the last column
        assert dates is not None
        cautions = [c.text for c in (*self.projector.cautions(), self._other_data) if c]
        power, assumptions = float(np.concatenate(wins).mean()), self.assumptions() + cautions
        curve, hazard = dates.curve(calendar), dates.hazard(self.projector)
        return Forecast(table, power, " ".join(assumptions), curve, calendar.unit, hazard)

    def _columns(self, drawn: ProjectedLooks) -> dict[str, Array]:
        looks, steps = drawn.looks[self.n_past :], drawn.steps[self.n_past :]
        count = len(drawn.wins)
        last = sum(look.view.size for look in drawn.looks[:-1])
        firsts = np.cumsum([0, *(look.view.size for look in drawn.looks[:-1])])[self.n_past :]
        columns = {
            "at": [np.where(look.ran_out, np.inf, look.cut.at) for look in looks],
            "n": [look.view.n for look in looks],
            "events": [look.view.events for look in looks],
            "information": [look.information for look in looks],
            # The share of the last look's variance that is settled by then.
            "evidence": [np.full(count, drawn.correlation[first, last] ** 2) for first in firsts],
            "lower": [step.lower for step in steps],
            "futility": [step.futility for step in steps],
            "upper": [step.upper for step in steps],
            "final": [look.final.astype(int) for look in looks],
        }
        return {name: np.column_stack(values) for name, values in columns.items()}


def futility_assumption(rule: StoppingRule) -> list[str]:
    obeyed = "obeyed" if rule.binding else "ignored"
    return [] if rule.futility is None else [f"Futility bounds are {obeyed}."]
