"""Open and coded reports, and their tables, give nothing away."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from sksurvseq import (
    RMST,
    Gray,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    NonInferiority,
    PairedYLS,
    RateRatio,
)
from sksurvseq.futility import FixedBounds
from sksurvseq.spending import Pocock
from tests.support.data import random_trial
from tests.support.events import data_for
from tests.support.pages import plots_in

pytestmark = pytest.mark.filterwarnings("ignore:.*more competing events")
PLANS = [
    (Logrank(strata="site"), {"looks": [90, 130, 999], "schedule": "events"}),
    (RMST(1), {"safety": None}),
    (PairedYLS(), {"futility": FixedBounds([0, 0])}),
    (Gray(), {"safety": Pocock(0.2)}),
    (RateRatio(), {}),
    (NonInferiority(Logrank(), hazard_ratio=1.3), {}),
    (MaxCombo([Logrank(), RMST(1)]), {}),
    (Logrank(), {"permutations": 400, "random_state": 0}),
]
ASKED = {"baseline": ["age", "site"], "subjects": 260, "hazard_ratio": 0.7, "landmarks": [0.5, 1]}
RECORDS = random_trial(1, 120, effect=0.6)


def fitted(test, plan, records, treatment="zolpa"):
    name = "test__treatment" if isinstance(test, NonInferiority) else "treatment"
    plan = {"looks": [2.5, 3, 9], "data_cutoff": 3, "time_unit": "years"} | plan
    monitor = GroupSequentialMonitor(test, **plan).set_params(**{f"estimator__{name}": treatment})
    return monitor.fit(records.assign(arm=records["arm"].map({1: "zolpa", 0: "quexin"})))


def assert_tell_nothing(monitors, page, **asked):
    (text,) = {page(monitor, **asked) for monitor in monitors}
    assert plots_in(text)
    assert not re.search("zolpa|quexin", text + "".join(plots_in(text)))
    one, other = (monitor.report_tables(**asked) for monitor in monitors)
    assert list(one) == list(other)
    assert {"status", "follow_up", "baseline", "outcomes", "progress"} <= set(one)
    for name, table in one.items():
        pd.testing.assert_frame_equal(table, other[name], rtol=1e-7)
        assert not re.search("zolpa|quexin", table.to_csv())


@pytest.mark.slow
@pytest.mark.parametrize(("test", "plan"), PLANS, ids=lambda own: type(own).__name__)
def test_a_coded_report_is_the_same_whichever_arm_is_treated(test, plan, page):
    monitors = [
        fitted(clone(test), plan, data_for(test, RECORDS), arm) for arm in ("zolpa", "quexin")
    ]
    assert_tell_nothing(monitors, page, blind="coded", subgroups="site", **ASKED)


@pytest.mark.slow
@pytest.mark.parametrize(("test", "plan"), PLANS[:5], ids=lambda own: type(own).__name__)
def test_an_open_report_is_the_same_however_the_arms_fell(test, plan, page):
    records = data_for(test, RECORDS)
    shuffled = records.assign(arm=records["arm"] ^ (records["pair"] % 2))
    monitors = [fitted(clone(test), plan, own) for own in (records, shuffled)]
    assert_tell_nothing(monitors, page, blind="open", **ASKED)


@pytest.mark.parametrize("kind", ["open", "coded"])
def test_baseline_columns_that_go_with_the_arm_are_left_out(kind):
    arm, noise = RECORDS["arm"], RECORDS["age"]
    telling = {
        "dose": arm * noise,
        "level": noise + 15 * arm,
        "assay": noise.where(arm == 1),
        "kit": np.where(RECORDS.index % 50 == 0, "none", arm.map({1: "z", 0: "q"})),
    }
    monitor = fitted(Logrank(), {}, RECORDS.assign(**telling))
    closed, coded = (
        monitor.report_tables(blind=blind, baseline=[*telling, "age"])["baseline"]
        for blind in (None, kind)
    )
    assert set(closed["column"].dropna()) == {*telling, "age"}
    assert set(coded["column"].dropna()) == {"age"}
    # Somebody may know the oldest subject's arm.
    assert ("range" in set(coded["statistic"])) == (kind == "open")


@pytest.mark.slow
def test_no_table_has_the_arms_sizes_when_those_could_break_the_code():
    monitor = fitted(Logrank(strata="site"), {}, RECORDS[:215])
    tables = monitor.report_tables(blind="coded", subgroups="site", **ASKED)
    for name in ("status", "follow_up", "baseline", "strata", "outcomes"):
        assert set(tables[name]["arm"]) == {"All subjects"}
    assert set(tables["subgroups"]["first_arm"]) == {"All subjects"}
    assert not any("second_subjects" in table for table in tables.values())


def test_arms_of_unequal_size_cannot_be_coded():
    with pytest.raises(ValueError, match="sizes would break a code"):
        fitted(Logrank(), {}, RECORDS[60:]).report_tables(blind="coded")


def test_codes_are_never_the_arms_own_names(page):
    records = RECORDS.assign(arm=RECORDS["arm"].map({1: "B", 0: "A"}))
    text = page(GroupSequentialMonitor(Logrank(treatment="B"), [3]).fit(records), blind="coded")
    assert "P and Q are codes" in text
    assert not re.search("favour (of )?[AB]", text)
