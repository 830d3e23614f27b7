"""The looks to come: their dates, and the whole plan in one picture."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from .._bounds.stopping import BOUND_OF, Decision
from .._engine.looks import Look, looks_to_come
from .._engine.state import MonitorState
from .._forecast.joint import likely_steps
from .._forecast.options import NoForecastError
from .._forecast.projector import TrialProjector
from .._forecast.remaining_looks import RemainingLooks
from .._forecast.result import Forecast, describe_table, forecast_counts, forecast_looks
from .._monitor.results import results_table
from .._utils.cautions import raise_cautions
from .data import ReportData, forecast_options
from .options import ReportOptions
from .parts import Figure, InAppendix, Part, Table, Technical
from .plots import draw_plan

_TRIALS = 2000


@dataclass(frozen=True)
class Outlook:
    next_look: str | None = None  # a sentence for the first page
    parts: list[Part] = field(default_factory=list)
    forecast: Forecast | None = None


def is_running(state: MonitorState) -> bool:
    history = state.history
    may_go_on = history.stop is None or (
        history.decision == Decision.FUTILITY and not state.plan.rule.binding
    )
    return bool(history.looks) and may_go_on and not history.is_complete


def unblinded_outlook(state: MonitorState, options: ReportOptions) -> Outlook:
    if not is_running(state):
        return Outlook()
    try:
        remaining = RemainingLooks(state, forecast_options(state, options), None)
        raise_cautions(remaining.projector.cautions())
        return _of_forecast(
            state, remaining.forecast(remaining.projector.affordable(100, _TRIALS), 0)
        )
    except NoForecastError as exception:
        return _not_forecast(state, exception)


def blinded_outlook(
    state: MonitorState, options: ReportOptions, look: Look, data: ReportData | str
) -> Outlook:
    """From the pooled events alone."""
    schedule, calendar = state.plan.schedule, state.history.calendar
    if look.final or not (to_come := looks_to_come(schedule, state.history.looks)):
        return Outlook()
    if not schedule.by_events or isinstance(data, str) or state.trial is None:
        return Outlook(_as_planned(state))
    others = int(state.trial.timeline.cut(look.at, look.whole_day).entered[state.trial.rows].sum())
    others = (others - len(data.rows)) * bool(look.left_out)
    known = data.entry, data.now, calendar, forecast_options(state, options)
    try:
        projector = TrialProjector([data.pooled().sample], *known, None, others)
    except NoForecastError as exception:
        return _not_forecast(state, exception)
    raise_cautions(projector.cautions())
    trials = projector.affordable(100, _TRIALS)
    if schedule.limits is not None:
        return _of_forecast(state, forecast_looks(projector, schedule, to_come, trials))
    counts = [int(schedule.looks[planned]) for planned in to_come]
    return _of_forecast(state, forecast_counts(projector, counts, trials, 0))


def _as_planned(state: MonitorState) -> str | None:
    schedule = state.plan.schedule
    if not (to_come := looks_to_come(schedule, state.history.looks)):
        return None
    when = _planned_at(state, to_come[0])
    may_move = schedule.limits is not None and schedule.limits.may_move(to_come[0])
    return f"The next planned look is at {when}{', within its time limits' if may_move else ''}."


def _planned_at(state: MonitorState, planned: int) -> str:
    schedule, calendar = state.plan.schedule, state.history.calendar
    at = schedule.looks[planned]
    return schedule.describe(at, calendar) if schedule.by_events else calendar.text_with_unit(at)


def _not_forecast(state: MonitorState, exception: NoForecastError) -> Outlook:
    line = _as_planned(state)
    why = Technical(f"The looks to come are not forecast. {exception}")
    return Outlook(line, [*filter(None, [line]), why])


def _of_forecast(state: MonitorState, forecast: Forecast) -> Outlook:
    table = forecast.table
    cells, first = describe_table(table), table.iloc[0]
    text = cells.iloc[0]
    when = f"{text['expected']} (90% range {text['90% range']})"
    line = f"If the trial goes on, the next look is expected at {when}."
    if pd.isna(first["at"]):
        line = "The events for the next look are not expected ever to come."
    elif first["at_lower"] == first["at_upper"]:
        line = f"The next look is due at {text['expected']}, with about {text['events']} events."
    notes = ["The forecast's assumptions are in the appendix."]
    if "look" in table:
        notes.insert(
            0, "Evidence is the share of the last look's precision. Bounds are likely ones."
        )
    else:
        numbers = len(state.history.looks) + 1 + pd.RangeIndex(len(table))
        table, cells = (own.assign(look=numbers)[["look", *own]] for own in (table, cells))
    shown = Table("forecast", "", table, cells.astype(str).rename(columns=str.capitalize), notes)
    assumptions = InAppendix("The forecast's assumptions", [forecast.assumptions])
    return Outlook(line, [line, shown, assumptions], forecast)


def plan_picture(state: MonitorState, forecast: Forecast | None) -> list[Part]:
    plan, history = state.plan, state.history
    if not history.analysed:
        return []
    taken = results_table(plan, history)[: len(history.looks)].assign(is_taken=True)
    taken["statistic"] = taken.get("largest_statistic", taken["statistic"])
    taken["when"] = [
        f"{history.calendar.text_with_unit(look.at)}\n{look.events:,} events"
        for look in history.looks
    ]
    remaining = pd.DataFrame()
    if forecast is not None:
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
    draw = partial(draw_plan, looks=looks, look=history.analysed[-1])
    return [Figure(draw, "The trial's z between the bounds of the whole plan.", 2.2)]


def _likely(state: MonitorState, step: Any) -> dict[str, Any]:
    when = _planned_at(state, step.planned_look)
    return {"when": when} | {side: getattr(step, side)[0] for side in BOUND_OF.values()}
