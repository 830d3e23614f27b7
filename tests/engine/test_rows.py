"""What the monitor counts is what the test sees, whatever a pipeline's steps do to the rows."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sksurvseq import (
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    PairedYLS,
    ResidualWindows,
    WindowRMST,
)
from sksurvseq._data.table import Table
from tests.support.data import as_xy

Monitor, Step = GroupSequentialMonitor, FunctionTransformer
PLANS = [
    {"looks": [15, 30], "schedule": "events"},
    {"looks": [1.5, 2.5, 4], "information": "events", "max_information": 50},
]
MOVES = {
    "sorted": lambda table: table.sort_values("age"),
    "sorted and reset": lambda table: table.sort_values("age", ignore_index=True),
    "reset": lambda table: table.reset_index(drop=True),
    "merged": lambda table: pd.DataFrame({"site": [2, 0, 1], "size": 9}).merge(table),
    "changed and reset": lambda t: t.assign(age=-t["age"]).sort_values("age", ignore_index=True),
    "relabelled": lambda table: table.set_axis("row " + table["age"].astype(str)),
}


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.results_, other.results_, rtol=1e-7)
    np.testing.assert_allclose(one.correlation_, other.correlation_)


@pytest.mark.slow
@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("form", [lambda records: (records,), as_xy], ids=["records", "X, y"])
@pytest.mark.parametrize("test", [[PairedYLS()], [ResidualWindows(1), WindowRMST()]], ids=repr)
def test_a_subgroup_is_as_if_filtered_first(test, form, plan, trial):
    piped = Monitor(make_pipeline(Step(lambda table: table[table["site"] > 0]), *test), **plan)
    first = Monitor(make_pipeline(*test), **plan).fit(trial[trial["site"] > 0])
    assert_same(piped.fit(*form(trial)), first)


@pytest.mark.slow
@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("form", [lambda records: (records,), as_xy], ids=["records", "X, y"])
def test_a_step_that_moves_rows_changes_nothing(move, form, trial):
    piped = Monitor(make_pipeline(Step(MOVES[move]), PairedYLS()), [1.5, 2.5, 4])
    assert_same(piped.fit(*form(trial)), Monitor(PairedYLS(), [1.5, 2.5, 4]).fit(trial))


def test_a_step_that_moves_rows_inside_a_combination(trial):
    moved = make_pipeline(Step(MOVES["sorted and reset"]), Logrank("gehan"))
    one, other = (MaxCombo([Logrank(), test]).fit(trial) for test in (moved, Logrank("gehan")))
    np.testing.assert_allclose(one.correlation_, other.correlation_)


def test_a_step_that_gives_an_array(trial):
    columns = make_column_transformer(("passthrough", ["arm"]), (StandardScaler(), ["age"]))
    piped = Monitor(make_pipeline(columns, Logrank(arm=0)), [1.5, 4]).fit(*as_xy(trial))
    assert_same(piped, Monitor(Logrank(), [1.5, 4]).fit(trial))


def test_events_that_a_step_censors_are_not_counted(trial):
    def first_year(table):
        return table.assign(event=table["event"] & (table["time"] < 1))

    piped = Monitor(make_pipeline(Step(first_year), Logrank()), **PLANS[0]).fit(trial)
    assert_same(piped, Monitor(Logrank(), **PLANS[0]).fit(first_year(trial)))


@pytest.mark.parametrize(
    "move",
    [
        lambda table: table.sort_values("age", ignore_index=True)[["arm", "time", "event"]],
        lambda table: table.sample(frac=1, ignore_index=True),
        lambda table: pd.concat([table, table]),
    ],
)
def test_rows_that_cannot_be_followed_name_the_step(move, trial):
    with pytest.raises(ValueError, match="pipeline step FunctionTransformer"):
        Monitor(make_pipeline(Step(move), Logrank()), [2.5, 4]).fit(trial)


def test_an_uncut_endpoint_is_refused_behind_any_step(trial):
    combination = MaxCombo(
        [Logrank(), make_pipeline(Step(pd.DataFrame.copy), Logrank(time="other"))]
    )
    with pytest.raises(ValueError, match="did not cut 'other'"):
        Monitor(combination, [2, 4]).fit(trial.assign(other=trial["time"]))


def test_the_table_is_read_once_for_our_own_tests(trial, monkeypatch):
    calls, read = [], Table.read
    monkeypatch.setattr(
        Table, "read", lambda *given, **named: calls.append(1) or read(*given, **named)
    )
    monitor = Monitor(MaxCombo([Logrank(), PairedYLS()]), [1.5, 2.5, 4]).fit(trial)
    assert len(calls) == 1
    assert monitor.estimators_[2].components_[1].n_pairs_ == 80


def test_a_subclass_with_its_own_fit_is_handed_a_table(trial):
    class Doubled(Logrank):
        def fit(self, X, y=None):
            super().fit(X, y).statistic_ *= 2
            return self

    own, plain = (Monitor(test, [4]).fit(trial).results_ for test in (Doubled(), Logrank()))
    assert own["statistic"][0] == 2 * plain["statistic"][0]
