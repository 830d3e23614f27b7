"""Putting the report together."""

import os
import platform
from functools import partial
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import pandas as pd

from .._engine.looks import looks_to_come
from .._engine.state import MonitorState
from .._monitor.descriptions import amendment_blocks, describe_plan
from .._monitor.summary import sections, strata_and_other_arms
from .._utils.cautions import collecting_cautions
from .._utils.files import write_atomically
from .._utils.text import Heading
from .._utils.version import __version__
from ..plotting._looks import draw_effect, why_no_effect_plot
from . import front, outlook
from .data import ReportOptions, report_data, reported_look
from .parts import Figure, Part, to_html
from .so_far import trial_so_far
from .subgroups import subgroup_parts

_APPENDIX = ("Amendments", "Data revisions", "Notes", "Formulas and settings")
_MARKS = {
    None: "Confidential: unblinded results, for the monitoring committee only",
    "coded": "Confidential: coded results, for the monitoring committee only",
    "open": "Confidential: open session, arms pooled",
}
_OPENING = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="generator" content="sksurvseq report">
"""
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "scikit-survival", "matplotlib")


def write_report(state: MonitorState, path: str | os.PathLike[str], options: ReportOptions) -> None:
    target = Path(path)
    if target.suffix.lower() in (".pdf", ".doc", ".docx", ".rtf"):
        raise ValueError(
            f"The report is HTML, so it cannot be {target.name!r}. End the name in .html, and "
            "print it from a browser for a PDF."
        )
    _refuse_to_replace_another_file(target)
    heading = escape("Interim monitoring report" if options.title is None else str(options.title))
    first_page, body, appendix = (_blinded if options.blind else _unblinded)(state, options)
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    versions = f"sksurvseq {__version__} on Python {platform.python_version()}, with {libraries}"
    body["Appendix"] = [*appendix, Heading("Versions"), f"Made by {versions}."]
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    page = [
        _OPENING + '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title>\n<style>\n{style}</style>\n</head>\n<body>",
        f'<section class="first"><p class="mark">{_MARKS[options.blind]}</p>\n<h1>{heading}</h1>',
        f'<p class="cut">{escape(_cut_off(state, options.blind))}</p>',
        f"{to_html(first_page)}</section>",
        *(
            f"<section><h2>{title}</h2>\n{to_html(parts)}</section>"
            for title, parts in body.items()
            if parts
        ),
        "</body>\n</html>\n",
    ]
    write_atomically(target, lambda: "\n".join(page))


_Content = tuple[list[Part], dict[str, list[Part]], list[Part]]  # first page, body and appendix


def _cut_off(state: MonitorState, blind: str | None) -> str:
    history, calendar = state.history, state.history.calendar
    if not history.looks:
        return f"The data end at {calendar.text(history.data_end)}."
    look = reported_look(state, blind)
    to_come = [] if history.is_complete else looks_to_come(state.plan.schedule, history.looks)
    unit = f" {calendar.unit}" if calendar.unit and calendar.origin is None else ""
    total = len(history.looks) + len(to_come)
    return f"Look {history.number(look)} of {total}. Data cut-off: {calendar.text(look.at)}{unit}."


def _unblinded(state: MonitorState, options: ReportOptions) -> _Content:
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
    return first_page, body, appendix


def _blinded(state: MonitorState, options: ReportOptions) -> _Content:
    """Built from nothing but what may be shown, and not by taking things out of the full report."""
    history, body = state.history, dict[str, list[Part]]()
    look = reported_look(state, options.blind) if history.looks else None
    data = "no look has been reached." if look is None else report_data(state, look, options)
    if look is not None:
        body["The trial so far"] = trial_so_far(state, look, data, is_blind=True)
        body["The looks to come"] = outlook.blinded_outlook(state, options, look, data)
        if options.subgroups is not None:
            body["Subgroups"] = subgroup_parts(state, data, options.subgroups, is_coded=True)
        rows = [
            (history.number(one), history.calendar.text(one.at), one.n, one.events)
            for one in history.looks
        ]
        body["Look by look"] = [pd.DataFrame(rows, columns=["look", "at", "subjects", "events"])]
    body["The test and the plan"] = [*describe_plan(state.plan, history.calendar)]
    appendix: list[Part] = ["The settings, notes and reasons are left out: they could unblind."]
    if history.amendments:
        appendix.append(Heading("Amendments"))
        appendix += amendment_blocks(state.plan, history, with_reasons=False)
    is_open = options.blind == "open"
    first_page = front.open_front(look) if is_open else front.coded_front(state, look, data)
    return [*first_page, *front.blinded_cautions(state)], body, appendix


def _refuse_to_replace_another_file(target: Path) -> None:
    if not target.is_file():
        return
    with target.open("rb") as file:
        opening = file.read(len(_OPENING))
    if opening and opening != _OPENING.encode():
        raise FileExistsError(
            f"{str(target)!r} exists and is not an earlier report. Choose another name, or delete "
            "that file first."
        )
