"""What a monitor of several hypotheses warns of."""

from collections.abc import Iterator

from .._estimators.remedies import FOR_SEVERAL_HYPOTHESES, each_remedy_once
from .._monitor.cautions import FEW_DATA, about_look, about_trial, describe_few_data
from .._utils.cautions import Caution
from .names import named
from .state import FamilyState


def all_cautions(state: FamilyState, since: int = 0) -> list[Caution]:
    """With those of the analyses from `since` on."""
    found = [*state.plan.cautions(), *state.cautions]
    for name in state.monitors:
        found += named(name, each_remedy_once(_about_monitor(state, name, since)))
    return list(dict.fromkeys(found))


def _about_monitor(state: FamilyState, name: str, since: int) -> Iterator[Caution]:
    plan, history = state.monitors[name].plan, state.monitors[name].history
    yield from about_trial(plan, history, FOR_SEVERAL_HYPOTHESES)
    for analysis, look in zip(state.analyses_of(name), history.looks, strict=True):
        if analysis >= since:
            # Its own efficacy bound decides nothing here.
            own = about_look(plan, history, look, FOR_SEVERAL_HYPOTHESES)
            yield from (c for c in own if c.code != FEW_DATA)
    crossed = state.standings()[name].crossed_look
    if crossed is not None and state.rejected[name] >= since:
        look = history.looks[crossed]
        if text := describe_few_data(look, history.name(look)):
            yield Caution(FEW_DATA, text)
