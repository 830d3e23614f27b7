"""The balanced window test's power beside the published one's, and its interval's misses."""

from dataclasses import replace

from scipy import stats
from tables import command_line, print_table, run, with_error

from sksurvseq import GroupSequentialMonitor, WindowRMST
from sksurvseq.simulation import Gaussian, PiecewiseExponential, Scenario

EFFECTS = {
    "proportional": PiecewiseExponential([0.3]),
    "delayed": PiecewiseExponential([0.5, 0.15], [1]),
    "fading": PiecewiseExponential([0.2, 0.5], [1]),
}
USUAL = Scenario(
    150,
    treatment=stats.expon(scale=1 / 0.35),
    control=stats.expon(scale=2),
    entry=stats.uniform(0, 3),
    duration=5,
)
HEAVY = stats.expon(scale=2), stats.expon(scale=20)
INTERVALS = {
    "n=150": USUAL,
    "150 pairs": replace(USUAL, dependence=Gaussian(0.6)),
    "n=25": replace(USUAL, n=25),
    "225 and 75, visits": replace(USUAL, n=(225, 75), visit_interval=0.25),
    "n=150, loss hazards 0.5 and 0.05": replace(USUAL, loss=HEAVY),
}


def power(options):
    def row(seed, name, treatment):
        scenario = replace(USUAL, n=100, treatment=treatment, loss=stats.expon(scale=20))
        yield name
        for method in ("published", "balanced"):
            monitor = GroupSequentialMonitor(WindowRMST(1, method=method), [2, 3.5, 5])
            yield with_error(run(options, monitor, scenario, seed).efficacy_rate, options.trials)

    print_table(options, "Power", ["Effect", "Published", "Balanced"], row, EFFECTS.items())


def misses(options):
    def row(seed, name, scenario):
        test = WindowRMST(1, method="balanced", pair=scenario.dependence and "pair")
        truth = test.fit(*replace(scenario, n=_large(scenario.n)).sample(0)).estimate_
        samples = (scenario.sample(seed * options.trials + i) for i in range(options.trials))
        limits = [test.fit(*sample).confidence_interval_ for sample in samples]
        counts = sum(low > truth for low, _ in limits), sum(high < truth for _, high in limits)
        return name, *(with_error(count / options.trials, options.trials) for count in counts)

    def _large(n):
        factor = max(options.trials // 2, 10)
        return n * factor if isinstance(n, int) else tuple(size * factor for size in n)

    header = ["Design", "Entirely above", "Entirely below"]
    print_table(options, "Misses of the 95% confidence interval", header, row, INTERVALS.items())


if __name__ == "__main__":
    arguments = command_line(__doc__)
    power(arguments)
    misses(arguments)
