"""The methods for the committee's report on several hypotheses."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypeVar

import pandas as pd

from .._data.accrual import Accrual
from .._monitor.reports import OF_AN_ENDPOINT, OF_ITSELF, OF_THE_TRIAL, Columns, settings_in
from .._utils.progress import Progress, showing_progress
from .._utils.types import TimeLike
from .state import FamilyState

_T = TypeVar("_T")
ForEach: TypeAlias = _T | Mapping[str, _T] | None  # for all the hypotheses, or by name


class FamilyReportsMixin(ABC):
    """It imports a higher layer, and does so late, because matplotlib is optional."""

    @abstractmethod
    def _with_data(self, data: Any) -> FamilyState: ...

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        blind: Literal["open", "coded"] | None = None,
        data: Any = None,
        protocol: str | None = None,
        endpoint: ForEach[str] = None,
        population: ForEach[str] = None,
        author: str | None = None,
        date: TimeLike | None = None,
        remarks: str | Sequence[str] | None = None,
        subgroups: ForEach[Columns] = None,
        baseline: ForEach[Columns] = None,
        landmarks: ForEach[Sequence[float]] = None,
        subjects: ForEach[int] = None,
        hazard_ratio: ForEach[float] = None,
        hazard: ForEach[str] = "any",
        max_follow_up: ForEach[float] = None,
        accrual: ForEach[Accrual | float] = None,
        lost_after: ForEach[float] = None,
        allocation: float | None = None,
        pooled_curve: bool = True,
        progress: Progress = True,
    ) -> None:
        """Write one HTML report of all the hypotheses for the data monitoring committee (DMC).

        Its first page says which are rejected and what the others still need, with each one's
        result, bounds, progress and conditional power. Each then has a section of its own. It needs
        matplotlib.

        Parameters
        ----------
        path : str or path
            The file. An earlier report there is replaced; any other file is not.
        title : str, optional
            The heading, such as the trial's name.
        blind : {"open", "coded"}, optional
            As for `GroupSequentialMonitor.report`. Neither form says what is rejected, since that
            would tell which arm does better. All the sections of a coded report share one code, so
            the hypotheses must compare the same two arms.
        data : dict or table, optional
            As for `fit`; by default, those of the latest call. A saved history holds no patient
            rows, so give them for the curves.
        protocol, author, date, remarks : optional
            As for `GroupSequentialMonitor.report`.
        endpoint, population, subgroups, baseline, landmarks, subjects, hazard_ratio : optional
            Likewise. Each is one value for all the hypotheses, or a dict by the names of some.
        hazard, max_follow_up, accrual, lost_after : optional
            Likewise, and also for all or by name.
        allocation, pooled_curve : optional
            As for `GroupSequentialMonitor.report`.
        progress : bool or "always", default=True
            As for `sksurvseq.simulation.simulate`.

        See Also
        --------
        report_tables : The same tables as DataFrames.
        """
        given = dict(locals())
        from .._report import report_of_hypotheses, write_page

        with showing_progress(progress):
            state = self._with_data(data)
            identity, options = _request(state, given)
            write_page(path, identity, lambda: report_of_hypotheses(state, options))

    def report_tables(
        self,
        *,
        formatted: bool = False,
        title: str | None = None,
        protocol: str | None = None,
        endpoint: ForEach[str] = None,
        population: ForEach[str] = None,
        author: str | None = None,
        date: TimeLike | None = None,
        remarks: str | Sequence[str] | None = None,
        blind: Literal["open", "coded"] | None = None,
        data: Any = None,
        subgroups: ForEach[Columns] = None,
        baseline: ForEach[Columns] = None,
        landmarks: ForEach[Sequence[float]] = None,
        subjects: ForEach[int] = None,
        hazard_ratio: ForEach[float] = None,
        hazard: ForEach[str] = "any",
        max_follow_up: ForEach[float] = None,
        accrual: ForEach[Accrual | float] = None,
        lost_after: ForEach[float] = None,
        allocation: float | None = None,
        pooled_curve: bool = True,
        progress: Progress = True,
    ) -> dict[str, pd.DataFrame]:
        """Give the tables of the DMC report, for a report of your own.

        Parameters
        ----------
        formatted : bool, default=False
            Give each table as the report prints it, in text. By default it holds the numbers.
        title, protocol, endpoint, population, author, date, remarks : optional
            As for `report`. They are in the table "about".
        blind, data, subgroups, baseline, landmarks, subjects, hazard_ratio : optional
            As for `report`.
        hazard, max_follow_up, accrual, lost_after, allocation, pooled_curve : optional
            As for `report`.
        progress : bool or "always", default=True
            As for `sksurvseq.simulation.simulate`.

        Returns
        -------
        dict of pandas.DataFrame
            By name, as listed in :doc:`/report`. The hypotheses' tables of one name are joined,
            with a column that names the hypothesis.
        """
        given = dict(locals())
        from .._report import report_of_hypotheses, tables_of

        with showing_progress(progress):
            state = self._with_data(data)
            identity, options = _request(state, given)
            return tables_of(identity, report_of_hypotheses(state, options), formatted)


def _request(state: FamilyState, given: dict[str, Any]) -> tuple[Any, Any]:
    """What the report says of itself, and each hypothesis' options."""
    from .._report import Identity, options_by_hypothesis

    shared, each = settings_in(given, OF_THE_TRIAL), settings_in(given, OF_AN_ENDPOINT)
    identity = Identity.of(hypotheses=state.plan.names, **settings_in(given, OF_ITSELF))
    return identity, options_by_hypothesis(state.plan, shared, **each)
