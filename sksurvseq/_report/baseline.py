"""The subjects at entry: the columns that the user chose, and the strata."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._data.covariates import check_baseline
from .._data.frames import find_column
from .._data.labels import is_numeric
from .._engine.state import MonitorState
from .._kernels.sample import Array
from .._utils.arguments import show
from .._utils.text import listed
from .data import ReportData, arm_column
from .digits import count_of, decimals_for, fixed
from .groups import (
    MISSING,
    categories,
    follows_the_arm,
    left_out_when_blind,
    numbers_follow_the_arm,
)
from .options import ReportOptions
from .parts import Part, Row, table_by_arm

_MAX_CATEGORIES = 200
_MAX_CODES = 5  # whole numbers with so few values are grades or codes
_MAX_STRATA = 40


def baseline_parts(state: MonitorState, data: ReportData, names: Any) -> list[Part]:
    table, shown, hidden = data.table, data.for_counts(), data.hidden_arms
    arm = find_column(table.frame, arm_column(state))
    arms, rows, notes = list(shown.arms(with_total=True).values()), list[Row](), []
    for label, column in data.labelled("baseline", names):
        check_baseline(column, [arm, *table.outcome_labels], "baseline column")
        if (values := _measurements(column)) is not None:
            own = list(_of_numbers(label, values, arms, data.is_coded))
            would_tell = hidden is not None and numbers_follow_the_arm(values, hidden)
        else:
            groups = _categories(column)
            own = list(_of_categories(label, groups, arms))
            would_tell = hidden is not None and follows_the_arm([g for _, g in groups], hidden)
        if would_tell:
            notes.append(left_out_when_blind(f"The column {label!r} is"))
        else:
            rows += own
    if not rows:
        return [*notes]
    sizes = [({"value": own.sum()}, f"{own.sum():,}") for _, own in arms]
    keys = {"column": None, "category": None, "statistic": "subjects"}
    rows.insert(0, Row(["Subjects", ""], keys, sizes))
    titles, headings = [name for name, _ in arms], ("Characteristic", "")
    return [table_by_arm("baseline", "Baseline characteristics", titles, rows, notes, headings)]


def _measurements(column: pd.Series) -> Array | None:
    """None for a column of categories."""
    if pd.api.types.is_timedelta64_dtype(column):
        raise ValueError(
            f"The baseline column {column.name!r} holds time spans, which have no unit to print. "
            "Convert them to numbers, as with .dt.days."
        )
    if not is_numeric(column):
        return None
    values = column.to_numpy(float, na_value=np.nan)
    if np.isinf(values).any():
        raise ValueError(
            f"The baseline column {column.name!r} has infinite values, in "
            f"{np.isinf(values).sum()} rows. Correct them, or make them missing."
        )
    distinct = np.unique(values[~np.isnan(values)])
    return None if len(distinct) <= _MAX_CODES and not (distinct % 1).any() else values


def _categories(column: pd.Series) -> list[tuple[str, Array]]:
    groups, missing = categories(column)
    if len(groups) > _MAX_CATEGORIES:
        raise ValueError(
            f"The baseline column {column.name!r} has {len(groups)} categories "
            f"({show(label for label, _ in groups)}), and a table takes {_MAX_CATEGORIES}. Group "
            "them or, if they are measurements, convert them with pandas.to_numeric."
        )
    return [*groups, (MISSING, missing)] if missing.size else groups


def _of_categories(
    name: str, groups: list[tuple[str, Array]], arms: list[tuple[str, Array]]
) -> Iterator[Row]:
    for place, (label, members) in enumerate(groups):
        counts = [(int(own[members].sum()), int(own.sum())) for _, own in arms]
        cells = [({"value": count}, count_of(count, total)) for count, total in counts]
        keys = {"column": name, "category": label, "statistic": "subjects"}
        yield Row(["" if place else name, label], keys, cells)


def _of_numbers(
    name: str, values: Array, arms: list[tuple[str, Array]], is_coded: bool
) -> Iterator[Row]:
    is_known = ~np.isnan(values)
    # Sorted, so that the order of the rows changes no sum.
    by_arm = [pd.Series(np.sort(values[own & is_known])) for _, own in arms]
    decimals = decimals_for(by_arm[-1].std())

    def row(label: str, statistic: str, pattern: str, found: list[dict[str, float]]) -> Row:
        texts = [pattern.format(*(fixed(v, decimals) for v in own.values())) for own in found]
        cells = [text if len(own) else "-" for text, own in zip(texts, by_arm, strict=True)]
        keys = {"column": name, "category": None, "statistic": statistic}
        first = name if statistic == "mean" else ""
        return Row([first, label], keys, list(zip(found, cells, strict=True)))

    yield row("mean (SD)", "mean", "{} ({})", [{"value": v.mean(), "sd": v.std()} for v in by_arm])
    places = {"value": 0.5, "value_lower": 0.25, "value_upper": 0.75}
    quartiles = [{key: own.quantile(at) for key, at in places.items()} for own in by_arm]
    yield row("median (quartiles)", "median", "{} ({} to {})", quartiles)
    if not is_coded:  # the oldest subject's arm may be known
        ends = [{"value_lower": own.min(), "value_upper": own.max()} for own in by_arm]
        yield row("range", "range", "{} to {}", ends)
    if not is_known.all():
        (missing,) = _of_categories(name, [(MISSING, np.flatnonzero(~is_known))], arms)
        yield Row(["", MISSING], missing.keys, missing.by_arm)


def strata_parts(data: ReportData, options: ReportOptions) -> list[Part]:
    if data.strata is None:
        return []
    names = [options.label_of(column) for column in data.strata_columns]
    shown, columns = data.for_counts(), listed(names or ["the test's columns"])
    groups = [members for _, members in categories(pd.Series(data.strata))[0]]
    if len(groups) > _MAX_STRATA:
        sizes = list(map(len, groups))
        return [
            f"There are {len(groups):,} strata, by {columns}, with {min(sizes):,} to "
            f"{max(sizes):,} subjects in each."
        ]
    if data.hidden_arms is not None and follows_the_arm(groups, data.hidden_arms):
        return [left_out_when_blind("The number in each stratum is")]
    arms, events, rows = list(shown.arms(with_total=True).values()), shown.sample.event_counts, []
    # A stratum can be mostly of one arm, so pooled arms show no events by stratum.
    has_events = len(arms) > 1
    for label, members in _labelled(data, groups):
        cells: list[tuple[dict[str, int], str]] = []
        for _, own in arms:
            n, seen = int(own[members].sum()), int((own * events)[members].sum())
            if has_events:
                cells.append(({"subjects": n, "events": seen}, f"{seen:,} / {n:,}"))
            else:
                cells.append(({"subjects": n}, count_of(n, len(own))))
        rows.append(Row([label], {"stratum": label}, cells))
    title = f"{'Events / subjects' if has_events else 'Subjects'} in each stratum"
    return [table_by_arm("strata", title, [name for name, _ in arms], rows, (), (columns,))]


def _labelled(data: ReportData, groups: list[Array]) -> list[tuple[str, Array]]:
    """By the table's own labels, unless a pipeline's step made the strata."""
    numbered = [(f"stratum {number}", members) for number, members in enumerate(groups, 1)]
    places, labels = [], []
    for name in data.strata_columns:
        if find_column(data.table.frame, name) is None:
            return numbered
        found = categories(data.column("strata", name))[0]
        place = np.full(len(data.rows), -1)
        for number, (_, members) in enumerate(found):
            place[members] = number
        if any(np.ptp(place[members]) or place[members[0]] < 0 for members in groups):
            return numbered
        places.append([int(place[members[0]]) for members in groups])
        labels.append([found[number][0] for number in places[-1]])
    keys = list(zip(*places, strict=True))
    if len(set(keys)) < len(groups):
        return numbered
    order = sorted(range(len(groups)), key=keys.__getitem__)
    return [(", ".join(own[k] for own in labels), groups[k]) for k in order]
