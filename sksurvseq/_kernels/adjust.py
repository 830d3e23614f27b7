"""Adjusting any test for baseline covariates (Tsiatis, Davidian, Zhang and Lu 2008)."""

from dataclasses import replace

import numpy as np

from . import indexing
from .sample import Array, Effect, Sample, beyond_rounding, ratio

_NO_RANK = 1e-10


def adjusted_effect(effect: Effect, sample: Sample, covariates: Array) -> Effect:
    """Take out of the estimate what the arms' chance imbalance explains."""
    arm, centred = (_within_strata(values, sample) for values in (sample.treated, covariates))
    imbalance = centred * arm
    by_unit, influence = imbalance, effect.influence
    present = np.ones(sample.time.shape) if sample.present is None else sample.present
    if sample.units is not None:
        by_unit, influence, present = map(sample.units.totals, (imbalance, influence, present))
    scale = np.sqrt(np.vecdot(imbalance, imbalance))
    slopes, rank, explained = _regress(influence, by_unit, scale)
    spare = np.count_nonzero(present, axis=-1) - 1
    total = np.vecdot(influence, influence)
    left = ratio(beyond_rounding(total - explained, total), total)
    factor = left * ratio(spare, np.maximum(spare - 2 * rank, 0))
    imbalance *= slopes[..., None]
    accounted = imbalance.sum(axis=0)
    shift = accounted.sum(axis=-1)
    return replace(
        effect,
        score=effect.score - shift,
        null_variance=effect.null_variance * factor,
        estimate=effect.estimate - shift,
        variance=effect.variance * factor,
        influence=np.subtract(effect.influence, accounted, out=accounted),
        values=effect.values | {"unadjusted": effect.null_variance, "rank": rank},
    )


def _within_strata(values: Array, sample: Sample) -> Array:
    """Less their stratum's mean, and 0 for absent subjects."""
    present = np.ones(1) if sample.present is None else sample.present
    centred = np.full(np.broadcast(values, sample.time).shape, values, float)
    centred *= present
    size = np.vecdot(centred, centred)
    counted = np.broadcast_to(present, sample.time.shape)
    if sample.strata is None:
        centred -= ratio(centred.sum(axis=-1), counted.sum(axis=-1))[..., None]
    else:
        count = sample.strata.max() + 1
        totals, sizes = (indexing.add_up(v, sample.strata, count) for v in (centred, counted))
        centred -= indexing.take(ratio(totals, sizes), sample.strata)
    centred *= present
    # What is left of a constant is rounding alone.
    centred *= (np.vecdot(centred, centred) > 1e-24 * size)[..., None]
    return centred


def _regress(response: Array, columns: Array, scale: Array) -> tuple[Array, Array, Array]:
    """With no intercept: the slopes, the rank of the columns, and the sum of squares explained."""
    inverse_scale = np.moveaxis(ratio(1.0, scale), 0, -1)
    rows = np.moveaxis(columns, 0, -2)
    gram = rows @ np.swapaxes(rows, -1, -2) * inverse_scale[..., None] * inverse_scale[..., None, :]
    products = np.vecdot(rows, response[..., None, :]) * inverse_scale
    values, vectors = np.linalg.eigh(gram)
    along = np.vecdot(np.swapaxes(vectors, -1, -2), products[..., None, :])
    solved = ratio(along, values * (values > _NO_RANK))
    slopes = np.vecdot(vectors, solved[..., None, :]) * inverse_scale
    return np.moveaxis(slopes, -1, 0), (values > _NO_RANK).sum(axis=-1), np.vecdot(along, solved)
