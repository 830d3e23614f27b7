"""Several hypotheses, one analysis at a time."""

import json
import pickle
import shutil

import pandas as pd
import pytest
from pytest import approx
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sksurvseq import (
    ExternalTest,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    MultipleTestingMonitor,
    PairedYLS,
)
from sksurvseq._monitor.history.files import _checksum
from sksurvseq.exceptions import MonitoringWarning
from tests.support.data import REFERENCE, cut_by_hand, lagging
from tests.support.hypotheses import (
    assert_same_results,
    by_events,
    endpoints,
    two_endpoints,
    with_dates,
)

DATA = endpoints()
DATED = {"test": Logrank(treatment="Drug"), "time_unit": "days"}


def with_response(**settings):
    hypotheses = {**two_endpoints().hypotheses, "response": ExternalTest([100, 180])}
    transitions = {"PFS": {"OS": 0.5, "response": 0.5}, "response": {"OS": 1}}
    return MultipleTestingMonitor(
        hypotheses, {"PFS": 0.02, "OS": 0.005}, transitions, id="id", **settings
    )


PLANS = {
    "bonferroni": (two_endpoints(id=None), DATA),
    "parametric": (
        two_endpoints(
            by_events([90, 130], MaxCombo([Logrank(), PairedYLS()])), method="parametric"
        ),
        DATA,
    ),
    "dates": (
        two_endpoints(
            by_events([90, 130], **DATED), by_events([30, 55, 80], **DATED), method="parametric"
        ),
        {"PFS": with_dates(DATA["PFS"]), "OS": with_dates(DATA["OS"].query("entry > 0.3"))},
    ),
    "later": (
        two_endpoints(
            os=GroupSequentialMonitor(PairedYLS(), [3.5, 5]),
            tested_at={"OS": [2, 3]},
            timing={2: "OS"},
            spend_as={},
        ),
        DATA,
    ),
    "external": (
        with_response(method="parametric", spend_as={"response": "OS"}),
        DATA | {"response": [None, 0.002]},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANS)
def test_fit_equals_the_analyses_held_one_at_a_time_through_a_file(name, tmp_path):
    (trial, data), path = PLANS[name], tmp_path / "history.json"
    whole, live = clone(trial).fit(data), clone(trial)
    for _ in range(3):
        live.partial_fit(data).save_history(path)
        summary, live = live.summary(), MultipleTestingMonitor.from_history(path)
        assert live.summary() == summary
    assert_same_results(live, whole)
    pd.testing.assert_frame_equal(live.correlation_, whole.correlation_)
    assert_same_results(clone(trial).load_history(path), pickle.loads(pickle.dumps(whole)))
    whole.save_history(path)
    with pytest.raises(ValueError, match="The trial ended at analysis 3"):
        live.partial_fit(data)


@pytest.mark.parametrize("at", [[48, 85, 110], [20, 50, 72, 115], [72, 110]])
def test_one_hypothesis_takes_unplanned_looks_as_its_monitor_does(at):
    monitor = by_events([50, 80, 110], safety=None, efficacy_looks=[2, 3])
    trial = MultipleTestingMonitor({"OS": clone(monitor)}, {"OS": 0.025})
    for count in at:
        trial.partial_fit(DATA["OS"], count)
        monitor.partial_fit(DATA["OS"], at=count)
    assert list(trial.results_["upper"]) == approx(list(monitor.results_["upper"]), rel=1e-9)
    assert list(trial.results_["final"]) == list(monitor.results_["final"])


def test_an_extra_analysis_leaves_the_planned_ones_to_come():
    trial = with_response().partial_fit(DATA, 50).partial_fit(DATA | {"response": 0.2})
    rows = trial.results_[["analysis", "hypothesis", "look"]].to_numpy().tolist()
    assert rows == [[1, "PFS", 1], [1, "OS", 1], [2, "PFS", 2], [2, "OS", 2], [2, "response", 1]]
    assert "Analysis 2 of 4." in trial.summary()


def test_a_trial_that_closes_early_spends_all_that_is_left_on_every_hypothesis():
    data = {name: cut_by_hand(own, 2.2) for name, own in DATA.items()}
    trial = with_response().partial_fit(data | {"response": 0.4})
    rows = trial.partial_fit(data | {"response": 0.3}, final=True).results_.query("analysis == 2")
    assert (list(rows["final"]), list(rows["at"])) == ([True] * 3, approx([2.2] * 3))
    assert rows["events"].iloc[1] == data["OS"]["event"].sum() < 110


def test_a_last_look_held_early_is_final_only_if_it_is_said_to_be():
    trial = two_endpoints().partial_fit(DATA)
    with pytest.warns(MonitoringWarning, match="just before the last planned look of 'PFS'"):
        assert not pickle.loads(pickle.dumps(trial)).partial_fit(DATA, 128).results_["final"].any()
    assert list(trial.partial_fit(DATA, 128, planned=2).results_["final"]) == [
        False,
        False,
        True,
        False,
    ]


def test_an_analysis_that_falls_due_too_soon_is_held_with_the_one_before():
    trial = two_endpoints(
        os=by_events([20, 30, 110], information=[0.3, 0.6, 1]), tested_at={"OS": [1, 3, 4]}
    )
    with pytest.warns(MonitoringWarning, match="was due before the one"):
        dates = trial.fit(DATA).results_.groupby("analysis")["at"].first()
    assert dates[1] < dates[2] == dates[3]


@pytest.mark.parametrize("method", ["bonferroni", "parametric"])
@pytest.mark.filterwarnings("ignore:.*Check that the arms' labels")
def test_late_reports_and_corrections_take_no_rejection_back(method):
    data, trial = endpoints(effect=0.9), two_endpoints(method=method)
    first = trial.partial_fit({n: lagging(own, 2.6, 0.2) for n, own in data.items()}).results_
    assert trial.rejected_["PFS"] == 1
    trial.partial_fit({name: own.assign(arm=1 - own["arm"]) for name, own in data.items()})
    pd.testing.assert_frame_equal(trial.results_[:2], first)
    assert trial.results_["statistic"][2] < 0
    assert (trial.rejected_["PFS"], trial.results_["rejected"][2]) == (1, True)
    assert "The data were revised" in trial.summary()


def test_a_failed_analysis_leaves_every_hypothesis_as_it_was():
    trial = two_endpoints().partial_fit(DATA)
    before = trial.summary()
    other_arms = DATA["OS"].assign(arm=DATA["OS"]["arm"].map({0: "control", 1: "treatment"}))
    with pytest.raises(ValueError, match="'OS'"):
        trial.partial_fit(DATA | {"OS": other_arms})
    with pytest.raises(MonitoringWarning, match="OS: These data give look 1"):
        trial.partial_fit(DATA | {"OS": DATA["OS"].iloc[::2]})
    assert trial.summary() == before
    assert_same_results(
        trial.partial_fit(DATA).partial_fit({"OS": DATA["OS"]}), two_endpoints().fit(DATA)
    )


def test_an_external_tests_recorded_pvalues_stand():
    trial = MultipleTestingMonitor({"A": ExternalTest([1, 2, 3])}, {"A": 0.025}).partial_fit(
        {"A": 0.2}
    )
    with pytest.raises(ValueError, match="look 2 of 'A', but its list has 1"):
        trial.partial_fit({"A": [0.1]})
    with pytest.warns(MonitoringWarning, match=r"recorded as \[0.2\], and stand"):
        trial.partial_fit({"A": [0.001, 0.1]})
    with pytest.warns(MonitoringWarning, match="that of an earlier analysis too"):
        trial.partial_fit({"A": 0.1})
    assert list(trial.results_["one_sided_p"]) == [0.2, 0.1, 0.1]


def test_an_amended_plan_goes_on_as_if_it_had_been_stated_at_the_start(tmp_path):
    monitor = by_events([50, 80, 110], max_information=110)
    trial, path = two_endpoints(os=monitor, method="parametric"), tmp_path / "history.json"
    trial.partial_fit(DATA).save_history(path)
    with pytest.raises(ValueError, match="Give amend tested_at= too"):
        trial.amend("more <looks>", looks={"OS": [80, 100, 110]})
    trial.amend("more <looks>", looks={"OS": [80, 100, 110]}, tested_at={"OS": [1, 2, 3, 4]})
    trial.save_history(path)
    trial = MultipleTestingMonitor.from_history(path)
    for _ in range(3):
        trial.partial_fit(DATA)
    stated = two_endpoints(
        os=clone(monitor).set_params(looks=[50, 80, 100, 110]), method="parametric"
    )
    assert_same_results(trial, stated.fit(DATA))
    assert monitor.looks == [50, 80, 110]
    assert "OS is tested at the planned analyses (1, 2, 3 and 4), and no" in trial.summary()


def test_the_timing_and_an_external_tests_information_can_be_amended():
    data = DATA | {"response": [0.3, 0.2]}
    trial = with_response().partial_fit(data)
    trial.amend("why", timing={2: "OS"}, information={"response": [100, 200]}).partial_fit(data)
    assert trial.results_.query("analysis == 2")["events"].iloc[1] == 80
    assert trial.hypotheses["response"] == ExternalTest([100, 200])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alpha": {"OS": 0.025}}, "cannot be amended once a hypothesis has been analysed"),
        ({"transitions": None}, "cannot be amended once"),
        ({"method": "parametric"}, "method cannot be amended"),
        ({"looks": [80, 120]}, "looks must be a dict"),
        ({"looks": {"os": [80, 120]}}, "Did you mean 'OS'"),
        ({"looks": {"OS": [40, 80, 120]}}, "only the looks still to come"),
        ({"looks": {"OS": [50, 80, 110]}}, "these settings already"),
        ({"timing": {1: "OS"}}, "only the analyses still to come"),
        ({"tested_at": {"PFS": [2, 3]}}, "only the analyses still to come"),
    ],
)
def test_an_amendment_cannot_change_the_graph_or_the_past(changes, message):
    trial = two_endpoints().partial_fit(DATA)
    before = repr(trial), trial.summary()
    with pytest.raises((ValueError, TypeError), match=message):
        trial.amend("why", **changes)
    assert (repr(trial), trial.summary()) == before


def test_the_graph_can_be_amended_before_any_result():
    with pytest.raises(NotFittedError, match="set_params"):
        two_endpoints().amend("why", alpha={"OS": 0.025})
    trial = two_endpoints().fit({name: cut_by_hand(own, 1) for name, own in DATA.items()})
    trial.amend("why", alpha={"OS": 0.025}).partial_fit(DATA)
    assert_same_results(trial, two_endpoints(alpha={"OS": 0.025}).partial_fit(DATA))
    assert "before any analysis: alpha of PFS from 0.01 to 0.0" in trial.summary()


def test_a_changed_plan_is_noticed(tmp_path):
    trial, path = two_endpoints().partial_fit(DATA), tmp_path / "history.json"
    trial.save_history(path)
    trial.set_params(alpha={"PFS": 0.005, "OS": 0.02})
    with pytest.raises(ValueError, match=r"alpha of PFS was 0.01 and is now 0.005"):
        trial.partial_fit(DATA)
    with pytest.warns(MonitoringWarning, match="plan has been changed"):
        trial.summary()
    with pytest.raises(ValueError, match="looks of OS was"):
        two_endpoints(os=by_events([50, 80, 111])).load_history(path)


def test_no_analysis_is_lost_by_saving_loading_or_fitting(tmp_path):
    path, older = tmp_path / "history.json", tmp_path / "older.json"
    trial = two_endpoints().partial_fit(DATA)
    trial.save_history(older)
    trial.partial_fit(DATA, 110).save_history(path)
    with pytest.raises(ValueError, match="Saving would drop analysis 2"):
        two_endpoints().partial_fit(DATA).save_history(path)
    with pytest.raises(ValueError, match="Saving would change"):
        two_endpoints().fit(endpoints(5)).save_history(path)
    with pytest.raises(ValueError, match="would drop analysis 2 of this monitor"):
        trial.load_history(older)
    with pytest.warns(MonitoringWarning, match="fit starts afresh, and so will change analysis 2"):
        MultipleTestingMonitor.from_history(path).fit(DATA)
    with pytest.raises(ValueError, match=r"MultipleTestingMonitor.from_history"):
        GroupSequentialMonitor.from_history(path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda c: c.update(format_version=2), "Upgrade sksurvseq"),
        (lambda c: c["monitors"][0]["record"].update(format_version=99), "Upgrade sksurvseq"),
        (lambda c: c["analyses"][0]["calendar"].pop("zone"), "lacks the key 'zone'"),
        (lambda c: c["analyses"].pop(), "damaged: its hypotheses' looks do not fit"),
        (
            lambda c: c["analyses"][1]["standings"][0].update(crossed_look=7),
            "analysis 2 does not fit",
        ),
        (lambda c: c["analyses"][0].update(correlation=[]), "analysis 1 does not fit"),
        (lambda c: c["analyses"][0].pop("tested"), "lacks the key 'tested'"),
        (lambda c: c["plan"].update({"looks of OS": [1, 2, 3]}), "'OS' does not fit its plan"),
    ],
)
def test_a_damaged_history_is_refused(edit, message, tmp_path):
    content = json.loads((REFERENCE / "history_of_hypotheses_v1.json").read_text())
    del content["checksum"]
    edit(content)
    (tmp_path / "h.json").write_text(json.dumps(content | {"checksum": _checksum(content)}))
    with pytest.raises(ValueError, match=message):
        MultipleTestingMonitor.from_history(tmp_path / "h.json")


def test_a_history_of_the_first_format_opens_and_carries_on(tmp_path):
    path = shutil.copy(REFERENCE / "history_of_hypotheses_v1.json", tmp_path)
    trial = MultipleTestingMonitor.from_history(path)
    recorded = trial.results_
    trial.partial_fit(endpoints(effect=0.35)).save_history(path)
    pd.testing.assert_frame_equal(trial.results_[: len(recorded)], recorded)
    assert trial.rejected_ == {"PFS": 2, "response": 2, "OS": 2}
    assert trial.results_["upper"].iloc[-1] == approx(2.237755, abs=1e-6)


def test_a_monitors_own_cutoff_holds_for_its_table_alone():
    trial = two_endpoints(by_events([90, 130], data_cutoff="final"), by_events([50, 80, 400]))
    assert trial.fit(DATA).results_["analysis"].max() == 2
    trial = two_endpoints(os=by_events([50, 80, 110], data_cutoff=2))
    assert trial.fit(DATA).results_["analysis"].max() == 1
    with pytest.raises(ValueError, match="the data of 'OS' end at 2"):
        trial.partial_fit(DATA)
    assert len(trial.partial_fit(DATA, data_cutoff=3).results_) == 4


def test_an_extra_analysis_takes_no_later_look_than_the_next_planned_one():
    trial = two_endpoints(by_events([130, 160]), by_events([30, 60, 110], efficacy_looks=[2, 3]))
    row = trial.partial_fit(DATA, 100).results_.iloc[1]
    assert (row["events"] > 60, row["upper_p"]) == (True, 0)


def test_a_pvalue_given_at_an_extra_analysis_is_not_dropped_silently():
    with pytest.warns(MonitoringWarning, match="its p-value of 0.2 was not used"):
        with_response().partial_fit(DATA | {"response": 0.2}, 50)


@pytest.mark.parametrize("dates", [False, True])
def test_a_hypothesis_with_no_table_yet_is_checked_and_amended_like_any_other(dates):
    looks = ["2021-06-01", "2021-09-01", "2022-01-01"] if dates else [80, 100, 120]
    later = by_events(looks[::2], efficacy_looks=[2], schedule="calendar" if dates else "events")
    trial, data = two_endpoints(os=later, tested_at={"OS": [2, 3]}), {"PFS": DATA["PFS"]}
    with pytest.raises(ValueError, match="'OS': correlation must be one of"):
        clone(trial).set_params(hypotheses__OS__correlation="independant").partial_fit(data)
    with pytest.raises(ValueError, match="'OS': looks must increase"):
        trial.partial_fit(data).amend("why", looks={"OS": looks[::-2]})
    trial.amend("why", looks={"OS": looks}, tested_at={"OS": [2, 3, 4]})
    assert (trial.get_params()["hypotheses__OS__efficacy_looks"], later.efficacy_looks) == (
        [3],
        [2],
    )
