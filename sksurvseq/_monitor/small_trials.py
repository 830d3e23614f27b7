"""Whether a trial is too small, for its test and its allocation, to rely on normal bounds."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._data.timeline import Timeline
from .._engine.looks import Look
from .._engine.plan import Plan
from .._estimators.remedies import FEW_CLUSTERS, MARGIN_ON_FEW_DATA, SMALL_TRIAL
from .._utils.cautions import Caution

_GAPS_OF_A_PAUSE = 5  # mean gaps between entries; chance gives a longer one in 1% of trials


def about_size(plan: Plan, data: Timeline, looks: Sequence[Look]) -> Iterator[Caution]:
    look = next((own for own in reversed(looks) if own.arms), None)
    if look is None or plan.permutations is not None:
        return
    if any(caution.code in (FEW_CLUSTERS, MARGIN_ON_FEW_DATA) for caution in look.cautions):
        return  # they say the same
    smaller, larger = sorted(arm.n for arm in look.arms)
    growth = 1.0 if look.final else 1 / look.information
    subjects = (smaller + larger) * _enrolment_to_come(data, look, growth)
    events = plan.schedule.planned_events[-1] if plan.schedule.planned_events else None
    events = look.events if look.final else events or subjects
    limits = (method.size_limits for method in plan.methods if method is not None)
    if any(own.are_above(subjects, events, larger / smaller) for own in limits):
        ratio = round(larger / smaller, 1)
        allocation = f" allocated about {ratio:g}:1" if ratio > 1.2 else ""
        yield Caution(
            SMALL_TRIAL,
            f"The trial is small for the normal bounds of this test: it has {smaller + larger} "
            f"subjects{allocation}, and {look.events} events so far. In simulations of such "
            "trials, the type I error on one side was above 3%, for a nominal 2.5%.",
        )


def _enrolment_to_come(data: Timeline, look: Look, growth: float) -> float:
    """The most by which the subjects can be expected to multiply: `growth`, if they still enter."""
    entry = data.entry
    so_far = entry[entry <= look.at]
    if growth == 1 or len(so_far) == 0:
        return 1.0
    end = max(look.at, float(data.last_recorded()))
    is_closed = end - entry.max() > _GAPS_OF_A_PAUSE * np.ptp(entry) / len(entry)
    known = len(entry) / len(so_far)
    return known if is_closed else max(known, growth)
