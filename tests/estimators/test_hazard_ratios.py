"""Cox, the logrank's root, clusters and the modest weight."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sksurvseq import (
    RMST,
    Cox,
    GroupSequentialMonitor,
    Logrank,
    Milestone,
    PairedLogrank,
    PairedYLS,
    WindowRMST,
)
from sksurvseq.exceptions import MonitoringWarning, NotEstimableError
from sksurvseq.model_selection import PairKFold
from sksurvseq.simulation import Scenario
from sksurvseq.weights import ModestlyWeighted
from tests.support.data import as_xy, cut_by_hand, named_trial, random_trial, reference, trials
from tests.support.literal_cox import estimate_and_error


@pytest.mark.slow
@pytest.mark.parametrize("case", reference("cox"))
def test_against_coxph(case):
    records = named_trial(case["file"])
    settings = {name: case[name] for name in ("treatment", "strata", "cluster")}
    tests = [Cox(case["covariates"], ties=case["ties"], **settings)]
    if case["covariates"] is None and case["ties"] == "efron":
        tests.append(Logrank(**settings))
    for test in tests:
        test.fit(records)
        assert (test.estimate_, test.std_error_) == approx(
            (case["estimate"], case["std_error"]), rel=1e-6
        )
        assert test.hazard_ratio_ == approx(np.exp(-case["estimate"]))
    if "clustered_logrank_z" in case:
        assert tests[1].statistic_ == approx(case["clustered_logrank_z"], rel=1e-6)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_against_scikit_survival_with_a_category(ties):
    records = random_trial(0, 100, grid=0.25).assign(
        site=lambda t: t["site"].map(dict(enumerate("abc")))
    )
    X, y = as_xy(records)
    design = pd.get_dummies(X[["arm", "age", "site"]], drop_first=True)
    theirs = CoxPHSurvivalAnalysis(ties=ties, tol=1e-13).fit(design, y).coef_[0]
    assert Cox(["age", "site"], ties=ties).fit(X, y).estimate_ == approx(-theirs, rel=1e-6)


@pytest.mark.slow
@settings(max_examples=6)
@given(trials, st.sampled_from([None, "site"]), st.booleans())
def test_against_the_literal_formula(records, strata, efron):
    records = records.assign(age=records["age"] / 10 - 5)
    cox = Cox("age", strata=strata, ties="efron" if efron else "breslow").fit(records)
    expected = estimate_and_error(records, ["arm", "age"], strata, efron=efron)
    assert (cox.estimate_, cox.std_error_) == approx(expected, rel=1e-7)
    for column, covariate in (("arm", None), ("age", "age")):
        test = Logrank(np.sqrt, strata=strata, covariate=covariate).fit(records)
        expected = estimate_and_error(records, [column], strata, weight=np.sqrt)
        assert (test.estimate_, test.std_error_) == approx(expected, rel=1e-7)


@given(trials, st.floats(1e-6, 1e6))
def test_a_covariates_origin_and_scale_change_nothing(records, scale):
    moved = records.assign(age=(records["age"] + 1e4) * scale)
    assert Cox("age").fit(moved).statistic_ == approx(Cox("age").fit(records).statistic_, rel=1e-6)


def test_the_logranks_ratio_is_right_at_two_to_one():
    scenario = Scenario(
        (40_000, 20_000), treatment=stats.expon(scale=2.5), control=stats.expon(), duration=1
    )
    test = Logrank().fit(*scenario.sample(0))
    assert np.log(test.hazard_ratio_) == approx(np.log(0.4), abs=3 * test.std_error_)
    assert test.hazard_ratio_interval_[0] < test.hazard_ratio_ < test.hazard_ratio_interval_[1]
    assert "a hazard ratio of 0.4" in test.summary()


def test_an_infinite_root_keeps_the_one_step_value_and_says_so(trial):
    test = Logrank().fit(trial.assign(event=trial["event"] & (trial["arm"] == 0)))
    assert test.estimate_ == approx(test.statistic_ * test.null_std_error_)
    assert "one-step estimate" in test.summary()


@pytest.mark.parametrize(
    ("change", "covariates", "message"),
    [
        (lambda t: t.assign(copy=t["arm"]), ["copy"], "follows from the other columns"),
        (
            lambda t: t.assign(event=t["event"] & (t["arm"] == 0)),
            None,
            "of the arm grows without limit",
        ),
        (lambda t: t.assign(order=t["time"].rank()), ["order"], "does not converge"),
    ],
)
def test_what_cox_cannot_fit_is_not_estimable(change, covariates, message, trial):
    with pytest.raises(NotEstimableError, match=message):
        Cox(covariates).fit(change(trial))
    monitor = GroupSequentialMonitor(Cox(covariates), [4]).fit(change(trial))
    assert monitor.results_["decision"].tolist() == ["not estimable"]


def test_a_category_that_has_not_entered_does_not_spoil_an_early_look(trial):
    records = trial.assign(
        site=np.where(trial["entry"] > 1.6, "a late one", trial["site"].map(dict(enumerate("xyz"))))
    )
    monitor = GroupSequentialMonitor(Cox("site"), [1.5, 4]).fit(records)
    assert monitor.results_["statistic"][0] == approx(
        Cox("site").fit(cut_by_hand(records, 1.5)).statistic_
    )


def test_a_missing_covariate_is_refused_and_the_fix_that_is_shown_works(trial):
    records = trial.assign(age=trial["age"].mask(trial.index == 7))
    with pytest.raises(ValueError, match="'age' is missing in row 7") as error:
        Cox("age").fit(records)
    code = str(error.value).split("as in ")[1].removesuffix(".")
    names = {
        item.__name__: item for item in (make_pipeline, make_column_transformer, SimpleImputer)
    }
    piped = GroupSequentialMonitor(eval(code, names, {"test": Cox("age")}), [2, 4]).fit(records)
    assert piped.results_["n"].tolist() == [160, 160]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("time", "the arm or an outcome"),
        ("arm", "the arm or an outcome"),
        ("slip", r"is not a number in row 3 \(found 'n/k'\)"),
        ("born", "holds dates"),
    ],
)
def test_columns_that_cannot_be_covariates(column, message, trial):
    records = trial.assign(
        slip=trial["age"].astype(str).mask(trial.index == 3, "n/k"), born=pd.Timestamp("1970")
    )
    with pytest.raises(ValueError, match=message):
        Cox(column).fit(records)


@pytest.mark.slow
@pytest.mark.parametrize(
    "test",
    [PairedYLS(), PairedLogrank(), Milestone(1), WindowRMST(1), WindowRMST(1, method="balanced")],
    ids=repr,
)
@given(trials)
def test_clusters_that_are_pairs_give_the_paired_result(test, records):
    paired = clone(test).set_params(pair="pair").fit(records)
    clustered = (
        clone(test).set_params(cluster="litter").fit(records.rename(columns={"pair": "litter"}))
    )
    for name in ("statistic_", "std_error_", "n_pairs_"):
        assert getattr(clustered, name) == approx(getattr(paired, name))


@pytest.mark.parametrize(
    "test", [Logrank(), Cox(), RMST(1), WindowRMST(1), PairedYLS(pair=None)], ids=repr
)
def test_copies_within_a_cluster_add_no_evidence(test):
    records = random_trial(0, 400, effect=0.2)
    thrice = pd.concat([records] * 3).rename_axis("family").reset_index()
    once, clustered = clone(test).fit(records), clone(test).set_params(cluster="family").fit(thrice)
    assert clustered.std_error_ == approx(once.std_error_, rel=0.02)
    assert "Clusters: 800." in clustered.summary()


def test_few_clusters_are_a_caution_and_some_combinations_are_refused(trial):
    records = trial.assign(centre=trial["pair"] % 20)
    with pytest.warns(MonitoringWarning, match="only 20 clusters"):
        Logrank(cluster="centre").fit(records)
    with pytest.raises(ValueError, match="not both"):
        PairedYLS(pair="site", cluster="centre").fit(records)
    with pytest.raises(ValueError, match="'centre' is missing in row 0"):
        RMST(1, cluster="centre").fit(
            records.assign(centre=records["centre"].mask(records.index == 0))
        )
    with pytest.raises(ValueError, match="no formula"):
        GroupSequentialMonitor(Logrank(cluster="pair"), [2, 4], correlation="published").fit(
            records
        )


def test_cross_validation_must_keep_clusters_whole():
    records = random_trial(0, 400).assign(centre=lambda table: table["pair"] // 2)
    test = Cox("age", cluster="centre")
    assert (cross_val_score(test, records, cv=PairKFold(2, pair="centre")) > 0).all()
    with pytest.warns(MonitoringWarning, match="share a cluster with the training data"):
        cross_val_score(test, records, cv=KFold(2, shuffle=True, random_state=0))


@pytest.mark.parametrize(
    "case", [c for c in reference("other_tests") if c["test"] == "ModestlyWeighted"]
)
def test_the_modest_weight_against_nphrct(case):
    weight = ModestlyWeighted(time=case.get("time"), survival=case.get("survival"))
    test = Logrank(weight, treatment=case["treatment"]).fit(named_trial(case["file"]))
    assert test.statistic_ == approx(case["statistic"], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Logrank, PairedLogrank, PairedYLS])
@given(trials)
def test_the_modest_weight_is_its_formula_as_a_function_of_time(kind, records):
    times = np.unique(records["time"])
    steps = [
        1 - (records["event"] & (records["time"] == t)).sum() / (records["time"] >= t).sum()
        for t in times
    ]
    curve = np.append(1, np.cumprod(steps))

    def literal(time):
        return 1 / np.maximum(curve[np.searchsorted(times, time)], curve[np.searchsorted(times, 1)])

    expected = kind(literal).fit(records).statistic_
    assert kind(ModestlyWeighted(time=1)).fit(records).statistic_ == approx(expected)


def test_the_modest_weight_needs_one_setting():
    with pytest.raises(ValueError, match="either time or survival"):
        ModestlyWeighted()
