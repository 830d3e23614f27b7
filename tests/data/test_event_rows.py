"""Causes and recurrent rows, in the forms in which they come."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sksurvseq import (
    RMST,
    Adjusted,
    CalendarSnapshot,
    Gray,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    MeanCount,
    RateRatio,
    ResidualWindows,
    TimeLost,
    WindowRMST,
    WinRatio,
)
from sksurvseq.datasets import from_adtte, load_bladder, load_cgd
from sksurvseq.exceptions import MonitoringWarning, NotEstimableError
from sksurvseq.model_selection import PairKFold
from sksurvseq.simulation import forecast_events
from tests.support.data import as_records, random_trial
from tests.support.events import competing_trial, recurrent_trial, reference_rows

COMPETING, ROWS = competing_trial(), recurrent_trial()
CGD = as_records(*load_cgd(recurrent=True))
WORDS = {0: "Censored", 1: "relapse", 2: "death"}


def in_words(rows, words=WORDS):
    return rows.assign(event=rows["event"].map(words))


def apart(rows):
    return rows.drop(columns=["event", "time"]), np.rec.fromarrays([rows["event"], rows["time"]])


FORMS = {
    "table": lambda rows: [rows],
    "with y": apart,
    "with y and its columns": lambda rows: [rows, apart(rows)[1]],
    "categories": lambda rows: [rows.astype({"event": "category"})],
    "polars": lambda rows: [pl.DataFrame(rows.to_dict("list"))],
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("is_text", [False, True])
@pytest.mark.parametrize(("kind", "rows"), [(Gray, COMPETING), (RateRatio, ROWS)])
def test_every_form_gives_one_result_before_and_after_a_snapshot(kind, rows, is_text, form):
    named = {"cause": "Relapse"} | ({"terminal": "death"} if kind is RateRatio else {})
    test = kind(**named) if is_text else kind()
    given = form(in_words(rows) if is_text else rows)
    assert test.fit(*given).statistic_ == kind().fit(rows).statistic_
    by_hand = rows[rows["entry"] <= 1.5].copy()
    by_hand["event"] *= by_hand["entry"] + by_hand["time"] <= 1.5
    by_hand["time"] = np.minimum(by_hand["time"], 1.5 - by_hand["entry"])
    expected = approx(kind().fit(by_hand).statistic_)
    assert make_pipeline(CalendarSnapshot(1.5), test).fit(*given)[-1].statistic_ == expected
    for estimator in (test, make_pipeline(CalendarSnapshot(9), test)):
        monitor = GroupSequentialMonitor(estimator, [1.5, 3]).fit(*given)
        assert monitor.results_["statistic"][0] == expected


def test_a_snapshot_keeps_the_labels_and_counts_the_cause_that_it_is_told():
    rows = in_words(ROWS)
    before, cut = rows.copy(), CalendarSnapshot(events=30, cause="relapse").fit_transform(rows)
    assert (set(cut["event"]), (cut["event"] == "relapse").sum()) == (set(WORDS.values()), 30)
    pd.testing.assert_frame_equal(rows, before)
    with pytest.raises(ValueError, match=r"causes 'death', 'relapse'.*cause="):
        CalendarSnapshot(events=30).fit(rows)


def test_counting_process_rows_pass_their_check_after_any_cut():
    test = RateRatio(treatment="interferon", start="start")
    cut = CalendarSnapshot("1989-04-15", time_unit="days").fit_transform(CGD)
    assert (cut["start"] > cut["time"]).any()
    assert test.fit(cut).n_events_ == 24
    in_dates = CGD.assign(
        **{n: CGD["entry"] + pd.to_timedelta(CGD[n], "D") for n in ("start", "time")}
    )
    for estimator in (test, make_pipeline("passthrough", test)):
        monitor = GroupSequentialMonitor(estimator, ["1989-04-15", "1990-01-17"])
        assert monitor.fit(in_dates).results_["events"].tolist() == [24, 76]


def changed(row, **values):
    """Subject 1 has the rows (0, 219], (219, 373] and (373, 414]."""
    rows = CGD.copy()
    for name, value in values.items():
        rows.loc[row, name] = value
    return rows


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        (changed(1, start=230), "have a gap between two rows"),
        (changed(1, start=200), "have rows that overlap"),
        (changed(0, start=10), "have a first row that does not start at 0"),
        (changed(2, start=500), "have a row that starts after its time"),
        (changed(1, event=2), "have rows after their terminal event"),
        (changed([1, 2], event=2), "have two rows with a terminal event"),
        (changed(1, arm="placebo"), "have more than one value in the arm column 'arm'"),
        (changed(1, age=99), "have more than one value in the covariates column 'age'"),
        (changed(1, hospital=None), "have more than one value in the strata column 'hospital'"),
        (changed(1, entry=pd.Timestamp(1989, 1, 1)), "in the entry column 'entry'"),
    ],
)
def test_a_bad_history_is_refused_by_subject(rows, problem):
    test = Adjusted(RateRatio("hospital", treatment="interferon", start="start"), "age")
    with pytest.raises(ValueError, match=f"{problem}: 'subject' is 1\\. "):
        GroupSequentialMonitor(test, ["1990-01-17"], time_unit="days").fit(rows)


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        (changed(1, start=230), "By the column 'start', some subjects have a gap.*start='start'"),
        (pd.concat([CGD, CGD[:1]]).drop(columns="start"), "several events at one time.* is 1"),
        (CGD[(CGD["event"] == 1) | (CGD["start"] == 0)], "44 have one as their last row"),
    ],
)
def test_a_doubtful_history_earns_a_warning(rows, warning):
    with pytest.warns(MonitoringWarning, match=warning):
        RateRatio(treatment="interferon").fit(rows)


@pytest.mark.parametrize(
    ("test", "rows", "message"),
    [
        (Gray(), in_words(COMPETING), "has no cause=1, but other causes"),
        (Gray("relapse"), COMPETING, "has no cause='relapse', but other causes"),
        (Gray("relaps"), in_words(COMPETING), "Did you mean 'relapse'"),
        (Gray("relapse"), in_words(COMPETING, WORDS | {2: "Lost"}), "reads as a censoring.*'Lost'"),
        (Gray("relapse"), in_words(COMPETING, WORDS | {0: "NED"}), "has no label 'censored'"),
        (Gray(), in_words(COMPETING, {0: 0, 1: 1, 2: -9}), "has no code of a cause.*-9"),
        (Gray(), in_words(COMPETING, {0: 0, 1: 1}), "is missing"),
        (Gray(0), COMPETING, "0 means a censoring"),
        (Gray([]), COMPETING, "at least one cause"),
        (Gray(None), COMPETING, "must name the events"),
        (Gray(event="CNSR"), COMPETING.rename(columns={"event": "CNSR"}), "a censoring flag"),
        (Logrank(censored="lost"), COMPETING, "Say which of them is the event"),
        (
            RateRatio(),
            in_words(ROWS, {0: 0, 1: 1, 2: 3}),
            "neither cause=1 nor terminal=2.*found 3",
        ),
        (RateRatio(), COMPETING, "no subject column 'subject'.*use a test such as Logrank"),
        (RateRatio(subject=None), ROWS, "subject must name the column"),
        (RateRatio(), ROWS.assign(subject=ROWS["subject"].shift()), "subject column.*is missing"),
        (ResidualWindows(1, terminal=3), COMPETING, "Give subject= too"),
        (MaxCombo([RateRatio(), Gray()]), ROWS, "read the event column in different ways"),
    ],
)
def test_a_label_that_could_mislead_is_refused(test, rows, message):
    with pytest.raises(ValueError, match=message):
        test.fit(rows)


def test_any_label_can_be_declared_a_censoring():
    rows = in_words(COMPETING, WORDS | {0: "NED"})
    test = Gray("relapse", censored=["NED", "lost"])
    assert test.fit(rows).statistic_ == Gray().fit(COMPETING).statistic_


RECURRENT_ROWS = {
    "counting process": CGD,
    "with no identifier": CGD.drop(columns="subject"),
    "a row an event": CGD.drop(columns="start").sample(frac=1, random_state=0),
    "with no closing rows": CGD[CGD["event"] == 1].drop(columns="start"),
}


@pytest.mark.parametrize("rows", RECURRENT_ROWS.values(), ids=RECURRENT_ROWS)
def test_recurrent_rows_are_never_counted_as_subjects(rows):
    rows = rows.assign(arm=rows["arm"] == "interferon").rename(columns={"subject": "id"})
    for call in (
        Logrank().fit,
        Gray().fit,
        GroupSequentialMonitor(RMST(90), ["1990-01-17"], time_unit="days").fit,
        make_pipeline(CalendarSnapshot("1989-07-15", time_unit="days"), Logrank()).fit,
        make_pipeline(ResidualWindows(90), WindowRMST()).fit,
        lambda rows: forecast_events(rows, events=90, time_unit="days"),
    ):
        with pytest.raises(ValueError, match="seem to be recurrent events"):
            call(rows)


def test_nor_as_clusters_though_two_eyes_in_one_arm_are_no_recurrent_events():
    with pytest.raises(ValueError, match="seem to be recurrent events"):
        Logrank(treatment="interferon", cluster="subject").fit(CGD.drop(columns="start"))
    eyes = random_trial(1, 100).rename(columns={"pair": "id"}).assign(arm=lambda t: t["id"] % 2)
    eyes = eyes.assign(event=eyes["time"] < 1, time=eyes["time"].clip(upper=1))
    assert Logrank(cluster="id").fit(eyes).n_subjects_ == 200


def test_long_data_of_recurrent_events():
    rows = {"id": "a", "dose": [1, 2, 2], "age": 60, "time": [3, 12, 14], "event": [1, 1, 2]}
    windows = ResidualWindows(4, step=4, subject="id")
    long = windows.fit_transform(pd.DataFrame(rows))
    assert long["residual_time"].tolist() == [3, 8, 4, 0]
    assert (long["time"].tolist(), long["event"].tolist()) == ([3, 4, 4, 0], [1, 0, 1, 1])
    assert long[["subject", "age", "followed_until"]].values.tolist() == [["a", 60, 14]] * 4
    assert long["dose"].isna().all()
    assert windows.get_feature_names_out().tolist() == list(long)


def test_long_data_of_recurrent_events_are_checked_and_serve_one_test():
    windows = ResidualWindows(180, subject="subject")
    long = windows.fit_transform(CGD)
    for test, data, message in [
        (WindowRMST(), windows.fit_transform(changed(1, arm="placebo")), "disagreed in it"),
        (WindowRMST(), long.drop(columns="followed_until"), "different arms, pairs or times"),
        (WindowRMST(method="balanced"), long, "Give RecurrentWindowRMST the original rows"),
        (MeanCount(90), long, "These are long data"),
    ]:
        with pytest.raises(ValueError, match=message):
            test.set_params(treatment="interferon").fit(data)


def test_folds_go_by_subject():
    folds = PairKFold(3, pair=None, subject="subject")
    for training, held_out in folds.split(ROWS):
        assert not set(ROWS["subject"][training]) & set(ROWS["subject"][held_out])
    assert np.isfinite(cross_val_score(RateRatio(), ROWS, cv=folds)).all()
    with pytest.warns(MonitoringWarning) as caught:
        cross_val_score(WinRatio(), ROWS, cv=KFold(3, shuffle=True, random_state=0))
    assert any("have other rows in the training data" in str(one.message) for one in caught)


def as_adtte(rows):
    entry = pd.Timestamp(2020, 1, 1) + pd.to_timedelta(rows["subject"], "D")
    return pd.DataFrame(
        {
            "USUBJID": "S-" + rows["subject"].astype(str),
            "TRTP": rows["arm"],
            "STARTDT": entry,
            "ADT": entry + pd.to_timedelta(rows["time"], "D"),
            "CNSR": rows["event"].map({0: 1, 1: 0, 2: 3}),
            "EVNTDESC": rows["event"].map({0: "Completed", 1: "Recurrence", 2: "Death"}),
        }
    )


@pytest.mark.parametrize("competing", ["death", 3, [3]])
def test_adtte_with_causes_by_description_or_by_code(competing):
    rows = as_records(*load_bladder(recurrent=False))
    assert from_adtte(as_adtte(rows), competing=competing)[1]["event"].tolist() == [*rows["event"]]
    with pytest.warns(MonitoringWarning, match="No row has competing='Deth'.*Did you mean 'Death'"):
        from_adtte(as_adtte(rows), competing="Deth")


@pytest.mark.parametrize("restart", [None, 0, 1, 2])
def test_adtte_with_a_row_for_each_event(restart):
    rows = reference_rows("bladder_rows").query("time > start + 1 or start == 0")
    rows = rows.assign(start=rows.groupby("subject")["time"].shift(fill_value=0))
    table = as_adtte(rows)
    if restart is not None:
        table["STARTDT"] += pd.to_timedelta(rows["start"] + restart * (rows["start"] > 0), "D")
    with pytest.raises(ValueError, match=r"is repeated.*recurrent=True"):
        from_adtte(table, competing="Death")
    if restart == 2:
        with pytest.raises(ValueError, match=r"leaves a gap.*'S-6'"):
            from_adtte(table, competing="Death", recurrent=True)
        return
    test = WinRatio(treatment="thiotepa")
    X, y = from_adtte(table[::-1], competing="Death", recurrent=True)
    assert test.fit(X, y).statistic_ == approx(test.fit(rows).statistic_)
    assert X.groupby("subject")["entry"].nunique().max() == 1


def test_the_bundled_rows_are_the_references():
    for rows, name in ((CGD, "cgd_rows"), (as_records(*load_bladder()), "bladder_rows")):
        columns = ["subject", "arm", "start", "time", "event"]
        assert rows[columns].values.tolist() == reference_rows(name)[columns].values.tolist()


def test_naming_one_label_of_a_censoring_excuses_no_other():
    rows = in_words(COMPETING, {0: "alive", 1: "relapse", 2: "death"})
    with pytest.raises(ValueError, match="Did you mean 'alive'"):
        Gray("relapse", censored="alvie").fit(rows)
    rows.loc[rows.index[:5], "event"] = "lost to follow-up"
    with pytest.raises(ValueError, match=r"reads as a censoring.*lost to follow-up"):
        Gray("relapse", censored="alive").fit(rows)


def test_codes_with_no_censoring_are_doubted():
    rows = COMPETING.assign(event=COMPETING["event"].replace(0, 3))
    with pytest.warns(MonitoringWarning, match="has no censoring, since 2, 3"):
        Gray().fit(rows)
    assert Gray(censored=3).fit(rows).statistic_ == Gray().fit(COMPETING).statistic_
    assert Gray(censored=[]).fit(rows).n_events_ == Gray().fit(COMPETING).n_events_


def test_0_is_never_an_event_since_a_cut_writes_it():
    flipped = COMPETING.assign(event=1 * (COMPETING["event"] == 0))
    with pytest.raises(ValueError, match="0 means a censoring"):
        Logrank(cause=0, censored=1).fit(flipped)
    with pytest.raises(ValueError, match="censored=1 leaves no event"):
        CalendarSnapshot(events=30, censored=1).fit(flipped)


def test_a_cause_that_has_not_come_may_resemble_another():
    rows = in_words(COMPETING, WORDS | {2: "non-CV death"})
    with pytest.warns(MonitoringWarning, match="none has come yet, or it is misspelt"):
        test = Gray(["relapse", "CV death"]).fit(rows)
    assert test.statistic_ == Gray().fit(COMPETING).statistic_


def test_causes_that_differ_in_case_are_one():
    rows = in_words(COMPETING)
    rows.loc[rows.index[rows["event"] == "relapse"][:2], "event"] = "Relapse"
    assert Gray("relapse").fit(rows).statistic_ == Gray().fit(COMPETING).statistic_


@pytest.mark.parametrize("form", [lambda rows: (rows,), apart])
def test_rows_that_were_cut_by_different_entries_are_refused(form):
    rows = ROWS.assign(entry=ROWS["entry"] + ROWS["time"] / 2)
    with pytest.raises(ValueError, match="more than one value in the entry column"):
        make_pipeline(CalendarSnapshot(2), RateRatio()).fit(*form(rows))


def test_no_cut_or_step_hides_recurrent_rows():
    rows, in_days = CGD.drop(columns="start"), {"time_unit": "days"}
    rows = rows.assign(arm=rows["arm"] == "interferon")
    clustered = Logrank(cluster="subject")
    for estimator, data in [
        (Logrank(), rows.set_index("subject")),
        (Logrank(), rows.rename(columns={"subject": "ptid"})),
        (Logrank(), rows.assign(subject=rows["subject"].mask(rows.index == 0))),
        (make_pipeline(CalendarSnapshot("1989-07-15", **in_days), clustered), rows),
        (
            GroupSequentialMonitor(
                make_pipeline(FunctionTransformer(), clustered), ["1989-07-15"], **in_days
            ),
            rows,
        ),
    ]:
        with pytest.raises(ValueError, match="seem to be recurrent events"):
            estimator.fit(data)


def test_a_step_may_keep_one_row_of_a_subject_if_it_is_always_the_same():
    def monitor(choose):
        test = make_pipeline(FunctionTransformer(choose), Logrank(treatment="interferon"))
        return GroupSequentialMonitor(test, ["1989-04-15", "1990-01-17"], time_unit="days")

    first = monitor(lambda rows: rows[rows["start"] == 0]).fit(CGD)
    assert first.results_["n"].iloc[-1] == 128
    with pytest.raises(ValueError, match="picks another of a subject's rows"):
        monitor(
            lambda rows: rows.sort_values(
                ["time", "start"], ascending=[True, False]
            ).drop_duplicates("subject")
        ).fit(CGD)


@pytest.mark.parametrize("seed", range(5))
def test_clusters_of_one_or_two_with_few_censorings_are_no_recurrent_events(seed):
    rng = np.random.default_rng(seed)
    patient = np.repeat(np.arange(100), 1 + (rng.random(100) < 0.15))
    time = rng.exponential(size=len(patient))
    eyes = pd.DataFrame({"id": patient, "arm": patient % 2, "time": time.clip(max=2)})
    assert Logrank(cluster="id").fit(eyes.assign(event=time < 2)).n_subjects_ == len(eyes)


def test_a_column_of_the_users_named_followed_until_changes_nothing():
    records = random_trial(1, 60)
    pipeline = make_pipeline(ResidualWindows(1), WindowRMST()).fit(records.assign(followed_until=9))
    assert pipeline[-1].statistic_ == approx(WindowRMST(1).fit(records).statistic_)


def test_a_test_cannot_pick_a_cause_in_long_data():
    for cause in (1, 2):
        with pytest.raises(ValueError, match="Give cause= to ResidualWindows alone"):
            make_pipeline(ResidualWindows(1, cause=2), WindowRMST(cause=cause)).fit(COMPETING)


def test_deaths_in_a_recurrent_adtte_must_be_listed():
    adtte = pd.DataFrame({"USUBJID": [1, 1, 2], "TRTP": "A", "STARTDT": "2020-01-01"})
    adtte = adtte.assign(ADT=["2020-02-01", "2020-03-01", "2020-04-01"], CNSR=[0, 0, 1])
    adtte["EVNTDESC"] = ["Admission", "CV death", "No admission or death"]
    with pytest.warns(MonitoringWarning, match="holds 'CV death', which"):
        from_adtte(adtte, recurrent=True)
    assert from_adtte(adtte, recurrent=True, competing="CV death")[1]["event"].tolist() == [1, 2, 0]
    assert from_adtte(adtte, recurrent=True, competing=[])[1]["event"].tolist() == [1, 1, 0]


@pytest.mark.parametrize("kind", [TimeLost, RMST])
def test_events_at_tau_but_for_rounding_give_no_area(kind):
    time = np.repeat([0.9, 0.7 - 0.4, 0.9], [20, 10, 10])
    rows = pd.DataFrame({"arm": np.arange(40) < 20, "time": time, "event": time < 0.5})
    with pytest.raises(NotEstimableError):
        kind(0.3).fit(rows)


def test_different_events_found_at_one_visit_earn_no_warning():
    rows = pd.concat([CGD.assign(kind="lung"), CGD[:1].assign(kind="skin")]).drop(columns="start")
    assert RateRatio(treatment="interferon").fit(rows).n_events_ == (CGD["event"] == 1).sum() + 1
