"""The first page, which stands alone."""

from html import escape

import numpy as np
from scipy.special import ndtr

from .._bounds.stopping import CROSSINGS, Decision
from .._engine.looks import Look
from .._engine.state import MonitorState, TrialHistory
from .._estimators.estimand import INFINITE_ROOT
from .._estimators.other_causes import HARM_AS_BENEFIT, MORE_COMPETING
from .._monitor.cautions import all_cautions
from .._monitor.inference import nominal_pvalues, stopping_look
from .._monitor.summary import describe_decision, describe_inference
from .._utils.cautions import Caution
from .._utils.text import p_value
from .data import ReportData
from .parts import Html, Part

COMMITTEE_DECIDES = "This is what the monitoring plan indicates. The committee decides."


def unblinded_front(
    state: MonitorState, look: Look | None, about_outlook: list[Caution]
) -> list[Part]:
    plan, history = state.plan, state.history
    parts: list[Part] = [
        verdict_box(
            _headline(state), describe_decision(history), *_past(history), COMMITTEE_DECIDES
        )
    ]
    if look is not None:
        arms = [
            (f"Events in {a.name}", f"{look.describe_events(a.events, a.n)} subjects")
            for a in look.arms
        ]
        parts.append(facts_table([*_results(state, look), *(arms or _counts(look))]))
    if look is not None and look.causes is not None:
        parts += look.causes.blocks(history.calendar.unit)
    if look is not None and look.statistics:
        estimand, unit = look.estimand, history.calendar.unit
        treatment = look.arms[0].name if look.arms else "the treatment"
        parts.append(f"The effect measured: {estimand.meaning(unit, treatment)}")
        parts += [estimand.describe_margin(unit)] if estimand.margin is not None else []
        parts += [INFINITE_ROOT] if look.deciding_statistic.score_limits else []
    if look is not None and look is stopping_look(plan, history):
        parts.append(
            " ".join(["Allowing for the stopping rule.", *describe_inference(plan, history)])
        )
    if history.amendments:
        parts.append("The plan has been amended: see the appendix.")
    cautions = list(map(str, all_cautions(plan, history)))
    cautions += (f"Looking ahead: {caution}" for caution in about_outlook)
    return [*parts, warnings_box(cautions)]


def shown_when_blind(state: MonitorState, blind: str | None) -> list[Caution]:
    """The cautions whose words, and presence, would be the same with the arms swapped."""
    shown = [state.other_data] if state.other_data else []
    codes = {caution.code for look in state.history.looks[-1:] for caution in look.cautions}
    if blind == "coded" and MORE_COMPETING in codes and not state.plan.rule.margin:
        text = "The arm that the result favours has more competing events."
        shown.append(Caution(MORE_COMPETING, f"{text} {HARM_AS_BENEFIT}"))
    return shown


def blinded_cautions(shown: list[Caution]) -> list[Part]:
    if not shown:
        return ["Any warnings are in the unblinded report, since their words could unblind."]
    others = "Any other warnings are in the unblinded report."
    return [warnings_box([caution.text for caution in shown]), others]


def warnings_box(cautions: list[str]) -> Part:
    if not cautions:
        return "There are no warnings."
    items = "".join(f"<li>{escape(line)}</li>" for line in dict.fromkeys(cautions))
    return Html(f'<div class="cautions"><b>Warnings</b><ul>{items}</ul></div>')


def _past(history: TrialHistory) -> list[str]:
    """What the headline would hide: crossings that were passed, and looks after the stop."""
    lines = [
        f"The committee carried on past the {look.estimand.claim(look.decision)} bound "
        f"crossed at {history.name(look)}."
        for place, look in enumerate(history.looks)
        if look.decision in CROSSINGS
        and any(later.override for later in history.looks[place + 1 :])
    ]
    if history.stop is not None and history.stop is not history.looks[-1]:
        lines.append(
            f"The data go on to {history.name(history.looks[-1])}. Looks after the stop decide "
            "nothing, and the results on this page are those at the stop."
        )
    return lines


def open_front(look: Look | None) -> list[Part]:
    text = "The arms are pooled. This report compares nothing, and says nothing of the results."
    counts = [] if look is None else [facts_table(_counts(look))]
    return [verdict_box("Open report", text), *counts]


def coded_front(state: MonitorState, look: Look | None, data: ReportData | str) -> list[Part]:
    """Only what would read the same if the treatment and the control changed places."""
    rule, unit = state.plan.rule, state.history.calendar.unit
    left_out = "What the plan indicates is left out"
    if look is None or isinstance(data, str) or len(look.statistics) != 1:
        why = f"{left_out}: under a code it needs the patient rows and one estimable test."
        return [verdict_box("Coded report", why)]
    estimand, sign, (other, first) = look.estimand, data.sign, data.names
    facts = coded_effect(state, look, data)
    is_mirrored = rule.is_symmetric and rule.futility is None and estimand.margin is None
    if is_mirrored and state.plan.permutations is None:
        history, z = state.history, sign * look.z
        ending = "Final analysis: z lies between the bounds"
        headline = ending if history.is_complete else "Continue"
        if history.stop is not None:
            better = first if sign * history.stop.z > 0 else other
            number = history.number(history.stop)
            headline = f"Stop: look {number} crossed a bound in favour of {better}"
        lines = [COMMITTEE_DECIDES]
        if any(one.override for one in history.looks):
            lines.insert(0, "The committee has carried on past an earlier crossing.")
        box = verdict_box(headline, *lines)
        facts.append(
            ("Nominal two-sided p-value", _beside(2 * ndtr(-abs(z)), 2 * ndtr(-look.bounds.upper)))
        )
    else:
        why = f"{left_out}, because its bounds treat the arms differently and would break the code."
        box = verdict_box("Coded report", why, "Ask the unblinded statistician for it.")
    meaning = f"The effect measured: {estimand.meaning(unit, first)}"
    return [box, describe_code(data), facts_table([*facts, *_counts(look)]), meaning]


def describe_code(data: ReportData) -> str:
    other, first = data.names
    return f"{first} and {other} are codes, the same at every look, and not the arms' names."


def coded_effect(state: MonitorState, look: Look, data: ReportData) -> list[tuple[str, str]]:
    estimand, (other, first) = look.estimand, data.names
    amount = estimand.amount(data.sign * look.estimate, state.history.calendar.unit)
    limits = estimand.between(*sorted(data.sign * np.array(look.repeated_interval())))
    return [
        (f"Effect, {first} against {other}", amount),
        (f"{state.repeated_level} repeated confidence interval", limits),
    ]


def _headline(state: MonitorState) -> str:
    history = state.history
    if history.stop is not None:
        return f"Stop for {history.stop.estimand.claim(history.stop.decision)}"
    if not history.looks:
        return "No look has been reached"
    if not history.is_complete:
        return "Continue"
    if not history.looks[-1].statistics:
        return "No result"
    claim = history.looks[-1].estimand.claim("efficacy")
    if any(look.decision == Decision.EFFICACY for look in history.looks):
        return f"Final analysis: the bound for {claim} was not crossed again"
    return f"Final analysis: {claim} was not shown"


def _results(state: MonitorState, look: Look) -> list[tuple[str, str]]:
    if not look.statistics:
        return [("Result", look.why_not_estimable or "not estimable")]
    estimand, unit = look.estimand, state.history.calendar.unit
    side, found, needed = nominal_pvalues(look)
    whose = ", by the deciding test" if len(look.statistics) > 1 else ""
    limits = "none at this look"
    if np.isfinite(look.repeated_interval()).any():
        limits = estimand.between(*look.repeated_interval())
    rows = [
        (f"Effect{whose}", estimand.amount(look.estimate, unit)),
        (f"{state.repeated_level} repeated confidence interval", limits),
        (f"Nominal one-sided p-value for {side}{whose}", _beside(found, needed)),
    ]
    if look.decision == Decision.FUTILITY:
        rows.append(("P-value for futility", f"{p_value(ndtr(-look.bounds.futility))} or more"))
    return rows


def _beside(found: float, needed: float) -> str:
    limit = f"needed: {p_value(needed)} or less" if needed else "this look has no such bound"
    return f"{p_value(found)} ({limit})"


def _counts(look: Look) -> list[tuple[str, str]]:
    return [("Events", f"{look.describe_events(look.events, look.n)} subjects")]


def verdict_box(headline: str, *lines: str) -> Html:
    body = "".join(f"<p>{escape(line)}</p>" for line in lines)
    return Html(f'<div class="verdict"><p class="headline">{escape(headline)}</p>{body}</div>')


def facts_table(rows: list[tuple[str, str]]) -> Html:
    cells = "".join(f"<tr><th>{escape(k)}</th><td>{escape(value)}</td></tr>" for k, value in rows)
    return Html(f'<table class="facts">{cells}</table>')
