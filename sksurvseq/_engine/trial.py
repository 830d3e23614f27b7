"""One trial that came as a table: a batch of one.

The table is read once. Our own tests get checked arrays at every look, and other estimators a
table, through the adapter. Either way, what is counted is what the test sees.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._data.arms import MissingArmError, read_arms
from .._data.calendar import Calendar
from .._data.digest import identity_of
from .._data.frames import find_column, require_column
from .._data.outcome import Snapshot, nth_date
from .._data.provenance import SEEMED_RECURRENT, UNCUT_COLUMNS, refuse_uncut
from .._data.recurrent_signs import recurring_subjects
from .._data.subjects import Subjects
from .._data.table import Table
from .._data.timeline import Timeline
from .._estimators.adapter import PreparedEstimator, has_foreign_steps, influence_of, prepare
from .._estimators.base import WALD_AGAINST_SCORE, fit_of, fitted_copy
from .._estimators.contract import (
    ESTIMATES,
    check_same_direction,
    column_setting,
    fitted_components,
)
from .._estimators.method import FittedTest, fit_on_subjects, read_subjects
from .._kernels.ledger import Grouping, Influence
from .._kernels.sample import ALL_OUTPUTS, Array, Outputs
from .._utils.cautions import Caution, collecting_cautions
from .._utils.types import TableLike, Target, TimeLike
from ..exceptions import NotEstimableError
from .batch import DataCut, View
from .permutable import PermutableLook, on_arrays, on_table
from .plan import PlannedTest, coding_of_tests
from .settings import Settings


@dataclass(frozen=True, eq=False)
class ArmsSeen:
    subjects: Subjects
    rows: Array  # in the table
    fit: FittedTest | None  # None if the look is not estimable


class Trial:
    """Rows are labelled by position, so that a subject has one label at every look."""

    def __init__(
        self,
        X: TableLike,
        y: Target,
        settings: Settings,
        tests: list[PlannedTest],
        calendar: Calendar | None,
    ) -> None:
        """`calendar` is that of the earlier looks, if there are any."""
        names = {key: column_setting(tests[0].estimator, key) for key in ("time", "event", "arm")}
        names["coding"] = coding_of_tests(tests)
        table = Table.read(X, y, time_unit=settings.time_unit, entry=settings.entry, **names)
        if table.is_long:
            raise ValueError(
                "A monitor cannot cut long data. Give it one row for each subject, and make the "
                "windows at each look with WindowRMST(tau=...) or in a pipeline."
            )
        self._tests, self._arm = tests, names["arm"]
        table = table.copied()  # forecasts and reports read it long after this call
        self.table = table.by_position()
        self._uncut = frozenset(table.frame.columns) - set(table.outcome_labels)
        has_steps = any(test.methods is None for test in tests)
        self._recurring = recurring_subjects(table) if has_steps else None
        self._row_of_subject: dict[int, int] = {}
        self.rows = self._rows_in_the_trial()
        self.timeline = Timeline.read(
            table, settings.entry, start=settings.start, known=calendar, trial_rows=self.rows
        )
        self.subjects = self._read_subjects(table)
        self._groupings = {
            key: Grouping.of(subjects.rows, subjects.sample.units)
            for key, subjects in self.subjects.items()
        }
        self._counted = {test: self._rows_compared(test) for test in dict.fromkeys(tests)}
        self._event_dates: dict[PlannedTest, Array] = {}
        self._found: dict[tuple[PlannedTest, float], float] = {}
        self._first_test: list[Any] = []
        self._latest: tuple[Any, View] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None}

    @cached_property
    def last_recorded(self) -> Array:
        return np.array([self.timeline.last_recorded(self.rows)])

    @cached_property
    def last_entry(self) -> Array:
        return np.array([self.timeline.dated_entry[self.rows].max()])

    @property
    def cautions(self) -> list[Caution]:
        """About the rows that our own tests read."""
        return [caution for subjects in self.subjects.values() for caution in subjects.cautions]

    def reach(self, cutoff: TimeLike | None) -> float:
        """How far the data are known to reach. Final data reach every look."""
        if isinstance(cutoff, str) and cutoff == "final":
            return np.inf
        if cutoff is None:
            return float(np.max(self.timeline.entry[self.rows] + self.table.time[self.rows]))
        end = self.end(cutoff)
        return self.timeline.end_of_day(end) if self.timeline.is_whole_day(end) else end

    def end(self, cutoff: TimeLike | None) -> float:
        """When the data end. Final data end with their last record."""
        if cutoff is None or (isinstance(cutoff, str) and cutoff == "final"):
            return float(self.last_recorded[0])
        if isinstance(cutoff, str) and not any(character.isdigit() for character in cutoff):
            raise ValueError(
                f"data_cutoff must be a time, a date, 'final' or None; got {cutoff!r}."
            )
        return self.timeline.calendar.offset(cutoff, "data_cutoff")

    def events_held(self, planned_look: int) -> int:
        counted = self._marked(self._counted[self._tests[planned_look]]) & self._marked(self.rows)
        return int(self.timeline.outcome.count_events(counted))

    def cut_at(self, at: float, planned_look: int, by_events: bool = False) -> DataCut:
        return DataCut(np.array([at]), planned_look, self.timeline.is_whole_day(at, by_events))

    def date_of_event(self, planned_look: int, count: float) -> Array:
        test = self._tests[planned_look]
        if (test, count) not in self._found:
            self._found[test, count] = self._search_for_event(test, planned_look, count)
        return np.array([self._found[test, count]])

    def _search_for_event(self, test: PlannedTest, planned_look: int, count: float) -> float:
        if test not in self._event_dates:
            timeline, other = self.timeline, self.timeline.outcome.other
            if other is not None and has_foreign_steps(test.estimator):  # it may merge causes
                every = replace(other.causes, is_counted=(True,) * len(other.causes.labels))
                timeline = replace(timeline, outcome=timeline.outcome.counting(every))
            self._event_dates[test] = timeline.event_dates(self._counted[test])
        dates = self._event_dates[test]
        at = float(nth_date(dates, count))
        # Steps may drop events. Go on by as many as are missing, which never passes the look.
        while test.methods is None and np.isfinite(at):
            missing = count - self.see(self.cut_at(at, planned_look, by_events=True)).events[0]
            if missing <= 0:
                break
            so_far = np.searchsorted(dates, at, side="right")
            at = float(nth_date(dates, so_far + missing))
        return at

    def see(self, cut: DataCut, outputs: Outputs = ALL_OUTPUTS, needs_events: bool = False) -> View:
        test = self._tests[cut.planned_look]
        key = float(cut.at[0]), cut.whole_day, test
        if self._latest is not None and self._latest[0] == key:
            return self._latest[1]
        outcomes = self.timeline.cut(cut.at[0], cut.whole_day)
        counted = self._marked(self._counted[test]) & outcomes.entered
        if not counted.any() or (needs_events and not outcomes.count_events(counted)):
            view = self._blank(counted, outcomes, "Nobody had entered.")
        elif test.methods is None:
            view = self._see_table(test, counted, outcomes)
        else:
            view = self._see_arrays(test, counted, outcomes)
        check_same_direction([*self._first_test, *view.components])
        self._first_test = self._first_test or view.components[:1]
        self._latest = key, view
        return view

    def permutable(self, cut: DataCut, trial: int) -> PermutableLook:
        test, entry = self._tests[cut.planned_look], self.timeline.dated_entry
        outcomes = self.timeline.cut(cut.at[0], cut.whole_day)
        if test.methods is not None:
            samples = {key: subjects.sample for key, subjects in self.subjects.items()}
            rows = self.subjects[test.methods[0].columns.key].rows
            return on_arrays(test.methods, samples, rows, entry, outcomes)
        view = self.see(cut)
        if view.why_not_estimable is not None:
            raise ValueError(
                "The revised data no longer give a statistic at an earlier look, so its subjects "
                f"cannot be permuted behind a pipeline's steps. {view.why_not_estimable}"
            )
        known, data = (
            (view.influence, view.fits),
            (*self.table_at(outcomes), self.table.subject_of_row),
        )
        return on_table(test.estimator, data, self._arm, entry, outcomes, *known)

    def subjects_at(self, key: str, outcomes: Snapshot) -> Subjects:
        """Those who have entered, with the `rows` that they have in the table."""
        subjects, entered = self.subjects[key], outcomes.entered
        rows = subjects.rows
        sample = outcomes[rows].in_sample(subjects.sample)
        if entered[rows].all():
            return subjects.at_look(sample, slice(None), entered)
        kept = np.flatnonzero(entered[rows])
        return subjects.at_look(sample.of_rows(kept), kept, entered)

    def two_arms(self, cut: DataCut, view: View, first: int = 0) -> ArmsSeen | None:
        """As one of our tests saw them: the `first`, if it is a test of two arms."""
        places, methods = np.arange(len(self.table)), self._tests[cut.planned_look].methods
        tests = list(zip(view.fits, view.influence, strict=True))
        for fit, influence in [*tests[first:], *tests]:
            if fit is not None and fit.subjects.arms is not None:
                return ArmsSeen(fit.subjects, places[influence.rows], fit)
        if not methods:
            return None
        outcomes = self.timeline.cut(cut.at[0], cut.whole_day)
        subjects = self.subjects_at(methods[0].columns.key, outcomes)
        is_empty = subjects.arms is None or not len(subjects.labels)
        return None if is_empty else ArmsSeen(subjects, places[subjects.rows], None)

    def table_at(self, outcomes: Snapshot) -> tuple[pd.DataFrame, Any]:
        X, y = self.table.at_cut(outcomes)
        UNCUT_COLUMNS.put(X, self._uncut)
        SEEMED_RECURRENT.put(X, self._recurring is not None)
        return X, y

    def _see_arrays(self, test: PlannedTest, counted: Array, outcomes: Snapshot) -> View:
        methods = test.methods or []
        keys = [method.columns.key for method in methods]
        subjects = {key: self.subjects_at(key, outcomes) for key in dict.fromkeys(keys)}
        try:
            fits = fit_on_subjects(methods, subjects, self.table.time_unit)
        except NotEstimableError as exception:
            return self._blank(counted, outcomes, str(exception))
        influence = [
            Influence(found.subjects.rows, found.effect.influence[None], self._groupings[key])
            for key, found in zip(keys, fits, strict=True)
        ]
        fitted = fitted_copy(test.estimator, fits, self.table)
        return self._view(fitted, influence, self._blank(counted, outcomes))

    def _see_table(self, test: PlannedTest, counted: Array, outcomes: Snapshot) -> View:
        X, y = self.table_at(outcomes)
        try:
            with collecting_cautions() as cautions:
                prepared = prepare(test.estimator, X, y)
                counted = counted & self._marked(self._subjects_in(prepared))
                if not counted.any():
                    raise NotEstimableError("No subject came through the pipeline's steps.")
                components = fitted_components(prepared.fit().estimator)
        except NotEstimableError as exception:
            if isinstance(exception, MissingArmError):
                self._check_arms_in_all_data(test)
            return self._blank(counted, outcomes, str(exception))
        influence = [influence_of(one, self.table.subject_labels()) for one in components]
        self._check_same_rows(influence)
        if outcomes.other is not None:
            return self._with_causes(prepared, influence, outcomes, cautions)
        seen, had_event = np.zeros((2, len(self.table)), dtype=bool)
        for entry, found in zip(influence, map(fit_of, components), strict=True):
            seen[entry.rows] = True
            # Long data hold no event that falls outside every window, and yet it was counted.
            if found is None or found.subjects.sample.windows is not None:
                had_event[entry.rows] |= outcomes.event[entry.rows]
            else:
                had_event[entry.rows] |= found.subjects.sample.event
        blank = self._blank(seen, replace(outcomes, event=had_event))
        view = self._view(prepared.estimator, influence, blank)
        return _warning_of(view, cautions)

    def _with_causes(
        self,
        prepared: PreparedEstimator,
        influence: list[Influence],
        outcomes: Snapshot,
        cautions: list[Caution],
    ) -> View:
        seen = self._marked(np.concatenate([entry.rows for entry in influence]))
        view = self._view(prepared.estimator, influence, self._blank(seen, outcomes))
        if (fit := view.fits[0]) is not None and len(fit.subjects.labels) == view.n[0]:
            # A step may have dropped some of a subject's rows, or merged causes.
            view = replace(view, events=np.array([fit.subjects.sample.count_events()]))
        return _warning_of(view, cautions)

    def _check_same_rows(self, influence: list[Influence]) -> None:
        """A step may keep one of a subject's rows, but the looks are linked by the rows."""
        if (subject := self._recurring) is None:
            return
        for rows in (np.arange(len(subject))[entry.rows] for entry in influence):
            own, is_alone = subject[rows], np.bincount(subject[rows] + 1)[subject[rows] + 1] == 1
            for one, row in zip(own[is_alone].tolist(), rows[is_alone].tolist(), strict=True):
                if one >= 0 and self._row_of_subject.setdefault(one, row) != row:
                    raise ValueError(
                        "The table seems to have a row for each recurrent event, and a pipeline "
                        "step picks another of a subject's rows at each look, so the looks cannot "
                        "be linked. Give the monitor one row for each subject."
                    )

    def _subjects_in(self, prepared: PreparedEstimator) -> Array:
        return self.table.subject_of_row[prepared.labels]

    def _blank(self, counted: Array, outcomes: Snapshot, why: str | None = None) -> View:
        """The counts, with no statistics."""
        n, events = int(np.count_nonzero(counted)), int(outcomes.count_events(counted))
        return View.of_counts(n, events, outcomes.digest(self._identity, counted), why)

    @staticmethod
    def _view(fitted: BaseEstimator, influence: list[Influence], blank: View) -> View:
        components = fitted_components(fitted)
        fits = [fit_of(one) for one in components]
        rows = np.array([[attrgetter(*ESTIMATES)(one) for one in components]], dtype=float)
        z, estimate, std_error, null_std_error = np.moveaxis(rows, -1, 0)
        return replace(
            blank,
            z=z,
            estimate=estimate,
            std_error=std_error,
            null_std_error=null_std_error,
            influence=influence,
            fitted=fitted,
            components=components,
            fits=fits,
            cautions=tuple(dict.fromkeys(c for fit in fits if fit for c in fit.cautions)),
        )

    @cached_property
    def _identity(self) -> Array:
        return identity_of(self.table.frame, self._arm, self.timeline.entry)

    def _marked(self, rows: Any) -> Array:
        marks = np.zeros(len(self.table), dtype=bool)
        marks[rows] = True
        return marks

    def _whole_table(self, test: PlannedTest) -> PreparedEstimator:
        outcomes = Snapshot(entered=self._marked(slice(None)), **vars(self.table.outcome))
        return prepare(test.estimator, *self.table_at(outcomes))

    def _rows_in_the_trial(self) -> Array | slice:
        """Those that a step filters out set neither the start of the trial nor its end."""
        distinct = dict.fromkeys(self._tests)
        if not all(has_foreign_steps(test.estimator) for test in distinct):
            return slice(None)
        with collecting_cautions(), suppress(NotEstimableError):
            prepared = map(self._whole_table, distinct)
            rows = np.unique(np.concatenate([self._subjects_in(one) for one in prepared]))
            if rows.size:
                return rows
        return slice(None)

    def _read_subjects(self, table: Table) -> dict[str, Subjects]:
        """Reading every row first tells a misspelt arm from one that nobody has entered yet."""
        methods = [method for test in dict.fromkeys(self._tests) for method in test.methods or ()]
        for columns in (method.columns for method in methods if table.y is None):
            time = require_column(table.frame, "time", columns.time)
            refuse_uncut(self._uncut, (time, require_column(table.frame, "event", columns.event)))
        found = read_subjects(methods, table)
        return {key: subjects.by_position(len(table)) for key, subjects in found.items()}

    def _rows_compared(self, test: PlannedTest) -> Array | slice:
        """The rows that the test may count. Steps can only leave out more."""
        if test.methods is not None:
            marks = [self._marked(self.subjects[m.columns.key].rows) for m in test.methods]
            compared = np.logical_or.reduce(marks)
            return slice(None) if compared.all() else np.flatnonzero(compared)
        method = test.last_methods()[0]
        label = method and find_column(self.table.frame, method.columns.arm)
        if method is None or label is None or method.columns.control is None:
            return slice(None)
        try:
            columns = method.columns
            arms = read_arms(self.table.frame[label], columns.treatment, columns.control)
        except ValueError:
            return slice(None)  # a step makes the arms; the test itself reports a wrong label
        return slice(None) if arms.compared is None else np.flatnonzero(arms.compared)

    def _check_arms_in_all_data(self, test: PlannedTest) -> None:
        """Behind a pipeline's steps, only a fit can tell that an arm is misspelt."""
        try:
            with collecting_cautions():
                self._whole_table(test).fit()
        except MissingArmError as exception:
            raise ValueError(str(exception)) from None
        except NotEstimableError:
            return


def _warning_of(view: View, cautions: list[Caution]) -> View:
    # The monitor compares Wald's and the score test at its own bounds, and not at the test's level.
    cautions = [caution for caution in cautions if caution.code != WALD_AGAINST_SCORE]
    return replace(view, cautions=tuple(dict.fromkeys([*view.cautions, *cautions])))
