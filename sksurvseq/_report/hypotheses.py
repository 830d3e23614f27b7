"""The report of a trial with several hypotheses."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._engine.state import MonitorState
from .._hypotheses import summary, verdicts
from .._hypotheses.at_its_level import as_tested
from .._hypotheses.cautions import all_cautions
from .._hypotheses.descriptions import describe_family
from .._hypotheses.names import about, named
from .._hypotheses.next_bounds import next_look
from .._hypotheses.results import one_sided_p
from .._hypotheses.state import FamilyState, largest_z
from .._monitor.coding import first_settled
from .._monitor.descriptions import amendment_lines
from .._monitor.results import results_table
from .._monitor.summary import strata_and_other_arms
from .._utils.cautions import collecting_cautions
from .._utils.text import Heading, level_text, listed, under_headings, z_value
from ..plotting._graph import draw_graph
from . import family_front, front
from .bounds import bounds_by_look
from .conduct import conduct_parts
from .data import ReportData, report_data
from .digits import fixed, p_text
from .monitor import LEFT_OUT
from .options import ReportOptions
from .outcomes import outcome_parts
from .parts import (
    Content,
    Figure,
    Part,
    Remarks,
    Section,
    Table,
    Verdict,
    from_blocks,
    table_of_rows,
)
from .plots import draw_plan
from .results import describe_effect, looks_table, results_by_look
from .subgroups import subgroup_parts

_Options = Mapping[str, ReportOptions]


def report_of_hypotheses(state: FamilyState, options: _Options) -> Content:
    options = {name: replace(own, endpoint=own.endpoint or name) for name, own in options.items()}
    blind = next(iter(options.values())).blind
    return _closed(state, options) if blind is None else _blinded(state, options, blind)


def _closed(state: FamilyState, options: _Options) -> Content:
    names, decimals = state.plan.names, family_front.family_decimals(state)
    with collecting_cautions() as ahead:
        powers = family_front.powers(state, options)
        coming, assumed = family_front.next_analysis(state, state.monitors, options)
    lines = [verdicts.describe_standing(state, name, with_pvalue=False) for name in names]
    lines += [*verdicts.describe_advice(state), *([front.AMENDED] if state.amendments else [])]
    first_page: list[Part] = [
        Verdict(verdicts.headline(state), [*lines, front.COMMITTEE_DECIDES]),
        front.warnings_box([*all_cautions(state), *front.looking_ahead(ahead)]),
        *family_front.results(state, decimals),
        *family_front.not_estimable(state),
        *family_front.bounds(state, decimals),
        *family_front.progress(state.monitors, options, coming, by_arm=True),
        *powers,
        Remarks(),
        *family_front.causes(state),
    ]
    graphs = [_graph(state, len(state.analyses)), *([_graph(state, 0)] if state.rejected else [])]
    plan = [
        family_front.standings(state, decimals),
        graphs[0],
        *_plan(state),
        *graphs[1:],
        *assumed,
    ]
    sections = [Section("The hypotheses and their alpha", plan)]
    for name in names:
        with about(name):
            sections.append(
                Section(name, _closed_section(state, name, options[name], decimals), name)
            )
    notes = [f"{name}: {note}" for name in names for note in summary.notes_of(state, name)]
    appendix = {
        "Amendments": amendment_lines(state.amendments, True, "analysis"),
        "Notes": [*notes, *summary.describe_data_end(state)],
    }
    cut_off = verdicts.describe_progress(state)
    return Content(None, cut_off, first_page, _once(sections), under_headings(appendix))


def _once(sections: list[Section]) -> list[Section]:
    """Hypotheses about the same subjects have the same baseline table, which is printed once."""
    printed, found = dict[str, str | None](), []
    for section in sections:
        parts = list(section.parts)
        for place, part in enumerate(parts):
            if isinstance(part, Table) and part.name == "baseline":
                first = printed.setdefault(f"{part.cells.to_csv()}{part.notes}", section.hypothesis)
                parts[place] = part if first == section.hypothesis else replace(part, same_as=first)
        found.append(replace(section, parts=parts))
    return found


def _plan(state: FamilyState) -> list[Part]:
    plan = state.plan
    values = pd.DataFrame({"hypothesis": plan.names, "alpha": plan.graph.levels})
    values["tested_at"] = [tuple(k + 1 for k in plan.tested_at[name]) for name in plan.names]
    values["transitions"] = [
        {name: share for name, share in zip(plan.names, shares, strict=True) if share}
        for shares in plan.graph.transitions.tolist()
    ]
    parts = from_blocks(describe_family(plan), "plan")
    return [replace(part, values=values) if isinstance(part, Table) else part for part in parts]


def _closed_section(
    state: FamilyState, name: str, options: ReportOptions, decimals: int
) -> list[Part]:
    parts: list[Part] = [verdicts.describe_standing(state, name, with_pvalue=False)]
    if name in state.monitors and state.looks(name):
        own = as_tested(state, name)
        look, unit = own.history.looks[-1], own.history.calendar.unit
        if analysed := own.history.analysed:
            parts += [" ".join(describe_effect(analysed[-1], unit)), _bounds_figure(state, name)]
        parts += [
            looks_table(own, by_arm=True, decides=False, analyses=state.analyses_of(name)),
            *results_by_look(own, decimals),
            *bounds_by_look(own, decimals, [summary.describe_level(state, name)]),
            *strata_and_other_arms(look, with_strata=own.trial is None),
            *_subjects(name, state.monitors[name], report_data(own, look, options), options),
        ]
    elif state.looks(name):
        parts.append(_external_looks(state, name, decimals))
    return [*parts, *_test_and_looks(state, name)]


def _subjects(
    name: str, own: MonitorState, data: ReportData | str, options: ReportOptions
) -> list[Part]:
    """Each heading names the hypothesis, since its section runs over several pages."""
    look = own.history.looks[-1]
    conduct = conduct_parts(own, look, data, options)
    if options.blind == "open":  # its first page has these
        conduct = [p for p in conduct if getattr(p, "name", "") not in ("status", "follow_up")]
    parts = {
        f"{name}: conduct": conduct,
        f"{name}: outcomes so far": outcome_parts(own, look, data, options),
        f"{name}: subgroups": subgroup_parts(own, data, options),
    }
    return under_headings(parts)


def _test_and_looks(state: FamilyState, name: str) -> list[Part]:
    return [Heading(f"{name}: the test and its looks"), *summary.plan_of(state, name)]


def _external_looks(state: FamilyState, name: str, decimals: int) -> Table:
    rows, uppers = [], state.standings()[name].upper
    for number, (analysis, look) in enumerate(
        zip(state.analyses_of(name), state.looks(name), strict=True)
    ):
        z, found, upper = largest_z(look), one_sided_p(look), uppers[number]
        values = {"look": number + 1, "analysis": analysis + 1, "information": look.information}
        values |= {"z": z, "one_sided_p": found, "upper": upper, "upper_p": ndtr(-upper)}
        cells = {"Look": str(number + 1), "Analysis": str(analysis + 1)}
        cells |= {"Information fraction": fixed(look.information, 3), "z": z_value(z)}
        cells |= {"One-sided p": p_text(found, decimals), "Efficacy bound, z": z_value(upper)}
        cells["Efficacy bound, p"] = p_text(ndtr(-upper), decimals) if upper < np.inf else "-"
        rows.append((values, cells))
    return table_of_rows("external_looks", "The looks", rows, [summary.describe_level(state, name)])


def _graph(state: FamilyState, held: int) -> Figure:
    has_shares = state.graph(held).transitions.any()
    shares = ", and the shares that it passes on if it is rejected" if has_shares else ""
    caption = f"Each hypothesis' alpha{shares}."
    if all(own.is_rejected for own in state.standings(held).values()):
        caption = "Every hypothesis is rejected."
    return Figure(
        partial(draw_graph, state, held), caption, 1.5 if len(state.plan.names) < 3 else 2.8
    )


def _bounds_figure(state: FamilyState, name: str) -> Figure:
    own = as_tested(state, name)
    looks = results_table(own.plan, own.history).assign(is_taken=True)
    looks["statistic"] = looks.get("largest_statistic", looks["statistic"])
    when = own.history.calendar.text_with_unit
    looks["name"] = [
        f"Analysis {analysis + 1}\n{when(look.at)}\n{look.events:,} events"
        for analysis, look in zip(state.analyses_of(name), own.history.looks, strict=True)
    ]
    coming = None if name in state.rejected else next_look(state, name)
    if coming is not None and np.isfinite(coming.upper):
        row = {"name": "Its next look", "upper": coming.upper, "is_taken": False}
        looks = pd.DataFrame([*looks.to_dict("records"), row])
    draw = partial(draw_plan, looks=looks, look=own.history.analysed[-1])
    caption = (
        f"The z of {name}, and its efficacy bounds at an alpha of {level_text(state.level(name))}."
    )
    return Figure(draw, caption, 2.5)


def _blinded(state: FamilyState, options: _Options, blind: str) -> Content:
    """Built from only what may be shown. No level or bound is, since rejections move them."""
    monitors = {name: own for name, own in _under_one_code(state).items() if own.history.looks}
    first_page: list[Part] = []
    if _compares_other_arms(state):
        if blind == "coded":
            raise ValueError(
                "The hypotheses compare different arms, so their names would break a code. Use "
                "blind='open', or an unblinded report."
            )
        monitors = {}
        first_page.append(
            "The hypotheses compare different arms. Their counts are left out, since the "
            "differences between them would show how the arms are doing."
        )
    of_covariates = [name for name, own in monitors.items() if _tests_a_covariate(own)]
    if 0 < len(of_covariates) < len(state.plan.monitors):
        monitors = {name: own for name, own in monitors.items() if name not in of_covariates}
        first_page.append(
            f"The subjects of {listed(of_covariates)} are left out: a test of a covariate has no "
            "arms, so nothing shows whether its counts would unblind the other hypotheses."
        )
    sections, with_data = [], dict[str, tuple[MonitorState, ReportData]]()
    data_of = _blinded_data(monitors, options)
    for name in state.plan.names:
        parts: list[Part] = []
        if (own := monitors.get(name)) is not None:
            data = data_of[name]
            with about(name):
                parts = _blinded_section(name, own, data, options[name], state.analyses_of(name))
            with_data |= {} if isinstance(data, str) else {name: (own, data)}
        sections.append(Section(name, [*parts, *_test_and_looks(state, name)], name))
    box = front.OPEN
    if blind == "coded":
        why = (
            "Which hypotheses are rejected, and whether a safety or futility bound was crossed, "
            "is left out, because that would break the code."
        )
        coded = {name: own for name, own in with_data.items() if own[1].is_coded}
        codes = dict.fromkeys(front.describe_code(data) for _, data in coded.values())
        box = Verdict("Coded report", [f"{why} {front.ASK}", *codes])
        first_page += family_front.coded_results(coded)
    with collecting_cautions() as ahead:
        coming, assumed = family_front.next_analysis(state, monitors, options)
    first_page += family_front.progress(monitors, options, coming)
    first_page += family_front.pooled_follow_up(with_data, options) if blind == "open" else []
    cautions = (named(name, front.shown_when_blind(own, blind)) for name, own in monitors.items())
    first_page += [front.AMENDED] if state.amendments else []
    shown = [caution for own in cautions for caution in own]
    first_page += front.blinded_warnings([*shown, *front.looking_ahead(ahead)])
    sections.append(Section("The plan", [*_plan(state), _graph(state, 0), *assumed]))
    amendments = amendment_lines(state.amendments, False, "analysis")
    appendix = [LEFT_OUT, *under_headings({"Amendments": amendments})]
    cut_off = verdicts.describe_progress(state)
    return Content(blind, cut_off, [box, *first_page, Remarks()], _once(sections), appendix)


def _blinded_data(
    monitors: Mapping[str, MonitorState], options: _Options
) -> dict[str, ReportData | str]:
    """The arms' sizes in one hypothesis would tell of those in another."""
    found = {}
    for name, own in monitors.items():
        with about(name):
            found[name] = report_data(own, own.history.looks[-1], options[name])
    coded = {name: own for name, own in found.items() if not isinstance(own, str) and own.is_coded}
    hides_sizes = any(own.hides_sizes for own in coded.values())
    return found | {name: replace(own, hides_sizes=hides_sizes) for name, own in coded.items()}


def _blinded_section(
    name: str,
    own: MonitorState,
    data: ReportData | str,
    options: ReportOptions,
    analyses: list[int],
) -> list[Part]:
    look, parts = own.history.looks[-1], list[Part]()
    if isinstance(data, ReportData) and data.is_coded and len(look.statistics) == 1:
        parts.append(" ".join(describe_effect(look, own.history.calendar.unit, data.names[-1])))
    parts.append(looks_table(own, by_arm=False, decides=False, analyses=analyses))
    return [*parts, *_subjects(name, own, data, options)]


def _under_one_code(state: FamilyState) -> dict[str, MonitorState]:
    coding = first_settled(own.history.coding for own in state.monitors.values())
    return {
        n: replace(own, history=replace(own.history, coding=coding))
        for n, own in state.monitors.items()
    }


def _tests_a_covariate(own: MonitorState) -> bool:
    return any(method and method.columns.covariate is not None for method in own.plan.methods)


def _compares_other_arms(state: FamilyState) -> bool:
    compared = set()
    for own in state.monitors.values():
        seen = [tuple(arm.label for arm in look.arms) for look in own.history.looks if look.arms]
        named_arms = (m.columns for m in own.plan.methods if m and m.columns.control is not None)
        compared |= set(seen[-1:] or [(str(c.treatment), str(c.control)) for c in named_arms])
    return len(compared) > 1 or any(held.shares_one_arm for held in state.analyses)
