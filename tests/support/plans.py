"""Hypothesis strategies for any test and any plan, made from the package's own exports.

A class is found by its export, and each of its settings is drawn from SETTINGS by name. So a new
test is drawn as soon as it is exported, and a new setting fails until it has values here.
"""

import inspect
import re
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from hypothesis import reject
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sksurv.linear_model import CoxPHSurvivalAnalysis

import sksurvseq
from sksurvseq import GroupSequentialMonitor, futility, spending, weights
from sksurvseq._estimators.base import OwnTest, method_of
from sksurvseq.exceptions import MonitoringWarning
from tests.support.data import random_trial
from tests.support.events import with_causes, with_recurrences


def exported(module, base=object):
    found = (getattr(module, name) for name in module.__all__)
    return [
        kind
        for kind in found
        if inspect.isclass(kind) and issubclass(kind, base) and not inspect.isabstract(kind)
    ]


def parameters(kind):
    # A spending function's alpha is its `a` again.
    return {k: v for k, v in inspect.signature(kind).parameters.items() if k != "alpha"}


TESTS = exported(sksurvseq, OwnTest)
WRAPPERS = [kind for kind in TESTS if "test" in parameters(kind)]
COMBINATIONS = [kind for kind in TESTS if "tests" in parameters(kind)]
SINGLE_TESTS = [kind for kind in TESTS if kind not in WRAPPERS + COMBINATIONS]
RECURRENT_TESTS = [kind for kind in SINGLE_TESTS if "subject" in parameters(kind)]
SPENDING, FUTILITY, WEIGHTS = exported(spending), exported(futility), exported(weights)
PAIRS = 70


class Time(float):
    """A number in the unit of the times."""

    def __repr__(self):
        return f"Time({float(self)})"


@dataclass(frozen=True)
class Made:
    """An object yet to be made, so that it can be made again in another unit."""

    kind: object
    settings: dict = field(default_factory=dict)

    def __repr__(self):
        return f"Made({self.kind.__name__}, {self.settings})"

    def but(self, **changes):
        return Made(self.kind, self.settings | changes)

    def make(self, unit=1.0, **shared):
        """`shared` settings go to each single test that has them."""
        settings = {name: made(value, unit, **shared) for name, value in self.settings.items()}
        if self.kind in SINGLE_TESTS and settings.get("covariate") is None:
            settings |= shared
        return self.kind(**settings)

    def parts(self):
        yield self
        for value in self.settings.values():
            for item in value if isinstance(value, list) else [value]:
                yield from item.parts() if isinstance(item, Made) else ()

    def uses(self, name):
        return any(part.settings.get(name) is not None for part in self.parts())

    @property
    def is_recurrent(self):
        return any(part.kind in RECURRENT_TESTS for part in self.parts())

    @property
    def has_causes(self):
        tests = [part for part in self.parts() if part.kind in SINGLE_TESTS]
        return self.is_recurrent or all(test.uses("cause") for test in tests)

    def data(self, records):
        """Of the kind that its tests read."""
        if self.is_recurrent:
            return with_recurrences(records)
        return with_causes(records) if self.has_causes else records


def made(value, unit=1.0, **shared):
    if isinstance(value, list):
        return [made(item, unit, **shared) for item in value]
    if isinstance(value, Made):
        return value.make(unit, **shared)
    return float(value) * unit if isinstance(value, Time) else value


def piped(test):
    return make_pipeline(FunctionTransformer(), test)


_WEIGHT_OBJECTS = [
    Made(weights.FlemingHarrington, {"rho": 0, "gamma": 1}),
    Made(weights.ModestlyWeighted, {"survival": 0.6}),
    Made(weights.ModestlyWeighted, {"time": Time(0.6)}),
    Made(weights.Piecewise, {"breaks": [Time(0.6)], "values": [1, 2]}),
]
_SPENDING = [
    Made(spending.OBrienFleming, {"a": 0.025}),
    Made(spending.LanDeMetsOBrienFleming, {"a": 0.05}),
    Made(spending.Pocock, {"a": 0.05}),
    Made(spending.KimDeMets, {"a": 0.025, "omega": 2}),
    Made(spending.JennisonTurnbull, {"a": 0.2, "a_first": 0.025}),
    Made(spending.HwangShihDeCani, {"a": 0.025, "gamma": -2}),
    Made(spending.Custom, {"information": [0.5, 1], "spent": [0.01, 0.03]}),
    Made(spending.HaybittlePeto, {"a": 0.025, "p": 0.005}),
    Made(spending.HaybittlePeto, {"a": 0.05, "p": [0.002, 0.01]}),
]
_BETA = {"spending": Made(spending.Pocock, {"a": 0.1})}
_FUTILITY = [
    Made(futility.BetaSpending, _BETA),
    Made(futility.BetaSpending, _BETA | {"drift": 2.5, "binding": True}),
    Made(futility.BetaSpending, _BETA | {"drift": [1.5, 2, 3]}),
    Made(futility.BetaSpending, _BETA | {"hazard_ratio": 0.6}),
    Made(futility.BetaSpending, _BETA | {"effect": 0.4}),
    Made(futility.PampallonaTsiatis, {"power": 0.9, "efficacy_shape": 0.1, "futility_shape": 0.2}),
    Made(futility.FixedBounds, {"bounds": [-0.5, 0.5]}),
    Made(futility.FixedBounds, {"bounds": [-np.inf, 0], "binding": True}),
    Made(futility.PampallonaTsiatis, {"binding": True}),
    Made(futility.FixedBounds, {"hazard_ratio": [np.inf, 0.9]}),
    Made(futility.ConditionalPowerBound, {"below": 0.2}),
    Made(futility.ConditionalPowerBound, {"below": 0.3, "hazard_ratio": 0.6}),
]
# The first value is the plainest. A key with a class's name holds for that class alone.
SETTINGS = {
    "tau": [Time(0.8), Time(0.55)],
    "PairedYLS.tau": [None, Time(0.8)],
    "step": [None, Time(0.3)],
    "starts": [None, [Time(0), Time(0.45)]],
    "weight": ["logrank", "gehan", "tarone-ware", "peto-prentice", *_WEIGHT_OBJECTS],
    "PairedYLS.weight": ["yls", "pepe-fleming", _WEIGHT_OBJECTS[-1]],
    "WindowRMST.method": ["published", "balanced"],
    "RecurrentWindowRMST.method": ["balanced", "published"],
    "cause": [None, 1, 2],  # a test that must have one starts from 1
    "desirable": [False, True],
    "area": [False, True],
    "marginal": [False, True],
    "variance": ["pooled", "unpooled"],
    "ties": ["corrected", "published"],
    "Cox.ties": ["efron", "breslow"],
    "pair": ["pair", None],
    "cluster": [None, "cluster"],
    "strata": [None, "site"],
    "covariate": [None, "x0"],
    "covariates": [["x0"], ["x0", "stage"]],
    "Cox.covariates": [None, ["x0"], ["stage", "x0"]],
    "alternative": ["two-sided", "greater"],
    "conf_level": [0.95, 0.9],
    "model": [None, Made(CoxPHSurvivalAnalysis, {"alpha": 0.1})],
    "cv": [2, 3],
    "random_state": [0, 1],
    "margin": [0.1, -0.02],
    "hazard_ratio": [1.3, 0.9],
    "ratio": [1.25, 0.8],
    "NonInferiority.method": ["wald", "score"],
    # The monitor's. They are for three looks.
    "looks": [[0.4, 0.7, 1], [0.5, 0.65, 1]],  # as shares of the last
    "schedule": ["events", "calendar"],
    "information": ["auto", "calendar", "events", [0.3, 0.6, 1], "lesser"],
    "max_information": [None, 1.2],  # as a multiple of the last look
    "efficacy": [None, *_SPENDING],
    "safety": ["symmetric", None, *_SPENDING],
    "futility": [None, *_FUTILITY],
    "correlation": ["influence", "independent", "published"],
    "data_cutoff": ["final", Time(2.5)],
    "start": [0, Time(-0.25)],
    "permutations": [None, 200],
    "efficacy_looks": [None, [2, 3], [1, 3]],
    "safety_looks": [None, [2, 3], [1]],
    "futility_looks": [None, [2], [1]],
    "not_before": [None, [Time(1.75), None, None], [None, Time(2), Time(3)]],
    "not_after": [None, [None, None, Time(2.25)], [Time(1), Time(1.5), None]],
    "min_follow_up": [None, [None, None, Time(1)], [Time(0), Time(0.25), None]],
}
# These say where the data are, or hold other tests. The invariants vary the former themselves.
NOT_DRAWN = {
    *("arm", "treatment", "control", "time", "event", "entry", "time_unit"),
    *("subject", "terminal", "censored"),
    *("estimator", "test", "tests"),
}
LAST_LOOK = {"events": 90, "calendar": Time(3.5)}

# Pairs of features that do not go together. Any other refusal is a failure.
_REFUSALS = [
    "Permutations are not valid",
    "no formula is published",
    "needs the same number of tests",
    "binding futility bound cannot be used with a combination",
    "hazard_ratio is no effect of",
    "cannot mean the same to",
    "needs randomised arms",
    "needs a test of two arms",
    "Adjusted cannot go round",
    "different margins",
    "step or starts",
    "is no better than the null",
    "needs a test that estimates one hazard ratio",
    "takes the events for the evidence",
    "needs the events planned for the last look",
    "read the event column in different ways",
    "count different events",
    "More events are a benefit to some",
]


@contextmanager
def unless_refused(*more):
    """Pass over a plan that is refused by design. Cautions are no failure in drawn trials."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MonitoringWarning)
        try:
            yield
        except ValueError as error:
            if re.search("|".join([*_REFUSALS, *more]), str(error)):
                reject()
            raise


def values_of(kind, name):
    if name == "cause" and parameters(kind)[name].default is not None:
        return [1, []] if kind is sksurvseq.WinRatio else [1, [1, 2]]
    return SETTINGS.get(f"{kind.__name__}.{name}") or SETTINGS[name]


def drawn_names(kind):
    left_out = NOT_DRAWN | ({"start"} if kind in RECURRENT_TESTS else set())  # there, a column
    if kind is sksurvseq.RecurrentWindowRMST:
        left_out |= {"cause"}  # a death counts whether or not it is listed
    return [name for name in parameters(kind) if name not in left_out]


def plainest(kind):
    return Made(kind, {name: values_of(kind, name)[0] for name in drawn_names(kind)})


@st.composite
def varied(draw, kind, fixed=(), most=3):
    """With a few settings changed from the plainest, so that most draws are valid."""
    names = [name for name in drawn_names(kind) if name not in fixed]
    chosen = draw(st.lists(st.sampled_from(names), max_size=most, unique=True)) if names else []
    changes = {name: draw(st.sampled_from(values_of(kind, name)[1:])) for name in chosen}
    return plainest(kind).but(**changes)


def wrapped(wrapper, test):
    """With the margin on the test's own scale."""
    if "margin" not in wrapper.settings:
        return wrapper.but(test=test)
    with unless_refused():
        method = method_of(test.make())
    if method.is_log_ratio:
        is_hazard = method.ratio.name == "hazard ratio"
        wrapper = wrapper.but(
            test=test, margin=None, **{"ratio" if is_hazard else "hazard_ratio": None}
        )
        return wrapper if method.has_score_test else wrapper.but(method="wald")
    margin = (Time if method.is_in_time_units else float)(wrapper.settings["margin"])
    return wrapper.but(test=test, margin=margin, hazard_ratio=None, ratio=None, method="wald")


@st.composite
def single_tests(draw, fixed=(), wrappers=tuple(WRAPPERS), like=None):
    """One that is `like` another reads the same data."""
    kinds = [k for k in SINGLE_TESTS if not like or (k in RECURRENT_TESTS) == like.is_recurrent]
    test = draw(varied(draw(st.sampled_from(kinds)), fixed))
    if like and not like.is_recurrent and like.uses("cause") and not test.uses("cause"):
        test = test.but(cause=1)
    if like and not like.has_causes:
        test = test.but(**{k: v for k, v in plainest(test.kind).settings.items() if k == "cause"})
    for kind in wrappers:
        if not test.uses("covariate") and draw(st.integers(0, 3)) == 3:
            test = wrapped(draw(varied(kind, fixed)), test)
    return test


@st.composite
def estimators(draw, fixed=()):
    shape = draw(st.sampled_from(["single", "single", "combination", "pipeline", "by look"]))
    if shape in ("single", "pipeline"):
        test = draw(single_tests(fixed))
        return test if shape == "single" else Made(piped, {"test": test})
    wrappers = [kind for kind in WRAPPERS if "margin" not in parameters(kind)]
    first = draw(single_tests((*fixed, "covariate"), wrappers))
    second = draw(single_tests((*fixed, "covariate"), wrappers, like=first))
    if shape == "by look":
        return [first, second, second]
    return draw(varied(draw(st.sampled_from(COMBINATIONS)))).but(tests=[first, second])


def completed(plan):
    """Shares become counts or times, and settings that need another go with it."""
    settings = dict(plan.settings)
    schedule, information = settings["schedule"], settings["information"]
    clock = (
        schedule if information == "auto" else "events" if information == "lesser" else information
    )

    def on_clock(name, share):
        last = LAST_LOOK[name]
        return Time(share * last) if name == "calendar" else round(share * last)

    settings["looks"] = [on_clock(schedule, share) for share in settings["looks"]]
    total = settings["max_information"] or (None if clock == schedule else 1)
    settings["max_information"] = (
        on_clock(clock, total) if total and clock in [*LAST_LOOK] else None
    )
    if schedule != "events":
        settings |= dict.fromkeys(["not_before", "not_after", "min_follow_up"])
    for bound in ("safety", "futility"):
        if settings[bound] is None:
            settings[f"{bound}_looks"] = None
    rule = settings["futility"]
    if rule is not None and "effect" in rule.settings:
        first = next(part for part in plan.parts() if part.kind in SINGLE_TESTS)
        with unless_refused():
            is_time = method_of(first.make()).is_in_time_units
        settings["futility"] = rule.but(
            effect=(Time if is_time else float)(rule.settings["effect"])
        )
    return Made(plan.kind, settings)


@st.composite
def plans(draw, fixed=()):
    """`fixed` settings keep their plainest value."""
    plan = draw(varied(GroupSequentialMonitor, fixed, most=6))
    plan = plan.but(estimator=draw(estimators(fixed)))
    if plan.uses("permutations") and (
        plan.uses("model") or piped in [p.kind for p in plan.parts()]
    ):
        # Each relabelling is then a fit of its own.
        plan = plan.but(permutations=None if plan.uses("model") else 40)
    return completed(plan)


def trial_for_any_test(seed, grid=None, effect=0.3):
    records = random_trial(seed, PAIRS, grid=grid, effect=effect, singletons=0.1)
    stage = np.array(["I", "II", "III"])[np.random.default_rng(seed).integers(3, size=len(records))]
    return records.assign(cluster=records["pair"] // 2, stage=stage, x0=records["age"].round())


trials = st.builds(
    trial_for_any_test,
    st.integers(0, 2**32),
    st.sampled_from([None, 0.125]),
    st.sampled_from([0.0, 0.3, 0.8, -0.8]),
)
