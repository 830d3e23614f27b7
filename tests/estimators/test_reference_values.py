"""Each test against independent software and the papers."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr
from sksurv.compare import compare_survival

from sksurvseq import RMST, CalendarSnapshot, Logrank, PairedLogrank, PairedYLS, WindowRMST
from sksurvseq.weights import FlemingHarrington
from tests.support.data import as_xy, named_trial, random_trial, reference

PAIRED = reference("paired_tests")


def paired_test(weight, **settings):
    return (PairedYLS if weight in ("yls", "pepe-fleming") else PairedLogrank)(weight, **settings)


def snapshot(records, at):
    return CalendarSnapshot(at, time_unit="days").fit_transform(records)


@pytest.mark.slow
@pytest.mark.parametrize("weight", ["yls", "pepe-fleming", "logrank", "gehan"])
@pytest.mark.parametrize("case", PAIRED)
def test_paired_tests_equal_corrsurv(case, weight):
    name, _, at = case.partition(" at ")
    records = snapshot(named_trial(name), float(at)) if at else named_trial(name)
    expected, tolerance = PAIRED[case][weight], 2e-4 if name == "etdrs.csv" else 1e-9
    settings = {"treatment": PAIRED[case]["treatment"], "ties": "published"}
    test = paired_test(weight, **settings).fit(records)
    assert test.horizon_ == approx(PAIRED[case]["horizon"], rel=1e-9)
    found = {"estimate": test.estimate_, "std_error": test.std_error_}
    for variance in ("pooled", "unpooled"):
        for suffix, pair in (("", "pair"), ("_ignoring_pairs", None)):
            test = paired_test(weight, variance=variance, pair=pair, **settings)
            found[f"z_{variance}{suffix}"] = test.fit(*as_xy(records)).statistic_
    assert found == approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("name", "treatment", "expected"),
    [
        ("etdrs.csv", "early", [4.63645, 3.75076, 4.89055]),
        ("paired_tied.csv", 1, [3.66330, 3.63147, 4.10610]),
    ],
)
def test_tie_corrected_values(name, treatment, expected):
    tests = [paired_test(w, treatment=treatment) for w in ("yls", "pepe-fleming", "logrank")]
    assert [test.fit(named_trial(name)).statistic_ for test in tests] == approx(expected, abs=5e-6)


@pytest.mark.parametrize("weight", ["yls", "pepe-fleming"])
def test_etdrs_as_murray_printed_it(weight):
    records, printed = named_trial("etdrs.csv"), reference("published")["murray_2001_etdrs"][weight]
    for suffix, pair in (("", "pair"), ("_ignoring_pairs", None)):
        test = PairedYLS(weight, treatment="early", ties="published", pair=pair)
        # The paper's 29.22 takes 1.96 for the quantile; 1.959964 gives 29.2253.
        test.set_params(conf_level=2 * ndtr(1.96) - 1).fit(records)
        assert round(test.estimate_, 2) == printed["estimate"]
        assert round(test.statistic_, 2) == printed[f"z{suffix}"]
        assert [round(end, 2) for end in test.confidence_interval_] == printed[f"interval{suffix}"]


def test_etdrs_logrank_as_murray_printed_it():
    test = PairedLogrank(treatment="early", ties="published").fit(named_trial("etdrs.csv"))
    printed = reference("published")["murray_2001_etdrs"]["logrank"]["pvalue"]
    assert float(f"{test.pvalue_:.3g}") == printed


@pytest.mark.parametrize(("name", "case"), reference("window_tests").items())
def test_windows_equal_corrsurv(name, case):
    for look in case["looks"]:
        records = snapshot(named_trial(name), look["at"])
        test = WindowRMST(case["tau"], treatment=case["treatment"]).fit(records)
        found = {
            "n": test.n_subjects_,
            "events": test.n_events_,
            "mean_treatment": test.arms_["mean"].iloc[0],
            "mean_control": test.arms_["mean"].iloc[1],
            "estimate": test.estimate_,
            "std_error": test.std_error_,
            "z": test.statistic_,
        }
        assert found == approx({key: look[key] for key in look if key != "at"}, rel=1e-7)


@pytest.mark.parametrize("look", reference("unpaired_tests")["cgd.csv"]["looks"])
def test_unpaired_tests_equal_r_survival(look):
    records = snapshot(named_trial("cgd.csv"), look["at"])

    def z(*weight, **settings):
        return Logrank(*weight, treatment="interferon", **settings).fit(records).statistic_

    rmst = RMST(180, treatment="interferon").fit(records)
    found = {
        "n": rmst.n_subjects_,
        "events": rmst.n_events_,
        "z_logrank": z(),
        "z_fleming_harrington_1_0": z(FlemingHarrington(1, 0)),
        "z_stratified": z(strata="hospital"),
        "rmst_estimate": rmst.estimate_,
        "rmst_std_error": rmst.std_error_,
    }
    assert found == approx({key: look[key] for key in look if key != "at"}, rel=1e-9)


@pytest.mark.parametrize("grid", [None, 0.5])
def test_logrank_equals_compare_survival(grid):
    X, y = as_xy(random_trial(3, grid=grid))
    chi_square, pvalue, table, _ = compare_survival(y, X["arm"].to_numpy(), return_stats=True)
    test = Logrank().fit(X["arm"].to_numpy(), y)
    assert (test.statistic_**2, test.pvalue_) == approx((chi_square, pvalue), rel=1e-10)
    np.testing.assert_allclose(test.arms_["expected_events"], table["expected"][::-1])
