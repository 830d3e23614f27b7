"""The p-value of a single look, from permuting its arms."""

import math
from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator

from .._bounds.stopping import ROUNDING_OF_Z
from .._estimators.base import check_sides, sided_pvalue
from .._estimators.contract import check_test, sides_of, steps_of
from .._estimators.remedies import with_remedy
from .._utils.cautions import raise_cautions
from .._utils.progress import Progress, showing_progress
from .._utils.types import TableLike, Target
from ..exceptions import NotEstimableError
from .permutations import Permuter
from .plan import PermutationPlan, planned_tests
from .settings import Settings
from .trial import Trial


@dataclass(frozen=True)
class PermutationResult:
    """The result of `permutation_test`.

    Attributes
    ----------
    statistic : float
        The test's z statistic on the observed data.
    pvalue : float
        The proportion of the permutations, including the observed allocation, whose z is at least
        as extreme. For a single test, the two-sided p-value is twice the smaller tail.
    exact : bool
        Whether all permutations were enumerated. If not, they were sampled at random. At a
        margin, even an enumerated p-value is an approximation.
    n_permutations, n_relabellings : int
        The number of permutations used, under both its names.
    monte_carlo_error : float
        The Monte Carlo standard error of `pvalue`, or 0 if it is exact.

    Examples
    --------
    >>> from sksurvseq import Logrank, permutation_test
    >>> data = {"arm": [0, 0, 0, 1, 1, 1], "time": [1, 2, 3, 4, 5, 6], "event": [True] * 6}
    >>> result = permutation_test(Logrank(alternative="greater"), data)
    >>> result.pvalue, result.exact, result.n_permutations
    (0.05, True, 20)
    """

    statistic: float
    pvalue: float
    exact: bool
    n_relabellings: int
    monte_carlo_error: float

    @property
    def n_permutations(self) -> int:
        """The number of permutations used: another name for `n_relabellings`."""
        return self.n_relabellings


def permutation_test(
    test: BaseEstimator,
    X: TableLike,
    y: Target = None,
    *,
    permutations: int = 20_000,
    random_state: int = 0,
    progress: Progress = True,
) -> PermutationResult:
    r"""Compute a test's p-value at a single analysis by permuting the treatment labels.

    The members of each pair swap their labels with probability one half. Without pairs, the labels
    are permuted within the test's strata. Clusters that are each in one arm are permuted whole,
    and clusters that hold both arms have their labels permuted within them. The result does not
    depend on the order of the rows.

    Parameters
    ----------
    test : estimator
        Any test, or a pipeline that ends in one. Its `alternative` makes the p-value one-sided or
        two-sided.
    X : table or array-like
        A row for each subject or, for a test of recurrent events, for each event.
    y : structured array, optional
        The event indicator or cause, then the time. Without it, `X` must hold both.
    permutations : int, default=20000
        The largest number of permutations to use. If no more than that exist, all are enumerated.
    random_state : int, default=0
        The seed for sampling the permutations.
    progress : bool or "always", default=True
        As for `sksurvseq.simulation.simulate`.

    Returns
    -------
    PermutationResult
        The `pvalue`, and whether it is `exact`.

    See Also
    --------
    GroupSequentialMonitor : Its ``permutations`` argument gives group sequential permutation
        bounds.
    PermutationResult : What this function returns.

    Notes
    -----
    Use this function when the normal approximation is in doubt, as in a small trial or one with
    unequal allocation. If :math:`z_1` is the observed statistic and :math:`z_2, \dots, z_N` are
    those of the other permutations, the one-sided p-value for benefit is

    .. math::

        p = \frac{1}{N} \sum_{b = 1}^N \mathbf{1}\{ z_b \ge z_1 \}.

    The test is exact if the arms are exchangeable and the permutations match the randomisation. The
    statistic is studentised afresh for each permutation. If its estimate is centred on 0, the test
    therefore remains valid in large samples when the arms have equal survival but different
    censoring, as Neuhaus (1993) :footcite:p:`neuhaus1993` showed for rank tests. At a
    non-inferiority margin, the observed statistic is compared with the permuted ones at no margin,
    which is valid in large samples, and never exact. A test of a `covariate` is refused.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq import RMST
    >>> from sksurvseq.datasets import load_cgd
    >>> result = permutation_test(RMST(180, treatment="interferon"), *load_cgd())
    >>> result.exact, result.pvalue < 0.005
    (False, True)
    """
    check_test("test", test)
    alternative, level = sides_of(test)
    check_sides(alternative, level)
    settings = Settings(test, looks=[1], entry=None)
    tests = planned_tests(settings)
    wanted = PermutationPlan.read(permutations, random_state, tests)
    trial = Trial(X, y, settings, tests, None)
    cut = trial.cut_at(float(trial.last_recorded[0]), 0)
    view = trial.see(cut)
    if view.why_not_estimable is not None:
        raise NotEstimableError(view.why_not_estimable)
    raise_cautions([*trial.cautions, *with_remedy(view.cautions, None)])
    permuter = Permuter(wanted.limit, wanted.seed)
    permuter.add(trial.permutable(cut, 0))
    with showing_progress(progress):
        (z,), is_exact = permuter.statistics()

    def share_as_high(values: np.ndarray) -> float:
        return float(np.mean(values >= values[0] - ROUNDING_OF_Z))

    is_doubled = alternative == "two-sided" and view.size == 1
    tails = share_as_high(z.max(axis=-1)), share_as_high(-z.min(axis=-1))
    pvalue = sided_pvalue(alternative, *tails)
    if alternative == "two-sided" and not is_doubled:
        pvalue = share_as_high(np.abs(z).max(axis=-1))
    std_error = 0.0 if is_exact else math.sqrt(pvalue * (1 + is_doubled - pvalue) / len(z))
    statistic = float(steps_of(view.fitted)[-1].statistic_)
    return PermutationResult(statistic, pvalue, is_exact, len(z), std_error)
