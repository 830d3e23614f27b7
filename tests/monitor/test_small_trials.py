"""The warnings about the normal approximation, and the remedy that each names."""

import re
import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sksurvseq import (
    RMST,
    Adjusted,
    Cox,
    CumulativeIncidence,
    Gray,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    MeanCount,
    Milestone,
    MultipleTestingMonitor,
    NonInferiority,
    PairedLogrank,
    RateRatio,
    RecurrentWindowRMST,
    TimeLost,
    WindowRMST,
    permutation_test,
)
from sksurvseq.datasets import load_cgd
from sksurvseq.simulation import Scenario, simulate
from sksurvseq.weights import FlemingHarrington
from tests.support.data import as_records, cut_by_hand

Monitor, LOOKS, SMALL = GroupSequentialMonitor, [2, 3.5, 5], "small for the normal bounds"
LOGNORMAL = stats.lognorm(1, scale=1.35)


def null(n, times=LOGNORMAL, accrual=3, **settings):
    entry = stats.uniform(0, accrual)
    return Scenario(n, treatment=times, control=times, entry=entry, **settings)


def records_of(*design, **settings):
    return as_records(*null(*design, **settings).sample(0))


def warnings_of(call, *data, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*data, **options)
    return [str(warning.message) for warning in caught]


def test_a_small_milestone_trial_is_told_of_permutations_everywhere(tmp_path):
    records, monitor = records_of(25), Monitor(Milestone(1.5), LOOKS)
    (text,) = warnings_of(monitor.fit, records)
    assert re.search(f"{SMALL}.* 50 subjects, .*permutations=20_000", text)
    monitor.save_history(tmp_path / "history.json")
    for one in (monitor, Monitor.from_history(tmp_path / "history.json")):
        assert "permutations=20_000" in one.summary()
    monitor.report(tmp_path / "report.html")
    assert "permutations=20_000" in (tmp_path / "report.html").read_text("utf-8")
    assert not warnings_of(Monitor(Milestone(1.5), LOOKS, permutations=200).fit, records)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "above", "within"),
    [
        (Logrank(), (45, 15), [10, (225, 75)]),
        (Logrank("gehan"), (45, 15), [10, (225, 75)]),
        (MaxCombo([Logrank(), Logrank(FlemingHarrington(0, 1))]), 10, [150]),
        (RMST(1.5), (225, 75), [150]),
        (Milestone(1.5), (45, 15), [150, (225, 75)]),
        (WindowRMST(1), 25, [150, (225, 75)]),
        (WindowRMST(1, method="balanced"), (45, 15), [10, (225, 75)]),
        (Cox(["x0", "x1", "x2", "x3"]), 40, [150]),
        (Adjusted(RMST(1), ["x0", "x1", "x2", "x3"]), 12, [40]),
        (PairedLogrank(pair=None), (128, 64), [96]),
        (CumulativeIncidence(1), (134, 66), [100]),
        (TimeLost(1), (134, 66), [40]),
        (Gray(), (18, 6), [(134, 66)]),
        (MeanCount(1), (134, 66), [40]),
        (RateRatio(), (134, 66), [40]),
        (RecurrentWindowRMST(1, "published"), 40, [100]),
    ],
    ids=str,
)
def test_it_comes_where_the_manuals_tables_are_above_3_percent(test, above, within):
    settings = {"prognosis": [0.5, 0.5, 0, 0], "duration": 5}
    if isinstance(test, CumulativeIncidence | TimeLost | Gray) or hasattr(test, "subject"):
        settings |= {"competing": stats.expon(scale=5), "recurrent": hasattr(test, "subject")}
    for n in (above, *within):
        found = warnings_of(Monitor(test, LOOKS).fit, *null(n, **settings).sample(0))
        assert any(SMALL in text for text in found) == (n == above)


def test_it_comes_at_the_first_look_unless_the_trial_may_yet_grow_large_enough():
    def at_first_look(records):
        monitor = Monitor(Milestone(0.5), [2, 4, 6])
        found = warnings_of(monitor.partial_fit, cut_by_hand(records, 2), data_cutoff=2)
        assert monitor.results_["statistic"].notna().all()
        return found

    assert at_first_look(records_of(25))
    assert at_first_look(records_of(40, accrual=0.5))
    larger = records_of(150, accrual=6)  # it has about 50 an arm so far
    assert not at_first_look(larger)
    assert not at_first_look(larger.assign(entry=np.floor(larger["entry"] / 0.4) * 0.4))


def test_only_the_events_that_the_test_uses_count_and_at_any_look():
    records = records_of((450, 150), stats.expon(scale=2))
    assert not warnings_of(Monitor(RMST(1.5), LOOKS).fit, records)
    monitor = Monitor(RMST(0.1), LOOKS)
    for at in LOOKS[1:]:
        (text,) = warnings_of(monitor.partial_fit, cut_by_hand(records, at), at=at, data_cutoff=at)
        assert f"and {(records['time'] < 0.1).sum()} events that the test uses" in text


def test_the_smallest_real_trial_is_large_enough():
    plan = {"schedule": "events", "time_unit": "days", "data_cutoff": "final"}
    for test, is_recurrent in ((Milestone, False), (RecurrentWindowRMST, True)):
        monitor = Monitor(test(90, treatment="interferon"), [15, 30, 44], **plan)
        assert not warnings_of(monitor.fit, *load_cgd(recurrent=is_recurrent))


def test_a_covariate_counts_by_its_columns():
    records = records_of(30).assign(site=list("abcde") * 12)
    assert warnings_of(Monitor(Cox(["site"]), LOOKS).fit, records)
    assert not warnings_of(Monitor(Cox(["entry"]), LOOKS).fit, records)


def test_unequal_arms_go_by_the_events_and_equal_ones_do_not():
    rare, monitor = stats.expon(scale=48), Monitor(RMST(1.5), LOOKS)
    (text,) = warnings_of(monitor.fit, records_of((720, 240), rare))
    assert "960 subjects allocated about 3:1" in text
    assert not warnings_of(monitor.fit, records_of(480, rare))
    assert not warnings_of(monitor.fit, records_of((720, 240)))
    assert not warnings_of(Monitor(Logrank(), LOOKS).fit, records_of((720, 240), rare))


def test_several_hypotheses_are_not_sent_to_what_they_cannot_have():
    trial = MultipleTestingMonitor({"OS": Monitor(RMST(1.5), LOOKS)}, {"OS": 0.025})
    (text,) = warnings_of(trial.fit, records_of(20))
    assert re.search(f"^OS: .*{SMALL}.*cannot have permutations=, so measure", text)


def test_a_simulation_is_the_measurement_and_so_is_silent():
    monitor = Monitor(make_pipeline(FunctionTransformer(), RMST(1)), [3.5, 5])
    assert warnings_of(monitor.fit, records_of(20))
    assert not warnings_of(simulate, monitor, null(20), n_trials=3, random_state=0)


@pytest.mark.parametrize("behind_a_step", [False, True])
def test_few_clusters_name_the_remedy_once_and_not_when_it_is_in_use(behind_a_step):
    records, test = records_of(30, cluster_size=3, accrual=1), RMST(1, cluster="cluster")
    test = make_pipeline(FunctionTransformer(), test) if behind_a_step else test
    (text,) = warnings_of(test.fit, records)
    assert text.endswith("from permutation_test.")
    (text,) = warnings_of(Monitor(test, [3, 5]).fit, records)
    assert re.search("only 20 clusters.*nominal one. The remedy is permutations=", text)
    assert not warnings_of(permutation_test, test, records, permutations=20)
    if not behind_a_step:
        monitor = Monitor(test, [3, 5], permutations=200)
        assert not warnings_of(monitor.fit, records)
        assert "but the confidence intervals do not" in " ".join(monitor.summary().split())


def test_a_margin_on_few_data_says_how_far_permutations_help():
    records, test = records_of(40), NonInferiority(RMST(1.5), margin=0.1)
    each_look = warnings_of(Monitor(test, [3.5, 5]).fit, records)
    assert ["permutations=20_000" in text for text in each_look] == [True, False]
    assert not warnings_of(Monitor(test, [3.5, 5], permutations=200).fit, records)
    monitor = Monitor(test.set_params(test__tau=0.3), [5], permutations=200)
    (text,) = warnings_of(monitor.fit, records)
    assert text.endswith(
        "nominal one. On so few events, even permutations can leave much of that excess."
    )


def test_a_test_of_a_covariate_is_not_sent_to_permutations():
    records, test = records_of(30, cluster_size=3), Logrank(covariate="entry", cluster="cluster")
    for estimator in (test, Monitor(test, [5])):
        (text,) = warnings_of(estimator.fit, records)
        assert "permut" not in text
