"""The subjects in each category of a column, and whether those would break a code."""

import numpy as np
import pandas as pd
from scipy.stats import chi2_contingency, hypergeom, ks_2samp, mannwhitneyu

from .._data.labels import in_sorted_order, read_labels
from .._kernels.sample import Array

MISSING = "missing"
_MAX_PVALUE = 1e-3


def categories(column: pd.Series) -> tuple[list[tuple[str, Array]], Array]:
    """Each one's label and members, in the column's own order, and then those who have none."""
    found, labels = read_labels(column)
    codes, labels = in_sorted_order(found, labels) if len(labels) else (found, [])
    order = np.argsort(np.where(found < 0, len(labels), codes), kind="stable")
    counts = np.bincount(codes[found >= 0], minlength=len(labels))
    *members, missing = np.split(order, np.cumsum(counts))
    groups = list(zip(map(_label, labels), members, strict=True))
    if isinstance(column.dtype, pd.CategoricalDtype):
        places = column.cat.codes.to_numpy()
        groups.sort(key=lambda group: places[group[1]].min())
    return groups, missing


def _label(value: object) -> str:
    """A missing value turns a column of whole numbers into floats."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def follows_the_arm(groups: list[Array], treated: Array) -> bool:
    """By Fisher's exact test of each group against the rest, and by all the groups together."""
    groups = [members for members in groups if len(members)]
    sizes = np.array([len(members) for members in groups])
    counts = np.array([np.count_nonzero(treated[members]) for members in groups])
    if len(groups) < 2 or counts.sum() in (0, len(treated)):
        return False
    if ((counts == 0) | (counts == sizes)).all():
        return True  # however few the subjects
    distribution = hypergeom(len(treated), counts.sum(), sizes)
    each = 2 * len(groups) * np.minimum(distribution.cdf(counts), distribution.sf(counts - 1)).min()
    together = chi2_contingency([counts, sizes - counts], correction=False).pvalue
    return bool(min(each, together) < _MAX_PVALUE)


def numbers_follow_the_arm(values: Array, treated: Array) -> bool:
    """By their ranks, by their whole distribution, or by who has none."""
    is_known = ~np.isnan(values)
    if follows_the_arm([np.flatnonzero(is_known), np.flatnonzero(~is_known)], treated):
        return True
    one, other = values[is_known & treated], values[is_known & ~treated]
    if not (len(one) and len(other)) or not np.ptp(values[is_known]):
        return False
    if one.max() < other.min() or other.max() < one.min():
        return True
    pvalues = mannwhitneyu(one, other).pvalue, ks_2samp(one, other, method="asymp").pvalue
    return bool(min(pvalues) < _MAX_PVALUE)


def left_out_when_blind(what: str) -> str:
    return (
        f"{what} left out. That goes with the arm, as a dose or the treatment received does, and "
        "so could unblind."
    )
