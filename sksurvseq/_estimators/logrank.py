"""Tsiatis's class of unpaired rank tests."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

from .._kernels.sample import Effect, Sample
from .._kernels.score import score_effect, tsiatis_correlation
from .base import BaseTest, Column, Estimand
from .shared_docs import with_shared_docs
from .weighting import RANK_WEIGHTS, Weight, check_weight, rank_weight


@with_shared_docs
class Logrank(BaseTest):
    """The weighted logrank test for independent subjects, with the hypergeometric variance.

    Parameters
    ----------
    weight : str, weight object or callable, default="logrank"
        "logrank", "gehan", "tarone-ware", "peto-prentice", an object from `sksurvseq.weights`,
        or a function of time. With strata, each stratum's own risk sets and curve set its weights.
    strata : str, int or list, optional
        The column or columns within whose values subjects are compared.
    covariate : str or int, optional
        A numeric column to test in place of the arm. A positive result then means that higher
        values go with longer survival.
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The one-step estimate of minus the log hazard ratio. It is close to Cox's for small effects.
    arms_ : pandas.DataFrame
        Each arm's subjects, events and events expected under no effect, the treatment first.
    %(attributes)s

    References
    ----------
    Tsiatis, on rank tests computed over time with staggered entry.

    Examples
    --------
    >>> from sksurvseq.datasets import load_cgd
    >>> test = Logrank(treatment="interferon", strata="hospital").fit(*load_cgd())
    >>> round(test.statistic_, 3)
    3.515
    """

    _arm_figure = "expected_events"

    def __init__(
        self,
        weight: Weight = "logrank",
        *,
        strata: Column | Sequence[Column] | None = None,
        covariate: Column | None = None,
        arm: Column = "arm",
        treatment: Any = None,
        control: Any = None,
        time: Column = "time",
        event: Column = "event",
        alternative: str = "two-sided",
        conf_level: float = 0.95,
    ) -> None:
        self.weight = weight
        self.strata = strata
        self.covariate = covariate
        self.arm = arm
        self.treatment = treatment
        self.control = control
        self.time = time
        self.event = event
        self.alternative = alternative
        self.conf_level = conf_level

    def _check_settings(self) -> None:
        super()._check_settings()
        check_weight(self.weight, RANK_WEIGHTS)
        if self.covariate is not None and not (self.treatment is None and self.control is None):
            raise ValueError(
                f"covariate={self.covariate!r} takes the place of the arm, so treatment and "
                "control have no meaning. Leave them out, or leave out covariate."
            )

    def _grouping(self) -> dict[str, Any]:
        return {"strata": self.strata, "covariate": self.covariate}

    def _evaluate(self, sample: Sample, interval: bool) -> Effect:
        return score_effect(sample, partial(rank_weight, self.weight))

    def _obstacle(self, sample: Sample, effect: Effect) -> str:
        if not sample.event.any():
            return super()._obstacle(sample, effect)
        compared = "arm" if self.covariate is None else "covariate"
        return f"no event with a positive weight came while those at risk differed in {compared}."

    def _store_details(self, sample: Sample, effect: Effect) -> Estimand:
        each = "" if self.covariate is None else f" for each unit of {self.covariate}"
        return Estimand(f"minus the log hazard ratio{each}")

    def _published_family(self) -> Hashable:
        return "Tsiatis", str(self.strata), self.covariate

    def _published_correlation(self, earlier: Any, earlier_sample: Sample) -> float:
        return tsiatis_correlation(
            (earlier_sample, partial(rank_weight, earlier.weight)),
            (self._subjects.sample, partial(rank_weight, self.weight)),
        )
