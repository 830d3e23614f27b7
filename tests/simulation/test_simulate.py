import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from sklearn.pipeline import make_pipeline

from sksurvseq import (
    RMST,
    Adjusted,
    Cox,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    NonInferiority,
    PairedLogrank,
    PairedYLS,
    ResidualWindows,
    WindowRMST,
)
from sksurvseq._engine.decisions import ROUGH_PASSES
from sksurvseq._engine.engine import Engine
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import BetaSpending, FixedBounds, PampallonaTsiatis
from sksurvseq.simulation import Gaussian, PiecewiseExponential, Scenario, simulate
from sksurvseq.simulation._adapt import adapt, plan_of
from sksurvseq.simulation._population import Population
from sksurvseq.simulation._trials import NumberedTrials, batch_of, runs_as_batch
from sksurvseq.spending import JennisonTurnbull, Pocock
from sksurvseq.weights import FlemingHarrington, Piecewise
from tests.support.estimators import MeanDifference

Monitor = GroupSequentialMonitor
PAIRS = Scenario(
    25,
    treatment=stats.expon(scale=2.4),
    control=stats.expon(scale=2),
    entry=stats.uniform(0, 3),
    loss=stats.expon(scale=8),
    dependence=Gaussian(0.5),
    entry_dependence="independent",
    singletons=(2, 4),
)
TIED = dataclasses.replace(PAIRS, visit_interval=0.5, duration=2.8, initial_share=0.4)
# Generous errors put many statistics near a bound, where the shortcuts could go wrong.
LOOSE = {"efficacy": Pocock(0.25), "safety": JennisonTurnbull(0.3, 0.1)}
LOOKS = [0.3, 2, 4]
BY_EVENTS = {"looks": [8, 20, 45], "schedule": "events"}
COMBO = MaxCombo([Logrank(), PairedLogrank(FlemingHarrington(0, 1))])
PLANS = {
    "yls": Monitor(PairedYLS(), LOOKS, **LOOSE),
    "pepe-fleming": Monitor(PairedYLS("pepe-fleming"), LOOKS, efficacy=Pocock(0.2)),
    "function": Monitor(PairedYLS(lambda t: np.exp(-t), tau=2), **BY_EVENTS, **LOOSE),
    "gehan": Monitor(PairedLogrank("gehan", variance="unpooled"), LOOKS, **LOOSE),
    "windows": Monitor(WindowRMST(1, pair="pair"), LOOKS, **LOOSE),
    "balanced": Monitor(WindowRMST(1, method="balanced", pair="pair"), LOOKS, **LOOSE),
    "late windows": Monitor(WindowRMST(1, method="balanced", starts=[0.5, 1]), LOOKS, **LOOSE),
    "cox": Monitor(Cox(["x0", "x1"], cluster="cluster"), LOOKS, **LOOSE),
    "adjusted": Monitor(Adjusted(PairedYLS(), ["x1"]), LOOKS, **LOOSE),
    "margin": Monitor(
        NonInferiority(Adjusted(Logrank(cluster="cluster"), ["x0"]), hazard_ratio=1.1),
        LOOKS,
        **LOOSE,
    ),
    "some looks": Monitor(Logrank(), LOOKS, efficacy_looks=[3], safety_looks=[1, 2], **LOOSE),
    "rmst": Monitor(RMST(1.5), LOOKS, information="events", max_information=28, **LOOSE),
    "independent": Monitor(Logrank(), **BY_EVENTS, correlation="independent", **LOOSE),
    "by look": Monitor([Logrank(Piecewise([1], [1, 2])), RMST(1), WindowRMST(1)], LOOKS, **LOOSE),
    "combo": Monitor(COMBO, [2, 4], **LOOSE),
    "combo, independent": Monitor(COMBO, [2, 4], correlation="independent", **LOOSE),
    "binding": Monitor(Logrank(), LOOKS, futility=BetaSpending(Pocock(0.3), binding=True), **LOOSE),
    "effect": Monitor(RMST(1), LOOKS, futility=BetaSpending(Pocock(0.3), effect=0.2), safety=None),
    "stated": Monitor(Logrank(), **BY_EVENTS, futility=FixedBounds([-0.5, 0.3])),
    "pampallona": Monitor(Logrank(), LOOKS, futility=PampallonaTsiatis(), **LOOSE),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*unpooled variance is not above zero")
@pytest.mark.filterwarnings(
    "ignore:.*(rests on few data|The futility bound|held at z = 0|twice the|never reached)"
)
@pytest.mark.filterwarnings("ignore:.*(clusters|margin is tested|one design effect)")
@pytest.mark.parametrize("scenario", [PAIRS, TIED], ids=["continuous", "tied"])
@pytest.mark.parametrize("plan", PLANS)
def test_decisions_equal_those_of_fit(plan, scenario):
    if plan in ("cox", "adjusted", "margin"):
        further = {"prognosis": [0.5, -0.5], "cluster_size": 2, "cluster_correlation": 0.3}
        scenario = dataclasses.replace(scenario, **further)
    result = simulate(PLANS[plan], scenario, n_trials=25, random_state=3)
    assert runs_as_batch(plan_of(result.monitor), Population(scenario))
    assert result.trials["decision"].nunique() > 1
    for number, row in result.trials.iterrows():
        monitor = result.monitor.fit(*result.sample(number))
        look = monitor.results_.iloc[row["look"] - 1]
        assert row["decision"] == monitor.decision_ == look["decision"]
        expected = look[["at", "n", "events", "statistic", "estimate"]].tolist()
        assert row.iloc[2:].tolist() == approx(expected, rel=1e-9, abs=1e-12, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize(("points", "margin"), ROUGH_PASSES)
@pytest.mark.parametrize(
    ("test", "looks"), [(RMST(0.8), 7), (WindowRMST(1), 7), (COMBO, 3)], ids=repr
)
def test_rough_bounds_are_well_inside_their_margin(test, looks, points, margin):
    monitor, scenario = adapt(Monitor(test, range(1, looks + 1), safety=JennisonTurnbull()), PAIRS)
    plan, population = plan_of(monitor), Population(scenario)
    engine = Engine(
        plan, batch_of(plan, population, NumberedTrials(population, 0, 6).draw(range(1)))
    )
    taken, bounds = list(engine.replay()), []
    for precision in (points, None):
        steps = []
        for look in taken:
            steps.append(engine.step(look, steps, points=precision))
        bounds.append([[step.lower, step.upper] for step in steps])
    np.testing.assert_allclose(*bounds, atol=margin / 2)


@pytest.mark.slow
def test_a_pipeline_takes_the_plain_route_to_the_same_result():
    pipeline = Monitor(make_pipeline(ResidualWindows(1), WindowRMST()), [2, 4], **LOOSE)
    assert not runs_as_batch(plan_of(adapt(pipeline, PAIRS)[0]), Population(PAIRS))
    one, other = (
        simulate(monitor, PAIRS, n_trials=20, random_state=0).trials
        for monitor in (pipeline, Monitor(WindowRMST(1), [2, 4], **LOOSE))
    )
    pd.testing.assert_frame_equal(one, other)


def test_a_users_own_estimator_is_simulated():
    result = simulate(Monitor(MeanDifference(), [2, 4]), PAIRS, n_trials=5, random_state=0)
    fitted = Monitor(MeanDifference(), [2, 4], data_cutoff="final").fit(*result.sample(4))
    assert result.trials["statistic"][4] in fitted.results_["statistic"].tolist()


def test_warnings_of_single_trials_are_counted_once():
    dropout = dataclasses.replace(PAIRS, n=200, loss=(stats.expon(), None))
    with pytest.warns(MonitoringWarning, match="4 of 4 trials gave a warning.*Censoring") as caught:
        simulate(
            make_pipeline(ResidualWindows(1), WindowRMST()), dropout, n_trials=4, random_state=0
        )
    assert len(caught) == 1


@pytest.mark.slow
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("scenario", [PAIRS, TIED], ids=["to the end", "with a duration"])
def test_a_single_test_rejects_as_its_pvalue_does(alternative, scenario):
    test = PairedLogrank(alternative=alternative, conf_level=0.7)
    result = simulate(test, scenario, n_trials=40, random_state=1)
    pvalues = np.array([test.fit(*result.sample(i)).pvalue_ for i in range(40)])
    np.testing.assert_array_equal(result.trials["decision"] != "not rejected", pvalues < 0.3)
    assert (pvalues < 0.3).any()


def test_a_live_trials_monitor_is_simulated_as_it_stands():
    live = Monitor(
        MaxCombo([PairedYLS(pair="patient"), Logrank()], arm="drug", treatment="new"),
        ["2030-01-03", "2030-01-05"],
        start="2030-01-01",
        time_unit="days",
        entry="randomised",
    )
    plain = Monitor(MaxCombo([PairedYLS(), Logrank()]), [2, 4])
    one, other = (simulate(m, PAIRS, n_trials=20, random_state=0).trials for m in (live, plain))
    pd.testing.assert_frame_equal(one, other)
    assert live.estimator.treatment == "new"
    with pytest.raises(ValueError, match="needs start= as a date"):
        simulate(live.set_params(start=None), PAIRS)


def test_the_result_depends_on_the_seed_and_not_on_jobs_or_the_number_of_trials():
    def run(n_trials=2500, random_state=5, **settings):
        monitor = Monitor(PairedYLS(), [2, 4])
        return simulate(monitor, PAIRS, n_trials=n_trials, random_state=random_state, **settings)

    serial = run().trials
    pd.testing.assert_frame_equal(run(n_jobs=2).trials, serial, check_exact=True)
    pd.testing.assert_frame_equal(run(200).trials, serial[:200])
    assert not run(200, 6).trials.equals(serial[:200])
    assert serial["statistic"].is_unique


def test_figures_follow_from_the_trials():
    result = simulate(PLANS["pampallona"], PAIRS, n_trials=300, random_state=0)
    for reason in ("efficacy", "safety", "futility"):
        stopped, rate = result.trials["decision"] == reason, getattr(result, f"{reason}_rate")
        assert rate == stopped.mean() == approx(result.by_look[reason].sum())
        assert result.by_look[reason][2] == (stopped & (result.trials["look"] == 2)).mean()
        assert result.monte_carlo_error[f"{reason}_rate"] == approx(
            np.sqrt(rate * (1 - rate) / 300)
        )
    means = result.mean_duration, result.mean_subjects, result.mean_events
    assert means == approx(tuple(result.trials[["duration", "n", "events"]].mean()))
    assert f"{result.efficacy_rate:.4g}" in result.summary()


def test_a_cure_needs_an_end_only_when_the_looks_give_none():
    cured = PiecewiseExponential([1], cure=0.3)
    scenario = Scenario(30, treatment=cured, control=cured)
    assert simulate(Monitor(Logrank(), [1, 2]), scenario, n_trials=5).mean_subjects == 60
    with pytest.raises(ValueError, match="duration="):
        simulate(Monitor(Logrank(), **BY_EVENTS), scenario, n_trials=5)


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        ((Logrank(), PAIRS), {"n_trials": 0}, "n_trials must be a whole number"),
        ((Logrank(), PAIRS), {"random_state": "seed"}, "random_state"),
        ((PAIRS, Logrank()), {}, "scenario must be a"),
        ((Logrank, PAIRS), {}, "monitor must be a test"),
        ((Logrank("gehen"), PAIRS), {}, "Did you mean 'gehan'"),
        ((Logrank(strata="site"), PAIRS), {}, "A scenario has no strata"),
    ],
)
def test_bad_arguments_are_named(arguments, settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        simulate(*arguments, **settings)
