"""Trials with competing causes or recurrent events, made from those with one event."""

import numpy as np
import pandas as pd

from tests.support.data import REFERENCE, random_trial

_MAX_EVENTS = 30


def reference_rows(name):
    return pd.read_csv(REFERENCE / "events" / f"{name}.csv")


def _competes(records):
    return (records["age"] * 1000).astype(int) % 3 == 0


def _own_times(seed):
    rng = np.random.default_rng(seed)
    return rng.exponential(size=_MAX_EVENTS).cumsum() / rng.gamma(2, 0.8)


def with_causes(records):
    """A third of the events become code 2."""
    return records.assign(event=records["event"] * (1 + _competes(records)))


def with_recurrences(records):
    """The event becomes a death, or a censoring. Recurrences do not depend on when it came."""
    subject = (
        (records["age"].abs() * 1e9).astype(int).to_numpy()
    )  # the same in any order of the rows
    times = np.array([_own_times(seed) for seed in subject]) * np.where(records[["arm"]], 1.25, 1)
    if (records["entry"] % 0.125 == 0).any():  # the trial is tied, and so are these
        times = np.ceil(times * 8) / 8
    is_seen = (times <= records[["time"]].to_numpy()) & (np.diff(times, prepend=-1) > 0)
    closing = records.assign(subject=subject)
    closing["event"] = 2 * (records["event"].astype(bool) & _competes(records))
    events = closing.iloc[np.nonzero(is_seen)[0]].assign(time=times[is_seen], event=1)
    rows = pd.concat([events, closing]).sort_values(["subject", "time"], kind="stable")
    return rows.reset_index(drop=True)


def data_for(test, records):
    """Of the kind that a test reads."""
    settings = {name.split("__")[-1] for name, v in test.get_params().items() if v is not None}
    if "subject" in settings:
        return with_recurrences(records)
    return with_causes(records) if "cause" in settings else records


def competing_trial(seed=1, pairs=60, **settings):
    return with_causes(random_trial(seed, pairs, **settings))


def recurrent_trial(seed=1, pairs=60, **settings):
    return with_recurrences(random_trial(seed, pairs, **settings))
