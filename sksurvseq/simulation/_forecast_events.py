"""The dates of event counts, from blinded data."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.accrual import Accrual
from .._data.recurrent_signs import refuse_recurrent_rows
from .._data.table import Table
from .._data.timeline import Timeline
from .._data.units import read_clusters
from .._forecast.options import ForecastOptions
from .._forecast.projector import TrialProjector
from .._forecast.result import Forecast, forecast_counts
from .._kernels.sample import Sample
from .._utils.arguments import check_count, check_size, seed_from
from .._utils.cautions import raise_cautions
from .._utils.progress import Progress, showing_progress
from .._utils.types import Column, Seed, TableLike, Target, TimeLike


def forecast_events(
    X: TableLike,
    y: Target = None,
    *,
    events: Any,
    subjects: int | None = None,
    hazard: str = "any",
    max_follow_up: float | None = None,
    accrual: Accrual | float | None = None,
    lost_after: float | None = None,
    data_cutoff: TimeLike | None = None,
    cluster: Column | None = None,
    entry: Column | None = "entry",
    time: Column = "time",
    event: Column = "event",
    time_unit: str | None = None,
    n_trials: int = 2000,
    random_state: Seed = 0,
    progress: Progress = True,
) -> Forecast:
    """Forecast when given numbers of events will be reached, from blinded data.

    The hazards of the event and of loss to follow-up are fitted to the pooled data. The rest of the
    trial is then simulated many times, allowing for the uncertainty in those hazards, in the shape
    that the hazard takes later on, and in the rate of entry. :doc:`/methods` has the model.

    Parameters
    ----------
    X : table or array-like
        A row for each subject. No arm column is read.
    y : structured array, optional
        The event indicator, then the time. Without it, `X` must hold both.
    events : int or list of int
        The counts whose dates are wanted.
    subjects : int, optional
        The planned total sample size. It is needed while subjects are still entering.
    hazard : {"any", "peaked", "flat"}, default="any"
        The shapes that the hazard may take beyond the follow-up seen so far. "any" lets it stay
        level, rise or fall. "peaked" also lets it die away, as the hazard of relapse does, and
        gives a wider interval. "flat" keeps the latest hazard and rate of entry as they are.
    max_follow_up : float, optional
        The longest that the protocol follows a subject after entry, in the unit of the times.
    accrual : Accrual or float, optional
        The planned rates of entry into the whole trial, with time 0 at the data cut-off. They are
        taken as known. By default the recent rate goes on, with its uncertainty.
    lost_after : float, optional
        The time without contact after which a subject is lost to follow-up, in the unit of
        the times. The default is 2.2 times the median time since the last contact.
    data_cutoff : float, str or date, optional
        Forecast from the data up to here; by default, to the last time recorded.
    cluster : str or int, optional
        The column of pairs or clusters, whose dependence widens the prediction interval.
    entry, time, event, time_unit : optional
        As for `CalendarSnapshot`.
    n_trials : int, default=2000
        The number of simulated continuations of the trial.
    random_state : int, default=0
        The seed.
    progress : bool or "always", default=True
        As for `sksurvseq.simulation.simulate`.

    Returns
    -------
    Forecast
        Its `table` has each count's median date and 90% prediction interval. It states its
        `assumptions`.

    Examples
    --------
    >>> from sksurvseq.datasets import load_cgd
    >>> cut = {"data_cutoff": "1989-07-15", "time_unit": "days"}
    >>> forecast = forecast_events(*load_cgd(), events=40, **cut)
    >>> forecast.table["at"].dt.year.tolist()
    [1989]
    """
    counts = [check_count("events", one) for one in (events if np.iterable(events) else [events])]
    if not counts:
        raise ValueError("events must list at least one count.")
    options = ForecastOptions(subjects, hazard, max_follow_up, accrual, lost_after)
    trials = check_count("n_trials", n_trials)
    check_size("n_trials", trials, "A few thousand serve.", 1_000_000)
    table = Table.read(X, y, time=time, event=event, time_unit=time_unit, entry=entry)
    if table.is_long:
        raise ValueError("forecast_events cannot take long data. Give it one row for each subject.")
    refuse_recurrent_rows(table, slice(None), table.outcome, None, cluster is not None)
    timeline = Timeline.read(table, entry)
    calendar, at = timeline.calendar, float(timeline.last_recorded())
    if data_cutoff is not None:
        at = calendar.offset(data_cutoff, "data_cutoff")
    whole_day = timeline.is_whole_day(at, by_events=data_cutoff is None)
    seen = timeline.cut(at, whole_day)
    sample = Sample(seen.time, seen.event, np.zeros(len(table), dtype=bool))
    if cluster is not None:
        sample = replace(sample, units=read_clusters(table.column("cluster", cluster))[0])
    rows, now = np.flatnonzero(seen.entered), timeline.instant(at, whole_day)
    projector = TrialProjector(
        [sample.of_rows(rows)], timeline.dated_entry[rows], now, calendar, options
    )
    if max(counts) > projector.size:
        raise ValueError(
            f"events={max(counts)} is more than the trial's {projector.size} subjects. Ask for "
            "fewer, or give subjects=, the number planned in all."
        )
    raise_cautions(projector.cautions())
    with showing_progress(progress):
        return forecast_counts(projector, counts, trials, seed_from(random_state))
