"""What must hold for every feature with every other. The numbers are the contributing page's."""

import random
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from sklearn.base import clone

from sksurvseq import RMST, Gray, GroupSequentialMonitor, Logrank
from sksurvseq.design import characteristics
from sksurvseq.simulation import Gaussian, PiecewiseExponential, Scenario, simulate
from tests.support import pages
from tests.support.data import scrambled_after
from tests.support.plans import (
    FUTILITY,
    SETTINGS,
    SPENDING,
    TESTS,
    WEIGHTS,
    WRAPPERS,
    Made,
    completed,
    drawn_names,
    parameters,
    piped,
    plainest,
    plans,
    trial_for_any_test,
    trials,
    unless_refused,
    values_of,
    wrapped,
)

Monitor = GroupSequentialMonitor
UNITLESS = "n events information statistic lower upper futility spent_lower spent_upper decision"


def assert_same(one, other, columns=None, tolerance=1e-6):
    one, other = (table[columns.split()] if columns else table for table in (one, other))
    pd.testing.assert_frame_equal(one, other, check_dtype=False, rtol=tolerance, atol=tolerance)


def test_every_class_and_every_setting_is_drawn():
    for kind in (Monitor, *TESTS):
        assert all(len(values_of(kind, name)) > 1 for name in drawn_names(kind))
    objects = [value for values in SETTINGS.values() for value in values if isinstance(value, Made)]
    for kind in (*SPENDING, *FUTILITY, *WEIGHTS):
        used = {name for one in objects if one.kind is kind for name in one.settings}
        assert used == set(parameters(kind)), kind


@pytest.mark.slow
@given(plans(), trials, st.integers(0, 1))
def test_1_nothing_at_a_look_depends_on_anything_after_it(plan, records, last):
    with unless_refused():
        results = plan.make().fit(plan.data(records)).results_[: last + 1]
        assume(results["n"].notna().all() and not results["final"].any())
        other = scrambled_after(records, results["at"][last] + 1e-9)
        is_late = other["entry"] > results["at"][last]
        other["x0"] = other["x0"].mask(is_late, 99)
        assert_same(plan.make().fit(plan.data(other)).results_[: last + 1], results)


@pytest.mark.slow
@given(plans(), trials, st.sampled_from([30.4375, 1 / 7]), st.randoms(use_true_random=False))
def test_1_nor_on_order_unit_labels_origin_or_a_global_seed(plan, records, unit, shuffler):
    records = plan.data(records)
    other = records.assign(
        entry=records["entry"] * unit,
        time=records["time"] * unit,
        arm=records["arm"].map({1: "active", 0: "placebo"}),
        x0=records["x0"] + 1900,
    ).sample(frac=1, random_state=shuffler.randrange(100))
    with unless_refused():
        results = plan.make().fit(records).results_
        np.random.seed(1), random.seed(1)  # noqa: NPY002
        assert_same(plan.make(unit, treatment="active").fit(other).results_, results, UNITLESS)


@pytest.mark.slow
@given(plans(fixed=["data_cutoff"]), trials)
def test_2_fit_is_the_same_looks_one_at_a_time_through_a_history(plan, records):
    records = plan.data(records)
    with unless_refused(), tempfile.TemporaryDirectory() as folder:
        whole, live, path = plan.make().fit(records), plan.make(), Path(folder, "history.json")
        taken = whole.results_.dropna(subset="n")
        is_ours = not plan.uses("model") and piped not in [part.kind for part in plan.parts()]
        for _ in range(len(taken)):
            live.partial_fit(records, data_cutoff="final").save_history(path)
            live = Monitor.from_history(path) if is_ours else plan.make().load_history(path)
        assert_same(live.results_, taken, tolerance=1e-9)
        assert live.correlation_ == approx(whole.correlation_, nan_ok=True)
        whole.save_history(path)


def scenario_for(plan, n, ratio, hazard=0.7, **more):
    """With what the plan's tests read."""
    control = PiecewiseExponential([hazard])
    return Scenario(
        n,
        treatment=control.scaled(ratio),
        control=control,
        entry=stats.uniform(0, 1),
        dependence=Gaussian(0.3) if np.ndim(n) == 0 else None,
        prognosis=[0.5] if plan.uses("covariates") else None,
        competing=PiecewiseExponential([hazard / 3]) if plan.has_causes else None,
        recurrent=plan.is_recurrent,
        frailty=0.5 * plan.has_causes,
        max_follow_up=20 if plan.has_causes else None,
        **more,
    )


NOT_IN_SCENARIOS = ["strata", "covariate", "covariates"]


@pytest.mark.slow
@given(
    plans(fixed=NOT_IN_SCENARIOS[1:]),
    st.sampled_from([60, (90, 45)]),
    st.sampled_from([0.6, 1, 1.6]),
    st.sampled_from([None, 0.125]),
    st.integers(0, 2**32),
)
def test_2_simulate_is_fit_on_each_trial(plan, n, ratio, visits, seed):
    scenario = scenario_for(plan, n, ratio, visit_interval=visits, cluster_size=2)
    if plan.uses("strata"):
        scenario = replace(scenario, strata={"south": (0.4, 2), "north": (0.6, 1)})
    with unless_refused():
        result = simulate(plan.make(), scenario, n_trials=3, random_state=seed)
        for number, trial in result.trials.iterrows():
            monitor = clone(result.monitor).set_params(random_state=trial.get("seed", 0))
            row = pages.reported_row(monitor.fit(*result.sample(number)))
            assert (row.look, row.decision) == (trial.look, trial.decision)
            figures = ["n", "events", "statistic", "estimate"]
            assert row[figures].tolist() == approx(trial[figures].tolist(), nan_ok=True, abs=1e-8)


def with_margins_turned(value):
    if isinstance(value, list):
        return list(map(with_margins_turned, value))
    if not isinstance(value, Made):
        return value
    settings = {name: with_margins_turned(item) for name, item in value.settings.items()}
    if (margin := settings.get("margin")) is not None:
        settings["margin"] = type(margin)(-margin)
    for name in ("hazard_ratio", "ratio"):
        if settings.get(name) is not None:
            settings[name] = 1 / settings[name]
    return Made(value.kind, settings)


# Drawn relabellings mirror only to within their Monte Carlo error.
@pytest.mark.slow
@given(plans(fixed=["safety", "futility", "safety_looks", "permutations", "alternative"]), trials)
def test_3_swapping_the_arms_mirrors_the_result(plan, records):
    plan, records = plan.but(safety_looks=plan.settings["efficacy_looks"]), plan.data(records)
    swapped = records.assign(arm=1 - records["arm"], x0=-records["x0"])
    with unless_refused():
        one, other = plan.make().fit(records), with_margins_turned(plan).make().fit(swapped)
    assert_same(one.results_, other.results_, "n events information lower upper")
    if one.decision_ == "pending":
        return
    row, mirror = pages.reported_row(one), pages.reported_row(other)
    largest = row.get("largest_statistic", row.statistic)
    assume(not (largest >= row.upper and row.smallest_statistic <= row.lower))  # safety wins both
    opposite = {"efficacy": "safety", "safety": "efficacy"}
    assert other.decision_ == opposite.get(one.decision_, one.decision_)
    assert mirror.smallest_statistic == approx(-largest, nan_ok=True, abs=1e-6)
    if one.decision_ not in opposite and largest != row.smallest_statistic:
        return  # short of a stop, a combination shows its most favourable test
    names = ["statistic", "estimate", "repeated_lower", "repeated_upper"]
    names += ["lower_effect", "upper_effect"]
    expected = -row[[names[k] for k in (0, 1, 3, 2, 5, 4)]].to_numpy(float)
    assert mirror[names].tolist() == approx(expected, nan_ok=True, abs=1e-6)
    if one.decision_ in opposite:
        found, turned = one.adjusted_inference(), other.adjusted_inference()
        assert turned.pvalue_harm == approx(found.pvalue_one_sided, rel=1e-6)
        assert turned.naive_estimate == approx(-found.naive_estimate, abs=1e-6)
        if found.estimate is not None:
            limits = -np.array([turned.estimate, *turned.confidence_interval[::-1]])
            assert limits == approx([found.estimate, *found.confidence_interval], abs=1e-5)


AMENDMENTS = st.sampled_from(
    [[0.75, 1], [0.58, "second", 1], ["second", 0.85, 1], [1], ["second", 1.1], ["second", 1, 1.1]]
)
UNCLEAR = "it is unclear what", "none of the looks that", "information must end at 1"


@pytest.mark.slow
@given(plans(fixed=["data_cutoff"]), trials, AMENDMENTS)
def test_4_an_amended_plan_goes_on_as_if_it_had_been_stated_so(plan, records, shares):
    (_, second, last), records = plan.make().looks, plan.data(records)
    looks = [second if share == "second" else type(last)(share * last) for share in shares]
    with unless_refused(*UNCLEAR):
        before = plan.make().fit(records).results_
        assume(before["statistic"].notna().all())
        live = plan.make().partial_fit(records).amend("why", looks=looks)
        stated = clone(live).fit(records).results_.dropna(subset="n")
        for _ in range(len(stated) - 1):
            live.partial_fit(records)
    results = live.results_
    assert_same(results[:1], before[:1])
    assert_same(results[1:], stated[1:], "at n events information statistic final")
    if not plan.uses("permutations") and results["statistic"].notna().all():
        for side in ("spent_lower", "spent_upper"):
            if results[side][0] > 0 or stated[side][0] == 0:
                expected = np.maximum(stated[side], results[side][0])[1:].tolist()
                assert results[side][1:].tolist() == approx(expected) or (results.upper == 0).any()
    bounds = ["lower", "upper", "futility"]
    if results.loc[0, bounds].tolist() == stated.loc[0, bounds].tolist():
        assert_same(results[1:], stated[1:], "lower upper")
    if second in looks and results["information"].is_monotonic_increasing:
        row = results.iloc[live.looks.index(second) :].head(1)
        had_none = np.isinf(before.loc[1, bounds].to_numpy(float)) & [
            plan.uses(f"{b}_looks") for b in ("safety", "efficacy", "futility")
        ]
        if len(row) and not (row["final"].any() or plan.uses("permutations")):
            assert np.isinf(row[bounds].to_numpy(float)[0][had_none]).all()


# What a setting needs beside it before it can matter.
BESIDE = {
    "GroupSequentialMonitor.random_state": {"permutations": 200},
    "GroupSequentialMonitor.start": {"schedule": "calendar"},
    "GroupSequentialMonitor.information": {"max_information": 1.2},
    "GroupSequentialMonitor.futility_looks": {"futility": SETTINGS["futility"][1]},
    "GroupSequentialMonitor.not_before": {"looks": [0.2, 0.4, 0.6]},
    "GroupSequentialMonitor.min_follow_up": {"looks": [0.2, 0.4, 0.6]},
    "Adjusted.cv": {"model": SETTINGS["model"][1]},
    "Adjusted.random_state": {"model": SETTINGS["model"][1]},
}


def all_that_it_gives(kind, settings, records):
    made = plainest(kind).but(**settings)
    if kind is Monitor:
        return (
            completed(made.but(estimator=plainest(Logrank))).make().fit(records).results_.to_csv()
        )
    if kind in WRAPPERS:
        inner = plainest(RMST)
        made = wrapped(
            made,
            inner if "margin" in settings else plainest(Gray if "ratio" in settings else Logrank),
        )
    elif "tests" in parameters(kind):
        made = made.but(tests=[plainest(Logrank), plainest(Logrank).but(weight="gehan")])
    test = made.make().fit(made.data(records))
    return test.statistic_, test.pvalue_, test.confidence_interval_


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sksurvseq.exceptions.MonitoringWarning")
@pytest.mark.parametrize(
    ("kind", "name"), [(kind, name) for kind in (Monitor, *TESTS) for name in drawn_names(kind)]
)
def test_5_no_setting_is_ignored(kind, name):
    records, beside = trial_for_any_test(1, 0.125), BESIDE.get(f"{kind.__name__}.{name}", {})
    # An explicit value may spell out the default, and so one pair may agree.
    values = values_of(kind, name)
    found = {all_that_it_gives(kind, beside | {name: value}, records) for value in values}
    assert len(found) >= max(len(values) - (name in ("efficacy", "safety", "information")), 2)


@st.composite
def with_one_change(draw, plan):
    parts = [part for part in plan.parts() if part.kind in (Monitor, *TESTS)]
    part = draw(st.sampled_from(parts))
    on_a_scale = ("looks", "schedule", "max_information", "margin", "data_cutoff")
    name = draw(st.sampled_from([n for n in drawn_names(part.kind) if n not in on_a_scale]))
    value = draw(st.sampled_from(values_of(part.kind, name)))

    def changed(item):
        if item is part:
            return part.but(**{name: value})
        if isinstance(item, Made):
            return Made(item.kind, {key: changed(own) for key, own in item.settings.items()})
        return list(map(changed, item)) if isinstance(item, list) else item

    return changed(plan)


@pytest.mark.slow
@given(plans(fixed=["data_cutoff"]), trials, st.data())
def test_5_a_change_to_a_running_trial_is_noticed_or_changes_nothing(plan, records, data):
    other, records = data.draw(with_one_change(plan)), plan.data(records)
    assume(other.has_causes == plan.has_causes)
    with unless_refused(), tempfile.TemporaryDirectory() as folder:
        live = plan.make().partial_fit(records)
        assume(not live.results_["final"][0])
        live.save_history(path := Path(folder, "history.json"))
        live.set_params(**other.make().get_params(deep=False))
        refusals = []
        for call in (lambda: other.make().load_history(path), lambda: live.partial_fit(records)):
            try:
                call()
            except ValueError as error:
                refusals.append("another plan" in str(error) or "has been changed" in str(error))
        if refusals != [True, True]:
            assert_same(other.make().fit(records).results_, plan.make().fit(records).results_)
            assert not refusals


@pytest.mark.slow
@given(
    plans(fixed=[*NOT_IN_SCENARIOS, "model", "permutations", "correlation", "data_cutoff"]),
    st.sampled_from([0.04, 0.3, 0.8]),
    st.sampled_from([1, 2]),
)
def test_6_power_by_formula_is_that_of_simulated_trials(plan, share, allocation):
    assume(piped not in [part.kind for part in plan.parts()])  # they are simulated one at a time
    # Three times the usual events, of which `share` of the subjects give the last.
    controls = round(270 / share / (1 + allocation))
    n = controls if allocation == 1 else (2 * controls, controls)
    scenario = scenario_for(plan, n, 0.7, hazard=-np.log1p(-share) / 2.5, cluster_size=2)
    monitor = plan.make()
    if monitor.schedule == "events":
        monitor.set_params(looks=[3 * count for count in monitor.looks])
    if isinstance(monitor.max_information, int):
        monitor.set_params(max_information=3 * monitor.max_information)
    if plan.has_causes:  # so that a competing cause can give the events too
        scenario = replace(scenario, competing=scenario.control, frailty=0.2)
    with unless_refused("cannot be reached"):
        power = characteristics(monitor, scenario).power
        result = simulate(monitor, scenario, n_trials=400, random_state=0)
    # The formula may be 0.015 off, and the count may differ from it by chance.
    wins = round(400 * result.efficacy_rate)
    assert stats.binom.cdf(wins, 400, max(power - 0.015, 0)) > 1e-4
    assert stats.binom.sf(wins - 1, 400, min(power + 0.015, 1)) > 1e-4


@given(plans(), trials)
def test_7_a_summary_agrees_with_the_table(plan, records):
    with unless_refused():
        monitor = plan.make().fit(plan.data(records))
        assume(monitor.decision_ != "pending")
        pages.assert_table_agrees_with_itself(monitor.results_)
        pages.assert_summary_agrees(monitor)


@pytest.mark.slow
@given(plans(fixed=["data_cutoff"]), trials, st.integers(1, 3))
def test_7_a_report_agrees_with_the_table_and_with_itself(plan, records, looks):
    with unless_refused("No look can follow"), tempfile.TemporaryDirectory() as folder:
        monitor = plan.make()
        for _ in range(looks):
            monitor.partial_fit(plan.data(records))
        monitor.report(path := Path(folder, "r.html"), subgroups="site", subjects=len(records))
        pages.assert_report_agrees(monitor, path.read_text("utf-8"))
