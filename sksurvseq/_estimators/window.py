"""The test on overlapping follow-up windows."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._arguments import show
from .._kernels.sample import Array, Effect, Sample
from .._kernels.score import score_effect
from .._kernels.windows import window_effect, xia_correlation
from .._records.windows import check_window_settings, window_starts
from ..exceptions import MonitoringWarning
from .base import BaseTest, Column, Estimand
from .shared_docs import with_shared_docs

# Censoring "clearly differs" at p < 0.001, if its hazards are also more than 10% apart.
_CENSORING_Z = 3.29
_CENSORING_LOG_RATIO = 0.1


@with_shared_docs
class WindowRMST(BaseTest):
    """The mean event-free time in a window of length tau, pooled over overlapping windows.

    The arms must be censored alike. Censoring sets each arm's mix of early and late windows, so
    unequal dropout biases the test unless the hazard is constant. `fit` warns if it clearly
    differs.

    Parameters
    ----------
    tau : float, optional
        The length of a window. Long data from `ResidualWindows` carry their own. Where nobody
        has been followed that long, the curves are carried on flat.
    step : float, optional
        The time between the starts of windows, ``tau / 2`` by default. Windows start for as long
        as anyone is followed.
    starts : sequence of float, optional
        The starts themselves, in place of `step`.
    pair : str or int, optional
        The column that identifies the pair, if subjects are paired.
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The treatment's mean time in a window less the control's.
    tau_ : float
        The length of the windows.
    starts_ : numpy.ndarray
        Where they start.
    arms_ : pandas.DataFrame
        Each arm's subjects, events and mean time in a window, the treatment first.
    %(attributes)s

    References
    ----------
    Xia, Murray and Tayob (2019).

    Examples
    --------
    >>> from sksurvseq.datasets import load_cgd
    >>> test = WindowRMST(tau=180, treatment="interferon").fit(*load_cgd())
    >>> round(test.estimate_, 2), round(test.statistic_, 3)
    (18.83, 3.111)
    """

    _takes_long_data = True

    def __init__(
        self,
        tau: float | None = None,
        *,
        step: float | None = None,
        starts: Sequence[float] | None = None,
        pair: Column | None = None,
        arm: Column = "arm",
        treatment: Any = None,
        control: Any = None,
        time: Column = "time",
        event: Column = "event",
        alternative: str = "two-sided",
        conf_level: float = 0.95,
    ) -> None:
        self.tau = tau
        self.step = step
        self.starts = starts
        self.pair = pair
        self.arm = arm
        self.treatment = treatment
        self.control = control
        self.time = time
        self.event = event
        self.alternative = alternative
        self.conf_level = conf_level

    def _check_settings(self) -> None:
        super()._check_settings()
        check_window_settings(1 if self.tau is None else self.tau, self.step, self.starts)

    def _grouping(self) -> dict[str, Any]:
        return {"pair": self.pair}

    def _windows(self, sample: Sample) -> tuple[float, Array]:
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

    def _evaluate(self, sample: Sample, interval: bool) -> Effect:
        return window_effect(sample, *self._windows(sample))

    def _obstacle(self, sample: Sample, effect: Effect) -> str:
        if not sample.event.any():
            return super()._obstacle(sample, effect)
        return "it needs two subjects in each arm to reach a window, and events inside the windows."

    def _store_details(self, sample: Sample, effect: Effect) -> Estimand:
        self.tau_, self.starts_ = self._windows(sample)
        self._warn_of_unequal_censoring(sample)
        reason, longest = None, sample.time.max()
        if longest < self.tau_ / 2:
            reason = "most of the window lay beyond all follow-up at some look"
            warnings.warn(
                f"tau={self.tau_:g} is more than twice the longest time, {longest:g}, so most of "
                "the effect comes from carrying the curves on flat. Check that tau is in the unit "
                "of the times, or use a shorter one.",
                MonitoringWarning,
                stacklevel=3,
            )
        name = f"event-free time gained in a window of {self.tau_:g}"
        return Estimand(name, in_time_units=True, changes_because=reason)

    def _warn_of_unequal_censoring(self, sample: Sample) -> None:
        # A subject who outlives the last window is not lost to the test.
        end = self.starts_[-1] + self.tau_
        lost = ~sample.event & (sample.time < end)
        dropout = score_effect(Sample(sample.time, lost, sample.treated), lambda *_: 1.0)
        log_ratio, error = float(dropout.estimate), float(np.sqrt(dropout.variance))
        if abs(log_ratio) > max(_CENSORING_Z * error, _CENSORING_LOG_RATIO):
            faster = self.control_ if log_ratio > 0 else self.treatment_
            warnings.warn(
                f"Censoring differs between the arms: dropout is faster in {faster!r} (logrank z "
                f"= {abs(log_ratio) / error:.1f}). Censoring sets each arm's mix of early and late "
                "windows, so WindowRMST can find a difference where survival is the same. "
                "RMST and Logrank do not need the arms to be censored alike.",
                MonitoringWarning,
                stacklevel=4,
            )

    def _published_family(self) -> Hashable:
        return "Xia" if self.pair is None else None

    def _published_correlation(self, earlier: Any, earlier_sample: Sample) -> float:
        return xia_correlation(
            (earlier_sample, earlier.tau_, earlier.starts_),
            (self._subjects.sample, self.tau_, self.starts_),
        )
