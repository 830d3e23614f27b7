"""The futility rules."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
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
from .._utils.text import as_stated, listed, percent
from .boundaries import Boundaries
from .conditional import ConditionalPowerBounds
from .crossing import exit_probabilities
from .spending import HaybittlePeto, SpendingFunction
from .stopping import FutilityPlan, FutilityRule, StoppingRule


def _check_complete(information: Array, alpha: float, power: float) -> None:
    if information[-1] < 1:
        raise ValueError(
            "Working out a drift needs the whole plan, so the information must end at 1; got "
            f"{show(information, 10)}. Add the final look."
        )
    if power <= alpha:
        raise ValueError(f"The futility rule's power, {power:g}, must be above alpha, {alpha:g}.")


def _check_beats_null(stated: str, effect: float, rule: StoppingRule) -> None:
    if effect + rule.margin <= 0:
        raise ValueError(
            f"{stated} is no better than the null hypothesis, so no trial could have power under "
            "it. Give the effect that the trial is to find."
        )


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
        The design effect as a hazard ratio, such as 0.7, in place of `effect`. It is for `Logrank`,
        `Cox` or `Gray` or, as a rate ratio, for `RateRatio`.

    See Also
    --------
    FixedBounds : Futility bounds given as z values or hazard ratios.
    ConditionalPowerBound : Futility bounds on the conditional power.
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
        if isinstance(self.spending, HaybittlePeto) or not isinstance(
            self.spending, SpendingFunction
        ):
            raise TypeError(
                "BetaSpending's spending must be a function of the information, such as "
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
            _check_beats_null(f"BetaSpending's {name}={value!r}", np.max(effect), rule)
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
    r"""Futility bounds given as a z value or a hazard ratio for each interim analysis.

    Parameters
    ----------
    bounds : sequence of float, optional
        A z value for each planned look but the last; ``-inf`` where there is no bound. A look
        that is held off schedule takes the bound of the nearest planned interim look.
    binding : bool, default=False
        Whether the efficacy bounds are computed assuming that the rule is always followed.
    hazard_ratio : float or sequence of float, optional
        For `Logrank` or `Cox`, in place of `bounds`: stop if the estimated hazard ratio is this or
        higher. Give one value, or one for each planned look but the last, with ``inf`` where there
        is no bound. Such a rule cannot be binding. It serves `Gray` and `RateRatio` too.

    See Also
    --------
    BetaSpending : Futility bounds that limit the loss of power.
    ConditionalPowerBound : Futility bounds on the conditional power.
    sksurvseq.design.characteristics : Gives the power of a design with these bounds.

    Notes
    -----
    Use this rule when the protocol or the DMC charter states the futility bounds directly. The rule
    recommends stopping at interim analysis :math:`k` if :math:`Z_k \le f_k`. For example,
    :math:`f_k = 0` stops the trial if the results so far do not favour the treatment. With
    `hazard_ratio`, the estimate itself decides, and the bound shown on z is the one that agrees
    with it.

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

    bounds: Sequence[float] | None = None
    binding: bool = False
    # Histories from before it existed lack it, so it is stored only if it is given.
    hazard_ratio: float | Sequence[float] | None = field(default=None, metadata={"is_later": True})

    def __post_init__(self) -> None:
        check_flag("binding", self.binding)
        if (self.bounds is None) == (self.hazard_ratio is None):
            raise ValueError("Give FixedBounds either its bounds on z, or hazard_ratio.")
        if self.bounds is None:
            self._read_ratios()
            return
        values = check_numbers("FixedBounds's bounds", self.bounds, finite=False)
        if np.isposinf(values).any():
            raise ValueError("FixedBounds's bounds cannot be +inf. Write -inf for no bound.")
        object.__setattr__(self, "bounds", tuple(values.tolist()))

    def _read_ratios(self) -> None:
        what, given = "FixedBounds's hazard_ratio", self.hazard_ratio
        if not is_list(given):
            object.__setattr__(self, "hazard_ratio", check_number(what, given, above=0))
        elif (values := check_numbers(what, given, finite=False)).min() > 0:
            object.__setattr__(self, "hazard_ratio", tuple(values.tolist()))
        else:
            raise ValueError(f"{what} must be above 0; got {show(values)}. Write inf for no bound.")
        if self.binding:
            raise ValueError(
                "A bound on the hazard ratio cannot be binding, since its z is known only from the "
                "data. Pass binding=False, or give bounds on z."
            )

    def _plan(self, information: Array, rule: StoppingRule) -> FutilityPlan:
        interim, stated = len(information) - 1, self.bounds or self.hazard_ratio
        if (isinstance(stated, tuple) and len(stated) != interim) or not interim:
            raise ValueError(
                f"FixedBounds needs a bound for each of the {interim} looks before the last; got "
                f"{np.size(stated)}: {show(np.ravel(stated), 10)}. Write "  # type: ignore[arg-type]
                f"{'-inf' if self.bounds else 'inf'} for no bound."
            )
        if self.bounds:
            shown = ", ".join(f"{z:g}" if z > -np.inf else "none" for z in self.bounds)
            description = f"stated bounds on z of {shown}"
            return FutilityPlan(self.binding, description, stated=partial(_of_look, self.bounds))
        ratios = np.array(self.hazard_ratio, ndmin=1)
        shown = listed(as_stated(ratio) if ratio < np.inf else "none" for ratio in ratios)
        thresholds = tuple((-np.log(np.resize(ratios, interim)) + 0.0).tolist())
        description = f"an estimated hazard ratio of {shown}, or higher"
        return FutilityPlan(False, description, thresholds=thresholds)


def _of_look(bounds: Sequence[float], information: Array, planned_look: int) -> Array:
    return np.full(len(information), bounds[min(planned_look, len(bounds) - 1)])


@dataclass(frozen=True)
class ConditionalPowerBound(FutilityRule):
    r"""Stop for futility if the conditional power is low. The rule is never binding.

    It is for the unweighted `Logrank` and `Cox`, without clusters, in a plan that states its total
    of events. For other tests the events do not tell how much evidence is still to come.

    Parameters
    ----------
    below : float, default=0.2
        Stop if the conditional power is this or less.
    hazard_ratio : float, optional
        The hazard ratio assumed for the rest of the trial, usually that of the design. By default
        the current trend is assumed to continue, which stops far more trials.

    See Also
    --------
    FixedBounds : Futility bounds given as z values or hazard ratios.
    sksurvseq.GroupSequentialMonitor.conditional_power : Gives the conditional power itself.

    Notes
    -----
    Use this rule when the DMC charter states futility by conditional power (Lan and Wittes, 1988)
    :footcite:p:`lan1988`. At a look with the fraction :math:`t` of the planned events, and only the
    final bound :math:`u` to come, the futility bound :math:`f` solves

    .. math::

        \Phi\left( \frac{f \sqrt{t} + \theta (1 - t) - u}{\sqrt{1 - t}} \right) = \gamma,

    where :math:`\gamma` is `below`, and the drift :math:`\theta` is :math:`f / \sqrt{t}` or follows
    from `hazard_ratio` and the look's standard error. With further interim looks to come, the
    probability of crossing at any of them is used. The other looks are taken to have their planned
    events, even if a time limit will move them, and a look that already has all the planned events
    has no bound. The rule does not control the type II error, so check the power of the design.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq.boundaries import solve_boundaries
    >>> from sksurvseq.spending import LanDeMetsOBrienFleming
    >>> rule = ConditionalPowerBound(below=0.2)
    >>> solve_boundaries([0.5, 1], LanDeMetsOBrienFleming(), futility=rule).futility.round(2)
    array([0.97, 1.97])
    """

    below: float = 0.2
    hazard_ratio: float | None = None

    binding = False

    def __post_init__(self) -> None:
        check_number("ConditionalPowerBound's below", self.below, above=0, below=1)
        if self.hazard_ratio is not None:
            check_number("ConditionalPowerBound's hazard_ratio", self.hazard_ratio, above=0)

    def _plan(self, information: Array, rule: StoppingRule) -> FutilityPlan:
        if information[-1] < 1:
            raise ValueError(
                "Conditional power needs the whole plan, so the information must end at 1; got "
                f"{show(information, 10)}. Add the final look."
            )
        description = f"a conditional power of {percent(self.below)} or less"
        bounds = ConditionalPowerBounds(rule, information, self.below, self.hazard_ratio is None)
        plan = FutilityPlan(False, description, by_conditional_power=bounds)
        if self.hazard_ratio is None:
            return replace(plan, description=f"{description}, if the current trend continues")
        effect = float(-np.log(self.hazard_ratio)) + 0.0
        _check_beats_null(
            f"ConditionalPowerBound's hazard_ratio={self.hazard_ratio!r}", effect, rule
        )
        return replace(plan, effect=effect, is_hazard_ratio=True)
