"""A monitor's methods for the committee's report."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import pandas as pd

from .._data.accrual import Accrual
from .._engine.state import MonitorState
from .._utils.progress import Progress, showing_progress
from .._utils.types import TableLike, Target, TimeLike

Columns: TypeAlias = str | Sequence[str] | Mapping[str, str]  # a dict gives their labels


class ReportsMixin(ABC):
    """It imports a higher layer, and does so late, because matplotlib is optional."""

    @abstractmethod
    def _with_data(self, X: TableLike | None, y: Target) -> MonitorState: ...

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        blind: Literal["open", "coded"] | None = None,
        subgroups: Columns | None = None,
        subjects: int | None = None,
        hazard_ratio: float | None = None,
        X: TableLike | None = None,
        y: Target = None,
        allocation: float | None = None,
        hazard: str = "any",
        max_follow_up: float | None = None,
        accrual: Accrual | float | None = None,
        protocol: str | None = None,
        endpoint: str | None = None,
        population: str | None = None,
        author: str | None = None,
        date: TimeLike | None = None,
        remarks: str | Sequence[str] | None = None,
        baseline: Columns | None = None,
        landmarks: Sequence[float] | None = None,
        lost_after: float | None = None,
        pooled_curve: bool = True,
        progress: Progress = True,
    ) -> None:
        """Write a self-contained HTML report for the data monitoring committee (DMC).

        It needs matplotlib. A section that cannot be produced is left out, with a sentence that
        says why.

        Parameters
        ----------
        path : str or path
            The file. An earlier report there is replaced; any other file is not.
        title : str, optional
            The heading, such as the trial's name.
        blind : {"open", "coded"}, optional
            "open" gives the report for an open session, which pools the arms and has no
            comparisons. "coded" calls them A and B (or P and Q, if those are their own names), and
            leaves out whatever would tell which is which. The history keeps the code for the whole
            trial. Arms of clearly unequal size are refused.
        subgroups : str, list or dict, optional
            Columns of categories, for a descriptive forest plot. A dict gives each its label.
        subjects : int, optional
            The planned total sample size. Enrolment is shown against it, and the forecast needs it
            while subjects are still entering.
        hazard_ratio : float, optional
            The design effect, for conditional power. By default it is the futility rule's.
        X, y : optional
            The data, as for `forecast`.
        allocation : float, optional
            For a coded report, the planned ratio of the arms' sizes, which must be 1. Without it,
            the results by arm are pooled if the sizes suggest another ratio.
        hazard, max_follow_up, accrual : optional
            For the forecast, as for `forecast`. Subjects who reach `max_follow_up` are counted as
            finished, and not as lost.
        protocol, endpoint, population, author : str, optional
            Shown under the heading. The protocol's number is also in each page's footer, and the
            endpoint on the plots' axes.
        date : str or date, optional
            The date of the report, as distinct from the data cut-off.
        remarks : str or list of str, optional
            The statistician's own paragraphs, for the first page. They are printed as they are
            given, in a blinded report too.
        baseline : str, list or dict, optional
            Columns to summarise by arm. Text, and whole numbers with up to five values, are
            counted by category; other numbers get their mean, quartiles and range. A dict gives
            each its label.
        landmarks : list of float, optional
            The times since entry at which to tabulate the curves. The default is round times, to
            which later looks only add.
        lost_after : float, optional
            The time without contact after which a subject is lost to follow-up, in the unit of
            the times. The default is 2.2 times the median time since the last contact.
        pooled_curve : bool, default=True
            False leaves the pooled curve, and the values read from it, out of an open report.
        progress : bool or "always", default=True
            As for `sksurvseq.simulation.simulate`.

        See Also
        --------
        report_tables : The same tables as DataFrames.
        """
        from .._report import Identity, ReportOptions, report_of_monitor, write_page

        identity = Identity.of(**settings_in(locals(), OF_ITSELF))
        options = ReportOptions.of(**settings_in(locals()))
        with showing_progress(progress):
            state = self._with_data(X, y)
            write_page(path, identity, lambda: report_of_monitor(state, options))

    def report_tables(
        self,
        *,
        formatted: bool = False,
        title: str | None = None,
        protocol: str | None = None,
        endpoint: str | None = None,
        population: str | None = None,
        author: str | None = None,
        date: TimeLike | None = None,
        remarks: str | Sequence[str] | None = None,
        blind: Literal["open", "coded"] | None = None,
        subgroups: Columns | None = None,
        subjects: int | None = None,
        hazard_ratio: float | None = None,
        X: TableLike | None = None,
        y: Target = None,
        allocation: float | None = None,
        hazard: str = "any",
        max_follow_up: float | None = None,
        accrual: Accrual | float | None = None,
        baseline: Columns | None = None,
        landmarks: Sequence[float] | None = None,
        lost_after: float | None = None,
        pooled_curve: bool = True,
        progress: Progress = True,
    ) -> dict[str, pd.DataFrame]:
        """Give the tables of the DMC report, for a report of your own.

        They are those that `report` would print, so blinded ones hold nothing more than it does.

        Parameters
        ----------
        formatted : bool, default=False
            Give each table as the report prints it, in text. By default it holds the numbers.
        title, protocol, endpoint, population, author, date, remarks : optional
            As for `report`. They are in the table "about".
        blind, subgroups, subjects, hazard_ratio, X, y, allocation : optional
            As for `report`.
        hazard, max_follow_up, accrual, baseline, landmarks, lost_after, pooled_curve : optional
            As for `report`.
        progress : bool or "always", default=True
            As for `sksurvseq.simulation.simulate`.

        Returns
        -------
        dict of pandas.DataFrame
            By name, as listed in :doc:`/report`. A table that the report would leave out is absent.

        Examples
        --------
        >>> from sksurvseq import GroupSequentialMonitor, Logrank
        >>> from sksurvseq.datasets import load_cgd
        >>> test = Logrank(treatment="interferon")
        >>> plan = {"looks": [15, 30, 44], "schedule": "events", "time_unit": "days"}
        >>> monitor = GroupSequentialMonitor(test, **plan)
        >>> monitor.fit(*load_cgd()).report_tables()["bounds"][["bound", "crossed"]]
              bound  crossed
        0  efficacy     True
        1    safety    False
        """
        from .._report import Identity, ReportOptions, report_of_monitor, tables_of

        identity = Identity.of(**settings_in(locals(), OF_ITSELF))
        options = ReportOptions.of(**settings_in(locals()))
        with showing_progress(progress):
            return tables_of(identity, report_of_monitor(self._with_data(X, y), options), formatted)


OF_ITSELF = ("title", "remarks", "protocol", "endpoint", "population", "author", "date")
OF_THE_TRIAL = ("blind", "allocation", "pooled_curve")
OF_AN_ENDPOINT = (
    *("endpoint", "subgroups", "baseline", "landmarks", "subjects", "hazard_ratio"),
    *("hazard", "max_follow_up", "accrual", "lost_after"),
)


def settings_in(
    arguments: dict[str, Any], names: Sequence[str] = (*OF_THE_TRIAL, *OF_AN_ENDPOINT)
) -> dict[str, Any]:
    """Those of a method's arguments that have these names."""
    return {name: arguments[name] for name in names}
