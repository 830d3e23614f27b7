"""Valid rows that are probably not what was meant. Each is put as a sentence for a caution."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.sample import Array, Sample, Units
from .._utils.arguments import show
from .._utils.cautions import Caution
from .arms import Arms
from .frames import find_columns
from .labels import near_twins, read_labels

# The first that is present is taken: SUBJID may repeat between sites where USUBJID does not.
_IDENTIFIERS = (
    *("usubjid", "subjid", "id", "patid"),
    *(who + what for who in ("subject", "patient", "participant") for what in ("_id", "id", "")),
    *("pid", "ptid", "subj", "record_id"),
)
_MAX_WASTED_IN_STRATA = 0.25
_MAX_SINGLETONS_COMPARED = 10_000
_LARGE_STRATUM = 10


def twin_labels(what: str, labels: Sequence[Any], codes: Array) -> Iterator[Caution]:
    counts = np.bincount(codes, minlength=len(labels))
    twins = [_side_by_side(labels, counts, pair) for pair in near_twins(labels, counts)]
    if twins:
        yield Caution(
            "similar_labels",
            f"{what} has labels so alike that they may be one: {'; '.join(sorted(twins)[:5])}. "
            "They were kept apart. If they are the same, spell them one way.",
        )


def stray_labels(what: str, labels: Sequence[Any], codes: Array) -> Iterator[Caution]:
    """Twins, or the dot that SAS writes for a missing value."""
    yield from twin_labels(what, labels, codes)
    if "." in labels:
        yield Caution(
            "dot_label",
            f"{what} has the label '.' ({np.count_nonzero(codes == labels.index('.'))} rows), "
            "which usually marks a missing value, and was kept as a group of its own. Fill it in.",
        )


def lone_strata(what: str, labels: Sequence[Any], codes: Array) -> Iterator[Caution]:
    """A stratum of one among large ones. Among centres of every size, it is no surprise."""
    counts = np.bincount(codes, minlength=len(labels))
    lone, others = np.flatnonzero(counts == 1), counts[counts > 1]
    if 0 < len(lone) <= len(others) and others.min() >= _LARGE_STRATUM:
        yield Caution(
            "stratum_of_one",
            f"{what} has one row alone labelled {show(labels[int(code)] for code in lone)}, and at "
            f"least {others.min()} of every other label. A subject with nobody to be compared with "
            "adds nothing to the test. Correct the label, or merge it with another.",
        )


def _side_by_side(labels: Sequence[Any], counts: Array, pair: tuple[int, int]) -> str:
    return " and ".join(sorted(f"{show([labels[i]])} ({counts[i]} rows)" for i in pair))


def twin_of_an_arm(name: Any, arms: Arms) -> Iterator[Caution]:
    if arms.compared is None:
        return
    counts = np.bincount(arms.codes)
    for pair in near_twins(arms.labels, counts):
        if len({arms.treated_code, arms.control_code} & set(pair)) == 1:
            yield Caution(
                "similar_arms",
                f"The arm column {name!r} has the labels "
                f"{_side_by_side(arms.labels, counts, pair)}, and the rows of one were left out. "
                "If it is misspelt, correct it.",
            )


def parted_pairs(name: Any, names: Array, sample: Sample) -> Iterator[Caution]:
    """Singletons whose identifiers differ only in case or punctuation."""
    if sample.units is None or names.dtype != object:
        return
    alone = names[sample.units.sizes()[sample.units.codes] == 1]
    if len(alone) <= _MAX_SINGLETONS_COMPARED:
        yield from twin_labels(f"The pair column {name!r}", alone.tolist(), np.arange(len(alone)))


def twin_clusters(name: Any, names: Array, units: Units) -> Iterator[Caution]:
    if names.dtype == object and units.count <= _MAX_SINGLETONS_COMPARED:
        labels = np.empty(units.count, dtype=object)
        labels[units.codes] = names
        yield from twin_labels(f"The cluster column {name!r}", labels.tolist(), units.codes)


def wasteful_strata(names: Sequence[Any], sample: Sample) -> Iterator[Caution]:
    if sample.strata is None:
        return
    sizes = np.bincount(sample.strata)
    lacks_comparison = sizes == 1
    if sample.covariate is None:
        treated = np.bincount(sample.strata, sample.treated)
        lacks_comparison = (treated == 0) | (treated == sizes)
    wasted = sizes[lacks_comparison].sum()
    if wasted > _MAX_WASTED_IN_STRATA * sizes.sum():
        yield Caution(
            "sparse_strata",
            f"There are {np.count_nonzero(sizes)} strata of {show(names)} for {sizes.sum()} "
            f"subjects, and {wasted} subjects have nobody in their stratum to be compared with, so "
            "they add nothing to the test. Group a continuous column, or merge small strata.",
        )


def identifier_of(frame: pd.DataFrame) -> pd.Series | None:
    """The column that names the subjects, if it has one of the usual names."""
    label = next((found for name in _IDENTIFIERS for found in find_columns(frame, name)), None)
    if label is not None:
        return frame.iloc[:, list(frame.columns).index(label)]
    return frame.index.to_series() if str(frame.index.name).casefold() in _IDENTIFIERS else None


def repeated_subjects(
    frame: pd.DataFrame, rows: Array | slice, sample: Sample
) -> Iterator[Caution]:
    if (column := identifier_of(frame)) is None:
        return
    label, (codes, labels) = column.name, read_labels(column.iloc[rows])
    named = np.flatnonzero(codes >= 0)
    if len(labels) == len(named):
        return
    repeats = np.bincount(codes[named]) > 1
    # The rows of one subject may be a pair, a cluster or a matched stratum of their own.
    groups = [] if sample.units is None else [sample.units.codes]
    if sample.strata is not None and len(np.unique(sample.strata)) >= len(labels):
        groups.append(sample.strata)
    if any(pd.Series(g[named]).groupby(codes[named]).nunique().max() == 1 for g in groups):
        return
    repeated = sorted((labels[code] for code in np.flatnonzero(repeats)), key=str)
    yield Caution(
        "repeated_subjects",
        f"The column {label!r} repeats: {len(named)} rows have {len(labels)} values (repeated: "
        f"{show(repeated, 3)}), but each row counts as an independent subject. Keep one row for "
        f"each subject and endpoint, or give the test pair={label!r} or cluster={label!r}.",
    )
