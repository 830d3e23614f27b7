"""Xia, Murray and Tayob (2019), Sections 3 and 4, on a subject-by-window-by-time array."""

import numpy as np

from .literal_murray import divide


def _processes(records, starts, grid):
    residual = records["time"].to_numpy()[:, None, None] - starts[:, None]
    event = records["event"].to_numpy(bool)[:, None, None]
    return (residual >= grid) * 1.0, ((residual == grid) & event) * 1.0


def _grid(records, starts, tau):
    residuals = (records["time"].to_numpy()[:, None] - starts).ravel()
    return np.unique([0, *residuals[(residuals >= 0) & (residuals < tau)]])


def mean_and_z(records, starts, tau, at_risk_share=None):
    """One arm's mean and each subject's z_i. `at_risk_share` stands in for Y(u)/n."""
    grid = _grid(records, starts, tau)
    Y_ij, dN_ij = _processes(records, starts, grid)
    Y, dN = Y_ij.sum(axis=(0, 1)), dN_ij.sum(axis=(0, 1))
    area = np.exp(-np.cumsum(divide(dN, Y))) * np.diff([*grid, tau])
    share = Y / len(records) if at_risk_share is None else at_risk_share(grid)
    inner = np.cumsum(divide(dN_ij - Y_ij * divide(dN, Y), share), axis=-1)
    return area.sum(), (inner @ area).sum(axis=1)


def estimate_and_error(records, starts, tau, paired=False):
    arms = [records[records["arm"] == g] for g in (0, 1)]
    (mean_0, z_0), (mean_1, z_1) = (mean_and_z(arm, starts, tau) for arm in arms)
    n_0, n_1 = len(z_0), len(z_1)
    variance = z_0.var(ddof=1) / n_0 + z_1.var(ddof=1) / n_1
    if paired:
        _, i, j = np.intersect1d(arms[0]["pair"], arms[1]["pair"], return_indices=True)
        variance -= 2 * z_0[i] @ z_1[j] / np.sqrt(n_0 * (n_0 - 1) * n_1 * (n_1 - 1))
    return mean_1 - mean_0, np.sqrt(variance)


def _kaplan_meier_before(time, happened, points):
    steps = np.unique(time[happened])
    factors = np.array([1 - np.sum(happened & (time == u)) / np.sum(time >= u) for u in steps])
    # A window's start plus a residual time must find the time that it came from.
    return np.array([factors[steps < point - 1e-12].prod() for point in points])


def correlation(earlier, later, first_starts, second_starts, tau):
    pi_1, pi_2 = (look["arm"].value_counts(normalize=True) for look in (earlier, later))
    covariance = first_variance = second_variance = 0.0
    for g in (0, 1):
        then, now = earlier[earlier["arm"] == g], later[later["arm"] == g]

        def share(grid, then=then, now=now):
            return sum(
                _kaplan_meier_before(now["time"].values, now["event"].values, grid + t)
                * _kaplan_meier_before(then["time"].values, ~then["event"].values, grid + t)
                for t in first_starts
            )

        z_1 = mean_and_z(then, first_starts, tau, share)[1]
        z_2 = mean_and_z(now, second_starts, tau)[1]
        first_variance += pi_1[1 - g] * z_1.var(ddof=1)
        second_variance += pi_2[1 - g] * z_2.var(ddof=1)
        products = (z_1 - z_1.mean()) @ (z_2 - z_2.mean())[now.index.get_indexer(then.index)]
        root = np.sqrt(pi_1[1 - g] * pi_2[1 - g] * len(then) / len(now))
        covariance += root * products / (len(then) - 1)
    return covariance / np.sqrt(first_variance * second_variance)
