"""Power by formula beside simulation, from rare events to common ones."""

import math
from dataclasses import replace
from itertools import product

from tables import command_line, print_table, run, with_error

from sksurvseq import RMST, Cox, GroupSequentialMonitor, Logrank, NonInferiority
from sksurvseq.design import characteristics, sample_size
from sksurvseq.simulation import Accrual, PiecewiseExponential, Scenario
from sksurvseq.spending import LanDeMetsOBrienFleming

EVENTS = 120
SHARES = (0.9, 0.3, 0.03, 0.003)
# Each test, with the hazard ratio that it is to find.
TESTS = {
    "logrank": (Logrank(), 0.55),
    "Cox": (Cox(), 0.55),
    "margin of 0.7": (NonInferiority(Logrank(), hazard_ratio=0.7), 0.4),
    "RMST": (RMST(12), 0.5),
}


def planned(test, looks):
    plan = {"efficacy": LanDeMetsOBrienFleming(), "safety": None}
    return GroupSequentialMonitor(test, looks, schedule="events", **plan)


def design(share, allocation, name):
    """Subjects enter over 6 months, and `share` of them have had an event by about month 24."""
    test, ratio = TESTS[name]
    controls = round(EVENTS / share / (1 + allocation))
    control = PiecewiseExponential([-math.log1p(-share) / 21 * (1 + allocation)])
    control = control.scaled(1 / (1 + allocation * ratio))
    entry = Accrual([controls * (1 + allocation) / 6])
    arms = {"treatment": control.scaled(ratio), "control": control}
    scenario = Scenario((allocation * controls, controls), entry=entry, **arms)
    return planned(test, [EVENTS * 3 // 4, EVENTS]), scenario


if __name__ == "__main__":
    options = command_line(__doc__)

    def by_share(seed, share, allocation, name):
        monitor, scenario = design(share, allocation, name)
        trials = options.trials * (1 if share < 0.01 else 3)
        stated = characteristics(monitor, scenario).power
        found = run(replace(options, trials=trials), monitor, scenario, seed).efficacy_rate
        gap = f"{stated - found:+.3f}"
        return (
            f"{share:.1%}",
            f"{allocation}:1",
            name,
            f"{stated:.3f}",
            with_error(found, trials),
            gap,
        )

    header = ["With an event", "Allocation", "Test", "Formula", "Simulated", "Gap"]
    print_table(options, "Power by event rate", header, by_share, product(SHARES, (1, 2), TESTS))

    def sized(seed, name, power):
        control = PiecewiseExponential.from_median(12)
        arms = {"treatment": control.scaled(TESTS[name][1] + 0.15), "control": control}
        scenario = Scenario((334, 167), entry=Accrual([20, 40], [6]), **arms)
        size = sample_size(planned(TESTS[name][0], [175, 262, 350]), scenario, power, n_trials=1)
        trials = 10 * options.trials
        found = run(replace(options, trials=trials), size.monitor, size.scenario, seed)
        return name, power, size.n, with_error(found.efficacy_rate, trials)

    header = ["Test", "Required power", "n", "Simulated"]
    print_table(options, "Sizes at 2:1", header, sized, product(TESTS, (0.8, 0.9)))
