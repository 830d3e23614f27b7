"""The tables on the first page of a trial with several hypotheses, which have a row for each."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._bounds.stopping import Decision
from .._engine.looks import Look
from .._engine.state import MonitorState
from .._forecast.conditional_power import describe_probability
from .._hypotheses import summary, verdicts
from .._hypotheses.at_its_level import at_its_level
from .._hypotheses.names import about, named
from .._hypotheses.results import one_sided_p, standings_table
from .._hypotheses.state import FamilyState, largest_z
from .._monitor.summary import describe_approximation
from .._utils.cautions import collecting_cautions, raise_cautions
from .._utils.text import capitalised, z_value
from .bounds import Bound, bounds_of
from .conduct import accrual_figure, follow_up_tables
from .data import ReportData
from .digits import EffectDigits, p_decimals, p_text
from .options import ReportOptions
from .parts import Part, Table, Technical, table_of_rows
from .power import DESIGN, NO_EFFECT, TREND, conditional_powers
from .progress import progress_cells, progress_notes, progress_values
from .results import ONLY_REPEATED, effect_cells, effect_values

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
    values = effect_values(own.plan, look, sign)
    cells = effect_cells(values, digits, "Effect", own.repeated_level if is_one_level else "")
    heading = digits.heading(own.history.calendar.unit)
    if not is_one_level and cells[last := list(cells)[-1]] != "-":
        cells[last] += f" ({own.repeated_level})"
    return {"measure": heading, **values}, {"Measure": heading, **cells}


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


def results(state: FamilyState, decimals: int) -> list[Part]:
    rows, is_one_level = [], len({own.repeated_level for own in state.monitors.values()}) < 2
    for name, number in shown_looks(state).items():
        (values, cells), look = _named(name, number), state.looks(name)[number]
        if isinstance(look, Look):
            # With no safety bound, the test that decides is the one that could reject.
            upwards = replace(look, bounds=replace(look.bounds, lower=-np.inf))
            more = _effect(state.monitors[name], upwards, is_one_level)
            values, cells = values | more[0], cells | more[1]
        values |= {"z": largest_z(look), "one_sided_p": one_sided_p(look)}
        cells["z"] = z_value(values["z"])
        cells["Nominal one-sided p"] = p_text(values["one_sided_p"], decimals)
        rows.append((values, cells))
    notes = (
        ["A rejected hypothesis is shown at the look that rejected it."] if state.rejected else []
    )
    if state.monitors:
        notes += ["Each section says what its effect measures.", ONLY_REPEATED, NOT_FOR_OTHERS]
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


def bounds_at(state: FamilyState, name: str, number: int) -> Iterator[Bound]:
    if name in state.monitors:
        own = summary.as_tested(state, name)
        yield from bounds_of(own, own.history.looks[number], safety_binds=False)
    elif np.isfinite(upper := state.standings()[name].upper[number]):
        yield Bound(Decision.EFFICACY, "Efficacy", upper, np.nan)


def bounds(state: FamilyState, decimals: int) -> list[Part]:
    rows, looks = [], []
    for name, number in shown_looks(state).items():
        for place, bound in enumerate(bounds_at(state, name, number)):
            values, cells = _named(name, number)
            if bound.digits is not None:
                cells["Measure"] = bound.digits.heading(state.monitors[name].history.calendar.unit)
            cells = dict.fromkeys(cells, "") if place else cells
            rows.append((values | bound.values, cells | bound.cells(decimals, "Effect")))
        looks += [look] if isinstance(look := state.looks(name)[number], Look) else []
    notes = [
        "Each efficacy bound is at the alpha of its hypothesis.",
        *describe_approximation(looks),
    ]
    return [_with_measures("bounds", "Bounds at those looks", rows, notes, 3)] if rows else []


def progress(
    monitors: Mapping[str, MonitorState], options: Mapping[str, ReportOptions]
) -> list[Part]:
    """At the latest look of each, with the arms pooled."""
    rows, notes = [], dict[str, list[str]]()
    for name, own in monitors.items():
        if own.history.looks:
            known = own.plan, own.history.looks[-1], options[name].forecast.subjects
            values, cells = _named(name, len(own.history.looks) - 1)
            rows.append((values | progress_values(*known), cells | progress_cells(*known)))
            for note in progress_notes(*known):
                notes.setdefault(note if isinstance(note, str) else note.text, []).append(name)
    shown = _once_each(notes, len(rows))
    return [table_of_rows("progress", "Progress", rows, shown)] if rows else []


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
        if not (is_open and state.analysed(name) and state.level(name)):
            continue
        with about(name), collecting_cautions() as cautions:
            found, count = conditional_powers(at_its_level(state, name), options[name]), count + 1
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
) -> list[Part]:
    """The one column of each section's tables, as a row."""
    rows = dict[tuple[str, str], list[_Row]]()
    for name, (own, data) in shown.items():
        for table in follow_up_tables(own, data, options[name]):
            values = dict(table.values.drop(columns="arm").to_numpy())
            cells = dict(table.cells.to_numpy())
            row = {"hypothesis": name} | values, {"Hypothesis": name} | cells
            rows.setdefault((f"{table.name}_by_hypothesis", table.title), []).append(row)
    tables: list[Part] = [table_of_rows(*names, own) for names, own in rows.items()]
    return [*tables, "Each section explains these measures."] if tables else []


def accrual_figures(
    shown: Mapping[str, tuple[MonitorState, ReportData]], options: Mapping[str, ReportOptions]
) -> Iterator[Part]:
    for name, (own, data) in shown.items():
        figure = accrual_figure(own, own.history.looks[-1], data, options[name])
        yield replace(figure, caption=f"{name}. {figure.caption}", height=2.0)
