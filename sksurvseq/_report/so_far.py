"""The trial so far: accrual, events, follow-up and the curves."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sksurv.nonparametric import kaplan_meier_estimator

from .._data.days import days_in
from .._data.outcome import Outcome
from .._engine.looks import Look
from .._engine.state import MonitorState
from .._estimators.other_causes import each_cause
from .._kernels.mean_events import MeanEvents
from .._kernels.sample import Array, Sample
from .._utils.text import number, units_text
from ..plotting._events import draw_incidence, draw_mean_count
from ..plotting._survival import draw_curves, kaplan_meier
from .data import ReportData
from .parts import Figure, Part
from .plots import draw_progress

_LANDMARKS = {
    "days": [7, 14, 30, 60, 90, 180, 365, 730, 1095, 1825, 3650],
    "months": [1, 3, 6, 12, 18, 24, 36, 60, 120],
}
_MAX_LANDMARKS = 3
_HALF = 0.5 + 1e-12


def trial_so_far(
    state: MonitorState, look: Look, data: ReportData | str, is_blind: bool
) -> list[Part]:
    if isinstance(data, str):
        return [f"There are no survival curves, accrual plot or summary of follow-up: {data}"]
    remarks = list(_remarks(look, data))
    data = data.pooled() if data.hides_sizes else data
    calendar, sample = state.history.calendar, data.sample
    ends = data.entry + sample.time
    dates = Outcome(sample.time, sample.event, other=sample.other).event_dates(data.entry)
    progress = partial(draw_progress, calendar, data.entry, dates[np.isfinite(dates)], look.at)
    slack = 1 / days_in(calendar.unit) if calendar.unit and calendar.origin else 1e-9 * abs(look.at)
    has_left = ~sample.ended & (ends < look.at - slack)
    can_tell = has_left.sum() <= (~sample.ended).sum() / 2
    notes = "Median follow-up is by reverse Kaplan-Meier. Brackets hold 95% confidence intervals."
    if not can_tell:
        notes += (
            " Losses are not given: most subjects without an event were last seen before the "
            "cut-off, so the data cannot tell a loss from a visit that is due or a finished course."
        )
    return [
        *remarks,
        _by_arm(data, calendar.unit, has_left if can_tell else None),
        notes,
        Figure(progress, "Subjects entered and events seen, both arms together.", 2.6),
        *_curves(data, calendar.unit, state.history.name(look), is_blind),
    ]


def _curves(data: ReportData, unit: str | None, where: str, is_blind: bool) -> Iterator[Figure]:
    sample, fit = data.sample, data.fit
    shown = sample, data.names, unit
    if sample.recurrences is not None:
        caption = f"Mean counts at {where}. A subject who has died has no more events."
        if sample.recurrences.count.any():
            yield Figure(partial(draw_mean_count, *shown, True), caption, 3.9)
        if sample.ended.any():
            yield Figure(partial(draw_incidence, *shown, True), f"Terminal events at {where}.", 3.4)
    elif sample.other is not None:
        caption = f"Cumulative incidence at {where}. Thin lines are the competing causes."
        yield Figure(partial(draw_incidence, *shown, True), caption, 3.9)
    else:
        # An area's sign would say which arm is the treatment.
        has_area = not is_blind and fit is not None and fit.method.measures_area
        horizon = fit.effect.values["horizon"] if fit and has_area else None
        caption = f"Kaplan-Meier curves at {where}."
        if has_area:
            caption += " The shaded area between them is the time saved, before any adjustment."
        yield Figure(partial(draw_curves, *shown, horizon, True), caption, 3.9)


def _remarks(look: Look, data: ReportData) -> Iterator[str]:
    n, events = len(data.rows), int(data.sample.count_events())
    if (n, events) != (look.n, look.events):
        yield (
            f"This section is made from the data at hand, which give {n:,} subjects and {events:,} "
            f"events at this cut-off. The look itself had {look.n:,} and {look.events:,}."
        )
    if data.hides_sizes:
        yield (
            "The arms are pooled here: their sizes differ enough to break the code, should the "
            "protocol make one arm larger. If it does not, give report allocation=1."
        )


def _by_arm(data: ReportData, unit: str | None, has_left: Array | None) -> pd.DataFrame:
    sample, units = data.sample, units_text(unit)
    arms = [sample.treated == arm for arm in reversed(range(len(data.names)))]
    landmarks = _landmarks(min(sample.time[own].max(initial=0) for own in arms), unit)
    counts = {"Subjects": np.ones(len(sample.time), int), "Events": sample.event_counts}
    if sample.counts_subjects:
        counts["Subjects with an event or a terminal event"] = counts.pop("Events")
    elif sample.recurrences is not None:
        counts["Subjects with an event"] = sample.event_counts > 0
    if has_left is not None:
        counts["No longer followed (lost or finished)"] = has_left
    rows = [[label, *(f"{each[own].sum():,}" for own in arms)] for label, each in counts.items()]
    follow_up = (_median_follow_up(sample.ended[own], sample.time[own]) for own in arms)
    rows.append([f"Median follow-up, {units}", *follow_up])
    if sample.other is None:
        labels = [f"Median time to the event, {units}"]
        labels += [f"Event-free at {time:g} {units}" for time in landmarks]
        cells = (_survival_cells(sample.event[own], sample.time[own], landmarks) for own in arms)
        rows += map(list, zip(labels, *cells, strict=True))
    rows += _rows_by_cause(sample, arms, landmarks, units)
    return pd.DataFrame(rows, columns=["", *reversed(data.names)])


def _rows_by_cause(
    sample: Sample, arms: list[Array], landmarks: list[float], units: str
) -> Iterator[list[str]]:
    for cause in each_cause(sample):
        yield [f"Events of {cause.name}", *(f"{cause.sample.count_events(own):,}" for own in arms)]
        means = MeanEvents.at(cause.sample, np.array(landmarks))
        values = np.stack([means.values, *means.limits(ndtri(0.975), not cause.is_recurrent)])
        noun, style = (
            ("Mean count", ".2f") if cause.is_recurrent else ("Cumulative incidence", ".0%")
        )
        for time, at_time in zip(landmarks, values[:, len(arms) - 1 :: -1].T, strict=True):
            cells = (
                f"{mean:{style}} ({low:{style}} to {high:{style}})" for mean, low, high in at_time
            )
            yield [f"{noun} of {cause.name} at {time:g} {units}", *cells]


def _median_follow_up(ended: Array, time: Array) -> str:
    return _median(*kaplan_meier_estimator(ended, time, reverse=True)) if time.size else "-"


def _survival_cells(event: Array, time: Array, landmarks: list[float]) -> list[str]:
    if not time.size:
        return ["-"]
    times, curve, (low, high) = kaplan_meier(event, time)
    median = _median(times, curve)
    if curve[-1] <= _HALF:
        median += f" ({_median(times, low)} to {_median(times, high)})"
    places = np.searchsorted(times, np.multiply(landmarks, 1 + 1e-12), side="right")
    shares, lows, highs = (np.append(1, values)[places] for values in (curve, low, high))
    at_landmarks = [
        f"{s:.0%} ({a:.0%} to {b:.0%})" for s, a, b in zip(shares, lows, highs, strict=True)
    ]
    return [median, *at_landmarks]


def _median(times: Array, curve: Array) -> str:
    reached = times[curve <= _HALF]
    return number(reached[0], 3) if reached.size else "not reached"


def _landmarks(longest: float, unit: str | None) -> list[float]:
    """The last few round times that both arms have been followed to."""
    usual = [float(time) for time in _LANDMARKS.get(unit or "", [])]
    if not usual or longest < usual[0]:
        decade = 10.0 ** np.floor(np.log10(longest or 1))
        usual = [decade * step for step in (0.2, 0.5, 1, 2, 3, 5)]
    return [time for time in usual if time <= longest][-_MAX_LANDMARKS:]
