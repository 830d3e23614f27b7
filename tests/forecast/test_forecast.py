import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sksurvseq import (
    RMST,
    Adjusted,
    Cox,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    NonInferiority,
    PairedLogrank,
    PairedYLS,
)
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.plotting import plot_forecast
from sksurvseq.simulation import Gaussian, Scenario, forecast_events
from sksurvseq.spending import LanDeMetsOBrienFleming
from sksurvseq.weights import FlemingHarrington
from tests.support.data import as_records, cut_by_hand, lagging, named_trial, scrambled_after

Monitor = GroupSequentialMonitor
HAZARD, RATIO = np.log(2) / 12, 0.78
ARMS = {
    "treatment": stats.expon(scale=1 / HAZARD / RATIO),
    "control": stats.expon(scale=1 / HAZARD),
}
RECORDS = as_records(*Scenario(300, entry=stats.uniform(0, 18), **ARMS).sample(0))


def planned(test, looks=(200, 400), **plan):
    return Monitor(
        test, looks, schedule="events", efficacy=LanDeMetsOBrienFleming(), safety=None, **plan
    )


def literal_z(arm, entry, time, events):
    """The logrank, the late weight and RMST at 12, for trials with no loss."""
    cut = np.sort(entry + time)[events - 1]
    seen = np.minimum(time, cut - entry)
    order = np.argsort(seen)[np.count_nonzero(entry > cut) :]
    x, a, d = seen[order], arm[order], (entry + time <= cut)[order]
    at_risk = np.arange(len(a), 0, -1)
    share, before = (
        np.cumsum(a[::-1])[::-1] / at_risk,
        np.append(1, np.cumprod(1 - d / at_risk)[:-1]),
    )
    z = [
        (w * d) @ (share - a) / np.sqrt((w * w * d) @ (share * (1 - share)))
        for w in (1, 1 - before)
    ]
    means, variance = [], 0
    for own in (a == 0, a == 1):
        t, e, n = np.minimum(x[own], 12), d[own] & (x[own] <= 12), np.arange(own.sum(), 0, -1)
        area = np.cumsum((np.cumprod(1 - e / n) * np.diff(np.append(t, 12)))[::-1])[::-1]
        means.append(t[0] + area[0])
        variance += (area**2 * e / n / np.maximum(n - 1, 1)).sum()
    return [*z, (means[1] - means[0]) / np.sqrt(variance)]


@pytest.fixture(scope="module")
def simulated_z():
    rng, arm = np.random.default_rng(0), np.arange(600) % 2
    trials = (
        (rng.uniform(0, 18, 600), rng.exponential(1 / HAZARD / RATIO**arm)) for _ in range(6000)
    )
    return np.array([[literal_z(arm, *trial, events) for events in (200, 400)] for trial in trials])


def mean_time(hazard):
    return (1 - np.exp(-12 * hazard)) / hazard


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "test", "effect"),
    [
        (0, Logrank(), -np.log(RATIO)),
        (1, Logrank(FlemingHarrington(0, 1)), -np.log(RATIO)),
        (2, RMST(12), mean_time(HAZARD * RATIO) - mean_time(HAZARD)),
    ],
)
def test_conditional_power_is_the_simulated_chance(place, test, effect, simulated_z):
    live = planned(test).partial_fit(RECORDS)
    first, last = simulated_z[..., place].T
    # The two looks are jointly normal, so a regression uses every simulated trial.
    line = stats.linregress(first, last)
    spread = np.std(last - line.slope * first)
    bound = planned(test).fit(RECORDS).results_["upper"][1]
    expected = stats.norm.sf(
        bound, line.intercept + line.slope * live.results_["statistic"][0], spread
    )
    assert live.conditional_power(effect, subjects=600).power == approx(expected, abs=0.05)
    assert live.forecast(subjects=600).table["evidence"].tolist() == approx([1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "plan", [{}, {"information": [0.3, 1]}, {"information": [0.8, 1]}, {"max_information": 300}]
)
def test_the_spending_time_is_not_the_evidence(plan):
    monitor = planned(Logrank(), correlation="independent", **plan)
    z, error = clone(monitor).partial_fit(RECORDS).results_.loc[0, ["statistic", "null_std_error"]]
    bound = clone(monitor).fit(RECORDS).results_["upper"][1]
    expected = stats.norm.sf(bound * np.sqrt(2) - z - 0.25 / error)
    assert monitor.partial_fit(RECORDS).conditional_power(0.25).power == approx(expected)
    assert monitor.conditional_power(hazard_ratio=np.exp(-0.25)).power == approx(expected)
    assert monitor.forecast(subjects=600, hazard_ratio=np.exp(-0.25)).power == approx(
        expected, abs=0.04
    )


@pytest.mark.slow
def test_a_statistic_that_can_no_longer_move_has_no_chance():
    live = planned(RMST(3), [350, 500]).partial_fit(RECORDS)
    assert 0 < live.results_["statistic"][0] < 1.9
    assert live.conditional_power().power == approx(0, abs=1e-9)
    assert live.conditional_power(hazard_ratio=0.1).power == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "test",
    [
        PairedYLS(),
        PairedLogrank(),
        Adjusted(Logrank(strata="site"), "x0"),
        Cox("x0", cluster="cluster"),
        NonInferiority(RMST(10), margin=0.1),
        MaxCombo([Logrank(), RMST(10)]),
    ],
    ids=repr,
)
def test_a_forecast_is_near_what_then_happened_and_uses_nothing_after_the_look(test):
    further = {
        "dependence": Gaussian(0.6),
        "prognosis": [0.6],
        "cluster_size": 2,
        "loss": stats.expon(scale=200),
    }
    scenario = Scenario(400, entry=stats.uniform(0, 30), **ARMS, **further)
    records = as_records(*scenario.sample(0)).assign(site=lambda table: table["pair"] % 3)
    monitor = planned(test, [250, 400, 550])
    live, truth = clone(monitor).partial_fit(records), clone(monitor).fit(records).results_
    forecast = live.forecast(subjects=800, n_trials=100)
    assert forecast.table["at"].tolist() == approx(truth["at"][1:].tolist(), rel=0.12)
    assert forecast.table["upper"].tolist() == approx(truth["upper"][1:].tolist(), abs=0.05)
    other = scrambled_after(records, truth["at"][0] + 1e-9).sample(frac=1, random_state=0)
    again = live.forecast(other, subjects=800, n_trials=100)
    pd.testing.assert_frame_equal(again.table, forecast.table, rtol=1e-6)
    weak, strong = (
        live.forecast(subjects=800, hazard_ratio=r, n_trials=60).power for r in (1.4, 0.5)
    )
    assert weak < strong


@pytest.mark.slow
def test_an_effect_that_grows_is_stated_as_at_the_last_look():
    scenario = Scenario(150, entry=stats.uniform(0, 6), dependence=Gaussian(0.6), **ARMS)
    monitor = Monitor(PairedLogrank(), [12, 36], safety=None)
    large = clone(monitor).fit(*Scenario(**vars(scenario) | {"n": 40_000}).sample(0)).results_
    assert large["estimate"][1] > 2 * large["estimate"][0]
    # One trial's early hazards leave an error of about 0.25 in its drift.
    told = [
        clone(monitor).partial_fit(*scenario.sample(seed)).conditional_power(large["estimate"][1])
        for seed in range(5)
    ]
    expected_z = large["statistic"][1] * np.sqrt(150 / 40_000)
    assert np.mean([one.drift for one in told]) == approx(expected_z, abs=3 * 0.25 / np.sqrt(5))
    copulas = [float(one.assumptions.split("copula of ")[1][:4].rstrip(". ")) for one in told]
    assert np.mean(copulas) == approx(0.6, abs=0.1)


def test_what_a_forecast_needs_is_named(tmp_path):
    live = planned(RMST(6), [100, 400]).partial_fit(RECORDS)
    with pytest.raises(ValueError, match=r"still to be entering.* Give subjects="):
        live.forecast()
    with pytest.warns(
        MonitoringWarning, match=r"takes events for statistical information.*subjects="
    ):
        live.conditional_power()
    live.save_history(tmp_path / "history.json")
    loaded = clone(live).load_history(tmp_path / "history.json")
    for ask in (loaded.forecast, lambda: loaded.conditional_power(hazard_ratio=0.7)):
        with pytest.raises(ValueError, match="holds no patient rows"):
            ask()
    assert loaded.conditional_power(subjects=600, X=RECORDS) == live.conditional_power(subjects=600)
    with pytest.raises(ValueError, match="cannot run a pipeline"):
        planned(make_pipeline(Logrank())).partial_fit(RECORDS).forecast(subjects=600)
    with pytest.raises(ValueError, match="needs a running trial"):
        planned(Logrank()).fit(RECORDS).forecast()
    with pytest.raises(ValueError, match="at least 5 events"):
        planned(Logrank(), [3, 400]).partial_fit(RECORDS).forecast(subjects=600)


@pytest.mark.slow
def test_blinded_dates_follow_the_formula_for_a_constant_hazard():
    rng = np.random.default_rng(0)
    records = cut_by_hand(
        pd.DataFrame({"entry": 0.0, "time": rng.exponential(10, 4000), "event": True}), 5
    )
    row = forecast_events(records, events=3000, hazard="flat").table.iloc[0]
    last = np.sort(records["time"][records["event"]])[records["event"].sum() * 3 // 4 - 1]
    hazard = (records["event"] & (records["time"] > last)).sum() / (records["time"] - last).clip(
        lower=0
    ).sum()
    assert row["at"] == approx(5 + np.log((~records["event"]).sum() / 1000) / hazard, rel=0.01)
    assert row["at_lower"] < 10 * np.log(4) < row["at_upper"]


def test_a_database_that_lags_is_not_taken_for_one_whose_subjects_are_lost():
    forecast = forecast_events(lagging(RECORDS, 24, 2), events=400, data_cutoff=24)
    truth = np.sort(RECORDS["entry"] + RECORDS["time"])[399]
    assert forecast.table["at"][0] == approx(truth, rel=0.1)
    assert "Nobody is lost" in forecast.assumptions


def test_events_that_may_never_come_have_no_date():
    records = RECORDS.assign(event=RECORDS.index % 2 == 0)
    forecast = forecast_events(records, events=[150, 590], data_cutoff=24, n_trials=100)
    assert forecast.table["at"].isna().tolist() == [False, True]
    assert "never" in forecast.summary()
    assert plot_forecast(forecast).get_xlabel() == "Calendar time (time units)"
    with pytest.raises(ValueError, match="more than the trial's 600 subjects"):
        forecast_events(records, events=601, data_cutoff=24)


def test_dated_forecasts_of_a_monitor_and_of_blinded_data_agree():
    records = named_trial("rhdnase.csv")
    live = planned(Logrank(treatment="rhDNase"), [120, 240], time_unit="days").partial_fit(records)
    own = live.forecast(n_trials=500)
    blinded = forecast_events(
        records.drop(columns="arm"),
        events=240,
        data_cutoff=live.results_["at"][0],
        time_unit="days",
        n_trials=500,
    )
    assert abs(own.table["at"][0] - blinded.table["at"][0]) <= pd.Timedelta(4, "D")
    assert plot_forecast(own).get_xlabel() == "Date"


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{}, {"not_after": [None, 30]}])
def test_the_final_events_given_count_for_a_test_that_needs_a_forecast(limits):
    """A constant weight needs a forecast, and is the logrank test, which does not."""
    tests = Logrank(), Logrank(lambda t: np.ones_like(t))
    monitors = [planned(test, **limits).partial_fit(RECORDS) for test in tests]
    for events in (240, 390):
        asked = {"effect": 0.25, "final_events": events, "subjects": 600}
        by_formula, by_forecast = (own.conditional_power(**asked) for own in monitors)
        assert "of a forecast" in by_forecast.assumptions
        assert by_forecast.power == approx(by_formula.power, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("information", ["events", "lesser", [0.3, 0.5, 0.75, 1]], ids=str)
@pytest.mark.parametrize("events", [200, 450])
def test_the_final_events_given_leave_the_interim_looks_their_planned_alpha(information, events):
    tests = Logrank(), Logrank(lambda t: np.ones_like(t))
    asked = {"effect": 0.2, "final_events": events, "subjects": 600}
    monitors = (planned(test, [90, 150, 225, 300], information=information) for test in tests)
    by_formula, by_forecast = (m.partial_fit(RECORDS).conditional_power(**asked) for m in monitors)
    assert by_forecast.power == approx(by_formula.power, abs=0.02)


@pytest.mark.slow
def test_the_planned_events_given_as_final_change_nothing_when_alpha_is_spent_by_time():
    plan = {"information": "calendar", "max_information": 60}
    live = planned(RMST(6), [90, 150, 225, 300], **plan).partial_fit(RECORDS)
    left_out, given = (live.conditional_power(subjects=600, final_events=k) for k in (None, 300))
    assert given.power == approx(left_out.power, abs=1e-6)


@pytest.mark.slow
def test_a_trial_that_spends_by_the_lesser_may_outrun_its_total():
    live = Monitor(Logrank(), [18, 40], information="lesser", max_information=200)
    found = live.partial_fit(RECORDS).conditional_power(hazard_ratio=0.8, subjects=600)
    assert "No forecast" not in found.assumptions
    assert live.forecast(subjects=600, n_trials=50).table["events"][0] > 300
