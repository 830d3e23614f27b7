"""What the wrappers round a single test share."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from sklearn.base import BaseEstimator

from .base import BaseTest, method_of
from .method import Method


def _of_test(name: str) -> Any:
    """None for what is no test, which `fit` refuses in its own words."""
    return property(lambda self: getattr(self.test, name, None))


def _of_inner(name: str) -> Any:
    return property(attrgetter(f"inner.{name}"))


class Wrapper(BaseTest):
    """Its columns and sides are those of its test."""

    test: BaseEstimator

    arm = _of_test("arm")
    treatment = _of_test("treatment")
    control = _of_test("control")
    time = _of_test("time")
    event = _of_test("event")
    cause = _of_test("cause")
    censored = _of_test("censored")
    alternative = _of_test("alternative")
    conf_level = _of_test("conf_level")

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

    name = _of_inner("name")
    arm_column = _of_inner("arm_column")
    takes_long_data = _of_inner("takes_long_data")
    is_log_ratio = _of_inner("is_log_ratio")
    ratio = _of_inner("ratio")
    wants_more_events = _of_inner("wants_more_events")
    has_score_test = _of_inner("has_score_test")
    reads_other_events = _of_inner("reads_other_events")
    is_in_time_units = _of_inner("is_in_time_units")
    measures_area = _of_inner("measures_area")
    largest_effect = _of_inner("largest_effect")
    scale = _of_inner("scale")
    events_are_evidence = _of_inner("events_are_evidence")
    stresses_late_times = _of_inner("stresses_late_times")
    size_limits = _of_inner("size_limits")
    last_time_read = _of_inner("last_time_read")
    needs_table = _of_inner("needs_table")
    score_at = _of_inner("score_at")
    notes = _of_inner("notes")
    estimand = _of_inner("estimand")
    prepared = _of_inner("prepared")
    why_not_estimable = _of_inner("why_not_estimable")
    attributes = _of_inner("attributes")
    cautions = _of_inner("cautions")
