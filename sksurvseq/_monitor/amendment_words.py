"""A plan's amendments, for a summary or a report."""

import json
from typing import Any

import numpy as np
import pandas as pd

from .._engine.plan import Plan
from .._engine.record import Change, Record, looks_to_come
from .._utils.text import Block, listed


def amendment_blocks(plan: Plan, record: Record, with_reasons: bool = True) -> list[Block]:
    if not record.amendments:
        return []
    blocks: list[Block] = []
    for number, amendment in enumerate(record.amendments, 1):
        when = f"after look {amendment.after_look}" if amendment.after_look else "before any look"
        line = f"Amendment {number}, {when}: {'; '.join(map(_change, amendment.changes))}."
        blocks.append(f"{line} Reason: {amendment.reason}" if with_reasons else line)
    if any(amendment.after_analysis or not with_reasons for amendment in record.amendments):
        blocks.append(
            "The recorded looks and the error spent stand. The type I error holds only if each "
            "change was made without regard to unblinded results."
        )
    # An amendment's bounds are those of the looks that it could change. The others are recorded.
    taken = record.looks[: record.amendments[-1].after_look]
    table = _look_by_look(plan, record, looks_to_come(plan.schedule, taken))
    return [*blocks, "The amended plan, with the bounds that each look has:", table]


def _change(change: Change) -> str:
    if change.name == "estimator":  # its settings name the arms
        return "each test stays with its look"
    old, new = (_shown(json.loads(value)) for value in (change.old, change.new))
    return f"{change.name} from {old} to {new}"


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        given = (f"{k}={_shown(v)}" for k, v in value.items() if k != "class" and v is not None)
        return value.get("repr") or f"{value.get('class')}({', '.join(given)})"
    if isinstance(value, list) and value:
        return f"({listed(map(_shown, value))})"
    return "none" if value is None else str(value).removesuffix("T00:00:00")


def _look_by_look(plan: Plan, record: Record, planned_looks: list[int]) -> pd.DataFrame:
    schedule, rows = plan.schedule, []
    for planned in planned_looks:
        position = schedule.looks[planned]
        at = f"{position:g} events" if schedule.by_events else record.calendar.text(position)
        row = {"planned look": planned + 1, "at": at}
        for bound in ("efficacy", "safety", "futility"):
            if getattr(plan.rule, bound) is not None:
                row[bound] = "yes" if _has_bound(plan, bound, planned) else "no"
        rows.append(row)
    return pd.DataFrame(rows)


def _has_bound(plan: Plan, bound: str, planned: int) -> bool:
    is_last, futility = planned == len(plan.schedule.looks) - 1, plan.rule.futility
    if bound == "futility" and futility is not None:
        share = plan.schedule.planned_fractions()[planned : planned + 1]
        if is_last or (futility.stated and np.isinf(futility.stated(share, planned)[0])):
            return False
    return bool(plan.rule.applies(bound, planned, np.array(is_last)))
