import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats

from sksurvseq import PairedYLS
from sksurvseq.design import PairedDesign
from sksurvseq.simulation import simulate
from tests.support.data import reference

PASS = reference("published")["pass_874"]
BASE = {"hazard_control": 0.5, "accrual": 3, "follow_up": 2, "loss_hazard": 0.1, "frailty": 0.3}


def design(**changes):
    return PairedDesign(**{"hazard_treatment": 0.35, **BASE, **changes})


@pytest.mark.parametrize("row", PASS["rows"])
def test_the_tables_of_pass(row):
    *settings, target, n_pairs, power, events = row
    size = PairedDesign(**dict(zip(PASS["columns"], settings, strict=False))).sample_size(target)
    assert size.n_pairs == n_pairs
    assert size.power == approx(power, abs=5e-5)
    assert size.events_without_loss == approx(events, abs=0.05)


def literal_drift(theta, weight, cells):
    """Su, Li and Shyr's mean over deviation, from the joint survival on a grid of cells."""
    hazards, edges = (0.35, 0.5), np.linspace(0, 5, cells + 1)
    middle, width = (edges[1:] + edges[:-1]) / 2, 5 / cells
    followed = np.minimum(1, (5 - middle) / 3)
    G = followed * np.exp(-0.1 * middle)
    w = {"administrative": followed, "yls": 1, "pepe-fleming": G}[weight]
    S = [np.exp(-hazard * middle) for hazard in hazards]
    A = [(np.cumsum((w * s)[::-1])[::-1] - w * s / 2) * width for s in S]
    variances = [np.sum(a**2 * h / (G * s)) * width for a, s, h in zip(A, S, hazards, strict=True)]
    x, y = hazards[0] * edges[:, None], hazards[1] * edges[None, :]
    # S dA is the mixed difference of S(t1, t2) / (S1 S2), times S1 S2.
    excess = np.exp(x + y - (x ** (1 / theta) + y ** (1 / theta)) ** theta)
    mass = np.diff(np.diff(excess, axis=0), axis=1)
    covariance = (A[0] / G) @ (np.minimum.outer(G, G) * mass) @ (A[1] / G)
    return np.sum(w * (S[0] - S[1])) * width / np.sqrt(sum(variances) - 2 * covariance)


@pytest.mark.slow
@pytest.mark.parametrize("weight", ["administrative", "yls", "pepe-fleming"])
@pytest.mark.parametrize("theta", [0.05, 0.3, 0.9, 1])
def test_the_quadrature_equals_the_literal_integrals(weight, theta):
    # The grid's error falls as the square of its width, which two grids can cancel.
    coarse, fine = (literal_drift(theta, weight, cells) for cells in (500, 1000))
    found = stats.norm.ppf(design(frailty=theta, weight=weight).power(1).power) + 1.959963985
    assert found == approx(fine + (fine - coarse) / 3, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("weight", ["yls", "pepe-fleming"])
def test_the_power_is_that_of_simulated_trials_with_many_events(weight):
    planned = design(hazard_treatment=0.45, weight=weight)
    size = planned.sample_size(0.8)
    result = simulate(
        PairedYLS(weight), planned.scenario(size.n_pairs), n_trials=2000, random_state=0
    )
    errors = 4 * result.monte_carlo_error
    assert result.efficacy_rate == approx(size.power, abs=errors["efficacy_rate"])
    assert result.mean_events == approx(size.events, abs=errors["mean_events"])


@given(st.floats(0.05, 1), st.sampled_from([1e-4, 12, 365.25, 1e6]), st.sampled_from([0, 3]))
def test_the_time_unit_does_not_matter(theta, unit, accrual):
    scaled = PairedDesign(
        hazard_treatment=0.35 / unit,
        hazard_control=0.5 / unit,
        accrual=accrual * unit,
        follow_up=2 * unit,
        loss_hazard=0.1 / unit,
        frailty=theta,
    )
    expected = design(frailty=theta, accrual=accrual).power(10)
    assert vars(scaled.power(10)) == approx(vars(expected), rel=1e-7)


def test_more_alike_pairs_need_fewer():
    sizes = [design(frailty=theta).sample_size(0.9).n_pairs for theta in np.linspace(0.05, 1, 20)]
    assert all(one < other for one, other in itertools.pairwise(sizes))


def test_no_accrual_and_no_follow_up_are_limits():
    for name in ("accrual", "follow_up"):
        at_zero, near = (design(**{name: value}).power(20).power for value in (0, 1e-7))
        assert at_zero == approx(near, rel=1e-6)


def test_independent_members_followed_to_the_end_compare_two_exponential_means():
    size = design(frailty=1, follow_up=300, loss_hazard=0).power(100)
    drift = (1 / 0.35 - 1 / 0.5) / np.hypot(1 / 0.35, 1 / 0.5)
    assert size.power == approx(stats.norm.cdf(10 * drift - stats.norm.ppf(0.975)))
    assert size.events == approx(200)


def test_events_allow_for_loss():
    def density(t):
        return sum(h * np.exp(-(h + 0.1) * t) for h in (0.35, 0.5)) * min(1, (5 - t) / 3)

    assert design().power(37).events == approx(37 * integrate.quad(density, 0, 5, points=[2])[0])


@pytest.mark.parametrize(
    "stated",
    [
        {"hazard_ratio": 0.7, "hazard_control": 0.5},
        {"hazard_ratio": 0.7, "hazard_treatment": 0.35},
        {"median_treatment": np.log(2) / 0.35, "median_control": np.log(2) / 0.5},
        {"survival_treatment": np.exp(-0.7), "survival_control": np.exp(-1), "survival_time": 2},
    ],
)
def test_every_way_to_state_the_hazards(stated):
    other = design(**{"hazard_treatment": None, "hazard_control": None, **stated})
    assert (other.hazard_treatment, other.hazard_control) == approx((0.35, 0.5))


def test_correlation_and_frailty():
    assert design().correlation == approx(0.8029, abs=5e-5)
    assert design(frailty=None, correlation=design().correlation).frailty == approx(0.3)
    assert design(frailty=None, correlation=0).frailty == 1


def test_sides():
    assert design(alternative="greater", alpha=0.025).sample_size(0.8) == design().sample_size(0.8)
    assert design(alternative="less").power(100).power < 1e-6


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_the_detectable_ratio_has_the_power_asked_for(alternative):
    ratio = (
        PairedDesign(**BASE, alternative=alternative).detectable_hazard_ratio(50, 0.9).hazard_ratio
    )
    assert (ratio > 1) == (alternative == "less")
    assert design(hazard_treatment=0.5 * ratio, alternative=alternative).power(50).power == approx(
        0.9
    )


def test_a_grid_solves_every_combination():
    table = PairedDesign.grid(
        power=0.9,
        hazard_treatment=0.012,
        hazard_control=0.021,
        accrual=0.85,
        follow_up=[1, 2, 3],
        loss_hazard=np.array([0, 0.05, 0.1]),
        frailty=0.3,
    )
    assert table["n_pairs"].tolist() == [row[7] for row in PASS["rows"][:9]]
    powers = PairedDesign.grid(n_pairs=[37, 74], hazard_ratio=0.7, **BASE)["power"]
    ratios = PairedDesign.grid(n_pairs=37, power=powers[0], **BASE)["hazard_ratio"]
    assert (powers[0], ratios[0]) == approx((design().power(37).power, 0.7))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design(frailty=None), "frailty= or correlation="),
        (lambda: design(correlation=0.5), "say the same thing twice"),
        (lambda: design(median_control=2), "say the same thing twice"),
        (lambda: design(hazard_ratio=0.7), "leave out hazard_ratio"),
        (lambda: design(hazard_control=None), "control arm's hazard is needed"),
        (lambda: design(hazard_control=None, survival_control=0.5), "survival_time"),
        (lambda: design(hazard_treatment=None).power(10), "effect is needed"),
        (lambda: design(hazard_treatment=0.5).sample_size(0.8), "No number of pairs"),
        (lambda: design(alternative="less").sample_size(0.8), "direction tested"),
        (lambda: design(accrual=0, follow_up=0), r"accrual \+ follow_up"),
        (lambda: design(follow_up=730), "same unit"),
        (lambda: design().sample_size(80), "power must be"),
        (lambda: design().power(2.5), "n_pairs"),
        (lambda: design().detectable_hazard_ratio(1, 0.99), "any hazard ratio"),
    ],
)
def test_bad_settings_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
