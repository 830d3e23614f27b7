"""The mean number of recurrent events by a fixed time."""

from .._utils.arguments import check_flag, check_number
from .._utils.types import Cause, Column, Label
from . import size_limits as limits
from .event_methods import MeanEventsMethod, RecurrentEventsTest
from .method import Method
from .shared_docs import with_shared_docs


class _Count(MeanEventsMethod):
    name = "MeanCount"
    arm_column = "mean_count"
    quantity = "the mean count of {}"

    @property
    def size_limits(self) -> limits.SizeLimits:
        return limits.MEAN_COUNT


class _Area(_Count):
    arm_column = "area"
    is_in_time_units = True
    quantity = "the area under the mean count of {}"


@with_shared_docs
class MeanCount(RecurrentEventsTest):
    r"""The difference in the mean number of recurrent events by a fixed time, or in its area.

    Parameters
    ----------
    tau : float
        The time up to which the events are counted. Each arm must be followed that long,
        unless all its subjects have had an event that ends follow-up; otherwise the test is not
        estimable.
    area : bool, default=False
        Compare the areas under the mean count curves, in which an earlier event weighs more.
    %(recurrent)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The control's mean count at `tau` minus the treatment's. An area is in events multiplied by
        the unit of the times.
    arms_ : pandas.DataFrame
        Each arm's subjects, events and mean count or area, with the treatment first.
    %(attributes)s

    See Also
    --------
    RateRatio : The ratio of the rates, or of the mean counts, over all of follow-up.
    CumulativeIncidence : The same test when every event ends follow-up.
    sksurvseq.plotting.plot_mean_count : The curves.

    Notes
    -----
    Use this test when the effect is to be stated as events prevented for each subject by a
    prespecified time. It assumes no model for the rates or for the dependence between a subject's
    events. A subject who has died has no more events, so a treatment that kills lowers the count:
    the summary shows the deaths, and a warning says when the favoured arm has more of them.

    In arm :math:`g`, let :math:`Y_g` be the number alive and followed, :math:`dN_g` the events, and
    :math:`\hat S_g` the Kaplan-Meier curve of death. The mean count of Ghosh and Lin (2000)
    :footcite:p:`ghosh2000` is

    .. math::

        \hat\mu_g(\tau) = \sum_{u \le \tau} \hat S_g(u-) \, \frac{dN_g}{Y_g}.

    With `area`, the test is of :math:`\int_0^\tau \hat\mu_g(t) \, dt`, as in Claggett et al. (2022)
    :footcite:p:`claggett2022`. The variance is the sum of the squared influence values.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq.datasets import load_cgd
    >>> test = MeanCount(180, treatment="interferon").fit(*load_cgd(recurrent=True))
    >>> round(test.estimate_, 3), round(test.std_error_, 3)
    (0.28, 0.105)
    """

    def __init__(
        self,
        tau: float,
        area: bool = False,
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
        self.tau = tau
        self.area = area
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
        tau = check_number("tau", self.tau, above=0)
        kind = _Area if check_flag("area", self.area) else _Count
        return kind(self._columns(pair=self.pair), False, tau)
