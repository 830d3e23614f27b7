import numpy as np
import pytest
from pytest import approx
from scipy import stats

from sksurvseq.simulation import Gaussian, PiecewiseExponential, PositiveStable, Scenario
from tests.support.data import as_records

N = 20_000
UNIT = stats.expon()
CLEARLY_WRONG = 1e-4  # a p-value
SHARE_ERROR = 4 * np.sqrt(0.25 / N)


def members(column, **settings):
    settings = {"treatment": UNIT, "control": UNIT, **settings}
    records = as_records(*Scenario(N, **settings).sample(0))
    return records.pivot(index="pair", columns="arm", values=column)[[1, 0]].to_numpy().T


@pytest.mark.parametrize("dependence", [None, Gaussian(0.7), PositiveStable(0.3)])
def test_each_arm_follows_its_distribution(dependence):
    arms = stats.weibull_min(2, scale=3), stats.lognorm(1)
    X, y = Scenario(N, treatment=arms[0], control=arms[1], dependence=dependence).sample(0)
    for arm, distribution in zip((1, 0), arms, strict=True):
        assert stats.kstest(y["time"][X["arm"] == arm], distribution.cdf).pvalue > CLEARLY_WRONG


def test_gaussian_pairs_have_their_correlation_on_the_log_scale():
    lognormal = stats.lognorm(1)
    times = members("time", treatment=lognormal, control=lognormal, dependence=Gaussian(0.6))
    assert np.corrcoef(np.log(times))[0, 1] == approx(0.6, abs=4 * (1 - 0.6**2) / np.sqrt(N))


@pytest.mark.parametrize("theta", [0.01, 0.3, 1])
def test_positive_stable_pairs_have_hougaards_joint_survival(theta):
    one, other = members("time", dependence=PositiveStable(theta))
    for s, t in [(0.2, 0.2), (0.5, 1), (1.5, 1.4)]:
        expected = np.exp(-((s ** (1 / theta) + t ** (1 / theta)) ** theta))
        assert np.mean((one > s) & (other > t)) == approx(expected, abs=SHARE_ERROR)


@pytest.mark.parametrize(
    ("how", "tau"), [("common", 1), ("independent", 0), (Gaussian(0.5), 1 / 3)]
)
def test_entry_and_loss_are_joined_as_asked(how, tau):
    pairs, never = {"dependence": Gaussian(0)}, stats.uniform(100, 1)
    entries = members("entry", entry=UNIT, entry_dependence=how, **pairs)
    losses = members(
        "time", treatment=never, control=never, loss=UNIT, loss_dependence=how, **pairs
    )
    for times in (entries, losses):
        assert stats.kendalltau(*times).statistic == approx(tau, abs=4 * np.sqrt(4 / 9 / N))


def test_piecewise_hazards_with_a_cure():
    distribution = PiecewiseExponential([0.5, 0, 2], [1, 2], cure=0.25)
    _, y = Scenario(N, treatment=distribution, control=distribution, duration=9).sample(0)
    for time, hazard in [(0.5, 0.25), (1.5, 0.5), (2.5, 1.5), (8, 12.5)]:
        expected = 0.25 + 0.75 * np.exp(-hazard)
        assert distribution.sf(time) == approx(expected)
        assert np.mean(y["time"] > time) == approx(expected, abs=SHARE_ERROR)
    assert set(y["time"][~y["event"]]) == {9}


def test_layout_of_arms_singletons_and_initial_entries():
    both = {"treatment": UNIT, "control": UNIT, "entry": stats.uniform(1, 1)}
    X, _ = Scenario((20, 10), initial_share=0.5, **both).sample(0)
    assert X["pair"].is_unique
    assert (X["entry"] == 0).groupby(X["arm"]).sum().to_dict() == {0: 5, 1: 10}
    X, _ = Scenario(10, dependence=Gaussian(0.5), singletons=(3, 1), **both).sample(0)
    assert X[~X.duplicated("pair", keep=False)]["arm"].tolist() == [1, 1, 1, 0]
    assert len(X) == 24


def test_unequal_loss_visits_and_the_end():
    scenario = Scenario(
        200,
        treatment=UNIT,
        control=UNIT,
        loss=(stats.uniform(0.6, 0.3), None),
        visit_interval=0.5,
        duration=2,
    )
    by_arm = as_records(*scenario.sample(0)).groupby("arm")["time"].agg(set)
    assert by_arm.to_dict() == {0: {0.5, 1, 1.5, 2}, 1: {0.5}}
    X, y = Scenario(200, treatment=UNIT, control=UNIT, entry=UNIT, duration=1).sample(0)
    assert len(X) < 400
    assert (X["entry"] + y["time"]).max() == approx(1)


def test_a_fixed_follow_up_is_asked_for_by_name():
    never = PiecewiseExponential([1], cure=0.5)
    _, y = Scenario(50, treatment=never, control=never, max_follow_up=0.7).sample(0)
    assert set(y["time"][~y["event"]]) == {0.7}
    assert y["time"].max() == 0.7
    for number, fix in [({"loss": 0.1}, "max_follow_up="), ({"entry": 2}, "pass Accrual")]:
        with pytest.raises(TypeError, match=fix):
            Scenario(50, treatment=UNIT, control=UNIT, **number)


def test_newer_scipy_distributions_and_every_kind_of_seed():
    scenario = Scenario(5, treatment=stats.Uniform(a=2, b=3), control=stats.Uniform(a=2, b=3))
    for seed in (lambda: 1, lambda: np.random.default_rng(1), lambda: np.random.RandomState(1)):
        one, other = (scenario.sample(seed())[1]["time"] for _ in range(2))
        assert (one == other).all()
        assert ((one > 2) & (one < 3)).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n": 0}, "n must be a whole number"),
        ({"n": (1, 2, 3)}, "the treatment's and the control's"),
        ({"treatment": 0.5}, r"expon\(scale=1 / h\)"),
        ({"control": stats.expon}, "with its parameters"),
        ({"control": stats.norm(5)}, "control must give times of at least 0"),
        ({"loss": stats.expon(scale=-1)}, "loss must give times"),
        ({"dependence": 0.5}, r"Gaussian\(rho\)"),
        ({"n": (5, 6), "dependence": Gaussian(0)}, "singletons="),
        ({"singletons": 3}, "need pairs"),
        ({"entry_dependence": "same"}, "entry_dependence must be one of"),
        ({"initial_share": 50}, "initial_share"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Scenario(**{"n": 10, "treatment": UNIT, "control": UNIT, **settings})
