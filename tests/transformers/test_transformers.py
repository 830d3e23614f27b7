import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from sklearn.base import clone

from sksurvseq import CalendarSnapshot, GroupSequentialMonitor, ResidualWindows, WindowRMST
from sksurvseq.exceptions import NotEstimableError
from tests.support.data import as_records, as_xy, cut_by_hand, trials
from tests.support.estimators import all_tests

each_transformer = pytest.mark.parametrize("step", [CalendarSnapshot(2), ResidualWindows(1)])


@given(trials, st.sampled_from([1.0, 2.5]))
def test_a_snapshot_is_the_cut_by_hand(records, at):
    expected = cut_by_hand(records, at)
    pd.testing.assert_frame_equal(CalendarSnapshot(at).fit_transform(records), expected)
    pd.testing.assert_frame_equal(
        as_records(*CalendarSnapshot(at).resample(*as_xy(records))), expected, check_like=True
    )
    later = CalendarSnapshot(at + 1).fit_transform(records)
    pd.testing.assert_frame_equal(CalendarSnapshot(at).fit_transform(later), expected)


def test_an_event_on_the_cut_counts_despite_rounding():
    records = pd.DataFrame({"entry": [0.1, 0.1 + 0.2], "time": [0.2, 1], "event": [1, 1]})
    assert CalendarSnapshot(0.3).fit_transform(records)["event"].tolist() == [1, 0]


def test_a_cut_by_events(trial):
    snapshot = CalendarSnapshot(events=30)
    assert snapshot.fit_transform(trial)["event"].sum() == 30
    assert snapshot.at_ == np.sort((trial["entry"] + trial["time"])[trial["event"]])[29]
    with pytest.raises(NotEstimableError, match="events=999"):
        CalendarSnapshot(events=999).fit(trial)
    with pytest.raises(ValueError, match="either at or events"):
        CalendarSnapshot(2, events=30).fit(trial)


def test_the_windows_of_figure_1_of_xia_et_al_and_an_event_on_a_start():
    long = ResidualWindows(12).fit_transform(pd.DataFrame({"time": [17, 6], "event": [1, 1]}))
    assert long[["subject", "residual_time", "time", "event"]].to_numpy().tolist() == [
        [0, 17, 12, 0],
        [0, 11, 11, 1],
        [0, 5, 5, 1],
        [1, 6, 6, 1],
        [1, 0, 0, 1],
    ]


@pytest.mark.slow
@pytest.mark.parametrize("windows", [{}, {"step": 0.3}, {"starts": [0.5, 1, 2.5]}])
@pytest.mark.parametrize("pair", [None, "pair"])
@given(trials)
def test_long_data_give_the_result_of_records(windows, pair, records):
    expected = WindowRMST(1, pair=pair, **windows).fit(records)
    long = ResidualWindows(1, **windows).fit_transform(records)
    through_a_file = pd.read_csv(io.StringIO(long.sample(frac=1, random_state=0).to_csv()))
    for data in [
        (long,),
        (through_a_file,),
        ResidualWindows(1, **windows).resample(*as_xy(records)),
    ]:
        found = WindowRMST(pair=pair).fit(*data)
        assert (found.estimate_, found.std_error_) == approx(
            (expected.estimate_, expected.std_error_)
        )


def test_only_the_window_test_takes_long_data(trial):
    long = ResidualWindows(1).fit_transform(trial)
    others = [test for test in all_tests() if not isinstance(test, WindowRMST)]
    for other in [*others, CalendarSnapshot(2), GroupSequentialMonitor(WindowRMST(), [2])]:
        with pytest.raises(ValueError, match="long data"):
            other.fit(long)
    with pytest.raises(ValueError, match="differ from tau=2"):
        WindowRMST(2).fit(long)
    with pytest.raises(ValueError, match="lack or repeat a subject's window"):
        WindowRMST().fit(long[long["window_start"] != 0.5].drop(0))


def test_too_many_rows_and_taken_names_are_refused(trial):
    with pytest.raises(ValueError, match="the limit is 50,000,000"):
        ResidualWindows(1e-9).fit_transform(trial)
    with pytest.raises(ValueError, match="already have the column 'subject'"):
        ResidualWindows(1).fit_transform(trial.assign(subject=1))


@each_transformer
def test_tables_keep_their_library_unless_another_is_asked_for(step, trial):
    expected, polars = clone(step).fit_transform(trial), pl.from_pandas(trial)
    assert list(clone(step).fit(trial).get_feature_names_out()) == list(expected.columns)
    assert clone(step).fit_transform(polars).equals(pl.from_pandas(expected))
    to_polars = clone(clone(step).set_output(transform="polars"))
    assert to_polars.fit_transform(trial).equals(pl.from_pandas(expected))
    with sklearn.config_context(transform_output="pandas"):
        converted = clone(step).fit_transform(polars)
    pd.testing.assert_frame_equal(converted, expected.reset_index(drop=True))


@each_transformer
@pytest.mark.parametrize("use", [np.asarray, len, list, lambda X: X["arm"], lambda X: X.shape])
def test_the_placeholder_explains_itself(step, use, trial):
    placeholder = clone(step).fit_transform(*as_xy(trial))
    assert "SurvivalAdapter" in repr(placeholder)
    with pytest.raises(TypeError, match=r"SurvivalAdapter.*resample"):
        use(placeholder)
