"""Permutations at a margin, and of clusters."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sksurvseq import (
    RMST,
    Cox,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    NonInferiority,
    PairedYLS,
    permutation_test,
)
from sksurvseq._estimators.contract import FITTED_ATTRIBUTES
from sksurvseq.datasets import load_rhdnase
from sksurvseq.futility import FixedBounds
from sksurvseq.simulation import Gaussian, Scenario, simulate
from sksurvseq.spending import Pocock
from tests.support.data import cut_by_hand, random_trial, scrambled_after

Monitor = GroupSequentialMonitor
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(are only . clusters|only .. clusters|few data|by Wald)"
)
GREATER = {"alternative": "greater"}


def in_clusters(sizes, arms, seed=0, grid=None):
    """`arms` has each cluster's arm, or None where its members take turns."""
    rng, cluster = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    arm = [place % 2 if arms[own] is None else arms[own] for place, own in enumerate(cluster)]
    time = rng.exponential(2 * np.exp(rng.normal(0, 0.5, len(sizes)))[cluster])
    entry = rng.uniform(0, 3, len(cluster))
    if grid:
        time, entry = np.ceil(time / grid) * grid, np.floor(entry / grid) * grid
    return pd.DataFrame(
        {"centre": cluster, "arm": arm, "entry": entry, "time": time, "event": True}
    )


def relabelled(records, unit, blocks):
    """Literally: every way to choose as many treated units as each block has."""
    units = records.assign(unit=unit, block=blocks).groupby("unit")[["arm", "block"]].first()
    choices = [itertools.combinations(g.index, g["arm"].sum()) for _, g in units.groupby("block")]
    for chosen in itertools.product(*choices):
        yield records.assign(arm=np.isin(unit, list(itertools.chain(*chosen))).astype(int))


def assert_is_share_of(test, records, tables):
    z = np.array([test.fit(table).statistic_ for table in tables])
    result = permutation_test(test, records)
    assert (result.exact, result.n_permutations) == (True, len(z))
    assert result.pvalue == approx(np.mean(z >= result.statistic - 1e-9))


@pytest.mark.parametrize(
    "test",
    [Logrank(), Cox(), RMST(0.5), PairedYLS(pair=None)],
    ids=lambda test: type(test).__name__,
)
def test_clusters_are_permuted_whole_or_within_as_they_were_randomised(test):
    test = clone(test).set_params(cluster="centre", **GREATER)
    whole = in_clusters([3, 4, 2, 5, 3, 4], [1, 1, 0, 0, 0, 1])
    assert_is_share_of(test, whole, relabelled(whole, whole["centre"], 0))
    within = in_clusters([4, 3, 2, 2], [None, None, None, 1])
    assert_is_share_of(test, within, relabelled(within, within.index, within["centre"]))


def test_clusters_stay_in_their_strata_unless_they_span_them():
    records = in_clusters([4] * 8, [0, 1] * 4)
    records = records.assign(region=records["centre"] // 4, sex=records.index % 2)
    for strata, blocks in (("region", "region"), ("sex", None), (["sex", "region"], "region")):
        test = Logrank(strata=strata, cluster="centre", **GREATER)
        tables = relabelled(records, records["centre"], records.get(blocks, 0))
        assert_is_share_of(test, records, tables)


def test_subjects_alone_in_their_clusters_trade_labels_with_one_another():
    records = in_clusters([2, 2, 1, 1, 1, 1], [None, None, 0, 1, 1, 0])
    tables = relabelled(records, records.index, records["centre"].clip(upper=2))
    assert_is_share_of(Logrank(cluster="centre", **GREATER), records, tables)


@pytest.mark.slow
@settings(max_examples=3)
@given(st.integers(0, 2**32))
def test_the_share_of_whole_cluster_labellings_that_cross_is_the_alpha_spent(seed):
    records, looks = in_clusters([5] * 8, [0, 1] * 4, seed), [3, 9]
    # Four clusters come after the first look, and so do some members of the others.
    records["entry"] = records["entry"] + 3 * ((records["centre"] > 3) | (records.index % 5 == 4))
    plan = {"efficacy": Pocock(0.3), "safety": None, "data_cutoff": "final", "start": 0}
    monitor = Monitor(Logrank(cluster="centre"), looks, permutations=1000, **plan)
    tables = relabelled(records, records["centre"], records["centre"] > 3)
    ends = [clone(monitor).fit(table) for table in tables]
    share = np.mean([end.decision_ == "efficacy" for end in ends])
    assert len(ends) == 36
    assert [end.results_["spent_upper"].iloc[-1] for end in ends] == approx([share] * 36)
    assert 0.2 < share <= 0.3


@pytest.mark.parametrize("arms", [[0, 1] * 9 + [0, None], [0, 1] * 5 + [None] * 10])
def test_a_mixture_of_clusters_is_refused(arms):
    with pytest.raises(
        ValueError, match=r"fit neither kind: \d+ hold both arms.* of the 20 with 6"
    ):
        permutation_test(Logrank(cluster="centre"), in_clusters([6] * 20, arms))


def test_clusters_that_only_one_arm_has_are_refused():
    records = in_clusters([6] * 5 + [1] * 30, [1] * 5 + [0] * 30)
    with pytest.raises(ValueError, match="one arm's have 6 subjects on average, and the other's 1"):
        permutation_test(Logrank(cluster="centre"), records)


class OwnTest(BaseEstimator):
    def fit(self, X, y=None):
        test = Logrank(cluster="centre").fit(X, y)
        vars(self).update({name: getattr(test, name) for name in FITTED_ATTRIBUTES})
        return self


@pytest.mark.slow
def test_a_users_pairs_that_grow_into_clusters_are_permuted_as_clusters():
    records = in_clusters([6] * 8, [None] * 8)
    records["entry"] = records["entry"] / 9 + 2.5 * (records.index % 6 > 1)
    plan = {"efficacy": Pocock(0.2), "efficacy_looks": [2], "safety": None, "permutations": 30}
    own, ours = (
        Monitor(test, [2, 6], **plan).fit(records).results_["upper"].iloc[-1]
        for test in (OwnTest(), Logrank(cluster="centre"))
    )
    assert own == approx(ours)


def test_two_cluster_columns_are_refused():
    tests = MaxCombo([Logrank(cluster="centre"), RMST(1, cluster="ward")])
    with pytest.raises(ValueError, match="the clusters 'centre', 'ward'"):
        permutation_test(tests, in_clusters([4] * 4, [0, 1] * 2).assign(ward=0))


def test_real_centres_that_fall_in_one_arm_by_chance_are_no_mixture():
    test = Logrank(treatment="rhDNase", cluster="centre")
    monitor = Monitor(test, [40, 120, 240], schedule="events", time_unit="days")
    normal = monitor.fit(*load_rhdnase()).results_["upper"].iloc[-1]
    permuted = monitor.set_params(permutations=1000).fit(*load_rhdnase()).results_
    assert permuted["spent_upper"].iloc[-1] == approx(0.025)
    assert permuted["upper"].iloc[-1] == approx(normal, abs=0.6)


DESIGNS = {"whole": [0, 1] * 12, "within": [None] * 24}
AT_MARGIN = NonInferiority(Logrank(cluster="centre"), hazard_ratio=1.5)


@pytest.mark.slow
@settings(max_examples=3)
@given(st.integers(0, 2**32), st.sampled_from([None, 1.0]))
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("test", [RMST(1, cluster="centre"), AT_MARGIN], ids=["RMST", "margin"])
def test_bounds_depend_on_neither_order_names_unit_route_nor_future(test, design, seed, grid):
    records = in_clusters([2, 3, 4] * 8, DESIGNS[design], seed, grid)
    monitor = Monitor(test, [1.5, 2.5, 4], efficacy=Pocock(), permutations=200, start=0)
    expected = clone(monitor).fit(records).results_
    renamed = records.assign(centre="c" + (-records["centre"]).astype(str))
    shuffled = clone(monitor).fit(renamed.sample(frac=1, random_state=0)).results_
    pd.testing.assert_frame_equal(shuffled, expected, rtol=1e-9)
    scrambled = clone(monitor).fit(scrambled_after(records, 2.5).assign(arm=records["arm"]))
    pd.testing.assert_frame_equal(scrambled.results_[:2], expected[:2], rtol=1e-9)
    live = clone(monitor)
    for at in monitor.looks:
        live.partial_fit(cut_by_hand(records, at), data_cutoff=at)
    pd.testing.assert_frame_equal(live.results_, expected, rtol=1e-9)
    if test is AT_MARGIN:
        months = records.assign(entry=records["entry"] / 30.4, time=records["time"] / 30.4)
        other = monitor.set_params(looks=np.divide(monitor.looks, 30.4)).fit(months).results_
        assert other["upper"].tolist() == approx(expected["upper"].tolist())


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_a_pipeline_gets_the_bounds_of_its_test(design):
    records, plan = in_clusters([3] * 24, DESIGNS[design]), {"efficacy": Pocock(0.2)}
    one, other = (
        Monitor(test, [2, 4], permutations=30, **plan).fit(records).results_
        for test in (make_pipeline(FunctionTransformer(), AT_MARGIN), AT_MARGIN)
    )
    pd.testing.assert_frame_equal(one, other)


@pytest.mark.parametrize(
    ("test", "margin", "none"),
    [
        (RMST(5, **GREATER), {"margin": 0.1}, {"margin": 0}),
        (Logrank(**GREATER), {"hazard_ratio": 1.5}, {"hazard_ratio": 1}),
        (Cox(**GREATER), *({"hazard_ratio": r, "method": "score"} for r in (1.5, 1))),
    ],
    ids=["RMST", "Wald", "score"],
)
def test_z_at_the_margin_is_compared_with_the_other_labellings_at_none(test, margin, none):
    records = random_trial(0, 4).assign(event=True)
    tables = [t for t in relabelled(records, records.index, 0) if not t.equals(records)]
    at_margin, at_none = NonInferiority(test, **margin), NonInferiority(test, **none)
    observed = at_margin.fit(records).statistic_
    z = np.array([observed, *(at_none.fit(table).statistic_ for table in tables)])
    assert permutation_test(at_margin, records).pvalue == approx(np.mean(z >= observed))
    plan = {"efficacy": Pocock(0.1), "entry": None, "data_cutoff": "final", "permutations": 100}
    monitor = Monitor(at_margin, [99], **plan).fit(records)
    bounds = monitor.results_.iloc[0]
    assert "all 70 permutations of the arms." in " ".join(monitor.summary().split())
    assert (bounds["lower"], bounds["upper"]) == approx(np.sort(z)[[6, -7]])


def test_a_margin_of_0_gives_the_bounds_of_the_test(trial):
    one, other = (
        Monitor(test, [2, 4], permutations=400).fit(trial).results_[["lower", "upper"]]
        for test in (NonInferiority(RMST(1), margin=0), RMST(1))
    )
    pd.testing.assert_frame_equal(one, other)


@pytest.mark.slow
def test_an_effect_that_small_blocks_keep_does_not_lower_the_bound():
    """At no margin, these permutations keep a fifth of the effect, and are centred near -1."""
    arms = {"treatment": stats.expon(scale=1), "control": stats.expon(scale=2.5)}
    strata = dict.fromkeys(range(25), (1 / 25, 1))
    scenario = Scenario(100, **arms, entry=stats.uniform(0, 3), strata=strata)
    test = NonInferiority(Logrank(strata="stratum"), hazard_ratio=2.5)
    monitor = Monitor(test, [1, 2, 6], efficacy=Pocock(0.1), permutations=200, start=0)
    results = [monitor.fit(*scenario.sample(seed)).results_ for seed in range(30)]
    centres = [(own["lower"] + own["upper"]).iloc[-1] / 2 for own in results]
    assert np.mean(centres) == approx(0, abs=3 * stats.sem(centres))
    assert stats.sem(centres) < 0.12


@pytest.mark.slow
@pytest.mark.parametrize("dependence", [None, Gaussian(0)], ids=["whole", "within"])
def test_a_simulated_trials_seed_gives_its_decision(dependence):
    arms = {"treatment": stats.expon(scale=2), "control": stats.expon(scale=2)}
    clusters = {"cluster_size": 3, "cluster_correlation": 0.3, "dependence": dependence}
    scenario = Scenario(30, **arms, **clusters, entry=stats.uniform(0, 3))
    test = NonInferiority(RMST(1, cluster="cluster"), margin=0.1)
    plan = {"efficacy": Pocock(0.2), "futility": FixedBounds([0.3]), "permutations": 50}
    result = simulate(Monitor(test, [2.5, 5], **plan), scenario, n_trials=20, random_state=0)
    assert result.trials["decision"].nunique() > 2
    for number, trial in result.trials.iterrows():
        monitor = result.monitor.set_params(random_state=trial["seed"])
        assert monitor.fit(*result.sample(number)).decision_ == trial["decision"]
