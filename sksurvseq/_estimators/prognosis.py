"""A prognostic score from any scikit-survival model, fitted out of fold."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import check_array
from sksurv.util import Surv

from .._data.covariates import ranks_of, read_covariates
from .._data.subjects import Columns, Subjects, baseline_columns
from .._data.table import Table
from .._kernels.sample import Array, Sample, marks_of_other_events, tied_ranks
from .._utils.arguments import show
from .._utils.cautions import Caution
from ..exceptions import NotEstimableError

_MIN_TO_RANK = 10  # a smaller fold is ranked among all the subjects, by its own model
_NOT_FINITE = re.compile(r"\b(nans?|infs?|infinit\w*)\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class PrognosticModel:
    model: BaseEstimator
    covariates: tuple[Any, ...]
    folds: int
    seed: int

    def __post_init__(self) -> None:
        if isinstance(self.model, type) or not all(
            hasattr(self.model, name) for name in ("fit", "predict", "get_params")
        ):
            raise TypeError(
                "model must be a scikit-survival estimator with fit and predict, such as "
                f"RandomSurvivalForest(); got {self.model!r}."
            )

    def ranks(
        self, subjects: Subjects, table: Table, columns: Columns
    ) -> tuple[Array, list[Caution]]:
        """Each subject's score, and any cautions about the covariates."""
        sample = subjects.sample
        baseline = baseline_columns(table, columns, self.covariates, subjects.rows)
        X, cautions = self._features(baseline)
        time, event = sample.first_event()
        time = _with_exact_ties(time)
        order = _own_order(X, sample, time, event)
        units = order if sample.units is None else sample.units.codes[order]
        units, distinct = pd.factorize(units)
        if len(distinct) < self.folds:
            raise NotEstimableError(f"There are too few subjects for cv={self.folds} folds.")
        fold = np.argsort(np.random.PCG64(self.seed).random_raw(len(distinct)))[units] % self.folds
        X, y = X.iloc[order], Surv.from_arrays(event[order], time[order])
        score = np.empty(len(order))
        folds = [fold == number for number in range(self.folds)]
        # A fold that loses a category comes first: if it fails, no other need be fitted.
        for held_out in sorted(folds, key=lambda own: X[~own].nunique().clip(upper=2).sum()):
            # Each fold's model has a scale and an origin of its own, so only its ranks compare.
            ranked = held_out | (np.count_nonzero(held_out) < _MIN_TO_RANK)
            risk = self._risks(X, y, held_out, ranked)
            ranks = rankdata(tied_ranks(risk, risk.std())) / (len(risk) + 1)
            score[order[held_out]] = ranks[held_out[ranked]]
        return score, cautions

    def _features(self, columns: list[pd.Series]) -> tuple[pd.DataFrame, list[Caution]]:
        if isinstance(self.model, Pipeline):
            return pd.concat(columns, axis=1).reset_index(drop=True), []
        found, cautions = read_covariates(columns)
        X = pd.DataFrame(found.values.T, columns=found.names)
        sources = pd.Series(found.sources, dtype=object)
        X -= np.median(found.values, axis=1) * sources.isna().to_numpy()
        # With every category of a column, a linear model would be singular.
        by_source = pd.Series(found.values.sum(axis=1)).groupby(sources)
        commonest = by_source.idxmax()[by_source.size() > 1]
        is_kept = np.ptp(found.values, axis=1) > 0  # nor can it fit a constant
        is_kept[commonest.to_numpy(int)] = False
        return X.loc[:, is_kept] if is_kept.any() else X, cautions

    def _risks(self, X: pd.DataFrame, y: Array, held_out: Array, ranked: Array) -> Array:
        if y["event"][~held_out].sum() < 2:
            raise NotEstimableError("A fold has too few events to fit the prognostic model.")
        try:
            risk = self._seeded().fit(X[~held_out], y[~held_out]).predict(X[ranked])
        except (ValueError, ArithmeticError) as exception:
            if isinstance(exception, TypeError):  # scikit-learn's error for a bad setting is both
                raise
            self._check_steps(X, y)
            self._check_settings(X, y)
            raise NotEstimableError(
                f"The prognostic model cannot be fitted in one of its folds ({exception}). A rare "
                "category, or a column that is constant there, is the usual cause: merge it, or "
                "use a penalised model, such as CoxPHSurvivalAnalysis(alpha=0.1)."
            ) from exception
        if not np.isfinite(risk).all():
            raise NotEstimableError("The prognostic model gave risks that are not finite.")
        return np.asarray(risk, dtype=float)

    def _check_steps(self, X: pd.DataFrame, y: Array) -> None:
        """Steps that fail on all the subjects are at fault, and no later look will mend them."""
        if not isinstance(self.model, Pipeline):
            return
        try:
            steps = self._seeded()[:-1]
            check_array(steps.fit_transform(X, y) if len(steps) else X, accept_sparse=True)
        except ValueError as exception:
            raise ValueError(
                f"The prognostic model's pipeline must turn the columns {show(X.columns)} into "
                f"numbers, with none missing: {exception}"
            ) from exception

    def _check_settings(self, X: pd.DataFrame, y: Array) -> None:
        """Likewise a model that refuses all the subjects, unless its numbers have failed."""
        try:
            with warnings.catch_warnings(action="ignore"):
                self._seeded().fit(X, y)
        except (ValueError, ArithmeticError) as exception:
            is_numerical = isinstance(exception, np.linalg.LinAlgError | ArithmeticError)
            if not (is_numerical or _NOT_FINITE.search(str(exception))):
                raise ValueError(
                    f"The prognostic model cannot be fitted: {exception}"
                ) from exception

    def _seeded(self) -> Any:
        model = clone(self.model)
        unset = [name for name, value in model.get_params().items() if value is None]
        unseeded = [name for name in unset if name.split("__")[-1] == "random_state"]
        return model.set_params(**dict.fromkeys(unseeded, self.seed))


def _with_exact_ties(time: Array) -> Array:
    """Another library does not know which times differ by rounding alone."""
    ranks = tied_ranks(time, np.median(time))
    least = np.full(ranks.max() + 1, np.inf)
    np.minimum.at(least, ranks, time)
    return least[ranks]


def _own_order(X: pd.DataFrame, sample: Sample, time: Array, event: Array) -> Array:
    """Folds and forests go by position, so the rows need an order that no coding of them sets."""
    by_time = rankdata(time) - (len(X) + 1) / 2

    def rising(values: Array) -> Array:
        """With the time, so that age and year of birth give one order."""
        ranks = rankdata(values)
        return -ranks if ranks @ by_time < 0 else ranks

    # The order of the columns follows the names of categories, and so must not count either.
    columns = sorted((rising(ranks_of(own)) for _, own in X.items()), key=lambda v: -v @ by_time)
    keys = [
        by_time,
        event,
        *columns,
        *marks_of_other_events(sample, np.median(time)),
        rising(sample.treated),
    ]
    if sample.units is not None:
        alike = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel() + 1.0
        keys += [sample.units.totals(alike**power)[sample.units.codes] for power in (1, 2)]
    return np.lexsort(keys[::-1])
