"""The test on overlapping follow-up windows."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.subjects import Subjects
from .._data.windows import check_window_settings, window_starts
from .._kernels.balanced import balanced_effect
from .._kernels.balanced_recurrent import balanced_recurrent_effect
from .._kernels.sample import Z_ONLY, Array, Effect, Outputs, Sample
from .._kernels.score import score_effect
from .._kernels.windows import window_effect, xia_correlation
from .._utils.arguments import check_choice, show
from .._utils.cautions import Caution
from .._utils.text import units_text
from .._utils.types import Cause, Column, Label
from . import size_limits as limits
from .base import BaseTest
from .estimand import Estimand
from .method import FittedTest, Method
from .shared_docs import with_shared_docs

# Censoring "clearly differs" at p < 0.001, if its hazards are also more than 10% apart.
_CENSORING_Z = 3.29
_CENSORING_LOG_RATIO = 0.1


@dataclass(frozen=True, eq=False)
class WindowMethod(Method):
    name = "WindowRMST"
    takes_long_data = True
    is_in_time_units = True

    tau: float | None
    step: float | None
    starts: Sequence[float] | None
    is_balanced: bool

    def windows(self, sample: Sample) -> tuple[float, Array]:
        if sample.windows is None:
            if self.tau is None:
                raise ValueError(
                    "WindowRMST needs tau, the length of a window, unless it is given long data "
                    "from ResidualWindows."
                )
            return self.tau, window_starts(sample.time, self.tau, self.step, self.starts)
        tau, starts = sample.windows
        agrees = self.tau is None or abs(self.tau - tau) <= 1e-9 * tau
        if self.step is not None or self.starts is not None:
            asked = window_starts(sample.time, tau, self.step, self.starts)
            asked = asked[asked <= sample.time.max() * (1 + 1e-9)]
            agrees &= len(asked) == len(starts) and np.allclose(asked, starts, rtol=1e-9, atol=0)
        if not agrees:
            raise ValueError(
                f"The long data have tau={tau:g} and starts {show(starts)}, which differ from "
                f"tau={self.tau}, step={self.step}, starts={self.starts} of WindowRMST. Set the "
                "windows on ResidualWindows alone."
            )
        return tau, starts

    def evaluate(self, sample: Sample, outputs: Outputs) -> Effect:
        tau, starts = self.windows(sample)
        if self.is_balanced and sample.recurrences is not None:
            effect = balanced_recurrent_effect(sample, tau, starts)
        elif self.is_balanced:
            effect = balanced_effect(sample, tau, starts, outputs)
        else:
            effect = window_effect(sample, tau, starts)
        return replace(effect, values=effect.values | {"reach": np.array(tau)})

    @property
    def largest_effect(self) -> float:
        return self.tau or np.inf

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        tau, reason = self.windows(sample)[0], None
        if sample.time.max() < tau / 2:
            reason = "most of the window lay beyond all follow-up at some look"
        window = "balanced window" if self.is_balanced else "window"
        name = f"event-free time gained in a {window} of {tau:g}"
        return Estimand(name, in_time_units=True, changes_because=reason)

    @property
    def scale(self) -> Hashable:
        return self.name, self.tau, self.is_balanced

    def describe(self, unit: str | None) -> str:
        length = "" if self.tau is None else f" of {self.tau:g} {units_text(unit)}"
        kind = "balanced" if self.is_balanced else "published"
        return f"the {kind} test of mean event-free time in follow-up windows{length}"

    def why_not_estimable(self, sample: Sample, effect: Effect) -> str:
        return "it needs two subjects in each arm to reach a window, and events inside the windows."

    def attributes(self, sample: Sample, effect: Effect) -> dict[str, Any]:
        tau, starts = self.windows(sample)
        return {"tau_": tau, "starts_": starts}

    def cautions(self, subjects: Subjects, effect: Effect) -> Iterator[Caution]:
        tau, starts = self.windows(subjects.sample)
        if not self.is_balanced:
            yield from _unequal_censoring(self.name, subjects, starts[-1] + tau)
        if (longest := subjects.sample.time.max()) < tau / 2:
            yield Caution(
                "window_too_long",
                f"tau={tau:g} is more than twice the longest time, {longest:g}, so most of the "
                "effect comes from carrying the curves on flat. Check that tau is in the unit of "
                "the times, or use a shorter one.",
            )

    @property
    def published_family(self) -> Hashable:
        is_independent = self.columns.pair is None and self.columns.cluster is None
        return "Xia" if is_independent and not self.is_balanced else None

    def published_correlation(self, earlier: FittedTest, then: Sample, now: FittedTest) -> float:
        assert isinstance(earlier.method, WindowMethod)  # it is of the same family
        sample = now.subjects.sample
        windows_then = earlier.method.windows(earlier.subjects.sample)
        return xia_correlation((then, *windows_then), (sample, *self.windows(sample)))

    @property
    def size_limits(self) -> limits.SizeLimits:
        if self.is_balanced:
            return limits.BALANCED_WINDOWS
        is_paired = self.columns.pair is not None
        return limits.PUBLISHED_WINDOWS_OF_PAIRS if is_paired else limits.PUBLISHED_WINDOWS


def _unequal_censoring(name: str, subjects: Subjects, end: float) -> Iterator[Caution]:
    sample, arms = subjects.sample, subjects.arms
    # A subject who outlives the last window is not lost to the test.
    lost = ~(sample.event if sample.recurrences is None else sample.ended) & (sample.time < end)
    dropout = score_effect(Sample(sample.time, lost, sample.treated), lambda *_: 1.0, Z_ONLY)
    log_ratio, std_error = float(dropout.score), float(np.sqrt(dropout.null_variance))
    if arms is not None and abs(log_ratio) > max(_CENSORING_Z * std_error, _CENSORING_LOG_RATIO):
        faster = arms.control if log_ratio > 0 else arms.treatment
        yield Caution(
            "unequal_censoring",
            f"Censoring differs between the arms: dropout is faster in {faster!r} (logrank z = "
            f"{abs(log_ratio) / std_error:.1f}). Censoring sets each arm's mix of early and late "
            f"windows, so {name} can find a difference where survival is the same. "
            "method='balanced' does not need the arms to be censored alike.",
        )


@with_shared_docs
class WindowRMST(BaseTest):
    r"""The difference in restricted mean survival time over overlapping follow-up windows.

    Censoring determines each arm's mix of early and late windows, so unequal dropout biases the
    published test and inflates its type I error, unless the hazard is constant. Prefer
    ``method="balanced"``, which gives both arms the same censoring distribution before it pools
    their windows.

    Parameters
    ----------
    tau : float, optional
        The length of a window. It may be left out for data from `ResidualWindows`, which record
        their own. If nobody has been followed that long, the survival curves are extended at their
        last value.
    step : float, optional
        The time between the starts of windows, ``tau / 2`` by default. Windows start for as long
        as anyone is followed.
    starts : sequence of float, optional
        The windows' start times, in place of `step`.
    method : {"published", "balanced"}, default="published"
        "published" is the test of Xia et al. (2019), which warns if the arms' censoring clearly
        differs. "balanced" is this package's modification. It controls the type I error under any
        pattern of dropout, and does so far better in small trials.
    pair : str or int, optional
        The column that identifies the pair, if subjects are paired.
    %(cause_specific)s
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
        Each arm's subjects, events and mean time in a window, with the treatment first.
    %(attributes)s

    See Also
    --------
    RMST : The restricted mean survival time from entry alone.
    ResidualWindows : The transformer that gives each subject a row for each window.

    Notes
    -----
    Use this test when the shape of the treatment effect is unknown or may be delayed, and the
    effect is to be stated as event-free time gained in a period of length `tau`. Unlike `RMST`, it
    also uses follow-up after `tau`. Specify `tau` in the protocol.

    Following Xia et al. (2019) :footcite:p:`xia2019`, a subject with time :math:`x` contributes to
    every window whose start :math:`t` is at most :math:`x`, with the residual time :math:`x - t`
    censored at :math:`\tau`. With :math:`\hat\Lambda_g` the Nelson-Aalen estimate from all the
    windows of arm :math:`g`, the estimate is

    .. math::

        \hat\Delta = \hat\mu_1 - \hat\mu_0, \qquad
        \hat\mu_g = \int_0^\tau \exp\bigl( -\hat\Lambda_g(u) \bigr) \, du.

    The variance allows for the correlation between a subject's windows. The quantity estimated is
    the same at every look only if each arm's hazard is constant. The balanced test has no published
    source, so :doc:`/methods` describes it in full.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq.datasets import load_cgd
    >>> test = WindowRMST(tau=180, treatment="interferon").fit(*load_cgd())
    >>> round(test.estimate_, 2), round(test.statistic_, 3)
    (18.83, 3.111)
    >>> round(test.set_params(method="balanced").fit(*load_cgd()).statistic_, 3)
    3.389
    """

    def __init__(
        self,
        tau: float | None = None,
        *,
        step: float | None = None,
        starts: Sequence[float] | None = None,
        method: str = "published",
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
        self.step = step
        self.starts = starts
        self.method = method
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
        check_window_settings(1 if self.tau is None else self.tau, self.step, self.starts)
        is_balanced = check_choice("method", self.method, ("published", "balanced")) == "balanced"
        columns = self._columns(pair=self.pair, needs_every_event=is_balanced)
        return WindowMethod(columns, self.tau, self.step, self.starts, is_balanced)
