"""The whole plan in one picture, the next look's date, and the chance that is left."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._bounds.stopping import Decision
from .._engine.looks import Look, looks_to_come
from .._engine.state import Monitoring
from .._forecast.conditional_power import Assumed, conditional_power, likely_steps
from .._forecast.projector import Futures, NoForecastError
from .._forecast.remaining_looks import ComingLooks
from .._forecast.result import Forecast, forecast_counts, table_in_words
from .._monitor.results import results_table
from .._utils.cautions import raise_cautions
from .parts import Figure, Part
from .plots import draw_plan
from .shown import Request, Shown

_TRIALS = 2000


def is_running(monitoring: Monitoring) -> bool:
    record = monitoring.record
    may_go_on = record.stop is None or (
        record.decision == Decision.FUTILITY and not monitoring.plan.rule.binding
    )
    return bool(record.looks) and may_go_on and not record.is_complete


def forecast_of(monitoring: Monitoring, request: Request) -> Forecast | str:
    """Or why there is none."""
    try:
        coming = ComingLooks(monitoring, request.subjects, None)
    except NoForecastError as error:
        return str(error)
    raise_cautions(coming.futures.cautions())
    return coming.forecast(coming.futures.affordable(100, _TRIALS), 0)


def plan_picture(monitoring: Monitoring, forecast: Forecast | str | None) -> list[Part]:
    plan, record = monitoring.plan, monitoring.record
    if not record.analysed:
        return []
    taken = results_table(plan, record)[: len(record.looks)].assign(is_taken=True)
    taken["statistic"] = taken.get("largest_statistic", taken["statistic"])
    taken["when"] = [
        f"{record.calendar.text(look.at)}\n{look.events:,} events" for look in record.looks
    ]
    coming = pd.DataFrame()
    if isinstance(forecast, Forecast):
        words = table_in_words(forecast.table)
        # The schedule fixes one of the two, and the other is forecast.
        date, count = ("about ", "") if plan.schedule.by_events else ("", "about ")
        when = date + words["expected"] + "\n" + count + words["events"] + " events"
        coming = forecast.table.assign(when=when)
    elif not record.is_complete:
        with suppress(ValueError):  # no look is left that would add information
            coming = pd.DataFrame(map(partial(_likely, monitoring), likely_steps(plan, record)))
    columns = ["when", "lower", "futility", "upper", "statistic", "smallest_statistic", "is_taken"]
    rows = [
        row for part in (taken, coming.assign(is_taken=False)) for row in part.to_dict("records")
    ]
    looks = pd.DataFrame(rows, columns=columns)
    looks["name"] = [f"Look {number}\n{when}" for number, when in enumerate(looks["when"], 1)]
    draw = partial(draw_plan, looks=looks, estimand=record.analysed[-1].leader.estimand)
    return [Figure(draw, "The whole plan. The trial stops when its z reaches a bound.", 3.1)]


def _likely(monitoring: Monitoring, step: Any) -> dict[str, Any]:
    schedule = monitoring.plan.schedule
    position = schedule.looks[step.planned_look]
    when = (
        f"{position:g} events" if schedule.by_events else monitoring.record.calendar.text(position)
    )
    return {
        "when": when,
        "lower": step.lower[0],
        "futility": step.futility[0],
        "upper": step.upper[0],
    }


def unblinded_outlook(
    monitoring: Monitoring, request: Request, forecast: Forecast | str
) -> list[Part]:
    parts: list[Part] = [f"The looks to come are not forecast. {forecast}"]
    if isinstance(forecast, Forecast):
        parts = [*_forecast_parts(forecast), "Evidence is the share of the last look's precision."]
    if monitoring.record.analysed:
        parts += _chances(monitoring, request)
    return (
        [*parts, f"The forecast assumes this. {forecast.assumptions}"]
        if isinstance(forecast, Forecast)
        else parts
    )


def _forecast_parts(forecast: Forecast) -> list[Part]:
    words = table_in_words(forecast.table)
    first, shown = forecast.table.iloc[0], words.iloc[0]
    when = f"{shown['expected']} (90% range {shown['90% range']})"
    line = f"If the trial goes on, the next look is expected at {when}."
    if pd.isna(first["at"]):
        line = "The events for the next look are not expected ever to come."
    elif first["at_lower"] == first["at_upper"]:
        line = f"The next look is due at {shown['expected']}, with about {shown['events']} events."
    return [line, words]


def _chances(monitoring: Monitoring, request: Request) -> list[Part]:
    plan, record = monitoring.plan, monitoring.record
    estimand, futility = record.analysed[-1].leader.estimand, plan.rule.futility
    cases = {"the trend so far": Assumed()}
    if request.hazard_ratio is not None:
        design = Assumed(hazard_ratio=request.hazard_ratio)
        cases[f"the design effect, a hazard ratio of {request.hazard_ratio:g}"] = design
    elif futility is not None and futility.effect is not None:
        effect = float(np.ravel(futility.effect)[-1])
        cases[f"the design effect, {estimand.amount(effect, record.calendar.unit)}"] = Assumed(
            effect
        )
    elif futility is not None and futility.drift is not None:
        drift = float(np.ravel(futility.drift)[-1])
        cases[f"the design effect, an expected z of {drift:.2f}"] = Assumed(drift=drift)
    notes = [] if len(cases) > 1 else ["No design effect was stated, so its chance is left out."]
    is_one_effect = len({s.estimand.name for s in record.analysed[-1].statistics}) == 1
    cases["no effect"] = Assumed(effect=0) if is_one_effect else Assumed(drift=0)
    rows = []
    for name, assumed in cases.items():
        try:
            power = conditional_power(monitoring, assumed, None, request.subjects).power
        except ValueError as error:
            notes.append(f"Conditional power under {name} is left out. {error}")
        else:
            rows.append((name, _percent(power)))
    goal = f"Chance of showing {estimand.claim('efficacy')}"
    table = pd.DataFrame(rows, columns=["If the rest of the trial follows", goal])
    return [table, *notes]


def _percent(chance: float) -> str:
    return "below 1%" if chance < 0.01 else "above 99%" if chance > 0.99 else f"{chance:.0%}"


def blinded_outlook(
    monitoring: Monitoring, request: Request, look: Look, shown: Shown | str
) -> list[Part]:
    """From the pooled events alone."""
    schedule, calendar = monitoring.plan.schedule, monitoring.record.calendar
    planned = [
        schedule.looks[number] for number in looks_to_come(schedule, monitoring.record.looks)
    ]
    if look.final or not planned:
        return []
    if not schedule.by_events:
        return [f"The next planned look is due at {calendar.text(planned[0])}."]
    opening = f"The next planned look is at {planned[0]:g} events."
    if isinstance(shown, str) or monitoring.trial is None:
        return [opening]
    now, counts = (
        monitoring.trial.timeline.instant(look.at, look.whole_day),
        list(map(int, planned)),
    )
    try:
        futures = Futures(
            [shown.pooled().sample], shown.entry, now, calendar, subjects=request.subjects
        )
    except NoForecastError as error:
        return [f"{opening} Its date is not forecast. {error}"]
    found = forecast_counts(futures, counts, calendar, futures.affordable(100, _TRIALS), 0)
    return [*_forecast_parts(found), f"The forecast assumes this. {found.assumptions}"]
