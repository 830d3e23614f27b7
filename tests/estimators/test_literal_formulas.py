"""The linear-time forms against the papers' own formulas."""

import warnings

import numpy as np
import pytest
from hypothesis import assume, given
from pytest import approx

from sksurvseq import RMST, GroupSequentialMonitor, Logrank, PairedLogrank, PairedYLS, WindowRMST
from sksurvseq.weights import FlemingHarrington, Piecewise
from tests.support import literal_murray, literal_tsiatis, literal_xia
from tests.support.data import cut_by_hand, random_trial, trials

EXACT = {"rel": 1e-10, "abs": 1e-13}
RANK_WEIGHTS = [
    *literal_murray.RANK_WEIGHTS.items(),
    (FlemingHarrington(1, 0.5), literal_murray.fleming_harrington(1, 0.5)),
    (lambda t: 1 / (1 + t), lambda _, t: 1 / (1 + t)),
    (Piecewise([1], [0.5, 2]), lambda _, t: np.where(t < 1, 0.5, 2)),
]
AREA_WEIGHTS = [
    ("yls", "yls"),
    ("pepe-fleming", "pepe-fleming"),
    (lambda t: np.exp(-t), ("area", lambda t: 1 - np.exp(-t))),
    (lambda t: 0.5 if t < 0.9 else 1, ("area", lambda t: t - 0.5 * np.minimum(t, 0.9))),
    (Piecewise([0.9], [0.5, 1]), ("area", lambda t: t - 0.5 * np.minimum(t, 0.9))),
]
PAIRED = [(PairedYLS, *w) for w in AREA_WEIGHTS] + [(PairedLogrank, *w) for w in RANK_WEIGHTS]


def starts_of(records, step):
    return np.arange(records["time"].max() // step + 1) * step


def published_correlation(estimator, records):
    monitor = GroupSequentialMonitor(estimator, [2, 4], correlation="published", start=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The published correlation matrix")
        return monitor.set_params(data_cutoff="final").fit(records).correlation_[0, 1]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "weight", "literal"), PAIRED)
@given(trials)
def test_paired_variances_equal_the_double_integrals(family, weight, literal, records):
    test = family(weight, ties="published").fit(records)
    pooled = literal_murray.estimate_and_error(records, literal, pooled=True)
    unpooled = literal_murray.estimate_and_error(records, literal, pooled=False)
    assert (test.estimate_, test.null_std_error_) == approx(pooled, **EXACT)
    assert test.std_error_ == approx(unpooled[1], **EXACT)


@given(trials)
def test_tau_ends_the_double_integral(records):
    test = PairedYLS(tau=1.3, ties="published").fit(records)
    expected = literal_murray.estimate_and_error(records, "yls", pooled=True, tau=1.3)
    assert (test.estimate_, test.null_std_error_) == approx(expected, **EXACT)


@given(trials)
def test_rmst_has_greenwoods_variance(records):
    tau, means, variance = 1.3, [], 0.0
    for _, arm in records.groupby("arm"):
        grid = np.unique([0, *arm["time"][arm["time"] < tau]])
        counts = literal_murray.Counts(arm, grid)
        areas = counts.S * np.diff([*grid, tau])
        means.append(areas.sum())
        greenwood = literal_murray.divide(counts.dN, counts.Y * (counts.Y - counts.dN))
        variance += sum(areas[k:].sum() ** 2 * greenwood[k] for k in range(len(grid)))
    test = RMST(tau).fit(records)
    assert (test.estimate_, test.std_error_**2) == approx((means[1] - means[0], variance), **EXACT)


@pytest.mark.slow
@pytest.mark.parametrize(("weight", "literal"), RANK_WEIGHTS)
@pytest.mark.parametrize("covariate", [None, "age"])
def test_logrank_equals_the_sum_over_events(weight, literal, covariate):
    for records in (random_trial(0, 20), random_trial(1, 40, grid=0.25, singletons=0.2)):
        test = Logrank(weight, covariate=covariate).fit(records)
        expected = literal_tsiatis.z_and_null_error([records], literal, covariate or "arm")
        assert (test.statistic_, test.null_std_error_) == approx(expected, **EXACT)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:There are 3 strata")  # the smallest trials have thin ones
@given(trials)
def test_strata_add_their_scores(records):
    test = Logrank(FlemingHarrington(1, 0), strata="site").fit(records)
    strata = [stratum for _, stratum in records.groupby("site")]
    expected = literal_tsiatis.z_and_null_error(strata, literal_murray.fleming_harrington(1, 0))
    assert (test.statistic_, test.null_std_error_) == approx(expected, **EXACT)


@pytest.mark.slow
@pytest.mark.parametrize("pair", [None, "pair"])
@pytest.mark.parametrize("step", [0.25, 0.5, 1.5])
@given(trials)
def test_windows_equal_section_3(pair, step, records):
    test = WindowRMST(1, step=step, pair=pair).fit(records)
    expected = literal_xia.estimate_and_error(records, starts_of(records, step), 1, bool(pair))
    assert (test.estimate_, test.std_error_) == approx(expected, **EXACT)


@pytest.mark.slow
@pytest.mark.parametrize("variance", ["pooled", "unpooled"])
@pytest.mark.parametrize(("family", "weight", "literal"), [PAIRED[i] for i in (0, 1, 5, 6)])
@given(trials)
def test_published_covariance_equals_appendix_a2(variance, family, weight, literal, records):
    looks = cut_by_hand(records, 2), cut_by_hand(records, 4)
    assume(looks[0].groupby("arm")["event"].sum().min() > 1)
    expected = literal_murray.correlation(*looks, literal, variance == "pooled")
    found = published_correlation(family(weight, variance=variance, ties="published"), records)
    assert found == approx(np.clip(expected, -1, 1), **EXACT)


@pytest.mark.slow
@given(trials)
def test_published_covariance_equals_tsiatis_with_another_test_at_each_look(records):
    looks = cut_by_hand(records, 2), cut_by_hand(records, 4)
    weights = [literal_murray.RANK_WEIGHTS[name] for name in ("gehan", "peto-prentice")]
    found = published_correlation([Logrank("gehan"), Logrank("peto-prentice")], records)
    assert found == approx(min(literal_tsiatis.correlation(*looks, *weights), 1), **EXACT)


@pytest.mark.slow
@given(trials)
def test_published_covariance_equals_section_4_of_xia(records):
    looks = cut_by_hand(records, 2), cut_by_hand(records, 4)
    assume(looks[0].groupby("arm")["event"].sum().min() > 1)
    expected = literal_xia.correlation(*looks, *(starts_of(look, 0.5) for look in looks), 1)
    assert published_correlation(WindowRMST(1), records) == approx(min(expected, 1), **EXACT)


@pytest.mark.slow
@pytest.mark.parametrize(("weight", "independent"), [("logrank", True), ("gehan", False)])
def test_only_the_logrank_has_independent_increments(weight, independent):
    records = random_trial(5, 300, accrual=3)
    monitor = GroupSequentialMonitor(Logrank(weight), [1.5, 3, 5], correlation="published")
    matrix = monitor.fit(records).correlation_
    # The variances of the scores: with independent increments the covariance is the earlier one.
    variances = []
    for at in monitor.looks:
        look = cut_by_hand(records, at)
        Q, _, v = literal_tsiatis.terms(
            look, np.unique(look["time"]), literal_murray.RANK_WEIGHTS[weight], "arm"
        )
        variances.append(Q**2 @ v)
    assert np.isclose(matrix[0, 2], np.sqrt(variances[0] / variances[2])) == independent
    assert np.isclose(matrix[0, 2], matrix[0, 1] * matrix[1, 2]) == independent
