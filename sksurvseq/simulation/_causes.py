"""Restating a test's causes as a scenario's two codes."""

from collections.abc import Iterable
from typing import Any

from sklearn.base import BaseEstimator

from .._data.causes import EventCoding, describe_causes
from .._data.labels import loosely
from .._estimators.base import BaseTest
from .._estimators.contract import coding_of, single_tests
from .._transformers.snapshot import CalendarSnapshot
from .._transformers.windows import ResidualWindows
from .._utils.arguments import show
from ._events import COMPETING, EVENT
from ._population import SUBJECT, TrialAssumptions


def check_scenario_suits(estimator: BaseEstimator, scenario: TrialAssumptions) -> None:
    coding = coding_of(estimator)
    if scenario.recurrent != coding.is_recurrent:
        problem = "is a test of recurrent events, and the scenario has one event a subject"
        fix = "Give it recurrent=True."
        if scenario.recurrent:
            problem = "takes one event a subject, and the scenario's events recur"
            fix = "Use a test such as RateRatio or, for the first event, leave recurrent out."
        raise ValueError(f"{estimator!r} {problem}. {fix}")
    if scenario.competing is not None and not (
        coding.terminal if coding.is_recurrent else coding.cause
    ):
        fix = f"terminal={COMPETING}" if coding.is_recurrent else f"cause={EVENT} to censor them"
        raise ValueError(f"The scenario has competing events, so give {estimator!r} {fix}.")


def use_simulated_causes(step: BaseEstimator, scenario: TrialAssumptions) -> None:
    """In place."""
    own = step.get_params(deep=False)
    if "censored" not in own or not isinstance(step, BaseTest | ResidualWindows | CalendarSnapshot):
        return
    if own.get("subject") is not None:
        coding = coding_of(step)
        terminal = COMPETING if coding.terminal else None
        step.set_params(subject=SUBJECT, start=None, terminal=terminal, cause=_recurrent(coding))
        step.set_params(censored=None if coding.recurrent else EVENT)  # a test of the deaths alone
        return
    coding = EventCoding.of_causes(own["cause"], own["censored"], takes_any_cause=True)
    if scenario.competing is not None and COMPETING in map(loosely, coding.censored or ()):
        raise ValueError(
            f"The test takes the code {COMPETING} for a censoring, and in a scenario it is the "
            "competing event. Simulate it without censored=, or give the scenario those as loss=."
        )
    cause = None if own["cause"] is None else _competing(coding, scenario)
    step.set_params(cause=cause, censored=None)


def _recurrent(coding: EventCoding) -> Any:
    """The roles are stated, whatever the labels."""
    deaths = {loosely(label) in coding.counted[0] for label in coding.terminal}
    if len(deaths) > 1:
        raise ValueError(
            f"The test counts some of its terminal events, {show(coding.terminal)}, and a scenario "
            f"has one kind. Simulate it with cause={EVENT} or ({EVENT}, {COMPETING}), and "
            f"terminal={COMPETING}."
        )
    codes = [code for code, used in ((EVENT, coding.recurrent), (COMPETING, any(deaths))) if used]
    return codes[0] if len(codes) == 1 else codes


def _competing(coding: EventCoding, scenario: TrialAssumptions) -> Any:
    """Text stands for the scenario's event, and a code for itself."""
    keys = coding.counted[0]
    if all(isinstance(key, str) for key in keys):
        if len(keys) > 1 and scenario.competing is not None:
            raise ValueError(
                f"The test counts {coding.describe()}, and a scenario cannot tell if its competing "
                f"event is among them. Simulate it with cause={EVENT} if it is not, or with "
                f"cause=({EVENT}, {COMPETING})."
            )
        return EVENT
    if not keys <= ({EVENT} if scenario.competing is None else {EVENT, COMPETING}):
        raise ValueError(
            f"A scenario's event has the code {EVENT}, and its competing one, if it has any, "
            f"{COMPETING}; the test has {coding.describe()}. Simulate it with cause={EVENT}, or "
            "with a text label, which stands for the scenario's event."
        )
    return sorted(map(int, keys)) if len(keys) > 1 else int(min(keys))


def check_one_named_cause(estimators: Iterable[BaseEstimator], who: str) -> None:
    codings = [coding_of(test) for own in estimators for test in (own, *single_tests(own))]
    named = {}
    for coding in codings:
        labels = coding.recurrent if coding.is_recurrent else coding.cause or ()
        if labels and (coding.is_recurrent or any(isinstance(loosely(v), str) for v in labels)):
            named[frozenset(map(loosely, labels))] = describe_causes(labels)
    if len(named) > 1:
        raise ValueError(
            f"{who} name different causes ({show(named.values())}), and each would stand for its "
            f"event. Simulate them with cause={EVENT} for that, and cause={COMPETING} for the "
            "competing event."
        )
