"""Every look's statistics for a batch of trials, from the estimators' own kernels."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._estimators.base import BaseTest
from .._estimators.logrank import Logrank
from .._estimators.max_combo import MaxCombo
from .._estimators.paired import PairedLogrank, PairedYLS
from .._estimators.rmst import RMST
from .._estimators.window import WindowRMST
from .._kernels.correlation import independent_correlation, influence_correlation
from .._kernels.sample import Array, Sample, ratio
from .._kernels.snapshot import cut, event_times
from .._monitor.plan import Plan
from ._scenario import NEVER, Scenario

# Exact types: a subclass may have changed `fit`, which a batch does not call.
_BATCHED = (Logrank, PairedLogrank, PairedYLS, RMST, WindowRMST)


def batched_tests(plan: Plan) -> list[list[BaseTest]] | None:
    """Each look's tests, or None if this plan's trials must be fitted one by one."""
    looks = [e._members() if type(e) is MaxCombo else [e] for e in plan.estimators]
    tests = [test for look in looks for test in look]
    if plan.correlation == "published" or any(type(test) not in _BATCHED for test in tests):
        return None
    for test in tests:
        test._check_settings()
    columns = {name for t in tests for name, column in t._grouping().items() if column is not None}
    layouts = {(len(look), any(map(_is_paired, look))) for look in looks}
    return looks if columns <= {"pair"} and len(layouts) == 1 else None


def _is_paired(test: BaseTest) -> bool:
    return test._grouping().get("pair") is not None


@dataclass(frozen=True)
class Looks:
    """Arrays shaped (trials, looks), with a last axis of tests for `z` and `estimate`."""

    at: Array
    n: Array
    events: Array
    information: Array  # 0 where the look cannot be analysed
    final: Array
    z: Array
    estimate: Array
    null_std_error: Array  # of the first test
    correlation: Array  # (trials, statistics, statistics), or by look if increments are independent

    @classmethod
    def joined(cls, parts: list["Looks"]) -> "Looks":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def correlation_until(self, look: int, trials: Array) -> Array:
        if self.correlation.ndim == 4:
            events = self.events[trials, : look + 1]
            return independent_correlation(events, self.correlation[trials, look])
        size = (look + 1) * self.z.shape[-1]
        return self.correlation[trials, :size, :size]


def analyse_block(
    plan: Plan, tests: list[list[BaseTest]], scenario: Scenario, drawn: tuple[Array, Array, Array]
) -> Looks:
    schedule, positions = plan.schedule, np.array(plan.schedule.looks)
    at, ran_out = _look_times(plan, *drawn)
    treated, count = scenario._treated, scenario._pairs
    pairs = (np.arange(count), count + np.arange(count)) if count else None
    independent = plan.correlation == "independent"
    columns: dict[str, list[Any]] = {name: [] for name in ("n", "events", "estimate", "variance")}
    totals = []
    for look, members in enumerate(tests):
        present, time, event = cut(*drawn, at[:, look])
        effects = [
            test._evaluate(
                Sample(time, event, treated, present, pairs if _is_paired(test) else None), False
            )
            for test in members
        ]
        columns["n"].append(np.count_nonzero(present, axis=-1))
        columns["events"].append(np.count_nonzero(event, axis=-1))
        columns["estimate"].append(np.column_stack([e.estimate for e in effects]))
        columns["variance"].append(np.column_stack([e.null_variance for e in effects]))
        if not independent or len(members) > 1:
            shared = count if any(map(_is_paired, members)) else 0
            totals.append([_by_unit(effect.influence, shared) for effect in effects])
    n, events, estimate, variance = (np.stack(values, axis=1) for values in columns.values())
    information = np.broadcast_to(schedule.fraction(at, events, positions), at.shape)
    if not independent:
        correlation = influence_correlation(np.stack([t for look in totals for t in look], axis=1))
    elif totals:
        correlation = influence_correlation(np.moveaxis(np.array(totals), 2, 0))
    else:
        correlation = np.ones((*at.shape, 1, 1))
    error = np.sqrt(variance)
    return Looks(
        at=at,
        n=n,
        events=events,
        information=information * (variance > 0).all(axis=-1),
        final=ran_out | (information == 1) | [schedule.is_last(p) for p in positions],
        z=ratio(estimate, error),
        estimate=estimate,
        null_std_error=error[..., 0],
        correlation=correlation,
    )


def _look_times(plan: Plan, entry: Array, time: Array, event: Array) -> tuple[Array, Array]:
    """When each look comes, and whether its events ran out."""
    positions = np.array(plan.schedule.looks)
    if not plan.schedule.by_events:
        at = np.tile(positions, (len(entry), 1))
        return at, np.zeros(at.shape, dtype=bool)
    at = event_times(entry, time, event, positions.astype(int))
    last_recorded = ((entry + time) * (entry < NEVER)).max(axis=-1, keepdims=True)
    return np.minimum(at, last_recorded), np.isinf(at)


def _by_unit(influence: Array, pairs: int) -> Array:
    if not pairs:
        return influence
    totals = influence[:, pairs:].copy()
    totals[:, :pairs] += influence[:, :pairs]
    return totals
