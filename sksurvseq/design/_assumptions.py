"""A scenario in the terms and the figures in which it was given."""

from typing import Any

import numpy as np

from .._data.accrual import Accrual, describe_accrual, describe_breaks, has_fixed_rates
from .._data.days import days_in
from .._utils.text import as_stated, listed, number, one_unit, percent, units_text
from ..simulation._distributions import PiecewiseExponential, how_stated, times_at
from ..simulation._population import Population, by_arm
from ..simulation._scenario import Scenario


def describe_population(scenario: Scenario, unit: str | None) -> list[str]:
    population, units = Population(scenario), units_text(unit)
    treated = int(population.treated.sum())
    who = f"{treated:,} on the treatment and {population.size - treated:,} on the control"
    if scenario.dependence is not None:
        pairs = f"in {by_arm('n', scenario.n)[0]:,} pairs"
        who = f"{pairs}, with {who}" if any(by_arm("singletons", scenario.singletons)) else pairs
    verb = "enrols up to" if population.last_entry == scenario.duration else "enrols"
    lines = [f"The trial {verb} {population.size:,} subjects, {who}, {_entry(population, unit)}."]
    lines += [
        *_arms(scenario, unit),
        *_other_events(scenario, unit),
        *_losses(scenario, unit),
        *_differences(scenario),
    ]
    for value, sentence in (
        (scenario.max_follow_up, "Each subject is followed for at most {} {}."),
        (scenario.visit_interval, "Outcomes are seen at visits every {} {}."),
        (scenario.duration, "Entry and follow-up end at {} {}."),
    ):
        lines += [] if value is None else [sentence.format(as_stated(value), units)]
    return lines


def stated_ratio(scenario: Scenario) -> list[float] | None:
    """The hazard ratio of each piece, if the treatment was made from the control so."""
    kind, *how = how_stated(scenario.treatment)
    return how[1] if kind == "scaled" and how[0] == scenario.control else None


def _entry(population: Population, unit: str | None) -> str:
    entry, share = population.scenario.entry, population.scenario.initial_share
    units = units_text(unit)
    if entry is None or share == 1:
        return "at the start"
    if isinstance(entry, Accrual):
        text = describe_accrual(entry, unit)
        if population.scenario.dependence is not None and has_fixed_rates(entry):
            text += ", counting pairs"
        if has_fixed_rates(entry):
            text += f", and so over {number(entry.duration(population.entering), 3)} {units}"
    elif _family(entry) == "uniform":
        first, last = map(as_stated, times_at(entry, np.array([1.0, 0.0])))
        text = (
            f"evenly over {last} {units}"
            if first == "0"
            else f"evenly from {first} to {last} {units}"
        )
    else:
        text = f"at times with {_distribution(entry, unit)}"
    return f"{percent(share)} of them at the start and the rest {text}" if share else text


def _arms(scenario: Scenario, unit: str | None) -> list[str]:
    lines = [f"On the control, the event is taken to have {_distribution(scenario.control, unit)}."]
    if (ratios := stated_ratio(scenario)) is None:
        return [*lines, f"On the treatment, it has {_distribution(scenario.treatment, unit)}."]
    if len(set(ratios)) == 1:
        return [*lines, f"The treatment multiplies the hazard by {as_stated(ratios[0])}."]
    return [*lines, f"The treatment multiplies those hazards by {listed(map(as_stated, ratios))}."]


def _other_events(scenario: Scenario, unit: str | None) -> list[str]:
    lines = ["The event recurs, at the rate that this hazard gives."] if scenario.recurrent else []
    treatment, control = (
        "a hazard of 0" if own is None else _distribution(own, unit)
        for own in by_arm("competing", scenario.competing)
    )
    if treatment != control:
        lines.append(
            f"A competing event has {treatment} on the treatment, and {control} on the control."
        )
    elif scenario.competing is not None:
        lines.append(f"A competing event has {control}.")
    if scenario.frailty:
        lines.append(
            f"A gamma frailty with a variance of {as_stated(scenario.frailty)} multiplies the "
            "hazards."
        )
    return lines


def _losses(scenario: Scenario, unit: str | None) -> list[str]:
    def described(loss: Any) -> str:
        kind, *how = how_stated(loss)
        if kind == "share":
            return f"{percent(how[0])} lost {_period(how[1], unit)}"
        return "nobody lost" if loss is None else f"a time to loss with {_distribution(loss, unit)}"

    treatment, control = map(described, losses := by_arm("loss", scenario.loss))
    if treatment != control:
        return [f"It allows for {treatment} on the treatment, and {control} on the control."]
    return [] if losses[0] is None else [f"It allows for {treatment}."]


def _differences(scenario: Scenario) -> list[str]:
    """Between subjects of one arm."""
    lines = []
    if scenario.strata:
        parts = (
            f"{label} ({percent(share)}, hazard times {as_stated(ratio)})"
            for label, (share, ratio) in scenario.strata.items()
        )
        lines.append(f"Randomisation is stratified, into {listed(parts)}.")
    if scenario.prognosis is not None:
        ratios = listed(map(as_stated, scenario.prognosis))
        lines.append(f"Standard normal covariates have log hazard ratios of {ratios}.")
    if scenario.dependence is not None:
        lines.append(f"The times of a pair are joined by {scenario.dependence!r}.")
    if scenario.cluster_size is not None:
        correlation = as_stated(scenario.cluster_correlation)
        lines.append(f"Clusters of {scenario.cluster_size} have a correlation of {correlation}.")
    return lines


def _distribution(given: Any, unit: str | None) -> str:
    units = units_text(unit)
    if isinstance(given, PiecewiseExponential):
        kind, *how = how_stated(given)
        if kind == "median":
            return f"a constant hazard, with a median of {as_stated(how[0])} {units}"
        if kind == "share":
            return f"a constant hazard, with a risk of {percent(how[0])} {_period(how[1], unit)}"
        hazards = listed(map(as_stated, given.hazards))
        text = f"a hazard of {hazards} a {one_unit(unit)}"
        text += describe_breaks(given.breaks, units)
        return text + (f", and {percent(given.cure)} cured" if given.cure else "")
    if (family := _family(given)) and all(map(np.isscalar, [*given.args, *given.kwds.values()])):
        named = (f"{name}={value:.6g}" for name, value in given.kwds.items())
        return (
            f"the distribution {family}({', '.join([*(f'{v:.6g}' for v in given.args), *named])})"
        )
    median = times_at(given, np.array([0.5]))[0]
    return f"a median of {number(median, 3)} {units}" if np.isfinite(median) else "no median"


def _family(distribution: Any) -> str | None:
    """The name of one of SciPy's, with its parameters."""
    return getattr(getattr(distribution, "dist", None), "name", None)


def _period(length: float, unit: str | None) -> str:
    if unit is not None and abs(length * days_in(unit) - 365) < 1.5:
        return "a year"
    if length == 1:
        return f"a {one_unit(unit)}"
    return f"in {as_stated(length)} {units_text(unit)}"
