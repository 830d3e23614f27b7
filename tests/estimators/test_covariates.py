"""Covariates and strata that are constant, rare, coded or mistyped."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from pytest import approx
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sksurvseq import Adjusted, Cox, GroupSequentialMonitor, Logrank, NonInferiority
from sksurvseq.exceptions import MonitoringWarning, NotEstimableError
from tests.support.data import named_trial, random_trial, reference, trials
from tests.support.literal_cox import estimate_and_error

DRUG = {"treatment": "rhDNase"}


def assert_as_r(test, name):
    expected = reference("margins")[name]
    assert -test.estimate_ == approx(expected["coefficient"], abs=1e-7)
    assert test.std_error_ == approx(expected["std_error"], abs=1e-7)


@pytest.mark.parametrize("label", ["a", "z"], ids=["the reference", "another"])
def test_a_category_with_no_events_leaves_the_arms_estimate_at_its_limit(label):
    records = named_trial("rhdnase.csv")
    is_safe = ~records["event"] & (records["centre"] % 10 == 0)
    records["safe"] = records["fev_group"].mask(is_safe, label)
    with pytest.warns(MonitoringWarning, match=f"No event has come in 'safe={label}'"):
        test = Cox(["safe", "fev"], **DRUG).fit(records)
    assert_as_r(test, "category_with_no_events")
    without = Cox(["safe", "fev"], **DRUG).fit(records[~is_safe])
    assert test.statistic_ == approx(without.statistic_, abs=1e-7)


def test_a_number_that_sets_subjects_apart_is_named(trial):
    safe = (~trial["event"] & (trial["site"] == 0)) * 1.0
    with pytest.warns(MonitoringWarning, match="'safe' sets some subjects' outcomes wholly apart"):
        test = Cox(["safe"]).fit(trial.assign(safe=safe))
    assert (test.estimate_, test.std_error_) == approx(
        estimate_and_error(trial[safe == 0], ["arm"])
    )


def test_a_covariate_that_the_strata_fix_is_set_aside_and_the_summaries_say_so():
    records = named_trial("rhdnase.csv")
    test = Cox(["fev", "fev_group"], strata="fev_group", **DRUG)
    assert_as_r(test.fit(records), "aliased_with_the_strata")
    monitor = GroupSequentialMonitor(test, [100, 230], schedule="events", time_unit="days")
    for summary in (test.summary(), monitor.fit(records).summary()):
        assert summary.count("in each stratum: 'fev_group=low'") == 1


@given(trials)
def test_useless_columns_change_nothing(records):
    records = records.assign(twice=3 - 2 * records["age"], one=1.5, same="x")
    test = Cox(["one", "age", "twice", "same"], cluster="pair").fit(records)
    plain = Cox(["age"], cluster="pair").fit(records)
    assert (test.estimate_, test.std_error_) == approx((plain.estimate_, plain.std_error_))
    assert test.influence_.to_numpy() == approx(plain.influence_.to_numpy(), abs=1e-9)
    assert "'one', 'twice', 'same=x'" in test.summary()


@pytest.mark.slow
def test_every_subgroup_of_a_covariate_has_an_estimate():
    plan = {"schedule": "events", "time_unit": "days"}
    monitor = GroupSequentialMonitor(Cox(["fev", "fev_group"], **DRUG), [230], **plan)
    tables = monitor.fit(named_trial("rhdnase.csv")).report_tables(subgroups="fev_group")
    assert tables["subgroups"]["effect"][1:].round(3).tolist() == [0.62, 0.715]  # R's coxph


WITH_COVARIATE = [
    Cox(["code"]),
    Adjusted(Logrank(), ["code"]),
    Adjusted(Logrank(), ["code"], model=CoxPHSurvivalAnalysis(alpha=1)),
    NonInferiority(Cox(["code"]), hazard_ratio=1.3),
]


@pytest.mark.slow
@pytest.mark.parametrize("test", WITH_COVARIATE, ids=str)
@pytest.mark.parametrize(
    ("codes", "kind", "words"),
    [(["001", "002", "020"], "category", "as categories"), (["1", "2", "20"], float, "as numbers")],
)
def test_codes_held_as_text_say_how_they_were_read(test, codes, kind, words, trial):
    records = trial.assign(code=np.array(codes)[trial["site"]])
    with pytest.warns(MonitoringWarning, match=rf"{words}.*astype\('category'\).*to_numeric"):
        z = test.fit(records).statistic_
    assert z == test.fit(records.astype({"code": kind})).statistic_


@pytest.mark.parametrize("test", WITH_COVARIATE, ids=str)
@pytest.mark.parametrize("mark", [".", ".B", "NA", "n/a", "#N/A", "NULL", "nan", "-", "?"])
def test_a_missing_code_among_numbers_is_refused(test, mark, trial):
    records = trial.assign(code=trial["site"].astype(str))
    records.loc[159, "code"] = mark
    with pytest.raises(ValueError, match=r"'code' is missing in row 159.*na_values"):
        test.fit(records)


@pytest.mark.parametrize("level", ["none", "-", "Missing"])
def test_a_word_that_many_rows_have_is_a_level(level, trial):
    records = trial.assign(code=np.array([level, "1", "2"])[trial["site"]])
    assert Cox(["code"]).fit(records).statistic_ == approx(
        Cox(["site"]).fit(trial.astype({"site": "category"})).statistic_
    )


def test_a_padded_value_among_decimals_is_a_number(trial):
    ages = trial["age"].round(1).astype(str).mask(trial.index == 0, "05")
    test = Cox(["age"]).fit(trial.assign(age=ages))
    assert test.statistic_ == Cox(["age"]).fit(trial.assign(age=ages.astype(float))).statistic_


def test_nearly_aliased_columns_and_a_wild_value_are_no_separation(trial):
    noise = np.random.default_rng(4).normal(size=len(trial))
    near = Cox(["age", "other"]).fit(trial.assign(other=trial["age"] + 1e-3 * noise))
    apart = Cox(["age", "other"]).fit(trial.assign(other=noise))
    assert near.statistic_ == approx(apart.statistic_, abs=1e-6)
    row = trial["time"].mask(trial["event"]).idxmax()
    without = Cox(["age"]).fit(trial.drop(row))
    wild = trial["age"].mask(trial.index == row, np.copysign(999_999, -coefficient_of_age(trial)))
    assert Cox(["age"]).fit(trial.assign(age=wild)).statistic_ == approx(without.statistic_)


def coefficient_of_age(records):
    return -estimate_and_error(records.assign(age=records["age"] - 50), ["age", "arm"])[0]


def test_other_words_among_numbers_are_categories_with_a_warning_if_they_are_rare(trial):
    records = trial.assign(code=np.array(["0", "1", "2+"])[trial["site"]])
    as_categories = Cox(["code"]).fit(records).statistic_
    assert as_categories == Cox(["code"]).fit(records.astype({"code": "category"})).statistic_
    records = trial.assign(code=trial["site"].astype(str).mask(trial.index < 5, "unknown"))
    with pytest.warns(MonitoringWarning, match="in a few rows, 'unknown'"):
        Cox(["code"]).fit(records)


@pytest.mark.parametrize(
    ("stray", "message"),
    [
        ("**North**", "so alike"),
        ("_North_", "so alike"),
        ("N", "one row alone labelled 'N'"),
        (".", "marks a missing value"),
    ],
)
@pytest.mark.parametrize("kind", [Logrank, Cox])
def test_a_stray_stratum_is_warned_of(kind, stray, message, trial):
    records = trial.assign(region=np.array(["North", "South", "West"])[trial["site"]])
    records.loc[0, "region"] = stray
    with pytest.warns(MonitoringWarning, match=message):
        kind(strata="region").fit(records)


def test_a_small_centre_among_centres_of_every_size_is_no_stray(trial):
    centre = np.tile(np.repeat(["HER2+", "HER2-", "<65", ">65"], [40, 30, 7, 3]), 2).astype(object)
    centre[0] = "alone"
    assert Logrank(strata="centre").fit(trial.assign(centre=centre)).n_subjects_ == 160


@pytest.mark.slow
@pytest.mark.parametrize("grid", [None, 0.5])
@pytest.mark.parametrize(
    "model", [CoxPHSurvivalAnalysis(), make_pipeline(StandardScaler(), CoxPHSurvivalAnalysis())]
)
def test_a_prognostic_score_is_the_same_for_age_and_year_of_birth(model, grid):
    records = random_trial(2, 100, grid=grid).round({"age": 0})
    test = Adjusted(Logrank(), ["age"], model=model)
    born = records.assign(age=2020 - records["age"]).sample(frac=1, random_state=0)
    assert test.fit(born).statistic_ == approx(test.fit(records).statistic_, abs=1e-9)


@pytest.mark.slow
def test_a_prognostic_score_gains_as_much_as_the_covariate_itself():
    rng = np.random.default_rng(1)
    arm, born = np.arange(400) % 2, rng.normal(1960, 10, 400)
    time = rng.exponential(np.exp(0.3 * arm + 0.1 * (born - 1960)))
    records = pd.DataFrame({"arm": arm, "born": born, "time": time, "event": True})
    direct = Adjusted(Logrank(), ["born"]).fit(records).std_error_
    for folds in (5, 200):
        by_model = Adjusted(Logrank(), ["born", "one"], model=CoxPHSurvivalAnalysis(), cv=folds)
        assert by_model.fit(records.assign(one=1)).std_error_ == approx(direct, rel=0.03)


@pytest.mark.parametrize("label", ["a", "z"])
def test_a_model_that_a_rare_category_defeats_leaves_the_look_not_estimable(label, trial):
    records = trial.assign(stage=np.array(["u", "v", "w"], dtype=object)[trial["site"]])
    records.loc[records["entry"].idxmin(), "stage"] = label
    test = Adjusted(Logrank(), ["age", "stage"], model=CoxPHSurvivalAnalysis())
    monitor = GroupSequentialMonitor(test, [2, 4]).fit(records)
    assert set(monitor.results_["decision"]) == {"not estimable"}
    assert "prognostic model cannot be fitted in one of its folds" in monitor.summary()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (CoxPHSurvivalAnalysis(alpha=-1), "alpha"),
        (CoxPHSurvivalAnalysis(alpha=np.ones(5)), "prognostic model cannot be fitted: "),
        (make_pipeline(CoxPHSurvivalAnalysis()), "none missing"),
    ],
)
def test_a_model_that_no_data_could_mend_is_an_error(model, message, trial):
    records = trial.assign(age=trial["age"].mask((trial.index == 3) & hasattr(model, "steps")))
    with pytest.raises(ValueError, match=message) as raised:
        GroupSequentialMonitor(Adjusted(Logrank(), ["age"], model=model), [4]).fit(records)
    assert not isinstance(raised.value, NotEstimableError)
