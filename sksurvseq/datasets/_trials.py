"""The trials that come with the package."""

from importlib.resources import files

import pandas as pd
from sksurv.util import Surv

from .._kernels.sample import Array


def _load(name: str) -> tuple[pd.DataFrame, Array]:
    with files("sksurvseq.datasets").joinpath("data", name).open("rb") as file:
        records = pd.read_csv(file)
    y = Surv.from_arrays(records.pop("event") == 1, records.pop("time"))
    return records, y


def load_cgd() -> tuple[pd.DataFrame, Array]:
    """Load the trial of interferon gamma in chronic granulomatous disease.

    The International Chronic Granulomatous Disease Cooperative Study Group randomised 128
    patients. Its interim analysis used data to 1989-07-15, and follow-up ends on 1990-01-17.
    The data are ``cgd0`` of the R package survival 3.5-3 (Therneau; LGPL >= 2).

    Returns
    -------
    X : pandas.DataFrame
        `id`, `arm` ("interferon" or "placebo"), `entry` (the date of randomisation), `hospital`
        and `age`.
    y : structured array
        `event`, a serious infection, and `time`, the days to the first one.

    Examples
    --------
    >>> X, y = load_cgd()
    >>> len(X), int(y["event"].sum())
    (128, 44)
    """
    X, y = _load("cgd.csv")
    return X.assign(entry=pd.to_datetime(X["entry"], format="ISO8601")), y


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
