"""Rows of a spreadsheet that are no subjects: a header further down, units, totals."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arguments import show
from .labels import as_number

_ROWS_SEARCHED = 20
_TOTALS = re.compile(r"\W*((grand |sub-?)?totals?|sum|mean|average|overall)\b", re.IGNORECASE)


def spelling(name: Any) -> str:
    return "".join(str(name).replace("\ufeff", "").split()).casefold()


def header_further_down(frame: pd.DataFrame, name: Any) -> str | None:
    """The fix, if a column's name stands among the data."""
    if not isinstance(name, str):
        return None
    if frame.columns.nlevels > 1 and any(name in labels for labels in frame.columns):
        level = next(labels.index(name) for labels in frame.columns if name in labels)
        return f"The table has several header rows. Read it with header={level} to keep one."
    # A title that is narrower than the table makes pandas take the first columns for an index.
    for position, (label, row) in enumerate(frame.head(_ROWS_SEARCHED).iterrows()):
        cells = [*(label if isinstance(label, tuple) else [label]), *row]
        if any(isinstance(cell, str) and spelling(cell) == spelling(name) for cell in cells):
            has_header = not all(isinstance(column, int) for column in frame.columns)
            return (
                f"The header seems to be in row {position} of the data. Read the file with "
                f"header={position + has_header}, as in pandas.read_csv and read_excel, or with "
                "polars' skip_rows."
            )
    return None


def row_that_is_no_subject(frame: pd.DataFrame) -> str | None:
    """What such a row looks like and the fix, for data that could not be read."""
    if len(frame) < 3:
        return None
    ends = frame.iloc[np.unique(np.clip([0, 1, -2 % len(frame), len(frame) - 1], 0, None))]
    for label, row in ends.iterrows():
        if any(isinstance(cell, str) and _TOTALS.match(cell) for cell in [label, *row]):
            return f"Row {show([label])} looks like a row of totals. Remove it (skipfooter=1)."
    if _holds_sums(frame):
        return f"Row {show(frame.index[-1:])} looks like a row of totals. Remove it (skipfooter=1)."
    first, rest = frame.iloc[0], frame.iloc[1:_ROWS_SEARCHED]
    are_numbers = [column.map(as_number).notna().all() for _, column in rest.items()]
    words = [cell for cell in first[are_numbers] if isinstance(cell, str)]
    if words and first.map(as_number).isna().all():
        return (
            f"Row {show(frame.index[:1])} looks like a row of units or a second header "
            f"({show(words)}). Remove it, as with skiprows=[1] in pandas.read_csv."
        )
    return None


def _holds_sums(frame: pd.DataFrame) -> bool:
    numbers = frame.select_dtypes("number").astype(float)
    last, sums = numbers.iloc[-1], numbers.iloc[:-1].sum()
    return int((np.isclose(last, sums) & (sums > numbers.iloc[:-1].max())).sum()) > 1
