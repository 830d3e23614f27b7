import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats

from sksurvseq import spending
from sksurvseq.boundaries import solve_boundaries
from sksurvseq.futility import BetaSpending, FixedBounds, PampallonaTsiatis
from sksurvseq.spending import (
    Custom,
    HwangShihDeCani,
    JennisonTurnbull,
    KimDeMets,
    LanDeMetsOBrienFleming,
    OBrienFleming,
    Pocock,
)
from tests.support.data import reference

FAMILIES = [
    OBrienFleming(),
    LanDeMetsOBrienFleming(),
    Pocock(),
    KimDeMets(0.025, 2),
    JennisonTurnbull(),
    HwangShihDeCani(0.025, -4),
    HwangShihDeCani(0.025, 0),
    Custom([0.5, 1], [0.001, 0.025]),
]
fractions = st.lists(st.integers(5, 99), min_size=1, max_size=4, unique=True).map(
    lambda percents: np.array([*sorted(percents), 100]) / 100
)


def increments(information):
    return np.sqrt(
        np.minimum.outer(information, information) / np.maximum.outer(information, information)
    )


@pytest.mark.parametrize("case", reference("boundaries"))
def test_bounds_equal_mvtnorm(case):
    sides = [eval(case.get(side, "None"), vars(spending)) for side in ("efficacy", "safety")]
    bounds = solve_boundaries(case["information"], *sides, correlation=case.get("correlation"))
    assert bounds.upper == approx(case["upper"], abs=1e-4)
    assert bounds.lower == approx(case.get("lower", [-np.inf] * len(bounds.lower)), abs=1e-4)


def test_spending_of_murrays_table_2():
    table = reference("published")["murray_2002_table_2_spending"]
    information = np.array(table["events"]) / table["events"][-1]
    bounds = solve_boundaries(information, OBrienFleming(0.005), "symmetric")
    spent = np.diff(bounds.spent_upper + bounds.spent_lower, prepend=0)
    assert [float(f"{error:.3g}") for error in spent] == table["spent_on_both_sides"]


@pytest.mark.slow
@given(st.floats(-0.9, 0.999), st.sampled_from(FAMILIES), st.sampled_from(FAMILIES))
def test_two_looks_spend_their_error_by_direct_integration(rho, efficacy, safety):
    bounds = solve_boundaries([0.4, 1], efficacy, safety, correlation=[[1, rho], [rho, 1]])

    def beyond(first, sign, bound):
        return stats.norm.pdf(first) * stats.norm.sf(
            sign * (bound - rho * first) / (1 - rho**2) ** 0.5
        )

    for sign, side, spent in [(1, "upper", "spent_upper"), (-1, "lower", "spent_lower")]:
        limits, extra = (bounds.lower[0], bounds.upper[0]), (sign, getattr(bounds, side)[1])
        chance = integrate.quad(beyond, *limits, args=extra, limit=200)[0]
        assert chance == approx(np.diff(getattr(bounds, spent))[0], rel=3e-4)


@pytest.mark.parametrize("looks", [5, 10])
def test_the_general_solver_agrees_with_the_recursion(looks):
    information = np.arange(1, looks + 1) / looks
    # Any departure from independent increments sends the problem to the general solver.
    nudged = increments(information) * (1 - 1e-9) + 1e-9 * np.eye(looks)
    for family in (LanDeMetsOBrienFleming(), Pocock()):
        general = solve_boundaries(information, family, correlation=nudged).upper
        exact = solve_boundaries(information, family).upper
        assert 0 < np.abs(general - exact).max() < 1e-4


@pytest.mark.slow
@given(fractions, st.sampled_from(FAMILIES))
def test_a_look_does_not_depend_on_later_ones_and_the_last_spends_the_rest(information, family):
    matrix = 0.8 * increments(information) + 0.2 * np.eye(len(information))
    whole = solve_boundaries(information, Pocock(), family, correlation=matrix)
    start = solve_boundaries(information[:-1], Pocock(), family, correlation=matrix[:-1, :-1])
    np.testing.assert_array_equal([start.lower, start.upper], [whole.lower[:-1], whole.upper[:-1]])
    assert whole.spent_lower[-1] == family.a
    assert (np.diff(whole.spent_lower) >= 0).all()


def test_hard_plans():
    late = solve_boundaries([0.5, 0.99, 1], LanDeMetsOBrienFleming())
    assert late.upper == approx([2.962588, 1.981308, 2.052566], abs=2e-6)
    assert solve_boundaries([0.05, 1], LanDeMetsOBrienFleming()).upper[0] == approx(9.955, abs=5e-4)
    idle = solve_boundaries([0.3, 0.6, 1], Custom([0.3, 0.6, 1], [0.01, 0.01, 0.025]))
    assert idle.upper[1] == np.inf
    assert solve_boundaries([1], Pocock(), JennisonTurnbull()).lower == approx([-1.96], abs=5e-4)


def test_perfectly_correlated_looks_spend_as_one_statistic():
    bounds = solve_boundaries([0.3, 0.6, 1], Pocock(), "symmetric", correlation=np.ones((3, 3)))
    assert bounds.upper == approx(stats.norm.isf(bounds.spent_upper), abs=1e-5)


def test_the_global_seed_is_neither_used_nor_changed():
    found = []
    for seed in (1, 2):
        np.random.seed(seed)  # noqa: NPY002
        matrix = 0.5 + 0.5 * np.eye(3)
        found.append(solve_boundaries([0.3, 0.6, 1], Pocock(), correlation=matrix).upper)
        assert np.random.random() == np.random.RandomState(seed).random()  # noqa: NPY002
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_spending_functions_are_frozen_comparable_values(family):
    assert family == eval(repr(family), vars(spending))
    assert sum(family == other for other in FAMILIES) == 1
    assert family.cumulative([0, 0.5, 1, 2])[[0, 2, 3]].tolist() == [0, family.a, family.a]
    with pytest.raises(AttributeError):
        family.a = 0.5


def test_pampallona_tsiatis_equals_rpact():
    rpact = reference("published")["rpact_pampallona_tsiatis"]
    design = PampallonaTsiatis(0.8, binding=True).boundaries([0.2, 0.4, 0.6, 0.8, 1])
    assert design.upper == approx(rpact["upper"], abs=1e-3)
    assert design.futility[:-1] == approx(rpact["futility"], abs=1e-3)
    assert design.drift**2 == approx(rpact["squared_drift"], abs=1e-3)


def test_beta_spending_equals_rpact():
    rpact, family = reference("published")["rpact_beta_spending"], LanDeMetsOBrienFleming
    bounds = solve_boundaries([1 / 3, 2 / 3, 1], family(0.025), futility=BetaSpending(family(0.1)))
    assert bounds.upper == approx(rpact["upper"], abs=1e-3)
    assert bounds.futility[:-1] == approx(rpact["futility"], abs=1e-3)
    assert bounds.drift**2 == approx(rpact["squared_drift"], abs=1e-3)
    single_look = stats.norm.ppf(0.975) + stats.norm.ppf(0.9)
    assert (bounds.drift / single_look) ** 2 == approx(rpact["inflation"], abs=1e-3)


@pytest.mark.parametrize("binding", [False, True])
def test_futility_keeps_both_errors_by_monte_carlo(binding):
    information, draws = np.array([0.3, 0.6, 1]), 400_000
    rule = BetaSpending(Pocock(0.2), binding=binding)
    bounds = solve_boundaries(information, Pocock(0.025), futility=rule)
    z = np.random.default_rng(0).multivariate_normal([0, 0, 0], increments(information), draws)

    def success(z, floor):
        first = np.argmax((z >= bounds.upper) | (z <= floor), axis=1)
        return np.mean((z >= bounds.upper)[np.arange(draws), first])

    alpha = success(z, bounds.futility if binding else -np.inf)
    power = success(z + bounds.drift * np.sqrt(information), bounds.futility)
    assert alpha == approx(0.025, abs=4 * np.sqrt(0.025 * 0.975 / draws))
    assert power == approx(0.8, abs=4 * np.sqrt(0.8 * 0.2 / draws))
    assert (bounds.upper[-1] < solve_boundaries(information, Pocock()).upper[-1]) == binding


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve_boundaries(np.arange(1, 52) / 51, Pocock()), "at most 50"),
        (lambda: solve_boundaries([50, 100], Pocock()), "Divide counts or times"),
        (lambda: solve_boundaries([0.6, 0.3], Pocock()), "never decrease"),
        (lambda: solve_boundaries([1], 0.025), "must be a spending function"),
        (lambda: solve_boundaries([1], Pocock), "must be a spending function"),
        (lambda: solve_boundaries([1], Pocock(0.6), "symmetric"), "less than 1"),
        (lambda: solve_boundaries([0.5, 1], Pocock(), correlation=np.eye(3)), "shape"),
        (lambda: solve_boundaries([0.5, 1], Pocock(), correlation=[[1, 2], [2, 1]]), "definite"),
        (lambda: solve_boundaries([0.5, 1], Pocock(), correlation=[[1, 1], [0, 1]]), "symmetric"),
        (lambda: solve_boundaries([0.5, 1], Pocock(), correlation=2 * np.eye(2)), "diagonal"),
        (lambda: solve_boundaries([0.5, 1], Pocock(), futility=FixedBounds([0, 1])), "each of"),
        (lambda: OBrienFleming(2.5), "OBrienFleming's a"),
        (lambda: JennisonTurnbull(0.02), "a_first"),
        (lambda: JennisonTurnbull().cumulative(0.5), "depends on the first look"),
        (lambda: Custom([0.5, 1], [0.02, 0.01]), "never decrease"),
        (lambda: BetaSpending(Pocock(0.1), drift=3, effect=1), "not both"),
    ],
)
def test_bad_plans_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize(
    ("family", "shape"),
    [
        (OBrienFleming, {}),
        (LanDeMetsOBrienFleming, {}),
        (Pocock, {}),
        (KimDeMets, {"omega": 2.0}),
        (JennisonTurnbull, {"a_first": 0.01}),
        (HwangShihDeCani, {"gamma": -2.0}),
    ],
)
def test_a_spending_function_takes_and_shows_alpha_and_keeps_a(family, shape):
    function = family(alpha=0.04, **shape)
    assert function == family(a=0.04, **shape) == family(0.04, *shape.values())
    assert function.alpha == function.a == function.cumulative([0.5, 1])[-1] == 0.04
    assert repr(function).startswith(f"{family.__name__}(alpha=0.04")
    assert eval(repr(function)) == function == pickle.loads(pickle.dumps(function))
    assert dataclasses.replace(function, a=0.02).alpha == 0.02
    with pytest.raises(dataclasses.FrozenInstanceError):
        function.alpha = 0.01
    with pytest.raises(ValueError, match="'s alpha must be"):
        family(alpha=2.5, **shape)
    for twice in (lambda: family(0.04, alpha=0.03), lambda: family(a=0.04, alpha=0.03, **shape)):
        with pytest.raises(TypeError, match="its level once"):
            twice()


def test_a_subclass_may_keep_an_alpha_of_its_own():
    class TwoSided(OBrienFleming):
        def __init__(self, alpha):
            super().__init__(alpha / 2)
            self.alpha = alpha

    assert solve_boundaries([0.5, 1], TwoSided(0.05)).spent_upper[-1] == 0.025
