"""Whether conditional power and forecast dates mean what they say."""

import warnings
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from sklearn.base import clone
from tables import command_line, print_table, with_error

from sksurvseq import RMST, GroupSequentialMonitor, Logrank, PairedYLS
from sksurvseq.simulation import Gaussian, Scenario, forecast_events
from sksurvseq.weights import FlemingHarrington

RATIO = 0.72
USUAL = Scenario(
    150,
    treatment=stats.expon(scale=2 / RATIO),
    control=stats.expon(scale=2),
    entry=stats.uniform(0, 2),
    loss=stats.expon(scale=20),
)
MEAN_GAINED = np.diff([(1 - np.exp(-h)) / h for h in (0.5, 0.5 * RATIO)])[0]
CALIBRATED = {
    "logrank": (Logrank(), USUAL, -np.log(RATIO)),
    "late weight": (Logrank(FlemingHarrington(0, 1)), USUAL, -np.log(RATIO)),
    "RMST": (RMST(1), USUAL, MEAN_GAINED),
    "paired YLS": (PairedYLS(), replace(USUAL, n=90, dependence=Gaussian(0.5)), None),
}
BANDS = [0, 0.3, 0.7, 1.01]


def shaped(shape):
    return replace(
        USUAL,
        treatment=stats.weibull_min(shape, scale=2.5),
        control=stats.weibull_min(shape, scale=2),
    )


DATED = {
    "accrual open": (USUAL, 1.5),
    "accrual closed": (USUAL, 2.5),
    "pairs, accrual open": (replace(USUAL, dependence=Gaussian(0.5)), 1.5),
    "rising hazard, accrual open": (shaped(1.5), 1.5),
    "falling hazard, accrual open": (shaped(0.7), 1.5),
}


def told_and_won(test, scenario, effect, seed):
    """The conditional power at the first look, and whether that trial then won."""
    X, y = scenario.sample(seed)
    counts = [round(share * len(y)) for share in (0.3, 0.65)]
    monitor = GroupSequentialMonitor(test, counts, schedule="events", safety=None)
    with warnings.catch_warnings(action="ignore"):
        live = clone(monitor).partial_fit(X, y)
        if live.decision_ != "continue" or live.results_["statistic"].isna().any():
            return None
        if effect is None:
            told = live.forecast(subjects=len(y), hazard_ratio=RATIO, n_trials=200).power
        else:
            told = live.conditional_power(effect, subjects=len(y)).power
        return told, monitor.fit(X, y).decision_ == "efficacy"


def place_of_date(scenario, at, seed):
    """Whether the 200th event came before the range, in it or after it."""
    X, y = scenario.sample(seed)
    cluster = scenario.dependence and "pair"
    known = {"subjects": len(y), "data_cutoff": at, "cluster": cluster, "n_trials": 400}
    row = forecast_events(X, y, events=200, **known).table.fillna(np.inf).iloc[0]
    date = np.sort(np.where(y["event"], X["entry"] + y["time"], np.inf))[199]
    return int(date >= row["at_lower"]) + int(date > row["at_upper"])


if __name__ == "__main__":
    options = command_line(__doc__)
    each, count = Parallel(options.jobs), max(options.trials // 10, 4)

    def calibration_row(_, name, design):
        found = each(delayed(told_and_won)(*design, seed) for seed in range(count))
        told, won = np.array([pair for pair in found if pair]).T
        yield name
        for band in (np.digitize(told, BANDS) == number for number in (1, 2, 3)):
            yield (
                f"{told[band].mean():.2f}, {won[band].mean():.2f} ({band.sum()})"
                if band.any()
                else "-"
            )
        yield f"{told.mean():.3f}, {won.mean():.3f}"

    def date_row(_, name, design):
        places = each(delayed(place_of_date)(*design, seed) for seed in range(count))
        return name, *(
            with_error(share, count) for share in np.bincount(places, minlength=3) / count
        )

    header = ["Test", "Below 0.3", "0.3 to 0.7", "Above 0.7", "All"]
    print_table(options, "Conditional power", header, calibration_row, CALIBRATED.items())
    header = ["Design", "Before the interval", "Within it", "After it"]
    print_table(options, "Forecasts of event dates", header, date_row, DATED.items())
