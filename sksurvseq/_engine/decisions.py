"""The decisions of a batch of trials, solving a bound only where they depend on it.

Each pass settles what it can: quantiles that bracket the bound, rough solves of many trials at
once, and the monitor's own solve for the few statistics that are very near a bound.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import ndtri

from .._bounds.crossing import MIN_POINTS, largest_bracket
from .._bounds.permutation import permutation_step
from .._bounds.stopping import Step, StoppingRule, decide
from .._kernels.sample import Array
from .bounds import ALL_TRIALS, BoundInputs
from .engine import Engine, LookStatistics
from .permutations import Permuter

_OPEN = -1
# Sobol points, and a margin of over twice their largest error. A test holds them to that.
ROUGH_PASSES = ((MIN_POINTS, 0.1), (2**8, 0.012), (2**11, 0.002))
POINTS_AT_A_TIME = 2**15
_WORTH_ONE_SOLVE = 16  # so many trials with the same bounds go straight to the exact solve
SOLVER_TOLERANCE = 1e-3  # covers a bound that meets an end of its bracket


def decide_looks(
    rule: StoppingRule, looks: list[BoundInputs], counts: Array | None
) -> tuple[Array, Array]:
    """Each trial's last look, and the position in DECISIONS of its decision there.

    `counts` is all that each trial's correlation depends on, if that is little enough to repeat.
    """
    decisions = _Decisions(rule, looks, counts)
    for group in decisions.groups():
        if len(group) >= _WORTH_ONE_SOLVE:
            decisions.solve(group)
    for points, margin in ROUGH_PASSES:
        unsettled, step = decisions.unsettled(), POINTS_AT_A_TIME // points
        for first in range(0, len(unsettled), step):
            decisions.solve(unsettled[first : first + step], points, margin)
    for group in decisions.groups():
        decisions.solve(group)
    last = np.argmax((decisions.codes > 0) | decisions.final, axis=-1)
    return last, decisions.codes[np.arange(len(last)), last]


def decide_by_permutation(
    engine: Engine, looks: list[LookStatistics], permuters: Iterable[Permuter]
) -> tuple[Array, Array]:
    """As `decide_looks`, with one trial's permutations after another's."""
    normal: list[Step] = []
    points = None if engine.plan.rule.has_nominal_bounds else MIN_POINTS  # those set what is spent
    for look in looks:
        # They serve only for futility, and at looks that spend less than one permutation.
        normal.append(engine.step(look, normal, points=points))
    ends = [_permuted_end(engine, looks, normal, *trial) for trial in enumerate(permuters)]
    last, codes = np.array(ends).T
    return last, codes


def _permuted_end(
    engine: Engine, looks: list[LookStatistics], rough: list[Step], trial: int, permuter: Permuter
) -> tuple[int, int]:
    steps, exact, chosen = list[Step](), list[Step](), np.array([trial])
    for number, look in enumerate(looks):
        code = 0
        if look.spending_time[trial] > 0:
            normal = rough[number].of_trials(chosen)
            z, is_exact = engine.permuted_z(look, permuter, trial)
            observed = look.view.z[trial]
            if _is_near_a_normal_bound(engine.plan.rule, normal, observed, z[-1], is_exact):
                for earlier in looks[len(exact) : number + 1]:
                    exact.append(engine.step(earlier, exact, chosen))
                normal = exact[-1]
            steps.append(
                permutation_step(engine.plan.rule, (z, is_exact), observed, steps, normal)[0]
            )
            code = int(engine.inputs(look).decide(steps[-1], chosen)[0])
        else:
            permuter.skip()
        if code or look.final[trial]:
            break
    return number, code


def _is_near_a_normal_bound(
    rule: StoppingRule, normal: Step, observed: Array, permuted: Array, is_exact: bool
) -> bool:
    """Whether a rough solve could sort the permutations otherwise than the monitor's own would."""
    z = np.vstack([observed, permuted])
    largest, smallest = z.max(axis=-1), z.min(axis=-1)
    gaps = []
    if not normal.futility >= normal.upper:
        gaps.append(largest[: None if rule.binding else 1] - normal.futility)
    for values, bound, spent in (
        (largest, normal.upper, normal.spent_upper),
        (smallest, normal.lower, normal.spent_lower),
    ):
        gaps += [values - bound] if not is_exact and spent * len(permuted) < 1 else []
    return any((np.abs(gap) < ROUGH_PASSES[0][1]).any() for gap in gaps)


class _Decisions:
    def __init__(self, rule: StoppingRule, looks: list[BoundInputs], counts: Array | None) -> None:
        self._rule, self._looks, self._counts = rule, looks, counts
        self.final = np.column_stack([look.final for look in looks])
        self._information = np.column_stack([look.spending_time for look in looks])
        self.codes = np.where(self._information > 0, self._bracketed(), 0)

    def _bracketed(self) -> Array:
        if self._rule.futility is not None or self._rule.has_nominal_bounds:
            return np.full(self.final.shape, _OPEN)
        clock = self._information, [look.planned_look for look in self._looks], self.final
        sides = ("safety", "efficacy")
        spent = np.array([self._rule.cumulative_spending(side, *clock) for side in sides])
        now = np.diff(spent, prepend=0)
        before = spent - now
        columns = [
            self._bracket(look, now[..., k], before[..., k]) for k, look in enumerate(self._looks)
        ]
        return np.column_stack(columns)

    def _bracket(self, look: BoundInputs, now: Array, before: Array) -> Array:
        """A look alone is crossed with at least the alpha spent there, and at most that so far."""
        z, size = np.nan_to_num(look.z), look.size
        extremes = np.array([-z.min(axis=-1), z.max(axis=-1)])
        matrix = look.correlation(ALL_TRIALS)
        # Where no correlation is negative, a trial that left on the other side is no likelier
        # than any other to be far out on this one (Pitt 1982).
        left, are_positive = before.sum(axis=0), (matrix >= 0).all(axis=(1, 2))
        ceiling = now + left
        ceiling = np.where(are_positive, np.minimum(ceiling, (now + before) / (1 - left)), ceiling)
        may_cross = extremes >= -ndtri(np.minimum(ceiling, 1) * (now > 0)) - SOLVER_TOLERANCE
        must_cross = extremes >= -ndtri(now / size) + SOLVER_TOLERANCE
        sides, trials = np.nonzero(may_cross & ~must_cross)
        if size > 1 and trials.size:
            # The tests of a combination are so alike that Bonferroni's bracket is far too wide.
            within = matrix[trials, -size:, -size:]
            least, most = largest_bracket(within, extremes[sides, trials], 5 * SOLVER_TOLERANCE)
            may_cross[sides, trials] = least <= ceiling[sides, trials]
            must_cross[sides, trials] = most <= now[sides, trials]
        none = np.array(-np.inf)
        eager, cautious = (
            decide(z[:, 0], z[:, 0], _certain(harm), -_certain(benefit), none, look.final)
            for harm, benefit in (may_cross, must_cross)
        )
        return np.where(eager == cautious, eager, _OPEN)

    def _open(self, trials: Array | slice) -> Array:
        """The looks that are undecided and that the trial may reach."""
        codes = self.codes[trials]
        ends = (codes > 0) | self.final[trials]
        return (codes == _OPEN) & (np.cumsum(ends, axis=-1) == ends)

    def unsettled(self) -> Array:
        return np.flatnonzero(self._open(slice(None)).any(axis=-1))

    def groups(self) -> list[Array]:
        """The unsettled trials, grouped by everything that their bounds depend on."""
        trials, futility, counts = self.unsettled(), self._rule.futility, self._counts
        if counts is None or (futility is not None and futility.reads_results):
            return list(trials[:, None])
        inputs = np.hstack([self._information, self.final, counts])[trials]
        distinct, group = np.unique(inputs, axis=0, return_inverse=True)
        return [trials[group.ravel() == number] for number in range(len(distinct))]

    def solve(self, trials: Array, points: int | None = None, margin: float = 0.0) -> None:
        """Solve each trial's bounds roughly, or exactly those that all these trials share."""
        steps: list[Step] = []
        for number, look in enumerate(self._looks):
            needed = np.flatnonzero(self._open(trials)[:, number:].any(axis=-1))
            if not needed.size:
                return
            trials = trials[needed]
            if points:
                steps = [step.of_trials(needed) for step in steps]
            steps.append(look.step(self._rule, steps, trials if points else trials[:1], points))
            eager = look.decide(steps[-1], trials, margin)
            settled = eager == look.decide(steps[-1], trials, -margin)
            settled &= self.codes[trials, number] == _OPEN
            self.codes[trials[settled], number] = eager[settled]


def _certain(is_crossed: Array) -> Array:
    """A lower bound that any statistic crosses, or none does."""
    return np.where(is_crossed, np.inf, -np.inf)
