"""The several ways to state a paired design's hazards and dependence."""

import math
from typing import Any

from scipy.optimize import brentq

from .._utils.arguments import check_number


def _one_of(options: dict[str, Any]) -> str | None:
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise ValueError(f"{' and '.join(given)} say the same thing twice. Give one of them.")
    return given[0] if given else None


def read_hazard(arm: str, hazard: Any, median: Any, survival: Any, time: Any) -> float | None:
    options = {f"hazard_{arm}": hazard, f"median_{arm}": median, f"survival_{arm}": survival}
    if (name := _one_of(options)) is None:
        return None
    if survival is not None:
        share = check_number(name, survival, above=0, below=1)
        return -math.log(share) / check_number(f"With {name}, survival_time", time, above=0)
    value = check_number(name, options[name], above=0)
    return value if median is None else math.log(2) / value


def apply_ratio(treated: float | None, control: float | None, ratio: Any) -> tuple[Any, float]:
    if ratio is not None:
        ratio = check_number("hazard_ratio", ratio, above=0)
        if treated is not None and control is not None:
            raise ValueError("Both arms' hazards are given, so leave out hazard_ratio.")
        if control is not None:
            treated = ratio * control
        elif treated is not None:
            control = treated / ratio
    if control is None:
        raise ValueError(
            "The control arm's hazard is needed: give hazard_control, median_control, or "
            "survival_control with survival_time."
        )
    return treated, control


def correlation_of(frailty: float) -> float:
    return 2 * math.gamma(1 + frailty) ** 2 / math.gamma(1 + 2 * frailty) - 1


def read_frailty(frailty: Any, correlation: Any) -> float:
    if _one_of({"frailty": frailty, "correlation": correlation}) is None:
        raise ValueError(
            "Say how alike a pair's members are, with frailty= or correlation=. For independent "
            "members, pass correlation=0."
        )
    if frailty is not None:
        return check_number("frailty", frailty, at_least=0.001, at_most=1)
    target = check_number("correlation", correlation, at_least=0, at_most=0.99999)
    return float(brentq(lambda theta: correlation_of(theta) - target, 0, 1, xtol=1e-14))
