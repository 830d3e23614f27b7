"""What goes into a kernel and what comes out."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from . import indexing
from .events import EventCounts, OtherEvents
from .indexing import Array as Array

_T = TypeVar("_T")

# Subtraction makes near-ties (0.1 + 0.2 against 0.3). Times this close, relative to the time
# scale, count as equal, so that no result depends on the unit.
TIE_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Units:
    """Which subjects depend on each other: the members of a pair or of a cluster."""

    codes: Array  # from 0, with none left out
    count: int

    @classmethod
    def of(cls, codes: Array, limit: int) -> "Units":
        """From codes below `limit`, some of which may be unused."""
        used = np.zeros(limit, dtype=bool)
        used[codes] = True
        if used.all():
            return cls(codes, limit)
        return cls(indexing.take(np.cumsum(used) - 1, codes), int(np.count_nonzero(used)))

    def totals(self, values: Array) -> Array:
        return indexing.add_up(values, self.codes, self.count)

    def sizes(self) -> Array:
        return np.bincount(self.codes, minlength=self.count)

    def cross_products(self, first: Array, second: Array) -> Array:
        """Sum `first` at one member times `second` at another, over all members of each unit."""
        totals = self.totals(first)
        others = totals if second is first else self.totals(second)
        return np.vecdot(totals, others) - np.vecdot(first, second)


@dataclass(frozen=True, eq=False)
class Covariates:
    values: Array  # (columns, subjects), or (columns, trials, subjects) if they vary by trial
    names: tuple[str, ...]
    sources: tuple[str | None, ...]  # for an indicator, the column of categories that it is from

    def for_batch(self, sample: "Sample") -> Array:
        """With as many axes after the first as the sample's subjects have."""
        missing = len(sample.shape) + 1 - self.values.ndim
        return np.expand_dims(self.values, tuple(range(1, 1 + missing)))


@dataclass(frozen=True, eq=False)
class Shared:
    """Work that need be done only once on the same outcomes."""

    sorts: dict[Hashable, Any] = field(default_factory=dict)  # whatever the arms are
    tables: dict[Hashable, Any] = field(default_factory=dict)  # for one permutation of them


@dataclass(frozen=True, eq=False)
class Sample(EventCounts):
    """The checked outcomes of one trial, or of a batch of trials with the same layout.

    Subjects are on the last axis. A batch has leading axes on `time` and `event`; one trial under
    many permutations of its arms has them on `treated` instead.
    """

    time: Array
    event: Array
    treated: Array
    present: Array | None = None  # absent subjects have time 0 and no event
    units: Units | None = None  # None if the subjects are independent
    covariate: Array | None = None  # tested in place of the arm
    strata: Array | None = None
    windows: tuple[float, Array] | None = None  # tau and the starts, where long data fix them
    covariates: Covariates | None = None  # in a model, beside the arm
    adjusters: Covariates | None = None  # to adjust any test for
    shared: Shared | None = None
    other: OtherEvents | None = None  # None if there is one kind of event, once a subject

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast(self.time, self.treated).shape

    def sharing_work(self) -> "Sample":
        """So that several kernels sort it, and make its tables, only once."""
        return self if self.shared else replace(self, shared=Shared())

    def sorted_once(self, key: Hashable, make: Callable[[], _T]) -> _T:
        return make() if self.shared is None else _once(self.shared.sorts, key, make)

    def tabled_once(self, key: Hashable, make: Callable[[], _T]) -> _T:
        return make() if self.shared is None else _once(self.shared.tables, key, make)

    def of_rows(self, rows: Array) -> "Sample":
        def chosen(values: Any) -> Any:
            return None if values is None else indexing.take(values, rows)

        return Sample(
            chosen(self.time),
            chosen(self.event),
            chosen(self.treated),
            present=chosen(self.present),
            units=self.units and Units.of(chosen(self.units.codes), self.units.count),
            covariate=chosen(self.covariate),
            strata=chosen(self.strata),
            windows=self.windows,
            other=self.other and self.other[..., rows],
            **self._with_covariates(chosen),
        )

    def of_trials(self, trials: Array | slice | int) -> "Sample":
        """With the covariates of some trials of a batch."""
        own = self._with_covariates(lambda values: values[:, trials] if values.ndim > 2 else values)
        return replace(self, **own)

    def _with_covariates(self, change: Callable[[Array], Array]) -> dict[str, Any]:
        both = {"covariates": self.covariates, "adjusters": self.adjusters}
        return {k: replace(v, values=change(v.values)) for k, v in both.items() if v is not None}

    def baseline(self) -> list[Array]:
        """Each covariate's values."""
        return [row for one in (self.covariates, self.adjusters) if one for row in one.values]

    def among(self, later: "Sample", positions: Array) -> "Sample":
        """These subjects at their `positions` in a later sample, whose others are absent."""

        def placed(values: Any) -> Array:
            wide = np.zeros(later.time.shape, dtype=np.result_type(values))
            wide[positions] = values
            return wide

        return replace(
            later,
            time=placed(self.time),
            event=placed(self.event),
            treated=placed(self.treated),
            present=placed(True),
            other=None,
            covariate=None if self.covariate is None else placed(self.covariate),
        )

    def arm_members(self) -> Array:
        """1 for the members of the control and of the treatment arm, on a new first axis."""

        def make() -> Array:
            members = np.empty((2, *self.shape))
            members[0], members[1] = ~self.treated, self.treated
            if self.present is not None:
                members *= self.present
            return members

        return self.tabled_once("members", make)

    def favouring_treatment(self, residuals: Array) -> Array:
        """Sign residuals, in place: an event counts against its own arm."""
        residuals *= 1 - 2 * self.treated.view(np.int8)
        return residuals

    def centre_within_arms(self, values: Array) -> Array:
        """In place."""
        for members in self.arm_members():
            mean = ratio(np.vecdot(values, members), members.sum(axis=-1))
            values -= members * mean[..., None]
        return values

    def sandwich(self, influence: Array) -> Array:
        """A variance from the units' influence values alone."""
        return self.with_units(np.vecdot(influence, influence), influence)

    def with_units(self, independent: Array, influence: Array) -> Array:
        """A variance that ignores pairs or clusters, corrected for them."""
        if self.units is None:
            return independent
        within = self.units.cross_products(influence, influence)
        return beyond_rounding(independent + within, independent)


def _once(store: dict[Hashable, Any], key: Hashable, make: Callable[[], _T]) -> _T:
    if key not in store:
        store[key] = make()
    return store[key]


@dataclass(frozen=True)
class Outputs:
    """What is wanted of a test beyond z. It may skip the rest."""

    influence: bool = True
    estimate: bool = True
    interval: bool = True  # with all else that a fitted test shows
    at_estimate: bool = False  # for a batch of one: a Wald z's influence values at its own root


ALL_OUTPUTS = Outputs()
Z_ONLY = Outputs(influence=False, estimate=False, interval=False)


@dataclass(frozen=True, eq=False)
class Effect:
    """A test's result. A variance of 0 means that it could not be estimated."""

    score: Array  # z is this over the standard error under the null
    null_variance: Array
    estimate: Array  # for most tests, the score again
    variance: Array
    influence: Array  # on the score, centred within arm
    values: dict[str, Array] = field(default_factory=dict)

    @property
    def z(self) -> Array:
        """NaN where it is not estimable."""
        return self.score / np.sqrt(np.where(self.null_variance > 0, self.null_variance, np.nan))


NO_INFLUENCE = np.zeros(0)


def ratio(numerator: Array | float, denominator: Array) -> Array:
    """Divide, with 0 where the denominator is 0: an empty risk set contributes nothing."""
    if not (is_zero := np.equal(denominator, 0)).any():
        return np.asarray(numerator / denominator)
    safe = np.array(denominator, float, order="C")
    np.putmask(safe, is_zero, np.inf)
    fits = np.broadcast(numerator, safe).shape == safe.shape
    return np.divide(numerator, safe, out=safe if fits else None)


def beyond_rounding(variance: Array, scale: Array) -> Array:
    """Zero a variance that is negative, or only the rounding left of terms of size `scale`."""
    return np.where(variance > 1e-11 * scale, variance, 0.0)


def tied_ranks(values: Array, scale: float = 0.0) -> Array:
    """Dense ranks from 0, in which rounding, and so the time unit, decides nothing.

    `scale` is the size of any numbers that were subtracted to get the values.
    """
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    steps_up = np.diff(ordered) > TIE_TOLERANCE * np.maximum(np.abs(ordered[1:]), scale)
    ranks = np.zeros(len(values), dtype=np.intp)
    ranks[order[1:]] = np.cumsum(steps_up)
    return ranks


def marks_of_other_events(subjects: EventCounts, scale: float) -> list[Array]:
    """Of one trial: keys that order subjects whose time and event are the same, in any unit."""
    if subjects.other is None:
        return []
    marks = [subjects.other.ending]
    if (own := subjects.recurrences) is not None:
        subject, times = own.listed
        ranks = tied_ranks(times).astype(float)
        marks.append(tied_ranks(subjects.time, scale))
        marks += (np.bincount(subject, ranks**power, len(own.count)) for power in range(3))
    return marks
