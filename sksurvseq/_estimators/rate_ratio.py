"""The ratio of the arms' rates of recurrent events."""

from collections.abc import Sequence

from .._data.frames import check_names
from .._kernels.event_ratio import RiskSet
from .._utils.arguments import check_flag
from .._utils.types import Cause, Column, Label
from . import size_limits as limits
from .estimand import Ratio
from .event_methods import EventRatioMethod, RecurrentEventsTest
from .method import Method
from .shared_docs import with_shared_docs


class _Rates(EventRatioMethod):
    name = "RateRatio"

    @property
    def ratio(self) -> Ratio:
        is_marginal = self.risk_set is RiskSet.UNCENSORED
        return Ratio("marginal rate ratio" if is_marginal else "rate ratio", "rate_ratio")

    def describe(self, unit: str | None) -> str:
        model = (
            "Ghosh and Lin" if self.risk_set is RiskSet.UNCENSORED else "Lin, Wei, Yang and Ying"
        )
        return f"the robust score test of the {self.ratio.name} for {self.cause} ({model})"

    @property
    def size_limits(self) -> limits.SizeLimits:
        return limits.RATE_RATIO


@with_shared_docs
class RateRatio(RecurrentEventsTest):
    r"""The ratio of the rates of recurrent events, with a robust variance (the LWYY model).

    Parameters
    ----------
    strata : str, int or list, optional
        The stratification column or columns. Subjects are compared within strata.
    marginal : bool, default=False
        By default the rates are among the living. True gives the ratio of the mean counts, in which
        the dead stay in the denominator. Without deaths the two are equal.
    %(recurrent)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        Minus the log rate ratio. If that is infinite, as when an arm has no events, it is one
        Newton step from no effect, with the score test's interval.
    rate_ratio_ : float
        The rate ratio of the treatment to the control. Values below 1 favour the treatment.
    rate_ratio_interval_ : tuple of float
        Its confidence interval, which is not adjusted for interim analyses.
    arms_ : pandas.DataFrame
        Each arm's subjects, events, and those expected under the null hypothesis, with the
        treatment first.
    %(attributes)s

    See Also
    --------
    MeanCount : The difference in the mean number of events by a fixed time.
    WinRatio : A comparison that ranks death above the recurrent events.
    sksurvseq.plotting.plot_mean_count : The mean count curves.

    Notes
    -----
    Use this test when the protocol counts every event, and the effect is expected to be a roughly
    constant ratio. It is the Andersen-Gill estimate with the robust variance of Lin et al. (2000)
    :footcite:p:`lin2000`, so a subject's events may depend on each other in any way. ``cause=(1,
    2)`` counts deaths too. A treatment that kills those who have the most events lowers the rate,
    and lowers the `marginal` ratio of Ghosh and Lin (2002) :footcite:p:`ghosh2002` still more: the
    summary shows the deaths, and a warning says when the favoured arm has more of them.

    With :math:`dN_g` the events in arm :math:`g`, the score is

    .. math::

        U(\beta) = \sum_u \left( \frac{R_1 e^\beta}{R_0 + R_1 e^\beta} \, (dN_0 + dN_1) - dN_1
        \right),

    where :math:`R_g` is the number alive and followed or, if `marginal`, that number over the arm's
    Kaplan-Meier curve of death. The statistic is :math:`U(0)` over the root of the sum of the
    subjects' squared parts of it. The estimate is the root of :math:`U`, with Breslow's ties.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq.datasets import load_cgd
    >>> test = RateRatio(treatment="interferon").fit(*load_cgd(recurrent=True))
    >>> round(test.rate_ratio_, 3), round(test.statistic_, 3)
    (0.334, 3.2)
    """

    def __init__(
        self,
        strata: Column | Sequence[Column] | None = None,
        marginal: bool = False,
        *,
        subject: Column = "subject",
        cause: Cause = 1,
        terminal: Cause | None = 2,
        start: Column | None = None,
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
        self.strata = strata
        self.marginal = marginal
        self.subject = subject
        self.cause = cause
        self.terminal = terminal
        self.start = start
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
        is_marginal = check_flag("marginal", self.marginal)
        return _Rates(columns, False, RiskSet.UNCENSORED if is_marginal else RiskSet.AT_RISK)
