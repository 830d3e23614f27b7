"""The summary, the graph and the report of several hypotheses."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from sksurvseq import (
    RMST,
    ExternalTest,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    MultipleTestingMonitor,
    NonInferiority,
)
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import BetaSpending
from sksurvseq.plotting import plot_graph
from sksurvseq.spending import LanDeMetsOBrienFleming, Pocock
from sksurvseq.weights import FlemingHarrington
from tests.support.data import cut_by_hand
from tests.support.hypotheses import by_events, endpoints, two_endpoints
from tests.support.pages import as_printed, first_page, table_in, words

DATA = endpoints(effect=0.4)


def page_of(trial, tmp_path, **options):
    trial.report(tmp_path / "report.html", **options)
    return (tmp_path / "report.html").read_text("utf-8")


def assert_agrees_with_results(trial, text, with_pvalues=True):
    for name, row in trial.results_.groupby("hypothesis").last().iterrows():
        line = re.search(rf"{name} is (not )?rejected[^<\n]*", text)
        assert (line[1] is None) == row["rejected"] == (name in trial.rejected_)
        assert f"alpha of {row['alpha']:g}" in line[0]
        if row["rejected"]:
            assert f"at analysis {trial.rejected_[name]} " in line[0]
        if with_pvalues and (not row["rejected"] or row["crossed_at"] == row["analysis"]):
            assert f"was {row['one_sided_p']:.3g}, where {row['upper_p']:.3g} or less" in line[0]


def assert_first_page_agrees(trial, page):
    assert_agrees_with_results(trial, words(page), with_pvalues=False)
    results, bounds = (table_in(page, n).set_index("Hypothesis") for n in ("result", "bounds"))
    for name, looks in trial.results_.groupby("hypothesis"):
        crossed = looks[looks["analysis"] == looks["crossed_at"].iloc[-1]]
        row = (crossed if len(crossed) else looks).iloc[-1]
        assert as_printed(row["hazard_ratio"], results["Hazard ratio"][name])
        assert as_printed(row["statistic"], results["z"][name])
        assert as_printed(row["upper"], bounds["z"][name])
        assert as_printed(row["upper_p"], bounds["Nominal one-sided p"][name])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bonferroni", "parametric"])
def test_the_summary_and_the_first_page_agree_with_the_results(method, tmp_path):
    trial, seen = two_endpoints(method=method), set()
    for _ in range(3):
        seen.add(len(trial.partial_fit(DATA).rejected_))
        assert_agrees_with_results(trial, trial.summary())
    page = page_of(trial, tmp_path, subgroups="site")
    assert_first_page_agrees(trial, first_page(page))
    assert len(seen) > 1
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "The hypotheses and their alpha",
        "PFS",
        "OS",
        "Appendix",
    ]
    assert ("Adjusted p (Bonferroni)" in page) == (method == "parametric")


def test_the_summary_says_what_each_open_hypothesis_still_needs():
    tests = {
        "A": ExternalTest([1, 2]),
        "B": ExternalTest(),
        "C": ExternalTest(),
        "D": ExternalTest(),
    }
    trial = MultipleTestingMonitor(tests, {"A": 0.02, "D": 0.005}, {"A": {"B": 0.5, "C": 0.5}})
    lines = (
        trial.partial_fit({"A": 0.3, "B": 0.001, "C": 0.2, "D": 0.1}).summary().splitlines()[3:7]
    )
    needed = trial.partial_fit({"A": 0.2}).results_["upper_p"].iloc[-1]
    assert f"At analysis 2, it is likely to need a p-value of {needed:.3g} or less" in lines[0]
    assert "The rejection of A would raise its alpha to 0.01, which is enough" in lines[1]
    assert "to 0.01, which is not enough" in lines[2]
    assert "Its looks are over, and no more alpha can reach it" in lines[3]


def test_no_alpha_is_promised_from_a_hypothesis_that_can_no_longer_fall():
    tests = {"A": ExternalTest(), "B": ExternalTest([1, 2])}
    trial = MultipleTestingMonitor(tests, {"A": 0.025}, {"A": {"B": 1}})
    assert "so it cannot be rejected" in trial.partial_fit({"A": 0.6, "B": 0.01}).summary()


def test_a_parametric_rejection_on_alpha_that_nobody_passed_is_explained():
    monitor = GroupSequentialMonitor(Logrank(), [2])
    graph = {"alpha": {"PFS": 0.00855, "OS": 0.01645}, "transitions": {"PFS": {"OS": 1}}}
    trial = two_endpoints(monitor, monitor, method="parametric", **graph).fit(
        endpoints(0, 0.33, 120)
    )
    # PFS rejects the intersection on its eased bound, but just misses its own.
    assert 0.00855 < trial.results_["one_sided_p"][0] < 0.009
    assert trial.rejected_ == {"OS": 1}
    assert "more than rejections have passed to it" in trial.summary()


def test_the_likely_bound_is_near_the_one_that_comes():
    data = endpoints(effect=0)
    trial = two_endpoints().partial_fit(data).partial_fit(data)
    likely = float(re.search(r"likely to need a p-value of ([\d.]+) ", trial.summary())[1])
    assert stats.norm.isf(likely) == approx(
        trial.partial_fit(data).results_["upper"].iloc[-1], abs=0.03
    )


def test_the_graph_is_drawn_at_the_start_and_after_an_analysis():
    tests = dict.fromkeys(["$A$", "B", "C"], ExternalTest())
    trial = MultipleTestingMonitor(
        tests, {"$A$": 0.025}, {"$A$": {"B": 0.2, "C": 0.8}, "B": {"$A$": 1}}
    )

    def texts(*analysis):
        ax = plot_graph(trial, *analysis)
        assert not ax.texts[0].get_parse_math()
        return [text.get_text() for text in ax.texts if text.get_text()]

    start = texts()
    assert start == ["$A$\nalpha = 0.025", "B\nalpha = 0", "C\nalpha = 0", "0.2", "0.8", "1"]
    trial.fit({"$A$": 0.01, "B": 0.5, "C": 0.5})
    assert texts(0) == start
    assert texts() == ["$A$\nrejected at\nanalysis 1", "B\nalpha = 0.005", "C\nalpha = 0.02", "1"]
    with pytest.raises(ValueError, match="at most 1"):
        plot_graph(trial, 2)


@pytest.mark.slow
@pytest.mark.parametrize("blind", ["open", "coded"])
def test_a_blinded_report_is_the_same_whichever_arm_does_better(blind, tmp_path):
    swapped = {name: own.assign(arm=1 - own["arm"]) for name, own in DATA.items()}
    trials = [two_endpoints().partial_fit(data).partial_fit(data) for data in (DATA, swapped)]
    assert bool(trials[0].rejected_) != bool(trials[1].rejected_)
    asked = {"blind": blind, "baseline": "age", "subjects": 200, "hazard_ratio": 0.7}
    one, other = (page_of(trial, tmp_path, **asked) for trial in trials)
    assert one == other
    tables, others = (trial.report_tables(**asked) for trial in trials)
    for table, same in zip(tables.values(), others.values(), strict=True):
        pd.testing.assert_frame_equal(table, same, rtol=1e-7)
    assert ("Results, A against B" in one) == (blind == "coded")


@pytest.mark.slow
@pytest.mark.parametrize("are_apart", [False, True])
def test_several_arms_cannot_be_coded_and_their_open_report_has_no_counts(are_apart, tmp_path):
    records = DATA["OS"].assign(arm=DATA["OS"]["site"])
    doses = {f"dose {k}": by_events([40, 70], Logrank(treatment=k, control=0)) for k in (1, 2)}
    if are_apart:
        doses = dict.fromkeys(doses, by_events([40, 70]))
        tables = (records[records["arm"] != other] for other in (2, 1))
        records = {n: own.assign(arm=own["arm"] > 0) for n, own in zip(doses, tables, strict=True)}
    trial = MultipleTestingMonitor(doses, dict.fromkeys(doses, 0.0125)).partial_fit(records)
    with pytest.raises(ValueError, match="compare different arms"):
        page_of(trial, tmp_path, blind="coded")
    assert "subjects" not in page_of(trial, tmp_path, blind="open")


@pytest.mark.slow
def test_names_stay_text_and_a_reopened_trial_reports_with_or_without_data(tmp_path):
    name, path = "<b>OS</b>", tmp_path / "history.json"
    tests = {name: by_events([50, 110]), "Appendix": ExternalTest()}
    trial = MultipleTestingMonitor(tests, dict.fromkeys(tests, 0.0125))
    trial.partial_fit({name: DATA["OS"], "Appendix": 0.0321}).amend(
        "<i>why</i>", looks={name: [120]}
    )
    trial.save_history(path)
    trial = MultipleTestingMonitor.from_history(path)
    page = page_of(trial, tmp_path)
    assert name not in page + trial.summary()._repr_html_()
    assert "<i>" not in page
    assert "holds no patient rows" in page
    with pytest.warns(MonitoringWarning, match="not those that look 1 was taken on"):
        page = page_of(trial, tmp_path, blind="open", data={name: DATA["OS"][5:]})
    assert "Kaplan-Meier curve at look 1" in page
    assert "0.0321" not in page


def test_a_trial_with_no_analysis_yet_says_so(tmp_path):
    trial = two_endpoints().fit({name: cut_by_hand(own, 1) for name, own in DATA.items()})
    assert (len(trial.results_), trial.rejected_, trial.correlation_.shape) == (0, {}, (0, 0))
    assert "No analysis has been reached" in trial.summary()
    assert "No analysis has been reached" in page_of(trial, tmp_path)


def test_conditional_power_is_that_of_a_trial_of_its_own_at_the_alpha_held():
    trial = two_endpoints(os=by_events([50, 80, 110], safety=None)).partial_fit(endpoints(1, 0.2))
    assert trial.rejected_ == {}
    alone = by_events([50, 80, 110], safety=None, efficacy=LanDeMetsOBrienFleming(0.015))
    alone.partial_fit(endpoints(1, 0.2)["OS"], at=trial.results_["events"][1])
    table = trial.report_tables(hazard_ratio={"OS": 0.7})["conditional_power"]
    cases = {}, {"hazard_ratio": 0.7}, {"effect": 0}
    expected = [alone.conditional_power(**case).power for case in cases]
    found = table.loc[table["hypothesis"] == "OS", "conditional_power"]
    assert found.tolist() == approx(expected, abs=1e-4)


@pytest.mark.parametrize("spend_as", [None, {"OS": "PFS"}])
def test_conditional_power_aims_at_the_bound_that_the_last_look_will_need(spend_as):
    data, settings = endpoints(1, 0.2), {"tested_at": {"OS": [1, 2]}, "spend_as": spend_as}
    trial = two_endpoints(os=by_events([60, 90]), transitions={}, **settings).partial_fit(data)
    needed = re.search(r"OS is not.*likely to need a p-value of ([\d.]+) ", trial.summary())[1]
    look = trial.results_.set_index("hypothesis").loc["OS"]
    share = look["events"] / 90
    gap = (stats.norm.isf(float(needed)) - look["statistic"] * share**0.5) / (1 - share) ** 0.5
    powers = trial.report_tables()["conditional_power"].set_index(["hypothesis", "assumption"])
    # The summary gives that p-value to two digits.
    assert stats.norm.isf(powers.loc["OS", "no effect"].item()) == approx(gap, abs=0.03)


def test_a_request_is_for_all_the_hypotheses_or_for_some_by_name():
    trial = two_endpoints().partial_fit(DATA)
    tables = trial.report_tables(baseline={"age": "Age"}, subgroups={"OS": "site"})
    assert set(tables["baseline"]["column"].dropna()) == {"Age"}
    assert set(tables["baseline"]["hypothesis"]) == {"PFS", "OS"}
    assert set(tables["subgroups"]["hypothesis"]) == {"OS"}
    with pytest.raises(ValueError, match="'DFS'"):
        trial.report_tables(landmarks={"DFS": [1]})


def test_a_repeated_interval_is_at_the_alpha_held_and_so_goes_with_the_bound():
    trial = two_endpoints().partial_fit(endpoints(1, 0.2))
    table, looks = trial.report_tables()["result"], trial.results_
    reach = looks["upper"] * looks["std_error"]
    assert table["repeated_upper"].tolist() == approx(np.exp(reach - looks["estimate"]).tolist())
    assert table["repeated_level"].tolist() == approx([0.98, 0.97])
    assert "97% repeated confidence interval" in trial.summary()


@pytest.mark.slow
def test_the_first_page_tells_of_harm_of_an_extra_analysis_and_of_the_next_one(tmp_path):
    futility = BetaSpending(Pocock(0.1), hazard_ratio=0.6)
    trial = two_endpoints(os=by_events([50, 80, 110], futility=futility))
    page = first_page(
        page_of(trial.partial_fit(endpoints(0, -0.9, 150), at=70), tmp_path, subjects=300)
    )
    assert trial.results_["advice"].tolist() == ["", "safety"]
    assert "Safety bound crossed: OS" in re.search('"headline">(.*?)<', page)[1]
    assert "Analysis 1 was extra to the plan" in page
    assert "PFS dates the next analysis. If the trial goes on, the next look is expected" in page
    assert "(a hazard ratio of 0.6)" in table_in(page, "conditional_power").iloc[1, 2]
    assert table_in(page, "bounds")["Crossed"].tolist() == ["no", "no", "no", "yes", "yes"]


def test_sizes_that_one_hypothesis_hides_are_hidden_in_all():
    records = endpoints(0, 0.1, 150)["OS"].query("arm == 1 or pair % 4 > 0").assign(entry=0)
    tests = {"all": by_events([50, 110]), "older": by_events([10, 30])}
    trial = MultipleTestingMonitor(tests, dict.fromkeys(tests, 0.0125))
    trial.partial_fit({"all": records, "older": records[records["age"] > 45]})
    assert set(trial.report_tables(blind="coded")["status"]["arm"]) == {"All subjects"}


def test_a_plan_can_be_read_in_full_before_any_data(tmp_path):
    two_endpoints(by_events([90, 130], Logrank(strata="site"))).save_history(tmp_path / "plan.json")
    summary = MultipleTestingMonitor.from_history(tmp_path / "plan.json").summary()
    assert "stratified by site.\nPlanned looks: at 90 and 130 events." in summary
    assert summary.count("Safety bound: ") == 2


@pytest.mark.slow
def test_the_plan_and_the_next_date_are_among_the_tables():
    tables = two_endpoints().partial_fit(endpoints()).report_tables(subjects=180)
    assert tables["plan"].iloc[0].tolist() == ["PFS", 0.01, (1, 2), {"OS": 1}]
    assert tables["forecast"][["hypothesis", "events"]].to_numpy().tolist() == [["PFS", 130]]


def test_the_headline_says_what_a_rejection_shows():
    margin = by_events([50, 80, 110], NonInferiority(Logrank(), hazard_ratio=3))
    trial = two_endpoints(os=margin).fit(endpoints(effect=0.9))
    assert "All rejected: " in trial.summary()
    for claim in ("efficacy is shown for PFS", "non-inferiority is shown for OS"):
        assert claim in trial.summary()


@pytest.mark.slow
@pytest.mark.parametrize("blind", ["open", "coded"])
def test_a_hypothesis_about_a_covariate_shows_no_column_that_follows_the_arm(blind):
    records = endpoints()["OS"].rename(columns={"arm": "given"}).eval("dose = 10 * given")
    hypotheses = {
        "OS": by_events([50, 110], Logrank(arm="given")),
        "age": by_events([50, 110], Logrank(covariate="age", strata="given")),
    }
    trial = MultipleTestingMonitor(hypotheses, {"OS": 0.02, "age": 0.005}).partial_fit(records)
    asked = {"baseline": "dose", "subjects": 180}
    assert {"baseline", "strata"} <= set(trial.report_tables(**asked))
    blinded = trial.report_tables(blind=blind, **asked)
    assert not {"baseline", "strata"} & set(blinded)
    assert set(blinded["status"]["hypothesis"]) == set(blinded["progress"]["hypothesis"]) == {"OS"}


@pytest.mark.slow
def test_a_combination_that_crosses_for_safety_shows_the_test_that_crossed(tmp_path):
    records = endpoints(pairs=300, effect=1)["OS"]
    is_early = (records["arm"] == 1) & (records["pair"] % 5 == 0)
    records = records.assign(
        time=records["time"].mask(is_early, 0.01), event=records["event"] | is_early
    )
    test = MaxCombo([Logrank(FlemingHarrington(0, 1)), RMST(0.1)])
    trial = MultipleTestingMonitor({"OS": by_events([250, 400], test)}, {"OS": 0.025})
    trial.partial_fit(records).report(tmp_path / "report.html", subjects=600)
    bounds = trial.report_tables(subjects=600)["bounds"].set_index("bound")
    assert set(bounds["measure"]) == {"Effect (time units)"}
    by_look = trial.report_tables(subjects=600)["bounds_by_look"]
    assert bounds["effect"].tolist() == by_look["effect"].tolist()
    assert bounds["crossed"]["safety"]
    smallest = trial.report_tables(subjects=600)["results_by_look"]["smallest_z"][0]
    assert (
        f"The smallest is {smallest:.3f}, which crossed" in (tmp_path / "report.html").read_text()
    )
