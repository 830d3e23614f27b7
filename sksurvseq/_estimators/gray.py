"""Gray's test of cumulative incidence, with the ratio of Fine and Gray."""

from collections.abc import Sequence

from .._data.frames import check_names
from .._kernels.event_ratio import RiskSet
from .._utils.types import Cause, Column, Label
from . import size_limits as limits
from .estimand import Ratio
from .event_methods import CompetingRisksTest, EventRatioMethod
from .method import Method
from .shared_docs import with_shared_docs


class _Subdistribution(EventRatioMethod):
    name = "Gray"

    @property
    def ratio(self) -> Ratio:
        return Ratio("subdistribution hazard ratio", "hazard_ratio", rises=self.is_desirable)

    def describe(self, unit: str | None) -> str:
        return f"Gray's test of the subdistribution hazard of {self.cause}{self.as_benefit}"

    @property
    def size_limits(self) -> limits.SizeLimits:
        return limits.GRAY


@with_shared_docs
class Gray(CompetingRisksTest):
    r"""Gray's test of cumulative incidence curves, with the subdistribution hazard ratio.

    Parameters
    ----------
    cause : int, str or list, default=1
        The cause or causes that count. Every other cause in the event column competes with them.
    strata : str, int or list, optional
        The stratification column or columns. Subjects are compared within strata.
    %(competing)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        Minus the log subdistribution hazard ratio, or its log if the cause is `desirable`. If that
        is infinite, it is one Newton step from no effect, with the score test's interval.
    hazard_ratio_ : float
        The subdistribution hazard ratio of the treatment to the control.
    hazard_ratio_interval_ : tuple of float
        Its confidence interval, which is not adjusted for interim analyses.
    arms_ : pandas.DataFrame
        Each arm's subjects, events of the cause, and those expected under the null hypothesis, with
        the treatment first.
    %(attributes)s

    See Also
    --------
    CumulativeIncidence : The difference between the curves at one time.
    Logrank : With ``cause``, the test of the cause-specific hazard.
    sksurvseq.plotting.plot_cumulative_incidence : The curves of every cause.

    Notes
    -----
    Use this test when the protocol compares the cumulative incidence of a cause over all of
    follow-up. A treatment that causes more competing events lowers that incidence too, so the
    summary shows every cause, and a warning says when the favoured arm has more of them.

    In arm :math:`g`, let :math:`Y_g` be the number at risk, :math:`\hat S_g` the Kaplan-Meier curve
    of all the causes, :math:`\hat F_g` the cumulative incidence of this one, and :math:`dN_g` its
    events. The risk sets and the score are

    .. math::

        R_g = Y_g \, \frac{1 - \hat F_g(u-)}{\hat S_g(u-)}, \qquad
        U(\beta) = \sum_u \left( \frac{R_1 e^\beta}{R_0 + R_1 e^\beta} \, (dN_0 + dN_1) - dN_1
        \right).

    The statistic is :math:`U(0)` over the root of the variance of Gray (1988)
    :footcite:p:`gray1988`. The root of :math:`U` is the estimate of Fine and Gray (1999)
    :footcite:p:`fine1999`, with Breslow's ties and a sandwich variance. Each arm has its own
    censoring curve, so unequal dropout does not bias it.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq.datasets import load_bladder
    >>> test = Gray(treatment="thiotepa").fit(*load_bladder(recurrent=False))
    >>> round(test.hazard_ratio_, 3), round(test.statistic_, 3)
    (0.718, 1.128)
    """

    def __init__(
        self,
        cause: Cause = 1,
        strata: Column | Sequence[Column] | None = None,
        *,
        desirable: bool = False,
        censored: Cause | None = None,
        pair: Column | None = None,
        cluster: Column | None = None,
        arm: Column = "arm",
        treatment: Label = None,
        control: Label = None,
        time: Column = "time",
        event: Column = "event",
        alternative: str = "two-sided",
        conf_level: float = 0.95,
    ) -> None:
        self.cause = cause
        self.strata = strata
        self.desirable = desirable
        self.censored = censored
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
        columns = self._columns(pair=self.pair, strata=check_names("strata", self.strata))
        return _Subdistribution(columns, self._is_desirable(), RiskSet.SUBDISTRIBUTION)
