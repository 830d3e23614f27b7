"""What a date, a day and a tie are, whatever the precision that the column came in."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sksurvseq import RMST, CalendarSnapshot, GroupSequentialMonitor, Logrank, PairedYLS, WindowRMST
from sksurvseq.exceptions import MonitoringWarning
from tests.support.data import named_trial

Monitor = GroupSequentialMonitor
DAYS = {"days": 1, "weeks": 7, "months": 30.4375, "years": 365.25}
ZONES = ["America/New_York", "Europe/Paris", "Europe/London", "Australia/Sydney"]
# Five events come by the first of February, two of them on that day.
SMALL = pd.DataFrame(
    {
        "arm": [0, 1] * 4,
        "entry": pd.Timestamp("2023-01-01"),
        "time": [10, 20, 30, 31, 31, 40, 50, 60],
        "event": True,
    }
)
PLANS = [
    {"looks": ["2023-08-01", "2023-12-01", "2024-03-01"]},
    {"looks": [30, 60, 85], "schedule": "events"},
]


def whole_days(seed, n=160):
    rng = np.random.default_rng(seed)
    entry = pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(0, 300, n), "D")
    failure, end = np.ceil(rng.exponential(250, n)), (pd.Timestamp("2024-09-01") - entry).days
    columns = {"pair": np.arange(n) // 2, "arm": np.arange(n) % 2, "entry": entry}
    return pd.DataFrame(columns).assign(time=np.minimum(failure, end), event=failure <= end)


def through_csv(records):
    return pd.read_csv(io.StringIO(records.to_csv(index=False)))


def ends_of(records):
    return records["entry"] + pd.to_timedelta(records["time"], "D")


def looks(records, plan, kind, unit="days", steps=()):
    length = DAYS[unit or "days"]
    test = [Logrank(), PairedYLS(), WindowRMST(60 / length), RMST(70 / length)][kind]
    monitor = Monitor(make_pipeline(*steps, test) if steps else test, time_unit=unit, **plan)
    return monitor.fit(records).results_[["at", "n", "events", "statistic", "upper"]]


def assert_same(one, other):
    pd.testing.assert_frame_equal(one, other, rtol=1e-6)


cases = st.tuples(st.integers(0, 2**32).map(whole_days), st.sampled_from(PLANS), st.integers(0, 3))
STORAGE = {
    "double": lambda times: times,
    "single": lambda times: times.astype("float32"),
    "single, then text": lambda times: times.astype("float32").astype(str).astype(float),
    "ten digits": lambda times: times.map(lambda t: float(f"{t:.10g}")),
    "five digits": lambda times: times.map(lambda t: float(f"{t:.5g}")),
    "three decimals": lambda times: times.round(3),
}


@pytest.mark.slow
@pytest.mark.parametrize("storage", STORAGE)
@given(cases, st.sampled_from(list(DAYS)))
def test_the_unit_and_the_storage_of_whole_days_change_nothing(storage, case, unit):
    records, *settings = case
    stored = records.assign(time=STORAGE[storage](records["time"] / DAYS[unit]))
    assert_same(looks(stored, *settings, unit), looks(*case))


@pytest.mark.slow
@given(cases)
def test_the_entries_time_of_day_changes_nothing(case):
    records, *settings = case
    minutes = np.random.default_rng(0).integers(0, 24 * 60, len(records))
    timed = records.assign(entry=records["entry"] + pd.to_timedelta(minutes, "min"))
    assert_same(looks(timed, *settings), looks(*case))


@pytest.mark.slow
@given(cases, st.sampled_from(ZONES))
def test_zones_a_trip_through_csv_and_summer_time_change_nothing(case, zone):
    records, *settings = case
    entry, end = (dates.dt.tz_localize(zone) for dates in (records["entry"], ends_of(records)))
    zoned, expected = records.assign(entry=entry), looks(*case)
    assert_same(looks(through_csv(zoned), *settings), expected)
    assert_same(looks(zoned.assign(time=end - entry), *settings), expected)
    assert_same(looks(through_csv(zoned.assign(time=end)), *settings, unit=None), expected)


@pytest.mark.slow
@given(cases)
def test_the_order_of_the_rows_changes_nothing(case):
    records, *settings = case
    assert_same(looks(records.sample(frac=1, random_state=0), *settings), looks(*case))


@pytest.mark.slow
@given(cases, st.booleans())
def test_filtering_inside_the_pipeline_is_filtering_before_it(case, reset):
    records, *settings = case

    def select(table):
        chosen = table[(table["pair"] % 8 > 0) & (table["entry"] > "2023-01-10")]
        return chosen.reset_index(drop=True) if reset else chosen

    inside = looks(records, *settings, steps=[FunctionTransformer(select)])
    assert_same(inside, looks(select(records), *settings))


def events_by(records, at, unit="days"):
    monitor = Monitor(Logrank(), [at, "2023-03-01"], time_unit=unit).fit(records)
    snapshot = CalendarSnapshot(at, time_unit=unit).fit_transform(records)
    assert snapshot["event"].sum() == monitor.results_["events"][0]
    return snapshot["event"].sum()


def test_a_bare_date_includes_its_whole_day_and_a_time_of_day_does_not():
    at_nine = SMALL.assign(entry=pd.Timestamp("2023-01-01 09:00"))
    assert events_by(at_nine, "2023-02-01") == 5
    assert events_by(at_nine, "2023-02-01 08:00") == 3
    assert events_by(at_nine.assign(time=SMALL["time"] + 0.6), "2023-02-01") == 5
    assert events_by(at_nine.assign(time=SMALL["time"] + 0.7), "2023-02-01") == 3


def test_a_bare_cutoff_includes_its_whole_day():
    records = SMALL.assign(time=SMALL["time"] + 0.5)
    monitor = Monitor(Logrank(), [5, 8], schedule="events", time_unit="days")
    assert monitor.partial_fit(records, data_cutoff="2023-02-01").results_["events"][0] == 5


def test_end_dates_need_no_unit():
    dated = SMALL.assign(time=ends_of(SMALL).dt.strftime("%d%b%Y").str.upper())
    assert events_by(dated, "2023-02-01", unit=None) == 5
    snapshot = CalendarSnapshot("2023-02-01").fit_transform(dated)
    assert snapshot["time"].tolist() == [10, 20, 30, 31, 31, 31, 31, 31]
    with pytest.raises(ValueError, match="is before 'entry' in rows 0"):
        events_by(dated.assign(entry=pd.Timestamp("2023-01-22")), "2023-02-01")
    with pytest.raises(ValueError, match="entry column 'entry' holds numbers"):
        Monitor(Logrank(), [1, 2]).fit(dated.assign(entry=0))


def test_numbers_in_single_precision_keep_their_ties():
    records = whole_days(0)
    entry = (records["entry"] - records["entry"].min()).dt.days
    monitor = Monitor(Logrank(), [30, 60, 85], schedule="events")
    expected = clone(monitor).fit(records.assign(entry=entry)).results_[["events", "statistic"]]
    for length in (30.4375, 10):
        single = records.assign(entry=entry / length, time=records["time"] / length)
        found = monitor.fit(single.astype({"entry": "float32", "time": "float32"})).results_
        assert_same(found[["events", "statistic"]], expected)


def test_rounding_too_coarse_to_tell_the_day_is_a_caution():
    records = whole_days(0).assign(time=lambda table: (table["time"] / 30.4375).round(1))
    monitor = Monitor(Logrank(), ["2023-08-01", "2023-10-01", "2023-12-01"], time_unit="months")
    with pytest.warns(MonitoringWarning, match="steps of 3.04 days, too coarse to tell the day"):
        assert "too coarse" in monitor.fit(records).summary()


def test_a_two_digit_year_is_refused_for_its_century():
    with pytest.raises(ValueError, match="does not give the century"):
        events_by(SMALL.assign(entry="02JAN14"), "2023-02-01")


@pytest.mark.parametrize("plan", [{"looks": ["1992-06-01"]}, {"looks": [99], "schedule": "events"}])
def test_days_called_weeks_are_noticed_under_a_fixed_follow_up(plan):
    monitor = Monitor(Logrank(treatment="rhDNase"), time_unit="weeks", **plan)
    with pytest.warns(MonitoringWarning) as caught:
        monitor.fit(named_trial("rhdnase.csv"))
    assert any("time_unit='weeks'" in str(warning.message) for warning in caught)
