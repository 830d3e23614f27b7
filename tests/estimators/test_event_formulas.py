"""The tests of competing risks and recurrent events: their definitions, and what they reduce to."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sksurv.nonparametric import cumulative_incidence_competing_risks

from sksurvseq import (
    RMST,
    Cox,
    CumulativeIncidence,
    Gray,
    Logrank,
    MeanCount,
    Milestone,
    NonInferiority,
    PairedLogrank,
    PairedYLS,
    RateRatio,
    RecurrentWindowRMST,
    ResidualWindows,
    TimeLost,
    WindowRMST,
    WinRatio,
)
from sksurvseq.exceptions import NotEstimableError
from tests.support import literal_events as literal
from tests.support.data import random_trial, trials
from tests.support.estimators import event_tests
from tests.support.events import (
    competing_trial,
    data_for,
    recurrent_trial,
    with_causes,
    with_recurrences,
)

pytestmark = pytest.mark.filterwarnings("ignore::sksurvseq.exceptions.MonitoringWarning")
each_test = pytest.mark.parametrize("test", event_tests(), ids=lambda t: "".join(repr(t).split()))
few = settings(max_examples=5)


def centred(values, subjects):
    return values - pd.Series(values).groupby(subjects.arm).transform("mean").to_numpy()


def assert_is(test, estimate, influence):
    assert test.estimate_ == approx(estimate, abs=1e-10)
    assert test.influence_.to_numpy() == approx(influence, abs=1e-10)
    assert test.std_error_ == approx(np.linalg.norm(influence))


@pytest.mark.slow
@few
@given(trials, st.sampled_from([(1,), (2,), (1, 2)]))
def test_incidence_and_time_lost(records, cause):
    subjects = literal.Subjects.of(rows := with_causes(records), cause)
    for kind, area in ((CumulativeIncidence, False), (TimeLost, True)):
        assert_is(kind(1.5, cause).fit(rows), *literal.mean_events(subjects, 1.5, area))


@pytest.mark.slow
@few
@given(trials, st.sampled_from([(1,), (1, 2)]), st.booleans())
def test_mean_counts(records, cause, area):
    subjects = literal.Subjects.of(rows := with_recurrences(records), cause, (2,))
    assert_is(MeanCount(1, area, cause=cause).fit(rows), *literal.mean_events(subjects, 1, area))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gray", "rate", "marginal"])
@few
@given(trials, st.sampled_from([None, "site"]), st.sampled_from([(1,), (1, 2)]))
def test_ratios(kind, records, strata, cause):
    test = Gray() if kind == "gray" else RateRatio(marginal=kind == "marginal")
    test.set_params(strata=strata, cause=cause).fit(rows := data_for(test, records))
    subjects = literal.Subjects.of(rows, cause, None if kind == "gray" else (2,), strata)
    *values, influence = literal.event_ratio(subjects, kind)
    assert [test.estimate_, test.std_error_, test.statistic_] == approx(values, abs=1e-9)
    assert test.influence_.to_numpy() == approx(centred(influence, subjects), abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["published", "balanced"])
@few
@given(
    st.builds(recurrent_trial, st.integers(0, 2**32), st.just(15), grid=st.just(0.25)),
    st.sampled_from([np.arange(0, 40, 0.5), np.array([0.5, 0.75, 2.5])]),
)
def test_windows(method, rows, starts):
    subjects = literal.Subjects.of(rows, (1, 2), (2,))
    test = RecurrentWindowRMST(1, method, starts=starts).fit(rows)
    assert_is(test, *literal.windows(subjects, 1, starts, method == "balanced"))


@pytest.mark.slow
@given(trials)
def test_the_win_ratio(records):
    test = WinRatio().fit(rows := with_recurrences(records))
    wins, losses, influence = literal.win_ratio(literal.Subjects.of(rows, (1,), (2,)))
    assert (test.wins_, test.losses_, test.win_ratio_) == (wins, losses, approx(wins / losses))
    assert_is(test, np.log(wins / losses), influence)


def test_incidence_is_scikit_survivals():
    rows = competing_trial(grid=0.25)
    own = rows[rows["arm"] == 1]
    times, curves = cumulative_incidence_competing_risks(own["event"], own["time"])
    found = [CumulativeIncidence(2, cause).fit(rows).arms_.loc[1, "incidence"] for cause in (1, 2)]
    assert found == approx(curves[1:, times <= 2][:, -1])


ONCE = {"cause": 1, "terminal": 1}
REDUCTIONS = [
    (CumulativeIncidence(1), Milestone(1), "estimate std_error statistic"),
    (TimeLost(1), RMST(1), "estimate std_error statistic"),
    (MeanCount(1, **ONCE), Milestone(1), "estimate std_error statistic"),
    (MeanCount(1, True, **ONCE), RMST(1), "estimate std_error statistic"),
    (Gray(), Cox(ties="breslow", cluster="subject"), "estimate std_error"),
    (RateRatio(**ONCE), Cox(ties="breslow", cluster="subject"), "estimate std_error"),
    (RecurrentWindowRMST(1, "published", **ONCE), WindowRMST(1), "estimate std_error statistic"),
    (RecurrentWindowRMST(1, **ONCE), WindowRMST(1, method="balanced"), "estimate"),
]


@pytest.mark.parametrize("grid", [None, 0.25])
@pytest.mark.parametrize(("test", "plain", "names"), REDUCTIONS)
def test_with_one_event_each_is_a_test_that_is_known(test, plain, names, grid):
    records = random_trial(3, grid=grid).rename_axis("subject").reset_index()
    test, plain = clone(test).fit(records), clone(plain).fit(records)
    for name in names.split():
        assert getattr(test, f"{name}_") == approx(getattr(plain, f"{name}_"), rel=1e-7), name


def test_with_deaths_alone_the_win_ratio_counts_gehans_score():
    records = random_trial(3, grid=0.25).rename_axis("subject").reset_index()
    test, score = WinRatio(**ONCE).fit(records), 0
    for time in records["time"][records["event"]].unique():
        at_risk = records[records["time"] >= time]
        deaths = at_risk[at_risk["event"] & (at_risk["time"] == time)]
        score += at_risk["arm"].sum() * len(deaths) - len(at_risk) * deaths["arm"].sum()
    assert test.wins_ - test.losses_ == score


@pytest.mark.parametrize(
    "test",
    [Logrank(), Cox(), RMST(1), Milestone(1), PairedYLS(), PairedLogrank(), WindowRMST(1)],
    ids=repr,
)
def test_a_cause_specific_test_censors_the_other_causes(test):
    rows = competing_trial()
    own = clone(test).set_params(cause=2).fit(rows)
    assert own.statistic_ == clone(test).fit(rows.assign(event=rows["event"] == 2)).statistic_
    assert "CumulativeIncidence, TimeLost or Gray" in own.summary()
    with pytest.raises(ValueError, match=r"holds 0, 1, 2.*use CumulativeIncidence.*cause="):
        test.fit(rows)


@given(trials, st.sampled_from([{}, {"step": 0.25}, {"starts": [0.5, 2]}]))
def test_the_long_data_of_recurrent_events_give_the_published_test(records, windows):
    rows = with_recurrences(records)
    long = make_pipeline(ResidualWindows(1, subject="subject", **windows), WindowRMST(pair="pair"))
    own, test = long.fit(rows)[-1], RecurrentWindowRMST(1, "published", pair="pair", **windows)
    assert own.statistic_ == approx(test.fit(rows).statistic_, rel=1e-9)
    assert own.influence_.to_dict() == approx(test.influence_[own.influence_.index].to_dict())


@pytest.mark.slow
@each_test
@few
@given(trials, st.sampled_from([1 / 365.25, 1e6 / 3]))
def test_a_mirror_in_another_unit_and_order_changes_the_sign_alone(test, records, unit):
    rows = data_for(test, records)
    other = clone(test).set_params(treatment=0)
    other.set_params(**({"tau": test.tau * unit} if hasattr(test, "tau") else {}))
    other.fit(rows.assign(time=rows["time"] * unit).sample(frac=1, random_state=0))
    assert other.statistic_ == approx(-clone(test).fit(rows).statistic_, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("test", [CumulativeIncidence(1), TimeLost(1), Gray()], ids=repr)
def test_a_desirable_cause_turns_the_sign_and_keeps_the_ratio(test):
    rows = competing_trial()
    one, other = clone(test).fit(rows), clone(test).set_params(desirable=True).fit(rows)
    assert (other.statistic_, other.estimate_) == approx((-one.statistic_, -one.estimate_))
    assert other.influence_.to_numpy() == approx(-one.influence_.to_numpy())
    if isinstance(test, Gray):
        assert other.hazard_ratio_interval_ == approx(one.hazard_ratio_interval_)
        assert "Values above 1 favour" in other.summary()


@pytest.mark.parametrize(
    ("test", "name"),
    [
        (Gray(), "hazard"),
        (Gray(desirable=True), "hazard"),
        (RateRatio(), "rate"),
        (WinRatio(), "win"),
    ],
)
def test_a_margin_at_a_confidence_limit_gives_the_critical_value(test, name):
    rows = data_for(test, random_trial(1))
    low, high = getattr(clone(test).fit(rows), f"{name}_ratio_interval_")
    worst = low if name == "win" or getattr(test, "desirable", False) else high
    assert NonInferiority(test, ratio=worst).fit(rows).statistic_ == approx(1.959964)
    if name != "win":
        own = getattr(test.fit(rows), f"{name}_ratio_")
        by_score = NonInferiority(test, ratio=own, method="score")
        assert by_score.fit(rows).statistic_ == approx(0, abs=1e-8)
        subjects, kind = (
            literal.Subjects.of(rows, (1,), (2,) if name == "rate" else None),
            name.replace("hazard", "gray"),
        )

        def score(weights):
            return literal.ratio_score(subjects, weights, np.log(worst), kind)[0]

        z = score(np.ones(120)) / np.linalg.norm(literal.derivatives(score, 120))
        assert by_score.set_params(ratio=worst).fit(rows).statistic_ == approx(abs(z))


def test_a_win_ratio_has_no_hazard_ratio_and_no_score_test():
    for margin in ({"hazard_ratio": 1.3}, {"margin": 0.8}):
        with pytest.raises(ValueError, match=r"ratio=0\.8, the smallest acceptable win ratio"):
            NonInferiority(WinRatio(), **margin).fit(recurrent_trial())
    with pytest.raises(ValueError, match="which WinRatio does not estimate"):
        NonInferiority(WinRatio(), ratio=0.8, method="score").fit(recurrent_trial())


@pytest.mark.parametrize("test", [Gray(), RateRatio()], ids=repr)
def test_an_arm_with_no_events_has_a_test_and_one_confidence_limit(test):
    rows = data_for(test, random_trial(1))
    rows.loc[(rows["arm"] == 1) & (rows["event"] == 1), "event"] = 0
    low, high = test.fit(rows).confidence_interval_
    # With none against d events, the exact limit of a Poisson ratio is near 3.8 / d.
    assert (np.exp(-low), high) == (approx(3.8 / test.n_events_, rel=0.4), np.inf)
    assert test.pvalue_ < 0.05
    assert "one-step estimate" in test.summary()


def test_what_is_not_estimable_says_why():
    rows = recurrent_trial()
    for test, data, reason in [
        (MeanCount(99), rows.replace({"event": {2: 0}}), "largest usable tau"),
        (CumulativeIncidence(1, 3), competing_trial(), "no events"),
        (CumulativeIncidence(0.001), competing_trial(), "variance is not above zero"),
        (WinRatio(), rows.assign(event=rows["event"] * rows["arm"]), "won no comparison"),
        (RateRatio(), rows.assign(event=0), "no events"),
    ]:
        with pytest.raises(NotEstimableError, match=reason):
            test.fit(data)


@pytest.mark.slow
def test_the_win_ratio_makes_no_table_of_pairs():
    rows = recurrent_trial(pairs=10_000)
    tracemalloc.start()
    WinRatio().fit(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000**2 / 2  # a table would take a byte a pair, at the least
