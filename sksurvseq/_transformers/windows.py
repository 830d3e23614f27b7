"""Overlapping follow-up windows as long data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.causes import EventCoding
from .._data.frames import find_column, to_pandas
from .._data.outcome import Outcome
from .._data.provenance import (
    EVENTS_BETWEEN_WINDOWS,
    MADE_FROM,
    SEEMED_RECURRENT,
    SubjectsOfWindows,
)
from .._data.table import FOLLOWED_UNTIL, WINDOW_COLUMNS, Table
from .._data.windows import check_window_settings, window_starts
from .._kernels.sample import TIE_TOLERANCE
from .._kernels.windows import is_between_windows, next_events, residual_times, windows_reached
from .._utils.arguments import show
from .._utils.cautions import raise_cautions
from .._utils.types import Cause, Column, TableLike
from ..exceptions import NotEstimableError
from .base import OutcomeTransformer, Reshaped, Reshaper


@dataclass(frozen=True, kw_only=True)
class _Windows(Reshaper):
    tau: float
    step: float | None
    starts: Sequence[float] | None

    def fitted_to(self, table: Table) -> Self:
        check_window_settings(self.tau, self.step, self.starts)
        window_starts(table.time, self.tau, self.step, self.starts)
        raise_cautions(table.cautions)
        return self

    def reshape(self, table: Table) -> Reshaped:
        own = table.subject_labels().name if self.coding.is_recurrent else None
        names = _added_by(self.coding)
        taken = [name for name in names if name in table.frame.columns and name != own]
        if taken:
            raise ValueError(
                f"The data already have the column {show(taken)}, which ResidualWindows would "
                f"overwrite. Rename it, as in table.rename(columns={{{taken[0]!r}: 'id'}}). If "
                "there is a row for each recurrent event, pass subject=."
            )
        starts = window_starts(table.time, self.tau, self.step, self.starts)
        counts = windows_reached(table.time, starts)
        rows = np.repeat(np.arange(len(table)), counts)
        if not rows.size:
            raise NotEstimableError(
                f"Nobody is followed as far as the first of starts, {starts[0]:g}: the longest "
                f"time is {table.time.max():g}. Start the windows earlier."
            )
        start = starts[np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]]
        time, event = next_events(table.outcome[rows], start)
        residual = residual_times(time, start)
        inside = residual <= self.tau + TIE_TOLERANCE * time
        subject = table.subject_labels()[rows].to_numpy()
        added = subject, start, start + self.tau, residual, table.time[rows]
        columns = dict(zip(names, added, strict=False))
        return rows, Outcome(np.minimum(residual, self.tau), event & inside), columns

    def apply_to(self, table: Table) -> tuple[Any, Any]:
        X, y = super().apply_to(table.with_baseline_only())
        starts = window_starts(table.time, self.tau, self.step, self.starts)
        hidden = table.event & is_between_windows(table.time, self.tau, starts)
        labels = table.subject_labels()
        SEEMED_RECURRENT.put(X, SEEMED_RECURRENT.of(table.original))
        EVENTS_BETWEEN_WINDOWS.put(X, frozenset(labels[hidden]))
        if table.other is not None:
            MADE_FROM.put(X, SubjectsOfWindows(labels, table.outcome, self.coding.counted))
        return X, y

    def for_prediction(self, X: TableLike) -> Any:
        frame = pd.DataFrame(to_pandas(X))
        return frame if find_column(frame, "window_start") else frame.assign(window_start=0.0)


def _added_by(coding: EventCoding) -> tuple[str, ...]:
    return (*WINDOW_COLUMNS, FOLLOWED_UNTIL) if coding.is_recurrent else WINDOW_COLUMNS


def coding_of_windows(windows: "ResidualWindows") -> EventCoding:
    if windows.subject is not None:
        cause = 1 if windows.cause is None else windows.cause
        return EventCoding.of_rows(windows, cause).counting_deaths()
    if windows.start is not None or str(windows.terminal) != "2":
        raise ValueError("terminal and start are for a row an event. Give subject= too.")
    return EventCoding.of_causes(windows.cause, windows.censored)


class ResidualWindows(OutcomeTransformer, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Give each subject a row for every follow-up window that it reaches.

    The other columns are repeated. The new ones are `subject` (the row's label, or its position
    if labels repeat), `window_start`, `window_end` and `residual_time`, the time left from the
    window's start. The time and the event are restricted to the window.

    With `subject`, the data have a row for each recurrent event. A window then runs to the first
    event or death at or after its start, and a further column, `followed_until`, has the end of the
    subject's follow-up. `WindowRMST` on the result is the published test of recurrent events.

    Parameters
    ----------
    tau : float
        The length of a window.
    step : float, optional
        The time between the starts of windows, ``tau / 2`` by default. Windows start for as long
        as anyone is followed.
    starts : sequence of float, optional
        The windows' start times, in place of `step`.
    time, event : str or int, default="time", "event"
        The outcome columns, when there is no `y`. Timedeltas come out as days.
    subject : str or int, optional
        For recurrent events, the column that says whose each row is. Any column that changes within
        a subject is missing in that subject's windows.
    cause : int, str or list, optional
        The causes that count: with `subject`, 1 by default. Without it, the others are censored.
    terminal, start, censored : optional
        As for `RecurrentWindowRMST`.

    Examples
    --------
    >>> import pandas as pd
    >>> ResidualWindows(tau=12).fit_transform(pd.DataFrame({"time": [17], "event": [1]}))
       time  event  subject  window_start  window_end  residual_time
    0  12.0      0        0           0.0        12.0           17.0
    1  11.0      1        0           6.0        18.0           11.0
    2   5.0      1        0          12.0        24.0            5.0
    """

    def __init__(
        self,
        tau: float,
        *,
        step: float | None = None,
        starts: Sequence[float] | None = None,
        time: Column = "time",
        event: Column = "event",
        subject: Column | None = None,
        cause: Cause | None = None,
        terminal: Cause | None = 2,
        start: Column | None = None,
        censored: Cause | None = None,
    ) -> None:
        self.tau = tau
        self.step = step
        self.starts = starts
        self.time = time
        self.event = event
        self.subject = subject
        self.cause = cause
        self.terminal = terminal
        self.start = start
        self.censored = censored

    def _added_columns(self) -> tuple[str, ...]:
        return _added_by(coding_of_windows(self))

    def _unfitted(self) -> Reshaper:
        windows = {name: getattr(self, name) for name in ("tau", "step", "starts")}
        windows["coding"] = coding_of_windows(self)
        return _Windows(name=type(self).__name__, time=self.time, event=self.event, **windows)
