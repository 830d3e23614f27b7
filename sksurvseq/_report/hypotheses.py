"""The report of a trial with several hypotheses."""

import os
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from .._engine.state import MonitorState
from .._hypotheses import summary, verdicts
from .._hypotheses.cautions import all_cautions
from .._hypotheses.descriptions import describe_family
from .._hypotheses.names import about, named
from .._hypotheses.next_bounds import next_look
from .._hypotheses.state import FamilyState
from .._monitor.coding import first_settled
from .._monitor.descriptions import amendment_lines
from .._monitor.results import results_table
from .._utils.text import Heading, level_text
from ..plotting._graph import draw_graph
from . import front
from .data import ReportData, ReportOptions, report_data
from .frame import Content, write_page
from .page import LEFT_OUT, pooled_counts
from .parts import Figure, Part
from .plots import draw_plan
from .so_far import trial_so_far
from .subgroups import subgroup_parts


def write_report_of_hypotheses(
    state: FamilyState, path: str | os.PathLike[str], options: ReportOptions
) -> None:
    write_page(path, options, partial(_blinded if options.blind else _unblinded, state, options))


def _unblinded(state: FamilyState, options: ReportOptions) -> Content:
    names = state.plan.names
    box = front.verdict_box(
        verdicts.headline(state), *verdicts.describe_advice(state), front.COMMITTEE_DECIDES
    )
    first_page: list[Part] = [box, *(verdicts.describe_standing(state, name) for name in names)]
    first_page += verdicts.standings_blocks(state)
    first_page += ["The plan has been amended: see the appendix."] if state.amendments else []
    first_page.append(front.warnings_box(list(map(str, all_cautions(state)))))
    first_page.append(_graph(state, len(state.analyses)))
    sections = []
    for name in names:
        with about(name):
            sections.append((name, _unblinded_section(state, name, options)))
    plan = [*describe_family(state.plan), *([_graph(state, 0)] if state.rejected else [])]
    notes = [f"{name}: {note}" for name in names for note in summary.notes_of(state, name)]
    notes += summary.describe_data_end(state)
    appendix = [
        *_amendments(state, with_reasons=True),
        *([Heading("Notes"), *notes] if notes else []),
    ]
    return Content(
        verdicts.describe_progress(state), first_page, [*sections, ("The plan", plan)], appendix
    )


def _unblinded_section(state: FamilyState, name: str, options: ReportOptions) -> list[Part]:
    parts: list[Part] = [verdicts.describe_standing(state, name), *summary.results_of(state, name)]
    if name in state.monitors and state.looks(name):
        own = state.monitors[name]
        look = own.history.looks[-1]
        data = report_data(own, look, options)
        parts += [_bounds(state, name)] if state.analysed(name) else []
        parts += [Heading("The trial so far"), *trial_so_far(own, look, data, is_blind=False)]
        if options.subgroups is not None:
            parts += [Heading("Subgroups"), *subgroup_parts(own, data, options.subgroups)]
    return [*parts, Heading("The test and its looks"), *summary.plan_of(state, name)]


def _graph(state: FamilyState, held: int) -> Figure:
    caption = "Each hypothesis' alpha, and the shares that it passes on if it is rejected."
    return Figure(
        partial(draw_graph, state, held), caption, 1.9 if len(state.plan.names) < 3 else 3.4
    )


def _bounds(state: FamilyState, name: str) -> Figure:
    own = summary.as_tested(state, name)
    looks = results_table(own.plan, own.history).assign(is_taken=True)
    looks["statistic"] = looks.get("largest_statistic", looks["statistic"])
    looks["name"] = [
        f"Analysis {analysis + 1}\n{own.history.calendar.text(look.at)}\n{look.events:,} events"
        for analysis, look in zip(state.analyses_of(name), own.history.looks, strict=True)
    ]
    coming = None if name in state.rejected else next_look(state, name)
    if coming is not None and np.isfinite(coming.upper):
        row = {"name": "Its next look", "upper": coming.upper, "is_taken": False}
        looks = pd.DataFrame([*looks.to_dict("records"), row])
    draw = partial(draw_plan, looks=looks, estimand=own.history.analysed[-1].estimand)
    caption = (
        f"The z of {name}, and its efficacy bounds at an alpha of {level_text(state.level(name))}."
    )
    return Figure(draw, caption, 3.1)


def _amendments(state: FamilyState, with_reasons: bool) -> list[Part]:
    lines = amendment_lines(state.amendments, with_reasons, "analysis")
    return [Heading("Amendments"), *lines] if lines else []


def _blinded(state: FamilyState, options: ReportOptions) -> Content:
    """Built from only what may be shown. No level or bound is, since rejections move them."""
    shown = {name: own for name, own in _under_one_code(state).items() if own.history.looks}
    first_page: list[Part] = [*front.open_front(None)]
    if options.blind == "coded":
        why = "Which hypotheses are rejected is left out, because that would break the code."
        first_page = [
            front.verdict_box("Coded report", why, "Ask the unblinded statistician for it.")
        ]
    if _compares_other_arms(state):
        if options.blind == "coded":
            raise ValueError(
                "The hypotheses compare different arms, so their names would break a code. Use "
                "blind='open', or an unblinded report."
            )
        shown = {}
        first_page.append(
            "The hypotheses compare different arms. Their counts are left out, since the "
            "differences between them would show how the arms are doing."
        )
    latest = {name: own.history.looks[-1] for name, own in shown.items()}
    counts = [
        (f"Events of {name}", f"{k.describe_events(k.events, k.n)} subjects")
        for name, k in latest.items()
    ]
    effects, codes, sections = list[tuple[str, str]](), dict[str, None](), []
    for name in state.plan.names:
        parts: list[Part] = []
        if name in shown:
            with about(name):
                data = report_data(shown[name], latest[name], options)
                parts = _blinded_section(shown[name], data, options)
            if options.blind == "coded" and isinstance(data, ReportData):
                codes[front.describe_code(data)] = None
                facts = _coded_effect(shown[name], data)
                effects += [(f"{name}: {label}", value) for label, value in facts]
        sections.append((name, [*parts, *summary.plan_of(state, name)]))
    first_page += [*codes, front.facts_table([*effects, *counts])] if counts else []
    first_page += [summary.NOT_ADJUSTED] if effects else []
    cautions = (named(n, front.shown_when_blind(own, options.blind)) for n, own in shown.items())
    first_page += front.blinded_cautions([caution for own in cautions for caution in own])
    sections.append(("The plan", [*describe_family(state.plan), _graph(state, 0)]))
    appendix = [LEFT_OUT, *_amendments(state, with_reasons=False)]
    return Content(verdicts.describe_progress(state), first_page, sections, appendix)


def _blinded_section(
    own: MonitorState, data: ReportData | str, options: ReportOptions
) -> list[Part]:
    look = own.history.looks[-1]
    parts: list[Part] = [pooled_counts(own.history), *trial_so_far(own, look, data, is_blind=True)]
    if options.blind == "coded" and isinstance(data, ReportData) and len(look.statistics) == 1:
        meaning = look.estimand.meaning(own.history.calendar.unit, data.names[-1])
        parts[:0] = [front.facts_table(_coded_effect(own, data)), f"The effect measured: {meaning}"]
    if options.subgroups is not None:
        parts += [
            Heading("Subgroups"),
            *subgroup_parts(own, data, options.subgroups, is_coded=True),
        ]
    return [*parts, Heading("The test and its looks")]


def _coded_effect(own: MonitorState, data: ReportData) -> list[tuple[str, str]]:
    look = own.history.looks[-1]
    return front.coded_effect(own, look, data) if len(look.statistics) == 1 else []


def _under_one_code(state: FamilyState) -> dict[str, MonitorState]:
    coding = first_settled(own.history.coding for own in state.monitors.values())
    return {
        n: replace(own, history=replace(own.history, coding=coding))
        for n, own in state.monitors.items()
    }


def _compares_other_arms(state: FamilyState) -> bool:
    compared = set()
    for own in state.monitors.values():
        seen = [tuple(arm.label for arm in look.arms) for look in own.history.looks if look.arms]
        named_arms = (m.columns for m in own.plan.methods if m and m.columns.control is not None)
        compared |= set(seen[-1:] or [(str(c.treatment), str(c.control)) for c in named_arms])
    return len(compared) > 1 or any(held.shares_one_arm for held in state.analyses)
