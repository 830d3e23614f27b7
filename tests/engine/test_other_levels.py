"""A trial's recorded looks can be tested again at another alpha, without its data."""

import numpy as np
import pytest
from pytest import approx
from sklearn.base import clone

from sksurvseq import RMST, GroupSequentialMonitor, Logrank, MaxCombo, PairedYLS, spending
from sksurvseq._engine.bounds import recorded_inputs
from sksurvseq._hypotheses.levels import HypothesisLooks
from sksurvseq._monitor.estimator import state_of
from sksurvseq.futility import FixedBounds
from tests.support.data import random_trial

FAMILIES = {
    "O'Brien-Fleming": spending.OBrienFleming,
    "exponential": lambda alpha: spending.HwangShihDeCani(alpha, -2),
    "stated first look": lambda alpha: spending.JennisonTurnbull(alpha, alpha / 5),
    "table": lambda alpha: spending.Custom([0.5, 1], [alpha / 4, alpha]),
}
PLANS = {
    "pairs": {"estimator": PairedYLS()},
    "combination": {"estimator": MaxCombo([Logrank(), PairedYLS()]), "efficacy_looks": [2, 3]},
    "not estimable": {"estimator": [RMST(50), RMST(1), RMST(1)], "futility": FixedBounds([0, 0])},
}


def steps_at(state, level):
    looks = recorded_inputs(state.plan, state.history.looks)
    return HypothesisLooks(state.plan.rule.efficacy, [], looks).steps(level)


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("family", FAMILIES)
def test_the_bounds_are_those_of_a_monitor_planned_at_that_level(family, plan, tmp_path):
    records, at = random_trial(2, 80, effect=0), FAMILIES[family]
    monitor = GroupSequentialMonitor(looks=[2, 3, 4], efficacy=at(0.01), **PLANS[plan])
    monitor.fit(records).save_history(tmp_path / "history.json")
    state = state_of(clone(monitor).load_history(tmp_path / "history.json"))
    found = steps_at(state, 0.025)
    expected = monitor.set_params(efficacy=at(0.025), safety=None).fit(records).results_
    assert np.isinf(expected["upper"][0]) == (plan != "pairs")
    expected = expected.dropna(subset="statistic")
    for name in ("upper", "spent_upper"):
        assert [getattr(step, name)[0] for step in found] == approx(list(expected[name]), rel=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_at_its_own_level_an_amended_trial_gets_its_recorded_bounds(family):
    records = random_trial(3, 150, effect=0)
    plan = {"schedule": "events", "efficacy": FAMILIES[family](0.025), "safety": None}
    monitor = GroupSequentialMonitor(Logrank(), [50, 100, 150], **plan)
    monitor.partial_fit(records).partial_fit(records).amend("why", looks=[180, 200])
    state = state_of(monitor.partial_fit(records).partial_fit(records))
    found = steps_at(state, 0.025)
    assert [step.upper[0] for step in found] == approx(list(monitor.results_["upper"]), rel=1e-9)
