"""What makes a simulation quick changes none of its decisions."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from sksurvseq import RMST, Cox, GroupSequentialMonitor, Logrank, MaxCombo, PairedYLS, WindowRMST
from sksurvseq._bounds.limits import _both_high
from sksurvseq._engine.brackets import Brackets
from sksurvseq._engine.decisions import ROUGH_PASSES, decide_looks
from sksurvseq._engine.engine import Engine
from sksurvseq._kernels.grid import Grid
from sksurvseq.futility import BetaSpending, FixedBounds
from sksurvseq.simulation import Scenario, simulate
from sksurvseq.simulation._adapt import adapt, plan_of
from sksurvseq.simulation._distributions import times_at
from sksurvseq.simulation._population import Population
from sksurvseq.simulation._trials import NumberedTrials, batch_of
from sksurvseq.spending import JennisonTurnbull, Pocock
from sksurvseq.weights import FlemingHarrington
from tests.support.data import random_trial

TRIALS = Scenario(
    30, treatment=stats.expon(scale=2.4), control=stats.expon(scale=2), entry=stats.uniform(0, 3)
)
LATE = Logrank(FlemingHarrington(0, 2))
TESTS = {
    "logrank": Logrank(),
    "RMST": RMST(1),  # not estimable at first, and the same at the last two looks
    "windows": WindowRMST(1),
    "by look": [LATE, Logrank("gehan"), LATE, PairedYLS(pair=None), LATE],
    "combination": MaxCombo([Logrank(), LATE]),
}
RULES = {
    "plain": {},
    "loose": {"efficacy": Pocock(0.2), "safety": JennisonTurnbull(0.3, 0.1)},
    "beta": {"futility": BetaSpending(Pocock(0.2), drift=3), "safety": JennisonTurnbull()},
    "binding": {"futility": BetaSpending(Pocock(0.3), drift=2.5, binding=True)},
    "held at 0": {"futility": FixedBounds([1.5] * 4, binding=True), "efficacy": Pocock(0.2)},
    "some looks": {"efficacy_looks": [2, 5], "safety_looks": [1, 3, 4], "efficacy": Pocock(0.1)},
}


def batch_and_plan(test, rule, count, looks=(1, 2, 3, 4, 5), scenario=TRIALS):
    monitor, scenario = adapt(GroupSequentialMonitor(test, looks, **rule), scenario)
    plan, population = plan_of(monitor), Population(scenario)
    return plan, batch_of(plan, population, NumberedTrials(population, 0, count).draw(range(1)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "rule"),
    [(t, r) for t in TESTS for r in RULES if t != "combination" or r in ("loose", "beta")],
)
def test_bounds_lie_in_their_brackets_and_those_taken_as_known_move_no_decision(test, rule):
    plan, batch = batch_and_plan(TESTS[test], RULES[rule], 5)
    engine, brackets, trials = Engine(plan, batch), Brackets(plan.rule), np.arange(5)
    looks, steps = [engine.inputs(look) for look in engine.replay()], []

    def assert_inside(number, step):
        eager, cautious = brackets.limits[number].eager, brackets.limits[number].cautious
        assert (np.array([cautious[0], eager[1]]) <= [step.lower, step.upper]).all()
        assert (np.array([eager[0], cautious[1]]) >= [step.lower, step.upper]).all()
        is_own = (step.futility < step.upper) & ~looks[number].final
        assert ((cautious[2] <= step.futility) & (step.futility <= eager[2]))[is_own].all()

    for number, look in enumerate(looks):
        steps.append(look.step(plan.rule, steps))
        brackets.add(look)
        assert_inside(number, steps[-1])
    for number, step in enumerate(steps):
        brackets.narrowed(number, trials)
        assert_inside(number, step)

    # Put z on a bound of the last two looks in turn, so that just that side is sought.
    points, margin = ROUGH_PASSES[-1]
    for last, side in ((3, "lower"), (3, "futility"), (4, "upper")):
        bound = getattr(steps[last], side)
        if not (is_finite := np.isfinite(bound)).any():
            continue
        z = np.broadcast_to(np.where(is_finite, bound, 0)[:, None], looks[last].z.shape)
        brackets, rough = Brackets(plan.rule), []
        for number, look in enumerate([*looks[:last], replace(looks[last], z=z)]):
            brackets.add(look)
            brackets.narrowed(number, trials)
        reached = np.broadcast_to(np.arange(last + 1) == last, (5, last + 1))
        for number, look in enumerate(looks[: last + 1]):
            known = brackets.known(number, trials, reached, margin)
            rough.append(look.step(plan.rule, rough, trials, points, known))
        assert getattr(rough[-1], side)[is_finite] == approx(bound[is_finite], abs=margin)


@given(*[st.floats(-5, 5)] * 2, st.floats(-0.99, 0.99))
def test_the_bivariate_tail_is_scipys(first, second, correlation):
    normal = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    found = _both_high(*np.array([[first], [second], [correlation]]))
    assert found[0] == approx(normal.cdf([-first, -second]), abs=1e-9)


@pytest.mark.parametrize("test", [Cox(), RMST(1), TESTS["combination"]], ids=repr)
def test_a_correlation_that_was_put_off_is_the_same(test):
    plan, batch = batch_and_plan(test, {}, 12)
    at_once, put_off = Engine(plan, batch), Engine.for_decisions(plan, batch)
    looks = list(zip(at_once.replay(), put_off.replay(), strict=True))
    for number, trials in ((2, np.array([7, 1])), (0, slice(None)), (4, np.array([1, 3]))):
        expected = at_once.inputs(looks[number][0]).correlation(trials)
        assert put_off.inputs(looks[number][1]).correlation(trials) == approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "distribution",
    [
        *(stats.expon(), stats.expon(1, 2), stats.expon(scale=np.float32(0.3))),
        *(stats.uniform(0.5, 2), stats.weibull_min(0.7, scale=3), stats.weibull_min(c=2, loc=1)),
        *(stats.lognorm(1, 0, 1.35), stats.expon(scale=-1), stats.gamma(2)),
    ],
)
def test_times_in_closed_form_are_scipys(distribution):
    survival = np.array([0, 2.0**-54, 1e-9, 0.3, 0.5, 1 - 1e-12, 1])
    np.testing.assert_allclose(times_at(distribution, survival), distribution.isf(survival), 1e-14)


@given(st.integers(0, 2**32), st.sampled_from([None, 0.5]), st.sampled_from(["efron", "breslow"]))
def test_cox_with_the_arm_alone_is_the_general_model(seed, grid, ties):
    records = random_trial(seed, 25, grid=grid).assign(constant=1.0)
    alone, general = (Cox(names, ties=ties).fit(records) for names in (None, ["constant"]))
    assert (alone.estimate_, alone.std_error_) == approx((general.estimate_, general.std_error_))
    assert alone.influence_.to_numpy() == approx(general.influence_.to_numpy(), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("points", "margin"), ROUGH_PASSES[1:])
def test_a_rough_solve_converges_where_looks_are_all_but_the_same(points, margin):
    scenario = replace(TRIALS, n=60, entry=stats.uniform(0, 2))
    looks = [2.3, 2.6, 2.8, 2.9, 4]
    engine = Engine(*batch_and_plan(RMST(1), {"efficacy": Pocock()}, 40, looks, scenario))
    rough, exact = [], []
    for look in engine.replay():
        rough.append(engine.step(look, rough, points=points))
        exact.append(engine.step(look, exact))
        assert rough[-1].upper == approx(exact[-1].upper, abs=margin)


@pytest.mark.slow
def test_a_combination_near_both_its_bounds_decides_as_the_exact_solve_does():
    alike = MaxCombo([Logrank(name) for name in ("logrank", "gehan", "tarone-ware")])
    plan, batch = batch_and_plan(alike, RULES["loose"], 1, [3, 5])
    engine = Engine(plan, batch)
    look = engine.inputs(next(engine.replay()))
    step, offsets = look.step(plan.rule, []), [-0.2, -0.1, -0.006, 0.006, 0.1, 0.2]
    z = np.array([[step.lower[0] + a, 0, step.upper[0] + b] for a in offsets for b in offsets])
    trials = replace(look.of_trials(np.zeros(len(z), dtype=int)), z=z)
    assert (decide_looks(plan.rule, [trials], None)[1] == trials.decide(step)).all()


@pytest.mark.parametrize(
    ("tests", "plan", "message"),
    [
        (TESTS["combination"], {"futility": FixedBounds([0], binding=True)}, "binding futility"),
        ([Logrank(), TESTS["combination"]], {"correlation": "independent"}, "same number of tests"),
    ],
)
def test_a_plan_is_refused_even_if_every_trial_stops_before_it_matters(tests, plan, message):
    sure = replace(TRIALS, n=200, treatment=stats.expon(scale=20))
    with pytest.raises(ValueError, match=message):
        simulate(GroupSequentialMonitor(tests, [4, 5], **plan), sure, n_trials=5, random_state=0)


@given(st.integers(0, 2**32), st.sampled_from([(300,), (3, 100)]))
def test_times_that_differ_in_their_last_bits_are_sorted(seed, shape):
    rng = np.random.default_rng(seed)
    time = rng.integers(0, 30, shape) * (1 + rng.integers(0, 2000, shape) * 2.0**-52)
    assert (time.take(Grid.of(time, time > 0).order) == np.sort(time)).all()
