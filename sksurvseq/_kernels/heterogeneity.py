"""Whether several groups of one trial's subjects share one effect."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import chi2

from .sample import Array, Effect, Units, ratio

_NO_VARIANCE = 1e-9  # as a share of the least of the groups' own


def heterogeneity_pvalue(groups: Sequence[tuple[Array, Effect]], units: Units | None) -> float:
    """Wald's test, from each group's rows and its own effect. NaN with fewer than two.

    A pair or a cluster may have members in several groups, and so correlate their estimates.
    """
    if len(groups) < 2:
        return np.nan
    estimates, variances = np.array([(own.estimate, own.variance) for _, own in groups], float).T
    correlation = np.eye(len(groups))
    if units is not None:
        totals = np.array(
            [np.bincount(units.codes[k], own.influence, units.count) for k, own in groups]
        )
        totals = ratio(totals, np.linalg.norm(totals, axis=1, keepdims=True))
        correlation = np.where(correlation, 1, totals @ totals.T)
    contrasts = np.diff(np.eye(len(groups)), axis=0)
    covariance = contrasts @ (correlation * np.sqrt(np.outer(variances, variances))) @ contrasts.T
    scales, directions = np.linalg.eigh(covariance)
    if not (is_kept := scales > _NO_VARIANCE * variances.min()).any():
        return np.nan
    differences = (contrasts @ estimates) @ directions[:, is_kept]
    return float(chi2.sf((differences**2 / scales[is_kept]).sum(), is_kept.sum()))
