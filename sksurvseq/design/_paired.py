"""The size and power of a paired trial with a single analysis."""

import itertools
import math
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .._estimators.base import ALTERNATIVES
from .._utils.arguments import check_choice, check_count, check_number, check_size, is_list
from ..simulation import PositiveStable, Scenario
from ._moments import PairModel

_MAX_DESIGNS = 1_000_000


@dataclass(frozen=True)
class PairedSize:
    """The sample size, power and expected events of a `PairedDesign`.

    Attributes
    ----------
    n_pairs : int
        The number of pairs.
    power : float
        The power with that number.
    hazard_ratio : float
        The hazard ratio of the treatment to the control.
    events, events_without_loss : float
        The events expected in both arms together, and the number expected with no loss to
        follow-up, which is what the PASS software reports.

    Examples
    --------
    >>> design = PairedDesign(
    ...     hazard_ratio=0.7, hazard_control=0.5, accrual=3, follow_up=2, correlation=0
    ... )
    >>> design.power(100).n_pairs
    100
    """

    n_pairs: int
    power: float
    hazard_ratio: float
    events: float
    events_without_loss: float


class PairedDesign:
    r"""Sample size and power for the paired weighted Kaplan-Meier test, with a single analysis.

    Parameters
    ----------
    hazard_treatment, hazard_control : float, optional
        The arms' hazards. `detectable_hazard_ratio` needs only the control's.
    accrual : float
        The length of the accrual period, which may be 0.
    follow_up : float
        The time from the end of accrual to the analysis.
    loss_hazard : float, default=0
        The hazard of loss to follow-up.
    frailty : float, optional
        The positive stable coefficient, from 0.001 to 1. 1 is independence.
    alpha : float, default=0.05
        The type I error, over both sides if the test is two-sided.
    hazard_ratio : float, optional
        The hazard ratio of the treatment to the control, in place of one of the hazards.
    median_treatment, median_control : float, optional
        An arm's median time, in place of its hazard.
    survival_treatment, survival_control, survival_time : float, optional
        An arm's survival at `survival_time`, in place of its hazard.
    correlation : float, optional
        The correlation of the members' times, in place of `frailty`. 0 is independence.
    weight : {"administrative", "yls", "pepe-fleming"}, default="administrative"
        "administrative" is PASS's: the proportion of pairs whose follow-up reaches each time. It is
        Pepe and Fleming's weight if nobody is lost. The others are those of `PairedYLS`.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" is a one-sided test for benefit. Two-sided power counts only rejections in the
        direction of the true effect.

    See Also
    --------
    sample_size : Sizes a trial with interim analyses, for any test and scenario.
    sksurvseq.PairedYLS : The test for which this design is made.
    sksurvseq.plotting.plot_sample_size : Plots a grid of designs.

    Notes
    -----
    Use this class for a paired trial with no interim analysis, or to reproduce a calculation from
    the PASS software (chapter 874). It implements the formula of Su et al. (2014)
    :footcite:p:`su2014`. Pairs enter uniformly over the accrual period, and both members are
    censored together. Their event times are exponential, and are joined by the positive stable
    frailty of Hougaard (1986) :footcite:p:`hougaard1986` with coefficient :math:`\theta`:

    .. math::

        S(t_1, t_0) = \exp\left( -\left[ (\lambda_1 t_1)^{1/\theta}
          + (\lambda_0 t_0)^{1/\theta} \right]^\theta \right).

    If :math:`\mu` is the weighted area between the survival curves and :math:`\sigma^2 / n` is the
    variance of its estimate from :math:`n` pairs, the power of the two-sided test is

    .. math::

        \Phi\left( \frac{\sqrt{n} \, |\mu|}{\sigma} - z_{1 - \alpha / 2} \right).

    The formula is asymptotic. With few events, check it by simulating the trial that `scenario`
    returns.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> design = PairedDesign(
    ...     hazard_treatment=0.35,
    ...     hazard_control=0.5,
    ...     accrual=3,
    ...     follow_up=2,
    ...     loss_hazard=0.1,
    ...     frailty=0.3,
    ... )
    >>> size = design.sample_size(0.8)
    >>> size.n_pairs, round(size.power, 3), round(size.events, 1)
    (37, 0.808, 48.9)
    """

    def __init__(
        self,
        *,
        hazard_treatment: float | None = None,
        hazard_control: float | None = None,
        accrual: float,
        follow_up: float,
        loss_hazard: float = 0.0,
        frailty: float | None = None,
        alpha: float = 0.05,
        hazard_ratio: float | None = None,
        median_treatment: float | None = None,
        median_control: float | None = None,
        survival_treatment: float | None = None,
        survival_control: float | None = None,
        survival_time: float | None = None,
        correlation: float | None = None,
        weight: str = "administrative",
        alternative: str = "two-sided",
    ) -> None:
        if survival_time is not None and survival_treatment is None and survival_control is None:
            raise ValueError("survival_time needs survival_treatment or survival_control.")
        treated = hazard_treatment, median_treatment, survival_treatment, survival_time
        control = hazard_control, median_control, survival_control, survival_time
        hazards = _read_hazard("treatment", *treated), _read_hazard("control", *control)
        self.hazard_treatment, self.hazard_control = _apply_ratio(*hazards, hazard_ratio)
        self.accrual = check_number("accrual", accrual, at_least=0)
        self.follow_up = check_number("follow_up", follow_up, at_least=0)
        length = check_number("accrual + follow_up", self.accrual + self.follow_up, above=0)
        self.loss_hazard = check_number("loss_hazard", loss_hazard, at_least=0)
        if self.loss_hazard * length > 50:
            raise ValueError(
                f"loss_hazard={loss_hazard:g} loses everyone long before the end at {length:g}. "
                "Give the hazards and the times in the same unit."
            )
        self.frailty = _read_frailty(frailty, correlation)
        self.alpha = check_number("alpha", alpha, above=0, below=0.5)
        self.weight = check_choice("weight", weight, ("administrative", "yls", "pepe-fleming"))
        self.alternative = check_choice("alternative", alternative, ALTERNATIVES)

    def __repr__(self) -> str:
        return f"PairedDesign({', '.join(f'{k}={v!r}' for k, v in vars(self).items())})"

    @property
    def correlation(self) -> float:
        """The correlation of the members' times."""
        return _correlation_of(self.frailty)

    def power(self, n_pairs: int) -> PairedSize:
        """Compute the power for a given number of pairs.

        Parameters
        ----------
        n_pairs : int
            The number of pairs.

        Returns
        -------
        PairedSize
            With the `power` and the expected events.
        """
        return self._solved(check_count("n_pairs", n_pairs), self._treated_hazard())

    def sample_size(self, power: float) -> PairedSize:
        """Find the smallest number of pairs that gives the target power.

        Parameters
        ----------
        power : float
            The target power, above `alpha` and below 1.

        Returns
        -------
        PairedSize
            With `n_pairs`, and the `power` that they achieve.
        """
        needed, drift = self._needed_z(power), self._drift(self._treated_hazard())
        if drift <= 0:
            raise ValueError(
                f"No number of pairs has that power: the hazards are {self.hazard_treatment:g} "
                f"(treatment) and {self.hazard_control:g} (control), and alternative is "
                f"{self.alternative!r}. Give hazards that differ in the direction tested."
            )
        return self._solved(max(math.ceil((needed / drift) ** 2 - 1e-6), 1), self._treated_hazard())

    def detectable_hazard_ratio(self, n_pairs: int, power: float) -> PairedSize:
        """Find the hazard ratio nearest 1 at which a number of pairs gives the target power.

        It is below 1, unless `alternative` is "less". The design's treatment hazard is not used.

        Parameters
        ----------
        n_pairs : int
            The number of pairs.
        power : float
            The target power.

        Returns
        -------
        PairedSize
            With the `hazard_ratio`.
        """
        n_pairs = check_count("n_pairs", n_pairs)
        needed = self._needed_z(power) / math.sqrt(n_pairs)
        sign = 1 if self.alternative == "less" else -1

        def surplus(log_ratio: float) -> float:
            return self._drift(self.hazard_control * math.exp(sign * log_ratio)) - needed

        far = next((far for far in (1, 3, 10) if surplus(far) > 0), None)
        if far is None:
            raise ValueError(
                f"n_pairs={n_pairs} has less than power={power:g} for any hazard ratio. Use more "
                "pairs or longer follow-up."
            )
        treated = self.hazard_control * math.exp(sign * brentq(surplus, 0, far, xtol=1e-10))
        return self._solved(n_pairs, treated)

    def scenario(self, n_pairs: int) -> Scenario:
        """Give the design's assumptions as a scenario to simulate.

        Parameters
        ----------
        n_pairs : int
            The number of pairs.

        Returns
        -------
        Scenario
            It ends at ``accrual + follow_up``.
        """
        return Scenario(
            n_pairs,
            treatment=stats.expon(scale=1 / self._treated_hazard()),
            control=stats.expon(scale=1 / self.hazard_control),
            entry=stats.uniform(0, self.accrual) if self.accrual else None,
            loss=stats.expon(scale=1 / self.loss_hazard) if self.loss_hazard else None,
            dependence=PositiveStable(self.frailty),
            duration=self.accrual + self.follow_up,
        )

    @classmethod
    def grid(cls, *, power: Any = None, n_pairs: Any = None, **settings: Any) -> pd.DataFrame:
        """Solve the design for every combination of the settings given.

        Parameters
        ----------
        power, n_pairs : number or list, optional
            Give one to find the other, or both to find the detectable hazard ratio.
        **settings
            The arguments of `PairedDesign`, each one value or a list.

        Returns
        -------
        pandas.DataFrame
            A row for each combination: its settings, with `power` as `target_power`, and the
            fields of `PairedSize`.

        Examples
        --------
        >>> PairedDesign.grid(
        ...     power=0.9,
        ...     hazard_treatment=0.012,
        ...     hazard_control=0.021,
        ...     accrual=0.85,
        ...     follow_up=[1, 2, 3],
        ...     frailty=0.3,
        ... )["n_pairs"].tolist()
        [749, 453, 326]
        """
        if power is None and n_pairs is None:
            raise ValueError("Give grid a power, n_pairs, or both.")
        effect = {"hazard_treatment", "hazard_ratio", "median_treatment", "survival_treatment"}
        if power is not None and n_pairs is not None and effect & set(settings):
            raise ValueError(
                "With both power and n_pairs, grid finds the hazard ratio. Leave out "
                f"{min(effect & set(settings))}, or one of the two."
            )
        axes = {**settings, "target_power": power, "n_pairs": n_pairs}
        lists = [_as_list(values) for values in axes.values()]
        check_size("The number of designs", math.prod(map(len, lists)), "List fewer.", _MAX_DESIGNS)
        rows = []
        for *values, target, pairs in itertools.product(*lists):
            row = dict(zip(settings, values, strict=True))
            design = cls(**row)
            if target is None:
                rows.append(row | asdict(design.power(pairs)))
            elif pairs is None:
                rows.append(row | {"target_power": target} | asdict(design.sample_size(target)))
            else:
                solved = design.detectable_hazard_ratio(pairs, target)
                rows.append(row | {"target_power": target} | asdict(solved))
        return pd.DataFrame(rows)

    @property
    def _model(self) -> PairModel:
        return PairModel(self.accrual, self.follow_up, self.loss_hazard, self.frailty, self.weight)

    @property
    def _critical_z(self) -> float:
        return float(-ndtri(self.alpha / 2 if self.alternative == "two-sided" else self.alpha))

    def _needed_z(self, power: float) -> float:
        return self._critical_z + ndtri(check_number("power", power, above=self.alpha, below=1))

    def _treated_hazard(self) -> float:
        if self.hazard_treatment is None:
            raise ValueError(
                "The treatment's effect is needed: give hazard_treatment, hazard_ratio, "
                "median_treatment or survival_treatment."
            )
        return self.hazard_treatment

    def _drift(self, treated: float) -> float:
        """The expected z of one pair, positive in the direction tested."""
        model, control = self._model, self.hazard_control
        gain = model.mean(treated) - model.mean(control)
        gain = {"greater": gain, "less": -gain}.get(self.alternative, abs(gain))
        return gain and gain / math.sqrt(model.variance(treated, control))

    def _solved(self, n_pairs: int, treated: float) -> PairedSize:
        hazards, drift = (treated, self.hazard_control), self._drift(treated)
        events = (
            n_pairs * sum(self._model.event_probability(hazard, loss) for hazard in hazards)
            for loss in (self.loss_hazard, 0.0)
        )
        power = float(ndtr(math.sqrt(n_pairs) * drift - self._critical_z))
        return PairedSize(n_pairs, power, hazards[0] / hazards[1], *events)


def _as_list(values: Any) -> Any:
    if not is_list(values):
        return [values]
    return values if isinstance(values, range) else list(values)


def _one_of(options: dict[str, Any]) -> str | None:
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise ValueError(f"{' and '.join(given)} say the same thing twice. Give one of them.")
    return given[0] if given else None


def _read_hazard(arm: str, hazard: Any, median: Any, survival: Any, time: Any) -> float | None:
    options = {f"hazard_{arm}": hazard, f"median_{arm}": median, f"survival_{arm}": survival}
    if (name := _one_of(options)) is None:
        return None
    if survival is not None:
        share = check_number(name, survival, above=0, below=1)
        return -math.log(share) / check_number(f"With {name}, survival_time", time, above=0)
    value = check_number(name, options[name], above=0)
    return value if median is None else math.log(2) / value


def _apply_ratio(treated: float | None, control: float | None, ratio: Any) -> tuple[Any, float]:
    if ratio is not None:
        ratio = check_number("hazard_ratio", ratio, above=0)
        if treated is not None and control is not None:
            raise ValueError("Both arms' hazards are given, so leave out hazard_ratio.")
        if control is not None:
            treated = ratio * control
        elif treated is not None:
            control = treated / ratio
    if control is None:
        raise ValueError(
            "The control arm's hazard is needed: give hazard_control, median_control, or "
            "survival_control with survival_time."
        )
    return treated, control


def _correlation_of(frailty: float) -> float:
    return 2 * math.gamma(1 + frailty) ** 2 / math.gamma(1 + 2 * frailty) - 1


def _read_frailty(frailty: Any, correlation: Any) -> float:
    if _one_of({"frailty": frailty, "correlation": correlation}) is None:
        raise ValueError(
            "Say how alike a pair's members are, with frailty= or correlation=. For independent "
            "members, pass correlation=0."
        )
    if frailty is not None:
        return check_number("frailty", frailty, at_least=0.001, at_most=1)
    target = check_number("correlation", correlation, at_least=0, at_most=0.99999)
    return float(brentq(lambda theta: _correlation_of(theta) - target, 0, 1, xtol=1e-14))
