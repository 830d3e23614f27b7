"""Weighted score tests for an arm indicator or a numeric covariate (Tsiatis)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .risk import Curves, Grid, tail_sum
from .sample import Array, Effect, Sample, beyond_rounding, ratio

# Takes the pooled curves and the number of subjects in the trial.
RankWeight = Callable[[Curves, Array], Array | float]


@dataclass(frozen=True)
class _Stratum:
    """One unstratified sample, or a batch of them."""

    time: Array
    event: Array
    covariate: Array
    present: Array | None
    rows: Array | None = None  # where in the whole sample each subject came from


def _strata(sample: Sample, codes: Array | None) -> Iterator[_Stratum]:
    """Yield strata of like size as one batch, so that padding at most doubles the memory."""
    covariate = sample.treated * 1.0 if sample.covariate is None else sample.covariate
    if codes is None:
        yield _Stratum(sample.time, sample.event, covariate, sample.present)
        return
    order = np.argsort(codes, kind="stable")
    sizes = np.bincount(codes)
    firsts = np.cumsum(sizes) - sizes
    size_class = np.frexp(sizes)[1]
    for chosen in (size_class == value for value in np.unique(size_class[sizes > 0])):
        within = np.arange(sizes[chosen].max())
        rows = order.take(firsts[chosen, None] + within, mode="clip")
        present = within < sizes[chosen, None]
        if sample.present is not None:
            present &= sample.present[rows]
        time, event = sample.time[rows] * present, sample.event[rows] & present
        yield _Stratum(time, event, covariate[rows], present, rows)


def _curves(stratum: _Stratum, grid: Grid) -> Curves:
    return Curves(grid.times, tail_sum(grid.total(stratum.present)), grid.total(stratum.event))


def _moments(stratum: _Stratum, grid: Grid, curves: Curves, binary: bool) -> tuple[Array, Array]:
    """The covariate's mean in each risk set, and the hypergeometric variance term."""
    counted = stratum.covariate if stratum.present is None else stratum.covariate * stratum.present
    at_risk = np.maximum(curves.at_risk, 1)
    mean = tail_sum(grid.total(counted)) / at_risk
    if binary:
        spread = mean * (1 - mean)
    else:
        square = tail_sum(grid.total(counted**2)) / at_risk
        spread = beyond_rounding(square - mean**2, square)
    spread *= curves.events
    factor = curves.tie_factor()
    return mean, spread if factor is None else spread * factor


def _size(sample: Sample) -> Array:
    if sample.present is None:
        return np.array([sample.time.shape[-1]])
    return np.maximum(sample.present.sum(axis=-1, keepdims=True), 1)


def score_effect(sample: Sample, weight: RankWeight) -> Effect:
    """The score over its slope, which is about minus the log hazard ratio."""
    batch = sample.time.shape[:-1]
    totals = np.zeros((4, *batch))
    residuals = np.zeros(sample.time.shape)
    for stratum in _strata(sample, sample.strata):
        grid = Grid.of(stratum.time, stratum.event)
        curves = _curves(stratum, grid)
        mean, spread = _moments(stratum, grid, curves, binary=sample.covariate is None)
        q = np.broadcast_to(weight(curves, _size(sample)), mean.shape)
        exposure = q * curves.hazard
        observed = (mean.take(grid.slot) - stratum.covariate) * (q.take(grid.slot) * stratum.event)
        found = (
            observed
            - np.cumsum(exposure * mean, axis=-1).take(grid.slot)
            + np.cumsum(exposure, axis=-1).take(grid.slot) * stratum.covariate
        )
        sums = np.stack(
            [
                observed.sum(axis=-1),
                np.vecdot(q, spread),
                np.vecdot(q * q, spread),
                np.vecdot(mean, curves.events),
            ]
        )
        if stratum.rows is None:
            totals, residuals = sums, found if stratum.present is None else found * stratum.present
        else:
            totals += sums.sum(axis=-1)
            residuals[stratum.rows[stratum.present]] = found[stratum.present]
    score, slope, variance, expected = totals
    scale = ratio(1.0, slope)
    return Effect(
        estimate=score * scale,
        null_variance=variance * scale**2,
        variance=variance * scale**2,
        influence=sample.centre_within_arms(residuals * scale[..., None]),
        figures={"arms": np.stack([sample.event.sum(axis=-1) - expected, expected])},
    )


def tsiatis_correlation(
    earlier: tuple[Sample, RankWeight], later: tuple[Sample, RankWeight]
) -> float:
    """The correlation from Tsiatis's sigma_12, with the tie correction of the variances."""
    (first, first_weight), (second, second_weight) = earlier, later
    binary = second.covariate is None
    sums = np.zeros(3)
    for old, new in zip(_strata(first, second.strata), _strata(second, second.strata), strict=True):
        old_grid, new_grid = Grid.shared((old.time, old.event), (new.time, new.event))
        then, now = _curves(old, old_grid), _curves(new, new_grid)
        old_q, new_q = first_weight(then, _size(first)), second_weight(now, _size(second))
        old_spread = _moments(old, old_grid, then, binary)[1]
        new_spread = _moments(new, new_grid, now, binary)[1]
        sums += [
            np.sum(old_q * new_q * old_spread),
            np.sum(old_q**2 * old_spread),
            np.sum(new_q**2 * new_spread),
        ]
    return float(sums[0] / np.sqrt(sums[1] * sums[2]))
