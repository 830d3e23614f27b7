"""The forecast's model, and what a user may tell it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from sksurvseq import Cox, GroupSequentialMonitor, Logrank, MaxCombo, PairedYLS
from sksurvseq._forecast.hazards import Hazards, Observed
from sksurvseq._forecast.poisson import Design
from sksurvseq._kernels.sample import Units
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.plotting import plot_forecast
from sksurvseq.simulation import Accrual, Gaussian, Scenario, forecast_events
from tests.support import literal_forecast
from tests.support.data import as_records, cut_by_hand, lagging, named_trial, random_trial

Monitor = GroupSequentialMonitor


def trial(shape=1, n=300, span=30, seed=0, **more):
    arm = stats.weibull_min(shape, scale=17)
    scenario = Scenario(n, treatment=arm, control=arm, entry=stats.uniform(0, span), **more)
    return as_records(*scenario.sample(seed))


def date_of(records, count):
    return np.sort((records["entry"] + records["time"])[records["event"]])[count - 1]


@pytest.mark.parametrize(("shape", "priors", "is_paired"), [("any", 5, False), ("peaked", 6, True)])
def test_the_fit_is_the_literal_one(shape, priors, is_paired):
    records = random_trial(3, 40)
    time, event, pair = (records[name].to_numpy() for name in ("time", "event", "pair"))
    columns = np.column_stack([records["age"] / 10, *(records["site"] == k for k in range(3))])
    offset, units = 0.3 * (records["arm"].to_numpy() - 0.5), Units(pair, 40) if is_paired else None
    found = Hazards.fit(Observed(time, event, Design.of(columns.T, 80), offset, units), shape)
    starts, weights, modes, covariances = literal_forecast.fit(
        time, event, columns, offset, pair if is_paired else None, priors
    )
    assert found.edges == approx(starts)
    assert found.weights == approx(weights, abs=1e-5)
    for posterior, mode, covariance in zip(found.posteriors, modes, covariances, strict=True):
        assert posterior.mode == approx(mode, abs=1e-4)
        assert posterior.covariance == approx(covariance, abs=1e-4)


@pytest.mark.slow
@settings(max_examples=8)
@given(
    st.integers(0, 99),
    st.sampled_from([None, 1]),
    st.sampled_from([30.4375, 1 / 12]),
    st.sampled_from(["any", "peaked", "flat"]),
)
def test_a_forecast_rests_on_neither_the_unit_nor_the_rows_order(seed, visits, unit, hazard):
    records = trial(n=100, seed=seed, visit_interval=visits, loss=stats.expon(scale=80))
    other = records.assign(entry=records["entry"] * unit, time=records["time"] * unit)[::-1]
    known = {"events": [80, 120], "subjects": 200, "n_trials": 50, "hazard": hazard}
    one = forecast_events(records, data_cutoff=20, max_follow_up=40, **known).table
    two = forecast_events(other, data_cutoff=20 * unit, max_follow_up=40 * unit, **known).table
    dates = ["at_lower", "at", "at_upper"]
    assert (two[dates] / unit).to_numpy() == approx(one[dates].to_numpy(), rel=1e-5, nan_ok=True)
    assert (np.diff(one[dates].fillna(1e9), axis=1) >= 0).all()


def test_the_flat_model_gives_the_dates_of_0_2_0():
    cut = {"data_cutoff": "1989-07-15", "time_unit": "days", "hazard": "flat"}
    row = forecast_events(named_trial("cgd.csv"), events=40, **cut).table.iloc[0]
    assert row[["at_lower", "at", "at_upper"]].astype(str).str[:10].tolist() == [
        "1989-09-18",
        "1989-11-06",
        "1990-01-25",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("shape", [2, 0.6])
def test_the_range_holds_the_date_for_a_hazard_that_rises_or_falls(shape):
    held = {"any": 0, "flat": 0}
    for seed in range(20):
        records = trial(shape, span=1, seed=seed)
        for hazard in held:
            cut = {"data_cutoff": date_of(records, 130), "hazard": hazard, "n_trials": 100}
            row = forecast_events(records, events=300, subjects=600, **cut).table.iloc[0]
            held[hazard] += (
                not (date_of(records, 300) - row["at_lower"])
                * (date_of(records, 300) - row["at_upper"])
                > 0
            )
    assert held["any"] >= 16
    assert held["flat"] < 16


def test_a_fixed_follow_up_is_noticed_and_can_be_stated():
    records = trial(n=750, max_follow_up=6)
    total = int(records["event"].sum())
    known = {
        "events": [total - 50, total + 150],
        "subjects": 1500,
        "data_cutoff": 20,
        "n_trials": 200,
    }
    with pytest.warns(MonitoringWarning, match="give max_follow_up=6."):
        assert "give max_follow_up if" in forecast_events(records, **known).assumptions
    forecast = forecast_events(records, max_follow_up=6, **known)
    soon, never = forecast.table.itertuples()
    assert soon.at_lower < date_of(records, total - 50) < np.nan_to_num(soon.at_upper, nan=np.inf)
    assert np.isnan([never.at, never.at_lower, never.at_upper]).all()
    assert never.probability < 0.05
    assert "Nobody is lost" in forecast.assumptions
    assert "ever reached" in forecast.summary()
    live = Monitor(Logrank(), [20, 40], information="events", max_information=600).partial_fit(
        records
    )
    events = live.forecast(subjects=1500, max_follow_up=6, n_trials=100).table["events"][0]
    assert events == approx(total, rel=0.1)


def test_heavy_losses_are_noticed_and_can_be_defined():
    records = trial(loss=stats.expon(scale=8))
    known = {"events": 300, "subjects": 600, "data_cutoff": 24, "n_trials": 1}
    with pytest.warns(MonitoringWarning, match="may take too many to be. Give lost_after="):
        forecast_events(records, **known)
    lost = (~records["event"] & (records["entry"] + records["time"] < 24)).sum()
    live = Monitor(Logrank(), [24, 40], information="events", max_information=600)
    live.partial_fit(records)
    for forecast in (
        forecast_events(records, lost_after=0, **known),
        live.forecast(subjects=600, lost_after=0, n_trials=1),
    ):
        assert f"lost or finished so far: {lost}." in forecast.assumptions
    assert f"so far: {lost}." in live.conditional_power(subjects=600, lost_after=0).assumptions


@pytest.mark.parametrize(
    "records",
    [
        trial(),
        lagging(trial(), 24, 3),
        trial(visit_interval=6),
        trial(span=0.01),
        pytest.param(
            trial(loss=stats.expon(scale=8)),
            marks=pytest.mark.filterwarnings("ignore:.*may take too many to be"),
        ),
    ],
)
def test_open_ended_follow_up_is_not_taken_for_a_fixed_one(records):
    if (records["time"] % 6 == 0).all():  # last seen at a visit
        records = cut_by_hand(records, 24).eval("time = time // 6 * 6")
    forecast = forecast_events(records, events=300, subjects=600, data_cutoff=24, n_trials=1)
    assert "seems to stop" not in forecast.assumptions


@pytest.mark.parametrize("visits", [None, 6])
def test_one_last_visit_for_everybody_is_no_fixed_follow_up(visits):
    records = cut_by_hand(trial(n=1000, span=5, visit_interval=visits), 23.5)
    records["time"] = records["time"].where(records["event"], 18)
    assert (
        "seems to stop"
        not in forecast_events(
            records, events=1800, subjects=2000, data_cutoff=23.5, n_trials=1
        ).assumptions
    )


def test_the_ends_of_a_range_go_missing_in_turn():
    records = trial(n=200, span=10, max_follow_up=12)
    counts = list(range(150, 270, 4))
    forecast = forecast_events(
        records, events=counts, subjects=400, data_cutoff=11, max_follow_up=12, n_trials=401
    )
    for name, needed in {"at_upper": 0.95, "at": 0.5, "at_lower": 0.05}.items():
        assert (forecast.table[name].notna() == (forecast.table["probability"] >= needed)).all()
    assert ", or never" in forecast.summary()


@pytest.mark.parametrize(
    ("accrual", "entered"),
    [(5, 50), (Accrual([0, 30], [5]), 150), (Accrual([1], duration=40), None)],
)
def test_planned_accrual_counts_from_the_cut_off(accrual, entered):
    live = Monitor(Logrank(), [15, 25]).partial_fit(trial())
    so_far = live.results_["n"][0]
    forecast = live.forecast(subjects=600, accrual=accrual, n_trials=100)
    assert forecast.table["n"][0] - so_far == approx(entered or (600 - so_far) / 4, abs=4)
    assert "as planned from the cut-off" in forecast.assumptions


def test_the_two_arms_get_their_share_of_a_trial_with_three():
    records = trial().sort_values("entry").assign(arm=np.tile(["high", "low", "placebo"], 200))
    live = Monitor(Logrank(treatment="high", control="placebo"), [15, 200]).partial_fit(records)
    assert live.forecast(subjects=600, n_trials=20).table["n"][0] == approx(400, abs=2)
    so_far = int(live.results_["n"][0])
    assert live.forecast(subjects=so_far, n_trials=20).table["n"][0] == so_far
    with pytest.warns(MonitoringWarning, match="taken to count the two that are compared"):
        live.forecast(subjects=so_far + 10, n_trials=1)


@pytest.mark.slow
def test_a_test_of_a_covariate_uses_the_hazard_ratio_for_each_unit():
    records = trial(prognosis=[0.0]).eval("dose = 3 * x0")
    live = Monitor(Logrank(covariate="dose"), [100, 300], schedule="events").partial_fit(records)
    drawn = live.forecast(subjects=600, hazard_ratio=0.95, n_trials=1000).power
    assert drawn == approx(live.conditional_power(hazard_ratio=0.95).power, abs=0.06)
    assert "simulated" in live.conditional_power(hazard_ratio=0.95, subjects=600).assumptions
    assert 0.2 < drawn < 0.9
    both = MaxCombo([Logrank(covariate="dose"), Logrank(covariate="entry")])
    with pytest.raises(ValueError, match="cannot mean the same"):
        Monitor(both, [15, 40]).partial_fit(records).forecast(subjects=600, hazard_ratio=0.9)


@pytest.mark.slow
def test_many_strata_are_forecast_and_a_model_too_slow_to_fit_is_refused():
    records = trial(n=1000, span=1).assign(site=np.arange(2000) % 500)
    live = Monitor(Logrank(strata="site"), [600, 1200], schedule="events").partial_fit(records)
    assert live.forecast(subjects=100_000, n_trials=1).table["events"][0] == 1200
    records["site"] = "site " + (records["site"] % 100).astype(str)
    live = Monitor(Cox("site"), [1200, 1500], schedule="events").partial_fit(records)
    with pytest.raises(ValueError, match=r"100 columns.*the limit is [\d,]+ trials"):
        live.forecast(subjects=2000)


def test_the_plot_shows_the_hazard_and_where_it_is_extrapolated():
    forecast = forecast_events(trial(1.5), events=400, subjects=600, data_cutoff=20, n_trials=50)
    table = forecast.hazard
    truth = 1.5 / 17 * (table["time"] / 17) ** 0.5
    assert ((table["lower"] < 1.1 * truth) & (truth < table["upper"]))[table["time"] > 3].all()
    assert table["time"][table["is_extrapolated"]].min() == approx(20, abs=1)
    events, hazard = plot_forecast(forecast).figure.axes
    assert hazard.get_ylabel() == "Hazard (per time unit)"
    assert len(hazard.collections) == 1
    assert len(plot_forecast(forecast, ax=events.figure.add_subplot()).child_axes) == 1
    assert "peaks and then dies away" in forecast.assumptions


def test_predictive_power_is_the_conditional_power_averaged_over_the_effect():
    live = Monitor(Logrank(), [100, 200, 300], schedule="events").partial_fit(
        trial().eval("time = time * (1 + 0.3 * arm)")
    )
    z = live.results_["statistic"][0]
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    powers = [live.conditional_power(drift=(z + x) * 3**0.5).power for x in nodes]
    result = live.conditional_power(hazard_ratio=0.5)
    assert result.predictive == approx(np.average(powers, weights=weights), abs=2e-3)
    assert f"Predictive power: {result.predictive:.0%}" in result.summary()


@pytest.mark.slow
def test_predictive_power_with_a_forecast_is_that_average_too():
    records = trial(n=150, dependence=Gaussian(0.5), seed=1)
    live = Monitor(PairedYLS(tau=12), [20, 45], safety=None).partial_fit(records)
    z, error = live.results_.loc[0, ["statistic", "null_std_error"]]
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    powers = [live.conditional_power((z + x) * error, subjects=300) for x in nodes]
    mean = np.average([one.power for one in powers], weights=weights)
    assert powers[0].predictive == approx(mean, abs=0.005)


def test_the_adjusted_inference_has_the_summarys_own_words():
    test = Logrank(treatment="interferon")
    monitor = Monitor(test, [15, 30, 44], schedule="events", time_unit="days").fit(
        named_trial("cgd.csv")
    )
    heading, _, where, *lines = monitor.adjusted_inference().summary().splitlines()
    assert where.startswith("The trial stopped at look 2 (1989-")
    assert len(lines) == 3
    assert all(line in monitor.summary() for line in (heading, *lines))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"hazard": "peak"}, "Did you mean 'peaked'"),
        ({"max_follow_up": 0}, "max_follow_up must be a finite number above 0"),
        ({"accrual": [10, 20]}, "accrual must be a rate, or an Accrual"),
        ({"accrual": 10, "data_cutoff": 40}, "accrual has no use"),
    ],
)
def test_bad_options_are_named(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        forecast_events(trial(), events=500, **{"subjects": 600, "data_cutoff": 20} | given)
