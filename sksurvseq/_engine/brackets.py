"""The limits on each look's bounds, and the decisions that hold wherever within them they lie."""

from dataclasses import dataclass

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


@dataclass(frozen=True, eq=False)
class _Limits:
    """Of one look. The arrays are (sides, trials), and the bounds are on z's own scale."""

    look: BoundInputs
    spent: Array  # cumulative
    design_mean: Array  # for each trial, like the next
    stated_futility: Array | None
    eager: Array
    cautious: Array
    is_open: Array  # z lies between the two
    coupling: Array  # where it does, how far that bound hangs on the other side's


class Brackets:
    """Takes the looks in order. A trial's bounds lie between the eager and the cautious ones."""

    def __init__(self, rule: StoppingRule) -> None:
        self._rule = rule
        self.limits: list[_Limits] = []
        self.at_first: list[tuple[Array, Array]] = []  # what `add` gave

    def add(self, look: BoundInputs) -> tuple[Array, Array]:
        """The decisions by the eager and by the cautious bounds, with no correlation known."""
        rule, looks = self._rule, [*(own.look for own in self.limits), look]
        times = np.column_stack([one.spending_time for one in looks])
        final = np.column_stack([one.final for one in looks])
        clock = times, [one.planned_look for one in looks], final
        spent = np.array([rule.cumulative_spending(side, *clock)[:, -1] for side in _SIDES])
        seen = look.spending_time, look.final, look.planned_look, look.result
        eager, cautious, coupling = np.zeros((3, *spent.shape))
        to_fill = eager, cautious, np.zeros(spent.shape, dtype=bool), coupling
        self.limits.append(_Limits(look, spent, *rule.stated_futility(*seen), *to_fill))
        self.at_first.append(self._decide(len(looks) - 1, ALL_TRIALS, None))
        return self.at_first[-1]

    def narrowed(self, number: int, trials: Array) -> tuple[Array, Array]:
        """The same for some trials at one of those looks, given their correlation."""
        return self._decide(number, trials, self.limits[number].look.correlation(trials))

    def known(self, number: int, trials: Array, reached: Array, margin: float) -> dict[str, Array]:
        """The look's bounds whose limits are so close that no decision within `margin` can move.

        They are as `next_step` takes them. `reached` marks the open looks, by (trials, looks).
        """
        later = list(zip(self.limits[number:], reached.T[number:], strict=True))
        is_open = np.any([own.is_open[:, trials] & counts for own, counts in later], axis=0)
        coupling = np.max([own.coupling[:, trials] * counts for own, counts in later], axis=(0, 1))
        is_open[_SAFETY] |= is_open[_FUTILITY]  # both are floors
        if self._rule.is_symmetric:  # one solve gives both
            is_open[_EFFICACY] |= is_open[_SAFETY]
        own = self.limits[number]
        eager, cautious = own.eager[:, trials], own.cautious[:, trials]
        with np.errstate(invalid="ignore"):  # where a limit is infinite
            middle, width = (eager + cautious) / 2, np.abs(eager - cautious) - 2 * SOLVER_TOLERANCE
            effect = width * np.where(is_open, 1, np.minimum(_MAX_ELASTICITY * coupling, 1))
        turned = np.where(effect < margin / 10, middle, np.nan) * [[-1], [1], [-1]]
        return dict(zip(_SIDES, turned, strict=True))

    def _decide(
        self, number: int, trials: Array | slice, matrix: Array | None
    ) -> tuple[Array, Array]:
        own, look = self.limits[number], self.limits[number].look
        z, final = np.nan_to_num(look.z[trials]), look.final[trials]
        smallest, largest = z.min(axis=-1), z.max(axis=-1)
        harms = self._crosses(_SAFETY, number, trials, -smallest, matrix)
        benefits = self._crosses(_EFFICACY, number, trials, largest, matrix)
        if (stated := own.stated_futility) is None:
            floors = self._beta_bounds(number, trials, largest, matrix)
        else:
            floors = stated[trials], stated[trials]
        own.eager[_FUTILITY, trials], own.cautious[_FUTILITY, trials] = floors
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
        own, now = self.limits[number], self._spending(side, number, trials)[0]
        size, sign = own.look.size, 1 if side == _EFFICACY else -1
        least, most, share = now, now, np.zeros(len(now))
        if now.any() and number:
            links = None if matrix is None else matrix[:, -size:, :-size]
            least, most, share = self._exit(side, number, trials).tails(links, size)
        lowest, highest = -ndtri(most), -ndtri(least / size)
        if side == _EFFICACY and self._rule.binding:
            # A bound that is held at its floor leaves alpha over, for any later look to spend.
            for earlier in self.limits[:number]:
                lowest[earlier.eager[side, trials] <= LOWEST_EFFICACY_BOUND] = -np.inf
            lowest, highest = (bound.clip(LOWEST_EFFICACY_BOUND) for bound in (lowest, highest))
        lowest, highest = lowest - SOLVER_TOLERANCE, highest + SOLVER_TOLERANCE
        own.eager[side, trials], own.cautious[side, trials] = sign * lowest, sign * highest
        may, must = extreme >= lowest, extreme >= highest
        own.is_open[side, trials] = unsure = may & ~must
        own.coupling[side, trials] = share * unsure
        if size > 1 and matrix is not None and unsure.any():
            # The tests of a combination are so alike that Bonferroni's bracket is far too wide.
            within = matrix[unsure, -size:, -size:]
            fewest, many = largest_bracket(within, extreme[unsure], 5 * SOLVER_TOLERANCE)
            may[unsure], must[unsure] = fewest <= most[unsure], many <= least[unsure]
        return may, must

    def _exit(self, side: int, number: int, trials: Array | slice) -> Exit:
        now, before, before_previous = self._spending(side, number, trials)
        lower, upper, futility = self._eager_before(number, trials)
        floors, sign, other = (lower, 1, _SAFETY) if side == _EFFICACY else (-upper, -1, _EFFICACY)
        opposite = self._spending(other, number, trials)[1]
        if self._rule.binding:  # then neither side's spending counts all who left by the other
            floors = np.maximum(lower, futility) if side == _EFFICACY else floors
            opposite = ndtr(floors).sum(axis=-1)
        previous, sizes = self.limits[number - 1], [own.look.size for own in self.limits[:number]]
        bounds = sign * previous.eager[side, trials], sign * previous.cautious[side, trials]
        if sizes[-1] > 1:  # any of its tests may have crossed
            before_previous = before
        return Exit(now, before, before_previous, opposite, bounds, floors.repeat(sizes, axis=1))

    def _beta_bounds(
        self, number: int, trials: Array | slice, largest: Array, matrix: Array | None
    ) -> tuple[Array, Array]:
        """The highest and the lowest futility bound. Beta is spent on each look's first test."""
        own, earlier = self.limits[number], self.limits[:number]
        now, before, before_previous = self._spending(_FUTILITY, number, trials)
        now = now * ~own.look.final[trials]
        least, most, share = now, now, np.zeros(len(now))
        if now.any() and number:
            means = np.column_stack([one.design_mean[trials] for one in earlier])
            lower, upper, futility = self._eager_before(number, trials) - means
            bounds = -futility[:, -1], means[:, -1] - earlier[-1].cautious[_FUTILITY, trials]
            for_harm, for_benefit = ndtr(lower).sum(axis=-1), ndtr(-upper).sum(axis=-1)
            same_side = before + for_harm, before_previous + for_harm
            firsts = np.cumsum([0, *(one.look.size for one in earlier)])
            links = None if matrix is None else matrix[:, firsts[-1:, None], firsts[:-1]]
            least, most, share = Exit(now, *same_side, for_benefit, bounds, -upper).tails(links, 1)
        highest = own.design_mean[trials] + ndtri(most) + SOLVER_TOLERANCE
        lowest = own.design_mean[trials] + ndtri(least) - SOLVER_TOLERANCE
        own.is_open[_FUTILITY, trials] = unsure = (lowest < largest) & (largest <= highest)
        own.coupling[_FUTILITY, trials] = share * unsure
        return highest, lowest

    def _spending(self, side: int, number: int, trials: Array | slice) -> list[Array]:
        """At the look, before it, and before the previous one."""
        spent = [own.spent[side, trials] for own in self.limits[max(number - 2, 0) : number + 1]]
        *_, before_previous, before, total = [np.zeros_like(spent[0])] * 2 + spent
        return [total - before, before, before_previous]

    def _eager_before(self, number: int, trials: Array | slice) -> Array:
        """Shaped (sides, trials, earlier looks)."""
        return np.stack([own.eager[:, trials] for own in self.limits[:number]], axis=-1)


def _certain(is_crossed: Array) -> Array:
    """A lower bound that any statistic crosses, or none does."""
    return np.where(is_crossed, np.inf, -np.inf)
