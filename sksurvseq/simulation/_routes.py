"""The two ways to run blocks of trials: on the kernels in batches, or through `monitor.fit`."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._estimators.base import BaseTest
from .._monitor.plan import Plan
from .._monitor_estimator import GroupSequentialMonitor
from .._stopping import DECISIONS
from ..exceptions import MonitoringWarning
from ._batch import Looks, analyse_block
from ._decisions import decide_looks
from ._trials import Trials

_COLUMNS = ("look", "decision", "duration", "n", "events", "statistic", "estimate")


def run_batched(
    plan: Plan, tests: list[list[BaseTest]], trials: Trials, blocks: range
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each trial, and the warnings of those that gave any."""
    parts = [analyse_block(plan, tests, trials.scenario, trials.block(b)) for b in blocks]
    looks = Looks.joined(parts)
    last, codes = decide_looks(plan.rule, looks)
    end = np.arange(len(last)), last
    analysed, leader = looks.information[end] > 0, (*end, looks.z[end].argmax(axis=-1))
    columns = (
        last + 1,
        np.where(analysed, np.take(DECISIONS, codes), "not estimable").tolist(),
        looks.at[end],
        looks.n[end],
        looks.events[end],
        np.where(analysed, looks.z[leader], np.nan),
        np.where(analysed, looks.estimate[leader], np.nan),
    )
    return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True))), []


def run_one_by_one(
    monitor: GroupSequentialMonitor, trials: Trials, blocks: range
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each trial, and the warnings of those that gave any."""
    monitor, rows, warned = clone(monitor), [], []
    for drawn in (trial for block in blocks for trial in zip(*trials.block(block), strict=True)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MonitoringWarning)
            rows.append(_last_look(monitor.fit(*trials.scenario._as_data(*drawn))))
        warned += [str(warning.message) for warning in caught[:1]]
    return pd.DataFrame(rows, columns=_COLUMNS), warned


def _last_look(monitor: GroupSequentialMonitor) -> tuple[Any, ...]:
    record = monitor._record
    look = record.stop or record.looks[-1]
    figures = (look.leader.z, look.leader.estimate) if look.statistics else (np.nan, np.nan)
    return record.number(look), look.decision, look.at, look.n, look.events, *figures
