"""Which hypotheses are rejected, and what the others still need, in words."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._engine.looks import Look
from .._monitor.descriptions import describe_cut_off, describe_extra
from .._utils.text import level_text, listed, p_value
from .graph import as_set
from .next_bounds import next_look
from .results import advice, one_sided_p
from .state import FamilyState


def headline(state: FamilyState) -> str:
    harmed = [name for name in state.monitors if "safety" in map(advice, state.looks(name))]
    return _rejections(state) + (f". Safety bound crossed: {listed(harmed)}" if harmed else "")


def _rejections(state: FamilyState) -> str:
    if not state.analyses:
        return "No analysis has been reached"
    if not state.rejected:
        return "No hypothesis is rejected" + ("" if state.is_complete else " so far")
    by_claim = dict[str, list[str]]()
    for name in state.rejected:
        look = state.looks(name)[state.analysed(name)[-1]]
        claim = look.estimand.claim("efficacy") if isinstance(look, Look) else "efficacy"
        by_claim.setdefault(claim, []).append(name)
    shown = "; ".join(f"{claim} is shown for {listed(names)}" for claim, names in by_claim.items())
    is_all = len(state.rejected) == len(state.plan.names) > 1
    return f"{'All rejected' if is_all else 'Rejected'}: {shown}"


def describe_progress(state: FamilyState) -> str:
    held = len(state.analyses)
    total = held + (0 if state.is_complete else len(state.plan.timing) - state.next_planned)
    if not held:
        return f"None of the {total} planned analyses has been held."
    last = state.analyses[-1]
    date = "" if last.moment is None else f" {describe_cut_off(last.calendar, last.at)}"
    interims = state.analyses[:-1] if state.is_complete else state.analyses
    extra = describe_extra([own.is_planned for own in interims], "analysis", "analyses")
    final = ", the final one" if state.is_complete else ""
    return " ".join([f"Analysis {held} of {total}{final}.{date}", *extra])


def describe_standing(state: FamilyState, name: str, with_pvalue: bool = True) -> str:
    describe = _rejected if name in state.rejected else _still_open
    return " ".join(describe(state, name, with_pvalue))


def describe_advice(state: FamilyState) -> list[str]:
    lines = []
    for name in state.monitors:
        for analysis, look in zip(state.analyses_of(name), state.looks(name), strict=True):
            if isinstance(look, Look) and advice(look):
                lines.append(
                    f"{name} crossed its bound for {look.estimand.claim(look.decision)} at "
                    f"{state.name(analysis)}. That bound is not binding: it is advice to the "
                    "committee, and changes no efficacy bound."
                )
    return lines


def standings_blocks(
    state: FamilyState, text: Callable[[float], str] = p_value
) -> tuple[pd.DataFrame, str]:
    rows = []
    for name, own in state.standings().items():
        status = f"at analysis {state.rejected[name] + 1}" if own.is_rejected else "no"
        pvalues = [
            text(p) if state.analysed(name) else "-" for p in (own.sequential_p, own.adjusted_p)
        ]
        rows.append((name, status, level_text(state.level(name)), *pvalues))
    whose = " (Bonferroni)" if state.plan.is_parametric else ""
    columns = ["hypothesis", "rejected", "alpha", f"sequential p{whose}", f"adjusted p{whose}"]
    note = (
        "The sequential p is the least alpha at which a hypothesis would fall on its looks so far. "
        "The adjusted p allows for the others too: compare it with "
        f"{level_text(state.plan.graph.total)}."
    )
    if state.plan.is_parametric:
        note += " Both are Bonferroni's, so the parametric test can reject where they would not."
    return pd.DataFrame(rows, columns=columns), note


def _pvalue_and_bound(state: FamilyState, name: str, number: int) -> str:
    look, needed = state.looks(name)[number], ndtr(-state.standings()[name].upper[number])
    whose = " of its largest statistic" if len(getattr(look, "statistics", ())) > 1 else ""
    limit = (
        f", where {p_value(needed)} or less was needed" if needed else ", with no efficacy bound"
    )
    return f"the nominal one-sided p-value{whose} was {p_value(one_sided_p(look))}{limit}"


def _rejected(state: FamilyState, name: str, with_pvalue: bool) -> Iterator[str]:
    fell, crossed = state.rejected[name], state.standings()[name].crossed_look
    assert crossed is not None
    look, analysis = state.looks(name)[crossed], state.analyses_of(name)[crossed]
    yield (
        f"{name} is rejected at {state.name(fell)}, at an alpha of {level_text(state.level(name))}."
    )
    member, standings = state.plan.names.index(name), state.standings(fell + 1).values()
    others = as_set(k for k, own in enumerate(standings) if own.is_rejected and k != member)
    if state.level(name) > state.plan.graph.without(others).levels[member]:
        yield (
            "That is more than rejections have passed to it: the closed test has rejected every "
            "intersection that holds it, some by hypotheses that are not themselves rejected."
        )
    if analysis < fell:
        yield (
            "Alpha that was passed on then rejects it on an earlier look, that of "
            f"{state.name(analysis)}."
        )
    if with_pvalue:
        yield f"At its look {crossed + 1}, {_pvalue_and_bound(state, name, crossed)}."
    if isinstance(look, Look) and look.estimand.margin is not None:
        yield f"That shows {look.estimand.claim('efficacy')}."


def _still_open(state: FamilyState, name: str, with_pvalue: bool) -> Iterator[str]:
    level, analysed = state.level(name), state.analysed(name)
    holds = f"holds an alpha of {level_text(level)}" if level else "holds no alpha"
    yield f"{name} is not rejected, and {holds}."
    if analysed and level and with_pvalue:
        yield f"At its look {analysed[-1] + 1}, {_pvalue_and_bound(state, name, analysed[-1])}."
    elif state.looks(name) and not analysed:
        yield "No look has given it a result."
    if state.is_complete:
        return
    if (coming := next_look(state, name)) is not None:
        yield _describe_next(state, coming.analysis, coming.upper)
    yield _describe_more_alpha(state, name, coming is not None)


def _describe_next(state: FamilyState, planned: int, upper: float) -> str:
    where = f"analysis {len(state.analyses) + planned - state.next_planned + 1}"
    if np.isnan(upper):
        return f"It is next tested at {where}."
    if np.isinf(upper):
        return f"At {where} it has no efficacy bound."
    easier = (
        ", by Bonferroni; the parametric bound is no harder" if state.plan.is_parametric else ""
    )
    needed = np.format_float_positional(ndtr(-upper), 3, fractional=False, trim="-")
    return f"At {where}, it is likely to need a p-value of {needed} or less{easier}."


def _describe_more_alpha(state: FamilyState, name: str, goes_on: bool) -> str:
    names, graph, level = state.plan.names, state.graph(), state.level(name)
    member, least = names.index(name), state.standings()[name].sequential_p
    others = _may_yet_fall(state, member)
    highest = graph.without(as_set(others)).levels[member]
    if not highest:
        return "No alpha can reach it any more, so it cannot be rejected."
    if highest == level:
        over = "" if goes_on else "Its looks are over, and "
        return f"{over}no more alpha can reach it.".capitalize()
    # Those without whose rejection it would get less.
    needed = [k for k in others if graph.without(as_set(others - {k})).levels[member] < highest]
    whose = listed(names[k] for k in sorted(needed or others))
    more = f"The rejection of {whose} would raise its alpha to {level_text(highest)}"
    if least <= highest:
        return f"{more}, which is enough to reject it on its looks so far."
    if goes_on:
        return f"{more}."
    method = " by Bonferroni" if state.plan.is_parametric else ""
    return f"Its looks are over. {more}, which is not enough{method}."


def _may_yet_fall(state: FamilyState, member: int) -> set[int]:
    """The open hypotheses that could still be rejected, while that one is not."""
    plan, graph, found = state.plan, state.graph(), set[int]()

    def may_fall(name: str, level: float) -> bool:
        if not state.has_ended(name):
            return True
        if plan.is_parametric:  # no intersection allows a nominal p-value above the total
            return any(one_sided_p(look) <= plan.graph.total for look in state.looks(name))
        return state.standings()[name].sequential_p <= level

    while True:
        levels = enumerate(graph.without(as_set(found)).levels)
        more = {
            k for k, level in levels if level and k != member and may_fall(plan.names[k], level)
        }
        if not more:
            return found
        found |= more
