"""How often the naive, repeated and adjusted 95% intervals of a stopped trial hold the truth."""

import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from tables import command_line, print_table, with_error

from sksurvseq import GroupSequentialMonitor, Logrank, PairedYLS, WindowRMST
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.simulation import Gaussian, Scenario

TREATED, CONTROL = 0.35, 0.5  # hazards
GAIN = np.expm1(-CONTROL) / CONTROL - np.expm1(-TREATED) / TREATED  # in mean time up to 1
CASES = [
    ("logrank", Logrank(), None, np.log(CONTROL / TREATED)),
    ("paired YLS, tau=1", PairedYLS(tau=1), Gaussian(0.6), GAIN),
    ("window", WindowRMST(1), None, GAIN),
]


def one_trial(monitor, scenario, truth, seed):
    with warnings.catch_warnings():
        # About one look in a thousand finds the arms' censoring different by chance.
        warnings.filterwarnings("ignore", "Censoring differs", MonitoringWarning)
        result = monitor.fit(*scenario.sample(seed)).adjusted_inference()
    naive = monitor.estimators_[result.look - 1].confidence_interval_
    repeated = monitor.results_
    return (
        naive[0] < truth < naive[1],
        ((repeated["repeated_lower"] < truth) & (truth < repeated["repeated_upper"])).all(),
        result.confidence_interval[0] < truth < result.confidence_interval[1],
        result.estimate > truth,
    )


def coverage_table(options):
    def row(_, name, test, dependence, truth):
        scenario = Scenario(
            150,
            treatment=stats.expon(scale=1 / TREATED),
            control=stats.expon(scale=1 / CONTROL),
            entry=stats.uniform(0, 4),
            dependence=dependence,
        )
        monitor = GroupSequentialMonitor(test, [2, 3.5, 5], data_cutoff="final", start=0)
        tasks = (delayed(one_trial)(monitor, scenario, truth, s) for s in range(options.trials))
        shares = np.mean(Parallel(options.jobs)(tasks), axis=0)
        return name, *(with_error(share, options.trials) for share in shares)

    header = ["Test", "Naive", "Repeated, all looks", "Adjusted", "Adjusted estimate too high"]
    print_table(options, "Coverage", header, row, CASES)


if __name__ == "__main__":
    coverage_table(command_line(__doc__))
