"""A trial's record in words that a committee can read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._bounds.stopping import BOUND_OF, CROSSINGS, Decision
from .._data.calendar import format_moment
from .._engine.looks import Look
from .._engine.plan import Plan
from .._engine.state import MonitorState, TrialHistory
from .._estimators.base import describe_left_out
from .._estimators.remedies import FEW_CLUSTERS
from .._utils.text import Block, number, p_value, under_headings, z_value
from .cautions import all_cautions
from .descriptions import amendment_blocks, describe_formulas, describe_plan, describe_revision
from .inference import adjusted_inference, describe_adjusted, nominal_pvalues, stopping_look
from .results import results_table

ONE_STEP = "* A one-step estimate: an arm had no events, or 0.1.0 recorded the look."


def summary_blocks(state: MonitorState) -> list[Block]:
    plan, history, level = state.plan, state.history, state.repeated_level
    table = results_table(plan, history)
    effect = describe_effect(history, history.reported, level) if history.analysed else []
    decision = describe_decision(history), *describe_binding(plan, history)
    parts: dict[str, list[Block]] = {
        "Decision": [*decision, *_nominal_p(history), *effect],
        "Warnings": [*map(str, all_cautions(plan, history))],
        "Each cause": describe_causes(history, history.stop),
        "Plan": [*describe_plan(plan, history.calendar)],
        "Looks": [
            _looks_table(plan, history, table),
            "The alpha spent is cumulative, on the efficacy side.",
            *describe_source_of_bounds(history),
        ],
        "Effect by look": effect_table(plan, history, level),
        "Allowing for the stopping rule": [*describe_inference(plan, history)],
    }
    return [*under_headings(parts), *appendix_blocks(state)]


def appendix_blocks(state: MonitorState) -> list[Block]:
    plan, history = state.plan, state.history
    parts: dict[str, list[Block]] = {
        "Amendments": amendment_blocks(plan, history),
        "Data revisions": [*describe_revisions(history)],
        "Notes": [*_notes(plan, history), describe_data_end(history)],
        "Formulas and settings": [*describe_formulas(plan)],
    }
    return under_headings(parts)


def describe_decision(history: TrialHistory) -> str:
    if not history.looks:
        return "No look has been reached yet: every look is pending."
    look = history.stop or history.looks[-1]
    where = history.name_with_unit(look)
    if not look.statistics:
        action = "The trial ended without a result" if look.final else "Continue"
        return f"{action}: {where} is not estimable."
    z = f"z = {z_value(look.z)}"
    estimand = look.estimand
    if look.decision in CROSSINGS:
        bound = getattr(look.bounds, BOUND_OF[look.decision])
        reason = estimand.claim(look.decision)
        return f"Stop for {reason} at {where}: {z} crossed the bound of {z_value(bound)}."
    if look.final:
        outcome = "The null hypothesis is not rejected"
        if estimand.margin is not None:
            outcome = f"The trial has not shown {estimand.claim('efficacy')}"
        return f"{outcome}: at the final {where}, {z} crossed no bound."
    return f"Continue: at {where}, {z} crossed no bound."


def describe_binding(plan: Plan, history: TrialHistory) -> list[str]:
    if history.decision != Decision.FUTILITY:
        return []
    if plan.rule.binding:
        return ["That bound is binding: if the trial goes on, the type I error is not controlled."]
    return ["That bound is not binding: the trial may go on, with its type I error controlled."]


def _nominal_p(history: TrialHistory) -> list[str]:
    look = history.stop or (history.looks[-1] if history.looks else None)
    if look is None or not look.statistics:
        return []
    side, found, needed = nominal_pvalues(look)
    limit = f"{p_value(needed)} or less was needed" if needed else "this look had no bound for it"
    whose = " of the deciding test" if len(look.statistics) > 1 else ""
    return [f"The nominal one-sided p-value{whose} for {side} is {p_value(found)}, where {limit}."]


def describe_effect(history: TrialHistory, look: Look, level: str) -> list[str]:
    estimand, unit = look.estimand, history.calendar.unit
    limits = estimand.between(*look.repeated_interval())
    limits = f"a {level} repeated confidence interval of {limits}"
    if not np.isfinite(look.repeated_interval()).any():
        limits = "no confidence interval, as this look has no efficacy bound or no standard error"
    amount = estimand.amount(look.estimate, unit)
    treatment = look.arms[0].name if look.arms else "the treatment"
    lines = [
        f"Effect at {history.name(look)}: {amount}, with {limits}.",
        f"The effect measured: {estimand.meaning(unit, treatment)}",
    ]
    if estimand.margin is not None:
        lines.append(estimand.describe_margin(unit))
    if look.arms:
        counts = (f"{look.describe_events(arm.events, arm.n)} in {arm.name}" for arm in look.arms)
        lines.append(f"Events: {', '.join(counts)}.")
    return [*lines, *strata_and_other_arms(look)]


def describe_causes(history: TrialHistory, look: Look | None = None) -> list[Block]:
    """By default at the latest look, which shows them even if its test is not estimable."""
    look = look or next((own for own in reversed(history.looks) if own.causes), None)
    if look is None or look.causes is None:
        return []
    blocks = look.causes.blocks(history.calendar.unit)
    return [f"By arm, at {history.name(look)}:", *blocks] if blocks else []


def strata_and_other_arms(look: Look, with_strata: bool = True) -> list[str]:
    lines = [f"Strata: {look.strata}."] if look.strata and with_strata else []
    if look.left_out:
        lines.append(describe_left_out({rows.label: rows.n for rows in look.left_out}))
    return lines


def _count(value: Any) -> str:
    return "-" if pd.isna(value) else f"{value:.0f}"


def _has_futility(plan: Plan, history: TrialHistory) -> bool:
    """An amendment may have dropped the rule, but not the bounds that it set."""
    has_recorded = any(look.bounds.futility > -np.inf for look in history.looks)
    return plan.rule.futility is not None or has_recorded


def _looks_table(plan: Plan, history: TrialHistory, table: pd.DataFrame) -> pd.DataFrame:
    shown = {
        "look": table["look"],
        "at": ["-" if pd.isna(at) else format_moment(at) for at in table["at"]],
        "n": table["n"].map(_count),
        "events": table["events"].map(_count),
        "information": table["information"].map(z_value),
        "z": table["statistic"].map(z_value),
    }
    if any(len(look.statistics) > 1 for look in history.looks):
        del shown["z"]
        shown["largest z"] = table["largest_statistic"].map(z_value)
        shown["smallest z"] = table["smallest_statistic"].map(z_value)
    if plan.rule.safety is not None:
        shown["safety"] = table["lower"].map(z_value)
    if _has_futility(plan, history):
        shown["futility"] = table["futility"].map(z_value)
    shown["efficacy"] = table["upper"].map(z_value)
    shown["alpha spent"] = [number(spent, 3) for spent in table["spent_upper"]]
    claims = {}
    if history.analysed:
        claims = {reason: history.analysed[0].estimand.claim(reason) for reason in CROSSINGS}
    return pd.DataFrame({**shown, "decision": table["decision"].replace(claims)})


def describe_source_of_bounds(history: TrialHistory) -> list[str]:
    lines = []
    for look in history.analysed:
        if (found := look.bounds.permutation) is None:
            return ["The bounds use the normal approximation."]
        source = f"sampled: {found.count:,} permutations of the arms"
        if found.is_exact:
            source = f"enumerated: all {found.count:,} permutations of the arms"
            source += "" if look.estimand.margin else ", so they are exact"
        elif found.kept_normal:
            source = f"normal: less alpha is spent than one of {found.count:,} permutations"
        elif np.isfinite(found.bound_std_error):
            source += (
                f", with a Monte Carlo error of {found.bound_std_error:.3f} in the efficacy bound"
            )
        lines.append(f"The bounds of look {history.number(look)} are {source}.")
    if history.analysed and any(c.code == FEW_CLUSTERS for c in history.reported.cautions):
        lines.append(
            "The permutations allow for the small number of clusters, but the confidence intervals "
            "do not. They are too narrow, and can disagree with the decision."
        )
    return lines


def effect_table(plan: Plan, history: TrialHistory, level: str) -> list[Block]:
    if not history.analysed:
        return []
    estimands = [look.estimand for look in history.analysed]
    kinds = {estimand.ratio.name if estimand.is_log_ratio else "estimate" for estimand in estimands}
    heading = kinds.pop() if len(kinds) == 1 else "estimate"
    has_safety, has_futility = plan.rule.safety is not None, _has_futility(plan, history)
    bounds = {"safety": has_safety, "futility": has_futility, "efficacy": True}
    rows = []
    for look, estimand in zip(history.analysed, estimands, strict=True):
        estimate, is_one_step = estimand.format(look.estimate), estimand.is_one_step
        if estimand.is_log_ratio and heading == "estimate":
            estimate = f"ratio {estimate}"
        row: dict[str, Any] = {"look": history.number(look)}
        row[heading] = estimate + ("*" if is_one_step else "")
        row[f"{level} repeated confidence interval"] = estimand.between(*look.repeated_interval())
        for name in (name for name, is_shown in bounds.items() if is_shown):
            row[f"{name} bound"] = estimand.format(look.bound_on_effect(BOUND_OF[name]))
        rows.append(row)
    blocks: list[Block] = [pd.DataFrame(rows)]
    if all(estimand.in_time_units for estimand in estimands):
        blocks.append(f"These values are in {history.calendar.unit or 'the unit of the times'}.")
    blocks += describe_approximation(history.analysed)
    return [*blocks, ONE_STEP] if any(estimand.is_one_step for estimand in estimands) else blocks


def describe_approximation(looks: Sequence[Look]) -> list[str]:
    if not (names := {look.estimand.ratio.name for look in looks if look.estimand.is_log_ratio}):
        return []
    which = f"Bounds on a {names.pop() if len(names) == 1 else 'ratio'}"
    if any(look.bounds.stated_futility is not None for look in looks):
        which += ", other than those stated as one,"
    return [f"{which} are approximate: the decision rests on z."]


def describe_inference(plan: Plan, history: TrialHistory) -> list[str]:
    if (stop := stopping_look(plan, history)) is None:
        return []
    return describe_adjusted(adjusted_inference(plan, history), stop, history.calendar.unit)


def describe_revisions(history: TrialHistory) -> list[str]:
    lines = []
    for revision in history.looks[-1].revisions if history.looks else ():
        look = history.looks[revision.look - 1]
        change = describe_revision(revision.n, revision.events, look)
        lines.append(f"The data were revised: {history.name(look)} now has {change}.")
    if lines:
        lines.append(
            "A record that is entered late can do that. The recorded statistics, bounds and "
            "spending of those looks stand."
        )
    return lines


def _notes(plan: Plan, history: TrialHistory) -> list[str]:
    lines, crossing = list[str](), None
    for look in history.looks:
        if look.override and crossing is not None:
            lines.append(
                f"Override: the committee carried on past the {crossing.decision} bound crossed "
                f"at {history.name(crossing)}."
            )
            if crossing.decision == Decision.FUTILITY and plan.rule.binding:
                lines.append("That bound was binding, so the type I error is no longer guaranteed.")
        if look.decision in CROSSINGS:
            crossing = look
        is_other_way = crossing is not None and look.own_decision != crossing.decision
        if is_other_way and look.own_decision in (Decision.EFFICACY, Decision.SAFETY):
            lines.append(f"The {look.own_decision} bound was crossed at {history.name(look)}.")
        lines += notes_of_test(history, look)
        if look.decision == Decision.SAFETY and look.largest_z >= look.bounds.upper:
            lines.append(f"At {history.name(look)} another test crossed the efficacy bound.")
    if any(look.is_after_stop for look in history.looks):
        lines.append("Looks marked 'after stop' are shown for information, and decide nothing.")
    if history.is_complete and history.not_taken:
        final = history.name(history.looks[-1])
        lines.append(f"The trial was complete at {final}, so the later looks were not taken.")
    return [*lines, *describe_changing_effect(history)]


def notes_of_test(history: TrialHistory, look: Look) -> list[str]:
    said = history.looks[: history.number(look) - 1][-1:]
    new = (note for note in look.notes if not any(note in other.notes for other in said))
    lines = [f"At {history.name(look)}: {note}" for note in new]
    if look.why_not_estimable:
        lines.append(f"No alpha was spent at {history.name(look)}. {look.why_not_estimable}")
    return lines


def describe_changing_effect(history: TrialHistory) -> list[str]:
    estimands = [statistic.estimand for look in history.analysed for statistic in look.statistics]
    reasons = dict.fromkeys(e.changes_because for e in estimands if e.changes_because)
    return [f"The effect measured changes from look to look: {reason}." for reason in reasons]


def describe_data_end(history: TrialHistory) -> str:
    if history.is_plan_only:
        return "The plan was saved before any data were read."
    end = history.calendar.text(history.data_end)
    if history.data_end_source == "final":
        return f"The data end at {end}, and data_cutoff says that they are final."
    is_stated = history.data_end_source == "stated"
    source = "as data_cutoff says" if is_stated else "the last one recorded"
    sentence = f"The data end at {end}, {source}."
    if history.not_taken and not history.is_complete:
        return (
            f"{sentence} Later looks are pending. If the data reach further, set data_cutoff to "
            "that time or date, or to 'final' if the trial is over."
        )
    return sentence if is_stated else f"{sentence[:-1]} (see data_cutoff)."
