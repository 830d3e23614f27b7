"""How the members of a pair, or the endpoints of a subject, depend on each other."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from .._kernels.sample import Array
from .._utils.arguments import check_number


@dataclass(frozen=True)
class Gaussian:
    """The Gaussian copula, for the dependence between the members of a pair, or between endpoints.

    With lognormal times, `rho` is the correlation of their logarithms.

    Parameters
    ----------
    rho : float
        From -1 to 1. 0 makes the members independent.

    Examples
    --------
    >>> Gaussian(0.6)
    Gaussian(rho=0.6)
    """

    rho: float

    def __post_init__(self) -> None:
        check_number("Gaussian's rho", self.rho, at_least=-1, at_most=1)


@dataclass(frozen=True)
class PositiveStable:
    """The copula of a positive stable frailty, for the members of a pair or for endpoints.

    This is the model of Hougaard (1986) :footcite:p:`hougaard1986`, which `PairedDesign` assumes.

    Parameters
    ----------
    theta : float
        Above 0 and at most 1. 1 makes the members independent; Kendall's tau is ``1 - theta``.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> PositiveStable(0.3)
    PositiveStable(theta=0.3)
    """

    theta: float

    def __post_init__(self) -> None:
        check_number("PositiveStable's theta", self.theta, above=0, at_most=1)


Copula = Gaussian | PositiveStable
NAMED_COPULAS = {"common": Gaussian(1), "independent": Gaussian(0)}


def uniforms_needed(copula: Copula) -> int:
    return 2 if isinstance(copula, Gaussian) else 3


def joined(copula: Copula, uniform: Array) -> tuple[Array, Array]:
    """Both members' survival probabilities, from independent uniforms."""
    if isinstance(copula, PositiveStable):
        # The cumulative hazards are v u^theta and v (1 - u)^theta, for a uniform u and a v that
        # is one exponential, or with probability theta the sum of two. No frailty can overflow.
        share, theta = uniform[0], copula.theta
        minus_v = np.log(uniform[1] * np.minimum(uniform[2] / theta, 1))
        return np.exp(minus_v * share**theta), np.exp(minus_v * (1 - share) ** theta)
    if copula.rho in (0, 1):
        return uniform[0], uniform[0 if copula.rho else 1]
    first, noise = ndtri(uniform)
    return uniform[0], ndtr(copula.rho * first + np.sqrt(1 - copula.rho**2) * noise)


def exchangeable(copula: Copula, uniform: Array, more: Callable[[], Array]) -> Array:
    """The survival probabilities of any number of endpoints, along the first axis of `uniform`.

    `more` gives two more independent uniforms for each subject.
    """
    if isinstance(copula, Gaussian):
        # The square root of a matrix with rho off its diagonal scales the mean and the rest apart.
        scores, count = ndtri(uniform), len(uniform)
        mean = scores.mean(axis=0)
        along, across = np.sqrt([max(1 + (count - 1) * copula.rho, 0), 1 - copula.rho])
        return np.clip(ndtr(along * mean + across * (scores - mean)), 1e-300, 1 - 2.0**-53)
    if (theta := copula.theta) == 1:
        return uniform
    # Kanter's (1975) form of the frailty, to the power theta, which cannot overflow.
    frailty = more()
    angle, exponential = np.pi * frailty[0], -np.log(frailty[1])
    power = np.sin(theta * angle) ** theta / np.sin(angle)
    power *= (np.sin((1 - theta) * angle) / exponential) ** (1 - theta)
    return np.maximum(np.exp(-((-np.log(uniform)) ** theta) / power), 1e-300)
