"""The score test at a margin, intervals where an arm has no events, and margins out of range."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import binom, norm
from sklearn.pipeline import make_pipeline

from sksurvseq import (
    RMST,
    Adjusted,
    Cox,
    GroupSequentialMonitor,
    Logrank,
    Milestone,
    NonInferiority,
    PairedLogrank,
    PairedYLS,
    ResidualWindows,
    WindowRMST,
    plotting,
)
from sksurvseq.exceptions import MonitoringWarning, NotEstimableError
from sksurvseq.futility import BetaSpending
from sksurvseq.spending import LanDeMetsOBrienFleming, Pocock
from tests.support.data import named_trial, reference, trials
from tests.support.literal_cox import score_and_information

PLAN = {"schedule": "events", "efficacy": LanDeMetsOBrienFleming(), "safety": None}
few_data = pytest.mark.filterwarnings("ignore:.*The margin is tested on few data")


def by_score(test, ratio):
    return NonInferiority(test, hazard_ratio=ratio, method="score")


def vaccine_trial(vaccinated, cases=40, n=1000):
    arm, time = np.arange(2 * n) % 2, np.full(2 * n, 100.0)
    is_vaccinated = np.isin(np.arange(cases), np.linspace(3, cases - 4, vaccinated).astype(int))
    time[2 * np.arange(cases) + is_vaccinated] = np.linspace(1, 90, cases)
    age = np.random.default_rng(0).normal(size=2 * n)
    return pd.DataFrame({"arm": arm, "entry": 0.0, "time": time, "event": time < 100, "age": age})


@pytest.mark.parametrize("case", reference("margins")["score_z"])
def test_the_score_test_is_coxphs(case):
    records, drug = named_trial("rhdnase.csv"), {"treatment": "rhDNase"}
    for name, test in [
        ("plain", Logrank(**drug)),
        ("plain", Cox(**drug)),
        ("strata_fev_group", Logrank(strata="fev_group", **drug)),
        ("covariate_fev", Cox(["fev"], **drug)),
    ]:
        found = by_score(test, case["hazard_ratio"]).fit(records)
        assert found.statistic_ == approx(case[name], abs=1e-7)
        assert found.hazard_ratio_interval_ == test.fit(records).hazard_ratio_interval_


def literal_z(records, ratio, **options):
    x, beta = records[["arm"]].to_numpy(float), np.log([ratio])
    score = score_and_information(records, x, beta, **options)[0][0]
    return -score / np.sqrt(score_and_information(records, x, beta, power=2, **options)[1][0, 0])


@few_data
@given(trials, st.floats(0.3, 3))
def test_the_score_test_is_its_formula(records, ratio):
    def weight(time):
        return 1 / (1 + time)

    found = by_score(Logrank(weight), ratio).fit(records).statistic_
    assert found == approx(literal_z(records, ratio, weight=weight), abs=1e-9)
    found = by_score(Cox(ties="breslow"), ratio).fit(records).statistic_
    assert found == approx(literal_z(records, ratio, efron=False), abs=1e-9)


@few_data
@pytest.mark.parametrize(
    "test", [Logrank(), Logrank("gehan", cluster="pair"), Adjusted(Logrank(strata="site"), ["age"])]
)
def test_at_a_ratio_of_1_with_no_ties_it_is_the_logrank_test(test, trial):
    found, plain = by_score(test, 1).fit(trial), test.fit(trial)
    assert found.statistic_ == approx(plain.statistic_)
    assert found.influence_.to_numpy() == approx(plain.influence_.to_numpy())


@few_data
@given(trials, st.sampled_from([Logrank("gehan"), Cox(["age"], strata="site")]))
def test_the_score_is_0_at_the_estimate(records, test):
    assert by_score(test, test.fit(records).hazard_ratio_).fit(records).statistic_ == approx(
        0, abs=1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize("test", [Logrank(), Cox(["age"]), Adjusted(Cox(), ["age"])], ids=str)
def test_more_evidence_never_lowers_the_score_test(test):
    monitors = [GroupSequentialMonitor(by_score(test, 0.7), [40, 100], **PLAN) for _ in range(4)]
    for monitor, vaccinated in zip(monitors, (4, 2, 1, 0), strict=True):
        assert monitor.partial_fit(vaccine_trial(vaccinated)).decision_ == "efficacy"
    assert (np.diff([monitor.results_["statistic"][0] for monitor in monitors]) > 0).all()


@pytest.mark.parametrize("wrap", [lambda test: test, make_pipeline])
def test_wald_warns_only_where_the_score_test_decides_otherwise(wrap):
    test = wrap(NonInferiority(Logrank(), hazard_ratio=0.7))
    with pytest.warns(MonitoringWarning, match=r"z = 3\.2.*z = 5\.0.*method='score'"):
        monitor = GroupSequentialMonitor(test, [40, 100], **PLAN).partial_fit(vaccine_trial(1))
    assert monitor.decision_ == "continue"
    assert "decides otherwise" in monitor.summary()
    assert GroupSequentialMonitor(test, [40, 100], **PLAN).partial_fit(vaccine_trial(4)).stopped_at_
    # Alone it decides at its own level, which means nothing to a monitor.
    test = wrap(NonInferiority(Logrank(conf_level=0.9999), hazard_ratio=0.7))
    with pytest.warns(MonitoringWarning, match="decides otherwise"):
        test.fit(vaccine_trial(4))
    assert GroupSequentialMonitor(test, [40, 100], **PLAN).partial_fit(vaccine_trial(4)).stopped_at_


@pytest.mark.slow
def test_with_no_events_in_an_arm_the_interval_is_the_score_tests(tmp_path):
    records = vaccine_trial(0)

    def limit(z):
        return brentq(lambda ratio: literal_z(records, ratio) - z, 1e-3, 1)

    high = limit(norm.isf(0.025))
    assert high == approx(0.025 ** (-1 / 40) - 1, abs=0.005)  # the exact binomial limit
    assert Logrank().fit(records).hazard_ratio_interval_ == approx((0, high))
    assert by_score(Cox(), 0.7).fit(records).hazard_ratio_interval_ == approx((0, high))
    assert Logrank(treatment=0).fit(records).hazard_ratio_interval_ == approx((1 / high, np.inf))
    assert Logrank(alternative="less").fit(records).hazard_ratio_interval_ == (0, np.inf)

    GroupSequentialMonitor(Logrank(), [40, 100], **PLAN).partial_fit(records).save_history(
        path := tmp_path / "history.json"
    )
    monitor = GroupSequentialMonitor.from_history(path)
    look = monitor.results_.iloc[0]
    assert [look["hazard_ratio_lower"], look["hazard_ratio_upper"]] == approx(
        [0, limit(look.upper)]
    )
    assert monitor.adjusted_inference().hazard_ratio_interval == approx((0, high))
    assert (
        f"repeated confidence interval of below {look['hazard_ratio_upper']:.3g}"
        in monitor.summary()
    )
    drawn = {line.get_marker(): line.get_ydata() for line in plotting.plot_effect(monitor).lines}
    assert drawn["v"] == approx([look["hazard_ratio_upper"]])


def test_a_later_stop_with_no_events_in_an_arm_has_no_adjusted_estimate():
    monitor = GroupSequentialMonitor(Logrank(), [10, 40, 100], **PLAN).fit(vaccine_trial(0))
    result = monitor.adjusted_inference()
    assert (result.look, result.estimate) == (2, None)
    assert "no events" in result.note


def test_cox_at_a_margin_points_to_the_score_test_when_it_has_no_estimate():
    with pytest.raises(NotEstimableError, match="method='score'"):
        NonInferiority(Cox(), hazard_ratio=0.7).fit(vaccine_trial(0))


@pytest.mark.parametrize(
    ("test", "settings", "message"),
    [
        (Milestone(1), {"margin": 10}, "a share, below 1"),
        (Milestone(1), {"margin": -1}, "a share, below 1"),
        (Adjusted(Milestone(1), ["age"]), {"margin": 1}, "a share, below 1"),
        (RMST(1), {"margin": 30}, "unit of the times, and below tau=1"),
        (WindowRMST(1), {"margin": 1}, "below tau=1"),
        (PairedYLS(tau=2), {"margin": 30}, "below tau=2"),
        (RMST(1), {"margin": 0.1, "method": "score"}, "tests a hazard ratio"),
        (Logrank(), {"hazard_ratio": 1.3, "method": "rao"}, "method must be one of"),
    ],
)
def test_a_margin_that_means_nothing_is_refused(test, settings, message, trial):
    with pytest.raises(ValueError, match=message):
        GroupSequentialMonitor(NonInferiority(test, **settings), [2, 4]).fit(trial)


@pytest.mark.parametrize(
    "test",
    [
        NonInferiority(PairedYLS(), margin=30),
        NonInferiority(PairedYLS(lambda time: 0.01 + 0 * time, tau=2), margin=0.5),
        make_pipeline(ResidualWindows(1), NonInferiority(WindowRMST(), margin=30)),
    ],
)
def test_a_margin_beyond_what_the_data_can_show_decides_nothing(test, trial):
    monitor = GroupSequentialMonitor(test, [2, 4]).fit(trial)
    assert set(monitor.results_["decision"]) == {"not estimable"}
    assert "is on the scale of the estimate" in monitor.summary()


@pytest.mark.parametrize(
    "test", [NonInferiority(Logrank(), hazard_ratio=30), NonInferiority(PairedLogrank(), margin=10)]
)
def test_on_a_scale_with_no_end_a_huge_margin_is_warned_of(test, trial):
    with pytest.warns(MonitoringWarning, match="Nearly any treatment passes"):
        test.fit(trial)


def test_a_design_effect_must_be_on_the_scale_too(trial):
    futility = BetaSpending(Pocock(0.1), effect=10)
    with pytest.raises(ValueError, match=r"effect=10.*a share"):
        GroupSequentialMonitor(Milestone(1), [2, 4], futility=futility).fit(trial)
    with pytest.raises(ValueError, match=r"effect=10.*a share"):
        GroupSequentialMonitor(Milestone(1), [2, 4]).partial_fit(trial).conditional_power(10)


@pytest.mark.parametrize("method", ["score", "wald"])
def test_conditional_power_far_from_the_margin_is_binomial(method):
    test = NonInferiority(Logrank(), hazard_ratio=0.7, method=method)
    monitor = GroupSequentialMonitor(test, [100, 200], **PLAN)
    monitor.partial_fit(vaccine_trial(55, cases=100, n=20_000))
    k = 55 + np.arange(101)
    z = (200 * 0.7 / 1.7 - k) / np.sqrt(200 * 0.7 / 1.7**2)
    if method == "wald":
        z = np.log(0.7 * (200 - k) / k) / np.sqrt(1 / k + 1 / (200 - k))
    chances = binom.pmf(k - 55, 100, 0.15 / 1.15)
    # The formula is smooth, so it lies between the chances of the counts round the bound.
    fewer, more = np.cumsum(chances)[np.count_nonzero(z > 1.969) + np.array([-2, 0])]
    assert fewer < monitor.conditional_power(hazard_ratio=0.15).power < more < 0.8


def test_futility_from_an_effect_far_from_a_score_tests_margin_is_warned_of():
    futility = BetaSpending(Pocock(0.1), hazard_ratio=0.3)
    monitor = GroupSequentialMonitor(by_score(Logrank(), 0.7), [40, 100], futility=futility, **PLAN)
    with pytest.warns(MonitoringWarning, match="Give BetaSpending drift="):
        monitor.partial_fit(vaccine_trial(12))
