import hashlib
import json
import subprocess
import sys
from datetime import timedelta, timezone

import pandas as pd
import pytest
from pytest import approx
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sksurvseq
from sksurvseq import RMST, GroupSequentialMonitor, Logrank, MaxCombo, PairedYLS, WindowRMST
from sksurvseq._monitor.history.keys import FORMAT_VERSION
from sksurvseq.datasets import load_cgd
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import BetaSpending
from sksurvseq.spending import JennisonTurnbull, Pocock
from tests.support.data import CGD_LOOKS, REFERENCE, cut_by_hand, named_trial, random_trial

Monitor = GroupSequentialMonitor
ONE_LOOK = """
import os, sys
import pandas as pd
from sksurvseq import GroupSequentialMonitor, PairedYLS
from sksurvseq.spending import JennisonTurnbull

monitor = GroupSequentialMonitor(PairedYLS(), [2, 3, 4], safety=JennisonTurnbull())
if os.path.exists("history.json"):
    monitor.load_history("history.json")
monitor.partial_fit(pd.read_csv("database.csv"), at=float(sys.argv[1]), data_cutoff="final")
monitor.save_history("history.json")
monitor.results_.to_pickle("results.pickle")
print(monitor.summary())
"""


@pytest.fixture
def saved(tmp_path, trial):
    monitor = Monitor(PairedYLS(), [1.5, 2, 4]).partial_fit(trial).partial_fit(trial)
    monitor.save_history(tmp_path / "history.json")
    return monitor, tmp_path / "history.json"


@pytest.mark.slow
def test_a_trial_over_three_processes_keeps_its_earlier_rows(tmp_path):
    truth, earlier = random_trial(1, 80, effect=0), pd.DataFrame()
    for at in (2.1, 2.9, 4.0):
        database = cut_by_hand(truth, at)
        database["event"] &= database["entry"] + database["time"] < at - 0.2  # reported late
        database.to_csv(tmp_path / "database.csv", index=False)
        command = [sys.executable, "-c", ONE_LOOK, str(at)]
        printed = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True)
        results = pd.read_pickle(tmp_path / "results.pickle")
        if len(earlier):
            pd.testing.assert_frame_equal(results[:-1], earlier, check_exact=True)
            assert f"revised: look {len(earlier)}" in printed.stdout
        earlier = results
    assert earlier["spent_upper"].tolist()[2:] == [0.025]


def version_1_monitor():
    return Monitor(
        WindowRMST(tau=180, treatment="interferon"),
        CGD_LOOKS,
        safety=JennisonTurnbull(0.2),
        futility=BetaSpending(Pocock(0.1), drift=3.5),
        time_unit="days",
    )


def zoned_version_1_monitor():
    return Monitor(PairedYLS(tau=300, treatment="interferon"), CGD_LOOKS, time_unit="days")


def test_a_version_1_history_keeps_its_zone_and_cautions():
    monitor = zoned_version_1_monitor().load_history(REFERENCE / "history_v1_zoned.json")
    assert "No pair has a member in each arm" in monitor.summary()
    assert "cut short at 199" in monitor.summary()
    X, y = load_cgd()
    in_tokyo = X["entry"].dt.tz_localize("America/New_York").dt.tz_convert("Asia/Tokyo")
    with pytest.warns(MonitoringWarning, match="No pair"):
        monitor.partial_fit(X.assign(entry=in_tokyo, pair=X.index), y)
    assert "revised" not in monitor.summary()


def test_a_version_1_history_opens_whole_and_goes_on(tmp_path):
    monitor = version_1_monitor().load_history(REFERENCE / "history_v1.json")
    stored = json.loads((REFERENCE / "history_v1.json").read_text())["looks"]
    assert monitor.results_["decision"].tolist() == ["not estimable", "continue", "efficacy"]
    assert monitor.results_["upper"].tolist() == [float(look["upper"]) for look in stored]
    assert monitor.results_["statistic"][1:].tolist() == [
        look["statistics"][0]["z"] for look in stored[1:]
    ]
    assert "now has 128 subjects and 17 events, where 128 and 16" in monitor.summary()
    monitor.partial_fit(*load_cgd(), at=CGD_LOOKS[2], override=True)
    assert monitor.results_["statistic"][3] == approx(3.111, abs=5e-4)
    assert "look 3 (1989-07-15) now has" not in monitor.summary()
    (tmp_path / "copy.json").write_bytes((REFERENCE / "history_v1.json").read_bytes())
    monitor.save_history(tmp_path / "copy.json")


@pytest.mark.parametrize(
    "monitor",
    [
        Monitor(MaxCombo([Logrank(), PairedYLS(lambda t: 1 / (1 + t))]), [0.01, 2, 99], start=0),
        Monitor([RMST(1), Logrank()], [20, 60], schedule="events", safety=None),
    ],
)
def test_everything_comes_back(monitor, trial, tmp_path):
    monitor.fit(trial).save_history(tmp_path / "history.json")
    loaded = clone(monitor).load_history(tmp_path / "history.json")
    pd.testing.assert_frame_equal(loaded.results_, monitor.results_, check_exact=True)
    assert loaded.summary() == monitor.summary()


def test_the_file_is_strict_json_whose_size_does_not_grow_with_the_patients(saved, tmp_path):
    monitor, path = saved
    content = json.loads(path.read_text(), parse_constant=lambda name: pytest.fail(name))
    assert (content["format_version"], content["package_version"]) == (
        FORMAT_VERSION,
        sksurvseq.__version__,
    )
    assert len({look["digest"] for look in content["looks"]}) == 2
    large = random_trial(0, 3000)
    clone(monitor).partial_fit(large).partial_fit(large).save_history(tmp_path / "large.json")
    assert (tmp_path / "large.json").read_text().count("\n") == path.read_text().count("\n")


@pytest.mark.parametrize(
    "change", [{"looks": [1.5, 2, 5]}, {"safety": None}, {"estimator__tau": 2}, {"start": 0.1}]
)
def test_another_plan_is_refused(change, saved):
    with pytest.raises(ValueError, match="another plan"):
        clone(saved[0]).set_params(**change).load_history(saved[1])


def test_another_weight_function_is_another_plan(trial, tmp_path):
    Monitor(PairedYLS(lambda t: t), [2]).fit(trial).save_history(tmp_path / "history.json")
    with pytest.raises(ValueError, match="another plan"):
        Monitor(PairedYLS(lambda t: t + 1), [2]).load_history(tmp_path / "history.json")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-40], "not valid JSON"),
        (lambda text: "[]", "not a history"),
        (lambda text: text.replace('"events": ', '"events": 1', 1), "checksum"),
        (lambda text: text.replace('"format_version": ', '"format_version": 9'), "Upgrade"),
    ],
)
def test_a_damaged_or_newer_file_is_neither_loaded_nor_replaced(damage, message, saved):
    monitor, path = saved
    path.write_text(damaged := damage(path.read_text()))
    for action in (clone(monitor).load_history, monitor.save_history):
        with pytest.raises(ValueError, match=message):
            action(path)
    assert path.read_text() == damaged


def test_looks_are_never_lost_silently(saved, trial):
    monitor, path = saved
    shorter = clone(monitor).partial_fit(trial)
    with pytest.raises(ValueError, match="would drop look 2"):
        shorter.save_history(path)
    with pytest.raises(ValueError, match="would change look 1"):
        clone(monitor).fit(trial[5:]).save_history(path)
    shorter.save_history(path, overwrite=True)
    with pytest.raises(ValueError, match="would drop look 2 of this monitor"):
        monitor.load_history(path)


def test_a_failed_write_leaves_the_old_file(saved, trial, monkeypatch):
    monitor, path = saved
    before = path.read_bytes()

    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        monitor.partial_fit(trial).save_history(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["America/New_York", "UTC", timezone(timedelta(hours=-5))])
def test_the_time_zone_comes_back(zone, tmp_path):
    X, y = load_cgd()
    X = X.assign(entry=X["entry"].dt.tz_localize(zone))
    elsewhere = X.assign(entry=X["entry"].dt.tz_convert("Asia/Tokyo"))
    monitor = Monitor(Logrank(treatment="interferon"), CGD_LOOKS, time_unit="days")
    monitor.partial_fit(X, y).save_history(tmp_path / "history.json")
    resumed = clone(monitor).load_history(tmp_path / "history.json").partial_fit(elsewhere, y)
    assert resumed.summary() == monitor.partial_fit(X, y).summary()


def only_children(records):
    return records[records["age"] < 15]


def rewritten(path, change):
    """Anybody can write a new checksum, so it is no guard against a made-up file."""
    content = json.loads(path.read_text())
    del content["checksum"]
    change(content)
    content["checksum"] = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    path.write_text(json.dumps(content))
    return path


def nested(depth):
    return {"class": "Adjusted", "test": nested(depth - 1)} if depth else None


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        ({"class": "subprocess.Popen", "args": "true"}, "not one of this package's classes"),
        ({"class": "Pipeline", "steps": [], "memory": "cache"}, "not one of this package's"),
        ({"class": "Logrank", "colour": 1}, "cannot be rebuilt.*colour"),
        (nested(200), "nested"),
    ],
)
def test_a_file_builds_only_our_own_classes(estimator, message, saved):
    with pytest.raises(ValueError, match=message):
        GroupSequentialMonitor.from_history(
            rewritten(saved[1], lambda c: c["plan"].update(estimator=estimator))
        )


@pytest.mark.parametrize(
    "change",
    [
        lambda content: content["looks"][0].update(planned_look=99),
        lambda content: content["looks"][0].update(correlation=[]),
        lambda content: content["looks"][0].pop("upper"),
        lambda content: content.update(looks=7),
        lambda content: content["calendar"].update(unit="parsecs"),
    ],
)
def test_a_file_that_contradicts_itself_is_damaged(change, saved):
    with pytest.raises(ValueError, match="is damaged"):
        GroupSequentialMonitor.from_history(rewritten(saved[1], change))


def test_a_huge_or_deep_file_is_refused(tmp_path):
    (path := tmp_path / "history.json").write_text("[" * 100_000)
    with pytest.raises(ValueError, match="nested far too deeply"):
        GroupSequentialMonitor.from_history(path)
    with path.open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(ValueError, match="too large"):
        GroupSequentialMonitor.from_history(path)


@pytest.mark.parametrize("correlation", ["independent", "influence"])
def test_a_version_1_look_behind_a_filter_is_counted_as_it_is_today(correlation, tmp_path):
    children = make_pipeline(FunctionTransformer(only_children), Logrank(treatment="interferon"))
    plan = GroupSequentialMonitor(children, CGD_LOOKS, time_unit="days", correlation=correlation)
    old = clone(plan).load_history(REFERENCE / f"history_v1_filtered_{correlation}.json")
    old.partial_fit(named_trial("cgd.csv"), override=True)
    assert old.results_["n"][0] > old.results_["n"][1]
    assert old.correlation_[0, 1] == approx(plan.fit(named_trial("cgd.csv")).correlation_[0, 1])
