"""Baseline covariates: numbers as they are, and categories as indicator columns."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.sample import Array, Covariates, tied_ranks
from .._utils.arguments import show
from .._utils.cautions import Caution
from .cautions import stray_labels
from .dates import holds_dates
from .labels import as_number, in_sorted_order, is_numeric, read_labels
from .values import is_blank, read_numbers, refuse

_MAX_CATEGORIES = 200
_ADTTE_OUTCOMES = ("aval", "adt", "adtm", "cnsr")
# As SAS, Stata, R, databases and spreadsheets write a missing value.
_MISSING = re.compile(r"\.[_a-z]?|#?n\.?/?a\.?|<na>|nan|null", re.IGNORECASE)
_MISSING_IF_RARE = re.compile(r"[-?]+|none|missing", re.IGNORECASE)  # or else a level of its own
_LEADING_ZERO = re.compile(r"0\d+")
_RARE, _UNCOMMON = 0.05, 0.2  # shares of the rows


def check_baseline(column: pd.Series, taken: Sequence[Any], role: str = "covariate") -> pd.Series:
    """`taken` are the labels of the arm and of the outcomes."""
    if column.name in taken or str(column.name).casefold() in _ADTTE_OUTCOMES:
        raise ValueError(
            f"{column.name!r} cannot be a {role}: it is the arm or an outcome. "
            f"{role.capitalize()}s must be fixed before randomisation."
        )
    return column


def read_covariates(columns: Sequence[pd.Series]) -> tuple[Covariates, list[Caution]]:
    """With any cautions about their labels."""
    rows: list[Array] = []
    names, sources, cautions = list[str](), list[str | None](), list[Caution]()
    for column in columns:
        what = f"The covariate column {column.name!r}"
        _refuse_unusable(column, what)
        holds_numbers = _holds_numbers(column, what)
        cautions += _about_text(column, what, holds_numbers)
        if holds_numbers:
            rows.append(read_numbers(column, what))
            names.append(str(column.name))
            sources.append(None)
            continue
        codes, labels = in_sorted_order(*read_labels(column))
        if len(labels) > _MAX_CATEGORIES:
            raise ValueError(
                f"{what} has {len(labels)} categories, and the limit is {_MAX_CATEGORIES}. Group "
                "them, or use the column as strata."
            )
        cautions += stray_labels(what, labels, codes)
        rows += [codes == code for code in range(len(labels))]
        names += [f"{column.name}={label}" for label in labels]
        sources += [str(column.name)] * len(labels)
    return Covariates(np.array(rows, dtype=float), tuple(names), tuple(sources)), cautions


def ranks_of(column: pd.Series, scale: float = 0.0) -> Array:
    """An order for any column, which no change of unit or origin alters."""
    if not is_numeric(column):
        return pd.factorize(column.astype(str), sort=True)[0]
    numbers = column.to_numpy(float, na_value=np.nan)
    ranks, is_finite = np.full(len(numbers), -1), np.isfinite(numbers)
    ranks[is_finite] = tied_ranks(numbers[is_finite], scale)
    return ranks


def _refuse_unusable(column: pd.Series, what: str) -> None:
    _refuse_missing(column, is_blank(column), what)
    if holds_dates(column) or column.dtype.kind == "m":
        raise ValueError(f"{what} holds dates or durations. Convert it to numbers, such as years.")


def _refuse_missing(column: pd.Series, missing: Array, what: str, first: str = "") -> None:
    if missing.any():
        fix = (
            f"{first}Impute it from baseline data in a pipeline, as in make_pipeline(make_column_"
            f"transformer((SimpleImputer(strategy='most_frequent'), [{column.name!r}]), "
            "remainder='passthrough', verbose_feature_names_out=False).set_output(transform="
            "'pandas'), test)."
        )
        raise refuse(column, missing, what, "is missing", fix)


def _is_text(column: pd.Series) -> bool:
    return not (is_numeric(column) or isinstance(column.dtype, pd.CategoricalDtype))


def _are_numbers(labels: Sequence[Any] | Array) -> Array:
    return ~np.isnan([as_number(str(label).replace(",", ".")) for label in labels])


def _holds_numbers(column: pd.Series, what: str) -> bool:
    """Text that is mostly numbers is a numeric column with a slip, which must not be a category."""
    if not _is_text(column):
        return is_numeric(column)
    codes, labels = read_labels(column)
    are_numbers = _are_numbers(labels)
    are_missing, may_be = (
        np.array([bool(mark.fullmatch(str(label))) for label in labels])
        for mark in (_MISSING, _MISSING_IF_RARE)
    )
    are_missing |= may_be & (may_be[codes].mean() < _RARE)
    if are_numbers.sum() > 1 and (are_numbers | are_missing).all():
        marks = show(np.array(labels, dtype=object)[are_missing])
        first = f"Read the file with na_values=[{marks}], unless the column is one of categories. "
        _refuse_missing(column, are_missing[codes], what, first)
    are_digits = all(isinstance(label, str) and label.isdigit() for label in labels)
    if are_digits and any(map(_LEADING_ZERO.fullmatch, labels)):
        return False
    return bool(are_numbers.all() or are_numbers.sum() > max(len(labels) / 2, 5))


def _about_text(column: pd.Series, what: str, holds_numbers: bool) -> Iterator[Caution]:
    """Whole numbers written as text may be amounts or codes, and the results differ."""
    if not _is_text(column):
        return
    codes, labels = read_labels(column)
    are_numbers = _are_numbers(labels)
    shown = show(sorted(map(str, labels)), 4)
    if len(labels) <= 2:
        return  # a line through two values is the same model as two categories
    odd = np.array(labels, dtype=object)[~are_numbers]
    # A level such as "3+" is meant, unless it is so rare as to be a slip.
    limit = _RARE if any(character.isdigit() for character in str(odd.tolist())) else _UNCOMMON
    if holds_numbers and all(isinstance(v, str) and v.isdigit() for v in labels):
        reading = f"whole numbers as text ({shown}), and was taken as numbers, on one straight line"
    elif not holds_numbers and are_numbers.all():
        reading = f"codes with leading zeros ({shown}), and was taken as categories"
    elif not holds_numbers and are_numbers.sum() > 1 and (~are_numbers[codes]).mean() < limit:
        reading = f"numbers and, in a few rows, {show(odd)}, and so was taken as categories"
    else:
        return
    name = repr(column.name)
    yield Caution(
        "ambiguous_covariate",
        f"{what} holds {reading}. Say which it is, with X[{name}] = X[{name}].astype('category') "
        f"or X[{name}] = pandas.to_numeric(X[{name}]).",
    )
