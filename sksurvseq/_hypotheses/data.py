"""The data of one call: each hypothesis' table, read and checked against the others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.plan import Plan
from .._engine.state import ArmCoding, MonitorState, TrialHistory
from .._engine.trial import Trial
from .._kernels.sample import Array
from .._monitor.analysis import Analysis
from .._monitor.coding import first_settled
from .._monitor.history.stored_plan import changed_code, code_fingerprint
from .._monitor.update import before_any_data, begin, history_of
from .cutoffs import Cutoffs
from .names import about
from .state import FamilyState
from .subjects import JointCorrelation, SharedSubjects, check_one_calendar, join_subjects
from .tables import data_by_name


class FamilyData:
    def __init__(self, state: FamilyState, data: Any, cutoffs: Mapping[str, Sequence[Any]]) -> None:
        plan = self._plan = state.plan
        plan.check_id()
        self._before, self.given = state.monitors, data_by_name(plan, data)
        self.tables: dict[str, tuple[Plan, Trial]] = {}
        self.analyses: dict[str, Analysis] = {}
        for name, settings in plan.monitors.items():
            with about(name):
                if name in self.given:
                    self._read(name)
                elif name not in state.monitors:
                    before_any_data(settings)  # a mistake in it could not be corrected later
        calendars = {name: own.history.calendar for name, own in state.monitors.items()}
        check_one_calendar(
            calendars | {n: t.timeline.calendar for n, (_, t) in self.tables.items()}
        )
        self.subjects = SharedSubjects(0, {})
        if plan.id is not None and self.tables:
            self.subjects = join_subjects(plan, self.tables)
        self._joint, self._joined = JointCorrelation(self.subjects), set[tuple[str, int]]()
        self.trials = {name: trial for name, (_, trial) in self.tables.items()}
        self.engines = {name: analysis.engine for name, analysis in self.analyses.items()}
        self.cutoffs = Cutoffs(self.trials, cutoffs)

    def _read(self, name: str) -> None:
        settings, (X, y), history = self._plan.monitors[name], self.given[name], None
        if (kept := self._before.get(name)) is None or not kept.history.looks:
            plan, trial = begin(settings, X, y)
            plan = replace(plan, has_own_clock=name not in self._plan.spend_as)
        else:
            plan, history = kept.plan, kept.history
            trial = Trial(X, y, settings, plan.tests, history.calendar)
        self.tables[name], self.analyses[name] = (plan, trial), Analysis(plan, trial, history)

    def correlation(self, state: FamilyState) -> Array:
        """Of all the monitors' statistics so far. NaN for those whose table is not here."""
        is_known = []
        for name, number in state.statistics_in_order():
            look = state.monitors[name].history.looks[number]
            is_known += [name in self.tables] * len(look.statistics)
            if name in self.tables and (name, number) not in self._joined:
                view = self.analyses[name].views[number]
                self._joint.add(name, view, np.array([look.events]), len(look.statistics))
                self._joined.add((name, number))
        matrix = np.full((len(is_known), len(is_known)), np.nan)
        matrix[np.ix_(is_known, is_known)] = self._joint.so_far()(slice(None))[0]
        return matrix

    def looks_of(self, name: str) -> MonitorState:
        """All that testing needs, with none of the checks of the data."""
        (plan, trial), looks = self.tables[name], tuple(self.analyses[name].looks)
        history = TrialHistory(trial.timeline.calendar, looks, (), np.nan, "", ())
        return MonitorState(plan, history, {}, [], trial)

    def record_of(self, name: str) -> MonitorState:
        (plan, trial), analysis = self.tables[name], self.analyses[name]
        settings, kept = self._plan.monitors[name], self._before.get(name)
        history = history_of(
            replace(settings, data_cutoff=self.cutoffs.stated[name]), trial, analysis
        )
        code = code_fingerprint(settings.estimator)
        history = history.warning_of(changed_code(kept.history.code if kept else code, code))
        history = replace(history, code=kept.history.code if kept and not analysis.fitted else code)
        history = replace(history, coding=self._coding())
        fitted = [*(kept.fitted if kept else []), *analysis.fitted]
        other_data = None if analysis.fitted else analysis.other_data
        return MonitorState(plan, history, self._plan.descriptions[name], fitted, trial, other_data)

    def _coding(self) -> ArmCoding:
        """All the hypotheses take the code of the arms that was settled first."""
        found = [own.history.coding for own in self._before.values()]
        found += (analysis.coding for analysis in self.analyses.values())
        return first_settled(found)
