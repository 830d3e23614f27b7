"""The probability of a cause by a fixed time, among competing risks."""

from .._utils.arguments import check_number
from .._utils.types import Cause, Column, Label
from . import size_limits as limits
from .event_methods import CompetingRisksTest, MeanEventsMethod
from .method import Method
from .shared_docs import with_shared_docs


class _Incidence(MeanEventsMethod):
    name = "CumulativeIncidence"
    arm_column = "incidence"
    quantity = "the cumulative incidence of {}"

    @property
    def largest_effect(self) -> float:
        return 1.0

    @property
    def size_limits(self) -> limits.SizeLimits:
        return limits.INCIDENCE


@with_shared_docs
class CumulativeIncidence(CompetingRisksTest):
    r"""The difference in the cumulative incidence of a cause at a fixed time, with competing risks.

    Parameters
    ----------
    tau : float
        The time at which the incidences are compared. Each arm must be followed that long,
        unless all its subjects have had an event that ends follow-up; otherwise the test is not
        estimable.
    cause : int, str or list, default=1
        The cause or causes that count. Every other cause in the event column competes with them.
    %(competing)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The control's cumulative incidence at `tau` minus the treatment's, or the reverse if the
        cause is `desirable`.
    arms_ : pandas.DataFrame
        Each arm's subjects, events of the cause and incidence at `tau`, with the treatment first.
    %(attributes)s

    See Also
    --------
    TimeLost : The area under the cumulative incidence curve.
    Gray : The test of the whole curves, with the subdistribution hazard ratio.
    Milestone : The same test when there is one cause.
    sksurvseq.plotting.plot_cumulative_incidence : The curves of every cause.

    Notes
    -----
    Use this test when the endpoint is the probability of one cause by a prespecified time, such as
    relapse by two years, and other causes can prevent it. A treatment that causes more competing
    events lowers that probability too, so the summary shows every cause, and a warning says when
    the favoured arm has more of them.

    In arm :math:`g`, let :math:`Y_g` be the number at risk, :math:`dN_g` the events of the cause,
    and :math:`\hat S_g` the Kaplan-Meier curve of all the causes. The estimate of Aalen and
    Johansen (1978) :footcite:p:`aalen1978` is

    .. math::

        \hat F_g(\tau) = \sum_{u \le \tau} \hat S_g(u-) \, \frac{dN_g}{Y_g},

    and the test is of :math:`\hat F_0(\tau) - \hat F_1(\tau)`. Its variance is the sum of the
    squared influence values, which is the infinitesimal jackknife.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq.datasets import load_bladder
    >>> test = CumulativeIncidence(24, treatment="thiotepa").fit(*load_bladder(recurrent=False))
    >>> round(test.estimate_, 3), round(test.std_error_, 3)
    (0.095, 0.111)
    """

    def __init__(
        self,
        tau: float,
        cause: Cause = 1,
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
        self.tau = tau
        self.cause = cause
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
        tau = check_number("tau", self.tau, above=0)
        return _Incidence(self._columns(pair=self.pair), self._is_desirable(), tau)
