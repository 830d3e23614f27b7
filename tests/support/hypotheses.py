"""Trials with several hypotheses."""

import numpy as np
import pandas as pd
from scipy import stats

from sksurvseq import GroupSequentialMonitor, Logrank, MultipleTestingMonitor
from sksurvseq.simulation import Scenario
from sksurvseq.spending import LanDeMetsOBrienFleming
from tests.support.data import random_trial

BOTH_WAYS = {"PFS": {"OS": 1}, "OS": {"PFS": 1}}
DECIDING = ["analysis", "at", "hypothesis", "events", "information", "statistic", "alpha", "upper"]
DECIDING += ["sequential_p", "adjusted_p", "rejected", "crossed_at", "final"]


def by_events(looks, test=None, **settings):
    plan = {"schedule": "events", "efficacy": LanDeMetsOBrienFleming(0.025)} | settings
    return GroupSequentialMonitor(Logrank() if test is None else test, looks, **plan)


def two_endpoints(pfs=None, os=None, **settings):
    hypotheses = {"PFS": pfs or by_events([90, 130]), "OS": os or by_events([50, 80, 110])}
    graph = {"alpha": {"PFS": 0.01, "OS": 0.015}, "transitions": BOTH_WAYS, "id": "id"}
    return MultipleTestingMonitor(hypotheses, **(graph | settings))


def endpoints(seed=0, effect=0.3, pairs=90, **settings):
    """Progression comes before death, in the same subjects."""
    death = random_trial(seed, pairs, effect=effect, **settings).reset_index(names="id")
    rng = np.random.default_rng(seed + 1)
    progression = rng.exponential(1.5 * np.exp(effect * death["arm"]))
    is_first = progression < death["time"]
    pfs = death.assign(time=np.minimum(progression, death["time"]), event=death["event"] | is_first)
    return {"PFS": pfs, "OS": death}


def with_dates(records):
    entry = pd.Timestamp("2020-01-01") + pd.to_timedelta((records["entry"] * 200).round(), "D")
    arms = np.where(records["arm"] == 1, "Drug", "Placebo")
    return records.assign(entry=entry, time=np.ceil(records["time"] * 200), arm=arms)


def scenarios(n=90, ratio=0.7, **settings):
    def scenario(mean):
        arms = {"treatment": stats.expon(scale=mean / ratio), "control": stats.expon(scale=mean)}
        return Scenario(n, **arms, **({"entry": stats.uniform(0, 2)} | settings))

    return {"PFS": scenario(1), "OS": scenario(2.5)}


def assert_same_results(one, other, columns=DECIDING):
    pd.testing.assert_frame_equal(one.results_[columns], other.results_[columns], rtol=1e-6)
    assert one.rejected_ == other.rejected_
