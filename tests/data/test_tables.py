"""One trial, held in the many ways that users hold it."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from sksurv.compare import compare_survival
from sksurv.datasets import load_veterans_lung_cancer
from sksurv.util import Surv

from sksurvseq import CalendarSnapshot, GroupSequentialMonitor, Logrank, PairedYLS
from tests.support.data import as_records, as_xy, dated_trial

LOOKS = ["2021-06-01", "2022-06-01"]
CLEAN = dated_trial()


def results(*data, looks=LOOKS, time_unit="days", entry="entry", **columns):
    test = PairedYLS(**{"treatment": "Drug", **columns})
    monitor = GroupSequentialMonitor(test, looks, time_unit=time_unit, entry=entry).fit(*data)
    return monitor.results_[["n", "events", "estimate", "statistic", "upper"]].to_numpy()


EXPECTED = results(CLEAN)


def changed(**columns):
    return CLEAN.assign(**columns)


def with_value(column, value, row=3):
    return changed(**{column: CLEAN[column].astype(object).mask(CLEAN.index == row, value)})


def with_empty_rows(table):
    return table.reindex([-1, *table.index[:9], -2, *table.index[9:], -3])


def as_text(values):
    return values.astype(str).map(" {} ".format)


SAME = {
    "nullable": CLEAN.convert_dtypes(),
    "arrow": CLEAN.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": CLEAN.astype("category"),
    "unused category": changed(arm=pd.Categorical(CLEAN["arm"], ["Placebo", "Other", "Drug"])),
    "objects": CLEAN.astype(object),
    "polars": pl.from_pandas(CLEAN),
    "polars dates": pl.from_pandas(CLEAN).cast({"entry": pl.Date, "arm": pl.Categorical}),
    "dictionary": CLEAN.to_dict("list"),
    "structured array": CLEAN.to_records(index=False),
    "text index": CLEAN.set_axis([f"row {i}" for i in CLEAN.index]),
    "repeated index": CLEAN.set_axis([0] * len(CLEAN)),
    "two-level index": CLEAN.set_index(["pair", "arm"], drop=False),
    "shuffled": CLEAN.sample(frac=1, random_state=0),
    "events 0/1": changed(event=CLEAN["event"].astype(int)),
    "events 0.0/1.0": changed(event=CLEAN["event"].astype(float)),
    "events Yes/NO": changed(event=np.where(CLEAN["event"], " Yes", "NO ")),
    "events TRUE/false": changed(event=np.where(CLEAN["event"], "TRUE", "false")),
    "text with spaces": CLEAN.apply(as_text),
    "names in another case": CLEAN.rename(columns=lambda name: f" {name.upper()} "),
    "empty rows": with_empty_rows(CLEAN),
    "blank rows": with_empty_rows(CLEAN.astype(str)).fillna(" "),
    "dates": changed(entry=CLEAN["entry"].dt.date),
    "seconds": changed(entry=CLEAN["entry"].astype("datetime64[s]")),
    "zoned": changed(entry=CLEAN["entry"].dt.tz_localize("Europe/Berlin")),
    "day first, settled by the data": changed(entry=CLEAN["entry"].dt.strftime("%d/%m/%Y")),
    "month first, settled by the data": changed(entry=CLEAN["entry"].dt.strftime("%m/%d/%Y")),
    "SAS dates": changed(entry=CLEAN["entry"].dt.strftime("%d%b%Y").str.upper()),
    "timedeltas": changed(time=pd.to_timedelta(CLEAN["time"], unit="D")),
    "pairs as text": changed(pair="P" + CLEAN["pair"].astype(str)),
    "far-flung pair numbers": changed(pair=CLEAN["pair"] * 10**12 - 5),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SAME)
def test_every_form_gives_the_clean_result(name):
    table = SAME[name]
    before = table.copy() if isinstance(table, pd.DataFrame) else None
    np.testing.assert_allclose(results(table), EXPECTED)
    cut = CalendarSnapshot(LOOKS[0], time_unit="days").fit_transform(table)
    assert PairedYLS(treatment="Drug").fit(cut).statistic_ == approx(EXPECTED[0, 3])
    if before is not None:
        pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("convert", [pd.Timestamp, np.datetime64, dt.date.fromisoformat])
def test_looks_as_any_kind_of_date(convert):
    np.testing.assert_allclose(results(CLEAN, looks=[convert(at) for at in LOOKS]), EXPECTED)


def test_an_array_with_columns_by_position():
    days = (CLEAN["entry"] - CLEAN["entry"].min()).dt.days
    # The times have half days, and a date includes its whole day.
    looks = (pd.to_datetime(LOOKS) - CLEAN["entry"].min()).days + 1 - 1e-7
    array = np.column_stack(
        [CLEAN["arm"] == "Drug", CLEAN["pair"], days, CLEAN["time"], CLEAN["event"]]
    )
    columns = {"looks": looks, "arm": 0, "pair": 1, "entry": 2, "treatment": None}
    for found in (
        results(array, time=3, event=4, **columns),
        results(array[:, :3], as_xy(CLEAN)[1], **columns),
    ):
        np.testing.assert_allclose(found[:, :-1], EXPECTED[:, :-1])
    with pytest.raises(ValueError, match="give a position"):
        results(array, looks=looks)


@pytest.mark.parametrize("convert", [pd.Series, np.array, list, pl.Series, pd.Categorical])
def test_the_arms_alone_with_the_field_names_of_scikit_survival(convert):
    X, y = load_veterans_lung_cancer()
    test = Logrank(treatment="test").fit(convert(X["Treatment"].tolist()), y)
    assert test.pvalue_ == approx(compare_survival(y, X["Treatment"])[1])


def test_a_missing_pair_identifier_is_a_singleton():
    for blank in (None, np.nan, " "):
        missing = changed(pair=CLEAN["pair"].astype(object).mask(CLEAN.index < 4, blank))
        own = changed(pair=CLEAN["pair"].mask(CLEAN.index < 4, -1 - CLEAN["pair"]))
        np.testing.assert_allclose(results(missing), results(own))
        assert PairedYLS(treatment="Drug").fit(missing).n_pairs_ == len(CLEAN) // 2 - 4


def test_spaces_around_a_label_do_not_make_another_arm():
    np.testing.assert_allclose(results(with_value("arm", "Drug ")), EXPECTED)


REFUSED = [
    (changed(event=CLEAN["event"] + 1), r"'event'.*holds 1, 2.*== 2"),
    (changed(event=np.where(CLEAN["event"], "dead", "alive")), "holds 'alive', 'dead'.*== 'dead'"),
    (with_value("event", None), "'event' is missing in row 3"),
    (with_value("time", None), "'time' is missing in row 3"),
    (with_value("time", -2), r"'time' is negative in row 3 \(found -2\)"),
    (with_value("time", np.inf), "'time' is infinite in row 3"),
    (with_value("time", "12 days"), r"'time' is not a number in row 3 \(found '12 days'\)"),
    (with_value("time", "1,5"), "decimal=','"),
    (changed(time=CLEAN["entry"]), "holds dates, but must hold the time from entry"),
    (with_value("arm", None), "'arm' is missing in row 3"),
    (with_value("arm", "drug "), "'Drug', 'Placebo', 'drug'.*Spell each arm one way"),
    (with_value("arm", "Other"), "pick the comparator with control="),
    (CLEAN[CLEAN["arm"] == "Drug"], "no control arm"),
    (with_value("pair", 4), "'pair' has two members of a pair in one arm in rows 3, 4"),
    (with_value("entry", None), "'entry' is missing in row 3"),
    (with_value("entry", 17), "mixes dates and other values in row 3"),
    (with_value("entry", "2021-02-30"), "cannot be read as a date in row 3"),
    (changed(entry="03/04/2021"), "day and month are ambiguous"),
    (changed(entry=1.5), "Dates and numbers cannot be mixed"),
    (CLEAN.rename(columns={"time": "times"}), "Did you mean 'times'"),
    (CLEAN.rename(columns={"arm": "Arm"}).assign(ARM=0), "could mean any of the columns"),
    (CLEAN.set_index("pair"), "reset_index"),
    (CLEAN[:0], "no rows"),
    ("trial.csv", "Read the file first"),
    (as_xy(CLEAN), "Unpack it"),
    (pl.from_pandas(CLEAN).lazy(), "collect"),
]


@pytest.mark.parametrize(("table", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_bad_data_are_named(table, message):
    with pytest.raises((TypeError, ValueError), match=message):
        results(table)


def test_settings_that_the_data_need():
    with pytest.raises(ValueError, match=r"holds 'Drug', 'Placebo'.*treatment="):
        results(CLEAN, treatment=None)
    with pytest.raises(ValueError, match="time_unit must say"):
        results(CLEAN, time_unit=None)
    with pytest.raises(ValueError, match=r"cannot be mixed.*set schedule='events'"):
        results(CLEAN, looks=[100, 200])
    with pytest.raises(ValueError, match=r"reverse.*from_adtte"):
        results(CLEAN.rename(columns={"event": "CNSR"}), event="CNSR")


def test_bad_outcomes_are_named():
    X, y = as_xy(CLEAN)
    for outcomes, message in [
        (y["time"], "Surv.from_arrays"),
        (y[1:], "must match row by row"),
        (y[["time", "event"]], "the event first"),
    ]:
        with pytest.raises(ValueError, match=message):
            results(X, outcomes)
    with pytest.raises(ValueError, match="differ from y"):
        results(CLEAN, Surv.from_arrays(y["event"], y["time"] + 1))
    np.testing.assert_allclose(results(as_records(X, y), y), EXPECTED)
