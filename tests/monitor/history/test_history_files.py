"""Histories that lack a key, hold odd labels, come from 0.2.0 or are saved by two at once."""

import copy
import datetime as dt
import hashlib
import json
import subprocess
import sys
import threading
from decimal import Decimal

import pytest
from sklearn.base import clone

from sksurvseq import GroupSequentialMonitor, Logrank, MaxCombo, PairedLogrank, PairedYLS
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import FixedBounds
from tests.support.data import REFERENCE, ROOT, named_trial, random_trial

Monitor = GroupSequentialMonitor
RECORDS = random_trial(1, 80, effect=0)


def signed(content, path):
    content = {key: value for key, value in content.items() if key != "checksum"}
    checksum = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    path.write_text(json.dumps(content | {"checksum": checksum}))
    return path


def places(value, path=()):
    """Of every key, and of the last item of every list. A test's own settings may be left out."""
    items = value.items() if isinstance(value, dict) else list(enumerate(value))[-1:]
    for key, item in items:
        yield (*path, key), item
        if isinstance(item, dict | list) and key != "plan":
            yield from places(item, (*path, key))


@pytest.fixture(scope="module")
def current(tmp_path_factory):
    plan = {"schedule": "events", "futility": FixedBounds([2.9, 0]), "permutations": 200}
    monitor = Monitor(Logrank(treatment=1, control=0), [40, 80, 120], **plan)
    records = RECORDS.assign(arm=RECORDS["arm"].mask(RECORDS.index < 5, 2))
    monitor.partial_fit(records[:-1]).amend("why", looks=[90, 120])
    path = tmp_path_factory.mktemp("current") / "history.json"
    monitor.partial_fit(records, override=True).save_history(path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("release", [None, "0.1.0/histories/rmst", "0.2.0/histories/permutations"])
def test_no_key_takes_a_default_or_another_type(release, current, tmp_path):
    source = current if release is None else ROOT / f"tests/releases/{release}.json"
    content = json.loads(source.read_text())
    Monitor.from_history(signed(content, tmp_path / "history.json"))
    # The earliest files of format 1 lack these, on which no decision rests.
    optional = {"checksum"} | (
        {"doubts", "zone", "ends_at"} if content["format_version"] == 1 else set()
    )
    in_plan = [(("plan", key), None) for key in content["plan"]]
    for (*parents, key), value in [*places(content), *in_plan]:
        others = {bool: ["false", 0, None], int: ["1", 1.5, True], float: ["1.5", True], str: [1]}
        changes = [...] * (isinstance(key, str) and key not in optional)
        changes += others.get(type(value), []) if value not in ("inf", "-inf", "nan") else []
        for change in changes if key != "checksum" else []:
            if key == "is_a_treated" and change is None:
                continue
            damaged = owner = copy.deepcopy(content)
            for parent in parents:
                owner = owner[parent]
            owner.pop(key) if change is ... else owner.__setitem__(key, change)
            with pytest.raises(ValueError, match=r"is damaged|not a history"):
                Monitor.from_history(signed(damaged, tmp_path / "history.json"))


@pytest.mark.parametrize(
    ("planned", "other"),
    [
        (PairedLogrank(), PairedLogrank(pair=None)),
        (MaxCombo([Logrank(), PairedYLS()]), MaxCombo([Logrank(), PairedYLS(pair=None)])),
    ],
)
def test_none_in_place_of_a_default_is_another_plan(planned, other, tmp_path):
    for first, second in ((planned, other), (other, planned)):
        live = Monitor(first, [2, 4]).partial_fit(RECORDS)
        live.save_history(path := tmp_path / "history.json", overwrite=True)
        with pytest.raises(ValueError, match="another plan"):
            Monitor(second, [2, 4]).load_history(path)
        with pytest.raises(ValueError, match="plan has been changed"):
            live.set_params(estimator=second).partial_fit(RECORDS)


def test_a_changed_plan_is_noticed_by_calls_that_take_no_look(tmp_path):
    live = Monitor(Logrank(), [2.5, 4]).partial_fit(RECORDS).set_params(looks=[2.5, 9])
    for call in (live.summary, live.forecast, lambda: live.save_history(tmp_path / "h.json")):
        with pytest.warns(MonitoringWarning, match=r"plan has been changed.*\(looks\)"):
            call()


@pytest.mark.parametrize(
    "label", [b"drug", "b'drug'", b"it's \xc3\xa9", "Timestamp('2020-01-01')", dt.date(2020, 1, 1)]
)
def test_a_label_comes_back_as_it_was(label, tmp_path):
    records = RECORDS.assign(arm=RECORDS["arm"].map({1: label, 0: "other"}))
    Monitor(Logrank(treatment=label), [2, 4]).partial_fit(records).save_history(tmp_path / "h.json")
    reopened = Monitor.from_history(tmp_path / "h.json").partial_fit(records)
    assert reopened.estimator.treatment == label


def test_a_label_that_cannot_be_rebuilt_points_to_load_history(tmp_path):
    live = Monitor(Logrank(treatment=Decimal(1)), [2, 4]).partial_fit(RECORDS)
    live.save_history(path := tmp_path / "history.json")
    with pytest.raises(ValueError, match=r"Decimal.*load_history"):
        Monitor.from_history(path)
    assert len(clone(live).load_history(path).results_) == 1


def test_in_a_history_of_format_2_a_look_held_just_early_is_the_planned_one():
    monitor = Monitor.from_history(REFERENCE / "history_v2_early.json")
    assert monitor.estimator.treatment == b"rhDNase"
    assert monitor.partial_fit(named_trial("rhdnase.csv")).results_["events"].tolist() == [78, 160]


def test_in_a_history_of_format_2_no_look_is_one_that_was_planned_after_it():
    monitor = Monitor.from_history(REFERENCE / "history_v2_amended.json")
    assert monitor.looks == [80, 130, 160, 230]
    events = monitor.partial_fit(named_trial("rhdnase.csv"), override=True).results_["events"]
    assert events[1] == 128 < 130 <= events[2] < 160


@pytest.mark.parametrize("version", [2, 3, "today"])
def test_an_override_withdraws_the_stored_warning_that_asked_for_it(version, tmp_path):
    records, path = named_trial("rhdnase.csv"), REFERENCE / f"history_v{version}_futility.json"
    if version == "today":
        monitor = clone(Monitor.from_history(REFERENCE / "history_v2_futility.json"))
        with pytest.warns(MonitoringWarning, match="was not overridden"):
            monitor.partial_fit(records).partial_fit(records)
        monitor.save_history(path := tmp_path / "history.json")
    monitor = Monitor.from_history(path)
    assert "was not overridden" in monitor.summary()
    assert "was not overridden" not in monitor.partial_fit(records, at=160, override=True).summary()
    assert type(monitor.decision_) is str
    assert repr(monitor.results_["decision"].tolist()) == "['futility', 'efficacy']"


def test_a_warning_that_an_older_release_worded_otherwise_is_not_given_again():
    monitor = Monitor.from_history(REFERENCE / "history_v2_warned.json")
    monitor.partial_fit(RECORDS.assign(cluster=RECORDS["pair"] // 3), data_cutoff="final")
    assert monitor.summary().count("There are only 27 clusters") == 1


def two_second_looks(path):
    Monitor(Logrank(), [2, 4]).partial_fit(RECORDS).save_history(path, overwrite=True)
    return [Monitor.from_history(path).partial_fit(RECORDS, at=at) for at in (2.5, 3)]


def test_of_two_saves_at_once_one_is_refused(tmp_path):
    path = tmp_path / "history.json"

    def save(monitor):
        ready.wait()
        try:
            monitor.save_history(path)
            saved.append(monitor.results_["at"][1])
        except ValueError:
            pass

    for _ in range(3):
        ready, saved = threading.Barrier(2), []
        threads = [threading.Thread(target=save, args=[one]) for one in two_second_looks(path)]
        for action in ("start", "join"):
            for thread in threads:
                getattr(thread, action)()
        assert saved == [Monitor.from_history(path).results_["at"][1]]
    assert list(tmp_path.iterdir()) == [path]


COUNT_UP = """
from pathlib import Path
from sksurvseq._utils.files import write_atomically
print(flush=True), input()
for _ in range(100):
    write_atomically(Path("count"), lambda: str(int(Path("count").read_text()) + 1))
"""


@pytest.mark.slow
def test_the_lock_holds_across_processes(tmp_path):
    (tmp_path / "count").write_text("0")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": tmp_path}
    writers = [subprocess.Popen([sys.executable, "-c", COUNT_UP], **pipes) for _ in range(3)]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        writer.stdin.write(b"\n")
        writer.stdin.flush()
    for writer in writers:
        writer.communicate()
    assert (tmp_path / "count").read_text() == "300"


def test_the_next_save_removes_a_killed_writers_draft_and_nothing_else(tmp_path):
    draft, own = tmp_path / f".history.json.{'0' * 32}.tmp", tmp_path / ".history.json.mine.tmp"
    for file in (draft, own):
        file.write_text("{")
    Monitor(Logrank(), [2, 4]).partial_fit(RECORDS).save_history(tmp_path / "history.json")
    assert set(tmp_path.iterdir()) == {own, tmp_path / "history.json"}


def test_a_file_has_the_keys_of_its_format_whatever_the_code_calls_them(current):
    def keys(path):
        found = places(json.loads(path.read_text()))
        return {tuple(key for key in where if isinstance(key, str)) for where, _ in found}

    assert keys(REFERENCE / "history_v3_futility.json") <= keys(current)
    assert keys(ROOT / "tests/releases/0.2.0/histories/permutations.json") <= keys(current)
