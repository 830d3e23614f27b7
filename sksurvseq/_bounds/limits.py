"""Limits on a bound that cost far less than solving for it.

A look alone is crossed with the alpha spent there, plus the probability of crossing it after having
left at an earlier look. That lies between what two looks show, and all that was spent before.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from .._kernels.sample import Array

_TRIED_BELOW = 0.2  # how far under the bound that ignores the other side its limit is sought
_ROUNDS = 3  # each narrows the limits several times over
_ROUNDING = 1e-15  # of a bivariate probability


@dataclass(frozen=True, eq=False)
class Exit:
    """One bound at one look, for standard normal statistics that cross when they are high.

    Each array has an entry for each trial.
    """

    now: Array  # the probability that it spends
    before: Array  # no less than that of having left on this side
    before_previous: Array  # likewise, other than by the previous look's bound
    opposite: Array  # and on the other side
    previous: tuple[Array, Array]  # the lowest and the highest that the previous bound can be
    floors: Array  # (trials, earlier statistics): who left on the other side was below one of these

    def tails(self, links: Array | None, size: int) -> tuple[Array, Array, Array]:
        """The least and the most probability that the look alone can have beyond the bound.

        With them comes the largest share of it that can be of trials that left on the other side.
        `links` is (trials, statistics of the look, earlier ones), if their correlation is known.
        """
        least, most = self.now, np.minimum(self.now + self.before + self.opposite, 1)
        share = np.ones(len(least))
        if links is not None:
            share = self._share_from_other_side(links)
            most = np.minimum(most, (self.now + self.before) / (1 - share))
            for _ in range(_ROUNDS if size == 1 else 0):
                lowest, highest = -ndtri([most, least])
                pairs = np.array([lowest, highest]), np.array(self.previous)
                many, few = _both_high(*pairs, links[:, 0, -1])
                others = self.before_previous + np.minimum(self.opposite, share * most)
                least = np.maximum(least, self.now + few - _ROUNDING)
                most = np.minimum(most, self.now + many + others + _ROUNDING)
        return np.minimum(least, 1) * (self.now > 0), most * (self.now > 0), share

    def _share_from_other_side(self, links: Array) -> Array:
        """At most so many of those beyond the bound had left on the other side."""
        own_side = np.minimum(self.now + self.before, 1)
        tried = (-ndtri(own_side) - _TRIED_BELOW).clip(-40, 40)
        # The higher a statistic is, the less likely that one correlated with it was low.
        gaps = self.floors[:, None] - links * tried[:, None, None]
        share = np.where(links >= 0, ndtr(gaps / _spread(links)), gaps > -np.inf).sum(axis=(1, 2))
        is_above_tried = own_side <= ndtr(-tried) * (1 - share)
        return np.where(is_above_tried & (share < 1), share, np.nextafter(1, 0))


def _spread(correlation: Array) -> Array:
    return np.sqrt(np.maximum(1 - correlation**2, 1e-24))


def _both_high(first: Array, second: Array, correlation: Array) -> Array:
    """That two correlated statistics are above these values (Owen 1956)."""
    first, second = (np.where(v == 0, 1e-100, v.clip(-40, 40)) for v in (first, second))
    total = -0.5 * ((first < 0) != (second < 0))
    for own, other in ((first, second), (second, first)):
        total += ndtr(-own) / 2 - owens_t(own, (other / own - correlation) / _spread(correlation))
    return total
