"""Murray's paired tests."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels.paired import Contrast, Hazards
from .._kernels.risk import RiskTable
from .._kernels.sample import TIE_TOLERANCE, Effect, Sample
from .._utils.arguments import check_choice, check_number, is_number
from .._utils.text import with_unit
from .base import BaseTest, Column
from .contrast import ContrastMethod
from .estimand import Estimand
from .method import Method
from .shared_docs import with_shared_docs
from .weighting import (
    AREA_WEIGHTS,
    RANK_WEIGHTS,
    Weight,
    check_weight,
    is_late,
    rank_weight,
    weight_name,
    weighted_areas,
    weighted_by,
)


@dataclass(frozen=True, eq=False)
class _Weighted(ContrastMethod):
    weight: Weight
    tau: float | None = None

    @property
    def scale(self) -> Hashable:
        return self.name, self.tau, repr(self.weight)

    @property
    def stresses_late_times(self) -> bool:
        return is_late(self.weight)

    def attributes(self, sample: Sample, effect: Effect) -> dict[str, Any]:
        return {"horizon_": float(effect.figures["horizon"])}


class _YearsSaved(_Weighted):
    name = "PairedYLS"
    is_in_time_units = True

    @property
    def largest_effect(self) -> float:
        # The named weights are at most 1.
        return self.tau if self.tau is not None and isinstance(self.weight, str) else np.inf

    @property
    def measures_area(self) -> bool:
        return self.weight == "yls"

    def words(self, unit: str | None) -> str:
        end = "" if self.tau is None else f" up to {with_unit(self.tau, unit)}"
        return f"the test of event-free time saved{end}{weighted_by(self.weight)}"

    def contrast(self, table: RiskTable) -> Contrast:
        horizon = np.minimum(table.last_times.min(axis=0), self.tau or np.inf)
        return weighted_areas(self.weight, table, horizon)

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        horizon = float(effect.figures["horizon"])
        name = "event-free time gained"
        if self.weight != "yls":
            name += f", weighted by {weight_name(self.weight)},"
        name += " while both arms are followed" if self.tau is None else f" by time {self.tau:g}"
        is_short = self.tau is not None and horizon < self.tau * (1 - TIE_TOLERANCE)
        reason = None
        if self.weight == "pepe-fleming":
            reason = "the Pepe-Fleming weight depends on the censoring, which changes"
        elif self.tau is None:
            reason = "the horizon grows with follow-up (a tau that every look reaches would fix it)"
        elif is_short:
            reason = f"the horizon had not reached tau={self.tau:g} at every look"
        ends_at = horizon if is_short else None
        return Estimand(name, in_time_units=True, changes_because=reason, ends_at=ends_at)


class _PairedRanks(_Weighted):
    name = "PairedLogrank"
    arm_figure = "integrated_hazard"

    def words(self, unit: str | None) -> str:
        return f"the logrank test{weighted_by(self.weight)}"

    def contrast(self, table: RiskTable) -> Contrast:
        size = np.maximum(np.add(*table.sizes), 1)
        return Hazards.weighted(table, rank_weight(self.weight, table.pooled, size))

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        return Estimand(
            f"integrated hazard difference, weighted by {weight_name(self.weight)}",
            changes_because="an integrated hazard difference grows with follow-up",
        )


class _PairedTest(BaseTest):
    variance: str
    ties: str
    pair: Column | None

    def _pairing(self) -> dict[str, Any]:
        return {
            "columns": self._columns(pair=self.pair),
            "pooled": check_choice("variance", self.variance, ("pooled", "unpooled")) == "pooled",
            "ties": check_choice("ties", self.ties, ("corrected", "published")),
        }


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
        cluster: Column | None = None,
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
        self.cluster = cluster
        self.arm = arm
        self.treatment = treatment
        self.control = control
        self.time = time
        self.event = event
        self.alternative = alternative
        self.conf_level = conf_level

    def _method(self) -> Method:
        if is_number(self.weight):
            raise ValueError(
                f"PairedYLS's first argument is its weight; got {self.weight!r}. For a horizon, "
                f"write tau={self.weight!r}."
            )
        check_weight(self.weight, AREA_WEIGHTS)
        tau = None if self.tau is None else check_number("tau", self.tau, above=0)
        return _YearsSaved(**self._pairing(), weight=self.weight, tau=tau)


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

    def __init__(
        self,
        weight: Weight = "logrank",
        *,
        variance: str = "pooled",
        ties: str = "corrected",
        pair: Column | None = "pair",
        cluster: Column | None = None,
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
        self.cluster = cluster
        self.arm = arm
        self.treatment = treatment
        self.control = control
        self.time = time
        self.event = event
        self.alternative = alternative
        self.conf_level = conf_level

    def _method(self) -> Method:
        check_weight(self.weight, RANK_WEIGHTS)
        return _PairedRanks(**self._pairing(), weight=self.weight)
