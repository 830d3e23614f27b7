"""The effect within subgroups, for description only."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import chi2_contingency, hypergeom

from .._data.frames import check_names
from .._data.labels import in_sorted_order, read_labels
from .._engine.state import MonitorState
from .._kernels.sample import Array, Outputs
from .data import ReportData
from .parts import Figure, Part
from .plots import draw_forest

_MAX_LEVELS = 20
_DESCRIPTIVE = (
    "Descriptive only. These 95% confidence intervals allow neither for the repeated looks nor for "
    "the number of subgroups, and some will differ by chance. They are no ground for stopping."
)
_MAX_PVALUE = 1e-3
_FOLLOWS_THE_ARM = (
    "The subgroups of {!r} are left out. That column goes with the arm, as a dose or the treatment "
    "received does, and so would break the code."
)


def subgroup_parts(
    state: MonitorState, data: ReportData | str, names: Any, is_coded: bool = False
) -> list[Part]:
    if isinstance(data, str):
        return [f"There is no forest plot: {data}"]
    groups, left_out = [("All subjects", np.arange(len(data.rows)))], list[Part]()
    for name in check_names("subgroups", names):
        assert state.trial is not None  # or nothing would be shown
        column = state.trial.table.column("subgroups", name).iloc[data.rows]
        levels = list(_levels(column, data))
        if is_coded and _follows_the_arm([members for _, members in levels], data.sample.treated):
            left_out.append(_FOLLOWS_THE_ARM.format(column.name))
        else:
            groups += levels
    if (fit := data.fit) is None:
        return ["There is no forest plot, because the look is not estimable."]
    # A coded sample is the same, to the last bit, whichever arm is the treatment.
    estimand, sample, unit = fit.estimand, data.sample, state.history.calendar.unit
    values, rows = np.full((len(groups), 3), np.nan), []
    for number, (name, members) in enumerate(groups):
        own = sample.of_rows(members)
        effect = fit.method.evaluate(own, Outputs(influence=False))
        cells = ["not estimable", "-"]
        has_variance = effect.null_variance > 0 and effect.variance > 0
        if has_variance and not effect.values.get("is_one_step"):
            reach = ndtri(0.975) * np.sqrt(effect.variance)
            values[number] = effect.estimate + reach * np.array([0, -1, 1])
            cells = [estimand.format(values[number, 0]), estimand.between(*values[number, 1:])]
        rows.append([name, f"{len(members):,}", f"{own.count_events():,}", *cells])
    header = ["subgroup", "subjects", "events"]
    header.append(estimand.ratio.name if estimand.is_log_ratio else "effect")
    draw = partial(draw_forest, [name for name, _ in groups], values, estimand, unit)
    caption = f"By subgroup: {estimand.meaning(unit, data.names[-1])}"
    table = pd.DataFrame(rows, columns=[*header, "95% confidence interval"])
    return [_DESCRIPTIVE, *left_out, Figure(draw, caption, min(1 + 0.28 * len(groups), 8.5)), table]


def _follows_the_arm(levels: list[Array], treated: Array) -> bool:
    """By Fisher's exact test of each level against the rest, and by all the levels together."""
    sizes = np.array([len(members) for members in levels])
    counts = np.array([np.count_nonzero(treated[members]) for members in levels])
    if len(levels) == 1 or counts.sum() in (0, len(treated)):
        return False
    if ((counts == 0) | (counts == sizes)).all():
        return True  # however few the subjects
    distribution = hypergeom(len(treated), counts.sum(), sizes)
    each = 2 * len(levels) * np.minimum(distribution.cdf(counts), distribution.sf(counts - 1)).min()
    together = chi2_contingency([counts, sizes - counts], correction=False).pvalue
    return bool(min(each, together) < _MAX_PVALUE)


def _levels(column: pd.Series, data: ReportData) -> Iterator[tuple[str, Array]]:
    found, labels = read_labels(column)
    if not 0 < len(labels) <= _MAX_LEVELS:
        raise ValueError(
            f"The subgroups column {column.name!r} has {len(labels)} values, and a forest plot "
            f"takes 1 to {_MAX_LEVELS}. Group them, as with pandas.cut."
        )
    codes, labels = in_sorted_order(found, labels)
    codes[found < 0] = len(labels)
    for code, label in enumerate([*labels, "missing"]):
        members = np.flatnonzero(codes == code)
        if len(labels) == 2 and np.array_equal(codes == code, data.sample.treated):
            raise ValueError(
                f"The subgroups column {column.name!r} is the arm itself. Leave it out."
            )
        if members.size:
            yield f"{column.name}: {label}", members
