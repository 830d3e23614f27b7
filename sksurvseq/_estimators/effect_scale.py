"""The estimate at which z would reach a bound."""

import math
from dataclasses import dataclass

from scipy.special import expit, logit

_ABOUT_EQUAL = 0.075  # short of 3:2


@dataclass(frozen=True)
class EffectScale:
    """Made to pass through one result, so that a bound on the effect decides as that on z does."""

    z: float
    estimate: float
    null_std_error: float
    margin: float = 0.0
    treated_share: float | None = None  # of the subjects, if the estimate is a log hazard ratio

    def bound_at(self, z: float) -> float:
        """For a look taken: the textbook's value, unless unequal arms or the result belie it."""
        usual = self._textbook(z)
        is_even = self.treated_share is None or abs(self.treated_share - 0.5) < _ABOUT_EQUAL
        agrees = (self.estimate - usual) * (self.z - z) > 0
        return usual if is_even and agrees else self.estimate_at(z)

    def _textbook(self, z: float) -> float:
        return z * self.null_std_error - self.margin

    def estimate_at(self, z: float) -> float:
        gain = self.estimate + self.margin
        if not math.isfinite(z) or math.isclose(gain, self.z * self.null_std_error, rel_tol=1e-9):
            return self._textbook(z)
        at_bound, at_result = self._gain(z), self._gain(self.z)
        # Where the signs agree, the correction fades towards z = 0, which is no effect.
        weight = min(max(at_bound / at_result, 0), 1) if gain * at_result > 0 else 1
        return at_bound + weight * (gain - at_result) - self.margin

    def _gain(self, z: float) -> float:
        """A score is linear in the treatment's share of the events; a log ratio, in its logit."""
        one_step = z * self.null_std_error
        if self.treated_share is None:
            return one_step
        null = float(expit(logit(self.treated_share) + self.margin))
        spread = null * (1 - null)
        share = null - one_step * spread
        # Beyond half an event from either end there is no estimate, so go on along the tangent.
        half_an_event = min(self.null_std_error**2 * spread / 2, null, 1 - null)
        inside = min(max(share, half_an_event), 1 - half_an_event)
        return float(logit(null) - logit(inside) + (inside - share) / (inside * (1 - inside)))
