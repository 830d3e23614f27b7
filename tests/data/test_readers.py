"""`from_adtte` and `from_wide`."""

import sys

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from pytest import approx

from sksurvseq import CalendarSnapshot, PairedYLS
from sksurvseq.datasets import from_adtte, from_wide
from tests.support.data import external

ADTTE = pd.DataFrame(
    {
        "USUBJID": list("abcde"),
        "PARAMCD": "OS",
        "TRTP": ["Drug", "Placebo", "Drug", "Placebo", "Drug"],
        "STARTDT": pd.to_datetime(["2020-01-01"] * 5).date,
        "ADT": pd.to_datetime(["2020-01-31", "2020-02-01", *["2020-03-01"] * 3]).date,
        "AVAL": [31, 32, 61, 61, 61],
        "CNSR": [0, 0, 1, 2, 3],
    }
)
OUTCOMES = [(True, 30), (True, 31), (False, 60), (False, 60), (False, 60)]
WIDE = {"time": ("time_1", "time_0"), "event": ("event_1", "event_0")}


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, lambda t: t.astype(str)])
def test_only_cnsr_0_is_an_event_and_the_cut_off_day_counts(convert):
    X, y = from_adtte(convert(ADTTE))
    assert y.tolist() == OUTCOMES
    assert list(X.columns) == [*ADTTE.columns, "arm", "entry"]
    cut = CalendarSnapshot("2020-01-31", time_unit="days").resample(X, y)[1]
    assert cut["event"].tolist() == [True, False, False, False, False]


def test_a_transport_file_by_path_and_through_pandas(tmp_path):
    pyreadstat.write_xport(ADTTE, str(path := tmp_path / "adtte.xpt"), file_format_version=5)
    X, y = from_adtte(path)
    assert y.tolist() == OUTCOMES
    assert X["arm"].tolist() == ADTTE["TRTP"].tolist()
    assert (X["entry"] == "2020-01-01").all()


@pytest.mark.parametrize("read", [str, pd.read_sas], ids=["by path", "pandas.read_sas"])
@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
@pytest.mark.filterwarnings("ignore:The default value of 'encoding' in read_sas")
def test_the_cdisc_pilot(read):
    X, y = from_adtte(read(external("adtte.xpt")))
    assert (y["event"].sum(), len(X), X["entry"].min()) == (152, 254, pd.Timestamp("2012-07-09"))
    assert "Placebo" in set(X["arm"])
    np.testing.assert_array_equal(y["time"] + 1, X["AVAL"])


def test_a_sas7bdat_file_goes_to_its_own_reader(tmp_path, monkeypatch):
    # No free library writes this format, so the reader's result is supplied.
    (path := tmp_path / "adtte.SAS7BDAT").write_text("not SAS")
    with pytest.raises(ValueError, match="cannot be read"):
        from_adtte(path)
    monkeypatch.setattr(pyreadstat, "read_sas7bdat", lambda *_, **__: (ADTTE, None))
    assert from_adtte(path)[1].tolist() == OUTCOMES
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ImportError, match="'sas' extra"):
        from_adtte(path)


def test_one_endpoint_is_picked():
    both = pd.concat([ADTTE.assign(PARAMCD="PFS", CNSR=0), ADTTE])
    with pytest.raises(ValueError, match="several endpoints in PARAMCD: 'PFS', 'OS'"):
        from_adtte(both)
    assert from_adtte(both, "OS")[1].tolist() == OUTCOMES


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (ADTTE.drop(columns="ADT"), "needs the column ADT"),
        (ADTTE.drop(columns="TRTP"), "arm="),
        (ADTTE.assign(ADT="2019-01-01"), "ADT is before STARTDT"),
        (ADTTE.assign(CNSR=[0, 0, 1, None, 1]), "CNSR is missing in row 3"),
        (ADTTE.assign(CNSR=-1), "not a censoring code"),
        (ADTTE.assign(USUBJID="a"), "USUBJID is repeated"),
        ("adtte.csv", "Read other files with pandas"),
    ],
)
def test_bad_adtte_tables_are_named(table, message):
    with pytest.raises(ValueError, match=message):
        from_adtte(table)


def widened(records):
    wide = records.pivot(index="pair", columns="arm", values=["time", "event", "entry"])
    return wide.set_axis([f"{name}_{arm}" for name, arm in wide.columns], axis=1).reset_index()


def test_wide_data_equal_long_data_singletons_included(trial):
    records = trial.drop([3, 100])
    X, y = from_wide(widened(records), **WIDE, entry=("entry_1", "entry_0"), arms=("new", "old"))
    found = PairedYLS(treatment="new").fit(*CalendarSnapshot(2).resample(X, y))
    expected = PairedYLS().fit(CalendarSnapshot(2).fit_transform(records))
    assert (found.statistic_, found.n_pairs_) == approx((expected.statistic_, expected.n_pairs_))


def test_bad_wide_tables_are_named(trial):
    wide = widened(trial)
    for table, columns, message in [
        (
            wide.assign(time_1=wide["time_1"].mask(wide.index == 2)),
            {},
            "'time_1' is missing in row 2",
        ),
        (wide.assign(pair=1), {}, "missing or repeated"),
        (wide, {"time": "time_1"}, "time must give two different values"),
        (wide, {"event": ("event_1", "event_2")}, "no event column 'event_2'"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_wide(table, **WIDE | columns)
