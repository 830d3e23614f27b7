"""Cross-validation that keeps the members of a pair together."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_random_state

from ._data.causes import EventCoding
from ._data.labels import read_labels
from ._data.table import Table
from ._data.values import refuse_missing
from ._kernels.sample import Array
from ._utils.arguments import check_count, check_flag
from ._utils.types import Cause, Column, TableLike, Target

__all__ = ["PairKFold"]


class PairKFold(BaseCrossValidator):
    """K-fold cross-validation that keeps pairs together, and balances the arms and the events.

    Pairs are grouped by their members' arms and event indicators, and each group is spread evenly
    over the folds. The rows of one subject from `ResidualWindows` stay together too.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    shuffle : bool, default=False
        Assign each group's pairs to the folds in a random order, and not in the order of the rows.
    random_state : int or numpy.random.RandomState, optional
        The seed for shuffling.
    pair : str, int or None, default="pair"
        The column that identifies the pair. None takes each subject on its own.
    arm : str or int, default="arm"
        The column that holds the arm.
    time, event : str or int, default="time", "event"
        The outcome columns, when there is no `y`.
    subject : str or int, optional
        For recurrent events, the column that says whose each row is. Its rows stay together.
    censored : int, str or list, optional
        If the event column holds causes, the labels of a censoring beside 0 and "censored".

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from sksurvseq import PairedYLS
    >>> from sksurvseq.datasets import load_retinopathy
    >>> scores = cross_val_score(PairedYLS(treatment="laser"), *load_retinopathy(), cv=PairKFold(3))
    >>> bool((scores > 2).all())
    True
    """

    def __init__(
        self,
        n_splits: int = 5,
        *,
        shuffle: bool = False,
        random_state: Any = None,
        pair: Column | None = "pair",
        arm: Column = "arm",
        time: Column = "time",
        event: Column = "event",
        subject: Column | None = None,
        censored: Cause | None = None,
    ) -> None:
        self.n_splits = check_count("n_splits", n_splits, at_least=2)
        self.shuffle = check_flag("shuffle", shuffle)
        if random_state is not None and not shuffle:
            raise ValueError(
                "random_state has no effect without shuffle=True. Set both or neither."
            )
        self.random_state = random_state
        self.pair = pair
        self.arm = arm
        self.time = time
        self.event = event
        self.subject = subject
        self.censored = censored

    def get_n_splits(self, X: TableLike = None, y: Target = None, groups: Any = None) -> int:
        """Give the number of folds.

        Parameters
        ----------
        X, y, groups : object
            Not used.

        Returns
        -------
        int
            `n_splits`.
        """
        return self.n_splits

    def split(
        self, X: TableLike, y: Target = None, groups: None = None
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of each fold's training and held-out rows.

        Parameters
        ----------
        X : table or array-like
            A row for each subject.
        y : structured array, optional
            The event indicator, then the time. Without it, `X` must hold both.
        groups : None
            Not supported: the pairs are read from `X`.

        Yields
        ------
        train, test : numpy.ndarray
            Row positions.
        """
        if groups is not None:
            raise ValueError(
                "PairKFold reads the pairs from X. Leave out groups, or use GroupKFold."
            )
        coding = EventCoding.of_causes(None, self.censored, takes_any_cause=True)
        table = Table.read(X, y, time=self.time, event=self.event, arm=self.arm, coding=coding)
        units = self._units(table)
        count = units.max() + 1
        if count < self.n_splits:
            raise ValueError(f"n_splits={self.n_splits} is more than the {count} pairs. Use fewer.")
        order = np.arange(count)
        if self.shuffle:
            order = check_random_state(self.random_state).permutation(count)
        dealt = order[np.lexsort(self._kinds(table, units)[:, order])]
        folds = np.empty(count, dtype=np.intp)
        folds[dealt] = np.arange(count) % self.n_splits
        rows = np.arange(len(table)) if table.positions is None else table.positions
        for fold in range(self.n_splits):
            yield rows[folds[units] != fold], rows[folds[units] == fold]

    def _units(self, table: Table) -> Array:
        own = np.arange(len(table))
        if table.is_long:
            own = read_labels(table.column("long data", "subject"))[0]
        elif self.subject is not None:
            column = table.column("subject", self.subject)
            own = read_labels(column)[0]
            refuse_missing(column, own < 0, f"The subject column {column.name!r}")
        if self.pair is None:
            return pd.factorize(own)[0]
        column = table.column("pair", self.pair, "Pass pair=None if there are no pairs.")
        pairs = read_labels(column)[0]
        return pd.factorize(np.where(pairs >= 0, pairs, -1 - own))[0]

    def _kinds(self, table: Table, units: Array) -> Array:
        """For each unit, whether it has an event in each arm, then whether it has a member."""
        column = table.column("arm", self.arm)
        arms, labels = read_labels(column)
        refuse_missing(column, arms < 0, f"The arm column {column.name!r}")
        kinds = np.zeros((2, len(labels), units.max() + 1), dtype=bool)
        kinds[0, arms[table.event], units[table.event]] = True
        kinds[1, arms, units] = True
        return kinds.reshape(2 * len(labels), -1)
