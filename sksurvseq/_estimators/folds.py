"""Noticing a cross-validation split that has parted the members of pairs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._data.subjects import Subjects
from .._utils.cautions import Caution


def split_pairs(training: list[Subjects], held_out: list[Subjects]) -> Iterator[Caution]:
    """A caution for each test whose scored subjects seem to have lost their partners."""
    for trained, scored in zip(training, held_out, strict=False):
        yield from _split_subjects(trained, scored)
        if trained.sample.units is None or scored.sample.units is None:
            continue
        if trained.is_clustered:
            yield from _split_clusters(trained, scored)
            continue
        was_alone, is_alone = trained.singletons(), scored.singletons()
        # Two folds leave the same share on both sides, so look for the missing partners as well.
        known = zip(trained.unit_names[was_alone], trained.sample.treated[was_alone], strict=True)
        sought = zip(scored.unit_names[is_alone], ~scored.sample.treated[is_alone], strict=True)
        parted = len(set(known) & set(sought)) / len(is_alone)
        if is_alone.mean() > was_alone.mean() + 0.3 or parted > 0.3:
            yield Caution(
                "split_pairs",
                f"{is_alone.mean():.0%} of the scored subjects have no partner, against "
                f"{was_alone.mean():.0%} singletons in the training data: the split seems to have "
                "parted the pairs. Use sksurvseq.model_selection.PairKFold, or GroupKFold with the "
                "pairs as groups.",
            )


def _split_subjects(trained: Subjects, scored: Subjects) -> Iterator[Caution]:
    """Two trials may number their subjects alike, but then these are not in the same arms."""
    if scored.sample.recurrences is None:
        return
    places = trained.labels.get_indexer(scored.labels)
    is_shared, places = places >= 0, places[places >= 0]
    are_same = np.array_equal(trained.sample.treated[places], scored.sample.treated[is_shared])
    differ = trained.sample.time[places] != scored.sample.time[is_shared]
    if are_same and differ.any() and len(trained.labels) != len(scored.labels):
        yield Caution(
            "split_subjects",
            f"{differ.sum()} of the scored subjects have other rows in the training data, so each "
            "side sees a part of their events and follow-up. Use "
            "sksurvseq.model_selection.PairKFold(subject=the subject column), or GroupKFold.",
        )


def _split_clusters(trained: Subjects, scored: Subjects) -> Iterator[Caution]:
    is_same_data = len(scored.labels.intersection(trained.labels)) > 0
    shared = pd.Series(scored.unit_names).isin(trained.unit_names).mean()
    if not is_same_data and shared > 0.3:
        yield Caution(
            "split_clusters",
            f"{shared:.0%} of the scored subjects share a cluster with the training data. Use "
            "sksurvseq.model_selection.PairKFold(pair=the cluster column), or GroupKFold.",
        )
