"""Tsiatis's statistic and its covariance, one event at a time."""

import numpy as np

from .literal_murray import Counts


def terms(records, grid, weight, covariate):
    """At each time: Q, the sum of (mean Z at risk - Z) over the events, and its variance."""
    Q = weight(Counts(records, grid), grid) * np.ones(len(grid))
    observed, variance = np.zeros(len(grid)), np.zeros(len(grid))
    for k, u in enumerate(grid):
        at_risk = records.loc[records["time"] >= u, covariate].to_numpy(float)
        failed = records.loc[(records["time"] == u) & records["event"], covariate].to_numpy(float)
        if len(failed) and len(at_risk) > 1:
            observed[k] = np.sum(at_risk.mean() - failed)
            tie_correction = (len(at_risk) - len(failed)) / (len(at_risk) - 1)
            variance[k] = len(failed) * at_risk.var() * tie_correction
    return Q, observed, variance


def z_and_null_error(strata, weight, covariate="arm"):
    score = slope = variance = 0.0
    for records in strata:
        Q, observed, v = terms(records, np.unique(records["time"]), weight, covariate)
        score, slope, variance = score + Q @ observed, slope + Q @ v, variance + Q**2 @ v
    return score / np.sqrt(variance), np.sqrt(variance) / slope


def correlation(earlier, later, first_weight, second_weight):
    grid = np.unique([*earlier["time"], *later["time"]])
    Q_1, _, v_1 = terms(earlier, grid, first_weight, "arm")
    Q_2, _, v_2 = terms(later, grid, second_weight, "arm")
    return (Q_1 * Q_2) @ v_1 / np.sqrt((Q_1**2 @ v_1) * (Q_2**2 @ v_2))
