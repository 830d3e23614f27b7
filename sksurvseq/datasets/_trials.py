"""The trials that come with the package."""

from importlib.resources import files

import pandas as pd
from sksurv.util import Surv

from .._data.table import as_target
from .._kernels.sample import Array
from .._utils.arguments import check_flag


def _read(name: str) -> pd.DataFrame:
    with files("sksurvseq.datasets").joinpath("data", name).open("rb") as file:
        return pd.read_csv(file)


def _with_codes(rows: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    y = as_target(rows["event"], rows["time"].to_numpy())
    return rows.drop(columns=["event", "time"]).reset_index(drop=True), y


def _load(name: str) -> tuple[pd.DataFrame, Array]:
    records = _read(name)
    y = Surv.from_arrays(records.pop("event") == 1, records.pop("time"))
    return records, y


def load_cgd(*, recurrent: bool = False) -> tuple[pd.DataFrame, Array]:
    """Load the trial of interferon gamma in chronic granulomatous disease.

    The International Chronic Granulomatous Disease Cooperative Study Group randomised 128
    patients. Its interim analysis used data to 1989-07-15, and follow-up ends on 1990-01-17.
    The data are ``cgd0`` and ``cgd`` of the R package survival 3.5-3 (Therneau; LGPL >= 2).

    Parameters
    ----------
    recurrent : bool, default=False
        Give every infection, as counting-process rows, and not only each patient's first.

    Returns
    -------
    X : pandas.DataFrame
        `id`, `arm` ("interferon" or "placebo"), `entry` (the date of randomisation), `hospital`
        and `age`. With `recurrent`, `id` is named `subject`, and `start` has each row's start.
    y : structured array
        `event`, a serious infection, and `time`, the days to it from entry. With `recurrent`,
        `event` is 1 or 0.

    Examples
    --------
    >>> X, y = load_cgd()
    >>> len(X), int(y["event"].sum())
    (128, 44)
    >>> X, y = load_cgd(recurrent=True)
    >>> X["subject"].nunique(), int(y["event"].sum())
    (128, 76)
    """
    X, y = _load("cgd.csv")
    X = X.assign(entry=pd.to_datetime(X["entry"], format="ISO8601"))
    if not check_flag("recurrent", recurrent):
        return X, y
    return _with_codes(X.rename(columns={"id": "subject"}).merge(_read("cgd_infections.csv")))


def load_bladder(*, recurrent: bool = True) -> tuple[pd.DataFrame, Array]:
    """Load Byar's Veterans Administration trial of thiotepa in superficial bladder cancer.

    Tumours recurred in many of the 86 patients, and 22 died. The data are ``bladder1`` of the R
    package survival 3.5-3 (Therneau; LGPL >= 2), without the pyridoxine arm. They have no entry
    dates, so all patients are taken to enter together: `entry` is 0 throughout.

    Parameters
    ----------
    recurrent : bool, default=True
        Give every recurrence, as counting-process rows. False gives each patient's first event, for
        which a recurrence and death compete.

    Returns
    -------
    X : pandas.DataFrame
        `subject`, `arm` ("thiotepa" or "placebo"), `stratum` ("one" or "several" tumours at entry),
        `entry` and, with `recurrent`, each row's `start`.
    y : structured array
        `event`, which is 1 for a recurrence, 2 for a death of any cause and 0 for a censoring, and
        `time`, in months from entry.

    Examples
    --------
    >>> X, y = load_bladder()
    >>> X["subject"].nunique(), int((y["event"] == 1).sum()), int((y["event"] == 2).sum())
    (86, 132, 22)
    """
    rows = _read("bladder.csv").assign(entry=0.0)
    if not check_flag("recurrent", recurrent):
        rows = rows.drop_duplicates("subject").drop(columns="start")
    return _with_codes(rows)


def load_retinopathy() -> tuple[pd.DataFrame, Array]:
    """Load the Diabetic Retinopathy Study, in which each of 197 patients had one eye treated.

    The data are ``diabetic`` of the R package survival 3.5-3 (Therneau; LGPL >= 2). They have no
    entry dates, so all pairs are taken to enter together: `entry` is 0 throughout.

    Returns
    -------
    X : pandas.DataFrame
        `pair` (the patient), `arm` ("laser" or "untreated"), `eye`, `laser` (its type), `age`,
        `risk` and `entry`.
    y : structured array
        `event`, the loss of vision, and `time`, in months.

    Examples
    --------
    >>> X, y = load_retinopathy()
    >>> X["pair"].nunique(), int(y["event"].sum())
    (197, 155)
    """
    X, y = _load("retinopathy.csv")
    return X.assign(entry=0.0), y


def load_rhdnase() -> tuple[pd.DataFrame, Array]:
    """Load Genentech's 1992 trial of rhDNase in cystic fibrosis.

    It randomised 647 patients in 51 centres, and followed each for about 24 weeks. The data are
    ``rhDNase`` of the R package survival 3.5-3 (Therneau; LGPL >= 2), as analysed by Therneau and
    Grambsch (2000) :footcite:p:`therneau2000`.

    Returns
    -------
    X : pandas.DataFrame
        `id`, `arm` ("rhDNase" or "placebo"), `entry` (a date), `fev` (lung function at entry),
        `fev_group` (`fev` split at 60) and `centre`.
    y : structured array
        `event`, a course of intravenous antibiotics that began after entry, and `time`, the days
        to the first one.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> X, y = load_rhdnase()
    >>> len(X), int(y["event"].sum())
    (647, 243)
    """
    X, y = _load("rhdnase.csv")
    return X.assign(entry=pd.to_datetime(X["entry"], format="ISO8601")), y
