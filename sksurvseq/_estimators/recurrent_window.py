"""The test on follow-up windows, for recurrent events."""

from collections.abc import Hashable, Sequence

from .._data.causes import EventCoding
from .._data.windows import check_window_settings
from .._utils.arguments import check_choice
from .._utils.types import Cause, Column, Label
from . import size_limits as limits
from .event_methods import (
    RecurrentEventsTest,
)
from .method import Method
from .shared_docs import with_shared_docs
from .window import WindowMethod


class _RecurrentWindows(WindowMethod):
    name = "RecurrentWindowRMST"
    takes_long_data = False
    reads_other_events = True

    def describe(self, unit: str | None) -> str:
        return (
            f"{super().describe(unit)}, each ended by an event of {self.columns.coding.describe()}"
        )

    @property
    def published_family(self) -> Hashable:
        return None

    @property
    def size_limits(self) -> limits.SizeLimits:
        return limits.RECURRENT_WINDOWS


@with_shared_docs
class RecurrentWindowRMST(RecurrentEventsTest):
    r"""The difference in mean time free of recurrent events and death, over follow-up windows.

    Parameters
    ----------
    tau : float
        The length of a window.
    method : {"balanced", "published"}, default="balanced"
        "published" is the test of Tayob and Murray (2015), which unequal dropout biases, and which
        warns if the arms' censoring clearly differs. "balanced" is this package's modification. It
        gives both arms the same censoring before it pools their windows.
    step : float, optional
        The time between the starts of windows, ``tau / 2`` by default. Windows start for as long
        as anyone is followed.
    starts : sequence of float, optional
        The windows' start times, in place of `step`.
    %(recurrent)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The treatment's mean event-free time in a window minus the control's.
    tau_ : float
        The length of the windows.
    starts_ : numpy.ndarray
        The windows' start times.
    arms_ : pandas.DataFrame
        Each arm's subjects, events or deaths, and mean time in a window, with the treatment first.
    %(attributes)s

    See Also
    --------
    WindowRMST : The same test for one event a subject, or on long data.
    ResidualWindows : With ``subject``, it makes the long data of recurrent events.
    RateRatio : A test that counts every event, and has more power for a constant ratio.

    Notes
    -----
    Use this test when the effect is to be stated as time free of events and death, in a period of
    length `tau`. A death ends a window as an event does, so it counts against its arm, and among
    a monitor's events.

    Following Tayob and Murray (2015) :footcite:p:`tayob2015`, a subject contributes to every window
    whose start it reaches, with the time from that start to its first event or death at or after
    it. With :math:`\hat\Lambda_g` the Nelson-Aalen estimate from all the windows of arm :math:`g`,

    .. math::

        \hat\Delta = \hat\mu_1 - \hat\mu_0, \qquad
        \hat\mu_g = \int_0^\tau \exp\bigl( -\hat\Lambda_g(u) \bigr) \, du.

    The variance allows for the correlation between a subject's windows. The balanced test has no
    published source, so :doc:`/methods` describes it in full.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq.datasets import load_cgd
    >>> test = RecurrentWindowRMST(180, treatment="interferon").fit(*load_cgd(recurrent=True))
    >>> round(test.estimate_, 2), round(test.statistic_, 3)
    (21.6, 3.224)
    """

    def __init__(
        self,
        tau: float,
        method: str = "balanced",
        *,
        step: float | None = None,
        starts: Sequence[float] | None = None,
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
        self.method = method
        self.step = step
        self.starts = starts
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

    def _coding(self) -> EventCoding:
        return super()._coding().counting_deaths()

    def _method(self) -> Method:
        check_window_settings(self.tau, self.step, self.starts)
        is_balanced = check_choice("method", self.method, ("balanced", "published")) == "balanced"
        columns = self._columns(pair=self.pair)
        return _RecurrentWindows(columns, self.tau, self.step, self.starts, is_balanced)
