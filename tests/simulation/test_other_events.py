"""Scenarios with competing risks, recurrent events and a frailty."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from sklearn.base import clone

from sksurvseq import (
    CumulativeIncidence,
    Gray,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    MeanCount,
    MultipleTestingMonitor,
    RateRatio,
    WinRatio,
)
from sksurvseq.design import characteristics, sample_size
from sksurvseq.simulation import Gaussian, PiecewiseExponential, Scenario, simulate
from tests.support.data import as_records

Monitor = GroupSequentialMonitor
ONE, HALF = PiecewiseExponential([1]), PiecewiseExponential([0.5])
COMPETING = Scenario(100, treatment=HALF, control=ONE, competing=HALF, entry=stats.uniform(0, 1))
RECURRENT = replace(COMPETING, recurrent=True, frailty=0.5, max_follow_up=20)


def counts_of(scenario):
    rows = as_records(*scenario.sample(0))
    return rows.groupby("subject").agg(n=("event", lambda e: (e == 1).sum()), arm=("arm", "first"))


def within_chance(test, expected):
    assert abs(test.estimate_ - expected) < 3.5 * test.std_error_ < 0.3 * abs(expected)


@pytest.mark.slow
@pytest.mark.parametrize("frailty", [0, 0.5])
def test_counts_are_poisson_or_negative_binomial(frailty):
    rate = stats.weibull_min(2, scale=1 / np.sqrt(6))  # 6 events by time 1
    scenario = Scenario(2000, treatment=rate, control=rate, recurrent=True, max_follow_up=1)
    counts = counts_of(replace(scenario, frailty=frailty))["n"].clip(1, 13)
    law = stats.nbinom(2, 2 / 8) if frailty else stats.poisson(6)
    expected = np.diff([0, *law.cdf(np.arange(1, 13)), 1]) * len(counts)
    assert stats.chisquare(np.bincount(counts)[1:], expected).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The result favours")
def test_hazards_are_cause_specific_and_a_frailty_multiplies_both():
    def by_time_1(own, other):
        return own / (own + other) * (1 - 1 / (1 + own + other))  # a frailty of variance 1

    scenario = replace(COMPETING, n=20_000, frailty=1, competing=(ONE, HALF))
    for cause, expected in ((1, by_time_1(1, 0.5) - by_time_1(0.5, 1)), (2, -0.2)):
        within_chance(CumulativeIncidence(1, cause).fit(*scenario.sample(0)), expected)
    data = replace(scenario, recurrent=True, duration=2).sample(0)
    within_chance(MeanCount(1).fit(*data), 2 * (1 - 1 / 1.5) - 0.5 * (1 - 1 / 2))


@pytest.mark.slow
def test_pairs_and_clusters_share_their_frailty():
    plain = replace(RECURRENT, n=1000, treatment=ONE, competing=None, max_follow_up=10)
    counts = counts_of(replace(plain, dependence=Gaussian(0.8)))["n"].to_numpy()
    assert np.corrcoef(counts[:1000], counts[1000:])[0, 1] > 0.55
    counts = counts_of(replace(plain, cluster_size=2, cluster_correlation=0.8))["n"].to_numpy()
    assert np.corrcoef(counts[::2], counts[1::2])[0, 1] > 0.55


def test_a_subjects_events_do_not_depend_on_when_the_trial_ends():
    short, long = (
        as_records(*replace(RECURRENT, competing=None, duration=end).sample(0)).query("event == 1")
        for end in (8, 16)
    )
    assert short["time"].tolist() == long["time"][long["entry"] + long["time"] <= 8].tolist()


def test_a_tests_own_labels_stand_for_the_scenarios():
    own = RateRatio(subject="id", cause=["stay", "died"], terminal="died", start="t0", censored="x")
    for test, coded, scenario in (
        (own, RateRatio(cause=(1, 2)), RECURRENT),
        (RateRatio(cause=2, terminal=1), RateRatio(), RECURRENT),
        (Gray("relapse", censored="alive"), Gray(), COMPETING),
    ):
        results = (simulate(one, scenario, n_trials=5, random_state=0) for one in (test, coded))
        assert next(results).trials.equals(next(results).trials)


@pytest.mark.parametrize(
    ("test", "scenario", "message"),
    [
        (RateRatio(), COMPETING, "Give it recurrent=True"),
        (Gray(), RECURRENT, "the scenario's events recur"),
        (Logrank(), COMPETING, "cause=1 to censor them"),
        (RateRatio(terminal=None), RECURRENT, "terminal=2"),
        (Gray(3), COMPETING, "the test has cause 3"),
        (Gray(2), replace(COMPETING, competing=None), "the test has cause 2"),
        (MaxCombo([Gray("relapse"), Gray("death")]), COMPETING, "name different causes"),
        (RateRatio(cause=(1, 2), terminal=(2, 3)), RECURRENT, "counts some of its terminal"),
        (RateRatio(), replace(RECURRENT, max_follow_up=None), "followed for ever"),
        (RateRatio(), replace(RECURRENT, n=1, control=stats.uniform(0, 1e-6)), "too many"),
    ],
)
def test_a_test_that_does_not_suit_the_scenario_is_refused(test, scenario, message):
    with pytest.raises(ValueError, match=message):
        simulate(test, scenario, n_trials=2, random_state=0)


@pytest.mark.parametrize("setting", [{"frailty": -1}, {"recurrent": 1}, {"competing": 0.3}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises((ValueError, TypeError), match=next(iter(setting))):
        replace(COMPETING, **setting)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sksurvseq.exceptions.MonitoringWarning")
def test_several_hypotheses_are_simulated_as_they_are_fitted():
    tests = {"rate": RateRatio(), "wins": WinRatio(), "relapse": Gray(), "death": Logrank(cause=2)}
    monitors = {name: Monitor(test, [1.5, 3]) for name, test in tests.items()}
    levels = dict.fromkeys(tests, 0.025 / 4)
    trial = MultipleTestingMonitor(monitors, levels, method="parametric", id="subject")
    scenarios = {"rate": RECURRENT, "wins": "rate", "relapse": COMPETING, "death": "relapse"}
    result = simulate(trial, scenarios, Gaussian(0.5), n_trials=4, random_state=0)
    assert result.power["rate"] > 0
    for number in range(4):
        fitted = clone(result.monitor).fit(result.sample(number))
        assert fitted.rejected_ == result.trials.loc[number, list(tests)].dropna().to_dict()
    table = characteristics(trial, scenarios).table.groupby("hypothesis").last()
    assert (table["rate_ratio"]["rate"], table["hazard_ratio"]["death"]) == approx(
        (0.5, 1), abs=0.02
    )


@pytest.mark.slow
def test_a_size_in_events_counts_those_that_the_test_counts():
    monitor = Monitor(WinRatio(), [0.5, 1], schedule="events")
    scenario = replace(RECURRENT, treatment=ONE.scaled(0.3), max_follow_up=3)
    size = sample_size(monitor, scenario, 0.8, last_look_at=2, n_trials=1000, random_state=0)
    assert size.table["at"].iloc[-1] == approx(2, abs=0.05)
    assert size.simulated_power == approx(0.8, abs=0.015 + 3 * size.simulated_error)
    assert "For a win ratio of" in size.summary()
    assert "The event recurs" in size.summary()


def test_to_schoenfelds_formula_a_competing_event_is_a_loss():
    monitor = Monitor(Logrank(cause=1), [40, 80], schedule="events")
    as_loss = replace(COMPETING, competing=None, loss=HALF)
    one, other = (characteristics(monitor, s, method="schoenfeld") for s in (COMPETING, as_loss))
    assert one.table["at"].tolist() == approx(other.table["at"].tolist(), rel=1e-4)
    with pytest.raises(ValueError, match="counts the scenario's competing events"):
        characteristics(Logrank(cause=2), COMPETING, method="schoenfeld")


@pytest.mark.filterwarnings("ignore::sksurvseq.exceptions.MonitoringWarning")
@pytest.mark.parametrize(
    "test", [Gray(strata="stratum"), RateRatio("stratum"), RateRatio(cause=2)], ids=repr
)
def test_a_simulated_trial_can_be_fitted_to_the_same_z(test):
    scenario = COMPETING if isinstance(test, Gray) else RECURRENT
    scenario = replace(scenario, strata={"a": (0.5, 1), "b": (0.5, 2)}, duration=3)
    result = simulate(test, scenario, n_trials=3, random_state=0)
    fitted = clone(result.monitor).fit(*result.sample(2))
    assert fitted.results_["statistic"].iloc[-1] == approx(result.trials["statistic"].iloc[2])


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (Gray(["relapse", "death"]), "cannot tell if its competing event is among them"),
        (Gray(censored=2), "takes the code 2 for a censoring"),
        (Monitor([Gray("relapse"), Gray("death")], [2, 3]), "name different causes"),
        (Monitor([RateRatio(cause=1), RateRatio(cause=(1, 3))], [2, 3]), "name different causes"),
    ],
)
def test_causes_that_a_scenario_would_misread_are_refused(estimator, message):
    with pytest.raises(ValueError, match=message):
        simulate(estimator, COMPETING, n_trials=2)


@pytest.mark.slow
def test_power_by_formula_with_overdispersed_counts_and_looks_that_wait():
    scenario = replace(RECURRENT, n=60, treatment=PiecewiseExponential([0.35]), competing=None)
    scenario = replace(scenario, frailty=3, duration=3)
    monitor = Monitor(RateRatio(), [40, 80], schedule="events")
    simulated = simulate(monitor, scenario, n_trials=6000, random_state=0)
    assert characteristics(monitor, scenario).power == approx(simulated.efficacy_rate, abs=0.02)
