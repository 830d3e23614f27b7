"""An adapter for using any scikit-survival model after this package's transformers."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted
from sksurv.util import Surv

from ._data.deferred import pending_steps
from ._data.frames import without_columns
from ._data.table import FOLLOWED_UNTIL, Table
from ._utils.base import SurvivalEstimator, refuse_sample_weight
from ._utils.types import Column, TableLike, Target

__all__ = ["SurvivalAdapter"]

# They give the outcome away, or say nothing that window_start does not.
_NOT_COVARIATES = ("subject", "window_end", "residual_time", FOLLOWED_UNTIL)


def _model_has(method: str) -> Callable[[Any], bool]:
    return lambda adapter: hasattr(getattr(adapter, "estimator_", adapter.estimator), method)


class SurvivalAdapter(MetaEstimatorMixin, SurvivalEstimator):
    """Let a scikit-survival model follow `CalendarSnapshot` or `ResidualWindows` in a pipeline.

    The model is fitted and scored on the reshaped subjects and outcomes. It receives every column
    except the outcomes, including the entry column, so select its covariates with a
    `ColumnTransformer` inside the adapter. Of the columns that `ResidualWindows` adds, it receives
    only `window_start`.

    Predictions need no outcomes. Given `X` without them, there is one prediction for each row, made
    as at the subject's entry.

    Parameters
    ----------
    estimator : estimator
        A scikit-survival model, or a pipeline that ends in one.
    time, event : str or int, default="time", "event"
        The outcome columns, when there is no `y`.

    Attributes
    ----------
    estimator_ : estimator
        The fitted model.

    See Also
    --------
    sksurvseq.CalendarSnapshot : Cuts the data at an interim analysis.
    sksurvseq.ResidualWindows : Gives each subject a row for each follow-up window.
    sksurvseq.Adjusted : Uses a scikit-survival model for covariate adjustment of a test.

    Notes
    -----
    Use this adapter to fit a prediction model from scikit-survival (Pölsterl, 2020)
    :footcite:p:`polsterl2020` to the data available at an interim analysis, or to follow-up windows
    (Xia et al., 2019) :footcite:p:`xia2019`. It is needed because a scikit-learn pipeline does not
    let a step change `y`, whereas both transformers do. They pass on their change as a pending
    step, which the adapter applies to `X` and `y` together.

    The adapter is not a statistical method, and does not change the model. In particular, the model
    treats a subject's windows as independent rows.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sklearn.compose import make_column_transformer
    >>> from sklearn.pipeline import make_pipeline
    >>> from sksurv.linear_model import CoxPHSurvivalAnalysis
    >>> from sksurvseq import CalendarSnapshot
    >>> from sksurvseq.datasets import load_cgd
    >>> age = make_column_transformer(("passthrough", ["age"]))
    >>> cox = SurvivalAdapter(make_pipeline(age, CoxPHSurvivalAnalysis()))
    >>> model = make_pipeline(CalendarSnapshot("1989-07-15", time_unit="days"), cox)
    >>> X, y = load_cgd()
    >>> model.fit(X, y).predict(X).shape
    (128,)
    """

    def __init__(
        self, estimator: BaseEstimator, *, time: Column = "time", event: Column = "event"
    ) -> None:
        self.estimator = estimator
        self.time = time
        self.event = event

    def fit(self, X: TableLike, y: Target = None) -> Self:
        """Apply the pending steps, and fit a copy of the model.

        Parameters
        ----------
        X : table, array-like or a transformer's output
            The covariates, or records that hold the outcomes too.
        y : structured array, optional
            The event indicator, then the time.

        Returns
        -------
        self
            The fitted adapter.
        """
        table = Table.read(X, y, time=self.time, event=self.event)
        outcomes = [label for label in table.outcome_labels if label is not None]
        hidden = [*outcomes, *(_NOT_COVARIATES if table.is_long else ())]
        self.estimator_ = clone(self.estimator).fit(*self._split(table, hidden))
        self._hidden = hidden
        self._remember_columns(table.frame)
        return self

    def score(self, X: TableLike, y: Target = None, sample_weight: None = None) -> float:
        """Apply the pending steps, and give the model's own score.

        Parameters
        ----------
        X : table, array-like or a transformer's output
            As for `fit`.
        y : structured array, optional
            As for `fit`.
        sample_weight : None
            Not supported. It is here for scikit-learn's metadata routing.

        Returns
        -------
        float
            For most models, the concordance index.
        """
        check_is_fitted(self)
        refuse_sample_weight(sample_weight)
        table = Table.read(X, y, time=self.time, event=self.event)
        return self.estimator_.score(*self._split(table, self._hidden))

    def predict(self, X: TableLike, **options: Any) -> Any:
        """Give the model's prediction for each row.

        Parameters
        ----------
        X : table, array-like or a transformer's output
            The covariates.
        **options
            Passed to the model.

        Returns
        -------
        numpy.ndarray
            For most models, risk scores.
        """
        covariates = self._covariates(X)
        return self.estimator_.predict(covariates, **options)

    @available_if(_model_has("predict_survival_function"))
    def predict_survival_function(self, X: TableLike, **options: Any) -> Any:
        """Give the model's survival curve for each row.

        Parameters
        ----------
        X : table, array-like or a transformer's output
            The covariates.
        **options
            Passed to the model, such as ``return_array=True``.

        Returns
        -------
        numpy.ndarray
            As the model gives them.
        """
        covariates = self._covariates(X)
        return self.estimator_.predict_survival_function(covariates, **options)

    @available_if(_model_has("predict_cumulative_hazard_function"))
    def predict_cumulative_hazard_function(self, X: TableLike, **options: Any) -> Any:
        """Give the model's cumulative hazard for each row.

        Parameters
        ----------
        X : table, array-like or a transformer's output
            The covariates.
        **options
            Passed to the model, such as ``return_array=True``.

        Returns
        -------
        numpy.ndarray
            As the model gives them.
        """
        covariates = self._covariates(X)
        return self.estimator_.predict_cumulative_hazard_function(covariates, **options)

    @property
    def unique_times_(self) -> Any:
        """The times at which the model's curves are given."""
        return self.estimator_.unique_times_

    def _split(self, table: Table, hidden: list[Any]) -> tuple[Any, Any]:
        X = table.original if table.positions is None else table.frame
        y = table.y if table.y is not None else Surv.from_arrays(table.event, table.time)
        return without_columns(X, hidden), y

    def _covariates(self, X: TableLike) -> Any:
        check_is_fitted(self)
        X, steps = pending_steps(X)
        for step in steps:
            X = step.for_prediction(X)
        if isinstance(X, np.ndarray) and X.ndim == 2 and X.shape[1] < self.n_features_in_:
            return X  # the outcomes are gone already, and their positions mean other columns
        return without_columns(X, self._hidden)
