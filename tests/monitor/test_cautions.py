"""Valid input that is probably a mistake, and decisions that should not be taken at face value."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sksurvseq import (
    RMST,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    PairedYLS,
    ResidualWindows,
    WindowRMST,
)
from sksurvseq.boundaries import solve_boundaries
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import BetaSpending, FixedBounds
from sksurvseq.simulation import Scenario, simulate
from sksurvseq.spending import OBrienFleming, Pocock
from tests.support.data import CGD_LOOKS, cut_by_hand, named_trial, random_trial

Monitor = GroupSequentialMonitor


@pytest.fixture
def cgd():
    return named_trial("cgd.csv")


def cgd_monitor(unit="days"):
    return Monitor(Logrank(treatment="interferon"), CGD_LOOKS, time_unit=unit)


def cautioned(monitor, records, caution, method="fit", **arguments):
    with pytest.warns(MonitoringWarning) as caught:
        getattr(monitor, method)(records, **arguments)
    assert any(caution in str(warning.message) for warning in caught)
    assert caution in monitor.summary()
    return monitor


@pytest.mark.parametrize(("days", "unit"), [(365.25, "days"), (30, "days"), (1, "weeks")])
def test_times_in_another_unit_than_stated(cgd, days, unit):
    cautioned(cgd_monitor(unit), cgd.assign(time=cgd["time"] / days), "in different units")


@pytest.mark.parametrize("follow_up", [0.01, 0.1, 0.25, 0.3, 0.5, 1, 2])
def test_a_fixed_follow_up_is_not_taken_for_another_unit(follow_up):
    rng = np.random.default_rng(0)
    records = pd.DataFrame({"arm": np.arange(2000) % 2, "entry": rng.random(2000)})
    records = records.assign(time=follow_up, event=rng.random(2000) < 0.1)
    records["time"] *= np.where(records["event"], rng.random(2000), 1)
    assert "Warnings" not in Monitor(Logrank(), [0.9, 2]).fit(cut_by_hand(records, 1)).summary()


def test_a_final_look_that_sees_few_of_the_events(cgd):
    cautioned(cgd_monitor("months"), cgd, "of the 44 events in the data")
    by_days = Monitor(Logrank(treatment="interferon"), [10, 20], entry=None)
    cautioned(by_days, cgd, "set schedule='events'")


def test_one_mistyped_row_that_sets_the_start_or_the_end(cgd, tmp_path):
    first_row = cgd.index == 0
    early = cgd.assign(entry=cgd["entry"].mask(first_row, pd.Timestamp("1908-08-28")))
    monitor = cautioned(cgd_monitor(), early, "One entry, 1908-08-28, comes long before")
    monitor.save_history(tmp_path / "history.json")
    assert cgd_monitor().load_history(tmp_path / "history.json").summary() == monitor.summary()
    assert "Warnings" not in cgd_monitor().set_params(start="1988-08-01").fit(early).summary()

    interim = cut_by_hand(random_trial(1, 80), 2)
    interim.loc[interim.index[0], "time"] = 80
    cautioned(Monitor(Logrank(), [1.5, 3, 4]), interim, "One subject alone carries the data")


def test_a_pair_column_that_pairs_nobody(trial):
    cautioned(Monitor(PairedYLS(), [2, 4]), trial.assign(pair=trial.index), "No pair has a member")


def test_a_later_database_that_cannot_be_a_correction():
    records = random_trial(3, 100, effect=0.5)
    for later, caution in [
        (pd.concat([records, records]), "look 1 400 subjects, where 200 were recorded"),
        (records.assign(arm=1 - records["arm"]), "labels have not been swapped"),
    ]:
        monitor = Monitor(Logrank(), [2, 5]).partial_fit(records)
        cautioned(monitor, later, caution, "partial_fit")


def test_fit_says_that_it_drops_a_loaded_history(trial, tmp_path):
    monitor = Monitor(Logrank(), [2, 4])
    clone(monitor).partial_fit(trial, at=1.5).save_history(tmp_path / "history.json")
    with pytest.warns(MonitoringWarning, match="change look 1 of the loaded history"):
        monitor.load_history(tmp_path / "history.json").fit(trial)


def test_a_crossing_that_rests_on_one_subject():
    records = pd.DataFrame({"arm": [1] + [0] * 40, "time": np.arange(1, 42), "event": True})
    monitor = cautioned(Monitor(Logrank(), [20, 40], entry=None), records, "smaller arm: 1)")
    assert "1 of 1 in arm 1" in monitor.summary()


def test_windows_far_longer_than_all_follow_up(trial):
    with pytest.warns(MonitoringWarning, match="tau=365 is more than twice the longest time"):
        monitor = Monitor(WindowRMST(365), [1, 4]).fit(random_trial(1, 80, effect=0))
    assert "beyond all follow-up" in monitor.summary()
    short = PairedYLS(tau=365).fit(trial)
    assert f"by time 365, cut short at {short.horizon_:g}" in short.summary()


def test_a_binding_rule_that_leaves_too_few_trials_to_spend_the_alpha():
    harsh = FixedBounds([2.0], binding=True)
    with pytest.raises(ValueError, match="look 2 cannot spend its alpha"):
        solve_boundaries([0.5, 1], OBrienFleming(), futility=harsh)
    plan = {"schedule": "events", "correlation": "independent", "safety": None, "futility": harsh}
    monitor = Monitor(Logrank(), [50, 100], **plan)
    scenario = Scenario(80, treatment=stats.expon(scale=1.5), control=stats.expon())
    simulated = simulate(monitor, scenario, n_trials=200, random_state=0)
    reached = simulated.trials[simulated.trials["look"] == 2]
    X, y = simulated.sample(reached.index[0])
    cautioned(monitor, X, "held at z = 0", y=y)
    assert monitor.decision_ == reached["decision"].iloc[0]
    first, last = monitor.results_.itertuples()
    both = stats.multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]])
    crossing = both.cdf([first.upper, np.inf], lower_limit=[2, 0])
    assert last.upper == 0
    assert last.spent_upper == approx(first.spent_upper + crossing, abs=1e-5)
    assert last.spent_upper < 0.025


def test_futility_rules_that_stop_too_readily():
    null = random_trial(2, 80, effect=0)
    wrong_scale = Monitor(Logrank(), [2, 4], futility=BetaSpending(Pocock(0.1), effect=40))
    cautioned(wrong_scale, null, "so no result could have continued")
    by_calendar = Monitor(Logrank(), [2, 4], futility=BetaSpending(Pocock(0.1)))
    cautioned(by_calendar, null, "takes calendar time for statistical information")
    with pytest.raises(ValueError, match=r"For a power of 0\.9, spend 0\.1"):
        BetaSpending(Pocock(0.9))


@pytest.mark.parametrize(
    "estimator", [MaxCombo([RMST(1), Logrank()]), [Logrank(), RMST(1)], [RMST(1), RMST(2)]]
)
def test_a_design_effect_needs_tests_on_one_scale(estimator, trial):
    with pytest.raises(ValueError, match="Give drift= in its place"):
        Monitor(estimator, [2, 4], futility=BetaSpending(Pocock(0.1), effect=0.3)).fit(trial)


@pytest.mark.parametrize(
    "estimator",
    [
        MaxCombo([Logrank(), Logrank(time="other")]),
        make_pipeline(ResidualWindows(1), WindowRMST(time="other")),
    ],
)
def test_no_test_reads_an_outcome_column_that_was_not_cut(estimator, trial):
    with pytest.raises(ValueError, match="same time= and event="):
        Monitor(estimator, [2, 4]).fit(trial.assign(other=trial["time"]))


def test_a_third_arm_does_not_count_behind_a_foreign_step(trial):
    records, test = trial.assign(arm=trial.index % 3), Logrank(treatment=2, control=0)
    plain, piped = (
        Monitor(estimator, [20, 50], schedule="events").fit(records).results_
        for estimator in (test, make_pipeline(FunctionTransformer(), test))
    )
    pd.testing.assert_frame_equal(piped, plain)


def test_a_final_look_keeps_to_a_stated_cutoff(trial):
    monitor = Monitor(Logrank(), [1.5, 4], data_cutoff=2.5).fit(trial)
    with pytest.raises(ValueError, match=r"otherwise look at 2\.5"):
        monitor.partial_fit(trial, final=True)
    assert monitor.partial_fit(trial, at=2.5, final=True).results_["final"].tolist() == [
        False,
        True,
    ]
