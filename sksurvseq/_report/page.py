"""Putting the report together."""

import os
from functools import partial

import pandas as pd

from .._engine.looks import looks_to_come
from .._engine.state import MonitorState, TrialHistory
from .._monitor.descriptions import amendment_blocks, describe_cut_off, describe_plan
from .._monitor.summary import sections, strata_and_other_arms
from .._utils.cautions import collecting_cautions
from .._utils.text import Heading
from ..plotting._looks import draw_effect, why_no_effect_plot
from . import front, outlook
from .data import ReportOptions, report_data, reported_look
from .frame import Content, write_page
from .parts import Figure, Part
from .so_far import trial_so_far
from .subgroups import subgroup_parts

_APPENDIX = ("Amendments", "Data revisions", "Notes", "Formulas and settings")
LEFT_OUT = "The settings, notes and reasons are left out: they could unblind."


def write_report(state: MonitorState, path: str | os.PathLike[str], options: ReportOptions) -> None:
    write_page(path, options, partial(_blinded if options.blind else _unblinded, state, options))


def _cut_off(state: MonitorState, blind: str | None) -> str:
    history, calendar = state.history, state.history.calendar
    if history.is_plan_only:
        return "No data have been read."
    if not history.looks:
        return f"The data end at {calendar.text(history.data_end)}."
    look = reported_look(state, blind)
    to_come = [] if history.is_complete else looks_to_come(state.plan.schedule, history.looks)
    total = len(history.looks) + len(to_come)
    return f"Look {history.number(look)} of {total}. {describe_cut_off(calendar, look.at)}"


def _unblinded(state: MonitorState, options: ReportOptions) -> Content:
    history, told = state.history, sections(state)
    look = reported_look(state, None) if history.looks else None
    forecast, ahead = None, []
    with collecting_cautions() as cautions:
        if outlook.is_running(state):
            forecast = outlook.forecast_of(state, options)
            ahead = outlook.unblinded_outlook(state, options, forecast)
    body: dict[str, list[Part]] = {}
    if look is not None:
        data = report_data(state, look, options)
        counts = strata_and_other_arms(history.reported) if history.analysed else []
        body["The trial so far"] = [*counts, *trial_so_far(state, look, data, is_blind=False)]
        body["The looks to come"] = ahead
        if options.subgroups is not None:
            body["Subgroups"] = subgroup_parts(state, data, options.subgroups)
    body["Look by look"] = [*told["Looks"], *told.get("Effect by look", [])]
    if len(history.analysed) > 1 and why_no_effect_plot(history) is None:
        effect = Figure(partial(draw_effect, state), "The effect at each look.", 3)
        body["Look by look"].append(effect)
    body["The test and the plan"] = [*told["Plan"]]
    appendix: list[Part] = [
        b for title in _APPENDIX if title in told for b in (Heading(title), *told[title])
    ]
    first_page = front.unblinded_front(state, look, cautions)
    first_page += outlook.plan_picture(state, forecast)
    return Content(_cut_off(state, None), first_page, list(body.items()), appendix)


def _blinded(state: MonitorState, options: ReportOptions) -> Content:
    """Built from nothing but what may be shown, and not by taking things out of the full report."""
    history, body = state.history, dict[str, list[Part]]()
    look = reported_look(state, options.blind) if history.looks else None
    data = "no look has been reached." if look is None else report_data(state, look, options)
    if look is not None:
        body["The trial so far"] = trial_so_far(state, look, data, is_blind=True)
        body["The looks to come"] = outlook.blinded_outlook(state, options, look, data)
        if options.subgroups is not None:
            body["Subgroups"] = subgroup_parts(state, data, options.subgroups, is_coded=True)
        body["Look by look"] = [pooled_counts(history)]
    body["The test and the plan"] = [*describe_plan(state.plan, history.calendar)]
    appendix: list[Part] = [LEFT_OUT]
    if history.amendments:
        appendix.append(Heading("Amendments"))
        appendix += amendment_blocks(state.plan, history, with_reasons=False)
    is_open = options.blind == "open"
    first_page = front.open_front(look) if is_open else front.coded_front(state, look, data)
    first_page += front.blinded_cautions(front.shown_when_blind(state, options.blind))
    return Content(_cut_off(state, options.blind), first_page, list(body.items()), appendix)


def pooled_counts(history: TrialHistory) -> pd.DataFrame:
    rows = [
        (history.number(one), history.calendar.text(one.at), one.n, one.events)
        for one in history.looks
    ]
    return pd.DataFrame(rows, columns=["look", "at", "subjects", "events"])
