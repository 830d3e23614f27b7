"""The whole plan in one picture, the next look's date, and the conditional power."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._bounds.stopping import BOUND_OF, Decision
from .._engine.looks import Look, looks_to_come
from .._engine.state import MonitorState
from .._forecast.conditional_power import AssumedEffect, conditional_power, describe_probability
from .._forecast.joint import likely_steps
from .._forecast.options import NoForecastError
from .._forecast.projector import TrialProjector
from .._forecast.remaining_looks import RemainingLooks
from .._forecast.result import Forecast, describe_table, forecast_counts, forecast_looks
from .._monitor.results import results_table
from .._utils.cautions import raise_cautions
from .data import ReportData, ReportOptions
from .parts import Figure, Part
from .plots import draw_plan

_TRIALS = 2000


def is_running(state: MonitorState) -> bool:
    history = state.history
    may_go_on = history.stop is None or (
        history.decision == Decision.FUTILITY and not state.plan.rule.binding
    )
    return bool(history.looks) and may_go_on and not history.is_complete


def forecast_of(state: MonitorState, options: ReportOptions) -> Forecast | str:
    """Or why there is none."""
    try:
        remaining = RemainingLooks(state, options.forecast, None)
        raise_cautions(remaining.projector.cautions())
        return remaining.forecast(remaining.projector.affordable(100, _TRIALS), 0)
    except NoForecastError as exception:
        return str(exception)


def plan_picture(state: MonitorState, forecast: Forecast | str | None) -> list[Part]:
    plan, history = state.plan, state.history
    if not history.analysed:
        return []
    taken = results_table(plan, history)[: len(history.looks)].assign(is_taken=True)
    taken["statistic"] = taken.get("largest_statistic", taken["statistic"])
    taken["when"] = [
        f"{history.calendar.text(look.at)}\n{look.events:,} events" for look in history.looks
    ]
    remaining = pd.DataFrame()
    if isinstance(forecast, Forecast):
        cells = describe_table(forecast.table)
        # The schedule fixes one of the two, and the other is forecast.
        date, count = ("about ", "") if plan.schedule.by_events else ("", "about ")
        when = date + cells["expected"] + "\n" + count + cells["events"] + " events"
        remaining = forecast.table.assign(when=when)
    elif not history.is_complete:
        with suppress(ValueError):  # no look is left that would add information
            remaining = pd.DataFrame(map(partial(_likely, state), likely_steps(plan, history)))
    columns = ["when", "lower", "futility", "upper", "statistic", "smallest_statistic", "is_taken"]
    parts = taken, remaining.assign(is_taken=False)
    rows = [row for part in parts for row in part.to_dict("records")]
    looks = pd.DataFrame(rows, columns=columns)
    looks["name"] = [f"Look {number}\n{when}" for number, when in enumerate(looks["when"], 1)]
    draw = partial(draw_plan, looks=looks, estimand=history.analysed[-1].estimand)
    return [Figure(draw, "The whole plan. The trial stops when its z reaches a bound.", 3.1)]


def _likely(state: MonitorState, step: Any) -> dict[str, Any]:
    schedule = state.plan.schedule
    when = schedule.describe(schedule.looks[step.planned_look], state.history.calendar)
    return {"when": when} | {side: getattr(step, side)[0] for side in BOUND_OF.values()}


def unblinded_outlook(
    state: MonitorState, options: ReportOptions, forecast: Forecast | str
) -> list[Part]:
    parts: list[Part] = [f"The looks to come are not forecast. {forecast}"]
    if isinstance(forecast, Forecast):
        parts = [*_forecast_parts(forecast), "Evidence is the share of the last look's precision."]
    if state.plan.reads_other_events:
        parts.append(
            "Conditional power is left out, since events do not measure this test's evidence."
        )
    elif state.history.analysed:
        parts += _conditional_powers(state, options)
    if isinstance(forecast, Forecast):
        parts.append(f"The forecast assumes this. {forecast.assumptions}")
    return parts


def _forecast_parts(forecast: Forecast) -> list[Part]:
    cells = describe_table(forecast.table)
    first, text = forecast.table.iloc[0], cells.iloc[0]
    when = f"{text['expected']} (90% range {text['90% range']})"
    line = f"If the trial goes on, the next look is expected at {when}."
    if pd.isna(first["at"]):
        line = "The events for the next look are not expected ever to come."
    elif first["at_lower"] == first["at_upper"]:
        line = f"The next look is due at {text['expected']}, with about {text['events']} events."
    return [line, cells]


def _conditional_powers(state: MonitorState, options: ReportOptions) -> list[Part]:
    plan, history = state.plan, state.history
    estimand, futility = history.analysed[-1].estimand, plan.rule.futility
    cases = {"the trend so far": AssumedEffect()}
    if options.hazard_ratio is not None:
        design = AssumedEffect(hazard_ratio=options.hazard_ratio)
        cases[f"the design effect, a hazard ratio of {options.hazard_ratio:g}"] = design
    elif futility is not None and futility.effect is not None:
        effect = float(np.ravel(futility.effect)[-1])
        cases[f"the design effect, {estimand.amount(effect, history.calendar.unit)}"] = (
            AssumedEffect(effect)
        )
    elif futility is not None and futility.drift is not None:
        drift = float(np.ravel(futility.drift)[-1])
        cases[f"the design effect, an expected z of {drift:.2f}"] = AssumedEffect(drift=drift)
    notes = [] if len(cases) > 1 else ["No design effect was stated, so its power is left out."]
    is_one_effect = len({s.estimand.name for s in history.analysed[-1].statistics}) == 1
    cases["no effect"] = AssumedEffect(effect=0) if is_one_effect else AssumedEffect(drift=0)
    rows = []
    for name, assumed in cases.items():
        try:
            power = conditional_power(state, assumed, None, options.forecast).power
        except ValueError as exception:
            notes.append(f"Conditional power under {name} is left out. {exception}")
        else:
            rows.append((name, describe_probability(power)))
    goal = f"Conditional power for {estimand.claim('efficacy')}"
    table = pd.DataFrame(rows, columns=["If the rest of the trial follows", goal])
    return [table, *notes]


def blinded_outlook(
    state: MonitorState, options: ReportOptions, look: Look, data: ReportData | str
) -> list[Part]:
    """From the pooled events alone."""
    schedule, calendar = state.plan.schedule, state.history.calendar
    to_come = looks_to_come(schedule, state.history.looks)
    planned = [schedule.looks[number] for number in to_come]
    if look.final or not planned:
        return []
    if not schedule.by_events:
        return [f"The next planned look is due at {calendar.text(planned[0])}."]
    opening = f"The next planned look is at {planned[0]:g} events."
    if schedule.limits is not None and schedule.limits.may_move(to_come[0]):
        opening = f"{opening[:-1]}, within the plan's time limits."
    if isinstance(data, str) or state.trial is None:
        return [opening]
    now, counts = state.trial.timeline.instant(look.at, look.whole_day), list(map(int, planned))
    others = int(state.trial.timeline.cut(look.at, look.whole_day).entered[state.trial.rows].sum())
    others = (others - len(data.rows)) * bool(look.left_out)
    try:
        projector = TrialProjector(
            [data.pooled().sample], data.entry, now, calendar, options.forecast, None, others
        )
    except NoForecastError as exception:
        return [f"{opening} Its date is not forecast. {exception}"]
    raise_cautions(projector.cautions())
    trials = projector.affordable(100, _TRIALS)
    if schedule.limits is None:
        found = forecast_counts(projector, counts, trials, 0)
    else:
        found = forecast_looks(projector, schedule, to_come, trials)
    return [*_forecast_parts(found), f"The forecast assumes this. {found.assumptions}"]
