"""A hypothesis that is tested elsewhere, and comes as p-values."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._bounds.spending import SpendingFunction, check_interim_count
from .._engine.bounds import BoundInputs
from .._kernels.correlation import increments_correlation
from .._kernels.sample import Array
from .._utils.arguments import (
    check_fractions,
    check_increasing,
    check_look_count,
    is_list,
    is_number,
    show,
)

_LOWEST_Z = -9.0  # stands for a p-value of 1


@dataclass(frozen=True)
class ExternalTest:
    r"""A hypothesis of a `MultipleTestingMonitor` that is tested elsewhere.

    Use it for an endpoint that is not a time to an event, such as a response rate. Its data are
    nominal one-sided p-values, small for a benefit: one number, or a list with one for each of
    its analyses so far. None stands for an analysis that gave no result, and spends no alpha.

    Parameters
    ----------
    information : sequence of float, default=(1,)
        The statistical information at each of its analyses, in any unit: subjects, events or
        fractions. The default is a single analysis.
    spending_time : sequence of float, optional
        The fractions by which alpha is spent. The default is each `information` over the last.
        The last analysis spends all that is left.
    efficacy : SpendingFunction, optional
        The family of spending functions. Its level must be the trial's total, or this
        hypothesis' initial one. The default is `OBrienFleming`, as for a monitor.

    See Also
    --------
    MultipleTestingMonitor : Tests it beside the other hypotheses.

    Notes
    -----
    The statistics :math:`Z_k = \Phi^{-1}(1 - p_k)` are taken to have independent increments, so
    that two of them have the correlation :math:`\sqrt{I_j / I_k}`. Its correlation with the other
    hypotheses is unknown, so under ``method="parametric"`` it keeps its Bonferroni share.

    Examples
    --------
    >>> from sksurvseq import MultipleTestingMonitor
    >>> trial = MultipleTestingMonitor(
    ...     {"response": ExternalTest(), "pain": ExternalTest([120, 240])},
    ...     alpha={"response": 0.025},
    ...     transitions={"response": {"pain": 1}},
    ... )
    >>> trial.fit({"response": 0.004, "pain": [0.06, 0.01]}).rejected_
    {'response': 1, 'pain': 2}
    """

    information: Sequence[float] = (1,)
    _: KW_ONLY
    spending_time: Sequence[float] | None = None
    efficacy: SpendingFunction | None = None

    def __post_init__(self) -> None:
        amounts = check_increasing("ExternalTest's information", self.information)
        check_look_count(len(amounts))
        if amounts[0] <= 0:
            raise ValueError(f"ExternalTest's information must be above 0; got {show(amounts)}.")
        object.__setattr__(self, "information", tuple(amounts.tolist()))
        if self.spending_time is not None:
            times = check_fractions("ExternalTest's spending_time", self.spending_time)
            if len(times) != len(amounts):
                raise ValueError(
                    f"ExternalTest's spending_time must have a fraction for each of the "
                    f"{len(amounts)} values of its information; got {show(times, 10)}."
                )
            object.__setattr__(self, "spending_time", tuple(times.tolist()))
        if not isinstance(self.efficacy, SpendingFunction | None):
            raise TypeError(
                "ExternalTest's efficacy must be a spending function, such as "
                f"LanDeMetsOBrienFleming(0.025) from sksurvseq.spending; got {self.efficacy!r}."
            )
        check_interim_count("efficacy", self.efficacy, len(amounts) - 1)


@dataclass(frozen=True)
class ExternalLook:
    planned_look: int
    pvalue: float | None
    amount: float  # of information, in the test's own unit
    information: float  # the spending time
    final: bool

    @property
    def z(self) -> float:
        return z_of(self.pvalue)


def z_of(pvalue: float | None) -> float:
    return np.nan if pvalue is None else max(-float(ndtri(pvalue)), _LOWEST_Z)


def planned_times(test: ExternalTest) -> Array:
    return np.array(test.spending_time or np.divide(test.information, test.information[-1]))


def read_pvalues(given: Any, test: ExternalTest) -> list[float | None]:
    is_flat = (
        is_list(given) and getattr(given, "ndim", 1) == 1 and not isinstance(given, dict | set)
    )
    values = list(given) if is_flat else [given]
    if not all(p is None or (is_number(p) and 0 < p <= 1) for p in values):
        raise ValueError(
            "The data of an ExternalTest are one-sided p-values, above 0 and at most 1; got "
            f"{repr(given)[:200]}. Give them unrounded, and None for an analysis with no result."
        )
    if len(values) > len(test.information):
        raise ValueError(
            f"There are {len(values)} p-values, but the ExternalTest has {len(test.information)} "
            "analyses. Give its information for each, as in ExternalTest([100, 200])."
        )
    return [None if p is None else float(p) for p in values]


def external_inputs(
    amounts: Sequence[float], times: Array, final: Array, z: Array, *, planned: Sequence[int] = ()
) -> list[BoundInputs]:
    """The arrays are (trials, looks), and z is NaN where there is no result.

    `planned` says which planned looks they are, if some have been left out.
    """
    matrices = np.broadcast_to(increments_correlation(np.array(amounts)), (*z.shape, len(amounts)))
    times = times * ~np.isnan(z)
    return [
        BoundInputs(
            look, times[:, k], final[:, k], z[:, [k]], matrices[:, : k + 1, : k + 1].__getitem__
        )
        for k, look in enumerate(planned or range(len(amounts)))
    ]
