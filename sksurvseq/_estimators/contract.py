"""What may be asked of any test: ours, a user's own, or a pipeline that ends in one."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sklearn.pipeline import Pipeline

from .._kernels.correlation import influence_correlation
from .._kernels.sample import Array
from ..exceptions import NotEstimableError
from .base import BaseTest
from .logrank import Logrank

FITTED_ATTRIBUTES = (
    "statistic_",
    "estimate_",
    "std_error_",
    "null_std_error_",
    "influence_",
    "units_",
)


def steps_of(estimator: Any) -> list[Any]:
    if not isinstance(estimator, Pipeline):
        return [estimator]
    real = [step for _, step in estimator.steps if not (step is None or isinstance(step, str))]
    return [inner for step in real for inner in steps_of(step)]


def check_test(name: str, estimator: Any) -> None:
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


def column_setting(estimator: Any, name: str) -> Any:
    """The column that the estimator's first step to care reads as `name`."""
    for step in steps_of(estimator):
        if hasattr(step, "_members"):
            return column_setting(step._members()[0], name)
        if getattr(step, name, None) is not None:
            return getattr(step, name)
    return name


def sides_of(estimator: Any) -> tuple[str, float]:
    """Its test's `alternative` and `conf_level`. A user's own test need not have them."""
    test = steps_of(estimator)[-1]
    return getattr(test, "alternative", "two-sided"), getattr(test, "conf_level", 0.95)


def own_tests(estimator: Any) -> list[BaseTest]:
    """Our unfitted tests inside an estimator that will see the caller's columns unchanged."""
    *earlier, last = steps_of(estimator)
    if not all(hasattr(step, "resample") for step in earlier):
        return []
    if hasattr(last, "_members"):
        return [test for member in last._members() for test in own_tests(member)]
    return [last] if isinstance(last, BaseTest) else []


def single_tests(estimator: Any) -> list[Any]:
    """The unfitted tests, ours or not, that an estimator ends in."""
    last = steps_of(estimator)[-1]
    if hasattr(last, "_members"):
        return [test for member in last._members() for test in single_tests(member)]
    return [last]


def share_a_scale(first: Any, second: Any) -> bool:
    """Whether one effect size means the same to both tests."""
    # Every weight of the logrank estimates the log hazard ratio.
    names = ["covariate"] if isinstance(first, Logrank) else ["tau", "weight"]
    return type(first) is type(second) and all(
        repr(getattr(first, name, None)) == repr(getattr(second, name, None)) for name in names
    )


def fitted_components(estimator: Any) -> list[Any]:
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


def check_same_direction(tests: list[Any]) -> None:
    arms = [(t.treatment_, t.control_) for t in tests if hasattr(t, "treatment_")]
    other = next((pair for pair in arms if pair != arms[0]), None)
    if other is not None:
        raise ValueError(
            "The tests do not compare the same arms the same way round: their (treatment, "
            f"control) are {arms[0]} and {other}. Give them all the same treatment and control."
        )


class InfluenceLedger:
    """Collects tests fitted on subsets of one table, and correlates their statistics."""

    def __init__(self, size: int) -> None:
        self._unit = np.arange(size)
        self._entries: list[tuple[Array, Array]] = []

    def add(self, test: Any, labels: pd.Index, positions: Array) -> None:
        """`test` was given the rows with these `labels`, at these `positions` in the table."""
        influence = test.influence_
        labelled = isinstance(influence, pd.Series) and influence.index.is_unique
        found = labels.get_indexer(influence.index) if labelled else np.array([-1])
        if (found < 0).any() or len(test.units_) != len(found):
            raise ValueError(
                f"{type(test).__name__}'s influence_ must be a Series labelled by the rows that "
                "it was given, with units_ beside it. In a pipeline, every step must keep the "
                "index: use set_output(transform='pandas')."
            )
        values = influence.to_numpy(float)
        if not np.isfinite(values).all():
            raise ValueError(f"{type(test).__name__}'s influence_ must be finite numbers.")
        units = test.units_
        if isinstance(units, pd.Series) and not units.index.equals(influence.index):
            units = units.loc[influence.index]
        self._entries.append((positions[found], values))
        self._join(positions[found], pd.factorize(np.asarray(units))[0])

    def add_unknown(self) -> None:
        """Hold the place of a statistic that these data cannot give. It correlates with nothing."""
        self._entries.append((np.zeros(0, dtype=np.intp), np.zeros(0)))

    def _join(self, subjects: Array, codes: Array) -> None:
        """Merge units until the subjects who share a code share a unit."""
        subjects, codes = subjects[codes >= 0], codes[codes >= 0]
        leader = np.zeros(len(self._unit), dtype=np.intp)
        leader[codes] = subjects
        mine, theirs = self._unit[subjects], self._unit[leader[codes]]
        apart = mine != theirs
        if apart.any():
            shape = (len(self._unit),) * 2
            links = coo_array((np.ones(apart.sum()), (mine[apart], theirs[apart])), shape=shape)
            self._unit = connected_components(links, directed=False)[1][self._unit]

    def correlation(self) -> Array:
        # Only the units seen so far, so that not even rounding depends on later subjects.
        seen = np.zeros(len(self._unit), dtype=bool)
        units = [self._unit[subjects] for subjects, _ in self._entries]
        for members in units:
            seen[members] = True
        totals = [
            np.bincount(members, values, len(seen))[seen]
            for members, (_, values) in zip(units, self._entries, strict=True)
        ]
        return influence_correlation(np.array(totals, dtype=float))
