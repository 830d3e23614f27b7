"""The trial to simulate: who enters when, and what becomes of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.labels import read_labels
from .._kernels.sample import Array
from .._utils.arguments import (
    check_choice,
    check_count,
    check_flag,
    check_number,
    check_numbers,
    check_size,
    is_number,
    seed_from,
    show,
)
from .._utils.types import Seed
from ._copulas import NAMED_COPULAS, Copula
from ._distributions import check_distribution
from ._population import Population, TrialAssumptions, by_arm, random_uniforms

_FRAIL_LEAVE_FIRST = (
    "The scenario's hazards are those of a subject whose frailty is 1. The frail leave first, so a "
    "test's ratio differs from theirs."
)


@dataclass(frozen=True)
class Scenario(TrialAssumptions):
    """The assumptions about accrual, survival and dropout from which trials are simulated.

    Time 0 is the start of the trial. A distribution is one of SciPy's with its parameters, or a
    `PiecewiseExponential`.

    Parameters
    ----------
    n : int or pair of int
        The subjects in an arm, or the pairs if there is a `dependence`. Two numbers give unequal
        arms, the treatment first.
    treatment, control : distribution
        The time from entry to the event.
    entry : Accrual or distribution, optional
        The accrual rates, or the distribution of the entry time. By default everyone enters at the
        start.
    loss : distribution or pair of distributions, optional
        The time from entry to loss to follow-up: one for both arms, or the treatment's and then
        the control's. By default nobody is lost.
    dependence : Gaussian or PositiveStable, optional
        Joins the event times of a pair's members. Without it, all subjects are independent.
    entry_dependence, loss_dependence : "common", "independent" or a copula, default="common"
        Joins the members' entry times, and their loss times.
    singletons : int or pair of int, default=0
        Further subjects in each arm who have no partner.
    initial_share : float, default=0
        The proportion of the subjects who enter at the start. The rest follow `entry`.
    duration : float, optional
        The time at which entry and follow-up end.
    max_follow_up : float, optional
        The longest that a subject is followed after entry.
    visit_interval : float, optional
        See outcomes only at visits this far apart, which makes times tie: an event is found at
        the next visit, and a lost subject was last seen at the one before.
    prognosis : sequence of float, optional
        The log hazard ratios of standard normal covariates `x0`, `x1` and so on. `treatment` and
        `control` hold where all are 0. `Cox` with those covariates estimates their ratio; `Logrank`
        and `Adjusted` estimate the marginal one, which is nearer 1.
    cluster_size : int, optional
        The number of subjects in a cluster, all in one arm. With a `dependence`, it is the number
        of pairs.
    cluster_correlation : float, default=0
        The correlation of their event times' normal scores, from 0 to below 1.
    strata : dict, optional
        For each label, its share of the subjects and its hazard ratio, as in
        ``{"early": (0.7, 1), "advanced": (0.3, 2.5)}``. The ratio is prognostic: it multiplies the
        hazard of both arms in that stratum. Randomisation is stratified, so each arm has those
        shares, to the nearest subject. The data gain a column `stratum`, which stands for whatever
        `strata` a test names.
    competing : distribution or pair of distributions, optional
        The time to a competing event, such as death, given like `loss`. It has the code 2 and the
        event has 1. `treatment` and `control` then give the event's cause-specific hazard.
    recurrent : bool, default=False
        The event recurs until follow-up ends, at the rate that is the hazard of `treatment` or
        `control`. The data have a row for each event, a closing row, and a column `subject`.
    frailty : float, default=0
        The variance of a gamma variable with mean 1, which multiplies a subject's hazards of the
        event and of the competing one. It makes counts negative binomial, and the sickest die
        first. `prognosis` and `strata` act on the event alone. A `dependence` or a cluster joins
        the frailties and the first events.

    Examples
    --------
    >>> from scipy import stats
    >>> from sksurvseq.simulation import Gaussian
    >>> scenario = Scenario(
    ...     150,
    ...     treatment=stats.expon(scale=3),
    ...     control=stats.expon(scale=2),
    ...     entry=stats.uniform(0, 1),
    ...     dependence=Gaussian(0.6),
    ... )
    >>> X, y = scenario.sample(0)
    >>> list(X.columns), len(y)
    (['pair', 'arm', 'entry'], 300)
    """

    def __post_init__(self) -> None:
        sizes = [check_count("n", n) for n in by_arm("n", self.n)]
        alone = [check_count("singletons", n, 0) for n in by_arm("singletons", self.singletons)]
        fix = "Simulate a smaller trial, or size one with sksurvseq.design.sample_size."
        check_size("The scenario's number of subjects", sum(sizes) + sum(alone), fix)
        for name in ("treatment", "control"):
            check_distribution(name, getattr(self, name))
        optional = [("entry", self.entry), *(("loss", d) for d in by_arm("loss", self.loss))]
        optional += (("competing", d) for d in by_arm("competing", self.competing))
        object.__setattr__(self, "recurrent", check_flag("recurrent", self.recurrent))
        check_number("frailty", self.frailty, at_least=0)
        for name, distribution in optional:
            if distribution is not None:
                check_distribution(name, distribution)
        for name in ("entry_dependence", "loss_dependence"):
            if not isinstance(getattr(self, name), Copula):
                check_choice(name, getattr(self, name), list(NAMED_COPULAS), " or a copula")
        check_number("initial_share", self.initial_share, at_least=0, at_most=1)
        for name in ("duration", "max_follow_up", "visit_interval"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), above=0)
        self._check_pairing(sizes, alone)
        if self.strata is not None:
            object.__setattr__(self, "strata", _read_strata(self.strata))
        if self.prognosis is not None:
            ratios = check_numbers("prognosis", self.prognosis)
            object.__setattr__(self, "prognosis", tuple(ratios.tolist()))
        check_number("cluster_correlation", self.cluster_correlation, at_least=0, below=1)
        if self.cluster_size is not None:
            object.__setattr__(self, "cluster_size", check_count("cluster_size", self.cluster_size))
        elif self.cluster_correlation:
            raise ValueError("cluster_correlation needs clusters. Give cluster_size too.")

    def _check_pairing(self, sizes: list[int], alone: list[int]) -> None:
        if self.dependence is None:
            copulas = (self.entry_dependence, self.loss_dependence)
            if any(alone) or any(isinstance(copula, Copula) for copula in copulas):
                raise ValueError(
                    "singletons, entry_dependence and loss_dependence need pairs. Give "
                    "dependence too: Gaussian(0) makes pairs with independent event times."
                )
        elif not isinstance(self.dependence, Copula):
            raise TypeError(
                "dependence must be Gaussian(rho), PositiveStable(theta) or None; got "
                f"{self.dependence!r}."
            )
        elif sizes[0] != sizes[1]:
            raise ValueError(
                f"With a dependence, n counts pairs and is one number; got {self.n!r}. Make the "
                "arms unequal with singletons=(treatment, control)."
            )

    def sample(self, random_state: Seed = None) -> tuple[pd.DataFrame, Array]:
        """Simulate the data of one trial.

        Parameters
        ----------
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            The seed.

        Returns
        -------
        X : pandas.DataFrame
            `pair`, `arm` (1 for the treatment, 0 for the control) and `entry`. A subject with no
            partner has a `pair` of its own. Any `cluster`, `stratum` and covariates follow.
        y : structured array
            `event` and `time`. With competing or recurrent events, `event` is a code: 0, 1 or 2.
        """
        population, rng = Population(self), np.random.default_rng(seed_from(random_state))
        return population.as_data(population.draw(random_uniforms(rng, 1)), 0)


def _read_strata(given: Any) -> dict[Any, tuple[float, float]]:
    are_pairs = isinstance(given, Mapping) and all(
        isinstance(own, tuple | list) and len(own) == 2 for own in given.values()
    )
    if not (are_pairs and given):
        raise ValueError(
            "strata must give each label its share and its hazard ratio, as in "
            f"{{'early': (0.7, 1), 'advanced': (0.3, 2.5)}}; got {repr(given)[:200]}."
        )
    is_one_kind = all(map(is_number, given)) or all(isinstance(label, str) for label in given)
    if not is_one_kind or len(set(read_labels(pd.Series(list(given)))[0]) - {-1}) < len(given):
        raise ValueError(
            "The labels of strata must be distinct, and all text or all numbers; got "
            f"{show(given)}."
        )
    strata = {
        label: (
            check_number(f"The share of stratum {label!r}", share, above=0, at_most=1),
            check_number(f"The hazard ratio of stratum {label!r}", ratio, above=0),
        )
        for label, (share, ratio) in given.items()
    }
    if abs((total := sum(share for share, _ in strata.values())) - 1) > 1e-3:
        raise ValueError(f"The shares in strata must add up to 1; they add up to {total:g}.")
    return strata


def resized(scenario: Scenario, n: int) -> Scenario:
    """The same mix of subjects, with `n` controls or pairs."""
    factor = n / by_arm("n", scenario.n)[1]

    def scaled(counts: Any, least: int) -> Any:
        both = tuple(max(round(count * factor), least) for count in by_arm("n", counts))
        return both[0] if is_number(counts) else both

    return replace(scenario, n=scaled(scenario.n, 1), singletons=scaled(scenario.singletons, 0))


def with_no_effect(scenario: Scenario) -> Scenario:
    """The treatment does as the control does, by every cause."""
    control = by_arm("competing", scenario.competing)[1]
    competing = scenario.competing and (control or (None, None))
    return replace(scenario, treatment=scenario.control, competing=competing)


def which_ratio(scenario: TrialAssumptions) -> list[str]:
    """For a summary: with covariates, most tests do not see the ratio that a scenario states."""
    if scenario.recurrent:  # a rate ratio is the same in any mix of subjects that lasts
        return [_FRAIL_LEAVE_FIRST] if scenario.frailty and scenario.competing is not None else []
    lines = []
    if scenario.prognosis is not None:
        lines.append(
            "The scenario's arms hold where the covariates are 0. Cox with those covariates "
            "estimates that conditional ratio; Logrank and Adjusted estimate the marginal one, "
            "nearer 1."
        )
    if len({ratio for _, ratio in (scenario.strata or {}).values()}) > 1:
        lines.append(
            "A stratified test estimates the ratio within the strata; any other, the marginal one, "
            "nearer 1."
        )
    return [*lines, _FRAIL_LEAVE_FIRST] if scenario.frailty else lines
