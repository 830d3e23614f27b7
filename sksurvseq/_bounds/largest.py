"""Quick limits on the probability that the largest of a few normal statistics is high."""

import numpy as np
from scipy.special import ndtr, owens_t

from .._kernels.sample import Array


def largest_bracket(correlation: Array, bound: Array, slack: float) -> tuple[Array, Array]:
    """Below P(max Z >= bound + slack) and above P(max Z >= bound - slack), for each trial."""
    spread = np.sqrt((1 - correlation) / np.maximum(1 + correlation, 1e-300))

    def one_but_not_other(at: Array) -> Array:
        return 2 * owens_t(at[:, None, None], spread)

    # The largest is high at least as often as the larger of the two least alike.
    least = ndtr(-bound - slack) + one_but_not_other(bound + slack).max(axis=(1, 2))
    # Hunter (1976): add the statistics one by one, each beside the likest of those before it.
    apart = one_but_not_other(bound - slack)
    trials = np.arange(len(bound))
    most, nearest = ndtr(slack - bound), apart[:, 0].copy()
    is_added = np.zeros(nearest.shape, dtype=bool)
    is_added[:, 0] = True
    for _ in range(correlation.shape[-1] - 1):
        added = np.where(is_added, np.inf, nearest).argmin(axis=-1)
        most = most + nearest[trials, added]
        is_added[trials, added] = True
        nearest = np.minimum(nearest, apart[trials, added])
    return least, most
