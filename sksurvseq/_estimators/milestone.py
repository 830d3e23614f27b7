"""The survival probability at a fixed time."""

import numpy as np

from .._kernels.paired import Areas, Contrast
from .._kernels.risk import RiskTable
from .._kernels.sample import TIE_TOLERANCE, Effect, Sample
from .._utils.arguments import check_number
from .._utils.text import with_unit
from .._utils.types import Cause, Column, Label
from . import size_limits as limits
from .base import BaseTest
from .contrast import FixedTimeMethod
from .estimand import Estimand
from .method import Method
from .shared_docs import with_shared_docs


class _SurvivalAt(FixedTimeMethod):
    name = "Milestone"
    arm_column = "survival"

    @property
    def largest_effect(self) -> float:
        return 1.0

    def contrast(self, table: RiskTable) -> Contrast:
        # A curve's value at tau is its area under a weight that lies wholly on tau's step.
        is_reached = (table.grid.times <= self.tau * (1 + TIE_TOLERANCE)).astype(float)
        on_its_step = -np.diff(is_reached, append=0)
        return Areas(on_its_step, head=1 - is_reached[..., 0], horizon=np.array(self.tau))

    def describe(self, unit: str | None) -> str:
        return f"the test of the proportion event-free at {with_unit(self.tau, unit)}"

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        return Estimand(f"the gain in the share event-free at time {self.tau:g}")

    @property
    def size_limits(self) -> limits.SizeLimits:
        return limits.MILESTONE


@with_shared_docs
class Milestone(BaseTest):
    r"""The difference in survival probability at a fixed time (milestone survival).

    Parameters
    ----------
    tau : float
        The time at which the Kaplan-Meier curves are compared. Each arm must be followed that long,
        unless its curve has reached 0; otherwise the test is not estimable.
    pair : str or int, optional
        The column that identifies the pair, if subjects are paired.
    %(cause_specific)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The treatment's survival probability at `tau` minus the control's.
    arms_ : pandas.DataFrame
        Each arm's subjects, events and survival at `tau`, with the treatment first.
    %(attributes)s

    See Also
    --------
    RMST : The difference in mean survival up to a fixed time.
    permutation_test : A p-value that does not rely on the normal approximation.

    Notes
    -----
    Use this test when the endpoint is the probability of being event-free at a prespecified time,
    such as two-year survival. It does not assume proportional hazards. In a small trial it rejects
    far too often unless permutations are used.

    With :math:`\hat S_1` and :math:`\hat S_0` the estimates of Kaplan and Meier (1958)
    :footcite:p:`kaplan1958` in the treatment and control arms, the estimate and its Greenwood
    variance are

    .. math::

        \hat\Delta = \hat S_1(\tau) - \hat S_0(\tau), \qquad
        V = \sum_{g = 0, 1} \hat S_g(\tau)^2 \sum_{u \le \tau} \frac{dN_g}{Y_g (Y_g - dN_g)},

    where :math:`Y_g` is the number at risk and :math:`dN_g` the number of events at time :math:`u`.
    The statistic is :math:`Z = \hat\Delta / \sqrt{V}`, which is the untransformed comparison among
    those of Klein et al. (2007) :footcite:p:`klein2007`. With `pair` or `cluster`, the variance
    also allows for correlation within pairs or clusters.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq.datasets import load_cgd
    >>> test = Milestone(300, treatment="interferon").fit(*load_cgd())
    >>> round(test.estimate_, 3), round(test.std_error_, 3)
    (0.265, 0.094)
    """

    def __init__(
        self,
        tau: float,
        *,
        pair: Column | None = None,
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
        tau = check_number("tau", self.tau, above=0)
        return _SurvivalAt(self._columns(pair=self.pair), pooled=False, ties="greenwood", tau=tau)
