"""The record of several hypotheses, in words that a committee can read."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._monitor import summary as of_a_monitor
from .._monitor.descriptions import amendment_lines
from .._monitor.update import before_any_data
from .._utils.text import Block, level_text, p_value, under_headings, z_value
from . import verdicts
from .at_its_level import as_tested
from .cautions import all_cautions
from .descriptions import describe_family, describe_hypothesis
from .results import one_sided_p
from .state import FamilyState, largest_z

NOT_ADJUSTED = (
    "A repeated confidence interval allows for its hypothesis' own looks, at the alpha that it "
    "holds. No interval allows for the other hypotheses."
)


def summary_blocks(state: FamilyState) -> list[Block]:
    names = state.plan.names
    decision = [f"{verdicts.headline(state)}. {verdicts.describe_progress(state)}"]
    decision += (verdicts.describe_standing(state, name) for name in names)
    sections: list[tuple[str, list[Block]]] = [
        ("Decision", [*decision, *verdicts.describe_advice(state)]),
        ("Warnings", [*map(str, all_cautions(state))]),
        ("Hypotheses", [*verdicts.standings_blocks(state)]),
        ("Plan", describe_family(state.plan)),
        *(
            (name, [*results_of(state, name), *plan_of(state, name), *notes_of(state, name)])
            for name in names
        ),
        ("Amendments", [*amendment_lines(state.amendments, True, "analysis")]),
        ("Notes", [*describe_data_end(state)]),
    ]
    # Not one dict, since a hypothesis may be named as another section is.
    return [block for title, own in sections for block in under_headings({title: own})]


def results_of(state: FamilyState, name: str) -> list[Block]:
    if not state.looks(name):
        return []
    blocks: list[Block] = [_looks_table(state, name), describe_level(state, name)]
    if name in state.monitors:
        blocks += of_a_monitor.describe_causes(state.monitors[name].history)
    if name not in state.monitors or not state.analysed(name):
        return blocks
    own = as_tested(state, name)
    history, level = own.history, own.repeated_level
    effect = of_a_monitor.describe_effect(history, history.analysed[-1], level)
    return [*effect, *blocks, *of_a_monitor.effect_table(own.plan, history, level), NOT_ADJUSTED]


def describe_level(state: FamilyState, name: str) -> str:
    note = f"The efficacy bounds are those of an alpha of {level_text(state.level(name))}"
    return note + (", eased by the parametric test." if state.plan.is_parametric else ".")


def plan_of(state: FamilyState, name: str) -> list[str]:
    own = state.monitors.get(name)
    if own is None and name in state.plan.monitors:
        own = before_any_data(state.plan.monitors[name])
    return describe_hypothesis(
        state.plan, name, None if own is None else (own.plan, own.history.calendar)
    )


def notes_of(state: FamilyState, name: str) -> list[str]:
    if name not in state.monitors:
        return []
    history = state.monitors[name].history
    notes = (note for look in history.looks for note in of_a_monitor.notes_of_test(history, look))
    return [
        *notes,
        *of_a_monitor.describe_changing_effect(history),
        *of_a_monitor.describe_revisions(history),
    ]


def describe_data_end(state: FamilyState) -> list[str]:
    lines = [
        f"{name}: {of_a_monitor.describe_data_end(own.history)}"
        for name, own in state.monitors.items()
    ]
    if lines and not state.is_complete:
        lines.append(
            "Later analyses are pending. If the data reach further, set data_cutoff to that time "
            "or date, or to 'final' if the trial is over."
        )
    return lines


def _looks_table(state: FamilyState, name: str) -> pd.DataFrame:
    standing, rows = state.standings()[name], []
    for number, (analysis, look) in enumerate(
        zip(state.analyses_of(name), state.looks(name), strict=True)
    ):
        held, upper, found = state.analyses[analysis], standing.upper[number], one_sided_p(look)
        row = {"look": str(number + 1), "analysis": str(analysis + 1)}
        row["at"] = "-" if held.moment is None else held.calendar.text(held.at)
        if name in state.monitors:
            own = state.monitors[name].history.looks[number]
            row |= {"n": str(own.n), "events": str(own.events)}
        row |= {"information": z_value(look.information), "z": z_value(largest_z(look))}
        row |= {"efficacy": z_value(upper), "p": "-" if np.isnan(found) else p_value(found)}
        row["p needed"] = p_value(ndtr(-upper)) if np.isfinite(upper) else "-"
        rows.append(row)
    return pd.DataFrame(rows)
