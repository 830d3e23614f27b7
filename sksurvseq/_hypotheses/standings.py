"""Where each hypothesis of one trial stands after its latest analysis."""

from dataclasses import replace

import numpy as np

from .._kernels.sample import Array
from .closed_test import closed_test, intersections, shortcut
from .graph import as_set
from .levels import NEVER
from .parametric import Family, Levels
from .state import FamilyState, Standing


def new_standings(state: FamilyState) -> tuple[Standing, ...]:
    """The state's last analysis has its looks, and no standings yet."""
    plan, before = state.plan, list(state.standings(len(state.analyses) - 1).values())
    test = _Test(state)
    rejected = as_set(k for k, standing in enumerate(before) if standing.is_rejected)
    fallen = test.falling(rejected)
    still_open = plan.graph.everyone ^ rejected ^ as_set(fallen)
    found = []
    for member, (name, old) in enumerate(zip(plan.names, before, strict=True)):
        own, analysed = test.family.hypotheses[member], state.analysed(name)
        level, crossed = old.alpha, old.crossed_look
        if old.is_rejected:
            uppers = own.uppers(level)
        elif member in fallen:
            level = plan.graph.among(fallen[member]).levels[member]
            uppers = test.uppers(fallen[member], member)
            crossed = analysed[own.analyses.index(int(own.crossing(uppers)[0]))]
        else:
            level = plan.graph.among(still_open).levels[member]
            uppers = test.needed(still_open, member)
        upper = np.full(len(state.looks(name)), np.inf)
        upper[analysed] = [bound[0] for bound in uppers]
        if old.is_rejected:
            upper[: len(old.upper)] = old.upper
        is_new = own.analyses[-1:] == [len(state.analyses) - 1]
        least = own.sequential_p(old.sequential_p) if is_new else old.sequential_p
        found.append(Standing(level, tuple(upper.tolist()), least, 1.0, crossed))
    adjusted = plan.graph.adjusted_p([standing.sequential_p for standing in found])
    return tuple(replace(one, adjusted_p=p) for one, p in zip(found, adjusted, strict=True))


class _Test:
    """Every bound is solved exactly, since all are shown. Each analysis counts as the present."""

    def __init__(self, state: FamilyState) -> None:
        self._graph, self._is_parametric = state.plan.graph, state.plan.is_parametric
        matrices = [np.array([held.correlation]).__getitem__ for held in state.analyses]
        self.family = Family(list(map(state.hypothesis_looks, state.plan.names)), matrices)

    def falling(self, rejected: int) -> dict[int, int]:
        """Each hypothesis that falls now, with the set of open ones among which it crossed."""
        everyone = self._graph.everyone

        def first_crossing(gone: int, member: int, _: Array) -> Array:
            return _now(
                self.family.hypotheses[member].crossing(self.uppers(everyone ^ gone, member))
            )

        def first_rejection(levels: Levels, *_: Array) -> Array:
            return np.array([0 if self._is_rejected(levels) else NEVER])

        may_fall = np.ones(len(self._graph), bool)
        if self._is_parametric:
            # It is not consonant: a crossing among the open ones need not reject the hypothesis.
            may_fall = closed_test(self._graph, first_rejection, 1, rejected)[0] < NEVER
        when, before = shortcut(self._graph, first_crossing, 1, rejected)
        fallen = np.flatnonzero(may_fall & (when[0] < NEVER)).tolist()
        return {member: everyone ^ int(before[0, member]) for member in fallen}

    def uppers(self, intersection: int, member: int) -> list[Array]:
        levels = tuple(self._graph.among(intersection).levels)
        if self._is_parametric and levels[member]:
            return self.family.uppers(levels)[member]
        return self.family.hypotheses[member].uppers(levels[member])

    def needed(self, still_open: int, member: int) -> list[Array]:
        """Its bounds in the intersection that asks most of it, of those that still stand."""
        own = self.family.hypotheses[member]
        if not (self._is_parametric and own.looks):
            return self.uppers(still_open, member)
        holding = [chosen for chosen in intersections(still_open) if chosen >> member & 1]
        levels = {chosen: tuple(self._graph.among(chosen).levels) for chosen in holding}
        hardest: list[Array] = []
        for chosen in sorted(holding, key=lambda k: (levels[k][member], k.bit_count())):
            # Bonferroni's bound is never the lower, and it falls as the level rises.
            if hardest and own.uppers(levels[chosen][member])[-1] <= hardest[-1]:
                break
            if not self._is_rejected(levels[chosen]):
                uppers = self.uppers(chosen, member)
                hardest = uppers if not hardest or uppers[-1] > hardest[-1] else hardest
        return hardest

    def _is_rejected(self, levels: Levels) -> bool:
        family = self.family
        plain = {k: family.hypotheses[k].uppers(level) for k, level in enumerate(levels) if level}
        return bool(
            family.crossing(plain) < NEVER or family.crossing(family.uppers(levels)) < NEVER
        )


def _now(analysis: Array) -> Array:
    return np.where(analysis < NEVER, 0, NEVER)
