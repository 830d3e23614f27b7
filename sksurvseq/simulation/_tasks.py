"""What every simulation does with its tasks: sizing them, probing them, and their warnings."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._engine.plan import Plan
from .._estimators.remedies import SMALL_TRIAL
from .._utils.cautions import Caution
from ._distributions import times_at
from ._population import Population, by_arm

WORTH_A_CAUTION = 0.01  # the share of trials that are short of events
_BLOCKS_IN_A_TASK = 8
_VALUES_IN_A_TASK = 2**22  # bounds the memory when there are many looks and tests


def blocks_in_a_task(plans: Sequence[Plan], subjects: int, block_size: int) -> int:
    statistics = max(sum(len(test.methods or ()) for plan in plans for test in plan.tests), 1)
    for_each_trial = statistics * max(statistics, subjects)
    return min(max(_VALUES_IN_A_TASK // (for_each_trial * block_size), 1), _BLOCKS_IN_A_TASK)


def distribution_probes(population: Population) -> dict[str, Callable[[], Any]]:
    scenario = population.scenario
    named = {name: getattr(scenario, name) for name in ("treatment", "control")}
    named["entry"] = population.entry
    named |= dict(zip(("loss", "control's loss"), by_arm("loss", scenario.loss), strict=True))
    competing = by_arm("competing", scenario.competing)
    named |= zip(("competing", "control's competing"), competing, strict=True)
    return {
        f"The scenario's {name} distribution": partial(quantiles, distribution)
        for name, distribution in named.items()
        if distribution is not None
    }


def quantiles(distribution: Any) -> list[str]:
    """By which two distributions can be told apart."""
    return [f"{time:.8g}" for time in times_at(distribution, np.linspace(0.01, 0.99, 99))]


def worth_passing_on(cautions: list[Caution]) -> list[Caution]:
    """A trial's first. That it is small is none: a simulation is how to learn what that costs."""
    return [caution for caution in cautions if caution.code != SMALL_TRIAL][:1]


def about_warnings(first_of_each: list[Caution], trials: int) -> Iterator[Caution]:
    if first_of_each:
        yield Caution(
            "trials_warned",
            f"{len(first_of_each)} of {trials} trials gave a warning. The first: "
            f"{first_of_each[0]}",
        )
