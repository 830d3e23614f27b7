import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from sklearn.pipeline import make_pipeline

from sksurvseq import GroupSequentialMonitor, ResidualWindows, WindowRMST
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.simulation import Scenario, simulate
from tests.support.data import cut_by_hand, named_trial, reference, trials
from tests.support.literal_balanced import estimate_and_errors

WINDOWS = [{}, {"step": 0.25}, {"starts": [0.25, 0.5, 1.75]}]
DROPOUT = Scenario(
    150,
    treatment=stats.weibull_min(2, scale=2),
    control=stats.weibull_min(2, scale=2),
    loss=(stats.expon(scale=2), None),
    duration=5,
)


@pytest.mark.parametrize("case", reference("balanced_windows"))
def test_reference_values(case):
    records = named_trial(case["file"])
    settings = {name: case[name] for name in ("tau", "step", "pair", "treatment")}
    test = WindowRMST(method="balanced", **settings)
    test.fit(records if case["at"] is None else cut_by_hand(records, case["at"]))
    found = [*test.arms_["mean"], test.estimate_, test.statistic_, test.std_error_]
    names = "mean_treatment", "mean_control", "estimate", "statistic", "std_error"
    assert found == approx([case[name] for name in names], rel=1e-9)


@settings(max_examples=6)
@given(trials, st.sampled_from(WINDOWS), st.sampled_from([None, "pair"]))
def test_against_the_literal_formula_with_a_numerical_derivative(records, windows, pair):
    test = WindowRMST(1, method="balanced", pair=pair, **windows).fit(records)
    expected = estimate_and_errors(records, 1, test.starts_, paired=pair is not None)
    assert (test.estimate_, test.null_std_error_, test.std_error_) == approx(expected, rel=1e-6)


@given(trials, st.sampled_from(WINDOWS))
def test_with_nobody_censored_the_estimate_is_the_published_one(records, windows):
    complete = records.assign(event=True)
    one, other = (
        WindowRMST(1, method=m, **windows).fit(complete) for m in ("balanced", "published")
    )
    np.testing.assert_allclose(one.arms_["mean"], other.arms_["mean"])


@given(trials, st.sampled_from(WINDOWS))
def test_long_data_give_the_same(records, windows):
    piped = make_pipeline(ResidualWindows(1, **windows), WindowRMST(method="balanced", pair="pair"))
    alone = WindowRMST(1, method="balanced", pair="pair", **windows)
    assert piped.fit(records)[-1].statistic_ == approx(alone.fit(records).statistic_)


def test_long_data_that_have_lost_the_events_between_windows_are_refused(trial):
    long = ResidualWindows(0.5, step=1).fit_transform(trial)
    with pytest.raises(ValueError, match="between two windows"):
        WindowRMST(method="balanced").fit(long.copy())


@pytest.mark.slow
def test_it_holds_its_error_where_the_published_test_does_not():
    balanced, published = (
        simulate(WindowRMST(1, method=method), DROPOUT, n_trials=2000, random_state=0)
        for method in ("balanced", "published")
    )
    assert published.efficacy_rate > 0.3
    error = 3 * np.sqrt(0.025 * 0.975 / 2000)
    assert (balanced.efficacy_rate, balanced.safety_rate) == approx((0.025, 0.025), abs=error)


def test_the_published_tests_warning_names_the_cure():
    X, y = DROPOUT.sample(0)
    with pytest.warns(MonitoringWarning, match="method='balanced'"):
        WindowRMST(1).fit(X, y)
    assert "Warning" not in WindowRMST(1, method="balanced").fit(X, y).summary()


def test_no_correlation_is_published_and_the_method_is_checked(trial):
    monitor = GroupSequentialMonitor(
        WindowRMST(1, method="balanced"), [2, 4], correlation="published"
    )
    with pytest.raises(ValueError, match="no formula is published"):
        monitor.fit(trial)
    with pytest.raises(ValueError, match="Did you mean 'balanced'"):
        WindowRMST(1, method="balance").fit(trial)
