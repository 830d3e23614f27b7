"""Reasons not to take a look's decision at face value."""

from collections.abc import Iterator

import numpy as np

from ..._bounds.stopping import CROSSINGS, LOWEST_EFFICACY_BOUND, Decision
from ..._engine.plan import FEWEST_CROSSING, Plan
from ..._engine.record import Look, Record
from ..._utils.cautions import Caution

_TOO_FEW = 10
_FAR = 0.5  # in log hazard ratio, where z is overstated by about 5%


def all_cautions(plan: Plan, record: Record) -> list[Caution]:
    by_look = (about_look(plan, record, look) for look in record.looks)
    lines = [line for own in by_look for line in own]
    return [*record.doubts, *about_design_effect(plan, record), *lines]


def about_design_effect(plan: Plan, record: Record) -> Iterator[Caution]:
    """One value for all the looks suits only a test whose effect or evidence keeps pace."""
    futility, reason = plan.rule.futility, None
    if futility is None or len(plan.schedule.looks) == 1:
        return
    is_far = futility.effect is not None and np.max(futility.effect) + plan.rule.margin > _FAR
    if is_far and any(look.is_score_at_margin for look in record.analysed):
        yield Caution(
            "futility_far_from_margin",
            "The futility bound takes z to grow in step with the log hazard ratio, which "
            "overstates a score test's z so far from its margin, and stops too many good trials. "
            "Give BetaSpending drift=, the expected_z of sksurvseq.design.characteristics.",
        )
    if isinstance(futility.effect, float):
        estimands = (look.leader.estimand for look in record.analysed)
        reason = next((e.changes_because for e in estimands if e.changes_because), None)
    elif futility.drift is not None and not isinstance(futility.drift, tuple):
        methods = [method for method in plan.methods if method is not None]
        is_late = len(methods) == 1 and methods[0].stresses_late_times
        has_stopped = any(look.decision == Decision.FUTILITY for look in record.looks)
        if is_late or (has_stopped and not all(m.events_are_evidence for m in methods)):
            reason = "this test's evidence does not grow in step with the plan's information"
    if reason is not None:
        yield Caution(
            "one_design_effect",
            f"The futility bound takes one design effect or drift for every look, but {reason}. It "
            "can stop many more good trials than its type II error says. Give BetaSpending a value "
            "for each look, from sksurvseq.design.characteristics.",
        )


def about_look(plan: Plan, record: Record, look: Look) -> Iterator[Caution]:
    where, number = record.name(look), record.number(look)
    said = {caution for earlier in record.looks[: number - 1] for caution in earlier.cautions}
    yield from (Caution(c.code, f"At {where}: {c}") for c in look.cautions if c not in said)
    if look.repaired:
        yield Caution(
            "repaired_correlation",
            f"The published correlation matrix up to {where} is indefinite and had to be repaired: "
            "the nearest correlation matrix was used for that look's bounds. "
            "correlation='influence' is never indefinite.",
        )
    if not look.is_after_stop:
        yield from _about_decision(plan, record, look) if look.statistics else ()
    elif look.own_decision in CROSSINGS and any(later.override for later in record.looks[number:]):
        # Only a history from 0.1.0 can hold this.
        yield Caution(
            "crossing_after_stop",
            f"The {look.own_decision} bound was crossed at {where}, which is marked 'after stop' "
            "although the trial was later carried on. The committee should weigh that crossing.",
        )


def _about_decision(plan: Plan, record: Record, look: Look) -> Iterator[Caution]:
    where, futility = record.name(look), plan.rule.futility
    drawn = (other for other in record.looks if other.permutation and not other.permutation.listed)
    is_first = look is next(drawn, None)
    smallest = min(look.arms, key=lambda arm: arm.n, default=None)
    is_thin = smallest is not None and min(smallest.n, look.events) < _TOO_FEW
    is_normal = look.permutation is None or look.permutation.kept_normal
    if look.decision in CROSSINGS and smallest and is_thin and is_normal:
        yield Caution(
            "crossing_on_few_data",
            f"The crossing at {where} rests on few data (events: {look.events}; subjects in the "
            f"smaller arm: {smallest.n}). The bounds take z to be normal, which it then is not. A "
            "plan with permutations=20_000 would not.",
        )
    if (found := look.permutation) and found.count * plan.rule.efficacy.a < FEWEST_CROSSING:
        if not found.listed and is_first:
            yield Caution(
                "few_permutations",
                f"permutations={found.count} are too few for this plan: its bounds are coarse, and "
                "its error may exceed the nominal rate. Use 20,000.",
            )
        elif found.listed and look.final and np.isinf(look.upper):
            yield Caution(
                "no_result_could_cross",
                f"The arms can be labelled in only {found.count} ways, so no result at {where} "
                "could have shown efficacy at this error rate. The trial needs more subjects.",
            )
    if futility is None:
        return
    if futility.binding and look.upper == LOWEST_EFFICACY_BOUND:
        yield Caution(
            "efficacy_bound_held",
            f"The binding futility rule stops so many trials that {where} cannot spend its error, "
            "and its efficacy bound was held at z = 0. Do not rely on that bound: the rule should "
            "have been milder, or not binding.",
        )
    if not look.final and look.futility >= look.upper:
        yield Caution(
            "bounds_meet",
            f"The futility bound meets the efficacy bound at {where}, so no result could have "
            "continued. Check that the rule's effect, drift or bounds are on the right scale.",
        )
    by_calendar = futility.drift is not None and plan.schedule.information == "calendar"
    if look.decision == Decision.FUTILITY and by_calendar:
        yield Caution(
            "futility_by_calendar",
            f"The futility bound at {where} takes calendar time for statistical information. While "
            "subjects still enter, that expects too high a z and stops too readily. "
            "BetaSpending(effect=...) or information='events' avoids it.",
        )
