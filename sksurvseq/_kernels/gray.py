"""The variance of Gray's (1988) score under equal incidence, with his tie corrections."""

import numpy as np

from .event_table import EventTable, after
from .sample import Array, ratio


def gray_variance(table: EventTable) -> Array:
    arms, uncensored = table.arms, table.uncensored
    all_uncensored, events = uncensored.sum(axis=0), table.counted.sum(axis=0)
    steps = ratio(events, all_uncensored)
    event_free = 1 - np.cumsum(steps, axis=-1)
    weight = ratio(uncensored[0] * uncensored[1], all_uncensored)
    later = after(ratio(weight * steps, event_free + steps))
    through_survival = ratio(later * event_free, arms.survival)
    competing = arms.events - table.counted

    def for_ties(count: Array, at_risk: Array) -> Array | float:
        is_tied = count > 1
        return 1 - ratio((count - 1) * is_tied, at_risk - 1) if is_tied.any() else 1.0

    of_events = (weight + later - through_survival) ** 2 * ratio(steps, uncensored)
    of_events *= for_ties(events, all_uncensored * arms.survival_before)
    of_competing = through_survival**2 * ratio(competing, uncensored**2)
    of_competing *= for_ties(competing, arms.at_risk)
    return (of_events + of_competing).sum(axis=(0, -1))
