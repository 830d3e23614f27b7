"""Cox's proportional hazards model, as a test of the arm."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from .._data.frames import check_names
from .._data.subjects import Subjects
from .._kernels.cox import (
    DIVERGED,
    SINGULAR,
    CoxModel,
    arm_model,
    cox_effect,
    effect_of_fit,
    score_at_ratio,
)
from .._kernels.hazard_ratio import fit_of_arm_alone
from .._kernels.sample import Array, Effect, Outputs, Sample, ratio
from .._utils.arguments import check_choice, show
from .._utils.cautions import Caution
from .._utils.text import listed
from .._utils.types import Cause, Column, Label
from . import size_limits as limits
from .base import BaseTest
from .estimand import LOG_HAZARD_RATIO, Estimand
from .method import Method
from .shared_docs import with_shared_docs


@dataclass(frozen=True, eq=False)
class _PartialLikelihood(Method):
    name = "Cox"
    arm_column = "event_rate"
    is_log_ratio = True

    ties: str

    def evaluate(self, sample: Sample, outputs: Outputs) -> Effect:
        sample = sample.sharing_work()
        if sample.covariates is not None:
            model = self._model(sample)
            effect = cox_effect(sample, model, model.fit(), outputs)
        else:
            fit, variance = fit_of_arm_alone(sample, self.ties == "efron")
            effect = effect_of_fit(fit, variance)
            if outputs.influence or sample.units is not None:
                full = cox_effect(sample, self._model(sample), fit, outputs)
                effect = full if sample.units else replace(effect, influence=full.influence)
        if not outputs.interval:
            return effect
        members = sample.arm_members()
        rates = ratio(np.vecdot(members, sample.event), np.vecdot(members, sample.time))
        return replace(effect, values=effect.values | {"arms": rates})

    @property
    def outputs_with_z(self) -> Outputs:
        return Outputs(influence=self.columns.has_units, interval=False)

    def score_at(self, sample: Sample, log_ratio: float, outputs: Outputs) -> Effect:
        return score_at_ratio(sample, self._model(sample), log_ratio, outputs)

    def _model(self, sample: Sample) -> CoxModel:
        return arm_model(sample, _design(sample)[0], self.ties == "efron")

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        given = f", given {listed(self.columns.covariates)}" if self.columns.covariates else ""
        is_one_step = bool(effect.values.get("is_one_step"))  # under a score test at a margin
        return Estimand(LOG_HAZARD_RATIO + given, is_log_ratio=True, is_one_step=is_one_step)

    @property
    def scale(self) -> Hashable:
        return LOG_HAZARD_RATIO, self.columns.covariates or None

    @property
    def events_are_evidence(self) -> bool:
        return self.columns.cluster is None

    def describe(self, unit: str | None) -> str:
        names = self.columns.covariates
        return "the Wald test of a Cox model" + (f" with {listed(names)}" if names else "")

    def why_not_estimable(self, sample: Sample, effect: Effect) -> str:
        if effect.values["status"] == SINGULAR:
            return (
                "the arm is constant, or follows from the other columns, among those at risk in "
                "each stratum. Leave out a covariate, or wait for more events."
            )
        if effect.values["status"] == DIVERGED:
            at_fault = ["the arm", *map(repr, _design(sample)[1])][effect.values["at_fault"]]
            return (
                f"the fit does not converge, as the coefficient of {at_fault} grows without limit "
                "(separation): a group has no events, or has them all first. Wait for more events, "
                "leave out a covariate, or use Logrank."
            )
        return super().why_not_estimable(sample, effect)

    def notes(self, sample: Sample, effect: Effect) -> Iterator[str]:
        if names := _marked(sample, effect.values["is_aliased"]):
            yield (
                "The model sets aside what is constant, or follows from its other columns, among "
                f"those at risk in each stratum: {show(names, 10)}."
            )

    def cautions(self, subjects: Subjects, effect: Effect) -> Iterator[Caution]:
        sample, covariates = subjects.sample, subjects.sample.covariates
        names = _marked(sample, effect.values["is_unbounded"])
        if not names or covariates is None:
            return
        # If the reference category is the one with no events, any other column may be held.
        columns = zip(covariates.names, covariates.sources, covariates.values, strict=True)
        empty = [name for name, source, x in columns if source and x.any() and not x @ sample.event]
        reason, fix = f"{show(names)} sets some subjects' outcomes wholly apart", "leave it out"
        if empty:
            reason, fix = f"No event has come in {show(empty)}", "merge that category with another"
        yield Caution(
            "separation",
            f"{reason}, so a covariate's coefficient is infinite (separation). The arm's estimate "
            f"is its finite limit, to which those subjects add little. To use them, {fix}.",
        )

    @property
    def size_limits(self) -> limits.SizeLimits:
        return limits.COX


def _marked(sample: Sample, flags: Array) -> list[str]:
    return list(compress(_design(sample)[1], flags)) if flags.any() else []


def _design(sample: Sample) -> tuple[Array, list[str]]:
    """The standardised covariates, less each category's reference, and their names."""
    covariates = sample.covariates
    if covariates is None:
        return np.zeros((0, *sample.shape)), []
    values, kept = covariates.for_batch(sample), []
    occurs = [row.any() for row in values]
    for source in dict.fromkeys(covariates.sources):
        own = [i for i, other in enumerate(covariates.sources) if other == source]
        # A category that nobody has entered yet is none; one that stands alone is a constant.
        levels = [i for i in own if occurs[i]]
        kept += own if source is None else levels[1:] or levels
    values = values[kept] - np.median(values[kept], axis=-1, keepdims=True)
    return ratio(values, values.std(axis=-1, keepdims=True)), [covariates.names[i] for i in kept]


@with_shared_docs
class Cox(BaseTest):
    r"""The Wald test of the treatment effect in a Cox proportional hazards model.

    A covariate that is constant, or collinear with the others, is left out, and the summary says
    so. If a category has no events, the treatment effect is estimated at its finite limit, with a
    warning. The test is not estimable if the treatment's own coefficient is infinite, as when an
    arm has no events.

    Parameters
    ----------
    covariates : str, int or list, optional
        Baseline covariates, numeric or categorical. They must have no missing values.
    strata : str, int or list, optional
        The stratification column or columns. Each stratum has its own baseline hazard.
    ties : {"efron", "breslow"}, default="efron"
        The approximation to the partial likelihood for tied event times.
    %(cause_specific)s
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        Minus the log hazard ratio, so that a positive value favours the treatment.
    %(ratio)s
    arms_ : pandas.DataFrame
        Each arm's subjects, events and crude event rate, with the treatment first.
    %(attributes)s

    See Also
    --------
    Logrank : The score test, which can still be computed when an arm has no events.
    Adjusted : Covariate adjustment that keeps the marginal treatment effect.
    NonInferiority : A test of the hazard ratio against a margin.

    Notes
    -----
    Use this test when the protocol specifies a hazard ratio adjusted for baseline covariates, and
    the hazards are expected to be proportional. In the model of Cox (1972) :footcite:p:`cox1972`, a
    subject in stratum :math:`s`, with treatment indicator :math:`g` and covariates :math:`x`, has
    the hazard

    .. math::

        \lambda(t) = \lambda_s(t) \exp(\beta g + \gamma^\top x).

    The partial likelihood is maximised, with the method of Efron (1977) :footcite:p:`efron1977` or
    Breslow (1974) :footcite:p:`breslow1974` for ties, and the statistic is
    :math:`Z = -\hat\beta / \operatorname{se}(\hat\beta)`. With `cluster`, the standard error is the
    robust (sandwich) one of Lin and Wei (1989) :footcite:p:`lin1989`, with the score residuals
    summed within clusters.

    With covariates, the hazard ratio is conditional: it compares subjects who have the same
    covariate values, and lies further from 1 than the trial's marginal hazard ratio. `Adjusted`
    also gains power from covariates, but keeps the marginal hazard ratio.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq.datasets import load_rhdnase
    >>> test = Cox(["fev"], treatment="rhDNase").fit(*load_rhdnase())
    >>> round(test.hazard_ratio_, 3), round(test.statistic_, 3)
    (0.683, 2.941)
    """

    def __init__(
        self,
        covariates: Column | Sequence[Column] | None = None,
        *,
        strata: Column | Sequence[Column] | None = None,
        ties: str = "efron",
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
        self.covariates = covariates
        self.strata = strata
        self.ties = ties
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
        covariates = check_names("covariates", self.covariates)
        columns = self._columns(covariates=covariates, strata=check_names("strata", self.strata))
        return _PartialLikelihood(columns, check_choice("ties", self.ties, ("efron", "breslow")))
