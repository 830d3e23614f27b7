"""Progress bars, and results that must outlive the interpreter's last moments."""

import subprocess
import sys

import pytest
from scipy import stats

from sksurvseq import RMST, GroupSequentialMonitor, Logrank, permutation_test
from sksurvseq.design import characteristics, sample_size
from sksurvseq.simulation import Scenario, forecast_events, simulate
from tests.support.data import random_trial

RECORDS = random_trial(1, 40, effect=0).assign(event=True)
SCENARIO = Scenario(30, treatment=stats.expon(scale=3), control=stats.expon(scale=1))


def permuted():
    return GroupSequentialMonitor(Logrank(), [3, 5], permutations=200)


def running():
    return GroupSequentialMonitor(RMST(1), [3, 5]).partial_fit(RECORDS)


CALLS = {
    "simulate": lambda **asked: simulate(Logrank(), SCENARIO, n_trials=10, **asked),
    "sample_size": lambda **asked: sample_size(Logrank(), SCENARIO, 0.8, n_trials=1, **asked),
    "characteristics": lambda **asked: characteristics(Logrank(), SCENARIO, **asked),
    "permutation_test": lambda **asked: permutation_test(
        Logrank(), RECORDS, permutations=50, **asked
    ),
    "forecast_events": lambda **asked: forecast_events(RECORDS, events=9, n_trials=5, **asked),
    "fit": lambda **asked: permuted().fit(RECORDS, **asked),
    "partial_fit": lambda **asked: permuted().partial_fit(RECORDS, **asked),
    "score": lambda **asked: permuted().fit(RECORDS, progress=False).score(RECORDS, **asked),
    "forecast": lambda **asked: running().forecast(n_trials=5, **asked),
    "conditional_power": lambda **asked: running().conditional_power(**asked),
    "report": lambda **asked: running().report("report.html", **asked),
}


@pytest.fixture(autouse=True)
def _every_call_is_long(monkeypatch, tmp_path):
    monkeypatch.setattr("sksurvseq._utils.progress.SECONDS_BEFORE_PROGRESS", 0)
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_log_gets_a_bar_only_on_request(name, capsys):
    CALLS[name]()
    assert capsys.readouterr().err == ""
    CALLS[name](progress="always")
    assert "/s]" in capsys.readouterr().err


def test_a_terminal_gets_a_bar_unless_it_is_turned_off(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    CALLS["simulate"]()
    assert "10/10" in capsys.readouterr().err
    CALLS["sample_size"](progress=False)
    monkeypatch.setenv("TQDM_DISABLE", "1")
    CALLS["simulate"]()
    assert capsys.readouterr().err == ""
    with pytest.raises(ValueError, match="progress must be"):
        CALLS["simulate"](progress="yes")


AT_EXIT = """
import atexit

@atexit.register  # before the imports, so that it runs after weakref's own handler
def fit_again():
    Logrank().fit(trial(2))
    print((fitted.influence_ == kept).all())

import numpy as np
from sksurvseq import Logrank

def trial(seed):
    time = np.random.default_rng(seed).exponential(size=6000)
    return {"arm": np.arange(6000) % 2, "time": time, "event": np.ones(6000, bool)}

fitted = Logrank().fit(trial(1))
kept = fitted.influence_.copy()
"""


@pytest.mark.slow
def test_a_fit_in_an_exit_handler_leaves_a_live_result_alone():
    assert subprocess.check_output([sys.executable, "-c", AT_EXIT], text=True) == "True\n"
