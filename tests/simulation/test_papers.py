"""A seeded subset of the validation page."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from sksurvseq import GroupSequentialMonitor, Logrank, PairedLogrank, PairedYLS, WindowRMST
from sksurvseq.simulation import Gaussian, PiecewiseExponential, Scenario, simulate
from sksurvseq.spending import JennisonTurnbull

TRIALS = 2000


def near(rate, its_trials=np.inf):
    return approx(rate, abs=3 * np.sqrt(rate * (1 - rate) * (1 / TRIALS + 1 / its_trials)))


def rejected(monitor, mean=0.3, n=150, **settings):
    arms = {
        "treatment": stats.lognorm(1, scale=np.exp(mean)),
        "control": stats.lognorm(1, scale=np.exp(0.3)),
    }
    result = simulate(monitor, Scenario(n, **arms, **settings), n_trials=TRIALS, random_state=0)
    return result.efficacy_rate + result.safety_rate


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pair", "mean", "published"), [("pair", 0.3, 0.048), ("pair", 0.5, 0.691), (None, 0.5, 0.321)]
)
def test_murray_2002(pair, mean, published):
    monitor = GroupSequentialMonitor(PairedYLS(pair=pair), [3, 4, 5])
    found = rejected(monitor, mean, entry=stats.uniform(0, 1), dependence=Gaussian(0.6))
    assert found == near(published, 1000)


@pytest.mark.slow
@pytest.mark.parametrize(("singletons", "published"), [(0, 0.7866), (25, 0.6344)])
def test_murray_2001(singletons, published):
    found = rejected(
        PairedYLS("pepe-fleming"),
        mean=0.6,
        n=50,
        dependence=Gaussian(0.9),
        loss=stats.lognorm(np.sqrt(0.8), scale=np.exp(1.1)),
        loss_dependence=Gaussian(0.9),
        singletons=singletons,
    )
    assert found == near(published, 5000)


@pytest.mark.slow
@pytest.mark.parametrize(("test", "safety"), [(WindowRMST(1), 0.198), (Logrank(), 0.193)], ids=repr)
def test_xia_scenario_1(test, safety):
    times, loss = stats.expon(scale=2), PiecewiseExponential([0.3], cure=0.3)
    scenario = Scenario(
        100, treatment=times, control=times, entry=stats.uniform(0, 4), initial_share=0.5, loss=loss
    )
    monitor = GroupSequentialMonitor(test, [1, 2, 3, 4, 5], safety=JennisonTurnbull())
    result = simulate(monitor, scenario, n_trials=TRIALS, random_state=0)
    assert result.efficacy_rate == near(0.022, 10_000)
    assert result.safety_rate == near(safety, 10_000)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "rho"), [(PairedYLS, 0), (PairedLogrank, 0.9)])
def test_outcomes_seen_at_visits_need_the_tie_correction(family, rho):
    visits = {"dependence": Gaussian(rho), "visit_interval": 0.5, "duration": 4}
    assert rejected(family(), **visits) == near(0.05)
    assert rejected(family(ties="published"), **visits) != near(0.05)
