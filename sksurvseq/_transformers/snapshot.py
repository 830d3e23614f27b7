"""The trial as it stood on a given day."""

from typing import Any

import numpy as np

from .._arguments import check_count
from .._kernels.snapshot import cut, event_times
from .._records.calendar import Calendar, format_moment
from .._records.table import Table
from ..exceptions import NotEstimableError
from .base import OutcomeTransformer, Reshaped


class CalendarSnapshot(OutcomeTransformer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Cut a trial's data at a calendar time, or at the time of the n-th event.

    Subjects who enter later are left out, and the others are censored at the cut. An event that
    falls on the cut counts.

    Parameters
    ----------
    at : float, str or date, optional
        The time or date of the cut, of the same kind as the entries.
    events : int, optional
        In place of `at`: cut when this many events have been seen. Events that tie with the last
        of them count too. `fit` finds that time, and other data are then cut at it.
    time_unit : {"days", "weeks", "months", "years", "hours", "minutes", "seconds"}, optional
        What the times count. It is needed when entries are dates. A year is 365.25 days and a
        month a twelfth of that. Timedeltas come out as numbers of this unit, or of days.
    entry : str, int or None, default="entry"
        The column of entry times or dates. None means that everyone entered at time 0.
    time, event : str or int, default="time", "event"
        The outcome columns, when there is no `y`.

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

    _is_snapshot = True

    def __init__(
        self,
        at: Any = None,
        *,
        events: int | None = None,
        time_unit: str | None = None,
        entry: str | int | None = "entry",
        time: str | int = "time",
        event: str | int = "event",
    ) -> None:
        self.at = at
        self.events = events
        self.time_unit = time_unit
        self.entry = entry
        self.time = time
        self.event = event

    def _learn(self, table: Table) -> None:
        if (self.at is None) == (self.events is None):
            raise ValueError(
                f"Give CalendarSnapshot either at or events; got at={self.at!r} and "
                f"events={self.events!r}."
            )
        calendar, entry = Calendar.read(table, self.entry)
        if self.events is None:
            offset = calendar.offset(self.at, "at")
        else:
            count = np.array([check_count("events", self.events)])
            offset = float(event_times(entry, table.time, table.event, count)[0])
            if np.isinf(offset):
                raise NotEstimableError(
                    f"events={self.events} was asked for, but the data hold {table.event.sum()} "
                    "events. Ask for fewer, or wait for more."
                )
        self._calendar, self._offset = calendar, offset
        self.at_ = calendar.moment(offset)

    def _reshape(self, table: Table) -> Reshaped:
        _, entry = self._calendar.read_further(table, self.entry)
        entered, time, event = cut(entry, table.time, table.event, self._offset)
        rows = np.flatnonzero(entered)
        if not rows.size:
            first = self._calendar.text(entry.min())
            raise NotEstimableError(
                f"Nobody had entered by the cut at {format_moment(self.at_)}: the first entry is "
                f"at {first}. Cut later, and give `at` on the scale of the entries."
            )
        return rows, time[rows], event[rows], {}
