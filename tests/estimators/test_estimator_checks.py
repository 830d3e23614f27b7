"""scikit-learn's own checks, and those that need a numeric `y` rewritten with survival data."""

import inspect
import pickle

import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import estimator_checks_generator
from sklearn.utils.validation import check_is_fitted
from sksurv.linear_model import CoxPHSurvivalAnalysis

import sksurvseq
from sksurvseq import (
    RMST,
    Adjusted,
    CalendarSnapshot,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    MultipleTestingMonitor,
    NonInferiority,
    ResidualWindows,
)
from sksurvseq.meta import SurvivalAdapter
from tests.support.data import as_xy
from tests.support.estimators import event_tests, single_tests

ESTIMATORS = [
    *{type(test): test for test in reversed([*single_tests(), *event_tests()])}.values(),
    Adjusted(RMST(1), "age"),
    NonInferiority(RMST(1), margin=0.1),
    MaxCombo([Logrank(), RMST(1)]),
    CalendarSnapshot(2),
    ResidualWindows(1),
    GroupSequentialMonitor(Logrank(), [2, 4]),
    SurvivalAdapter(CoxPHSurvivalAnalysis()),
]
# It is fitted on a table for each hypothesis, so the checks of X and y are not for it.
WITH_FAMILY = [*ESTIMATORS, MultipleTestingMonitor({"OS": ESTIMATORS[-2]}, {"OS": 0.025})]
REWRITTEN = {
    "check_fit_score_takes_y",
    "check_estimators_overwrite_params",
    "check_dont_overwrite_parameters",
    "check_estimators_fit_returns_self",
    "check_readonly_memmap_input",
    "check_n_features_in_after_fitting",
    "check_positive_only_tag_during_fit",
}
# The other legacy checks fit on a numeric y or on a sparse X.
LEGACY_WITHOUT_DATA = {
    "check_parameters_default_constructible",
    "check_get_params_invariance",
    "check_set_params",
}
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
with_family = pytest.mark.parametrize("estimator", WITH_FAMILY, ids=lambda e: type(e).__name__)


pytestmark = pytest.mark.filterwarnings("ignore:The margin is tested on few data|.*their last row")


@pytest.fixture
def trial(trial, estimator):
    return trial.assign(subject=trial.index) if hasattr(estimator, "pair") else trial


def outcome(fitted, X, y):
    return fitted.score(X, y) if hasattr(fitted, "score") else fitted.resample(X, y)[1].tolist()


@with_family
def test_scikit_learns_checks(estimator):
    ran = set()
    for instance, check in estimator_checks_generator(estimator, legacy=False):
        if (name := getattr(check, "func", check).__name__) not in REWRITTEN:
            check(instance)
            ran.add(name)
    assert {"check_estimator_cloneable", "check_estimators_unfitted"} <= ran


@with_family
def test_scikit_learns_legacy_checks_of_parameters(estimator):
    checks = estimator_checks_generator(estimator, legacy=True)
    by_name = {getattr(check, "func", check).__name__: (check, one) for one, check in checks}
    for name in sorted(LEGACY_WITHOUT_DATA):
        check, instance = by_name[name]
        check(instance)


@each_estimator
def test_sparse_data_are_refused_as_the_tags_say(estimator, trial):
    X, y = as_xy(trial)
    assert not estimator.__sklearn_tags__().input_tags.sparse
    with pytest.raises(TypeError, match=r"must be a table.*csr_array"):
        clone(estimator).fit(csr_array(X.to_numpy(float)), y)


@with_family
def test_fit_returns_self_and_adds_only_fitted_attributes(estimator, trial):
    fresh, (X, y) = clone(estimator), as_xy(trial)
    given, parameters = set(vars(fresh)), pickle.dumps(fresh.get_params())
    with pytest.raises(NotFittedError):
        check_is_fitted(fresh)
    assert fresh.fit(X, y) is fresh
    check_is_fitted(fresh)
    assert pickle.dumps(fresh.get_params()) == parameters
    assert all("_" in (name[0], name[-1]) for name in set(vars(fresh)) - given)
    assert type(fresh).__name__ in estimator_html_repr(fresh)
    if estimator in ESTIMATORS:
        assert (fresh.n_features_in_, list(fresh.feature_names_in_)) == (X.shape[1], list(X))


@each_estimator
def test_the_second_argument_is_y(estimator):
    for name in ("fit", "score", "partial_fit", "fit_transform"):
        if hasattr(estimator, name):
            assert list(inspect.signature(getattr(estimator, name)).parameters)[1] == "y"


@pytest.mark.slow
@each_estimator
def test_read_only_data_refitting_and_pickling(estimator, trial, tmp_path):
    X, y = as_xy(trial)
    expected = outcome(clone(estimator).fit(X, y), X, y)
    np.save(tmp_path / "y.npy", y)
    np.save(tmp_path / "X.npy", X.to_numpy(float))
    values, y = (np.load(tmp_path / name, mmap_mode="r") for name in ("X.npy", "y.npy"))
    X = type(X)(values, columns=X.columns, copy=False)
    refitted = clone(estimator).fit(X[::2], y[::2]).fit(X, y)
    assert outcome(pickle.loads(pickle.dumps(refitted)), X, y) == expected


@each_estimator
def test_negative_covariates_are_accepted_as_the_tags_say(estimator, trial):
    X, y = as_xy(trial.assign(age=-trial["age"]))
    assert not estimator.__sklearn_tags__().input_tags.positive_only
    check_is_fitted(clone(estimator).fit(X, y))


def test_no_estimator_is_left_out():
    public = [getattr(sksurvseq, name) for name in sksurvseq.__all__]
    classes = {item for item in public if inspect.isclass(item) and issubclass(item, BaseEstimator)}
    assert classes <= {type(checked) for checked in WITH_FAMILY}
