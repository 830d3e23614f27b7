"""What each look found: the effect with its intervals, z and the p-value."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._bounds.stopping import CROSSINGS, Decision
from .._engine.looks import Look
from .._engine.plan import Plan
from .._engine.state import MonitorState
from .._estimators.contract import sides_of
from .._estimators.estimand import INFINITE_ROOT, Estimand
from .._monitor.inference import adjusted_inference, nominal_pvalues
from .._monitor.summary import ONE_STEP
from .._utils.text import percent, z_value
from .data import ReportData
from .digits import EffectDigits, fixed, p_text
from .parts import Part, Table, Technical, table_of_rows

ORDINARY = "95% confidence interval"
ONLY_REPEATED = "Only the repeated confidence interval allows for the interim looks."
_BY_THEN = (
    "The counts are of all the events so far. The other rows stop at the test's horizon, or else "
    "when only a tenth of an arm is still followed."
)
_LEVEL = 0.95


def ordinary_interval(plan: Plan, look: Look) -> tuple[float, float]:
    """As if there were no other look."""
    own = look.deciding_statistic
    if own.score_limits is None:
        reach = ndtri((1 + _LEVEL) / 2) * own.std_error
        return own.estimate - reach, own.estimate + reach
    # The record has the score test's limits at the test's own level alone.
    is_usual = sides_of(plan.tests[look.planned_look].estimator) == ("two-sided", _LEVEL)
    return own.score_limits.ordinary if is_usual else (np.nan, np.nan)


def effect_values(state: MonitorState, look: Look, sign: int = 1) -> dict[str, Any]:
    """As people state them. A `sign` of -1 gives those of the control against the treatment."""
    estimand, measure = look.estimand, EffectDigits.of(look).heading(state.history.calendar.unit)
    values = {"measure": measure, "effect": float(estimand.stated(sign * look.estimate))}
    intervals = {
        "effect": ordinary_interval(state.plan, look),
        "repeated": look.repeated_interval(),
    }
    for prefix, limits in intervals.items():
        low, high = estimand.stated_limits(*(sign * np.array(limits))[::sign])
        values |= {f"{prefix}_lower": low, f"{prefix}_upper": high}
    level = max(1 - 2 * state.plan.rule.efficacy.a, 0)
    return values | {"repeated_level": level if np.isfinite(look.bounds.repeated) else np.nan}


def z_values(look: Look) -> dict[str, float]:
    return {"z": look.z, "one_sided_p": ndtr(-look.z), "one_sided_p_harm": ndtr(look.z)}


def effect_cells(
    values: dict[str, float], digits: EffectDigits, heading: str, level: str
) -> dict[str, str]:
    repeated = digits.interval(values["repeated_lower"], values["repeated_upper"])
    return {
        heading: digits.text(values["effect"]),
        ORDINARY: digits.interval(values["effect_lower"], values["effect_upper"]),
        f"{level} repeated confidence interval".lstrip().capitalize(): repeated,
    }


def _events_by_arm(arms: Sequence[tuple[str, int, int]]) -> tuple[dict[str, Any], dict[str, str]]:
    values, cells = dict[str, Any](), {}
    for role, (name, events, n) in zip(("first", "second"), arms, strict=False):
        values |= {f"{role}_arm": name, f"{role}_events": events, f"{role}_subjects": n}
        cells[f"Events / subjects, {name}"] = f"{events:,} / {n:,}"
    return values, cells


def result_parts(state: MonitorState, look: Look, decimals: int) -> list[Part]:
    """For the first page. `decimals` are those of the p-value."""
    if not look.statistics:
        return [Technical(look.why_not_estimable or "The look is not estimable.")]
    unit, digits = state.history.calendar.unit, EffectDigits.of(look, state.history.looks)
    values, cells = _events_by_arm([(arm.name, arm.events, arm.n) for arm in look.arms])
    effect, (side, found, _) = effect_values(state, look), nominal_pvalues(look)
    cells |= effect_cells(effect, digits, digits.heading(unit), state.repeated_level)
    cells |= {"z": z_value(look.z), f"Nominal one-sided p, for {side}": p_text(found, decimals)}
    title = "Result" if len(look.statistics) == 1 else "Result, by the deciding test"
    notes = [*describe_effect(look, unit), ONLY_REPEATED, *describe_disagreement(look)]
    row = values | effect | z_values(look), cells
    return [table_of_rows("result", title, [row], notes, labels=0)]


def describe_disagreement(look: Look) -> list[str]:
    """Of the repeated confidence interval with the efficacy bound, in a borderline result."""
    lowest, null = look.repeated_interval()[0], -(look.estimand.margin or 0)
    is_crossed = look.z >= look.bounds.upper
    if not np.isfinite(lowest) or (lowest >= null) == is_crossed:
        return []
    return [
        f"Here z has {'' if is_crossed else 'not '}crossed the efficacy bound, though the repeated "
        "confidence interval suggests otherwise. The two are worked out differently, and can "
        "disagree in a borderline result. The decision rests on z."
    ]


def describe_meaning(estimand: Estimand, unit: str | None, treatment: str) -> str:
    """An estimand's name may hold a weight as Python prints it, which is for the appendix."""
    return re.sub(
        r"Piecewise\(breaks=.*?\)\)", "a step function", estimand.meaning(unit, treatment)
    )


def describe_effect(look: Look, unit: str | None, first_arm: str | None = None) -> Iterator[str]:
    """`first_arm` is given under a code, where a margin would tell which arm is which."""
    estimand = look.estimand
    treatment = first_arm or (look.arms[0].name if look.arms else "the treatment")
    yield f"The effect measured: {describe_meaning(estimand, unit, treatment)}"
    if estimand.margin is not None and first_arm is None:
        yield estimand.describe_margin(unit)
    if look.deciding_statistic.score_limits:
        yield INFINITE_ROOT


def coded_result(state: MonitorState, look: Look, data: ReportData, decimals: int) -> Table:
    """Only what would read the same if the treatment and the control changed places."""
    unit, digits, sign = state.history.calendar.unit, EffectDigits.of(look), data.sign
    (other, first), arms = data.names, () if data.hides_sizes else look.arms[::sign]
    counts = [(name, arm.events, arm.n) for name, arm in zip((first, other), arms, strict=False)]
    values, cells = _events_by_arm(counts)
    values |= (effect := effect_values(state, look, sign))
    heading = f"{digits.heading(unit)}, {first} against {other}"
    cells |= effect_cells(effect, digits, heading, state.repeated_level)
    if look.estimand.margin is None:
        values |= {"z": sign * look.z, "two_sided_p": 2 * ndtr(-abs(look.z))}
        cells["z"] = z_value(values["z"])
        cells["Nominal two-sided p"] = p_text(values["two_sided_p"], decimals)
    notes = [*describe_effect(look, unit, first), ONLY_REPEATED]
    return table_of_rows("result", "Result", [(values, cells)], notes, labels=0)


def causes_parts(look: Look, unit: str | None) -> list[Part]:
    if (causes := look.causes) is None:
        return []
    rows = [
        {"cause": cause.name, "arm": arm, "events": events, "time": causes.by, "value": mean}
        for cause in causes.causes
        for arm, events, mean in zip(causes.arms, cause.events, cause.means, strict=True)
    ]
    parts = list[Part]()
    for block in causes.blocks(unit):
        if isinstance(block, pd.DataFrame):
            cells = block.set_axis(["", *block.columns[1:]], axis=1)
            block = Table("causes", "Each cause", pd.DataFrame(rows), cells, [_BY_THEN])
        parts.append(block)
    return parts


def adjusted_table(state: MonitorState, stop: Look, decimals: int) -> Table:
    result, estimand = adjusted_inference(state.plan, state.history), stop.estimand
    digits, values, cells = EffectDigits.of(stop, state.history.looks), {}, {}
    if result.estimate is not None and result.confidence_interval is not None:
        kind = "One-step" if stop.deciding_statistic.score_limits else "Median-unbiased"
        heading = f"{kind} {digits.heading(state.history.calendar.unit).lower()}"
        low, high = estimand.stated_limits(*result.confidence_interval)
        values = {
            "effect": float(estimand.stated(result.estimate)),
            "effect_lower": low,
            "effect_upper": high,
        }
        cells[heading] = digits.text(values["effect"])
        cells[f"{percent(result.conf_level)} confidence interval"] = digits.interval(low, high)
    values |= {"one_sided_p": result.pvalue_one_sided, "one_sided_p_harm": result.pvalue_harm}
    pvalue = result.pvalue_harm if stop.decision == Decision.SAFETY else result.pvalue_one_sided
    cells[f"Stage-wise one-sided p, for {nominal_pvalues(stop)[0]}"] = p_text(pvalue, decimals)
    title, notes = "Allowing for the stopping rule", [Technical(result.note)]
    return table_of_rows("adjusted", title, [(values, cells)], notes, labels=3)


def looks_table(
    state: MonitorState, by_arm: bool, decides: bool, analyses: Sequence[int] = ()
) -> Table:
    """Without `by_arm` and `decides`, it holds pooled counts alone."""
    history, rows = state.history, []
    when = "Date" if history.calendar.origin is not None else "Time"
    for place, look in enumerate(history.looks):
        values: dict[str, Any] = {"look": place + 1}
        values |= {"analysis": analyses[place] + 1} if analyses else {}
        cells = {name.capitalize(): str(number) for name, number in values.items()}
        values |= {"at": history.date(look), "subjects": look.n, "events": look.events}
        cells |= {when: history.calendar.text_with_unit(look.at)}
        cells |= {"Subjects": f"{look.n:,}", "Events": f"{look.events:,}"}
        if by_arm:
            values |= _events_by_arm([(arm.name, arm.events, arm.n) for arm in look.arms])[0]
            cells |= {f"in {arm.name}": f"{arm.events:,}" for arm in look.arms}
        values["information"] = look.information
        cells["Information fraction"] = fixed(look.information, 3)
        if decides:
            claim = look.estimand.claim(look.decision) if look.decision in CROSSINGS else None
            values["decision"], cells["Decision"] = str(look.decision), str(claim or look.decision)
        rows.append((values, cells))
    return table_of_rows("looks", "The looks", rows, labels=3 if analyses else 2)


def results_by_look(state: MonitorState, decimals: int, of_harm: bool = False) -> list[Part]:
    history, rows = state.history, []
    if not (looks := history.analysed):
        return []
    unit, notes = history.calendar.unit, list[str]()
    digits = [EffectDigits.of(look, looks) for look in looks]
    headings = {own.heading(unit) for own in digits}
    side = looks[-1].estimand.claim("safety" if of_harm else "efficacy")
    side = {"safety": "harm", "efficacy": "benefit"}.get(side, side)
    for look, own in zip(looks, digits, strict=True):
        effect = effect_values(state, look)
        values = {"look": history.number(look), **effect, **z_values(look)}
        cells = {"Look": str(history.number(look))}
        heading = own.heading(unit)
        cells |= {"Measure": heading} if len(headings) > 1 else {}
        heading = heading if len(headings) == 1 else "Effect"
        cells |= effect_cells(effect, own, heading, state.repeated_level)
        cells[heading] += "*" if look.estimand.is_one_step else ""
        cells["z"] = z_value(look.z)
        found = values["one_sided_p_harm" if of_harm else "one_sided_p"]
        cells[f"Nominal one-sided p, for {side}"] = p_text(found, decimals)
        if len(look.statistics) > 1:
            values |= {"largest_z": look.largest_z, "smallest_z": look.smallest_z}
            cells |= {"Largest z": z_value(look.largest_z), "Smallest z": z_value(look.smallest_z)}
            notes.append("The effect, z and p of a combination are those of its deciding test.")
        if look.estimand.is_one_step:
            notes.append(ONE_STEP)
        rows.append((values, cells))
    title = "Results at each look"
    return [table_of_rows("results_by_look", title, rows, list(dict.fromkeys(notes)))]
