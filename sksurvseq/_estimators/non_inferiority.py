"""Any single test, against a margin."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import BaseEstimator

from .._data.subjects import Subjects
from .._kernels.sample import Z_ONLY, Array, Effect, Outputs, Sample
from .._utils.arguments import check_choice, check_number
from .._utils.cautions import Caution
from .._utils.text import listed
from .estimand import HAZARD_RATIO, Estimand
from .method import Method, check_effect
from .remedies import MARGIN_ON_FEW_DATA, MARGIN_ON_FEW_EVENTS
from .wrapper import Wrapper, WrapperMethod

_MIN_SUBJECTS = 75  # in an arm; see the validation page
_MIN_EVENTS = 20
_IMPLAUSIBLE_RATIO = 10


@dataclass(frozen=True, eq=False)
class _MarginMethod(WrapperMethod):
    shift: float
    is_score: bool
    is_permuted: bool = False

    @property
    def _tested_at(self) -> float:
        return 0.0 if self.is_permuted else self.shift

    def for_permutations(self) -> Method:
        return replace(self, is_permuted=True)

    def evaluate(self, sample: Sample, outputs: Outputs) -> Effect:
        if self.is_score:
            return self._by_score(sample, outputs)
        effect = self.inner.evaluate(sample, replace(outputs, estimate=True, interval=True))
        if outputs.at_estimate and self.has_score_test:
            at_root = self.inner.score_at(sample, -effect.estimate.item(), outputs)
            effect = replace(effect, influence=at_root.influence)
        # The arms differ at the margin, so no variance may pool them.
        variance = effect.variance * (effect.null_variance > 0) * self._is_in_reach(effect)
        return replace(effect, score=effect.estimate + self._tested_at, null_variance=variance)

    @property
    def outputs_with_z(self) -> Outputs:
        return replace(self.inner.outputs_with_z, estimate=not self.is_score)

    def _by_score(self, sample: Sample, outputs: Outputs) -> Effect:
        sample = sample.sharing_work()
        tested = self.inner.score_at(sample, self._tested_at, outputs)
        if not outputs.estimate:
            return tested
        own = self.inner.evaluate(sample, replace(outputs, influence=False))
        # Cox's model has no estimate where an arm has no events, and yet there is a score test.
        has_own = own.null_variance > 0
        is_one_step = ~has_own | own.values.get("is_one_step", False)
        return replace(
            tested,
            estimate=np.where(has_own, own.estimate, tested.estimate),
            variance=np.where(has_own, own.variance, tested.variance),
            values=own.values | tested.values | {"is_one_step": is_one_step},
        )

    def _is_in_reach(self, effect: Effect) -> Array:
        """If not, no treatment could fail the test, or none could pass it."""
        return abs(self.shift) < effect.values.get("reach", np.array(np.inf))

    def score_z(self, sample: Sample) -> float | None:
        if self.is_score or not self.has_score_test:
            return None
        z = float(self.inner.score_at(sample, self.shift, Z_ONLY).z)
        return None if np.isnan(z) else z

    def why_not_estimable(self, sample: Sample, effect: Effect) -> str:
        if not self._is_in_reach(effect):
            return (
                f"margin={self.shift:g} is on the scale of the estimate, on which these data can "
                f"show no difference beyond {effect.values['reach']:.4g}. Check its unit, or wait "
                "for longer follow-up."
            )
        reason = self.inner.why_not_estimable(sample, effect)
        if self.score_z(sample) is not None:
            reason += " NonInferiority(method='score') needs no estimate."
        return reason

    @property
    def margin(self) -> float:
        return self.shift

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        return replace(self.inner.estimand(sample, effect), margin=self.shift)

    def describe(self, unit: str | None) -> str:
        text = self.inner.describe(unit)
        if self.is_score:
            return f"{text.replace('the Wald test of ', '')}, by the score test at a margin"
        return f"{text}, against a margin"

    def cautions(self, subjects: Subjects, effect: Effect) -> Iterator[Caution]:
        yield from self.inner.cautions(subjects, effect)
        treated, events = subjects.sample.treated, self.events_read(subjects.sample)
        smaller = min(np.count_nonzero(treated), np.count_nonzero(~treated))
        if smaller < _MIN_SUBJECTS or events < _MIN_EVENTS:
            yield Caution(
                MARGIN_ON_FEW_EVENTS if events < _MIN_EVENTS else MARGIN_ON_FEW_DATA,
                f"The margin is tested on few data (events: {events}; subjects in the smaller arm: "
                f"{smaller}). Its type I error can then be up to twice the nominal one.",
            )
        if self.is_log_ratio and self.shift >= math.log(_IMPLAUSIBLE_RATIO):
            name, example = "hazard_ratio", "a hazard that is 30% higher, write 1.3"
            if self.ratio != HAZARD_RATIO:
                name, example = "ratio", "one that is 20% lower, write 0.8; 20% higher, 1.2"
            yield Caution(
                "implausible_ratio",
                f"Nearly any treatment passes a margin of {name}={self.ratio.of(-self.shift):g}. "
                f"It is a ratio: for {example}.",
            )
        has_no_limit = not self.is_log_ratio and "reach" not in effect.values
        if has_no_limit and self.shift > (both := effect.values["arms"].sum()):
            yield Caution(
                "implausible_margin",
                f"Nearly any treatment passes margin={self.shift:g}. It is on the scale of the "
                f"estimate, on which both arms together come to {both:.3g}.",
            )


class NonInferiority(Wrapper):
    r"""Test for non-inferiority: that the treatment is worse by less than a margin.

    The estimate and its confidence intervals are those of the wrapped test. In a monitor, crossing
    the efficacy bound shows non-inferiority, and never superiority. Crossing the safety bound shows
    that the treatment is worse than the control by more than the margin.

    Parameters
    ----------
    test : estimator
        Any single test of this package, `Adjusted` or not. Its columns, `alternative` and
        `conf_level` are used.
    margin : float, optional
        The non-inferiority margin: the largest acceptable loss on the scale of the estimate, such
        as 14 days. A negative margin tests for a benefit greater than its absolute value.
    hazard_ratio : float, optional
        The margin for `Logrank` or `Cox`, in place of `margin`: the largest acceptable hazard
        ratio, such as 1.3. A value below 1 tests for superiority by that margin.
    ratio : float, optional
        The margin for any test that estimates a ratio, as that ratio: the largest acceptable rate
        ratio, such as 1.3, or the smallest acceptable win ratio, such as 0.8.
    method : {"wald", "score"}, default="wald"
        For a hazard ratio or a rate ratio, "score" is the score test at the margin. Prefer it where
        one arm may have very few events, as in a vaccine trial: there the Wald statistic falls as
        the evidence grows. The Wald test warns if the two tests lead to different decisions.

    Attributes
    ----------
    statistic_, pvalue_ : float
        The z statistic and its p-value against the margin.
    estimate_, std_error_, confidence_interval_, hazard_ratio_, hazard_ratio_interval_, arms_
        Those of the test, not shifted.

    See Also
    --------
    Logrank, Cox : Tests whose margin is a hazard ratio.
    RMST, Milestone : Tests whose margin is a time or a difference in survival probability.

    Notes
    -----
    Use this wrapper when the trial is to show that the treatment is not unacceptably worse than an
    active control. The margin should be specified and justified in the protocol (ICH, 1998)
    :footcite:p:`ich1998`. As in Blackwelder (1982) :footcite:p:`blackwelder1982`, the null
    hypothesis is shifted. For a treatment effect :math:`\theta`, positive for benefit, and a margin
    :math:`\delta`, the Wald test of :math:`H_0 \colon \theta \le -\delta` uses

    .. math::

        Z = \frac{\hat\theta + \delta}{\operatorname{se}(\hat\theta)},

    with the unpooled standard error. For a hazard ratio, :math:`\delta` is the logarithm of
    `hazard_ratio`. In a small trial, use permutations. The arms are not exchangeable under this
    null hypothesis, so :math:`Z` is compared with the permuted statistics at no margin. That is
    not exact, but it allows for the skewness and heavy tails of :math:`Z`.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq import Logrank
    >>> from sksurvseq.datasets import load_rhdnase
    >>> test = NonInferiority(Logrank(treatment="rhDNase"), hazard_ratio=1.3).fit(*load_rhdnase())
    >>> round(test.hazard_ratio_, 2), round(test.statistic_, 2)
    (0.69, 4.83)
    >>> round(test.set_params(method="score").fit(*load_rhdnase()).statistic_, 2)
    4.91
    """

    def __init__(
        self,
        test: BaseEstimator,
        *,
        margin: float | None = None,
        hazard_ratio: float | None = None,
        ratio: float | None = None,
        method: str = "wald",
    ) -> None:
        self.test = test
        self.margin = margin
        self.hazard_ratio = hazard_ratio
        self.ratio = ratio
        self.method = method

    def _method(self) -> Method:
        inner = self._inner()
        if inner.margin is not None or inner.columns.covariate is not None:
            raise ValueError(
                f"NonInferiority needs a test of two arms that has no margin; got {self.test!r}."
            )
        name = self._name_of_margin(inner)
        if inner.is_log_ratio:
            shift = math.log(check_number(name, getattr(self, name), above=0))
            shift = -shift if inner.ratio.rises else shift
        else:
            shift = check_number("margin", self.margin)
            check_effect(inner, "margin", self.margin)
        is_score = check_choice("method", self.method, ("wald", "score")) == "score"
        if is_score and not inner.has_score_test:
            raise ValueError(
                f"method='score' tests a hazard ratio or a rate ratio, which {inner.name} does not "
                "estimate. Leave it out, or put NonInferiority round a test such as Logrank or Cox."
            )
        return _MarginMethod(inner.columns, inner, shift, is_score)

    def _name_of_margin(self, inner: Method) -> str:
        """The one argument that states it."""
        values = {name: getattr(self, name) for name in ("margin", "hazard_ratio", "ratio")}
        allowed, example = ["margin"], "..., on the scale of its estimate"
        if inner.takes_hazard_ratio:
            allowed, example = ["hazard_ratio", "ratio"], "1.3"
            allowed = allowed if inner.ratio == HAZARD_RATIO else allowed[::-1]
        elif inner.is_log_ratio:
            allowed, example = ["ratio"], f"0.8, the smallest acceptable {inner.ratio.name}"
        given = [name for name, value in values.items() if value is not None]
        if len(given) != 1 or given[0] not in allowed:
            others = " and ".join(name for name in values if name != allowed[0])
            raise ValueError(
                f"Round {inner.name}, state the margin as {allowed[0]}={example}, and leave out "
                f"{others}; got {listed(f'{name}={value!r}' for name, value in values.items())}."
            )
        return given[0]
