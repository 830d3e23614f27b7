"""Taking one look after another at a batch of trials."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._bounds.permutation import PermutedZ
from .._bounds.stopping import LookResult, Step
from .._data.digest import is_of_version_1
from .._data.outcome import has_reached
from .._kernels.sample import ALL_OUTPUTS, Z_ONLY, Array, Outputs
from .batch import DataCut, Trials, View
from .bounds import ALL_TRIALS, BoundInputs
from .correlation import LookCorrelation
from .deferred import DeferredCorrelation
from .due_dates import DueDates
from .looks import Look
from .permutations import Permuter
from .plan import Plan


@dataclass(frozen=True, eq=False)
class LookStatistics:
    """A look at every trial of the batch, before its bounds."""

    cut: DataCut
    position: Any  # on the schedule's own clock: the time again, or an event count
    information: Array
    final: Array
    ran_out: Array  # the events that it waited for never came
    view: View
    number: int  # among the looks that have statistics, from 0
    has_estimate: bool = True  # if not, the view's may be a stand-in

    @property
    def spending_time(self) -> Array:
        """0 where the look cannot be analysed."""
        return self.information * self.view.is_estimable


class Engine:
    def __init__(
        self,
        plan: Plan,
        trials: Trials,
        outputs: Outputs = ALL_OUTPUTS,
        truth: bool = False,
        keeps_influence: bool = False,
        since: float = -np.inf,
    ) -> None:
        """With `truth`, the real correlation is kept beside the one that the plan assumes.

        A look that was due before `since` is held then.
        """
        if plan.rule.futility is not None and plan.rule.futility.thresholds:
            outputs = replace(outputs, estimate=True)
        self.plan, self.trials, self._outputs = plan, trials, outputs
        self.due = DueDates(plan.schedule, trials, since)
        self._keeps_influence = keeps_influence
        self.correlation = LookCorrelation(plan.correlation, trials.timeline.entry.shape[-1])
        self.truth = self.correlation
        if truth and plan.correlation != "influence":
            self.truth = LookCorrelation("influence", trials.timeline.entry.shape[-1])
        self.cuts: list[DataCut] = []  # of the looks that have statistics
        self._deferred: DeferredCorrelation | None = None

    @classmethod
    def for_decisions(cls, plan: Plan, batch: Trials) -> "Engine":
        """It works out what z needs, and the rest only for the trials that turn out to need it."""
        free = [method.outputs_with_z for method in plan.methods if method is not None]
        defers = plan.correlation == "influence" and not plan.rule.has_nominal_bounds
        defers &= not any(own.influence for own in free)
        estimate = all(own.estimate for own in free)
        engine = cls(plan, batch, Outputs(influence=not defers, estimate=estimate, interval=False))
        engine._deferred = DeferredCorrelation(batch, engine.cuts) if defers else None
        return engine

    def replay(self, reach: float = np.inf, as_held: bool = False) -> Iterator[LookStatistics]:
        """Take the planned looks that the data have reached. Final data reach every look.

        With `as_held`, a look that gives way to the next is left out, and not just left unspent.
        """
        for planned in range(len(self.plan.schedule.looks)):
            if np.isfinite(reach) and not has_reached(reach, float(self.due.of(planned).at.max())):
                return
            if as_held and self.due.gives_way(planned).all():
                continue
            yield (look := self.take_planned(planned))
            if look.final.all():
                return

    def take_planned(
        self, planned: int, needed: Array | None = None, with_estimate: bool = False
    ) -> LookStatistics:
        """Events that never come make it the final look."""
        (cut, ran_out), is_held = self.due.cut(planned), ~self.due.gives_way(planned)
        cut, position = replace(cut, needed=needed), self.plan.schedule.looks[planned]
        look = self.take(cut, position, ran_out, with_estimate=with_estimate)
        information, final = look.information * is_held, look.final & is_held
        return replace(look, information=information, final=final, ran_out=ran_out)

    def take(
        self,
        cut: DataCut,
        position: float | Array,
        final: Array,
        spending_time: Array | None = None,
        spends_up_to: int | None = None,
        with_estimate: bool = False,
    ) -> LookStatistics:
        """A `position` of NaN is wherever the cut falls. `spending_time` replaces its own clock.

        `spends_up_to` is the planned look whose fraction it may not pass under "lesser".
        """
        schedule = self.plan.schedule
        outputs = replace(self._outputs, estimate=self._outputs.estimate or with_estimate)
        methods = self.plan.tests[cut.planned_look].methods
        by_counts = self.plan.correlation == "independent" and self.truth is self.correlation
        if by_counts and methods and len(methods) == 1 and not self._keeps_influence:
            outputs = replace(outputs, influence=outputs.interval)  # only a fitted test shows them
        view = self.trials.see(cut, outputs, needs_events=schedule.spends_by_events)
        if np.ndim(position):
            reached = view.events if schedule.by_events else cut.at
            position = np.where(np.isnan(position), reached, position)
            position = position.item() if len(final) == 1 else position
        if spends_up_to is not None and schedule.information == "lesser":
            position = np.minimum(position, schedule.looks[spends_up_to])
        if spending_time is None:
            spending_time = schedule.fraction(cut.at, view.events, position)
            final = final | schedule.is_last(position)
        information = np.broadcast_to(spending_time, final.shape)
        if view.digest and not information.any():
            why_not_estimable = "There is no information yet: no events, or no time."
            view = View.of_counts(view.n[0], view.events[0], view.digest, why_not_estimable)
        final = final | (information == 1)
        number = len(self.correlation)
        if view.size:
            for correlation in dict.fromkeys([self.correlation, self.truth]):
                correlation.add(view, view.events)
            self.cuts.append(cut)
        if len(final) > 1 and not self._keeps_influence:
            # A batch's influence values have gone into the correlation, and are most of its memory.
            view = replace(view, influence=[])
        return LookStatistics(
            cut, position, information, final, np.zeros_like(final), view, number, outputs.estimate
        )

    def recounted(self, look: Look) -> Look:
        """Format version 1 counted the rows that a pipeline drops. Count those that it keeps."""
        if not is_of_version_1(look.digest) or self.plan.tests[look.planned_look].methods:
            return look
        seen = self.trials.see(DataCut.of(look), Z_ONLY)
        in_table = self.trials.timeline.cut(look.at, look.whole_day)
        if not seen.n[0] < min(look.n, in_table.entered.sum()):
            return look
        # Events reported since are taken to fall evenly on the rows kept and dropped.
        share = min(look.events / max(int(in_table.count_events()), 1), 1)
        return replace(look, n=int(seen.n[0]), events=round(seen.events[0] * share))

    def revisit(self, look: Look) -> tuple[View, View]:
        """A recorded look as today's data have it, and as near as they come to what it saw."""
        cut = DataCut.of(look)
        today = then = self.trials.see(cut, self._outputs, needs_events=not look.statistics)
        if not look.statistics:
            return today, then
        if today.events[0] > look.events > 0:
            # Its z never saw the events that were reported late.
            at = self.trials.date_of_event(look.planned_look, look.events)
            whole_day = self.trials.timeline.is_whole_day(at, by_events=True)
            if at[0] < look.at:
                cut = DataCut(at, look.planned_look, whole_day)
                then = self.trials.see(cut, self._outputs)
        self.cuts.append(cut)
        self.correlation.add(then, np.array([look.events]), len(look.statistics))
        return today, then

    def inputs(self, look: LookStatistics) -> BoundInputs:
        view = look.view
        correlation = partial((self._deferred or self.correlation).until, look.number)
        result = LookResult(
            view.null_std_error[:, 0], view.events, view.z[:, 0], view.estimate[:, 0]
        )
        known = look.spending_time, look.final, view.z, correlation, result
        return BoundInputs(look.cut.planned_look, *known)

    def with_estimates(self, look: LookStatistics, trials: Array) -> View:
        """The look's view, in which the marked trials have their estimates."""
        if look.has_estimate or not trials.any():
            return look.view
        outputs = Outputs(influence=False, interval=False)
        found = self.trials.see(replace(look.cut, needed=trials), outputs)
        return replace(look.view, estimate=found.estimate)

    def step(
        self,
        look: LookStatistics,
        earlier: Sequence[Step],
        trials: Array | slice = ALL_TRIALS,
        points: int | None = None,
    ) -> Step:
        return self.inputs(look).step(self.plan.rule, earlier, trials, points)

    def permuted_z(self, look: LookStatistics, permuter: Permuter, trial: int = 0) -> PermutedZ:
        for cut in self.cuts[permuter.looks_seen : look.number + 1]:
            permuter.add(self.trials.permutable(cut, trial))
        return permuter.statistics()
