"""Names for the kinds of value that users pass."""

import datetime as dt
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

TableLike: TypeAlias = pd.DataFrame | ArrayLike | Mapping | Sequence  # polars and Arrow tables too
Target: TypeAlias = NDArray[np.void] | None  # scikit-survival's y, or None if X has the outcomes
Column: TypeAlias = str | int
Label: TypeAlias = Hashable  # of an arm, or of a column that has been found
TimeLike: TypeAlias = float | str | dt.date | dt.timedelta | np.datetime64 | np.timedelta64
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None
Cause: TypeAlias = int | str | Sequence[int | str]  # a code or a text label, or several
