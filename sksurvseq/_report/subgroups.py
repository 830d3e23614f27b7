"""The effect within subgroups, for description only."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._engine.state import MonitorState
from .._estimators.method import Method
from .._kernels.heterogeneity import heterogeneity_pvalue
from .._kernels.sample import Array, Effect, Outputs, Sample
from .data import ALL_SUBJECTS, ReportData
from .digits import EffectDigits, rounded_p
from .forest import ForestRow, draw_forest
from .groups import MISSING, categories, follows_the_arm, left_out_when_blind
from .options import ReportOptions
from .parts import Figure, InAppendix, Part, Technical, table_of_rows
from .results import ORDINARY, describe_meaning

_MAX_LEVELS = 20
_ROWS_IN_A_PLOT = 32
_DESCRIPTIVE = (
    "Descriptive only. These 95% confidence intervals and p-values allow neither for the repeated "
    "looks nor for the number of subgroups, and some will differ by chance. They are no ground for "
    "stopping."
)
_INTERACTION = (
    "The interaction p-value is Wald's test of one effect in all the subgroups that have an "
    "estimate, apart from those with a missing value."
)
_OWN_HORIZONS = "Each subgroup's effect runs to its own horizon, which can make the effects differ."


@dataclass(frozen=True, eq=False)
class _Subgroup:
    label: str
    members: Array
    effect: Effect | None  # None if it is not estimable
    has_value: bool = True


def subgroup_parts(
    state: MonitorState, data: ReportData | str, options: ReportOptions
) -> list[Part]:
    if options.subgroups is None:
        return []
    if isinstance(data, str):
        return [Technical(f"There is no forest plot: {data}")]
    columns, left_out = dict[str, list[tuple[str, Array, bool]]](), list[Part]()
    for label, column in data.labelled("subgroups", options.subgroups):
        levels = _levels(column, data)
        if data.is_coded and follows_the_arm([own[1] for own in levels], data.sample.treated):
            left_out.append(left_out_when_blind(f"The column {label!r} is"))
        else:
            columns[label] = levels
    if (fit := data.fit) is None:
        return ["There is no forest plot: that needs an estimable test of two arms."]
    # A coded sample is the same, to the last bit, whichever arm is the treatment.
    estimated = partial(_estimated, fit.method, data.sample)
    everyone = estimated(ALL_SUBJECTS, np.arange(len(data.rows)), True)
    found = {name: [estimated(*level) for level in own] for name, own in columns.items()}
    return [_DESCRIPTIVE, *left_out, *_shown(state, data, options, everyone, found)]


def _levels(column: pd.Series, data: ReportData) -> list[tuple[str, Array, bool]]:
    groups, missing = categories(column)
    if not 0 < len(groups) <= _MAX_LEVELS:
        raise ValueError(
            f"The subgroups column {column.name!r} has {len(groups)} values, and a forest plot "
            f"takes 1 to {_MAX_LEVELS}. Group them, as with pandas.cut."
        )
    treated = np.flatnonzero(data.sample.treated)
    if len(groups) == 2 and any(np.array_equal(members, treated) for _, members in groups):
        raise ValueError(f"The subgroups column {column.name!r} is the arm itself. Leave it out.")
    levels = [(label, members, True) for label, members in groups]
    return [*levels, (MISSING, missing, False)] if missing.size else levels


def _estimated(
    method: Method, sample: Sample, label: str, members: Array, has_value: bool
) -> _Subgroup:
    effect = method.evaluate(sample.of_rows(members), Outputs(influence=sample.units is not None))
    has_variance = effect.null_variance > 0 and effect.variance > 0
    is_estimable = has_variance and not effect.values.get("is_one_step")
    return _Subgroup(label, members, effect if is_estimable else None, has_value)


def _interaction(sample: Sample, subgroups: list[_Subgroup]) -> float:
    compared = [(own.members, own.effect) for own in subgroups if own.effect and own.has_value]
    return heterogeneity_pvalue(compared, sample.units)


def _shown(
    state: MonitorState,
    data: ReportData,
    options: ReportOptions,
    everyone: _Subgroup,
    columns: dict[str, list[_Subgroup]],
) -> Iterator[Part]:
    assert data.fit is not None
    estimand, unit, counted = data.fit.estimand, state.history.calendar.unit, data.for_counts()
    error = float(np.sqrt(everyone.effect.variance)) if everyone.effect else np.nan
    digits, arms = EffectDigits.for_error(estimand, error), list(counted.arms().values())
    events, heading = counted.sample.event_counts, digits.heading(unit)
    rows, blocks = list[tuple[dict[str, Any], dict[str, str]]](), list[list[ForestRow]]()
    for name, subgroups in [(None, [everyone]), *columns.items()]:
        pvalue = np.nan if name is None else _interaction(data.sample, subgroups)
        blocks.append([] if name is None else [ForestRow(name, pvalue=rounded_p(pvalue, 3))])
        for own in subgroups:
            values: dict[str, Any] = {"column": name, "subgroup": own.label}
            cells = {"Subgroup": own.label if name is None else f"{name}: {own.label}"}
            counts = []
            for role, (arm, marked) in zip(("first", "second"), arms, strict=False):
                n, seen = (int(each[own.members].sum()) for each in (marked, marked * events))
                values |= {f"{role}_arm": arm, f"{role}_events": seen, f"{role}_subjects": n}
                counts.append(f"{seen:,} / {n:,}")
                cells[f"Events / subjects, {arm}"] = counts[-1]
            effect, low, high = limits = _stated_limits(own.effect, digits)
            values |= {"effect": effect, "effect_lower": low, "effect_upper": high}
            values["interaction_p"] = pvalue
            cells[heading] = digits.text(effect) if own.effect else "too few events"
            cells[ORDINARY] = digits.interval(low, high)
            cells["Interaction p"] = rounded_p(pvalue, 3) if own is subgroups[0] else ""
            rows.append((values, cells))
            text = f"{cells[heading]} ({cells[ORDINARY]})" if own.effect else cells[heading]
            blocks[-1].append(ForestRow(own.label, counts, limits, text, is_total=name is None))
    effects = (own.effect for subgroups in columns.values() for own in subgroups)
    horizons = {float(own.values.get("horizon", 0)) for own in effects if own}
    caption = f"By subgroup: {describe_meaning(estimand, unit, data.names[-1])} {_INTERACTION}"
    caption += f" {_OWN_HORIZONS}" if len(horizons) > 1 else ""
    for page in _pages(blocks):
        shown = page, [arm for arm, _ in arms], data.names, digits, unit, options.endpoint
        yield Figure(partial(draw_forest, *shown), caption, 1.25 + 0.21 * len(page))
    yield InAppendix("The forest plot's figures", [table_of_rows("subgroups", "", rows)])


def _stated_limits(effect: Effect | None, digits: EffectDigits) -> tuple[float, float, float]:
    if effect is None:
        return np.nan, np.nan, np.nan
    estimate, reach = float(effect.estimate), ndtri(0.975) * float(np.sqrt(effect.variance))
    estimand = digits.estimand
    limits = estimand.stated_limits(estimate - reach, estimate + reach)
    return float(estimand.stated(estimate)), *limits


def _pages(blocks: list[list[ForestRow]]) -> list[list[ForestRow]]:
    """Each has all the subjects first, and then whole columns."""
    total, *columns = blocks
    pages = [[*total]]
    for block in columns:
        if len(pages[-1]) + len(block) > _ROWS_IN_A_PLOT:
            pages.append([*total])
        pages[-1] += block
    return pages
