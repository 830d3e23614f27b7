"""Baseline covariates: numbers as they are, and categories as indicator columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.sample import Array, Covariates
from .dates import holds_dates
from .labels import as_number, in_sorted_order, is_numeric, read_labels
from .suspects import twin_labels
from .values import is_blank, read_numbers, refuse

_MOST_CATEGORIES = 200
_ADTTE_OUTCOMES = ("aval", "adt", "adtm", "cnsr")


def check_baseline(column: pd.Series, taken: Sequence[Any]) -> pd.Series:
    """`taken` are the labels of the arm and of the outcomes."""
    if column.name in taken or str(column.name).casefold() in _ADTTE_OUTCOMES:
        raise ValueError(
            f"{column.name!r} cannot be a covariate: it is the arm or an outcome. Covariates must "
            "be fixed before randomisation."
        )
    return column


def read_covariates(columns: Sequence[pd.Series]) -> tuple[Covariates, list[str]]:
    """With any cautions about their labels."""
    rows: list[Array] = []
    names, sources, cautions = list[str](), list[str | None](), list[str]()
    for column in columns:
        what = f"The covariate column {column.name!r}"
        _refuse_unusable(column, what)
        if _holds_numbers(column):
            rows.append(read_numbers(column, what))
            names.append(str(column.name))
            sources.append(None)
            continue
        codes, labels = in_sorted_order(*read_labels(column))
        if len(labels) > _MOST_CATEGORIES:
            raise ValueError(
                f"{what} has {len(labels)} categories, and the limit is {_MOST_CATEGORIES}. Group "
                "them, or use the column as strata."
            )
        cautions += twin_labels(what, labels, codes)
        rows += [codes == code for code in range(len(labels))]
        names += [f"{column.name}={label}" for label in labels]
        sources += [str(column.name)] * len(labels)
    return Covariates(np.array(rows, dtype=float), tuple(names), tuple(sources)), cautions


def _refuse_unusable(column: pd.Series, what: str) -> None:
    if (missing := is_blank(column)).any():
        fix = (
            "Impute it from baseline data in a pipeline, as in make_pipeline(make_column_"
            f"transformer((SimpleImputer(strategy='most_frequent'), [{column.name!r}]), "
            "remainder='passthrough', verbose_feature_names_out=False).set_output(transform="
            "'pandas'), test)."
        )
        raise refuse(column, missing, what, "is missing", fix)
    if holds_dates(column) or column.dtype.kind == "m":
        raise ValueError(f"{what} holds dates or durations. Convert it to numbers, such as years.")


def _holds_numbers(column: pd.Series) -> bool:
    """Text that is mostly numbers is a numeric column with a slip, which must not be a category."""
    if is_numeric(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return is_numeric(column)
    labels = read_labels(column)[1]
    count = sum(not np.isnan(as_number(str(label).replace(",", "."))) for label in labels)
    return count == len(labels) or count > max(len(labels) / 2, 5)
