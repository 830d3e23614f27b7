"""What a report may show of the subjects: by arm, under a code, or pooled."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.frames import check_names, find_column
from .._data.labels import read_labels
from .._data.table import Table
from .._engine.batch import DataCut
from .._engine.looks import Look
from .._engine.state import MonitorState
from .._engine.trial import ArmsSeen
from .._estimators.contract import column_setting
from .._estimators.method import FittedTest
from .._estimators.other_causes import arm_name
from .._forecast.options import ForecastOptions
from .._kernels.sample import Array, Sample
from .._utils.arguments import show
from .._utils.cautions import collecting_cautions
from .options import ReportOptions, as_text
from .progress import enrolment

_OVERRUN = 1.2  # of the planned subjects; beyond it, the total given is more likely a mistake
_DOUBTFUL_Z, _UNEQUAL_Z = 1.96, 2.58
_DOUBTFUL_RATIO, _UNEQUAL_RATIO = 1.2, 1.5  # the first is about halfway to 3:2
_CODES = ("AB", "PQ", "XY")  # the first that cannot be taken for the arms' own labels


ALL_SUBJECTS = "All subjects"


@dataclass(frozen=True, eq=False)
class ReportData:
    """The subjects at the reported look, from the newest data."""

    sample: Sample  # `treated` marks the arm that is named first; nobody, if they are pooled
    names: list[str]  # by `treated`: the other arm, then that one
    table: Table
    rows: Array  # in the table
    entry: Array
    now: float  # the cut-off, on the scale of `entry`
    strata: Array | None
    strata_columns: tuple[Any, ...]
    fit: FittedTest | None
    is_coded: bool = False
    sign: int = 1  # turns an estimate to favour the arm that is named first
    hides_sizes: bool = False  # under a code, nothing may show how large each arm is
    hidden_arms: Array | None = None  # of a blinded report, which shows no column that follows them

    def pooled(self) -> "ReportData":
        own, nobody = self.sample, np.zeros(len(self.rows), dtype=bool)
        sample = Sample(own.time, own.event, nobody, other=own.other)
        return replace(self, sample=sample, names=[ALL_SUBJECTS], fit=None, sign=1)

    def for_counts(self) -> "ReportData":
        return self.pooled() if self.hides_sizes else self

    def arms(self, with_total: bool = False) -> dict[int, tuple[str, Array]]:
        """Each column of a table: its name and its members, by `treated`, or -1 for both."""
        places = reversed(range(len(self.names)))
        arms = {arm: (self.names[arm], self.sample.treated == arm) for arm in places}
        if with_total and len(arms) > 1:
            arms[-1] = ALL_SUBJECTS, np.ones(len(self.rows), dtype=bool)
        return arms

    def labelled(self, parameter: str, asked: Any) -> list[tuple[str, pd.Series]]:
        """The columns that `asked` names, once each. A dict gives their labels too."""
        is_labelled, found = isinstance(asked, Mapping), {}
        for name in check_names(parameter, list(asked) if is_labelled else asked):
            column = self.column(parameter, name)
            label = as_text(f"Each label of {parameter}", asked[name]) if is_labelled else None
            found[column.name] = label or str(column.name), column
        if len({label for label, _ in found.values()}) < len(found):
            labels = show(label for label, _ in found.values())
            raise ValueError(f"Give each column of {parameter} a label of its own; got {labels}.")
        return list(found.values())

    def column(self, parameter: str, name: Any) -> pd.Series:
        return self.table.column(parameter, name).iloc[self.rows]


def reported_look(state: MonitorState, blind: str | None) -> Look:
    """Where a trial stopped depends on which arm is which, so a blinded report takes the latest."""
    history = state.history
    return history.looks[-1] if blind or history.stop is None else history.stop


def forecast_options(state: MonitorState, options: ReportOptions) -> ForecastOptions:
    """Enrolment often ends a little above its plan, and then nobody is still to enter."""
    own, trial, looks = options.forecast, state.trial, state.history.looks
    if own.subjects is None or trial is None or not looks:
        return own
    with collecting_cautions():
        compared = int(trial.see(DataCut.of(looks[-1])).n[0])
    entered = compared + enrolment(looks[-1], own.subjects) - looks[-1].n
    has_overrun = own.subjects < entered <= _OVERRUN * own.subjects
    return replace(own, subjects=entered) if has_overrun else own


def report_data(state: MonitorState, look: Look, options: ReportOptions) -> ReportData | str:
    """Or why there is nothing to show."""
    trial, blind, cut = state.trial, options.blind, DataCut.of(look)
    if trial is None:
        return "a saved history holds no patient rows. Give report the data, as X= or data=."
    with collecting_cautions():
        view = trial.see(cut)
    # Which test of a combination leads depends on which arm is which.
    seen = trial.two_arms(cut, view, look.deciding_test if look.statistics and not blind else 0)
    seen = seen or _without_arms(state, look)
    if seen is None:
        return "that needs subjects, and one of this package's tests."
    arms = seen.subjects.arms
    sample, timeline = seen.subjects.sample, trial.timeline
    method = seen.fit.method if seen.fit else state.plan.tests[look.planned_look].last_methods()[0]
    data = ReportData(
        sample,
        [arm_name(label) for label in (arms.control, arms.treatment)] if arms else [],
        trial.table,
        seen.rows,
        timeline.dated_entry[seen.rows],
        float(timeline.instant(look.at, look.whole_day)),
        sample.strata,
        method.columns.strata if method else (),
        seen.fit,
    )
    if arms is None:
        return replace(data.pooled(), hidden_arms=_arms_in(data, state) if blind else None)
    if blind != "coded":
        return replace(data.pooled(), hidden_arms=sample.treated) if blind else data
    hides_sizes = _sizes_would_tell(sample.treated, options.allocation)
    is_a_treated = state.history.coding.is_a_treated
    if is_a_treated is None:
        return "no look has had subjects in both arms."
    own = {str(arms.control).casefold(), str(arms.treatment).casefold()}
    codes = next(pair for pair in _CODES if own.isdisjoint(pair.casefold()))
    coded = replace(sample, treated=sample.treated == is_a_treated)
    sign = 1 if is_a_treated else -1
    data = replace(data, sample=coded, names=list(codes[::-1]), is_coded=True)
    return replace(data, sign=sign, hides_sizes=hides_sizes, hidden_arms=coded.treated)


def _arms_in(data: ReportData, state: MonitorState) -> Array | None:
    """A test of a covariate reads no arms, but its table may hold them."""
    if find_column(data.table.frame, name := arm_column(state)) is None:
        return None
    codes, labels = read_labels(data.column("arm", name))
    return codes == codes.max() if len(labels) > 1 else None


def arm_column(state: MonitorState) -> Any:
    return column_setting(state.plan.tests[0].estimator, "arm")


def _without_arms(state: MonitorState, look: Look) -> ArmsSeen | None:
    """The subjects of a test of a covariate."""
    trial, methods = state.trial, state.plan.tests[look.planned_look].methods
    if trial is None or not methods:
        return None
    outcomes = trial.timeline.cut(look.at, look.whole_day)
    subjects = trial.subjects_at(methods[0].columns.key, outcomes)
    rows = np.arange(len(trial.table))[subjects.rows]
    return ArmsSeen(subjects, rows, None) if len(rows) else None


def _sizes_would_tell(treated: Array, allocation: float | None) -> bool:
    """Whether the larger arm might be the one that the protocol makes larger."""
    if allocation is not None:
        return False
    smaller, larger = sorted([np.count_nonzero(treated), np.count_nonzero(~treated)])
    excess = (larger - smaller) / np.sqrt(len(treated))  # in standard errors of a fair coin
    if excess > _UNEQUAL_Z or larger >= _UNEQUAL_RATIO * smaller:
        raise ValueError(
            f"The arms have {larger} and {smaller} subjects, so their sizes would break a code. "
            "Use blind='open', or an unblinded report. If the plan is for equal arms, say so with "
            "allocation=1."
        )
    is_nearer_to_unequal = larger >= _DOUBTFUL_RATIO * smaller and larger - smaller > 2
    return bool(is_nearer_to_unequal or excess > _DOUBTFUL_Z)
