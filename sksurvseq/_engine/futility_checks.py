"""Whether a futility rule means something to the tests that it serves."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._bounds.stopping import FutilityPlan
from .._estimators.base import method_of
from .._estimators.contract import single_tests
from .._estimators.method import check_effect
from .schedule import Schedule


def check_futility(tests: list[BaseEstimator], futility: FutilityPlan, schedule: Schedule) -> None:
    """`tests` has the estimator of each planned look."""
    if futility.thresholds is not None:
        _check_has_ratio("FixedBounds", tests[:-1])
    elif futility.by_conditional_power is not None:
        _check_events_are_evidence(tests, schedule)
        if futility.effect is not None:
            _check_has_ratio("ConditionalPowerBound", tests)
    elif futility.effect is not None:
        _check_scale(tests, futility)


def _check_has_ratio(rule: str, tests: list[BaseEstimator]) -> None:
    for test in tests:
        method, *others = map(method_of, single_tests(test))
        if others or not (method and method.takes_hazard_ratio):
            raise ValueError(
                f"{rule}'s hazard_ratio needs a test that estimates one hazard ratio, such as "
                f"Logrank or Cox, and {test!r} does not. Give FixedBounds its bounds on z."
            )


def _check_events_are_evidence(tests: list[BaseEstimator], schedule: Schedule) -> None:
    for test in tests:
        method, *others = map(method_of, single_tests(test))
        # A user's own test is taken at its word, as it is for the conditional power itself.
        if others or (method and not method.events_are_evidence) or repr(test) != repr(tests[0]):
            raise ValueError(
                "ConditionalPowerBound takes the events for the evidence, which holds for one "
                f"unweighted Logrank or Cox at every look, without clusters, and not for {test!r}. "
                "Use BetaSpending, or weigh the monitor's conditional_power at each meeting."
            )
    if schedule.planned_events is None:
        raise ValueError(
            "ConditionalPowerBound needs the events planned for the last look. Set "
            "schedule='events', or information='events' with max_information."
        )


def _check_scale(tests: list[BaseEstimator], futility: FutilityPlan) -> None:
    """A design effect must mean the same to all the tests that it serves."""
    distinct = list({id(test): test for test in tests}.values())
    for group in [[test] for test in distinct] if np.ndim(futility.effect or 0) else [distinct]:
        first, *others = singles = [one for test in group for one in single_tests(test)]
        for single, method in zip(singles, map(method_of, singles), strict=True):
            if futility.is_hazard_ratio and not (method and method.takes_hazard_ratio):
                raise ValueError(
                    f"BetaSpending's hazard_ratio is no effect of {single!r}. Give effect= on the "
                    "scale of its estimate: sksurvseq.design.characteristics has it for each look."
                )
            if method is not None:
                own = futility.effect
                if isinstance(own, tuple):
                    own = max(v for v, test in zip(own, tests, strict=True) if test in group)
                check_effect(method, "BetaSpending's effect", own)
        other = next((one for one in others if _scale(one) != _scale(first)), None)
        if other is not None:
            raise ValueError(
                f"BetaSpending's effect cannot mean the same to {first!r} and {other!r}, which "
                "measure different effects. Give drift= in its place."
            )


def _scale(test: BaseEstimator) -> Any:
    if method := method_of(test):
        return method.scale
    return type(test), repr(getattr(test, "tau", None)), repr(getattr(test, "weight", None))
