import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from pytest import approx
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import estimator_html_repr
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis

from sksurvseq import (
    CalendarSnapshot,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    PairedYLS,
    ResidualWindows,
    WindowRMST,
)
from sksurvseq.meta import SurvivalAdapter
from tests.support.data import as_xy, cut_by_hand, random_trial, scrambled_after

COLUMNS = make_column_transformer(
    (StandardScaler(), ["age", "arm"]), (OneHotEncoder(drop="first"), ["site"])
)
MODELS = {
    "cox": CoxPHSurvivalAnalysis(),
    "forest": RandomSurvivalForest(5, random_state=0),
    "columns": make_pipeline(COLUMNS, CoxPHSurvivalAnalysis()),
}
SHAPES = {
    "test": [PairedYLS()],
    "windows": [ResidualWindows(1), WindowRMST()],
    "nested": [make_pipeline(ResidualWindows(1), WindowRMST(pair="pair"))],
    "passthrough": ["passthrough", Logrank()],
    "later snapshot": [CalendarSnapshot(4), Logrank()],
    "combination": [MaxCombo([Logrank(), make_pipeline(ResidualWindows(1), WindowRMST())])],
    "monitor": [GroupSequentialMonitor(Logrank(), [1, 5], data_cutoff="final")],
    "windows and model": [ResidualWindows(1), SurvivalAdapter(MODELS["columns"])],
    **{name: [SurvivalAdapter(model)] for name, model in MODELS.items()},
}
FORMS = {"records": lambda records: (records,), "X, y": as_xy, "both": lambda r: (r, as_xy(r)[1])}
each_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def after_snapshot(*steps):
    return clone(make_pipeline(CalendarSnapshot(at=1.7), *steps))


@pytest.mark.slow
@each_form
@pytest.mark.parametrize("shape", SHAPES)
def test_a_pipeline_equals_cutting_by_hand_and_never_sees_past_the_cut(shape, form, trial):
    other = random_trial(2)
    by_hand = clone(make_pipeline(*SHAPES[shape])).fit(cut_by_hand(trial, 1.7))
    expected = [by_hand.score(cut_by_hand(records, 1.7)) for records in (trial, other)]
    for change in (lambda records: records, lambda records: scrambled_after(records, 1.7)):
        pipeline = after_snapshot(*SHAPES[shape]).fit(*form(change(trial)))
        assert [pipeline.score(*form(change(r))) for r in (trial, other)] == approx(expected)
        assert getattr(pipeline[-1], "statistic_", 0) == getattr(by_hand[-1], "statistic_", 0)


@pytest.mark.slow
@each_form
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_an_adapted_model_predicts_for_every_row(model, form, trial):
    X, _ = as_xy(trial)
    expected = clone(model).fit(*as_xy(cut_by_hand(trial, 1.7)))
    pipeline = after_snapshot(SurvivalAdapter(model)).fit(*form(trial))
    np.testing.assert_allclose(pipeline.predict(X), expected.predict(X))
    curves = (m.predict_survival_function(X, return_array=True) for m in (pipeline, expected))
    np.testing.assert_allclose(*curves)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_bare_model_is_pointed_to_the_adapter(model, trial):
    with pytest.raises((TypeError, ValueError), match="SurvivalAdapter"):
        after_snapshot(model).fit(*as_xy(trial))


SECOND = {"time": "time 2", "event": "event 2"}
READING_THE_SECOND = {
    "test": [Logrank(**SECOND)],
    "event alone": [Logrank(event="event 2")],
    "windows": [ResidualWindows(1, **SECOND), WindowRMST(**SECOND)],
    "behind a snapshot": [CalendarSnapshot(4), Logrank(**SECOND)],
    "behind windows": [ResidualWindows(1), SurvivalAdapter(MODELS["columns"], **SECOND)],
    "combination": [MaxCombo([Logrank(), Logrank(**SECOND)])],
    "monitor": [GroupSequentialMonitor(Logrank(**SECOND), [1, 5], data_cutoff="final")],
}


def with_second_endpoint(records, other):
    return records.assign(**{column: other[name] for name, column in SECOND.items()})


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas], ids=["pandas", "polars"])
@pytest.mark.parametrize("shape", READING_THE_SECOND)
def test_an_endpoint_that_the_snapshot_did_not_cut_is_refused(shape, library, trial):
    records = library(with_second_endpoint(trial, random_trial(2, len(trial))))
    with pytest.raises(ValueError, match=r"did not cut .*'event 2'.*second snapshot"):
        after_snapshot(*READING_THE_SECOND[shape]).fit(records)


def test_an_uncut_endpoint_is_refused_by_position_too(trial):
    array = trial[["arm", "entry", "time", "event", "age"]].to_numpy(float)
    snapshot = CalendarSnapshot(1.7, entry=1, time=2, event=3)
    with pytest.raises(ValueError, match="did not cut 4"):
        make_pipeline(snapshot, Logrank(arm=0, time=4, event=3)).fit(array)


def test_each_endpoint_can_have_its_snapshot(trial):
    other = trial.assign(**random_trial(2, len(trial))[["time", "event"]])
    combo = MaxCombo([Logrank(), Logrank(**SECOND)])
    pipeline = after_snapshot(CalendarSnapshot(1.7, **SECOND), combo)
    fitted = pipeline.fit(with_second_endpoint(trial, other))[-1].components_
    expected = [Logrank().fit(cut_by_hand(r, 1.7)).statistic_ for r in (trial, other)]
    assert [test.statistic_ for test in fitted] == approx(expected)


def test_a_column_made_from_the_cut_times_may_be_read(trial):
    snapshot = CalendarSnapshot(1.7).fit_transform(trial)
    snapshot["months"] = 12 * snapshot["time"]
    expected = Logrank().fit(cut_by_hand(trial, 1.7)).statistic_
    assert Logrank(time="months").fit(snapshot).statistic_ == approx(expected)


@each_form
def test_windows_before_a_snapshot_are_refused(form, trial):
    with pytest.raises(ValueError, match="Take the CalendarSnapshot first"):
        make_pipeline(ResidualWindows(1), CalendarSnapshot(3), WindowRMST()).fit(*form(trial))


@pytest.mark.slow
@each_form
@pytest.mark.parametrize("correlation", ["influence", "published"])
def test_a_pipeline_can_be_monitored(form, correlation, trial):
    one, other = (
        GroupSequentialMonitor(test, [1.5, 3], correlation=correlation).fit(*form(trial)).results_
        for test in (make_pipeline(ResidualWindows(1), WindowRMST()), WindowRMST(1))
    )
    pd.testing.assert_frame_equal(one, other)


@pytest.mark.slow
@each_form
@pytest.mark.parametrize(
    "config",
    [
        {"enable_metadata_routing": True},
        {"transform_output": "pandas"},
        {"transform_output": "polars"},
    ],
)
@pytest.mark.parametrize("shape", ["windows", "combination", "monitor", "cox"])
def test_global_settings_change_nothing(shape, config, form, trial):
    expected = after_snapshot(*SHAPES[shape]).fit(trial).score(trial)
    with sklearn.config_context(**config):
        assert after_snapshot(*SHAPES[shape]).fit(*form(trial)).score(*form(trial)) == approx(
            expected
        )


def test_nested_parameters_pickling_and_the_html_repr(trial):
    monitor = GroupSequentialMonitor(make_pipeline(ResidualWindows(1), WindowRMST()), [2, 4])
    monitor.set_params(estimator__residualwindows__tau=2).fit(trial)
    restored = pickle.loads(pickle.dumps(monitor))
    assert restored.estimators_[0][-1].tau_ == 2
    assert restored.summary() == monitor.summary()
    assert "ResidualWindows" in estimator_html_repr(monitor)


def test_sample_weights_are_refused(trial):
    with pytest.raises(ValueError, match="sample_weight is not supported"):
        Logrank().fit(trial).score(trial, sample_weight=np.ones(len(trial)))
