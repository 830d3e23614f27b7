"""The families of spending functions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._kernels.sample import Array
from .._utils.arguments import check_increasing, check_number, check_numbers, show


class SpendingFunction(ABC):
    """The base of the families, for annotations and `isinstance`. Use `Custom` for your own.

    Attributes
    ----------
    a : float
        The error spent on this side over the whole trial.

    Examples
    --------
    >>> isinstance(Pocock(0.025), SpendingFunction)
    True
    """

    a: float

    def __post_init__(self) -> None:
        self._check("a", above=0, below=1)

    def _check(self, name: str, **limits: float) -> None:
        value = check_number(f"{type(self).__name__}'s {name}", getattr(self, name), **limits)
        object.__setattr__(self, name, value)

    def cumulative(self, information: ArrayLike) -> Any:
        """Give the error spent up to each information fraction.

        Parameters
        ----------
        information : float or array-like
            Fractions of the planned information. Above 1 they count as 1.

        Returns
        -------
        float or numpy.ndarray
            The cumulative error, shaped like `information`.
        """
        fractions = np.asarray(information, dtype=float)
        if not (fractions >= 0).all():
            raise ValueError(f"information must be fractions from 0; got {show(fractions.flat)}.")
        with np.errstate(divide="ignore"):
            spent = self._spent(np.minimum(fractions, 1))
        return spent if fractions.ndim else float(spent)

    def _spent(self, fractions: Array) -> Array:
        return np.where(fractions == 1, self.a, self._curve(fractions))

    @abstractmethod
    def _curve(self, fractions: Array) -> Array: ...

    @property
    @abstractmethod
    def formula(self) -> str:
        """The cumulative error at information t, in plain text."""


@dataclass(frozen=True)
class OBrienFleming(SpendingFunction):
    """O'Brien-Fleming-type spending as Murray (2002) and Xia et al. (2019) have it.

    It spends ``1 - Phi(z(1 - a) / sqrt(t))``. This is *not* the function of the same name in
    gsDesign and rpact, which is `LanDeMetsOBrienFleming` and spends less early on.

    Parameters
    ----------
    a : float, default=0.025
        The error on this side, below 0.5.

    Examples
    --------
    >>> OBrienFleming(0.025).cumulative([0.5, 1]).round(5)
    array([0.00279, 0.025  ])
    """

    a: float = 0.025

    def __post_init__(self) -> None:
        self._check("a", above=0, below=0.5)

    def _curve(self, fractions: Array) -> Array:
        return ndtr(ndtri(self.a) / np.sqrt(fractions))

    @property
    def formula(self) -> str:
        """The cumulative error at information t, in plain text."""
        return f"1 - Phi({-ndtri(self.a):.4f} / sqrt(t))"


@dataclass(frozen=True)
class LanDeMetsOBrienFleming(SpendingFunction):
    """O'Brien-Fleming-type spending as gsDesign (``sfLDOF``) and rpact (``asOF``) have it.

    It spends ``2 - 2 Phi(z(1 - a/2) / sqrt(t))``. Murray (2002) and Xia et al. (2019) use the
    same name for a function that spends more early on, `OBrienFleming`.

    Parameters
    ----------
    a : float, default=0.025
        The error on this side.

    Examples
    --------
    >>> LanDeMetsOBrienFleming(0.025).cumulative([0.5, 1]).round(5)
    array([0.00153, 0.025  ])
    """

    a: float = 0.025

    def _curve(self, fractions: Array) -> Array:
        return 2 * ndtr(ndtri(self.a / 2) / np.sqrt(fractions))

    @property
    def formula(self) -> str:
        """The cumulative error at information t, in plain text."""
        return f"2 - 2 Phi({-ndtri(self.a / 2):.4f} / sqrt(t))"


@dataclass(frozen=True)
class Pocock(SpendingFunction):
    """Pocock-type spending, ``a ln(1 + (e - 1) t)``, which gives nearly level bounds.

    Parameters
    ----------
    a : float, default=0.025
        The error on this side.

    Examples
    --------
    >>> round(Pocock(0.025).cumulative(0.5), 4)
    0.0155
    """

    a: float = 0.025

    def _curve(self, fractions: Array) -> Array:
        return self.a * np.log1p((np.e - 1) * fractions)

    @property
    def formula(self) -> str:
        """The cumulative error at information t, in plain text."""
        return f"{self.a:g} ln(1 + (e - 1) t)"


@dataclass(frozen=True)
class KimDeMets(SpendingFunction):
    """Power spending, ``a t^omega``.

    Parameters
    ----------
    a : float
        The error on this side.
    omega : float
        Above 0. Near 1 the bounds resemble Pocock's, near 3 O'Brien and Fleming's.

    Examples
    --------
    >>> KimDeMets(0.025, 2).cumulative(0.5)
    0.00625
    """

    a: float
    omega: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("omega", above=0)

    def _curve(self, fractions: Array) -> Array:
        return self.a * fractions**self.omega

    @property
    def formula(self) -> str:
        """The cumulative error at information t, in plain text."""
        return f"{self.a:g} t^{self.omega:g}"


@dataclass(frozen=True)
class JennisonTurnbull(SpendingFunction):
    """The safety bound of Xia et al. (2019): power spending that starts with `a_first`.

    It spends ``a t^omega``, with omega chosen so that the first look that can be analysed spends
    `a_first`, even if that look is also the last. `cumulative` therefore needs the looks'
    fractions together, first look first.

    Parameters
    ----------
    a : float, default=0.2
        The chance, with no treatment effect, of ever stopping on this side.
    a_first : float, default=0.025
        The part of it spent at the first look. The default puts that bound at 1.96.

    Examples
    --------
    >>> JennisonTurnbull(0.2).cumulative([0.2, 0.6, 1]).round(4)
    array([0.025 , 0.1034, 0.2   ])
    """

    a: float = 0.2
    a_first: float = 0.025

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("a_first", above=0, below=self.a)

    def _spent(self, fractions: Array) -> Array:
        if fractions.ndim:
            return self._curve(fractions)
        if 0 < fractions < 1:
            raise ValueError(
                "JennisonTurnbull depends on the first look, so pass the looks' fractions "
                f"together, as in cumulative([0.2, 0.6, 1]); got the single value {fractions}."
            )
        return self.a * fractions

    def _curve(self, fractions: Array) -> Array:
        first = np.take_along_axis(fractions, np.argmax(fractions > 0, axis=-1)[..., None], -1)
        interim = (first > 0) & (first < 1)
        omega = np.log(self.a_first / self.a) / np.log(np.where(interim, first, 0.5))
        return np.where(interim, self.a * fractions**omega, self.a_first * (fractions > 0))

    @property
    def formula(self) -> str:
        """The cumulative error at information t, in plain text."""
        return f"{self.a:g} t^w, with w such that the first look spends {self.a_first:g}"


@dataclass(frozen=True)
class HwangShihDeCani(SpendingFunction):
    """Exponential spending, ``a (1 - exp(-gamma t)) / (1 - exp(-gamma))``.

    Parameters
    ----------
    a : float
        The error on this side.
    gamma : float
        From -40 to 40. Near -4 the bounds resemble O'Brien and Fleming's, near 1 Pocock's.
        0 spends in proportion to the information.

    Examples
    --------
    >>> round(HwangShihDeCani(0.025, -4).cumulative(0.5), 5)
    0.00298
    """

    a: float
    gamma: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("gamma", at_least=-40, at_most=40)

    def _curve(self, fractions: Array) -> Array:
        if abs(self.gamma) < 1e-100:
            return self.a * fractions
        return self.a * np.expm1(-self.gamma * fractions) / np.expm1(-self.gamma)

    @property
    def formula(self) -> str:
        """The cumulative error at information t, in plain text."""
        if self.gamma == 0:
            return f"{self.a:g} t"
        return f"{self.a:g} (1 - exp({-self.gamma:g} t)) / (1 - exp({-self.gamma:g}))"


@dataclass(frozen=True)
class Custom(SpendingFunction):
    """Spending from a table, joined by straight lines from (0, 0).

    Parameters
    ----------
    information : sequence of float
        Increasing fractions above 0 that end at 1.
    spent : sequence of float
        The cumulative error at each. The last is the error on this side.

    Examples
    --------
    >>> Custom([0.5, 1], [0.001, 0.025]).cumulative([0.25, 0.5, 1])
    array([0.0005, 0.001 , 0.025 ])
    """

    information: Sequence[float]
    spent: Sequence[float]

    def __post_init__(self) -> None:
        fractions = check_increasing("Custom's information", self.information)
        spent = check_numbers("Custom's spent", self.spent)
        if fractions[0] <= 0 or abs(fractions[-1] - 1) > 1e-9:
            raise ValueError(
                f"Custom's information must be above 0 and end at 1; got {show(fractions, 10)}."
            )
        rising = (np.diff(spent, prepend=0) >= 0).all()
        if len(spent) != len(fractions) or not rising or not 0 < spent[-1] < 1:
            raise ValueError(
                f"Custom's spent must be {len(fractions)} cumulative errors that never decrease "
                f"and end above 0 and below 1; got {show(spent, 10)}."
            )
        object.__setattr__(self, "information", tuple(fractions.tolist()))
        object.__setattr__(self, "spent", tuple(spent.tolist()))
        object.__setattr__(self, "a", self.spent[-1])

    def _curve(self, fractions: Array) -> Array:
        return np.interp(fractions, [0, *self.information], [0, *self.spent])

    @property
    def formula(self) -> str:
        """The cumulative error at information t, in plain text."""
        points = zip(self.information, self.spent, strict=True)
        return "straight lines through " + ", ".join(f"({t:g}, {a:g})" for t, a in points)
