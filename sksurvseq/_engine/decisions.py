"""The decisions of a batch of trials, solving a bound only where they depend on it.

Each pass settles what it can: quantiles that bracket the bound, rough solves of many trials at
once, and the monitor's own solve for the few statistics that are very near a bound.
"""

from collections.abc import Iterable

import numpy as np

from .._bounds.crossing import MIN_POINTS, exact_points
from .._bounds.permutation import permutation_step
from .._bounds.stopping import Step, StoppingRule
from .._kernels.sample import Array
from .bounds import BoundInputs
from .brackets import Brackets
from .engine import Engine, LookStatistics
from .permutations import Permuter

_OPEN = -1
# Sobol points, and a margin of over twice their largest error. A test holds them to that.
ROUGH_PASSES = ((MIN_POINTS, 0.1), (2**8, 0.012), (2**11, 0.002))
POINTS_AT_A_TIME = 2**15
_POINTS_IN_AN_OVERHEAD = 2**13  # a pass costs as much before it uses any, so few trials skip it
_WORTH_ONE_SOLVE = 16  # so many trials with the same bounds go straight to the exact solve


def decide_in_turn(engine: Engine) -> tuple[list[LookStatistics], Array, Array]:
    """Take the looks, passing over the trials that are sure to have stopped, and `decide_looks`."""
    rule, count = engine.plan.rule, len(engine.plan.schedule.looks)
    # No trial need come to the step that would refuse these.
    sizes = [len(test.methods or ()) for test in engine.plan.tests]
    rule.check_number_of_tests(max(sizes))
    engine.correlation.check_sizes(sizes)
    brackets, looks, inputs = Brackets(rule), list[LookStatistics](), list[BoundInputs]()
    going = np.ones(len(engine.trials.timeline.entry), dtype=bool)
    while going.any() and len(looks) < count:
        # Every trial that comes to the last look reports its estimate there.
        looks.append(engine.take_planned(len(looks), going, with_estimate=len(looks) == count - 1))
        inputs.append(engine.inputs(looks[-1]))
        going = going & ~looks[-1].final
        if not rule.has_nominal_bounds:
            going &= brackets.add(inputs[-1])[1] == 0
    return looks, *decide_looks(rule, inputs, engine.correlation.counts(), brackets)


def decide_looks(
    rule: StoppingRule,
    looks: list[BoundInputs],
    counts: Array | None,
    brackets: Brackets | None = None,
) -> tuple[Array, Array]:
    """Each trial's last look, and the position in DECISIONS of its decision there.

    `counts` is all that each trial's correlation depends on, if that is little enough to repeat.
    `brackets` may have taken the looks already.
    """
    decisions = _Decisions(rule, looks, counts, brackets or Brackets(rule))
    for group in decisions.groups():
        if len(group) >= _WORTH_ONE_SOLVE:
            decisions.solve(group)
    finer_points = [*(points for points, _ in ROUGH_PASSES[1:]), exact_points(len(looks))]
    for (points, margin), finer in zip(ROUGH_PASSES, finer_points, strict=True):
        unsettled, step = decisions.unsettled(), POINTS_AT_A_TIME // points
        # A single test's brackets are already about as narrow as the first pass's margin.
        is_bracketed = points == MIN_POINTS and looks[0].size == 1 and not rule.has_nominal_bounds
        if is_bracketed or len(unsettled) * finer <= _POINTS_IN_AN_OVERHEAD:
            continue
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
            if _is_near_a_normal_bound(engine.plan.rule, normal, z[-1], is_exact):
                for earlier in looks[len(exact) : number + 1]:
                    exact.append(engine.step(earlier, exact, chosen))
                normal = exact[-1]
            steps.append(permutation_step(engine.plan.rule, (z, is_exact), steps, normal, False)[0])
            code = int(engine.inputs(look).decide(steps[-1], chosen)[0])
        else:
            permuter.skip()
        if code or look.final[trial]:
            break
    return number, code


def _is_near_a_normal_bound(rule: StoppingRule, normal: Step, z: Array, is_exact: bool) -> bool:
    """Whether a rough solve could sort the permutations otherwise than the monitor's own would."""
    largest, smallest = z.max(axis=-1), z.min(axis=-1)
    gaps = []
    if not normal.futility >= normal.upper:
        gaps.append(largest[: None if rule.binding else 1] - normal.futility)
    for values, bound, spent in (
        (largest, normal.upper, normal.spent_upper),
        (smallest, normal.lower, normal.spent_lower),
    ):
        gaps += [values - bound] if not is_exact and spent * len(z) < 1 else []
    return any((np.abs(gap) < ROUGH_PASSES[0][1]).any() for gap in gaps)


class _Decisions:
    def __init__(
        self, rule: StoppingRule, looks: list[BoundInputs], counts: Array | None, brackets: Brackets
    ) -> None:
        self._rule, self._looks, self._counts = rule, looks, counts
        self.final = np.column_stack([look.final for look in looks])
        self._information = np.column_stack([look.spending_time for look in looks])
        self.codes = np.where(self._information > 0, _OPEN, 0)
        self._brackets = None if rule.has_nominal_bounds else brackets
        if self._brackets is not None:
            self._bracket(self._brackets)

    def _bracket(self, brackets: Brackets) -> None:
        for look in self._looks[len(brackets.at_first) :]:
            brackets.add(look)
        self.codes = np.column_stack([_agreed(*both) for both in brackets.at_first])
        trials = self.unsettled()
        for number in range(len(self._looks)):
            trials = trials[self._open(trials)[:, number:].any(axis=-1)]
            if not trials.size:
                return
            codes = self.codes[trials, number]
            narrowed = _agreed(*brackets.narrowed(number, trials))
            self.codes[trials, number] = np.where(codes == _OPEN, narrowed, codes)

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
            known = None
            if points:
                steps = [step.of_trials(needed) for step in steps]
                known = (
                    None
                    if self._brackets is None
                    else self._brackets.known(number, trials, self._open(trials), margin)
                )
            chosen = trials if points else trials[:1]
            steps.append(look.step(self._rule, steps, chosen, points, known))
            eager = look.decide(steps[-1], trials, margin)
            settled = eager == look.decide(steps[-1], trials, -margin)
            settled &= self.codes[trials, number] == _OPEN
            self.codes[trials[settled], number] = eager[settled]


def _agreed(eager: Array, cautious: Array) -> Array:
    return np.where(eager == cautious, eager, _OPEN)
