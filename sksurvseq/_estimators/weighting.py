"""From a user's `weight` argument to the weights that the kernels take."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arguments import check_choice, show
from .._kernels.paired import Contrast, pepe_fleming_weight
from .._kernels.quadrature import integrate_steps
from .._kernels.risk import Curves, RiskTable
from .._kernels.sample import Array
from ..weights import FlemingHarrington, Piecewise

Weight = str | FlemingHarrington | Piecewise | Callable[[Any], Any]

RANK_WEIGHTS = ("logrank", "gehan", "tarone-ware", "peto-prentice")
AREA_WEIGHTS = ("yls", "pepe-fleming")


def check_weight(weight: Any, names: tuple[str, ...]) -> None:
    if isinstance(weight, type) or not (isinstance(weight, FlemingHarrington) or callable(weight)):
        others = ", an object from sksurvseq.weights or a function of time"
        check_choice("weight", weight, names, others)


def weight_name(weight: Weight) -> str:
    return getattr(weight, "__name__", None) or str(weight)


def evaluate_function(weight: Callable[[Any], Any], times: Array) -> Array:
    """Call a user's function of time, whether or not it takes arrays, and check its values."""
    flat = times.ravel()
    try:
        values = np.broadcast_to(np.asarray(weight(flat.copy()), dtype=float), flat.shape)
    except (TypeError, ValueError):
        values = np.array([weight(time) for time in flat.tolist()], dtype=float)
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        raise ValueError(
            f"weight must be finite and at least 0, but at the times {show(flat[bad], 3)} it "
            f"gives {show(values[bad], 3)}. Correct the function."
        )
    return values.reshape(times.shape)


def rank_weight(weight: Weight, curves: Curves, size: Array) -> Array | float:
    """Q at each time, from the pooled curves."""
    if isinstance(weight, FlemingHarrington):
        return weight._of_survival(curves.survival_before)
    if callable(weight):
        return evaluate_function(weight, curves.times)
    if weight == "peto-prentice":
        exposed = np.maximum(curves.at_risk, 1)
        return np.cumprod(exposed / (exposed + curves.events), axis=-1)
    if weight == "logrank":
        return 1.0
    return curves.at_risk / size if weight == "gehan" else np.sqrt(curves.at_risk / size)


def area_contrast(weight: Weight, table: RiskTable, horizon: Array) -> Contrast:
    """Integrate the weight over each step of the curves, up to the horizon."""
    begin, end = table.grid.step_edges(horizon)
    first = begin[..., 0]
    if isinstance(weight, Piecewise):
        areas, head = weight._integral(end) - weight._integral(begin), weight._integral(first)
    elif isinstance(weight, FlemingHarrington):
        areas = (end - begin) * weight._of_survival(table.pooled.survival)
        head = first * weight._of_survival(np.ones(1))[0]
    elif callable(weight):

        def function(times: Array) -> Array:
            return evaluate_function(weight, times)

        areas = integrate_steps(function, begin, end)
        head = integrate_steps(function, np.zeros_like(first), np.asarray(first))
    elif weight == "pepe-fleming":
        areas, head = (end - begin) * pepe_fleming_weight(table), first
    else:
        areas, head = end - begin, first
    return Contrast(areas, of_areas=True, horizon=horizon, head=head)
