"""The sizes below which a test's normal bounds let more than 3% of null trials cross on a side.

They are read off the table of examples/validation/small_trials.py, in docs/error-rates.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.sample import Sample

_IN_A_MODEL, _ADJUSTED_FOR = (21, 39, 55), (0, 15, 33)  # the subjects that a covariate adds


def _imbalance(ratio: float) -> float:
    """The squared skewness of the arm indicator, to which the subjects needed are proportional."""
    return (ratio - 1) ** 2 / ratio


@dataclass(frozen=True)
class SizeLimits:
    subjects: tuple[float, float, float]  # in both arms, at 1:1, 2:1 and 3:1
    # If rare events skew z as a small trial does: the events read, for each subject simulated.
    event_share: float | None = None

    def are_above(self, subjects: float, events: float, ratio: float) -> bool:
        known, own = [_imbalance(r) for r in (1, 2, 3)], _imbalance(ratio)
        limit = np.interp(own, known, self.subjects) * max(own / known[-1], 1)
        if self.event_share and events / self.event_share < limit - self.subjects[0]:
            return True  # with equal arms, few events do no harm
        return bool(subjects < limit)

    def with_covariates(self, sample: Sample) -> "SizeLimits":
        subjects = np.array(self.subjects, float)
        for own, added in ((sample.covariates, _IN_A_MODEL), (sample.adjusters, _ADJUSTED_FOR)):
            if own is not None:  # each column of categories has a reference
                columns = own.values.any(axis=-1).sum() - len({*own.sources} - {None})
                subjects += np.multiply(added, columns)
        return replace(self, subjects=tuple(subjects))


NONE_KNOWN = SizeLimits((0, 0, 0))
LOGRANK = SizeLimits((0, 140, 220))
GEHAN = SizeLimits((0, 105, 200))
LATE_WEIGHT = SizeLimits((60, 390, 480))
COX = SizeLimits((0, 105, 160))
RMST = SizeLimits((70, 220, 450), event_share=0.54)
# At 1:1, the milestone and the recurrent windows are above 3% with 96 subjects, and 2.9% with 128.
MILESTONE = SizeLimits((120, 200, 295), event_share=0.54)
POOLED_AREA = SizeLimits((0, 110, 170))
POOLED_RANKS = SizeLimits((75, 450, 1000))
UNPOOLED_AREA = SizeLimits((130, 400, 650))
UNPOOLED_RANKS = SizeLimits((0, 150, 450))
BALANCED_WINDOWS = SizeLimits((0, 100, 200))
PUBLISHED_WINDOWS = SizeLimits((75, 190, 295), event_share=0.8)
PUBLISHED_WINDOWS_OF_PAIRS = SizeLimits((200, 200, 295))
INCIDENCE = SizeLimits((85, 420, 650), event_share=0.3)
TIME_LOST = SizeLimits((70, 450, 700), event_share=0.3)
GRAY = SizeLimits((0, 30, 60))
MEAN_COUNT = SizeLimits((60, 800, 2000), event_share=0.8)
RATE_RATIO = SizeLimits((0, 450, 2000), event_share=1.2)
RECURRENT_WINDOWS = SizeLimits((120, 210, 600))
