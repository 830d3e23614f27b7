"""Competing and recurrent events in an ADaM time-to-event table."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._data.dates import Dates, days_between
from .._data.labels import loosely, read_labels
from .._data.values import refuse, refuse_missing
from .._kernels.sample import Array
from .._utils.arguments import is_list, is_number, show, suggestion
from .._utils.cautions import Caution, raise_cautions

_DEATH = re.compile(r"\b(death|died|dead|deceased|mortality)\b", re.IGNORECASE)


def with_competing(reasons: Array, competing: Any, descriptions: Callable[[], pd.Series]) -> Array:
    """Each row's code, from its `CNSR` and, if any cause is named in text, its `EVNTDESC`."""
    causes = list(competing) if is_list(competing) else [competing]
    if not all(isinstance(cause, str) or (is_number(cause) and cause > 0) for cause in causes):
        raise ValueError(
            "competing must list values of EVNTDESC, as text, or of CNSR, as numbers above 0; got "
            f"{competing!r}."
        )
    event = (reasons == 0).astype(int)
    for code, cause in enumerate(causes, 2):
        if isinstance(cause, str):
            codes, labels = read_labels(descriptions())
            is_cause = np.array([loosely(one) == loosely(cause) for one in labels] + [False])[codes]
            held = f"EVNTDESC holds {show(sorted(labels, key=str), 12)}.{suggestion(cause, labels)}"
        else:
            is_cause, held = (
                reasons == cause,
                f"CNSR holds {show(np.unique(reasons).astype(int), 12)}.",
            )
        if not is_cause.any():
            text = f"No row has competing={cause!r}: either none has come yet, or it is misspelt."
            raise_cautions([Caution("no_competing_event", f"{text} {held}")])
        if (event[is_cause] > 1).any():
            raise ValueError(
                f"competing={competing!r} names some rows twice. List each cause once."
            )
        event[is_cause] = code
    return event


def unlisted_deaths(descriptions: pd.Series, event: Array) -> Iterator[Caution]:
    """A censoring's description may name the death that did not come, though not at its start."""
    codes, labels = read_labels(descriptions)
    deaths = {
        str(labels[code])
        for kind, find in enumerate([_DEATH.match, _DEATH.search])
        for code in np.unique(codes[(event == kind) & (codes >= 0)])
        if find(str(labels[code]))
    }
    if deaths:
        yield Caution(
            "unlisted_deaths",
            f"EVNTDESC holds {show(sorted(deaths))}, which was read as a recurrence or a "
            "censoring, so no test would know of those deaths. List them in competing=, or pass "
            "competing=[].",
        )


def since_first_start(subjects: pd.Series, start: Dates, days: Array) -> tuple[Dates, Array]:
    """Each row's entry, and the days from then to its `ADT`. `days` count from its own `start`."""
    subject = read_labels(subjects)[0]
    refuse_missing(subjects, subject < 0, "USUBJID")
    stamps = start.stamps.reset_index(drop=True)
    first = stamps.groupby(subject).transform("idxmin").to_numpy()
    stamps, written = (own.iloc[first].set_axis(own.index) for own in (start.stamps, start.written))
    entry = Dates(stamps, written, start.zone)
    offset = (days_between(entry, start) / pd.Timedelta(1, unit="D")).to_numpy(float)
    days = days + offset
    order = np.lexsort((offset, days, subject))
    gap = np.zeros(len(days))
    gap[order[1:]] = (offset[order[1:]] - days[order[:-1]]) * (np.diff(subject[order]) == 0)
    has_spells = np.bincount(subject, offset > 0)[subject] > 0
    if (is_apart := has_spells & ((gap < 0) | (gap > 1))).any():
        fix = (
            "These tests take a subject to be at risk from entry until its last row. Correct the "
            "dates or, to count a gap as time at risk, give every row the first STARTDT."
        )
        problem = "has a row whose STARTDT leaves a gap after the ADT before it, or overlaps it,"
        raise refuse(subjects, is_apart, "USUBJID", problem, fix)
    return entry, days
