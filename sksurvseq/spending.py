"""Spending functions: how much of one side's error may be used by each information fraction.

Two formulas go by the name of O'Brien and Fleming. `OBrienFleming` is the one in Murray (2002)
and Xia et al. (2019). `LanDeMetsOBrienFleming` is the one in gsDesign and rpact.
"""

from ._bounds.spending import (
    Custom,
    HwangShihDeCani,
    JennisonTurnbull,
    KimDeMets,
    LanDeMetsOBrienFleming,
    OBrienFleming,
    Pocock,
    SpendingFunction,
)

__all__ = [
    "Custom",
    "HwangShihDeCani",
    "JennisonTurnbull",
    "KimDeMets",
    "LanDeMetsOBrienFleming",
    "OBrienFleming",
    "Pocock",
    "SpendingFunction",
]
