"""ADTTE records that must be selected, and rows of a spreadsheet that are no subjects."""

import io

import pandas as pd
import pytest

from sksurvseq import GroupSequentialMonitor, Logrank, PairedYLS
from sksurvseq.datasets import from_adtte, from_wide
from sksurvseq.exceptions import MonitoringWarning
from tests.support.data import CGD_LOOKS, external, named_trial

ADTTE = pd.DataFrame(
    {
        "USUBJID": ["1", "2", "2", "3"],
        "TRT01P": ["Drug", "Placebo", "Placebo", "Drug"],
        "TRTP": ["Drug", "Placebo", "Drug", "Drug"],
        "APERIOD": [1, 1, 2, 1],
        "ANL01FL": ["Y", "Y", "", "Y"],
        "ITTFL": ["Y", "Y", "Y", "N"],
        "STARTDT": "2023-01-01",
        "ADT": ["2023-06-01", "2023-03-01", "2023-09-01", "2023-02-01"],
        "CNSR": [1, 0, 0, 0],
    }
)
ONE_EACH = ADTTE[:2]
CSV = "arm,time,event\n1,5,1\n0,3,1\n1,8,0\n0,4,1\n"


@pytest.mark.parametrize("arm", [None, "TRT01P"])
def test_a_subjects_two_periods_are_refused(arm):
    with pytest.raises(ValueError, match=r"USUBJID is repeated in rows 1, 2.*flags="):
        from_adtte(ADTTE, arm=arm)


def test_flags_select_rows_and_an_unused_one_warns():
    assert from_adtte(ADTTE, flags=["ANL01FL", "ITTFL"])[0]["USUBJID"].tolist() == ["1", "2"]
    records = ADTTE.drop(index=1)
    with pytest.warns(MonitoringWarning, match=r"flags=\['ANL01FL', 'ITTFL'\]"):
        assert len(from_adtte(records)[0]) == 3
    assert len(from_adtte(records, flags=[])[0]) == 3


def test_one_row_an_eye_is_read():
    eyes = ADTTE.iloc[[0, 0]].assign(EYETRT=["Laser", "None"])
    assert from_adtte(eyes, arm="EYETRT")[0]["arm"].tolist() == ["Laser", "None"]


def test_dates_with_a_clock_and_as_sas_prints_them():
    timed = ONE_EACH.drop(columns=["STARTDT", "ADT"]).assign(
        STARTDTM="01JAN2023:06:00:00", ADTM=["02JAN2023:18:00:00", "04JAN2023:06:00:00"]
    )
    assert from_adtte(timed)[1]["time"].tolist() == [1.5, 3]
    in_seconds = timed.assign(STARTDTM=2e9, ADTM=[2e9 + 43_200, 2e9 + 86_400])
    assert from_adtte(in_seconds)[1]["time"].tolist() == [0.5, 1]


def test_a_spreadsheets_serial_numbers_are_named():
    with pytest.raises(ValueError, match=r"spreadsheet's serial numbers.*1899-12-30"):
        from_adtte(ONE_EACH.assign(STARTDT=41641, ADT=41700))


def test_adtte_days_under_another_unit_are_refused():
    monitor = GroupSequentialMonitor(Logrank(treatment="Drug"), ["2023-04-01"], time_unit="months")
    with pytest.raises(ValueError, match="time_unit='months', but the times are in days"):
        monitor.fit(*from_adtte(ONE_EACH))


def test_the_cdisc_pilot_stops_for_safety_with_no_caution():
    test = Logrank(treatment="Xanomeline High Dose", control="Placebo")
    monitor = GroupSequentialMonitor(test, ["2013-07-01", "2014-12-01"], time_unit="days")
    monitor.fit(*from_adtte(external("adtte.xpt")))
    assert (monitor.results_["events"][0], monitor.decision_) == (41, "safety")
    assert "Warnings" not in monitor.summary()
    assert "for harm" in monitor.summary()
    assert monitor.adjusted_inference().pvalue_harm < 0.001


@pytest.mark.parametrize(
    ("name", "test", "looks"),
    [
        ("cgd.csv", Logrank(treatment="interferon", strata="hospital"), CGD_LOOKS),
        (
            "rhdnase.csv",
            Logrank(treatment="rhDNase", strata="centre"),
            ["1992-05-01", "1992-09-20"],
        ),
        ("retinopathy.csv", PairedYLS(treatment="laser"), [24, 48, 72]),
    ],
)
def test_the_bundled_trials_raise_no_caution(name, test, looks):
    unit = "months" if name == "retinopathy.csv" else "days"
    monitor = GroupSequentialMonitor(test, looks, time_unit=unit).fit(named_trial(name))
    assert "Warnings" not in monitor.summary()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Trial 7,,\n" + CSV, {}, "header seems to be in row 0 .* header=1"),
        ("Trial 7\nCut in May\n" + CSV, {"names": range(3)}, "header=2"),
        ("Who,Outcome,Outcome\n" + CSV, {"header": [0, 1]}, "several header rows.*header=1"),
        (CSV + "Total,20,3\n", {}, "Row 4 looks like a row of totals"),
        (CSV + ",20,3\n", {}, "Row 4 looks like a row of totals"),
        (CSV.replace("event\n", "event\n,days,0/1\n"), {}, "Row 0 looks like a row of units"),
    ],
)
def test_a_row_that_is_no_subject_is_named(text, options, message):
    with pytest.raises(ValueError, match=message):
        Logrank().fit(pd.read_csv(io.StringIO(text), **options))


def test_wide_data_with_an_arm_that_nobody_leaves():
    table = {"on": [9, 7], "relapse": [0, 1], "off": [4, 7]}
    y = from_wide(table, time=("on", "off"), event=("relapse", None))[1]
    assert y["event"].tolist() == [False, True, True, True]
