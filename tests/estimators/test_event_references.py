"""The tests of competing risks and recurrent events, against other programs' values."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sksurvseq
from sksurvseq import GroupSequentialMonitor
from tests.support.data import REFERENCE, reference

ENTRIES = [
    entry
    for name in ("competing", "recurrent")
    for entry in reference(f"events/{name}")["entries"]
    if "beside" not in entry
]
pytestmark = pytest.mark.filterwarnings("ignore::sksurvseq.exceptions.MonitoringWarning")


def name_of(entry):
    options = ",".join(f"{name}={value}" for name, value in entry["options"].items())
    return f"{entry['file']}-{entry['test']}({options})".replace(" ", "")


def made(entry):
    rows = pd.read_csv(REFERENCE / "events" / entry["file"])
    options = entry["options"] | ({"start": "start"} if "start" in rows else {})
    return getattr(sksurvseq, entry["test"])(treatment=entry["treatment"], **options), rows


def assert_agrees(found, entry):
    for name, expected in entry["values"].items():
        tolerance = entry["tolerance"] * np.abs(expected).max()
        assert np.asarray(found[name]) == approx(np.array(expected), abs=tolerance, rel=0), name


@pytest.mark.parametrize("entry", [e for e in ENTRIES if "looks" not in e], ids=name_of)
def test_one_analysis(entry):
    test, rows = made(entry)
    test.fit(rows)
    found = {name: getattr(test, f"{name}_", None) for name in entry["values"]}
    found["mean_treatment"], found["mean_control"] = test.arms_.iloc[:, -1]
    if "influence" in entry["values"]:  # ours are centred within each arm
        values = pd.Series(entry["values"]["influence"])
        means = values.groupby(rows.groupby("subject")["arm"].first().to_numpy()).transform("mean")
        found["influence"] = test.influence_.sort_index().to_numpy() + means
    assert_agrees(found, entry)


@pytest.mark.parametrize("entry", [e for e in ENTRIES if "looks" in e], ids=name_of)
def test_three_looks(entry):
    test, rows = made(entry)
    monitor = GroupSequentialMonitor(test, entry["looks"], start=0, data_cutoff="final").fit(rows)
    assert_agrees(dict(monitor.results_) | {"correlation": monitor.correlation_}, entry)
