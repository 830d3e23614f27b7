"""The trial as it stood on a given day."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._data.calendar import NO_DATES, Calendar
from .._data.causes import EventCoding
from .._data.frames import find_column
from .._data.outcome import nth_date
from .._data.provenance import ENTRY_OF_CUT, SEEMED_RECURRENT, UNCUT_COLUMNS
from .._data.recurrent_signs import recurring_subjects
from .._data.table import Table
from .._data.timeline import Timeline
from .._utils.arguments import check_count, show
from .._utils.cautions import raise_cautions
from .._utils.types import Cause, Column, TimeLike
from ..exceptions import NotEstimableError
from .base import OutcomeTransformer, Reshaped, Reshaper


@dataclass(frozen=True, kw_only=True)
class _Cut(Reshaper):
    at: Any
    events: int | None
    time_unit: str | None
    entry: Column | None
    calendar: Calendar = NO_DATES
    offset: float = np.nan
    whole_day: bool = False

    def read_options(self) -> dict[str, Any]:
        return {"time_unit": self.time_unit, "entry": self.entry, "to_cut": True}

    def fitted_to(self, table: Table) -> Self:
        if (self.at is None) == (self.events is None):
            raise ValueError(
                f"Give CalendarSnapshot either at or events; got at={self.at!r} and "
                f"events={self.events!r}."
            )
        if self.events is not None and self.coding.takes_any_cause and table.causes is not None:
            raise ValueError(
                f"The event column holds the causes {show(table.causes.labels)}. Say which of them "
                f"count towards events={self.events} with cause=."
            )
        timeline = Timeline.read(table, self.entry)
        if self.events is None:
            offset = timeline.calendar.offset(self.at, "at")
        else:
            offset = float(nth_date(timeline.event_dates(), check_count("events", self.events)))
            if np.isinf(offset):
                raise NotEstimableError(
                    f"events={self.events} was asked for, but the data hold {table.event.sum()} "
                    "events. Ask for fewer, or wait for more."
                )
        raise_cautions(timeline.rounding_cautions([offset]))
        whole_day = timeline.is_whole_day(offset, by_events=self.events is not None)
        return replace(self, calendar=timeline.calendar, offset=offset, whole_day=whole_day)

    def reshape(self, table: Table) -> Reshaped:
        timeline = Timeline.read(table, self.entry, known=self.calendar)
        seen = timeline.cut(self.offset, self.whole_day)
        rows = np.flatnonzero(seen.entered)
        if not rows.size:
            raise NotEstimableError(
                f"Nobody had entered by the cut at {self.calendar.text(self.offset)}: the first "
                f"entry is at {self.calendar.text(timeline.entry.min())}. Cut later, and give `at` "
                "on the scale of the entries."
            )
        return rows, seen[rows], {}

    def apply_to(self, table: Table) -> tuple[Any, Any]:
        X, y = super().apply_to(table)
        if self.entry is not None:
            ENTRY_OF_CUT.put(X, frozenset([find_column(table.frame, self.entry)]))
        seemed = SEEMED_RECURRENT.of(table.original) or recurring_subjects(table) is not None
        SEEMED_RECURRENT.put(X, seemed)
        return X, y

    def left_uncut(self, table: Table) -> frozenset[Any]:
        earlier = UNCUT_COLUMNS.of(table.original)
        uncut = frozenset(table.frame.columns) if earlier is None else earlier
        return uncut - set(table.outcome_labels)


class CalendarSnapshot(OutcomeTransformer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Cut a trial's data at a calendar time, or at the time of the n-th event.

    This gives the data as they stood at an interim analysis. Subjects who enter later are left out,
    and the others are censored at the cut-off. An event that falls on the cut-off counts, and a
    date with no time of day includes that whole day.

    The event column may hold competing causes, and there may be a row for each recurrent event.
    Each row is cut on its own, so a subject's later rows all become censorings at the cut-off.

    Parameters
    ----------
    at : float, str or date, optional
        The time or date of the cut, of the same kind as the entries.
    events : int, optional
        In place of `at`: cut when this many events have been seen. Events that tie with the last
        of them count too. `fit` finds that time, and other data are then cut at it.
    time_unit : {"days", "weeks", "months", "years", "hours", "minutes", "seconds"}, optional
        The unit of the times. It is needed when entries are dates. A year is 365.25 days and a
        month a twelfth of that. Timedeltas come out as numbers of this unit, or of days.
    entry : str, int or None, default="entry"
        The column of entry times or dates. None means that everyone entered at time 0.
    time, event : str or int, default="time", "event"
        The outcome columns, when there is no `y`. `time` may name end dates, which come out as
        the time from entry, in days unless `time_unit` says otherwise.
    cause : int, str or list, optional
        With `events`, the causes that count, if the event column holds several.
    censored : int, str or list, optional
        The labels that mean a censoring, beside 0 and "censored".

    Attributes
    ----------
    at_ : float or pandas.Timestamp
        The time or date of the cut.

    Examples
    --------
    >>> from sksurvseq.datasets import load_cgd
    >>> X, y = CalendarSnapshot("1989-07-15", time_unit="days").resample(*load_cgd())
    >>> len(X), int(y["event"].sum())
    (128, 27)
    """

    def __init__(
        self,
        at: TimeLike | None = None,
        *,
        events: int | None = None,
        time_unit: str | None = None,
        entry: Column | None = "entry",
        time: Column = "time",
        event: Column = "event",
        cause: Cause | None = None,
        censored: Cause | None = None,
    ) -> None:
        self.at = at
        self.events = events
        self.time_unit = time_unit
        self.entry = entry
        self.time = time
        self.event = event
        self.cause = cause
        self.censored = censored

    def _unfitted(self) -> Reshaper:
        cut = {name: getattr(self, name) for name in ("at", "events", "time_unit", "entry")}
        cut["coding"] = EventCoding.of_causes(self.cause, self.censored, takes_any_cause=True)
        return _Cut(name=type(self).__name__, time=self.time, event=self.event, **cut)

    def _keep(self, reshaper: _Cut) -> None:
        super()._keep(reshaper)
        self.at_ = reshaper.calendar.moment(reshaper.offset)
