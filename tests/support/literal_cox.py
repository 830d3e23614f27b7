"""Cox's score and information, and the adjustment for covariates, as loops over their formulas."""

import numpy as np
import pandas as pd
from scipy.optimize import root


def score_and_information(records, x, beta, efron=True, weight=lambda time: 1.0, power=1):
    score, information = np.zeros(len(beta)), np.zeros((len(beta), len(beta)))
    time, event = records["time"].to_numpy(), records["event"].to_numpy(bool)
    for at in np.unique(time[event]):
        tied, q = event & (time == at), weight(at) ** power
        score += q * x[tied].sum(axis=0)
        for j in range(tied.sum()):
            risk = np.exp(x @ beta) * ((time >= at) - efron * tied * j / tied.sum())
            mean = risk @ x / risk.sum()
            score -= q * mean
            information += q * ((x - mean).T * risk) @ (x - mean) / risk.sum()
    return score, information


def estimate_and_error(records, columns, strata=None, **options):
    """Minus the first coefficient, and its error."""
    parts = [records] if strata is None else [part for _, part in records.groupby(strata)]

    def totals(beta, **more):
        sums = (
            score_and_information(p, p[columns].to_numpy(float), beta, **options, **more)
            for p in parts
        )
        return [sum(values) for values in zip(*sums, strict=True)]

    beta = root(
        lambda b: totals(b)[0], np.zeros(len(columns)), jac=lambda b: -totals(b)[1], tol=1e-13
    ).x
    inverse = np.linalg.inv(totals(beta)[1])
    return -beta[0], np.sqrt((inverse @ totals(beta, power=2)[1] @ inverse)[0, 0])


def adjusted(fitted, records, covariates, strata=None):
    """z, the estimate and its error, from a fitted test's own figures."""
    x = pd.get_dummies(records[covariates]).astype(float).assign(arm=records["arm"])
    centred = x - x.groupby(0 * x["arm"] if strata is None else records[strata]).transform("mean")
    w = centred.drop(columns="arm").mul(centred["arm"], axis=0).groupby(fitted.units_).sum()
    phi = fitted.influence_.groupby(fitted.units_).sum()
    gamma, _, rank, _ = np.linalg.lstsq(w, phi, rcond=1e-9)
    left, m, shift = phi - w @ gamma, len(phi), gamma @ w.sum()
    factor = np.sqrt(left @ left / (phi @ phi) * (m - 1) / (m - 1 - 2 * rank))
    z = (fitted.statistic_ * fitted.null_std_error_ - shift) / (fitted.null_std_error_ * factor)
    return z, fitted.estimate_ - shift, fitted.std_error_ * factor
