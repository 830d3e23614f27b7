"""The balanced window test as the manual states it, with loops and a numerical derivative."""

import numpy as np


def counts(arm, times):
    time, event = arm["time"].to_numpy()[:, None], arm["event"].to_numpy(bool)[:, None]
    return (
        (time >= times).sum(0),
        ((time == times) & event).sum(0),
        ((time == times) & ~event).sum(0),
    )


def curve(hazard):
    return np.append(1, np.cumprod(1 - hazard))


def divide(top, bottom):
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


def mean(hazard, censoring, times, tau, starts):
    survival, rows = curve(hazard), []
    for i, time in enumerate(times):
        event = censoring[i] * survival[i] * hazard[i]
        censored = survival[i + 1] * (censoring[i] - censoring[i + 1])
        rows += [(time - start, event + censored, event) for start in starts if start <= time]
    residual, weight, events = np.array(rows).T
    area, cumulative, previous = 0.0, 0.0, 0.0
    for time in np.unique(residual[residual < tau]):
        area += np.exp(-cumulative) * (time - previous)
        at_risk = weight[residual >= time].sum()
        cumulative += events[residual == time].sum() / at_risk if at_risk else 0
        previous = time
    return area + np.exp(-cumulative) * (tau - previous)


def slope(hazard, *others):
    """Minus the derivative by the hazard at each event time, by central differences."""
    found = np.zeros(len(hazard))
    for i in np.flatnonzero((hazard > 0) & (hazard < 1)):
        step = 1e-5 * (np.arange(len(hazard)) == i)
        found[i] = (mean(hazard - step, *others) - mean(hazard + step, *others)) / 2e-5
    return found


def estimate_and_errors(records, tau, starts, paired):
    """The estimate, its pooled error and its unpooled one."""
    records = records[records["time"] >= starts[0]]
    times, arms = np.unique(records["time"]), [records[records["arm"] == g] for g in (0, 1)]
    at_risk, events, censored = np.array([counts(arm, times) for arm in arms]).transpose(1, 0, 2)
    own = [curve(divide(censored[g], at_risk[g] - events[g])) for g in (0, 1)]
    blend = sum(len(arm) / len(records) * h for arm, h in zip(arms, own, strict=True))
    shared = divide(own[0] * own[1], blend), times, tau, starts
    hazards = [divide(events[g], at_risk[g]) for g in (0, 1)]
    errors = []
    for pooled in (True, False):
        variance, residuals = 0.0, []
        for g, arm in enumerate(arms):
            y, d = (at_risk.sum(0), events.sum(0)) if pooled else (at_risk[g], events[g])
            hazard, ties = divide(d, y), np.where(d > 1, divide(y - d, y - 1), 1)
            a = slope(hazard, *shared)
            jump = divide(a, len(arm) * curve(hazard)[:-1] * own[g][:-1] if pooled else y)
            variance += (a * jump * hazard * ties).sum()
            place = np.searchsorted(times, arm["time"])
            values = arm["event"] * jump[place] - np.cumsum(jump * hazard)[place]
            residuals.append(values.set_axis(arm["pair"]))
        errors.append(np.sqrt(variance - 2 * paired * (residuals[0] * residuals[1]).sum()))
    return mean(hazards[1], *shared) - mean(hazards[0], *shared), *errors
