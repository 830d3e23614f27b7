"""The type I error of every test in small trials, with ties, and with unequal dropout."""

import itertools

import numpy as np
from scipy import stats
from tables import command_line, print_table, run

from sksurvseq import (
    RMST,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    PairedLogrank,
    PairedYLS,
    WindowRMST,
)
from sksurvseq.simulation import Gaussian, Scenario
from sksurvseq.weights import FlemingHarrington

PAIRED = {
    "paired YLS": PairedYLS(),
    "paired Pepe-Fleming": PairedYLS("pepe-fleming"),
    "paired logrank": PairedLogrank(),
    "paired window": WindowRMST(1, pair="pair"),
}
UNPAIRED = {
    "window": WindowRMST(1),
    "logrank": Logrank(),
    "Gehan": Logrank("gehan"),
    "RMST": RMST(1.5),
    "MaxCombo": MaxCombo([Logrank(), Logrank(FlemingHarrington(0, 1))]),
}
PUBLISHED_TIES = {
    "paired YLS, published": PairedYLS(ties="published"),
    "paired logrank, published": PairedLogrank(ties="published"),
}
DESIGNS = list(itertools.product([3, 9], [25, 50, 150]))
LOOKS = {3: [2, 3.5, 5], 9: np.linspace(1, 5, 9)}
LOGNORMAL = stats.lognorm(1, scale=np.exp(0.3))


def table(options, title, tests, times=LOGNORMAL, correlation="influence", **scenario):
    def row(_, name, test):
        dependence = None if name in UNPAIRED else Gaussian(0.6)
        arms = {"treatment": times, "control": times, "entry": stats.uniform(0, 3)}
        yield name
        for seed, (looks, n) in enumerate(DESIGNS):
            monitor = GroupSequentialMonitor(test, LOOKS[looks], correlation=correlation)
            drawn = Scenario(n, dependence=dependence, **arms, **scenario)
            result = run(options, monitor, drawn, seed)
            yield f"{100 * result.efficacy_rate:.1f} / {100 * result.safety_rate:.1f}"

    header = ["Test", *(f"{looks} looks, n={n}" for looks, n in DESIGNS)]
    print_table(options, title, header, row, tests.items())


if __name__ == "__main__":
    arguments, every = command_line(__doc__), PAIRED | UNPAIRED
    table(arguments, "Estimated correlation", every)
    table(arguments, "Independent increments assumed", every, correlation="independent")
    table(arguments, "Heavy ties", every | PUBLISHED_TIES, visit_interval=0.5)
    table(
        arguments,
        "Unequal dropout",
        every,
        times=stats.weibull_min(2, scale=2),
        loss=(stats.expon(scale=1 / 0.2), stats.expon(scale=1 / 0.05)),
    )
