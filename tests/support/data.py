"""Trials for the tests: reference files, random ones, and Hypothesis strategies."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from sksurv.util import Surv

from sksurvseq.datasets import load_cgd, load_retinopathy, load_rhdnase

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "tests" / "reference"
EXTERNAL = Path(os.environ.get("SKSURVSEQ_EXTERNAL_DATA", ROOT.parent / "shared" / "external"))
CGD_LOOKS = ["1989-04-15", "1989-07-15", "1990-01-17"]


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def external(name):
    if not (EXTERNAL / name).is_file():
        pytest.skip(f"{name} belongs to others and is absent; see tests/reference/README.md")
    return EXTERNAL / name


def as_records(X, y):
    return X.assign(time=y["time"], event=y["event"])


def as_xy(records):
    outcomes = Surv.from_arrays(records["event"].astype(bool), records["time"])
    return records.drop(columns=["time", "event"]), outcomes


def named_trial(name):
    loaders = {
        "cgd.csv": load_cgd,
        "retinopathy.csv": load_retinopathy,
        "rhdnase.csv": load_rhdnase,
    }
    if name in loaders:
        return as_records(*loaders[name]())
    return pd.read_csv(REFERENCE / name if (REFERENCE / name).is_file() else external(name))


def random_trial(seed, pairs=60, *, grid=None, singletons=0.0, effect=0.3, accrual=2.0):
    """Correlated pairs whose members enter and are censored apart. `grid` makes ties."""
    rng = np.random.default_rng(seed)
    size, arm = 2 * pairs, np.repeat([1, 0], pairs)
    shared = np.tile(rng.normal(size=pairs), 2)
    failure = np.exp(0.7 * shared + 0.7 * rng.normal(size=size) + effect * arm)
    loss, entry = rng.exponential(5, size), rng.uniform(0, accrual, size)
    if grid:
        failure, loss, entry = (np.ceil(v / grid) * grid for v in (failure, loss, entry - grid))
    records = pd.DataFrame(
        {
            "pair": np.tile(np.arange(pairs), 2),
            "arm": arm,
            "entry": np.abs(entry),
            "time": np.minimum(failure, loss),
            "event": failure <= loss,
            "site": rng.integers(3, size=size),
            "age": rng.normal(50, 10, size),
        }
    )
    return records[rng.random(size) >= singletons].reset_index(drop=True)


def dated_trial():
    """A trial as a database would give it: labels, dates, and times in days."""
    records = random_trial(1, 40)
    return records.assign(
        arm=np.where(records["arm"] == 1, "Drug", "Placebo"),
        entry=pd.Timestamp("2020-01-01") + pd.to_timedelta((records["entry"] * 200).round(), "D"),
        time=(records["time"] * 800).round() / 2,
    )[["pair", "arm", "entry", "time", "event"]]


def cut_by_hand(records, at):
    entered = records[records["entry"] <= at]
    follow_up = at - entered["entry"]
    return entered.assign(
        time=np.minimum(entered["time"], follow_up),
        event=entered["event"].astype(bool) & (entered["time"] <= follow_up),
    )


def lagging(records, at, lag):
    """The database at a look, with follow-up entered so far behind the calendar."""
    entered = records[records["entry"] <= at]
    seen = np.maximum(at - lag - entered["entry"], 0)
    return entered.assign(
        event=entered["event"] & (entered["time"] <= seen), time=np.minimum(entered["time"], seen)
    )


def scrambled_after(records, at, seed=0):
    """Change everything that happens after `at`, and nothing that happens by then."""
    rng = np.random.default_rng(seed)
    size, follow_up = len(records), at - records["entry"]
    late, running = follow_up < 0, records["time"] > follow_up
    return records.assign(
        entry=records["entry"].mask(late, at + rng.uniform(0.01, 1, size)),
        time=records["time"].mask(running, follow_up.clip(lower=0) + rng.uniform(0.01, 9, size)),
        event=records["event"].astype(bool).mask(running, rng.random(size) < 0.5),
    )


# Quarters are exact in binary, so that the literal formulas and the package see the same ties.
trials = st.builds(
    random_trial,
    st.integers(0, 2**32),
    st.integers(15, 35),
    grid=st.sampled_from([None, 0.25, 0.5]),
    singletons=st.sampled_from([0.0, 0.2]),
)
