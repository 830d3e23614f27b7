"""The correlation between the statistics of all looks so far, by the plan's method."""

import numpy as np
import pandas as pd

from .._estimators.method import FittedTest
from .._kernels.correlation import independent_correlation, is_indefinite, nearest_correlation
from .._kernels.ledger import InfluenceLedger, Products, correlation_of, unknown_influence
from .._kernels.sample import Array
from .batch import View

_USE_INFLUENCE = "Use correlation='influence', which works for every test."


class LookCorrelation:
    """Takes the looks in order, all cut from the same data."""

    def __init__(self, method: str, n_rows: int) -> None:
        self._method, self._n_rows = method, n_rows
        self._ledger = InfluenceLedger(n_rows)
        self._products: list[Products] = []  # with independent increments, of each look alone
        self._published = _Published()
        self._sizes: list[int] = []
        self._events: list[Array] = []
        self._shares_left: list[Array] = []

    def __len__(self) -> int:
        return len(self._sizes)

    def add(self, view: View, events: Array, size: int | None = None) -> None:
        """A recorded look had these `events` and `size` tests, which the view may have lost."""
        size = size or view.size
        self._sizes.append(size)
        self.check_sizes(self._sizes)
        self._events.append(events)
        self._shares_left.append(np.where(view.events < events, view.events / events.clip(1), 1))
        influence = view.influence or [unknown_influence()] * size
        if self._method == "influence":
            self._products.append(self._ledger.add(influence))
        elif self._method == "published":
            self._published.add(view, size)
        elif size == 1:
            self._products.append((np.ones((len(events), 1)),))
        else:
            self._products.append(InfluenceLedger(self._n_rows).add(influence))

    def check_sizes(self, sizes: list[int]) -> None:
        if self._method == "independent" and len(set(sizes)) > 1:
            raise ValueError(
                "correlation='independent' needs the same number of tests at every look; got "
                f"{sizes}. Use correlation='influence'."
            )

    def until(self, look: int, trials: Array | slice = slice(None)) -> Array:
        """As known at that look: (trials, statistics, statistics)."""
        if self._method == "independent":
            events = np.column_stack(self._events[: look + 1])[trials]
            return independent_correlation(events, correlation_of(self._products[look], trials))
        if self._method == "influence":
            matrix = correlation_of(self._products[look], trials)
        else:
            matrix = self._published_until(look)
            matrix = (nearest_correlation(matrix) if is_indefinite(matrix) else matrix)[None]
        return self._for_lost_events(matrix, look, trials)

    def spread(self, look: int) -> Array:
        """The standard error of each of the look's tests, by its influence values alone."""
        own = self._products[look][-self._sizes[look] :]
        return np.sqrt(np.column_stack([products[:, -1] for products in own]))

    def was_repaired(self, look: int) -> bool:
        return self._method == "published" and is_indefinite(self._published_until(look))

    def counts(self) -> Array | None:
        """For each trial, all that its matrices depend on, if that is little enough to repeat."""
        is_by_counts = self._method == "independent" and self._sizes[0] == 1
        return np.column_stack(self._events) if is_by_counts else None

    def _published_until(self, look: int) -> Array:
        size = sum(self._sizes[: look + 1])
        return self._published.matrix[:size, :size]

    def _for_lost_events(self, matrix: Array, look: int, trials: Array | slice) -> Array:
        """Events that a look saw and that have since been withdrawn are in no other look."""
        shares = np.column_stack(self._shares_left[: look + 1])[trials]
        if (shares == 1).all():
            return matrix
        owner = np.repeat(np.arange(look + 1), self._sizes[: look + 1])
        kept = np.sqrt(shares[:, owner])
        return matrix * np.where(owner[:, None] == owner, 1, kept[:, :, None] * kept[:, None, :])


class _Published:
    """Of one trial, by each test's own paper."""

    def __init__(self) -> None:
        self.matrix = np.zeros((0, 0))
        self._known: list[tuple[FittedTest, pd.Index] | None] = []
        self._first: tuple[FittedTest, object] | None = None

    def add(self, view: View, size: int) -> None:
        for test, fit in zip(view.components, view.fits, strict=True):
            if (
                fit is None
                or fit.method.published_family is None
                or fit.subjects.sample.recurrences
            ):
                raise ValueError(
                    f"correlation='published': no formula is published for {test!r}. "
                    + _USE_INFLUENCE
                )
            self._check_family(fit, test)
            now = fit, test.influence_.index
            row = [0.0 if then is None else _between(then, now) for then in self._known]
            self._extend(row, now)
        for _ in range(size - view.size):
            self._extend([0.0] * len(self._known), None)

    def _check_family(self, fit: FittedTest, test: object) -> None:
        self._first = self._first or (fit, test)
        if self._first[0].method.published_family != fit.method.published_family:
            raise ValueError(
                f"correlation='published': no formula is published between {self._first[1]!r} "
                f"and {test!r}, which differ in more than their weights. {_USE_INFLUENCE}"
            )

    def _extend(self, row: list[float], known: tuple[FittedTest, pd.Index] | None) -> None:
        self._known.append(known)
        self.matrix = np.pad(self.matrix, (0, 1))
        self.matrix[-1] = self.matrix[:, -1] = [*row, 1.0]


def _between(earlier: tuple[FittedTest, pd.Index], later: tuple[FittedTest, pd.Index]) -> float:
    (then, old_labels), (now, labels) = earlier, later
    positions = labels.get_indexer(old_labels)
    if (positions < 0).any():
        raise ValueError(
            "correlation='published' needs every subject of an earlier look to be in the later "
            "ones, under the same row label. Use correlation='influence'."
        )
    sample = then.subjects.sample.among(now.subjects.sample, positions)
    return now.method.published_correlation(then, sample, now)
