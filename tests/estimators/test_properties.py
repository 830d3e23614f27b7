"""What must hold of every test, whatever the data."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from sklearn.base import clone

from sksurvseq import RMST, Logrank, MaxCombo, PairedLogrank, PairedYLS, WindowRMST
from sksurvseq._kernels.grid import Grid
from sksurvseq.exceptions import MonitoringWarning, NotEstimableError
from sksurvseq.weights import FlemingHarrington, Piecewise
from tests.support.data import as_xy, random_trial, trials
from tests.support.estimators import each_test, single_tests
from tests.support.plans import SETTINGS, Time


@pytest.mark.slow
@each_test
@given(trials)
def test_swapping_the_arms_changes_the_sign_alone(test, records):
    one, other = (clone(test).set_params(treatment=arm).fit(records) for arm in (1, 0))
    assert (one.estimate_, one.statistic_) == approx((-other.estimate_, -other.statistic_))
    assert (one.std_error_, one.pvalue_) == approx((other.std_error_, other.pvalue_))


@pytest.mark.slow
@each_test
@given(trials, st.sampled_from([1 / 365.25, 30.4375, 1e6 / 3]))
def test_the_time_unit_does_not_matter(test, records, factor):
    scaled = clone(test)
    for name, value in test.get_params(deep=False).items():
        if value is not None and any(isinstance(one, Time) for one in SETTINGS.get(name, ())):
            scaled.set_params(**{name: value * factor})
    scaled.fit(records.assign(time=records["time"] * factor))
    assert scaled.statistic_ == approx(clone(test).fit(records).statistic_, rel=1e-9)


@pytest.mark.slow
@each_test
@given(trials)
def test_row_order_and_form_do_not_matter(test, records):
    one = clone(test).fit(records)
    other = clone(test).fit(*as_xy(records.sample(frac=1, random_state=0)))
    assert other.statistic_ == approx(one.statistic_, rel=1e-10)
    np.testing.assert_allclose(other.influence_.sort_index(), one.influence_, atol=1e-12)


@each_test
def test_a_benefit_is_positive_and_the_data_are_untouched(test):
    records = random_trial(2, 150, effect=1)
    before = records.copy()
    fitted = clone(test).fit(records)
    assert fitted.estimate_ > 0
    if not isinstance(test, Logrank):  # its estimate is the root of its score
        assert fitted.statistic_ == approx(fitted.estimate_ / fitted.null_std_error_)
    assert fitted.score(records) == fitted.statistic_ > 3
    assert f"{fitted.statistic_:.3f}" in fitted.summary()
    pd.testing.assert_frame_equal(records, before)


@pytest.mark.parametrize("test", single_tests(), ids=repr)
def test_influence_is_centred_and_gives_the_variance(test):
    records = random_trial(4, 4000, effect=0)
    fitted = clone(test).fit(records)
    assert fitted.influence_.groupby(records["arm"]).sum().abs().max() < 1e-10
    totals = fitted.influence_.groupby(fitted.units_).sum()
    # Two consistent estimates of one variance, at 4,000 pairs.
    assert np.sqrt(totals @ totals) == approx(fitted.null_std_error_, rel=0.06)


@pytest.mark.parametrize("test", [PairedYLS(tau=2, variance="unpooled"), WindowRMST(1), Logrank()])
def test_influence_is_what_leaving_a_subject_out_changes(test):
    records = random_trial(6, 300, effect=0)
    fitted = clone(test).fit(records)
    rows = records.index[::30]
    changes = [fitted.estimate_ - clone(test).fit(records.drop(row)).estimate_ for row in rows]
    assert np.polyfit(fitted.influence_[rows], changes, 1)[0] == approx(1, abs=0.05)


@given(trials)
def test_without_censoring_yls_is_the_mean_paired_difference(records):
    complete = records[records.duplicated("pair", keep=False)].assign(event=True)
    test = PairedYLS().fit(complete)
    capped = complete.pivot(index="pair", columns="arm", values="time").clip(upper=test.horizon_)
    assert test.estimate_ == approx((capped[1] - capped[0]).mean(), abs=1e-12)


@pytest.mark.parametrize("family", [PairedYLS, PairedLogrank])
def test_the_tie_correction_changes_nothing_without_ties(family, trial):
    corrected, published = (family(ties=ties).fit(trial) for ties in ("corrected", "published"))
    assert corrected.statistic_ == approx(published.statistic_, rel=1e-12)
    assert corrected.std_error_ == approx(published.std_error_, rel=1e-12)


@pytest.mark.parametrize("test", [PairedYLS(), PairedLogrank(), Logrank()], ids=repr)
def test_events_in_one_arm_only_give_a_finite_statistic(test, trial):
    fitted = test.fit(trial.assign(event=trial["event"] & (trial["arm"] == 0)))
    assert 0 < fitted.statistic_ < np.inf


@pytest.mark.parametrize("family", [Logrank, PairedLogrank])
@pytest.mark.parametrize("weight", [FlemingHarrington(0, 1), FlemingHarrington(0.5, 0.5)])
def test_an_event_at_time_zero(family, weight, trial):
    trial.loc[0, ["time", "event"]] = 0.0, True
    at_zero = family(weight).fit(trial).statistic_
    trial.loc[0, "time"] = 1e-6
    assert at_zero == approx(family(weight).fit(trial).statistic_)


@each_test
def test_near_ties_are_ties(test, trial):
    trial.loc[[0, 1, 100], "event"] = True
    exact, near = trial.copy(), trial.copy()
    exact.loc[[0, 1, 100], "time"] = 0.3
    near.loc[[0, 1, 100], "time"] = 0.3, 0.1 + 0.2, 0.1 + 0.2
    assert clone(test).fit(near).statistic_ == approx(clone(test).fit(exact).statistic_, rel=1e-12)


@each_test
def test_no_events_is_not_estimable(test, trial):
    with pytest.raises(NotEstimableError, match="no events"):
        clone(test).fit(trial.assign(event=False))


def test_identical_partners_are_not_estimable():
    twins = pd.DataFrame({"pair": [0, 1, 0, 1], "arm": [0, 0, 1, 1], "time": [1, 2, 1, 2]})
    with pytest.raises(NotEstimableError, match="pairs agree"):
        PairedYLS(variance="unpooled").fit(twins.assign(time=[1, 1, 1, 1], event=True))


def test_rmst_names_the_largest_usable_tau():
    records = {"arm": [0, 0, 1, 1, 1], "time": [1, 4.5, 2, 3, 9], "event": [1, 0, 1, 0, 0]}
    with pytest.raises(NotEstimableError, match=r"largest usable tau is 4\.5"):
        RMST(5).fit(records)
    assert RMST(4.5).fit(records).estimate_ == approx((2 + 2.5 * 2 / 3) - (1 + 3.5 / 2))


def test_windows_warn_of_unequal_dropout():
    records = random_trial(0, 300)
    loss = np.where(records["arm"] == 1, np.random.default_rng(0).exponential(1.5, 600), np.inf)
    records["event"] &= records["time"] <= loss
    records["time"] = np.minimum(records["time"], loss)
    with pytest.warns(MonitoringWarning, match="dropout is faster in 1.*mix of early and late"):
        WindowRMST(1).fit(records)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_sides_and_level(alternative, trial):
    test = PairedYLS(alternative=alternative, conf_level=0.9).fit(trial)
    z, around = test.statistic_, stats.norm(test.estimate_, test.std_error_)
    pvalue, quantiles = {
        "two-sided": (2 * stats.norm.sf(abs(z)), [0.05, 0.95]),
        "greater": (stats.norm.sf(z), [0.1, 1]),
        "less": (stats.norm.cdf(z), [0, 0.9]),
    }[alternative]
    assert test.pvalue_ == approx(pvalue)
    assert test.confidence_interval_ == approx(tuple(around.ppf(quantiles)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PairedYLS("pepe"), "weight must be one of 'yls', 'pepe-fleming'"),
        (lambda: Logrank("gehen"), "Did you mean 'gehan'"),
        (lambda: PairedYLS(lambda t: 1 - t), "weight must be finite and at least 0"),
        (lambda: PairedYLS(variance="robust"), "variance must be one of"),
        (lambda: PairedLogrank(ties="efron"), "ties must be one of"),
        (lambda: RMST(-1), "tau must be a finite number above 0; got -1"),
        (lambda: WindowRMST(), "needs tau"),
        (lambda: WindowRMST(1, step=1, starts=[0]), "step or starts, not both"),
        (lambda: WindowRMST(1e-6), r"would make [\d,]+ rows, and the limit is 50,000,000"),
        (lambda: Logrank(conf_level=95), "conf_level"),
        (lambda: Logrank(covariate="age", treatment=1), "takes the place of the arm"),
        (lambda: Logrank(Piecewise([1], [1])), "one more value than breaks"),
        (lambda: Logrank(FlemingHarrington(-1, 0)), "rho"),
        (lambda: MaxCombo([]), "one or more tests"),
        (lambda: MaxCombo([Logrank(), Logrank(treatment=0)]), "same way round"),
    ],
)
def test_bad_settings_are_named(make, message, trial):
    with pytest.raises(ValueError, match=message):
        make().fit(trial)


@given(st.integers(0, 2**32), st.sampled_from([1e-16, 1e-14, 1e-3]))
def test_the_packed_sort_orders_times_that_differ_in_their_last_bits(seed, spacing):
    rng = np.random.default_rng(seed)
    time = rng.choice([-0.0, 1.0, 2.5], (3, 400)) * (1 + spacing * rng.integers(50, size=(3, 400)))
    order = Grid.of(time, time > 0).order
    np.testing.assert_array_equal(time.take(order), np.sort(time))
    np.testing.assert_array_equal(np.sort(order).ravel(), np.arange(time.size))
