"""The log hazard ratios that a score test does not reject, where its root is infinite."""

import math
from collections.abc import Callable

from scipy.optimize import brentq

_LARGEST_LOG_RATIO = 20


def score_interval(
    z_at: Callable[[float], float], below: float, above: float
) -> tuple[float, float]:
    """`z_at` tests an effect. `below` and `above` are the critical values for each end."""
    if z_at(0) > 0:
        return _lower_end(z_at, below), math.inf
    return -math.inf, -_lower_end(lambda effect: -z_at(-effect), above)


def _lower_end(z_at: Callable[[float], float], critical: float) -> float:
    """z falls to 0 as the effect grows. It is NaN where the model has no information left."""
    inner = z_at(0) - critical
    step = 1 if inner > 0 else -1
    for end in range(step, step * _LARGEST_LOG_RATIO, step):
        outer = z_at(end) - critical
        if not math.isfinite(inner + outer):
            break
        if step * outer <= 0:
            return float(brentq(lambda at: z_at(at) - critical, end - step, end, xtol=1e-12))
        inner = outer
    return -math.inf
