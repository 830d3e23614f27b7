"""Labels and identities: forms of one text, near twins, repeated subjects, tiny strata."""

import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx

from sksurvseq import GroupSequentialMonitor, Logrank, MaxCombo, PairedLogrank
from sksurvseq.exceptions import MonitoringWarning
from tests.support.data import named_trial

RHDNASE = named_trial("rhdnase.csv")


def reaches_the_committee(test, records, caution, tmp_path):
    """It is a warning, and stands in the summaries, the report and the history."""
    monitor = GroupSequentialMonitor(test, ["1992-06-01", "1992-09-20"], time_unit="days")
    with pytest.warns(MonitoringWarning, match=caution):
        monitor.fit(records)
    with pytest.warns(MonitoringWarning, match=caution):
        assert caution in test.fit(records).summary()
    monitor.save_history(tmp_path / "history.json")
    monitor.report(tmp_path / "report.html")
    assert caution in (tmp_path / "report.html").read_text("utf-8")
    assert caution in monitor.load_history(tmp_path / "history.json").summary()
    return monitor.summary()


def regions(*spellings):
    names = np.where(RHDNASE["fev"] < 60, "Sud", np.resize(spellings, len(RHDNASE)))
    return RHDNASE.assign(region=names)


def stratified(records):
    return Logrank(strata="region", treatment="rhDNase").fit(records)


def test_forms_of_one_text_are_one_label():
    name = "Île de Ré"
    forms = unicodedata.normalize("NFD", name), name.replace(" ", "\u00a0"), f" {name}\u200b"
    assert stratified(regions(name, *forms)).statistic_ == stratified(regions(name)).statistic_


@pytest.mark.slow
@pytest.mark.parametrize(
    "spellings",
    [("North", "north"), ("North", "North."), ("Côte", "Cote"), ("North",) * 9 + ("Nroth",)],
)
def test_near_twins_among_strata_are_shown(spellings, tmp_path):
    test = Logrank(strata="region", treatment="rhDNase")
    summary = reaches_the_committee(test, regions(*spellings), "so alike that they", tmp_path)
    assert all(repr(spelling) in summary for spelling in spellings)
    assert "Strata: 3." in summary


@pytest.mark.parametrize(
    ("common", "rare"),
    [
        ("ER+", "ER-"),
        ("<65", ">=65"),
        ("Stage IIIA", "Stage IIIB"),
        ("Site 11", "Site 12"),
        ("Male", "Female"),
    ],
)
def test_labels_that_are_meant_to_differ_raise_nothing(common, rare):
    assert "Strata: 3." in stratified(regions(*[common] * 9, rare)).summary()


@pytest.mark.slow
def test_a_continuous_column_among_the_strata(tmp_path):
    test = Logrank(strata=["fev", "centre"], treatment="rhDNase")
    assert "Strata: 5" in reaches_the_committee(test, RHDNASE, "nobody in their stratum", tmp_path)


@pytest.mark.slow
def test_rows_left_out_are_counted_and_a_misspelt_arm_is_shown(tmp_path):
    records = RHDNASE.assign(arm=RHDNASE["arm"].replace("rhDNase", "Drug"))
    records.loc[:9, "arm"] = "Durg"
    test = Logrank(treatment="Drug", control="placebo")
    summary = reaches_the_committee(test, records, "the rows of one were left out", tmp_path)
    assert "not used: 10 (10 labelled 'Durg')" in summary


@pytest.mark.slow
@pytest.mark.parametrize("name", ["id", "USUBJID"])
def test_two_rows_a_patient(name, tmp_path):
    twice = pd.concat([RHDNASE, RHDNASE]).rename(columns={"id": name})
    test = MaxCombo([Logrank(), Logrank("gehan")], treatment="rhDNase")
    reaches_the_committee(test, twice, "1294 rows have 647 values", tmp_path)


def test_an_identifier_may_repeat_within_a_pair_or_a_matched_stratum(trial):
    records = trial.rename(columns={"pair": "id"})
    assert PairedLogrank(pair="id").fit(records).n_pairs_ == 80
    assert "Strata: 80" in Logrank(strata="id").fit(records).summary()


def test_pairs_parted_by_their_spelling_are_shown(trial):
    names = "p" + trial["pair"].astype(str)
    with pytest.warns(MonitoringWarning, match="'P0' .* and 'p0'"):
        PairedLogrank().fit(trial.assign(pair=names.mask(trial.index == 0, "P0")))


def test_a_covariate_meant_as_an_adjustment(tmp_path):
    test, records = Logrank(arm="trt", covariate="fev"), RHDNASE.rename(columns={"arm": "trt"})
    summary = reaches_the_committee(test, records, "is not tested", tmp_path)
    assert "favour higher values of fev" in summary
    assert "favour the treatment" not in summary


def test_names_as_an_index_or_an_array_and_values_in_place_of_a_name(trial):
    expected = Logrank(strata=["site"]).fit(trial).statistic_
    for names in (trial.filter(like="site").columns, np.array(["site"])):
        assert Logrank(strata=names).fit(trial).statistic_ == expected
    for parameter in ("strata", "time", "arm", "covariate"):
        test = Logrank(**{parameter: trial["site"]})
        for estimator in (test, GroupSequentialMonitor(test, [2, 4])):
            with pytest.raises(TypeError, match=f"as in {parameter}='site'; got a Series"):
                estimator.fit(trial)


def test_unused_polars_columns_of_any_type(trial):
    table = pl.from_pandas(trial).with_columns(
        both=pl.struct("site", "age"),
        array=pl.concat_arr("site", "pair"),
        wide=pl.lit(1).cast(pl.Int128),
    )
    monitor = GroupSequentialMonitor(Logrank(), [2, 4])
    assert monitor.fit(table).score(table) == approx(monitor.score(trial))
