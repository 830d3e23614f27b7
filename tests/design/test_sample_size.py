import dataclasses

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from sksurvseq import RMST, GroupSequentialMonitor, Logrank, MaxCombo, PairedYLS, WindowRMST
from sksurvseq.design import PairedDesign, sample_size
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import BetaSpending
from sksurvseq.simulation import Gaussian, Scenario, simulate
from sksurvseq.spending import LanDeMetsOBrienFleming, Pocock

SCENARIO = Scenario(
    100,
    treatment=stats.expon(scale=2 / 0.7),
    control=stats.expon(scale=2),
    entry=stats.uniform(0, 2),
)
PAIRS = dataclasses.replace(SCENARIO, dependence=Gaussian(0.5), singletons=10)


@pytest.mark.slow
def test_an_event_driven_logrank_needs_schoenfelds_events_times_rpacts_inflation():
    spending = LanDeMetsOBrienFleming
    monitor = GroupSequentialMonitor(
        Logrank(),
        [10, 20, 30],
        schedule="events",
        efficacy=spending(0.025),
        safety=None,
        futility=BetaSpending(spending(0.1)),
        correlation="independent",
    )
    size = sample_size(monitor, SCENARIO, 0.9, n_trials=200, random_state=0)
    # rpact's squared drift for this plan. Schoenfeld's formula holds for effects near 0.
    assert size.monitor.looks[-1] == approx(4 * 11.1314953 / np.log(0.7) ** 2, rel=0.02)
    assert size.monitor.looks[-1] == np.ceil(0.3 * size.n)
    assert monitor.looks == [10, 20, 30]


@pytest.mark.slow
def test_a_single_paired_test_needs_what_the_formula_says():
    design = PairedDesign(
        hazard_ratio=0.85,
        hazard_control=0.5,
        accrual=3,
        follow_up=2,
        frailty=0.5,
        weight="pepe-fleming",
    )
    test = PairedYLS("pepe-fleming", variance="unpooled")
    size = sample_size(test, design.scenario(1), 0.8, n_trials=200, random_state=0)
    assert size.n == approx(design.sample_size(0.8).n_pairs, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "scenario", "futility"),
    [
        (PairedYLS(tau=2), PAIRS, BetaSpending(Pocock(0.2), effect=0.15)),
        (WindowRMST(1), dataclasses.replace(SCENARIO, n=(2, 1)), None),
        (MaxCombo([Logrank(), Logrank("gehan")]), SCENARIO, None),
    ],
    ids=["pairs and futility", "unequal arms", "combination"],
)
def test_simulation_confirms_the_size(test, scenario, futility):
    monitor = GroupSequentialMonitor(test, [2.5, 4], futility=futility)
    size = sample_size(monitor, scenario, 0.8, n_trials=1000, random_state=0)
    assert 0.8 <= size.power < 0.805
    assert size.simulated_power == approx(0.8, abs=4 * size.simulated_error)
    assert size.curve["power"].is_monotonic_increasing
    if isinstance(scenario.n, tuple):
        assert size.n[0] == 2 * size.n[1]


def test_a_warning_says_when_the_approximation_is_too_hopeful():
    # In a trial of the size found, often nobody in an arm is followed as far as tau.
    strong = dataclasses.replace(SCENARIO, treatment=stats.expon(scale=10), duration=3)
    with pytest.warns(MonitoringWarning, match="simulated power"):
        sample_size(RMST(2.9), strong, 0.8, n_trials=500, random_state=0)


@pytest.mark.parametrize("scale", [2, 1], ids=["no effect", "harm"])
def test_no_benefit_has_no_size(scale):
    with pytest.raises(ValueError, match="no clear benefit"):
        sample_size(
            Logrank(), dataclasses.replace(SCENARIO, treatment=stats.expon(scale=scale)), 0.8
        )


def test_any_shortfall_beyond_chance_is_warned_of(monkeypatch):
    def falling_short(*arguments, **settings):
        result = simulate(*arguments, **settings | {"n_trials": 1})
        result.efficacy_rate = 0.785  # 3.75 standard errors of 10,000 trials
        return result

    monkeypatch.setattr("sksurvseq.design._sample_size.simulate", falling_short)
    with pytest.warns(MonitoringWarning, match="0.785.*more than chance"):
        sample_size(Logrank(), SCENARIO, 0.8)
