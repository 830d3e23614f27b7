"""What the tests that run on the paired kernel share."""

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from .._kernels.paired import Contrast, contrast_effect, murray_covariance
from .._kernels.risk import RiskTable
from .._kernels.sample import TIE_TOLERANCE, Array, Effect, Needs, Sample
from .method import Finding, Method


@dataclass(frozen=True, eq=False)
class ContrastMethod(Method):
    pooled: bool
    ties: str  # "corrected", "published" or "greenwood"

    @abstractmethod
    def contrast(self, table: RiskTable) -> Contrast: ...

    def evaluate(self, sample: Sample, needs: Needs) -> Effect:
        return contrast_effect(sample, self.contrast, self.pooled, self.ties, needs)

    @property
    def published_family(self) -> Hashable:
        if self.columns.cluster is not None:
            return None
        return "Murray", self.pooled, self.ties, self.columns.pair

    def published_correlation(self, earlier: Finding, then: Sample, now: Finding) -> float:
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

    def evaluate(self, sample: Sample, needs: Needs) -> Effect:
        effect = super().evaluate(sample, needs)
        return replace(effect, null_variance=effect.null_variance * self._reaches_tau(effect))

    def obstacle(self, sample: Sample, effect: Effect) -> str:
        if self._reaches_tau(effect):
            return super().obstacle(sample, effect)
        return (
            f"tau={self.tau:g} is beyond an arm's last, censored, time. The largest usable tau "
            f"is {effect.figures['known_until']:.13g}."
        )

    def _reaches_tau(self, effect: Effect) -> Array:
        return effect.figures["known_until"] >= self.tau * (1 - TIE_TOLERANCE)
