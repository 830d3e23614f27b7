"""The data as they stood at a calendar time."""

import numpy as np

from . import scratch
from .sample import TIE_TOLERANCE, Array


def has_reached(reach: float, at: float) -> bool:
    return bool(np.isfinite(at) and at <= reach + TIE_TOLERANCE * abs(at))


def cut(entry: Array, time: Array, event: Array, at: Array | float) -> tuple[Array, Array, Array]:
    """Who has entered by `at`, with the times and events seen by then."""
    at = np.asarray(at, dtype=float)[..., None]
    follow_up = scratch.subtract(at, entry)
    reach = np.abs(entry, out=scratch.empty(follow_up.shape))
    np.maximum(reach, np.abs(at), out=reach)
    reach *= TIE_TOLERANCE
    reach += follow_up
    complete = time <= reach
    # A record that ends on the cut keeps its own time, so that its ties are exact.
    on_the_cut = complete & (time > follow_up)
    seen = scratch.minimum(time, np.maximum(follow_up, 0.0, out=follow_up))
    if on_the_cut.any():
        np.copyto(seen, time, where=on_the_cut)
    return reach >= 0, seen, event & complete


def event_dates(entry: Array, time: Array, event: Array) -> Array:
    """The calendar times of the events in order, and then an infinity for each other subject."""
    dates = scratch.add(entry, time)
    np.putmask(dates, ~event, np.inf)
    dates.sort(axis=-1)
    return dates


def nth_date(dates: Array, count: float) -> Array:
    """When the event with this number came: infinite if it never did."""
    if count > dates.shape[-1]:
        return np.full(dates.shape[:-1], np.inf)
    return dates[..., int(count) - 1].copy()
