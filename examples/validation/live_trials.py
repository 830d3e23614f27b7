"""The type I error when every interim database lags, and how often clean trials get a caution."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from tables import command_line, print_table, with_error

from sksurvseq import GroupSequentialMonitor, Logrank, PairedYLS, WindowRMST
from sksurvseq.simulation import Gaussian, Scenario
from sksurvseq.spending import Pocock

LOOKS, LAG = [1.5, 2, 2.5, 3], 0.25
NULL = {"treatment": stats.expon(scale=3), "control": stats.expon(scale=3)}
FOLLOWED = {"entry": stats.uniform(0, 2), "loss": stats.expon(scale=20), "duration": 4}
CLEAN = {
    "stratified logrank, 2:1": (Logrank(strata="site"), Scenario((200, 100), **NULL, **FOLLOWED)),
    "paired YLS": (PairedYLS(), Scenario(100, dependence=Gaussian(0.5), **NULL, **FOLLOWED)),
    "published window": (WindowRMST(180), Scenario(150, **NULL, **FOLLOWED)),
}


def lagging_decision(seed):
    pairs = Scenario(150, entry=stats.uniform(0, 2), dependence=Gaussian(0.5), **NULL)
    X, y = pairs.sample(seed)
    monitor = GroupSequentialMonitor(PairedYLS(), LOOKS, efficacy=Pocock())
    for at in LOOKS:
        seen = np.maximum(at - LAG * (at < LOOKS[-1]) - X["entry"], 0)
        database = X.assign(
            time=np.minimum(y["time"], seen), event=y["event"] & (y["time"] <= seen)
        )
        with warnings.catch_warnings(action="ignore"):
            monitor.partial_fit(database[X["entry"] <= at], data_cutoff=at)
        if monitor.decision_ != "continue":
            break
    return monitor.decision_


def has_caution(test, scenario, seed):
    X, y = scenario.sample(seed)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta((X["entry"] * 365).round(), "D")
    records = X.assign(entry=dates, time=np.ceil(y["time"] * 365), event=y["event"], id=X.index)
    records["site"] = np.random.default_rng(seed).choice(["North", "South", "East"], len(X))
    looks = ["2021-07-01", "2022-07-01", "2023-12-01"]
    with warnings.catch_warnings(record=True, action="always") as caught:
        GroupSequentialMonitor(test, looks, time_unit="days").fit(records)
    return bool(caught)


if __name__ == "__main__":
    options = command_line(__doc__)
    each, fewer = Parallel(options.jobs), max(options.trials // 5, 1)

    def lag_row(_, name):
        ends = each(delayed(lagging_decision)(seed) for seed in range(options.trials))
        rates = (ends.count(side) / options.trials for side in ("efficacy", "safety"))
        return name, *(with_error(rate, options.trials) for rate in rates)

    def clean_row(_, name, design):
        flags = each(delayed(has_caution)(*design, seed) for seed in range(fewer))
        return name, f"{sum(flags)} of {fewer:,}"

    print_table(options, "Late reports", ["Test", "Efficacy", "Safety"], lag_row, [["paired YLS"]])
    header = ["Test", "Trials with a warning"]
    print_table(options, "Warnings on clean data", header, clean_row, CLEAN.items())
