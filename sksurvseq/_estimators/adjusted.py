"""Any single test, adjusted for baseline covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sklearn.base import BaseEstimator

from .._data.frames import check_names
from .._data.subjects import Subjects
from .._data.table import Table
from .._kernels.adjust import adjusted_effect
from .._kernels.sample import Covariates, Effect, Outputs, Sample
from .._utils.arguments import check_count
from .._utils.text import listed
from .._utils.types import Column
from .method import Method
from .prognosis import PrognosticModel
from .wrapper import Wrapper, WrapperMethod


@dataclass(frozen=True, eq=False)
class _AdjustedMethod(WrapperMethod):
    model: PrognosticModel | None

    def evaluate(self, sample: Sample, outputs: Outputs) -> Effect:
        return self._adjusted(self.inner.evaluate(sample, replace(outputs, influence=True)), sample)

    def score_at(self, sample: Sample, log_ratio: float, outputs: Outputs) -> Effect:
        effect = self.inner.score_at(sample, log_ratio, replace(outputs, influence=True))
        return self._adjusted(effect, sample)

    @property
    def outputs_with_z(self) -> Outputs:
        return replace(self.inner.outputs_with_z, influence=True)

    @staticmethod
    def _adjusted(effect: Effect, sample: Sample) -> Effect:
        assert sample.adjusters is not None  # the columns name them, or `prepared` made them
        return adjusted_effect(effect, sample, sample.adjusters.for_batch(sample))

    @property
    def needs_table(self) -> bool:
        return self.model is not None

    def prepared(self, subjects: Subjects, table: Table) -> Subjects:
        if self.model is None:
            return subjects
        ranks, cautions = self.model.ranks(subjects, table, self.columns)
        sample = replace(subjects.sample, adjusters=Covariates(ranks[None], ("score",), (None,)))
        return replace(subjects, sample=sample, cautions=(*subjects.cautions, *cautions))

    def describe(self, unit: str | None) -> str:
        names = listed(self.columns.adjusters if self.model is None else self.model.covariates)
        source = "" if self.model is None else "a prognostic score made from "
        return f"{self.inner.describe(unit)}, adjusted for {source}{names}"

    def why_not_estimable(self, sample: Sample, effect: Effect) -> str:
        if not effect.values["unadjusted"] > 0:
            return self.inner.why_not_estimable(sample, effect)
        return (
            f"adjusting for {effect.values['rank']} columns needs more than "
            f"{2 * effect.values['rank'] + 1} independent subjects, pairs or clusters, and some "
            "variation left. Use fewer covariates, or wait for more data."
        )


class Adjusted(Wrapper):
    r"""Adjust a test for baseline covariates, without changing the effect that it estimates.

    The adjustment removes the part of the estimate that is explained by random imbalance in the
    covariates between the arms. It does not rely on a correctly specified model. The arms must be
    randomised, and the covariates measured before randomisation.

    Parameters
    ----------
    test : estimator
        Any single test of this package. Its columns, `alternative` and `conf_level` are used.
    covariates : str, int or list
        Baseline covariates, numeric or categorical. They must have no missing values, unless
        `model` is a pipeline.
    model : estimator, optional
        A scikit-survival model that combines the covariates into one prognostic score. It is fitted
        out of fold, without the arm, on what was known at each look. A pipeline gets the columns
        as they are; any other model gets numbers less their median, and categories as indicator
        columns. The score is the rank of the risk within its fold.
    cv : int, default=5
        The number of folds for `model`. A pair or cluster is never split between folds.
    random_state : int, default=0
        The seed of the folds, and of a model that has none of its own.

    Attributes
    ----------
    estimate_, std_error_, null_std_error_, statistic_, pvalue_, confidence_interval_, influence_
        As the test's own, but adjusted. So are `hazard_ratio_` and `hazard_ratio_interval_`, if
        the test has them. `arms_` is not adjusted.

    See Also
    --------
    Cox : Covariate adjustment that estimates a conditional hazard ratio.
    NonInferiority : It can wrap an adjusted test.

    Notes
    -----
    Use this wrapper to gain power when prespecified baseline covariates predict the outcome, and
    the estimand is the marginal (unconditional) treatment effect. It applies the augmentation
    method of Tsiatis et al. (2008) :footcite:p:`tsiatis2008` to the test's influence values.

    For a subject with treatment indicator :math:`g_i` and covariates :math:`x_i`, let
    :math:`W_i = (g_i - \bar g)(x_i - \bar x)`, with the means taken within strata. The influence
    values :math:`\varphi` and :math:`W` are summed within each of the :math:`m` independent
    subjects, pairs or clusters. Regressing :math:`\varphi` on :math:`W` through the origin gives
    slopes :math:`\hat\gamma`, residuals :math:`\varepsilon` and a rank :math:`p`. The adjusted
    estimate and variance are

    .. math::

        \hat\theta - \hat\gamma^\top \sum_i W_i
        \qquad \text{and} \qquad
        V \, \frac{\sum \varepsilon^2}{\sum \varphi^2} \, \frac{m - 1}{m - 1 - 2p}.

    The last factor is this package's small-sample correction for estimating the slopes.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq import Logrank
    >>> from sksurvseq.datasets import load_rhdnase
    >>> test = Adjusted(Logrank(treatment="rhDNase"), ["fev"]).fit(*load_rhdnase())
    >>> round(test.statistic_, 3)
    2.93
    """

    def __init__(
        self,
        test: BaseEstimator,
        covariates: Column | Sequence[Column],
        *,
        model: BaseEstimator = None,
        cv: int = 5,
        random_state: int = 0,
    ) -> None:
        self.test = test
        self.covariates = covariates
        self.model = model
        self.cv = cv
        self.random_state = random_state

    def _method(self) -> Method:
        inner, names = self._inner(), check_names("covariates", self.covariates)
        if not names:
            raise ValueError(f"covariates must name at least one column; got {self.covariates!r}.")
        if isinstance(inner, WrapperMethod):
            raise ValueError(
                f"Adjusted cannot go round {type(self.test).__name__}. List all the covariates in "
                "one Adjusted, and put any margin outside: NonInferiority(Adjusted(test, ...))."
            )
        if inner.columns.covariate is not None:
            raise ValueError(
                f"Adjusting needs randomised arms, but the test has covariate="
                f"{inner.columns.covariate!r} in their place. Leave that out."
            )
        if self.model is None:
            return _AdjustedMethod(replace(inner.columns, adjusters=names), inner, None)
        folds = check_count("cv", self.cv, 2)
        seed = check_count("random_state", self.random_state, 0)
        model = PrognosticModel(self.model, names, folds, seed)
        return _AdjustedMethod(inner.columns, inner, model)
