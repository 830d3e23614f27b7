"""The outcomes so far: medians, values at landmarks, and the curves."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from .._engine.looks import Look
from .._engine.state import MonitorState
from .._estimators.other_causes import counted_together, each_cause
from .._kernels.mean_events import MeanEvents
from .._kernels.sample import TIE_TOLERANCE, Array
from .._utils.text import as_stated, one_unit, units_text
from ..plotting._events import draw_incidence, draw_mean_count
from ..plotting._survival import CurveStyle, draw_curves, kaplan_meier
from .data import ReportData
from .digits import fixed, share, time_decimals
from .options import ReportOptions
from .parts import Figure, Part, Row, table_by_arm

_ROUND_TIMES = {
    "days": (1, 3, 7, 14, 30, 90, 180, 365, 730, 1095, 1460, 1825, 3650),
    "weeks": (1, 2, 4, 12, 26, 52, 104, 156, 208, 260, 520),
    "months": (1, 3, 6, 12, 24, 36, 48, 60, 120),
    "years": (0.25, 0.5, 1, 2, 3, 4, 5, 10),
}
_EARLIEST = 1 / 6  # of the longest follow-up that the first look could have
_HALF = 0.5 + 1e-12
_Cell = tuple[Mapping[str, float], str]


def outcome_parts(
    state: MonitorState, look: Look, data: ReportData | str, options: ReportOptions
) -> list[Part]:
    if isinstance(data, str) or not options.pooled_curve:
        return []
    data, unit = data.for_counts(), state.history.calendar.unit
    landmarks = options.landmarks or _usual_landmarks(state, data)
    rows = [*_counts(data), *_event_free(data, landmarks, unit), *_causes(data, landmarks, unit)]
    rows += _at_risk(data, landmarks, unit)
    names = [name for name, _ in data.arms().values()]
    note = "Brackets hold 95% confidence intervals, which do not allow for the repeated looks."
    style = CurveStyle(bands=True, censoring_marks=True, endpoint=options.endpoint)
    return [
        *_curves(data, unit, state.history.name_with_unit(look), style, bool(options.blind)),
        table_by_arm("outcomes", "Events and landmarks", names, rows, [note]),
    ]


def _usual_landmarks(state: MonitorState, data: ReportData) -> list[float]:
    """The first look sets where they begin, so that a later meeting only adds to them."""
    time = data.sample.time
    # Not the follow-up seen by then, which grows as the database catches up.
    longest = (look.at - data.entry.min() for look in state.history.looks)
    first = next((own for own in longest if own > 0), 1.0)
    unit, seen = state.history.calendar.unit, min(time.max(), first)
    if seen > 0 and not _round_times(first, seen, unit):  # follow-up is short beside the trial
        first = seen
    return _round_times(
        first, min(time[own].max(initial=0) for _, own in data.arms().values()), unit
    )


def _round_times(first: float, last: float, unit: str | None) -> list[float]:
    usual = np.array(_ROUND_TIMES.get(unit or "", ()), dtype=float)
    if not usual.size or not usual[0] <= first <= usual[-1]:
        decades = 10.0 ** (np.floor(np.log10(first)) + np.arange(-1, 4))
        usual = np.outer(decades, [1, 2, 5]).ravel()
    return usual[(usual >= _EARLIEST * first) & (usual <= last * (1 + TIE_TOLERANCE))].tolist()


def _counts(data: ReportData) -> Iterator[Row]:
    sample = data.sample
    label = "Subjects with an event or a terminal event" if sample.counts_subjects else "Events"
    if name := _only_counted(data):
        label = f"Events of {name}"
    yield _count("Subjects", np.ones(len(sample.time), int), data)
    yield _count(label, sample.event_counts, data)


def _only_counted(data: ReportData) -> str | None:
    """The name of the cause whose events are just those that the test counts."""
    counted = [cause.name for cause in each_cause(data.sample) if cause.is_counted]
    return counted[0] if len(counted) == 1 and not data.sample.counts_subjects else None


def _count(label: str, each: Array, data: ReportData) -> Row:
    counts = (int(each[own].sum()) for _, own in data.arms().values())
    cells = [({"value": count}, f"{count:,}") for count in counts]
    return Row([label], {"measure": label, "time": np.nan}, cells)


def _at_landmark(measure: str, time: float, unit: str | None, cells: Sequence[_Cell]) -> Row:
    units = one_unit(unit) if time == 1 else units_text(unit)
    return Row(
        [f"{measure} at {as_stated(time)} {units}"], {"measure": measure, "time": time}, cells
    )


def _at_risk(data: ReportData, landmarks: Sequence[float], unit: str | None) -> Iterator[Row]:
    for time in landmarks:
        is_followed = data.sample.time >= time * (1 - TIE_TOLERANCE)
        yield _at_landmark("Number at risk", time, unit, _count("", is_followed, data).by_arm)


def _cell(values: Sequence[float], text: Callable[[float], str], at_start: float) -> _Cell:
    """A curve that has not moved, or has run out, has no interval worth printing."""
    value, low, high = map(float, values)
    if np.isnan(value):
        return dict.fromkeys(["value", "value_lower", "value_upper"], np.nan), "not reached"
    if value == at_start or not high - low > 1e-12:
        remark = " (no events)" if value == at_start else ""
        return {"value": value, "value_lower": np.nan, "value_upper": np.nan}, text(value) + remark
    shown = f"{text(value)} ({text(low)} to {text(high)})"
    return {"value": value, "value_lower": low, "value_upper": high}, shown


def _event_free(data: ReportData, landmarks: Sequence[float], unit: str | None) -> Iterator[Row]:
    sample, medians, by_arm = data.sample, list[_Cell](), []
    if sample.other is not None:
        return
    decimals = time_decimals(sample.time.max())
    for _, own in data.arms().values():
        if not own.any():
            medians.append(({"value": np.nan}, "-"))
            by_arm.append(np.full((len(landmarks), 3), np.nan))
            continue
        times, curve, limits = kaplan_meier(sample.event[own], sample.time[own])
        curves = np.vstack([curve, limits])
        # A curve that has fallen to 0 has no upper limit there.
        ends = curve, limits[0], np.where(curve > 0, limits[1], 1)
        medians.append(_median([median_of(times, one) for one in ends], decimals))
        places = np.searchsorted(times, np.multiply(landmarks, 1 + TIE_TOLERANCE), side="right")
        values = np.insert(curves, 0, 1, axis=1)[:, places].T
        values[_is_beyond(landmarks, times[-1]) & (curve[-1] > 0)] = np.nan
        by_arm.append(values)
    label = "Median time to the event"
    yield Row([f"{label}, {units_text(unit)}"], {"measure": label, "time": np.nan}, medians)
    for place, time in enumerate(landmarks):
        yield _at_landmark("Event-free", time, unit, [_cell(v[place], share, 1) for v in by_arm])


def _is_beyond(landmarks: Sequence[float], last: float) -> Array:
    return np.array(landmarks, dtype=float) > last * (1 + TIE_TOLERANCE)


def median_of(times: Array, curve: Array) -> float:
    """Infinite if it is not reached."""
    reached = times[curve <= _HALF]
    return float(reached[0]) if reached.size else np.inf


def _median(found: list[float], decimals: int) -> _Cell:
    value, low, high = (fixed(v, decimals) if v < np.inf else "not reached" for v in found)
    text = value if found[0] == np.inf else f"{value} ({low} to {high})"
    return dict(zip(("value", "value_lower", "value_upper"), found, strict=True)), text


def _causes(data: ReportData, landmarks: Sequence[float], unit: str | None) -> Iterator[Row]:
    each = each_cause(data.sample)
    is_composite = sum(cause.is_counted for cause in each) > 1 and not data.sample.counts_subjects
    for cause in [counted_together(data.sample, terminal=False), *each] if is_composite else each:
        if cause in each and cause.name != _only_counted(data):
            yield _count(f"Events of {cause.name}", cause.sample.event_counts, data)
        means = MeanEvents.at(cause.sample, np.array(landmarks))
        values = np.stack([means.values, *means.limits(ndtri(0.975), not cause.is_recurrent)], -1)
        for arm, (_, own) in data.arms().items():
            values[arm, _is_beyond(landmarks, data.sample.time[own].max(initial=0))] = np.nan
        noun = "Mean count" if cause.is_recurrent else "Cumulative incidence"
        text = partial(fixed, decimals=2) if cause.is_recurrent else share
        for place, time in enumerate(landmarks):
            cells = [_cell(values[arm, place], text, 0) for arm in data.arms()]
            yield _at_landmark(f"{noun} of {cause.name}", time, unit, cells)


def _curves(
    data: ReportData, unit: str | None, where: str, style: CurveStyle, is_blind: bool
) -> Iterator[Figure]:
    sample, fit, ticks = data.sample, data.fit, " Ticks mark censoring."
    shown = sample, data.names, unit, style
    if sample.recurrences is not None:
        caption = f"Mean counts at {where}. No event follows a terminal one."
        if sample.recurrences.count.any():
            yield Figure(partial(draw_mean_count, *shown), caption + ticks, 3.7)
        if sample.ended.any():
            # They are not the endpoint, and so do not take its name.
            draw = partial(draw_incidence, *shown[:-1], replace(style, endpoint=None))
            caption = f"Terminal events at {where}."
            if sum(not cause.is_recurrent for cause in each_cause(sample)) > 1:
                caption += " Thick lines are all of them together, and thin ones each cause."
            yield Figure(draw, caption + ticks, 3.4)
    elif sample.other is not None:
        caption = f"Cumulative incidence at {where}. Thin lines are the competing causes."
        yield Figure(partial(draw_incidence, *shown), caption + ticks, 3.7)
    else:
        # An area's sign would say which arm is the treatment.
        has_area = not is_blind and fit is not None and fit.method.measures_area
        horizon = fit.effect.values["horizon"] if fit and has_area else None
        caption = f"Kaplan-Meier curve{'s' if len(data.names) > 1 else ''} at {where}.{ticks}"
        if has_area:
            caption += " The shaded area between them is the time saved, before any adjustment."
        yield Figure(partial(draw_curves, *shown, horizon), caption, 3.7)
