"""How a transformer that changes rows and outcomes behaves in each way of calling it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._data.causes import EventCoding
from .._data.deferred import Deferred, defer
from .._data.frames import find_column, to_pandas
from .._data.outcome import Outcome
from .._data.provenance import UNCUT_COLUMNS, carry_notes
from .._data.table import Table
from .._kernels.sample import Array
from .._utils.arguments import check_choice, show
from .._utils.base import SurvivalEstimator
from .._utils.types import Column, TableLike, Target

Reshaped = tuple[Array, Outcome, dict[str, Any]]  # rows, their outcomes and new columns


@dataclass(frozen=True, kw_only=True)
class Reshaper(ABC):
    """A transformer's settings and its work. It is what a placeholder carries."""

    name: str
    time: Column
    event: Column
    coding: EventCoding

    def __str__(self) -> str:
        return self.name

    @abstractmethod
    def fitted_to(self, table: Table) -> Self: ...

    @abstractmethod
    def reshape(self, table: Table) -> Reshaped: ...

    def for_prediction(self, X: TableLike) -> Any:
        return X

    def read_options(self) -> dict[str, Any]:
        return {}

    def left_uncut(self, table: Table) -> frozenset[Any] | None:
        return UNCUT_COLUMNS.of(table.original)

    def read(self, X: TableLike, y: Target) -> Table:
        table = Table.read(
            X, y, time=self.time, event=self.event, coding=self.coding, **self.read_options()
        )
        if table.is_long:
            raise ValueError(
                f"{self.name} cannot take long data, whose times count from a window's start. "
                "Take the CalendarSnapshot first, and make ResidualWindows once, after it."
            )
        return table

    def apply(self, X: TableLike, y: Target) -> tuple[Any, Any]:
        return self.apply_to(self.read(X, y))

    def apply_to(self, table: Table) -> tuple[Any, Any]:
        rows, outcome, added = self.reshape(table)
        frame, outcomes = table.rebuilt(rows, outcome, added)
        return table.like_original(frame, rows), outcomes


class OutcomeTransformer(TransformerMixin, SurvivalEstimator, ABC, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    time: Column
    event: Column

    def fit(self, X: TableLike, y: Target = None) -> Self:
        """Check the data and the settings.

        Parameters
        ----------
        X : table or array-like
            A row for each subject, or for each event.
        y : structured array, optional
            The event indicator, then the time. Without it, `X` must hold both.

        Returns
        -------
        self
            The fitted transformer.
        """
        reshaper = self._unfitted()
        table = reshaper.read(X, y)
        self._keep(reshaper.fitted_to(table))
        self._remember_columns(table.frame)
        self._fitted_with_y = y is not None
        return self

    def transform(self, X: TableLike) -> Any:
        """Reshape records, or hand on `X` and this step if the outcomes are held apart.

        Parameters
        ----------
        X : table or array-like
            A row for each subject, or for each event.

        Returns
        -------
        table or placeholder
            After ``fit(records)``, a table of the caller's library. After ``fit(X, y)``, an
            object that only this package's estimators take: they apply the step to `y` as well.
        """
        check_is_fitted(self)
        if self._fitted_with_y or isinstance(X, Deferred) or self._lacks_outcomes(X):
            return defer(X, self._reshaper)
        table = self._reshaper.read(X, None)
        records = self._in_chosen_library(self._reshaper.apply_to(table)[0])
        UNCUT_COLUMNS.put(records, self._reshaper.left_uncut(table))
        return records

    def resample(self, X: TableLike, y: Target) -> tuple[Any, Any]:
        """Fit, and reshape `X` and `y` together, for use with any scikit-survival code.

        Parameters
        ----------
        X : table or array-like
            A row for each subject, or for each event.
        y : structured array
            The event indicator, then the time.

        Returns
        -------
        X : table or array
            The new rows, in the caller's library.
        y : structured array
            Their outcomes, under the same field names.
        """
        if y is None:
            raise ValueError("resample needs y. For records alone, call fit_transform(records).")
        self.fit(X, y)
        reshaped, outcomes = self._reshaper.apply(X, y)
        return self._in_chosen_library(reshaped), outcomes

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Give the names of the output's columns.

        Parameters
        ----------
        input_features : array-like of str, optional
            The input's names, if it had none. Otherwise they must be those seen in `fit`.

        Returns
        -------
        numpy.ndarray
            The input's names, then those of any new columns.
        """
        check_is_fitted(self)
        seen = getattr(self, "feature_names_in_", None)
        names = [f"x{i}" for i in range(self.n_features_in_)] if seen is None else list(seen)
        if input_features is not None:
            given = list(input_features)
            if len(given) != len(names) or (seen is not None and given != names):
                raise ValueError(
                    f"input_features is not equal to feature_names_in_: got {show(given, 20)}, "
                    f"but fit saw {show(names, 20)}."
                )
            names = given
        return np.array(
            [*names, *(n for n in self._added_columns() if n not in names)], dtype=object
        )

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the library of the tables that come out.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            "default" keeps the caller's library. None changes nothing.

        Returns
        -------
        self
            The transformer.
        """
        if transform is not None:
            self._output = check_choice("transform", transform, ("default", "pandas", "polars"))
        return self

    def __sklearn_clone__(self) -> Self:
        return super().__sklearn_clone__().set_output(transform=getattr(self, "_output", None))

    @abstractmethod
    def _unfitted(self) -> Reshaper: ...

    def _added_columns(self) -> tuple[str, ...]:
        return ()

    def _keep(self, reshaper: Any) -> None:
        self._reshaper = reshaper

    def _lacks_outcomes(self, X: TableLike) -> bool:
        frame = pd.DataFrame(to_pandas(X))
        return all(find_column(frame, name) is None for name in (self.time, self.event))

    def _in_chosen_library(self, X: TableLike) -> Any:
        converted = self._converted(X)
        carry_notes(X, converted)
        return converted

    def _converted(self, X: TableLike) -> Any:
        library = getattr(self, "_output", None) or get_config()["transform_output"]
        if library == "default" or type(X).__module__.split(".")[0] == library:
            return X
        frame = pd.DataFrame(to_pandas(X))
        if not hasattr(self, "feature_names_in_") and library == "polars":
            frame = frame.set_axis(self.get_feature_names_out(), axis=1)
        if library == "pandas":
            return frame
        return nw.from_dict(dict(nw.from_native(frame).to_dict()), backend=library).to_native()
