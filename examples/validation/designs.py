"""Design tables and solved sizes beside simulation."""

from dataclasses import replace

import numpy as np
from tables import command_line, print_table, run, with_error

from sksurvseq import RMST, GroupSequentialMonitor, Logrank, PairedYLS, WindowRMST
from sksurvseq.design import sample_size
from sksurvseq.futility import BetaSpending
from sksurvseq.simulation import Accrual, Gaussian, PiecewiseExponential, Scenario
from sksurvseq.spending import LanDeMetsOBrienFleming
from sksurvseq.weights import FlemingHarrington

CONTROL = PiecewiseExponential.from_median(12)
USUAL = Scenario(
    250,
    treatment=CONTROL.scaled(0.7),
    control=CONTROL,
    entry=Accrual([20, 40], [6]),
    loss=PiecewiseExponential.from_share(0.05, by=12),
)
DELAYED = PiecewiseExponential(CONTROL.hazards * 2, [4]).scaled([1, 0.6])
DESIGNS = {
    "logrank, 1:1": (Logrank(), USUAL),
    "logrank, 2:1": (Logrank(), replace(USUAL, n=(334, 167))),
    "late weight, delayed effect": (
        Logrank(FlemingHarrington(0, 1)),
        replace(USUAL, treatment=DELAYED),
    ),
    "RMST": (RMST(15), USUAL),
    "paired YLS": (PairedYLS(), replace(USUAL, dependence=Gaussian(0.5), entry=Accrual([10]))),
    "balanced window": (WindowRMST(12, method="balanced"), USUAL),
}


def planned(test, futility=None):
    plan = {"efficacy": LanDeMetsOBrienFleming(), "safety": None, "futility": futility}
    return GroupSequentialMonitor(test, [175, 262, 350], schedule="events", **plan)


if __name__ == "__main__":
    options = command_line(__doc__)
    options = replace(options, trials=3 * options.trials)

    def row(seed, name, design):
        size = sample_size(planned(design[0]), design[1], 0.9, n_trials=1, random_state=0)
        result = run(options, size.monitor, size.scenario, seed)
        gap = np.abs(size.table["efficacy_chance"].to_numpy() - result.by_look["efficacy"]).max()
        rule = BetaSpending(LanDeMetsOBrienFleming(0.1), drift=size.table["expected_z"])
        with_futility = size.monitor.set_params(futility=rule)
        fewer = replace(options, trials=options.trials // 6 + 1)
        stops = run(fewer, with_futility, size.scenario, seed).futility_rate
        planned_stops = rule.spending.cumulative(size.table["information"].iloc[-2])
        power = with_error(result.efficacy_rate, options.trials)
        return (
            name,
            size.n,
            f"{size.power:.3f}",
            power,
            f"{gap:.3f}",
            f"{stops:.3f} ({planned_stops:.3f})",
        )

    header = [
        "Design",
        "n",
        "Computed power",
        "Simulated",
        "Largest gap at a look",
        "Futility stops",
    ]
    print_table(options, "Designs", header, row, DESIGNS.items())
