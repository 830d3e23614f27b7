"""The data as they stood at a calendar time."""

import numpy as np

from .sample import TIE_TOLERANCE, Array


def calendar_slack(at: Array | float) -> Array:
    """How far past the calendar time `at` still counts as on it."""
    return TIE_TOLERANCE * np.abs(at)


def cut(entry: Array, time: Array, event: Array, at: Array | float) -> tuple[Array, Array, Array]:
    """Who has entered by `at`, with the times and events seen by then."""
    at = np.asarray(at)[..., None]
    follow_up = at - entry
    reach = follow_up + TIE_TOLERANCE * np.maximum(np.abs(at), np.abs(entry))
    complete = time <= reach
    return reach >= 0, np.where(complete, time, np.maximum(follow_up, 0)), event & complete


def event_times(entry: Array, time: Array, event: Array, counts: Array) -> Array:
    """The calendar time of each of the numbered events, infinite if it never came."""
    dates = np.sort(np.where(event, entry + time, np.inf), axis=-1)
    size = dates.shape[-1]
    return np.where(counts <= size, dates[..., np.minimum(counts, size) - 1], np.inf)
