"""What permutations need of one look at one trial, from arrays or from a table."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._data.covariates import ranks_of
from .._data.frames import find_column
from .._data.labels import in_sorted_order, read_labels
from .._data.outcome import Outcome, Snapshot
from .._estimators.adapter import fit_on_table
from .._estimators.base import fit_of
from .._estimators.contract import fitted_components
from .._estimators.method import FittedTest, Method, evaluate_together
from .._kernels.ledger import Influence
from .._kernels.sample import Z_ONLY, Array, Sample, marks_of_other_events, tied_ranks
from .._utils.cautions import collecting_cautions
from .._utils.types import Column
from ..exceptions import NotEstimableError


@dataclass(frozen=True, eq=False)
class ZAtMargin:
    z: float  # as observed
    strata: Array | None


@dataclass(frozen=True, eq=False, kw_only=True)
class PermutableLook:
    """Each array has an entry for every row of the trial."""

    seen: Array
    known: Array  # whose arm and cluster are known, though they may not have entered
    entry: Array
    outcome: Outcome
    treated: Array
    pairs: Array | None
    clusters: Array | None
    strata: Array | None
    z_under: Callable[[Array], Array]  # (permutations, rows) to (permutations, tests); no margin
    at_margin: list[ZAtMargin]  # each test, or none
    baseline: list[Array] = field(default_factory=list)  # what else the test reads, known at entry
    others: list[Array] = field(default_factory=list)  # what a pipeline may read, of any time
    is_slow: bool = False
    pairs_are_a_guess: bool = False  # the units of a user's own test, which may yet grow

    def traits(self) -> list[Array]:
        """What tells the subjects apart at this look, in any unit of time, and not their arms."""
        entry, time = self.entry * self.seen, self.outcome.time * self.seen
        # A time that was cut has the rounding of a subtraction, which changes with the unit.
        scale = np.abs(entry).max()
        columns = [self.seen, tied_ranks(entry), tied_ranks(time, scale), self.outcome.event]
        columns += [*self.baseline, *marks_of_other_events(self.outcome, scale)]
        return columns if self.strata is None else [*columns, self.strata]


def on_arrays(
    methods: Sequence[Method],
    samples: dict[str, Sample],
    rows: Array | slice,
    entry: Array,
    outcomes: Snapshot,
) -> PermutableLook:
    """`samples` has what is known at entry of the `rows` that the methods compare."""
    own = [samples[method.columns.key] for method in methods]
    if any(not np.array_equal(sample.treated, own[0].treated) for sample in own[1:]):
        raise ValueError("Permutations need every test to compare the same subjects' arms.")
    kept = np.flatnonzero(outcomes.entered[rows])
    places = np.arange(len(entry))[rows][kept]
    at_look = {
        key: outcomes[rows].in_sample(samples[key]).of_rows(kept)
        for key in dict.fromkeys(method.columns.key for method in methods)
    }
    sorts: dict[str, dict[Hashable, Any]] = {}
    without_margin = [method.for_permutations() for method in methods]

    def z_under(labels: Array) -> Array:
        treated = labels.take(places, axis=-1)
        permuted = {key: replace(sample, treated=treated) for key, sample in at_look.items()}
        effects = evaluate_together(without_margin, permuted, Z_ONLY, sorts)
        return np.column_stack([effect.z for effect in effects])

    def placed(values: Array) -> Array:
        return _placed(values, rows, len(entry))

    def units(kind: str) -> Array | None:
        chosen = (
            s for s, m in zip(own, methods, strict=True) if getattr(m.columns, kind) is not None
        )
        return next((placed(sample.units.codes) for sample in chosen if sample.units), None)

    strata = [None if sample.strata is None else placed(sample.strata) for sample in own]
    at_margin = []
    if methods[0].margin is not None:
        observed = zip(evaluate_together(methods, at_look, Z_ONLY, sorts), strata, strict=True)
        at_margin = [ZAtMargin(float(effect.z), values) for effect, values in observed]
    return PermutableLook(
        seen=_placed(np.array(True), places, len(entry)),
        known=placed(np.array(True)),
        entry=entry,
        outcome=outcomes,
        treated=placed(own[0].treated),
        pairs=units("pair"),
        clusters=units("cluster"),
        strata=_crossed(strata),
        z_under=z_under,
        at_margin=at_margin,
        baseline=[placed(values) for key in at_look for values in samples[key].baseline()],
    )


def on_table(
    estimator: BaseEstimator,
    data: tuple[pd.DataFrame, Any, Array],
    arm: Column,
    entry: Array,
    outcomes: Snapshot,
    influence: list[Influence],
    fits: list[FittedTest | None],
) -> PermutableLook:
    """`influence` and `fits` are those of the estimator's fit to the look's `data`.

    Those are X, y, and the subject of each row of the whole table.
    """
    (X, y, subject_of_row), size = data, len(entry)
    tests = list(zip(influence, fits, strict=True))
    samples = [(one.rows, found.subjects.sample) for one, found in tests if found is not None]
    subject = subject_of_row[X.index]
    row_of = _placed(X.index.to_numpy(), subject, size)
    seen = np.logical_or.reduce([_placed(np.array(True), one.rows, size) for one in influence])
    label, rows = find_column(X, arm), np.flatnonzero(seen)
    codes, arms = np.zeros(0, dtype=int), list[Any]()
    if label is not None:
        codes, arms = in_sorted_order(*read_labels(X.loc[row_of[rows], label]))
    if len(arms) != 2:
        raise ValueError(
            f"Permutations shuffle the column {arm!r}, which must hold two arms before any "
            "pipeline step. Name it with the test's arm=, and make the arms beforehand."
        )
    treated = _placed(codes == 1, rows, size)
    # The draws go by which arm is the treatment, and so not by how the labels sort.
    if samples and np.array_equal(treated[samples[0][0]], ~samples[0][1].treated):
        treated = seen & ~treated
    examples = row_of[rows[[np.argmin(treated[rows]), np.argmax(treated[rows])]]]

    def z_under(labels: Array) -> Array:
        z = np.full((len(labels), len(influence)), np.nan)
        for number, is_treated in enumerate(labels[:, subject]):
            source = np.where(seen[subject], examples[is_treated.astype(int)], X.index)
            permuted = X.copy(deep=False)
            permuted[label] = X.loc[source, label].array
            try:
                with collecting_cautions():
                    fitted = fit_on_table(estimator, permuted, y).estimator
                z[number] = list(map(_z_without_margin, fitted_components(fitted)))
            except NotEstimableError:
                continue
        return z

    strata = [None if s.strata is None else _placed(s.strata, own, size) for own, s in samples]
    at_margin = []
    if all(found is not None and found.method.margin is not None for found in fits):
        observed = zip(filter(None, fits), strata, strict=True)
        at_margin = [ZAtMargin(float(found.effect.z), values) for found, values in observed]
    scale = np.abs(entry[seen]).max()
    others = [ranks_of(column, scale) for name, column in X.items() if name != label]
    pairs, clusters = _pairs_and_clusters(tests, treated)
    return PermutableLook(
        seen=seen,
        known=seen,
        entry=entry,
        outcome=outcomes,
        treated=treated,
        pairs=pairs,
        clusters=clusters,
        strata=_crossed(strata),
        z_under=z_under,
        at_margin=at_margin,
        others=[np.bincount(subject, ranks, size) for ranks in others],
        is_slow=True,
        pairs_are_a_guess=not any(fits),
    )


def _z_without_margin(test: BaseEstimator) -> float:
    if (found := fit_of(test)) is None or found.method.margin is None:
        return float(test.statistic_)
    return float(found.method.for_permutations().evaluate(found.subjects.sample, Z_ONLY).z)


def _pairs_and_clusters(
    tests: list[tuple[Influence, FittedTest | None]], treated: Array
) -> tuple[Array | None, Array | None]:
    """The units of a user's own test are pairs, unless one has two subjects in an arm."""
    found: dict[bool, Array] = {}
    for influence, fit in tests:
        if (grouping := influence.grouping) is None:
            continue
        codes = grouping.units.codes
        are_clusters = np.bincount(2 * codes + treated[grouping.rows]).max() > 1
        units = grouping.units.count + np.arange(len(treated))
        units[grouping.rows] = codes
        found.setdefault(bool(are_clusters or (fit and fit.subjects.is_clustered)), units)
    return found.get(False), found.get(True)


def _placed(values: Array, rows: Any, size: int) -> Array:
    wide = np.zeros(size, dtype=values.dtype)
    wide[rows] = values
    return wide


def _crossed(of_tests: list[Array | None]) -> Array | None:
    """The finest strata of several tests."""
    strata = [values for values in of_tests if values is not None]
    if len(strata) < 2:
        return strata[0] if strata else None
    return np.unique(np.column_stack(strata), axis=0, return_inverse=True)[1].ravel()
