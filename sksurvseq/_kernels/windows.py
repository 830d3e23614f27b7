"""Restricted means over overlapping follow-up windows (Xia, Murray and Tayob 2019)."""

from dataclasses import dataclass

import numpy as np

from . import indexing
from .events import EventCounts
from .grid import Grid, running_sum, tail_sum, time_scale
from .risk import RiskTable, per_subject
from .sample import TIE_TOLERANCE, Array, Effect, Sample, ratio

_FEW_WINDOWS = 64  # comparing with each is quicker than a search, whose branches are random


def windows_reached(time: Array, starts: Array) -> Array:
    """How many windows each subject has a row in."""
    reach = time * (1 + TIE_TOLERANCE)
    if len(starts) > _FEW_WINDOWS:
        return np.searchsorted(starts, reach, side="right")
    reached = np.zeros(reach.shape, np.uint8)
    for start in starts:
        reached += (reach >= start).view(np.uint8)
    return reached.astype(np.intp)


def is_between_windows(time: Array, tau: float, starts: Array) -> Array:
    """Whether each time is after the end of one window and before the start of the next."""
    reached = windows_reached(time, starts)
    is_past = time - starts[reached - 1] > tau + TIE_TOLERANCE * time
    return is_past & (reached > 0) & (reached < len(starts))


def next_events(subjects: EventCounts, start: Array | float) -> tuple[Array, Array]:
    """When each subject's window from `start` is ended, and whether by an event."""
    if (own := subjects.recurrences) is None:
        return subjects.time, subjects.event
    passed = own.until(np.nextafter(np.array(start / (1 + TIE_TOLERANCE)), -np.inf)).count
    return own.nth(passed, subjects.time), (passed < own.count) | subjects.ended


def residual_times(time: Array, start: Array) -> Array:
    residual = time - start
    residual *= residual > time * TIE_TOLERANCE
    return np.abs(residual, out=residual)  # no negative zero


class WindowMeans:
    def __init__(self, grid: Grid, tau: float) -> None:
        begin, end = grid.step_edges(tau)
        self._head, self._widths = begin[..., 0], end - begin

    def __call__(self, hazard: Array) -> tuple[Array, Array]:
        """The area under exp(-cumulative hazard) over the window, and A(u), that after each u."""
        areas = running_sum(-hazard)
        np.exp(areas, out=areas)
        areas *= self._widths
        area_after = tail_sum(areas)
        return self._head + area_after[..., 0], area_after


class WindowRows:
    """The subjects' rows in the windows in which their times end, as (..., rows, subjects).

    The windows that a subject outlives are all alike, so they are only counted. That leaves
    tau/step rows a subject, however long the follow-up.
    """

    def __init__(
        self,
        time: Array,
        present: Array | None,
        tau: float,
        starts: Array,
        skipped: Array | None = None,
    ) -> None:
        """A subject has no row in its first `skipped` windows."""
        reached = windows_reached(time, starts)
        first = windows_reached(time, starts + tau)
        if skipped is not None:
            first = np.maximum(first, skipped)
        if present is not None:
            reached *= present
            first *= present
        self.outlived = (first if skipped is None else first - skipped).astype(float)
        depth = max(int((reached - first).max()), 1)
        window = first[..., None, :] + np.arange(depth)[:, None]
        self.is_open = window < reached[..., None, :]
        residual = residual_times(time[..., None, :], indexing.take(starts, window))
        residual *= self.is_open
        self.times = self.flat(residual)

    @staticmethod
    def flat(rows: Array) -> Array:
        return rows.reshape(*rows.shape[:-2], -1)

    def by_subject(self, flat: Array) -> Array:
        """Add up each subject's rows."""
        return flat.reshape(*flat.shape[:-1], *self.is_open.shape[-2:]).sum(axis=-2)


@dataclass(frozen=True, eq=False)
class _Spells:
    """Follow-up, parted at each recurrence. A window ends with the spell in which it starts."""

    rows: WindowRows
    ends_in_event: Array  # of each row, flat
    grid: Grid
    means: WindowMeans
    subject: Array | None  # an index into the flattened subjects; None if each has one spell

    @classmethod
    def of(cls, sample: Sample, tau: float, starts: Array) -> "_Spells":
        time, event, present, own = sample.time, sample.event, sample.present, sample.recurrences

        def made(time: Array, event: Array, rows: WindowRows, subject: Array | None) -> "_Spells":
            ends_in_event = rows.flat(rows.is_open & event[..., None, :])
            grid = Grid.of_events(rows.times, ends_in_event, time_scale(time, event))
            return cls(rows, ends_in_event, grid, WindowMeans(grid, tau), subject)

        if own is None:
            return made(time, event, WindowRows(time, present, tau, starts), None)
        subject, times = own.listed
        previous = np.where(np.diff(subject, prepend=-1) == 0, np.roll(times, 1), -1.0)

        def with_recurrences(last: Array, others: Array, padding: float = 0) -> Array:
            return np.concatenate([last, own.by_trial(others, padding)], axis=-1)

        begin = with_recurrences(own.nth(own.count - 1, -1.0), previous, -1)
        subject = with_recurrences(np.arange(time.size).reshape(time.shape), subject)
        present = np.ones(time.shape, bool) if present is None else present
        present, event = (np.concatenate([v, own.is_real], -1) for v in (present, sample.ended))
        time, skipped = with_recurrences(time, times), windows_reached(begin, starts)
        return made(time, event, WindowRows(time, present, tau, starts, skipped), subject)

    def of_subjects(self, values: Array) -> Array:
        """A value for each subject of a trial, on each of its spells."""
        if self.subject is None:
            return values
        if values.ndim < self.subject.ndim:
            return values.take(self.subject % values.shape[-1])
        permutations = values.shape[: values.ndim - self.subject.ndim]
        return values.reshape(*permutations, -1).take(self.subject, axis=-1)

    def by_subject(self, values: Array, sample: Sample) -> Array:
        if self.subject is None:
            return values
        return indexing.add_up(values, self.subject, sample.time.size).reshape(sample.shape)


class WindowSubjects:
    """By arm, those who reach a window."""

    def __init__(self, sample: Sample, starts: Array) -> None:
        self._sample = sample
        self.members = sample.arm_members()
        if starts[0] > 0:
            self.members = self.members * (windows_reached(sample.time, starts[:1]) > 0)
        self.sizes = self.members.sum(axis=-1, keepdims=True)
        self.inflation = ratio(self.sizes, self.sizes - 1)

    def for_members(self, by_arm: Array) -> Array:
        """Give each subject the value of its arm."""
        return np.add(*(self.members * by_arm))

    def effect(self, means: Array, residuals: Array, tau: float) -> Effect:
        # An arm's residuals add up to 0, so they are centred already.
        influence = self._sample.favouring_treatment(residuals)
        influence *= self.for_members(np.sqrt(self.inflation))
        independent = np.vecdot(influence, influence)
        # Subjects who all share one outcome leave residuals that are rounding alone.
        varies = (independent > (TIE_TOLERANCE * tau) ** 2) & (self.sizes[..., 0].min(axis=0) > 1)
        variance = self._sample.with_units(independent, influence) * varies
        estimate = means[1] - means[0]
        return Effect(estimate, variance, estimate, variance, influence, {"arms": means})


class _Pooled(WindowSubjects):
    """Each arm's windows, pooled."""

    def __init__(self, sample: Sample, tau: float, starts: Array) -> None:
        super().__init__(sample, starts)
        self._spells = spells = sample.sorted_once(
            ("windows", tau, starts.tobytes()), lambda: _Spells.of(sample, tau, starts)
        )
        rows, self._treated = spells.rows, spells.of_subjects(sample.treated)
        treated = np.tile(self._treated, rows.is_open.shape[-2])
        self.table = RiskTable(spells.grid, spells.ends_in_event, treated, rows.flat(rows.is_open))
        of_treated = np.vecdot(rows.outlived, self._treated)
        outlived = np.stack([rows.outlived.sum(axis=-1) - of_treated, of_treated])
        self.at_risk = self.table.arms.at_risk + outlived[..., None]
        self._hazard = per_subject(self.table.arms.events, self.at_risk)
        self.means, self.area_after = spells.means(self._hazard)

    def residuals(self, jump: Array) -> Array:
        """Each subject's residuals, summed over its rows."""
        rows, whole = self._spells.rows, np.vecdot(jump, self._hazard)[..., None]
        found = rows.by_subject(self.table.residuals(jump, self._hazard))
        found -= rows.outlived * (whole[1] * self._treated + whole[0] * ~self._treated)
        return self._spells.by_subject(found, self._sample)


def window_effect(sample: Sample, tau: float, starts: Array) -> Effect:
    pooled = _Pooled(sample, tau, starts)
    return pooled.effect(
        pooled.means, pooled.residuals(per_subject(pooled.area_after, pooled.at_risk)), tau
    )


def xia_correlation(
    earlier: tuple[Sample, float, Array], later: tuple[Sample, float, Array]
) -> float:
    """The correlation of two looks of one trial, as in Section 4 of Xia et al."""
    (first, _, starts), second = earlier, later[0]
    then, now = _Pooled(*earlier), _Pooled(*later)
    old_grid, new_grid = Grid.of_two_looks((first.time, first.event), (second.time, second.event))
    uncensored = RiskTable(old_grid, first.event, first.treated, first.present)
    surviving = RiskTable(new_grid, second.event, second.treated, second.present)
    # The earlier risk sets, from the later survival curve and the earlier censoring curve.
    expected = uncensored.sizes * surviving.arms.survival_steps * uncensored.censoring_steps()
    slack = TIE_TOLERANCE * np.max(second.time * second.event)
    at_risk = np.zeros(then.area_after.shape)
    for start in starts[starts <= first.time.max() + slack]:
        times = then.table.grid.times + (start - slack)
        at_risk += expected[:, np.searchsorted(old_grid.times, times)]
    old, new = (
        then.residuals(ratio(then.area_after, at_risk)),
        now.residuals(ratio(now.area_after, now.at_risk)),
    )
    old -= then.for_members(ratio(np.vecdot(then.members, old)[:, None], then.sizes))
    inflated = old * then.for_members(then.inflation)
    variances = (inflated @ old) * ((new * now.for_members(now.inflation)) @ new)
    return float(inflated @ new / np.sqrt(variances))
