"""Reproduce scenario 1 of Xia, Murray and Tayob (2019), and add scenarios like their others."""

import itertools

import numpy as np
from scipy import stats
from tables import beside_published, command_line, print_table, run, with_error

from sksurvseq import GroupSequentialMonitor, Logrank, PairedYLS, WindowRMST
from sksurvseq.simulation import PiecewiseExponential, Scenario
from sksurvseq.spending import JennisonTurnbull, OBrienFleming, Pocock

LOOKS = [1, 2, 3, 4, 5]
TESTS = {"window": WindowRMST(tau=1), "RMST": PairedYLS(pair=None), "logrank": Logrank()}
SAFETY = {
    "Jennison-Turnbull": JennisonTurnbull(0.2),
    "Pocock": Pocock(0.025),
    "O'Brien-Fleming": OBrienFleming(0.025),
}
# By test, then safety bound: the efficacy and safety rates, and mean years, subjects and events.
PUBLISHED = [
    (0.022, 0.198, 4.7, 195, 156),
    (0.022, 0.026, 4.9, 199, 163),
    (0.022, 0.025, 5.0, 200, 164),
    (0.023, 0.198, 4.6, 195, 156),
    (0.023, 0.027, 4.9, 199, 163),
    (0.023, 0.027, 5.0, 200, 164),
    (0.022, 0.193, 4.7, 195, 156),
    (0.022, 0.022, 4.9, 199, 164),
    (0.022, 0.024, 5.0, 200, 165),
]
# 30% are never lost within the five years; the rest have a loss hazard of 0.3.
LOSS = PiecewiseExponential([0.3], cure=0.3)
USUAL = PiecewiseExponential([0.5])
# These hazards are ours: the paper gives its own only in a figure.
BETTER = {
    "proportional": PiecewiseExponential([0.3]),
    "delayed": PiecewiseExponential([0.5, 0.15], breaks=[1]),
    "fading": PiecewiseExponential([0.2, 0.5], breaks=[1]),
    "cure": PiecewiseExponential([0.5], cure=0.3),
}


def trials(options, seed, test, safety, treatment=USUAL, control=USUAL, loss=LOSS, n=100):
    scenario = Scenario(
        n,
        treatment=treatment,
        control=control,
        entry=stats.uniform(0, 4),
        initial_share=0.5,
        loss=loss,
    )
    monitor = GroupSequentialMonitor(test, LOOKS, safety=SAFETY[safety])
    return run(options, monitor, scenario, seed)


def mean(result, name, digits):
    return f"{getattr(result, name):.{digits}f} ± {result.monte_carlo_error[name]:.{digits}f}"


def null_table(options):
    def row(position, test, safety):
        efficacy, harm, years, subjects, events = PUBLISHED[position]
        result = trials(options, position, TESTS[test], safety)
        without_loss = trials(options, position, TESTS[test], safety, loss=None)
        return (
            test,
            safety,
            beside_published(result.efficacy_rate, options.trials, efficacy, 10_000),
            beside_published(result.safety_rate, options.trials, harm, 10_000),
            f"{mean(result, 'mean_duration', 3)} ({years})",
            f"{mean(result, 'mean_subjects', 2)} ({subjects})",
            f"{mean(result, 'mean_events', 2)} ({events})",
            mean(without_loss, "mean_events", 2),
        )

    header = ["Test", "Safety bound", "Efficacy", "Safety", "Years", "Subjects", "Events"]
    cases = itertools.product(TESTS, SAFETY)
    print_table(options, "Scenario 1", [*header, "Events with no loss"], row, cases)


def window_table(options):
    """What could explain the window test's distance from the paper."""
    as_in_the_text = [WindowRMST(1, starts=np.arange(0, look - 0.5, 0.5)) for look in LOOKS]
    variants = [
        ("as above, other trials", TESTS["window"], {}),
        ("no loss to follow-up", TESTS["window"], {"loss": None}),
        ("windows start no later than a year before the look", as_in_the_text, {}),
        ("400 subjects an arm", TESTS["window"], {"n": 400}),
    ]

    def row(_, name, test, changes):
        result = trials(options, len(PUBLISHED), test, "Jennison-Turnbull", **changes)
        rates = result.efficacy_rate, result.safety_rate
        return name, *(with_error(rate, options.trials) for rate in rates)

    print_table(options, "The window test", ["Variant", "Efficacy", "Safety"], row, variants)


def effect_table(options):
    def row(position, effect, test):
        seed, bound = position // len(TESTS), "Jennison-Turnbull"
        benefit = trials(options, seed, TESTS[test], bound, treatment=BETTER[effect])
        harm = trials(options, seed, TESTS[test], bound, control=BETTER[effect])
        return (
            effect,
            test,
            with_error(benefit.efficacy_rate, options.trials),
            mean(benefit, "mean_duration", 2),
            with_error(harm.safety_rate, options.trials),
            mean(harm, "mean_duration", 2),
        )

    header = ["Effect", "Test", "Benefit: efficacy", "Years", "Harm: safety", "Years"]
    print_table(options, "Other effects", header, row, itertools.product(BETTER, TESTS))


if __name__ == "__main__":
    arguments = command_line(__doc__)
    null_table(arguments)
    window_table(arguments)
    effect_table(arguments)
