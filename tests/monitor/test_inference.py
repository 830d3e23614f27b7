"""Estimates after stopping, and conditional power."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from sklearn.base import BaseEstimator, clone

from sksurvseq import (
    RMST,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    PairedLogrank,
    PairedYLS,
    WindowRMST,
)
from sksurvseq.boundaries import solve_boundaries
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.simulation import Scenario, simulate
from sksurvseq.spending import JennisonTurnbull, LanDeMetsOBrienFleming, OBrienFleming, Pocock
from tests.support.data import random_trial, reference

Monitor = GroupSequentialMonitor
DRAWS = 400_000


class StatedZ(BaseEstimator):
    """The statistics of rpact's example, by the number of events."""

    def fit(self, X):
        events = X["event"].sum()
        self.statistic_ = {80: 1.9, 140: 2.8}[events]
        self.std_error_ = self.null_std_error_ = 2 / np.sqrt(events)
        self.estimate_ = self.statistic_ * self.std_error_
        self.influence_, self.units_ = X["event"] * 1.0, pd.Series(X.index, X.index)
        return self


def stated_monitor(looks_taken, correlation="independent"):
    records = pd.DataFrame({"entry": 0, "time": np.arange(1, 201), "event": True})
    plan = {"efficacy": LanDeMetsOBrienFleming(), "safety": None, "correlation": correlation}
    monitor = Monitor(StatedZ(), [80, 140, 200], schedule="events", **plan)
    for _ in range(looks_taken):
        monitor.partial_fit(records)
    return monitor


@pytest.mark.parametrize("correlation", ["independent", "influence"])
def test_inference_after_stopping_equals_rpact(correlation):
    rpact = reference("published")["rpact_inference_after_stopping"]
    result = stated_monitor(2, correlation).adjusted_inference()
    assert result.pvalue_one_sided == approx(rpact["stagewise_pvalue"], rel=1e-3)
    assert np.exp(result.estimate) == approx(rpact["median_unbiased"], rel=1e-3)
    assert np.exp(result.confidence_interval) == approx(rpact["adjusted_interval"], rel=1e-3)
    lower = np.exp(result.repeated_intervals["repeated_lower"]).tolist()
    assert lower == approx(rpact["repeated_interval_lower"], rel=1e-3)


def test_the_stagewise_ordering_by_monte_carlo():
    monitor = Monitor(RMST(1), [1.5, 2.5, 4], efficacy=Pocock(), safety=JennisonTurnbull())
    results = monitor.fit(random_trial(2, 150, effect=0.1)).results_
    adjusted = monitor.adjusted_inference()
    assert adjusted.look == 3
    noise = np.random.default_rng(0).multivariate_normal([0, 0, 0], monitor.correlation_, DRAWS)
    upper = np.array([*results["upper"][:2], results["statistic"][2]])
    effects = [0, adjusted.estimate, *adjusted.confidence_interval]
    for effect, chance in zip(effects, [adjusted.pvalue_one_sided, 0.5, 0.025, 0.975], strict=True):
        z = noise + effect / results["std_error"].to_numpy()
        first = np.argmax((z >= upper) | (z <= [*results["lower"][:2], np.inf]), axis=1)
        share = np.mean((z >= upper)[np.arange(DRAWS), first])
        assert share == approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / DRAWS))


@pytest.mark.parametrize("test", [PairedYLS(), Logrank(alternative="greater", conf_level=0.9)])
def test_a_stop_at_the_first_look_needs_no_adjustment(test):
    monitor = Monitor(test, [3, 5]).fit(random_trial(3, 100, effect=1))
    adjusted, plain = monitor.adjusted_inference(), monitor.estimators_[0]
    assert adjusted.look == 1
    assert (adjusted.pvalue, adjusted.estimate) == approx((plain.pvalue_, plain.estimate_))
    assert adjusted.confidence_interval == approx(plain.confidence_interval_)


@pytest.mark.parametrize("effect", [0, 0.3])
def test_swapping_the_arms_keeps_the_two_sided_pvalue(effect):
    one, other = (
        Monitor(PairedYLS(tau=1, treatment=arm), [1.5, 2.5, 4])
        .fit(random_trial(2, 150, effect=effect))
        .adjusted_inference()
        for arm in (1, 0)
    )
    assert one.look > 1
    assert (one.pvalue, one.estimate) == approx((other.pvalue, -other.estimate))
    assert one.confidence_interval == approx([-end for end in other.confidence_interval[::-1]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "reason"),
    [
        (PairedYLS(), "horizon grows"),
        (PairedYLS(tau=3), "had not reached tau=3"),
        (PairedYLS("pepe-fleming", tau=1), "depends on the censoring"),
        (PairedLogrank(), "grows with follow-up"),
        (MaxCombo([Logrank(), Logrank("gehan")]), "no single effect"),
        ([Logrank(), RMST(1)], "different effects"),
        (PairedYLS(tau=1), None),
        (WindowRMST(1), None),
        (Logrank(), None),
    ],
)
def test_an_estimate_needs_one_effect_at_every_look(test, reason):
    monitor = Monitor(test, [2, 5]).fit(random_trial(1, 80, effect=0))
    result = monitor.adjusted_inference()
    assert 0 < result.pvalue <= 1
    assert result.repeated_intervals.notna().all(axis=None)
    assert (result.estimate is None) == (result.confidence_interval is None) == bool(reason)
    assert (reason or "the same at every look") in result.note in monitor.summary()


def test_inference_waits_for_a_stop():
    with pytest.raises(ValueError, match="use the repeated confidence intervals"):
        stated_monitor(1).adjusted_inference()


@pytest.mark.parametrize(
    ("assumed", "drift"),
    [({}, 1.9 / np.sqrt(0.4)), ({"drift": 0}, 0), ({"effect": 0.3}, 0.3 * np.sqrt(200) / 2)],
)
def test_conditional_power_by_monte_carlo(assumed, drift):
    result = stated_monitor(1).conditional_power(**assumed)
    gains = np.random.default_rng(0).normal(drift * 0.3, np.sqrt(0.3), (DRAWS, 2))
    z = (1.9 * np.sqrt(0.4) + gains.cumsum(axis=1)) / np.sqrt([0.7, 1])
    upper = solve_boundaries([0.4, 0.7, 1], LanDeMetsOBrienFleming()).upper[1:]
    assert float(result) == approx((z >= upper).any(axis=1).mean(), abs=4 * np.sqrt(0.25 / DRAWS))
    assert result.drift == approx(drift)
    assert "independent increments" in result.assumptions


def test_conditional_power_with_one_look_left_is_the_textbook_formula(trial):
    monitor = Monitor(PairedYLS(), [2, 4]).partial_fit(trial, at=2)
    bound = solve_boundaries([0.5, 1], OBrienFleming(), "symmetric").upper[1]
    gap = bound - monitor.results_["statistic"][0] * np.sqrt(0.5) - 2.8 * 0.5
    with pytest.warns(MonitoringWarning, match="Give final_events="):
        result = monitor.conditional_power(drift=2.8)
    assert result.power == approx(stats.norm.sf(gap / np.sqrt(0.5)))
    with pytest.raises(ValueError, match="needs a running trial"):
        monitor.partial_fit(trial).conditional_power()


@pytest.mark.slow
def test_conditional_power_on_a_calendar_clock_averages_to_the_power():
    arms = {"treatment": stats.expon(scale=5 / 0.66), "control": stats.expon(scale=5)}
    scenario = Scenario(400, entry=stats.uniform(0, 3), duration=4, **arms)
    monitor = Monitor(Logrank(), [1, 4], safety=None)
    simulated = simulate(monitor, scenario, n_trials=4000, random_state=0)
    assumed = {"effect": -np.log(0.66), "final_events": simulated.mean_events}
    looks = [clone(monitor).partial_fit(*scenario.sample(seed)) for seed in range(40)]
    powers = [look.conditional_power(**assumed).power for look in looks]
    error = np.hypot(stats.sem(powers), simulated.monte_carlo_error["efficacy_rate"])
    assert np.mean(powers) == approx(simulated.efficacy_rate, abs=4 * error)
    assert "(minus the log hazard ratio)" in looks[0].conditional_power(**assumed).assumptions
    with pytest.raises(ValueError, match="final_events must be"):
        looks[0].conditional_power(final_events=5)


def test_conditional_power_says_what_it_leaves_out(trial):
    with pytest.warns(MonitoringWarning, match="crossed already"):
        stated_monitor(2).conditional_power()
    changing = Monitor([Logrank(), RMST(1)], [20, 90], schedule="events").partial_fit(trial)
    with (
        pytest.warns(MonitoringWarning, match="test is taken to go on"),
        pytest.warns(MonitoringWarning, match="takes events for statistical information"),
    ):
        changing.conditional_power()
