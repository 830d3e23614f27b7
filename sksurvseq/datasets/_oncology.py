"""A simulated oncology trial, as an ADTTE table."""

import numpy as np
import pandas as pd

from .._utils.arguments import check_count, check_number, check_size, seed_from
from .._utils.types import Seed

_START = pd.Timestamp("2021-01-04")
_ACCRUAL_DAYS, _STUDY_DAYS = 730, 1826
# On the control, in days: to progression, to death without it, and from progression to death.
_MEAN_DAYS = np.array([[380.0], [2200.0], [400.0]])
_MEAN_DAYS_TO_LOSS = 15_000
_ENDPOINTS = {"PFS": "Progression-free survival (days)", "OS": "Overall survival (days)"}


def make_adtte(n: int = 600, *, hazard_ratio: float = 0.7, random_state: Seed = 0) -> pd.DataFrame:
    """Simulate an oncology trial with progression and survival, as a CDISC ADTTE table.

    The subjects are not real. They enter over two years, are randomised 1:1, and are followed until
    five years after the start. Each may progress and then die, or die first, so progression-free
    survival (PFS) never exceeds overall survival (OS).

    Parameters
    ----------
    n : int, default=600
        The number of subjects.
    hazard_ratio : float, default=0.7
        That of progression, and of death before it. After progression the drug has no effect, so
        the effect on overall survival is smaller. With 1, no endpoint has an effect.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, default=0
        The seed.

    Returns
    -------
    pandas.DataFrame
        A row for each subject and endpoint: `USUBJID`, `TRTP` ("Drug" or "Placebo"), `BIOMARKER`
        ("positive" or "negative", with no bearing on the outcome), `PARAMCD` ("PFS" or "OS"),
        `PARAM`, `STARTDT`, `ADT`, `AVAL` and `CNSR`.

    Examples
    --------
    >>> from sksurvseq.datasets import from_adtte
    >>> X, y = from_adtte(make_adtte(), "OS")
    >>> X["arm"].value_counts().sort_index().tolist()
    [300, 300]
    """
    count = check_count("n", n, at_least=2)
    ratio = check_number("hazard_ratio", hazard_ratio, above=0)
    check_size("n", 2 * count, "Simulate fewer subjects.")
    rng = np.random.default_rng(seed_from(random_state))
    entry = np.sort(rng.integers(_ACCRUAL_DAYS, size=count))
    treated = rng.permutation(count) < count / 2
    progression, death, afterwards = rng.exponential(_MEAN_DAYS, (3, count))
    first = np.minimum(progression, death) / np.where(treated, ratio, 1)
    times = {"PFS": first, "OS": first + afterwards * (progression < death)}
    followed = np.minimum(rng.exponential(_MEAN_DAYS_TO_LOSS, count), _STUDY_DAYS - entry)
    subjects = {
        "USUBJID": [f"SIM-{number:04}" for number in range(1, count + 1)],
        "TRTP": np.where(treated, "Drug", "Placebo"),
        "BIOMARKER": rng.choice(["positive", "negative"], count),
    }
    tables = []
    for code, label in _ENDPOINTS.items():
        days = np.ceil(np.minimum(times[code], followed)).astype(int)
        start, end = (_START + pd.to_timedelta(day, unit="D") for day in (entry, entry + days))
        own = {"PARAMCD": code, "PARAM": label, "STARTDT": start, "ADT": end, "AVAL": days + 1}
        tables.append(pd.DataFrame(subjects | own | {"CNSR": (times[code] > followed).astype(int)}))
    return pd.concat(tables, ignore_index=True)
