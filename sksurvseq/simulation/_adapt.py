"""Restating a user's monitor or test in the terms of simulated data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from .._bounds.spending import Pocock
from .._data.calendar import Calendar
from .._data.dates import is_date, read_dates
from .._data.days import check_time_unit
from .._data.frames import check_names
from .._engine.plan import Plan, estimators_by_look, planned_tests
from .._engine.schedule import Schedule, planned_looks
from .._engine.settings import Settings
from .._engine.time_limits import stated_moments
from .._estimators.base import BaseTest, check_sides, tail_alphas
from .._estimators.contract import check_test, members_of, sides_of, steps_of
from .._estimators.wrapper import Wrapper
from .._hypotheses.estimator import MultipleTestingMonitor
from .._monitor.estimator import GroupSequentialMonitor
from .._utils.arguments import show
from ._causes import check_one_named_cause, check_scenario_suits, use_simulated_causes
from ._events import MAX_RECURRENCES
from ._population import STRATUM, Population
from ._scenario import Scenario

_NO_ALPHA = 1e-300  # so little that its bound is infinite
_SIMULATED_COLUMNS = {"arm": "arm", "pair": "pair", "treatment": 1, "control": 0}


def adapt(estimator: BaseEstimator, scenario: Scenario) -> tuple[GroupSequentialMonitor, Scenario]:
    """A monitor that can be fitted on the scenario's trials, and a scenario that ends."""
    if isinstance(estimator, MultipleTestingMonitor):
        raise TypeError(
            "This takes one hypothesis. Size the trial for its main one, at the alpha that it "
            "starts with, and check the whole with characteristics and simulate."
        )
    if not isinstance(scenario, Scenario):
        raise TypeError(f"scenario must be a sksurvseq.simulation.Scenario; got {scenario!r}.")
    check_test("monitor", estimator)
    monitor = clone(estimator)
    if not isinstance(monitor, GroupSequentialMonitor):
        monitor = _single_look(monitor, scenario)
    tests = estimators_by_look(Settings.of(monitor))
    check_one_named_cause(tests, "The tests")
    for test in tests:
        check_scenario_suits(test, scenario)
        _rename_columns(test, Population(scenario))
    schedule = Schedule.read(Settings.of(monitor), _calendar(monitor))
    monitor.set_params(entry="entry", start=0, data_cutoff="final")
    if monitor.max_information is not None:
        monitor.set_params(max_information=schedule.total)
    if not schedule.by_events:
        monitor.set_params(looks=[look - schedule.start for look in schedule.looks])
    for name in ("not_before", "not_after") if schedule.limits else ():
        times = [
            at - schedule.start if np.isfinite(at) else None
            for at in getattr(schedule.limits, name)
        ]
        monitor.set_params(**{name: None if getattr(monitor, name) is None else times})
    if np.isfinite(schedule.end) and Population(scenario).is_endless:
        scenario = replace(scenario, duration=schedule.end - schedule.start)
    return monitor, scenario


def plan_of(monitor: GroupSequentialMonitor) -> Plan:
    """The plan of an adapted monitor."""
    settings = Settings.of(monitor)
    return Plan.read(settings, planned_tests(settings), Schedule.read(settings, _calendar(monitor)))


def as_written(monitor: BaseEstimator, adapted: Plan) -> tuple[Plan, Calendar]:
    """For a description: the adapted plan, with the user's own columns and dates."""
    if not isinstance(monitor, GroupSequentialMonitor):
        return adapted, Calendar(None, None)
    settings, calendar = Settings.of(monitor), _calendar(monitor)
    schedule = adapted.schedule if calendar.origin is None else Schedule.read(settings, calendar)
    return replace(adapted, tests=planned_tests(settings), schedule=schedule), calendar


def _single_look(test: BaseEstimator, scenario: Scenario) -> GroupSequentialMonitor:
    sides = sides_of(test)
    check_sides(*sides)
    benefit, harm = tail_alphas(*sides)
    plan = {"efficacy": Pocock(benefit or _NO_ALPHA), "safety": Pocock(harm) if harm else None}
    monitor = GroupSequentialMonitor(test, [scenario.duration or 0]).set_params(**plan)
    if scenario.duration is None:
        # So many events are never reached, so the look comes when all outcomes are in.
        most = Population(scenario).size * (MAX_RECURRENCES + 1 if scenario.recurrent else 1)
        monitor.set_params(looks=[most + 1], schedule="events")
    return monitor


def _rename_columns(estimator: BaseEstimator, population: Population) -> None:
    cluster = "pair" if population.scenario.cluster_size is None else "cluster"
    names = _SIMULATED_COLUMNS | {"cluster": cluster}
    for step in steps_of(estimator):
        own = step.get_params(deep=False)
        step.set_params(**{name: new for name, new in names.items() if own.get(name) is not None})
        use_simulated_causes(step, population.scenario)
        if isinstance(step, BaseTest) and step is estimator:
            _match_covariates(step, own, population)
        if isinstance(step, Wrapper):
            _rename_columns(step.test, population)
        if members := members_of(step):
            step.set_params(tests=members)
            for member in members:
                _rename_columns(member, population)


def _match_covariates(
    test: BaseEstimator, settings: dict[str, Any], population: Population
) -> None:
    """Strata and covariates with names of their own stand for the scenario's, in order."""
    drawn = {"pair", "arm", "entry", "cluster", *population.covariates}
    drawn |= {STRATUM} if population.scenario.strata else set()
    strata = check_names("strata", settings.get("strata"))
    if missing := [name for name in strata if name not in drawn]:
        if not population.scenario.strata:
            raise ValueError(
                f"A scenario has no strata unless it is given them, so {type(test).__name__} "
                f"cannot have {show(missing)}. Use "
                "Scenario(..., strata={label: (share, hazard_ratio)})."
            )
        test.set_params(strata=list(dict.fromkeys(n if n in drawn else STRATUM for n in strata)))
    names = check_names("covariates", settings.get("covariates"))
    if set(names) <= drawn:
        return
    if len(names) != len(population.covariates):
        raise ValueError(
            f"The test has the covariates {show(names)}, but the scenario has "
            f"{len(population.covariates)}. Give it a log hazard ratio for each, with "
            "Scenario(..., prognosis=[...])."
        )
    test.set_params(covariates=population.covariates)


def _calendar(monitor: GroupSequentialMonitor) -> Calendar:
    unit = check_time_unit(monitor.time_unit)
    looks = planned_looks(monitor.looks)
    moments = [looks[0], monitor.start, monitor.max_information]
    moments += stated_moments(Settings.of(monitor), len(looks))
    if not any(moment is not None and is_date(moment) for moment in moments):
        return Calendar(None, unit)
    given = monitor.start is not None
    start = read_dates(pd.Series([monitor.start], dtype=object), "start") if given else None
    if start is None or unit is None:
        raise ValueError(
            "A scenario's times count from the start of the trial, so a monitor with dates needs "
            f"start= as a date, and time_unit=; got start={monitor.start!r} and time_unit={unit!r}."
        )
    return Calendar(start.written.iloc[0], unit, start.zone)
