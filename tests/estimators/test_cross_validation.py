import numpy as np
import pytest
from hypothesis import given
from pytest import approx
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from sksurvseq import (
    CalendarSnapshot,
    GroupSequentialMonitor,
    MaxCombo,
    PairedLogrank,
    PairedYLS,
    ResidualWindows,
    WindowRMST,
)
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.model_selection import PairKFold
from sksurvseq.weights import FlemingHarrington
from tests.support.data import as_xy, random_trial, trials

SEARCHES = {
    "test": (PairedLogrank(), {"weight": ["gehan", FlemingHarrington(0, 1)]}),
    "pipeline": (
        make_pipeline(CalendarSnapshot(3), ResidualWindows(1), WindowRMST(pair="pair")),
        {"residualwindows__tau": [1, 2], "residualwindows__step": [0.25, 1]},
    ),
    "monitor": (GroupSequentialMonitor(PairedYLS(), [2, 4]), {"estimator__tau": [1, 3]}),
}


@given(trials)
def test_folds_keep_pairs_whole_and_are_balanced(records):
    folds = [
        records.iloc[test] for _, test in PairKFold(3, shuffle=True, random_state=0).split(records)
    ]
    assert sorted(row for fold in folds for row in fold.index) == list(records.index)
    assert sum(fold["pair"].nunique() for fold in folds) == records["pair"].nunique()
    assert np.ptp([fold["pair"].nunique() for fold in folds]) <= 1
    # Each kind of pair is dealt evenly, and an arm's events come from at most three kinds.
    events = [[(fold["event"] & (fold["arm"] == g)).sum() for g in (0, 1)] for fold in folds]
    assert np.ptp(events, axis=0).max() <= 3


@pytest.mark.slow
@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("grouped", [False, True], ids=["PairKFold", "GroupKFold"])
def test_a_search_maximises_the_held_out_score(search, grouped, trial):
    (estimator, grid), (X, y) = SEARCHES[search], as_xy(trial)
    folds, groups = (GroupKFold(2), X["pair"]) if grouped else (PairKFold(2), None)
    found = GridSearchCV(estimator, grid, cv=folds, error_score="raise").fit(X, y, groups=groups)
    best = clone(estimator).set_params(**found.best_params_)
    scores = [best.fit(trial).score(trial.iloc[test]) for _, test in folds.split(X, y, groups)]
    assert found.best_score_ == approx(np.mean(scores))
    assert found.cv_results_["mean_test_score"].min() < found.best_score_
    assert cross_val_score(best, trial, cv=folds, groups=groups) == approx(scores)


def test_two_jobs_give_the_same_scores(trial):
    one, two = (
        cross_val_score(SEARCHES["pipeline"][0], *as_xy(trial), cv=PairKFold(2), n_jobs=jobs)
        for jobs in (1, 2)
    )
    np.testing.assert_allclose(one, two)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [MaxCombo([PairedYLS()]), *(e for e, _ in SEARCHES.values())])
@pytest.mark.parametrize("folds", [2, 5])
def test_split_pairs_do_not_pass_unnoticed(estimator, folds):
    shuffled = KFold(folds, shuffle=True, random_state=0)
    with pytest.warns(MonitoringWarning, match="parted the pairs.*PairKFold"):
        cross_val_score(estimator, *as_xy(random_trial(0, 150)), cv=shuffled)


def test_real_singletons_are_no_cause_for_a_warning():
    scores = cross_val_score(PairedYLS(), random_trial(0, 200, singletons=0.5), cv=PairKFold())
    assert np.isfinite(scores).all()


def test_a_fold_that_cannot_be_scored_says_why(trial):
    trial["event"] &= trial["pair"] < 60
    folds = [(np.flatnonzero(trial["pair"] < 60), np.flatnonzero(trial["pair"] >= 60))]
    with pytest.warns(UserWarning, match="not estimable: there are no events"):
        assert np.isnan(cross_val_score(PairedYLS(), trial, cv=folds)).all()
