"""The plan of several hypotheses as a history holds it, and its settings from that.

Each key is a setting, or a setting "of" a hypothesis, so that an error or an amendment names both.
"""

from typing import Any

from .._monitor.estimator import GroupSequentialMonitor
from .._monitor.history.rebuild import settings_from
from .._monitor.history.stored_plan import as_json
from .external import ExternalTest
from .plan import FamilyPlan, default_timing

_OF_THE_GRAPH = ("alpha", "transitions", "tested_at", "spend_as")


def as_stored(plan: FamilyPlan) -> dict[str, Any]:
    stored: dict[str, Any] = {"hypotheses": plan.names, "external": list(plan.external)}
    stored |= {"timing": list(plan.timing), "method": plan.method, "id": as_json(plan.id)}
    for member, (name, hypothesis) in enumerate(plan.hypotheses.items()):
        shares = zip(plan.names, plan.graph.transitions[member].tolist(), strict=True)
        own = {
            "alpha": float(plan.graph.alpha[member]),
            "transitions": [[other, share] for other, share in shares if share],
            "tested_at": [analysis + 1 for analysis in plan.tested_at[name]],
            "spend_as": plan.spend_as.get(name),
        }
        is_external = isinstance(hypothesis, ExternalTest)
        own |= as_json(vars(hypothesis)) if is_external else plan.descriptions[name]
        stored |= {f"{setting} of {name}": value for setting, value in own.items()}
    return stored


def stored_for(stored: dict[str, Any], name: str) -> dict[str, Any]:
    """The settings of the monitor or external test itself."""
    parts = ((*key.partition(" of ")[::2], value) for key, value in stored.items())
    return {key: value for key, owner, value in parts if owner == name and key not in _OF_THE_GRAPH}


def settings_of(stored: dict[str, Any]) -> dict[str, Any]:
    """Those that have their defaults are left out, so that they still follow an amendment."""
    names, hypotheses = stored["hypotheses"], {}
    for name in names:
        kind = ExternalTest if name in stored["external"] else GroupSequentialMonitor
        hypotheses[name] = kind(**settings_from(stored_for(stored, name)))
    alpha, transitions, tested_at, spend_as = (
        {name: stored[f"{key} of {name}"] for name in names if stored[f"{key} of {name}"]}
        for key in _OF_THE_GRAPH
    )
    analyses = {name: [number - 1 for number in own] for name, own in tested_at.items()}
    usual = [default_timing(hypotheses, analyses, k) for k in range(len(stored["timing"]))]
    return {
        "hypotheses": hypotheses,
        "alpha": alpha,
        "transitions": {name: dict(shares) for name, shares in transitions.items()} or None,
        "tested_at": {n: own for n, own in tested_at.items() if own[-1] != len(own)} or None,
        "timing": None if usual == stored["timing"] else stored["timing"],
        "spend_as": spend_as or None,
        "method": stored["method"],
        "id": stored["id"],
    }
