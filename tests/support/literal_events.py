"""The tests of competing risks and recurrent events, written out slowly from their definitions.

Each estimate is a function of the subjects' weights, and an influence value is its derivative.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

_STEP = 1e-30  # a complex step has no rounding error


@dataclass
class Subjects:
    arm: np.ndarray
    end: np.ndarray
    ended: np.ndarray
    events: list  # each one's counted times
    stratum: np.ndarray

    @classmethod
    def of(cls, rows, cause=(1,), terminal=None, strata=None):
        """With no `terminal`, every code ends follow-up."""
        own = [one for _, one in rows.groupby("subject" if "subject" in rows else rows.index)]
        ends = [one["event"].isin(terminal or rows["event"][rows["event"] > 0]) for one in own]
        return cls(
            np.array([one["arm"].iloc[0] for one in own]),
            np.array([one["time"].max() for one in own]),
            np.array([one.any() for one in ends]),
            [np.sort(one["time"][one["event"].isin(cause)].to_numpy()) for one in own],
            np.array([one[strata].iloc[0] if strata else 0 for one in own]),
        )

    def __post_init__(self):
        self.times = np.unique(np.concatenate([self.end, *self.events]))
        self.at_risk = self.end[:, None] >= self.times
        self.ends = self.ended[:, None] & (self.end[:, None] == self.times)
        self.counts = np.array([(own[:, None] == self.times).sum(axis=0) for own in self.events])

    def curves(self, weights):
        """Y, dN, dD, S(u-) and S."""
        at_risk, events, ends = (weights @ v for v in (self.at_risk, self.counts, self.ends))
        survival = np.cumprod(1 - over(ends, at_risk))
        return at_risk, events, ends, np.append(1, survival[:-1]), survival


def over(top, bottom):
    is_zero = np.abs(np.real(bottom)) < 1e-13
    return np.where(is_zero, 0, top / np.where(is_zero, 1, bottom))


def derivatives(function, size):
    return np.array([function(1 + 1j * _STEP * unit).imag / _STEP for unit in np.eye(size)])


def mean_events(subjects, tau, area=False):
    """The estimate and its influence values."""

    def difference(weights):
        means = []
        for arm in (0, 1):
            at_risk, events, _, before, _ = subjects.curves(weights * (subjects.arm == arm))
            curve = np.cumsum(before * over(events, at_risk))
            widths = np.diff(np.minimum(np.append(subjects.times, np.inf), tau))
            means.append(curve @ widths if area else np.append(0, curve[subjects.times <= tau])[-1])
        return means[0] - means[1]

    return difference(np.ones(len(subjects.arm))), derivatives(difference, len(subjects.arm))


def ratio_score(subjects, weights, log_ratio, kind):
    """The score and its slope."""
    score = slope = 0
    for stratum in np.unique(subjects.stratum):
        sets, counts = [], []
        for arm in (0, 1):
            own = weights * (subjects.arm == arm) * (subjects.stratum == stratum)
            at_risk, events, _, before, _ = subjects.curves(own)
            steps = before * over(events, at_risk)
            uncensored = over(at_risk, before)
            free = uncensored * (1 - np.cumsum(steps) + steps)
            sets.append({"rate": at_risk, "marginal": uncensored, "gray": free}[kind])
            counts.append(events)
        share = over(sets[1] * np.exp(log_ratio), sets[0] + sets[1] * np.exp(log_ratio))
        score += np.sum(share * sum(counts) - counts[1])
        slope += np.sum(share * (1 - share) * sum(counts))
    return score, slope


def event_ratio(subjects, kind):
    """The estimate, its standard error, z, and the influence values."""
    ones, size = np.ones(len(subjects.arm)), len(subjects.arm)

    def parts(log_ratio):
        return derivatives(lambda w: ratio_score(subjects, w, log_ratio, kind)[0], size)

    root = brentq(lambda b: ratio_score(subjects, ones, b, kind)[0], -15, 15, xtol=1e-14)
    std_error = np.linalg.norm(parts(root)) / ratio_score(subjects, ones, root, kind)[1]
    (score, slope), at_null = ratio_score(subjects, ones, 0, kind), parts(0)
    variance = gray_variance(subjects) if kind == "gray" else at_null @ at_null
    return -root, std_error, score / np.sqrt(variance), at_null / slope


def gray_variance(subjects):
    variance = 0
    for stratum in np.unique(subjects.stratum):
        arms = [
            subjects.curves(1.0 * (subjects.arm == g) * (subjects.stratum == stratum))
            for g in (0, 1)
        ]
        h = [over(at_risk, before) for at_risk, _, _, before, _ in arms]
        events = arms[0][1] + arms[1][1]
        steps = over(events, h[0] + h[1])
        pooled, weight = np.cumsum(steps), over(h[0] * h[1], h[0] + h[1])
        terms = over(weight * steps, 1 - pooled + steps)
        for own, (at_risk, counted, ends, before, survival) in zip(h, arms, strict=True):
            for u in np.flatnonzero(own):
                later, others = terms[u + 1 :].sum(), ends[u] - counted[u]
                b = over(later * (1 - pooled[u]), survival[u])
                ties = 1 - over(events[u] - 1, (h[0] + h[1])[u] * before[u] - 1) * (events[u] > 1)
                variance += (weight[u] + later - b) ** 2 * ties * steps[u] / own[u]
                ties = 1 - over(others - 1, at_risk[u] - 1) * (others > 1)
                variance += b**2 * ties * others / own[u] ** 2
    return variance


def windows(subjects, tau, starts, balanced):
    """The estimate and its influence values. A subject's events here include its death."""
    reaches, rows = subjects.end >= starts[0], []
    for number, (end, events) in enumerate(zip(subjects.end, subjects.events, strict=True)):
        for start in starts[starts <= end]:
            later = events[events >= start]
            rows.append((number, start, min([*later, end]) - start, len(later) > 0))
    owner, start, residual, is_event = map(np.array, zip(*rows, strict=True))
    times = np.unique(residual[is_event & (residual < tau)])
    since_entry = np.searchsorted(subjects.times, start[:, None] + times)

    def censoring(weights):
        """Just before each row's each time."""
        at_risk, _, ends, _, _ = subjects.curves(weights)
        censored = at_risk - np.append(at_risk[1:], 0) - ends
        return np.append(1, np.cumprod(1 - over(censored, at_risk - ends)))[since_entry]

    members = [reaches & (subjects.arm == arm) for arm in (0, 1)]
    control, treated = (censoring(1.0 * own) for own in members)
    share = members[1].sum() / reaches.sum()
    common = over(control * treated, share * treated + (1 - share) * control)

    def difference(weights):
        means = []
        for own in members:
            by_row = (weights * own)[owner, None]
            by_row = by_row * (over(common, censoring(weights * own)) if balanced else 1)
            events = (by_row * (is_event[:, None] & (residual[:, None] == times))).sum(axis=0)
            hazard = over(events, (by_row * (residual[:, None] >= times)).sum(axis=0))
            means.append(np.exp(-np.append(0, np.cumsum(hazard))) @ np.diff([0, *times, tau]))
        return means[1] - means[0]

    sizes = np.where(subjects.arm == 1, members[1].sum(), members[0].sum())
    influence = derivatives(difference, len(sizes)) * np.sqrt(sizes / (sizes - 1))
    return difference(np.ones(len(sizes))), influence


def loses(subjects, one, other):
    """Whether `one` loses to `other`, over the follow-up that they share."""
    shared = min(subjects.end[one], subjects.end[other])
    deaths = [subjects.end[k] if subjects.ended[k] else np.inf for k in (one, other)]
    firsts = [min([*subjects.events[k], np.inf]) for k in (one, other)]
    for level in (deaths, firsts):
        own, theirs = (time if time <= shared else np.inf for time in level)
        if own != theirs:
            return own < theirs
    return False


def win_ratio(subjects):
    """The wins, the losses, and the influence values."""
    won, lost = np.zeros((2, len(subjects.arm)))
    for treated in np.flatnonzero(subjects.arm == 1):
        for control in np.flatnonzero(subjects.arm == 0):
            won[[treated, control]] += loses(subjects, control, treated)
            lost[[treated, control]] += loses(subjects, treated, control)
    wins, losses = won.sum() / 2, lost.sum() / 2
    return wins, losses, won / wins - lost / losses
