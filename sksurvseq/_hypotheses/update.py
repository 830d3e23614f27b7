"""Holding analyses: all the planned ones, or one more in a running trial."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.calendar import NO_DATES
from .._data.outcome import has_reached
from .._monitor.update import check_same_arms
from .._utils.arguments import check_look_count, is_list, show
from .._utils.cautions import Caution
from .analyses import AnalysisCut, planned_cut, take_looks
from .at_its_level import with_futility_at_its_level
from .cutoffs import OLDER_TABLE
from .data import FamilyData
from .external import ExternalLook, read_pvalues
from .names import about
from .standings import new_standings
from .state import FamilyState, HeldAnalysis
from .subjects import share_one_arm
from .tables import require
from .timing import AnalysisLocator, AnalysisRequest

_OVERTAKEN = "analysis_overtaken"


def replay(state: FamilyState, data: FamilyData) -> FamilyState:
    """Hold the planned analyses that the data have reached. `state` has none yet."""
    plan = state.plan
    require(plan, data.given, plan.monitors, "and fit needs every table")
    require(plan, data.given, plan.external, "and fit needs its p-values, or [] if none is in yet")
    pvalues = _read_pvalues(state, data)
    while not state.is_complete:
        cut = planned_cut(plan, state.next_planned, data.engines, state.last_date)
        while np.all(cut.gives_way):
            cut = planned_cut(plan, cut.planned + 1, data.engines, state.last_date)
        tested = {name: look for name, look in cut.looks.items() if not state.has_ended(name)}
        if cut.date is not None and cut.timing is not None:
            reach = data.cutoffs.reach(cut.timing)
            due = np.inf if np.any(cut.ran_out) else float(cut.date.at[0])
            has_come = np.isinf(reach) or has_reached(reach, due)
            why = data.cutoffs.why_too_early(tested if has_come else [cut.timing], cut.date)
            if why and why.code == OLDER_TABLE:
                state = state.warning_of([Caution(why.code, f"{why} {_pending(cut)}")])
            if why or not has_come:
                break
        short = [n for n in tested if n in pvalues and len(pvalues[n]) <= tested[n].planned_look]
        if short:
            text = (
                f"There is no p-value of {show(short)} for analysis {cut.planned + 1}. Add it to "
                f"the list, or None if it gave no result. {_pending(cut)}"
            )
            state = state.warning_of([Caution("no_pvalue", text)] if cut.date else [])
            break
        own = {name: pvalues[name][tested[name].planned_look] for name in tested if name in pvalues}
        state = _held(state, data, cut, own)
    return _with_records(state, data)


def _pending(cut: AnalysisCut) -> str:
    return f"Until then, analysis {cut.planned + 1} is pending."


def add_analysis(state: FamilyState, data: FamilyData, request: AnalysisRequest) -> FamilyState:
    """Hold one analysis after the recorded ones."""
    plan = state.plan
    if state.is_complete:
        raise ValueError(
            f"The trial ended at {state.name(len(state.analyses) - 1)}, and all the alpha is "
            "spent. No analysis can follow it."
        )
    check_look_count(len(state.analyses) + 1)
    locator = AnalysisLocator(state, data, request)
    cut = locator.locate()
    if plan.is_parametric and any(name in plan.monitors for name in cut.looks):
        why = "whose earlier looks method='parametric' correlates with this analysis"
        require(plan, data.given, filter(state.analysed, plan.monitors), why)
    given = _read_pvalues(state, data)
    pvalues = {n: _pvalue_now(n, data.given[n], given[n], cut) for n in cut.looks if n in given}
    lasting = [caution for caution in state.cautions if caution.code == _OVERTAKEN]
    cautions = [*lasting, *locator.cautions, *_about_pvalues(state, data, given, cut)]
    return _with_records(_held(replace(state, cautions=tuple(cautions)), data, cut, pvalues), data)


def with_data(state: FamilyState, data: FamilyData) -> FamilyState:
    """With tables that no analysis has read, for a report."""
    monitors = dict(state.monitors)
    for name in (name for name in data.tables if state.looks(name)):
        analysis, own = data.analyses[name], monitors[name]
        history = own.history.warning_of([*filter(None, [analysis.other_data]), *analysis.cautions])
        trial = data.tables[name][1]
        monitors[name] = replace(own, history=history, trial=trial, other_data=analysis.other_data)
    return replace(state, monitors=monitors)


def _held(
    state: FamilyState, data: FamilyData, cut: AnalysisCut, pvalues: Mapping[str, float | None]
) -> FamilyState:
    plan, monitors, external = state.plan, dict(state.monitors), dict(state.external)
    ended = {name: np.array([state.has_ended(name)]) for name in plan.names}
    taken = take_looks(plan, cut, data.engines, ended)
    for name, look in taken.looks.items():
        analysis = data.analyses[name]
        with about(name):
            check_same_arms(
                tuple(analysis.looks), analysis.add(look, False, cut.looks[name].is_planned)
            )
        monitors[name] = data.looks_of(name)
    for name, pvalue in pvalues.items():
        number, clock = cut.looks[name].planned_look, taken.clocks[name]
        amount, time = plan.external[name].information[number], float(clock.information[0])
        new = ExternalLook(number, pvalue, amount, time, bool(clock.final[0]))
        external[name] = (*external.get(name, ()), new)
    date, tested = cut.date, tuple(name for name in plan.names if name in taken.clocks)
    when = (
        (NO_DATES, np.nan, False)
        if date is None
        else (date.calendar, float(date.at[0]), date.whole_day)
    )
    earlier = state.analyses
    held = HeldAnalysis(
        cut.planned, cut.is_planned, *when, tested, share_one_arm(data.trials, taken.looks)
    )
    state = replace(state, analyses=(*earlier, held), monitors=monitors, external=external)
    if plan.id is not None and any(look.view.size for look in taken.looks.values()):
        held = replace(held, correlation=tuple(map(tuple, data.correlation(state).tolist())))
    standings = new_standings(replace(state, analyses=(*earlier, held)))
    state = replace(state, analyses=(*earlier, replace(held, standings=standings)))
    for name in taken.looks:
        data.analyses[name].looks[-1] = with_futility_at_its_level(state, name)
    state = replace(state, monitors=monitors | {name: data.looks_of(name) for name in taken.looks})
    if not np.any(cut.is_overtaken):
        return state
    text = (
        f"By {cut.timing!r}, planned analysis {cut.planned + 1} was due before the one that comes "
        f"ahead of it, so it was held at the same date, as {state.name(len(earlier))}. If the "
        "protocol wants it later, give partial_fit its date as `at`."
    )
    return state.warning_of([Caution(_OVERTAKEN, text)])


def _with_records(state: FamilyState, data: FamilyData) -> FamilyState:
    records = state.monitors | {name: data.record_of(name) for name in data.tables}
    monitors = {name: records[name] for name in state.plan.names if name in records}
    return replace(state, monitors=monitors).warning_of(data.subjects.cautions)


def _read_pvalues(state: FamilyState, data: FamilyData) -> dict[str, list[float | None]]:
    found = {}
    for name, test in state.plan.external.items():
        if name in data.given:
            with about(name):
                found[name] = read_pvalues(data.given[name], test)
    return found


def _pvalue_now(
    name: str, given: Any, pvalues: list[float | None], cut: AnalysisCut
) -> float | None:
    look = cut.looks[name].planned_look
    if not is_list(given):
        return pvalues[0]
    if len(pvalues) <= look:
        raise ValueError(
            f"This is look {look + 1} of {name!r}, but its list has {len(pvalues)} p-values. List "
            "one for each of its planned analyses so far, with None for any that was skipped, or "
            "give this one's alone, as a number."
        )
    return pvalues[look]


def _about_pvalues(
    state: FamilyState, data: FamilyData, given: dict[str, list[float | None]], cut: AnalysisCut
) -> Iterator[Caution]:
    for name, pvalues in given.items():
        recorded = {look.planned_look: look.pvalue for look in state.external.get(name, ())}
        past = cut.looks[name].planned_look if name in cut.looks else max(recorded, default=-1) + 1
        before, (first, *_) = [recorded.get(look) for look in range(past)], pvalues or [None]
        text = None
        if is_list(data.given[name]):
            if any(new != old for new, old in zip(pvalues, before, strict=False)):
                text = (
                    f"The earlier p-values of {name!r} are recorded as {before}, and stand; these "
                    f"data give {pvalues[:past]}."
                )
        elif name in cut.looks and first is not None and first in before:
            text = (
                f"The p-value of {name!r}, {first:g}, is that of an earlier analysis too. Check "
                "that it is the new one."
            )
        elif (
            name not in cut.looks
            and (before or not cut.is_planned)
            and first not in (None, *before)
        ):
            text = (
                f"This analysis does not test {name!r}, so its p-value of {first:g} was not used."
            )
        if text:
            yield Caution("other_pvalues", text)
