"""The tests of competing risks and recurrent events: type I error, coverage, and a killing arm."""

import warnings
from dataclasses import replace

import numpy as np
from scipy import stats
from sklearn.base import clone
from tables import command_line, print_table, run, sided_rates

from sksurvseq import (
    Adjusted,
    CumulativeIncidence,
    Gray,
    GroupSequentialMonitor,
    MeanCount,
    NonInferiority,
    RateRatio,
    RecurrentWindowRMST,
    TimeLost,
    WinRatio,
)
from sksurvseq.simulation import Gaussian, Scenario
from sksurvseq.spending import OBrienFleming


def weibull(factor):
    """With the cumulative hazard factor * t ** 0.7."""
    return stats.weibull_min(0.7, scale=factor ** (-1 / 0.7))


def hazard(rate):
    return stats.expon(scale=1 / rate)


def scenario_of(test):
    is_recurrent = hasattr(test, "subject")
    event = weibull(1 if is_recurrent else 0.5)
    return Scenario(
        100,
        treatment=event,
        control=event,
        entry=stats.uniform(0, 1.5),
        loss=hazard(0.1),
        competing=hazard(0.2 if is_recurrent else 0.3),
        recurrent=is_recurrent,
        frailty=1,
        duration=3,
    )


TESTS = {
    "`CumulativeIncidence`": CumulativeIncidence(1),
    "`TimeLost`": TimeLost(1),
    "`Gray`": Gray(),
    "`MeanCount`": MeanCount(1),
    "its area": MeanCount(1, area=True),
    "`RateRatio`": RateRatio(),
    "its marginal form": RateRatio(marginal=True),
    "`RecurrentWindowRMST`": RecurrentWindowRMST(1),
    "its published form": RecurrentWindowRMST(1, "published"),
    "`WinRatio`": WinRatio(),
}
UNEQUAL = {"loss": (hazard(0.5), hazard(0.05))}
DESIGNS = {
    "plain": {},
    "unequal dropout": UNEQUAL,
    "pairs": {"dependence": Gaussian(0.6)},
    "adjusted": {"prognosis": [0.5, 0.5]},
    "event-driven": {},
    "2:1": {"n": (134, 66)},
    "40 an arm, tied": {"n": 40, "visit_interval": 0.125},
}
PLAN = {"efficacy": OBrienFleming(), "information": [0.5, 0.75, 1]}
LOOKS = [1.5, 2.25, 3]


def design(test, name, **plan):
    scenario, test = replace(scenario_of(test), **DESIGNS[name]), clone(test)
    if name == "pairs":
        test.set_params(pair="pair")
    monitor = GroupSequentialMonitor(test, LOOKS, **PLAN, **plan)
    if name == "adjusted":
        monitor.set_params(estimator=Adjusted(test, ["x0", "x1"]))
    if name == "event-driven":
        large = clone(monitor).fit(*replace(scenario, n=10_000).sample(0))
        counts = (large.results_["events"] / 100).round().astype(int).tolist()
        monitor.set_params(looks=counts, schedule="events")
        scenario = replace(scenario, duration=5)
    return monitor, scenario


def normal_bounds(position, label, test):
    yield label
    for number, name in enumerate(DESIGNS):
        yield sided_rates(run(options, *design(test, name), 10 * position + number))


# Where normal bounds are furthest off. Unequal dropout biases the published windows themselves.
PERMUTED = [
    *((label, "2:1") for label in TESTS if label not in ("`Gray`", "`WinRatio`")),
    ("`CumulativeIncidence`", "40 an arm, tied"),
    ("its published form", "40 an arm, tied"),
    ("its marginal form", "unequal dropout"),
    ("`RecurrentWindowRMST`", "event-driven"),
]


def permutation_bounds(position, label, name):
    monitor, scenario = design(TESTS[label], name, permutations=200)
    return label, name, sided_rates(run(options, monitor, scenario, 100 + position))


def coverage(position, label, test):
    """A test at the true effect rejects just when the interval misses it."""
    yield label
    for number, changes in enumerate([{}, UNEQUAL, DESIGNS["2:1"]]):
        scenario = replace(scenario_of(test), **changes)
        scenario = replace(scenario, treatment=weibull(0.65 * (1 if scenario.recurrent else 0.5)))
        with warnings.catch_warnings(action="ignore"):
            sizes = np.multiply(scenario.n, max(options.trials // 2, 10)).tolist()
            truth = clone(test).fit(*replace(scenario, n=sizes).sample(0))
        margin = {"margin": -truth.estimate_}
        for name in ("hazard_ratio_", "rate_ratio_", "win_ratio_"):
            margin = {"ratio": getattr(truth, name)} if hasattr(truth, name) else margin
        result = run(options, NonInferiority(test, **margin), scenario, 200 + 3 * position + number)
        yield sided_rates(result)


def share_warned(result, trials):
    """Of the first thousand of these, those whose summary warns of the competing events."""
    with warnings.catch_warnings(action="ignore"):
        monitors = (result.monitor.fit(*result.sample(k)) for k in trials[:1000])
        warned = ["more competing events" in monitor.summary() for monitor in monitors]
    return f"{np.mean(warned):.0%}" if warned else "-"


def a_treatment_that_kills(position, label, test):
    monitor, scenario = design(test, "plain")
    rate = 0.2 if scenario.recurrent else 0.3
    kills = replace(scenario, competing=(hazard(3 * rate), hazard(rate)))
    helps = replace(scenario, treatment=weibull(0.5 if scenario.recurrent else 0.25))
    yield label
    for number, own in enumerate([kills, helps]):
        result = run(options, monitor, own, 300 + 2 * position + number)
        yield f"{result.efficacy_rate:.0%}"
        yield share_warned(result, np.flatnonzero(result.trials["decision"] == "efficacy"))


if __name__ == "__main__":
    options = command_line(__doc__)
    print_table(options, "Normal bounds", ["Test", *DESIGNS], normal_bounds, TESTS.items())
    header = ["Test", "1:1", "unequal dropout", "2:1"]
    print_table(options, "Misses of the 95% interval", header, coverage, TESTS.items())
    header = ["Test", "Triples the deaths: wins", "Warned", "Halves the events: wins", "Warned"]
    print_table(options, "A treatment that kills", header, a_treatment_that_kills, TESTS.items())
    header = ["Test", "Design", "Permutation bounds"]
    print_table(options, "Permutation bounds", header, permutation_bounds, PERMUTED)
