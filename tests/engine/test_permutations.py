import itertools
import json
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sksurvseq import (
    RMST,
    Adjusted,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    Milestone,
    PairedLogrank,
    PairedYLS,
    ResidualWindows,
    WindowRMST,
    permutation_test,
)
from sksurvseq.exceptions import MonitoringWarning, NotEstimableError
from sksurvseq.futility import BetaSpending, FixedBounds
from sksurvseq.simulation import Gaussian, Scenario, simulate
from sksurvseq.spending import JennisonTurnbull, OBrienFleming, Pocock
from tests.support.data import (
    cut_by_hand,
    lagging,
    named_trial,
    random_trial,
    reference,
    scrambled_after,
)
from tests.support.estimators import MeanDifference, each_test

Monitor = GroupSequentialMonitor
pytestmark = pytest.mark.filterwarnings("ignore:.*unpooled variance is not above zero")


@pytest.mark.parametrize("case", reference("permutations"))
def test_reference_values(case):
    test = {"PairedYLS": PairedYLS, "PairedLogrank": PairedLogrank}[case["test"]]()
    efficacy = {"Pocock(0.025)": Pocock(), "OBrienFleming(0.025)": OBrienFleming()}[
        case["efficacy"]
    ]
    records = named_trial(case["file"])
    monitor = Monitor(
        test, case["looks"], efficacy=efficacy, permutations=20_000, data_cutoff="final"
    )
    results = monitor.fit(records).results_
    assert results["statistic"].tolist() == approx(case["statistic"], abs=1e-8)
    assert results["upper"].tolist() == approx([float(bound) for bound in case["upper"]], abs=1e-8)
    assert (results["spent_upper"] * case["relabellings"]).tolist() == approx(case["crossed"])
    assert "enumerated: all 8,192 permutations" in monitor.summary()
    alone = permutation_test(test.set_params(alternative="greater"), cut_by_hand(records, 5))
    assert (alone.pvalue, alone.exact) == (case["last_look_alone_pvalue_greater"], True)


def every_labelling(records, paired, looks):
    """Literally: coins for pairs, or every shuffle within a stratum and a look's newcomers."""
    if paired:
        for coins in itertools.product([0, 1], repeat=records["pair"].max() + 1):
            yield records.assign(arm=records["arm"] ^ np.take(coins, records["pair"]))
        return
    groups = records.groupby([np.searchsorted(looks, records["entry"]), "site"])
    choices = [itertools.combinations(group.index, group["arm"].sum()) for _, group in groups]
    for chosen in itertools.product(*choices):
        yield records.assign(arm=records.index.isin(list(itertools.chain(*chosen))).astype(int))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(labelled in only|nobody in their stratum)")
@settings(max_examples=4)
@given(st.integers(0, 2**32), st.sampled_from([None, 0.5]))
@pytest.mark.parametrize("test", [PairedLogrank(), Logrank(strata="site")], ids=repr)
def test_the_share_of_all_labellings_that_cross_is_the_error_spent(test, seed, grid):
    paired, looks = isinstance(test, PairedLogrank), [1.5, 9]
    records = random_trial(seed, 6 if paired else 5, grid=grid, effect=0)
    records = records.assign(site=records["site"] % 2)
    plan = {"efficacy": Pocock(0.2), "safety": Pocock(0.1), "data_cutoff": "final", "start": 0}
    monitor = Monitor(test, looks, permutations=1000, **plan)
    ends = [clone(monitor).fit(other) for other in every_labelling(records, paired, looks)]
    analysed = [end for end in ends if end.results_["statistic"].notna().all()]
    for side, decision, error in (("upper", "efficacy", 0.2), ("lower", "safety", 0.1)):
        share = sum(end.decision_ == decision for end in analysed) / len(ends)
        for end in analysed:
            assert share - 1e-12 <= end.results_[f"spent_{side}"].iloc[-1] <= error + 1e-12


@pytest.mark.slow
def test_a_listed_pvalue_is_that_of_every_labelling():
    records = random_trial(0, 5).assign(site=0)
    z = [RMST(0.6).fit(one).statistic_ for one in every_labelling(records, False, [9])]
    result = permutation_test(RMST(0.6, alternative="greater"), records)
    assert (result.n_relabellings, result.monte_carlo_error) == (252, 0)
    assert result.pvalue == approx(np.mean(np.array(z) >= result.statistic - 1e-9))


@pytest.mark.slow
@each_test
def test_drawn_bounds_depend_on_neither_the_order_of_rows_nor_the_future(test):
    records = random_trial(2, 40, grid=0.5, singletons=0.1)
    monitor = Monitor(test, [1.5, 2.5, 4], efficacy=Pocock(), permutations=400, start=0)
    expected = monitor.fit(records).results_
    shuffled = clone(monitor).fit(records.sample(frac=1, random_state=0)).results_
    pd.testing.assert_frame_equal(shuffled, expected, rtol=1e-9)
    scrambled = clone(monitor).fit(scrambled_after(records, 2.5)).results_
    pd.testing.assert_frame_equal(scrambled[:2], expected[:2], rtol=1e-9)
    live = clone(monitor)
    for at in monitor.looks:
        live.partial_fit(cut_by_hand(records, at), data_cutoff=at)
    pd.testing.assert_frame_equal(live.results_, expected, rtol=1e-9)
    assert expected["spent_upper"].iloc[-1] <= 0.025


@pytest.mark.slow
def test_many_drawn_bounds_are_near_the_normal_ones_within_their_stated_error():
    records, plan = random_trial(0, 300, effect=0), {"efficacy": Pocock(), "start": 0}
    normal = Monitor(Logrank(), [2, 4], **plan).fit(records).results_
    drawn = [
        Monitor(Logrank(), [2, 4], permutations=4000, random_state=s, **plan) for s in range(12)
    ]
    bounds = np.array([monitor.fit(records).results_["upper"] for monitor in drawn])
    stated = [float(m.summary().split("Monte Carlo error of ")[1][:5]) for m in drawn]
    assert np.mean(stated) == approx(bounds[:, 0].std(ddof=1), rel=0.5)
    assert bounds.mean(axis=0) == approx(normal["upper"].to_numpy(), abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slow", "fast"),
    [
        ([ResidualWindows(1), WindowRMST(pair="pair")], WindowRMST(1, pair="pair")),
        ([FunctionTransformer(), Logrank(strata="site")], Logrank(strata="site")),
    ],
)
def test_a_pipeline_gets_the_bounds_of_its_test(slow, fast):
    records, plan = random_trial(0, 20), {"efficacy": Pocock(0.2), "permutations": 30}
    one, other = (
        Monitor(test, [2, 4], **plan).fit(records) for test in (make_pipeline(*slow), fast)
    )
    pd.testing.assert_frame_equal(one.results_, other.results_)


def test_a_users_own_test_and_a_test_for_each_look():
    records, plan = random_trial(0, 20), {"efficacy": Pocock(0.1), "permutations": 60}
    monitor = Monitor([MeanDifference(), MaxCombo([Logrank(), RMST(1)])], [2, 4], **plan).fit(
        records
    )
    assert monitor.results_["spent_upper"].iloc[-1] == approx(0.1)


def test_too_little_alpha_keeps_the_normal_bound_and_the_pvalue_is_the_permutations(trial):
    monitor = Monitor(PairedYLS(), [1.2, 4], permutations=400, start=0).fit(trial)
    assert (
        monitor.results_["upper"][0]
        == Monitor(PairedYLS(), [1.2, 4], start=0).fit(trial).results_["upper"][0]
    )
    assert "look 1 are normal" in monitor.summary()
    assert "look 2 are sampled: 400" in monitor.summary()
    share = monitor.adjusted_inference().pvalue_one_sided * 400
    assert share == approx(round(share))


@pytest.mark.slow
def test_a_normal_bound_that_many_permutations_cross_is_raised():
    """At a thin first look, Greenwood's variance gives z a heavy tail."""
    times = stats.lognorm(1, scale=1.35)
    null = Scenario(
        25, treatment=times, control=times, entry=stats.uniform(0, 3), visit_interval=0.5
    )
    normal = Monitor(Milestone(1.5), [2, 5])
    rates = []
    for monitor in (normal, clone(normal).set_params(permutations=200)):
        first = simulate(monitor, null, n_trials=400, random_state=0, progress=False).by_look.iloc[
            0
        ]
        rates.append(first["efficacy"] + first["safety"])
    allowed = 2 / 200
    assert rates[1] < allowed + 3 * np.sqrt(allowed / 400) < rates[0]


def test_a_binding_futility_bound_lowers_the_next_one():
    records = random_trial(0, 30, effect=0.8)
    bounds = [
        Monitor(
            PairedLogrank(), [2, 4], futility=FixedBounds([1], binding=binding), permutations=4000
        )
        .fit(records)
        .results_["upper"][1]
        for binding in (True, False)
    ]
    assert bounds[0] < bounds[1]


ONE_LOOK = """
import os, sys
import pandas as pd
from sksurvseq import GroupSequentialMonitor, PairedYLS
from sksurvseq.spending import Pocock

monitor = GroupSequentialMonitor(PairedYLS(), [2, 4], efficacy=Pocock(), permutations=2000)
if os.path.exists("history.json"):
    monitor.load_history("history.json")
monitor.partial_fit(pd.read_csv("database.csv"), data_cutoff=float(sys.argv[1]))
monitor.save_history("history.json")
"""


@pytest.mark.slow
def test_a_live_trial_on_revised_data_spends_only_each_increment(tmp_path):
    truth, saved = random_trial(1, 30, effect=0), []
    for at in (2, 4):
        lagging(truth, at, 0.3).to_csv(tmp_path / "database.csv", index=False)
        subprocess.run([sys.executable, "-c", ONE_LOOK, str(at)], cwd=tmp_path, check=True)
        saved.append(json.loads((tmp_path / "history.json").read_text()))
    first, last = saved[1]["looks"]
    assert first == saved[0]["looks"][0]
    assert last["revisions"]
    assert last["spent_upper"] == approx(0.025)
    assert (saved[1]["plan"]["permutations"], saved[1]["plan"]["random_state"]) == (2000, 0)
    assert json.dumps(saved[1]).count(",") < 2000  # no value is stored for each permutation


@pytest.mark.slow
def test_memory_grows_only_by_the_z_values(trial):
    peaks = []
    for count in (2000, 2000, 42_000):
        tracemalloc.start()
        Monitor(Logrank(), [2, 4], permutations=count).fit(trial)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 40_000 * 8 * 10  # a labelling kept as bytes would take twice that


@pytest.mark.slow
def test_simulated_small_trials_spend_their_error():
    null = Scenario(
        15,
        treatment=stats.expon(),
        control=stats.expon(),
        entry=stats.uniform(0, 1),
        dependence=Gaussian(0.6),
    )
    plan = {"efficacy": Pocock(0.1), "safety": JennisonTurnbull(0.2, 0.1), "permutations": 50}
    monitor = Monitor(WindowRMST(0.5, pair="pair"), [1, 2], **plan)
    result = simulate(monitor, null, n_trials=1000, random_state=0, progress=False)
    assert result.efficacy_rate == approx(0.1, abs=3 * np.sqrt(0.09 / 1000))
    assert result.safety_rate == approx(0.2, abs=3 * np.sqrt(0.16 / 1000))
    piped = clone(monitor).set_params(
        estimator=make_pipeline(FunctionTransformer(), monitor.estimator)
    )
    slow = simulate(piped, null, n_trials=3, random_state=0, progress=False)
    pd.testing.assert_frame_equal(slow.trials, result.trials[:3])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"permutations": 20}, "cannot spend an alpha of 0.025. Use at least 200"),
        ({"permutations": 10**9}, "limit is 10,000,000"),
        ({"permutations": True}, "whole number"),
        ({"random_state": None}, "random_state must be a whole number"),
        ({"estimator": Logrank(covariate="age")}, "tests a covariate"),
        (
            {
                "estimator": make_pipeline(
                    FunctionTransformer(lambda t: t.assign(arm=t["age"] > 50)), Logrank()
                )
            },
            "never changes z",
        ),
    ],
)
def test_what_cannot_be_permuted_is_refused(settings, message, trial):
    with pytest.raises(ValueError, match=message):
        Monitor(**{"estimator": Logrank(), "looks": [2, 4], "permutations": 40} | settings).fit(
            trial
        )


def test_too_few_permutations_are_a_caution(trial):
    with pytest.warns(MonitoringWarning, match="permutations=50 are too few"):
        Monitor(Logrank(), [2, 4], permutations=50).fit(trial)
    with pytest.warns(MonitoringWarning, match="only 16 ways"):
        Monitor(PairedLogrank(), [4], permutations=999, entry=None, data_cutoff="final").fit(
            trial[trial["pair"] < 4],
        )
    with pytest.raises(NotEstimableError, match="no events"):
        permutation_test(Logrank(), trial.assign(event=False))


def tied_trial():
    rng = np.random.default_rng(7)
    columns = {"arm": np.arange(200) % 2, "entry": rng.integers(100, size=200), "event": True}
    records = pd.DataFrame(columns | {"time": np.ceil(rng.exponential(300, 200))})
    return records.assign(site=rng.integers(3, size=200), stage=rng.integers(3, size=200))


def bounds_by_events(test, records, one_at_a_time=False, permutations=1000):
    plan = {"schedule": "events", "permutations": permutations, "efficacy": Pocock(0.1), "start": 0}
    monitor = Monitor(test, [40, 80, 120], **plan)
    for _ in range(3 * one_at_a_time):
        monitor.partial_fit(records)
    return (
        (monitor if one_at_a_time else monitor.fit(records)).results_[["lower", "upper"]].to_numpy()
    )


def test_tied_entries_give_the_same_bounds_in_days_and_in_months():
    days = tied_trial()
    months = days.assign(entry=days["entry"] / 30.4375, time=days["time"] / 30.4375)
    assert bounds_by_events(Logrank(), months) == approx(bounds_by_events(Logrank(), days))


def test_strata_that_change_by_look_give_the_same_bounds_by_either_route():
    tests, records = [Logrank(strata=name) for name in ("site", "stage", "stage")], tied_trial()
    assert bounds_by_events(tests, records[::-1], True) == approx(bounds_by_events(tests, records))


@pytest.mark.slow
def test_behind_a_pipeline_neither_the_labels_nor_the_route_move_a_bound():
    def piped(treatment):
        return make_pipeline(
            FunctionTransformer(), Adjusted(Logrank(treatment=treatment), ["site"])
        )

    records = tied_trial().assign(entry=lambda table: table["entry"] // 25)
    named = records.assign(arm=records["arm"].map({1: "active", 0: "placebo"}))
    expected = bounds_by_events(piped(1), records, permutations=50)
    assert bounds_by_events(piped("active"), named, True, permutations=50) == approx(expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No pair has a member in each arm")
@pytest.mark.parametrize("test", [Logrank(), PairedYLS()], ids=["unpaired", "singletons"])
def test_a_simulated_trials_seed_gives_its_decision(test):
    scenario = Scenario(20, treatment=stats.expon(scale=2), control=stats.expon(scale=1))
    plan = {
        "schedule": "events",
        "permutations": 200,
        "futility": BetaSpending(Pocock(0.2), [1, 1.5, 2]),
    }
    result = simulate(Monitor(test, [10, 20, 30], **plan), scenario, n_trials=32, random_state=0)
    for number, trial in result.trials.iterrows():
        monitor = result.monitor.set_params(random_state=trial["seed"])
        with warnings.catch_warnings(action="ignore", category=MonitoringWarning):
            assert monitor.fit(*result.sample(number)).decision_ == trial["decision"]
