"""The bounds of the looks, each as z, as a p-value and as an effect."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._bounds.stopping import BOUND_OF, Decision
from .._engine.looks import Look, LookBounds
from .._engine.state import MonitorState
from .._monitor.summary import describe_approximation, describe_source_of_bounds
from .._utils.text import z_value
from .data import ReportData
from .digits import EffectDigits, p_text
from .parts import Part, Table, table_of_rows

P_HEADING = "Nominal one-sided p"
_AT_LEAST, _AT_MOST = "\u2265", "\u2264"
_SPENT = {"upper": "spent_upper", "lower": "spent_lower"}


@dataclass(frozen=True)
class Bound:
    reason: Decision
    name: str
    z: float
    effect: float  # as people state it; NaN if it is not known
    digits: EffectDigits | None = None
    is_crossed: bool = False

    @property
    def p(self) -> float:
        """For harm at the safety bound, and else for benefit."""
        return float(ndtr(self.z if self.reason == Decision.SAFETY else -self.z))

    @property
    def _harm(self) -> str:
        estimand = self.digits and self.digits.estimand
        return estimand.claim("safety") if estimand and estimand.margin is not None else "harm"

    @property
    def values(self) -> dict[str, Any]:
        return {"bound": str(self.reason), "z": self.z, "p": self.p, "effect": self.effect}

    def cells(self, decimals: int, effect_heading: str) -> dict[str, str]:
        """Each says which values cross the bound."""
        is_upper, p = self.reason == Decision.EFFICACY, p_text(self.p, decimals)
        if p[0] not in "<>":
            p = f"{_AT_LEAST if self.reason == Decision.FUTILITY else _AT_MOST} {p}"
        effect = "-"
        if (digits := self.digits) is not None and digits.has_end(self.effect):
            falls = digits.estimand.is_log_ratio and not digits.estimand.ratio.rises
            effect = f"{_AT_LEAST if is_upper != falls else _AT_MOST} {digits.text(self.effect)}"
        return {
            "Bound": self.name,
            "z": f"{_AT_LEAST if is_upper else _AT_MOST} {z_value(self.z)}",
            P_HEADING: f"for {self._harm}, {p}" if self.reason == Decision.SAFETY else p,
            effect_heading: effect,
        }


def bounds_of(state: MonitorState, look: Look, safety_binds: bool = True) -> Iterator[Bound]:
    """Those that it has. The last look's futility bound is only its efficacy bound again."""
    if not look.statistics:
        return
    estimand, digits = look.estimand, EffectDigits.of(look, state.history.looks)
    for reason in (Decision.EFFICACY, Decision.FUTILITY, Decision.SAFETY):
        z = getattr(look.bounds, side := BOUND_OF[reason])
        if not np.isfinite(z) or (reason == Decision.FUTILITY and look.final):
            continue
        name = estimand.claim(reason).removeprefix("a ").capitalize()
        if reason == Decision.FUTILITY:
            name += ", binding" if state.plan.rule.binding else ", not binding"
        elif reason == Decision.SAFETY and not safety_binds:
            name += ", not binding"
        alone = LookBounds(**{side: z}).decide(look.largest_z, look.smallest_z, False)
        effect = float(estimand.stated(look.bound_on_effect(side)))
        yield Bound(reason, name, z, effect, digits, alone == reason)


def yes_or_no(is_crossed: bool) -> dict[str, str]:
    return {"Crossed": "yes" if is_crossed else "no"}


def bounds_parts(state: MonitorState, look: Look, decimals: int) -> list[Part]:
    if not (bounds := list(bounds_of(state, look))):
        return ["This look has no stopping bound."] if look.statistics else []
    heading = EffectDigits.of(look).heading(state.history.calendar.unit)
    rows = [
        (
            bound.values | {"crossed": bound.is_crossed},
            bound.cells(decimals, heading) | yes_or_no(bound.is_crossed),
        )
        for bound in bounds
    ]
    notes = describe_approximation([look])
    if bounds[0].reason != Decision.EFFICACY:
        notes.insert(0, f"This look has no bound for {look.estimand.claim('efficacy')}.")
    if len(look.statistics) > 1:
        notes.append("The smallest z is held against the safety bound, and else the largest.")
    return [table_of_rows("bounds", "Stopping bounds at this look", rows, notes)]


def coded_bounds(state: MonitorState, look: Look, data: ReportData, decimals: int) -> list[Table]:
    """Of a plan whose safety bound mirrors its efficacy bound."""
    if not np.isfinite(upper := look.bounds.upper):
        return []
    digits, rows, pvalue = EffectDigits.of(look), [], 2 * ndtr(-upper)
    heading = digits.heading(state.history.calendar.unit)
    sides = zip(("upper", "lower")[:: data.sign], data.names[::-1], (1, -1), strict=True)
    for side, arm, direction in sides:
        # With unequal arms, a bound on the effect is lopsided towards the larger one.
        effect = np.nan if data.hides_sizes else data.sign * look.bound_on_effect(side)
        reason = Decision.EFFICACY if direction > 0 else Decision.SAFETY
        stated = float(look.estimand.stated(effect))
        bound = Bound(reason, f"In favour of {arm}", direction * upper, stated, digits)
        is_crossed = BOUND_OF.get(look.own_decision) == side
        values = {"favours": arm, "z": bound.z, "two_sided_p": pvalue, "effect": stated}
        own, p = bound.cells(decimals, heading), p_text(pvalue, decimals)
        cells = {"Bound": own["Bound"], "z": own["z"]}
        cells["Nominal two-sided p"] = p if p[0] == "<" else f"{_AT_MOST} {p}"
        cells |= {heading: own[heading]} | yes_or_no(is_crossed)
        rows.append((values | {"crossed": is_crossed}, cells))
    return [
        table_of_rows(
            "bounds", "Stopping bounds at this look", rows, describe_approximation([look])
        )
    ]


def bounds_by_look(
    state: MonitorState, decimals: int, notes: Sequence[str] | None = None
) -> list[Part]:
    """With the `notes` of one of several hypotheses, whose safety bound is only advice."""
    history, rows = state.history, []
    headings = {EffectDigits.of(look).heading(history.calendar.unit) for look in history.analysed}
    heading = headings.pop() if len(headings) == 1 else "Effect"
    for look in history.analysed:
        for place, bound in enumerate(bounds_of(state, look, safety_binds=notes is None)):
            measure = EffectDigits.of(look).heading(history.calendar.unit)
            values = {"look": history.number(look), "measure": measure, **bound.values}
            cells = {"Look": "" if place else str(history.number(look))}
            cells |= bound.cells(decimals, heading)
            if spent := _SPENT.get(BOUND_OF[bound.reason]):
                values["alpha_spent"] = getattr(look.bounds, spent)
                cells["Alpha spent so far"] = p_text(values["alpha_spent"], decimals)
            rows.append((values, cells))
    if not rows:
        return []
    notes = describe_source_of_bounds(history) if notes is None else notes
    notes = [*notes, *describe_approximation(history.analysed)]
    return [table_of_rows("bounds_by_look", "Bounds at each look", rows, notes, labels=2)]
