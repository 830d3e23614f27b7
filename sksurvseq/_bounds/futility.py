"""The futility rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, root
from scipy.special import ndtri

from .._kernels.correlation import increments_correlation
from .._kernels.sample import Array
from .._utils.arguments import (
    check_flag,
    check_fractions,
    check_number,
    check_numbers,
    is_list,
    show,
)
from .._utils.text import percent
from .boundaries import Boundaries
from .crossing import exit_probabilities
from .spending import SpendingFunction
from .stopping import FutilityPlan, FutilityRule, StoppingRule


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
    r"""Futility bounds from a beta spending function, under the design effect.

    If none of `drift`, `effect` and `hazard_ratio` is given, the drift is the one at which the
    planned looks have power ``1 - spending.alpha`` under independent increments, as in gsDesign and
    rpact. That suits the logrank test. For an effect that grows or fades, or a weight that
    emphasises late differences, give a value for each look, from the `effect` or `expected_z`
    column of `sksurvseq.design.characteristics`.

    Parameters
    ----------
    spending : SpendingFunction
        The function that spends beta, the type II error, such as ``LanDeMetsOBrienFleming(0.1)``
        for 90% power.
    drift : float or sequence of float, optional
        The expected z statistic at full information, so that it is ``drift * sqrt(t)`` at
        information fraction t. A sequence gives the expected z at each planned look.
    effect : float or sequence of float, optional
        The design effect on the scale of the test's estimate, or one for each planned look. The
        expected z is then the effect, plus any margin, divided by each look's standard error under
        the null hypothesis. Prefer it to a drift when information is calendar time.
    binding : bool, default=False
        Whether the efficacy bounds are computed assuming that the rule is always followed.
    hazard_ratio : float or sequence of float, optional
        For `Logrank` or `Cox`, the design effect as a hazard ratio, such as 0.7, in place of
        `effect`.

    See Also
    --------
    FixedBounds : Futility bounds given as z values.
    PampallonaTsiatis : Futility bounds with a given shape.

    Notes
    -----
    Use this rule to limit the power that is lost by stopping for futility, when the timing of the
    looks may change (Pampallona et al., 2001) :footcite:p:`pampallona2001`. With the spending
    function :math:`\beta(t)`, the futility bound :math:`f_k` at look :math:`k` solves

    .. math::

        P_1(\text{no bound crossed before look } k, \ Z_k \le f_k) = \beta(t_k) - \beta(t_{k-1}),

    where :math:`P_1` is the probability under the design effect. The futility bound never exceeds
    the efficacy bound, and equals it at the final analysis. See also Jennison and Turnbull (2000)
    :footcite:p:`jennison2000`.

    References
    ----------
    .. footbibliography::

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
    drift: float | Sequence[float] | None = None
    effect: float | Sequence[float] | None = None
    binding: bool = False
    hazard_ratio: float | Sequence[float] | None = None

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
        if len(self._given) > 1:
            raise ValueError(f"Give BetaSpending {' or '.join(self._given)}, not both.")
        for name, value in self._given.items():
            what = f"BetaSpending's {name}"
            if is_list(value):
                object.__setattr__(self, name, tuple(check_numbers(what, value).tolist()))
                value = min(value) if name == "hazard_ratio" else max(value)
            # With a margin, no effect at all is a design effect.
            check_number(what, value, **{"at_least" if name == "effect" else "above": 0})
        check_flag("binding", self.binding)

    @property
    def _given(self) -> dict[str, Any]:
        named = {"drift": self.drift, "effect": self.effect, "hazard_ratio": self.hazard_ratio}
        return {name: value for name, value in named.items() if value is not None}

    def _plan(self, information: Array, rule: StoppingRule) -> FutilityPlan:
        description = f"a type II error of {percent(self.spending.a)}"
        plan = FutilityPlan(self.binding, description, spending=self.spending)
        for name, value in self._given.items():
            if isinstance(value, tuple) and len(value) != len(information):
                raise ValueError(
                    f"BetaSpending's {name} needs one value, or one for each of the "
                    f"{len(information)} looks; got {show(value, 10)}."
                )
            if name == "drift":
                return replace(plan, drift=value)
            effect = value if name == "effect" else -np.log(value) + 0.0
            if np.max(effect) + rule.margin <= 0:
                raise ValueError(
                    f"BetaSpending's {name}={value!r} is no better than the null hypothesis, so no "
                    "trial could have power under it. Give the effect that the trial is to find."
                )
            effect = tuple(map(float, effect)) if np.ndim(effect) else float(effect)
            return replace(plan, effect=effect, is_hazard_ratio=name == "hazard_ratio")
        power = 1 - self.spending.a
        _check_complete(information, rule.efficacy.a, power)
        correlation = increments_correlation(information)

        def surplus_power(drift: float) -> float:
            steps = replace(rule, futility=replace(plan, drift=drift)).solve(information)
            lower = np.concatenate([np.maximum(step.lower, step.futility) for step in steps])
            upper = np.concatenate([step.upper for step in steps])
            mean = drift * np.sqrt(information)
            return exit_probabilities(correlation, lower, upper, mean).sum() - power

        single_look = ndtri(power) - ndtri(rule.efficacy.a)
        high = 1.2 * single_look
        while surplus_power(high) < 0:
            high *= 1.5
        return replace(plan, drift=brentq(surplus_power, 0.99 * single_look, high, xtol=1e-8))


@dataclass(frozen=True)
class PampallonaTsiatis(FutilityRule):
    r"""The power-family futility bounds of Pampallona and Tsiatis.

    `boundaries` gives both bounds of their design. A monitor takes only the futility bound from it,
    and takes the efficacy bound from its own alpha spending function.

    Parameters
    ----------
    power : float, default=0.8
        The power of the design.
    efficacy_shape, futility_shape : float, default=0
        From -0.5 to 0.5: 0 is O'Brien and Fleming's shape, 0.5 Pocock's.
    binding : bool, default=False
        Whether the efficacy bounds are computed assuming that the rule is always followed.

    See Also
    --------
    BetaSpending : Futility bounds that adapt to the timing of the looks.
    FixedBounds : Futility bounds given as z values.

    Notes
    -----
    Use this rule when the protocol specifies the design of Pampallona and Tsiatis (1994)
    :footcite:p:`pampallona1994`. With the shapes :math:`\Delta_1` for efficacy and :math:`\Delta_2`
    for futility, the efficacy and futility bounds at information fraction :math:`t` are

    .. math::

        u(t) = c_1 t^{\Delta_1 - 1/2}, \qquad
        f(t) = (c_1 + c_2) \sqrt{t} - c_2 t^{\Delta_2 - 1/2}.

    The constants :math:`c_1` and :math:`c_2` give the required type I error and power at the
    planned looks, assuming independent increments. The drift is :math:`c_1 + c_2`.

    References
    ----------
    .. footbibliography::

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
        spent = np.cumsum(self._crossing(fractions, constants, under_null=True))
        none = np.full(len(fractions), -np.inf)
        drift = float(constants.sum())
        return Boundaries(fractions, none, upper, np.zeros(len(none)), spent, futility, drift)

    def _bounds(self, information: Array, constants: Array) -> tuple[Array, Array]:
        upper = constants[0] * information ** (self.efficacy_shape - 0.5)
        margin = constants[1] * information ** (self.futility_shape - 0.5)
        return upper, constants.sum() * np.sqrt(information) - margin

    def _crossing(self, information: Array, constants: Array, under_null: bool) -> Array:
        upper, lower = self._bounds(information, constants)
        if under_null and not self.binding:
            lower = np.full(len(upper), -np.inf)
        mean = np.sqrt(information) * (0 if under_null else constants.sum())
        correlation = increments_correlation(information)
        return exit_probabilities(correlation, lower, upper, mean)

    def _constants(self, information: Array, alpha: float) -> Array:
        _check_complete(information, alpha, self.power)
        target = ndtri([alpha, self.power])

        def gaps(constants: Array) -> Array:
            rates = [self._crossing(information, constants, null).sum() for null in (True, False)]
            return ndtri(rates) - target

        solution = root(gaps, target * [-1, 1])
        if np.abs(solution.fun).max() > 1e-5:
            raise ValueError(f"{self!r} has no solution for these looks. Try shapes nearer 0.")
        return solution.x

    def _plan(self, information: Array, rule: StoppingRule) -> FutilityPlan:
        constants = self._constants(information, rule.efficacy.a)
        stated = partial(self._stated, constants)
        description = f"Pampallona-Tsiatis bounds of shape {self.futility_shape:g}"
        description += f", power {self.power:g}"
        return FutilityPlan(self.binding, description, drift=float(constants.sum()), stated=stated)

    def _stated(self, constants: Array, information: Array, planned_look: int) -> Array:
        return self._bounds(information, constants)[1]


@dataclass(frozen=True)
class FixedBounds(FutilityRule):
    r"""Futility bounds given as a z value for each interim analysis.

    Parameters
    ----------
    bounds : sequence of float
        A z value for each planned look but the last; ``-inf`` where there is no bound. A look
        that is held off schedule takes the bound of the nearest planned interim look.
    binding : bool, default=False
        Whether the efficacy bounds are computed assuming that the rule is always followed.

    See Also
    --------
    BetaSpending : Futility bounds that limit the loss of power.
    sksurvseq.design.characteristics : Gives the power of a design with these bounds.

    Notes
    -----
    Use this rule when the protocol or the DMC charter states the futility bounds directly. The rule
    recommends stopping at interim analysis :math:`k` if :math:`Z_k \le f_k`. For example,
    :math:`f_k = 0` stops the trial if the results so far do not favour the treatment.

    The rule has no published source of its own; Jennison and Turnbull (2000)
    :footcite:p:`jennison2000` discuss stopping for futility in general. It does not control the
    type II error, so check the power of the design.

    References
    ----------
    .. footbibliography::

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
        description = "stated bounds on z of " + ", ".join(f"{bound:g}" for bound in self.bounds)
        return FutilityPlan(self.binding, description, stated=self._stated)

    def _stated(self, information: Array, planned_look: int) -> Array:
        return np.full(len(information), self.bounds[min(planned_look, len(self.bounds) - 1)])
