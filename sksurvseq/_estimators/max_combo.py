"""The largest of several tests."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from .._bounds.crossing import Crossing, largest_absolute_pvalue
from .._data.causes import shared_coding
from .._data.frames import check_name
from .._data.provenance import carry_notes
from .._data.table import Table
from .._kernels.ledger import InfluenceLedger, correlation_of
from .._utils.base import one_line
from .._utils.cautions import Caution, collecting_cautions, raise_cautions
from .._utils.text import Block, Heading, Summary, number, p_value, z_value
from .._utils.types import Column, Label, TableLike, Target
from .adapter import fit_on_table, influence_of
from .base import check_sides, fit_of, fitted_copy, methods_of, subjects_of
from .contract import (
    FITTED_ATTRIBUTES,
    Combination,
    check_one_benefit,
    check_one_margin,
    check_same_direction,
    check_test,
    coding_of,
    column_setting,
    fitted_components,
    single_tests,
    steps_of,
)
from .estimand import RATIO_ATTRIBUTES
from .method import FittedTest, Method, fit_together
from .wrapper import core_of

_SHARED = ("arm", "treatment", "control", "time", "event")
_IF_SELECTED_HAS = ("confidence_interval_", "treatment_", "control_", "arms_", *RATIO_ATTRIBUTES)


class MaxCombo(Combination):
    r"""The maximum combination (MaxCombo) test: the most extreme of several statistics.

    The p-value is adjusted for the choice among the tests. They may be of different families,
    paired or not, and may be linearly dependent. If one of them is not estimable, neither is the
    combination.

    Parameters
    ----------
    tests : list of estimators
        The tests, which must compare the same arms.
    arm, treatment, control, time, event : optional
        If given, they are set on every test.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        Whether the largest absolute, the largest or the smallest z is taken.
    conf_level : float, default=0.95
        The confidence level of `confidence_interval_`.

    Attributes
    ----------
    components_ : list of estimators
        The fitted tests.
    correlation_ : numpy.ndarray
        The correlation of their statistics.
    selected_ : int
        The position of the most extreme one.
    statistic_, pvalue_ : float
        Its z statistic, and the probability under the null hypothesis that the most extreme z is at
        least as extreme as this.
    estimate_, std_error_, null_std_error_, confidence_interval_, influence_, units_, arms_
        Those of the selected test. They are not adjusted for its selection.

    See Also
    --------
    Logrank : The usual component, with different weights.
    sksurvseq.weights.FlemingHarrington : Weights for early, middle and late differences.
    sksurvseq.weights.ModestlyWeighted : A single weight for a delayed effect.

    Notes
    -----
    Use this test when the treatment effect could take any of several shapes, and the protocol
    cannot commit to one weight. It has somewhat less power than the best of its components would
    have alone, and it estimates no single treatment effect. Tarone (1981) :footcite:p:`tarone1981`
    studied the maximum of two rank statistics, and Lin et al. (2020) :footcite:p:`lin2020` compare
    a combination of Fleming-Harrington weights with other tests under non-proportional hazards.

    For the observed statistics :math:`z_1, \dots, z_m`, the two-sided p-value is

    .. math::

        p = P\left( \max_j |Z_j| \ge \max_j |z_j| \right), \qquad Z \sim N(0, R),

    where the correlation matrix :math:`R` is estimated from the subjects' influence values. In a
    monitor, the largest statistic is compared with the efficacy bound and the smallest with the
    safety bound. A binding futility rule cannot be used.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from sksurvseq import Logrank
    >>> from sksurvseq.datasets import load_cgd
    >>> from sksurvseq.weights import FlemingHarrington
    >>> tests = [Logrank(FlemingHarrington(rho, gamma)) for rho in (0, 1) for gamma in (0, 1)]
    >>> combo = MaxCombo(tests, treatment="interferon").fit(*load_cgd())
    >>> combo.selected_, round(combo.pvalue_, 4)
    (0, 0.0013)
    """

    def __init__(
        self,
        tests: Sequence[Any],
        *,
        arm: Column | None = None,
        treatment: Label = None,
        control: Label = None,
        time: Column | None = None,
        event: Column | None = None,
        alternative: str = "two-sided",
        conf_level: float = 0.95,
    ) -> None:
        self.tests = tests
        self.arm = arm
        self.treatment = treatment
        self.control = control
        self.time = time
        self.event = event
        self.alternative = alternative
        self.conf_level = conf_level

    def fit(self, X: TableLike, y: Target = None) -> Self:
        """Fit every test, and find the p-value of the most extreme.

        Parameters
        ----------
        X : table or array-like
            A row for each subject or, for a test of recurrent events, for each event.
        y : structured array, optional
            The event indicator or cause, then the time. Without it, `X` must hold both.

        Returns
        -------
        self
            The fitted combination.
        """
        members = self._members()
        columns = {name: column_setting(members[0], name) for name in ("time", "event", "arm")}
        methods, codings = self._methods(), [coding_of(member) for member in members]
        is_shared = methods is not None and _share_outcomes(methods)
        if is_shared or any(coding.is_recurrent for coding in codings):
            codings = [shared_coding(codings)]
        table = Table.read(X, y, coding=codings[0], **columns)
        table = table if is_shared else table.as_given
        frame = table.frame.set_axis(table.subject_labels())
        if methods is not None and is_shared:
            self._keep(fit_together(methods, replace(table, frame=frame)), table)
        else:
            carry_notes(table.original, frame)
            with collecting_cautions():  # they are raised below, each once
                fitted = [fit_on_table(member, frame, table.y).estimator for member in members]
            self._combine([test for member in fitted for test in fitted_components(member)], table)
        raise_cautions(self._cautions())
        return self

    def summary(self) -> Summary:
        """Describe the result in words.

        Returns
        -------
        str
            Text to print. A notebook shows it as HTML.
        """
        check_is_fitted(self)
        strata = [subjects.n_strata for subjects in subjects_of(self.components_)]
        rows = [
            (one_line(test), _estimate_of(test), z_value(test.statistic_))
            for test in self.components_
        ]
        blocks: list[Block] = [
            Heading(f"MaxCombo of {len(rows)} tests"),
            pd.DataFrame(rows, columns=["test", "estimate", "z"]),
            f"Most extreme: {rows[self.selected_][0]}. A positive z favours the treatment.",
            f"z = {z_value(self.statistic_)}, p = {p_value(self.pvalue_)} "
            f"({self.alternative}), allowing for all the tests.",
        ]
        for fit in self._fits()[:1]:
            causes = fit.causes_by_arm()
            blocks += causes.blocks(fit.time_unit) if causes else []
        blocks += (f"Strata: {count}." for count in dict.fromkeys(strata) if count)
        blocks += dict.fromkeys(note for fit in self._fits() for note in fit.notes)
        return Summary.of([*blocks, *(f"Warning: {caution}" for caution in self._cautions())])

    def _methods(self) -> list[Method] | None:
        by_member = [methods_of(member) for member in self._members()]
        if None in by_member:
            return None
        return [method for methods in by_member for method in methods or ()]

    def _keep(self, fits: list[FittedTest], table: Table) -> Self:
        tests = zip(single_tests(self), fits, strict=True)
        return self._combine([fitted_copy(test, [found], table) for test, found in tests], table)

    def _combine(self, tests: list[BaseEstimator], table: Table) -> Self:
        check_same_direction(tests)
        subjects = tests[0].influence_.index
        for test in tests[1:]:
            subjects = subjects.union(test.influence_.index, sort=False)
        ledger = InfluenceLedger(len(subjects))
        products = ledger.add([influence_of(test, subjects) for test in tests])
        self._remember_columns(table.frame)
        self.components_, self.correlation_ = tests, correlation_of(products)[0]
        z = np.array([test.statistic_ for test in tests])
        extremity = {"greater": z, "less": -z}.get(self.alternative, np.abs(z))
        self.selected_ = int(np.argmax(extremity))
        if self.alternative == "two-sided":
            self.pvalue_ = largest_absolute_pvalue(self.correlation_, extremity.max())
        else:
            no_bounds = np.zeros((1, 0))
            any_high = Crossing(self.correlation_[None], no_bounds, no_bounds)
            self.pvalue_ = min(1.0, float(any_high.probability(extremity.max(keepdims=True))[0]))
        selected = tests[self.selected_]
        for name in FITTED_ATTRIBUTES + _IF_SELECTED_HAS:
            self.__dict__.pop(name, None)
            if hasattr(selected, name):
                setattr(self, name, getattr(selected, name))
        return self

    def _fits(self) -> list[FittedTest]:
        return list(filter(None, map(fit_of, self.components_)))

    def _cautions(self) -> list[Caution]:
        return list(dict.fromkeys(line for found in self._fits() for line in found.cautions))

    def _members(self) -> list[Any]:
        check_sides(self.alternative, self.conf_level)
        if not isinstance(self.tests, list | tuple) or not self.tests:
            raise ValueError(f"tests must be a list of one or more tests; got {self.tests!r}.")
        for test in self.tests:
            check_test("Each of tests", test)
        members = [clone(test) for test in self.tests]
        for member in members:
            for step in steps_of(member):
                self._share_settings(core_of(step))
        check_one_margin(members)
        check_one_benefit(members)
        return members

    def _share_settings(self, step: Any) -> None:
        own = step.get_params(deep=False)
        for name in _SHARED:
            value = getattr(self, name)
            if value is None or name not in own:
                continue
            if own[name] not in (None, name, check_name(name, value)):
                raise ValueError(
                    f"MaxCombo has {name}={value!r} but one of its tests has {name}="
                    f"{own[name]!r}. Set it in one place."
                )
            step.set_params(**{name: value})
        sides = {name: getattr(self, name) for name in ("alternative", "conf_level") if name in own}
        step.set_params(**sides)


def _share_outcomes(methods: list[Method]) -> bool:
    return len({(method.columns.time, method.columns.event) for method in methods}) == 1


def _estimate_of(test: BaseEstimator) -> str:
    found = fit_of(test)
    if found is None:
        return number(test.estimate_)
    return found.estimand.amount(test.estimate_, found.time_unit)
