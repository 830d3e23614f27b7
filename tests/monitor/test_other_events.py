"""Monitoring competing risks and recurrent events, and showing every cause."""

import html
import re
import shutil
import warnings

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sksurvseq import (
    CumulativeIncidence,
    Gray,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    MeanCount,
    MultipleTestingMonitor,
    NonInferiority,
    RateRatio,
    RecurrentWindowRMST,
    ResidualWindows,
    WindowRMST,
    WinRatio,
    permutation_test,
)
from sksurvseq.datasets import load_bladder, load_cgd
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import FixedBounds
from sksurvseq.plotting import plot_cumulative_incidence, plot_mean_count, plot_survival
from sksurvseq.simulation import Scenario
from tests.support.data import CGD_LOOKS, REFERENCE, as_records
from tests.support.events import competing_trial, recurrent_trial

Monitor = GroupSequentialMonitor
COMPETING, ROWS = competing_trial(), recurrent_trial()
KILLS = "The result favours arm 1, but that arm has more competing events"


def trial(recurrent, deaths=1.0, events=1.0):
    """The treatment multiplies each hazard."""
    scenario = Scenario(
        400,
        treatment=stats.expon(scale=1 / events),
        control=stats.expon(),
        competing=(stats.expon(scale=3 / deaths), stats.expon(scale=3)),
        entry=stats.uniform(0, 1),
        recurrent=recurrent,
        frailty=1,
        duration=3,
    )
    return as_records(*scenario.sample(0))


def text_of(page):
    return html.unescape(re.sub(r"<[^>]*>", " ", page.read_text("utf-8").split("</style>")[1]))


@pytest.mark.parametrize("test", [Gray(), CumulativeIncidence(2), MeanCount(2), RateRatio()])
def test_a_treatment_that_only_kills_is_called_out(test):
    rows = trial(hasattr(test, "subject"), deaths=5)
    deaths = rows[rows["event"] == 2].groupby("arm").size()
    with pytest.warns(MonitoringWarning, match=f"{KILLS} .cause 2: {deaths[1]} of 400 against"):
        assert KILLS in clone(test).fit(rows).summary()
    with pytest.warns(MonitoringWarning, match=KILLS):  # and with the arms the other way round
        clone(test).set_params(treatment=0).fit(rows)


def test_those_spared_one_cause_may_have_more_of_another_without_a_warning():
    rows = trial(False, events=0.3)
    deaths = rows[rows["event"] == 2].groupby("arm").size()
    assert deaths[1] > 1.3 * deaths[0]
    assert Gray().fit(rows).statistic_ > 5


@pytest.mark.slow
def test_the_causes_and_the_warning_reach_the_summary_the_history_and_the_report(tmp_path):
    rows = trial(True, deaths=5)
    with pytest.warns(MonitoringWarning, match=KILLS):
        monitor = Monitor(RateRatio(marginal=True), [2.5, 3]).partial_fit(rows)
    seen = rows[(rows["entry"] + rows["time"] <= 2.5) & (rows["event"] == 2)]
    counts = r"cause 2: terminal events\s+{}\s+{}".format(*seen.groupby("arm").size()[[1, 0]])
    monitor.save_history(path := tmp_path / "history.json")
    assert Monitor.from_history(path).summary() == monitor.summary()
    assert re.search(counts, monitor.summary())
    monitor.report(page := tmp_path / "report.html")
    assert re.search(counts, text_of(page))
    for words in (
        KILLS,
        "measured: marginal rate ratio",
        "Mean counts at look 1",
        "Terminal events at",
    ):
        assert words in text_of(page)
    monitor.report(page, blind="open")
    assert re.search(rf"Events of cause 2\s+{len(seen)}\s", text_of(page))
    assert not re.search("arm [01]|favours", text_of(page))


@pytest.mark.slow
@pytest.mark.parametrize(("test", "rows"), [(Gray(), COMPETING), (WinRatio(), ROWS)])
def test_a_coded_report_is_the_same_file_whichever_arm_is_treated(test, rows, tmp_path):
    pages = []
    for arm in (0, 1):
        monitor = Monitor(clone(test).set_params(treatment=arm), [2, 4]).partial_fit(rows)
        monitor.report(page := tmp_path / f"{arm}.html", blind="coded", subgroups="site")
        pages.append(page.read_bytes())
    assert pages[0] == pages[1]
    assert "Cumulative incidence of cause 2 at" in text_of(page)


def test_a_look_that_is_not_estimable_still_shows_each_cause():
    monitor = Monitor(CumulativeIncidence(3), [2, 6]).partial_fit(COMPETING)
    assert monitor.results_["decision"][0] == "not estimable"
    assert "cause 2: competing events" in monitor.summary()


@pytest.mark.parametrize(
    ("test", "rows", "column", "name"),
    [
        (Gray(), COMPETING, "hazard_ratio", "subdistribution hazard ratio"),
        (RateRatio(), ROWS, "rate_ratio", "rate ratio"),
        (WinRatio(), ROWS, "win_ratio", "win ratio"),
    ],
)
def test_a_ratio_is_shown_as_itself(test, rows, column, name):
    monitor = Monitor(test, [50], data_cutoff="final").fit(rows)
    row, alone = monitor.results_.iloc[0], clone(test).fit(rows)
    limits = row[f"{column}_lower"], row[f"{column}_upper"]
    assert row[column] == approx(getattr(alone, f"{column}_"))
    assert limits == approx(getattr(alone, f"{column}_interval_"))
    assert [own for own in row.index if own.endswith("_ratio") and column not in own] == []
    assert f"a {name} of {row[column]:.3g}," in monitor.summary()
    adjusted = monitor.adjusted_inference()
    assert adjusted.ratio_interval == approx(limits, rel=1e-5)
    assert (adjusted.hazard_ratio is None) == (column != "hazard_ratio")


def test_a_win_ratio_counts_subjects_and_says_that_it_changes():
    monitor = Monitor(WinRatio(), [30, 60], schedule="events").fit(ROWS)
    first = (ROWS["entry"] + ROWS["time"])[ROWS["event"] > 0].groupby(ROWS["subject"]).min()
    assert monitor.results_["at"].tolist() == approx(np.sort(first)[[29, 59]])
    assert "changes from look to look: a win ratio depends" in monitor.summary()


def test_what_cannot_be_done_is_refused_with_the_reason():
    running = Monitor(WinRatio(), [2, 4]).partial_fit(ROWS)
    for call, reason in [
        (running.forecast, "A forecast fits one hazard"),
        (lambda: running.conditional_power(hazard_ratio=0.7), "A forecast fits one hazard"),
        (lambda: Monitor([WinRatio(), RateRatio()], [2, 4]).fit(ROWS), "count different events"),
        (lambda: Monitor(RateRatio(), [2, 4], correlation="published").fit(ROWS), "no formula"),
        (
            lambda: Monitor(WinRatio(), [2, 4], futility=FixedBounds(hazard_ratio=[1])).fit(ROWS),
            "needs a test that estimates one hazard ratio",
        ),
    ]:
        with pytest.raises(ValueError, match=reason):
            call()


def test_a_cause_specific_test_is_forecast_as_if_the_other_causes_were_losses():
    plain = COMPETING.assign(event=COMPETING["event"] == 1)
    one, other = (
        Monitor(test, [2, 4]).partial_fit(rows).forecast(subjects=120, n_trials=50)
        for test, rows in ((Logrank(cause=1), COMPETING), (Logrank(), plain))
    )
    assert one.table.equals(other.table)
    assert "Competing events are counted with the losses" in one.assumptions


@pytest.mark.filterwarnings("ignore:.*The result favours")
def test_each_test_of_a_combination_counts_its_own_cause():
    for tests, rows in (([Gray(1), Gray(2)], COMPETING), ([WinRatio(), RateRatio()], ROWS)):
        alone = [clone(test).fit(rows) for test in tests]
        row = Monitor(MaxCombo(tests), [50], data_cutoff="final").fit(rows).results_.iloc[0]
        z = sorted(test.statistic_ for test in alone)
        assert [row.smallest_statistic, row.largest_statistic] == approx(z)
        assert row.events == alone[0].n_events_


@pytest.mark.slow
def test_long_data_in_a_monitor_are_the_published_test_with_its_permutations():
    long = make_pipeline(ResidualWindows(1, subject="subject"), WindowRMST())
    one, other = (
        Monitor(test, [40, 90], schedule="events", permutations=200).fit(ROWS)
        for test in (long, RecurrentWindowRMST(1, "published"))
    )
    columns = ["at", "n", "events", "statistic", "upper"]
    assert one.results_[columns].to_numpy() == approx(other.results_[columns].to_numpy())
    assert one.summary().split("Plan")[0] == other.summary().split("Plan")[0]


def test_permutations_move_whole_subjects():
    rows = ROWS[ROWS["pair"] < 4]
    result = permutation_test(RateRatio(pair="pair", alternative="greater"), rows)
    z = [
        RateRatio(pair="pair")
        .fit(rows.assign(arm=rows["arm"] ^ (swaps >> rows["pair"].to_numpy() & 1)))
        .statistic_
        for swaps in range(16)
    ]
    assert (result.exact, result.pvalue) == (True, np.mean(np.array(z) >= z[0] - 1e-9))


def test_a_revision_of_a_competing_event_or_a_recurrence_is_noticed():
    first = ROWS.index[(ROWS["event"] == 1) & (ROWS["entry"] + ROWS["time"] < 1)][0]
    earlier = ROWS.assign(time=ROWS["time"].mask(ROWS.index == first, ROWS["time"][first] / 2))
    for test, rows, revised in (
        (RateRatio(), ROWS, earlier),
        (Gray(), COMPETING, COMPETING.replace({"event": {2: 3}})),
    ):
        for later, is_noticed in ((rows[::-1], False), (revised, True)):
            monitor = Monitor(test, [2, 4]).partial_fit(rows).partial_fit(later)
            assert ("The data were revised" in monitor.summary()) == is_noticed


def test_recurrent_events_and_death_as_two_hypotheses():
    deaths = ROWS.groupby("subject", as_index=False).last()
    monitors = {"events": Monitor(RateRatio(), [2, 4]), "death": Monitor(Logrank(cause=2), [2, 4])}
    levels = {"events": 0.02, "death": 0.005}
    both = MultipleTestingMonitor(monitors, levels, method="parametric", id="subject")
    results = both.fit({"events": ROWS, "death": deaths}).results_.query("analysis == 2")
    alone = [
        clone(own).fit(rows) for own, rows in zip(monitors.values(), (ROWS, deaths), strict=True)
    ]
    assert results["rate_ratio"].iloc[0] == alone[0].results_["rate_ratio"][1]
    assert results["hazard_ratio"].iloc[1] == alone[1].results_["hazard_ratio"][1]
    one, other = (own.estimators_[1].influence_.to_numpy() for own in alone)
    assert both.correlation_.loc[("events", 2), ("death", 2)] == approx(
        np.corrcoef(one, other)[0, 1]
    )
    assert "cause 2: terminal events" in both.summary()


def test_the_plots_draw_what_the_tests_estimate():
    for test, rows, plot in (
        (CumulativeIncidence(1), COMPETING, plot_cumulative_incidence),
        (MeanCount(1), ROWS, plot_mean_count),
    ):
        ax = plot(test.fit(rows))
        drawn = [line.get_ydata()[line.get_xdata() <= 1][-1] for line in ax.lines[:2]]
        assert drawn == approx(test.arms_.iloc[:, -1].tolist())
        x, y = ax.collections[0].get_paths()[0].vertices.T
        near = y[x == x[x <= 1].max()]
        assert near.min() < drawn[0] < near.max()
        ax.figure.clear()
    assert plot_survival(test).get_ylabel() == "Proportion with no terminal event"
    with pytest.raises(ValueError, match="needs a test of recurrent events"):
        plot_mean_count(Gray().fit(COMPETING))


@pytest.mark.parametrize("test", [MeanCount(12), RateRatio(), RecurrentWindowRMST(12), WinRatio()])
def test_the_real_trials_raise_no_warning(test):
    test = clone(test).set_params(treatment="thiotepa")
    Monitor(test, [12, 24, 48]).fit(*load_bladder())
    test.set_params(
        treatment="interferon", start="start", **({"tau": 90} if hasattr(test, "tau") else {})
    )
    assert Monitor(test, CGD_LOOKS, time_unit="days").fit(*load_cgd(recurrent=True)).stopped_at_


def test_a_history_of_format_5_carries_on_as_it_would_have(tmp_path):
    path = shutil.copy(REFERENCE / "history_v5_limits.json", tmp_path)
    Monitor.from_history(path).partial_fit(*load_cgd()).save_history(path)
    results = Monitor.from_history(path).results_
    assert results["lower"].tolist() == approx([-3.91992797, -2.77513905, -1.97457150])
    assert results["hazard_ratio"].tolist() == approx([0.09732065, 0.31793698, 0.39181836])


def test_tests_must_agree_on_whether_events_are_a_benefit():
    for estimator in (
        Monitor([Gray(), Gray(desirable=True)], [2, 3]),
        MaxCombo([Gray(desirable=True), Logrank(cause=1)]),
    ):
        with pytest.raises(ValueError, match="More events are a benefit to some"):
            estimator.fit(COMPETING)


def test_looks_count_the_events_that_a_step_leaves_or_makes():
    merge = FunctionTransformer(lambda rows: rows.assign(event=rows["event"].clip(upper=1)))
    monitor = Monitor(make_pipeline(merge, Gray()), [30, 50], schedule="events").fit(COMPETING)
    assert monitor.results_["events"].tolist() == [30, 50]
    drop = FunctionTransformer(lambda rows: rows[(rows["time"] > 0.2) | (rows["event"] != 1)])
    windows = ResidualWindows(1, subject="subject"), FunctionTransformer(), WindowRMST()
    counts = [
        Monitor(make_pipeline(drop, *steps), [2, 3]).fit(ROWS).results_["events"].tolist()
        for steps in (windows, [RecurrentWindowRMST(1, "published")])
    ]
    assert counts[0] == counts[1]


def killing(**settings):
    hazards = {"treatment": stats.expon(scale=2), "control": stats.expon(scale=2)}
    competing = stats.expon(scale=0.5), stats.expon(scale=10)
    return Scenario(200, **hazards, competing=competing, duration=3, **settings).sample(0)


@pytest.mark.parametrize("recurrent", [False, True])
def test_windows_in_a_pipeline_show_every_cause_and_warn(recurrent):
    settings = {"subject": "subject"} if recurrent else {"cause": 1}
    direct = RecurrentWindowRMST(1, "published") if recurrent else WindowRMST(1, cause=1)
    X, y = killing(recurrent=recurrent)
    if not recurrent:  # so that the cause-specific test favours the arm that kills
        y["event"][(y["event"] == 1) & (X["arm"] == 1) & (X.index % 2 == 0)] = 0
    with warnings.catch_warnings(action="ignore"):
        piped = make_pipeline(ResidualWindows(1, **settings), WindowRMST()).fit(X, y)[-1]
        direct.fit(X, y)
    assert "cause 2" in piped.summary()
    assert ("more competing events" in piped.summary()) == (not recurrent)
    assert piped.n_events_ == direct.n_events_


@pytest.mark.filterwarnings("ignore:.*more competing events")
def test_a_coded_report_warns_of_competing_events_without_naming_an_arm(tmp_path):
    monitor, pages = Monitor(Gray(), [3]).fit(*killing()), {}
    for blind in ("coded", "open"):
        monitor.report(tmp_path / f"{blind}.html", blind=blind)
        pages[blind] = (tmp_path / f"{blind}.html").read_text(encoding="utf-8")
    assert "The arm that the result favours has more competing events" in pages["coded"]
    assert "favours arm" not in pages["coded"]
    assert "more competing" not in pages["open"]


def test_the_warning_at_a_margin_claims_no_benefit():
    with pytest.warns(MonitoringWarning, match="Against the margin, the result favours arm 1"):
        NonInferiority(Gray(), ratio=1.8).fit(*killing())


@pytest.mark.parametrize("test", [RateRatio(), MeanCount(150), WinRatio()], ids=repr)
@pytest.mark.parametrize("as_one_table", [False, True])
def test_an_amendment_keeps_every_recurrence_of_the_data_at_hand(test, as_one_table):
    data = load_cgd(recurrent=True)
    monitor = Monitor(clone(test).set_params(treatment="interferon"), CGD_LOOKS, time_unit="days")
    monitor.partial_fit(*([as_records(*data)] if as_one_table else data))
    before = monitor.report_tables()
    after = monitor.amend("A later end.", looks=[*CGD_LOOKS[:2], "1990-03-01"]).report_tables()
    for name in ("status", "outcomes"):
        assert after[name].equals(before[name])
