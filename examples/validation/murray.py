"""Reproduce Table I of Murray (2002) and Table 1 of Murray (2001)."""

import itertools

import numpy as np
from scipy import stats
from tables import beside_published, command_line, print_table, run

from sksurvseq import GroupSequentialMonitor, PairedYLS
from sksurvseq.simulation import Gaussian, Scenario

RHOS = (0.0, 0.3, 0.6, 0.9)
COLUMNS = ["Size, paired", "Size, unpaired", "Power, paired", "Power, unpaired"]
# By entry, then correlation. Each row follows COLUMNS.
TABLE_2002 = [
    (0.046, 0.043, 0.361, 0.368),
    (0.045, 0.026, 0.464, 0.329),
    (0.048, 0.005, 0.691, 0.321),
    (0.040, 0.000, 0.995, 0.179),
    (0.055, 0.057, 0.373, 0.375),
    (0.043, 0.022, 0.473, 0.322),
    (0.039, 0.003, 0.663, 0.314),
    (0.046, 0.000, 0.997, 0.172),
]
# By pairs, then correlation, then censoring, then singletons.
TABLE_2001 = [
    (0.048, 0.052, 0.4370, 0.4418),
    (0.044, 0.041, 0.5150, 0.5230),
    (0.045, 0.043, 0.4352, 0.4416),
    (0.047, 0.047, 0.5214, 0.5236),
    (0.044, 0.027, 0.5396, 0.4384),
    (0.041, 0.021, 0.6164, 0.5420),
    (0.049, 0.024, 0.5484, 0.4358),
    (0.042, 0.023, 0.6810, 0.5356),
    (0.050, 0.011, 0.7080, 0.4266),
    (0.053, 0.018, 0.7282, 0.5384),
    (0.041, 0.006, 0.7308, 0.4204),
    (0.042, 0.014, 0.7398, 0.5372),
    (0.048, 0.000, 0.9734, 0.3800),
    (0.046, 0.000, 0.9102, 0.5492),
    (0.048, 0.000, 0.9780, 0.3638),
    (0.039, 0.000, 0.9190, 0.5418),
    (0.041, 0.037, 0.2414, 0.2510),
    (0.039, 0.038, 0.3482, 0.3546),
    (0.047, 0.043, 0.2448, 0.2528),
    (0.041, 0.038, 0.3448, 0.3476),
    (0.048, 0.025, 0.2998, 0.2242),
    (0.047, 0.034, 0.3968, 0.3408),
    (0.049, 0.021, 0.2998, 0.2148),
    (0.051, 0.036, 0.4012, 0.3358),
    (0.057, 0.006, 0.4142, 0.1672),
    (0.051, 0.009, 0.4730, 0.3244),
    (0.058, 0.009, 0.4282, 0.1688),
    (0.047, 0.015, 0.4826, 0.3174),
    (0.033, 0.000, 0.7866, 0.0832),
    (0.051, 0.000, 0.6344, 0.2940),
    (0.034, 0.000, 0.8132, 0.0738),
    (0.045, 0.006, 0.6388, 0.2860),
]


def lognormal(mean, variance=1.0):
    return stats.lognorm(np.sqrt(variance), scale=np.exp(mean))


def cells(options, seed, published, published_trials, make_test, benefit, **scenario):
    settings = itertools.product([0.3, benefit], ["pair", None])
    for (mean, pair), figure, trials in zip(settings, published, published_trials, strict=True):
        drawn = Scenario(treatment=lognormal(mean), control=lognormal(0.3), **scenario)
        result = run(options, make_test(pair), drawn, seed)
        rejected = result.efficacy_rate + result.safety_rate
        yield beside_published(rejected, options.trials, figure, trials)


def sequential_table(options):
    def monitor(pair):
        return GroupSequentialMonitor(PairedYLS(pair=pair), looks=[3, 4, 5])

    def row(position, entry, rho):
        scenario = {"entry": stats.uniform(0, 1), "entry_dependence": entry}
        figures = TABLE_2002[position], [1000] * 4, monitor, 0.5
        found = cells(options, position, *figures, n=150, dependence=Gaussian(rho), **scenario)
        return entry, rho, *found

    cases = itertools.product(["common", "independent"], RHOS)
    print_table(options, "Murray (2002), Table I", ["Entry", "Correlation", *COLUMNS], row, cases)


def single_look_table(options):
    def test(pair):
        return PairedYLS("pepe-fleming", pair=pair)

    def row(position, pairs, rho, common_censoring, singletons):
        censoring = 1.0 if common_censoring else rho
        found = cells(
            options,
            position,
            TABLE_2001[position],
            [1000, 1000, 5000, 5000],
            test,
            0.6,
            n=pairs,
            dependence=Gaussian(rho),
            loss=lognormal(1.1, 0.8),
            loss_dependence=Gaussian(censoring),
            singletons=singletons,
        )
        return pairs, f"{rho}, {censoring}", singletons, *found

    header = ["Pairs", "Correlation of events, of censoring", "Singletons", *COLUMNS]
    cases = itertools.product([100, 50], RHOS, [False, True], [0, 25])
    print_table(options, "Murray (2001), Table 1", header, row, cases)


if __name__ == "__main__":
    arguments = command_line(__doc__)
    sequential_table(arguments)
    single_look_table(arguments)
