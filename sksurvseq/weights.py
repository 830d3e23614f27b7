"""Weights for the logrank and Kaplan-Meier tests, which emphasise part of the follow-up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._kernels.sample import TIE_TOLERANCE, Array
from ._utils.arguments import check_increasing, check_number, check_numbers, show

__all__ = ["FlemingHarrington", "ModestlyWeighted", "Piecewise"]


@dataclass(frozen=True)
class FlemingHarrington:
    r"""The Fleming-Harrington weight, for early, middle or late differences between the arms.

    Parameters
    ----------
    rho : float
        At least 0. Larger values emphasise early differences.
    gamma : float
        At least 0. Larger values emphasise late differences.

    See Also
    --------
    ModestlyWeighted : A weight for a delayed effect that does not reward early harm.
    sksurvseq.Logrank : The weighted logrank test.
    sksurvseq.MaxCombo : Combines tests with several weights.

    Notes
    -----
    Use this weight when the protocol anticipates when the hazards will differ, or use several in a
    `MaxCombo`. With :math:`\hat S` the Kaplan-Meier curve of both arms pooled, it is

    .. math::

        Q(t) = \hat S(t-)^\rho \, \bigl( 1 - \hat S(t-) \bigr)^\gamma.

    This is the two-parameter form of the family of Harrington and Fleming (1982)
    :footcite:p:`harrington1982`. The values (0, 0) give the logrank test, (1, 0) emphasise early
    differences, (1, 1) middle ones and (0, 1) late ones. With :math:`\gamma > 0`, the earliest
    events have almost no weight, so the test can favour a treatment that only causes early harm
    (Magirr and Burman, 2019) :footcite:p:`magirr2019`.

    References
    ----------
    .. footbibliography::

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
    r"""The weight of the modestly weighted logrank test, for a delayed treatment effect.

    Parameters
    ----------
    time : float, optional
        The time until which the weight rises. :math:`s` is the pooled survival just before it.
    survival : float, optional
        In place of `time`, the value of :math:`s` itself, above 0 and at most 1.

    See Also
    --------
    FlemingHarrington : A family of weights for early, middle or late differences.
    sksurvseq.Logrank : The weighted logrank test.

    Notes
    -----
    Use this weight when the treatment effect is expected to be delayed. With :math:`\hat S` the
    Kaplan-Meier curve of both arms pooled, the weight of Magirr and Burman (2019)
    :footcite:p:`magirr2019` is

    .. math::

        Q(t) = \frac{1}{\max\bigl( \hat S(t-), s \bigr)}.

    It rises from 1 to :math:`1 / s`, and then stays constant. It emphasises late differences but,
    unlike ``FlemingHarrington(0, 1)``, does not reward a treatment for early harm.

    References
    ----------
    .. footbibliography::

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
    r"""A piecewise constant weight, such as the quality of life in each period of follow-up.

    Parameters
    ----------
    breaks : sequence of float
        The increasing times, above 0, at which the weight changes.
    values : sequence of float
        The weight from time 0, and then from each break on. There is one more value than there are
        breaks, and none may be negative.

    See Also
    --------
    FlemingHarrington, ModestlyWeighted : Weights that depend on the pooled survival curve.
    sksurvseq.PairedYLS : The weighted Kaplan-Meier test.

    Notes
    -----
    Use this weight when the protocol gives fixed periods of follow-up different importance. With
    breaks :math:`b_1 < \dots < b_m` and values :math:`v_0, \dots, v_m`, it is

    .. math::

        w(t) = v_j \quad \text{for } b_j \le t < b_{j + 1},
        \qquad b_0 = 0, \quad b_{m + 1} = \infty.

    It has no published source of its own. It is a prespecified weight function for the weighted
    Kaplan-Meier tests of Pepe and Fleming (1989) :footcite:p:`pepe1989` and Murray (2001)
    :footcite:p:`murray2001`, or for a weighted logrank test. Because it does not depend on the
    data, it is the same at every look.

    References
    ----------
    .. footbibliography::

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
