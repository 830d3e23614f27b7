"""The models that a forecast fits to the data so far, and then draws from."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_ndtr, logsumexp, ndtri_exp, softmax

from .._kernels.sample import Array, Units

_FACTORS = np.linspace(-4.5, 4.5, 91)
_MAX_CORRELATION = 0.97
_EVENTS_IN_A_PIECE, _MAX_PIECES = 30, 4
_RIDGE = 0.25  # a prior deviation of 2 keeps the ratio of a group with no events finite


@dataclass(frozen=True, eq=False)
class Hazards:
    """A proportional hazards model whose baseline is constant between breaks."""

    edges: Array  # where each piece begins
    parameters: Array  # each piece's log hazard, then the log ratio of each column
    covariance: Array

    @classmethod
    def fit(
        cls, time: Array, event: Array, design: Array, offset: Array, units: Units | None
    ) -> "Hazards":
        """`design` is (subjects, columns). There must be an event."""
        pieces = int(np.clip(event.sum() // _EVENTS_IN_A_PIECE, 1, _MAX_PIECES))
        breaks = np.quantile(time[event], np.arange(1, pieces) / pieces, method="lower")
        edges = np.unique([0.0, *breaks[breaks < time[event].max()]])
        exposure = _exposure(edges, time)
        piece = np.maximum(np.searchsorted(edges, time) - 1, 0)
        observed = np.eye(len(edges))[piece] * event[:, None]
        exposure += 1e-9 * (time.max() or 1) * observed  # an event may come at time 0
        ridge = np.diag(np.repeat([0, _RIDGE], [len(edges), design.shape[1]]))
        crude = np.log(observed.sum(axis=0) / (np.exp(offset) @ exposure))
        parameters = np.append(crude, np.zeros(design.shape[1]))
        for _ in range(50):
            baseline, ratios = np.split(parameters, [len(edges)])
            expected = exposure * np.exp(baseline + (design @ ratios + offset)[:, None])
            left, totals = observed - expected, expected.sum(axis=1)
            scores = np.hstack([left, design * left.sum(axis=1, keepdims=True)])
            cross = expected.T @ design
            blocks = [[np.diag(expected.sum(axis=0)), cross], [cross.T, design.T * totals @ design]]
            covariance = np.linalg.inv(np.block(blocks) + ridge)
            step = covariance @ (scores.sum(axis=0) - ridge @ parameters)
            parameters = parameters + step / max(np.abs(step).max(), 1)
            if np.abs(step).max() < 1e-9:
                break
        if units is not None:
            by_unit = units.totals(scores.T)
            covariance = covariance @ (by_unit @ by_unit.T + ridge) @ covariance
        return cls(edges, parameters, covariance)

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        """Parameters for each trial, from their uncertainty."""
        values, vectors = np.linalg.eigh(self.covariance)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        return self.parameters + rng.standard_normal((trials, len(values))) @ root

    def cumulative(self, parameters: Array, risk: Array, time: Array) -> Array:
        return np.exp(parameters[..., : len(self.edges)]) @ _exposure(self.edges, time).T * risk

    def risk(self, parameters: Array, design: Array, offset: Array) -> Array:
        return np.exp(parameters[..., len(self.edges) :] @ design.T + offset)

    def time_at(self, parameters: Array, risk: Array, cumulative: Array) -> Array:
        left, time = cumulative / risk, np.zeros(cumulative.shape)
        for piece, width in enumerate(np.diff(self.edges, append=np.inf)):
            rate = np.exp(parameters[:, piece, None])
            spent = np.clip(left / rate, 0, width)
            time += spent
            left -= spent * rate
        return time


def _exposure(edges: Array, time: Array) -> Array:
    """Each subject's time in each piece."""
    return np.clip(time[:, None] - edges, 0, np.diff(edges, append=np.inf))


def _score(cumulative: Array) -> Array:
    """The normal score of the time at which a subject has met this cumulative hazard."""
    return -ndtri_exp(-np.maximum(cumulative, 1e-300))


@dataclass(frozen=True, eq=False)
class Dependence:
    """A normal copula for pairs and clusters: each unit has a factor that its members share."""

    correlation: float
    posterior: Array  # (units, factors), cumulative. The last row is for units still to come

    @classmethod
    def fit(cls, cumulative: Array, event: Array, units: Units) -> "Dependence":
        score = _score(np.where(event, np.maximum(cumulative, 0.1 / len(event)), cumulative))

        def by_factor(rho: float) -> Array:
            own = (score - np.sqrt(rho) * _FACTORS[:, None]) / np.sqrt(1 - rho)
            log = np.where(event, -(own**2 + np.log(1 - rho)) / 2, log_ndtr(-own))
            return units.totals(log).T - _FACTORS**2 / 2

        found = minimize_scalar(
            lambda rho: -logsumexp(by_factor(rho), axis=1).sum(),
            bounds=(0, _MAX_CORRELATION),
            options={"xatol": 0.002},
        )
        log = np.vstack([by_factor(found.x), -(_FACTORS**2) / 2])
        return cls(float(found.x), np.cumsum(softmax(log, axis=1), axis=1))

    def draw(self, rng: np.random.Generator, so_far: Array, units: Units, is_fresh: bool) -> Array:
        """Each subject's cumulative hazard at its event, given that it has outlasted `so_far`."""
        last = len(self.posterior) - 1
        row = np.full(units.count, last) if is_fresh else np.minimum(np.arange(units.count), last)
        # Each row's probabilities, shifted by its number, make one increasing table to search.
        table = (self.posterior + np.arange(last + 1)[:, None]).ravel()
        found = np.searchsorted(table, row + rng.random((len(so_far), units.count)))
        factor = _FACTORS.take(found - row * len(_FACTORS), mode="clip")[:, units.codes]
        shared, own = np.sqrt(self.correlation) * factor, np.sqrt(1 - self.correlation)
        beyond = log_ndtr((shared - _score(so_far)) / own) - rng.standard_exponential(so_far.shape)
        return np.maximum(-log_ndtr(own * ndtri_exp(beyond) - shared), so_far)
