"""Murray (2002), Appendix A2, term by term: counting processes on a time-by-time grid."""

import numpy as np


def divide(numerator, denominator):
    numerator, denominator = np.broadcast_arrays(numerator, denominator)
    return np.divide(numerator, denominator, out=np.zeros(numerator.shape), where=denominator != 0)


def left_limit(curve):
    return np.concatenate([[1.0], curve[:-1]])


class Counts:
    """One group's counting processes, with a row for each subject and a column for each time."""

    def __init__(self, records, grid):
        time, event = records["time"].to_numpy(), records["event"].to_numpy(bool)
        self.n, self.pair = len(records), records["pair"].to_numpy()
        self.Y_i = (time[:, None] >= grid) * 1.0
        self.dN_i = ((time[:, None] == grid) & event[:, None]) * 1.0
        self.Y, self.dN = self.Y_i.sum(axis=0), self.dN_i.sum(axis=0)
        censored = ((time[:, None] == grid) & ~event[:, None]).sum(axis=0)
        self.hazard = divide(self.dN, self.Y)
        self.S = np.cumprod(1 - self.hazard)
        self.H_before = left_limit(np.cumprod(1 - divide(censored, self.Y)))


class Look:
    """`weight` is "yls", "pepe-fleming", ("area", its integral from 0), or a function giving Q."""

    def __init__(self, records, grid, weight, tau=np.inf):
        self.arm = [Counts(records[records["arm"] == g], grid) for g in (0, 1)]
        self.both = Counts(records, grid)
        n_0, n_1 = self.arm[0].n, self.arm[1].n
        self.pi = [n_0 / (n_0 + n_1), n_1 / (n_0 + n_1)]
        self.n_star = n_0 * n_1 / (n_0 + n_1)
        self.is_rank = callable(weight)
        if self.is_rank:
            Y_0, Y_1 = self.arm[0].Y, self.arm[1].Y
            self.K = weight(self.both, grid) * divide(Y_0 * Y_1, Y_0 + Y_1) / self.n_star
            self.estimate = self.K @ (self.arm[0].hazard - self.arm[1].hazard)
            return
        horizon = min(records.groupby("arm")["time"].max().min(), tau)
        edges = np.minimum([*grid, horizon], horizon)
        self.J = np.diff(weight[1](edges) if isinstance(weight, tuple) else edges)
        if weight == "pepe-fleming":
            # A step of this look's curves takes the weight at its own start.
            own = np.isin(grid, records["time"])
            start = [max(np.flatnonzero(own[: i + 1]), default=0) for i in range(len(grid))]
            H_0, H_1 = self.arm[0].H_before[start], self.arm[1].H_before[start]
            self.J = self.J * divide(H_0 * H_1, self.pi[0] * H_0 + self.pi[1] * H_1)
        self.estimate = self.J @ (self.arm[1].S - self.arm[0].S)

    def A(self, S):
        return self.K if self.is_rank else np.cumsum((self.J * S)[::-1])[::-1]


def _G(one, two, g, pooled):
    """n_12 and G for group g at the earlier look and the other group at the later."""
    first, second = one.arm[g], two.arm[1 - g]
    _, i, j = np.intersect1d(first.pair, second.pair, return_indices=True)
    Y_12, dN_12 = first.Y_i[i].T @ second.Y_i[j], first.dN_i[i].T @ second.dN_i[j]
    dN_1_given_2, dN_2_given_1 = first.dN_i[i].T @ second.Y_i[j], first.Y_i[i].T @ second.dN_i[j]
    hazard_u = (two.both if pooled else two.arm[g]).hazard[:, None]
    hazard_v = (two.both if pooled else two.arm[1 - g]).hazard[None, :]
    bracket = (
        divide(dN_12, Y_12)
        - divide(dN_1_given_2, Y_12) * hazard_v
        - divide(dN_2_given_1, Y_12) * hazard_u
        + hazard_u * hazard_v
    )
    if pooled:
        at_risk_u = left_limit(one.both.S) * first.H_before
        at_risk_v = left_limit(two.both.S) * second.H_before
    else:
        at_risk_u, at_risk_v = first.Y / first.n, second.Y / second.n
    return len(i), divide(Y_12, len(i) * np.outer(at_risk_u, at_risk_v)) * bracket


def sigma(one, two, pooled):
    """The covariance of the statistics sqrt(n*) estimate, at an earlier and a later look."""
    total = 0.0
    for g in (0, 1):
        own, other = two.arm[g], two.arm[1 - g]
        S, other_S = (two.both.S, two.both.S) if pooled else (own.S, other.S)
        if pooled:
            measure = divide(two.both.dN, own.H_before * left_limit(S) * two.both.Y)
        else:
            measure = divide(own.n * own.dN, own.Y**2)
        share = np.sqrt(one.pi[1 - g] * two.pi[1 - g] * one.arm[g].n / own.n)
        total += share * np.sum(one.A(S) * two.A(S) * measure)

        n_12, G = _G(one, two, g, pooled)
        theta = 2 * n_12 / (one.arm[g].n + other.n)
        gamma = one.arm[g].n / (one.arm[g].n + other.n)
        roots = np.sqrt(gamma / (1 - gamma)) + np.sqrt((1 - gamma) / gamma)
        psi = 0.5 * np.sqrt(one.pi[1 - g] * two.pi[g]) * theta * roots
        total -= psi * (one.A(S) @ G @ two.A(other_S))
    return total


def estimate_and_error(records, weight, pooled, tau=np.inf):
    look = Look(records, np.unique(records["time"]), weight, tau)
    return look.estimate, np.sqrt(sigma(look, look, pooled) / look.n_star)


def correlation(earlier, later, weight, pooled):
    grid = np.unique([*earlier["time"], *later["time"]])
    one, two = Look(earlier, grid, weight), Look(later, grid, weight)
    return sigma(one, two, pooled) / np.sqrt(sigma(one, one, pooled) * sigma(two, two, pooled))


def fleming_harrington(rho, gamma):
    return lambda both, _: left_limit(both.S) ** rho * (1 - left_limit(both.S)) ** gamma


RANK_WEIGHTS = {
    "logrank": lambda both, _: 1.0,
    "gehan": lambda both, _: both.Y / both.n,
    "tarone-ware": lambda both, _: np.sqrt(both.Y / both.n),
    "peto-prentice": lambda both, _: np.cumprod(divide(both.Y, both.Y + both.dN) + (both.Y == 0)),
}
