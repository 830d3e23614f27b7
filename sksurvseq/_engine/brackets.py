"""Limits between which each look's bounds must lie, from a few normal quantiles.

A look alone is crossed with at least the alpha spent there. It is crossed with at most the alpha
spent so far, plus the probability of having left on the other side.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from .._bounds.crossing import largest_bracket
from .._bounds.stopping import LOWEST_EFFICACY_BOUND, StoppingRule, decide
from .._kernels.sample import Array
from .bounds import ALL_TRIALS, BoundInputs

SOLVER_TOLERANCE = 1e-3  # covers a bound that meets an end of its bracket
_TRIED_BELOW = 0.2  # how far under the bound that ignores the other side its limit is sought
_SIDES = ("safety", "efficacy", "futility")
_SAFETY, _EFFICACY, _FUTILITY = range(3)


@dataclass(frozen=True, eq=False)
class _Exit:
    """One bound at one look, turned so that high values cross, and centred."""

    now: Array  # the probability that it spends
    before: Array  # at least that of having left on this side
    opposite: Array  # and on the other
    floors: Array  # by earlier look: a trial that left on the other side was below these

    def limits(self, links: Array | None, size: int) -> tuple[Array, Array, Array]:
        """The lowest and the highest bound, and the most probability that can lie beyond it.

        `links` correlate this look's statistics with one of each earlier look's, if known.
        """
        ceiling = self.now + self.before + self.opposite
        if links is not None and links.size:
            own_side = np.minimum(self.now + self.before, 1)
            tried = (-ndtri(own_side) - _TRIED_BELOW).clip(-40, 40)
            # The higher a statistic is, the less likely that one correlated with it was low.
            gaps = self.floors[:, None] - links * tried[:, None, None]
            spread = np.sqrt(np.maximum(1 - links**2, 1e-12))
            left = np.where(links >= 0, ndtr(gaps / spread), gaps > -np.inf).sum(axis=(1, 2))
            closer = own_side / np.maximum(1 - left, 1e-12)
            ceiling = np.where(closer <= ndtr(-tried), np.minimum(closer, ceiling), ceiling)
        ceiling = np.minimum(ceiling, 1) * (self.now > 0)
        return -ndtri(ceiling), -ndtri(self.now / size), ceiling


class Brackets:
    """Takes the looks in order. A trial's bounds lie between the `eager` and `cautious` ones."""

    def __init__(self, rule: StoppingRule) -> None:
        self._rule, self._looks = rule, list[BoundInputs]()
        # For each look, by (side, trials). Each is on z's own scale.
        self._eager, self._cautious = list[Array](), list[Array]()
        self._spent, self._means = list[Array](), list[Array]()
        self._stated = list[Array | None]()

    def add(self, look: BoundInputs) -> tuple[Array, Array]:
        """The decisions by the eager and by the cautious bounds, which need no correlation."""
        self._looks.append(look)
        rule, looks, count = self._rule, self._looks, len(look.final)
        times = np.column_stack([one.spending_time for one in looks])
        clock = (
            times,
            [one.planned_look for one in looks],
            np.column_stack([o.final for o in looks]),
        )
        self._spent.append(np.array([rule.cumulative_spending(s, *clock)[:, -1] for s in _SIDES]))
        mean, stated = rule.stated_futility(
            look.spending_time, look.final, look.planned_look, look.result
        )
        self._means.append(mean)
        self._stated.append(stated)
        self._eager.append(np.empty((3, count)))
        self._cautious.append(np.empty((3, count)))
        return self._decide(len(looks) - 1, ALL_TRIALS, None)

    def narrowed(self, number: int, trials: Array) -> tuple[Array, Array]:
        """The same for some trials at one of those looks, given their correlation."""
        return self._decide(number, trials, self._looks[number].correlation(trials))

    def _decide(
        self, number: int, trials: Array | slice, matrix: Array | None
    ) -> tuple[Array, Array]:
        look = self._looks[number]
        z, final = np.nan_to_num(look.z[trials]), look.final[trials]
        extremes = -z.min(axis=-1), z.max(axis=-1)
        eager, cautious = np.empty((2, 3, len(z)))
        links = None if matrix is None else matrix[:, -look.size :, : -look.size]
        sizes = [earlier.size for earlier in self._looks[:number]]
        exits = self._exits(number, trials)
        sure = []
        for side, sign in ((_SAFETY, -1), (_EFFICACY, 1)):
            own = exits[side]
            of_each = _Exit(own.now, own.before, own.opposite, np.repeat(own.floors, sizes, axis=1))
            lowest, highest, ceiling = of_each.limits(links, look.size)
            if side == _EFFICACY and self._rule.binding:
                lowest, highest = self._held(lowest, highest, number, trials)
            eager[side] = sign * (lowest - SOLVER_TOLERANCE)
            cautious[side] = sign * (highest + SOLVER_TOLERANCE)
            may, must = (extremes[side] >= sign * bound[side] for bound in (eager, cautious))
            if look.size > 1 and matrix is not None and (unsure := may & ~must).any():
                # The tests of a combination are so alike that Bonferroni's bracket is far too wide.
                within = matrix[unsure, -look.size :, -look.size :]
                least, most = largest_bracket(within, extremes[side][unsure], 5 * SOLVER_TOLERANCE)
                may[unsure], must[unsure] = least <= ceiling[unsure], most <= own.now[unsure]
            sure.append((may, must))
        if (stated := self._stated[number]) is not None:
            eager[_FUTILITY] = cautious[_FUTILITY] = stated[trials]
        else:  # it is set by the first test alone
            firsts = None if links is None else links[:, :1, np.cumsum([0, *sizes])[:-1]]
            lowest, highest, _ = exits[_FUTILITY].limits(firsts, 1)
            mean = self._means[number][trials]
            eager[_FUTILITY] = mean - lowest + SOLVER_TOLERANCE
            cautious[_FUTILITY] = mean - highest - SOLVER_TOLERANCE
        self._eager[number][:, trials], self._cautious[number][:, trials] = eager, cautious
        first, second = (
            decide(
                extremes[1], -extremes[0], _certain(harm), -_certain(benefit), own[_FUTILITY], final
            )
            for harm, benefit, own in zip(*sure, (eager, cautious), strict=True)
        )
        is_analysed = look.spending_time[trials] > 0
        return first * is_analysed, second * is_analysed

    def _exits(self, number: int, trials: Array | slice) -> list[_Exit]:
        spent = self._spent[number][:, trials]
        before = self._spent[number - 1][:, trials] if number else np.zeros_like(spent)
        now = spent - before
        earlier = np.reshape([own[:, trials] for own in self._eager[:number]], (number, *now.shape))
        lower, upper, futility = earlier.transpose(1, 2, 0)
        floors, left_low, left_high = lower, before[_SAFETY], before[_EFFICACY]
        if self._rule.binding:  # then neither side's spending counts all who left by the other
            floors = np.maximum(lower, futility)
            left_low, left_high = ndtr(floors).sum(axis=-1), ndtr(-upper).sum(axis=-1)
        exits = [
            _Exit(now[_SAFETY], before[_SAFETY], left_high, -upper),
            _Exit(now[_EFFICACY], before[_EFFICACY], left_low, floors),
        ]
        if self._stated[number] is None:
            means = np.reshape([own[trials] for own in self._means[:number]], upper.shape[::-1]).T
            for_harm, for_benefit = ndtr(lower - means).sum(-1), ndtr(means - upper).sum(-1)
            beta = now[_FUTILITY] * ~self._looks[number].final[trials]
            exits.append(_Exit(beta, before[_FUTILITY] + for_harm, for_benefit, means - upper))
        return exits

    def _held(
        self, lowest: Array, highest: Array, number: int, trials: Array | slice
    ) -> tuple[Array, Array]:
        """A bound that is held at its floor leaves alpha over, for any later look to spend."""
        for earlier in self._eager[:number]:
            has_some_over = earlier[_EFFICACY, trials] <= LOWEST_EFFICACY_BOUND
            lowest = np.where(has_some_over & np.isposinf(lowest), -np.inf, lowest)
        return lowest.clip(LOWEST_EFFICACY_BOUND), highest.clip(LOWEST_EFFICACY_BOUND)


def _certain(is_crossed: Array) -> Array:
    """A lower bound that any statistic crosses, or none does."""
    return np.where(is_crossed, np.inf, -np.inf)
