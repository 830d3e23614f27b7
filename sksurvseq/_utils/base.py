"""What all the estimators share as scikit-learn estimators."""

import sys
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator


class SurvivalEstimator(BaseEstimator):
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = True
        tags.input_tags.categorical = True
        return tags

    def _remember_columns(self, frame: pd.DataFrame) -> None:
        self.n_features_in_ = frame.shape[1]
        names = frame.columns.tolist()
        if all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)
        else:
            self.__dict__.pop("feature_names_in_", None)


def one_line(estimator: BaseEstimator) -> str:
    """The repr, without scikit-learn's cut at 700 characters, which would hide part of a plan."""
    if type(estimator).__repr__ is BaseEstimator.__repr__:
        return " ".join(estimator.__repr__(N_CHAR_MAX=sys.maxsize).split())
    return " ".join(repr(estimator).split())


def refuse_sample_weight(sample_weight: Any) -> None:
    # With metadata routing on, Pipeline.score needs a final `score` that has this argument.
    if sample_weight is not None:
        raise ValueError("sample_weight is not supported: every subject counts once. Leave it out.")
