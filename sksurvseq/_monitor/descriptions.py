"""A plan as a protocol would state it, with its formulas and its amendments."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._bounds.spending import HaybittlePeto, SpendingFunction
from .._bounds.stopping import FutilityPlan
from .._data.calendar import Calendar
from .._engine.looks import Look, looks_to_come
from .._engine.plan import Plan, PlannedTest
from .._engine.state import Amendment, Change, TrialHistory
from .._estimators.contract import single_tests, steps_of
from .._estimators.estimand import HAZARD_RATIO
from .._estimators.method import describe_method
from .._utils.base import one_line
from .._utils.text import Block, as_stated, listed, number, percent, units_text
from .history.stored_plan import REPR

_CORRELATIONS = {
    "influence": "estimated from each subject's influence on the statistic",
    "published": "estimated by the test's published formula",
    "independent": "taken from the event counts, assuming independent increments",
}
_FAMILIES = {
    "OBrienFleming": "O'Brien-Fleming-type spending (Murray's form)",
    "LanDeMetsOBrienFleming": "O'Brien-Fleming-type spending (Lan and DeMets's form)",
    "Pocock": "Pocock-type spending",
    "KimDeMets": "Kim and DeMets's power spending",
    "JennisonTurnbull": "Jennison and Turnbull's power spending",
    "HwangShihDeCani": "Hwang, Shih and De Cani's spending",
}


def describe_plan(
    plan: Plan, calendar: Calendar, alpha: str | None = None, clock: str | None = None
) -> list[str]:
    """`alpha` and `clock` say, of one of several hypotheses, what it spends and by what."""
    rule, unit = plan.rule, calendar.unit
    tests = [describe_test(test, unit) for test in plan.tests]
    safety = "none." if rule.safety is None else _bound(plan, "safety", rule.safety)
    is_nominal = isinstance(rule.efficacy, HaybittlePeto)
    spent = "Information is measured by" if is_nominal else "Alpha is spent by"
    lines = [
        f"Test: {tests[0]}." if len(set(tests)) == 1 else f"Tests by look: {'; '.join(tests)}.",
        f"Planned looks: {_planned_looks(plan, calendar)}.",
        *_time_limits(plan, calendar),
        f"{spent} {clock or _spending_time(plan, calendar)}.",
        f"Efficacy bound: {_bound(plan, 'efficacy', rule.efficacy, alpha)}",
        f"Safety bound: {safety}",
    ]
    if rule.futility is not None:
        lines.append(f"Futility bound: {_futility(plan, rule.futility, calendar)}.")
    return lines


def describe_formulas(plan: Plan) -> list[str]:
    tests = [one_line(test.estimator) for test in plan.tests]
    lines = [f"Estimator: {'; '.join(tests if len(set(tests)) > 1 else tests[:1])}."]
    beta = plan.rule.futility.spending if plan.rule.futility else None
    named = {"Efficacy alpha": plan.rule.efficacy, "Safety alpha": plan.rule.safety, "Beta": beta}
    for name, spending in named.items():
        if spending is not None:
            family = type(spending).__name__
            lines.append(f"{name} spent by information fraction t: {spending.formula} ({family}).")
    return [*lines, f"Correlation between looks: {_CORRELATIONS[plan.correlation]}."]


def describe_test(test: PlannedTest, unit: str | None) -> str:
    singles = zip(single_tests(test.estimator), test.last_methods(), strict=True)
    names = [
        describe_method(method, unit) if method else f"the user's own test, {type(single).__name__}"
        for single, method in singles
    ]
    text = names[0]
    if len(names) > 1:
        text = f"the most extreme of {len(names)} tests ({'; '.join(names)})"
    return text + (", after the steps of a pipeline" if len(steps_of(test.estimator)) > 1 else "")


def describe_spending(spending: SpendingFunction, at_any_level: bool = False) -> str:
    if isinstance(spending, HaybittlePeto):
        values, level = listed(map(as_stated, np.ravel(spending.p))), as_stated(spending.a)
        scaled = f" for an alpha of {level}, or in proportion for another," if at_any_level else ","
        return (
            f"the Haybittle-Peto rule (a nominal one-sided p-value of {values} at the interim "
            f"looks{scaled} and the rest at the last)"
        )
    return _FAMILIES.get(type(spending).__name__, "a stated table of spending")


def _planned_looks(plan: Plan, calendar: Calendar) -> str:
    if plan.schedule.by_events:
        return f"at {listed(f'{count:g}' for count in plan.schedule.looks)} events"
    times = listed(calendar.text(at) for at in plan.schedule.looks)
    return times if calendar.origin is not None else f"at {times} {calendar.unit or ''}".strip()


def _time_limits(plan: Plan, calendar: Calendar) -> list[str]:
    if (limits := plan.schedule.limits) is None:
        return []
    units, lines = units_text(calendar.unit), []
    suffix = "" if calendar.origin is not None else f" {units}"
    for look, count in enumerate(plan.schedule.looks):
        earliest, latest, follow_up = limits.of_look(look)
        waits = [f"{count:g} events"]
        waits += [calendar.text(earliest) + suffix] if earliest > -np.inf else []
        if follow_up > -np.inf:
            waits.append(f"{as_stated(follow_up)} {units} after the last entry")
        when = listed(waits)
        when = {1: when, 2: f"the later of {when}"}.get(len(waits), f"the latest of {when}")
        if latest < np.inf:
            when += f", but no later than {calendar.text(latest)}{suffix}"
        if len(waits) > 1 or latest < np.inf:
            lines.append(f"Look {look + 1} is held at {when}.")
    return lines


def _spending_time(plan: Plan, calendar: Calendar) -> str:
    schedule = plan.schedule
    if schedule.fractions is not None:
        return "the stated fractions " + listed(map(number, schedule.fractions))
    if schedule.information == "events":
        return f"events, out of {schedule.total:g}"
    if schedule.information == "lesser":
        return f"the lesser of a look's planned fraction and its events, out of {schedule.total:g}"
    if calendar.is_provisional:
        return "calendar time, from the first entry"
    span = f"{number(schedule.total, 6)} {units_text(calendar.unit)}"
    return f"calendar time, out of {span} from {calendar.text(schedule.start)}"


def _only_at(plan: Plan, bound: str) -> str:
    looks = plan.rule.only_at.get(bound)
    numbers = np.flatnonzero(looks or []) + 1
    noun = "looks" if len(numbers) > 1 else "look"
    return f", at {noun} {listed(numbers)} only" if len(numbers) else ""


def _bound(plan: Plan, bound: str, spending: SpendingFunction, alpha: str | None = None) -> str:
    how = describe_spending(spending, at_any_level=alpha is not None)
    alpha = alpha or f"a one-sided alpha of {percent(spending.a)}"
    return f"{alpha}, by {how}{_only_at(plan, bound)}."


def _futility(plan: Plan, design: FutilityPlan, calendar: Calendar) -> str:
    rule = design.description.replace(HAZARD_RATIO.name, (plan.ratio or HAZARD_RATIO).name)
    if design.spending is not None:
        rule += f", by {describe_spending(design.spending)}"
    # A drift that is worked out from calendar fractions is not known until the start is.
    if design.drift is not None and not (calendar.is_provisional and not plan.schedule.by_events):
        when = "the looks" if np.ndim(design.drift) else "full information"
        rule += f", for an expected z of {_numbers(design.drift)} at {when}"
    if design.effect is not None:
        ratio = plan.ratio or HAZARD_RATIO
        ratios = ratio.of(design.effect)
        effect = f"an effect of {_numbers(design.effect)}"
        effect += f", which is a {ratio.name} of {_numbers(ratios)}" if plan.ratio else ""
        if design.is_hazard_ratio:
            effect = f"a {ratio.name} of {listed(f'{value:.5g}' for value in np.ravel(ratios))}"
        rule += f", for {effect}"
    return f"{rule}{_only_at(plan, 'futility')}; {'binding' if design.binding else 'not binding'}"


def _numbers(values: Any) -> str:
    return listed(number(value, 3) for value in np.ravel(values))


def amendment_lines(amendments: Sequence[Amendment], with_reasons: bool, noun: str) -> list[str]:
    """`noun` is what their `after_look` counts."""
    lines = []
    for count, amendment in enumerate(amendments, 1):
        when = (
            f"after {noun} {amendment.after_look}" if amendment.after_look else f"before any {noun}"
        )
        line = f"Amendment {count}, {when}: {'; '.join(map(_change, amendment.changes))}."
        lines.append(f"{line} Reason: {amendment.reason}" if with_reasons else line)
    if any(amendment.after_analysis or not with_reasons for amendment in amendments):
        lines.append(
            "The recorded looks and the alpha spent stand. The type I error holds only if each "
            "change was made without regard to unblinded results."
        )
    return lines


def amendment_blocks(plan: Plan, history: TrialHistory, with_reasons: bool = True) -> list[Block]:
    if not history.amendments:
        return []
    blocks = amendment_lines(history.amendments, with_reasons, "look")
    # An amendment's bounds are those of the looks that it could change. The others are recorded.
    taken = history.looks[: history.amendments[-1].after_look]
    table = _look_by_look(plan, history, looks_to_come(plan.schedule, taken))
    return [*blocks, "The amended plan, with the bounds that each look has:", table]


def _change(change: Change) -> str:
    if change.name.partition(" of ")[0] == "estimator":  # its settings name the arms
        return "each test stays with its look"
    old, new = (_shown(json.loads(value)) for value in (change.old, change.new))
    setting, _, name = change.name.partition(" of ")
    if setting == "timing":
        return f"the analyses are dated by {new.strip('()')} in turn"
    if setting == "tested_at":
        return f"{name} is tested at the planned analyses {new}, and no longer {old}"
    return f"{change.name} from {old} to {new}"


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        given = (f"{k}={_shown(v)}" for k, v in value.items() if k != "class" and v is not None)
        return value.get(REPR) or f"{value.get('class')}({', '.join(given)})"
    if isinstance(value, list) and value:
        return f"({listed(map(_shown, value))})"
    return "none" if value is None else str(value).removesuffix("T00:00:00")


def _look_by_look(plan: Plan, history: TrialHistory, planned_looks: list[int]) -> pd.DataFrame:
    schedule, rows = plan.schedule, []
    for planned in planned_looks:
        at = schedule.describe(schedule.looks[planned], history.calendar)
        row = {"planned look": planned + 1, "at": at}
        for bound in ("efficacy", "safety", "futility"):
            if getattr(plan.rule, bound) is not None:
                row[bound] = "yes" if _has_bound(plan, bound, planned) else "no"
        rows.append(row)
    return pd.DataFrame(rows)


def _has_bound(plan: Plan, bound: str, planned: int) -> bool:
    is_last, futility = planned == len(plan.schedule.looks) - 1, plan.rule.futility
    if bound == "futility" and futility is not None:
        share = plan.schedule.planned_fractions()[planned : planned + 1]
        if is_last or (futility.stated and np.isinf(futility.stated(share, planned)[0])):
            return False
        if futility.threshold(planned) == -np.inf:
            return False
    return bool(plan.rule.applies(bound, planned, np.array(is_last)))


def describe_revision(n: int, events: int, look: Look) -> str:
    """Of data that are known to differ from the look's."""
    if (n, events) == (look.n, look.events):
        return "the same counts, but other times, causes or arms"
    return describe_new_counts(n, events, look)


def describe_new_counts(n: int, events: int, look: Look) -> str:
    return f"{n} subjects and {events} events, where {look.n} and {look.events} were recorded"


def describe_extra(are_planned: Sequence[bool], noun: str, nouns: str) -> list[str]:
    """It explains why there are more looks or analyses than the plan lists."""
    extra = [number for number, is_planned in enumerate(are_planned, 1) if not is_planned]
    if not extra:
        return []
    which = f"{noun} {extra[0]} was" if len(extra) == 1 else f"{nouns} {listed(extra)} were"
    return [f"{which.capitalize()} extra to the plan."]


def describe_cut_off(calendar: Calendar, at: float) -> str:
    return f"Data cut-off: {calendar.text_with_unit(at)}."
