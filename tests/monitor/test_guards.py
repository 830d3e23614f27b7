"""Late reports, and the calls that could lose a crossing or part of a trial's data."""

import shutil

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sksurvseq import GroupSequentialMonitor, Logrank
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import FixedBounds
from sksurvseq.simulation import Scenario
from sksurvseq.spending import Custom, LanDeMetsOBrienFleming, Pocock
from tests.support.data import as_records, cut_by_hand, lagging

Monitor = GroupSequentialMonitor


def exponential(n, treatment, control, seed, **settings):
    arms = {"treatment": stats.expon(scale=treatment), "control": stats.expon(scale=control)}
    return as_records(*Scenario(n, entry=stats.uniform(0, 2), **arms, **settings).sample(seed))


@pytest.mark.slow
@pytest.mark.parametrize(("correlation", "tolerance"), [("independent", 1e-4), ("influence", 0.02)])
@pytest.mark.parametrize(
    ("spending", "rpact"),
    [
        (Pocock(), [2.3866, 2.4061, 2.3495, 2.3347]),
        (LanDeMetsOBrienFleming(), [4.4704, 3.1575, 2.4101, 2.0056]),
    ],
)
def test_under_a_lag_the_bounds_are_rpacts(spending, rpact, correlation, tolerance):
    truth, looks = exponential(400, 3, 3, seed=1), [1.5, 2, 2.5, 3]
    plan = {"information": "events", "max_information": 403, "correlation": correlation}
    monitor = Monitor(Logrank(), looks, efficacy=spending, safety=None, **plan)
    for at in looks:
        monitor.partial_fit(lagging(truth, at, 0 if at == 3 else 0.25), at=at, data_cutoff=at)
    assert monitor.results_["events"].tolist() == [95, 180, 290, 403]
    assert monitor.results_["upper"].tolist() == approx(rpact, abs=tolerance)


def test_withdrawn_events_weaken_a_looks_correlation():
    records = exponential(200, 3, 3, seed=1)
    monitor = Monitor(Logrank(), [2, 4]).partial_fit(records)
    recorded = monitor.results_["events"][0]
    records.loc[cut_by_hand(records, 2).query("event").index[::5][:20], "event"] = False
    fresh = clone(monitor).fit(records).correlation_[0, 1]
    expected = fresh * np.sqrt((recorded - 20) / recorded)
    assert monitor.partial_fit(records).correlation_[0, 1] == approx(expected)


def past_futility(treatment, control, seed):
    rule = FixedBounds([0, -np.inf, -np.inf])
    monitor = Monitor(Logrank(), [60, 150, 200, 300], schedule="events", futility=rule)
    records = exponential(200, treatment, control, seed)
    assert monitor.partial_fit(records).decision_ == "futility"
    with pytest.warns(MonitoringWarning, match="ask for this look again with override=True"):
        monitor.partial_fit(records)
    assert "was not overridden" in monitor.summary()
    return monitor, records


def test_a_look_after_the_stop_can_be_taken_again(tmp_path):
    monitor, records = past_futility(1.5, 2, seed=108)
    monitor.save_history(tmp_path / "history.json")
    with pytest.raises(ValueError, match="To let that look decide, pass override=True"):
        monitor.partial_fit(records, at=150)
    before = monitor.results_.drop(columns=["decision", "override"])
    monitor.partial_fit(records, at=150, override=True).save_history(tmp_path / "history.json")
    assert monitor.results_["decision"].tolist() == ["futility", "safety"]
    assert monitor.results_.drop(columns=["decision", "override"]).equals(before)
    assert "was not overridden" not in monitor.summary()


def test_an_override_never_hides_a_crossing():
    monitor, records = past_futility(1.5, 2, seed=108)
    with pytest.warns(MonitoringWarning, match="crossed the safety bound. The trial stops there"):
        monitor.partial_fit(records, override=True)
    assert monitor.results_["decision"].tolist() == ["futility", "safety", "after stop"]
    assert monitor.decision_ == "safety"


def test_fit_says_that_it_drops_a_live_crossing():
    records = exponential(200, 4, 2, seed=0)
    monitor = Monitor(Logrank(), [2, 4]).partial_fit(records, at=2.5)
    with pytest.warns(MonitoringWarning, match="fit starts afresh"):
        monitor.fit(records)


@pytest.mark.parametrize(
    ("plan", "seen_until"),
    [
        ({"looks": [100, 200, 400], "schedule": "events"}, 3.5),
        ({"looks": [1, 2, 5]}, 3.5),
        ({"looks": [1, 2, 3]}, 3),
        ({"looks": [1, 2, 5], "data_cutoff": 2.5}, 2.5),
    ],
)
def test_a_final_look_takes_all_the_data_up_to_the_last_planned_look(plan, seen_until):
    records = exponential(200, 2, 2, seed=0, duration=3.5)
    monitor = Monitor(Logrank(), **plan).partial_fit(records).partial_fit(records, final=True)
    assert monitor.results_["events"][1] == cut_by_hand(records, seen_until)["event"].sum()
    assert monitor.results_["spent_upper"][1] == 0.025


@pytest.mark.parametrize("other", [lambda t: t > 240, lambda t: t > 181, lambda t: t >= 180])
def test_a_weight_that_changes_between_the_old_probes_is_another_plan(other, trial, tmp_path):
    records = trial.assign(time=trial["time"] * 300)
    monitor = Monitor(Logrank(lambda t: t > 180), [400, 600]).partial_fit(records)
    monitor.save_history(tmp_path / "history.json")
    Monitor(Logrank(lambda days: 1 - (days <= 180)), [400, 600]).load_history(
        tmp_path / "history.json"
    )
    with pytest.raises(ValueError, match="another plan"):
        Monitor(Logrank(other), [400, 600]).load_history(tmp_path / "history.json")


def test_a_pipelines_function_that_has_changed_is_a_caution(trial, tmp_path):
    def planned(age):
        step = FunctionTransformer(lambda table: table[table["age"] > age])
        return Monitor(make_pipeline(step, Logrank()), [2, 4])

    planned(30).partial_fit(trial).save_history(tmp_path / "history.json")
    planned(30).load_history(tmp_path / "history.json").partial_fit(trial)
    with pytest.warns(MonitoringWarning, match="not as it was when the earlier looks were taken"):
        planned(35).load_history(tmp_path / "history.json").partial_fit(trial)


def test_a_huge_z_gives_the_naive_estimate_at_a_single_look():
    monitor = Monitor(Logrank(), [3000], schedule="events").fit(exponential(3000, 20, 2, seed=0))
    result = monitor.adjusted_inference()
    assert monitor.results_["statistic"][0] > 40
    assert result.estimate == approx(result.naive_estimate)
    assert result.confidence_interval == approx(monitor.estimators_[0].confidence_interval_)


def test_the_same_rows_in_another_order_are_saved(trial, tmp_path):
    monitor = Monitor(Logrank(), [1.5, 2.5, 4]).fit(trial)
    monitor.save_history(tmp_path / "history.json")
    shutil.copy(tmp_path / "history.json", tmp_path / "copy.json")
    monitor.fit(trial.sample(frac=1, random_state=0)).save_history(tmp_path / "history.json")
    with pytest.raises(ValueError, match="would change look"):
        monitor.fit(trial.assign(time=trial["time"] * 1.0001)).save_history(tmp_path / "copy.json")


def test_an_infinite_bound_is_put_in_words(trial):
    monitor = Monitor(Logrank(), [2, 4], efficacy=Custom([0.5, 1], [0, 0.025])).partial_fit(trial)
    assert "no confidence interval" in monitor.summary()
    assert "interval of -" not in monitor.summary()
