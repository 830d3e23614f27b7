"""Any single test, against a margin."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arguments import check_number
from .._kernels.sample import Effect, Needs, Sample
from .._records.subjects import Subjects
from .estimand import Estimand
from .method import Method
from .wrapper import Wrapper, Wrapping

_FEWEST_SUBJECTS = 75  # in an arm; see the validation page
_FEWEST_EVENTS = 20


@dataclass(frozen=True, eq=False)
class _Shifted(Wrapping):
    shift: float

    def evaluate(self, sample: Sample, needs: Needs) -> Effect:
        effect = self.inner.evaluate(sample, replace(needs, estimate=True, interval=True))
        # The arms differ at the margin, so no variance may pool them.
        variance = effect.variance * (effect.null_variance > 0)
        return replace(effect, score=effect.estimate + self.shift, null_variance=variance)

    @property
    def margin(self) -> float:
        return self.shift

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        return replace(self.inner.estimand(sample, effect), margin=self.shift)

    def words(self, unit: str | None) -> str:
        return f"{self.inner.words(unit)}, against a margin"

    @property
    def why_not_relabelled(self) -> str:
        return "at a margin the arms differ, so their labels cannot be exchanged"

    def cautions(self, subjects: Subjects, effect: Effect) -> Iterator[str]:
        yield from self.inner.cautions(subjects, effect)
        treated, events = subjects.sample.treated, np.count_nonzero(subjects.sample.event)
        smaller = min(np.count_nonzero(treated), np.count_nonzero(~treated))
        if smaller < _FEWEST_SUBJECTS or events < _FEWEST_EVENTS:
            yield (
                f"The margin is tested on few data (events: {events}; subjects in the smaller "
                f"arm: {smaller}). Its error rate can then be up to twice the nominal one."
            )


class NonInferiority(Wrapper):
    """Test that the treatment is worse than the control by less than a margin.

    z is the estimate plus the margin, over the standard error. The estimate and its intervals are
    the test's own. In a monitor, crossing the efficacy bound shows non-inferiority, and never
    superiority; crossing the safety bound shows that it is worse by more than the margin.

    Parameters
    ----------
    test : estimator
        Any single test of this package, `Adjusted` or not. Its columns, `alternative` and
        `conf_level` are used.
    margin : float, optional
        The largest loss that is acceptable, on the scale of the estimate, such as 14 days. One
        below 0 asks for a benefit of more than its size.
    hazard_ratio : float, optional
        In place of `margin`, round `Logrank` or `Cox`: the largest ratio that is acceptable, such
        as 1.3. One below 1 asks for more than superiority.

    Attributes
    ----------
    statistic_, pvalue_ : float
        z and its p-value against the margin.
    estimate_, std_error_, confidence_interval_, hazard_ratio_, hazard_ratio_interval_, arms_
        Those of the test, not shifted.

    Examples
    --------
    >>> from sksurvseq import Logrank
    >>> from sksurvseq.datasets import load_rhdnase
    >>> test = NonInferiority(Logrank(treatment="rhDNase"), hazard_ratio=1.3).fit(*load_rhdnase())
    >>> round(test.hazard_ratio_, 2), round(test.statistic_, 2)
    (0.69, 4.83)
    """

    def __init__(
        self, test: Any, *, margin: float | None = None, hazard_ratio: float | None = None
    ) -> None:
        self.test = test
        self.margin = margin
        self.hazard_ratio = hazard_ratio

    def _method(self) -> Method:
        inner = self._inner()
        if inner.margin is not None or inner.columns.covariate is not None:
            raise ValueError(
                f"NonInferiority needs a test of two arms that has no margin; got {self.test!r}."
            )
        wanted, other = (
            ("hazard_ratio", "margin") if inner.is_log_ratio else ("margin", "hazard_ratio")
        )
        if getattr(self, other) is not None or getattr(self, wanted) is None:
            example = "1.3" if inner.is_log_ratio else "..., on the scale of its estimate"
            raise ValueError(
                f"Round {inner.name}, state the margin as {wanted}={example}, and leave out "
                f"{other}; got margin={self.margin!r} and hazard_ratio={self.hazard_ratio!r}."
            )
        if inner.is_log_ratio:
            shift = math.log(check_number("hazard_ratio", self.hazard_ratio, above=0))
        else:
            shift = check_number("margin", self.margin)
        return _Shifted(inner.columns, inner, shift)
