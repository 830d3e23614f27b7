"""Conditional power, under the trend so far, the design effect and no effect."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._engine.state import MonitorState
from .._forecast.conditional_power import AssumedEffect, conditional_power, describe_probability
from .._forecast.remaining_looks import futility_assumption
from .data import forecast_options
from .options import ReportOptions
from .parts import Part, Table, Technical

TREND, DESIGN, NO_EFFECT = "the trend so far", "the design effect", "no effect"


@dataclass(frozen=True)
class Powers:
    by_case: dict[str, float] = field(default_factory=dict)
    design_effect: str | None = None
    notes: list[str] = field(default_factory=list)  # on what is left out


def conditional_powers(
    state: MonitorState, options: ReportOptions, planned: MonitorState
) -> Powers:
    """The design effect is that of `planned`, the monitor's own record."""
    if state.plan.reads_other_events:
        why = "Conditional power is not available for competing risks or recurrent events."
        return Powers(notes=[why])
    cases, notes, look = {TREND: AssumedEffect()}, [], state.history.analysed[-1]
    if design := _design_effect(planned, options):
        cases[DESIGN] = design[0]
    else:
        notes.append("No design effect was stated. For the power under it, give hazard_ratio=.")
    is_one_effect = len({statistic.estimand.name for statistic in look.statistics}) == 1
    cases[NO_EFFECT] = AssumedEffect(effect=0) if is_one_effect else AssumedEffect(drift=0)
    found, forecast = {}, forecast_options(state, options)
    for case, assumed in cases.items():
        try:
            found[case] = conditional_power(state, assumed, None, forecast).power
        except ValueError as exception:
            notes.append(f"Conditional power under {case} is left out. {exception}")
    return Powers(found, design[1] if design else None, notes)


def _design_effect(state: MonitorState, options: ReportOptions) -> tuple[AssumedEffect, str] | None:
    futility, history = state.plan.rule.futility, state.history
    if (ratio := options.hazard_ratio) is not None:
        return AssumedEffect(hazard_ratio=ratio), f"a hazard ratio of {ratio:g}"
    if futility is not None and futility.effect is not None:
        effect = float(np.ravel(futility.effect)[-1])
        amount = history.analysed[-1].estimand.amount(effect, history.calendar.unit)
        return AssumedEffect(effect), amount
    if futility is not None and futility.drift is not None:
        drift = float(np.ravel(futility.drift)[-1])
        return AssumedEffect(drift=drift), f"an expected z of {drift:.2f}"
    return None


def power_parts(state: MonitorState, options: ReportOptions) -> list[Part]:
    if not state.history.analysed:
        return []
    powers, look = conditional_powers(state, options, state), state.history.analysed[-1]
    if not powers.by_case:
        return [*map(Technical, powers.notes)]
    values = pd.DataFrame(powers.by_case.items(), columns=["assumption", "conditional_power"])
    cells = {
        f"Under {case}" + (f", {powers.design_effect}" if case == DESIGN else ""): [
            describe_probability(power)
        ]
        for case, power in powers.by_case.items()
    }
    meaning = (
        f"The probability of going on from look {state.history.number(look)} to show "
        f"{look.estimand.claim('efficacy')}."
    )
    notes = [meaning, *futility_assumption(state.plan.rule), *powers.notes]
    shown = values, pd.DataFrame(cells), list(map(Technical, notes))
    return [Table("conditional_power", "Conditional power", *shown, labels=3)]
