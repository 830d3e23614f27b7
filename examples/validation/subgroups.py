"""How often the forest plot's interaction p-value is below 0.05, if there is one effect."""

import warnings

import numpy as np
from joblib import Parallel, delayed
from protocols import UNEQUAL_LOSS, trial
from tables import command_line, print_table, with_error

from sksurvseq import RMST, GroupSequentialMonitor, Logrank, PairedYLS
from sksurvseq.simulation import Gaussian

RATIO, SHARE_OF_TRIALS = 0.7, 0.2
DESIGNS = {
    "logrank, 200 an arm": (Logrank(), trial(200, RATIO), 3),
    "logrank, 40 an arm": (Logrank(), trial(40, RATIO), 3),
    "logrank, 100 and 50, visits, unequal dropout": (
        Logrank(),
        trial((100, 50), RATIO, visit_interval=0.25, loss=UNEQUAL_LOSS),
        2,
    ),
    "RMST, 200 an arm": (RMST(1), trial(200, RATIO), 3),
    "RMST, 40 an arm": (RMST(1), trial(40, RATIO), 3),
    "paired YLS, 150 pairs, split between subgroups": (
        PairedYLS(tau=1),
        trial(150, RATIO, dependence=Gaussian(0.6)),
        2,
    ),
}


def pvalue(test, scenario, count, seed):
    X, y = scenario.sample(seed)
    X = X.assign(group=np.random.default_rng([seed, 1]).integers(count, size=len(X)))
    with warnings.catch_warnings(action="ignore"):  # the designs are awkward on purpose
        monitor = GroupSequentialMonitor(test, [5], data_cutoff=5).fit(X, y)
        tables = monitor.report_tables(subgroups="group", progress=False)
    return tables["subgroups"]["interaction_p"].iloc[-1]


def row(options, position, name, design):
    trials = max(round(SHARE_OF_TRIALS * options.trials), 1)
    seeds = range(position * trials, (position + 1) * trials)
    found = np.array(Parallel(options.jobs)(delayed(pvalue)(*design, seed) for seed in seeds))
    return name, design[-1], with_error(np.mean(found < 0.05), trials)


if __name__ == "__main__":
    arguments = command_line(__doc__)
    header = ["Design", "Subgroups", "p below 0.05"]
    print_table(arguments, "Interaction", header, lambda *c: row(arguments, *c), DESIGNS.items())
