"""A trial's statistics with its arms permuted, look by look."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._bounds.permutation import PermutedZ
from .._data.covariates import ranks_of
from .._data.frames import find_column
from .._data.labels import in_sorted_order, read_labels
from .._data.outcome import Snapshot
from .._estimators.adapter import fit_on_table
from .._estimators.contract import fitted_components
from .._estimators.method import FittedTest, Method, evaluate_together
from .._kernels.ledger import Influence
from .._kernels.sample import Z_ONLY, Array, Sample
from .._utils.cautions import collecting_cautions
from .._utils.progress import with_progress
from .._utils.types import Column
from ..exceptions import NotEstimableError
from .permuted_labels import PermutableLook, PermutedLabels

SUBJECTS_AT_A_TIME = 2**15  # so that a kernel's arrays fit the processor's cache
_SLOW_AT_A_TIME = 16


class Permuter:
    """Keeps one trial's z values, and nothing else that grows with the number of permutations."""

    def __init__(self, limit: int, seed: int) -> None:
        self._limit, self._seed = limit, seed
        self._looks: list[PermutableLook] = []
        self.looks_seen = 0
        self._permutations: PermutedLabels | None = None
        self._z: list[Array] = []

    def add(self, look: PermutableLook) -> None:
        self._looks.append(look)
        self.looks_seen += 1

    def skip(self) -> None:
        """Pass a look that this trial of a batch could not have analysed."""
        self.looks_seen += 1

    def statistics(self) -> PermutedZ:
        permutations = PermutedLabels(self._looks, self._limit, self._seed)
        reads_others = any(look.others for look in self._looks)
        if self._permutations is None or not permutations.extends(self._permutations, reads_others):
            self._z = []
        self._permutations = permutations
        new = self._looks[len(self._z) :]
        is_slow = any(look.is_slow for look in new)
        size = _SLOW_AT_A_TIME if is_slow else max(SUBJECTS_AT_A_TIME // len(new[-1].seen), 1)
        chunks = with_progress(permutations.chunks(size), "permutation", permutations.count, len)
        by_chunk = [[look.z_under(labels) for look in new] for labels in chunks]
        self._z += [np.concatenate(parts) for parts in zip(*by_chunk, strict=True)]
        if is_slow and permutations.count > 2 and (self._z[-1] == self._z[-1][0]).all():
            raise ValueError(
                "Permuting the arm column never changes z, so the test does not take its arms "
                "from that column. Make the arms before the pipeline, or leave out permutations."
            )
        return self._z, permutations.is_exact


def on_arrays(
    methods: Sequence[Method],
    samples: dict[str, Sample],
    rows: Array | slice,
    entry: Array,
    outcomes: Snapshot,
) -> PermutableLook:
    """`samples` has what is known at entry of the `rows` that the methods compare."""
    own = [samples[key] for key in dict.fromkeys(method.columns.key for method in methods)]
    if any(not np.array_equal(sample.treated, own[0].treated) for sample in own[1:]):
        raise ValueError("Permutations need every test to compare the same subjects' arms.")
    kept = np.flatnonzero(outcomes.entered[rows])
    places = np.arange(len(entry))[rows][kept]
    at_look = {
        key: outcomes[rows].in_sample(samples[key]).of_rows(kept)
        for key in {method.columns.key for method in methods}
    }
    sorts: dict[str, dict[Hashable, Any]] = {}

    def z_under(labels: Array) -> Array:
        treated = labels.take(places, axis=-1)
        permuted = {key: replace(sample, treated=treated) for key, sample in at_look.items()}
        effects = evaluate_together(methods, permuted, Z_ONLY, sorts)
        return np.column_stack([effect.z for effect in effects])

    def placed(values: Array) -> Array:
        return _placed(values, rows, len(entry))

    pairs = next((placed(sample.units.codes) for sample in own if sample.units), None)
    strata = _crossed([placed(sample.strata) for sample in own if sample.strata is not None])
    seen, treated = _placed(np.array(True), places, len(entry)), placed(own[0].treated)
    baseline = [placed(values) for sample in own for values in sample.baseline()]
    return PermutableLook(seen, entry, outcomes, treated, pairs, strata, baseline, [], z_under)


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
    pairs = zip(influence, fits, strict=True)
    samples = [(one.rows, found.subjects.sample) for one, found in pairs if found is not None]
    strata = [(own, sample.strata) for own, sample in samples if sample.strata is not None]
    (X, y, subject_of_row), size = data, len(entry)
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
                z[number] = [test.statistic_ for test in fitted_components(fitted)]
            except NotEstimableError:
                continue
        return z

    scale = np.abs(entry[seen]).max()
    others = [ranks_of(column, scale) for name, column in X.items() if name != label]
    others = [np.bincount(subject, ranks, size) for ranks in others]
    crossed = _crossed([_placed(values, own, size) for own, values in strata])
    layout = treated, _pairs_of(influence, treated), crossed
    return PermutableLook(seen, entry, outcomes, *layout, [], others, z_under, is_slow=True)


def _pairs_of(influence: list[Influence], treated: Array) -> Array | None:
    grouping = next((one.grouping for one in influence if one.grouping), None)
    if grouping is None:
        return None
    codes = grouping.units.codes
    if np.bincount(2 * codes + treated[grouping.rows]).max() > 1:
        raise ValueError(
            "The test's units_ are clusters, with several subjects in one arm, and permutations "
            "have no valid way to shuffle those. Leave out permutations."
        )
    pairs = grouping.units.count + np.arange(len(treated))
    pairs[grouping.rows] = codes
    return pairs


def _placed(values: Array, rows: Any, size: int) -> Array:
    wide = np.zeros(size, dtype=values.dtype)
    wide[rows] = values
    return wide


def _crossed(strata: list[Array]) -> Array | None:
    """The finest strata of several tests."""
    if len(strata) < 2:
        return strata[0] if strata else None
    return np.unique(np.column_stack(strata), axis=0, return_inverse=True)[1].ravel()
