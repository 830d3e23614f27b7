"""The plan of several hypotheses, as a protocol would state it."""

import pandas as pd

from .._data.calendar import Calendar
from .._engine.plan import Plan
from .._monitor.descriptions import describe_plan, describe_spending
from .._utils.text import Block, level_text, listed, number
from .external import planned_times
from .plan import FamilyPlan

_METHODS = {
    "bonferroni": "the graph of Maurer and Bretz (2013), by weighted Bonferroni tests",
    "parametric": (
        "the parametric closed test of Anderson et al. (2022), with the correlation between the "
        "hypotheses estimated from their subjects"
    ),
}
_ITS_ALPHA = "the alpha that the hypothesis holds"


def describe_family(plan: FamilyPlan) -> list[Block]:
    graph, rows = plan.graph, []
    for member, name in enumerate(plan.names):
        shares = zip(plan.names, graph.transitions[member], strict=True)
        passed = [
            f"{'all' if share == 1 else level_text(share)} to {other}"
            for other, share in shares
            if share
        ]
        analyses = ", ".join(str(analysis + 1) for analysis in plan.tested_at[name])
        rows.append(
            (name, level_text(graph.levels[member]), analyses, ", ".join(passed) or "nothing")
        )
    lines: list[Block] = [
        f"The one-sided family-wise error is held at {level_text(graph.total)} by "
        f"{_METHODS[plan.method]}.",
        pd.DataFrame(
            rows, columns=["hypothesis", "initial alpha", "planned analyses", "if rejected, passes"]
        ),
    ]
    for name in dict.fromkeys(filter(None, plan.timing)):
        numbers = [analysis + 1 for analysis, timing in enumerate(plan.timing) if timing == name]
        noun = "analyses" if len(numbers) > 1 else "analysis"
        lines.append(f"The looks of {name} give the date of planned {noun} {listed(numbers)}.")
    return lines


def describe_hypothesis(
    plan: FamilyPlan, name: str, own: tuple[Plan, Calendar] | None
) -> list[str]:
    """`own` is a monitor's plan, and None for an external test."""
    clock = f"the information of {plan.spend_as[name]}" if name in plan.spend_as else None
    if own is not None:
        lines = describe_plan(*own, _ITS_ALPHA, clock)
        is_cut_by_others = any(plan.timing[analysis] != name for analysis in plan.tested_at[name])
        if is_cut_by_others and own[0].schedule.by_events:
            lines.append("Where another hypothesis dates a look, it has the events seen by then.")
        if is_cut_by_others and own[0].schedule.fractions is not None:
            lines.append(
                "A look that falls between two planned ones has a fraction between theirs."
            )
        return lines
    test = plan.external[name]
    clock = clock or f"the fractions {listed(map(number, planned_times(test)))}"
    return [
        "Test: made elsewhere, and given as one-sided p-values.",
        f"Planned information: {listed(map(number, test.information))}.",
        f"Alpha is spent by {clock}.",
        f"Efficacy bound: {_ITS_ALPHA}, by {describe_spending(plan.efficacy(name), True)}.",
    ]
