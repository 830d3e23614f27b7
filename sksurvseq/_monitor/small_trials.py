"""Whether a trial is too small, for its test and its allocation, to rely on normal bounds."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._data.timeline import Timeline
from .._engine.batch import DataCut
from .._engine.looks import Look
from .._engine.plan import Plan
from .._engine.trial import Trial
from .._estimators.remedies import OF_THE_APPROXIMATION, SMALL_TRIAL
from .._utils.cautions import Caution

_GAPS_OF_A_PAUSE = 5  # mean gaps between entries; chance gives a longer one in 1% of trials


def about_size(plan: Plan, trial: Trial, looks: Sequence[Look]) -> Iterator[Caution]:
    """It goes by the largest that the trial may become, so that no early look is a false alarm."""
    look = next((own for own in reversed(looks) if own.arms), None)
    if look is None or plan.permutations is not None:
        return
    if any(caution.code in OF_THE_APPROXIMATION for caution in look.cautions):
        return  # it says the same
    smaller, larger = sorted(arm.n for arm in look.arms)
    growth = 1.0 if look.final else 1 / look.information
    subjects = (smaller + larger) * _enrolment(trial.timeline.of_rows(trial.rows), look, growth)
    # On the calendar, both the subjects and their follow-up grow.
    more_events = growth if plan.schedule.spends_by_events else growth**2
    for fit in filter(None, trial.see(DataCut.of(look)).fits):
        sample, ratio = fit.subjects.sample, larger / smaller
        events, limits = fit.method.events_read(sample), fit.method.size_limits
        if limits.with_covariates(sample).are_above(subjects, max(events, 1) * more_events, ratio):
            allocation = f" allocated about {round(ratio, 1):g}:1" if ratio > 1.25 else ""
            yield Caution(
                SMALL_TRIAL,
                f"The trial is small for the normal bounds of {fit.method.name}: so far it has "
                f"{smaller + larger} subjects{allocation}, and {events} events that the test "
                "uses. In simulations of such trials, the type I error on one side was above 3%, "
                "for a nominal 2.5%.",
            )
            return


def _enrolment(data: Timeline, look: Look, growth: float) -> float:
    """The most by which the subjects can be expected to multiply: `growth`, if they still enter."""
    entry = data.entry
    if growth == 1 or not (so_far := np.count_nonzero(data.cut(look.at, look.whole_day).entered)):
        return 1.0
    pause = max(look.at, float(data.last_recorded())) - entry.max()
    is_closed = pause > _GAPS_OF_A_PAUSE * np.ptp(entry) / len(np.unique(entry))
    return max(len(entry) / so_far, 1.0 if is_closed else growth)
