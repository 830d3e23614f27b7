"""What the wrappers round a single test share."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

from sklearn.base import BaseEstimator

from .._data.subjects import Subjects
from .._data.table import Table
from .._kernels.sample import Effect, Outputs, Sample
from .._utils.cautions import Caution
from .base import BaseTest, method_of
from .estimand import Estimand
from .method import Method


def _of_inner(name: str, owner: str) -> Any:
    return property(lambda self: getattr(getattr(self, owner), name, None))


class Wrapper(BaseTest):
    """Its columns and sides are those of its test."""

    test: BaseEstimator

    arm = _of_inner("arm", "test")
    treatment = _of_inner("treatment", "test")
    control = _of_inner("control", "test")
    time = _of_inner("time", "test")
    event = _of_inner("event", "test")
    alternative = _of_inner("alternative", "test")
    conf_level = _of_inner("conf_level", "test")

    def _inner(self) -> Method:
        method = method_of(self.test)
        if method is None:
            name = type(self).__name__
            raise TypeError(
                f"{name} goes round a single test of this package, such as Logrank(); got "
                f"{self.test!r}. In a pipeline or a MaxCombo, put {name} round each test itself."
            )
        return method


def core_of(estimator: BaseEstimator) -> Any:
    """The test inside any wrappers."""
    return core_of(estimator.test) if isinstance(estimator, Wrapper) else estimator


@dataclass(frozen=True, eq=False)
class WrapperMethod(Method):
    """All as its inner method, until a subclass says otherwise."""

    inner: Method

    name = _of_inner("name", "inner")
    arm_column = _of_inner("arm_column", "inner")
    takes_long_data = _of_inner("takes_long_data", "inner")
    is_log_ratio = _of_inner("is_log_ratio", "inner")
    is_in_time_units = _of_inner("is_in_time_units", "inner")
    measures_area = _of_inner("measures_area", "inner")
    largest_effect = _of_inner("largest_effect", "inner")

    def score_at(self, sample: Sample, log_ratio: float, outputs: Outputs) -> Effect:
        return self.inner.score_at(sample, log_ratio, outputs)

    def notes(self, sample: Sample, effect: Effect) -> Iterator[str]:
        return self.inner.notes(sample, effect)

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        return self.inner.estimand(sample, effect)

    @property
    def scale(self) -> Hashable:
        return self.inner.scale

    @property
    def events_are_evidence(self) -> bool:
        return self.inner.events_are_evidence

    @property
    def stresses_late_times(self) -> bool:
        return self.inner.stresses_late_times

    @property
    def needs_table(self) -> bool:
        return self.inner.needs_table

    def prepared(self, subjects: Subjects, table: Table) -> Subjects:
        return self.inner.prepared(subjects, table)

    def why_not_estimable(self, sample: Sample, effect: Effect) -> str:
        return self.inner.why_not_estimable(sample, effect)

    def attributes(self, sample: Sample, effect: Effect) -> dict[str, Any]:
        return self.inner.attributes(sample, effect)

    def cautions(self, subjects: Subjects, effect: Effect) -> Iterator[Caution]:
        return self.inner.cautions(subjects, effect)
