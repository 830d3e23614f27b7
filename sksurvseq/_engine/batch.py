"""A batch of trials on arrays, and what a look sees of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from sklearn.base import BaseEstimator

from .._data.digest import Digest
from .._data.outcome import nth_date
from .._data.timeline import NEVER, Timeline
from .._estimators.method import FittedTest, Method, evaluate_together
from .._kernels.ledger import Grouping, Influence
from .._kernels.sample import Array, Effect, Outputs, Sample
from .._utils.cautions import Caution
from .looks import Look
from .permutable import PermutableLook, on_arrays
from .permutations import SUBJECTS_AT_A_TIME
from .plan import PlannedTest


@dataclass(frozen=True, eq=False)
class DataCut:
    """Where a look cuts each trial's calendar, and which test it runs."""

    at: Array
    planned_look: int
    whole_day: bool = False
    needed: Array | None = None  # marks the trials of a batch to analyse; the rest are left blank

    @classmethod
    def of(cls, look: Look) -> "DataCut":
        return cls(np.array([look.at]), look.planned_look, look.whole_day)


@dataclass(frozen=True, eq=False)
class View:
    """What a look sees. Counts have an entry for each trial; the rest, for each test too."""

    n: Array
    events: Array
    z: Array  # NaN where a test is not estimable
    estimate: Array
    std_error: Array
    null_std_error: Array
    influence: list[Influence]

    # Only of one trial that came as a table, where a look that is not estimable has no tests.
    why_not_estimable: str | None = None
    digest: Digest | None = None
    fitted: BaseEstimator = None
    components: list[BaseEstimator] = field(default_factory=list)
    fits: list[FittedTest | None] = field(default_factory=list)
    cautions: tuple[Caution, ...] = ()

    @property
    def size(self) -> int:
        return self.z.shape[-1]

    @property
    def is_estimable(self) -> Array:
        return np.logical_and(~np.isnan(self.z).any(axis=-1), self.size > 0)

    def of_deciding_test(self, values: Array, is_harm: Array) -> Array:
        """The test with the largest z or, in trials that stop for safety, the smallest."""
        deciding = np.where(is_harm, self.z.argmin(axis=-1), self.z.argmax(axis=-1))
        return np.take_along_axis(values, deciding[:, None], -1)[:, 0]

    def bare(self) -> "View":
        """Without the fitted tests, which are most of its memory."""
        return replace(self, digest=None, fitted=None, components=[], fits=[])

    @classmethod
    def of_counts(cls, n: int, events: int, digest: Digest, why: str | None) -> "View":
        none = np.zeros((1, 0))
        return cls(np.array([n]), np.array([events]), none, none, none, none, [], why, digest)


class Trials(Protocol):
    """What the engine asks of its data."""

    timeline: Timeline

    @property
    def last_recorded(self) -> Array: ...

    @property
    def last_entry(self) -> Array: ...

    def date_of_event(self, planned_look: int, count: float) -> Array:
        """When the look's test has seen so many events: infinite if it never does."""

    def see(self, cut: DataCut, outputs: Outputs, needs_events: bool = False) -> View:
        """With `needs_events`, a trial that has none need not be analysed."""

    def permutable(self, cut: DataCut, trial: int) -> PermutableLook: ...


class Batch:
    """Trials with one layout of subjects, whose outcomes vary."""

    def __init__(
        self, tests: list[PlannedTest], timeline: Timeline, samples: dict[str, Sample]
    ) -> None:
        """`samples` has what is known at entry, for each key of the methods' columns."""
        self._tests, self.timeline, self._samples = tests, timeline, samples
        self._groupings = {key: Grouping.of(slice(None), one.units) for key, one in samples.items()}

    @cached_property
    def last_recorded(self) -> Array:
        return self.timeline.last_recorded()

    @cached_property
    def last_entry(self) -> Array:
        entry = self.timeline.entry
        return entry.max(axis=-1, where=entry < NEVER, initial=-np.inf)

    @cached_property
    def _event_dates(self) -> Array:
        return self.timeline.event_dates()

    def date_of_event(self, planned_look: int, count: float) -> Array:
        return nth_date(self._event_dates, count)

    def see(self, cut: DataCut, outputs: Outputs, needs_events: bool = False) -> View:
        methods = self._tests[cut.planned_look].methods or []
        count, size = self.timeline.entry.shape
        counts, numbers = np.zeros((2, count), dtype=int), np.zeros((4, count, len(methods)))
        numbers[0] = np.nan
        influence = [np.empty((count, size)) for _ in methods if outputs.influence]
        if cut.needed is not None:
            for values in influence:
                values[~cut.needed] = 0
        for trials in _blocks(cut.needed, count, max(SUBJECTS_AT_A_TIME // size, 1)):
            (counts[0, trials], counts[1, trials]), effects = self._evaluate(
                methods, cut, trials, outputs
            )
            for number, effect in enumerate(effects):
                numbers[:, trials, number] = _numbers_of(effect)
            for values, effect in zip(influence, effects, strict=False):
                values[trials] = effect.influence
        entries = [
            Influence(slice(None), values, self._groupings[method.columns.key])
            for values, method in zip(influence, methods, strict=False)
        ]
        z, estimate, std_error, null_std_error = numbers
        return View(counts[0], counts[1], z, estimate, std_error, null_std_error, entries)

    def permutable(self, cut: DataCut, trial: int) -> PermutableLook:
        methods = self._tests[cut.planned_look].methods or []
        timeline = self.timeline.of_trials(trial)
        outcomes = timeline.cut(cut.at[trial], cut.whole_day)
        samples = {key: sample.of_trials(trial) for key, sample in self._samples.items()}
        return on_arrays(methods, samples, slice(None), timeline.entry, outcomes)

    def _evaluate(
        self, methods: list[Method], cut: DataCut, trials: Array | slice, outputs: Outputs
    ) -> tuple[list[Array], list[Effect]]:
        seen = self.timeline.of_trials(trials).cut(cut.at[trials], cut.whole_day)
        present = None if seen.entered.all() else seen.entered
        samples = {
            key: seen.in_sample(self._samples[key].of_trials(trials), present)
            for key in {method.columns.key for method in methods}
        }
        counts = [
            np.array(seen.time.shape[-1]) if present is None else present.sum(axis=-1),
            seen.count_events(),
        ]
        return counts, evaluate_together(methods, samples, outputs)


def _blocks(needed: Array | None, count: int, most: int) -> Sequence[Array | slice]:
    if needed is None or needed.all():
        return [slice(first, first + most) for first in range(0, count, most)]
    trials = np.flatnonzero(needed)
    return np.array_split(trials, -(-len(trials) // most))


def _numbers_of(effect: Effect) -> list[Array]:
    """In the order of a view's fields."""
    return [effect.z, effect.estimate, np.sqrt(effect.variance), np.sqrt(effect.null_variance)]
