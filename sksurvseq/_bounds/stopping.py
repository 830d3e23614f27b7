"""One look's bounds, given the looks before it. Arrays have an entry for each trial of a batch."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from typing import Any

import numpy as np

from .._kernels.correlation import increments_correlation
from .._kernels.sample import Array, ratio
from .crossing import Crossing
from .spending import HaybittlePeto, SpendingFunction, check_interim_count, nominal_bound


class Decision(StrEnum):
    """Users and histories get the values, as plain strings."""

    CONTINUE = "continue"
    NOT_REJECTED = "not rejected"
    FUTILITY = "futility"
    EFFICACY = "efficacy"
    SAFETY = "safety"
    NOT_ESTIMABLE = "not estimable"
    AFTER_STOP = "after stop"
    PENDING = "pending"


DECISIONS = tuple(Decision)  # a batch of trials holds positions in this
CROSSINGS = (Decision.FUTILITY, Decision.EFFICACY, Decision.SAFETY)
BOUND_OF = {"efficacy": "upper", "futility": "futility", "safety": "lower"}  # the name of each z
# Binding futility can leave less probability of reaching a look than there is alpha to spend at it.
LOWEST_EFFICACY_BOUND = 0.0
ROUNDING_OF_Z = 1e-9  # values this close are equal


def decide(
    largest: Array, smallest: Array, lower: Array, upper: Array, futility: Array, final: Array
) -> Array:
    """The position in DECISIONS. If a combination crosses both ways, safety comes first."""
    is_harm, is_benefit = smallest <= lower + ROUNDING_OF_Z, largest >= upper - ROUNDING_OF_Z
    found = (largest <= futility) * DECISIONS.index(Decision.FUTILITY)
    found = np.where(final, DECISIONS.index(Decision.NOT_REJECTED), found)
    found = np.where(is_benefit, DECISIONS.index(Decision.EFFICACY), found)
    return np.where(is_harm, DECISIONS.index(Decision.SAFETY), found)


@dataclass(frozen=True)
class Step:
    """A look as the alpha spending sees it."""

    size: int  # how many statistics it has
    planned_look: int  # the one that it stands for, counted from 0
    information: Array  # 0 if the look could not be analysed
    lower: Array
    upper: Array
    futility: Array
    spent_lower: Array
    spent_upper: Array
    spent_futility: Array
    design_mean: Array  # the expected z under the design effect

    def of_trials(self, trials: Array) -> "Step":
        chosen: dict[str, Any] = {name: getattr(self, name)[trials] for name in STEP_VALUES}
        return replace(self, **chosen)


STEP_VALUES = [one.name for one in fields(Step)[2:]]  # those with an entry for each trial


@dataclass(frozen=True, eq=False)
class LookResult:
    """What a futility rule may read of a look's first test. A look to come has no result yet."""

    std_error: Array
    events: Array
    z: Array | None = None
    estimate: Array | None = None
    is_extra: bool = False  # so the planned look that it stands for may be still to come

    def of_trials(self, trials: Array | slice) -> "LookResult":
        return replace(self, **{k: v[trials] for k, v in vars(self).items() if np.ndim(v)})

    def z_at(self, effect: float, margin: float) -> Array:
        """The textbook's z for this estimate, unless z would then be on the other side of it."""
        usual = (effect + margin) / self.std_error
        if self.z is None or self.estimate is None:
            return usual
        shifted = self.z + (effect - self.estimate) / self.std_error
        return np.where((self.z <= usual) == (self.estimate <= effect), usual, shifted)


@dataclass(frozen=True)
class FutilityPlan:
    """A futility rule, fitted to the planned looks."""

    binding: bool
    description: str
    drift: float | tuple[float, ...] | None = None  # at full information, or at each planned look
    effect: float | tuple[float, ...] | None = None  # on the estimate's scale, likewise
    spending: SpendingFunction | None = None
    stated: Callable[[Array, int], Array] | None = None  # from information and the planned look
    is_hazard_ratio: bool = False  # the effect was stated as one
    thresholds: tuple[float, ...] | None = None  # on the estimate, at each planned interim look
    # From the information, the planned look, its result and the expected z under `effect`.
    by_conditional_power: Callable[[Array, int, LookResult | None, Array], Array] | None = None

    @property
    def reads_results(self) -> bool:
        """Whether two trials with the same information can have different bounds."""
        return any(v is not None for v in (self.effect, self.thresholds, self.by_conditional_power))

    def threshold(self, look: int) -> float | None:
        return (
            None
            if self.thresholds is None
            else self.thresholds[min(look, len(self.thresholds) - 1)]
        )

    def expected_z(self, information: Array, look: int, std_error: Any, margin: float) -> Array:
        """Under the design effect. `information` is 0 where the look cannot be analysed."""
        if self.effect is not None and std_error is not None:
            effect = self.effect[look] if isinstance(self.effect, tuple) else self.effect
            return ratio(effect + margin, np.where(information > 0, std_error, 0))
        if isinstance(self.drift, tuple):
            return self.drift[look] * (information > 0)
        return (self.drift or 0.0) * np.sqrt(information)


class FutilityRule(ABC):
    binding: bool

    @abstractmethod
    def _plan(self, information: Array, rule: "StoppingRule") -> FutilityPlan: ...


def each_statistic(steps: Sequence[Step], values: Sequence[Array], trials: int) -> Array:
    """Repeat each look's value for its statistics, as (trials, statistics)."""
    stacked = np.array(values, dtype=float).reshape(len(steps), trials).T
    return np.repeat(stacked, [step.size for step in steps], axis=1)


@dataclass(frozen=True)
class StoppingRule:
    efficacy: SpendingFunction
    safety: SpendingFunction | None
    futility: FutilityPlan | None = None
    # For the bounds that apply only at some planned looks, whether they do at each.
    only_at: Mapping[str, tuple[bool, ...]] = field(default_factory=dict)
    margin: float = 0.0
    planned_events: tuple[float, ...] | None = None  # at each look, if the plan has a total

    @classmethod
    def checked(
        cls, efficacy: Any, safety: Any, futility: Any, planned: Array, **further: Any
    ) -> "StoppingRule":
        if not isinstance(efficacy, SpendingFunction):
            raise TypeError(
                f"efficacy must be a spending function, such as OBrienFleming(0.025) from "
                f"sksurvseq.spending; got {efficacy!r}."
            )
        if isinstance(safety, str) and safety == "symmetric":
            safety = efficacy
        if not (safety is None or isinstance(safety, SpendingFunction)):
            raise TypeError(
                "safety must be 'symmetric', None or a spending function, such as "
                f"JennisonTurnbull(0.2) from sksurvseq.spending; got {safety!r}."
            )
        if safety is not None and efficacy.a + safety.a >= 1:
            raise ValueError(
                f"efficacy and safety spend {efficacy.a:g} and {safety.a:g}, which must "
                "add up to less than 1. Each is the alpha on its own side, such as 0.025."
            )
        rule = cls(efficacy, safety, **further)
        _check_nominal_bounds(rule, planned)
        if futility is None:
            return rule
        if not isinstance(futility, FutilityRule):
            raise TypeError(
                "futility must be None, or BetaSpending, PampallonaTsiatis, FixedBounds or "
                f"ConditionalPowerBound from sksurvseq.futility; got {futility!r}."
            )
        return replace(rule, futility=futility._plan(planned, rule))

    @property
    def has_nominal_bounds(self) -> bool:
        """Whether the alpha spent follows from the correlation, and not from the information."""
        return any(isinstance(own, HaybittlePeto) for own in (self.efficacy, self.safety))

    @property
    def binding(self) -> bool:
        return self.futility is not None and self.futility.binding

    @property
    def is_symmetric(self) -> bool:
        at_same_looks = self.only_at.get("safety") == self.only_at.get("efficacy")
        return self.safety == self.efficacy and at_same_looks and not self.binding

    def applies(self, bound: str, planned_look: int, final: Array) -> Array:
        """A final look stands for the last planned one too."""
        looks = self.only_at.get(bound)
        return np.ones_like(final) if looks is None else looks[planned_look] | (final & looks[-1])

    def cumulative_spending(
        self, bound: str, information: Array, planned: list[int], final: Array
    ) -> Array:
        """Cumulative, by (trials, looks). A look that a bound passes over carries its alpha on.

        It is not for nominal bounds.
        """
        applies = [self.applies(bound, look, final[:, k]) for k, look in enumerate(planned)]
        clock = np.where(final & (information > 0), 1, information) * np.column_stack(applies)
        return self._cumulative(bound, clock)

    def _cumulative(self, bound: str, clock: Array) -> Array:
        futility = self.futility.spending if self.futility else None
        spending = {"efficacy": self.efficacy, "safety": self.safety}.get(bound, futility)
        if spending is None:
            return np.zeros(clock.shape)
        return np.maximum.accumulate(spending.cumulative(clock), axis=-1)

    def floor(self, step: Step) -> Array:
        """The lower end of the region in which the efficacy bound assumes the trial went on."""
        return np.maximum(step.lower, step.futility) if self.binding else step.lower

    def check_number_of_tests(self, size: int) -> None:
        if self.binding and size > 1:
            raise ValueError(
                "A binding futility bound cannot be used with a combination of tests. "
                "Pass binding=False."
            )

    def next_step(
        self,
        earlier: Sequence[Step],
        information: Array,
        final: Array,
        correlation: Array,
        planned_look: int,
        result: LookResult | None = None,
        points: int | None = None,
        known: Mapping[str, Array] | None = None,
    ) -> Step:
        """Solve for a look's bounds. `correlation` covers the earlier statistics and its own.

        Few `points` give a rough solve, for statistics that are not very near a bound. By side,
        `known` has the bounds that need no solve, turned so that high values cross, and else NaN.
        """
        trials, known = len(information), known or {}
        size = correlation.shape[-1] - sum(step.size for step in earlier)
        self.check_number_of_tests(size)
        analysed = information > 0
        now = np.where(final & analysed, 1, information)

        def spend(bound: str, side: str) -> tuple[Array, Array]:
            # The earlier looks that count are those that spent, whatever the plan says of them now.
            spent = np.column_stack([np.zeros(trials), *(getattr(step, side) for step in earlier)])
            clock = np.column_stack([*(step.information for step in earlier), now])
            clock[:, :-1] *= np.diff(spent) > 0
            before = spent[:, -1]
            total = np.maximum(self._cumulative(bound, clock)[:, -1], before)
            total = np.where(self.applies(bound, planned_look, final), total, before)
            return total, total - before

        def spent_before(side: str) -> Array:
            return getattr(earlier[-1], side) if earlier else np.zeros(trials)

        def solved(bound: str, side: str, crossing: Crossing) -> tuple[Array, Array]:
            """The bound, turned so that high values cross, and the cumulative alpha."""
            if isinstance(own := getattr(self, bound), HaybittlePeto):
                time = now * self.applies(bound, planned_look, final)
                return _nominal(own, planned_look, time, spent_before(side), crossing, points)
            total, alpha = spend(bound, side)
            return crossing.bound(alpha, points, known.get(bound)), total

        lowers = each_statistic(earlier, [step.lower for step in earlier], trials)
        uppers = each_statistic(earlier, [step.upper for step in earlier], trials)
        floors = each_statistic(earlier, [self.floor(step) for step in earlier], trials)
        upper, spent_upper = solved(
            "efficacy", "spent_upper", Crossing(correlation, floors, uppers)
        )
        if self.binding and (held := upper < LOWEST_EFFICACY_BOUND).any():
            upper[held] = LOWEST_EFFICACY_BOUND
            spent = Crossing(correlation[held], floors[held], uppers[held]).probability(upper[held])
            spent_upper[held] = spent_before("spent_upper")[held] + spent
        if not self.is_symmetric:
            lower, spent_lower = solved(
                "safety", "spent_lower", Crossing(correlation, -uppers, -lowers)
            )
        else:
            lower = upper
            spent_lower = (
                spent_upper if self.has_nominal_bounds else spend("safety", "spent_lower")[0]
            )

        spent_futility, beta = spend("futility", "spent_futility")
        mean, futility = self.stated_futility(information, final, planned_look, result)
        if futility is None:
            futility = -_beta_crossing(earlier, correlation, mean).bound(
                beta * ~final, points, known.get("futility")
            )
        if self.futility is not None:
            futility = np.where(final, upper, np.minimum(futility, upper))
            futility = np.where(analysed, futility, -np.inf)
        bounds, spending = (-lower, upper, futility), (spent_lower, spent_upper, spent_futility)
        return Step(size, planned_look, information, *bounds, *spending, mean)

    def stated_futility(
        self, information: Array, final: Array, planned_look: int, result: LookResult | None
    ) -> tuple[Array, Array | None]:
        """The expected z under the design effect, and the bound unless beta spending sets it."""
        if (plan := self.futility) is None:
            return np.zeros(len(final)), np.full(len(final), -np.inf)
        analysed, std_error = information > 0, None if result is None else result.std_error
        mean = plan.expected_z(information, planned_look, std_error, self.margin)
        if plan.stated is not None:
            bound = plan.stated(np.where(analysed, information, 1), planned_look)
        elif result is not None and (threshold := plan.threshold(planned_look)) is not None:
            with np.errstate(divide="ignore", invalid="ignore"):  # where it is not analysed
                bound = result.z_at(threshold, self.margin)
        elif plan.by_conditional_power is not None:
            now = np.where(final & analysed, 1, information)
            bound = plan.by_conditional_power(now, planned_look, result, mean)
        else:
            return mean, None
        return mean, np.where(
            analysed & self.applies("futility", planned_look, final), bound, -np.inf
        )

    def solve(self, information: Array, correlation: Array | None = None) -> list[Step]:
        """The bounds of one trial with one statistic a look."""
        matrix = increments_correlation(information) if correlation is None else correlation
        steps: list[Step] = []
        for look, fraction in enumerate(information[:, None]):
            known = matrix[None, : look + 1, : look + 1]
            steps.append(self.next_step(steps, fraction, fraction >= 1, known, look))
        return steps


def _check_nominal_bounds(rule: StoppingRule, planned: Array) -> None:
    interim = len(planned) - int(planned[-1] >= 1)
    for name, own in (("efficacy", rule.efficacy), ("safety", rule.safety)):
        check_interim_count(name, own, interim)
        if isinstance(own, HaybittlePeto) and interim * np.max(own.p) >= own.a:
            only_at = {"efficacy": rule.only_at[name]} if name in rule.only_at else {}
            steps = StoppingRule(own, None, only_at=only_at).solve(planned[:interim] * 0.999)
            if steps[-1].spent_upper[0] >= own.a * (1 - 1e-9):
                raise ValueError(
                    f"The {interim} interim looks of {name}={own!r} would spend all its alpha, "
                    "and leave none for the last. Lower p, or plan fewer looks."
                )


def _nominal(
    rule: HaybittlePeto,
    look: int,
    time: Array,
    before: Array,
    crossing: Crossing,
    points: int | None,
) -> tuple[Array, Array]:
    """The bound and the cumulative alpha. `time` is 0 where there is no bound."""
    bound = np.where((time > 0) & (time < 1), nominal_bound(rule, look), np.inf)
    spent = before + crossing.probability(bound, points)
    if (takes_the_rest := (time >= 1) | ((time > 0) & (spent >= rule.a))).any():
        rest = crossing.bound((rule.a - before) * takes_the_rest, points)
        bound, spent = np.where(takes_the_rest, [rest, np.maximum(rule.a, before)], [bound, spent])
    return bound, spent


def _beta_crossing(earlier: Sequence[Step], correlation: Array, mean: Array) -> Crossing:
    # A combination stops only when all its tests are low, so using the first alone is cautious.
    firsts = np.cumsum([0, *(step.size for step in earlier)])
    shape = (len(earlier), len(mean))
    floors = np.reshape([np.maximum(step.lower, step.futility) for step in earlier], shape).T
    uppers = np.reshape([step.upper for step in earlier], shape).T
    means = np.column_stack([*(step.design_mean for step in earlier), mean])
    return Crossing(correlation[:, firsts[:, None], firsts], -uppers, -floors, -means)
