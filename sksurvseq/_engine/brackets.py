"""The limits on each look's bounds, and the decisions that hold wherever within them they lie."""

import numpy as np
from scipy.special import ndtr, ndtri

from .._bounds.crossing import largest_bracket
from .._bounds.limits import Exit
from .._bounds.stopping import LOWEST_EFFICACY_BOUND, StoppingRule, decide
from .._kernels.sample import Array
from .bounds import ALL_TRIALS, BoundInputs

SOLVER_TOLERANCE = 1e-3  # covers a bound that meets an end of its bracket
_MAX_ELASTICITY = 3.0  # of a bound in another, for each unit of the share that they have in common
_SIDES = ("safety", "efficacy", "futility")
_SAFETY, _EFFICACY, _FUTILITY = range(3)


class Brackets:
    """Takes the looks in order. A trial's bounds lie between the `eager` and `cautious` ones."""

    def __init__(self, rule: StoppingRule) -> None:
        self._rule, self._looks = rule, list[BoundInputs]()
        self.at_first: list[tuple[Array, Array]] = []  # what `add` gave
        # For each look, by (side, trials). Each is on z's own scale.
        self._eager, self._cautious = list[Array](), list[Array]()
        self._spent, self._means = list[Array](), list[Array]()
        self._stated = list[Array | None]()
        # Whether z lies between the limits, and how far that bound hangs on the other side's.
        self._is_open, self._coupling = list[Array](), list[Array]()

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
        self._is_open.append(np.zeros((3, count), dtype=bool))
        self._coupling.append(np.zeros((3, count)))
        self.at_first.append(self._decide(len(looks) - 1, ALL_TRIALS, None))
        return self.at_first[-1]

    def narrowed(self, number: int, trials: Array) -> tuple[Array, Array]:
        """The same for some trials at one of those looks, given their correlation."""
        return self._decide(number, trials, self._looks[number].correlation(trials))

    def known(self, number: int, trials: Array, reached: Array, margin: float) -> dict[str, Array]:
        """The look's bounds whose limits are so close that no decision within `margin` can move.

        They are as `next_step` takes them. `reached` marks the open looks, by (trials, looks).
        """
        later = reached.T[number:, None]
        is_open = (np.array([own[:, trials] for own in self._is_open[number:]]) & later).any(axis=0)
        coupling = (np.array([own[:, trials] for own in self._coupling[number:]]) * later).max(
            (0, 1)
        )
        is_open[_SAFETY] |= is_open[_FUTILITY]  # both are floors
        if self._rule.is_symmetric:  # one solve gives both
            is_open[_EFFICACY] |= is_open[_SAFETY]
        eager, cautious = self._eager[number][:, trials], self._cautious[number][:, trials]
        with np.errstate(invalid="ignore"):  # where a limit is infinite
            middle, width = (eager + cautious) / 2, np.abs(eager - cautious) - 2 * SOLVER_TOLERANCE
            effect = width * np.where(is_open, 1, np.minimum(_MAX_ELASTICITY * coupling, 1))
        turned = np.where(effect < margin / 10, middle, np.nan) * [[-1], [1], [-1]]
        return dict(zip(_SIDES, turned, strict=True))

    def _decide(
        self, number: int, trials: Array | slice, matrix: Array | None
    ) -> tuple[Array, Array]:
        look = self._looks[number]
        z, final = np.nan_to_num(look.z[trials]), look.final[trials]
        smallest, largest = z.min(axis=-1), z.max(axis=-1)
        harms = self._crosses(_SAFETY, number, trials, -smallest, matrix)
        benefits = self._crosses(_EFFICACY, number, trials, largest, matrix)
        floors = self._futility(number, trials, largest, matrix)
        self._eager[number][_FUTILITY, trials], self._cautious[number][_FUTILITY, trials] = floors
        eager, cautious = (
            decide(largest, smallest, _certain(harm), -_certain(benefit), floor, final)
            for harm, benefit, floor in zip(harms, benefits, floors, strict=True)
        )
        is_analysed = look.spending_time[trials] > 0
        return eager * is_analysed, cautious * is_analysed

    def _crosses(
        self, side: int, number: int, trials: Array | slice, extreme: Array, matrix: Array | None
    ) -> tuple[Array, Array]:
        """Whether each trial may cross the safety or the efficacy bound, and whether it must."""
        size, sign = self._looks[number].size, 1 if side == _EFFICACY else -1
        now, *before = self._spending(side, number, trials)
        least, most, share = now, now, np.zeros(len(now))
        if now.any() and number:
            lower, upper, futility = self._earlier(self._eager, number, trials)
            floors = lower if side == _EFFICACY else -upper
            opposite = self._spending(_SAFETY + _EFFICACY - side, number, trials)[1]
            if self._rule.binding:  # then neither side's spending counts all who left by the other
                floors = np.maximum(lower, futility) if side == _EFFICACY else floors
                opposite = ndtr(floors).sum(axis=-1)
            sizes = [look.size for look in self._looks[:number]]
            eager, cautious = (
                sign * v[number - 1][side, trials] for v in (self._eager, self._cautious)
            )
            if sizes[-1] > 1:  # any of its tests may have crossed
                before[1] = before[0]
            own = Exit(
                now, before[0], before[1], opposite, (eager, cautious), floors.repeat(sizes, 1)
            )
            links = None if matrix is None else matrix[:, -size:, :-size]
            least, most, share = own.tails(links, size)
        lowest, highest = -ndtri(most), -ndtri(least / size)
        if side == _EFFICACY and self._rule.binding:
            lowest, highest = self._held(lowest, highest, number, trials)
        lowest, highest = lowest - SOLVER_TOLERANCE, highest + SOLVER_TOLERANCE
        self._eager[number][side, trials] = sign * lowest
        self._cautious[number][side, trials] = sign * highest
        may, must = extreme >= lowest, extreme >= highest
        self._is_open[number][side, trials] = unsure = may & ~must
        self._coupling[number][side, trials] = share * unsure
        if size > 1 and matrix is not None and unsure.any():
            # The tests of a combination are so alike that Bonferroni's bracket is far too wide.
            within = matrix[unsure, -size:, -size:]
            fewest, many = largest_bracket(within, extreme[unsure], 5 * SOLVER_TOLERANCE)
            may[unsure], must[unsure] = fewest <= most[unsure], many <= least[unsure]
        return may, must

    def _futility(
        self, number: int, trials: Array | slice, largest: Array, matrix: Array | None
    ) -> tuple[Array, Array]:
        """The highest and the lowest bound. Beta is spent on each look's first test alone."""
        if (stated := self._stated[number]) is not None:
            return stated[trials], stated[trials]
        look, mean = self._looks[number], self._means[number][trials]
        now, *before = self._spending(_FUTILITY, number, trials)
        now = now * ~look.final[trials]
        least, most, share = now, now, np.zeros(len(now))
        if now.any() and number:
            means = np.column_stack([own[trials] for own in self._means[:number]])
            lower, upper, _ = self._earlier(self._eager, number, trials) - means
            eager, cautious = (
                means[:, -1] - own[number - 1][_FUTILITY, trials]
                for own in (self._eager, self._cautious)
            )
            for_harm, for_benefit = ndtr(lower).sum(axis=-1), ndtr(-upper).sum(axis=-1)
            same_side = before[0] + for_harm, before[1] + for_harm
            firsts = np.cumsum([0, *(earlier.size for earlier in self._looks[:number])])
            links = None if matrix is None else matrix[:, firsts[-1:, None], firsts[:-1]]
            least, most, share = Exit(
                now, *same_side, for_benefit, (eager, cautious), -upper
            ).tails(links, 1)
        highest, lowest = (
            mean + ndtri(most) + SOLVER_TOLERANCE,
            mean + ndtri(least) - SOLVER_TOLERANCE,
        )
        is_open = (lowest < largest) & (largest <= highest)
        self._is_open[number][_FUTILITY, trials] = is_open
        self._coupling[number][_FUTILITY, trials] = share * is_open
        return highest, lowest

    def _spending(self, side: int, number: int, trials: Array | slice) -> list[Array]:
        """At the look, before it, and before the previous one."""
        spent = [own[side, trials] for own in self._spent[max(number - 2, 0) : number + 1]]
        *_, earlier, before, total = [np.zeros_like(spent[0])] * 2 + spent
        return [total - before, before, earlier]

    @staticmethod
    def _earlier(bounds: list[Array], number: int, trials: Array | slice) -> Array:
        """Shaped (sides, trials, earlier looks)."""
        return np.stack([own[:, trials] for own in bounds[:number]], axis=-1)

    def _held(
        self, lowest: Array, highest: Array, number: int, trials: Array | slice
    ) -> tuple[Array, Array]:
        """A bound that is held at its floor leaves alpha over, for any later look to spend."""
        for earlier in self._eager[:number]:
            lowest = np.where(earlier[_EFFICACY, trials] <= LOWEST_EFFICACY_BOUND, -np.inf, lowest)
        return lowest.clip(LOWEST_EFFICACY_BOUND), highest.clip(LOWEST_EFFICACY_BOUND)


def _certain(is_crossed: Array) -> Array:
    """A lower bound that any statistic crosses, or none does."""
    return np.where(is_crossed, np.inf, -np.inf)
