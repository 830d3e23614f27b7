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
    covariate = sample.treated if sample.covariate is None else sample.covariate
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


class _RiskSets:
    """A stratum on a grid, with its subjects in the order of their times."""

    def __init__(self, stratum: _Stratum, grid: Grid) -> None:
        self.event, self.covariate = grid.in_order(stratum.event), grid.in_order(stratum.covariate)
        present = None if stratum.present is None else grid.in_order(stratum.present)
        self.curves = Curves(grid.times, tail_sum(grid.total(present)), grid.total(self.event))
        counted = self.covariate if present is None else self.covariate * present
        at_risk = np.maximum(self.curves.at_risk, 1)
        self.mean = tail_sum(grid.total(counted))
        self.mean /= at_risk
        if counted.dtype == bool:
            spread = self.mean * (1 - self.mean)
        else:
            square = tail_sum(grid.total(counted**2)) / at_risk
            spread = beyond_rounding(square - self.mean**2, square)
        spread *= self.curves.events
        factor = self.curves.tie_factor()
        self.variance = spread if factor is None else spread * factor  # hypergeometric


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
        sets = _RiskSets(stratum, grid)
        q = np.broadcast_to(weight(sets.curves, _size(sample)), sets.mean.shape)
        found = sets.mean.take(grid.slot)
        found -= sets.covariate
        found *= q.take(grid.slot)
        found *= sets.event
        sums = np.stack(
            [
                found.sum(axis=-1),
                np.einsum("...i,...i", q, sets.variance),
                np.einsum("...i,...i,...i", q, q, sets.variance),
                np.vecdot(sets.mean, sets.curves.events),
            ]
        )
        exposure = q * sets.curves.hazard
        found += np.cumsum(exposure, axis=-1).take(grid.slot) * sets.covariate
        exposure *= sets.mean
        found -= np.cumsum(exposure, axis=-1, out=exposure).take(grid.slot)
        found = grid.by_subject(found)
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
    sums = np.zeros(3)
    for old, new in zip(_strata(first, second.strata), _strata(second, second.strata), strict=True):
        old_grid, new_grid = Grid.shared((old.time, old.event), (new.time, new.event))
        then, now = _RiskSets(old, old_grid), _RiskSets(new, new_grid)
        old_q = first_weight(then.curves, _size(first))
        new_q = second_weight(now.curves, _size(second))
        sums += [
            np.sum(old_q * new_q * then.variance),
            np.sum(old_q**2 * then.variance),
            np.sum(new_q**2 * now.variance),
        ]
    return float(sums[0] / np.sqrt(sums[1] * sums[2]))
