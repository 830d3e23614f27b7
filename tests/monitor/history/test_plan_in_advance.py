"""A history that is saved before any data, and one of the format before time limits."""

import shutil

import pandas as pd
import pytest
from pytest import approx
from sklearn.base import clone

from sksurvseq import ExternalTest, GroupSequentialMonitor, Logrank, MultipleTestingMonitor
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import BetaSpending
from sksurvseq.spending import Pocock
from tests.support.data import CGD_LOOKS, REFERENCE, named_trial

Monitor = GroupSequentialMonitor
RECORDS, TEST = named_trial("cgd.csv"), Logrank(treatment="interferon")
PLANS = {
    "dates": Monitor(TEST, CGD_LOOKS, time_unit="days", futility=BetaSpending(Pocock(0.1))),
    "events": Monitor(TEST, [15, 30, 44], schedule="events", time_unit="days"),
    "limits": Monitor(
        TEST, [10, 44], schedule="events", time_unit="days", not_before=["1989-06-01", None]
    ),
}


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_saved_in_advance_is_the_one_that_runs(name, tmp_path):
    plan, path = clone(PLANS[name]), tmp_path / "h.json"
    plan.save_history(path)
    assert not hasattr(plan, "results_")
    monitor = Monitor.from_history(path)
    assert monitor.decision_ == "pending"
    assert len(monitor.results_) == len(plan.looks)
    # The start is not known yet, so nothing may be said that follows from it.
    assert not any(words in monitor.summary() for words in ("1986", "expected z", "out of 1"))
    monitor.partial_fit(RECORDS).save_history(path)
    pd.testing.assert_frame_equal(monitor.results_, plan.partial_fit(RECORDS).results_)


def test_a_saved_plan_changes_only_by_an_amendment(tmp_path):
    path, other = tmp_path / "h.json", {"looks": [20, 44]}
    PLANS["events"].save_history(path)
    with pytest.raises(ValueError, match="would change the plan"):
        clone(PLANS["events"]).set_params(**other).partial_fit(RECORDS).save_history(path)
    with pytest.raises(ValueError, match="The plan has been changed"):
        Monitor.from_history(path).set_params(**other).partial_fit(RECORDS)
    with pytest.warns(MonitoringWarning, match="will change the plan"):
        Monitor.from_history(path).set_params(**other).fit(RECORDS)
    Monitor.from_history(path).amend("Before any data", **other).save_history(path)
    Monitor.from_history(path).partial_fit(RECORDS).save_history(path)
    assert "Amendment 1, before any look" in Monitor.from_history(path).summary()


@pytest.mark.parametrize(
    ("name", "amendment"),
    [
        ("events", {"not_after": [None, None, "1989-10-01"]}),
        ("dates", {"looks": ["1980-01-01", *CGD_LOOKS]}),
        ("limits", {"not_after": ["1980-01-01", None]}),
    ],
)
def test_no_made_up_start_stands_in_the_way_of_an_amendment(name, amendment, tmp_path):
    PLANS[name].save_history(tmp_path / "h.json")
    Monitor.from_history(tmp_path / "h.json").amend("why", **amendment).save_history(
        tmp_path / "h.json"
    )
    assert "Amendment 1" in Monitor.from_history(tmp_path / "h.json").summary()


def test_a_plan_that_has_reached_no_look_is_not_changed_unnoticed(tmp_path):
    clone(PLANS["events"]).set_params(data_cutoff="1988-12-01").fit(RECORDS).save_history(
        tmp_path / "h.json"
    )
    with pytest.warns(MonitoringWarning, match="changed since it was saved"):
        Monitor.from_history(tmp_path / "h.json").set_params(safety=None).partial_fit(RECORDS)


def test_a_plan_with_a_mistake_is_not_saved(tmp_path):
    with pytest.raises(ValueError, match="looks must increase"):
        Monitor(TEST, [30, 15], schedule="events").save_history(tmp_path / "h.json")
    assert not list(tmp_path.glob("*.json"))


@pytest.mark.slow
def test_several_hypotheses_are_fixed_in_advance_too(tmp_path):
    hypotheses, path = {"A": PLANS["limits"], "B": ExternalTest()}, tmp_path / "h.json"
    plan = MultipleTestingMonitor(hypotheses, {"A": 0.025}, {"A": {"B": 1}})
    plan.save_history(path)
    trial, data = MultipleTestingMonitor.from_history(path), {"A": RECORDS, "B": 0.01}
    assert trial.results_.empty
    assert "None of the 2 planned analyses has been held" in trial.summary()
    trial.report(tmp_path / "report.html")
    with pytest.raises(ValueError, match="The plan has been changed"):
        MultipleTestingMonitor.from_history(path).set_params(transitions=None).partial_fit(data)
    trial.amend("Before any data", not_before={"A": ["1989-07-01", None]}).save_history(path)
    MultipleTestingMonitor.from_history(path).partial_fit(data).save_history(path)
    assert MultipleTestingMonitor.from_history(path).results_["at"][0] == pd.Timestamp("1989-07-01")


@pytest.mark.slow
@pytest.mark.parametrize("blind", [None, "open"])
def test_a_plan_alone_has_a_report(blind, tmp_path):
    PLANS["dates"].save_history(tmp_path / "h.json")
    Monitor.from_history(tmp_path / "h.json").report(tmp_path / "report.html", blind=blind)
    assert "No data have been read" in (tmp_path / "report.html").read_text("utf-8")


def test_a_history_of_format_4_carries_on_as_it_would_have(tmp_path):
    path = shutil.copy(REFERENCE / "history_v4_amended.json", tmp_path)
    Monitor.from_history(path).partial_fit(RECORDS).save_history(path)
    results = Monitor.from_history(path).results_
    assert results["upper"].tolist() == approx([4.11125514, 3.06615382, 2.39792350])
    assert results["futility"].tolist() == [-1, 0.2, 0.5]
