import numpy as np
import pytest
from pytest import approx
from sklearn.base import clone

from sksurvseq import GroupSequentialMonitor, Logrank, MaxCombo, PairedLogrank, WindowRMST
from sksurvseq.spending import JennisonTurnbull
from sksurvseq.weights import FlemingHarrington
from tests.support.data import random_trial
from tests.support.estimators import single_tests

DRAWS = 400_000
SINGULAR = [Logrank(FlemingHarrington(*powers)) for powers in [(0, 0), (1, 0), (0, 1), (1, 1)]]
MIXED = [PairedLogrank(), Logrank("gehan"), WindowRMST(1)]


def normal_draws(correlation):
    rng = np.random.default_rng(0)
    return rng.multivariate_normal(np.zeros(len(correlation)), correlation, DRAWS, method="eigh")


def within_monte_carlo_error(probability):
    return approx(probability, abs=4 * np.sqrt(probability * (1 - probability) / DRAWS))


@pytest.mark.slow
@pytest.mark.parametrize("tests", [SINGULAR, MIXED], ids=["singular", "mixed"])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_pvalue_agrees_with_monte_carlo(tests, alternative, trial):
    combo = MaxCombo(tests, alternative=alternative).fit(trial)
    extremity = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    observed = extremity([test.statistic_ for test in combo.components_]).max()
    share = np.mean(extremity(normal_draws(combo.correlation_)).max(axis=1) >= observed)
    assert extremity(combo.statistic_) == observed
    assert share == within_monte_carlo_error(combo.pvalue_)


def test_fleming_harrington_weights_are_linearly_dependent(trial):
    assert np.linalg.matrix_rank(MaxCombo(SINGULAR).fit(trial).correlation_, tol=1e-9) == 3


@pytest.mark.slow
@pytest.mark.parametrize("tests", [SINGULAR, MIXED], ids=["singular", "mixed"])
def test_bounds_spend_their_error_by_monte_carlo(tests):
    monitor = GroupSequentialMonitor(MaxCombo(tests), [2, 3, 4], safety=JennisonTurnbull())
    results = monitor.fit(random_trial(2, 100, effect=0)).results_
    draws = normal_draws(monitor.correlation_).reshape(DRAWS, 3, len(tests))
    running = np.ones(DRAWS, dtype=bool)
    upper_errors, lower_errors = (
        np.diff(results[side], prepend=0) for side in ("spent_upper", "spent_lower")
    )
    for look, row in results.iterrows():
        high, low = draws[:, look].max(axis=1) >= row.upper, draws[:, look].min(axis=1) <= row.lower
        assert np.mean(running & high) == within_monte_carlo_error(upper_errors[look])
        assert np.mean(running & low) == within_monte_carlo_error(lower_errors[look])
        running &= ~high & ~low


@pytest.mark.slow
@pytest.mark.parametrize("test", single_tests(), ids=repr)
def test_a_combination_of_one_is_that_test(test, trial):
    alone, combo = clone(test).fit(trial), MaxCombo([test]).fit(trial)
    assert (combo.statistic_, combo.pvalue_) == approx((alone.statistic_, alone.pvalue_))
    one, other = (GroupSequentialMonitor(e, [2, 4]).fit(trial) for e in (test, MaxCombo([test])))
    assert one.results_.equals(other.results_)


@pytest.mark.slow
def test_the_plan_names_every_test_of_a_long_combination(trial):
    powers = [(rho, gamma) for rho in (0, 1, 2) for gamma in (0, 1, 2)]
    columns = {"arm": "treatment group", "time": "years followed", "event": "relapse seen"}
    tests = [Logrank(FlemingHarrington(*pair), **columns) for pair in powers]
    monitor = GroupSequentialMonitor(MaxCombo(tests), [4]).fit(trial.rename(columns=columns))
    plan = next(line for line in monitor.summary().splitlines() if line.startswith("Estimator:"))
    assert plan.count("Logrank(") == len(tests)


def test_a_repeated_test_costs_nothing(trial):
    assert MaxCombo([Logrank()] * 3).fit(trial).pvalue_ == approx(Logrank().fit(trial).pvalue_)


def test_correlation_sums_influence_within_the_coarsest_units(trial):
    combo = MaxCombo([Logrank(), PairedLogrank("gehan")]).fit(trial)
    totals = [test.influence_.groupby(trial["pair"]).sum() for test in combo.components_]
    assert combo.correlation_[0, 1] == approx(np.corrcoef(totals)[0, 1])
