"""Handing a table to a pipeline or a user's own test, and knowing which rows reached the test.

A subject is known by its row's label. A step may drop or reorder rows, and may lose their labels,
so the rows are traced through each step of another library.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from .._data.deferred import Deferred
from .._data.frames import to_pandas
from .._data.provenance import MADE_FROM, carry_notes
from .._data.table import is_long
from .._kernels.ledger import Grouping, Influence
from .._kernels.sample import Array, Units
from .._utils.base import SurvivalEstimator, one_line
from .._utils.types import TableLike, Target
from .contract import fitted_components, steps_of

_TRACER = "sksurvseq row"
_FIRST_TRACER = 2.0**40 + 0.5  # no column of the user's has such values


@dataclass(frozen=True, eq=False)
class PreparedEstimator:
    """An estimator whose steps are fitted, and what they hand to its test."""

    estimator: BaseEstimator
    test: BaseEstimator
    X: TableLike
    y: Target
    labels: pd.Index  # of the rows that came through the steps of other libraries
    is_labelled: bool  # if not, the test can know those rows only by position

    def fit(self) -> "PreparedEstimator":
        self.test.fit(*([self.X] if self.y is None else [self.X, self.y]))
        for test in [] if self.is_labelled else fitted_components(self.test):
            with suppress(IndexError, AttributeError):  # `influence_of` says what is wrong
                for values in (test.influence_, test.units_):
                    values.index = self.labels[values.index.to_numpy()]
        return self


def prepare(estimator: BaseEstimator, X: pd.DataFrame, y: Target) -> PreparedEstimator:
    """Fit the steps of a copy. `X` has unique labels."""
    fitted, labels, is_labelled = clone(estimator), X.index, True
    # A subclass may fit in its own way, and so is one test as far as we can tell.
    *steps, test = steps_of(fitted) if type(fitted) is Pipeline else [fitted]
    data: Any = X
    for step in steps:
        given, data = data, _fit_transform(step, data, y)
        if isinstance(step, SurvivalEstimator) or isinstance(given, Deferred):
            continue  # our own steps keep the labels
        before = pd.DataFrame(to_pandas(given))
        if is_long(before):
            MADE_FROM.put(data, MADE_FROM.of(given))
            continue  # its `subject` column is the label
        rows = _trace(step, before, y, pd.DataFrame(to_pandas(data)))
        labels = before.index[rows] if is_labelled else labels[before.index[rows]]
        y, is_labelled = None if y is None else y[rows], isinstance(data, pd.DataFrame)
        if is_labelled:
            data = data.set_axis(labels)
            carry_notes(given, data)
    return PreparedEstimator(fitted, test, data, y, labels, is_labelled)


def fit_on_table(estimator: BaseEstimator, X: pd.DataFrame, y: Target) -> PreparedEstimator:
    return prepare(estimator, X, y).fit()


def has_foreign_steps(estimator: BaseEstimator) -> bool:
    return any(not isinstance(step, SurvivalEstimator) for step in steps_of(estimator)[:-1])


def _fit_transform(step: Any, X: TableLike, y: Target) -> Any:
    if hasattr(step, "fit_transform"):
        return step.fit_transform(X, y)
    return step.fit(X, y).transform(X)


def _trace(step: Any, before: pd.DataFrame, y: Target, after: pd.DataFrame) -> Array:
    """The position in `before` of each row of `after`."""
    in_place = np.arange(len(before))
    is_reset = after.index.equals(pd.RangeIndex(len(after)))
    by_label = np.array([-1])
    if before.index.is_unique and after.index.nlevels == 1:
        by_label = before.index.get_indexer(after.index)
    if (by_label >= 0).all() and (not is_reset or _agree(before, by_label, after)):
        rows = by_label
    elif _agree(before, in_place, after):
        rows = in_place
    else:
        rows = _follow_tracer(step, before, y, after)
    if rows is None and len(after) == len(before) and not _is_rearranged(before, after):
        rows = in_place
    if rows is None or len(np.unique(rows)) < len(rows):
        raise ValueError(
            f"The pipeline step {one_line(step)} moves, drops or repeats rows in a way that "
            "cannot be followed, so subjects cannot be matched between looks or tests. Make it "
            "keep each row once, under its own index: no ignore_index=True or reset_index, and "
            "set_output(transform='pandas')."
        )
    return rows


def _shared_columns(before: pd.DataFrame, after: pd.DataFrame) -> list[Any]:
    if not (before.columns.is_unique and after.columns.is_unique):
        return []
    return [name for name in before.columns if isinstance(name, str) and name in after.columns]


def _same(one: pd.Series, other: pd.Series) -> bool:
    return one.reset_index(drop=True).equals(other.reset_index(drop=True))


def _agree(before: pd.DataFrame, rows: Array, after: pd.DataFrame) -> bool:
    names = _shared_columns(before, after)
    if len(rows) != len(after) or not names:
        return False
    return all(_same(before[name].take(rows), after[name]) for name in names)


def _follow_tracer(step: Any, before: pd.DataFrame, y: Target, after: pd.DataFrame) -> Any:
    """Run a copy of the step with the rows numbered in a further column. None if that is lost."""
    numbered = before.assign(**{_TRACER: _FIRST_TRACER + np.arange(len(before))})
    try:
        traced = pd.DataFrame(to_pandas(_fit_transform(clone(step), numbered, y)))
    except Exception:  # a user's step may refuse the column in any way
        return None
    if traced.shape != (len(after), after.shape[1] + 1):
        return None
    for position in reversed(range(traced.shape[1])):
        column = traced.iloc[:, position]
        if column.isin(numbered[_TRACER]).all():
            others = traced.iloc[:, np.delete(np.arange(traced.shape[1]), position)]
            # A step that shuffles at random, or reads the tracer, did something else this time.
            pairs = zip(others.items(), after.items(), strict=True)
            if all(
                _same(one.astype(object), other.astype(object)) for (_, one), (_, other) in pairs
            ):
                return (column.to_numpy(float) - _FIRST_TRACER).astype(np.intp)
    return None


def _is_reordered(one: pd.Series, other: pd.Series) -> bool:
    """Whether they hold the same values in another order."""
    first, second = (pd.util.hash_pandas_object(c.astype(str), index=False) for c in (one, other))
    return not _same(first, second) and _same(first.sort_values(), second.sort_values())


def _is_rearranged(before: pd.DataFrame, after: pd.DataFrame) -> bool:
    # Recoding two equal arms also looks like another order, so only rich columns can tell.
    rich = [column for _, column in before.items() if column.astype(str).nunique() > 2]
    return any(_is_reordered(one, other) for one in rich for _, other in after.items())


def influence_of(test: BaseEstimator, labels: pd.Index) -> Influence:
    """Read a fitted test's influence values, for a table whose rows have these labels."""
    influence, units = test.influence_, test.units_
    is_labelled = isinstance(influence, pd.Series) and influence.index.is_unique
    rows = labels.get_indexer(influence.index) if is_labelled else np.array([-1])
    if (rows < 0).any() or len(units) != len(rows):
        raise ValueError(
            f"{type(test).__name__}'s influence_ must be a Series labelled by the rows that "
            "it was given, with units_ beside it. In a pipeline, every step must keep the "
            "index: use set_output(transform='pandas')."
        )
    values = influence.to_numpy(float)
    if not np.isfinite(values).all():
        raise ValueError(f"{type(test).__name__}'s influence_ must be finite numbers.")
    if isinstance(units, pd.Series) and not units.index.equals(influence.index):
        units = units.loc[influence.index]
    codes, distinct = pd.factorize(np.asarray(units))
    alone = codes < 0
    codes[alone] = len(distinct) + np.arange(alone.sum())
    count = len(distinct) + int(alone.sum())
    grouping = None if count == len(rows) else Grouping(rows, Units(codes, count))
    return Influence(rows, values[None], grouping)
