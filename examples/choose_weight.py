"""Choose a weight on a pilot trial and freeze it; then measure what a choice on the trial costs."""

import argparse

import numpy as np
from scipy import stats
from sklearn.model_selection import GridSearchCV

from sksurvseq import GroupSequentialMonitor, Logrank, MaxCombo
from sksurvseq.model_selection import PairKFold
from sksurvseq.simulation import PiecewiseExponential, Scenario, simulate
from sksurvseq.weights import FlemingHarrington

WEIGHTS = [FlemingHarrington(rho, gamma) for rho in (0, 1) for gamma in (0, 1)]


def scenario(treatment):
    control = PiecewiseExponential([0.5])
    return Scenario(
        150, treatment=treatment, control=control, entry=stats.uniform(0, 2), duration=4
    )


def choose_then_monitor():
    delayed = scenario(PiecewiseExponential([0.5, 0.2], breaks=[1]))
    pilot, trial = delayed.sample(1), delayed.sample(2)
    search = GridSearchCV(Logrank(), {"weight": WEIGHTS}, cv=PairKFold(3)).fit(*pilot)
    frozen = search.best_params_["weight"]
    print(f"Chosen on the pilot, and written into the protocol: {frozen}")
    monitor = GroupSequentialMonitor(Logrank(frozen), looks=[2, 3, 4]).fit(*trial)
    print(f"The trial itself: {monitor.decision_} at {monitor.stopped_at_}")


def false_benefits(n_trials):
    def claims(test):
        # One seed, so that every test sees the same trials.
        null = scenario(PiecewiseExponential([0.5]))
        result = simulate(test, null, n_trials=n_trials, random_state=0, progress=False)
        return (result.trials["decision"] == "efficacy").to_numpy()

    each = [claims(Logrank(weight, alternative="greater", conf_level=0.975)) for weight in WEIGHTS]
    combined = MaxCombo([Logrank(w) for w in WEIGHTS], alternative="greater", conf_level=0.975)
    print(f"\nFalse claims of benefit at a nominal 2.5%, in {n_trials:,} trials with no effect:")
    for name, claimed in [
        *((f"{weight}, fixed beforehand", one) for weight, one in zip(WEIGHTS, each, strict=True)),
        ("the best of the four on the trial's own data", np.any(each, axis=0)),
        ("MaxCombo of the four", claims(combined)),
    ]:
        print(f"  {claimed.mean():.2%} ± {claimed.std() / np.sqrt(n_trials):.2%}  {name}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20_000, help="simulated trials")
    n_trials = parser.parse_args().trials
    choose_then_monitor()
    false_benefits(n_trials)
