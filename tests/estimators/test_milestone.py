import numpy as np
import pytest
from hypothesis import given
from pytest import approx
from scipy import stats
from sksurv.nonparametric import kaplan_meier_estimator

from sksurvseq import GroupSequentialMonitor, Logrank, MaxCombo, Milestone
from sksurvseq.design import sample_size
from sksurvseq.exceptions import NotEstimableError
from sksurvseq.simulation import Scenario
from sksurvseq.simulation._adapt import plan_of
from sksurvseq.simulation._population import Population
from sksurvseq.simulation._trials import runs_as_batch
from tests.support.data import named_trial, reference, trials


@pytest.mark.parametrize("case", [c for c in reference("other_tests") if c["test"] == "Milestone"])
def test_against_survfit(case):
    test = Milestone(case["tau"], treatment=case["treatment"]).fit(named_trial(case["file"]))
    assert (test.estimate_, test.std_error_) == approx(
        (case["estimate"], case["std_error"]), rel=1e-9
    )


def greenwood(arm, tau):
    survival, total = 1.0, 0.0
    for time in sorted(set(arm["time"][arm["event"] & (arm["time"] <= tau)])):
        at_risk, events = (arm["time"] >= time).sum(), (arm["event"] & (arm["time"] == time)).sum()
        survival *= 1 - events / at_risk
        total += events / (at_risk * (at_risk - events))
    return survival, survival**2 * total


@given(trials)
def test_against_the_literal_formula(records):
    (treated, one), (control, other) = (greenwood(records[records["arm"] == a], 1) for a in (1, 0))
    test = Milestone(1).fit(records)
    assert (test.estimate_, test.std_error_**2) == approx((treated - control, one + other))


def test_the_curves_are_scikit_survivals_and_tau_must_be_reached(trial):
    treated = trial[trial["arm"] == 1]
    times, curve = kaplan_meier_estimator(treated["event"], treated["time"])
    assert Milestone(2).fit(trial).arms_["survival"][1] == approx(curve[times <= 2][-1])
    with pytest.raises(NotEstimableError, match="largest usable tau"):
        Milestone(2).fit(trial.assign(time=np.minimum(trial["time"], 1), event=trial["time"] < 1))


@pytest.mark.slow
@pytest.mark.parametrize("test", [Milestone(1), MaxCombo([Milestone(1), Logrank()])], ids=repr)
def test_it_is_combined_simulated_in_batches_and_sized(test):
    arms = {"treatment": stats.expon(scale=3), "control": stats.expon(scale=2)}
    scenario = Scenario(100, entry=stats.uniform(0, 2), **arms)
    size = sample_size(
        GroupSequentialMonitor(test, [2, 3]), scenario, 0.8, n_trials=2000, random_state=0
    )
    assert runs_as_batch(plan_of(size.simulation.monitor), Population(size.scenario))
    assert size.simulated_power == approx(0.8, abs=3 * size.simulated_error)
