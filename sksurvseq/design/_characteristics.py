"""The table that goes into a protocol."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, overload

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._bounds.stopping import CROSSINGS
from .._data.days import check_time_unit
from .._estimators.estimand import Ratio
from .._hypotheses.estimator import MultipleTestingMonitor
from .._utils.cautions import raise_cautions
from .._utils.progress import Progress, showing_progress
from .._utils.text import Summary
from ..exceptions import NotEstimableError
from ..simulation._scenario import Scenario, with_no_effect
from ._expected import ExpectedLooks, check_method
from ._family import MultipleTestingCharacteristics, family_characteristics
from ._protocol import protocol_blocks
from ._table import counts_at, table_of_looks


class Axis(NamedTuple):
    """What a plot of the design needs beside its table."""

    by_events: bool = False
    unit: str | None = None
    margin: float = 0.0
    ratio: Ratio | None = None


@dataclass(frozen=True, eq=False)
class Characteristics:
    """The operating characteristics of a group sequential design.

    They assume that the trial stops whenever a bound is crossed, including a futility bound.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each look: its time `at`, and the subjects `n`, `events`, `information`, `effect`
        and `expected_z` there. Each of the bounds `upper`, `lower` and `futility` is given on the z
        scale, as a nominal one-sided p-value (`upper_p`) and on the scale of the effect
        (`upper_effect`). `efficacy_chance`, `safety_chance` and `futility_chance` are the
        probabilities of stopping at that look for each reason. `null_efficacy_chance` and so on are
        the same under the null hypothesis: no effect, or an effect at the margin. For `Logrank` and
        `Cox` there are `hazard_ratio`, `upper_hazard_ratio` and so on too, and likewise for a
        `rate_ratio` or a `win_ratio`.
    power, type_i_error : float
        The probability of stopping for efficacy under the design effect, and under the null
        hypothesis.
    expected : pandas.DataFrame
        The expected `duration`, `subjects` and `events` at the stop, in the rows "effect" and
        "null".

    Examples
    --------
    >>> from sksurvseq import Logrank
    >>> from sksurvseq.simulation import PiecewiseExponential, Scenario
    >>> control = PiecewiseExponential.from_median(12)
    >>> scenario = Scenario(200, treatment=control.scaled(0.7), control=control, duration=24)
    >>> round(characteristics(Logrank(), scenario).type_i_error, 3)
    0.025
    """

    table: pd.DataFrame
    power: float
    type_i_error: float
    expected: pd.DataFrame
    _words: Summary = field(repr=False)
    _axis: Axis = field(default=Axis(), repr=False)

    def summary(self) -> Summary:
        """Describe the design in a paragraph and a table for the protocol.

        Returns
        -------
        str
            Text to print. A notebook shows it as HTML.
        """
        return self._words


@overload
def characteristics(
    monitor: BaseEstimator, scenario: Scenario, *, method: str = ..., progress: Progress = ...
) -> Characteristics: ...
@overload
def characteristics(
    monitor: MultipleTestingMonitor,
    scenario: Mapping[str, Any],
    *,
    method: str = ...,
    progress: Progress = ...,
) -> MultipleTestingCharacteristics: ...
def characteristics(
    monitor: BaseEstimator,
    scenario: Scenario | Mapping[str, Scenario | str | float],
    *,
    method: str = "large-sample",
    progress: Progress = True,
) -> Characteristics | MultipleTestingCharacteristics:
    r"""Compute a design's bounds, power, analysis times and expected sample size.

    No trials are simulated, and the result is the same in every call.

    Parameters
    ----------
    monitor : GroupSequentialMonitor, MultipleTestingMonitor or test
        As for `simulate`.
    scenario : Scenario or dict
        The trial under the design effect. For several hypotheses, a dict as for `simulate`; here a
        subgroup or a pair of arms may have a scenario with an `n` of its own.
    method : {"large-sample", "schoenfeld"}, default="large-sample"
        "large-sample" follows the test itself, and serves any test and scenario. "schoenfeld" is
        the textbook's formula for the logrank test and `Cox` under proportional hazards. Use it to
        reproduce a protocol or other software. It is less accurate with unequal arms or a large
        effect.
    progress : bool or "always", default=True
        As for `sksurvseq.simulation.simulate`.

    Returns
    -------
    Characteristics or MultipleTestingCharacteristics
        The `table`, the `power`, and a `summary` that a protocol can quote. For several hypotheses,
        those of each at every level that it can reach.

    See Also
    --------
    sample_size : Finds the size at which a design has a given power.
    sksurvseq.simulation.simulate : Estimates the same quantities by simulation.
    sksurvseq.boundaries.solve_boundaries : Gives the bounds alone, from information fractions.

    Notes
    -----
    Use this function for the table of a group sequential design in a protocol, or to compare
    designs quickly. It works with any test, and does not assume proportional hazards. It is a
    large-sample approximation: check a small trial, or a design with permutation bounds, with
    `sksurvseq.simulation.simulate`.

    As in Jennison and Turnbull (2000) :footcite:p:`jennison2000`, the power is the sum over the
    looks of the probability of first stopping there for efficacy:

    .. math::

        1 - \beta = \sum_k P_1(\text{no bound crossed before look } k, \ Z_k \ge u_k).

    The way in which the distribution of the statistics is found is this package's own, and is
    described in :doc:`/methods`. One very large quasi-random sample from the scenario gives each
    look's time, expected z statistic and correlation. The probabilities allow for the variance,
    bias and skewness of the statistic under the design effect, by the expansion of Cornish and
    Fisher (1938) :footcite:p:`cornish1938`, and for its discreteness when events are rare. For the
    logrank test and `Cox` in a large trial, numerical integration takes the place of the sample.

    With ``method="schoenfeld"``, the statistics have variance 1 and independent increments, and the
    means :math:`-\log(\text{HR}) \sqrt{d_k r (1 - r)}` for :math:`d_k` events and a fraction
    :math:`r` on the treatment (Schoenfeld, 1981) :footcite:p:`schoenfeld1981`.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq import GroupSequentialMonitor, Logrank
    >>> from sksurvseq.simulation import Accrual, PiecewiseExponential, Scenario
    >>> control = PiecewiseExponential.from_median(12)
    >>> arms = {"treatment": control.scaled(0.7), "control": control}
    >>> scenario = Scenario(250, entry=Accrual([25]), **arms)
    >>> monitor = GroupSequentialMonitor(Logrank(), [170, 340], schedule="events")
    >>> design = characteristics(monitor, scenario)
    >>> design.table["at"].round().tolist(), round(design.power, 1)
    ([19.0, 34.0], 0.9)
    """
    check_method(method)
    with showing_progress(progress):
        if isinstance(monitor, MultipleTestingMonitor):
            return family_characteristics(monitor, scenario, method)
        given: Any = scenario
        return characteristics_of(ExpectedLooks.of(monitor, given, method), monitor, given)


def characteristics_of(
    expected: ExpectedLooks, monitor: BaseEstimator, scenario: Scenario
) -> Characteristics:
    steps = expected.steps()
    table = table_of_looks(expected, steps)
    # At a margin the arms differ as they do in the design, more nearly than not at all.
    null, null_steps = expected, steps
    if not any(method and method.margin is not None for method in expected.plan.methods):
        no_effect = with_no_effect(scenario)
        try:
            null = ExpectedLooks.of(monitor, no_effect, expected.method, to_the_end=True)
        except NotEstimableError:
            raise NotEstimableError(
                "With no effect, the planned events would come before the test can be analysed. "
                "Plan more of them, shorten the test's tau, or hold the last look back with "
                "not_before."
            ) from None
        null_steps = null.steps()
    means = {}
    for name, source, probabilities in (
        ("effect", expected, expected.probabilities(steps)),
        ("null", null, null.probabilities(null_steps, None)),
    ):
        looks = [look.cut.planned_look for look in source.analysed]
        for reason in ("efficacy", "safety", "futility"):
            column = f"null_{reason}_chance" if name == "null" else f"{reason}_chance"
            by_look = pd.Series(probabilities[reason], looks)
            table[column] = by_look.reindex(table.index, fill_value=0.0)
        means[name] = _means(source, sum(probabilities[reason] for reason in CROSSINGS))
    raise_cautions(cautions := list(expected.cautions()))
    at_stop = pd.DataFrame.from_dict(means, "index", columns=["duration", "subjects", "events"])
    power, alpha = (min(table[f"{p}efficacy_chance"].sum(), 1.0) for p in ("", "null_"))
    unit = check_time_unit(getattr(monitor, "time_unit", None))
    summary = Summary.of(protocol_blocks(expected, scenario, table, at_stop, monitor))
    summary = summary.followed_by(*(f"Warning: {caution}" for caution in cautions))
    return Characteristics(
        table,
        float(power),
        float(alpha),
        at_stop,
        summary,
        Axis(
            expected.plan.schedule.by_events, unit, expected.plan.rule.margin, expected.plan.ratio
        ),
    )


def _means(expected: ExpectedLooks, stops: Any) -> np.ndarray:
    last = np.array(counts_at(expected, expected.looks[-1]))
    by_look = np.array([counts_at(expected, look) for look in expected.analysed])
    return last + stops @ (by_look - last)
