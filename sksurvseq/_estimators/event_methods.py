"""What the tests of competing risks and of recurrent events share."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._data.causes import EventCoding
from .._kernels.event_ratio import RatioModel, RiskSet
from .._kernels.mean_events import mean_events_effect
from .._kernels.sample import Effect, Outputs, Sample
from .._utils.arguments import check_flag
from .._utils.text import with_unit
from .._utils.types import Column
from .base import BaseTest
from .contrast import beyond_follow_up, reaches
from .estimand import Estimand
from .method import Method


class CompetingRisksTest(BaseTest):
    desirable: bool
    pair: Column | None

    def _coding(self) -> EventCoding:
        if self.cause is None:
            raise ValueError("cause must name the events to count, such as 1; got None.")
        return super()._coding()

    def _is_desirable(self) -> bool:
        return check_flag("desirable", self.desirable)


class RecurrentEventsTest(BaseTest):
    _counts_subjects: ClassVar[bool] = False
    pair: Column | None

    def _coding(self) -> EventCoding:
        return EventCoding.of_rows(self, self.cause, self._counts_subjects)


@dataclass(frozen=True, eq=False)
class EventMethod(Method):
    reads_other_events = True

    is_desirable: bool  # more events favour the treatment

    @property
    def cause(self) -> str:
        return self.columns.coding.describe()

    @property
    def wants_more_events(self) -> bool:
        return self.is_desirable

    @property
    def as_benefit(self) -> str:
        return ", of which more is better" if self.is_desirable else ""

    def signed(self, effect: Effect) -> Effect:
        """From a kernel, to which fewer events are better."""
        if not self.is_desirable:
            return effect
        return replace(
            effect, score=-effect.score, estimate=-effect.estimate, influence=-effect.influence
        )


@dataclass(frozen=True, eq=False)
class MeanEventsMethod(EventMethod):
    """The arms' mean numbers of events by tau or, in time units, the areas under them."""

    quantity: ClassVar[str]  # with a place for the cause

    tau: float

    @property
    def last_time_read(self) -> float:
        return self.tau

    def evaluate(self, sample: Sample, outputs: Outputs) -> Effect:
        effect = self.signed(mean_events_effect(sample, self.tau, self.is_in_time_units))
        values = effect.values | {"tau": np.array(self.tau)}
        if np.isfinite(self.largest_effect):
            values["reach"] = np.array(self.largest_effect)
        null_variance = effect.null_variance * reaches(self.tau, effect)
        return replace(effect, null_variance=null_variance, values=values)

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        change = "increase" if self.is_desirable else "reduction"
        name = f"the {change} in {self.quantity.format(self.cause)} by time {self.tau:g}"
        return Estimand(name, in_time_units=self.is_in_time_units)

    def describe(self, unit: str | None) -> str:
        quantity = self.quantity.format(self.cause)
        return f"the test of {quantity} by {with_unit(self.tau, unit)}{self.as_benefit}"

    @property
    def scale(self) -> Hashable:
        return self.quantity, self.tau, self.columns.coding.counted, self.is_desirable

    def why_not_estimable(self, sample: Sample, effect: Effect) -> str:
        if reaches(self.tau, effect):
            return super().why_not_estimable(sample, effect)
        return beyond_follow_up(self.tau, effect)


@dataclass(frozen=True, eq=False)
class EventRatioMethod(EventMethod):
    is_log_ratio = True
    arm_column = "expected_events"

    risk_set: RiskSet

    def evaluate(self, sample: Sample, outputs: Outputs) -> Effect:
        return self.signed(RatioModel(sample, self.risk_set).effect(outputs))

    def score_at(self, sample: Sample, log_ratio: float, outputs: Outputs) -> Effect:
        effect = log_ratio if self.is_desirable else -log_ratio
        return self.signed(RatioModel(sample, self.risk_set).score_at(effect, outputs))

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        name = f"{self.ratio.as_estimated} for {self.cause}"
        is_one_step = bool(effect.values.get("is_one_step"))
        return Estimand(name, is_log_ratio=True, is_one_step=is_one_step, ratio=self.ratio)

    @property
    def scale(self) -> Hashable:
        return self.ratio, self.columns.coding.counted

    def why_not_estimable(self, sample: Sample, effect: Effect) -> str:
        return "no event came while both arms were at risk, or the subjects' events do not vary."
