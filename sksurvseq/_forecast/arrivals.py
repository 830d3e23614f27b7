"""Those still to enter: like those who have, and at the recent rate or a planned one."""

import numpy as np
import pandas as pd

from .._data.accrual import EntryTimes, describe_accrual, has_fixed_rates
from .._kernels.integrals import step_inverse
from .._kernels.sample import Array, Units
from .._utils.arguments import check_count, check_size
from .._utils.cautions import Caution
from .._utils.text import number, one_unit
from .options import ForecastOptions, NoForecastError

_CLOSED_AFTER = 7  # entries that were due since the last one
_MAX_SUBJECTS = 2_000_000
_MIN_RECENT = 20
_RATE_DEVIATION = 0.4  # of the log rate, for centres that open and close


class Arrivals:
    def __init__(
        self, entry: Array, now: float, units: Units | None, options: ForecastOptions, others: int
    ) -> None:
        """`entry` is in order. So many `others` have entered arms that are not compared."""
        self._entry, self._now, self._accrual = entry, now, options.accrual
        n, self._others, self.cautions = len(entry), others, list[Caution]()
        # Pairs and litters enter whole. A centre's subjects come one by one, and go on doing so.
        self._enter_whole = units is not None and _enter_whole(entry, units)
        unit = units.codes if units is not None and self._enter_whole else np.arange(n)
        first_entries = entry[np.unique(unit, return_index=True)[1]]
        wanted = self._wanted(options.subjects, first_entries)
        is_flat = options.hazard == "flat"
        window = _later_half if is_flat else _last_quarter
        self._recent, self._span = window(np.sort(first_entries), now)
        self._deviation = 0.0 if is_flat else _RATE_DEVIATION
        if self._accrual is not None and not wanted:
            raise ValueError(
                "accrual has no use, as nobody is still to enter. Leave it out, or give subjects=, "
                f"the number planned in all: {n + others} have entered."
            )
        if wanted and self._accrual is None and not self._span > 0:
            raise NoForecastError("No time has passed to show a rate of entry. Give accrual=.")
        self._copy, copies = _copies(unit, wanted)
        self.rows = np.concatenate([np.arange(n), copies])

    @property
    def _share(self) -> float:
        """Of the trial's subjects, in the arms that are compared."""
        return len(self._entry) / (len(self._entry) + self._others)

    def _wanted(self, subjects: int | None, first_entries: Array) -> int:
        n = len(self._entry)
        if subjects is not None:
            total = check_count("subjects, the trial's planned total,", subjects, at_least=n)
            check_size("subjects", total, "Forecast a share of the trial.", _MAX_SUBJECTS)
            if total < n + self._others:
                # Fewer than have entered, so it counts the two arms alone.
                if total > n:
                    self.cautions.append(_two_arms_alone(total, n + self._others))
                self._others = 0
            return round((total - n - self._others) * self._share)
        later_half = first_entries[len(first_entries) // 2 :]
        idle = self._now - self._entry[-1]
        if idle <= 0 or idle * len(later_half) < _CLOSED_AFTER * np.ptp(later_half):
            raise NoForecastError(
                "Subjects seem still to be entering, up to a total that was not stated. Give "
                "subjects=, the number planned in all; if accrual has ended, "
                f"subjects={n + self._others}."
            )
        return 0

    def extended(self, units: Units | None) -> Units | None:
        if units is None:
            return None
        codes, n = units.codes[self.rows], len(self._entry)
        if self._enter_whole:
            codes[n:] = units.count + pd.factorize(self._copy * units.count + codes[n:])[0]
        return Units(codes, int(codes.max()) + 1)

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        known = np.broadcast_to(self._entry, (trials, len(self._entry)))
        if not self._copy.size:
            return known
        waits = self._waits(rng, (trials, self._copy[-1] + 1))
        return np.hstack([known, self._now + waits[:, self._copy]])

    def _waits(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        if (accrual := self._accrual) is None:
            rate = rng.gamma(self._recent, 1 / self._span, (shape[0], 1))
            if self._deviation:
                rate *= np.exp(rng.normal(0, self._deviation, rate.shape))
            return np.cumsum(rng.standard_exponential(shape) / rate, axis=1)
        if not has_fixed_rates(accrual):
            return EntryTimes(accrual, shape[1]).isf(rng.random(shape))
        counts = np.cumsum(rng.standard_exponential(shape), axis=1) / self._share
        return step_inverse(accrual.breaks, accrual.rates, counts)

    def describe(self, unit: str | None) -> str:
        if not self._copy.size:
            return "Nobody else enters."
        size = len(self._copy) / (self._copy[-1] + 1)
        who = f"{len(self._copy)} more subjects enter"
        if self._others:
            who += f" the two arms, which keep their {self._share:.0%} of the trial"
        if self._accrual is not None:
            counted = ", counting each pair or cluster once" if self._enter_whole else ""
            planned = describe_accrual(self._accrual, unit)
            return f"{who}, exactly as planned from the cut-off: {planned}{counted}."
        rate = number(self._recent / self._span * size, 2)
        return f"{who}, at about the recent rate of {rate} a {one_unit(unit)}."


def _two_arms_alone(subjects: int, entered: int) -> Caution:
    return Caution(
        "subjects_of_two_arms",
        f"subjects={subjects} is fewer than the {entered} who have entered all the arms, so it is "
        "taken to count the two that are compared. Give the planned total of the whole trial or, "
        "if enrolment has passed it, the number entered.",
    )


def _last_quarter(entries: Array, now: float) -> tuple[int, float]:
    """The entries in a recent window, and its length."""
    opens = min(now - (now - entries[0]) / 4, entries[-_MIN_RECENT:][0])
    span = now - opens
    return int(np.count_nonzero(entries >= opens - 1e-9 * span)), span


def _later_half(entries: Array, now: float) -> tuple[int, float]:
    middle = (entries[0] + now) / 2
    recent = int(np.count_nonzero(entries > middle))
    return (recent, now - middle) if recent else (len(entries), now - entries[0])


def _copies(unit: Array, wanted: int) -> tuple[Array, Array]:
    """For each subject to come: the number of its unit among the new ones, and the row copied."""
    order, sizes = np.argsort(unit, kind="stable"), np.bincount(unit)
    # The golden ratio's multiples spread the copies evenly over the units so far.
    copied = (np.arange(wanted) * 0.6180339887498949 % 1 * len(sizes)).astype(int)
    ends = np.cumsum(sizes[copied])
    copy = np.searchsorted(ends, np.arange(wanted), side="right")
    from_the_end = ends[copy] - np.arange(wanted)
    return copy, order[np.cumsum(sizes)[copied[copy]] - from_the_end]


def _enter_whole(entry: Array, units: Units) -> bool:
    earliest = np.full(units.count, np.inf)
    np.minimum.at(earliest, units.codes, entry)
    return bool(units.sizes().max() <= 2 or (entry == earliest[units.codes]).all())
