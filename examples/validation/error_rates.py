"""The type I error of every test, with normal and with permutation bounds, on awkward designs."""

from dataclasses import replace

import numpy as np
from scipy import stats
from tables import command_line, print_table, run, sided_rates

from sksurvseq import (
    RMST,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    Milestone,
    PairedLogrank,
    PairedYLS,
    WindowRMST,
)
from sksurvseq.simulation import Gaussian, Scenario
from sksurvseq.weights import FlemingHarrington

PAIRED = {
    "paired YLS": PairedYLS(),
    "paired logrank": PairedLogrank(),
    "paired balanced window": WindowRMST(1, method="balanced", pair="pair"),
    "paired published window": WindowRMST(1, pair="pair"),
}
UNPAIRED = {
    "logrank": Logrank(),
    "Gehan": Logrank("gehan"),
    "RMST": RMST(1.5),
    "milestone": Milestone(1.5),
    "balanced window": WindowRMST(1, method="balanced"),
    "published window": WindowRMST(1),
    "MaxCombo": MaxCombo([Logrank(), Logrank(FlemingHarrington(0, 1))]),
}
TESTS = PAIRED | UNPAIRED
THREE, NINE = [2, 3.5, 5], np.linspace(1, 5, 9)
LOGNORMAL = stats.lognorm(1, scale=np.exp(0.3))
PERMUTATIONS = 200


def null(n, times=LOGNORMAL, **settings):
    return Scenario(n, treatment=times, control=times, entry=stats.uniform(0, 3), **settings)


def dropout(n, shape):
    loss = stats.expon(scale=1 / 0.2), stats.expon(scale=1 / 0.05)
    return null(n, stats.weibull_min(shape, scale=2), loss=loss)


# A design's position is its seed, so a column's rows see the same trials.
DESIGNS = {
    "n=10": (null(10), THREE),
    "n=25": (null(25), THREE),
    "n=25, nine looks": (null(25), NINE),
    "45 and 15": (null((45, 15)), THREE),
    "n=25, visits": (null(25, visit_interval=0.5), THREE),
    "n=25, dropout, rising": (dropout(25, 2), THREE),
    "n=25, dropout, falling": (dropout(25, 0.5), THREE),
    "n=150": (null(150), THREE),
    "n=150, nine looks": (null(150), NINE),
    "225 and 75": (null((225, 75)), THREE),
    "n=150, visits": (null(150, visit_interval=0.5), THREE),
    "n=150, dropout, rising": (dropout(150, 2), THREE),
    "n=150, dropout, falling": (dropout(150, 0.5), THREE),
}
SMALL, LARGE = list(DESIGNS)[:7], list(DESIGNS)[7:]
# Relabelling costs 200 fits a trial, so its table does not cross every factor.
PERMUTED = {
    "paired YLS": ["n=10", "n=25", "n=25, dropout, rising"],
    "paired logrank": ["n=25, nine looks", "n=25, visits"],
    "paired balanced window": ["n=25", "n=25, dropout, falling"],
    "paired published window": ["n=25"],
    "logrank": ["n=10", "45 and 15", "n=25, dropout, rising", "225 and 75"],
    "Gehan": ["45 and 15"],
    "RMST": ["n=25", "45 and 15", "n=25, dropout, falling"],
    "milestone": ["n=25, visits"],
    "balanced window": ["45 and 15", "n=25, dropout, rising"],
    "published window": ["n=25"],
    "MaxCombo": ["n=25"],
}


def cell(options, name, design, test=None, **plan):
    scenario, looks = DESIGNS[design]
    if name in PAIRED:
        if np.ndim(scenario.n):
            return "-"
        scenario = replace(scenario, dependence=Gaussian(0.6))
    monitor = GroupSequentialMonitor(test or TESTS[name], looks, **plan)
    return sided_rates(run(options, monitor, scenario, list(DESIGNS).index(design)))


def grid(options, title, designs, tests=TESTS, **plan):
    def row(_, name, test):
        return [name, *(cell(options, name, design, test, **plan) for design in designs)]

    print_table(options, title, ["Test", *designs], row, tests.items())


def permuted(options):
    def row(_, name, design):
        return name, design, cell(options, name, design, permutations=PERMUTATIONS)

    cases = [(name, design) for name, designs in PERMUTED.items() for design in designs]
    print_table(options, "Permutation bounds", ["Test", "Design", "Rates"], row, cases)


if __name__ == "__main__":
    arguments = command_line(__doc__)
    grid(arguments, "Normal bounds, small trials", SMALL)
    grid(arguments, "Normal bounds, larger trials", LARGE)
    some = {name: TESTS[name] for name in ("paired YLS", "paired logrank", "logrank", "RMST")}
    nine = ["n=150, nine looks"]
    grid(arguments, "Independent increments assumed", nine, some, correlation="independent")
    as_published = {
        "paired YLS": PairedYLS(ties="published"),
        "paired logrank": PairedLogrank(ties="published"),
    }
    grid(arguments, "Murray's variance under ties", ["n=150, visits"], as_published)
    permuted(arguments)
