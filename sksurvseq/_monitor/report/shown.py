"""What a report may show of the subjects: by arm, under a code, or pooled."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arguments import check_choice
from ..._cautions import collecting_cautions
from ..._estimators.method import Finding
from ..._kernels.sample import Array, Sample
from ..._looks.batch import Cut
from ..._looks.monitoring import Monitoring
from ..._looks.record import Look
from ..._records.subjects import Subjects

_CHANCE_IMBALANCE = 2.58  # standard errors of a fair coin's count
_UNEQUAL_RATIO = 1.5
_CODES = ("AB", "PQ", "XY")  # the first that cannot be taken for the arms' own labels


@dataclass(frozen=True)
class Request:
    title: Any
    blind: str | None
    subgroups: Any
    subjects: Any
    hazard_ratio: Any

    def __post_init__(self) -> None:
        if self.blind is not None:
            if self.blind == "closed":
                raise ValueError("The closed report is the unblinded one: leave out blind.")
            check_choice("blind", self.blind, ("open", "coded"), " or None")
        if self.blind == "open" and self.subgroups is not None:
            raise ValueError("An open report compares nothing, so it cannot have subgroups.")


@dataclass(frozen=True, eq=False)
class Shown:
    """The subjects at the reported look, from the newest data."""

    sample: Sample  # `treated` marks the arm that is named first; nobody, if they are pooled
    names: list[str]  # by `treated`: the other arm, then that one
    rows: Array  # in the table
    entry: Array
    finding: Finding | None
    sign: int = 1  # turns an estimate to favour the arm that is named first


def reported_look(monitoring: Monitoring, blind: str | None) -> Look:
    """Where a trial stopped depends on which arm is which, so a blinded report takes the latest."""
    record = monitoring.record
    return record.looks[-1] if blind or record.stop is None else record.stop


def shown_at(monitoring: Monitoring, look: Look, blind: str | None) -> Shown | str:
    """Or why there is nothing to show."""
    trial, test = monitoring.trial, monitoring.plan.tests[look.planned_look]
    if trial is None:
        return "a saved history holds no patient rows. To have them, give report the data."
    with collecting_cautions():
        view = trial.see(Cut(np.array([look.at]), look.planned_look, look.whole_day))
    finding = next((found for found in view.findings if found and found.subjects.arms), None)
    subjects: Subjects | None = finding and finding.subjects  # type: ignore[assignment]
    if finding is not None:
        rows = np.arange(len(trial.table))[view.influence[view.findings.index(finding)].rows]
    elif test.methods:
        outcomes = trial.timeline.cut(look.at, look.whole_day)
        subjects = trial.subjects_at(test.methods[0].columns.key, outcomes)
        rows = np.arange(len(trial.table))[subjects.rows]
    if subjects is None or subjects.arms is None or not len(subjects.labels):
        return "they need subjects, and one of this package's tests of two arms."
    sample, entry = subjects.sample, trial.timeline.dated_entry[rows]
    if blind == "open":
        pooled = Sample(sample.time, sample.event, np.zeros(len(rows), dtype=bool))
        return Shown(pooled, ["all subjects"], rows, entry, None)
    if blind is None:
        arms = subjects.arms.control, subjects.arms.treatment
        return Shown(sample, [_arm_name(label) for label in arms], rows, entry, finding)
    _refuse_unequal_arms(sample.treated)
    is_a_treated = _first_arm_is_treated(sample, entry)
    coded = replace(sample, treated=sample.treated == is_a_treated)
    own = {str(subjects.arms.control).casefold(), str(subjects.arms.treatment).casefold()}
    codes = next(pair for pair in _CODES if own.isdisjoint(pair.casefold()))
    return Shown(coded, list(codes[::-1]), rows, entry, finding, 1 if is_a_treated else -1)


def _arm_name(label: Any) -> str:
    return str(label) if any(map(str.isalpha, str(label))) else f"arm {label}"


def _refuse_unequal_arms(treated: Array) -> None:
    smaller, larger = sorted([np.count_nonzero(treated), np.count_nonzero(~treated)])
    is_beyond_chance = larger - smaller > _CHANCE_IMBALANCE * np.sqrt(len(treated))
    if is_beyond_chance or larger >= _UNEQUAL_RATIO * smaller:
        raise ValueError(
            f"The arms have {larger} and {smaller} subjects, so their sizes would break a code. "
            "Use blind='open', or an unblinded report."
        )


def _first_arm_is_treated(sample: Sample, entry: Array) -> bool:
    """A is the first subject's arm, which no label or role can tell and no look changes."""
    records = [
        sorted(zip(entry[own], sample.time[own], ~sample.event[own], strict=True))
        for own in (sample.treated, ~sample.treated)
    ]
    return records[0] <= records[1]
