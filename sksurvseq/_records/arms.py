"""Which rows are treated, which are controls, and which belong together."""

import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import show, suggestion
from .._kernels.sample import Array
from ..exceptions import NotEstimableError
from .values import as_number, read_labels, refuse, refuse_missing


class MissingArmError(NotEstimableError):
    """A misspelt label in a whole trial; at an early look, an arm that nobody has entered yet."""


@dataclass(frozen=True)
class Arms:
    treatment: Any
    control: Any
    treated: Array
    compared: Array | None  # which rows are in either arm; None if all are


def _key(label: Any) -> Any:
    """What is left of a label when its type, case and spaces are ignored."""
    number = as_number(label)
    text = " ".join(unicodedata.normalize("NFKC", str(label)).split()).casefold()
    return {"true": 1.0, "false": 0.0}.get(text, text) if np.isnan(number) else number


def read_arms(column: pd.Series, treatment: Any, control: Any) -> Arms:
    what = f"The arm column {column.name!r}"
    codes, found = read_labels(column)
    refuse_missing(column, codes < 0, what)
    labels = found.tolist() if isinstance(found, np.ndarray) else found
    keys = [_key(label) for label in labels]
    listing = f"{what} holds {show(sorted(labels, key=str), 8)}."
    if len(set(keys)) < len(keys):
        raise ValueError(f"{listing} Some differ only in case or type. Spell each arm one way.")
    if treatment is None:
        if not set(keys) <= {0, 1}:
            raise ValueError(
                f"{listing} Say which is the experimental arm with treatment=: a guess could "
                "swap benefit and harm."
            )
        treatment = 0 if control is not None and _key(control) == 1 else 1

    def locate(parameter: str, label: Any) -> int:
        if _key(label) not in keys:
            raise MissingArmError(
                f"{listing} No row has {parameter}={label!r}.{suggestion(label, labels)} "
                "Both arms are needed."
            )
        return keys.index(_key(label))

    chosen = locate("treatment", treatment)
    others = [code for code in range(len(labels)) if code != chosen]
    if control is not None:
        others = [locate("control", control)]
        if others == [chosen]:
            raise ValueError(f"treatment and control are both {treatment!r}. Name two arms.")
    if not others:
        raise MissingArmError(f"{listing} There is no control arm, and both arms are needed.")
    if len(others) > 1:
        raise ValueError(
            f"{listing} Correct any misspelt label. If there are more than two arms, pick the "
            "comparator with control=."
        )
    treated = codes == chosen
    compared = treated | (codes == others[0]) if len(labels) > 2 else None
    return Arms(labels[chosen], labels[others[0]], treated, compared)


def read_pairs(column: pd.Series, treated: Array) -> tuple[tuple[Array, Array], Any]:
    """The positions of each complete pair's treated and control member, and each row's unit."""
    codes, labels = _pair_codes(column)
    named = codes >= 0
    slots = 2 * codes + treated
    # The last two slots, which code -1 reaches, collect the rows that have no identifier.
    members = np.full(2 * len(labels) + 2, -1)
    rows = np.arange(len(codes))
    members[slots] = rows
    if np.count_nonzero(members[:-2] >= 0) < np.count_nonzero(named):
        repeated = named & np.isin(slots, slots[members[slots] != rows])
        raise refuse(
            column,
            repeated,
            f"The pair column {column.name!r}",
            "has two members of a pair in one arm",
            "A pair has at most one row in each arm: correct the identifiers or the arms.",
        )
    control, treatment = members[:-2:2], members[1:-2:2]
    complete = (control >= 0) & (treatment >= 0)
    pairs = treatment[complete], control[complete]
    units = pd.Series(labels).to_numpy().take(codes) if len(labels) else codes
    if not named.all():
        units = units.astype(object)
        units[~named] = [f"unpaired row {row}" for row in rows[~named]]
    return pairs, units


def _pair_codes(column: pd.Series) -> tuple[Array, Any]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
        # Numbered pairs index a table directly, which is several times faster than hashing.
        values = column.to_numpy()
        low, high = int(values.min()), int(values.max())
        if high - low < 2 * len(values):
            return np.subtract(values, low, dtype=np.intp), np.arange(low, high + 1)
    return read_labels(column)
