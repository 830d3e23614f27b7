"""Simulating monitored trials."""

from ._copulas import Gaussian, PositiveStable
from ._distributions import PiecewiseExponential
from ._result import SimulationResult
from ._scenario import Scenario
from ._simulate import simulate

__all__ = [
    "Gaussian",
    "PiecewiseExponential",
    "PositiveStable",
    "Scenario",
    "SimulationResult",
    "simulate",
]
