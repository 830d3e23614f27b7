"""Tables with one row for each pair."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sksurv.util import Surv

from .._data.frames import require_column, to_pandas
from .._data.labels import read_labels
from .._data.table import filled_rows
from .._data.values import is_blank, read_events, read_times, refuse
from .._kernels.sample import Array
from .._utils.arguments import show


def from_wide(
    table: Any,
    *,
    time: Sequence[Any],
    event: Sequence[Any],
    arms: Sequence[Any] = (1, 0),
    pair: Any = None,
    entry: Any = None,
) -> tuple[pd.DataFrame, Array]:
    """Turn a table with a row for each pair into one with a row for each member.

    A member whose time and event are both empty is absent, and its partner is a singleton.

    Parameters
    ----------
    table : table
        A pandas or polars table.
    time, event : pair of str
        The treated member's column, then the control's. Timedeltas come out as days. An `event` of
        None says that nobody in that arm is censored.
    arms : pair of labels, default=(1, 0)
        The labels to give the treated member and the control.
    pair : str, optional
        The column that identifies the pair. The default is the column "pair" if there is one, and
        otherwise the row's position.
    entry : str or pair of str, optional
        The pair's entry column, or one for each member.

    Returns
    -------
    X : pandas.DataFrame
        `pair`, `arm`, `entry` if it was named, and the other columns, repeated for both members.
    y : structured array
        `event` and `time`.

    Examples
    --------
    >>> eyes = {"t_on": [9, 7], "d_on": [0, 1], "t_off": [4, 7], "d_off": [1, 1]}
    >>> X, y = from_wide(eyes, time=("t_on", "t_off"), event=("d_on", "d_off"))
    >>> X.assign(time=y["time"])
       pair  arm  time
    0     0    1   9.0
    1     0    0   4.0
    2     1    1   7.0
    3     1    0   7.0
    """
    frame = pd.DataFrame(to_pandas(table))
    entries = entry if entry is None or isinstance(entry, list | tuple) else (entry, entry)
    _check_two("arms", arms, distinct=True)
    columns = {
        name: _two_columns(frame, name, given)
        for name, given in (("time", time), ("event", event), ("entry", entries))
        if given is not None or name != "entry"
    }
    rows = filled_rows(frame, frame[columns["time"][0]])
    frame = frame if rows is None else frame.iloc[rows]
    pair = "pair" if pair is None and "pair" in frame.columns else pair
    named = [] if pair is None else [require_column(frame, "pair", pair)]
    others = frame.drop(
        columns=[*named, *(label for two in columns.values() for label in two if label is not None)]
    )
    taken = [name for name in ("pair", "arm", *columns) if name in others.columns]
    if taken:
        raise ValueError(f"The table has another column named {show(taken)}. Rename it first.")
    identifiers = _identifiers(frame[named[0]]) if named else np.arange(len(frame))
    absent = [
        is_blank(frame[t]) & is_blank(frame[t if e is None else e])
        for t, e in zip(columns["time"], columns["event"], strict=True)
    ]
    if (absent[0] & absent[1]).any():
        first = frame[columns["time"][0]]
        fix = "Fill in an outcome, or remove those rows."
        raise refuse(
            first, absent[0] & absent[1], "The table", "has no outcome for either member", fix
        )

    members, times, events = [], [], []
    for side, kept in enumerate(np.flatnonzero(~missing) for missing in absent):
        if not kept.size:
            raise ValueError(
                f"The column {columns['time'][side]!r} is empty. Both arms are needed."
            )
        labels = {name: two[side] for name, two in columns.items() if two[side] is not None}
        own = {name: frame[label].iloc[kept] for name, label in labels.items()}
        own.setdefault("event", pd.Series(True, own["time"].index))
        times.append(read_times(own["time"], f"The time column {own['time'].name!r}", None))
        events.append(read_events(own["event"], f"The event column {own['event'].name!r}"))
        member = pd.DataFrame({"pair": identifiers[kept], "arm": arms[side]}, index=kept)
        if "entry" in own:
            member["entry"] = own["entry"].array
        members.append(pd.concat([member, others.iloc[kept].set_axis(kept)], axis=1))
    X = pd.concat(members)
    order = np.argsort(X.index, kind="stable")
    y = Surv.from_arrays(np.concatenate(events)[order], np.concatenate(times)[order])
    return X.iloc[order].reset_index(drop=True), y


def _two_columns(frame: pd.DataFrame, name: str, given: Any) -> list[Any]:
    is_uncensored = name == "event" and given in ((None, None), [None, None])
    return [
        None if label is None and name == "event" else require_column(frame, name, label)
        for label in _check_two(name, given, distinct=name != "entry" and not is_uncensored)
    ]


def _check_two(name: str, given: Any, distinct: bool) -> Sequence[Any]:
    is_pair = isinstance(given, list | tuple) and len(given) == 2
    if not is_pair or (distinct and given[0] == given[1]):
        raise ValueError(
            f"{name} must give {'two different' if distinct else 'two'} values, the treated "
            f"member's and then the control's; got {given!r}."
        )
    return given


def _identifiers(column: pd.Series) -> Array:
    codes, labels = read_labels(column)
    bad = (codes < 0) | pd.Series(codes).duplicated(keep=False).to_numpy()
    if bad.any():
        fix = "Each row is one pair, and needs an identifier of its own."
        raise refuse(column, bad, f"The pair column {column.name!r}", "is missing or repeated", fix)
    return pd.Series(labels).to_numpy()[codes]
