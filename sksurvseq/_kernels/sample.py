"""What goes into a kernel and what comes out."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Subtraction makes near-ties (0.1 + 0.2 against 0.3). Times this close, relative to the time
# scale, count as equal, so that no result depends on the unit.
TIE_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Sample:
    """The checked outcomes of one trial, or of a batch of trials with the same layout."""

    time: Array
    event: Array
    treated: Array  # one row, shared by the batch
    present: Array | None = None  # absent subjects have time 0 and no event
    pairs: tuple[Array, Array] | None = None  # positions of the treated and control members
    covariate: Array | None = None
    strata: Array | None = None
    windows: tuple[float, Array] | None = None  # tau and the starts, where long data fix them

    def spread(self, positions: Array, size: int) -> "Sample":
        """Place the subjects at `positions` among `size`, the others being absent."""

        def placed(values: Array) -> Array:
            wide = np.zeros(size, dtype=values.dtype)
            wide[positions] = values
            return wide

        return replace(
            self,
            time=placed(self.time),
            event=placed(self.event),
            treated=placed(self.treated),
            present=placed(np.ones(len(positions), dtype=bool)),
            pairs=self.pairs and (positions[self.pairs[0]], positions[self.pairs[1]]),
            covariate=None if self.covariate is None else placed(self.covariate),
            strata=None if self.strata is None else placed(self.strata),
        )

    def arm_masks(self) -> Array:
        """Membership of the control and the treatment arm, stacked on a new first axis."""
        present = np.ones(self.time.shape, dtype=bool) if self.present is None else self.present
        return np.stack([present & ~self.treated, present & self.treated])

    def centre_within_arms(self, values: Array) -> Array:
        for members in self.arm_masks():
            total = np.einsum("...i,...i", values, members)
            values = values - members * ratio(total, np.count_nonzero(members, axis=-1))[..., None]
        return values

    def pair_products(self, first: Array, second: Array) -> Array:
        """Sum over complete pairs of `first` at the treated member and `second` at the control."""
        if self.pairs is None:
            return np.zeros(first.shape[:-1])
        return np.vecdot(first.take(self.pairs[0], axis=-1), second.take(self.pairs[1], axis=-1))


@dataclass(frozen=True)
class Effect:
    """A test's result. A variance of 0 means that it could not be estimated."""

    estimate: Array
    null_variance: Array
    variance: Array
    influence: Array
    figures: dict[str, Array] = field(default_factory=dict)


def ratio(numerator: Array | float, denominator: Array) -> Array:
    """Divide, with 0 where the denominator is 0: an empty risk set contributes nothing."""
    safe = np.where(denominator == 0, np.inf, denominator)
    fits = np.broadcast_shapes(np.shape(numerator), safe.shape) == safe.shape
    return np.divide(numerator, safe, out=safe if fits else None)


def beyond_rounding(variance: Array, scale: Array) -> Array:
    """Zero a variance that is negative, or only the rounding left of terms of size `scale`."""
    return np.where(variance > 1e-11 * scale, variance, 0.0)
