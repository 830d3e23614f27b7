"""What a test offers the engine, and running several on the same subjects."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from .._data.subjects import Columns, Subjects
from .._data.table import Table
from .._kernels.hazard_ratio import score_interval
from .._kernels.sample import ALL_OUTPUTS, TIE_TOLERANCE, Z_ONLY, Effect, Outputs, Sample, Shared
from .._utils.cautions import Caution
from .._utils.text import listed
from ..exceptions import NotEstimableError
from .estimand import HAZARD_RATIO, INFINITE_ROOT, Estimand, Ratio
from .other_causes import CAUSE_SPECIFIC, CausesByArm, competing_with_benefit
from .remedies import FEW_CLUSTERS, FOR_A_TEST, with_remedy
from .size_limits import NONE_KNOWN, SizeLimits

_MIN_CLUSTERS = 50


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A test's mathematics, with its settings checked. Only `evaluate` is given batches."""

    name: ClassVar[str]
    arm_column: ClassVar[str] = "mean"  # what `values["arms"]` holds
    takes_long_data: ClassVar[bool] = False
    is_log_ratio: ClassVar[bool] = False  # it estimates the log of its `ratio`, signed for benefit
    is_in_time_units: ClassVar[bool] = False
    reads_other_events: ClassVar[bool] = False  # if not, it takes them for censorings

    columns: Columns

    @abstractmethod
    def evaluate(self, sample: Sample, outputs: Outputs) -> Effect: ...

    @abstractmethod
    def estimand(self, sample: Sample, effect: Effect) -> Estimand: ...

    @property
    @abstractmethod
    def scale(self) -> Hashable:
        """Equal for tests to which one effect size means the same."""

    @abstractmethod
    def describe(self, unit: str | None) -> str:
        """What a protocol would call it."""

    @property
    def outputs_with_z(self) -> Outputs:
        """What it works out on the way to z, or nearly. A simulation puts off the rest."""
        return Outputs(interval=False)

    @property
    def margin(self) -> float | None:
        return None

    @property
    def ratio(self) -> Ratio:
        return HAZARD_RATIO

    @property
    def wants_more_events(self) -> bool:
        """Whether they are a benefit, as recoveries are."""
        return False

    @property
    def has_score_test(self) -> bool:
        """Whether it gives `score_at`."""
        return self.is_log_ratio

    @property
    def takes_hazard_ratio(self) -> bool:
        """Whether an argument named `hazard_ratio` can state its effect."""
        return self.is_log_ratio and not self.ratio.rises

    @property
    def largest_effect(self) -> float:
        """The size that no effect can reach, by its settings alone."""
        return np.inf

    def score_at(self, sample: Sample, log_ratio: float, outputs: Outputs) -> Effect:
        """The score test of the effect -`log_ratio`."""
        raise TypeError(f"{self.name} has no score test of a ratio.")

    def score_z(self, sample: Sample) -> float | None:
        """Where z is Wald's at a margin, that of the score test."""
        return None

    @property
    def events_are_evidence(self) -> bool:
        """Whether its precision grows with the events, by independent increments."""
        return False

    @property
    def measures_area(self) -> bool:
        """Whether it estimates the plain area between the arms' curves."""
        return False

    @property
    def stresses_late_times(self) -> bool:
        """Whether its weight holds most of the evidence back until late in the trial."""
        return False

    @property
    def size_limits(self) -> SizeLimits:
        """Below which a monitor warns of its normal bounds."""
        return NONE_KNOWN

    @property
    def last_time_read(self) -> float:
        """Since a subject's entry."""
        return np.inf

    def events_read(self, sample: Sample) -> int:
        if np.isinf(until := self.last_time_read * (1 + TIE_TOLERANCE)):
            return int(sample.count_events())
        count = np.count_nonzero(sample.event & (sample.time <= until))
        if sample.recurrences is not None:
            count += sample.recurrences.until(np.array(until)).count.sum()
        return int(count)

    @property
    def needs_table(self) -> bool:
        """Whether `prepared` must see each look's table, so that it cannot run in batches."""
        return False

    def prepared(self, subjects: Subjects, table: Table) -> Subjects:
        return subjects

    def why_not_estimable(self, sample: Sample, effect: Effect) -> str:
        """Why the variance is 0, although both arms have entered and there are events."""
        return (
            "its variance is not above zero. Too few of the events that it uses came while both "
            "arms were at risk, or any pairs agree almost perfectly."
        )

    def attributes(self, sample: Sample, effect: Effect) -> dict[str, Any]:
        """Fitted attributes beyond those that every test has."""
        return {}

    def cautions(self, subjects: Subjects, effect: Effect) -> Iterator[Caution]:
        yield from ()

    def notes(self, sample: Sample, effect: Effect) -> Iterator[str]:
        """What a summary should say of the fit, though nothing is in doubt."""
        yield from ()

    @property
    def why_no_permutations(self) -> str | None:
        """Why permutations are not valid for it, if they are not."""
        return None if self.columns.covariate is None else "it tests a covariate, and not the arms"

    def for_permutations(self) -> "Method":
        """With no margin, since permuted arms do not differ, but with the same standard error."""
        return self

    @property
    def published_family(self) -> Hashable:
        """Equal for tests between which a covariance is published. None if there is none."""
        return None

    def published_correlation(
        self, earlier: "FittedTest", then: Sample, now: "FittedTest"
    ) -> float:
        """`then` has the earlier look's subjects in their places at this one."""
        raise TypeError(f"No correlation between looks is published for {self.name}.")


@dataclass(frozen=True, eq=False)
class FittedTest:
    """One test's result on one trial."""

    method: Method
    subjects: Subjects
    effect: Effect
    estimand: Estimand
    cautions: tuple[Caution, ...]
    time_unit: str | None

    @classmethod
    def of(cls, method: Method, subjects: Subjects, effect: Effect, unit: str | None) -> Self:
        sample = subjects.sample
        if not effect.null_variance > 0:
            if subjects.arms is not None and (sample.treated.all() or not sample.treated.any()):
                reason = "only one arm has subjects."
            elif sample.count_events():
                reason = method.why_not_estimable(sample, effect)
            else:
                reason = "there are no events."
            raise NotEstimableError(f"{method.name} is not estimable: {reason}")
        cautions = [*subjects.cautions, *method.cautions(subjects, effect)]
        estimand, subjects = method.estimand(sample, effect), subjects.with_all_events()
        cautions += _few_clusters(subjects)
        cautions += competing_with_benefit(subjects, float(effect.z), method.margin is not None)
        if method.columns.coding.cause is not None and not method.reads_other_events:
            estimand = replace(
                estimand, name=f"{estimand.name}, for {method.columns.coding.describe()}"
            )
        if not effect.variance > 0:
            cautions.append(
                Caution(
                    "no_standard_error",
                    f"{method.name}'s unpooled variance is not above zero, so there is a test but "
                    "no standard error or confidence interval. More events are needed.",
                )
            )
        remedy = "" if method.why_no_permutations else FOR_A_TEST
        return cls(method, subjects, effect, estimand, tuple(with_remedy(cautions, remedy)), unit)

    @property
    def notes(self) -> tuple[str, ...]:
        sample = self.subjects.sample
        own = tuple(self.method.notes(sample, self.effect))
        is_single = not self.method.reads_other_events and sample.recurrences is None
        if is_single and (sample.ended & ~sample.event).any():
            own += (CAUSE_SPECIFIC,)
        return (*own, INFINITE_ROOT) if self.has_infinite_root else own

    def causes_by_arm(self) -> CausesByArm | None:
        return CausesByArm.of(self.subjects, self.effect.values.get("tau"))

    @cached_property
    def score_z(self) -> float | None:
        return self.method.score_z(self.subjects.sample)

    @property
    def has_infinite_root(self) -> bool:
        return self.estimand.is_one_step and self.subjects.arms is not None

    def limits(self, below: float, above: float) -> tuple[float, float]:
        """Of the effects whose z lies within so many standard errors, on each side."""
        if not self.has_infinite_root:
            estimate = self.effect.estimate
            std_error = float(np.sqrt(self.effect.variance)) or np.nan
            return float(estimate - below * std_error), float(estimate + above * std_error)
        sample = self.subjects.sample
        return score_interval(
            lambda effect: float(self.method.score_at(sample, -effect, Z_ONLY).z), below, above
        )


def check_effect(method: Method, name: str, value: Any) -> None:
    if np.max(np.abs(value)) >= (largest := method.largest_effect):
        scale = f"in the unit of the times, and below tau={largest:g}"
        if not method.is_in_time_units:
            scale = "a share, below 1: for 10 percentage points, write 0.1"
        raise ValueError(
            f"{name}={value!r} is beyond any difference that {method.name} can find. It is on the "
            f"scale of the estimate, which is {scale}."
        )


def _few_clusters(subjects: Subjects) -> Iterator[Caution]:
    units = subjects.sample.units
    if units is None or not subjects.is_clustered or units.count >= _MIN_CLUSTERS:
        return
    if units.count + subjects.n_pairs < len(units.codes):  # they are more than pairs
        yield Caution(
            FEW_CLUSTERS,
            f"There are only {units.count} clusters. With fewer than about {_MIN_CLUSTERS}, the "
            "variance is itself uncertain, and the type I error can exceed the nominal one.",
        )


def describe_method(method: Method, unit: str | None) -> str:
    columns, text = method.columns, method.describe(unit)
    if columns.coding.cause is not None and not method.reads_other_events:
        text += f", for {columns.coding.describe()} with other causes censored"
    if columns.strata:
        text += f", stratified by {listed(columns.strata)}"
    if columns.cluster is not None:
        text += f", allowing for clusters of {columns.cluster}"
    return text + (", allowing for the pairs" if columns.pair is not None else "")


def read_subjects(methods: Sequence[Method], table: Table) -> dict[str, Subjects]:
    """Once for each set of columns, under its key."""
    found = {}
    for method in methods:
        if table.is_long and not method.takes_long_data:
            raise ValueError(
                f"{method.name} cannot take long data: a subject's overlapping windows would "
                "count as separate subjects. Use WindowRMST, or the original records."
            )
        if method.columns.key not in found:
            found[method.columns.key] = Subjects.read(table, method.columns)
    return found


def evaluate_together(
    methods: Sequence[Method],
    samples: dict[str, Sample],
    outputs: Outputs,
    sorts: dict[str, dict[Hashable, Any]] | None = None,
) -> list[Effect]:
    """Tests share their sort and risk sets. `sorts` keeps the former for other permutations."""
    if len(methods) == 1 and sorts is None:
        return [_checked(methods[0], samples[methods[0].columns.key], outputs)]
    sorts = {} if sorts is None else sorts
    keys = {method.columns.sort_key for method in methods}
    shared = {key: Shared(sorts.setdefault(key, {})) for key in keys}
    return [
        _checked(m, replace(samples[m.columns.key], shared=shared[m.columns.sort_key]), outputs)
        for m in methods
    ]


def _checked(method: Method, sample: Sample, outputs: Outputs) -> Effect:
    """A sum over the wrong axis would broadcast, and give wrong numbers without a word."""
    effect, subjects = method.evaluate(sample, outputs), sample.shape
    trials = subjects[:-1]
    shapes = {"score": trials, "null_variance": trials}
    if outputs == ALL_OUTPUTS:
        shapes |= {"estimate": trials, "variance": trials}
    if outputs.influence:
        shapes["influence"] = subjects
    for name, right in shapes.items():
        if (found := np.shape(getattr(effect, name))) != right:
            raise TypeError(
                f"{method.name}'s evaluate must give an Effect whose {name} has the shape {right}; "
                f"got {found}. Subjects are on the last axis, so sum over them with axis=-1."
            )
    return effect


def fit_on_subjects(
    methods: Sequence[Method], subjects: dict[str, Subjects], unit: str | None
) -> list[FittedTest]:
    samples = {key: one.sample for key, one in subjects.items()}
    effects = evaluate_together(methods, samples, ALL_OUTPUTS)
    return [
        FittedTest.of(method, subjects[method.columns.key], effect, unit)
        for method, effect in zip(methods, effects, strict=True)
    ]


def fit_together(methods: Sequence[Method], table: Table) -> list[FittedTest]:
    subjects = read_subjects(methods, table)
    for method in methods:
        subjects[method.columns.key] = method.prepared(subjects[method.columns.key], table)
    return fit_on_subjects(methods, subjects, table.time_unit)
