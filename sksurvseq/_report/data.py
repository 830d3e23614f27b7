"""What a report may show of the subjects: by arm, under a code, or pooled."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._engine.batch import DataCut
from .._engine.looks import Look
from .._engine.state import MonitorState
from .._estimators.method import FittedTest
from .._estimators.other_causes import arm_name
from .._forecast.options import ForecastOptions
from .._kernels.sample import Array, Sample
from .._utils.arguments import check_choice, check_number
from .._utils.cautions import collecting_cautions

_DOUBTFUL_Z, _UNEQUAL_Z = 1.96, 2.58
_DOUBTFUL_RATIO, _UNEQUAL_RATIO = 1.2, 1.5  # the first is about halfway to 3:2
_CODES = ("AB", "PQ", "XY")  # the first that cannot be taken for the arms' own labels


@dataclass(frozen=True)
class ReportOptions:
    title: Any
    blind: str | None
    subgroups: Any
    forecast: ForecastOptions = field(default_factory=ForecastOptions)
    hazard_ratio: Any = None
    allocation: Any = None

    def __post_init__(self) -> None:
        if self.blind is not None:
            if self.blind == "closed":
                raise ValueError("The closed report is the unblinded one: leave out blind.")
            check_choice("blind", self.blind, ("open", "coded"), " or None")
        if self.blind == "open" and self.subgroups is not None:
            raise ValueError("An open report compares nothing, so it cannot have subgroups.")
        if self.allocation is not None:
            is_equal = check_number("allocation", self.allocation, above=0) == 1
            if self.blind == "coded" and not is_equal:
                raise ValueError(
                    f"With allocation={self.allocation:g} the arms' sizes would break a code. Use "
                    "blind='open', or an unblinded report."
                )


@dataclass(frozen=True, eq=False)
class ReportData:
    """The subjects at the reported look, from the newest data."""

    sample: Sample  # `treated` marks the arm that is named first; nobody, if they are pooled
    names: list[str]  # by `treated`: the other arm, then that one
    rows: Array  # in the table
    entry: Array
    fit: FittedTest | None
    sign: int = 1  # turns an estimate to favour the arm that is named first
    hides_sizes: bool = False  # under a code, nothing may show how large each arm is

    def pooled(self) -> "ReportData":
        own, nobody = self.sample, np.zeros(len(self.rows), dtype=bool)
        sample = Sample(own.time, own.event, nobody, other=own.other)
        return ReportData(sample, ["all subjects"], self.rows, self.entry, None)


def reported_look(state: MonitorState, blind: str | None) -> Look:
    """Where a trial stopped depends on which arm is which, so a blinded report takes the latest."""
    history = state.history
    return history.looks[-1] if blind or history.stop is None else history.stop


def report_data(state: MonitorState, look: Look, options: ReportOptions) -> ReportData | str:
    """Or why there is nothing to show."""
    trial, blind, cut = state.trial, options.blind, DataCut.of(look)
    if trial is None:
        return "a saved history holds no patient rows. To have them, give report the data."
    with collecting_cautions():
        view = trial.see(cut)
    # Which test of a combination leads depends on which arm is which.
    seen = trial.two_arms(cut, view, look.deciding_test if look.statistics and not blind else 0)
    if seen is None or (arms := seen.subjects.arms) is None:
        return "they need subjects, and one of this package's tests of two arms."
    sample, entry = seen.subjects.sample, trial.timeline.dated_entry[seen.rows]
    names = [arm_name(label) for label in (arms.control, arms.treatment)]
    data = ReportData(sample, names, seen.rows, entry, seen.fit)
    if blind != "coded":
        return data.pooled() if blind else data
    hides_sizes = _sizes_would_tell(sample.treated, options.allocation)
    is_a_treated = state.history.coding.is_a_treated
    if is_a_treated is None:
        return "no look has had subjects in both arms."
    own = {str(arms.control).casefold(), str(arms.treatment).casefold()}
    codes = next(pair for pair in _CODES if own.isdisjoint(pair.casefold()))
    coded = replace(sample, treated=sample.treated == is_a_treated)
    sign = 1 if is_a_treated else -1
    return replace(data, sample=coded, names=list(codes[::-1]), sign=sign, hides_sizes=hides_sizes)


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
