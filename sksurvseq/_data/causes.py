"""Event columns that hold causes: which label is a censoring, which counts, and which competes."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.events import Causes
from .._kernels.sample import Array
from .._utils.arguments import is_list, is_number, show, suggestion
from .._utils.cautions import Caution
from .._utils.text import listed
from .cautions import stray_labels
from .frames import check_name
from .labels import in_sorted_order, is_misspelt, loosely, read_labels
from .values import EVENT_WORDS, refuse, refuse_censoring_flag, refuse_missing

_CENSORED = (0.0, "censored", "censor", "censoring")
_MIN_UNCENSORED = 30  # rows, from which it is a surprise that none is censored
_LIKE_A_CENSORING = re.compile(
    r"cens|lost|ltfu|withdr|drop.?out|\balive|ongoing|complet|event.?free|no.?event|^none$|"
    r"end of|cut.?off|last (seen|contact|known)"
)


@dataclass(frozen=True)
class EventCoding:
    """How to read an event column. By default it says yes or no, once for each subject."""

    cause: tuple[Any, ...] | None = None
    censored: tuple[Any, ...] | None = None  # beside 0 and "censored"
    subject: Any = None  # given if there is a row for each event
    terminal: tuple[Any, ...] = ()
    start: Any = None
    counts_subjects: bool = False  # "events" are the subjects with a recurrence or a death
    takes_any_cause: bool = False  # for a step that hands the causes on, and counts none

    @classmethod
    def of_causes(cls, cause: Any, censored: Any, takes_any_cause: bool = False) -> "EventCoding":
        if cause is None and censored is not None and not takes_any_cause:
            raise ValueError(
                f"censored={censored!r} is for a column of causes. Say which of them is the event "
                "with cause=, or leave it out."
            )
        causes, others = _labels("cause", cause), _labels("censored", censored)
        if causes == ():
            raise ValueError("cause must name at least one cause, such as cause=1.")
        return cls(causes, others, takes_any_cause=takes_any_cause and cause is None).checked()

    @classmethod
    def of_rows(cls, settings: Any, cause: Any, counts_subjects: bool = False) -> "EventCoding":
        """From an estimator's `subject`, `terminal`, `start` and `censored`."""
        if check_name("subject", settings.subject) is None:
            raise ValueError(
                "subject must name the column that says whose each row is. With one event a "
                "subject, use a test such as Logrank or CumulativeIncidence."
            )
        causes, terminal = _labels("cause", cause), _labels("terminal", settings.terminal) or ()
        if causes is None or not (causes or (counts_subjects and terminal)):
            raise ValueError(f"cause must name the events to count, such as 1; got {cause!r}.")
        censored, start = (
            _labels("censored", settings.censored),
            check_name("start", settings.start),
        )
        return cls(causes, censored, settings.subject, terminal, start, counts_subjects).checked()

    def counting_deaths(self) -> "EventCoding":
        return replace(self, cause=(*self.recurrent, *self.terminal))

    def checked(self) -> "EventCoding":
        censored = _keys((0, *(self.censored or _CENSORED)))
        if both := [label for label in self.named if loosely(label) in censored]:
            raise ValueError(
                f"{show(both)} means a censoring, so it cannot be a cause too. Give cause= and "
                "terminal= the labels of events, and censored= those of censorings. If 0 is an "
                "event in your data, recode it."
            )
        return self

    @property
    def named(self) -> tuple[Any, ...]:
        return (*(self.cause or ()), *self.terminal)

    @property
    def has_causes(self) -> bool:
        return self.cause is not None or self.takes_any_cause

    @property
    def is_recurrent(self) -> bool:
        return self.subject is not None

    @property
    def recurrent(self) -> tuple[Any, ...]:
        """The causes that do not end follow-up."""
        own = self.cause if self.is_recurrent else None
        return tuple(label for label in own or () if loosely(label) not in _keys(self.terminal))

    @property
    def counted(self) -> tuple[frozenset[Any], bool]:
        """Equal for tests whose "events" are the same."""
        return _keys((1,) if self.cause is None else self.cause), self.counts_subjects

    @property
    def layout(self) -> tuple[Any, ...]:
        """Equal for tests that can share one reading of a table."""
        sets = self.censored or (), self.terminal, self.recurrent
        return self.subject, self.start, *map(_keys, sets)

    def causes(self, labels: Sequence[Any]) -> Causes:
        """`labels` are those that end follow-up in a table."""
        counts_all = self.takes_any_cause or self.counts_subjects
        is_counted = tuple(counts_all or loosely(label) in self.counted[0] for label in labels)
        return Causes(tuple(labels), is_counted, self.recurrent, self.counts_subjects)

    def describe(self) -> str:
        return describe_causes(self.cause or ())


SINGLE_EVENT = EventCoding()


def describe_causes(labels: Sequence[Any]) -> str:
    """Text stands for itself, and a code is "cause 2"."""
    keys = [loosely(label) for label in labels]
    if any(isinstance(key, str) for key in keys):
        return listed(labels)
    return f"cause{'s' if len(keys) > 1 else ''} {listed(f'{key:g}' for key in keys or [1])}"


def shared_coding(codings: Sequence[EventCoding]) -> EventCoding:
    """That under which a table is read for all these tests. The first says what is counted."""
    first = codings[0]
    is_plain = [not coding.has_causes for coding in codings]
    is_of_one = all(coding.counted == SINGLE_EVENT.counted for coding in codings)
    if len({coding.layout for coding in codings}) > 1 or (any(is_plain) and not is_of_one):
        raise ValueError(
            "The tests read the event column in different ways, so they cannot share a table. Give "
            "each a cause=, with the same censored=, subject=, terminal= and start=, and the same "
            "recurrent causes. Another endpoint is a hypothesis of a MultipleTestingMonitor."
        )
    return SINGLE_EVENT if any(is_plain) else first


def _labels(name: str, given: Any) -> tuple[Any, ...] | None:
    if given is None:
        return None
    labels = list(given) if is_list(given) and not isinstance(given, bytes) else [given]
    labels = sorted(labels, key=str) if isinstance(given, set | frozenset) else labels
    labels = [label.item() if isinstance(label, np.generic) else label for label in labels]
    if not all(isinstance(v, str | bool) or (is_number(v) and np.isfinite(v)) for v in labels):
        raise TypeError(f"{name} must be a code, a text label, or a list of them; got {given!r}.")
    return tuple(labels)


def _keys(labels: Iterable[Any]) -> frozenset[Any]:
    return frozenset(map(loosely, labels))


@dataclass(frozen=True, eq=False)
class CauseColumn:
    """A table's event column, row by row."""

    values: pd.Series  # as written
    ending: Array  # 0, or the place among `labels` of a cause that ends follow-up, from 1
    is_recurrence: Array
    labels: tuple[Any, ...]
    censored_label: Any
    cautions: tuple[Caution, ...]

    @classmethod
    def read(cls, column: pd.Series, what: str, coding: EventCoding) -> "CauseColumn":
        refuse_censoring_flag(column, what)
        codes, found = read_labels(column)
        refuse_missing(column, codes < 0, what)
        codes, labels = in_sorted_order(codes, found)
        keys = [loosely(label) for label in labels]
        if all(isinstance(label, str) for label in labels) and set(keys) <= set(EVENT_WORDS):
            keys = [key if key in _keys(coding.named) else EVENT_WORDS[key] for key in keys]
        censored = (_keys(_CENSORED) | _keys(coding.censored or ())) - _keys(coding.named)
        events = {
            key: label for key, label in zip(keys, labels, strict=True) if key not in censored
        }
        events = {
            key: label if isinstance(key, str) else _whole(key) for key, label in events.items()
        }
        is_censored = np.array([key in censored for key in keys])
        if coding.takes_any_cause and not events and set(keys) == {0, 1}:
            raise ValueError(
                f"{what} holds 0 and 1, and 0 always means a censoring, so censored=1 leaves no "
                f"event. Make an event column with table[{column.name!r}] == 0."
            )
        for bad, problem, fix in _faults(events, bool(is_censored.any()), coding):
            if bad:
                raise refuse(
                    column, np.isin(codes, [keys.index(k) for k in bad]), what, problem, fix
                )
        endings = [k for k in events if not coding.is_recurrent or k in _keys(coding.terminal)]
        ending = np.array([endings.index(key) + 1 if key in endings else 0 for key in keys])
        is_recurrence = np.array([key in _keys(coding.recurrent) for key in keys])
        is_text = any(isinstance(key, str) for key in keys)
        censored_label = next(iter(coding.censored or ["censored" if is_text else 0]))
        if is_censored.any():
            censored_label = column.iloc[int(np.argmax(codes == is_censored.argmax()))]
        cautions = list(_cautions(what, events, bool(is_censored.any()), len(codes), coding))
        if is_text:  # labels that differ only in case are one cause
            first = np.array([keys.index(key) for key in keys])
            kept, merged = np.unique(first, return_inverse=True)
            cautions += stray_labels(what, [labels[code] for code in kept], merged[codes])
        own = tuple(events[key] for key in endings)
        return cls(
            column.copy(), ending[codes], is_recurrence[codes], own, censored_label, tuple(cautions)
        )

    def written(self, rows: Array, has_happened: Array) -> pd.Series:
        """The chosen rows, with a censoring in place of each event that is still to come."""
        values, label = self.values.take(rows), self.censored_label
        is_later = ~has_happened & ((self.ending[rows] > 0) | self.is_recurrence[rows])
        if isinstance(values.dtype, pd.CategoricalDtype) and label not in values.cat.categories:
            values = values.cat.add_categories([label])
        elif values.dtype == bool:
            label = False
        elif isinstance(next(iter(values), None), str):
            label = str(label)
        return values.mask(is_later, label)


def _whole(code: float) -> Any:
    return int(code) if float(code).is_integer() else code


def _faults(
    events: dict[Any, Any], has_censorings: bool, coding: EventCoding
) -> Iterator[tuple[list[Any], str, str]]:
    """The keys at fault, the problem and the fix. `events` has each key's label."""
    named = _keys(coding.named)
    others = [key for key in events if key not in named]
    text = [key for key in others if isinstance(key, str)]
    yield (
        [key for key in others if key not in text and not (key > 0 and float(key).is_integer())],
        "has no code of a cause",
        "Codes are whole numbers, with 0 for a censoring. Correct those, or list them in "
        "censored=.",
    )
    if coding.is_recurrent and coding.cause:
        yield (
            others,
            f"has neither cause={_stated(coding.cause)} nor terminal={_stated(coding.terminal)}",
            "List the events to count in cause=, the deaths in terminal=, and any other label of "
            "the end of follow-up, or of an event that plays no part, in censored=.",
        )
    for name, labels in {"cause": coding.cause, "censored": coding.censored}.items():
        # A label may have no row yet, but not be of another type or a slip of the pen.
        for label in (label for label in labels or () if loosely(label) not in events):
            is_text = isinstance(loosely(label), str)
            twins = [events[key] for key in text if is_text and is_misspelt(label, key)]
            is_other_type = bool(others) and len(text) == (0 if is_text else len(others))
            if (twins or is_other_type) if name == "cause" else (twins and not has_censorings):
                fix = f"Give {name}= a label as the column has it.{suggestion(label, twins)}"
                yield others, f"has no {name}={label!r}, but other causes", fix
    if coding.censored != () and text and not (coding.is_recurrent and coding.cause):
        yield (
            [key for key in text if _LIKE_A_CENSORING.search(key)],
            "has a label that reads as a censoring, and would be taken for an event,",
            "List every label of a censoring in censored=. If this one is a competing event, label "
            "the censorings 'censored', and pass censored=[].",
        )
        yield (
            [] if has_censorings or coding.censored else text,
            "has no label 'censored', and so would be taken to hold an event",
            "List every label of a censoring in censored=, or say with censored=[] that there is "
            "none.",
        )


def _cautions(
    what: str, events: dict[Any, Any], has_censorings: bool, rows: int, coding: EventCoding
) -> Iterator[Caution]:
    others = [label for key, label in events.items() if key not in _keys(coding.named)]
    text = [label for label in others if isinstance(label, str)]
    for label in (label for label in coding.cause or () if loosely(label) not in events):
        if close := suggestion(label, text):
            yield Caution(
                "absent_cause",
                f"{what} has no cause={label!r}: either none has come yet, or it is misspelt."
                + close,
            )
    is_told = coding.censored == () or coding.takes_any_cause or coding.is_recurrent
    # Two causes and no censoring are complete follow-up. A third may well be the censoring.
    if others and len(events) > 2 and not (has_censorings or is_told) and rows >= _MIN_UNCENSORED:
        yield Caution(
            "no_censorings",
            f"{what} has no censoring, since {show(others)} was taken for a competing event. If it "
            "means a censoring, list it in censored=. If nobody is censored, pass censored=[].",
        )


def _stated(labels: tuple[Any, ...]) -> str:
    return repr(labels[0] if len(labels) == 1 else list(labels))
