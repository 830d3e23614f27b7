"""Murray's paired tests."""

from abc import abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._arguments import check_choice, check_number, is_number
from .._kernels.paired import Contrast, murray_covariance, paired_effect, rank_contrast
from .._kernels.risk import RiskTable
from .._kernels.sample import TIE_TOLERANCE, Effect, Sample
from .base import BaseTest, Column, Estimand
from .shared_docs import with_shared_docs
from .weighting import (
    AREA_WEIGHTS,
    RANK_WEIGHTS,
    Weight,
    area_contrast,
    check_weight,
    rank_weight,
    weight_name,
)


class ContrastTest(BaseTest):
    """A test that runs on the paired kernel."""

    @abstractmethod
    def _contrast(self, table: RiskTable) -> Contrast: ...

    @abstractmethod
    def _variance_kind(self) -> tuple[bool, str]:
        """Whether the variance is pooled, and how it treats ties."""

    def _evaluate(self, sample: Sample, interval: bool) -> Effect:
        return paired_effect(sample, self._contrast, *self._variance_kind(), interval)

    def _published_family(self) -> Hashable:
        return "Murray", self._variance_kind(), self._grouping().get("pair")

    def _published_correlation(self, earlier: Any, earlier_sample: Sample) -> float:
        covariance = murray_covariance(
            (earlier_sample, earlier._contrast),
            (self._subjects.sample, self._contrast),
            *self._variance_kind(),
        )
        return float(covariance / (earlier.null_std_error_ * self.null_std_error_))


class _PairedTest(ContrastTest):
    variance: str
    ties: str
    pair: Column | None

    def _check_settings(self) -> None:
        super()._check_settings()
        check_choice("variance", self.variance, ("pooled", "unpooled"))
        check_choice("ties", self.ties, ("corrected", "published"))

    def _grouping(self) -> dict[str, Any]:
        return {"pair": self.pair}

    def _variance_kind(self) -> tuple[bool, str]:
        return self.variance == "pooled", self.ties


@with_shared_docs
class PairedYLS(_PairedTest):
    """The years of life saved: the weighted area between two Kaplan-Meier curves, for pairs.

    Parameters
    ----------
    weight : {"yls", "pepe-fleming"}, weight object or callable, default="yls"
        "yls" is 1 throughout. "pepe-fleming" falls as subjects are censored. A `Piecewise` weight
        or a function of time, such as the quality of life, is integrated over each step.
    tau : float, optional
        Stop the area here, if both arms are followed for that long.
    %(pairing)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The weighted area between the curves, in the unit of the times.
    horizon_ : float
        Where the area ends: the last time with both arms at risk, or `tau` if that is sooner.
    arms_ : pandas.DataFrame
        Each arm's subjects, events and weighted mean up to the horizon, the treatment first.
    %(attributes)s

    References
    ----------
    Murray (2001), weighted Kaplan-Meier tests for paired data; Murray (2002), their monitoring.

    Examples
    --------
    >>> from sksurvseq.datasets import load_retinopathy
    >>> test = PairedYLS(treatment="laser").fit(*load_retinopathy())
    >>> round(test.estimate_, 2), test.horizon_
    (14.27, 74.93)
    """

    def __init__(
        self,
        weight: Weight = "yls",
        *,
        tau: float | None = None,
        variance: str = "pooled",
        ties: str = "corrected",
        pair: Column | None = "pair",
        arm: Column = "arm",
        treatment: Any = None,
        control: Any = None,
        time: Column = "time",
        event: Column = "event",
        alternative: str = "two-sided",
        conf_level: float = 0.95,
    ) -> None:
        self.weight = weight
        self.tau = tau
        self.variance = variance
        self.ties = ties
        self.pair = pair
        self.arm = arm
        self.treatment = treatment
        self.control = control
        self.time = time
        self.event = event
        self.alternative = alternative
        self.conf_level = conf_level

    def _check_settings(self) -> None:
        super()._check_settings()
        if is_number(self.weight):
            raise ValueError(
                f"PairedYLS's first argument is its weight; got {self.weight!r}. For a horizon, "
                f"write tau={self.weight!r}."
            )
        check_weight(self.weight, AREA_WEIGHTS)
        if self.tau is not None:
            check_number("tau", self.tau, above=0)

    def _contrast(self, table: RiskTable) -> Contrast:
        horizon = np.minimum(table.last_times.min(axis=0), self.tau or np.inf)
        return area_contrast(self.weight, table, horizon)

    def _store_details(self, sample: Sample, effect: Effect) -> Estimand:
        self.horizon_ = float(effect.figures["horizon"])
        name = "event-free time gained"
        if self.weight != "yls":
            name += f", weighted by {weight_name(self.weight)},"
        name += " while both arms are followed" if self.tau is None else f" by time {self.tau:g}"
        is_short = self.tau is not None and self.horizon_ < self.tau * (1 - TIE_TOLERANCE)
        reason = None
        if self.weight == "pepe-fleming":
            reason = "the Pepe-Fleming weight depends on the censoring, which changes"
        elif self.tau is None:
            reason = "the horizon grows with follow-up (a tau that every look reaches would fix it)"
        elif is_short:
            reason = f"the horizon had not reached tau={self.tau:g} at every look"
        ends_at = self.horizon_ if is_short else None
        return Estimand(name, in_time_units=True, changes_because=reason, ends_at=ends_at)


@with_shared_docs
class PairedLogrank(_PairedTest):
    """The weighted logrank test for pairs.

    Parameters
    ----------
    weight : str, weight object or callable, default="logrank"
        "logrank", "gehan", "tarone-ware", "peto-prentice", an object from `sksurvseq.weights`,
        or a function of time.
    %(pairing)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The weighted, integrated hazard of the control arm less that of the treatment arm. It is
        not a log hazard ratio, and it grows with follow-up.
    horizon_ : float
        The last time with both arms at risk.
    arms_ : pandas.DataFrame
        Each arm's subjects, events and weighted, integrated hazard, the treatment first.
    %(attributes)s

    References
    ----------
    Murray (2001) and Murray (2002).

    Examples
    --------
    >>> from sksurvseq.datasets import load_retinopathy
    >>> test = PairedLogrank(treatment="laser", ties="published").fit(*load_retinopathy())
    >>> round(test.statistic_, 3)
    5.246
    """

    _arm_figure = "integrated_hazard"

    def __init__(
        self,
        weight: Weight = "logrank",
        *,
        variance: str = "pooled",
        ties: str = "corrected",
        pair: Column | None = "pair",
        arm: Column = "arm",
        treatment: Any = None,
        control: Any = None,
        time: Column = "time",
        event: Column = "event",
        alternative: str = "two-sided",
        conf_level: float = 0.95,
    ) -> None:
        self.weight = weight
        self.variance = variance
        self.ties = ties
        self.pair = pair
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

    def _contrast(self, table: RiskTable) -> Contrast:
        size = np.maximum(np.add(*table.sizes), 1)
        return rank_contrast(table, rank_weight(self.weight, table.pooled, size))

    def _store_details(self, sample: Sample, effect: Effect) -> Estimand:
        self.horizon_ = float(effect.figures["horizon"])
        return Estimand(
            f"integrated hazard difference, weighted by {weight_name(self.weight)}",
            changes_because="an integrated hazard difference grows with follow-up",
        )
