"""The forest plot, and its test of interaction."""

import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx
from scipy.stats import chi2

from sksurvseq import RMST, Cox, GroupSequentialMonitor, Logrank, RateRatio
from tests.support.data import cut_by_hand, named_trial, random_trial, reference, trials
from tests.support.events import data_for
from tests.support.pages import words_in_plots

RECORDS = random_trial(1, 120, effect=0.3)


def at_the_end(test, records):
    return GroupSequentialMonitor(test, [9999], data_cutoff=9999).fit(records.assign(entry=0))


def subgroups(test, records, column="site"):
    return at_the_end(test, records).report_tables(subgroups=column)["subgroups"]


@pytest.mark.parametrize("case", reference("report")["interaction_p"], ids=lambda c: c["column"])
def test_the_interaction_agrees_with_coxph(case):
    test = Cox(treatment=case["treatment"], cluster=case.get("cluster"))
    table = subgroups(test, named_trial(case["data"]), case["column"])
    assert table["interaction_p"].iloc[-1] == approx(case["p"], abs=1e-6)


@pytest.mark.parametrize("test", [Logrank(), RMST(1), RateRatio()], ids=repr)
def test_subgroups_have_the_tests_own_estimates_and_cochrans_q(test):
    records = data_for(test, RECORDS)
    table, estimates, weights = subgroups(test, records)[1:], [], []
    for (_, own), row in zip(records.groupby("site"), table.itertuples(), strict=True):
        estimates.append(test.fit(own).estimate_)
        weights.append(test.std_error_**-2)
        assert row.effect == approx(
            estimates[-1] if isinstance(test, RMST) else np.exp(-estimates[-1])
        )
        events = (own["event"] == 1).groupby(own["arm"]).sum()
        assert [row.second_events, row.first_events] == events.tolist()
    common = np.average(estimates, weights=weights)
    q = sum(w * (estimate - common) ** 2 for estimate, w in zip(estimates, weights, strict=True))
    assert table["interaction_p"].tolist() == approx([chi2.sf(q, 2)] * 3)


@pytest.mark.slow
@settings(max_examples=8)
@given(trials)
def test_the_interaction_ignores_labels_order_and_which_arm_is_treated(records):
    other = records.assign(site=(records["site"] + 1) % 3, arm=1 - records["arm"])[::-1]
    found = [
        subgroups(RMST(1, cluster="pair"), own)["interaction_p"][1] for own in (records, other)
    ]
    assert found[0] == approx(found[1], nan_ok=True)


def test_subgroups_without_a_value_or_an_estimate_take_no_part_in_the_interaction():
    records = RECORDS.assign(event=RECORDS["event"] & (RECORDS["pair"] >= 5))
    records["group"] = records["site"].mask(records["pair"] < 5, 9).mask(records["site"] == 2)
    table = subgroups(Logrank(), records, "group")
    assert table["subgroup"].tolist() == ["All subjects", "0", "1", "9", "missing"]
    assert table["effect"].isna().tolist() == [False, False, False, True, False]
    alone = subgroups(Logrank(), records[records["group"] < 2], "group")
    assert table["interaction_p"][1] == approx(alone["interaction_p"][1])


@pytest.mark.slow
@pytest.mark.parametrize(("test", "left", "right"), [(Logrank(), 1, 0), (RMST(1), 0, 1)], ids=str)
def test_the_forest_plot_says_which_side_favours_whom(test, left, right, page):
    monitor = GroupSequentialMonitor(test, [3, 5]).partial_fit(RECORDS)
    text = page(monitor, subgroups="site", endpoint="Relapse")
    (plot,) = (own for own in words_in_plots(text) if "Interaction" in own)
    assert {f"\u2190 favours arm {left}", f"favours arm {right} \u2192", "Relapse"} <= set(plot)
    for _, own in cut_by_hand(RECORDS, 3).groupby(["site", "arm"]):
        assert f"{own['event'].sum()} / {len(own)}" in plot
    assert "Descriptive only" in text


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"subgroups": "sight"}, "sight"),
        ({"subgroups": "age"}, "'age' has 240 values"),
        ({"subgroups": "arm"}, "is the arm itself"),
        ({"subgroups": "site", "blind": "open"}, "cannot have subgroups"),
    ],
)
def test_columns_that_make_no_subgroups_are_named(asked, message):
    with pytest.raises(ValueError, match=message):
        at_the_end(Logrank(), RECORDS).report_tables(**asked)
