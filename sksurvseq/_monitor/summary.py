"""A trial's record in words that a committee can read."""

from typing import Any

import numpy as np
import pandas as pd

from .._base import one_line
from .._bounds.spending import SpendingFunction
from .._bounds.stopping import CROSSINGS
from .._estimators.base import left_out_words
from .._looks.monitoring import Monitoring
from .._looks.plan import Plan
from .._looks.record import Record
from .._records.calendar import format_moment
from .._summary import Block, Heading, interval, number, p_value, percent, z_value
from .cautions import all_cautions
from .inference import adjusted_inference, stopping_look
from .results import results_table

_CORRELATIONS = {
    "influence": "estimated from each subject's influence on the statistic",
    "published": "estimated by the test's published formula",
    "independent": "taken from the event counts, assuming independent increments",
}


def sections(monitoring: Monitoring) -> dict[str, list[Block]]:
    plan, record, level = monitoring.plan, monitoring.record, monitoring.repeated_level
    table = results_table(plan, record)
    parts: dict[str, list[Block]] = {
        "Decision": [_decision(record), *_effect(record, level)],
        "Cautions": [*all_cautions(plan, record)],
        "Plan": [*_plan(plan, record)],
        "Looks": [
            _looks_table(plan, record, table),
            "The error spent is cumulative, on the efficacy side.",
            *_source_of_bounds(record),
        ],
        "Effect by look": _effect_table(plan, record, table, level),
        "Allowing for the stopping rule": [*_adjusted(plan, record)],
        "Data revisions": [*_revisions(record)],
        "Notes": [*_notes(plan, record), _data_end(record)],
    }
    return {title: [Heading(title), *blocks] for title, blocks in parts.items() if blocks}


def _decision(record: Record) -> str:
    if not record.looks:
        return "No look has been reached yet: every look is pending."
    look = record.stop or record.looks[-1]
    where = record.name(look)
    if not look.statistics:
        action = "The trial ended without a result" if look.final else "Continue"
        return f"{action}: {where} is not estimable."
    z = f"z = {z_value(look.smallest_z if look.decision == 'safety' else look.leader.z)}"
    if look.decision in CROSSINGS:
        bound = {"efficacy": look.upper, "safety": look.lower}.get(look.decision, look.futility)
        return f"Stop for {look.decision} at {where}: {z} crossed the bound of {z_value(bound)}."
    if look.final:
        return f"The null hypothesis is not rejected: at the final {where}, {z} crossed no bound."
    return f"Continue: at {where}, {z} crossed no bound."


def _effect(record: Record, level: str) -> list[str]:
    if not record.analysed:
        return []
    look = record.reported
    estimand = look.leader.estimand
    amount = estimand.amount(number(look.leader.estimate), record.calendar.unit)
    limits = f"a {level} repeated interval of {interval(*look.repeated_interval())}"
    if not np.isfinite(look.repeated_interval()).all():
        limits = "no repeated interval, as this look has no efficacy bound or no standard error"
    lines = [
        f"Effect at {record.name(look)}: {amount}, with {limits}.",
        f"It measures: {estimand}. Positive values favour "
        f"{estimand.favours or (look.arms[0].name if look.arms else 'the treatment')}.",
    ]
    if look.arms:
        counts = (f"{arm.events} of {arm.n} in {arm.name}" for arm in look.arms)
        lines.append(f"Events: {', '.join(counts)}.")
    if look.strata:
        lines.append(f"Strata: {look.strata}.")
    if look.left_out:
        lines.append(left_out_words({rows.label: rows.n for rows in look.left_out}))
    return lines


def _spending(spending: SpendingFunction | None) -> str:
    if spending is None:
        return "none."
    name = type(spending).__name__
    return f"one-sided error {spending.a:g}, spent by information t as {spending.formula} ({name})."


def _plan(plan: Plan, record: Record) -> list[str]:
    schedule, calendar = plan.schedule, record.calendar
    tests = [one_line(test.estimator) for test in plan.tests]
    if schedule.by_events:
        looks = f"at {', '.join(f'{count:g}' for count in schedule.looks)} events"
    else:
        looks = ", ".join(calendar.text(at) for at in schedule.looks)
    if schedule.fractions is not None:
        information = "the stated fractions " + ", ".join(map(number, schedule.fractions))
    elif schedule.information == "events":
        information = f"events, out of {schedule.total:g}"
    else:
        start = calendar.text(schedule.start)
        span = f"{number(schedule.total, 6)} {calendar.unit or 'time units'}"
        information = f"calendar time, out of {span} from {start}"
    lines = [
        f"Test: {tests[0]}." if len(set(tests)) == 1 else f"Tests by look: {'; '.join(tests)}.",
        f"Planned looks: {looks}.",
        f"Information: {information}.",
        f"Efficacy bound: {_spending(plan.rule.efficacy)}",
        f"Safety bound: {_spending(plan.rule.safety)}",
    ]
    if (design := plan.rule.futility) is not None:
        terms = [design.words, "binding" if design.binding else "not binding"]
        if design.drift is not None:
            terms.append(f"for an expected z of {design.drift:.3f} at full information")
        if design.effect is not None:
            terms.append(f"for an effect of {design.effect:g}")
        lines.append(f"Futility bound: {'; '.join(terms)}.")
    return [*lines, f"Correlation between looks: {_CORRELATIONS[plan.correlation]}."]


def _count(value: Any) -> str:
    return "-" if pd.isna(value) else f"{value:.0f}"


def _looks_table(plan: Plan, record: Record, table: pd.DataFrame) -> pd.DataFrame:
    shown = {
        "look": table["look"],
        "at": ["-" if pd.isna(at) else format_moment(at) for at in table["at"]],
        "n": table["n"].map(_count),
        "events": table["events"].map(_count),
        "information": table["information"].map(z_value),
        "z": table["statistic"].map(z_value),
    }
    if any(len(look.statistics) > 1 for look in record.looks):
        shown["largest z"] = shown.pop("z")
        shown["smallest z"] = table["smallest_statistic"].map(z_value)
    if plan.rule.safety is not None:
        shown["safety"] = table["lower"].map(z_value)
    if plan.rule.futility is not None:
        shown["futility"] = table["futility"].map(z_value)
    shown["efficacy"] = table["upper"].map(z_value)
    shown["error spent"] = [number(spent, 3) for spent in table["spent_upper"]]
    return pd.DataFrame({**shown, "decision": table["decision"]})


def _source_of_bounds(record: Record) -> list[str]:
    lines = []
    for look in record.analysed:
        if (found := look.permutation) is None:
            return ["The bounds are those of the normal law."]
        source = f"drawn: {found.count:,} relabellings of the arms"
        if found.listed:
            source = f"listed: all {found.count:,} relabellings of the arms, so they are exact"
        elif found.kept_normal:
            source = f"normal: less error is spent than one of {found.count:,} relabellings"
        elif np.isfinite(found.bound_error):
            source += f", with a Monte Carlo error of {found.bound_error:.3f} in the efficacy bound"
        lines.append(f"The bounds of look {record.number(look)} are {source}.")
    return lines


def _effect_table(plan: Plan, record: Record, table: pd.DataFrame, level: str) -> list[Block]:
    if not record.analysed:
        return []
    rows = table[table["estimate"].notna()]
    shown = {"look": rows["look"], "estimate": rows["estimate"].map(number)}
    shown["std error"] = rows["std_error"].map(number)
    limits = zip(rows["repeated_lower"], rows["repeated_upper"], strict=True)
    shown[f"{level} repeated interval"] = [interval(*pair) for pair in limits]
    if plan.rule.safety is not None:
        shown["safety bound"] = rows["lower_effect"].map(number)
    shown["efficacy bound"] = rows["upper_effect"].map(number)
    blocks: list[Block] = [pd.DataFrame(shown)]
    if all(look.leader.estimand.in_time_units for look in record.analysed):
        blocks.append(f"These figures are in {record.calendar.unit or 'the unit of the times'}.")
    return blocks


def _adjusted(plan: Plan, record: Record) -> list[str]:
    stop = stopping_look(plan, record)
    if stop is None:
        return []
    result = adjusted_inference(plan, record)
    side = "harm" if stop.decision == "safety" else "benefit"
    pvalue = result.pvalue_harm if side == "harm" else result.pvalue_one_sided
    lines = [f"Stage-wise p-value: {p_value(pvalue)}, one-sided, for {side}."]
    if result.confidence_interval is not None:
        amount = stop.leader.estimand.amount(number(result.estimate), record.calendar.unit)
        lines.append(
            f"Median-unbiased estimate: {amount}, with a {percent(result.conf_level)} interval of "
            f"{interval(*result.confidence_interval)}."
        )
    return [*lines, result.note]


def _revisions(record: Record) -> list[str]:
    lines = []
    for revision in record.looks[-1].revisions if record.looks else ():
        look = record.looks[revision.look - 1]
        if (revision.n, revision.events) == (look.n, look.events):
            change = "the same counts, but other times or arms"
        else:
            change = (
                f"{revision.n} subjects and {revision.events} events, where {look.n} and "
                f"{look.events} were recorded"
            )
        lines.append(f"The data were revised: {record.name(look)} now has {change}.")
    if lines:
        lines.append("The recorded statistics, bounds and spending of those looks stand.")
    return lines


def _notes(plan: Plan, record: Record) -> list[str]:
    lines, crossing = [], None
    for look in record.looks:
        if look.override and crossing is not None:
            lines.append(
                f"Override: the committee carried on past the {crossing.decision} bound crossed "
                f"at {record.name(crossing)}."
            )
            if crossing.decision == "futility" and plan.rule.binding:
                lines.append("That bound was binding, so the type I error is no longer guaranteed.")
        if look.decision in CROSSINGS:
            crossing = look
        is_other_way = crossing is not None and look.own_decision != crossing.decision
        if is_other_way and look.own_decision in ("efficacy", "safety"):
            lines.append(f"The {look.own_decision} bound was crossed at {record.name(look)}.")
        if look.obstacle:
            lines.append(f"No error was spent at {record.name(look)}. {look.obstacle}")
        if look.statistics and look.decision == "safety" and look.leader.z >= look.upper:
            lines.append(f"At {record.name(look)} another test crossed the efficacy bound.")
    if any(look.decision == "after stop" for look in record.looks):
        lines.append("Looks marked 'after stop' are shown for information, and decide nothing.")
    if record.is_complete and record.not_taken:
        final = record.name(record.looks[-1])
        lines.append(f"The trial was complete at {final}, so the later looks were not taken.")
    estimands = [statistic.estimand for look in record.analysed for statistic in look.statistics]
    for reason in dict.fromkeys(e.changes_because for e in estimands if e.changes_because):
        lines.append(f"The effect measured changes from look to look: {reason}.")
    return lines


def _data_end(record: Record) -> str:
    end = record.calendar.text(record.data_end)
    if record.data_end_source == "final":
        return f"The data end at {end}, and data_cutoff says that they are final."
    source = (
        "as data_cutoff says" if record.data_end_source == "stated" else "the last one recorded"
    )
    sentence = f"The data end at {end}, {source}."
    if record.not_taken and not record.is_complete:
        return (
            f"{sentence} Later looks are pending. If the data reach further, set data_cutoff to "
            "that time or date, or to 'final' if the trial is over."
        )
    return sentence if record.data_end_source == "stated" else f"{sentence[:-1]} (see data_cutoff)."
