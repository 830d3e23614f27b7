"""Why paired YLS leans under unequal dropout, and why a permuted milestone test is conservative."""

import warnings
from dataclasses import replace

import numpy as np
from error_rates import DESIGNS, LOGNORMAL, PERMUTATIONS, THREE, null
from scipy import stats
from tables import command_line, print_table, run, sided_rates

from sksurvseq import GroupSequentialMonitor, Milestone, PairedYLS
from sksurvseq.simulation import Gaussian

PAIRS = replace(DESIGNS["n=150, dropout, rising"][0], dependence=Gaussian(0.6))
TAU = 1.5


def years_saved(_, tau):
    many, test = replace(options, trials=10 * options.trials), PairedYLS(tau=tau)
    estimates = run(many, GroupSequentialMonitor(test, THREE[-1:]), PAIRS, 0).trials["estimate"]
    rates = sided_rates(run(many, GroupSequentialMonitor(test, THREE), PAIRS, 0))
    return tau or "none", f"{estimates.mean() / estimates.std():.3f}", rates


def curve_while_at_risk(_, time):
    """Plain Kaplan-Meier estimates at the last look, in the trials whose horizon is later."""
    rng, shape = np.random.default_rng(0), (2, 4 * options.trials, PAIRS.n)
    failure = PAIRS.control.rvs(shape, random_state=rng)
    loss = np.array([own.rvs(shape[1:], random_state=rng) for own in PAIRS.loss])
    censoring = np.minimum(loss, THREE[-1] - PAIRS.entry.rvs(shape, random_state=rng))
    ends = np.minimum(failure, censoring)
    is_event = np.take_along_axis(failure <= np.minimum(censoring, time), ends.argsort(), axis=-1)
    curves = np.prod(1 - is_event / np.arange(PAIRS.n, 0, -1), axis=-1)
    is_later = (ends.max(axis=-1) > time).all(axis=0)
    means = curves[:, is_later].mean(axis=-1) if is_later.any() else [np.nan] * 2
    return time, f"{is_later.mean():.1%}", *(f"{p:.2%}" for p in (PAIRS.control.sf(time), *means))


def size_of_fishers_test(n):
    """Exactly, for two arms of n with the survival that the milestone has."""
    treated, control = np.meshgrid(np.arange(n + 1), np.arange(n + 1))
    rejects = stats.hypergeom.sf(treated - 1, 2 * n, treated + control, n) <= 0.025
    survivors = stats.binom(n, LOGNORMAL.sf(TAU))
    return np.sum(survivors.pmf(treated) * survivors.pmf(control) * rejects)


def milestone(_, name, scenario):
    monitor = GroupSequentialMonitor(Milestone(TAU), THREE, permutations=PERMUTATIONS)
    result = run(options, monitor, scenario, 4)
    with warnings.catch_warnings(action="ignore"):
        samples = map(result.sample, range(max(options.trials // 20, 1)))
        spent = [result.monitor.fit(*data).results_["spent_upper"].iloc[-1] for data in samples]
    return name, sided_rates(result), f"{100 * np.mean(spent):.1f}"


if __name__ == "__main__":
    options = command_line(__doc__)
    header = ["`tau`", "Bias, in standard errors", "Rates"]
    print_table(options, "Paired YLS", header, years_saved, [[2], [3], [None]])
    header = ["Time", "Trials", "True survival", "Treatment's estimate", "Control's estimate"]
    print_table(options, "Its curves", header, curve_while_at_risk, [[2], [3], [3.5], [4]])
    designs = {
        "visits": null(25, visit_interval=0.5),
        "no ties": null(25),
        "no ties, a dropout hazard of 0.2": null(25, loss=stats.expon(scale=5)),
    }
    print_table(
        options, "Milestone", ["Design", "Rates", "Alpha spent"], milestone, designs.items()
    )
    print(f"\nFisher's exact test has the size {100 * size_of_fishers_test(25):.1f}%.")
