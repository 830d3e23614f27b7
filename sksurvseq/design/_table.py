"""A design's looks and bounds, as a table."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._bounds.stopping import Step
from .._engine.engine import LookStatistics
from ._expected import ExpectedLooks

_BOUNDS = ("upper", "lower", "futility")


def counts_at(expected: ExpectedLooks, look: LookStatistics) -> list[float]:
    view = look.view
    return [look.cut.at[0], view.n[0] / expected.multiple, view.events[0] / expected.multiple]


def table_of_looks(expected: ExpectedLooks, steps: list[Step]) -> pd.DataFrame:
    plan = expected.plan
    by_look, rows = {step.planned_look: step for step in steps}, []
    for number, look in enumerate(expected.looks):
        row: dict[str, Any] = {"look": number + 1}
        row |= zip(("at", "n", "events"), counts_at(expected, look), strict=True)
        row["information"] = look.information[0]
        if (step := by_look.get(number)) is not None:
            scale = expected.effect_scale(look)
            row["effect"], row["expected_z"] = scale.estimate, scale.z
            for name in _BOUNDS:
                z = getattr(step, name)[0]
                row[name], row[f"{name}_p"] = z, ndtr(z if name == "lower" else -z)
                row[f"{name}_effect"] = scale.in_design(z)
        rows.append(row)
    table = pd.DataFrame(rows).fillna({"upper": np.inf, "lower": -np.inf, "futility": -np.inf})
    if (ratio := plan.ratio) is not None:
        for prefix in ["", *(f"{name}_" for name in _BOUNDS)]:
            table[f"{prefix}{ratio.column}"] = ratio.of(table[f"{prefix}effect"])
    return table
