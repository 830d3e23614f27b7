"""What a test offers the engine, and running several on the same subjects."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from .._kernels.sample import EVERYTHING, Effect, Needs, Sample, Shared
from .._records.subjects import Columns, Subjects
from .._records.table import Table
from ..exceptions import NotEstimableError


@dataclass(frozen=True)
class Estimand:
    """What a test's estimate measures. Histories store it, and compare looks by its name."""

    name: str
    in_time_units: bool = False
    changes_because: str | None = None  # why it is another quantity at each look, if it is
    ends_at: float | None = None  # where follow-up cut it short of the time in its name
    favours: str | None = None  # what a positive estimate speaks for, if it is not the treatment

    def __str__(self) -> str:
        if self.ends_at is None:
            return self.name
        return f"{self.name}, cut short at {self.ends_at:g} where an arm's follow-up ends"

    def amount(self, text: str, unit: str | None) -> str:
        return f"{text} {unit or 'time units'}" if self.in_time_units else text


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A test's mathematics, with its settings checked. Only `evaluate` is given batches."""

    name: ClassVar[str]
    arm_figure: ClassVar[str] = "mean"  # what `figures["arms"]` holds
    takes_long_data: ClassVar[bool] = False

    columns: Columns

    @abstractmethod
    def evaluate(self, sample: Sample, needs: Needs) -> Effect: ...

    @abstractmethod
    def estimand(self, sample: Sample, effect: Effect) -> Estimand: ...

    @property
    @abstractmethod
    def scale(self) -> Hashable:
        """Equal for tests to which one effect size means the same."""

    def obstacle(self, sample: Sample, effect: Effect) -> str:
        """Why the variance is 0, although both arms have entered and there are events."""
        return (
            "its variance is not above zero. There are too few events while both arms are at "
            "risk and the weight is positive, or the pairs agree almost perfectly."
        )

    def attributes(self, sample: Sample, effect: Effect) -> dict[str, Any]:
        """Fitted attributes beyond those that every test has."""
        return {}

    def cautions(self, subjects: Subjects, effect: Effect) -> Iterator[str]:
        yield from ()

    @property
    def why_not_relabelled(self) -> str | None:
        """Why permutations are not valid for it, if they are not."""
        return None if self.columns.covariate is None else "it tests a covariate, and not the arms"

    @property
    def published_family(self) -> Hashable:
        """Equal for tests between which a covariance is published. None if there is none."""
        return None

    def published_correlation(self, earlier: "Finding", then: Sample, now: "Finding") -> float:
        """`then` has the earlier look's subjects in their places at this one."""
        raise TypeError(f"No correlation between looks is published for {self.name}.")


@dataclass(frozen=True, eq=False)
class Finding:
    """One test's result on one trial."""

    method: Method
    subjects: Subjects
    effect: Effect
    estimand: Estimand
    cautions: tuple[str, ...]
    time_unit: str | None

    @classmethod
    def of(cls, method: Method, subjects: Subjects, effect: Effect, unit: str | None) -> "Finding":
        sample = subjects.sample
        if not effect.null_variance > 0:
            if subjects.arms is not None and (sample.treated.all() or not sample.treated.any()):
                reason = "only one arm has subjects."
            else:
                has_events = sample.event.any()
                reason = method.obstacle(sample, effect) if has_events else "there are no events."
            raise NotEstimableError(f"{method.name} is not estimable: {reason}")
        cautions = [*subjects.cautions, *method.cautions(subjects, effect)]
        if not effect.variance > 0:
            cautions.append(
                f"{method.name}'s unpooled variance is not above zero, so there is a test but no "
                "standard error or interval. More events are needed."
            )
        return cls(method, subjects, effect, method.estimand(sample, effect), tuple(cautions), unit)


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
    needs: Needs,
    sorts: dict[str, dict[Hashable, Any]] | None = None,
) -> list[Effect]:
    """Tests share their sort and risk sets. `sorts` keeps the former for other labellings."""
    if len(methods) == 1 and sorts is None:
        return [methods[0].evaluate(samples[methods[0].columns.key], needs)]
    sorts = {} if sorts is None else sorts
    keys = {method.columns.sort_key for method in methods}
    shared = {key: Shared(sorts.setdefault(key, {})) for key in keys}
    return [
        m.evaluate(replace(samples[m.columns.key], shared=shared[m.columns.sort_key]), needs)
        for m in methods
    ]


def find_among(
    methods: Sequence[Method], subjects: dict[str, Subjects], unit: str | None
) -> list[Finding]:
    samples = {key: one.sample for key, one in subjects.items()}
    effects = evaluate_together(methods, samples, EVERYTHING)
    return [
        Finding.of(method, subjects[method.columns.key], effect, unit)
        for method, effect in zip(methods, effects, strict=True)
    ]


def find_together(methods: Sequence[Method], table: Table) -> list[Finding]:
    return find_among(methods, read_subjects(methods, table), table.time_unit)
