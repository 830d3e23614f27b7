"""The report of one endpoint."""

from collections.abc import Sequence
from functools import partial

from .._bounds.stopping import Decision
from .._engine.looks import Look, looks_to_come
from .._engine.state import MonitorState
from .._monitor.cautions import all_cautions
from .._monitor.descriptions import (
    amendment_blocks,
    describe_cut_off,
    describe_extra,
    describe_plan,
)
from .._monitor.inference import stopping_look
from .._monitor.summary import appendix_blocks, strata_and_other_arms
from .._utils.cautions import Caution, collecting_cautions
from .._utils.text import under_headings
from ..plotting._looks import why_no_effect_plot
from . import conduct, front
from .bounds import bounds_by_look, bounds_parts
from .data import ReportData, report_data, reported_look
from .digits import p_decimals, pvalues_and_bounds
from .options import ReportOptions
from .outcomes import outcome_parts
from .outlook import Outlook, blinded_outlook, is_running, plan_picture, unblinded_outlook
from .parts import Content, Figure, Part, Remarks, Section, SideBySide, from_blocks
from .plots import draw_effects
from .power import power_parts
from .progress import progress_table
from .results import adjusted_table, causes_parts, looks_table, result_parts, results_by_look
from .subgroups import subgroup_parts

LEFT_OUT = "The settings, notes and reasons are left out: they could unblind."
_CONDUCT = "Conduct of the trial"


def report_of_monitor(state: MonitorState, options: ReportOptions) -> Content:
    history, blind = state.history, options.blind
    first_page: list[Part] = [front.OPEN] if blind == "open" else []
    sections = list[Section]()
    if history.looks:
        look = reported_look(state, blind)
        make = {None: _closed, "coded": _coded, "open": _open}[blind]
        first_page, sections = make(state, look, report_data(state, look, options), options)
    elif blind is None:
        warnings = front.warnings_box(all_cautions(state.plan, history))
        first_page = [front.verdict(state), warnings, Remarks()]
    else:
        first_page = [
            *(first_page or front.coded_front(state, None, "")),
            *_blind_end(state, blind),
        ]
    sections.append(Section("The test and the plan", describe_plan(state.plan, history.calendar)))
    return Content(blind, _cut_off(state, blind), first_page, sections, _appendix(state, blind))


def _cut_off(state: MonitorState, blind: str | None) -> str:
    history, calendar = state.history, state.history.calendar
    if history.is_plan_only:
        return "No data have been read."
    if not history.looks:
        return f"The data end at {calendar.text(history.data_end)}."
    look = reported_look(state, blind)
    to_come = [] if history.is_complete else looks_to_come(state.plan.schedule, history.looks)
    total = len(history.looks) + len(to_come)
    where = f"Look {history.number(look)} of {total}{', the final one' if look.final else ''}."
    extra = describe_extra([own.is_planned or own.final for own in history.looks], "look", "looks")
    return " ".join([where, describe_cut_off(calendar, look.at), *extra])


def _appendix(state: MonitorState, blind: str | None) -> list[Part]:
    if blind is None:
        return from_blocks(appendix_blocks(state), "amended_plan")
    amendments = amendment_blocks(state.plan, state.history, with_reasons=False)
    return [LEFT_OUT, *from_blocks(under_headings({"Amendments": amendments}), "amended_plan")]


def _closed(
    state: MonitorState, look: Look, data: ReportData | str, options: ReportOptions
) -> tuple[list[Part], list[Section]]:
    plan, history = state.plan, state.history
    with collecting_cautions() as ahead:
        outlook = unblinded_outlook(state, options)
        power = power_parts(state, options) if is_running(state) else []
    decimals, has_ended = p_decimals(pvalues_and_bounds(look)), look is stopping_look(plan, history)
    first_page: list[Part] = [
        front.verdict(state),
        front.warnings_box([*all_cautions(plan, history), *front.looking_ahead(ahead)]),
        *result_parts(state, look, decimals),
        *bounds_parts(state, look, decimals),
        *([adjusted_table(state, look, decimals)] if has_ended else []),
        *causes_parts(look, history.calendar.unit),
        progress_table(plan, look, options.forecast.subjects, outlook.next_look),
        *power,
        Remarks(),
        *plan_picture(state, outlook.forecast),
    ]
    by_look = [
        looks_table(state, by_arm=True, decides=True),
        *results_by_look(state, decimals, of_harm=look.decision == Decision.SAFETY),
        *bounds_by_look(state, decimals),
        *effect_figure(state, options),
    ]
    counts = strata_and_other_arms(look, with_strata=isinstance(data, str))
    return first_page, [
        Section(_CONDUCT, [*counts, *conduct.conduct_parts(state, look, data, options)]),
        *_later_sections(state, look, data, options, outlook),
        Section("Look by look", by_look),
    ]


def effect_figure(state: MonitorState, options: ReportOptions) -> list[Part]:
    if len(state.history.analysed) < 2 or why_no_effect_plot(state.history):
        return []
    return [Figure(partial(draw_effects, state, options.endpoint), "The effect at each look.", 2.6)]


def _later_sections(
    state: MonitorState,
    look: Look,
    data: ReportData | str,
    options: ReportOptions,
    outlook: Outlook,
) -> list[Section]:
    return [
        Section("Outcomes so far", outcome_parts(state, look, data, options)),
        Section("Subgroups", subgroup_parts(state, data, options)),
        Section("The looks to come", outlook.parts),
    ]


# A blinded report is built from what may be shown, and not by taking things out of the closed one.
def _coded(
    state: MonitorState, look: Look, data: ReportData | str, options: ReportOptions
) -> tuple[list[Part], list[Section]]:
    with collecting_cautions() as ahead:
        outlook = blinded_outlook(state, options, look, data)
    has_power = not (look.final or state.plan.reads_other_events)
    first_page = [
        *front.coded_front(state, look, data),
        progress_table(state.plan, look, options.forecast.subjects, outlook.next_look),
        *(["Conditional power is left out, since it would break the code."] if has_power else []),
        *_blind_end(state, options.blind, ahead),
    ]
    return first_page, [
        Section(_CONDUCT, conduct.conduct_parts(state, look, data, options)),
        *_later_sections(state, look, data, options, outlook),
        Section("Look by look", [looks_table(state, by_arm=False, decides=False)]),
    ]


def _open(
    state: MonitorState, look: Look, data: ReportData | str, options: ReportOptions
) -> tuple[list[Part], list[Section]]:
    with collecting_cautions() as ahead:
        outlook = blinded_outlook(state, options, look, data)
    progress = progress_table(state.plan, look, options.forecast.subjects, outlook.next_look)
    first_page: list[Part] = [front.OPEN, progress]
    if isinstance(data, str):
        first_page += [conduct.without_data(data), *_blind_end(state, options.blind, ahead)]
    else:
        first_page += conduct.remarks_on_data(look, data)
        tables = conduct.follow_up_tables(state, data, options)
        first_page += [
            SideBySide([[table] for table in tables]),
            *_blind_end(state, options.blind, ahead),
        ]
        first_page.append(conduct.accrual_figure(state, look, data, options))
    return first_page, [
        Section(_CONDUCT, [] if isinstance(data, str) else conduct.at_entry(state, data, options)),
        *_later_sections(state, look, data, options, outlook),
        Section("Look by look", [looks_table(state, by_arm=False, decides=False)]),
    ]


def _blind_end(state: MonitorState, blind: str | None, ahead: Sequence[Caution] = ()) -> list[Part]:
    """`ahead` has the cautions of a forecast from the pooled events."""
    shown: list[Caution | str] = [
        *front.shown_when_blind(state, blind),
        *front.looking_ahead(ahead),
    ]
    amended = [front.AMENDED] if state.history.amendments else []
    return [*amended, *front.blinded_warnings(shown), Remarks()]
