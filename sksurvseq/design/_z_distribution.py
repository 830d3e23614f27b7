"""The distribution of z under an effect, where its denominator and a look's date vary with it.

The large trial is parted into a half that leans one way and a half that leans the other, each by as
much as a trial of the design's size does by chance. Their z give its slope and its bend.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import skew

from .._data.timeline import Timeline
from .._engine.batch import DataCut, Trials
from .._engine.engine import LookStatistics
from .._kernels.ledger import Influence
from .._kernels.sample import Z_ONLY, Array

LEAN = 1.5  # in the design's standard deviations: about where a bound lies from the mean
_OUT_OF_REACH = 8  # as a normal score
_MIN_SHARE_ESTIMABLE = 0.95
_PARTS_FOR_MOMENTS = 1000
_HARMONICS = np.arange(1, 51)


@dataclass(frozen=True)
class TreatedEvents:
    """The treated events, of a fixed total. If events are rare, z moves in steps with them."""

    mean: float
    slope: float  # for a standard deviation of z's leading term
    blur: float  # the variance of what else moves z, in events squared

    @classmethod
    def of(cls, mean: float, slope: float, correlation: float, across: float) -> Self | None:
        """`across` is the share of z's deviation that is not along its leading term."""
        if abs(correlation) < 0.5:
            return None
        return cls(mean, slope, slope**2 * (correlation**-2 - 1 + across**2))

    def rounded(self, score: float, scale: float) -> float:
        """Move a bound to halfway between the two counts that it parts."""
        slope = self.slope * math.sqrt(scale)
        turns = 2 * np.pi * _HARMONICS
        fading = np.exp(-(turns**2) * self.blur * scale / 2)
        waves = np.sin(turns * (self.mean * scale + slope * score)) * 2 / turns
        return score + float(waves @ fading) / slope


@dataclass(frozen=True)
class ZDistribution:
    """One statistic at the design's size: a bent function of a sum over subjects, which is skew."""

    deviation: float
    bend: float = 0.0  # z's second derivative over its first
    skewness: float = 0.0
    shift: float = 0.0  # of its mean, by the bends in every other direction
    count: TreatedEvents | None = None

    def normal_score(self, gap: float, scale: float, in_steps: bool) -> float:
        """Of a bound that lies `gap` above the large trial's z, at `scale` times the size."""
        if not math.isfinite(gap):
            return gap
        root = math.sqrt(scale)
        height, bend = (gap - self.shift / root) / self.deviation, self.bend / root
        # z is x + bend x^2 / 2. Wald's turns back as an arm's events run out: both roots count.
        if (square := 1 + 2 * bend * height) <= 0:
            return math.copysign(math.inf, height)
        near = 2 * height / (1 + math.sqrt(square))
        far = -2 / bend - near if bend else math.inf
        near, far = (self._unskewed(x, scale, in_steps) for x in (near, far))
        if abs(far) > _OUT_OF_REACH:
            return near
        if bend < 0:
            return -float(ndtri(max(ndtr(-near) - ndtr(-far), 0)))
        return float(ndtri(max(ndtr(near) - ndtr(far), 0)))

    def _unskewed(self, x: float, scale: float, in_steps: bool) -> float:
        """By Cornish and Fisher's first term, in a form that never turns back."""
        if not math.isfinite(x):
            return x
        if in_steps and self.count is not None:
            x = self.count.rounded(x, scale)
        third = self.skewness / (3 * math.sqrt(scale))
        x += third / 2
        if third * x <= -1:
            return math.copysign(math.inf, x)
        return math.log1p(third * x) / third if third else x


@dataclass(frozen=True, eq=False)
class LargeTrial:
    multiple: float  # of the design that it is
    treated: Array
    stratum: Array
    timeline: Timeline
    trials_of: Callable[[Array], Trials]  # the trial of the subjects that it is given a mask of
    parts: Trials | None  # its subjects, dealt out into trials of the design's size

    clear_z = 1.0  # that it must reach for its drift to mean anything

    @property
    def treated_share(self) -> float:
        return float(self.treated.mean())

    def fewest_events(self, look: LookStatistics) -> float:
        """Of an arm, in the design."""
        events = self.timeline.cut(float(look.cut.at[0]), False).event_counts.ravel()
        return np.bincount(self.treated, events, 2).min() / self.multiple

    def z_distributions(self, look: LookStatistics, waits: bool) -> list[ZDistribution | None]:
        """For each of the look's tests. None where a half cannot be analysed."""
        centres = look.view.z[0] / math.sqrt(self.multiple)
        # Counts have such long tails that a small trial's z is no smooth function of a few sums.
        by_moments = self.has_counts and self._count_of_parts >= _PARTS_FOR_MOMENTS
        z = self._z_of_parts(look, waits and by_moments)
        # The parts' first-order errors add up to the whole's, so their mean has little noise.
        biases = np.full(len(centres), np.nan) if z is None else z.mean(axis=0) - centres
        if by_moments and z is not None and z.std(axis=0).all():
            moments = np.array([z.std(axis=0), np.zeros(len(centres)), skew(z), biases])
            return [ZDistribution(*own) for own in moments.T.tolist()]
        halves = _Halves(self, look, waits)
        return [halves.spread(test, centres[test], biases[test]) for test in range(len(centres))]

    @property
    def has_counts(self) -> bool:
        return self.timeline.outcome.recurrences is not None

    @property
    def _count_of_parts(self) -> int:
        return 0 if self.parts is None else len(self.parts.last_recorded)

    def _z_of_parts(self, look: LookStatistics, waits: bool) -> Array | None:
        if (parts := self.parts) is None:
            return None
        at, planned = np.full(self._count_of_parts, look.cut.at[0]), look.cut.planned_look
        if waits:
            due = parts.date_of_event(planned, round(look.position / self.multiple))
            at = np.minimum(due, parts.last_recorded)
        z = parts.see(DataCut(at, planned), Z_ONLY).z
        is_estimable = ~np.isnan(z).any(axis=1)
        return z[is_estimable] if is_estimable.mean() >= _MIN_SHARE_ESTIMABLE else None


class _Halves:
    def __init__(self, large: LargeTrial, look: LookStatistics, waits: bool) -> None:
        self._large, self._look, self._waits, timeline = large, look, waits, large.timeline
        self._event = timeline.cut(float(look.cut.at[0]), False).event_counts.ravel()
        time, event = timeline.outcome.first_event()
        self._date = np.where(event, timeline.entry + time, np.inf).ravel()

    def spread(self, test: int, centre: float, bias: float) -> ZDistribution | None:
        influence, multiple = self._look.view.influence[test], self._large.multiple
        unit, values, arm, events, treated_events, date = self._by_unit(influence)
        # Each stratum's arms have fixed sizes, and a look that waits for events has their total.
        stratum = np.zeros(len(arm), dtype=int)
        stratum[unit] = self._large.stratum[influence.rows]
        sizes = [(stratum == one) * size for one in np.unique(stratum) for size in (1.0, arm)]
        fixed = [*sizes, events] if self._waits else sizes
        if (leading := _apart_from(values, fixed)) is None:
            return None

        def leaning(direction: Array, keys: list[Array], moves_date: bool) -> list[float]:
            half, lean = _leaning_half(
                direction, np.lexsort([*keys, events, arm, stratum]), multiple
            )
            is_chosen = np.arange(len(self._event)) % 2 == 0  # for those whom the test leaves out
            is_chosen[influence.rows] = half[unit]
            return [lean, *(self._z(own, moves_date)[test] for own in (is_chosen, ~is_chosen))]

        lean, high, low = leaning(leading, [leading], moves_date=False)
        slope, curvature = (high - low) / (2 * lean), (high + low - 2 * centre) / lean**2
        # The events move z's denominator, and the date of a look that waits for them.
        across = 0.0
        if (other := _apart_from(events, [*sizes, leading])) is not None:
            # A half whose date moves gains or loses events, so part those evenly by their dates.
            by_date = np.isfinite(date) & self._waits
            keys = [np.where(by_date, date, values), by_date]
            lean, high, low = leaning(other, keys, moves_date=self._waits)
            across = (high - low) / (2 * lean)
        # Counts have long tails, so the squares in z's denominator vary apart from their total.
        basis = [*sizes, leading, events]
        if self._large.has_counts and (other := _apart_from(values**2, basis)) is not None:
            lean, high, low = leaning(other, [values], moves_date=False)
            across = math.hypot(across, (high - low) / (2 * lean))
        if not (deviation := math.hypot(slope, across)) > 0:
            return None
        count = None
        if self._waits and events.sum() == self._look.position:  # ties would let the total vary
            free = _apart_from(treated_events, fixed)
            correlation = 0.0 if free is None else float(np.mean(leading * free))
            along = float(leading @ treated_events) / math.sqrt(len(leading) * multiple)
            count = TreatedEvents.of(
                treated_events.sum() / multiple, along, correlation, across / deviation
            )
        skewness = float(np.mean(leading**3)) * math.sqrt(multiple / len(leading))
        shift = 0.0 if np.isnan(bias) else float(bias) - curvature / 2
        return ZDistribution(deviation, curvature / deviation, skewness, shift, count)

    def _z(self, is_kept: Array, moves_date: bool) -> Array:
        """As a trial of the design's size would have it."""
        half, look = self._large.trials_of(is_kept), self._look
        at = look.cut.at
        if moves_date:
            due = half.date_of_event(look.cut.planned_look, look.position // 2)
            at = np.minimum(due, half.last_recorded)
        view = half.see(DataCut(at, look.cut.planned_look), Z_ONLY)
        z = view.z[0] if view.size else np.full(look.view.size, np.nan)
        return z * math.sqrt(2 / self._large.multiple)

    def _by_unit(self, influence: Influence) -> list[Array]:
        """Each subject's unit; its influence, treated members, events, treated events and date."""
        rows = influence.rows
        treated, event = self._large.treated[rows], self._event[rows]
        sums = [influence.values[0], *(v.astype(float) for v in (treated, event, treated * event))]
        if influence.grouping is None:
            return [np.arange(len(treated)), *sums, self._date[rows]]
        units = influence.grouping.units
        first_date = np.full(units.count, np.inf)
        np.minimum.at(first_date, units.codes, self._date[rows])
        return [units.codes, *map(units.totals, sums), first_date]


def _apart_from(values: Array, basis: list[Array]) -> Array | None:
    """At right angles to the basis, with a deviation of 1. None if nothing is left."""
    columns = np.column_stack(basis)
    rest = values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]
    return rest / rest.std() if rest.std() > 1e-6 * np.abs(values).max() else None


def _leaning_half(direction: Array, order: Array, multiple: float) -> tuple[Array, float]:
    """Which units are in it, and how far it leans, in the design's standard deviations."""
    units = len(direction) / multiple
    probability = np.clip(0.5 + direction * LEAN / (2 * math.sqrt(units)), 0, 1)
    # Taken systematically, so that the halves differ in nothing else.
    is_chosen = np.empty(len(direction), dtype=bool)
    is_chosen[order] = np.diff(np.floor(np.cumsum(probability[order])), prepend=0) > 0
    return is_chosen, float((is_chosen - 0.5) @ direction) * 2 / (multiple * math.sqrt(units))
