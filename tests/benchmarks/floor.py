"""The least that NumPy must do to simulate logrank trials, as a yardstick for `simulate`.

It draws the subjects, cuts each trial at its events and finds z. It knows nothing of ties, bounds
or estimates.
"""

import numpy as np

EVENTS, AN_ARM, MEAN_TIMES, ACCRUAL, TRIALS = [100, 200, 300], 200, (2.8, 2.0), 2.0, 4000
_TRIALS_AT_A_TIME = 100
_TREATED, _CENSORED = 1, 2  # flags in the last two bits of a time


def bare_logrank():
    """The z of every trial at every look."""
    rng, shape = np.random.default_rng(0), (_TRIALS_AT_A_TIME, 2 * AN_ARM)
    means, arms = np.repeat(MEAN_TIMES, AN_ARM), np.repeat([_TREATED, 0], AN_ARM)
    blocks = []
    for _ in range(TRIALS // _TRIALS_AT_A_TIME):
        failure, entry = means * rng.standard_exponential(shape), ACCRUAL * rng.random(shape)
        failed_on = entry + failure
        cutoffs = np.sort(failed_on)[:, np.subtract(EVENTS, 1)]
        blocks.append([_z(failure, entry, failed_on, arms, at[:, None]) for at in cutoffs.T])
    return np.hstack(blocks).T


def _z(failure, entry, failed_on, arms, cutoff):
    # Times that are not negative sort as their bits do, so one sort carries the flags along.
    flagged = np.minimum(failure, cutoff - entry).clip(0).view(np.int64)
    flagged &= ~(_TREATED | _CENSORED)
    flagged |= _CENSORED * (failed_on > cutoff) + arms
    flagged.sort()
    treated, has_failed = flagged & _TREATED, flagged & _CENSORED == 0
    treated_left = np.cumsum(treated[:, ::-1], axis=1)[:, ::-1]
    expected = treated_left / np.arange(2.0 * AN_ARM, 0, -1) * has_failed
    total, observed = expected.sum(axis=1), (treated & has_failed).sum(axis=1)
    return (total - observed) / np.sqrt(total - np.vecdot(expected, expected))
