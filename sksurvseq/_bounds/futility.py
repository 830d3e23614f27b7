"""The futility rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, root
from scipy.special import ndtri

from .._arguments import check_flag, check_fractions, check_number, check_numbers, show
from .._kernels.correlation import increments_correlation
from .._kernels.sample import Array
from .boundaries import Boundaries
from .crossing import exit_probabilities
from .spending import SpendingFunction
from .stopping import FutilityPlan, FutilityRule, StoppingRule, efficacy_chances


def _check_complete(information: Array, alpha: float, power: float) -> None:
    if information[-1] < 1:
        raise ValueError(
            "Working out a drift needs the whole plan, so the information must end at 1; got "
            f"{show(information, 10)}. Add the final look."
        )
    if power <= alpha:
        raise ValueError(f"The futility rule's power, {power:g}, must be above alpha, {alpha:g}.")


@dataclass(frozen=True)
class BetaSpending(FutilityRule):
    """Futility bounds that spend the type II error under a design effect.

    With neither `drift` nor `effect`, the drift is the one at which the planned looks have power
    ``1 - spending.a`` under independent increments, as in gsDesign and rpact.

    Parameters
    ----------
    spending : SpendingFunction
        Spends the type II error, such as ``LanDeMetsOBrienFleming(0.1)`` for 90% power.
    drift : float, optional
        The expected z at full information. At information t it is ``drift * sqrt(t)``.
    effect : float, optional
        The design effect on the scale of the test's estimate: ``-log(0.7)`` for a `Logrank` and a
        hazard ratio of 0.7. The expected z is then the effect over each look's standard error
        under the null. Prefer it to a drift when information is calendar time.
    binding : bool, default=False
        Whether the efficacy bounds count on the rule being obeyed.

    Examples
    --------
    >>> from sksurvseq.boundaries import solve_boundaries
    >>> from sksurvseq.spending import LanDeMetsOBrienFleming
    >>> rule = BetaSpending(LanDeMetsOBrienFleming(0.1))
    >>> plan = solve_boundaries([1 / 3, 2 / 3, 1], LanDeMetsOBrienFleming(0.025), futility=rule)
    >>> plan.futility.round(3), round(plan.drift, 3)
    (array([-0.695,  1.002,  1.993]), 3.336)
    """

    spending: SpendingFunction
    drift: float | None = None
    effect: float | None = None
    binding: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.spending, SpendingFunction):
            raise TypeError(
                "BetaSpending's spending must be a spending function, such as "
                f"LanDeMetsOBrienFleming(0.1); got {self.spending!r}."
            )
        if self.spending.a >= 0.5:
            raise ValueError(
                f"BetaSpending spends the type II error, not the power; got {self.spending!r}. "
                f"For a power of {self.spending.a:g}, spend {1 - self.spending.a:g}."
            )
        if self.drift is not None and self.effect is not None:
            raise ValueError("Give BetaSpending a drift or an effect, not both.")
        for name in ("drift", "effect"):
            if getattr(self, name) is not None:
                check_number(f"BetaSpending's {name}", getattr(self, name), above=0)
        check_flag("binding", self.binding)

    def _plan(self, information: Array, rule: StoppingRule) -> FutilityPlan:
        words = f"type II error {self.spending.a:g}, spent as {self.spending.formula}"
        plan = FutilityPlan(self.binding, words, self.drift, self.effect, self.spending)
        if self.drift is not None or self.effect is not None:
            return plan
        power = 1 - self.spending.a
        _check_complete(information, rule.efficacy.a, power)
        correlation = increments_correlation(information)

        def surplus_power(drift: float) -> float:
            steps = replace(rule, futility=replace(plan, drift=drift)).solve(information)
            return efficacy_chances(steps, correlation, drift * np.sqrt(information)).sum() - power

        single_look = ndtri(power) - ndtri(rule.efficacy.a)
        high = 1.2 * single_look
        while surplus_power(high) < 0:
            high *= 1.5
        return replace(plan, drift=brentq(surplus_power, 0.99 * single_look, high, xtol=1e-8))


@dataclass(frozen=True)
class PampallonaTsiatis(FutilityRule):
    """The power-family bounds of Pampallona and Tsiatis (1994).

    At information t the efficacy bound is ``c1 t^(efficacy_shape - 1/2)`` and the futility bound
    is ``(c1 + c2) sqrt(t) - c2 t^(futility_shape - 1/2)``, with the constants set by the two
    errors under independent increments. `boundaries` gives that design. A monitor takes the
    futility bound from it, and the efficacy bound from its own spending function.

    Parameters
    ----------
    power : float, default=0.8
        The power of the design.
    efficacy_shape, futility_shape : float, default=0
        From -0.5 to 0.5: 0 is O'Brien and Fleming's shape, 0.5 Pocock's.
    binding : bool, default=False
        Whether the efficacy bounds count on the rule being obeyed.

    Examples
    --------
    >>> design = PampallonaTsiatis(0.8, binding=True).boundaries([0.2, 0.4, 0.6, 0.8, 1])
    >>> design.futility.round(2)
    array([-0.96,  0.26,  0.99,  1.52,  1.96])
    """

    power: float = 0.8
    efficacy_shape: float = 0.0
    futility_shape: float = 0.0
    binding: bool = False

    def __post_init__(self) -> None:
        check_number("power", self.power, at_least=0.5, below=1)
        for name in ("efficacy_shape", "futility_shape"):
            check_number(name, getattr(self, name), at_least=-0.5, at_most=0.5)
        check_flag("binding", self.binding)

    def boundaries(self, information: ArrayLike, alpha: float = 0.025) -> Boundaries:
        """Give both bounds of the design.

        Parameters
        ----------
        information : array-like
            The looks' information fractions, ending at 1.
        alpha : float, default=0.025
            The one-sided type I error.

        Returns
        -------
        Boundaries
            With the design's `upper`, `futility` and `drift`.
        """
        fractions = check_fractions("information", information)
        constants = self._constants(fractions, check_number("alpha", alpha, above=0, below=0.5))
        upper, futility = self._bounds(fractions, constants)
        spent = np.cumsum(self._chances(fractions, constants, under_null=True))
        none = np.full(len(fractions), -np.inf)
        drift = float(constants.sum())
        return Boundaries(fractions, none, upper, np.zeros(len(none)), spent, futility, drift)

    def _bounds(self, information: Array, constants: Array) -> tuple[Array, Array]:
        upper = constants[0] * information ** (self.efficacy_shape - 0.5)
        margin = constants[1] * information ** (self.futility_shape - 0.5)
        return upper, constants.sum() * np.sqrt(information) - margin

    def _chances(self, information: Array, constants: Array, under_null: bool) -> Array:
        upper, lower = self._bounds(information, constants)
        if under_null and not self.binding:
            lower = np.full(len(upper), -np.inf)
        mean = np.sqrt(information) * (0 if under_null else constants.sum())
        correlation = increments_correlation(information)
        return exit_probabilities(correlation, lower, upper, mean, [1] * len(upper))

    def _constants(self, information: Array, alpha: float) -> Array:
        _check_complete(information, alpha, self.power)
        target = ndtri([alpha, self.power])

        def gaps(constants: Array) -> Array:
            errors = [self._chances(information, constants, null).sum() for null in (True, False)]
            return ndtri(errors) - target

        solution = root(gaps, target * [-1, 1])
        if np.abs(solution.fun).max() > 1e-5:
            raise ValueError(f"{self!r} has no solution for these looks. Try shapes nearer 0.")
        return solution.x

    def _plan(self, information: Array, rule: StoppingRule) -> FutilityPlan:
        constants = self._constants(information, rule.efficacy.a)
        stated = partial(self._stated, constants)
        words = f"Pampallona-Tsiatis bounds of shape {self.futility_shape:g}, power {self.power:g}"
        return FutilityPlan(self.binding, words, drift=float(constants.sum()), stated=stated)

    def _stated(self, constants: Array, information: Array, planned_look: int) -> Array:
        return self._bounds(information, constants)[1]


@dataclass(frozen=True)
class FixedBounds(FutilityRule):
    """Futility bounds that you state.

    Parameters
    ----------
    bounds : sequence of float
        A z value for each planned look but the last; ``-inf`` where there is no bound. A look
        that comes off schedule takes the bound of the nearest planned interim look.
    binding : bool, default=False
        Whether the efficacy bounds count on the rule being obeyed.

    Examples
    --------
    >>> from sksurvseq.boundaries import solve_boundaries
    >>> from sksurvseq.spending import OBrienFleming
    >>> solve_boundaries([0.5, 1], OBrienFleming(), futility=FixedBounds([0])).futility.round(2)
    array([0.  , 1.98])
    """

    bounds: Sequence[float]
    binding: bool = False

    def __post_init__(self) -> None:
        values = check_numbers("FixedBounds's bounds", self.bounds, finite=False)
        if np.isposinf(values).any():
            raise ValueError("FixedBounds's bounds cannot be +inf. Write -inf for no bound.")
        object.__setattr__(self, "bounds", tuple(values.tolist()))
        check_flag("binding", self.binding)

    def _plan(self, information: Array, rule: StoppingRule) -> FutilityPlan:
        interim = len(information) - 1
        if len(self.bounds) != interim:
            raise ValueError(
                f"FixedBounds needs a bound for each of the {interim} looks before the last; got "
                f"{len(self.bounds)}: {show(self.bounds, 10)}. Write -inf for no bound."
            )
        words = "stated bounds on z of " + ", ".join(f"{bound:g}" for bound in self.bounds)
        return FutilityPlan(self.binding, words, stated=self._stated)

    def _stated(self, information: Array, planned_look: int) -> Array:
        return np.full(len(information), self.bounds[min(planned_look, len(self.bounds) - 1)])
