"""Tsiatis's class of unpaired rank tests."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from .._data.frames import check_names
from .._data.subjects import Subjects
from .._kernels.cox import score_at_ratio
from .._kernels.hazard_ratio import weighted_arm_model, with_root
from .._kernels.sample import Z_ONLY, Effect, Outputs, Sample
from .._kernels.score import RankWeight, score_effect, tsiatis_correlation
from .._utils.cautions import Caution
from .._utils.types import Cause, Column, Label
from ..weights import FlemingHarrington
from . import size_limits as limits
from .base import BaseTest
from .estimand import LOG_HAZARD_RATIO, Estimand
from .method import FittedTest, Method
from .shared_docs import with_shared_docs
from .weighting import RANK_WEIGHTS, Weight, check_weight, is_late, rank_weight, weighted_by


@dataclass(frozen=True, eq=False)
class _Score(Method):
    name = "Logrank"
    arm_column = "expected_events"
    is_log_ratio = True

    weight: Weight

    @property
    def at_each_time(self) -> RankWeight:
        return partial(rank_weight, self.weight)

    def evaluate(self, sample: Sample, outputs: Outputs) -> Effect:
        # The root needs the same risk sets as the score.
        sample = sample.sharing_work()
        effect = score_effect(sample, self.at_each_time, outputs)
        return with_root(effect, sample, self.at_each_time) if outputs.estimate else effect

    @property
    def outputs_with_z(self) -> Outputs:
        return replace(Z_ONLY, influence=self.columns.has_units)

    def score_at(self, sample: Sample, log_ratio: float, outputs: Outputs) -> Effect:
        sample = sample.sharing_work()
        model = weighted_arm_model(sample, self.at_each_time)
        return score_at_ratio(sample, model, log_ratio, outputs)

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        covariate, is_one_step = self.columns.covariate, bool(effect.values.get("is_one_step"))
        estimand = Estimand(LOG_HAZARD_RATIO, is_log_ratio=True, is_one_step=is_one_step)
        if covariate is None:
            return estimand
        name = f"{LOG_HAZARD_RATIO} for each unit of {covariate}"
        return replace(estimand, name=name, favours=f"higher values of {covariate}")

    def describe(self, unit: str | None) -> str:
        covariate = self.columns.covariate
        tested = "" if covariate is None else f" of {covariate}, in place of the arms"
        return f"the logrank test{tested}{weighted_by(self.weight)}"

    @property
    def events_are_evidence(self) -> bool:
        is_plain = self.weight in ("logrank", FlemingHarrington(0, 0))
        return is_plain and self.columns.cluster is None

    @property
    def stresses_late_times(self) -> bool:
        return is_late(self.weight)

    @property
    def scale(self) -> Hashable:
        # Every weight estimates the log hazard ratio.
        return LOG_HAZARD_RATIO, self.columns.covariate

    def why_not_estimable(self, sample: Sample, effect: Effect) -> str:
        compared = "arm" if self.columns.covariate is None else "covariate"
        return f"no event with a positive weight came while those at risk differed in {compared}."

    def cautions(self, subjects: Subjects, effect: Effect) -> Iterator[Caution]:
        arm, covariate = self.columns.arm, self.columns.covariate
        if covariate is not None and arm != "arm":
            yield Caution(
                "arm_not_tested",
                f"The arm {arm!r} is not tested: covariate={covariate!r} takes its place, so the "
                f"result is about {covariate!r} alone. To adjust for it, use "
                f"Adjusted(Logrank(arm={arm!r}), [{covariate!r}]) or Cox.",
            )

    @property
    def published_family(self) -> Hashable:
        if self.columns.cluster is not None:
            return None
        return "Tsiatis", self.columns.strata, self.columns.covariate

    def published_correlation(self, earlier: FittedTest, then: Sample, now: FittedTest) -> float:
        assert isinstance(earlier.method, _Score)  # it is of the same family
        return tsiatis_correlation(
            (then, earlier.method.at_each_time), (now.subjects.sample, self.at_each_time)
        )

    @property
    def size_limits(self) -> limits.SizeLimits:
        if self.stresses_late_times:
            return limits.LATE_WEIGHT
        return limits.GEHAN if self.weight == "gehan" else limits.LOGRANK


@with_shared_docs
class Logrank(BaseTest):
    r"""The logrank test for two independent arms, optionally weighted and stratified.

    Parameters
    ----------
    weight : str, weight object or callable, default="logrank"
        "logrank", "gehan", "tarone-ware", "peto-prentice", an object from `sksurvseq.weights`,
        or a function of time. With strata, the weights in each stratum come from its own risk sets
        and Kaplan-Meier curve.
    strata : str, int or list, optional
        The stratification column or columns. Subjects are compared within strata.
    covariate : str or int, optional
        A numeric column to test in place of the arm. A positive result then means that higher
        values go with longer survival. This is not covariate adjustment: for that, see `Adjusted`
        and `Cox`.
    %(cause_specific)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        Minus the log hazard ratio. It solves the weighted score equation, with Efron's method for
        ties, and so is the Cox estimate for the logrank weight. If the solution is infinite, as
        when an arm has no events, the estimate is one Newton step from no effect. The confidence
        interval then inverts the score test, and has one infinite limit.
    %(ratio)s
    arms_ : pandas.DataFrame
        Each arm's subjects, observed events and events expected under the null hypothesis, with the
        treatment first.
    %(attributes)s

    See Also
    --------
    Cox : The Wald test of a proportional hazards model, which can include covariates.
    PairedLogrank : The logrank test for paired data.
    MaxCombo : The largest of several weighted logrank tests.
    sksurvseq.weights.ModestlyWeighted : A weight for a delayed effect.

    Notes
    -----
    Use the unweighted test (Mantel, 1966) :footcite:p:`mantel1966` when the hazards are expected to
    be roughly proportional. It loses power if the effect is delayed or fades. The weights of Gehan
    (1965) :footcite:p:`gehan1965`, Tarone and Ware (1977) :footcite:p:`tarone1977`, and Peto and
    Peto (1972) :footcite:p:`peto1972` with Prentice (1978) :footcite:p:`prentice1978` emphasise
    early differences. In a small or unequally allocated trial, use permutations in place of the
    normal approximation.

    At event time :math:`u`, let :math:`Y_1` and :math:`Y_0` be the numbers at risk in the treatment
    and control arms, :math:`Y` their sum, :math:`dN` the number of events, :math:`dN_1` the number
    in the treatment arm, and :math:`Q` the weight. The statistic is :math:`Z = U / \sqrt{V}`, with
    the score and its hypergeometric variance

    .. math::

        U = \sum_u Q \left( \frac{Y_1}{Y} \, dN - dN_1 \right), \qquad
        V = \sum_u Q^2 \, \frac{Y_1 Y_0}{Y^2} \, \frac{Y - dN}{Y - 1} \, dN.

    Both are summed over strata. With `cluster`, the variance also allows for correlation within
    clusters. This is a score test, so :math:`Z` is not the estimate divided by its standard error.

    Tsiatis (1982) :footcite:p:`tsiatis1982` gives the joint distribution of these statistics over
    interim analyses with staggered entry. Information is proportional to the number of events only
    for the unweighted test on independent subjects.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq.datasets import load_cgd
    >>> test = Logrank(treatment="interferon", strata="hospital").fit(*load_cgd())
    >>> round(test.statistic_, 3)
    3.515
    """

    def __init__(
        self,
        weight: Weight = "logrank",
        *,
        strata: Column | Sequence[Column] | None = None,
        covariate: Column | None = None,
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
        self.weight = weight
        self.strata = strata
        self.covariate = covariate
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
        check_weight(self.weight, RANK_WEIGHTS)
        if self.covariate is not None and not (self.treatment is None and self.control is None):
            raise ValueError(
                f"covariate={self.covariate!r} takes the place of the arm, so treatment and "
                "control have no meaning. Leave them out, or leave out covariate."
            )
        strata = check_names("strata", self.strata)
        return _Score(self._columns(strata=strata, covariate=self.covariate), self.weight)
