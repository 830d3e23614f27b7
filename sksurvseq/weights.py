"""Weights that say which part of follow-up matters most to a test."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._kernels.sample import TIE_TOLERANCE, Array
from ._utils.arguments import check_increasing, check_number, check_numbers, show

__all__ = ["FlemingHarrington", "ModestlyWeighted", "Piecewise"]


@dataclass(frozen=True)
class FlemingHarrington:
    """The weight ``S(t-)^rho (1 - S(t-))^gamma``, with S the pooled Kaplan-Meier curve.

    Parameters
    ----------
    rho : float
        At least 0. Larger values stress early differences.
    gamma : float
        At least 0. Larger values stress late differences.

    Examples
    --------
    >>> from sksurvseq import Logrank
    >>> from sksurvseq.datasets import load_cgd
    >>> test = Logrank(FlemingHarrington(1, 0), treatment="interferon").fit(*load_cgd())
    >>> round(test.statistic_, 3)
    3.367
    """

    rho: float
    gamma: float

    def __post_init__(self) -> None:
        check_number("FlemingHarrington's rho", self.rho, at_least=0)
        check_number("FlemingHarrington's gamma", self.gamma, at_least=0)


@dataclass(frozen=True, kw_only=True)
class ModestlyWeighted:
    """The weight ``1 / max(S(t-), s)`` of Magirr and Burman, with S the pooled Kaplan-Meier curve.

    It stresses late differences, but unlike ``FlemingHarrington(0, 1)`` it does not reward a
    treatment for early harm.

    Parameters
    ----------
    time : float, optional
        The weight rises until this time: s is the pooled survival just before it.
    survival : float, optional
        Or s itself, above 0 and at most 1.

    Examples
    --------
    >>> from sksurvseq import Logrank
    >>> from sksurvseq.datasets import load_cgd
    >>> test = Logrank(ModestlyWeighted(survival=0.5), treatment="interferon").fit(*load_cgd())
    >>> round(test.statistic_, 3)
    3.486
    """

    time: float | None = None
    survival: float | None = None

    def __post_init__(self) -> None:
        if (self.time is None) == (self.survival is None):
            raise ValueError(
                f"Give ModestlyWeighted either time or survival; got time={self.time!r} and "
                f"survival={self.survival!r}."
            )
        if self.time is None:
            check_number("ModestlyWeighted's survival", self.survival, above=0, at_most=1)
        else:
            check_number("ModestlyWeighted's time", self.time, above=0)


@dataclass(frozen=True)
class Piecewise:
    """A weight that is constant between breaks, such as the quality of life in each period.

    Parameters
    ----------
    breaks : sequence of float
        The increasing times, above 0, at which the weight changes.
    values : sequence of float
        One more than there are breaks, none negative: the weight from 0, then from each break on.

    Examples
    --------
    >>> Piecewise(breaks=[6, 24], values=[0.5, 1, 0.8])([0, 6, 30])
    array([0.5, 1. , 0.8])
    """

    breaks: Sequence[float]
    values: Sequence[float]

    def __post_init__(self) -> None:
        breaks = check_increasing("Piecewise's breaks", self.breaks)
        values = check_numbers("Piecewise's values", self.values)
        if breaks[0] <= 0 or len(values) != len(breaks) + 1:
            raise ValueError(
                "Piecewise needs breaks above 0 and one more value than breaks, the first being "
                f"the weight from time 0; got breaks {show(breaks)} and values {show(values)}."
            )
        if (values < 0).any() or not values.any():
            raise ValueError(
                f"Piecewise's values must be at least 0, and not all 0; got {show(values)}."
            )
        object.__setattr__(self, "breaks", tuple(breaks.tolist()))
        object.__setattr__(self, "values", tuple(values.tolist()))

    def __call__(self, time: ArrayLike) -> Array:
        """Give the weight at each time."""
        on_or_after = np.asarray(time) * (1 + TIE_TOLERANCE)
        return np.take(self.values, np.searchsorted(self.breaks, on_or_after, side="right"))
