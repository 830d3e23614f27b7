"""The bounds of an intersection of hypotheses whose correlation is known (Anderson et al. 2022)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np
from scipy.special import ndtr, ndtri

from .._bounds.crossing import Crossing
from .._engine.bounds import ALL_TRIALS
from .._engine.brackets import SOLVER_TOLERANCE
from .._engine.decisions import POINTS_AT_A_TIME, ROUGH_PASSES
from .._kernels.sample import Array, ratio
from .levels import NEVER, HypothesisLooks

Levels = tuple[float, ...]  # of every hypothesis, with 0 for those outside the intersection
Uppers = dict[int, list[Array]]  # for each hypothesis that has a level, the bound of each look
# An intersection's bound rests on its members' too, so a rough one is up to twice as far out.
JOINT_PASSES = tuple((points, 2 * margin) for points, margin in ROUGH_PASSES)


@dataclass(frozen=True, eq=False)
class Family:
    """All the hypotheses of a batch of trials."""

    hypotheses: list[HypothesisLooks]
    # For each analysis, the correlation of the monitors' statistics so far, in the chosen trials.
    correlations: Sequence[Callable[[Array | slice], Array]] = ()
    trials: Array | slice = field(default_factory=lambda: ALL_TRIALS)
    _exact: dict[Levels, Uppers] = field(default_factory=dict, init=False)

    @cached_property
    def columns(self) -> dict[tuple[int, int], range]:
        """Of each hypothesis' each look in the correlation: by analysis, then by hypothesis."""
        order = sorted(
            (analysis, member, number)
            for member, own in enumerate(self.hypotheses)
            for number, analysis in enumerate(own.analyses)
            if not own.is_external
        )
        found, first = {}, 0
        for _, member, number in order:
            size = self.hypotheses[member].looks[number].size
            found[member, number], first = range(first, first + size), first + size
        return found

    def of_trials(self, trials: Array) -> "Family":
        return replace(
            self, hypotheses=[h.of_trials(trials) for h in self.hypotheses], trials=trials
        )

    def uppers(self, levels: Levels, points: int | None = None) -> Uppers:
        if points is None and levels in self._exact:
            return self._exact[levels]
        steps = {k: self.hypotheses[k].steps(a, points) for k, a in enumerate(levels) if a}
        uppers = {member: [step.upper for step in own] for member, own in steps.items()}
        looks = [look for look in self.columns if look[0] in steps]
        earlier: list[tuple[int, int]] = []
        for analysis in sorted({self.hypotheses[k].analyses[n] for k, n in looks}):
            now = [(k, n) for k, n in looks if self.hypotheses[k].analyses[n] == analysis]
            spent = sum(
                steps[k][n].spent_upper - (n and steps[k][n - 1].spent_upper) for k, n in now
            )
            factor = self._factor(analysis, earlier, now, uppers, np.asarray(spent), points)
            for k, n in now:
                raised = -ndtri(np.minimum(factor * ndtr(-uppers[k][n]), 1))
                uppers[k][n] = np.where(factor > 1, raised, uppers[k][n])
            earlier += now
        return uppers if points else self._exact.setdefault(levels, uppers)

    def crossing(self, uppers: Uppers, margin: float = 0.0) -> Array:
        """The first analysis at which any member crosses."""
        each = (self.hypotheses[member].crossing(own, margin) for member, own in uppers.items())
        return reduce(np.minimum, each, np.array(NEVER))

    def first_crossing(self, levels: Levels, trials: Array, by_bonferroni: Array) -> Array:
        """As `crossing` at those levels, solving the bounds only where they matter."""
        first = by_bonferroni.copy()
        unsettled = np.flatnonzero(self.of_trials(trials)._earliest(levels) < first)
        for points, margin in (*JOINT_PASSES, (None, 0.0)):
            step, left = POINTS_AT_A_TIME // points if points else 1, [unsettled[:0]]
            for part in (unsettled[k : k + step] for k in range(0, len(unsettled), step)):
                own = self.of_trials(trials[part])
                uppers = own.uppers(levels, points)
                eager, cautious = (
                    np.minimum(own.crossing(uppers, m), first[part]) for m in (margin, -margin)
                )
                first[part] = cautious
                left.append(part[eager < cautious])
            unsettled = np.concatenate(left)
        return first

    def _earliest(self, levels: Levels) -> Array:
        """No statistic has a nominal p-value above all that the intersection has spent so far."""
        joined = {k: self.hypotheses[k] for k, _ in self.columns if levels[k]}
        if len(joined) < 2:
            return np.array(NEVER)
        if any(own.rule(levels[k]).has_nominal_bounds for k, own in joined.items()):
            return np.array(0)  # what they spend is not known until their bounds are
        spent = {k: np.diff(own.spent(levels[k]), prepend=0) for k, own in joined.items()}

        def lowest(analysis: int) -> Array:
            parts = (spent[k][:, np.less_equal(joined[k].analyses, analysis)] for k in joined)
            return -ndtri(sum(part.sum(axis=1) for part in parts))

        uppers = {
            k: [
                np.where(spent[k][:, n] > 0, lowest(at), np.inf)
                for n, at in enumerate(own.analyses)
            ]
            for k, own in joined.items()
        }
        return self.crossing(uppers, SOLVER_TOLERANCE)

    def _factor(
        self,
        analysis: int,
        earlier: list[tuple[int, int]],
        now: list[tuple[int, int]],
        uppers: Uppers,
        spent: Array,
        points: int | None,
    ) -> Array:
        """By which this analysis' nominal p-values can be multiplied, and spend just `spent`."""
        looks = [*earlier, *now]
        bounds = np.column_stack([uppers[k][n] for k, n in looks for _ in self.columns[k, n]])
        owners = np.array([k for k, n in looks for _ in self.columns[k, n]])
        tested = sum(np.isfinite(bounds[:, owners == k]).any(axis=1) for k in set(owners))
        spent = spent * (tested > 1)  # one hypothesis alone keeps its own bounds
        if not spent.any():
            return np.ones(len(spent))
        count = sum(len(self.columns[look]) for look in earlier)
        past, nominal = bounds[:, :count], ndtr(-bounds[:, count:])
        largest = nominal.max(axis=1)
        chosen = np.array([column for look in looks for column in self.columns[look]])
        matrix = self.correlations[analysis](self.trials)[:, chosen[:, None], chosen]
        shares = ratio(nominal, largest[:, None])
        crossing = Crossing(matrix, np.full(past.shape, -np.inf), past, shares=shares)
        return np.maximum(ratio(ndtr(-crossing.bound(spent, points)), largest), 1)
