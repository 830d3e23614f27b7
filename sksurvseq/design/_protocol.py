"""A design in a protocol's words."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._bounds.stopping import BOUND_OF
from .._engine.plan import Plan
from .._monitor.descriptions import describe_plan
from .._utils.text import Block, Heading, as_stated, number, p_value, percent, units_text, z_value
from ..simulation._adapt import as_written
from ..simulation._scenario import Scenario, which_ratio
from ._assumptions import describe_population, stated_ratio
from ._expected import SCHOENFELD, ExpectedLooks


def protocol_blocks(
    expected: ExpectedLooks,
    scenario: Scenario,
    table: pd.DataFrame,
    at_stop: pd.DataFrame,
    monitor: BaseEstimator,
) -> list[Block]:
    plan, calendar = as_written(monitor, expected.plan)
    unit = calendar.unit
    null = "At the margin" if plan.rule.margin else "With no effect"
    last, units = table.iloc[-1], units_text(unit)
    effect = f"an effect of {number(last['effect'], 3)} on the test's scale at the last look"
    if (kind := plan.ratio) is not None:
        ratio, stated = last[kind.column], set(stated_ratio(scenario) or ())
        is_stated = len(stated) == 1 and abs(min(stated) - ratio) < 0.005
        effect = f"a {kind.name} of {as_stated(min(stated)) if is_stated else f'{ratio:.2f}'}"
    margin = []
    if plan.rule.margin:
        size = as_stated(kind.of(-plan.rule.margin) if kind else plan.rule.margin)
        margin = [f"The margin is {f'a {kind.name} of ' if kind else ''}{size}."]

    def means(row: str) -> str:
        duration, subjects, events = at_stop.loc[row]
        counts = f"{subjects:,.0f} subjects and {events:,.0f} events"
        return f"{number(duration, 3)} {units}, with {counts}"

    sentences = [
        *describe_population(scenario, unit),
        *which_ratio(scenario),
        *margin,
        f"The last look is expected at {number(last['at'], 3)} {units}, with "
        f"{last['events']:,.0f} events.",
        f"For {effect}, the power is {table['efficacy_chance'].sum():.1%}, and the trial is "
        f"expected to end after {means('effect')}.",
        f"{null}, the probability of stopping for efficacy is "
        f"{_like_level(table['null_efficacy_chance'].sum(), plan.rule.efficacy.a)}, and the trial "
        f"is expected to end after {means('null')}.",
        describe_method(expected.method),
    ]
    if plan.rule.futility is not None:
        sentences.append("These values take the futility bounds to be obeyed.")
    if plan.permutations is not None:
        sentences.append("They take the permutation bounds to be the normal ones.")
    design = [" ".join(sentences), *describe_plan(plan, calendar)]
    return [Heading("Design"), *design, Heading("Looks"), _by_look(plan, table, null.lower())]


def describe_method(method: str) -> str:
    if method == SCHOENFELD:
        return (
            "The power is by Schoenfeld's formula, which takes the variance of the log hazard "
            "ratio from the number of events and the allocation alone."
        )
    return "The power is by a large-sample approximation to the test itself."


def _like_level(probability: float, level: float) -> str:
    """With as many decimals as the level has, so that 2.496% is not shown as 2.50%."""
    decimals = len(percent(level).rstrip("%").partition(".")[2])
    return f"{probability:.{min(max(decimals, 2), 4)}%}"


def _by_look(plan: Plan, table: pd.DataFrame, null: str) -> pd.DataFrame:
    scale = plan.ratio.column if plan.ratio else "effect"
    rows = {
        "expected time": [number(at, 3) for at in table["at"]],
        "subjects": table["n"].map("{:,.0f}".format),
        "events": table["events"].map("{:,.0f}".format),
    }
    for reason, name in BOUND_OF.items():
        if getattr(plan.rule, reason) is None:
            continue
        is_set = np.isfinite(table[name])
        nominal = table[f"{name}_p"].map(partial(p_value, level=plan.rule.efficacy.a))
        rows[f"{reason} bound: z"] = table[name].map(z_value)
        rows[f"{reason} bound: one-sided p"] = nominal.where(is_set, "-")
        on_effect = table[f"{name}_{scale}"].map(lambda value: number(value, 3))
        rows[f"{reason} bound: {scale.replace('_', ' ')}"] = on_effect.where(is_set, "-")
        rows[f"stop for {reason}, with the effect"] = table[f"{reason}_chance"].map("{:.1%}".format)
        by_chance = table[f"null_{reason}_chance"]
        rows[f"stop for {reason}, {null}"] = by_chance.map(
            partial(_like_level, level=plan.rule.efficacy.a)
        )
    cells = [[name, *values] for name, values in rows.items()]
    return pd.DataFrame(cells, columns=["look", *map(str, table["look"])])
