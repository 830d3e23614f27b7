"""Noticing a cross-validation split that has parted the members of pairs."""

import warnings

from .._records.subjects import Subjects
from ..exceptions import MonitoringWarning


def warn_if_pairs_were_split(training: Subjects, held_out: Subjects) -> None:
    if training.sample.pairs is None or held_out.sample.pairs is None:
        return
    was_alone, is_alone = training.singletons(), held_out.singletons()
    # Two folds leave the same share on both sides, so look for the missing partners as well.
    known = set(zip(training.units[was_alone], training.sample.treated[was_alone], strict=True))
    partners = zip(held_out.units[is_alone], ~held_out.sample.treated[is_alone], strict=True)
    parted = sum(partner in known for partner in partners) / len(is_alone)
    if is_alone.mean() > was_alone.mean() + 0.3 or parted > 0.3:
        warnings.warn(
            f"{is_alone.mean():.0%} of the scored subjects have no partner, against "
            f"{was_alone.mean():.0%} singletons in the training data: the split seems to have "
            "parted the pairs. Use sksurvseq.model_selection.PairKFold, or GroupKFold with the "
            "pairs as groups.",
            MonitoringWarning,
            stacklevel=3,
        )
