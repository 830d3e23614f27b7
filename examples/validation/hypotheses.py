"""The family-wise error of several hypotheses, and the power that the parametric test gains."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from tables import command_line, print_table, std_error

from sksurvseq import GroupSequentialMonitor, Logrank, MultipleTestingMonitor
from sksurvseq.simulation import Gaussian, Scenario, simulate
from sksurvseq.spending import LanDeMetsOBrienFleming

ACCRUAL, MEAN, SUBGROUP = 18, 24, 0.5


def monitor(shares, subjects, **arms):
    looks = [round(share * subjects) for share in shares]
    spending = LanDeMetsOBrienFleming(0.025)
    return GroupSequentialMonitor(Logrank(**arms), looks, schedule="events", efficacy=spending)


def both_ways(hypotheses, first_alpha=0.0125):
    one, other = hypotheses
    alpha = {one: first_alpha, other: 0.025 - first_alpha}
    transitions = {one: {other: 1}, other: {one: 1}}
    return MultipleTestingMonitor(hypotheses, alpha, transitions, method="parametric", id="id")


def enrolled(rng, n, arms):
    entry = rng.uniform(0, ACCRUAL, n * len(arms))
    return pd.DataFrame({"id": np.arange(len(entry)), "arm": np.repeat(arms, n), "entry": entry})


def followed(subjects, failure, loss):
    return subjects.assign(time=np.minimum(failure, loss), event=failure <= loss)


def progression_and_death(n, ratios, rng):
    subjects = enrolled(rng, n, [1, 0])
    progression, death, loss = rng.exponential([[15], [MEAN], [240]], (3, 2 * n))
    progression, death = (
        t / np.repeat([r, 1], n) for t, r in zip((progression, death), ratios, strict=True)
    )
    return {
        "PFS": followed(subjects, np.minimum(progression, death), loss),
        "OS": followed(subjects, death, loss),
    }


def subgroup_and_everyone(n, ratios, rng):
    """The ratios are those inside the subgroup and outside it."""
    subjects, is_inside = enrolled(rng, n, [1, 0]), rng.random(2 * n) < SUBGROUP
    failure, loss = rng.exponential([[MEAN], [240]], (2, 2 * n))
    failure /= np.where(subjects["arm"] == 1, np.where(is_inside, *ratios), 1)
    everyone = followed(subjects, failure, loss)
    return {"everyone": everyone, "subgroup": everyone[is_inside]}


def three_arms(n, ratios, rng):
    subjects = enrolled(rng, n, ["high", "low", "control"])
    failure, loss = rng.exponential([[MEAN], [240]], (2, 3 * n))
    return followed(subjects, failure / np.repeat([*ratios, 1], n), loss)


def endpoints(n, ratios):
    hypotheses = {"PFS": monitor([0.55, 0.75], 2 * n), "OS": monitor([0.3, 0.45, 0.65], 2 * n)}
    return both_ways(hypotheses, 0.01), partial(progression_and_death, n, ratios)


def populations(n, ratios):
    shares = [0.3, 0.5, 0.7]
    hypotheses = {"everyone": monitor(shares, 2 * n), "subgroup": monitor(shares, 2 * n * SUBGROUP)}
    return both_ways(hypotheses), partial(subgroup_and_everyone, n, ratios)


def doses(n, ratios):
    arms = {
        d: monitor([0.3, 0.5, 0.7], 2 * n, treatment=d, control="control") for d in ("high", "low")
    }
    return both_ways(arms), partial(three_arms, n, ratios)


def awkward(n, ratios):
    """As many subjects, at 2:1. Events are seen at visits, and the treated drop out more."""
    sizes, loss = (4 * n // 3, 2 * n - 4 * n // 3), (stats.expon(scale=120), stats.expon(scale=400))
    shared = {"entry": stats.uniform(0, ACCRUAL), "loss": loss, "visit_interval": 2}
    scenarios = {
        name: Scenario(
            sizes,
            treatment=stats.expon(scale=mean / ratio),
            control=stats.expon(scale=mean),
            **shared,
        )
        for name, mean, ratio in zip(("PFS", "OS"), (10, MEAN), ratios, strict=True)
    }
    return endpoints(n, ratios)[0], scenarios, Gaussian(0.8)


# Each has the ratios and the true null hypothesis when only one is true, and the ratios for power.
DESIGNS = {
    "progression and survival": (endpoints, (0.4, 1), "OS", (0.75, 0.75)),
    "a subgroup and everyone": (populations, (1, 0.35), "subgroup", (0.65, 0.85)),
    "three arms": (doses, (0.5, 1), "low", (0.75, 0.75)),
    "two endpoints, 2:1, tied, unequal dropout": (awkward, (0.5, 1), "OS", (0.75, 0.75)),
}

if __name__ == "__main__":
    options = command_line(__doc__)

    def results(seed, *design):
        settings = {"n_trials": options.trials, "n_jobs": options.jobs, "progress": False}
        with warnings.catch_warnings(action="ignore"):  # the designs are awkward on purpose
            parametric = simulate(*design, random_state=seed, **settings)
        return parametric.bonferroni, parametric

    def errors(both, true):
        highest = 0.0275 + 2 * std_error(0.025, options.trials)
        rates = (result.rate_of_any(true or list(result.trials)) for result in both)
        return " / ".join(f"**{100 * r:.2f}**" if r > highest else f"{100 * r:.2f}" for r in rates)

    def error_row(position, name, n):
        design, ratios, true, _ = DESIGNS[name]
        every = errors(results(2 * position, *design(n, (1, 1))), None)
        return name, n, every, errors(results(2 * position + 1, *design(n, ratios)), true)

    def power_row(position, name):
        design, *_, ratios = DESIGNS[name]
        both = results(100 + position, *design(250, ratios))
        rates = ([getattr(result, rate) for result in both] for rate in ("any_rate", "all_rate"))
        return name, *(f"{100 * plain:.1f} / {100 * eased:.1f}" for plain, eased in rates)

    header = ["Design", "An arm", "All nulls true", "One true"]
    cases = [(name, n) for name in DESIGNS for n in (80, 250)]
    print_table(options, "Family-wise error, %: Bonferroni / parametric", header, error_row, cases)
    title, header = "Power, %: Bonferroni / parametric", ["Design", "Any", "All"]
    print_table(options, title, header, power_row, [[name] for name in DESIGNS])
