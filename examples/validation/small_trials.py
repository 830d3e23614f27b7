"""The higher side's type I error by size and allocation, and where a monitor warns of it."""

import warnings
from dataclasses import replace

import error_rates
import events
from protocols import FOUR
from scipy import stats
from sklearn.base import clone
from tables import command_line, print_table, run

from sksurvseq import RMST, Adjusted, Cox, GroupSequentialMonitor, Logrank, PairedLogrank, PairedYLS
from sksurvseq.simulation import Gaussian
from sksurvseq.weights import FlemingHarrington

SIZES, RATIOS = (24, 48, 96, 192, 384), (1, 2, 3)
WITH_FOUR = {"prognosis": [0.5, 0.5, 0, 0]}
RARE = stats.expon(scale=48)


def single_event(test, **changes):
    return GroupSequentialMonitor(test, error_rates.THREE), replace(error_rates.null(2), **changes)


UNPAIRED = {name: single_event(test) for name, test in error_rates.UNPAIRED.items()} | {
    "Fleming-Harrington (0, 1)": single_event(Logrank(FlemingHarrington(0, 1))),
    "Cox": single_event(Cox()),
    "Cox, four covariates": single_event(Cox(FOUR), **WITH_FOUR),
    "adjusted logrank, the same": single_event(Adjusted(Logrank(), FOUR), **WITH_FOUR),
    "adjusted RMST, the same": single_event(Adjusted(RMST(1.5), FOUR), **WITH_FOUR),
    "`PairedYLS`, with no pairs": single_event(PairedYLS(pair=None)),
    "unpooled `PairedYLS`, the same": single_event(PairedYLS(pair=None, variance="unpooled")),
    "`PairedLogrank`, with no pairs": single_event(PairedLogrank(pair=None)),
    "unpooled `PairedLogrank`, the same": single_event(
        PairedLogrank(pair=None, variance="unpooled")
    ),
}
UNPAIRED |= {name: events.design(test, "plain") for name, test in events.TESTS.items()}
PAIRED = {
    name: single_event(test, dependence=Gaussian(0.6)) for name, test in error_rates.PAIRED.items()
}
ON_RARE_EVENTS = ["logrank", "Cox", "RMST", "milestone", "published window"]
ON_RARE_EVENTS += ["`CumulativeIncidence`", "`TimeLost`", "`MeanCount`", "`RateRatio`"]


def with_size(scenario, size, ratio):
    control = size // (1 + ratio)
    return replace(scenario, n=control if ratio == 1 else (size - control, control))


def warns(result):
    """In most of some of its trials, since the warning reads their events."""
    count, warned = min(result.n_trials, 5), 0
    for trial in range(count):
        with warnings.catch_warnings(record=True, action="always") as caught:
            clone(result.monitor).fit(*result.sample(trial))
        warned += any("normal bounds of" in str(warning.message) for warning in caught)
    return warned > count / 2


def cell(options, monitor, scenario, size, ratios):
    rates = []
    for ratio in ratios:
        result = run(options, monitor, with_size(scenario, size, ratio), 10 * size + ratio)
        rate = f"{100 * max(result.efficacy_rate, result.safety_rate):.1f}"
        rates.append(f"**{rate}**" if warns(result) else rate)
    return " / ".join(rates)


def row(options, name, design):
    ratios = RATIOS if design[1].dependence is None else RATIOS[:1]
    return name, *(cell(options, *design, size, ratios) for size in SIZES)


def on_rare_events(options, name):
    monitor, scenario = UNPAIRED[name]
    return name, cell(
        options, monitor, replace(scenario, treatment=RARE, control=RARE), 960, RATIOS
    )


if __name__ == "__main__":
    arguments = command_line(__doc__)
    arguments = replace(arguments, trials=2 * arguments.trials)
    header, designs = ["Test", *map(str, SIZES)], (UNPAIRED | PAIRED).items()
    print_table(arguments, "By size", header, lambda _, *case: row(arguments, *case), designs)
    header, names = ["Test", "960"], ([name] for name in ON_RARE_EVENTS)
    print_table(arguments, "Rare events", header, lambda _, n: on_rare_events(arguments, n), names)
