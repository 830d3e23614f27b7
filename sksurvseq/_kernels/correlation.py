"""Correlation matrices of statistics across looks and tests."""

import numpy as np

from .sample import Array, ratio


def standardised(covariance: Array) -> Array:
    """As a correlation matrix. A statistic with no variance correlates with nothing."""
    scale = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    correlation = np.clip(ratio(covariance, scale[..., :, None] * scale[..., None, :]), -1, 1)
    return np.where(np.eye(covariance.shape[-1], dtype=bool), 1.0, correlation)


def increments_correlation(information: Array) -> Array:
    """The correlation of looks with independent increments."""
    one, other = information[..., :, None], information[..., None, :]
    correlation = np.sqrt(ratio(np.minimum(one, other), np.maximum(one, other)))
    return np.where(np.eye(information.shape[-1], dtype=bool), 1.0, correlation)


def is_indefinite(matrix: Array) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] < -1e-9)


def nearest_correlation(matrix: Array) -> Array:
    """The nearest correlation matrix in the Frobenius norm, by Higham's (2002) projections."""
    current, correction = matrix, np.zeros_like(matrix)
    for _ in range(1000):
        shifted = current - correction
        values, vectors = np.linalg.eigh(shifted)
        definite = (vectors * np.maximum(values, 0)) @ vectors.T
        correction = definite - shifted
        current = definite.copy()
        np.fill_diagonal(current, 1)
        if np.abs(current - definite).max() < 1e-11:
            break
    # Rescaling the definite iterate keeps it definite, which resetting its diagonal would not.
    factor = vectors * np.sqrt(np.maximum(values, 0))
    return standardised(factor @ factor.T)


def independent_correlation(events: Array, within_look: Array) -> Array:
    """Independent increments in the events, for several correlated statistics at each look."""
    product = np.einsum("...ab,...ij->...aibj", increments_correlation(events), within_look)
    size = events.shape[-1] * within_look.shape[-1]
    return product.reshape(*events.shape[:-1], size, size)


def with_increment(matrix: Array, size: int, share: float) -> Array:
    """With one more look of `size` statistics. The last look had `share` of its information."""
    link = matrix[-size:] * np.sqrt(share)
    return np.block([[matrix, link.T], [link, matrix[-size:, -size:]]])
