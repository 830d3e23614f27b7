"""A table saved as spreadsheets and locales save it, and read back with `pandas.read_csv`."""

import io

import pandas as pd
import pytest

from sksurvseq import GroupSequentialMonitor, PairedYLS
from tests.support.data import dated_trial

CLEAN = dated_trial()
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
GERMAN = CLEAN.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
THOUSANDS = CLEAN.assign(time=CLEAN["time"].map("{:,}".format)).to_csv(index=False)


def results(content, **options):
    table = pd.read_csv(
        io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options
    )
    test = PairedYLS(treatment="Drug")
    return (
        GroupSequentialMonitor(test, ["2021-06-01", "2022-06-01"], time_unit="days")
        .fit(table)
        .results_
    )


SAME = {
    "byte order mark": (TEXT.encode("utf-8-sig"), {}),
    "UTF-16 with tabs": (
        TEXT.replace(",", "\t").encode("utf-16"),
        {"sep": "\t", "encoding": "utf-16"},
    ),
    "Windows line ends": (TEXT.replace("\n", "\r\n"), {}),
    "spaces after commas": (TEXT.replace(",", ", "), {}),
    "no-break spaces": (TEXT.replace(",", "\xa0,"), {}),
    "everything quoted, as text": (CLEAN.to_csv(index=False, quoting=1), {"dtype": str}),
    "empty rows": (TEXT + ",,,,\n,,,,\n\n", {"skip_blank_lines": False}),
    "empty columns": (TEXT.replace("\n", ",,\n"), {}),
    "row numbers": (CLEAN.to_csv(), {}),
    "capitals": (TEXT.upper().replace("DRUG", "Drug"), {}),
    "German": (GERMAN, {"sep": ";", "decimal": ","}),
    "American dates": (CLEAN.to_csv(index=False, date_format="%m/%d/%Y %H:%M"), {}),
    "month names": (CLEAN.to_csv(index=False, date_format="%d-%b-%Y"), {}),
    "thousands": (THOUSANDS, {"thousands": ","}),
    "Arrow": (TEXT, {"engine": "pyarrow", "dtype_backend": "pyarrow"}),
}
REFUSED = {
    "wrong separator": (TEXT.replace(",", ";"), {}, "wrong separator"),
    "decimal commas": (GERMAN, {"sep": ";"}, "decimal=','"),
    "thousands": (THOUSANDS, {}, "thousands=','"),
    "German booleans": (TEXT.replace("True", "WAHR").replace("False", "FALSCH"), {}, "'WAHR'"),
    "two-digit years": (CLEAN.to_csv(index=False, date_format="%d/%m/%y"), {}, "YYYY-MM-DD"),
    "a row of totals": (TEXT + "Total,,,12345,\n", {}, "missing in row 80"),
    "a repeated header": (TEXT + TEXT, {}, "row 80"),
    "a title above the header": ("Trial 7,,,,\n" + TEXT, {}, "the columns are 'Trial 7'"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SAME)
def test_the_clean_result(name):
    content, options = SAME[name]
    pd.testing.assert_frame_equal(results(content, **options), results(TEXT))


@pytest.mark.parametrize("name", REFUSED)
def test_an_error_that_names_the_cause(name):
    content, options, message = REFUSED[name]
    with pytest.raises(ValueError, match=message):
        results(content, **options)
