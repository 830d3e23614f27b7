"""Murray's paired tests."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.subjects import Columns
from .._kernels.paired import Contrast, Hazards
from .._kernels.risk import RiskTable
from .._kernels.sample import TIE_TOLERANCE, Effect, Sample
from .._utils.arguments import check_choice, check_number, is_number
from .._utils.text import with_unit
from .._utils.types import Cause, Column, Label
from . import size_limits as limits
from .base import BaseTest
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
    def last_time_read(self) -> float:
        return self.tau or np.inf

    @property
    def stresses_late_times(self) -> bool:
        return is_late(self.weight)

    def attributes(self, sample: Sample, effect: Effect) -> dict[str, Any]:
        return {"horizon_": float(effect.values["horizon"])}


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

    def describe(self, unit: str | None) -> str:
        end = "" if self.tau is None else f" up to {with_unit(self.tau, unit)}"
        return f"the test of event-free time saved{end}{weighted_by(self.weight)}"

    def contrast(self, table: RiskTable) -> Contrast:
        horizon = np.minimum(table.last_times.min(axis=0), self.tau or np.inf)
        return weighted_areas(self.weight, table, horizon)

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        horizon = float(effect.values["horizon"])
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

    @property
    def size_limits(self) -> limits.SizeLimits:
        return limits.POOLED_AREA if self.pooled else limits.UNPOOLED_AREA


class _PairedRanks(_Weighted):
    name = "PairedLogrank"
    arm_column = "integrated_hazard"

    def describe(self, unit: str | None) -> str:
        return f"the logrank test{weighted_by(self.weight)}"

    def contrast(self, table: RiskTable) -> Contrast:
        size = np.maximum(np.add(*table.sizes), 1)
        return Hazards.weighted(table, rank_weight(self.weight, table.pooled, size))

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        return Estimand(
            f"integrated hazard difference, weighted by {weight_name(self.weight)}",
            changes_because="an integrated hazard difference grows with follow-up",
        )

    @property
    def size_limits(self) -> limits.SizeLimits:
        if not self.pooled:
            return limits.UNPOOLED_RANKS
        return limits.POOLED_RANKS if self.columns.pair is None else limits.NONE_KNOWN


class _PairedTest(BaseTest):
    variance: str
    ties: str
    pair: Column | None

    def _pairing(self) -> tuple[Columns, bool, str]:
        columns = self._columns(pair=self.pair)
        pooled = check_choice("variance", self.variance, ("pooled", "unpooled")) == "pooled"
        return columns, pooled, check_choice("ties", self.ties, ("corrected", "published"))


@with_shared_docs
class PairedYLS(_PairedTest):
    r"""The weighted Kaplan-Meier test for paired data, or years of life saved (YLS).

    Parameters
    ----------
    weight : {"yls", "pepe-fleming"}, weight object or callable, default="yls"
        "yls" is a constant weight of 1. "pepe-fleming" decreases as subjects are censored. A
        `Piecewise` weight or a function of time, such as the quality of life, is integrated over
        each step of the curves.
    tau : float, optional
        The restriction time. The area ends here if both arms are followed for that long.
    %(pairing)s
    %(cause_specific)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The weighted area between the curves, in the unit of the times.
    horizon_ : float
        Where the area ends: the last time with both arms at risk, or `tau` if that is sooner.
    arms_ : pandas.DataFrame
        Each arm's subjects, events and weighted mean up to the horizon, with the treatment first.
    %(attributes)s

    See Also
    --------
    PairedLogrank : The logrank test for paired data.
    RMST : The difference in restricted mean survival time for independent arms.
    sksurvseq.design.PairedDesign : Sample size and power for this test.

    Notes
    -----
    Use this test when each pair has one member in each arm, such as a patient's two eyes, and the
    treatment effect is to be stated as event-free time gained. It does not assume proportional
    hazards. Murray (2001) :footcite:p:`murray2001` extended the weighted Kaplan-Meier test of Pepe
    and Fleming (1989) :footcite:p:`pepe1989` to pairs, and Murray (2002) :footcite:p:`murray2002`
    gave its group sequential form. The estimate is the weighted area between the Kaplan-Meier
    curves of the treatment and control arms, up to the horizon :math:`h`:

    .. math::

        \hat\Delta = \int_0^h w(t) \bigl( \hat S_1(t) - \hat S_0(t) \bigr) \, dt.

    Its variance is the variance for independent arms minus twice the covariance between the arms,
    which is estimated from the complete pairs. Subjects without a partner are used too, and their
    partners must be missing completely at random.

    In a monitored trial, give a `tau` that every look reaches. Without one, or with the
    Pepe-Fleming weight, the quantity estimated changes from look to look. The test remains valid,
    but no adjusted estimate can be given after stopping at a later look.

    References
    ----------
    .. footbibliography::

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
        cause: Cause | None = None,
        censored: Cause | None = None,
        cluster: Column | None = None,
        arm: Column = "arm",
        treatment: Label = None,
        control: Label = None,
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
        self.cause = cause
        self.censored = censored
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
        return _YearsSaved(*self._pairing(), weight=self.weight, tau=tau)


@with_shared_docs
class PairedLogrank(_PairedTest):
    r"""The logrank test for paired data, optionally weighted.

    Parameters
    ----------
    weight : str, weight object or callable, default="logrank"
        "logrank", "gehan", "tarone-ware", "peto-prentice", an object from `sksurvseq.weights`,
        or a function of time.
    %(pairing)s
    %(cause_specific)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The weighted, integrated hazard of the control arm minus that of the treatment arm. It is
        not a log hazard ratio, and it grows with follow-up.
    horizon_ : float
        The last time with both arms at risk.
    arms_ : pandas.DataFrame
        Each arm's subjects, events and weighted, integrated hazard, with the treatment first.
    %(attributes)s

    See Also
    --------
    PairedYLS : A paired test whose estimate is event-free time gained.
    Logrank : The logrank test for independent arms.
    Cox : With ``cluster`` set to the pair, it estimates a hazard ratio from paired data.

    Notes
    -----
    Use this test when each pair has one member in each arm and the hazards are expected to be
    roughly proportional. It is the paired weighted logrank test of Murray (2000)
    :footcite:p:`murray2000`. With :math:`n_g` subjects in arm :math:`g` (1 for the treatment, 0 for
    the control), :math:`Y_g` at risk, the Nelson-Aalen increments :math:`d\hat\Lambda_g` and the
    weight :math:`Q`, the estimate is

    .. math::

        \hat\Delta = \frac{n_1 + n_0}{n_1 n_0} \sum_u Q \, \frac{Y_1 Y_0}{Y_1 + Y_0}
        \bigl( d\hat\Lambda_0 - d\hat\Lambda_1 \bigr).

    Its variance is the variance for independent arms minus twice the covariance between the arms,
    which is estimated from the complete pairs, in the same way as for the tests of Murray (2001)
    :footcite:p:`murray2001` and Murray (2002) :footcite:p:`murray2002`. The statistics at
    successive looks do not in general have independent increments, so keep the monitor's default
    `correlation`.

    References
    ----------
    .. footbibliography::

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
        cause: Cause | None = None,
        censored: Cause | None = None,
        cluster: Column | None = None,
        arm: Column = "arm",
        treatment: Label = None,
        control: Label = None,
        time: Column = "time",
        event: Column = "event",
        alternative: str = "two-sided",
        conf_level: float = 0.95,
    ) -> None:
        self.weight = weight
        self.variance = variance
        self.ties = ties
        self.pair = pair
        self.cause = cause
        self.censored = censored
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
        return _PairedRanks(*self._pairing(), weight=self.weight)
