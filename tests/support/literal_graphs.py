"""Bretz et al. (2009) and Anderson et al. (2022), written out plainly with SciPy's integrals."""

from itertools import combinations

import numpy as np
from scipy import optimize, stats


def after_rejecting(alpha, g, j):
    others = [i for i in range(len(alpha)) if i != j]
    new_alpha, new_g = np.zeros(len(alpha)), np.zeros(g.shape)
    for i in others:
        new_alpha[i] = alpha[i] + alpha[j] * g[j, i]
        for k in others:
            if k != i and g[i, j] * g[j, i] < 1 - 1e-12:
                new_g[i, k] = (g[i, k] + g[i, j] * g[j, k]) / (1 - g[i, j] * g[j, i])
    return new_alpha, new_g


def levels_among(alpha, g, members):
    for j in set(range(len(alpha))) - set(members):
        alpha, g = after_rejecting(alpha, g, j)
    return alpha


def closed_test(alpha, g, first_rejection):
    """The analysis at which each falls, given that at which an intersection's levels reject it."""
    everyone, when = range(len(alpha)), np.zeros(len(alpha))
    for members in (c for size in everyone for c in combinations(everyone, size + 1)):
        first = first_rejection(levels_among(alpha, g, members))
        when[list(members)] = np.maximum(when[list(members)], first)
    return when


def any_crossing(bounds, correlation):
    return 1 - stats.multivariate_normal.cdf(bounds, cov=correlation, abseps=2e-6, releps=0)


def parametric_bounds(nominal, spent, analyses, correlation):
    """Each statistic has its Bonferroni p, its analysis, and the cumulative alpha of them all."""
    bounds = stats.norm.isf(nominal)
    for analysis, total in spent.items():
        now, so_far = analyses == analysis, analyses <= analysis

        def eased(factor, now=now, bounds=bounds):
            return np.where(now, stats.norm.isf(factor * nominal), bounds)

        def excess(factor, so_far=so_far, total=total):
            return any_crossing(eased(factor)[so_far], correlation[np.ix_(so_far, so_far)]) - total

        bounds = eased(optimize.brentq(excess, 0.9, 4, xtol=1e-4))
    return bounds
