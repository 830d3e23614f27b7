"""The restricted mean survival time."""

import numpy as np

from .._kernels.paired import Contrast
from .._kernels.risk import RiskTable
from .._kernels.sample import Effect, Sample
from .._utils.arguments import check_number
from .._utils.text import with_unit
from .._utils.types import Cause, Column, Label
from . import size_limits as limits
from .base import BaseTest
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

    def describe(self, unit: str | None) -> str:
        return f"the test of mean event-free time up to {with_unit(self.tau, unit)}"

    def contrast(self, table: RiskTable) -> Contrast:
        return weighted_areas("yls", table, np.array(self.tau))

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        return Estimand(f"event-free time gained by time {self.tau:g}", in_time_units=True)

    @property
    def size_limits(self) -> limits.SizeLimits:
        return limits.RMST


@with_shared_docs
class RMST(BaseTest):
    r"""The difference in restricted mean survival time (RMST) between two arms.

    Parameters
    ----------
    tau : float
        The restriction time, up to which the means are taken. Each arm must be followed that long,
        unless its Kaplan-Meier curve has reached 0; otherwise the test is not estimable.
    %(cause_specific)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The treatment's restricted mean minus the control's, in the unit of the times.
    arms_ : pandas.DataFrame
        Each arm's subjects, events and restricted mean, with the treatment first.
    %(attributes)s

    See Also
    --------
    Milestone : The difference in survival probability at a fixed time.
    PairedYLS : The weighted area between the survival curves, for paired data.
    WindowRMST : Restricted means over repeated follow-up windows.

    Notes
    -----
    Use this test when the treatment effect is to be stated as event-free time gained, or when the
    hazards may not be proportional (Royston and Parmar, 2013) :footcite:p:`royston2013`. It suits
    an early effect that later fades. Specify `tau` in the protocol. An interim analysis is not
    estimable until both arms have been followed to `tau`. In a small trial the test rejects too
    often unless permutations are used.

    With :math:`\hat S_1` and :math:`\hat S_0` the estimates of Kaplan and Meier (1958)
    :footcite:p:`kaplan1958` in the treatment and control arms, the estimate and its Greenwood
    variance are

    .. math::

        \hat\Delta = \int_0^\tau \bigl( \hat S_1(t) - \hat S_0(t) \bigr) \, dt, \qquad
        V = \sum_{g = 0, 1} \sum_{u \le \tau}
        \left( \int_u^\tau \hat S_g(t) \, dt \right)^2 \frac{dN_g}{Y_g (Y_g - dN_g)},

    where :math:`Y_g` is the number at risk and :math:`dN_g` the number of events at time :math:`u`.
    The statistic is :math:`Z = \hat\Delta / \sqrt{V}`. Murray and Tsiatis (1999)
    :footcite:p:`murray1999` describe the group sequential monitoring of such differences.

    References
    ----------
    .. footbibliography::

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
        self.tau = tau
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
        tau = check_number("tau", self.tau, above=0)
        return _RestrictedMean(self._columns(), pooled=False, ties="greenwood", tau=tau)
