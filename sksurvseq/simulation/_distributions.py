"""Distributions of times: SciPy's, and piecewise exponential ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._arguments import check_increasing, check_number, check_numbers, is_number, show
from .._kernels.sample import Array
from .._kernels.steps import step_integral, step_totals


@dataclass(frozen=True)
class PiecewiseExponential:
    """Times whose hazard is constant between breaks, with a share that never comes.

    Parameters
    ----------
    hazards : sequence of float
        The hazard of those not cured: from time 0, then from each break on.
    breaks : sequence of float, default=()
        The increasing times, above 0, at which it changes. There is one fewer than `hazards`.
    cure : float, default=0
        The share whose time is infinite.

    Examples
    --------
    >>> PiecewiseExponential([0.5, 0.25], breaks=[1], cure=0.2).sf([0, 1, 1000]).round(3)
    array([1.   , 0.685, 0.2  ])
    """

    hazards: Sequence[float]
    breaks: Sequence[float] = ()
    cure: float = 0.0

    def __post_init__(self) -> None:
        hazards = check_numbers("PiecewiseExponential's hazards", self.hazards)
        breaks = np.zeros(0)
        if np.size(self.breaks):
            breaks = check_increasing("PiecewiseExponential's breaks", self.breaks)
        if len(hazards) != len(breaks) + 1 or (hazards < 0).any() or (breaks <= 0).any():
            raise ValueError(
                "PiecewiseExponential needs breaks above 0 and one more hazard than breaks, none "
                f"negative; got hazards [{show(hazards)}] and breaks [{show(breaks)}]."
            )
        check_number("PiecewiseExponential's cure", self.cure, at_least=0, below=1)
        object.__setattr__(self, "hazards", tuple(hazards.tolist()))
        object.__setattr__(self, "breaks", tuple(breaks.tolist()))

    def sf(self, time: ArrayLike) -> Array:
        """Give the chance of lasting beyond each time.

        Parameters
        ----------
        time : array-like
            Finite times.

        Returns
        -------
        numpy.ndarray
            The survival function.
        """
        hazard = step_integral(self.breaks, self.hazards, np.asarray(time))
        return self.cure + (1 - self.cure) * np.exp(-hazard)

    def isf(self, survival: ArrayLike) -> Array:
        """Give the time by which survival has fallen to each probability.

        Parameters
        ----------
        survival : array-like
            Probabilities.

        Returns
        -------
        numpy.ndarray
            The times, infinite where it never falls so far.
        """
        knots, totals = step_totals(self.breaks, self.hazards)
        with np.errstate(divide="ignore", invalid="ignore"):
            hazard = -np.log(np.maximum(np.asarray(survival) - self.cure, 0) / (1 - self.cure))
            piece = np.maximum(np.searchsorted(totals, hazard) - 1, 0)
            within = (hazard - totals[piece]) / np.take(self.hazards, piece)
        return np.where(hazard > 0, knots[piece] + within, 0.0)


def times_at(distribution: Any, survival: Array) -> Array:
    # SciPy's newer distribution objects call it iccdf.
    inverse = getattr(distribution, "isf", None) or distribution.iccdf
    return np.asarray(inverse(survival), dtype=float)


def can_be_infinite(distribution: Any) -> bool:
    return distribution is None or bool(np.isinf(times_at(distribution, np.array([1e-12]))[0]))


def check_distribution(name: str, distribution: Any) -> None:
    if is_number(distribution):
        fix = "For a constant hazard h, pass scipy.stats.expon(scale=1 / h)."
        if name == "entry":
            fix = "For even accrual over a time t, pass scipy.stats.uniform(0, t); or leave it out."
        elif name == "loss":
            fix += " For a fixed follow-up, give max_follow_up=."
        raise TypeError(f"{name} must be a distribution of times; got {distribution!r}. {fix}")
    # A family such as stats.expon has the methods, but its parameters would be guesses.
    is_family = isinstance(distribution, type | stats.rv_continuous | stats.rv_discrete)
    is_table = hasattr(distribution, "xk") or isinstance(distribution, stats.rv_histogram)
    has_inverse = hasattr(distribution, "isf") or hasattr(distribution, "iccdf")
    if not has_inverse or (is_family and not is_table):
        raise TypeError(
            f"{name} must be a SciPy distribution with its parameters, such as "
            f"scipy.stats.expon(scale=2), or a PiecewiseExponential; got {distribution!r}."
        )
    probes = times_at(distribution, np.array([1 - 1e-12, 0.5]))
    if probes.shape != (2,) or not (probes >= 0).all():
        raise ValueError(
            f"{name} must give times of at least 0, but it gives {show(probes.flat, 1)}. Check "
            "its parameters, or truncate it at 0."
        )
