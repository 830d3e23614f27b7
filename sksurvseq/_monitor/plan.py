"""A monitor's settings, checked, and their description for a saved history."""

import inspect
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._arguments import check_choice, is_number
from .._estimators.contract import check_test, column_setting, share_a_scale, single_tests
from .._estimators.weighting import evaluate_function
from .._records.dates import read_dates
from .._records.values import check_time_unit
from .._stopping import FutilityRule, StoppingRule
from ..spending import OBrienFleming
from .schedule import Schedule, planned_looks

_PROBE_TIMES = np.geomspace(1e-3, 1e5, 33).tolist()


def estimators_by_look(settings: Any) -> list[Any]:
    count, given = len(planned_looks(settings.looks)), settings.estimator
    estimators = list(given) if isinstance(given, list | tuple) else [given] * count
    if len(estimators) != count:
        raise ValueError(
            f"estimator is a list of {len(estimators)}, but there are {count} looks. "
            "Give one estimator, or one for each look."
        )
    for estimator in estimators:
        check_test("estimator", estimator)
    for name in ("time", "event"):
        columns = {column_setting(estimator, name) for estimator in estimators}
        if len(columns) > 1:
            raise ValueError(f"The estimators must share one {name} column; they name {columns}.")
    return estimators


def _efficacy(settings: Any) -> Any:
    return OBrienFleming(0.025) if settings.efficacy is None else settings.efficacy


@dataclass(frozen=True)
class Plan:
    estimators: list[Any]
    schedule: Schedule
    rule: StoppingRule
    futility: FutilityRule | None
    correlation: str
    description: dict[str, Any]

    @classmethod
    def read(cls, settings: Any, schedule: Schedule) -> "Plan":
        """`settings` has the monitor's parameters as attributes."""
        methods = ("influence", "published", "independent")
        correlation = check_choice("correlation", settings.correlation, methods)
        # The last look spends whatever is left, so a futility design must end there.
        planned = np.append(schedule.planned_fractions()[:-1], 1.0)
        rule = StoppingRule.checked(
            _efficacy(settings), settings.safety, settings.futility, planned
        )
        # Looks that share an estimator share its copy, so that a trial's rows are read once.
        given = estimators_by_look(settings)
        copies = {key: clone(one) for key, one in {id(one): one for one in given}.items()}
        estimators = [copies[id(one)] for one in given]
        if rule.futility is not None and rule.futility.effect is not None:
            _check_one_scale(estimators, rule.futility.effect)
        return cls(estimators, schedule, rule, settings.futility, correlation, describe(settings))


def _check_one_scale(estimators: list[Any], effect: float) -> None:
    first, *others = (test for estimator in estimators for test in single_tests(estimator))
    for other in others:
        if not share_a_scale(first, other):
            raise ValueError(
                f"BetaSpending's effect={effect:g} cannot mean the same to {first!r} and "
                f"{other!r}, which measure different effects. Give drift= in its place."
            )


def describe(settings: Any) -> dict[str, Any]:
    """Everything that makes two plans the same, as JSON values. How far the data reach does not."""
    efficacy, information = _efficacy(settings), settings.information
    symmetric = isinstance(settings.safety, str)
    automatic = isinstance(information, str) and information == "auto"
    return {
        "estimator": _plain(settings.estimator),
        "looks": _moments(planned_looks(settings.looks)),
        "efficacy": _plain(efficacy),
        "safety": _plain(efficacy if symmetric else settings.safety),
        "futility": _plain(settings.futility),
        "schedule": _plain(settings.schedule),
        "information": _plain(settings.schedule if automatic else information),
        "max_information": _moments([settings.max_information])[0],
        "correlation": _plain(settings.correlation),
        "entry": _plain(settings.entry),
        "time_unit": check_time_unit(settings.time_unit),
        "start": _moments([settings.start])[0],
    }


def check_same_plan(recorded: dict[str, Any], current: dict[str, Any], problem: str) -> None:
    changes = [
        f"{name} was {recorded.get(name)!r} and is now {current.get(name)!r}"
        for name in {**recorded, **current}
        if recorded.get(name) != current.get(name)
    ]
    if changes:
        fix = "Use the plan that the looks were taken under."
        raise ValueError(f"{problem}: {'; '.join(changes)}. {fix}")


def _moments(values: list[Any]) -> list[Any]:
    """Dates in one spelling, however they were given."""
    if values[0] is None:
        return values
    dates = read_dates(pd.Series(values, dtype=object), "looks")
    return _plain(values) if dates is None else [date.isoformat() for date in dates]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic) and not isinstance(value, np.timedelta64):
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    if is_number(value):
        return float(value) if np.isfinite(value) else str(value)
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray | pd.Series | pd.Index):
        return [_plain(item) for item in value]
    if is_dataclass(value) and not isinstance(value, type):
        return _with_settings(value, {f.name: getattr(value, f.name) for f in fields(value)}, True)
    if hasattr(value, "get_params") and not isinstance(value, type):
        return _with_settings(value, value.get_params(deep=False), False)
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    # The default repr holds an address, which differs from one process to the next.
    return type(value).__name__ if type(value).__repr__ is object.__repr__ else repr(value)


def _with_settings(owner: Any, settings: dict[str, Any], keep_defaults: bool) -> dict[str, Any]:
    """An estimator's defaults are left out, so that a release may add a parameter."""
    defaults = inspect.signature(type(owner)).parameters
    described: dict[str, Any] = {"class": type(owner).__name__}
    for name, value in settings.items():
        default = defaults[name].default if name in defaults else inspect.Parameter.empty
        if name == "weight" and callable(value) and not is_dataclass(value):
            described[name] = _weight_function(value)
        elif (
            keep_defaults or default is inspect.Parameter.empty or _plain(value) != _plain(default)
        ):
            described[name] = _plain(value)
    return described


def _weight_function(weight: Any) -> dict[str, Any]:
    """Two lambdas share a name, so a weight is known by its values at some fixed times."""
    values = []
    for time in _PROBE_TIMES:
        try:
            with np.errstate(all="ignore"):
                values.append(f"{evaluate_function(weight, np.array([time]))[0]:.6g}")
        except (ArithmeticError, LookupError, ValueError):
            values.append("-")  # the function need not be defined beyond the trial's times
    return {"values from time 0.001 to 100000": " ".join(values)}
