"""The graph and the closed test, against other programs and against their definitions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sksurvseq import (
    ExternalTest,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    MultipleTestingMonitor,
    NonInferiority,
    PairedYLS,
    ResidualWindows,
    WindowRMST,
    spending,
)
from sksurvseq._hypotheses.estimator import family_state_of
from sksurvseq._hypotheses.external import external_inputs
from sksurvseq._hypotheses.graph import as_set
from sksurvseq._hypotheses.levels import HypothesisLooks
from sksurvseq._hypotheses.parametric import JOINT_PASSES, Family
from sksurvseq.boundaries import solve_boundaries
from sksurvseq.design import characteristics
from sksurvseq.futility import ConditionalPowerBound, FixedBounds
from sksurvseq.spending import LanDeMetsOBrienFleming
from tests.support import literal_graphs
from tests.support.data import random_trial, reference, scrambled_after
from tests.support.hypotheses import (
    DECIDING,
    assert_same_results,
    by_events,
    endpoints,
    two_endpoints,
)

REFERENCE = reference("multiplicity")
LDOF = spending.LanDeMetsOBrienFleming(0.025)


def of_matrix(hypotheses, alpha, shares, **settings):
    transitions = {
        name: dict(zip(hypotheses, row, strict=True))
        for name, row in zip(hypotheses, shares, strict=True)
    }
    return MultipleTestingMonitor(
        hypotheses, dict(zip(hypotheses, alpha, strict=True)), transitions, **settings
    )


def reference_trial(options):
    tests = {
        name: ExternalTest(
            own.get("events", [1]), spending_time=own.get("spending_time"), efficacy=LDOF
        )
        for name, own in options["hypotheses"].items()
    }
    return of_matrix(tests, options["initial_alpha"], options["transitions"])


@pytest.mark.parametrize("entry", REFERENCE["entries"], ids=lambda entry: entry["id"])
def test_the_pvalues_graphs_and_rejections_are_those_of_gsdesign_and_graphicalmcp(entry):
    options, values = entry["options"], entry["values"]
    pvalues = {n: np.ravel(own["p"])[: options["look"]] for n, own in options["hypotheses"].items()}
    trial, names = reference_trial(options).fit(pvalues), list(pvalues)
    found, state = trial.hypotheses_, family_state_of(trial)
    assert list(found["sequential_p"]) == approx(
        values["sequential_p_tight_root_no_floor"], rel=1e-4, abs=1e-7
    )
    # gsDesign searches no lower than 1e-4.
    floored = np.where(np.isclose(values["sequential_p"], 1e-4), 1e-4, found["sequential_p"])
    assert state.plan.graph.adjusted_p(floored) == approx(values["adjusted_p"], abs=1e-4)
    if np.array_equal(floored, found["sequential_p"]):
        assert list(found["adjusted_p"]) == approx(values["adjusted_p"], abs=1e-4)
    assert list(found["rejected"]) == values["rejected"]
    assert set(trial.rejected_) == set(values["rejection_order"])
    assert list(found["alpha"].mask(found["rejected"], 0)) == approx(values["final_alpha"])
    for count, expected in enumerate(values["graphs"]):
        graph = state.plan.graph.without(
            as_set(map(names.index, values["rejection_order"][:count]))
        )
        assert graph.levels == approx(expected["alpha"])
        assert graph.transitions == approx(np.array(expected["transitions"]))
    for name, bounds in values["graphs"][-1]["z_bounds"].items():
        latest = trial.results_[trial.results_["hypothesis"] == name].iloc[-1]
        if latest["alpha"] == found["alpha"][name]:
            assert latest["upper"] == approx(bounds[latest["look"] - 1], abs=1e-4)


@pytest.mark.parametrize("entry", REFERENCE["entries"][2::3], ids=lambda entry: entry["id"])
def test_the_protocols_table_has_gsdesigns_bounds_at_every_level(entry):
    trial = reference_trial(entry["options"])
    table = characteristics(trial, dict.fromkeys(trial.hypotheses, 3)).table
    for graph in entry["values"]["graphs"]:
        for name, bounds in graph["z_bounds"].items():
            level = graph["alpha"][list(trial.hypotheses).index(name)]
            rows = table[(table["hypothesis"] == name) & np.isclose(table["alpha"], level)]
            assert list(rows["upper"]) == approx(bounds, abs=1e-4)


def test_the_parametric_bounds_are_those_of_anderson_et_al():
    published = REFERENCE["parametric"]
    looks = published["events"].values()
    events = np.array([look["comparisons"] for look in looks])
    first, same = (
        np.minimum.outer(*[np.repeat([0, 1], 3)] * 2),
        np.tile(np.eye(3, dtype=bool), (2, 2)),
    )
    control = np.array([look["control"] for look in looks])[first]
    shared = np.where(same, np.minimum.outer(events.ravel(), events.ravel()), control)
    matrix = shared / np.sqrt(np.outer(events, events))
    final, z = np.array([[False, True]]), np.zeros((1, 2))
    hypotheses = [
        HypothesisLooks(LDOF, [0, 1], external_inputs(own, own[None] / own[1], final, z))
        for own in events.T
    ]
    family = Family(hypotheses, [matrix[None, :3, :3].__getitem__, matrix[None].__getitem__])
    found = {
        "bonferroni": [own.uppers(0.025 / 3) for own in hypotheses],
        "parametric": list(family.uppers((0.025 / 3,) * 3).values()),
    }
    for method, expected in published["nominal_p_in_the_global_intersection"].items():
        assert (
            approx(np.array(expected), abs=published["tolerance"])
            == stats.norm.sf(found[method])[..., 0].T
        )


ALONE = {
    "logrank": by_events([40, 70, 100]),
    "pairs": GroupSequentialMonitor(PairedYLS(), [1.5, 2.5, 4], efficacy=spending.Pocock(0.01)),
    "combination": by_events(
        [40, 70, 100], MaxCombo([Logrank(), PairedYLS()]), efficacy_looks=[2, 3]
    ),
    "pipeline": GroupSequentialMonitor(
        make_pipeline(ResidualWindows(1), WindowRMST()), [0.1, 2.5, 4]
    ),
    "margin": by_events(
        [70, 100], NonInferiority(Logrank(), hazard_ratio=1.3), correlation="independent"
    ),
    "advice": by_events(
        [40, 70, 100],
        futility=FixedBounds([-3, -3]),
        efficacy=spending.JennisonTurnbull(0.025, 0.005),
    ),
}


@pytest.mark.parametrize("method", ["bonferroni", "parametric"])
@pytest.mark.parametrize("name", ALONE)
@pytest.mark.filterwarnings("ignore:.*The margin is tested on few data")
def test_a_graph_of_one_hypothesis_is_its_monitor_with_no_safety_bound(name, method):
    records, monitor = random_trial(4, 70), ALONE[name]
    alpha = 0.025 if monitor.efficacy is None else monitor.efficacy.a
    trial = MultipleTestingMonitor({"H": monitor}, {"H": alpha}, method=method).fit(records)
    alone = clone(monitor).set_params(safety=None).fit(records)
    for column in ("at", "events", "information", "statistic", "estimate", "upper"):
        assert list(trial.results_[column]) == approx(
            list(alone.results_[column]), rel=1e-9, nan_ok=True
        )
    stops = alone.results_["look"][alone.results_["decision"] == "efficacy"]
    assert trial.rejected_ == dict(zip(["H"], stops, strict=False))
    known = ~np.isnan(np.diag(alone.correlation_))
    assert trial.correlation_.to_numpy() == approx(alone.correlation_[np.ix_(known, known)])


def random_graph(rng, count):
    weights = rng.dirichlet(np.ones(count)) * (rng.random(count) < 0.7)
    weights[0] += not weights.any()
    shares = rng.random((count, count)) * (rng.random((count, count)) < 0.6) * (1 - np.eye(count))
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-9)
    return 0.025 * weights / weights.sum(), shares * rng.choice([1, 1, 0.7], (count, 1))


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(2, 5))
def test_the_shortcut_is_the_closed_test(seed, count):
    rng = np.random.default_rng(seed)
    alpha, shares = random_graph(rng, count)
    analyses = [np.arange(3)[rng.random(3) < 0.7].tolist() or [2] for _ in range(count - 1)] + [
        [0, 1, 2]
    ]
    z = [rng.normal(2.2, 0.7, len(own)) for own in analyses]
    tests = {
        f"H{k}": ExternalTest(np.add(own, 1), efficacy=spending.Pocock(0.025))
        for k, own in enumerate(analyses)
    }
    tested_at = {name: test.information for name, test in tests.items()}
    trial = of_matrix(tests, alpha, shares, tested_at=tested_at)
    trial.fit(dict(zip(tests, map(stats.norm.sf, z), strict=True)))

    def first_rejection(levels):
        crossed = [np.inf]
        for own, statistics, level in zip(analyses, z, levels, strict=True):
            if level > 1e-14:
                times = np.add(own, 1) / (own[-1] + 1)
                bounds = solve_boundaries(times, efficacy=spending.Pocock(level), safety=None)
                crossed += np.array(own)[statistics >= bounds.upper].tolist()
        return min(crossed)

    expected = literal_graphs.closed_test(alpha, shares, first_rejection)
    assert trial.rejected_ == {n: k + 1 for n, k in zip(tests, expected, strict=True) if k < np.inf}
    assert list(trial.results_["rejected"]) == list(trial.results_["adjusted_p"] <= 0.025)


@pytest.mark.slow
def test_the_parametric_test_is_the_literal_one_on_the_trials_own_correlation():
    plan = {"efficacy": spending.Pocock(0.025)}
    trial = two_endpoints(by_events([90, 130], **plan), by_events([60, 100], **plan))
    data = endpoints(3, effect=0)
    plain, eased = (
        clone(trial).set_params(method=m).fit(data) for m in ("bonferroni", "parametric")
    )
    rows = plain.results_
    times = rows["information"].mask(rows["final"], 1)
    spent = pd.Series(
        [spending.Pocock(a).cumulative(t) for a, t in zip(rows["alpha"], times, strict=True)],
        dtype=float,
    )
    totals = spent.groupby(rows["analysis"]).sum().to_dict()
    known = rows["upper_p"].to_numpy(), totals, rows["analysis"].to_numpy()
    expected = literal_graphs.parametric_bounds(*known, eased.correlation_.to_numpy())
    assert not eased.rejected_
    assert (rows["upper"] - expected).min() > 0.02
    assert list(eased.results_["upper"]) == approx(expected, abs=1e-3)


def test_the_correlation_is_that_of_the_influence_values_joined_by_subject():
    data = endpoints()
    data["OS"] = data["OS"][data["OS"]["site"] > 0].sample(frac=1, random_state=0)
    trial = two_endpoints(os=by_events([40, 60, 80])).fit(data)
    columns = {}
    for name, analysis in trial.correlation_.index:
        influence = trial.estimators_[name][analysis - 1].influence_
        columns[name, analysis] = influence.set_axis(data[name]["id"].to_numpy()[influence.index])
    values = pd.DataFrame(columns).fillna(0).to_numpy()
    norms = np.linalg.norm(values, axis=0)
    assert trial.correlation_.to_numpy() == approx(values.T @ values / np.outer(norms, norms))
    assert trial.set_params(id=None).fit(data).correlation_.loc["PFS", "OS"].isna().all(axis=None)


def test_an_external_test_keeps_its_bonferroni_share():
    hypotheses = {**two_endpoints().hypotheses, "response": ExternalTest([1, 2])}
    alpha, data = (
        {"PFS": 0.01, "OS": 0.01, "response": 0.005},
        endpoints(3, 0) | {"response": [0.5, 0.5]},
    )
    trial = MultipleTestingMonitor(hypotheses, alpha, id="id")
    plain, eased = (
        trial.set_params(method=m).fit(data).results_ for m in ("bonferroni", "parametric")
    )
    is_external = plain["hypothesis"] == "response"
    assert list(eased["upper"][is_external]) == list(plain["upper"][is_external])
    assert list(eased["adjusted_p"]) == list(plain["adjusted_p"])


def test_alpha_that_comes_late_rejects_on_an_earlier_look():
    tests = {"A": ExternalTest(), "B": ExternalTest([1, 2])}
    trial = MultipleTestingMonitor(tests, {"A": 0.005, "B": 0.02}, {"B": {"A": 1}})
    trial.fit({"A": 0.01, "B": [0.3, 0.001]})
    assert trial.rejected_ == {"B": 2, "A": 2}
    own = trial.results_[trial.results_["hypothesis"] == "A"]
    assert own[["analysis", "look", "alpha", "rejected"]].to_numpy().tolist() == [
        [1, 1, 0.005, False],
        [2, 1, 0.025, True],
    ]
    assert "rejects it on an earlier look, that of analysis 1" in trial.summary()


def test_a_hypothesis_spends_on_anothers_clock():
    records = endpoints()["OS"]
    hypotheses = {"all": by_events([50, 80, 110]), "some": by_events([40, 60, 70])}
    trial = MultipleTestingMonitor(
        hypotheses, {"all": 0.02, "some": 0.005}, spend_as={"all": "some"}, timing=["some"] * 3
    )
    rows = trial.fit({"all": records, "some": records[records["site"] > 0]}).results_
    assert list(rows["information"]) == approx(np.repeat([4 / 7, 6 / 7, 1], 2))
    assert rows["upper_p"][0] == approx(
        spending.LanDeMetsOBrienFleming(rows["alpha"][0]).cumulative(4 / 7)
    )


def test_safety_and_futility_are_advice_that_moves_no_efficacy_bound():
    data = endpoints(effect=-0.8)
    advised = two_endpoints(
        os=by_events([50, 80, 110], safety=None, futility=FixedBounds([0, 0]))
    ).fit(data)
    plain = two_endpoints(by_events([90, 130], safety=None), by_events([50, 80, 110], safety=None))
    assert_same_results(advised, plain.fit(data))
    assert list(advised.results_["advice"]) == ["safety", "futility", "safety", "futility", ""]
    assert "PFS crossed its bound for safety at analysis 1" in advised.summary()


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 2**32 - 2), st.sampled_from([None, 0.25]))
def test_rows_labels_units_and_the_future_play_no_part(seed, grid):
    data, trial = endpoints(seed, grid=grid), two_endpoints(method="parametric")
    trial.fit(data)
    changed = {
        name: own.sample(frac=1, random_state=len(name)).assign(
            time=lambda t: 7 * t["time"],
            entry=lambda t: 7 * t["entry"],
            id=lambda t: "S" + t["id"].astype(str),
        )
        for name, own in data.items()
    }
    assert_same_results(clone(trial).fit(changed), trial, [c for c in DECIDING if c != "at"])
    later = {
        name: scrambled_after(own, trial.results_["at"][0] + 1e-6) for name, own in data.items()
    }
    first = clone(trial).partial_fit(later, data_cutoff="final").results_[DECIDING]
    pd.testing.assert_frame_equal(first, trial.results_[DECIDING][:2])
    plain = clone(trial).set_params(method="bonferroni").fit(data)
    assert all(trial.rejected_[name] <= analysis for name, analysis in plain.rejected_.items())


@pytest.mark.slow
def test_the_rough_joint_bounds_stay_well_within_their_margins():
    for seed, test in enumerate([Logrank(), MaxCombo([Logrank(), PairedYLS()])]):
        state = family_state_of(
            two_endpoints(os=by_events([50, 80, 110], test)).fit(endpoints(seed))
        )
        matrices = [np.array([held.correlation]).__getitem__ for held in state.analyses]
        family = Family([*map(state.hypothesis_looks, state.plan.names)], matrices)
        exact = np.vstack([*family.uppers((0.01, 0.015)).values()])
        for points, margin in JOINT_PASSES:
            rough = np.vstack([*family.uppers((0.01, 0.015), points).values()])
            assert rough == approx(exact, abs=margin / 2)


@pytest.mark.parametrize(("stated", "is_rejected"), [([0.005, 1e-4], False), ([1e-4, 0.005], True)])
def test_an_external_test_keeps_each_stated_p_value_with_its_look(stated, is_rejected):
    test = ExternalTest([1, 2, 3], efficacy=spending.HaybittlePeto(0.025, stated))
    trial = MultipleTestingMonitor({"A": test}, {"A": 0.025}).fit({"A": [None, 0.003]})
    assert trial.results_["upper_p"].iloc[-1] == approx(stated[1])
    assert bool(trial.rejected_) == is_rejected


@pytest.mark.parametrize("stated", [0.005, 0.025])
@pytest.mark.parametrize(("pvalue", "held"), [(0.5, 0.005), (0.001, 0.025)])
@pytest.mark.parametrize("ratio", [None, 0.7])
def test_futility_by_conditional_power_rests_on_the_alpha_held(stated, pvalue, held, ratio):
    def monitor(alpha):
        rules = {"efficacy": LanDeMetsOBrienFleming(alpha), "safety": None}
        return by_events([50, 80, 110], futility=ConditionalPowerBound(0.2, ratio), **rules)

    records, hypotheses = endpoints()["OS"], {"OS": monitor(stated), "response": ExternalTest()}
    graph = {"OS": 0.005, "response": 0.02}, {"response": {"OS": 1}}
    trial = MultipleTestingMonitor(hypotheses, *graph).fit({"OS": records, "response": pvalue})
    found, alone = trial.results_.query("hypothesis == 'OS'")[:2], monitor(held).fit(records)
    assert found["futility"].tolist() == approx(alone.results_["futility"][:2].tolist(), abs=1e-6)
    assert ((found["advice"] == "futility") == (found["statistic"] <= found["futility"])).all()


def test_a_hypothesis_with_no_alpha_has_no_bound_on_its_conditional_power():
    os = by_events([50, 80, 110], futility=ConditionalPowerBound())
    trial = two_endpoints(os=os, alpha={"PFS": 0.025}).partial_fit(endpoints(effect=0))
    assert trial.results_.iloc[1][["alpha", "futility", "advice"]].tolist() == [0, -np.inf, ""]
