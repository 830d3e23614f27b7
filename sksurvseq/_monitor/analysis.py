"""Taking one look after another at the same data."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr
from sklearn.base import clone

from .._estimators.base import BaseTest, Estimand
from .._estimators.contract import check_same_direction, fitted_components, steps_of
from .._kernels.sample import Array
from .._normal.crossing import Crossing
from .._records.arms import MissingArmError
from .._stopping import DECISIONS, Step, decide, each_statistic
from ..exceptions import MonitoringWarning, NotEstimableError
from .correlation import LookCorrelation
from .plan import Plan
from .record import ArmCount, Look, Revision, Statistic
from .trial import Snapshot, Trial


class Analysis:
    def __init__(self, plan: Plan, trial: Trial, recorded: Sequence[Look] = ()) -> None:
        """The `recorded` looks stay as they are, and are cut again only for their correlation."""
        self._plan, self._trial = plan, trial
        self._correlation = LookCorrelation(plan.correlation, len(trial.table))
        self._first_test: list[Any] = []
        self._revisions: list[Revision] = []
        self.looks = list(recorded)
        self.fitted: list[Any] = []
        self.doubts: list[str] = []
        for number, look in enumerate(recorded, 1):
            self._revisit(number, look)

    def take(self, at: float, position: float | None, final: bool, stopped: bool) -> Look:
        """Add a look. With no `position`, it stands at the number of events that it finds."""
        schedule, snapshot = self._plan.schedule, self._trial.snapshot(at)
        position = snapshot.events if position is None else position
        information = float(schedule.fraction(at, snapshot.events, position))
        previous = self.looks[-1] if self.looks else None
        look = Look(
            at=at,
            position=float(position),
            planned_look=schedule.nearest(position),
            n=snapshot.n,
            events=snapshot.events,
            digest=snapshot.digest,
            information=information,
            final=bool(final or information == 1 or schedule.is_last(position)),
            decision="not estimable",
            spent_lower=previous.spent_lower if previous else 0.0,
            spent_upper=previous.spent_upper if previous else 0.0,
            spent_futility=previous.spent_futility if previous else 0.0,
            revisions=tuple(self._revisions),
        )
        try:
            if information == 0:
                raise NotEstimableError("There is no information yet: no events, or no time.")
            fitted, tests = self._fit(look, snapshot)
        except NotEstimableError as error:
            fitted, look = None, replace(look, obstacle=str(error))
        else:
            self._correlation.add(tests, snapshot)
            look = self._with_bounds(_with_statistics(look, fitted, tests))
        self.fitted.append(fitted)
        self.looks.append(replace(look, decision="after stop") if stopped else look)
        return self.looks[-1]

    def _fit(self, look: Look, snapshot: Snapshot) -> tuple[Any, list[Any]]:
        if not snapshot.n:
            raise NotEstimableError("Nobody had entered.")
        estimator = self._plan.estimators[look.planned_look]
        try:
            fitted = _fit_copy(estimator, snapshot)
        except MissingArmError:
            if not self._trial.subjects:
                self._check_arms_in_all_data(estimator)
            raise
        tests = fitted_components(fitted)
        check_same_direction([*self._first_test, *tests])
        self._first_test = self._first_test or tests[:1]
        return fitted, tests

    def _check_arms_in_all_data(self, estimator: Any) -> None:
        """Behind a foreign pipeline step, only a fit can tell that an arm is misspelt."""
        try:
            _fit_copy(estimator, self._trial.snapshot(self._trial.last_recorded))
        except MissingArmError as error:
            raise ValueError(str(error)) from None

    def _revisit(self, number: int, look: Look) -> None:
        snapshot = self._trial.snapshot(look.at)
        if snapshot.digest != look.digest:
            self._revisions.append(Revision(number, snapshot.n, snapshot.events))
        if abs(snapshot.n - look.n) > max(look.n / 5, 5):
            self.doubts.append(
                f"These data give look {number} {snapshot.n} subjects, where {look.n} were "
                "recorded. Check that they hold every subject of this trial, once."
            )
        if not look.statistics:
            return
        try:
            tests = self._fit(look, snapshot)[1]
        except NotEstimableError as error:
            tests = [None] * len(look.statistics)
            warnings.warn(
                f"The revised data no longer give a statistic at look {number} ({error}) Its "
                "correlation with later looks is taken as 0, which errs towards wider bounds.",
                MonitoringWarning,
                stacklevel=4,
            )
        else:
            then, now = look.statistics[0].z, tests[0].statistic_
            if then * now < 0 and abs(now - then) > 1:
                self.doubts.append(
                    f"These data give look {number} z = {now:.2f}, where {then:.2f} was recorded. "
                    "Check that the arms' labels have not been swapped."
                )
        self._correlation.add(tests, snapshot)

    def _with_bounds(self, look: Look) -> Look:
        matrix, repaired = self._correlation.matrix()
        if repaired:
            date = self._trial.calendar.text(look.at)
            warnings.warn(
                f"The published correlation matrix up to the look at {date} is indefinite, so the "
                "nearest correlation matrix was used for that look's bounds. "
                "correlation='influence' is never indefinite.",
                MonitoringWarning,
                stacklevel=5,
            )
        earlier = [other for other in self.looks if other.statistics]
        final = np.array([look.final])
        step = self._plan.rule.next_step(
            [other.step() for other in earlier],
            np.array([look.information]),
            final,
            matrix[None],
            planned_look=look.planned_look,
            std_error=np.array([look.statistics[0].null_std_error]),
        )
        largest, smallest = np.array([[look.leader.z], [look.smallest_z]])
        code = decide(largest, smallest, step.lower, step.upper, step.futility, final)[0]
        bounds: dict[str, Any] = {
            name: float(value[0]) for name, value in vars(step).items() if name != "size"
        }
        return replace(
            look,
            **bounds,
            decision=DECISIONS[code],
            repeated=self._repeated(earlier, step, matrix),
            correlation=tuple(map(tuple, matrix.tolist())),
            repaired=repaired,
        )

    def _repeated(self, earlier: list[Look], step: Step, matrix: Array) -> float:
        """The efficacy spending on both sides, whatever the plan's own lower bounds are."""
        rule = self._plan.rule
        if rule.safety == rule.efficacy and not rule.binding:
            return float(step.upper[0])
        steps = [look.step() for look in earlier]
        band = each_statistic(steps, [np.array([look.repeated]) for look in earlier], 1)
        error = step.spent_upper - (earlier[-1].spent_upper if earlier else 0)
        return float(Crossing(matrix[None], -band, band).bound(error)[0])


def _fit_copy(estimator: Any, snapshot: Snapshot) -> Any:
    fitted = clone(estimator)
    fitted.fit(*([snapshot.X] if snapshot.y is None else [snapshot.X, snapshot.y]))
    return fitted


def _with_statistics(look: Look, fitted: Any, tests: list[Any]) -> Look:
    statistics = tuple(
        Statistic(
            float(test.statistic_),
            float(test.estimate_),
            float(test.std_error_),
            float(test.null_std_error_),
            getattr(test, "_estimand", Estimand(f"the estimate of {type(test).__name__}")),
        )
        for test in tests
    )
    counted = isinstance(tests[0], BaseTest) and hasattr(tests[0], "arms_")
    arms = tests[0].arms_.itertuples() if counted else ()
    pvalue = getattr(steps_of(fitted)[-1], "pvalue_", 2 * ndtr(-abs(statistics[0].z)))
    return replace(
        look,
        statistics=statistics,
        pvalue=float(pvalue),
        arms=tuple(ArmCount(str(arm.Index), int(arm.n), int(arm.events)) for arm in arms),
    )
