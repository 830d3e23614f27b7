"""The scenarios of several hypotheses, checked against each other and against the plan."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from sklearn.base import clone

from .._data.calendar import Calendar
from .._engine.plan import Plan, estimators_by_look, planned_tests
from .._hypotheses.estimator import MultipleTestingMonitor
from .._hypotheses.names import about, by_name, check_known
from .._hypotheses.plan import FamilyPlan, FamilySettings
from .._hypotheses.subjects import check_one_calendar
from .._utils.arguments import check_number, show
from .._utils.cautions import Caution
from ._adapt import adapt, plan_of
from ._causes import check_one_named_cause
from ._copulas import Copula, Gaussian
from ._population import Population, by_arm
from ._scenario import Scenario
from ._tasks import quantiles

ID = "id"
_USE_A_FUNCTION = (
    "For subgroups, several arms or any other model, give simulate a function from a random "
    "generator to the data."
)
_OF_THE_SUBJECTS = (
    *("dependence", "entry_dependence", "loss_dependence", "initial_share", "duration"),
    *("cluster_size", "cluster_correlation"),
)


@dataclass(frozen=True, eq=False)
class FamilyScenario:
    trial: MultipleTestingMonitor  # in the terms of simulated data
    plan: FamilyPlan
    plans: dict[str, Plan]  # of each monitor
    endpoints: dict[str, Scenario]  # under the name of the first hypothesis about each
    endpoint_of: dict[str, str]
    drifts: dict[str, float]  # each external test's expected z at its last analysis

    @classmethod
    def read(cls, trial: MultipleTestingMonitor, given: Any) -> "FamilyScenario":
        plan = FamilyPlan.read(FamilySettings.of(trial))
        stated = _by_hypothesis(plan, given)
        drifts = {
            name: check_number(
                f"The scenario of {name!r}, its expected z at its last analysis,", stated[name]
            )
            for name in plan.external
        }
        endpoint_of = {name: _endpoint(name, stated) for name in plan.monitors}
        endpoints = {name: stated[name] for name in dict.fromkeys(endpoint_of.values())}
        _check_one_calendar(plan)
        hypotheses: dict[str, Any] = dict(trial.hypotheses)
        for endpoint in endpoints:
            sharing = (plan.monitors[name] for name, own in endpoint_of.items() if own == endpoint)
            tests = (test for own in sharing for test in estimators_by_look(own))
            check_one_named_cause(tests, "Hypotheses that share a scenario")
        for name, endpoint in endpoint_of.items():
            with about(name):
                hypotheses[name] = adapt(hypotheses[name], endpoints[endpoint])[0]
        subject = None if trial.id is None and not plan.is_parametric else ID
        adapted = clone(trial).set_params(hypotheses=hypotheses, id=subject, data_cutoff="final")
        plans = {}
        for name in plan.monitors:
            with about(name):
                plans[name] = plan_of(hypotheses[name])
        schedules = [plans[name].schedule for name in plan.timing if name]
        is_endless = any(Population(one).is_endless for one in endpoints.values())
        if is_endless and (end := max(schedule.end for schedule in schedules)) < np.inf:
            endpoints = {
                n: replace(one, duration=one.duration or end) for n, one in endpoints.items()
            }
        return cls(
            adapted,
            FamilyPlan.read(FamilySettings.of(adapted)),
            plans,
            endpoints,
            endpoint_of,
            drifts,
        )


def _by_hypothesis(plan: FamilyPlan, given: Any) -> dict[str, Any]:
    if isinstance(given, Scenario):
        first = next(iter(plan.monitors), "")
        given = {name: given if name == first else first for name in plan.monitors}
    stated = by_name("scenario", given, plan.names, "{{{first!r}: Scenario(...)}}")
    if missing := [name for name in plan.names if name not in stated]:
        raise ValueError(
            f"scenario has nothing for {show(missing, 30)}. Give a Scenario for each monitor, or "
            "the name of the hypothesis whose table it shares; and for an ExternalTest, its "
            "expected z at its last analysis."
        )
    return stated


def _endpoint(name: str, stated: Mapping[str, Any]) -> str:
    own = stated[name]
    endpoint = (
        check_known(f"scenario[{name!r}]", own, list(stated)) if isinstance(own, str) else name
    )
    if not isinstance(stated[endpoint], Scenario):
        raise TypeError(
            f"scenario[{name!r}] must be a Scenario, or the name of a hypothesis that has one; got "
            f"{repr(own)[:200]}."
        )
    return endpoint


def _check_one_calendar(plan: FamilyPlan) -> None:
    units = {name: own["time_unit"] for name, own in plan.descriptions.items()}
    check_one_calendar({name: Calendar(None, unit) for name, unit in units.items()})
    dated = {
        n: own["start"] or 0
        for n, own in plan.descriptions.items()
        if own["schedule"] == "calendar" or "not_before" in own or "not_after" in own
    }
    if len(set(dated.values())) > 1:
        raise ValueError(
            "A scenario's times count from the start of the trial, so the monitors need one "
            f"start=; they have {dated}."
        )


def check_same_subjects(
    trial: MultipleTestingMonitor, scenario: FamilyScenario, dependence: Any
) -> None:
    """`trial` is the user's own, which still names its arms."""
    tests = (
        t
        for own in FamilyPlan.read(FamilySettings.of(trial)).monitors.values()
        for t in planned_tests(own)
    )
    columns = [method.columns for test in tests for method in test.last_methods() if method]
    for role in ("treatment", "control"):
        if len(labels := {getattr(own, role) for own in columns} - {None}) > 1:
            raise ValueError(
                f"The hypotheses compare different arms ({role} is "
                f"{show(sorted(labels, key=str))}), "
                f"and scenarios are endpoints of the same two arms. {_USE_A_FUNCTION}"
            )
    for (name, one), (other, two) in combinations(scenario.endpoints.items(), 2):
        first, second = _subjects(one), _subjects(two)
        if differing := [key for key in first if first[key] != second[key]]:
            raise ValueError(
                f"The scenarios of {name!r} and {other!r} are endpoints of the same subjects, but "
                f"differ in {show(differing)}. Make them agree. {_USE_A_FUNCTION}"
            )
    if dependence is not None:
        _check_dependence(dependence, list(scenario.endpoints.values()))


def _subjects(scenario: Scenario) -> dict[str, Any]:
    entry = Population(scenario).entry
    found = {key: by_arm(key, getattr(scenario, key)) for key in ("n", "singletons")}
    times = None if entry is None else quantiles(entry)
    others: dict[str, Any] = {
        "entry": times,
        "the length of prognosis": len(scenario.prognosis or ()),
    }
    others["the labels and shares of strata"] = [
        (k, v[0]) for k, v in (scenario.strata or {}).items()
    ]
    return found | others | {key: getattr(scenario, key) for key in _OF_THE_SUBJECTS}


def _check_dependence(dependence: Any, endpoints: list[Scenario]) -> None:
    if not isinstance(dependence, Copula):
        raise TypeError(
            f"dependence must be Gaussian(rho), PositiveStable(theta) or None; got {dependence!r}."
        )
    if len(endpoints) < 2:
        raise ValueError(
            "dependence joins endpoints, and there are not two. Give each hypothesis a Scenario of "
            "its own, or leave it out."
        )
    if isinstance(dependence, Gaussian) and dependence.rho < (least := -1 / (len(endpoints) - 1)):
        raise ValueError(
            f"{len(endpoints)} endpoints cannot all have a correlation of {dependence.rho:g}. Give "
            f"dependence a rho of at least {least:.3g}."
        )
    copulas = [dependence, *filter(None, [endpoints[0].dependence])]
    is_grouped = len(copulas) > 1 or endpoints[0].cluster_correlation
    if is_grouped and not all(isinstance(copula, Gaussian) for copula in copulas):
        raise ValueError(
            "With pairs or correlated clusters, endpoints can be joined only if every copula is "
            f"Gaussian; got {show(copulas)}. {_USE_A_FUNCTION}"
        )


def about_shared_scenarios(
    scenario: FamilyScenario, given: Any, dependence: Any
) -> Iterator[Caution]:
    for name, other in combinations(scenario.endpoints, 2) if dependence is None else ():
        margins = {scenario.plans[own].rule.margin for own in (name, other)}
        if given[name] is given[other] and len(margins) > 1:
            yield Caution(
                "one_scenario_twice",
                f"{name!r} and {other!r} have one Scenario, and are simulated as two independent "
                f"endpoints. If they test one table at two margins, write {{{name!r}: scenario, "
                f"{other!r}: {name!r}}}. If not, say so with dependence=Gaussian(0).",
            )
