"""The win ratio, with death ranked above a first recurrent event."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from .._data.causes import describe_causes
from .._kernels.sample import Effect, Outputs, Sample
from .._kernels.win_ratio import win_ratio_effect
from .._utils.types import Cause, Column, Label
from .estimand import Estimand, Ratio
from .event_methods import RecurrentEventsTest
from .method import Method
from .shared_docs import with_shared_docs

_WIN_RATIO = Ratio("win ratio", "win_ratio", rises=True)


@dataclass(frozen=True, eq=False)
class _Wins(Method):
    name = "WinRatio"
    arm_column = "wins"
    is_log_ratio = True
    reads_other_events = True

    def evaluate(self, sample: Sample, outputs: Outputs) -> Effect:
        return win_ratio_effect(sample)

    @property
    def ratio(self) -> Ratio:
        return _WIN_RATIO

    @property
    def has_score_test(self) -> bool:
        return False

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        reason = "a win ratio depends on how long the subjects have been followed"
        name = _WIN_RATIO.as_estimated
        return Estimand(name, changes_because=reason, is_log_ratio=True, ratio=_WIN_RATIO)

    @property
    def scale(self) -> Hashable:
        return self.name, self.columns.coding.layout

    def describe(self, unit: str | None) -> str:
        coding = self.columns.coding
        levels = [describe_causes(own) for own in (coding.terminal, coding.recurrent) if own]
        return f"the test of the win ratio, by {' and then by the first event of '.join(levels)}"

    def why_not_estimable(self, sample: Sample, effect: Effect) -> str:
        if effect.values["arms"].all():
            return super().why_not_estimable(sample, effect)
        return "an arm has won no comparison, so the ratio is 0 or infinite."

    def attributes(self, sample: Sample, effect: Effect) -> dict[str, Any]:
        losses, wins = map(round, effect.values["arms"].tolist())
        return {"wins_": wins, "losses_": losses}


@with_shared_docs
class WinRatio(RecurrentEventsTest):
    r"""The win ratio: every treated subject against every control, by death and then by events.

    Parameters
    ----------
    %(recurrent)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The log win ratio.
    win_ratio_ : float
        The comparisons that the treatment won, over those that it lost. Values above 1 favour it.
    win_ratio_interval_ : tuple of float
        Its confidence interval, which is not adjusted for interim analyses.
    wins_, losses_ : int
        Those two counts. The other comparisons are ties.
    arms_ : pandas.DataFrame
        Each arm's subjects, those with an event or a death, and its wins, with the treatment first.
    %(attributes)s

    See Also
    --------
    RateRatio : A test that counts every event.
    RecurrentWindowRMST : Time free of events and death.

    Notes
    -----
    Use this test when death must outrank a non-fatal event, as in Pocock et al. (2012)
    :footcite:p:`pocock2012`. Two subjects are compared over the follow-up that they share. The one
    who dies first loses or, if that does not decide, the one whose first event is earlier. An event
    on the day that the other is censored loses, and equal times pass on to the next level. With
    ``cause=[]`` only deaths decide, and every other event is passed over.

    With :math:`w_i` and :math:`l_i` a subject's comparisons that the treatment won and lost, of
    :math:`W` and :math:`L` in all, the estimate and its U-statistic variance (Bebu and Lachin,
    2016) :footcite:p:`bebu2016` are

    .. math::

        \log \frac{W}{L} \qquad \text{and} \qquad
        \sum_i \left( \frac{w_i}{W} - \frac{l_i}{L} \right)^2.

    `pair` allows for the pairs in that variance: it does not match the comparisons. The ratio
    depends on the length of follow-up, so it is another quantity at each look, and a trial that
    stops at a later look has no adjusted estimate. A monitor's "events" are the subjects with
    either kind.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq.datasets import load_bladder
    >>> test = WinRatio(treatment="thiotepa").fit(*load_bladder())
    >>> test.wins_, test.losses_, round(test.win_ratio_, 3)
    (779, 674, 1.156)
    """

    _counts_subjects = True

    def __init__(
        self,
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
        return _Wins(self._columns(pair=self.pair))
