"""The monitor's decisions for a batch of trials, solving a bound only where it matters.

Three passes each settle what they can: quantiles that bracket the bound, a rough solve of many
trials at once, and the monitor's own solve for the few statistics that are very near a bound.
"""

import numpy as np
from scipy.special import ndtri

from .._kernels.sample import Array
from .._stopping import Step, StoppingRule, cumulative_errors, decide
from ._batch import Looks

_OPEN = -1
_ROUGH_MARGIN = 0.03  # several times the rough solver's largest error; a test holds it to that
_ROUGH_BATCH = 128
_WORTH_ONE_SOLVE = 16  # so many trials with the same bounds go straight to the exact solve


def decide_looks(rule: StoppingRule, looks: Looks) -> tuple[Array, Array]:
    """Each trial's last look, and the position in DECISIONS of its decision there."""
    decisions = _Decisions(rule, looks)
    for group in decisions.groups():
        if len(group) >= _WORTH_ONE_SOLVE:
            decisions.solve(group, rough=False)
    unsettled = decisions.unsettled()
    for first in range(0, len(unsettled), _ROUGH_BATCH):
        decisions.solve(unsettled[first : first + _ROUGH_BATCH], rough=True)
    for group in decisions.groups():
        decisions.solve(group, rough=False)
    last = np.argmax((decisions.codes > 0) | looks.final, axis=-1)
    return last, decisions.codes[np.arange(len(last)), last]


class _Decisions:
    def __init__(self, rule: StoppingRule, looks: Looks) -> None:
        self._rule, self._looks = rule, looks
        self._largest, self._smallest = looks.z.max(axis=-1), looks.z.min(axis=-1)
        self.codes = np.where(looks.information > 0, self._bracketed(), 0)

    def _bracketed(self) -> Array:
        rule, looks = self._rule, self._looks
        if rule.futility is not None:
            return np.full(looks.final.shape, _OPEN)
        clock = np.where(looks.final & (looks.information > 0), 1, looks.information)
        spent = np.array([cumulative_errors(side, clock) for side in (rule.safety, rule.efficacy)])
        now = np.diff(spent, prepend=0)
        before = (spent - now).sum(axis=0)
        # The slack covers the solver's own error, where a bound meets an end of its bracket.
        near = -ndtri(np.minimum(now + before, 1) * (now > 0)) - 1e-3
        far = -ndtri(now / looks.z.shape[-1]) + 1e-3
        none = np.array(-np.inf)
        eager, cautious = (
            decide(self._largest, self._smallest, -bound[0], bound[1], none, looks.final)
            for bound in (near, far)
        )
        return np.where(eager == cautious, eager, _OPEN)

    def _open(self, trials: Array | slice) -> Array:
        """The looks that are undecided and that the trial may reach."""
        codes = self.codes[trials]
        ends = (codes > 0) | self._looks.final[trials]
        return (codes == _OPEN) & (np.cumsum(ends, axis=-1) == ends)

    def unsettled(self) -> Array:
        return np.flatnonzero(self._open(slice(None)).any(axis=-1))

    def groups(self) -> list[Array]:
        """The unsettled trials, grouped by everything that their bounds depend on."""
        looks, plan = self._looks, self._rule.futility
        inputs = [looks.information, looks.final, looks.correlation]
        if looks.correlation.ndim == 4:
            inputs.append(looks.events)
        if plan is not None and plan.effect is not None:
            inputs.append(looks.null_std_error)
        groups: dict[bytes, list[int]] = {}
        for trial in self.unsettled():
            groups.setdefault(b"".join(part[trial].tobytes() for part in inputs), []).append(trial)
        return [np.array(group) for group in groups.values()]

    def solve(self, trials: Array, rough: bool) -> None:
        """Solve each trial's bounds roughly, or exactly those that all these trials share."""
        looks, margin = self._looks, _ROUGH_MARGIN if rough else 0.0
        steps: list[Step] = []
        for look in range(looks.final.shape[-1]):
            needed = np.flatnonzero(self._open(trials)[:, look:].any(axis=-1))
            if not needed.size:
                return
            trials = trials[needed]
            solved = trials if rough else trials[:1]
            if rough:
                steps = [step.of_trials(needed) for step in steps]
            step = self._rule.next_step(
                steps,
                looks.information[solved, look],
                looks.final[solved, look],
                looks.correlation_until(look, solved),
                planned_look=look,
                std_error=looks.null_std_error[solved, look],
                rough=rough,
            )
            steps.append(step)
            seen = self._largest[trials, look], self._smallest[trials, look]
            final = looks.final[trials, look]
            eager, cautious = (
                decide(*seen, step.lower + shift, step.upper - shift, step.futility + shift, final)
                for shift in (margin, -margin)
            )
            settled = (eager == cautious) & (self.codes[trials, look] == _OPEN)
            self.codes[trials[settled], look] = eager[settled]
