"""`fit`: the planned looks, replayed."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sksurvseq import (
    RMST,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    PairedLogrank,
    PairedYLS,
    ResidualWindows,
    WindowRMST,
)
from sksurvseq.boundaries import solve_boundaries
from sksurvseq.datasets import load_cgd
from sksurvseq.exceptions import MonitoringWarning, NotEstimableError
from sksurvseq.futility import BetaSpending, FixedBounds
from sksurvseq.spending import JennisonTurnbull, OBrienFleming, Pocock
from tests.support.data import (
    CGD_LOOKS,
    as_xy,
    cut_by_hand,
    named_trial,
    random_trial,
    reference,
    scrambled_after,
)
from tests.support.estimators import MeanDifference, each_test

Monitor = GroupSequentialMonitor


def test_the_cgd_trial_at_its_real_dates():
    test = WindowRMST(tau=180, treatment="interferon")
    monitor = Monitor(test, CGD_LOOKS, safety=JennisonTurnbull(0.2), time_unit="days")
    results = monitor.fit(*load_cgd()).results_
    looks = pd.DataFrame(reference("window_tests")["cgd.csv"]["looks"])
    assert results["statistic"].tolist() == approx(looks["z"].tolist(), rel=1e-7)
    assert results["at"].tolist() == pd.to_datetime(CGD_LOOKS).tolist()
    assert results["information"].tolist() == approx([230 / 507, 321 / 507, 1])
    assert (monitor.decision_, monitor.stopped_at_) == ("efficacy", pd.Timestamp("1989-07-15"))
    for words in ["Stop for efficacy at look 2 (1989-07-15)", "days", "data end at 1990-01-17"]:
        assert words in monitor.summary()


@pytest.mark.parametrize("correlation", ["influence", "published"])
def test_the_example_of_xia_et_al(correlation):
    theirs = reference("published")["xia_2019_authors_code_on_xia_example"]
    monitor = Monitor(
        WindowRMST(1, treatment=1), range(1, 6), safety=JennisonTurnbull(), correlation=correlation
    )
    results = monitor.fit(named_trial("xia_example.csv")).results_
    found = monitor.correlation_[np.triu_indices(5, 1)]
    assert found == approx(theirs["correlation_upper_triangle"], abs=0.005)
    assert results["statistic"].tolist() == approx(theirs["z"], abs=0.02)
    assert monitor.stopped_at_ == 4


@pytest.mark.slow
@each_test
def test_each_row_is_the_test_on_its_snapshot(test, trial):
    monitor = Monitor(test, [1.5, 3, 5], safety=JennisonTurnbull()).fit(trial)
    for row in monitor.results_.itertuples():
        alone = clone(test).fit(cut_by_hand(trial, row.at))
        parts = getattr(alone, "components_", [alone])
        assert row.statistic == approx(max(part.statistic_ for part in parts))
        assert (row.n, row.events) == (parts[0].n_subjects_, parts[0].n_events_)
        assert (row.estimate >= row.upper_effect) == (row.statistic >= row.upper)
        assert row.lower_effect == approx(row.lower * row.null_std_error)


def test_bounds_come_from_the_influence_correlation(trial):
    monitor = Monitor(PairedYLS(), [1.5, 3, 5], safety=Pocock(0.1)).fit(trial)
    totals = [
        PairedYLS().fit(cut_by_hand(trial, at)).influence_.reindex(trial.index, fill_value=0)
        .groupby(trial["pair"]).sum()
        for at in monitor.looks
    ]  # fmt: skip
    np.testing.assert_allclose(monitor.correlation_, np.corrcoef(totals))
    expected = solve_boundaries(
        [0.3, 0.6, 1], OBrienFleming(), Pocock(0.1), correlation=np.corrcoef(totals)
    )
    np.testing.assert_allclose(
        monitor.results_[["lower", "upper"]].T, [expected.lower, expected.upper]
    )


def test_independent_increments_follow_the_events_whatever_the_clock(trial):
    monitor = Monitor(Logrank(), [1.5, 5], correlation="independent").fit(trial)
    events = monitor.results_["events"]
    assert monitor.correlation_[0, 1] == approx(np.sqrt(events[0] / events[1]))


@pytest.mark.slow
@each_test
@pytest.mark.parametrize(
    "plan",
    [
        {"looks": [1.2, 1.8, 4]},
        {"looks": [1.2, 1.8, 4], "information": "events", "max_information": 100},
        {"looks": [15, 30, 70], "schedule": "events", "correlation": "independent"},
    ],
    ids=["calendar", "event information", "event schedule"],
)
def test_no_look_ahead(test, plan, trial):
    monitor = Monitor(test, safety=JennisonTurnbull(), start=0, **plan)
    before = monitor.fit(trial).results_
    after = monitor.fit(scrambled_after(trial, before["at"][1] + 1e-9)).results_
    pd.testing.assert_frame_equal(after[:2], before[:2], check_exact=True)
    assert after["statistic"][2] != before["statistic"][2]


@pytest.mark.filterwarnings("ignore:The published correlation matrix")
@pytest.mark.parametrize("test", [PairedYLS(), PairedLogrank(), Logrank("gehan"), WindowRMST(1)])
def test_no_look_ahead_with_the_published_correlation(test, trial):
    monitor = Monitor(test, [1.2, 1.8, 4], correlation="published")
    before, after = (monitor.fit(data).results_ for data in (trial, scrambled_after(trial, 1.8)))
    pd.testing.assert_frame_equal(after[:2], before[:2], check_exact=True)


def test_an_indefinite_published_matrix_is_repaired_with_a_warning():
    monitor = Monitor(PairedYLS(), np.linspace(2, 5, 9), correlation="published")
    with pytest.warns(MonitoringWarning, match="nearest correlation matrix"):
        monitor.fit(random_trial(0, 30))
    assert np.linalg.eigvalsh(monitor.correlation_).min() > -1e-9
    assert np.isfinite(monitor.results_["upper"]).all()
    assert "had to be repaired" in monitor.summary()


@pytest.mark.parametrize("last", [56, 60])
def test_the_last_look_spends_exactly_what_is_left(last, trial):
    monitor = Monitor(Logrank(), [30, last], schedule="events", max_information=57).fit(trial)
    assert monitor.results_["spent_upper"].tolist() == [OBrienFleming().cumulative(30 / 57), 0.025]


def test_an_interim_look_at_full_information_is_final():
    monitor = Monitor(Logrank(), [2, 3, 4], information="events", max_information=20)
    results = monitor.fit(random_trial(1, 80, effect=0)).results_
    assert results["decision"].tolist() == ["not rejected", "after stop", "after stop"]
    assert results["upper"][0] == approx(1.959964)


def test_looks_beyond_the_data_are_pending_until_the_data_are_final():
    records = random_trial(1, 120, effect=0)
    records = cut_by_hand(
        records, np.sort((records.entry + records.time)[records.event])[99] + 1e-9
    )
    monitor = Monitor(Logrank(), [50, 90, 140], schedule="events")
    results = monitor.fit(records).results_
    assert results["decision"].tolist() == ["continue", "continue", "pending"]
    assert results["spent_upper"][2] == results["spent_upper"][1] < 0.025
    assert np.isnan(results["upper"][2])
    assert "data_cutoff" in monitor.summary()
    final = monitor.set_params(data_cutoff="final").fit(records).results_.iloc[2]
    assert (final["events"], final["spent_upper"], final["decision"]) == (
        100,
        0.025,
        "not rejected",
    )


def test_data_cutoff_says_how_far_the_data_reach(trial):
    def pending(records, cutoff):
        results = Monitor(Logrank(), [2, 3, 4], data_cutoff=cutoff).fit(records).results_
        return (results["decision"] == "pending").tolist()

    assert pending(cut_by_hand(trial, 2.9), None) == pending(trial, 2.9) == [False, True, True]
    assert pending(cut_by_hand(trial, 2.9), 3) == [False, False, True]
    assert Monitor(Logrank(), [2, 3], data_cutoff=1).fit(trial).decision_ == "pending"


def test_decimal_years_need_a_start(trial):
    years = trial.assign(entry=trial["entry"] + 2020)
    with pytest.raises(ValueError, match="start=2020"):
        Monitor(Logrank(), range(2021, 2026)).fit(years)
    moved = Monitor(Logrank(), range(2021, 2026), start=2020).fit(years).results_
    plain = Monitor(Logrank(), range(1, 6)).fit(trial).results_
    pd.testing.assert_frame_equal(moved.drop(columns="at"), plain.drop(columns="at"))


@pytest.mark.slow
@each_test
def test_two_looks_with_no_new_data(test, trial):
    monitor = Monitor(test, [3, 4, 5], data_cutoff="final").fit(cut_by_hand(trial, 3.5))
    size = len(monitor.correlation_) // 3
    assert monitor.correlation_[size, 2 * size] == approx(1)
    assert np.isfinite(monitor.results_[["lower", "upper"]]).all(axis=None)


@pytest.mark.parametrize(("test", "first"), [(Logrank(), 0.05), (Logrank(), 1e-4), (RMST(2), 1.5)])
def test_a_look_that_is_not_estimable_carries_its_alpha_forward(test, first, trial):
    plan = {"safety": JennisonTurnbull(), "start": 0}
    monitor = Monitor(test, [first, 3, 5], **plan).fit(trial)
    skipped = monitor.results_.iloc[0]
    assert (skipped["decision"], skipped["spent_upper"], skipped["upper"]) == (
        "not estimable",
        0,
        np.inf,
    )
    without = Monitor(test, [3, 5], **plan).fit(trial).results_
    np.testing.assert_allclose(
        monitor.results_[["lower", "upper"]][1:], without[["lower", "upper"]]
    )
    assert "No alpha was spent at look 1" in monitor.summary()


def test_events_tied_with_the_cut_count(trial):
    trial["entry"] = 0.0
    rows = trial[trial["event"]].sort_values("time").index
    trial.loc[rows[50], "time"] = trial["time"][rows[49]]
    first = Monitor(Logrank(), [50, 80], schedule="events").fit(trial).results_.iloc[0]
    assert (first["events"], first["at"]) == (51, trial["time"][rows[49]])


@pytest.mark.parametrize(("unit", "days"), [("weeks", 7), ("months", 30.4375), ("years", 365.25)])
def test_the_time_unit_changes_no_z_or_bound(unit, days):
    def results(unit, days):
        records = named_trial("cgd.csv").assign(time=lambda table: table["time"] / days)
        test = WindowRMST(180 / days, treatment="interferon")
        table = Monitor(test, CGD_LOOKS, time_unit=unit).fit(records).results_
        return table[["at", "events", "statistic", "lower", "upper"]]

    pd.testing.assert_frame_equal(results(unit, days), results("days", 1), rtol=1e-9)


def test_a_repeated_index_and_any_row_order(trial):
    joined = pd.concat([arm.reset_index(drop=True) for _, arm in trial.groupby("arm")])
    monitor = Monitor(MaxCombo([PairedYLS(), Logrank()]), [2, 4])
    messy = monitor.fit(*as_xy(joined.sample(frac=1, random_state=0))).results_
    pd.testing.assert_frame_equal(messy, monitor.fit(trial).results_)


def test_a_third_arm_is_no_part_of_the_trial(trial):
    three = pd.concat([trial, trial[:50].assign(arm=2)], ignore_index=True)
    monitor = Monitor(Logrank(treatment=1, control=0), [30, 60], schedule="events")
    assert "not used: 50" in clone(monitor.estimator).fit(three).summary()
    pd.testing.assert_frame_equal(monitor.fit(three).results_, monitor.fit(trial).results_)


def test_a_users_estimator_and_a_test_for_each_look(trial):
    tests = [MeanDifference(), PairedYLS(), make_pipeline(ResidualWindows(1), WindowRMST())]
    monitor = Monitor(tests, [2, 3, 4]).fit(trial)
    expected = [
        test.fit(cut_by_hand(trial, at)).statistic_
        for test, at in zip([*tests[:2], WindowRMST(1)], monitor.looks, strict=True)
    ]
    assert monitor.results_["statistic"].tolist() == approx(expected)
    assert (monitor.correlation_ > 0.3).all()


@pytest.mark.parametrize(
    ("effect", "futility", "decisions"),
    [
        (1, None, ["efficacy", "after stop"]),
        (-1, None, ["safety", "after stop"]),
        (0, None, ["continue", "not rejected"]),
        (0, FixedBounds([2]), ["futility", "after stop"]),
    ],
)
def test_decisions_and_score(effect, futility, decisions):
    records = random_trial(3, 100, effect=effect)
    monitor = Monitor(PairedLogrank(), [3, 5], futility=futility).fit(records)
    assert monitor.results_["decision"].tolist() == decisions
    deciding = monitor.results_[monitor.results_["decision"] != "after stop"]
    assert monitor.score(records) == (deciding["statistic"] - deciding["upper"]).max()
    assert (monitor.score(records) > 0) == (effect == 1)
    assert monitor.stopped_at_ == (None if decisions[0] == "continue" else 3)


def test_futility_for_a_design_effect_uses_each_looks_standard_error(trial):
    rule = BetaSpending(Pocock(0.2), effect=0.15)
    results = Monitor(RMST(1), [2, 4], futility=rule).fit(trial).results_
    first = results.iloc[0]
    chance = stats.norm.cdf(first["futility"] - 0.15 / first["null_std_error"])
    assert chance == approx(Pocock(0.2).cumulative(0.5))
    assert results["upper"].equals(Monitor(RMST(1), [2, 4]).fit(trial).results_["upper"])


def test_the_summary_says_when_the_effect_changes(trial):
    assert (
        "depends on the censoring"
        in Monitor(PairedYLS("pepe-fleming"), [2, 4]).fit(trial).summary()
    )


def test_a_score_needs_a_look_that_was_analysed(trial):
    with pytest.raises(NotEstimableError, match="Every look is pending"):
        Monitor(Logrank(), [2, 4]).fit(trial).score(cut_by_hand(trial, 1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"looks": range(1, 52)}, "at most 50"),
        ({"looks": 3}, "looks must be a list"),
        ({"looks": [3, 2]}, "must increase"),
        ({"looks": ["2020-01-01"]}, "Dates and numbers cannot be mixed"),
        ({"looks": [2.5], "schedule": "events"}, "whole number"),
        ({"information": "events"}, "needs max_information"),
        ({"information": [0.5]}, "a fraction for each of the 2 looks"),
        ({"estimator": [Logrank()]}, "one for each look"),
        ({"estimator": Logrank(treatment=7)}, "No row has treatment=7"),
        ({"estimator": [Logrank(), Logrank(treatment=0)]}, "same way round"),
        ({"estimator": ResidualWindows(1)}, "cannot be used as a test"),
        ({"estimator": WindowRMST(1, pair="pair"), "correlation": "published"}, "no formula"),
        ({"correlation": "robust"}, "correlation must be one of"),
        ({"data_cutoff": "today"}, "data_cutoff must be"),
        ({"entry": "entered"}, "no entry column 'entered'"),
        ({"futility": Pocock(0.2)}, "futility must be"),
    ],
)
def test_bad_plans_are_named(settings, message, trial):
    with pytest.raises((TypeError, ValueError), match=message):
        Monitor(**{"estimator": Logrank(), "looks": [2, 4], **settings}).fit(trial)
