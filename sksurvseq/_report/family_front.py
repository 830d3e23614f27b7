"""The tables on the first page of a trial with several hypotheses, which have a row for each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._bounds.stopping import Decision
from .._engine.looks import Look, looks_to_come
from .._engine.state import MonitorState
from .._forecast.conditional_power import describe_probability
from .._hypotheses import summary, verdicts
from .._hypotheses.at_its_level import as_tested, at_its_level
from .._hypotheses.names import about, named
from .._hypotheses.results import one_sided_p, standings_table
from .._hypotheses.state import FamilyState, largest_z
from .._monitor.summary import describe_approximation
from .._utils.cautions import collecting_cautions, raise_cautions
from .._utils.text import capitalised, z_value
from .bounds import Bound, bounds_of, yes_or_no
from .conduct import follow_up_tables
from .data import ReportData, report_data
from .digits import EffectDigits, p_decimals, p_text
from .options import ReportOptions
from .outlook import blinded_outlook
from .parts import ALL_COLUMNS, InAppendix, Part, SideBySide, Table, Technical, table_of_rows
from .power import DESIGN, NO_EFFECT, TREND, conditional_powers
from .progress import progress_cells, progress_notes, progress_values
from .results import (
    ONLY_REPEATED,
    causes_parts,
    describe_disagreement,
    describe_effect,
    effect_cells,
    effect_values,
)

_Row = tuple[dict[str, Any], dict[str, str]]
NOT_FOR_OTHERS = "No interval allows for the other hypotheses."
_POWER = (
    "The probability of rejecting a hypothesis at one of its own later looks, if those have their "
    "planned information and it keeps the alpha that it holds now. More alpha would raise it."
)


def shown_looks(state: FamilyState) -> dict[str, int]:
    """The look that rejected each hypothesis, or else its latest that has a statistic."""
    found = {}
    for name, standing in state.standings().items():
        if analysed := state.analysed(name):
            found[name] = analysed[-1] if standing.crossed_look is None else standing.crossed_look
    return found


def family_decimals(state: FamilyState) -> int:
    return p_decimals(
        (one_sided_p(state.looks(name)[number]), ndtr(-state.standings()[name].upper[number]))
        for name, number in shown_looks(state).items()
    )


def standings(state: FamilyState, decimals: int) -> Table:
    cells, note = verdicts.standings_blocks(state, partial(p_text, decimals=decimals))
    cells = cells.rename(columns=capitalised)
    values = standings_table(state).reset_index()
    return Table("hypotheses", "The hypotheses", values, cells, [note], labels=2)


def _named(name: str, number: int) -> _Row:
    return {"hypothesis": name, "look": number + 1}, {"Hypothesis": name, "Look": str(number + 1)}


def _effect(own: MonitorState, look: Look, is_one_level: bool, sign: int = 1) -> _Row:
    digits = EffectDigits.of(look)
    values = effect_values(own, look, sign)
    cells = effect_cells(values, digits, "Effect", own.repeated_level if is_one_level else "")
    heading = digits.heading(own.history.calendar.unit)
    if not is_one_level and cells[last := list(cells)[-1]] != "-":
        cells[last] += f" ({own.repeated_level})"
    return values, {"Measure": heading, **cells}


def _with_measures(
    name: str, title: str, rows: list[_Row], notes: list[str], labels: int = 2
) -> Table:
    """A measure that all the hypotheses share is a heading, and not a column."""
    table = table_of_rows(name, title, rows, notes, labels + 1)
    measures = {cells["Measure"] for _, cells in rows if cells.get("Measure")}
    if len(measures) > 1:
        return table
    cells = table.cells.drop(columns="Measure", errors="ignore")
    return replace(
        table,
        cells=cells.rename(columns={"Effect": min(measures, default="Effect")}),
        labels=labels,
    )


def _for_benefit(look: Look) -> Look:
    """With no safety bound, a combination's deciding test is the one that could reject."""
    return replace(look, bounds=replace(look.bounds, lower=-np.inf))


def _describe_combination(look: Look, unit: str | None) -> list[str]:
    if len(look.statistics) < 2:
        return []
    text = f"The result is that of the largest z. The smallest is {z_value(look.smallest_z)}"
    if look.own_decision != Decision.SAFETY:
        return [f"{text}."]
    effect = look.estimand.amount(look.estimate, unit)
    return [
        f"{text}, which crossed the safety bound. Its test estimates {effect}, and the bounds "
        "below are on that test's scale."
    ]


def results(state: FamilyState, decimals: int) -> list[Part]:
    tested = {name: as_tested(state, name) for name in state.monitors}
    rows, is_one_level = [], len({own.repeated_level for own in tested.values()}) < 2
    meanings = dict[str, list[str]]()
    for name, number in shown_looks(state).items():
        (values, cells), look = _named(name, number), state.looks(name)[number]
        if (own := tested.get(name)) is not None:
            look = _for_benefit(recorded := own.history.looks[number])
            more = _effect(own, look, is_one_level)
            values, cells = values | more[0], cells | more[1]
            unit = own.history.calendar.unit
            notes = [" ".join(describe_effect(look, unit)), *describe_disagreement(look)]
            for note in (*notes, *_describe_combination(recorded, unit)):
                meanings.setdefault(note, []).append(name)
        values |= {"z": largest_z(look), "one_sided_p": one_sided_p(look)}
        cells["z"] = z_value(values["z"])
        cells["Nominal one-sided p, for benefit"] = p_text(values["one_sided_p"], decimals)
        rows.append((values, cells))
    notes = [note.text for note in _once_each(meanings, len(rows))]
    if state.rejected:
        notes.append("A rejected hypothesis is shown at the look that rejected it.")
    notes += [summary.NOT_ADJUSTED] if state.monitors else []
    return [_with_measures("result", "Results", rows, notes)] if rows else []


def coded_results(shown: Mapping[str, tuple[MonitorState, ReportData]]) -> list[Part]:
    rows, is_one_level = [], len({own.repeated_level for own, _ in shown.values()}) < 2
    for name, (own, data) in shown.items():
        if len((look := own.history.looks[-1]).statistics) == 1:
            first, more = (
                _named(name, own.history.number(look) - 1),
                _effect(own, look, is_one_level, data.sign),
            )
            rows.append((first[0] | more[0], first[1] | more[1]))
    if not rows:
        return []
    other, arm = next(iter(shown.values()))[1].names
    notes = ["Each section says what its effect measures.", ONLY_REPEATED, NOT_FOR_OTHERS]
    return [_with_measures("result", f"Results, {arm} against {other}", rows, notes)]


def not_estimable(state: FamilyState) -> list[Part]:
    latest = {name: own.history.looks[-1:] for name, own in state.monitors.items()}
    return [
        Technical(f"{name} has no result at its latest look. {look.why_not_estimable}")
        for name, looks in latest.items()
        for look in looks
        if not look.statistics
    ]


def bounds_at(state: FamilyState, name: str, number: int) -> Iterator[Bound]:
    if name in state.monitors:
        own = as_tested(state, name)
        yield from bounds_of(own, own.history.looks[number], safety_binds=False)
    elif np.isfinite(upper := state.standings()[name].upper[number]):
        yield Bound(
            Decision.EFFICACY,
            "Efficacy",
            upper,
            np.nan,
            is_crossed=largest_z(state.looks(name)[number]) >= upper,
        )


def bounds(state: FamilyState, decimals: int) -> list[Part]:
    rows, looks = [], []
    for name, number in shown_looks(state).items():
        for place, bound in enumerate(bounds_at(state, name, number)):
            values, cells = _named(name, number)
            cells = dict.fromkeys(cells, "") if place else cells
            if bound.digits is not None:
                unit = state.monitors[name].history.calendar.unit
                values["measure"] = cells["Measure"] = bound.digits.heading(unit)
            values |= bound.values | {"crossed": bound.is_crossed}
            cells |= bound.cells(decimals, "Effect") | yes_or_no(bound.is_crossed)
            rows.append((values, cells))
        looks += [look] if isinstance(look := state.looks(name)[number], Look) else []
    notes = [
        "Each efficacy bound is at the alpha of its hypothesis.",
        *describe_approximation(looks),
    ]
    return [_with_measures("bounds", "Bounds at those looks", rows, notes, 3)] if rows else []


def progress(
    monitors: Mapping[str, MonitorState],
    options: Mapping[str, ReportOptions],
    coming: list[str],
    by_arm: bool = False,
) -> list[Part]:
    """At the latest look of each. `coming` tells of the next analysis."""
    rows, notes = [], dict[str, list[str]]()
    for name, own in monitors.items():
        if own.history.looks:
            known = own.plan, (look := own.history.looks[-1]), options[name].forecast.subjects
            values, cells = _named(name, len(own.history.looks) - 1)
            values, cells = values | progress_values(*known), cells | progress_cells(*known)
            if by_arm and look.arms:
                counts = (f"{arm.name} {arm.events:,} / {arm.n:,}" for arm in look.arms)
                cells["Events / subjects, by arm"] = "; ".join(counts)
            rows.append((values, cells))
            for note in progress_notes(*known):
                notes.setdefault(note if isinstance(note, str) else note.text, []).append(name)
    shown: list[str | Technical] = [*_once_each(notes, len(rows)), *coming]
    return [table_of_rows("progress", "Progress", rows, shown, labels=ALL_COLUMNS)] if rows else []


def next_analysis(
    state: FamilyState, monitors: Mapping[str, MonitorState], options: Mapping[str, ReportOptions]
) -> tuple[list[str], list[Part]]:
    """A sentence and its forecast, from the pooled events of the hypothesis that dates it."""
    name = None if state.is_complete else state.plan.timing[state.next_planned]
    if name is None or name not in monitors or not (own := monitors[name]).history.looks:
        return [], []
    look, planned = own.history.looks[-1], state.plan.looks_at(state.next_planned)[name]
    if looks_to_come(own.plan.schedule, own.history.looks)[:1] != [planned]:
        return [], []
    with about(name), collecting_cautions() as cautions:
        pooled = replace(options[name], blind="open", subgroups=None)
        outlook = blinded_outlook(own, pooled, look, report_data(own, look, pooled))
    raise_cautions(named(name, cautions))
    lines = [f"{name} dates the next analysis. {outlook.next_look}"] if outlook.next_look else []
    parts = [part for part in outlook.parts if isinstance(part, Table | InAppendix | Technical)]
    title = f"{name}: the looks to come"
    return lines, [
        replace(part, title=title, hypothesis=name) if isinstance(part, Table) else part
        for part in parts
    ]


def causes(state: FamilyState) -> Iterator[Part]:
    """Deaths beside an endpoint belong on the first page."""
    for name, own in state.monitors.items():
        for look in own.history.looks[-1:]:
            yield from _of_hypothesis(name, causes_parts(look, own.history.calendar.unit))


def _of_hypothesis(name: str, parts: Sequence[Part]) -> list[Part]:
    return [
        replace(part, title=f"{name}: {part.title.lower()}", hypothesis=name)
        if isinstance(part, Table)
        else f"{name}: {part}"
        for part in parts
    ]


def _once_each(notes: Mapping[str, list[str]], count: int) -> list[Technical]:
    """A note that holds for only some of the hypotheses names them."""
    return [
        Technical(note if len(names) == count else f"{', '.join(names)}: {note}")
        for note, names in notes.items()
    ]


def powers(state: FamilyState, options: Mapping[str, ReportOptions]) -> list[Part]:
    rows, values, notes, count = list[_Row](), [], dict[str, list[str]](), 0
    for name in state.monitors:
        is_open = name not in state.rejected and not state.has_ended(name)
        if not (is_open and state.analysed(name)):
            continue
        if not state.level(name):
            notes.setdefault("It holds no alpha, and so has no conditional power.", []).append(name)
            count += 1
            continue
        with about(name), collecting_cautions() as cautions:
            found = conditional_powers(
                at_its_level(state, name), options[name], state.monitors[name]
            )
        count += 1
        raise_cautions(named(name, cautions))
        for note in found.notes:
            notes.setdefault(note, []).append(name)
        cells = {f"Under {case}": describe_probability(p) for case, p in found.by_case.items()}
        if f"Under {DESIGN}" in cells:
            cells[f"Under {DESIGN}"] += f" ({found.design_effect})"
        rows += [({}, {"Hypothesis": name} | cells)] if cells else []
        values += [(name, case, power) for case, power in found.by_case.items()]
    if not rows:
        return [*_once_each(notes, -1)]
    table = table_of_rows("conditional_power", "Conditional power", rows)
    order = ["Hypothesis", *(f"Under {case}" for case in (TREND, DESIGN, NO_EFFECT))]
    return [
        replace(
            table,
            values=pd.DataFrame(values, columns=["hypothesis", "assumption", "conditional_power"]),
            cells=table.cells[[heading for heading in order if heading in table.cells]],
            notes=[_POWER, *_once_each(notes, count)],
        )
    ]


def pooled_follow_up(
    shown: Mapping[str, tuple[MonitorState, ReportData]], options: Mapping[str, ReportOptions]
) -> Iterator[Part]:
    for name, (own, data) in shown.items():
        tables = _of_hypothesis(name, follow_up_tables(own, data, options[name]))
        yield SideBySide([[table] for table in tables])
