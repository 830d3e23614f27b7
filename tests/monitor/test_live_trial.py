"""`partial_fit`: one look at a time, on a database that changes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.base import clone

from sksurvseq import GroupSequentialMonitor, Logrank, PairedYLS
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import BetaSpending
from sksurvseq.spending import JennisonTurnbull, OBrienFleming, Pocock
from tests.support.data import cut_by_hand, random_trial
from tests.support.estimators import each_test

Monitor = GroupSequentialMonitor


@pytest.fixture
def null():
    return random_trial(1, 80, effect=0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The futility bound")
@each_test
def test_with_unrevised_data_it_equals_fit(test, trial):
    live = Monitor(test, [1.5, 3, 5], safety=JennisonTurnbull(), futility=BetaSpending(Pocock(0.1)))
    replayed = clone(live).fit(trial)
    for at in live.looks:
        live.partial_fit(cut_by_hand(trial, at).sample(frac=1, random_state=0), at=at)
    pd.testing.assert_frame_equal(live.results_, replayed.results_, rtol=1e-8)
    assert "revised" not in live.summary()


def test_event_looks_default_to_the_next_planned_one(trial):
    live = Monitor(PairedYLS(), [20, 50, 90], schedule="events")
    for _ in range(3):
        live.partial_fit(trial)
    pd.testing.assert_frame_equal(live.results_, clone(live).fit(trial).results_, check_exact=True)


def test_fit_can_be_carried_on(null):
    monitor = Monitor(Logrank(), [2, 3, 5]).fit(cut_by_hand(null, 3.5)).partial_fit(null, at=5)
    pd.testing.assert_frame_equal(monitor.results_, clone(monitor).fit(null).results_)


def test_unplanned_looks_and_an_early_end(null):
    monitor = Monitor(Logrank(), [2, 5]).partial_fit(null, at=2.2).partial_fit(null, at=3.1)
    results = monitor.partial_fit(null, at=4, final=True).results_
    expected = [*OBrienFleming().cumulative([2.2 / 5, 3.1 / 5]), 0.025]
    assert results["spent_upper"].tolist() == approx(expected)
    assert monitor.decision_ == "not rejected"


def test_revised_data_leave_earlier_rows_alone_and_are_reported(null):
    reported = cut_by_hand(null, 2)
    reported.loc[reported.index[reported["event"]][:3], "event"] = False
    monitor = Monitor(PairedYLS(), [2, 4]).partial_fit(reported, at=2)
    before = monitor.results_
    monitor.partial_fit(null, at=4)
    pd.testing.assert_frame_equal(monitor.results_[:1], before, check_exact=True)
    events = before["events"][0]
    as_seen = np.sort((null["entry"] + null["time"])[null["event"]])[events - 1]
    expected = Monitor(PairedYLS(), [as_seen, 4]).fit(null).correlation_
    np.testing.assert_allclose(monitor.correlation_, expected)
    assert f"{events + 3} events, where 160 and {events} were recorded" in monitor.summary()


def test_a_revision_that_leaves_the_counts_is_noticed(null):
    monitor = Monitor(Logrank(), [2, 4]).partial_fit(null, at=2)
    null.loc[(null["entry"] + null["time"]).idxmin(), "time"] *= 0.9
    assert "same counts, but other times" in monitor.partial_fit(null, at=4).summary()


def test_a_revision_that_empties_a_look_warns(null):
    monitor = Monitor(Logrank(), [0.8, 4]).partial_fit(null, at=0.8)
    null.loc[null["entry"] + null["time"] <= 0.8, "event"] = False
    with pytest.warns(MonitoringWarning, match="no longer give a statistic at look 1"):
        assert np.isfinite(monitor.partial_fit(null, at=4).results_["upper"]).all()


@pytest.mark.parametrize(
    ("change", "at", "message"),
    [
        (lambda data: data, 3, "repeats the last one"),
        (lambda data: data, 2.5, "out of order"),
        (lambda data: cut_by_hand(data, 3.2), 4, "the data end at 3.2"),
        (lambda data: data.assign(time=-data["time"]), 4, "negative"),
        (lambda data: data.assign(entry=pd.Timestamp("2020-01-01")), 4, "dates"),
        (lambda data: data, "2020-01-01", "cannot be mixed"),
    ],
)
def test_a_refused_look_leaves_the_monitor_as_it_was(change, at, message, null):
    monitor = Monitor(Logrank(), [3, 5]).partial_fit(null, at=3)
    before = dict(vars(monitor))
    with pytest.raises(ValueError, match=message):
        monitor.partial_fit(change(null), at=at)
    assert vars(monitor).keys() == before.keys()
    assert all(value is before[name] for name, value in vars(monitor).items())
    assert len(monitor.partial_fit(null, at=5).results_) == 2


def test_nothing_follows_the_final_look(null):
    with pytest.raises(ValueError, match="No look can follow"):
        Monitor(Logrank(), [3, 5]).fit(null).partial_fit(null, at=6)


def test_the_plan_cannot_change_on_the_way(null):
    monitor = Monitor(Logrank(), [3, 5]).partial_fit(null, at=3)
    with pytest.raises(ValueError, match=r"plan has been changed.*gehan"):
        monitor.set_params(estimator__weight="gehan").partial_fit(null, at=5)


def test_a_committee_may_carry_on_past_a_crossing():
    records = random_trial(3, 100, effect=1)
    crossed = Monitor(Logrank(), [3, 4, 5]).partial_fit(records, at=3)
    obeyed, carried_on = (pickle.loads(pickle.dumps(crossed)) for _ in range(2))
    assert obeyed.partial_fit(records, at=4).results_["decision"][1] == "after stop"
    assert obeyed.stopped_at_ == 3
    carried_on.partial_fit(records, at=4, override=True)
    assert carried_on.results_["decision"].tolist() == ["efficacy", "efficacy"]
    assert carried_on.results_["override"].tolist() == [False, True]
    assert "carried on past the efficacy bound crossed at look 1" in carried_on.summary()
