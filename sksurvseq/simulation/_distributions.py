"""Distributions of times: SciPy's, and piecewise exponential ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import ndtri

from .._data.accrual import Accrual
from .._kernels.integrals import step_integral, step_inverse
from .._kernels.sample import Array
from .._utils.arguments import check_number, check_steps, is_number, show

_STANDARD_TIMES: dict[type, Callable[..., Array]] = {
    type(stats.expon): lambda survival: -np.log(survival),
    type(stats.uniform): lambda survival: 1.0 - survival,
    type(stats.weibull_min): lambda survival, shape: (-np.log(survival)) ** (1 / shape),
    type(stats.lognorm): lambda survival, shape: np.exp(-shape * ndtri(survival)),
}


@dataclass(frozen=True)
class PiecewiseExponential:
    """The piecewise exponential distribution, with an optional cure fraction.

    Parameters
    ----------
    hazards : sequence of float
        The hazard of those not cured: from time 0, then from each break on.
    breaks : sequence of float, default=()
        The increasing times, above 0, at which it changes. There is one fewer than `hazards`.
    cure : float, default=0
        The cure fraction: the proportion whose time is infinite.

    Examples
    --------
    >>> PiecewiseExponential([0.5, 0.25], breaks=[1], cure=0.2).sf([0, 1, 1000]).round(3)
    array([1.   , 0.685, 0.2  ])
    """

    hazards: Sequence[float]
    breaks: Sequence[float] = ()
    cure: float = 0.0

    def __post_init__(self) -> None:
        hazards, breaks = check_steps("PiecewiseExponential", "hazard", self.hazards, self.breaks)
        check_number("PiecewiseExponential's cure", self.cure, at_least=0, below=1)
        object.__setattr__(self, "hazards", hazards)
        object.__setattr__(self, "breaks", breaks)

    @classmethod
    def from_median(cls, median: float) -> "PiecewiseExponential":
        """Give the exponential distribution with this median.

        Parameters
        ----------
        median : float
            Above 0.

        Returns
        -------
        PiecewiseExponential
            With one hazard.
        """
        return _made(cls([np.log(2) / check_number("median", median, above=0)]), "median", median)

    @classmethod
    def from_share(cls, share: float, by: float) -> "PiecewiseExponential":
        """Give the exponential distribution with a stated probability of the event by a given time.

        For example, it describes "5% lost to follow-up by 12 months".

        Parameters
        ----------
        share : float
            The probability, at least 0 and below 1, if nothing else ended follow-up first.
        by : float
            The time.

        Returns
        -------
        PiecewiseExponential
            With one hazard.
        """
        share = check_number("share", share, at_least=0, below=1)
        return _made(cls([-np.log1p(-share) / check_number("by", by, above=0)]), "share", share, by)

    def scaled(self, hazard_ratio: float | Sequence[float]) -> "PiecewiseExponential":
        """Give the distribution whose hazard is this one's multiplied by a hazard ratio.

        Parameters
        ----------
        hazard_ratio : float or sequence of float
            One ratio, or one for each of `hazards`, as for a delayed effect.

        Returns
        -------
        PiecewiseExponential
            With the same breaks.
        """
        count = len(self.hazards)
        ratios = list(hazard_ratio) if np.iterable(hazard_ratio) else [hazard_ratio] * count
        if len(ratios) != len(self.hazards):
            raise ValueError(
                f"hazard_ratio must be one ratio, or one for each of the {len(self.hazards)} "
                f"hazards; got {show(ratios)}."
            )
        if self.cure:
            raise ValueError(
                f"With cure={self.cure:g}, scaling the hazard of those not cured does not scale "
                "the arm's. State that arm in full, or end the hazards with 0 in place of cure."
            )
        checked = [check_number("hazard_ratio", ratio, above=0) for ratio in ratios]
        scaled = PiecewiseExponential(np.multiply(self.hazards, checked).tolist(), self.breaks)
        return _made(scaled, "scaled", self, checked)

    def sf(self, time: ArrayLike) -> Array:
        """Give the probability of surviving beyond each time.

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
        with np.errstate(divide="ignore"):
            hazard = -np.log(np.maximum(np.asarray(survival) - self.cure, 0) / (1 - self.cure))
        return step_inverse(self.breaks, self.hazards, hazard)


def _made(distribution: PiecewiseExponential, *how: Any) -> PiecewiseExponential:
    vars(distribution)["_stated"] = how  # no field, since equal hazards are equal however stated
    return distribution


def how_stated(distribution: Any) -> tuple[Any, ...]:
    """For a summary: "median", "share" or "scaled", then what that was given. Else (None,)."""
    is_ours = isinstance(distribution, PiecewiseExponential)
    return vars(distribution).get("_stated", (None,)) if is_ours else (None,)


def times_at(distribution: Any, survival: Array) -> Array:
    if (inverse := _in_closed_form(distribution)) is not None:
        return inverse(survival)
    # SciPy's newer distribution objects call it iccdf.
    inverse = getattr(distribution, "isf", None) or distribution.iccdf
    return np.asarray(inverse(survival), dtype=float)


def _in_closed_form(distribution: Any) -> Callable[[Array], Array] | None:
    """For the common families, on which SciPy's checks take ten times as long as the formula."""
    family = getattr(distribution, "dist", None)
    standard = _STANDARD_TIMES.get(type(family))
    if family is None or standard is None:
        return None
    names = [*([family.shapes] if family.shapes else []), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, distribution.args, strict=False))
    *shape, loc, scale = values = [(given | distribution.kwds)[name] for name in names]
    if not (
        all(map(is_number, values)) and np.isfinite(values).all() and min(*shape, scale, 1) > 0
    ):
        return None

    def inverse(survival: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            times = standard(survival, *map(np.float64, shape))
        times *= scale
        times += loc
        return times

    return inverse


def can_be_infinite(distribution: Any) -> bool:
    return distribution is None or bool(np.isinf(times_at(distribution, np.array([1e-12]))[0]))


def check_distribution(name: str, distribution: Any) -> None:
    if isinstance(distribution, Accrual) and name == "entry":
        return
    if is_number(distribution):
        fix = "For a constant hazard h, pass scipy.stats.expon(scale=1 / h)."
        if name == "entry":
            fix = "For a rate, pass Accrual([rate]); over a time t, scipy.stats.uniform(0, t)."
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
