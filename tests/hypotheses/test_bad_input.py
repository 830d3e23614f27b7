"""Each mistake in stating several hypotheses gets an error that names its fix."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone

from sksurvseq import ExternalTest, GroupSequentialMonitor, Logrank, MultipleTestingMonitor
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import FixedBounds
from sksurvseq.spending import Pocock
from tests.support.data import as_xy, cut_by_hand
from tests.support.hypotheses import (
    assert_same_results,
    by_events,
    endpoints,
    two_endpoints,
    with_dates,
)

DATA = endpoints()
OS = DATA["OS"]
MANY = {f"H{k}": ExternalTest() for k in range(9)}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"alpha": {"pfs": 0.025}},
            "alpha names 'pfs', which is no hypothesis.*Did you mean 'PFS'",
        ),
        ({"alpha": 0.025}, "alpha must be a dict"),
        ({"alpha": {"PFS": 0}}, "some hypothesis a level above 0"),
        ({"alpha": {"PFS": -0.01}}, "alpha of 'PFS' must be"),
        ({"alpha": {"PFS": 0.5, "OS": 0.5}}, "multiply weights by the total"),
        ({"alpha": {"PFS": 0.02, "OS": 0.02}}, "add up to 0.04, which is more than the 0.025"),
        ({"transitions": {"PFS": {"DFS": 1}}}, r"transitions\['PFS'\] names 'DFS'"),
        ({"transitions": {"PFS": {"OS": 1.2}}}, "add up to 1.2"),
        ({"transitions": {"PFS": {"PFS": 1}}}, "to 'PFS' itself"),
        ({"tested_at": {"PFS": [2, 1]}}, "out of order"),
        ({"tested_at": {"PFS": [1]}}, "for each of its 2 looks"),
        ({"tested_at": {"OS": [1, 2, 5]}}, "No hypothesis is tested at analysis 3, 4"),
        ({"timing": ["PFS"] * 3}, "'PFS' cannot date analysis 3"),
        ({"timing": "OS"}, "timing must list a hypothesis for each of the 3"),
        ({"spend_as": {"OS": "PFS"}}, "not tested at analysis 3"),
        (
            {"spend_as": {"PFS": "OS"}, "pfs": by_events([90, 130], max_information=150)},
            "its own information",
        ),
        ({"method": "holm"}, "method must be one of"),
        ({"method": "parametric", "id": None}, "id='USUBJID'"),
        ({"id": "subject"}, "Hypothesis 'PFS'.*'subject'"),
        ({"hypotheses": MANY, "method": "parametric"}, "at most 8. Use method='bonferroni'"),
        ({"hypotheses": {"OS": Logrank()}}, "Put a test or a pipeline inside a monitor"),
        ({"os": by_events([50, 110], efficacy=Pocock(0.02))}, "or its own initial level, 0.015"),
        ({"os": by_events([50, 110], permutations=2000)}, "'OS'.*Leave permutations out"),
        ({"os": by_events([50, 110], futility=FixedBounds([0], binding=True))}, "binding=False"),
        (
            {
                "pfs": GroupSequentialMonitor(Logrank(), [2, 4]),
                "os": GroupSequentialMonitor(Logrank(), [2, 3, 3.5]),
            },
            "out of order: analysis 2 is at 4",
        ),
    ],
)
def test_a_plan_that_cannot_be_run_is_refused(settings, message):
    trial = two_endpoints(**{k: v for k, v in settings.items() if k != "hypotheses"})
    trial.set_params(hypotheses=settings.get("hypotheses", trial.hypotheses))
    with pytest.raises((ValueError, TypeError), match=message):
        trial.fit(DATA)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"OS": None}, "data has nothing for 'OS'"),
        ({"DFS": OS}, "data names 'DFS'"),
        ({"OS": OS.assign(arm=OS["arm"].mask(OS["id"] == 7, 0))}, "are in two arms.*'id' is 7"),
        ({"OS": OS.assign(entry=OS["entry"].mask(OS["id"] == 7, 0))}, "two entries.*'id' is 7"),
        ({"OS": OS.assign(id=OS["pair"])}, "a subject in two arms or on two rows"),
        ({"OS": OS.assign(id=OS["id"].mask(OS["id"] == 7))}, "'OS'.*id column.*missing"),
        ({"OS": OS.assign(id=OS["id"].astype(str))}, "Give both one type"),
        ({"OS": OS.drop(columns="time")}, "Hypothesis 'OS'.*'time'"),
    ],
)
@pytest.mark.parametrize("call", ["fit", "partial_fit"])
def test_data_that_do_not_fit_together_are_refused(call, changes, message):
    with pytest.raises(ValueError, match=message):
        getattr(two_endpoints(), call)(DATA | changes)


def test_tables_need_one_calendar():
    trial = two_endpoints(os=by_events([50, 110], Logrank(treatment="Drug"), time_unit="days"))
    with pytest.raises(ValueError, match="one has dates as entries, and the other numbers"):
        trial.fit(DATA | {"OS": with_dates(OS)})


def test_endpoints_with_a_fixed_follow_up_each_are_of_one_extract():
    data = {name: cut_by_hand(OS.assign(entry=0), end) for name, end in (("PFS", 1), ("OS", 2))}
    monitor = GroupSequentialMonitor(Logrank(), [2], entry=None)
    assert len(two_endpoints(monitor, monitor).fit(data).results_) == 2


@pytest.mark.parametrize("end", [1.5, 1.87])
def test_a_table_from_an_older_extract_is_not_taken_for_a_current_one(end):
    data = {"PFS": cut_by_hand(DATA["PFS"], 1.9), "OS": cut_by_hand(OS, end)}
    with pytest.raises(ValueError, match=f"The table of 'OS' ends at {end}"):
        two_endpoints().partial_fit(data)
    with pytest.warns(MonitoringWarning, match="analysis 1 is pending"):
        assert two_endpoints().fit(data).results_.empty
    assert len(two_endpoints().partial_fit(data, data_cutoff=9).results_) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"at": 60}, "out of order: it comes before the last one"),
        ({"at": 90}, "repeats the last one"),
        ({"planned": 1}, r"still to come \(2, 3\)"),
        ({"planned": False}, "needs its time"),
        ({"at": 500}, "'PFS': The look is at 500 events"),
        ({"at": as_xy(OS)[1]}, "as one pair"),
    ],
)
def test_analyses_must_come_in_order(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        two_endpoints().partial_fit(DATA).partial_fit(DATA, **arguments)


@pytest.mark.parametrize("order", [("PFS", "OS"), ("OS", "PFS")])
def test_the_parametric_test_needs_the_tables_of_hypotheses_that_are_over(order):
    trial = two_endpoints(method="parametric")
    trial.set_params(hypotheses={name: trial.hypotheses[name] for name in order})
    trial.partial_fit(DATA).partial_fit(DATA)
    with pytest.raises(ValueError, match="nothing for 'PFS', whose earlier looks"):
        trial.partial_fit({"OS": OS})


@pytest.mark.parametrize("pvalues", [0, 1.2, np.nan, "0.01", [0.1, 0.1], [[0.1]], OS])
def test_an_external_test_takes_only_pvalues(pvalues):
    with pytest.raises(ValueError, match=r"Hypothesis 'A'.*p-values"):
        MultipleTestingMonitor({"A": ExternalTest()}, {"A": 0.025}).fit({"A": pvalues})


@pytest.mark.parametrize(
    "settings",
    [
        {"information": [2, 1]},
        {"information": [0, 1]},
        {"spending_time": [0.5, 1]},
        {"efficacy": stats.norm},
    ],
)
def test_an_external_test_checks_its_plan(settings):
    with pytest.raises((ValueError, TypeError), match=f"ExternalTest's {next(iter(settings))}"):
        ExternalTest(**settings)


def test_a_hypothesis_that_no_alpha_can_reach_gets_a_warning():
    with pytest.warns(MonitoringWarning, match="No alpha can ever reach 'OS'"):
        trial = two_endpoints(alpha={"PFS": 0.025}, transitions=None).fit(endpoints(effect=1))
    assert list(trial.rejected_) == ["PFS"]


def test_data_come_in_any_form_and_are_never_changed():
    trial, data = two_endpoints(), copy.deepcopy(DATA)
    expected = clone(trial).fit(data)
    assert_same_results(trial.fit({name: as_xy(own) for name, own in data.items()}), expected)
    for name in DATA:
        pd.testing.assert_frame_equal(data[name], DATA[name])
    assert not hasattr(trial.hypotheses["OS"], "results_")
    trial = two_endpoints(by_events([50, 80]))
    expected = clone(trial).fit({"PFS": OS, "OS": OS})
    for one_table in ([OS], [as_xy(OS)], as_xy(OS), [OS.to_dict("list")]):
        assert_same_results(trial.fit(*one_table), expected)
