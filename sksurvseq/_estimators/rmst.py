"""The restricted mean survival time."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import check_number
from .._kernels.paired import Contrast
from .._kernels.risk import RiskTable
from .._kernels.sample import TIE_TOLERANCE, Array, Effect, Sample
from .base import Column, Estimand
from .paired import ContrastTest
from .shared_docs import with_shared_docs
from .weighting import area_contrast


@with_shared_docs
class RMST(ContrastTest):
    """The difference in mean survival up to a fixed time, with Greenwood's variance.

    Parameters
    ----------
    tau : float
        The time up to which the means are taken. Each arm must be followed that long, unless its
        curve has reached 0; otherwise the test is not estimable.
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The treatment's restricted mean less the control's.
    arms_ : pandas.DataFrame
        Each arm's subjects, events and restricted mean, the treatment first.
    %(attributes)s

    Examples
    --------
    >>> from sksurvseq.datasets import load_cgd
    >>> test = RMST(tau=180, treatment="interferon").fit(*load_cgd())
    >>> round(test.estimate_, 2), round(test.std_error_, 2)
    (25.4, 7.86)
    """

    def __init__(
        self,
        tau: float,
        *,
        arm: Column = "arm",
        treatment: Any = None,
        control: Any = None,
        time: Column = "time",
        event: Column = "event",
        alternative: str = "two-sided",
        conf_level: float = 0.95,
    ) -> None:
        self.tau = tau
        self.arm = arm
        self.treatment = treatment
        self.control = control
        self.time = time
        self.event = event
        self.alternative = alternative
        self.conf_level = conf_level

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number("tau", self.tau, above=0)

    def _variance_kind(self) -> tuple[bool, str]:
        return False, "greenwood"

    def _contrast(self, table: RiskTable) -> Contrast:
        return area_contrast("yls", table, np.full(table.grid.times.shape[:-1], float(self.tau)))

    def _reaches_tau(self, effect: Effect) -> Array:
        return effect.figures["known_until"].min(axis=0) >= self.tau * (1 - TIE_TOLERANCE)

    def _evaluate(self, sample: Sample, interval: bool) -> Effect:
        effect = super()._evaluate(sample, interval)
        return replace(effect, null_variance=effect.null_variance * self._reaches_tau(effect))

    def _obstacle(self, sample: Sample, effect: Effect) -> str:
        if self._reaches_tau(effect):
            return super()._obstacle(sample, effect)
        return (
            f"tau={self.tau:g} is beyond an arm's last, censored, time. The largest usable tau "
            f"is {effect.figures['known_until'].min():.13g}."
        )

    def _store_details(self, sample: Sample, effect: Effect) -> Estimand:
        return Estimand(f"event-free time gained by time {self.tau:g}", in_time_units=True)
