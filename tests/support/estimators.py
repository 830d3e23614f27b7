"""One of each kind of test, for the checks that every test must pass."""

import pytest

from sksurvseq import RMST, Logrank, MaxCombo, PairedLogrank, PairedYLS, WindowRMST
from sksurvseq.weights import FlemingHarrington


def single_tests():
    return [
        PairedYLS(tau=3),
        PairedYLS("pepe-fleming"),
        PairedLogrank(),
        PairedLogrank("gehan", variance="unpooled"),
        WindowRMST(1),
        WindowRMST(1, pair="pair"),
        Logrank(),
        Logrank("peto-prentice", strata="site"),
        RMST(1),
    ]


def all_tests():
    return [*single_tests(), MaxCombo([Logrank(FlemingHarrington(0, 1)), PairedYLS()])]


each_test = pytest.mark.parametrize("test", all_tests(), ids=lambda t: "".join(repr(t).split()))
