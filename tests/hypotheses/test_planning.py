"""Simulating and designing a trial with several hypotheses."""

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from pytest import approx
from scipy import stats
from sklearn.pipeline import make_pipeline

from sksurvseq import (
    RMST,
    ExternalTest,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    MultipleTestingMonitor,
    NonInferiority,
    PairedYLS,
    ResidualWindows,
    WindowRMST,
)
from sksurvseq._utils.cautions import collecting_cautions
from sksurvseq.design import characteristics, sample_size
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.simulation import Gaussian, PositiveStable, simulate
from sksurvseq.spending import JennisonTurnbull, Pocock
from tests.support.hypotheses import by_events, endpoints, scenarios, two_endpoints

PARAMETRIC = {"method": "parametric"}
MARGINS = MultipleTestingMonitor(
    {
        "NI": by_events([70, 130], NonInferiority(Logrank(), hazard_ratio=1.3)),
        "better": by_events([70, 130]),
    },
    {"NI": 0.025},
    {"NI": {"better": 1}},
)
WITH_RESPONSE = MultipleTestingMonitor(
    {**two_endpoints().hypotheses, "response": ExternalTest([1, 2])},
    {"PFS": 0.01, "OS": 0.01, "response": 0.005},
    {"response": {"PFS": 0.5, "OS": 0.5}, "PFS": {"OS": 1}, "OS": {"response": 1}},
    spend_as={"response": "OS"},
    **PARAMETRIC,
)
CASES = {
    "bonferroni": (
        two_endpoints(
            os=by_events([50, 80, 110], correlation="independent", efficacy_looks=[2, 3])
        ),
        scenarios(),
        PositiveStable(0.5),
    ),
    "combination of pairs": (
        two_endpoints(by_events([90, 130], MaxCombo([Logrank(), PairedYLS()])), **PARAMETRIC),
        scenarios(dependence=Gaussian(0.4), visit_interval=0.1),
        Gaussian(0.8),
    ),
    "small, and short of events": (
        two_endpoints(
            by_events([3, 17], RMST(0.8)),
            by_events([3, 6, 12], efficacy=JennisonTurnbull(0.025, 0.01)),
            **PARAMETRIC,
        ),
        scenarios((14, 7), 0.3, duration=4),
        Gaussian(0.8),
    ),
    "external": (WITH_RESPONSE, scenarios() | {"response": 2.5}, None),
    "one table": (MARGINS, scenarios()["PFS"], None),
    "pipeline": (
        two_endpoints(
            os=GroupSequentialMonitor(make_pipeline(ResidualWindows(1), WindowRMST()), [2, 3, 5]),
            **PARAMETRIC,
        ),
        scenarios(),
        None,
    ),
    "function": (
        two_endpoints(**PARAMETRIC),
        lambda rng: endpoints(int(rng.integers(2**31))),
        None,
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sksurvseq.exceptions.MonitoringWarning")
@pytest.mark.parametrize("name", CASES)
def test_each_simulated_trial_ends_as_fit_would_have_it(name):
    count = 8 if name in ("pipeline", "function") else 120
    result = simulate(*CASES[name], n_trials=count, random_state=0)
    plain = result.bonferroni or result
    gained = np.flatnonzero((result.trials.fillna(0) != plain.trials.fillna(0)).any(axis=1))
    assert result.trials.fillna(0).nunique().max() > 1
    for trial in {*gained[:3], *result.trials.drop_duplicates().index[:4], count - 1}:
        for own in {result, plain} if trial in gained else {result}:
            assert (
                own.monitor.fit(own.sample(trial)).rejected_
                == own.trials.loc[trial].dropna().to_dict()
            )


def test_one_hypothesis_has_the_trials_and_decisions_of_its_monitor():
    monitor, scenario = by_events([60, 100, 140], safety=None), scenarios()["PFS"]
    alone = simulate(monitor, scenario, n_trials=300, random_state=1)
    trial = MultipleTestingMonitor({"PFS": monitor}, {"PFS": 0.025})
    result = simulate(trial, {"PFS": scenario}, n_trials=300, random_state=1)
    stops = alone.trials["look"].where(alone.trials["decision"] == "efficacy", 0)
    assert list(result.trials["PFS"].fillna(0)) == list(stops)
    assert result.power["PFS"] == result.any_rate == result.all_rate == alone.efficacy_rate
    assert list(result.by_analysis["PFS"]) == approx(list(alone.by_look["efficacy"].cumsum()))
    assert result.mean_duration == approx(alone.mean_duration)
    assert f"{alone.efficacy_rate:.4f}" in result.summary()


@pytest.mark.parametrize(
    ("dependence", "tau"),
    [(None, 0), (Gaussian(0.5), 1 / 3), (Gaussian(-0.5), -1 / 3), (PositiveStable(0.4), 0.6)],
)
def test_endpoints_share_their_subjects_and_have_the_stated_margins_and_copula(dependence, tau):
    data = simulate(
        two_endpoints(), scenarios(3000, 1), dependence, n_trials=1, random_state=0
    ).sample(0)
    (X, pfs), (same, os) = data["PFS"], data["OS"]
    pd.testing.assert_frame_equal(X, same)
    assert stats.kendalltau(pfs["time"], os["time"]).statistic == approx(tau, abs=0.03)
    for outcome, mean in ((pfs, 1), (os, 2.5)):
        assert stats.kstest(outcome["time"], stats.expon(scale=mean).cdf).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_the_workers_change_nothing(backend):
    for case, count in (("bonferroni", 1100), ("function", 2)):
        serial = simulate(*CASES[case], n_trials=count, random_state=2)
        with parallel_config(backend=backend):
            shared = simulate(*CASES[case], n_trials=count, random_state=2, n_jobs=2)
        pd.testing.assert_frame_equal(shared.trials, serial.trials)


@pytest.mark.slow
def test_the_family_wise_error_holds_and_the_parametric_test_spends_what_bonferroni_wastes():
    plan = {"efficacy": Pocock(0.2)}  # a level at which few trials tell the two apart
    trial = two_endpoints(
        by_events([90, 130], **plan),
        by_events([50, 80, 110], **plan),
        alpha={"PFS": 0.1, "OS": 0.1},
        **PARAMETRIC,
    )
    result = simulate(trial, scenarios(ratio=1), Gaussian(0.9), n_trials=10_000, random_state=0)
    slack = 3 * result.monte_carlo_error["any_rate"]
    assert result.any_rate == result.rate_of_any(["PFS", "OS"]) == approx(0.2, abs=slack)
    assert result.bonferroni.any_rate < 0.2 - slack


@pytest.mark.slow
def test_the_protocols_table_agrees_with_simulation_at_the_first_level_and_at_a_raised_one():
    design = characteristics(two_endpoints(), scenarios(ratio=0.6))
    assert design.power.index.tolist() == [
        ("PFS", 0.01),
        ("PFS", 0.025),
        ("OS", 0.015),
        ("OS", 0.025),
    ]
    assert design.table["after"].unique().tolist() == ["", "OS", "PFS"]
    for name, alpha in {"PFS": {"PFS": 0.01, "OS": 0.015}, "OS": {"OS": 0.025}}.items():
        level = alpha[name]
        rows = design.table.query("hypothesis == @name and alpha == @level")
        # With no transitions, it holds that level throughout.
        trial = two_endpoints(alpha=alpha, transitions=None)
        with collecting_cautions():
            result = simulate(trial, scenarios(ratio=0.6), n_trials=10_000, random_state=0)
        assert list(rows["power"]) == approx(
            list(result.by_analysis[name][rows["analysis"]]), abs=0.02
        )
        assert list(rows["at"]) == approx(list(result.mean_times[rows["analysis"]]), rel=0.01)
        assert rows["spent_upper"].iloc[-1] == approx(level)
        assert f"{rows['power'].iloc[-1]:.1%}" in design.summary()


def test_the_table_of_one_hypothesis_is_that_of_its_monitor():
    monitor, scenario = by_events([60, 140], safety=None), scenarios()["PFS"]
    table = characteristics(MultipleTestingMonitor({"H": monitor}, {"H": 0.025}), scenario).table
    alone = characteristics(monitor, scenario).table
    shared = table.columns.intersection(alone.columns)
    pd.testing.assert_frame_equal(table[shared], alone[shared], check_dtype=False)


ARMS = two_endpoints(
    by_events([90, 130], Logrank(treatment="A", control="C")),
    by_events([90, 130], Logrank(treatment="B", control="C")),
)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((two_endpoints(), {"PFS": scenarios()["PFS"]}), "scenario has nothing for 'OS'"),
        ((two_endpoints(), scenarios() | {"OS": scenarios(50)["OS"]}), "differ in 'n'"),
        ((two_endpoints(), scenarios() | {"OS": scenarios(entry=None)["OS"]}), "differ in 'entry'"),
        ((two_endpoints(), scenarios() | {"OS": 3}), "must be a Scenario, or the name"),
        ((two_endpoints(), scenarios(), 0.5), "dependence must be Gaussian"),
        ((two_endpoints(), scenarios()["OS"], Gaussian(0.5)), "there are not two"),
        (
            (two_endpoints(), scenarios(dependence=Gaussian(0.3)), PositiveStable(0.5)),
            "every copula is Gaussian",
        ),
        ((two_endpoints(), lambda rng: {"OS": endpoints()["OS"]}), "nothing for 'PFS'"),
        ((two_endpoints(), endpoints, Gaussian(0.5)), "With a function, leave it out"),
        (
            (
                two_endpoints(
                    by_events([90], time_unit="days"), by_events([90], time_unit="months")
                ),
                scenarios(),
            ),
            "one time_unit",
        ),
        ((ARMS, scenarios()), "compare different arms.*function"),
        ((by_events([50]), scenarios()["OS"], Gaussian(0.5)), "give it to the Scenario"),
    ],
)
def test_scenarios_that_are_not_of_one_trial_are_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(*arguments, n_trials=2)


def test_one_scenario_for_two_margins_is_not_silently_two_endpoints():
    scenario = scenarios()["PFS"]
    with pytest.warns(MonitoringWarning, match="simulated as two independent endpoints"):
        simulate(MARGINS, {"NI": scenario, "better": scenario}, n_trials=2, random_state=0)
    data = simulate(MARGINS, {"NI": scenario, "better": "NI"}, n_trials=2, random_state=0).sample(0)
    assert data["NI"] is data["better"]


def test_sample_size_asks_for_one_hypothesis():
    with pytest.raises(TypeError, match="This takes one hypothesis"):
        sample_size(two_endpoints(), scenarios()["OS"], 0.8)
