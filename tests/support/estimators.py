"""One of each kind of test, for the checks that every test must pass."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator

from sksurvseq import (
    RMST,
    Adjusted,
    Cox,
    CumulativeIncidence,
    Gray,
    Logrank,
    MaxCombo,
    MeanCount,
    Milestone,
    PairedLogrank,
    PairedYLS,
    RateRatio,
    RecurrentWindowRMST,
    TimeLost,
    WindowRMST,
    WinRatio,
)
from sksurvseq.weights import FlemingHarrington


class MeanDifference(BaseEstimator):
    """A user's own test, built on the documented attributes alone: the share without an event."""

    def fit(self, X, y=None):
        event = X["event"] if y is None else y[y.dtype.names[0]]
        free = pd.Series(1.0 - np.asarray(event), X.index)
        by_arm = free.groupby(X["arm"])
        sign = np.where(X["arm"] == 1, 1, -1)
        self.influence_ = sign * (free - by_arm.transform("mean")) / by_arm.transform("size")
        self.units_ = pd.Series(X.index, X.index)
        self.estimate_ = by_arm.mean()[1] - by_arm.mean()[0]
        self.std_error_ = self.null_std_error_ = np.sqrt((self.influence_**2).sum())
        self.statistic_ = self.estimate_ / self.std_error_
        return self


def single_tests():
    return [
        PairedYLS(tau=3),
        PairedYLS("pepe-fleming"),
        PairedLogrank(),
        PairedLogrank("gehan", variance="unpooled"),
        WindowRMST(1),
        WindowRMST(1, pair="pair"),
        WindowRMST(1, method="balanced", pair="pair"),
        Logrank(),
        Logrank("peto-prentice", strata="site"),
        RMST(1),
        Milestone(1, pair="pair"),
        Cox("age", strata="site"),
    ]


def event_tests():
    """Those of competing risks and recurrent events."""
    return [
        CumulativeIncidence(1, pair="pair"),
        TimeLost(1),
        Gray(strata="site"),
        MeanCount(1),
        RateRatio("site", marginal=True, pair="pair"),
        RecurrentWindowRMST(1),
        RecurrentWindowRMST(1, "published", pair="pair"),
        WinRatio(),
    ]


def all_tests():
    return [
        *single_tests(),
        MaxCombo([Logrank(FlemingHarrington(0, 1)), PairedYLS()]),
        # In a combination, a wrapper takes the arms' labels as the other tests do.
        MaxCombo([Adjusted(PairedLogrank(), "age")]),
    ]


each_test = pytest.mark.parametrize("test", all_tests(), ids=lambda t: "".join(repr(t).split()))
