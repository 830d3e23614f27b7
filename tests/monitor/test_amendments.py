import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sksurvseq import GroupSequentialMonitor, Logrank, PairedYLS
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import BetaSpending, FixedBounds
from sksurvseq.spending import Pocock
from tests.support.data import random_trial

Monitor = GroupSequentialMonitor
RECORDS = random_trial(3, 150, effect=0)
NEXT_LOOK = """
import sys
import pandas as pd
from sksurvseq import GroupSequentialMonitor
monitor = GroupSequentialMonitor.from_history("history.json")
if sys.argv[1:]:
    monitor.amend("Slow <b>accrual</b>", looks=[3.5, 5])
monitor.partial_fit(pd.read_pickle("records.pickle")).save_history("history.json")
"""


def running(**plan):
    return Monitor(Logrank(), [60, 120, 180], schedule="events", **plan).partial_fit(RECORDS)


@pytest.mark.slow
def test_an_amended_trial_keeps_its_looks_and_spends_its_error_over_processes(tmp_path):
    live = Monitor(PairedYLS(), [2, 3, 4], efficacy=Pocock(), safety=None).partial_fit(RECORDS)
    live.save_history(path := tmp_path / "history.json")
    RECORDS.to_pickle(tmp_path / "records.pickle")
    for arguments in (["amend"], []):
        subprocess.run([sys.executable, "-c", NEXT_LOOK, *arguments], cwd=tmp_path, check=True)
    ended = Monitor.from_history(path)
    pd.testing.assert_frame_equal(ended.results_[:1], live.results_[:1], check_exact=True)
    assert ended.results_["at"].tolist() == [2, 3.5, 5]
    inside = multivariate_normal.cdf(
        ended.results_["upper"], cov=ended.correlation_, abseps=1e-6, releps=1e-6
    )
    assert 1 - inside == approx(0.025, abs=2e-5)
    assert "after look 1: looks from (2, 3 and 4) to (2, 3.5 and 5)" in ended.summary()
    ended.report(report := tmp_path / "report.html")
    assert "Slow &lt;b&gt;accrual" in report.read_text("utf-8")


def test_a_script_with_the_first_plan_cannot_carry_on_as_if_nothing_had_changed(tmp_path):
    live = running()
    first_plan, stale = clone(live), running()
    live.amend("More events", looks=[150, 200]).save_history(path := tmp_path / "history.json")
    with pytest.raises(ValueError, match="amend"):
        first_plan.load_history(path)
    with pytest.raises(ValueError, match="amend"):
        stale.partial_fit(RECORDS).save_history(path)


def test_a_futility_rule_that_does_not_bind_moves_no_efficacy_bound():
    amended = running().amend("The committee asked", futility=FixedBounds([-np.inf, -1]))
    with_rule, without = (one.partial_fit(RECORDS).results_ for one in (amended, running()))
    assert with_rule["futility"][1] == -1
    assert with_rule["upper"][1] == approx(without["upper"][1], abs=1e-12)


@pytest.mark.parametrize(
    ("reason", "settings", "message"),
    [
        (" ", {"looks": [150, 200]}, "reason must say"),
        ("why", {}, "a setting to change"),
        ("why", {"efficacy": Pocock()}, "efficacy cannot be amended"),
        ("why", {"looks": [50, 120, 180]}, "only the looks still to come"),
        ("why", {"looks": [60]}, "must leave one"),
        ("why", {"looks": [120, 180]}, "already"),
        ("why", {"futility": BetaSpending(Pocock(0.1), binding=True)}, "binding"),
    ],
)
def test_a_refused_amendment_changes_nothing(reason, settings, message):
    live = running()
    before = repr(live), str(live.summary())
    with pytest.raises(ValueError, match=message):
        live.amend(reason, **settings)
    assert (repr(live), str(live.summary())) == before


def test_only_a_running_trial_is_amended():
    with pytest.raises(NotFittedError, match="set_params"):
        Monitor(Logrank(), [2, 4]).amend("why", looks=[5])
    with pytest.raises(ValueError, match="nothing is left to amend"):
        Monitor(Logrank(), [2, 4]).fit(RECORDS).amend("why", looks=[5])


def test_an_amendment_that_ends_the_trial_earlier_says_so():
    with pytest.warns(MonitoringWarning, match="ends the trial earlier"):
        assert running().amend("One more look", looks=[90]).looks == [60, 90]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("estimator__weight", "cannot be amended"),
        ("estimator__wieght", "no setting.*Did you mean 'estimator__weight'"),
        ("futility__drift", "no setting.*These can be amended: .*'futility'"),
    ],
)
def test_a_nested_name_is_a_setting_only_if_scikit_learn_knows_it(name, message):
    monitor = Monitor(Logrank(), [2, 4], futility=BetaSpending(Pocock(0.1), drift=1))
    with pytest.raises(ValueError, match=message):
        monitor.partial_fit(RECORDS).amend("why", **{name: 2})
