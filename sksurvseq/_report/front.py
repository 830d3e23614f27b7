"""The head of the first page: what the plan indicates, and the warnings."""

from collections.abc import Iterable, Sequence

from scipy.special import ndtr

from .._bounds.stopping import CROSSINGS, Decision
from .._engine.looks import Look
from .._engine.state import MonitorState, TrialHistory
from .._estimators.other_causes import HARM_AS_BENEFIT, MORE_COMPETING
from .._monitor.summary import describe_binding, describe_decision
from .._utils.cautions import Caution
from .._utils.text import capitalised
from .bounds import coded_bounds
from .data import ReportData
from .digits import p_decimals
from .outlook import is_running
from .parts import Part, Technical, Verdict, Warnings
from .results import coded_result

COMMITTEE_DECIDES = "This is what the monitoring plan indicates. The committee decides."
AMENDED = "The plan has been amended: see the appendix."
ASK = "Ask the unblinded statistician for it."
OPEN = Verdict(
    "Open report",
    ["The arms are pooled. This report compares nothing, and says nothing of the results."],
)


def verdict(state: MonitorState) -> Verdict:
    history = state.history
    decision = describe_decision(history).removeprefix("Continue: ")  # the headline has said so
    lines = [capitalised(decision), *describe_binding(state.plan, history), *_past(state)]
    lines += [AMENDED] if history.amendments else []
    return Verdict(_headline(state), [*lines, COMMITTEE_DECIDES])


def _headline(state: MonitorState) -> str:
    history = state.history
    if history.stop is not None:
        headline = f"Stop for {history.stop.estimand.claim(history.stop.decision)}"
        if history.stop.decision == Decision.FUTILITY:
            headline += " (binding)" if state.plan.rule.binding else " (not binding)"
        return headline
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


def _past(state: MonitorState) -> list[str]:
    """What the headline would hide: crossings that were passed, and looks after the stop."""
    history = state.history
    lines = [
        f"The committee carried on past the {look.estimand.claim(look.decision)} bound "
        f"crossed at {history.name_with_unit(look)}."
        for place, look in enumerate(history.looks)
        if look.decision in CROSSINGS
        and any(later.override for later in history.looks[place + 1 :])
    ]
    if history.stop is not None and history.stop is not history.looks[-1]:
        lines.append(
            f"The data go on to {history.name_with_unit(history.looks[-1])}. Looks after the stop "
            "decide nothing, and the results on this page are those at the stop."
        )
        if is_running(state):
            lines.append("The forecast and the conditional power start from the latest look.")
    return lines


def coded_front(state: MonitorState, look: Look | None, data: ReportData | str) -> list[Part]:
    """Only what would read the same if the treatment and the control changed places."""
    rule, left_out = state.plan.rule, "What the plan indicates is left out"
    if look is None or isinstance(data, str) or not data.is_coded or len(look.statistics) != 1:
        why = f"{left_out}: a code needs the patient rows and one estimable test of two arms."
        return [Verdict("Coded report", [why])]
    is_mirrored = rule.is_symmetric and rule.futility is None and look.estimand.margin is None
    if not is_mirrored or state.plan.permutations is not None:
        why = f"{left_out}, because its bounds treat the arms differently and would break the code."
        box = Verdict("Coded report", [f"{why} {ASK}", describe_code(data)])
        return [box, coded_result(state, look, data, p_decimals([]))]
    decimals = p_decimals([(2 * ndtr(-abs(look.z)), 2 * ndtr(-look.bounds.upper))])
    return [
        _coded_verdict(state.history, data),
        coded_result(state, look, data, decimals),
        *coded_bounds(state, look, data, decimals),
    ]


def _coded_verdict(history: TrialHistory, data: ReportData) -> Verdict:
    headline = "Final analysis: z lies between the bounds" if history.is_complete else "Continue"
    lines = [describe_code(data), COMMITTEE_DECIDES]
    if (stop := history.stop) is not None:
        better = data.names[int(data.sign * stop.z > 0)]
        headline = f"Stop: look {history.number(stop)} crossed a bound in favour of {better}"
        if stop is not history.looks[-1]:
            lines.insert(0, "The results below are those of a later look, which decides nothing.")
    if any(one.override for one in history.looks):
        lines.insert(0, "The committee has carried on past an earlier crossing.")
    return Verdict(headline, lines)


def describe_code(data: ReportData) -> str:
    other, first = data.names
    return f"{first} and {other} are codes, the same at every look, and not the arms' names."


def shown_when_blind(state: MonitorState, blind: str | None) -> list[Caution]:
    """The cautions whose words, and presence, would be the same with the arms swapped."""
    shown = [state.other_data] if state.other_data else []
    codes = {caution.code for look in state.history.looks[-1:] for caution in look.cautions}
    if blind == "coded" and MORE_COMPETING in codes and not state.plan.rule.margin:
        text = "The arm that the result favours has more competing events."
        shown.append(Caution(MORE_COMPETING, f"{text} {HARM_AS_BENEFIT}"))
    return shown


def looking_ahead(cautions: Iterable[Caution]) -> list[str]:
    return [f"Looking ahead: {caution}" for caution in cautions]


def blinded_warnings(shown: Sequence[Caution | str]) -> list[Part]:
    if not shown:
        return ["Any warnings are in the closed report, since their words could unblind."]
    return [warnings_box(shown), "Any other warnings are in the closed report."]


def warnings_box(cautions: Iterable[Caution | str]) -> Part:
    items = [Technical(text) for text in dict.fromkeys(map(str, cautions))]
    return Warnings(items) if items else "There are no warnings."
