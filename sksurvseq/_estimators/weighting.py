"""From a user's `weight` argument to the weights that the kernels take."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._kernels.integrals import integrate_steps, step_integral
from .._kernels.paired import Areas, pepe_fleming_weight
from .._kernels.risk import Curves, RiskTable
from .._kernels.sample import TIE_TOLERANCE, Array, ratio
from .._utils.arguments import check_choice, show
from ..weights import FlemingHarrington, ModestlyWeighted, Piecewise

OfSurvival = FlemingHarrington | ModestlyWeighted
Weight = str | OfSurvival | Piecewise | Callable[[Any], Any]

RANK_WEIGHTS = ("logrank", "gehan", "tarone-ware", "peto-prentice")
AREA_WEIGHTS = ("yls", "pepe-fleming")


def check_weight(weight: Any, names: tuple[str, ...]) -> None:
    if isinstance(weight, type) or not (isinstance(weight, OfSurvival) or callable(weight)):
        others = ", an object from sksurvseq.weights or a function of time"
        check_choice("weight", weight, names, others)


def weight_name(weight: Weight) -> str:
    return getattr(weight, "__name__", None) or str(weight)


def is_late(weight: Weight) -> bool:
    is_rising = isinstance(weight, FlemingHarrington) and weight.gamma > weight.rho
    return is_rising or isinstance(weight, ModestlyWeighted)


def weighted_by(weight: Weight) -> str:
    """For the end of a test's name."""
    if isinstance(weight, str):
        return "" if weight in ("logrank", "yls") else f", with the {weight.title()} weight"
    if isinstance(weight, FlemingHarrington):
        return f", with the Fleming-Harrington weight ({weight.rho:g}, {weight.gamma:g})"
    if isinstance(weight, ModestlyWeighted):
        until = f"time {weight.time:g}" if weight.time else f"a survival of {weight.survival:g}"
        return f", with a modest weight that rises until {until}"
    return ", with a weight that changes over time"


def call_function(weight: Callable[[Any], Any], times: Array) -> Array:
    """Call a user's function of time, whether or not it takes arrays."""
    try:
        return np.broadcast_to(np.asarray(weight(times.copy()), dtype=float), times.shape)
    except (TypeError, ValueError):
        return np.array([weight(time) for time in times.tolist()], dtype=float)


def evaluate_function(weight: Callable[[Any], Any], times: Array) -> Array:
    flat = times.ravel()
    values = call_function(weight, flat)
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        raise ValueError(
            f"weight must be finite and at least 0, but at the times {show(flat[bad], 3)} it "
            f"gives {show(values[bad], 3)}. Correct the function."
        )
    return values.reshape(times.shape)


def _of_survival(weight: OfSurvival, survival: Array, curves: Curves) -> Array:
    if isinstance(weight, ModestlyWeighted):
        floor: Any = weight.survival
        if weight.time is not None:
            is_before = curves.times < weight.time * (1 - TIE_TOLERANCE)
            floor = np.where(is_before, curves.survival, 1).min(axis=-1, keepdims=True)
        return ratio(1.0, np.maximum(survival, floor))
    values = 1.0 - survival
    values **= weight.gamma
    if weight.rho:
        values *= survival**weight.rho
    return values


def rank_weight(weight: Weight, curves: Curves, size: Array) -> Array | float:
    """Q at each time, from the pooled curves."""
    if isinstance(weight, OfSurvival):
        return _of_survival(weight, curves.survival_before, curves)
    if callable(weight):
        return evaluate_function(weight, curves.times)
    if weight == "peto-prentice":
        exposed = np.maximum(curves.at_risk, 1)
        return np.cumprod(exposed / (exposed + curves.events), axis=-1)
    if weight == "logrank":
        return 1.0
    return curves.at_risk / size if weight == "gehan" else np.sqrt(curves.at_risk / size)


def weighted_areas(weight: Weight, table: RiskTable, horizon: Array) -> Areas:
    """Integrate the weight over each step of the curves, up to the horizon."""
    begin, end = table.grid.step_edges(horizon)
    first = begin[..., 0]
    if isinstance(weight, Piecewise):
        integral = partial(step_integral, weight.breaks, weight.values)
        return Areas(integral(end) - integral(begin), integral(first), horizon)
    if callable(weight):
        function = partial(evaluate_function, weight)
        head = integrate_steps(function, np.zeros_like(first), np.asarray(first))
        return Areas(integrate_steps(function, begin, end), head, horizon)
    areas = end - begin
    if isinstance(weight, OfSurvival):
        on_steps = _of_survival(weight, table.pooled.survival_steps, table.pooled)
        areas *= on_steps[..., 1:]
        first = first * on_steps[..., 0]
    elif weight == "pepe-fleming":
        areas *= pepe_fleming_weight(table)
    return Areas(areas, first, horizon)
