"""`simulate` on the floor's trials: beside the floor, and with futility rules."""

from functools import partial

from scipy import stats

from sksurvseq import RMST, Cox, GroupSequentialMonitor, Logrank
from sksurvseq.futility import BetaSpending, ConditionalPowerBound, FixedBounds
from sksurvseq.simulation import Scenario, simulate
from sksurvseq.spending import LanDeMetsOBrienFleming

from . import floor
from .measure import at_most, seconds

BETA = LanDeMetsOBrienFleming(0.2)
RULES = {
    "beta spending": BetaSpending(BETA),
    "binding beta spending": BetaSpending(BETA, binding=True),
    "a stated hazard ratio": FixedBounds(hazard_ratio=1),
    "conditional power": ConditionalPowerBound(0.2),
}


def simulation(test, looks=floor.EVENTS, **plan):
    treatment, control = (stats.expon(scale=mean) for mean in floor.MEAN_TIMES)
    entry = stats.uniform(0, floor.ACCRUAL)
    scenario = Scenario(floor.AN_ARM, treatment=treatment, control=control, entry=entry)
    monitor = GroupSequentialMonitor(test, looks, schedule="events", safety=None, **plan)
    options = {"n_trials": floor.TRIALS, "random_state": 0, "progress": False}
    return partial(simulate, monitor, scenario, **options)


def tests():
    for test, goal in ((Logrank(), 4), (RMST(1), 4), (Cox(), 8)):
        ours, bare = seconds(simulation(test), floor.bare_logrank, at_least=5)
        yield at_most(f"`simulate`, 4,000 trials, `{test}`", ours, "the floor", bare, goal)


def futility():
    for looks in (floor.EVENTS, [60, 120, 180, 240, 300]):
        runs = (simulation(Logrank(), looks, futility=rule) for rule in (None, *RULES.values()))
        plain, *others = seconds(*runs)
        for name, ours in zip(RULES, others, strict=True):
            yield at_most(f"{len(looks)} looks, futility by {name}", ours, "with none", plain, 2)
