"""Which data belong to which hypothesis."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._utils.arguments import show
from .names import check_known
from .plan import FamilyPlan


def data_by_name(plan: FamilyPlan, data: Any) -> dict[str, Any]:
    """A pair (X, y) for each monitor that has data, and what was given for an external test."""
    if _is_by_name(plan, data):
        given = {check_known("data", name, plan.names): own for name, own in data.items()}
    else:
        given = dict.fromkeys(plan.monitors, data)
    if not given and data is not None and not isinstance(data, Mapping):
        raise TypeError(
            f"data must be a dict of p-values by the hypotheses' names, {show(plan.names, 30)}; "
            f"got {type(data).__name__}."
        )
    pairs = {name: _as_pair(own) for name, own in given.items() if name in plan.monitors}
    return {name: own for name, own in (given | pairs).items() if own is not _MISSING}


def require(plan: FamilyPlan, data: Mapping[str, Any], names: Iterable[str], why: str) -> None:
    absent = set(names) - set(data)
    if missing := [name for name in plan.names if name in absent]:
        wanted = "p-value" if missing[0] in plan.external else "table"
        raise ValueError(
            f"data has nothing for {show(missing, 30)}, {why}. Add it, as in "
            f"data={{{missing[0]!r}: {wanted}, ...}}."
        )


def is_target(value: Any) -> bool:
    return isinstance(value, np.ndarray) and len(value.dtype.names or ()) == 2


_MISSING = object()


def _as_pair(data: Any) -> Any:
    if data is None:
        return _MISSING
    is_pair = isinstance(data, tuple | list) and len(data) == 2
    return (
        tuple(data) if is_pair and (isinstance(data, tuple) or is_target(data[1])) else (data, None)
    )


def _is_by_name(plan: FamilyPlan, data: Any) -> bool:
    """A dict of columns is one table."""
    if not isinstance(data, Mapping):
        return False

    def is_table(value: Any) -> bool:
        return isinstance(value, tuple | Mapping) or len(getattr(value, "shape", ())) == 2

    has_names = any(name in plan.hypotheses for name in data)
    return not data or has_names or bool(plan.external) or any(map(is_table, data.values()))
