"""A design in a protocol's words."""

import numpy as np
import pandas as pd

from .._bounds.stopping import BOUND_OF
from .._data.calendar import Calendar
from .._data.days import check_time_unit
from .._engine.plan import Plan
from .._monitor.descriptions import describe_plan
from .._utils.text import Block, Heading, listed, number, p_value, z_value
from ..simulation._distributions import times_at
from ..simulation._population import Population, by_arm
from ..simulation._scenario import Scenario, which_ratio


def protocol_blocks(
    plan: Plan, scenario: Scenario, table: pd.DataFrame, at_stop: pd.DataFrame, unit: str | None
) -> list[Block]:
    unit = check_time_unit(unit)
    null = "At the margin" if plan.rule.margin else "With no effect"
    last, units = table.iloc[-1], unit or "time units"
    effect = f"an effect of {number(last['effect'], 3)} on the test's scale at the last look"
    if plan.is_log_ratio:
        effect = f"a hazard ratio of {last['hazard_ratio']:.2f}"
    margin = []
    if plan.rule.margin:
        ratio = f"a hazard ratio of {np.exp(plan.rule.margin):g}"
        margin = [f"The margin is {ratio if plan.is_log_ratio else number(plan.rule.margin)}."]

    def means(row: str) -> str:
        duration, subjects, events = at_stop.loc[row]
        counts = f"{subjects:,.0f} subjects and {events:,.0f} events"
        return f"{number(duration, 3)} {units}, with {counts}"

    sentences = [
        *describe_population(scenario, units),
        *which_ratio(scenario),
        *margin,
        f"The last look is expected at {number(last['at'], 3)} {units}, with "
        f"{last['events']:,.0f} events.",
        f"For {effect}, the power is {table['efficacy_chance'].sum():.1%}, and the trial is "
        f"expected to end after {means('effect')}.",
        f"{null}, the probability of stopping for efficacy is "
        f"{table['null_efficacy_chance'].sum():.2%}, and the trial is expected to end after "
        f"{means('null')}.",
    ]
    if plan.rule.futility is not None:
        sentences.append("These values take the futility bounds to be obeyed.")
    if plan.permutations is not None:
        sentences.append("They take the permutation bounds to be the normal ones.")
    design = [" ".join(sentences), *describe_plan(plan, Calendar(None, unit))]
    return [Heading("Design"), *design, Heading("Looks"), _by_look(plan, table, null.lower())]


def describe_population(scenario: Scenario, units: str) -> list[str]:
    population = Population(scenario)
    treated = int(population.treated.sum())
    who = f"{treated:,} on the treatment and {population.size - treated:,} on the control"
    if scenario.dependence is not None:
        pairs = f"in {by_arm('n', scenario.n)[0]:,} pairs"
        who = f"{pairs}, with {who}" if any(by_arm("singletons", scenario.singletons)) else pairs
    entry = "at the start"
    if population.entry is not None:
        entry = f"over {number(times_at(population.entry, np.array([1e-4]))[0], 3)} {units}"
    medians = [times_at(arm, np.array([0.5]))[0] for arm in (scenario.treatment, scenario.control)]
    shown = listed(number(time, 3) if np.isfinite(time) else "not reached" for time in medians)
    lines = [
        f"The trial enrols {population.size:,} subjects, {who}, {entry}.",
        f"The arms' median times to the event are taken to be {shown} {units}.",
    ]
    losses = [loss for loss in by_arm("loss", scenario.loss) if loss is not None]
    if losses:
        times = dict.fromkeys(number(times_at(loss, np.array([0.95]))[0], 3) for loss in losses)
        lines.append(f"Loss to follow-up reaches 5% after {listed(times)} {units}.")
    return lines


def _by_look(plan: Plan, table: pd.DataFrame, null: str) -> pd.DataFrame:
    scale = "hazard_ratio" if plan.is_log_ratio else "effect"
    rows = {
        "expected time": [number(at, 3) for at in table["at"]],
        "subjects": table["n"].map("{:,.0f}".format),
        "events": table["events"].map("{:,.0f}".format),
    }
    for reason, name in BOUND_OF.items():
        if getattr(plan.rule, reason) is None:
            continue
        is_set = np.isfinite(table[name])
        rows[f"{reason} bound: z"] = table[name].map(z_value)
        rows[f"{reason} bound: one-sided p"] = table[f"{name}_p"].map(p_value).where(is_set, "-")
        on_effect = table[f"{name}_{scale}"].map(lambda value: number(value, 3))
        rows[f"{reason} bound: {scale.replace('_', ' ')}"] = on_effect.where(is_set, "-")
        rows[f"stop for {reason}, with the effect"] = table[f"{reason}_chance"].map("{:.1%}".format)
        rows[f"stop for {reason}, {null}"] = table[f"null_{reason}_chance"].map("{:.2%}".format)
    cells = [[name, *values] for name, values in rows.items()]
    return pd.DataFrame(cells, columns=["look", *map(str, table["look"])])
