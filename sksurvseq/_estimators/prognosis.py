"""A prognostic score from any scikit-survival model, fitted out of fold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sksurv.util import Surv

from .._kernels.sample import Array
from .._records.covariates import read_covariates
from .._records.subjects import Columns, Subjects, baseline_columns
from .._records.table import Table
from ..exceptions import NotEstimableError


@dataclass(frozen=True, eq=False)
class PrognosticModel:
    model: Any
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

    def ranks(self, subjects: Subjects, table: Table, columns: Columns) -> Array:
        sample = subjects.sample
        X = self._features(baseline_columns(table, columns, self.covariates, subjects.rows))
        # Folds and forests go by position, so put the rows in an order of their own.
        keys = [column.astype(str).to_numpy(str) for _, column in X.items()]
        order = np.lexsort([sample.event, sample.time, *keys])
        units = order if sample.units is None else sample.units.codes[order]
        units, distinct = pd.factorize(units)
        if len(distinct) < self.folds:
            raise NotEstimableError(f"There are too few subjects for cv={self.folds} folds.")
        fold = np.argsort(np.random.PCG64(self.seed).random_raw(len(distinct)))[units] % self.folds
        X, y = X.iloc[order], Surv.from_arrays(sample.event[order], sample.time[order])
        risk = np.empty(len(order))
        for held_out in (fold == number for number in range(self.folds)):
            risk[order[held_out]] = self._fitted(X[~held_out], y[~held_out]).predict(X[held_out])
        if not np.isfinite(risk).all():
            raise NotEstimableError("The prognostic model gave risks that are not finite.")
        return rankdata(risk)

    def _features(self, columns: list[pd.Series]) -> pd.DataFrame:
        if isinstance(self.model, Pipeline):
            return pd.concat(columns, axis=1).reset_index(drop=True)
        found = read_covariates(columns)[0]
        X = pd.DataFrame(found.values.T, columns=found.names)
        sources = pd.Series(found.sources, dtype=object)
        # With every category of a column, a linear model would be singular.
        is_reference = sources.notna() & ~sources.duplicated() & sources.duplicated(keep=False)
        return X.loc[:, ~is_reference.to_numpy()]

    def _fitted(self, X: pd.DataFrame, y: Array) -> Any:
        if y["event"].sum() < 2:
            raise NotEstimableError("A fold has too few events to fit the prognostic model.")
        model = clone(self.model)
        unseeded = [
            name
            for name, value in model.get_params().items()
            if name.split("__")[-1] == "random_state" and value is None
        ]
        try:
            return model.set_params(**dict.fromkeys(unseeded, self.seed)).fit(X, y)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            raise NotEstimableError(f"The prognostic model cannot be fitted: {error}") from error
