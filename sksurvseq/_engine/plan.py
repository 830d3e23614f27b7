"""A monitor's settings, checked."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._bounds.stopping import StoppingRule
from .._data.causes import EventCoding, shared_coding
from .._estimators.base import method_of, methods_of
from .._estimators.contract import (
    check_one_benefit,
    check_one_margin,
    check_test,
    coding_of,
    column_setting,
    single_tests,
)
from .._estimators.estimand import Ratio
from .._estimators.method import Method
from .._utils.arguments import check_choice, check_count, check_size, is_list, show
from .futility_checks import check_futility
from .schedule import Schedule, planned_looks
from .settings import Settings

_MAX_PERMUTATIONS = 10_000_000
MIN_CROSSINGS = 5  # drawn permutations that the whole plan lets cross, for its alpha to hold


@dataclass(frozen=True, eq=False)
class PlannedTest:
    estimator: BaseEstimator
    methods: list[Method] | None  # None if it must be handed a table

    def last_methods(self) -> list[Method | None]:
        """Of the single tests that it ends in, behind any steps. None for a user's own."""
        return [method_of(test) for test in single_tests(self.estimator)]


def estimators_by_look(settings: Settings) -> list[Any]:
    count, given = len(planned_looks(settings.looks)), settings.estimator
    estimators = list(given) if isinstance(given, list | tuple) else [given] * count
    if len(estimators) != count:
        raise ValueError(
            f"estimator is a list of {len(estimators)}, but there are {count} looks. "
            "Give one estimator, or one for each look."
        )
    for estimator in estimators:
        check_test("estimator", estimator)
    return estimators


def planned_tests(settings: Settings) -> list[PlannedTest]:
    """Looks that share an estimator share one object, so that a trial's rows are read once."""
    given, tests = estimators_by_look(settings), {}
    for key, estimator in {id(estimator): estimator for estimator in given}.items():
        copy = clone(estimator)
        tests[key] = PlannedTest(copy, methods_of(copy))
    for name in ("time", "event"):
        columns = {column_setting(test.estimator, name) for test in tests.values()}
        if len(columns) > 1:
            raise ValueError(f"The estimators must share one {name} column; they name {columns}.")
    return [tests[id(estimator)] for estimator in given]


def coding_of_tests(tests: list[PlannedTest]) -> EventCoding:
    codings = [coding_of(test.estimator) for test in dict.fromkeys(tests)]
    if len({coding.counted for coding in codings}) > 1:
        raise ValueError(
            "The looks' tests count different events, so the looks would have no one count of "
            "them. Give them the same cause=, and use WinRatio at every look or at none."
        )
    return shared_coding(codings)


@dataclass(frozen=True)
class PermutationPlan:
    limit: int
    seed: int

    @classmethod
    def read(cls, permutations: Any, random_state: Any, tests: list[PlannedTest]) -> Self:
        limit = check_count("permutations", permutations, at_least=2)
        check_size("permutations", limit, "20,000 serve most plans.", _MAX_PERMUTATIONS)
        for test in dict.fromkeys(tests):
            for method in filter(None, test.last_methods()):
                if reason := method.why_no_permutations:
                    raise ValueError(
                        f"Permutations are not valid for {test.estimator!r}: {reason}. Leave them "
                        "out."
                    )
        methods = (method for test in dict.fromkeys(tests) for method in test.last_methods())
        clusters = [method.columns.cluster for method in methods if method is not None]
        if len(names := [name for name in dict.fromkeys(clusters) if name is not None]) > 1:
            raise ValueError(
                f"Permutations follow one randomisation, but the tests have the clusters "
                f"{show(names)}. Give them all the same cluster=, or leave out permutations."
            )
        # A seed that is not a number could not be stored, and the bounds would change on reopening.
        return cls(limit, check_count("random_state", random_state, at_least=0))


@dataclass(frozen=True, eq=False)
class Plan:
    tests: list[PlannedTest]  # for each planned look
    schedule: Schedule
    rule: StoppingRule
    correlation: str
    permutations: PermutationPlan | None
    has_own_clock: bool = True  # if not, it spends on the clock of another hypothesis

    @classmethod
    def read(cls, settings: Settings, tests: list[PlannedTest], schedule: Schedule) -> "Plan":
        methods = ("influence", "published", "independent")
        correlation = check_choice("correlation", settings.correlation, methods)
        # The last look spends whatever is left, so a futility design must end there.
        planned = np.append(schedule.planned_fractions()[:-1], 1.0)
        efficacy = settings.efficacy_spending
        distinct = [test.estimator for test in dict.fromkeys(tests)]
        margin = check_one_margin(distinct)
        check_one_benefit(distinct)
        only_at = _looks_of_bounds(settings, len(planned))
        rules = efficacy, settings.safety, settings.futility
        known = {"margin": margin or 0.0, "planned_events": schedule.planned_events}
        rule = StoppingRule.checked(*rules, planned, only_at=only_at, **known)
        if rule.futility is not None:
            check_futility([test.estimator for test in tests], rule.futility, schedule)
        permutations = None
        if settings.permutations is not None:
            permutations = PermutationPlan.read(settings.permutations, settings.random_state, tests)
            if permutations.limit * efficacy.a < 1:
                raise ValueError(
                    f"permutations={permutations.limit} cannot spend an alpha of "
                    f"{efficacy.a:g}. Use at least {MIN_CROSSINGS / efficacy.a:.0f}, and "
                    "20,000 in a real trial."
                )
        return cls(tests, schedule, rule, correlation, permutations)

    @cached_property
    def methods(self) -> list[Method | None]:
        """Of every single test in the plan. None for a user's own."""
        return [method for test in dict.fromkeys(self.tests) for method in test.last_methods()]

    @property
    def is_log_ratio(self) -> bool:
        return all(method is not None and method.is_log_ratio for method in self.methods)

    @property
    def reads_other_events(self) -> bool:
        return any(method is not None and method.reads_other_events for method in self.methods)

    @cached_property
    def coding(self) -> EventCoding:
        return coding_of_tests(self.tests)

    @property
    def ratios(self) -> list[Ratio]:
        """The kinds that its tests estimate."""
        return list(dict.fromkeys(m.ratio for m in self.methods if m and m.is_log_ratio))

    @property
    def ratio(self) -> Ratio | None:
        """The one that every test estimates, if there is one."""
        return self.ratios[0] if self.is_log_ratio and len(self.ratios) == 1 else None

    @property
    def runs_on_arrays(self) -> bool:
        return self.correlation != "published" and all(test.methods for test in self.tests)


def _looks_of_bounds(settings: Settings, count: int) -> dict[str, tuple[bool, ...]]:
    found = {}
    for bound in ("efficacy", "safety", "futility"):
        name = f"{bound}_looks"
        if (given := getattr(settings, name)) is None:
            continue
        looks = list(given) if is_list(given) else []
        if not looks or any(check_count(f"Each of {name}", look) > count for look in looks):
            raise ValueError(
                f"{name} must list planned looks by number, from 1 to {count}; got {given!r}."
            )
        if bound != "efficacy" and getattr(settings, bound) is None:
            raise ValueError(f"{name} has no use with {bound}=None. Leave it out, or give a rule.")
        if bound == "efficacy" and count not in looks:
            raise ValueError(
                f"efficacy_looks must include the last look, {count}, which spends the alpha that "
                f"is left; got {show(looks, 10)}."
            )
        found[bound] = tuple(number in looks for number in range(1, count + 1))
    return found
