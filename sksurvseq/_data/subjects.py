"""The subjects that a test compares."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.sample import Array, Covariates, Sample
from .._utils.cautions import Caution
from .._utils.types import Column, Label
from . import cautions
from .arms import Arms, read_arms
from .causes import SINGLE_EVENT, EventCoding
from .covariates import check_baseline, read_covariates
from .frames import find_column
from .labels import in_sorted_order, is_numeric, read_labels
from .outcome import Outcome
from .recurrent_signs import refuse_recurrent_rows
from .table import Table
from .units import read_clusters, read_pairs
from .values import read_numbers, refuse_missing
from .windows import LongData, whole_outcome


@dataclass(frozen=True, eq=False)
class Columns:
    """What a test reads from a table."""

    arm: Column
    treatment: Label
    control: Label
    time: Column
    event: Column
    pair: Any = None
    strata: tuple[Any, ...] = ()
    covariate: Any = None  # tested in place of the arm
    cluster: Any = None
    covariates: tuple[Any, ...] = ()  # in a model, beside the arm
    adjusters: tuple[Any, ...] = ()  # to adjust the test for
    needs_every_event: bool = False  # even one that long data have in no window
    coding: EventCoding = SINGLE_EVENT

    @property
    def has_units(self) -> bool:
        return self.pair is not None or self.cluster is not None

    @cached_property
    def key(self) -> str:
        """Equal for tests that read the same."""
        return repr(self)

    @cached_property
    def sort_key(self) -> str:
        """Equal for tests that can share a sort and the risk sets."""
        return repr(replace(self, pair=None, cluster=None, covariates=(), adjusters=()))


@dataclass(frozen=True, eq=False)
class Subjects:
    sample: Sample
    rows: Array | slice  # where the subjects are in the table
    labels: pd.Index
    unit_names: Array
    arms: Arms | None  # None when a covariate takes the place of the arm
    cautions: tuple[Caution, ...] = ()
    is_clustered: bool = False  # its units came as clusters, and not as pairs
    whole_outcome: Outcome | None = None  # with the causes and events that long data have lost

    @classmethod
    def read(cls, table: Table, columns: Columns) -> "Subjects":
        return _Reader(table, columns).subjects()

    def at_look(self, sample: Sample, kept: Array | slice, entered: Array) -> "Subjects":
        """The `kept` ones, with their outcomes so far. `entered` marks the table's rows."""
        arms = self.arms
        if arms is not None and arms.compared is not None:
            arms = replace(arms, codes=arms.codes[entered])
        rows = kept if isinstance(self.rows, slice) else self.rows[kept]
        labels, names = self.labels[kept], self.unit_names[kept]
        return Subjects(sample, rows, labels, names, arms, is_clustered=self.is_clustered)

    def with_all_events(self) -> "Subjects":
        if self.whole_outcome is None:
            return self
        return replace(self, sample=self.whole_outcome.in_sample(replace(self.sample, other=None)))

    def by_position(self, n_rows: int) -> "Subjects":
        """Labelled by their places in the table, which no cut changes."""
        labels = pd.RangeIndex(n_rows)[self.rows]
        names = np.asarray(labels) if self.sample.units is None else self.unit_names
        return replace(self, labels=labels, unit_names=names)

    def singletons(self) -> Array:
        """Which subjects have no partner in the data."""
        units = self.sample.units
        return np.ones(len(self.labels), bool) if units is None else units.sizes()[units.codes] == 1

    @property
    def n_pairs(self) -> int:
        """The units that have just one member in each arm."""
        if (units := self.sample.units) is None:
            return 0
        if not self.is_clustered:
            return len(units.codes) - units.count
        is_pair = (units.sizes() == 2) & (units.totals(self.sample.treated) == 1)
        return int(np.count_nonzero(is_pair))

    @property
    def n_strata(self) -> int:
        strata = self.sample.strata
        return 0 if strata is None else int(np.count_nonzero(np.bincount(strata)))


def baseline_columns(
    table: Table, columns: Columns, names: tuple[Any, ...], rows: Array | slice
) -> list[pd.Series]:
    taken = [find_column(table.frame, columns.arm), *table.outcome_labels]
    return [check_baseline(table.column("covariates", name).iloc[rows], taken) for name in names]


class _Reader:
    def __init__(self, table: Table, columns: Columns) -> None:
        self._table, self._columns = table, columns
        self._rows: Array | slice = slice(None)
        self._cautions = list(table.cautions)

    def subjects(self) -> Subjects:
        table, columns = self._table, self._columns
        arm = None if columns.covariate is not None else table.column("arm", columns.arm)
        pair = None
        if columns.pair is not None:
            pair = table.column("pair", columns.pair, "Pass pair=None if there are no pairs.")
        cluster = None if columns.cluster is None else table.column("cluster", columns.cluster)
        outcome, windows = table.outcome, None
        labels = table.frame.index if table.source is None else table.subject_labels()
        if outcome.other is not None:
            outcome = outcome.counting(columns.coding.causes(outcome.other.causes.labels))
        if table.is_long:
            long = LongData.read(table, [one for one in (arm, pair, cluster) if one is not None])
            outcome = long.with_every_event(table) if columns.needs_every_event else long.outcome
            labels, self._rows = long.labels, long.first_rows
            windows = long.tau, long.starts
        names = np.asarray(labels if table.is_long or pair is not None else table.subject_labels())
        arms, treated = None, np.zeros(len(labels), dtype=bool)
        if arm is not None:
            arms = read_arms(arm.iloc[self._rows], columns.treatment, columns.control)
            self._cautions += cautions.twin_of_an_arm(arm.name, arms)
            treated = arms.codes == arms.treated_code
            if (kept := arms.compared) is not None:
                self._rows = np.arange(len(table))[self._rows][kept]
                outcome, treated = outcome[kept], treated[kept]
                labels, names = labels[kept], names[kept]
        covariate, strata = self._covariate(), self._strata()
        sample = Sample(outcome.time, outcome.event, treated, other=outcome.other)
        sample = replace(sample, covariate=covariate, strata=strata, windows=windows)
        group = treated if strata is None else 2 * strata + treated
        refuse_recurrent_rows(table, self._rows, sample, group, cluster is not None)
        covariates, adjusters = map(self._covariates, (columns.covariates, columns.adjusters))
        sample = replace(sample, covariates=covariates, adjusters=adjusters)
        if cluster is not None:
            units, names = read_clusters(cluster.iloc[self._rows])
            sample = replace(sample, units=units)
            self._cautions += cautions.twin_clusters(cluster.name, names, units)
        if pair is not None:
            units, names = read_pairs(pair.iloc[self._rows], treated)
            sample = replace(sample, units=units)
            self._cautions += cautions.parted_pairs(pair.name, names, sample)
        self._cautions += cautions.wasteful_strata(columns.strata, sample)
        if sample.recurrences is None:
            self._cautions += cautions.repeated_subjects(table.frame, self._rows, sample)
        found = Subjects(sample, self._rows, labels, names, arms, tuple(self._cautions))
        whole = whole_outcome(table, labels) if table.is_long else None
        return replace(found, is_clustered=cluster is not None, whole_outcome=whole)

    def _column(self, parameter: str, name: Any) -> pd.Series:
        return self._table.column(parameter, name).iloc[self._rows]

    def _covariate(self) -> Array | None:
        if self._columns.covariate is None:
            return None
        column = self._column("covariate", self._columns.covariate)
        values = read_numbers(column, f"The covariate column {column.name!r}")
        # The test does not depend on the origin, and sums of squares lose digits far from it.
        return values - np.median(values)

    def _covariates(self, names: tuple[Any, ...]) -> Covariates | None:
        if not names:
            return None
        columns = baseline_columns(self._table, self._columns, names, self._rows)
        covariates, found = read_covariates(columns)
        self._cautions += found
        return covariates

    def _strata(self) -> Array | None:
        strata = None
        for name in self._columns.strata:
            column = self._column("strata", name)
            what = f"The strata column {column.name!r}"
            codes, found = read_labels(column)
            refuse_missing(column, codes < 0, what)
            codes, labels = in_sorted_order(codes, found)
            strays = [] if is_numeric(column) else list(cautions.stray_labels(what, labels, codes))
            self._cautions += strays or cautions.lone_strata(what, labels, codes)
            if strata is not None:
                codes = pd.factorize(strata * len(labels) + codes, sort=True)[0]
            strata = codes
        return strata
