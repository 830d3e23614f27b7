"""Hazard ratios, covariates, clusters and margins: coverage, error rates and power."""

import warnings
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from sksurv.ensemble import RandomSurvivalForest
from tables import command_line, print_table, run, sided_rates, with_error

from sksurvseq import (
    RMST,
    Adjusted,
    Cox,
    GroupSequentialMonitor,
    Logrank,
    NonInferiority,
    PairedYLS,
    WindowRMST,
)
from sksurvseq.simulation import Gaussian, Scenario

LOOKS, HAZARD = [2, 3.5, 5], 0.5
FOUR = ["x0", "x1", "x2", "x3"]


def trial(n, ratio=1.0, **settings):
    arms = {
        "treatment": stats.expon(scale=1 / HAZARD / ratio),
        "control": stats.expon(scale=1 / HAZARD),
    }
    return Scenario(n, entry=stats.uniform(0, 3), duration=5, **arms, **settings)


def mean_lost(ratio, tau=1):
    treated, control = ((1 - np.exp(-h * tau)) / h for h in (HAZARD * ratio, HAZARD))
    return control - treated


def centres(count, paired):
    size = 300 // count // (1 + paired)
    dependence = Gaussian(0) if paired else None
    return trial(150, cluster_size=size, cluster_correlation=0.3, dependence=dependence)


WITH_FOUR = trial(40, prognosis=[0.5, 0.5, 0, 0])
BY_RATIO = NonInferiority(Logrank(), hazard_ratio=1.3)
BY_TIME = NonInferiority(RMST(1), margin=mean_lost(1.3))
BY_PAIRS = NonInferiority(PairedYLS(tau=1), margin=mean_lost(1.3))
BY_SCORE = NonInferiority(Logrank(), hazard_ratio=1.3, method="score")
UNEQUAL_LOSS = stats.expon(scale=5), stats.expon(scale=20)
NULLS = {
    "adjusted logrank, 40 an arm, four covariates": (Adjusted(Logrank(), FOUR), WITH_FOUR),
    "adjusted RMST, the same": (Adjusted(RMST(1), FOUR), WITH_FOUR),
    "Cox, the same": (Cox(FOUR), WITH_FOUR),
    "logrank, 30 clusters of 10, each in one arm": (Logrank(cluster="cluster"), centres(30, False)),
    "logrank, 100 clusters of 3": (Logrank(cluster="cluster"), centres(100, False)),
    "logrank, 30 clusters of 10, each in both arms": (
        Logrank(cluster="cluster"),
        centres(30, True),
    ),
    "Cox, 30 clusters of 10, each in one arm": (Cox(cluster="cluster"), centres(30, False)),
    "Cox, 100 clusters of 3": (Cox(cluster="cluster"), centres(100, False)),
    "RMST, 30 clusters of 10, each in one arm": (RMST(1, cluster="cluster"), centres(30, False)),
    "RMST, 100 clusters of 3": (RMST(1, cluster="cluster"), centres(100, False)),
    "logrank at its margin, 300 an arm": (BY_RATIO, trial(300, 1.3)),
    "logrank at its margin, 50 and 100": (BY_RATIO, trial((50, 100), 1.3)),
    "RMST at its margin, 300 an arm": (BY_TIME, trial(300, 1.3)),
    "RMST at its margin, 100 and 200": (BY_TIME, trial((100, 200), 1.3)),
    "RMST at its margin, 50 and 100": (BY_TIME, trial((50, 100), 1.3)),
    "paired YLS at its margin, 300 pairs": (BY_PAIRS, trial(300, 1.3, dependence=Gaussian(0.6))),
    "paired YLS at its margin, 100 pairs": (BY_PAIRS, trial(100, 1.3, dependence=Gaussian(0.6))),
    "paired YLS at its margin, 30 pairs": (BY_PAIRS, trial(30, 1.3, dependence=Gaussian(0.6))),
    "score test at its margin, 300 an arm": (BY_SCORE, trial(300, 1.3)),
    "score test at its margin, 50 and 100": (BY_SCORE, trial((50, 100), 1.3)),
    "score test at its margin, 100 and 50, visits, unequal dropout": (
        BY_SCORE,
        trial((100, 50), 1.3, visit_interval=0.25, loss=UNEQUAL_LOSS),
    ),
    "score test at its margin, adjusted, 100 an arm": (
        NonInferiority(Adjusted(Cox(FOUR[:2]), FOUR[2:]), hazard_ratio=1.3, method="score"),
        trial(100, 1.3, prognosis=[0.5, 0.5, 0, 0]),
    ),
    "score test at its margin, 100 clusters of 3": (
        NonInferiority(Logrank(cluster="cluster"), hazard_ratio=1.3, method="score"),
        trial(150, 1.3, cluster_size=3, cluster_correlation=0.3),
    ),
    "score test at a ratio of 0.7, about 60 events among 2,000": (
        NonInferiority(Logrank(), hazard_ratio=0.7, method="score"),
        trial(1000, 0.7, max_follow_up=0.072),
    ),
}
GAINS = {
    "logrank": Logrank(),
    "RMST": RMST(1.5),
    "balanced window": WindowRMST(1, method="balanced"),
}


def covers(n, ratio, seed):
    monitor = GroupSequentialMonitor(Logrank(), LOOKS, data_cutoff="final")
    with warnings.catch_warnings(action="ignore"):
        results = monitor.fit(*trial(n, ratio).sample(seed)).results_
    naive = monitor.estimators_[-1].hazard_ratio_interval_
    repeated = results["hazard_ratio_lower"].max(), results["hazard_ratio_upper"].min()
    stage_wise = monitor.adjusted_inference().hazard_ratio_interval
    return [low <= ratio <= high for low, high in (naive, repeated, stage_wise)]


if __name__ == "__main__":
    options = command_line(__doc__)

    def error_row(seed, name, design):
        return name, sided_rates(
            run(options, GroupSequentialMonitor(design[0], LOOKS), design[1], seed)
        )

    def gain_row(seed, name, test):
        scenario = trial(100, 0.65, prognosis=[0.7, 0.7])
        monitors = (GroupSequentialMonitor(t, LOOKS) for t in (test, Adjusted(test, FOUR[:2])))
        rates = (run(options, monitor, scenario, seed).efficacy_rate for monitor in monitors)
        return name, *(with_error(rate, options.trials) for rate in rates)

    def coverage_row(_, n, ratio):
        count = max(options.trials * 2 // 5, 1)
        hits = Parallel(options.jobs)(delayed(covers)(n, ratio, seed) for seed in range(count))
        return (
            f"{n[0]} and {n[1]}",
            ratio,
            *(with_error(rate, count) for rate in np.mean(hits, axis=0)),
        )

    def forest_row(seed, name):
        forest = RandomSurvivalForest(3, min_samples_leaf=5, low_memory=True)
        monitor = GroupSequentialMonitor(Adjusted(Logrank(), FOUR, model=forest, cv=2), LOOKS)
        fewer = replace(options, trials=max(options.trials // 2, 1))
        return name, sided_rates(run(fewer, monitor, WITH_FOUR, seed))

    print_table(options, "Type I error", ["Design", "Rates"], error_row, NULLS.items())
    print_table(options, "Power", ["Test", "Alone", "Adjusted"], gain_row, GAINS.items())
    designs = [(n, ratio) for n in ((200, 200), (300, 100)) for ratio in (0.7, 0.35)]
    header = ["Arms", "Hazard ratio", "Naive", "Repeated", "Stage-wise"]
    print_table(options, "Coverage", header, coverage_row, designs)
    print_table(options, "With a forest", ["Design", "Rates"], forest_row, [["40 an arm"]])
