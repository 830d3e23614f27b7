"""What a report shows when features meet: codes, combinations, overrides and other data."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.base import clone

from sksurvseq import RMST, GroupSequentialMonitor, Logrank, MaxCombo, NonInferiority, PairedYLS
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import FixedBounds
from sksurvseq.simulation import Accrual, PiecewiseExponential, Scenario
from sksurvseq.spending import Pocock
from sksurvseq.weights import FlemingHarrington
from tests.support.data import REFERENCE, as_xy, cut_by_hand, named_trial, random_trial
from tests.support.pages import table_in, words

Monitor = GroupSequentialMonitor
RECORDS = random_trial(1, 120, effect=0.1).assign(event=True)


def a_is_treated(monitor, **request):
    shown = monitor.report_tables(blind="coded", **request)["result"]["effect"][0]
    look = monitor.results_.iloc[-1]
    effect = -np.log(shown) if "hazard_ratio" in look else shown
    return effect * look["estimate"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("entry", [0.0, np.tile(np.arange(120) / 100, 2)], ids=["all", "pairs"])
def test_the_code_lasts_through_ties_reopening_and_revisions(entry, tmp_path):
    records = RECORDS.assign(entry=entry)
    records.loc[[0, 120], "time"] = [3, 2.5]
    live = Monitor(PairedYLS(tau=0.5), [1, 3.5, 5]).partial_fit(records)
    first = a_is_treated(live)
    live.save_history(tmp_path / "history.json")
    earliest = (records["entry"] + records["time"]).nsmallest(5).index
    for dropped in ([], [0, 120], earliest[:1], earliest[:2], earliest):
        later = Monitor.from_history(tmp_path / "history.json")
        assert a_is_treated(later.partial_fit(records.drop(dropped), override=True)) == first


def test_neither_a_label_nor_one_unblinded_subject_tells_the_code(tmp_path):
    matches = []
    for seed in range(20):
        records = random_trial(seed, 30, effect=0)
        Monitor(Logrank(), [2, 4]).partial_fit(records).save_history(tmp_path / f"{seed}.json")
        is_treated = '"is_a_treated": true' in (tmp_path / f"{seed}.json").read_text()
        dates = (records["entry"] + records["time"])[records["event"]]
        arms = records["arm"][[records["entry"].idxmin(), dates.idxmin()]]
        matches.append([is_treated, *(arms == is_treated)])
    assert all(0 < count < 20 for count in np.sum(matches, axis=0))


@pytest.mark.slow
def test_the_endpoints_of_one_trial_have_one_code():
    for seed in range(3):
        other = RECORDS.assign(time=random_trial(10 + seed, 120, effect=0.1)["time"])
        monitors = [Monitor(Logrank(), [3, 5]).partial_fit(one) for one in (RECORDS, other)]
        assert a_is_treated(monitors[0]) == a_is_treated(monitors[1])


@pytest.mark.slow
def test_a_trial_of_0_2_0_keeps_its_code():
    records = named_trial("rhdnase.csv")
    first_is_treated = records.sort_values(["entry", "time"])["arm"].iloc[0] == "rhDNase"
    reopened = Monitor.from_history(REFERENCE / "history_v2_early.json")
    assert a_is_treated(reopened, X=records) == first_is_treated
    assert a_is_treated(reopened.partial_fit(records)) == first_is_treated


@pytest.mark.slow
def test_a_column_that_goes_with_the_arm_is_left_out_of_a_coded_report(page):
    records = RECORDS.assign(
        received=np.where(RECORDS.index % 50 == 0, "nothing", RECORDS["arm"].map({1: "z", 0: "q"})),
        dose=RECORDS["arm"] * (RECORDS["site"] + 1),
        reduced=(RECORDS["arm"] == 1) & (RECORDS["site"] == 0),
    )
    monitor, columns = (
        Monitor(Logrank(), [3, 5]).partial_fit(records),
        ["received", "dose", "reduced"],
    )
    coded = page(monitor, blind="coded", subgroups=[*columns, "site"])
    assert coded.count("so could unblind") == 3
    assert "<td>site: 2</td>" in coded
    assert not any(f"<td>{name}: " in coded for name in columns)
    assert "<td>dose: 3</td>" in page(monitor, subgroups=columns)


@pytest.mark.slow
@pytest.mark.parametrize("controls", [81, 90, 96])
def test_sizes_that_could_be_planned_so_are_not_shown_under_a_code(controls, page):
    monitor = Monitor(Logrank(), [3, 5]).partial_fit(RECORDS[: 120 + controls])
    if controls < 85:
        with pytest.raises(ValueError, match="allocation=1"):
            page(monitor, blind="coded")
    else:
        pooled = page(monitor, blind="coded")
        assert f"<td>Subjects</td><td>{120 + controls}</td></tr>" in pooled
        assert "A against B" in pooled
    assert "<th>A</th><th>B</th>" in page(monitor, blind="coded", allocation=1)
    with pytest.raises(ValueError, match=r"allocation=1\.5"):
        page(monitor, blind="coded", allocation=1.5)


@pytest.mark.slow
def test_a_combination_that_stops_for_safety_shows_the_test_that_crossed(page):
    rng = np.random.default_rng(0)
    arm, time = np.arange(600) % 2, rng.exponential(300, 600)
    treated = np.where(rng.random(600) < 0.22, rng.exponential(15, 600), 1.7 * time)
    records = pd.DataFrame({"arm": arm, "entry": np.linspace(0, 100, 600), "event": True})
    records = records.assign(time=np.where(arm, treated, time), site=np.arange(600) // 300)
    combination = MaxCombo([Logrank(FlemingHarrington(0, 1)), Logrank("gehan")])
    monitor = Monitor(combination, [200, 400], efficacy=Pocock()).partial_fit(records)
    late, crossed = monitor.estimators_[0].components_
    look = monitor.results_.iloc[0]
    assert monitor.decision_ == "safety"
    assert look[["statistic", "estimate", "largest_statistic"]].tolist() == approx(
        [crossed.statistic_, crossed.estimate_, late.statistic_]
    )
    assert monitor.adjusted_inference().naive_estimate == approx(crossed.estimate_)
    text = page(monitor, subgroups="site")
    for name in ("result", "subgroups"):
        assert table_in(text, name)["Hazard ratio"][0] == f"{crossed.hazard_ratio_:.3f}"
    assert f"{late.hazard_ratio_:.3f}" not in words(text)
    assert f"a hazard ratio of {crossed.hazard_ratio_:.3g}" in monitor.summary()
    assert f"{late.hazard_ratio_:.3g}" not in monitor.summary()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "claim"),
    [(Logrank(), "efficacy"), (NonInferiority(RMST(1), margin=0.001), "non-inferiority")],
)
def test_the_final_headline_after_an_override(test, claim, page):
    monitor = Monitor(test, [3, 5], futility=FixedBounds([2.4])).partial_fit(RECORDS)
    text = page(monitor.partial_fit(RECORDS, override=True))
    assert monitor.results_["decision"].tolist() == ["futility", "not rejected"]
    assert f"Final analysis: {claim} was not shown" in text
    assert "no bound was crossed" not in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("other", "words"),
    [
        (cut_by_hand(RECORDS, 2.4), "subjects and .* events, where"),
        (RECORDS.assign(time=RECORDS["time"] * (1 + 1e-5)), "other times, causes or arms"),
        (RECORDS.assign(site=RECORDS["pair"] % 3), "another statistic"),
    ],
    ids=["an older extract", "another endpoint", "other strata"],
)
def test_data_that_are_not_the_looks_are_warned_of_everywhere(other, words, page):
    monitor = Monitor(Logrank(strata="site"), [3, 5]).partial_fit(RECORDS)
    for text_of in (
        lambda: monitor.forecast(other, n_trials=5).assumptions,
        lambda: monitor.conditional_power(X=other, final_events=220).assumptions,
        lambda: page(monitor, X=other).split("</section>")[0],
        lambda: page(monitor, X=other, blind="open").split("</section>")[0],
    ):
        with pytest.warns(MonitoringWarning, match=f"not those that look 1 was taken on.*{words}"):
            assert "not those that look 1 was taken on" in text_of()
    assert "There are no warnings." in page(monitor, X=cut_by_hand(RECORDS, 3.7)[::-1])


def test_the_first_page_lists_the_cautions_of_the_pages_after_it(page, tmp_path):
    Monitor(RMST(1), [3, 5]).partial_fit(RECORDS).save_history(tmp_path / "history.json")
    first_page = page(Monitor.from_history(tmp_path / "history.json")).split("</section>")[0]
    assert "Looking ahead: This conditional power takes calendar time" in first_page


@pytest.mark.slow
@pytest.mark.parametrize("as_pair", [False, True])
def test_the_callers_later_edits_change_nothing(as_pair, page):
    X, y = as_xy(RECORDS.copy()) if as_pair else (RECORDS.copy(), None)
    monitor = Monitor(Logrank(strata="site"), [3, 5]).partial_fit(X, y)
    before = page(monitor, subgroups="site")
    (X if y is None else y)["time"] /= 30
    X["entry"] /= 30
    X.loc[:50, ["arm", "site"]] = 0
    assert page(monitor, subgroups="site") == before
    assert page(clone(monitor).partial_fit(RECORDS), subgroups="site") == before


@pytest.mark.parametrize("n", [(380, 190), (285, 285)])
def test_the_ratio_shown_never_contradicts_the_decision(n):
    control = PiecewiseExponential.from_median(13)
    scenario = Scenario(n, treatment=control.scaled(0.7), control=control, entry=Accrual([47.5]))
    records = scenario.sample(0)
    z = (
        Monitor(Logrank(), [242, 416], schedule="events")
        .partial_fit(*records)
        .results_.statistic[0]
    )
    for bound in (z - 1e-4, z + 1e-4):
        plan = {"schedule": "events", "futility": FixedBounds([bound]), "efficacy_looks": [2]}
        look = Monitor(Logrank(), [242, 416], **plan).partial_fit(*records).results_.iloc[0]
        assert (look["estimate"] <= look["futility_effect"]) == (look["decision"] == "futility")
