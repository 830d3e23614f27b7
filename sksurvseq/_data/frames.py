"""Between the caller's kind of table and pandas, and finding a column in it."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy.sparse import issparse

from .._kernels.sample import Array
from .._utils.arguments import show, suggestion
from .odd_rows import header_further_down, spelling

_NOT_IN_NUMPY = (nw.Struct, nw.Array, nw.List, nw.Int128, nw.UInt128, nw.Object, nw.Unknown)


def _foreign(X: Any) -> Any:
    """A narwhals view of a table or series of another library, else None."""
    if isinstance(X, pd.DataFrame | pd.Series | np.ndarray):
        return None
    wrapped = nw.from_native(X, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError("X is a lazy frame. Call its collect() first.")
    return wrapped if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def _from_foreign(series: Any) -> pd.Series:
    # Column by column, because converting the whole frame would need pyarrow.
    if isinstance(series.dtype, _NOT_IN_NUMPY):
        return pd.Series(series.to_list(), dtype=object)
    zone = getattr(series.dtype, "time_zone", None)
    if zone is None:
        return pd.Series(series.to_numpy())
    universal = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    return pd.Series(universal.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(zone)


def to_pandas(X: Any) -> pd.DataFrame | pd.Series:
    """A pandas view of the data: a Series if they have one dimension."""
    if isinstance(X, pd.DataFrame | pd.Series):
        return X
    if (foreign := _foreign(X)) is not None:
        if isinstance(foreign, nw.Series):
            return _from_foreign(foreign)
        return pd.DataFrame({name: _from_foreign(foreign[name]) for name in foreign.columns})
    if isinstance(X, Mapping):
        return pd.DataFrame(X)
    if isinstance(X, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(X)
    if isinstance(X, list | tuple) and X and isinstance(X[0], np.ndarray | pd.DataFrame):
        if any(np.ndim(part) != 1 for part in X):
            raise TypeError("X is a pair (X, y). Unpack it, as in fit(*data).")
    elif isinstance(X, list | tuple) and X and isinstance(X[0], Mapping):
        return pd.DataFrame(X)
    array = X if isinstance(X, np.ndarray) else np.array(None if issparse(X) else X, dtype=object)
    if np.ma.is_masked(array):
        raise TypeError("X is a masked array with hidden values. Fill them in or remove the rows.")
    if array.dtype.names or array.ndim == 2:
        return pd.DataFrame(array).infer_objects()
    if array.ndim == 1:
        return pd.Series(array).infer_objects()
    fix = " Read the file first, as with pandas.read_csv." if isinstance(X, str) else ""
    raise TypeError(
        f"X must be a table with a row for each subject, or the arms alone; got "
        f"{type(X).__name__}.{fix}"
    )


def like_original(original: Any, frame: pd.DataFrame, rows: Array, changed: list[Any]) -> Any:
    """Give `frame`, made of the original's `rows` and `changed` columns, the original's type."""
    foreign = _foreign(original)
    if isinstance(foreign, nw.Series) and not changed:
        return foreign[rows].to_native()
    if foreign is not None:
        table = foreign.alias(frame.columns[0]).to_frame() if foreign.shape[1:] == () else foreign
        backend = nw.get_native_namespace(table)
        columns = [nw.new_series(name, frame[name].to_numpy(), backend=backend) for name in changed]
        return table[rows].with_columns(columns).to_native()
    if isinstance(original, np.ndarray):
        if not changed:
            return original[rows]
        if original.dtype.names:
            return frame.to_records(index=False)
        if all(isinstance(name, Integral) for name in frame.columns):
            return frame.to_numpy()
    elif not changed and isinstance(to_pandas(original), pd.Series):
        return frame.iloc[:, 0].rename(getattr(original, "name", None))
    return frame


def check_name(parameter: str, name: Any) -> Any:
    if not isinstance(name, Hashable) or isinstance(name, pd.Series):
        label = getattr(name, "name", None)
        example = f", as in {parameter}={label!r}" if isinstance(label, str) and label else ""
        raise TypeError(
            f"{parameter} must be a column's name{example}; got a {type(name).__name__}. Put the "
            "values in the table, and pass the name."
        )
    return name


def check_names(parameter: str, names: Any) -> tuple[Any, ...]:
    """None, one name, or any list of them."""
    if names is None:
        return ()
    if isinstance(names, pd.Index | np.ndarray):
        names = np.ravel(names).tolist()
    listed = names if isinstance(names, list | tuple) else [names]
    return tuple(check_name(parameter, name) for name in listed)


def find_columns(frame: pd.DataFrame, name: Any) -> list[Any]:
    """The labels that `name` may mean, in any case and spacing. A number may be a place."""
    labels = list(frame.columns)
    matches = [label for label in labels if label == name]
    if not matches and isinstance(name, str):
        return [label for label in labels if spelling(label) == spelling(name)]
    if not matches and isinstance(name, Integral) and -len(labels) <= int(name) < len(labels):
        return [label for label in labels if label == labels[int(name)]]
    return matches


def find_column(frame: pd.DataFrame, name: Any) -> Any:
    """The one label that `name` means, or None."""
    matches = find_columns(frame, name)
    if len(matches) > 1:
        raise ValueError(
            f"{name!r} could mean any of the columns {show(matches)}. Rename or drop all but one."
        )
    return matches[0] if matches else None


def require_column(frame: pd.DataFrame, parameter: str, name: Any, otherwise: str = "") -> Any:
    label = find_column(frame, check_name(parameter, name))
    if label is not None:
        return label
    labels = list(frame.columns)
    fix = f"Name it with {parameter}=.{suggestion(name, labels)}"
    if misplaced := header_further_down(frame, name):
        fix, otherwise = misplaced, ""
    elif all(isinstance(label, Integral) for label in labels):
        fix = f"These columns have no names, so give a position, as in {parameter}=0."
    elif len(labels) == 1 and any(mark in str(labels[0]) for mark in ";,\t|"):
        fix = "The file seems to have been read with the wrong separator: set sep= in read_csv."
    elif name in frame.index.names:
        fix = "It is in the index: call reset_index() first."
    raise ValueError(
        f"There is no {parameter} column {name!r}; the columns are {show(labels, 20)}. "
        f"{fix} {otherwise}".strip()
    )


def without_columns(X: Any, labels: list[Any]) -> Any:
    """The table less any of these columns, in its own library where that has tables."""
    if not labels:
        return X
    if isinstance(foreign := _foreign(X), nw.DataFrame):
        return foreign.drop(labels, strict=False).to_native()
    frame = pd.DataFrame(to_pandas(X)).drop(columns=labels, errors="ignore")
    # scikit-learn refuses a table whose names are partly positions and partly text.
    unnamed = any(isinstance(name, Integral) for name in frame.columns)
    return frame.to_numpy() if unnamed else frame
