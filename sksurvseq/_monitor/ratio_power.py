"""Conditional power for a hazard ratio, by the treatment's share of the events to come.

The textbook's formula takes z to be linear in the log ratio, which it is not far from the null.
The score is a sum over events under any ratio, so the bounds are moved to its scale.
"""

from collections.abc import Sequence

import numpy as np

from .._bounds.chances import chances_by_scores
from .._bounds.stopping import Step
from .._estimators.effect_scale import EffectScale
from .._kernels.correlation import increments_correlation
from .._kernels.sample import Array


def chance_for_ratio(
    scale: EffectScale, effect: float, steps: Sequence[Step], evidence: Array
) -> tuple[float, float] | None:
    """The chance of efficacy, and the expected z at the last look. None if there is no ratio."""
    growth = evidence[1:] / evidence[0]
    if scale.allocation is None or not (growth > 1).all():
        return None
    curve = scale.curve
    now = np.interp(scale.estimate + scale.margin, curve.gain, curve.score)
    if not scale.is_wald:
        now = np.interp(scale.z, curve.z, curve.score)
    score, variance = (
        np.interp(effect + scale.margin, curve.gain, values)
        for values in (curve.score, curve.variance)
    )

    def normal_scores(bounds: Array) -> Array:
        rising = curve.rising
        needed = np.interp(
            bounds / np.sqrt(growth), curve.z[rising], curve.score[rising], -np.inf, np.inf
        )
        gap = needed * growth - now - score * (growth - 1)
        return gap / np.sqrt(variance * (growth - 1) / curve.events)

    correlation = increments_correlation((growth - 1) / (growth[-1] - 1))
    chance = chances_by_scores(steps, normal_scores, correlation)["efficacy"].sum()
    drift = np.interp(effect + scale.margin, curve.gain, curve.z) * np.sqrt(growth[-1])
    return float(chance), float(drift)
