"""What may be asked of any test: ours, a user's own, or a pipeline that ends in one."""

from abc import abstractmethod
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from .._data.causes import SINGLE_EVENT, EventCoding, shared_coding
from .._data.frames import check_name
from .._transformers.windows import ResidualWindows, coding_of_windows
from ..exceptions import NotEstimableError
from .base import OwnTest, method_of

ESTIMATES = ("statistic_", "estimate_", "std_error_", "null_std_error_")
FITTED_ATTRIBUTES = (*ESTIMATES, "influence_", "units_")


class Combination(OwnTest):
    """Several tests at one look."""

    components_: list[Any]

    @abstractmethod
    def _members(self) -> list[Any]:
        """Fresh copies of the tests, with the shared settings filled in."""


def members_of(estimator: BaseEstimator) -> list[Any]:
    """Empty for all but a combination."""
    return estimator._members() if isinstance(estimator, Combination) else []


def steps_of(estimator: BaseEstimator) -> list[Any]:
    if not isinstance(estimator, Pipeline):
        return [estimator]
    real = [step for _, step in estimator.steps if not (step is None or isinstance(step, str))]
    return [inner for step in real for inner in steps_of(step)]


def check_test(name: str, estimator: BaseEstimator) -> None:
    if isinstance(estimator, type):
        raise TypeError(
            f"{name} must be a test, not the class {estimator.__name__}. Add parentheses, as in "
            f"{estimator.__name__}()."
        )
    if not all(hasattr(estimator, method) for method in ("fit", "get_params")):
        raise TypeError(
            f"{name} must be a test, such as Logrank(), or a pipeline that ends in one; "
            f"got {estimator!r}."
        )


def column_setting(estimator: BaseEstimator, name: str) -> Any:
    """The column that the estimator's first step to care reads as `name`."""
    for step in steps_of(estimator):
        if members := members_of(step):
            return column_setting(members[0], name)
        if getattr(step, name, None) is not None:
            return check_name(name, getattr(step, name))
    return name


def coding_of(estimator: BaseEstimator) -> EventCoding:
    """How its data's event column is to be read: as its first step to count a cause does."""
    for step in steps_of(estimator):
        coding = SINGLE_EVENT
        if members := members_of(step):
            coding = shared_coding([coding_of(member) for member in members])
        elif method := method_of(step):
            coding = method.columns.coding
        elif isinstance(step, ResidualWindows):
            coding = coding_of_windows(step)
        if coding.cause is not None:
            return coding
    return SINGLE_EVENT


def sides_of(estimator: BaseEstimator) -> tuple[str, float]:
    """Its test's `alternative` and `conf_level`. A user's own test need not have them."""
    test = steps_of(estimator)[-1]
    return getattr(test, "alternative", "two-sided"), getattr(test, "conf_level", 0.95)


def single_tests(estimator: BaseEstimator) -> list[Any]:
    """The unfitted tests, ours or not, that an estimator ends in."""
    last = steps_of(estimator)[-1]
    return [test for member in members_of(last) for test in single_tests(member)] or [last]


def fitted_components(estimator: BaseEstimator) -> list[Any]:
    """The single tests inside a fitted estimator, checked."""
    test = steps_of(estimator)[-1]
    if hasattr(test, "components_"):
        return [single for part in test.components_ for single in fitted_components(part)]
    missing = [name for name in FITTED_ATTRIBUTES if not hasattr(test, name)]
    if missing:
        raise TypeError(
            f"{type(test).__name__} cannot be used as a test: after fit it lacks "
            f"{', '.join(missing)}. See the attributes of Logrank for what each must hold."
        )
    if not np.isfinite(test.statistic_):
        raise NotEstimableError(f"{type(test).__name__} gave the statistic {test.statistic_}.")
    return [test]


def check_same_direction(tests: list[BaseEstimator]) -> None:
    arms = [(t.treatment_, t.control_) for t in tests if hasattr(t, "treatment_")]
    other = next((pair for pair in arms if pair != arms[0]), None)
    if other is not None:
        raise ValueError(
            "The tests do not compare the same arms the same way round: their (treatment, "
            f"control) are {arms[0]} and {other}. Give them all the same treatment and control."
        )


def check_one_margin(estimators: list[BaseEstimator]) -> float | None:
    methods = [method_of(test) for estimator in estimators for test in single_tests(estimator)]
    margins = {None if method is None else method.margin for method in methods}
    if len(margins) > 1:
        raise ValueError(
            "The tests have different margins, or only some have one, so a crossing would support "
            "no single claim. Put the same NonInferiority round every test."
        )
    return margins.pop()


def check_one_benefit(estimators: list[BaseEstimator]) -> None:
    methods = (method_of(test) for estimator in estimators for test in single_tests(estimator))
    if len({method.wants_more_events for method in methods if method is not None}) > 1:
        raise ValueError(
            "More events are a benefit to some of the tests, and fewer to the others, so a "
            "crossing would support no single claim. Give desirable=True to all or to none: "
            "CumulativeIncidence, TimeLost and Gray take it."
        )
