"""Permutation bounds beside normal ones, on the same trials: margins, clusters, and 3:1."""

from dataclasses import replace

import error_rates
import events
import numpy as np
from protocols import (
    BY_PAIRS,
    BY_RATIO,
    BY_SCORE,
    BY_TIME,
    FOUR,
    LOOKS,
    UNEQUAL_LOSS,
    WITH_FOUR,
    centres,
    mean_lost,
    trial,
)
from scipy import stats
from sklearn.base import clone
from tables import command_line, print_table, run, sided_rates

from sksurvseq import (
    RMST,
    Adjusted,
    Cox,
    GroupSequentialMonitor,
    Logrank,
    NonInferiority,
    PairedLogrank,
    PairedYLS,
)
from sksurvseq.simulation import Gaussian

PERMUTATIONS = 200


def monitored(designs):
    return {
        name: (GroupSequentialMonitor(test, LOOKS), scenario)
        for name, (test, scenario) in designs.items()
    }


def on_few_events(test, n, ratio, **settings):
    """The control arm's hazard is 0.1, and the true effect is at the margin."""
    arms = {"treatment": stats.expon(scale=10 / ratio), "control": stats.expon(scale=10)}
    treated, control = ((1 - np.exp(-hazard)) / hazard for hazard in (0.1 * ratio, 0.1))
    is_ratio = isinstance(test, Logrank | Cox)
    margin = {"hazard_ratio": ratio} if is_ratio else {"margin": control - treated}
    return NonInferiority(test, **margin), replace(trial(n, **settings), **arms)


PAIRS = {"dependence": Gaussian(0.6)}
MARGINS = {
    "RMST, 50 and 100": (BY_TIME, trial((50, 100), 1.3)),
    "RMST, 50 and 100, few events": on_few_events(RMST(1), (50, 100), 1.3),
    "RMST, 100 and 50, few events, ratio 2": on_few_events(RMST(1), (100, 50), 2),
    "paired YLS, 30 pairs": (BY_PAIRS, trial(30, 1.3, **PAIRS)),
    "paired YLS, 60 pairs, few events, ratio 2": on_few_events(PairedYLS(tau=1), 60, 2, **PAIRS),
    "logrank, 50 and 100": (BY_RATIO, trial((50, 100), 1.3)),
    "logrank, 100 and 50, few events, ratio 2": on_few_events(Logrank(), (100, 50), 2),
    "score test, 50 and 100": (BY_SCORE, trial((50, 100), 1.3)),
    "score test, 100 and 50, visits, unequal dropout": (
        BY_SCORE,
        trial((100, 50), 1.3, visit_interval=0.25, loss=UNEQUAL_LOSS),
    ),
    "Cox, 50 and 100": (NonInferiority(Cox(), hazard_ratio=1.3), trial((50, 100), 1.3)),
    "Cox, 40 an arm, a covariate, ratio 2": (
        NonInferiority(Cox(["x0"]), hazard_ratio=2),
        trial(40, 2, prognosis=[0.5]),
    ),
    "logrank, 60 an arm in 15 strata, ratio 2": (
        NonInferiority(Logrank(strata="stratum"), hazard_ratio=2),
        trial(60, 2, strata=dict.fromkeys(range(15), (1 / 15, 1))),
    ),
}
CLUSTERED = {
    "logrank": Logrank(cluster="cluster"),
    "Cox": Cox(cluster="cluster"),
    "RMST": RMST(1, cluster="cluster"),
    "paired YLS": PairedYLS(pair=None, cluster="cluster"),
}
IN_FIVES = {"cluster_size": 5, "cluster_correlation": 0.3}
CLUSTERS = {
    **{f"{name}, 30 of 10, in one arm": (t, centres(30, False)) for name, t in CLUSTERED.items()},
    **{
        f"{name}, 15 of 10, in both arms": (t, trial(75, dependence=Gaussian(0), **IN_FIVES))
        for name, t in CLUSTERED.items()
    },
    "logrank, 15 and 5 of 5, visits, unequal dropout": (
        CLUSTERED["logrank"],
        trial((75, 25), visit_interval=0.25, loss=UNEQUAL_LOSS, **IN_FIVES),
    ),
    "RMST at its margin, 30 of 5, in one arm": (
        NonInferiority(CLUSTERED["RMST"], margin=mean_lost(1.3)),
        trial(75, 1.3, **IN_FIVES),
    ),
    "RMST at its margin, 15 of 10, in both arms, ratio 2": (
        NonInferiority(CLUSTERED["RMST"], margin=mean_lost(2)),
        trial(75, 2, dependence=Gaussian(0), **IN_FIVES),
    ),
}
# error_rates.py has the logrank, Gehan's test, RMST and the balanced windows.
UNEQUAL = error_rates.DESIGNS["45 and 15"][0]
AT_THREE_TO_ONE = {
    **{n: (error_rates.TESTS[n], UNEQUAL) for n in ("milestone", "published window", "MaxCombo")},
    "`PairedYLS`, with no pairs": (PairedYLS(pair=None), UNEQUAL),
    "`PairedLogrank`, with no pairs": (PairedLogrank(pair=None), UNEQUAL),
    "Cox": (Cox(), UNEQUAL),
    "adjusted logrank": (Adjusted(Logrank(), FOUR[:2]), replace(UNEQUAL, prognosis=[0.5, 0.5])),
}
OF_EVENTS = {
    name: (monitor, replace(scenario, n=(45, 15)))
    for name, test in events.TESTS.items()
    for monitor, scenario in [events.design(test, "plain")]
}
TABLES = {
    "Margins": monitored(MARGINS),
    "Clusters": monitored(CLUSTERS),
    "Covariates": monitored({"Cox, 40 an arm, four covariates": (Cox(FOUR), WITH_FOUR)}),
    "Every test at 3:1": monitored(AT_THREE_TO_ONE) | OF_EVENTS,
}


def row(options, seed, name, design):
    monitor, scenario = design
    monitors = monitor, clone(monitor).set_params(permutations=PERMUTATIONS)
    return name, *(sided_rates(run(options, one, scenario, seed)) for one in monitors)


if __name__ == "__main__":
    arguments = command_line(__doc__)
    header = ["Design", "Normal bounds", "Permutation bounds"]
    for title, designs in TABLES.items():
        print_table(arguments, title, header, lambda *case: row(arguments, *case), designs.items())
