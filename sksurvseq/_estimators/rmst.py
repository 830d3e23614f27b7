"""The restricted mean survival time."""

from typing import Any

import numpy as np

from .._kernels.paired import Contrast
from .._kernels.risk import RiskTable
from .._kernels.sample import Effect, Sample
from .._utils.arguments import check_number
from .._utils.text import with_unit
from .base import BaseTest, Column
from .contrast import FixedTimeMethod
from .estimand import Estimand
from .method import Method
from .shared_docs import with_shared_docs
from .weighting import weighted_areas


class _RestrictedMean(FixedTimeMethod):
    name = "RMST"
    is_in_time_units = True

    @property
    def largest_effect(self) -> float:
        return self.tau

    @property
    def measures_area(self) -> bool:
        return True

    def words(self, unit: str | None) -> str:
        return f"the test of mean event-free time up to {with_unit(self.tau, unit)}"

    def contrast(self, table: RiskTable) -> Contrast:
        return weighted_areas("yls", table, np.array(self.tau))

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        return Estimand(f"event-free time gained by time {self.tau:g}", in_time_units=True)


@with_shared_docs
class RMST(BaseTest):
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
        cluster: Column | None = None,
        arm: Column = "arm",
        treatment: Any = None,
        control: Any = None,
        time: Column = "time",
        event: Column = "event",
        alternative: str = "two-sided",
        conf_level: float = 0.95,
    ) -> None:
        self.tau = tau
        self.cluster = cluster
        self.arm = arm
        self.treatment = treatment
        self.control = control
        self.time = time
        self.event = event
        self.alternative = alternative
        self.conf_level = conf_level

    def _method(self) -> Method:
        tau = check_number("tau", self.tau, above=0)
        return _RestrictedMean(self._columns(), pooled=False, ties="greenwood", tau=tau)
