"""Telling a row for each event from a row for each subject, where the latter is expected."""

import numpy as np
import pandas as pd

from .._kernels.events import EventCounts
from .._kernels.sample import Array
from .._utils.arguments import show
from .cautions import identifier_of
from .labels import read_labels
from .provenance import SEEMED_RECURRENT
from .table import Table, start_column

_MANY = 5  # subjects: so many identifiers are not shared by chance, with the arm and the pattern
_BY_CHANCE = 1e-6
_FIX = (
    "so these seem to be recurrent events, and each row would count as a subject. Use RateRatio, "
    "MeanCount, RecurrentWindowRMST or WinRatio, or give ResidualWindows subject=. For the time "
    "to the first event or to death, keep one row for each subject. If each row is a subject, "
    "rename that column."
)


def refuse_recurrent_rows(
    table: Table, rows: Array | slice, outcome: EventCounts, group: Array | None, has_units: bool
) -> None:
    """`outcome` and `group`, which no subject changes, are those of the `rows`.

    With `has_units`, they may be eyes or limbs.
    """
    if outcome.recurrences is not None:
        return
    column, start = identifier_of(table.frame), start_column(table.frame)
    if table.is_long and column is not None and column.name == "subject":
        column = None  # it only numbers the rows that the windows were made from
    subject = None if column is None else read_labels(column.iloc[rows])[0]
    if subject is not None and not _repeats(subject):
        return
    if start is not None and _are_chained(start.iloc[rows], outcome.time, subject):
        raise ValueError(f"Each row starts, in {start.name!r}, where another one ends, {_FIX}")
    if column is None or subject is None:
        return
    is_named = subject >= 0
    if group is not None and (pd.Series(group).groupby(subject).nunique().loc[0:] > 1).any():
        return
    if SEEMED_RECURRENT.of(table.original) or _is_one_after_another(subject, outcome, has_units):
        is_repeat = pd.Series(subject).duplicated().to_numpy() & is_named
        repeated = sorted(column.iloc[rows][is_repeat].unique(), key=str)
        raise ValueError(
            f"The column {column.name!r} repeats ({show(repeated, 3)}), with one event after "
            f"another in one arm, {_FIX}"
        )


def recurring_subjects(table: Table) -> Array | None:
    """Whose each row is, if they seem to be recurrent events that were not read as such."""
    if table.source is not None or (column := identifier_of(table.frame)) is None:
        return None
    subject = read_labels(column)[0]
    seems = _repeats(subject) and _is_one_after_another(subject, table.outcome, has_units=True)
    return subject if seems else None


def _repeats(subject: Array) -> bool:
    return bool(np.bincount(subject + 1)[1:].max(initial=0) > 1)


def _is_one_after_another(subject: Array, outcome: EventCounts, has_units: bool) -> bool:
    records = pd.DataFrame({"time": outcome.time, "ended": outcome.ended, "subject": subject})
    records = records[subject >= 0]
    own = records.groupby("subject")
    sizes, events = own.size().to_numpy(), own["ended"].sum().to_numpy()
    earlier = records[records["time"] != own["time"].transform("max")]
    recur = earlier["subject"].nunique()
    is_common = recur >= _MANY or 2 * recur >= max(int(np.count_nonzero(events)), 3)
    if not (earlier["ended"].all() and is_common and sizes.min() < sizes.max()):
        return False
    if not has_units:
        return True
    # Were the rows eyes or limbs, some subjects with several would be spared in all of them.
    spared = np.count_nonzero(events[sizes == 1] == 0) / (np.count_nonzero(sizes == 1) + 1)
    probability = np.prod(1 - spared ** sizes[sizes > 1])
    return bool(events[sizes > 1].all() and probability < _BY_CHANCE)


def _are_chained(column: pd.Series, time: Array, subject: Array | None) -> bool:
    start = column.to_numpy(float, na_value=np.nan)
    order = np.arange(len(time)) if subject is None else np.lexsort((start, time, subject))
    start, time = start[order], time[order]
    later = np.flatnonzero((start > 0) & (start < time))
    is_enough = len(later) >= (_MANY if subject is None else 2)
    return is_enough and bool(np.isclose(start[later], time[later - 1], atol=0).all())
