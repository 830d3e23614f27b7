"""The subjects that a test compares."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.sample import Array, Sample
from .arms import Arms, read_arms, read_pairs
from .table import Table
from .values import read_labels, read_numbers, refuse_missing
from .windows import LongData


@dataclass(frozen=True)
class Subjects:
    sample: Sample
    labels: pd.Index
    units: Any
    arms: Arms | None  # None when a covariate takes the place of the arm
    rows: Array | slice  # where the subjects are in the table

    @classmethod
    def read(
        cls,
        table: Table,
        *,
        arm: Any,
        treatment: Any,
        control: Any,
        pair: Any = None,
        strata: Any = None,
        covariate: Any = None,
    ) -> "Subjects":
        arm_column = None if covariate is not None else table.column("arm", arm)
        pair_column = None
        if pair is not None:
            pair_column = table.column("pair", pair, "Pass pair=None if there are no pairs.")
        time, event, labels, windows = table.time, table.event, table.frame.index, None
        rows: Array | slice = slice(None)
        if table.is_long:
            long = LongData.read(table, [c for c in (arm_column, pair_column) if c is not None])
            time, event, labels, rows = long.time, long.event, long.labels, long.first_rows
            windows = long.tau, long.starts
        units = labels if table.is_long or pair is not None else table.subject_labels()
        arms, treated = None, np.zeros(len(time), dtype=bool)
        if arm_column is not None:
            arms = read_arms(arm_column.iloc[rows], treatment, control)
            treated = arms.treated
            if arms.compared is not None:
                rows = np.arange(len(table))[rows][arms.compared]
                time, event, treated, labels, units = (
                    values[arms.compared] for values in (time, event, treated, labels, units)
                )
        pairs = None
        if pair_column is not None:
            pairs, units = read_pairs(pair_column.iloc[rows], treated)
        sample = Sample(
            time,
            event,
            treated,
            pairs=pairs,
            covariate=None if covariate is None else _read_covariate(table, covariate),
            strata=None if strata is None else _read_strata(table, strata, rows),
            windows=windows,
        )
        return cls(sample, labels, units, arms, rows)

    def singletons(self) -> Array:
        """Which subjects have no partner in the data."""
        alone = np.ones(len(self.labels), dtype=bool)
        for members in self.sample.pairs or ():
            alone[members] = False
        return alone


def _read_covariate(table: Table, name: Any) -> Array:
    column = table.column("covariate", name)
    values = read_numbers(column, f"The covariate column {column.name!r}")
    # The test does not depend on the origin, and sums of squares lose digits far from it.
    return values - np.median(values)


def _read_strata(table: Table, names: Any, rows: Array | slice) -> Array:
    strata = np.zeros(len(table), dtype=np.intp)[rows]
    for name in names if isinstance(names, list | tuple) else [names]:
        column = table.column("strata", name).iloc[rows]
        codes, labels = read_labels(column)
        refuse_missing(column, codes < 0, f"The strata column {column.name!r}")
        strata = pd.factorize(strata * len(labels) + codes)[0]
    return strata
