"""What the tests that run on the paired kernel share."""

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from .._kernels.paired import Contrast, contrast_effect, murray_covariance
from .._kernels.risk import RiskTable
from .._kernels.sample import TIE_TOLERANCE, Array, Effect, Outputs, Sample
from .method import FittedTest, Method


@dataclass(frozen=True, eq=False)
class ContrastMethod(Method):
    pooled: bool
    ties: str  # "corrected", "published" or "greenwood"

    @abstractmethod
    def contrast(self, table: RiskTable) -> Contrast: ...

    def evaluate(self, sample: Sample, outputs: Outputs) -> Effect:
        return contrast_effect(sample, self.contrast, self.pooled, self.ties, outputs)

    @property
    def outputs_with_z(self) -> Outputs:
        return Outputs(influence=self.columns.has_units, interval=False)

    @property
    def published_family(self) -> Hashable:
        if self.columns.cluster is not None:
            return None
        return "Murray", self.pooled, self.ties, self.columns.pair

    def published_correlation(self, earlier: FittedTest, then: Sample, now: FittedTest) -> float:
        assert isinstance(earlier.method, ContrastMethod)  # it is of the same family
        looks = (then, earlier.method.contrast), (now.subjects.sample, self.contrast)
        covariance = murray_covariance(*looks, self.pooled, self.ties)
        return float(covariance / np.sqrt(earlier.effect.null_variance * now.effect.null_variance))


@dataclass(frozen=True, eq=False)
class FixedTimeMethod(ContrastMethod):
    """A contrast of areas that needs both curves to be known at tau."""

    tau: float

    @property
    def scale(self) -> Hashable:
        return self.name, self.tau

    @property
    def last_time_read(self) -> float:
        return self.tau

    def evaluate(self, sample: Sample, outputs: Outputs) -> Effect:
        effect = contrast_effect(sample, self.contrast, self.pooled, self.ties, outputs, self.tau)
        return replace(effect, null_variance=effect.null_variance * reaches(self.tau, effect))

    def why_not_estimable(self, sample: Sample, effect: Effect) -> str:
        if reaches(self.tau, effect):
            return super().why_not_estimable(sample, effect)
        return beyond_follow_up(self.tau, effect)


def reaches(tau: float, effect: Effect) -> Array:
    """Whether both arms' curves are known until then."""
    return effect.values["known_until"] >= tau * (1 - TIE_TOLERANCE)


def beyond_follow_up(tau: float, effect: Effect) -> str:
    return (
        f"tau={tau:g} is beyond an arm's last, censored, time. The largest usable tau "
        f"is {effect.values['known_until']:.13g}."
    )
