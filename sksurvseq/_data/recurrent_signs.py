"""Telling a row for each event from a row for each subject, where the latter is expected."""

import numpy as np
import pandas as pd

from .._kernels.events import EventCounts
from .._kernels.sample import Array
from .._utils.arguments import show
from .cautions import identifier_of
from .labels import read_labels
from .table import Table, start_column

_MANY = 5  # subjects: so many identifiers are not shared by chance, with the arm and the pattern
_FIX = (
    "so these seem to be recurrent events, and each row would count as a subject. Use RateRatio, "
    "MeanCount, RecurrentWindowRMST or WinRatio, or give ResidualWindows subject=. For the time "
    "to the first event or to death, keep one row for each subject."
)


def refuse_recurrent_rows(
    table: Table, rows: Array | slice, outcome: EventCounts, arm: Array | None, has_units: bool
) -> None:
    """`outcome` and `arm` are those of the `rows`. With `has_units`, they may be eyes or limbs."""
    if outcome.recurrences is not None:
        return
    column, start = identifier_of(table.frame), start_column(table.frame)
    if table.is_long and column is not None and column.name == "subject":
        column = None  # it only numbers the rows that the windows were made from
    subject = None if column is None else read_labels(column.iloc[rows])[0]
    if subject is not None and np.bincount(subject + 1)[1:].max(initial=0) < 2:
        return
    time = outcome.time
    if start is not None and _are_chained(start.iloc[rows], time, subject):
        raise ValueError(f"Each row starts, in {start.name!r}, where another one ends, {_FIX}")
    if column is None or subject is None or (subject < 0).any():
        return
    records = pd.DataFrame(
        {"time": time, "events": outcome.ended, "arm": 0 if arm is None else arm}
    )
    own = records.groupby(subject)
    sizes, events = own.size().to_numpy(), own["events"].sum().to_numpy()
    is_last = time == own["time"].transform("max").to_numpy()
    recur = np.unique(subject[~is_last])
    fits = outcome.ended[~is_last].all() and (own["arm"].nunique() == 1).all()
    is_common = len(recur) >= _MANY or 2 * len(recur) >= max(int(np.count_nonzero(events)), 3)
    if has_units:  # whose members would be as many with no event as with one
        fits &= np.count_nonzero(events == 0) >= _MANY and (sizes[events == 0] == 1).all()
    if fits and is_common:
        repeated = sorted(column.iloc[rows][~is_last].unique(), key=str)
        raise ValueError(
            f"The column {column.name!r} repeats ({show(repeated, 3)}), with one event after "
            f"another in one arm, {_FIX}"
        )


def _are_chained(column: pd.Series, time: Array, subject: Array | None) -> bool:
    start = column.to_numpy(float, na_value=np.nan)
    order = np.arange(len(time)) if subject is None else np.lexsort((start, time, subject))
    start, time = start[order], time[order]
    later = np.flatnonzero((start > 0) & (start < time))
    return len(later) > 1 and bool(np.isclose(start[later], time[later - 1], atol=0).all())
