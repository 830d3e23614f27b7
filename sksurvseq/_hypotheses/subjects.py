"""Joining the hypotheses' tables by subject, and correlating their statistics."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, product, starmap
from typing import Any

import numpy as np
import pandas as pd

from .._data.calendar import Calendar
from .._data.frames import find_column
from .._data.labels import as_number, loosely, read_labels
from .._data.values import refuse, refuse_missing
from .._engine.batch import View
from .._engine.correlation import LookCorrelation
from .._engine.engine import LookStatistics
from .._engine.plan import Plan
from .._engine.trial import Trial
from .._estimators.contract import column_setting
from .._kernels.ledger import Grouping, Influence
from .._kernels.sample import Array
from .._utils.arguments import show
from .._utils.cautions import Caution
from .names import about
from .plan import FamilyPlan

_SAME_ENTRY = 1e-6  # covers another export of the same times
_ARM_BITS = 62
_MIN_ALIKE = 5  # fewer entries may agree by chance


@dataclass(frozen=True, eq=False)
class SharedSubjects:
    count: int
    places: Mapping[str, Array]  # of each table's rows; none if all tables have the same rows
    cautions: tuple[Caution, ...] = ()


class JointCorrelation:
    """Takes the hypotheses' looks in order."""

    def __init__(self, subjects: SharedSubjects) -> None:
        self._places, self._looks = subjects.places, LookCorrelation("influence", subjects.count)
        self._groupings: dict[Grouping, Grouping] = {}

    def add(self, name: str, view: View, events: Array, size: int | None = None) -> None:
        if name in self._places:
            view = replace(view, influence=[self._placed(name, one) for one in view.influence])
        self._looks.add(view, events, size)

    def so_far(self) -> Callable[[Array | slice], Array]:
        if not len(self._looks):
            return np.zeros((1, 0, 0)).__getitem__
        return partial(self._looks.until, len(self._looks) - 1)

    def _placed(self, name: str, influence: Influence) -> Influence:
        places, grouping = self._places[name], influence.grouping
        if grouping is not None:
            grouping = self._groupings.setdefault(
                grouping, Grouping(places[grouping.rows], grouping.units)
            )
        return Influence(places[influence.rows], influence.values, grouping)


def check_one_calendar(calendars: Mapping[str, Calendar]) -> None:
    for (name, one), (other, two) in combinations(calendars.items(), 2):
        problem = None
        if (one.origin is None) != (two.origin is None):
            problem = "one has dates as entries, and the other numbers. Give both dates."
        elif one.origin is None and len({one.unit, two.unit} - {None}) > 1:
            problem = f"their times count {one.unit} and {two.unit}. Give both one time_unit."
        elif one.zone and two.zone and _offset(one, one.origin) != _offset(two, one.origin):
            problem = f"their entries are in {one.zone} and in {two.zone}. Give both one time zone."
        if problem:
            raise ValueError(f"{name!r} and {other!r} cannot be cut at one date: {problem}")


def _offset(calendar: Calendar, moment: Any) -> Any:
    return moment.tz_localize("UTC").tz_convert(calendar.zone).utcoffset()


@dataclass(frozen=True, eq=False)
class _Roster:
    """One table, by the subjects of all the tables."""

    arm_column: Any
    entry_column: Any
    arms: Array  # a bit for each arm that the subject has a row in; 0 if it has no row
    entry: Array  # the earliest


def join_subjects(plan: FamilyPlan, tables: Mapping[str, tuple[Plan, Trial]]) -> SharedSubjects:
    """By the column `id`, refusing a subject whose arm or entry differs between the tables."""
    found = {}
    for name, (own, trial) in tables.items():
        with about(name):
            found[name] = _read_ids(trial, plan.id, _has_units(own))
    _check_one_kind({name: labels for name, (_, labels) in found.items()}, plan.id)
    codes, labels = pd.factorize(np.concatenate([labels for _, labels in found.values()]))
    ends = np.cumsum([len(labels) for _, labels in found.values()])
    places, rosters, arm_codes = {}, {}, dict[Any, int]()
    calendar = next(iter(tables.values()))[1].timeline.calendar
    for (name, (own, trial)), shared in zip(
        tables.items(), np.split(codes, ends[:-1]), strict=True
    ):
        # A row that a pipeline drops need have no identifier.
        places[name] = np.append(shared, len(labels))[found[name][0]]
        arm = column_setting(own.tests[0].estimator, "arm")
        subjects, arms = places[name][trial.rows], np.zeros(len(labels), np.int64)
        np.bitwise_or.at(arms, subjects, _arm_bits(trial, arm, arm_codes)[trial.rows])
        entry = np.full(len(labels), np.inf)
        dates = trial.timeline.calendar.converted(trial.timeline.entry, calendar)
        np.minimum.at(entry, subjects, dates[trial.rows])
        has_arms = find_column(trial.table.frame, arm) is not None
        rosters[name] = _Roster(
            arm if has_arms else object(), plan.monitors[name].entry, arms, entry
        )
    cautions = [
        c
        for pair in combinations(rosters.items(), 2)
        for c in _compare(dict(pair), labels, plan.id)
    ]
    return SharedSubjects(len(labels) + 1, places, tuple(cautions))


def _has_units(plan: Plan) -> bool:
    """Whether its tests may take several rows of one subject, as a pair or a cluster."""
    return all(
        m is None or m.columns.pair is not None or m.columns.cluster is not None
        for m in plan.methods
    )


def _read_ids(trial: Trial, name: Any, has_units: bool) -> tuple[Array, Array]:
    column = trial.table.column("id", name)
    codes, labels = read_labels(column)
    own, used, what = column.iloc[trial.rows], codes[trial.rows], f"The id column {column.name!r}"
    refuse_missing(own, used < 0, what)
    if not has_units and (is_repeated := np.bincount(used)[used] > 1).any():
        fix = (
            "A subject is in one arm, and has one row in a table: correct the rows. If they are a "
            "pair or a cluster, use a test with pair= or cluster=."
        )
        raise refuse(own, is_repeated, what, "has a subject in two arms or on two rows", fix)
    return codes, np.asarray(labels) if isinstance(labels, np.ndarray) else np.array(labels, object)


def _check_one_kind(labels: Mapping[str, Array], column: Any) -> None:
    texts = {name: isinstance(own[0], str) for name, own in labels.items()}
    if len(set(texts.values())) > 1:
        text, other = (next(n for n in texts if texts[n] == kind) for kind in (True, False))
        if not np.isnan([as_number(label) for label in labels[text]]).all():
            raise ValueError(
                f"The id column {column!r} holds text for {text!r} ({show(labels[text], 3)}) and "
                f"numbers for {other!r} ({show(labels[other], 3)}). Give both one type."
            )


def _arm_bits(trial: Trial, arm: Any, known: dict[Any, int]) -> Array:
    if (label := find_column(trial.table.frame, arm)) is None:
        return np.ones(len(trial.table), np.int64)
    codes, labels = read_labels(trial.table.frame[label])
    bits = [known.setdefault(loosely(one), len(known)) % _ARM_BITS for one in [*labels, None]]
    return (1 << np.array(bits, np.int64))[codes]


def _compare(rosters: dict[str, _Roster], labels: Array, column: Any) -> Iterator[Caution]:
    """Hypotheses that name other columns, as in a factorial trial, may differ in them."""
    (name, one), (other, two) = rosters.items()
    both, common = (one.arms > 0) & (two.arms > 0), one.arms & two.arms
    differences = {}
    if one.arm_column == two.arm_column:
        differences["are in two arms"] = both & (common != one.arms) & (common != two.arms)
    if one.entry_column == two.entry_column:
        is_same = np.isclose(one.entry, two.entry, rtol=_SAME_ENTRY, atol=_SAME_ENTRY)
        is_alike = (one.arms == two.arms) | (one.arm_column != two.arm_column)
        differences["have two entries"] = both & is_alike & ~is_same
    for problem, differs in differences.items():
        if differs.any():
            raise ValueError(
                f"Some subjects {problem}, one in the table of {name!r} and another in that of "
                f"{other!r}: {column!r} is {show(labels[differs])}. Correct the tables, or name "
                "the column that identifies a subject in all of them with id=."
            )
    entries = [np.sort(own.entry[own.arms > 0]) for own in (one, two)]
    if not both.any() and np.ptp(entries[0]) and np.array_equal(entries[0], entries[1]):
        yield Caution(
            "no_shared_subjects",
            f"The tables of {name!r} and {other!r} have the same entries, but no value of "
            f"{column!r} in common, so they are taken to be independent. Spell a subject's "
            "identifier one way in both.",
        )


def share_one_arm(trials: Mapping[str, Trial], looks: Mapping[str, LookStatistics]) -> bool:
    """As treatments do that come in tables of their own, each with the control."""
    arms, calendar = [], None
    for name, look in looks.items() if len(looks) > 1 else ():
        trial = trials[name]
        calendar = calendar or trial.timeline.calendar
        if (seen := trial.two_arms(look.cut, look.view)) is not None:
            entry = trial.timeline.dated_entry[seen.rows]
            sample = seen.subjects.sample
            entry = trial.timeline.calendar.converted(entry, calendar)
            marks = entry if np.ptp(entry) else sample.time
            arms.append([np.sort(marks[sample.treated == arm]) for arm in (False, True)])
    return any(
        sum(starmap(_are_same_subjects, product(*pair))) == 1 for pair in combinations(arms, 2)
    )


def _are_same_subjects(one: Array, other: Array) -> bool:
    return len(one) == len(other) >= _MIN_ALIKE and bool(np.allclose(one, other, atol=_SAME_ENTRY))
