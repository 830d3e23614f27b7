"""What a simulation of several hypotheses found."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._hypotheses.estimator import MultipleTestingMonitor
from .._hypotheses.levels import NEVER
from .._hypotheses.names import check_known
from .._kernels.sample import Array
from .._utils.arguments import check_count, is_list
from .._utils.text import Block, Heading, Summary, number, units_text
from ._family_trials import FunctionTrials, ScenarioTrials


class MultipleTestingSimulation:
    """The operating characteristics of a `MultipleTestingMonitor`, estimated by `simulate`.

    Safety and futility bounds are advice, and stop no trial here.

    Attributes
    ----------
    power : pandas.Series
        For each hypothesis, the proportion of trials that rejected it.
    any_rate, all_rate : float
        The proportions that rejected at least one hypothesis, and all of them. If every null
        hypothesis is true, `any_rate` is the family-wise error. If only some are, see
        `rate_of_any`.
    monte_carlo_error : pandas.Series
        The Monte Carlo standard errors: of each hypothesis' power under its name, then of
        `any_rate` and `all_rate`.
    by_analysis : pandas.DataFrame
        For each analysis, the proportion of trials that had rejected each hypothesis by then.
    mean_times : pandas.Series
        The mean time of each analysis, from the start of the trial, whatever had been rejected.
    mean_duration : float
        The mean time at which a trial ended: with its last analysis, or once all were rejected.
    trials : pandas.DataFrame
        For each trial, the analysis at which it rejected each hypothesis; missing if it never did.
        As in `fit`, one that gave way to the next under a time limit is not counted.
    bonferroni : MultipleTestingSimulation or None
        With ``method="parametric"``, the results of the same trials by Bonferroni.
    n_trials : int
        The number of trials.
    monitor : MultipleTestingMonitor
        The monitor as it was simulated, which gives the same rejections on each trial's `sample`.

    Examples
    --------
    >>> from scipy import stats
    >>> from sksurvseq import GroupSequentialMonitor, Logrank
    >>> from sksurvseq.simulation import Gaussian, Scenario, simulate
    >>> monitor = GroupSequentialMonitor(Logrank(), [1, 2])
    >>> trial = MultipleTestingMonitor(
    ...     {"relapse": monitor, "death": monitor}, {"relapse": 0.025}, {"relapse": {"death": 1}}
    ... )
    >>> scenario = Scenario(100, treatment=stats.expon(scale=2), control=stats.expon(scale=1))
    >>> endpoints = {"relapse": scenario, "death": scenario}
    >>> result = simulate(trial, endpoints, Gaussian(0.5), n_trials=500, random_state=0)
    >>> result.power.round(1).to_dict()
    {'relapse': 1.0, 'death': 1.0}
    """

    def __init__(
        self,
        monitor: MultipleTestingMonitor,
        rejected: Array,
        at: Array,
        ended: Array,
        gives_way: Array,
        source: ScenarioTrials | FunctionTrials,
        bonferroni: "MultipleTestingSimulation | None" = None,
    ) -> None:
        names, analyses = list(monitor.hypotheses), np.arange(at.shape[1])
        self.monitor = monitor
        self.bonferroni = bonferroni
        self.n_trials = len(at)
        self._source = source
        held = np.take_along_axis(np.cumsum(~gives_way, axis=1), rejected.clip(max=analyses[-1]), 1)
        table = pd.DataFrame(held, columns=names).rename_axis("trial")
        self.trials = table.astype("Int64").mask(rejected == NEVER)
        falls = self.trials.notna()
        self.power = falls.mean().rename_axis("hypothesis")
        self.any_rate = float(falls.any(axis=1).mean())
        self.all_rate = float(falls.all(axis=1).mean())
        rates = pd.Series(
            [*self.power, self.any_rate, self.all_rate], [*names, "any_rate", "all_rate"]
        )
        self.monte_carlo_error = np.sqrt(rates * (1 - rates) / len(at))
        index = pd.Index(analyses + 1, name="analysis")
        self.by_analysis = pd.DataFrame(
            [(rejected <= k).mean(axis=0) for k in analyses], index, names
        )
        self.mean_times = pd.Series(at.mean(axis=0), index)
        last = np.minimum(rejected.max(axis=1), ended.argmax(axis=1))
        self.mean_duration = float(np.fmax.accumulate(at, axis=1)[np.arange(len(at)), last].mean())

    def rate_of_any(self, names: str | Sequence[str]) -> float:
        """Give the proportion of trials that rejected at least one of some hypotheses.

        Parameters
        ----------
        names : str or list of str
            The hypotheses. For the family-wise error, name those that are true in the scenario.

        Returns
        -------
        float
            The proportion.
        """
        given = names if is_list(names) else [names]
        chosen = [check_known("rate_of_any", name, list(self.trials)) for name in given]
        return float(self.trials[chosen].notna().any(axis=1).mean())

    def sample(self, trial: int) -> Any:
        """Reproduce the data of one of the simulated trials.

        Parameters
        ----------
        trial : int
            Its row in `trials`.

        Returns
        -------
        dict or table
            The `data` for ``monitor.fit``.
        """
        if check_count("trial", trial, at_least=0) >= self.n_trials:
            raise ValueError(f"trial must be below n_trials={self.n_trials}; got {trial}.")
        return self._source.data(int(trial))

    def summary(self) -> Summary:
        """Give the probabilities of rejection, with their Monte Carlo standard errors.

        Returns
        -------
        str
            Text to print. A notebook shows it as HTML.
        """
        table = pd.DataFrame({"rejects": [*self.power.index, "any of them", "all of them"]})
        table["probability"] = _rates(self)
        table["Monte Carlo error"] = [number(error, 2) for error in self.monte_carlo_error]
        if self.bonferroni is not None:
            table["by Bonferroni"] = _rates(self.bonferroni)
        so_far = self.by_analysis.map("{:.4f}".format)
        so_far.insert(0, "mean time", self.mean_times.map(number), allow_duplicates=True)
        blocks: list[Block] = [Heading(f"{self.n_trials:,} simulated trials"), table]
        if np.isfinite(self.mean_duration):
            monitors = self.monitor.hypotheses.values()
            units = {getattr(own, "time_unit", None) for own in monitors} - {None}
            unit = units_text(units.pop() if len(units) == 1 else None)
            blocks.append(f"The mean duration is {number(self.mean_duration)} {unit}.")
        blocks.append("Safety and futility bounds are advice, and stopped no trial.")
        return Summary.of(
            [
                *blocks,
                Heading("Rejected by each analysis"),
                so_far.reset_index(allow_duplicates=True),
            ]
        )

    def __repr__(self) -> str:
        rates = f"any_rate={self.any_rate:.4g}, all_rate={self.all_rate:.4g}"
        return f"MultipleTestingSimulation(n_trials={self.n_trials}, {rates})"


def _rates(result: MultipleTestingSimulation) -> list[str]:
    return [f"{rate:.4f}" for rate in (*result.power, result.any_rate, result.all_rate)]
