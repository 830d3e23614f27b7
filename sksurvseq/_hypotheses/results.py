"""The record of several hypotheses, as tables."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._bounds.stopping import Decision
from .._engine.looks import Look, Statistic
from .._estimators.estimand import RATIO_COLUMNS
from .external import ExternalLook
from .state import FamilyState

_COLUMNS = {
    "analysis": int,
    "at": None,
    "hypothesis": str,
    "look": int,
    **dict.fromkeys(["n", "events", "information", "statistic", "one_sided_p"], float),
    **dict.fromkeys(["estimate", "std_error", *RATIO_COLUMNS, "alpha", "upper", "upper_p"], float),
    **dict.fromkeys(["sequential_p", "adjusted_p"], float),
    "rejected": bool,
    "crossed_at": "Int64",
    "final": bool,
    **dict.fromkeys(["lower", "futility"], float),
    "advice": str,
}


def results_table(state: FamilyState) -> pd.DataFrame:
    """One that falls at an analysis which does not test it has a row, of the look that crossed."""
    rows = []
    for number, held in enumerate(state.analyses):
        for name, standing in state.standings(number + 1).items():
            if name in held.tested:
                rows.append(_row(state, number, name, state.analyses_of(name).index(number)))
            elif standing.crossed_look is not None and state.rejected[name] == number:
                rows.append(_row(state, number, name, standing.crossed_look))
    table = pd.DataFrame(rows).reindex(columns=list(_COLUMNS))
    table = table.astype({name: kind for name, kind in _COLUMNS.items() if kind})
    is_dated = any(own.history.calendar.origin is not None for own in state.monitors.values())
    at = table["at"]
    table["at"] = pd.to_datetime(at).dt.as_unit("ns") if is_dated else at.astype(float)
    used = {ratio.column for own in state.monitors.values() for ratio in own.plan.ratios}
    return table.drop(columns=[name for name in RATIO_COLUMNS if name not in used])


def largest_statistic(look: Look) -> Statistic:
    return max(look.statistics, key=lambda statistic: statistic.z)


def one_sided_p(look: Look | ExternalLook) -> float:
    if isinstance(look, ExternalLook):
        return np.nan if look.pvalue is None else look.pvalue
    return float(ndtr(-look.largest_z)) if look.statistics else np.nan


def advice(look: Look | ExternalLook) -> str:
    """The safety or futility bound that it crossed, if any."""
    if isinstance(look, Look) and look.decision in (Decision.SAFETY, Decision.FUTILITY):
        return look.decision.value
    return ""


def _row(state: FamilyState, analysis: int, name: str, number: int) -> dict[str, Any]:
    standing, look = state.standings(analysis + 1)[name], state.looks(name)[number]
    upper, crossed = standing.upper[number], standing.crossed_look
    row = vars(standing) | {"analysis": analysis + 1, "at": state.analyses[analysis].moment}
    row |= {"hypothesis": name, "look": number + 1, "upper": upper, "upper_p": ndtr(-upper)}
    row |= {"information": look.information, "final": look.final, "advice": advice(look)}
    row |= {"one_sided_p": one_sided_p(look), "rejected": standing.is_rejected}
    row["crossed_at"] = None if crossed is None else state.analyses_of(name)[crossed] + 1
    if isinstance(look, ExternalLook):
        return row | {"statistic": look.z, "lower": -np.inf, "futility": -np.inf}
    row |= {"n": look.n, "events": look.events, "lower": look.bounds.lower}
    # At a final look the monitor's futility bound is its own efficacy bound, which is not used.
    row["futility"] = -np.inf if look.final else look.bounds.futility
    if look.statistics:
        own = largest_statistic(look)
        row |= {"statistic": own.z, "estimate": own.estimate, "std_error": own.std_error}
        if own.estimand.is_log_ratio:
            row[own.estimand.ratio.column] = own.estimand.stated(own.estimate)
    return row


def standings_table(state: FamilyState) -> pd.DataFrame:
    rows = {}
    for name, standing in state.standings().items():
        crossed = standing.crossed_look
        rows[name] = {
            "rejected": standing.is_rejected,
            "alpha": state.level(name),
            "rejected_at": state.rejected[name] + 1 if standing.is_rejected else None,
            "crossed_at": None if crossed is None else state.analyses_of(name)[crossed] + 1,
            "sequential_p": standing.sequential_p,
            "adjusted_p": standing.adjusted_p,
        }
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("hypothesis")
    return table.astype({"rejected_at": "Int64", "crossed_at": "Int64"})


def correlation_table(state: FamilyState) -> pd.DataFrame:
    """Each entry is the latest estimate that the record has of it."""
    labels, order = [], state.statistics_in_order()
    for name, number in order:
        size = len(state.monitors[name].history.looks[number].statistics)
        labels += [(name, state.analyses_of(name)[number] + 1, test + 1) for test in range(size)]
    matrix = np.full((len(labels), len(labels)), np.nan)
    for known in (np.array(held.correlation) for held in state.analyses if held.correlation):
        np.copyto(matrix[: len(known), : len(known)], known, where=~np.isnan(known))
    if not (state.plan.is_parametric and state.plan.id is not None):
        for name, number in dict(order).items():
            own = [label[0] == name for label in labels]
            matrix[np.ix_(own, own)] = state.monitors[name].history.looks[number].correlation
    index = pd.MultiIndex.from_tuples(labels, names=["hypothesis", "analysis", "test"])
    if all(test == 1 for *_, test in labels):
        index = index.droplevel("test")
    return pd.DataFrame(matrix, index, index)
