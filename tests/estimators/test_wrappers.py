"""Adjusting for covariates, and margins."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from pytest import approx
from scipy import stats
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis

import sksurvseq
from sksurvseq import (
    RMST,
    Adjusted,
    Cox,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    NonInferiority,
    PairedYLS,
    ResidualWindows,
    WindowRMST,
)
from sksurvseq.exceptions import MonitoringWarning, NotEstimableError
from sksurvseq.futility import BetaSpending
from sksurvseq.model_selection import PairKFold
from sksurvseq.plotting import plot_boundaries, plot_effect
from sksurvseq.simulation import Scenario, simulate
from sksurvseq.spending import Pocock
from tests.support import literal_cox
from tests.support.data import (
    as_records,
    named_trial,
    random_trial,
    reference,
    scrambled_after,
    trials,
)
from tests.support.estimators import MeanDifference

Monitor = GroupSequentialMonitor
ARMS = {"treatment": stats.expon(scale=3), "control": stats.expon(scale=2)}
PROGNOSTIC = Scenario(100, entry=stats.uniform(0, 2), prognosis=[0.7, 0.7], duration=5, **ARMS)
LARGE = random_trial(1, 150, effect=0)


@pytest.mark.parametrize("case", reference("adjusted"))
def test_reference_values(case):
    inner = getattr(sksurvseq, case["test"])(treatment=case["treatment"], **case["settings"])
    test = Adjusted(inner, case["covariates"]).fit(named_trial(case["file"]))
    for name in {"statistic", "estimate", "std_error"} & set(case):
        assert getattr(test, f"{name}_") == approx(case[name], rel=1e-8)
    assert test.statistic_ == approx(case.get("robincar2_statistic", case["statistic"]), abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    "inner",
    [Logrank(strata="site"), Cox("entry"), PairedYLS(), WindowRMST(1, method="balanced")],
    ids=repr,
)
@given(trials)
def test_against_the_literal_formula(inner, records):
    records = records.assign(band=pd.cut(records["entry"], 3, labels=list("abc")))
    test = Adjusted(inner, ["age", "band"]).fit(records)
    strata = getattr(inner, "strata", None)
    expected = literal_cox.adjusted(clone(inner).fit(records), records, ["age", "band"], strata)
    assert (test.statistic_, test.estimate_, test.std_error_) == approx(expected)


def test_what_carries_no_information_adjusts_nothing(trial):
    records = trial.assign(shared=trial["pair"] ** 0.5, one=0.1, twice=2 * trial["age"] + 1)
    alone = PairedYLS().fit(records).statistic_
    assert Adjusted(PairedYLS(), ["shared", "one"]).fit(records).statistic_ == approx(alone)
    once, twice = (Adjusted(PairedYLS(), names).fit(records) for names in ("age", ["age", "twice"]))
    assert twice.statistic_ == approx(once.statistic_)


def test_too_many_columns_are_not_estimable():
    with pytest.raises(NotEstimableError, match="needs more than 7 independent"):
        Adjusted(PairedYLS(), ["age", "entry", "site"]).fit(random_trial(0, 7))


def test_adjusting_gains_power_for_the_same_effect():
    plain, adjusted = (
        simulate(test, PROGNOSTIC, n_trials=1000, random_state=0)
        for test in (RMST(2), Adjusted(RMST(2), ["fev", "age"]))
    )
    assert adjusted.efficacy_rate > plain.efficacy_rate + 0.08
    assert adjusted.trials["estimate"].mean() == approx(plain.trials["estimate"].mean(), abs=0.006)
    assert "marginal" in adjusted.summary()


class Spy(BaseEstimator):
    fits = []  # noqa: RUF012

    def fit(self, X, y):
        self.seen_ = set(X["age"])
        Spy.fits.append((list(X.columns), y["time"].max()))
        return self

    def predict(self, X):
        assert not self.seen_ & set(X["age"])
        return X["age"].to_numpy()


def test_a_model_is_fitted_out_of_fold_without_the_arm_or_the_future(trial):
    records = trial.assign(age=trial["pair"] / 7)  # so that a parted pair would be seen
    Spy.fits.clear()
    Monitor(Adjusted(PairedYLS(), ["age"], model=Spy(), cv=4), [1.5], start=0).fit(records)
    assert [columns for columns, _ in Spy.fits] == [["age"]] * 4
    assert max(longest for _, longest in Spy.fits) <= 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [CoxPHSurvivalAnalysis(), RandomSurvivalForest(10, min_samples_leaf=15)], ids=repr
)
def test_a_model_gains_precision_whatever_the_order_of_rows_or_the_future(model):
    records = as_records(*PROGNOSTIC.sample(0)).assign(site=np.resize(list("abc"), 200))
    monitor = Monitor(Adjusted(Logrank(), ["x0", "x1", "site"], model=model), [3, 5])
    results = monitor.fit(records).results_
    assert (
        results["std_error"] < 0.95 * Monitor(Logrank(), [3, 5]).fit(records).results_["std_error"]
    ).all()
    pd.testing.assert_frame_equal(
        monitor.fit(records.sample(frac=1, random_state=0)).results_, results
    )
    pd.testing.assert_frame_equal(
        monitor.fit(scrambled_after(records, 3)).results_[:1], results[:1]
    )


def test_wrappers_in_a_pipeline_a_search_and_a_combination():
    piped = make_pipeline(ResidualWindows(1), Adjusted(WindowRMST(), "age")).fit(LARGE)
    assert piped[-1].statistic_ == approx(Adjusted(WindowRMST(1), "age").fit(LARGE).statistic_)
    test = NonInferiority(Adjusted(PairedYLS(), "age"), margin=0.1)
    search = GridSearchCV(test, {"test__test__tau": [1, 2]}, cv=PairKFold(2)).fit(LARGE)
    assert search.best_params_ == {"test__test__tau": 1}
    combo = MaxCombo([Adjusted(Logrank(), "age"), Cox("age")], treatment=0).fit(LARGE)
    assert [test.treatment_ for test in combo.components_] == [0, 0]


@pytest.mark.parametrize(
    ("inner", "margin", "shift"),
    [
        (Logrank(), {"hazard_ratio": 1.3}, np.log(1.3)),
        (Adjusted(Cox(), "age"), {"hazard_ratio": 0.9}, np.log(0.9)),
        (PairedYLS(tau=2), {"margin": 0.2}, 0.2),
    ],
)
def test_z_is_shifted_and_nothing_else(inner, margin, shift):
    test, alone = NonInferiority(inner, **margin).fit(LARGE), clone(inner).fit(LARGE)
    assert test.statistic_ == approx((alone.estimate_ + shift) / alone.std_error_)
    assert (test.estimate_, test.null_std_error_) == (alone.estimate_, alone.std_error_)
    assert test.confidence_interval_ == alone.confidence_interval_
    assert "The margin is" in test.summary()


def test_a_monitor_speaks_of_the_margin_and_never_of_superiority():
    records = random_trial(1, 150, effect=0.3)  # a benefit, which must still not be claimed
    rule = BetaSpending(Pocock(0.1), hazard_ratio=1)
    monitor = Monitor(NonInferiority(Logrank(), hazard_ratio=1.5), [3, 5], futility=rule).fit(
        records
    )
    first, summary = monitor.results_.iloc[0], monitor.summary()
    assert "Stop for non-inferiority at look 1" in summary
    assert "The margin is a hazard ratio of 1.5" in summary
    assert "for benefit" not in summary
    assert first["upper_effect"] == approx(first["upper"] * first["std_error"] - np.log(1.5))
    chance = stats.norm.cdf(first["futility"] - np.log(1.5) / first["std_error"])
    assert chance == approx(Pocock(0.1).cumulative(0.6))
    inference = monitor.adjusted_inference()
    assert inference.hazard_ratio_interval == approx(monitor.estimators_[0].hazard_ratio_interval_)
    for ax in (plot_effect(monitor), plot_boundaries(monitor, scale="effect")):
        assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "Hazard ratio")
        assert "margin" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_margin_on_thin_data_is_a_caution():
    with pytest.warns(MonitoringWarning, match="margin is tested on few data"):
        NonInferiority(RMST(1), margin=0.1).fit(random_trial(0, 50))


@pytest.mark.parametrize(
    ("test", "plan", "message"),
    [
        (NonInferiority(Logrank(), margin=0.3), {}, "state the margin as hazard_ratio=1.3"),
        (NonInferiority(RMST(1), hazard_ratio=1.3), {}, "state the margin as margin="),
        (NonInferiority(RMST(1)), {}, "state the margin"),
        (MaxCombo([Logrank(), NonInferiority(Cox(), hazard_ratio=1.3)]), {}, "different margins"),
        ([RMST(1), NonInferiority(RMST(1), margin=0.1)], {}, "different margins"),
        (Adjusted(NonInferiority(RMST(1), margin=0.1), "age"), {}, "put any margin outside"),
        (Adjusted(MaxCombo([Logrank()]), "age"), {}, "round a single test"),
        (Adjusted(MeanDifference(), "age"), {}, "round a single test"),
        (Adjusted(Logrank(covariate="age"), "site"), {}, "needs randomised arms"),
        (Adjusted(Logrank(), []), {}, "at least one column"),
        (Adjusted(Logrank(), "age", model="forest"), {}, "scikit-survival estimator"),
        (Adjusted(Logrank(), "age"), {"correlation": "published"}, "no formula"),
        (Cox(), {"correlation": "published"}, "no formula"),
        (
            Logrank(),
            {"futility": BetaSpending(Pocock(0.1), hazard_ratio=1)},
            "no better than the null",
        ),
        (RMST(1), {"futility": BetaSpending(Pocock(0.1), hazard_ratio=0.7)}, "no effect of RMST"),
    ],
)
def test_a_combination_with_no_valid_method_is_refused(test, plan, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Monitor(test, [2, 4], **plan).fit(LARGE)
