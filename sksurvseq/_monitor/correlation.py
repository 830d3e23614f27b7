"""The correlation between the statistics of all looks so far, by the plan's method."""

from typing import Any

import numpy as np

from .._estimators.base import BaseTest
from .._estimators.contract import InfluenceLedger
from .._kernels.correlation import (
    independent_correlation,
    is_indefinite,
    nearest_correlation,
)
from .._kernels.sample import Array
from .trial import Snapshot


class LookCorrelation:
    """Takes the looks in order, all cut from the same data."""

    def __init__(self, method: str, table_size: int) -> None:
        self._method, self._table_size = method, table_size
        self._ledger = InfluenceLedger(table_size)
        self._tests: list[Any] = []
        self._published = np.zeros((0, 0))
        self._events: list[int] = []
        self._sizes: list[int] = []

    def add(self, tests: list[Any], snapshot: Snapshot) -> None:
        """A test that these data cannot fit is None, and is taken to correlate with nothing."""
        self._events.append(snapshot.events)
        self._sizes.append(len(tests))
        if self._method == "independent":
            # Only the tests of one look need the data.
            self._ledger = InfluenceLedger(self._table_size)
        for test in tests:
            if self._method == "published":
                self._add_published(test)
            elif test is None or (self._method == "independent" and len(tests) == 1):
                self._ledger.add_unknown()
            else:
                self._ledger.add(test, snapshot.X.index, snapshot.rows)

    def matrix(self) -> tuple[Array, bool]:
        """The matrix, and whether it had to be repaired."""
        if self._method == "influence":
            return self._ledger.correlation(), False
        if self._method == "published":
            if is_indefinite(self._published):
                return nearest_correlation(self._published), True
            return self._published, False
        if len(set(self._sizes)) > 1:
            raise ValueError(
                "correlation='independent' needs the same number of tests at every look; got "
                f"{self._sizes}. Use correlation='influence'."
            )
        return independent_correlation(np.array(self._events), self._ledger.correlation()), False

    def _add_published(self, test: Any) -> None:
        row = [0.0] * len(self._tests)
        if test is not None:
            known = [earlier for earlier in self._tests if earlier is not None]
            _check_published(test, known[:1])
            row = [0.0 if other is None else _published(other, test) for other in self._tests]
        self._tests.append(test)
        self._published = np.pad(self._published, (0, 1))
        self._published[-1] = self._published[:, -1] = [*row, 1.0]


def _check_published(test: Any, first: list[Any]) -> None:
    fix = "Use correlation='influence', which works for every test."
    if not isinstance(test, BaseTest) or test._published_family() is None:
        raise ValueError(f"correlation='published': no formula is published for {test!r}. {fix}")
    if first and first[0]._published_family() != test._published_family():
        raise ValueError(
            f"correlation='published': no formula is published between {first[0]!r} and "
            f"{test!r}, which differ in more than their weights. {fix}"
        )


def _published(earlier: BaseTest, later: BaseTest) -> float:
    labels = later._subjects.labels
    positions = labels.get_indexer(earlier._subjects.labels)
    if (positions < 0).any():
        raise ValueError(
            "correlation='published' needs every subject of an earlier look to be in the later "
            "ones, under the same row label. Use correlation='influence'."
        )
    sample = earlier._subjects.sample.spread(positions, len(labels))
    return later._published_correlation(earlier, sample)
