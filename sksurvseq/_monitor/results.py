"""A trial's record as a table of looks and a correlation matrix."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._bounds.stopping import BOUND_OF, Decision
from .._engine.looks import Look
from .._engine.plan import Plan
from .._engine.repeated import repeated_pvalues
from .._engine.state import TrialHistory
from .._estimators.estimand import Ratio
from .._kernels.sample import Array

_COLUMNS = (
    "look at n events information estimate std_error statistic lower upper spent_lower "
    "spent_upper decision futility lower_effect upper_effect repeated_lower repeated_upper "
    "null_std_error smallest_statistic pvalue final override futility_effect"
)
_RATIOS = ["{}", "{}_lower", "{}_upper"]
_BOUNDS_AS_RATIOS = ["upper_{}", "futility_{}"]


def results_with_repeated_p(plan: Plan, history: TrialHistory) -> pd.DataFrame:
    """Apart, because each such p-value solves the bounds again."""
    rows = [history.number(look) - 1 for look in history.analysed]
    found = pd.Series(repeated_pvalues(plan, history.looks), rows, dtype=float)
    return results_table(plan, history).assign(repeated_p=found)


def results_table(plan: Plan, history: TrialHistory) -> pd.DataFrame:
    rows = [_taken(history, look) for look in history.looks]
    spent = {side: rows[-1][side] if rows else 0.0 for side in ("spent_lower", "spent_upper")}
    for planned in history.not_taken:
        position = plan.schedule.looks[planned]
        at = None if plan.schedule.by_events else history.calendar.moment(position)
        decision = str(Decision.AFTER_STOP if history.is_complete else Decision.PENDING)
        rows.append(spent | {"at": at, "decision": decision, "final": False, "override": False})
    columns = _COLUMNS.split() + _named(_RATIOS, plan.ratios)
    is_combined = any(len(test.last_methods()) > 1 for test in dict.fromkeys(plan.tests))
    if is_combined or any(len(look.statistics) > 1 for look in history.looks):
        columns.append("largest_statistic")
    columns += ["one_sided_p", "upper_p", *_named(_BOUNDS_AS_RATIOS, plan.ratios)]
    table = pd.DataFrame(rows).reindex(columns=columns)
    table["look"] = np.arange(1, len(table) + 1)
    dated = history.calendar.origin is not None
    at = table["at"]
    table["at"] = pd.to_datetime(at).dt.as_unit("ns") if dated else at.astype(float)
    return table


def _named(patterns: list[str], ratios: list[Ratio]) -> list[str]:
    return list(dict.fromkeys(name.format(ratio.column) for ratio in ratios for name in patterns))


def _taken(history: TrialHistory, look: Look) -> dict[str, Any]:
    copied = ("n", "events", "information", "pvalue", "final", "override")
    row = {name: getattr(look, name) for name in copied} | vars(look.bounds)
    row |= {"at": history.date(look), "decision": look.decision.value}
    if look.statistics:
        own = look.deciding_statistic
        row["repeated_lower"], row["repeated_upper"] = look.repeated_interval()
        row |= vars(own) | {"statistic": own.z}
        row |= {"largest_statistic": look.largest_z, "smallest_statistic": look.smallest_z}
        row |= {"one_sided_p": ndtr(-own.z), "upper_p": ndtr(-look.bounds.upper)}
        for side in BOUND_OF.values():
            row[f"{side}_effect"] = look.bound_on_effect(side)
        if (estimand := own.estimand).is_log_ratio:
            ratios = estimand.stated([own.estimate, row["upper_effect"], row["futility_effect"]])
            values = ratios[0], *estimand.stated_limits(*look.repeated_interval()), *ratios[1:]
            row |= zip(_named(_RATIOS + _BOUNDS_AS_RATIOS, [estimand.ratio]), values, strict=True)
    return row


def correlation_matrix(history: TrialHistory) -> Array:
    """The latest matrix, with rows of NaN for the looks that were not estimable."""
    analysed = history.analysed
    usual = len(analysed[-1].statistics) if analysed else 1
    sizes = [len(look.statistics) or usual for look in history.looks]
    known = np.repeat(np.array([bool(look.statistics) for look in history.looks], bool), sizes)
    matrix = np.full((len(known), len(known)), np.nan)
    if analysed:
        matrix[np.ix_(known, known)] = analysed[-1].correlation
    return matrix
