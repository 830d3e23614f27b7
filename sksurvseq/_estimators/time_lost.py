"""The mean time lost to a cause by a fixed time, among competing risks."""

from .._utils.arguments import check_number
from .._utils.types import Cause, Column, Label
from . import size_limits as limits
from .event_methods import CompetingRisksTest, MeanEventsMethod
from .method import Method
from .shared_docs import with_shared_docs


class _TimeLost(MeanEventsMethod):
    name = "TimeLost"
    arm_column = "time_lost"
    is_in_time_units = True
    quantity = "the mean time lost to {}"

    @property
    def largest_effect(self) -> float:
        return self.tau

    @property
    def size_limits(self) -> limits.SizeLimits:
        return limits.TIME_LOST


class _TimeGained(_TimeLost):
    arm_column = "time_gained"
    quantity = "the mean time spent after {}"


@with_shared_docs
class TimeLost(CompetingRisksTest):
    r"""The difference in the restricted mean time lost to a cause, with competing risks.

    Parameters
    ----------
    tau : float
        The restriction time, up to which time is counted. Each arm must be followed that long,
        unless all its subjects have had an event that ends follow-up; otherwise the test is not
        estimable.
    cause : int, str or list, default=1
        The cause or causes that count. Every other cause in the event column competes with them.
    %(competing)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The control's mean time lost minus the treatment's, in the unit of the times. If the cause
        is `desirable`, it is the treatment's mean time after it minus the control's.
    arms_ : pandas.DataFrame
        Each arm's subjects, events of the cause and mean time, with the treatment first.
    %(attributes)s

    See Also
    --------
    CumulativeIncidence : The difference between the curves at one time.
    Gray : The test of the whole curves, with the subdistribution hazard ratio.
    RMST : The same test when there is one cause.

    Notes
    -----
    Use this test when it matters how early the cause comes, and the effect is to be stated as a
    time. It does not assume proportional hazards. A treatment that causes more competing events
    also loses less time to this one, so the summary shows every cause, and a warning says when the
    favoured arm has more of them.

    As in Andersen (2013) :footcite:p:`andersen2013`, the time lost to a cause is the area under its
    cumulative incidence curve :math:`\hat F_g`:

    .. math::

        \hat\Delta = \int_0^\tau \bigl( \hat F_0(t) - \hat F_1(t) \bigr) \, dt.

    The variance is the sum of the squared influence values.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq.datasets import load_bladder
    >>> test = TimeLost(24, treatment="thiotepa").fit(*load_bladder(recurrent=False))
    >>> round(test.estimate_, 2), round(test.std_error_, 2)
    (2.12, 2.09)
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
        tau, is_desirable = check_number("tau", self.tau, above=0), self._is_desirable()
        kind = _TimeGained if is_desirable else _TimeLost
        return kind(self._columns(pair=self.pair), is_desirable, tau)
