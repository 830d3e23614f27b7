"""The account of the subjects, and of their outcomes so far."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pytest import approx

from sksurvseq import Gray, GroupSequentialMonitor, Logrank, RateRatio
from tests.support.data import cut_by_hand, lagging, named_trial, random_trial, reference, trials
from tests.support.events import competing_trial, recurrent_trial
from tests.support.pages import number_in, table_in, words, words_in_plots

Monitor = GroupSequentialMonitor
RECORDS = random_trial(1, 120, effect=0.1)
ALL = "All subjects"


def by_arm(table, index):
    return table.pivot_table(index=index, columns="arm", values="value", sort=False)


def test_who_is_followed_and_how_lately_is_counted_as_by_hand():
    records = pd.DataFrame(
        {
            "arm": ["drug", "none"] * 4,
            "entry": [0, 0, 0, 0, 100, 100, 200, 200],
            "time": [50, 80, 300, 100, 290, 200, 200, 20],
            "event": [1, 1, 0, 0, 0, 0, 0, 1],
        }
    )  # at day 400, the five without an event were last seen 100, 300, 10, 100 and 0 days ago
    monitor = Monitor(Logrank(treatment="drug"), [400], time_unit="days").fit(records)
    tables = monitor.report_tables(lost_after=120, max_follow_up=300)
    status = by_arm(tables["status"], "status")
    assert status[["drug", "none", ALL]].T.to_dict("list") == {
        "Subjects": [4, 4, 8],
        "With an event": [1, 2, 3],
        "Still followed": [2, 1, 3],
        "Finished follow-up": [1, 0, 1],
        "Lost": [0, 1, 1],
    }
    current = by_arm(tables["follow_up"], "measure")[ALL]
    assert current["Completeness"] == approx(1240 / (50 + 80 + 4 * 300 + 200 + 20))
    assert current["Median time since contact"] == 55
    assert current.filter(like="Seen within").tolist() == [2, 2, 3]


@pytest.mark.slow
@settings(max_examples=10)
@given(trials)
def test_every_table_of_every_report_counts_the_same_subjects(records):
    monitor = Monitor(Logrank(strata="site"), [3]).fit(records)
    n, events = monitor.results_.loc[0, ["n", "events"]]
    closed, opened = (monitor.report_tables(blind=b, baseline="site") for b in (None, "open"))
    for name in ("status", "follow_up", "baseline"):
        pooled = closed[name][closed[name]["arm"] == ALL].reset_index(drop=True)
        pd.testing.assert_frame_equal(pooled, opened[name])
    status = by_arm(closed["status"], "status")
    assert status[ALL].iloc[:2].tolist() == [n, events]
    assert (status.iloc[1:].sum() == status.loc["Subjects"]).all()
    assert (status.drop(columns=ALL).sum(axis=1) == status[ALL]).all()
    strata = closed["strata"].groupby("arm")[["subjects", "events"]].sum()
    assert (strata.T.to_numpy() == status[strata.index].iloc[:2].to_numpy()).all()


@pytest.mark.slow
@pytest.mark.parametrize("blind", [None, "open", "coded"])
@pytest.mark.parametrize("rule", [{}, {"lost_after": 0.5}, {"max_follow_up": 2}])
def test_the_forecast_has_the_same_subjects_lost(blind, rule, page):
    records = lagging(random_trial(1, 200), 3, np.linspace(0, 0.2, 400))
    monitor = Monitor(Logrank(), [150, 300], schedule="events", data_cutoff=3)
    text = page(monitor.partial_fit(records), blind=blind, **rule)
    lost = re.search(r"Subjects lost.*? so far: (\d+)", words(text))[1]
    assert number_in(table_in(text, "status")[ALL].iloc[-1]) == int(lost) > 0


@pytest.mark.filterwarnings("ignore:.*more competing events")
def test_a_subject_with_a_competing_event_is_neither_followed_nor_lost():
    records = competing_trial(pairs=100)
    tables = Monitor(Gray(), [99], data_cutoff=99).fit(records).report_tables(lost_after=1)
    status, counts = by_arm(tables["status"], "status")[ALL], records["event"].value_counts()
    assert status.iloc[1:].tolist() == [counts[1], counts[2], 0, counts[0]]


@pytest.mark.filterwarnings("ignore:.*more competing events")
def test_recurrent_events_count_subjects_and_not_rows():
    records = recurrent_trial(pairs=100)
    monitor = Monitor(RateRatio(), [99], data_cutoff=99).fit(records)
    tables, subjects = monitor.report_tables(baseline="age"), records.groupby("subject")
    status = by_arm(tables["status"], "status")[ALL]
    assert status["Subjects"] == 200
    assert status["With a terminal event"] == (records["event"] == 2).sum()
    assert (
        status["With at least one recurrent event"]
        == records["subject"][records["event"] == 1].nunique()
    )
    means = by_arm(tables["baseline"], "statistic").loc["mean"]
    assert means[ALL] == approx(subjects["age"].first().mean())


def test_baseline_columns_are_those_of_the_subjects_entered_by_the_look():
    records = RECORDS.assign(
        age=RECORDS["age"].mask(RECORDS.index % 9 == 0),
        sex=np.where(RECORDS.index % 7, np.where(RECORDS.index % 2, "f", "m"), None),
    )
    monitor = Monitor(Logrank(), [1.5, 5]).partial_fit(records)
    table = monitor.report_tables(baseline=["age", "sex"])["baseline"]
    for arm, own in cut_by_hand(records, 1.5).groupby("arm"):
        rows = table[table["arm"] == f"arm {arm}"]
        age, sex = (rows[rows["column"] == name] for name in ("age", "sex"))
        age, known = age.set_index("statistic"), own["age"].dropna()
        assert age.loc["mean", ["value", "sd"]].tolist() == approx([known.mean(), known.std()])
        quartiles = age.loc["median", ["value_lower", "value", "value_upper"]].tolist()
        assert quartiles == approx(np.quantile(known, [0.25, 0.5, 0.75]))
        assert age.loc["range", ["value_lower", "value_upper"]].tolist() == [
            known.min(),
            known.max(),
        ]
        assert age.loc["subjects", "value"] == own["age"].isna().sum()
        counts = own["sex"].fillna("missing").value_counts().to_dict()
        assert sex.set_index("category")["value"].to_dict() == counts


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"baseline": "agee"}, "agee"),
        ({"baseline": "time"}, "'time'"),
        ({"baseline": "arm"}, "'arm'"),
        ({"baseline": "endless"}, "'endless' has infinite values"),
        ({"baseline": "name"}, "'name' has 240 categories"),
        ({"baseline": "span"}, "'span' holds time spans"),
        ({"landmarks": [2, 1]}, "landmarks"),
        ({"landmarks": [0, 1]}, "landmarks"),
        ({"lost_after": -1}, "lost_after"),
        ({"pooled_curve": False}, "is for an open report"),
        ({"pooled_curve": False, "blind": "open", "landmarks": [1]}, "Leave out one"),
        ({"blind": "closed"}, "leave out blind"),
    ],
)
def test_bad_requests_are_named(asked, message):
    records = RECORDS.assign(endless=np.inf, name=RECORDS.index.map("no. {}".format))
    records["span"] = pd.to_timedelta(RECORDS["pair"], "D")
    with pytest.raises(ValueError, match=message):
        Monitor(Logrank(), [3]).fit(records).report_tables(**asked)


def test_landmarks_and_medians_agree_with_r():
    expected, test = reference("report"), Logrank(treatment="rhDNase")
    monitor = Monitor(test, ["1993-01-01"], time_unit="days", data_cutoff="1993-01-01")
    tables = monitor.fit(named_trial("rhdnase.csv")).report_tables(landmarks=[30, 90])
    for arm, values in expected["rhdnase_at_30_and_90_days"].items():
        rows = tables["outcomes"].query(f"arm == '{arm}' and measure == 'Event-free'")
        assert rows[["value", "value_lower", "value_upper"]].to_numpy() == approx(
            np.array(values), abs=1e-6
        )
    assert set(tables["follow_up"]["value"][:2]) == {expected["rhdnase_median_follow_up"]}
    eyes = Monitor(Logrank(treatment="laser"), [99], data_cutoff=99)
    outcomes = eyes.fit(named_trial("retinopathy.csv")).report_tables()["outcomes"]
    median = outcomes[outcomes["measure"].str.startswith("Median")].set_index("arm")
    found = median.loc["untreated", ["value", "value_lower", "value_upper"]].tolist()
    assert found == approx(expected["retinopathy_untreated_median"], abs=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sksurvseq.exceptions.MonitoringWarning")
@pytest.mark.parametrize(("unit", "scale"), [(None, 1), ("days", 400), ("months", 13)])
def test_a_later_meeting_only_adds_to_the_landmarks(unit, scale):
    records = RECORDS.assign(entry=RECORDS["entry"] * scale, time=RECORDS["time"] * scale)
    monitor, seen = Monitor(Logrank(), scale * np.array([1.5, 3, 6.5]), time_unit=unit), []
    for at in monitor.looks:
        monitor.partial_fit(lagging(records, at, 0.4 * scale), data_cutoff=at)
        outcomes = monitor.report_tables(blind="open")["outcomes"]
        seen.append(outcomes["time"].dropna().unique().tolist())
    assert 0 < len(seen[0]) < len(seen[2])
    assert all(own == seen[2][: len(own)] for own in seen)


def test_a_curve_that_has_not_moved_or_has_run_out_has_no_interval():
    records = pd.DataFrame({"arm": [0, 1] * 20, "entry": 0, "time": np.arange(2.0, 42)})
    records["event"] = (records["time"] < 8) | (records["time"] == 41)
    monitor = Monitor(Logrank(), [41]).fit(records)
    cells = monitor.report_tables(formatted=True, landmarks=[1, 41])["outcomes"]
    assert cells["arm 1"][2:].tolist() == [
        "41.0 (41.0 to not reached)",
        "100.0% (no events)",
        "0.0%",
        "20",
        "1",
    ]
    assert cells["arm 0"][-3:].tolist() == ["not reached", "20", "0"]


@pytest.mark.slow
def test_an_open_report_can_leave_out_the_pooled_curve(page):
    monitor = Monitor(Logrank(), [3, 5]).partial_fit(RECORDS)
    for pooled_curve in (True, False):
        text = page(monitor, blind="open", pooled_curve=pooled_curve)
        assert ("Event-free at" in text) == ("Median time to" in text) == pooled_curve
        assert any("Number at risk" in plot for plot in words_in_plots(text)) == pooled_curve


@pytest.mark.parametrize("blind", [None, "open", "coded"])
def test_a_test_of_a_covariate_has_its_subjects_pooled(blind):
    monitor = Monitor(Logrank(covariate="age"), [3]).fit(RECORDS.drop(columns="arm"))
    tables = monitor.report_tables(blind=blind, baseline="site")
    assert by_arm(tables["status"], "status")[ALL]["With an event"] == monitor.results_["events"][0]
    assert set(tables["baseline"]["arm"]) == {ALL}


def test_a_test_of_a_covariate_hides_a_column_that_follows_the_arms_in_its_table():
    monitor = Monitor(Logrank(covariate="age"), [3]).fit(RECORDS.eval("dose = 10 * arm"))
    assert "baseline" in monitor.report_tables(baseline="dose")
    assert "baseline" not in monitor.report_tables(baseline="dose", blind="open")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is fewer than the")
@pytest.mark.parametrize(("planned", "counts_all"), [(240, True), (200, False)])
def test_a_third_arm_is_counted_as_the_forecast_counts_it(planned, counts_all):
    records = RECORDS.assign(arm=RECORDS["arm"].mask(RECORDS["pair"] % 3 == 0, 2))
    monitor = Monitor(Logrank(treatment=1, control=0), [1.8, 5]).partial_fit(records)
    entered, compared = (records["entry"] <= 1.8).sum(), monitor.results_["n"][0]
    assert compared < 200 < entered < 240
    tables = monitor.report_tables(subjects=planned)
    assert tables["progress"]["subjects"][0] == (entered if counts_all else compared)
    assert tables["forecast"]["n"][0] == monitor.forecast(subjects=planned).table["n"][0]
    assert tables["about"]["text"].str.contains("is fewer than the").any() != counts_all


def test_an_open_report_warns_of_a_forecast_that_comes_too_early():
    plan = {"schedule": "events", "time_unit": "days"}
    monitor = Monitor(Logrank(treatment="rhDNase"), [220, 240], **plan)
    about = monitor.partial_fit(named_trial("rhdnase.csv")).report_tables(blind="open")["about"]
    assert "its dates come too early" in about.set_index("item")["text"]["Warning"]


def complete_records(median, loss, accrual, follow_up=np.inf, n=600):
    rng = np.random.default_rng(0)
    failure, end = rng.exponential(median, n), np.minimum(rng.exponential(loss, n), follow_up)
    outcomes = {"time": np.minimum(failure, end), "event": failure < end}
    return pd.DataFrame({"arm": np.arange(n) % 2, "entry": rng.uniform(0, accrual, n), **outcomes})


def status_at(at, records, **asked):
    monitor = Monitor(Logrank(), [at], time_unit="days", data_cutoff=at).fit(records)
    return by_arm(monitor.report_tables(blind="open", **asked)["status"], "status")[ALL]


@pytest.mark.parametrize("at", [600, 830, 860, 880])
def test_the_lost_are_found_when_most_have_finished(at):
    records = complete_records(500, 1200, 730, follow_up=180)
    status, has_ended = status_at(at, records, max_follow_up=180), records.eval("entry + time") < at
    assert status["Still followed"] == (~has_ended & (records["entry"] <= at)).sum()
    assert status["Lost"] == (has_ended & ~records["event"] & (records["time"] < 180)).sum()


def test_where_the_lost_outnumber_the_followed_the_report_asks_for_their_definition():
    records = complete_records(220, 2100, 540)
    ends, at = records.eval("entry + time"), 1000
    followed, lost = (ends > at).sum(), ((ends <= at) & ~records["event"]).sum()
    assert lost / 3 < followed < 0.8 * lost
    assert status_at(at, records)["Followed, finished or lost"] == followed + lost
    assert status_at(at, records, lost_after=0.001)["Still followed"] == followed


@pytest.mark.parametrize("visits", [30, 90, 180])
def test_regular_visits_leave_no_doubt_about_who_is_followed(visits):
    records = cut_by_hand(complete_records(1500, 9000, 540), 720)
    seen = records["time"].where(records["event"], records["time"] // visits * visits)
    status = status_at(720, records.assign(time=seen))
    assert status["Still followed"] > 10 * status["Lost or finished"]


@pytest.mark.parametrize(("follow_up", "at"), [(28, 120), (84, 300), (169, 600), (360, 1200)])
def test_a_short_follow_up_in_a_long_trial_has_landmarks(follow_up, at):
    records = complete_records(follow_up, 1e6, 2 * at, follow_up)
    monitor, seen = Monitor(Logrank(), [at, 2 * at], time_unit="days"), []
    for _ in monitor.looks:
        tables = monitor.partial_fit(records).report_tables(blind="open")
        seen.append(tables["outcomes"]["time"].dropna().unique().tolist())
    assert seen[0] == seen[1] != []


@pytest.mark.filterwarnings("ignore:.*more competing events")
def test_a_composite_of_recurrences_and_deaths_has_landmarks_of_its_own():
    records = recurrent_trial(pairs=100)
    monitor = Monitor(RateRatio(cause=(1, 2)), [99], data_cutoff=99).fit(records)
    outcomes = monitor.report_tables(landmarks=[1])["outcomes"].query("time == 1")
    together, recurrences, deaths, at_risk = by_arm(outcomes, "measure").to_numpy()
    assert together == approx(recurrences + deaths)
    last = records.groupby(["arm", "subject"])["time"].max()
    assert at_risk.tolist() == (last >= 1).groupby("arm").sum()[[1, 0]].tolist()


def test_strata_take_the_label_given_to_their_column():
    monitor = Monitor(Logrank(strata="site"), [3]).fit(RECORDS)
    assert "Centre" in monitor.report_tables(formatted=True, baseline={"site": "Centre"})["strata"]


@pytest.mark.parametrize(("follow_up", "lag", "at"), [(28, 45, 300), (28, 60, 380), (180, 90, 550)])
def test_a_lagging_database_loses_nobody_to_a_fixed_follow_up(follow_up, lag, at):
    records = lagging(complete_records(500, 1e9, 365, follow_up), at, lag)
    assert status_at(at, records, max_follow_up=follow_up)["Lost"] == 0


def test_sites_that_are_a_month_behind_leave_no_doubt_about_who_is_followed():
    records = complete_records(900, 1e9, 360)
    records = lagging(records, 420, 30 * (records.index % 3 > 0))
    assert status_at(420, records)["Still followed"] == (~records["event"]).sum()


def test_a_last_visit_just_before_the_limit_is_pointed_out(page):
    records = complete_records(500, 1e9, 365, 180)
    is_early = (records["time"] == 180) & (records.index < 50)
    monitor = Monitor(Logrank(), [500]).fit(records.assign(time=records["time"] - 3 * is_early))
    lost = (is_early & (records["entry"] + 177 < 500)).sum()
    assert f"Of the lost, {lost} had nine tenths" in page(monitor, max_follow_up=180)
