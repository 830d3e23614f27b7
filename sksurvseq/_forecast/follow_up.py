"""Who is still followed at a data cut, who is lost, and who has finished."""

from collections.abc import Iterator

import numpy as np

from .._kernels.sample import Array
from .._utils.cautions import Caution
from .._utils.text import as_stated, number
from .options import ForecastOptions

_GRACE = 2.2  # times the usual time since the last contact
_HARMLESS = 0.1  # of the trial so far: a grace so short hides few losses
_FAR_MORE_RECENT = 0.2  # the lower quartile over the median; regular visits give a half
_BEYOND_ANY_VISIT = 1 / 3  # of the trial so far
_MIN_FOR_QUARTILES = 20
_MIN_AT_A_LIMIT = 10
_STRAY_EVENTS = 2
_WINDOW = 0.1  # of a fixed follow-up, within which the last visit falls


def _grace_after(waits: Array) -> float:
    return _GRACE * float(np.median(waits)) if waits.size else 0.0


class FollowUp:
    """Follow-up is entered late, so a recent last contact is no loss."""

    def __init__(
        self, entry: Array, time: Array, ended: Array, now: float, options: ForecastOptions
    ) -> None:
        """`ended` marks those whose follow-up ended in an event, of any cause."""
        self._time, self._ended = time, ended
        self.limit, self.lost_after = options.max_follow_up, options.lost_after
        self.idle, self._elapsed = now - (entry + time), now - entry.min()
        self._rounding = 1e-9 * max(abs(now), time.max())
        self.is_finished = ~ended & (time >= (self.limit or np.inf) * (1 - 1e-9))
        is_open = ~ended & ~self.is_finished
        self._waits = np.maximum(self.idle[is_open], 0)
        if self.limit is not None:
            # Late in a trial most of the open are lost, but few of those not yet due to finish
            # are. Their waits cannot pass the limit, though, and so show only a short delay.
            not_due = self._waits[(now - entry)[is_open] < self.limit]
            if not_due.size and _grace_after(not_due) < self.limit / 2:
                self._waits = not_due
        self._grace = _grace_after(self._waits) if self.lost_after is None else self.lost_after
        self.is_followed = is_open & (self.idle <= self._grace + self._rounding)
        self.is_lost = is_open & ~self.is_followed

    @property
    def has_grace(self) -> bool:
        """Whether a subject can be out of contact for a while, and yet be followed."""
        return self._grace > 1e-6 * self._time.max()

    @property
    def is_clear(self) -> bool:
        """Whether those who are followed can be told from those who are not."""
        return self.lost_after is not None or not (self._is_stale or self._apparent_limit())

    @property
    def _is_stale(self) -> bool:
        """Whether the median time since contact may be that of a lost subject."""
        if self.lost_after is not None or self._grace <= _HARMLESS * self._elapsed:
            return False
        low, median, high = np.quantile(self._waits, [0.25, 0.5, 0.75])
        is_mixed = low < _FAR_MORE_RECENT * median and high > _BEYOND_ANY_VISIT * self._elapsed
        is_mixed &= len(self._waits) >= _MIN_FOR_QUARTILES
        return bool(is_mixed) or self._grace > self._elapsed / 2

    @property
    def is_nearly_finished(self) -> Array:
        """Those of the lost whose last visit may only have come a little early."""
        return self.is_lost & (self._time >= (1 - _WINDOW) * (self.limit or np.inf))

    def describe_grace(self, unit: str) -> str:
        length = number(self._grace, 2) if self.lost_after is None else as_stated(self.lost_after)
        return f"{length} {unit}"

    def describe(self, unit: str) -> list[str]:
        who = "lost or finished" if self.limit is None else "lost"
        lost = f"Subjects {who} so far: {self.is_lost.sum()}"
        if not self.is_clear:
            lost = f"Subjects taken to be {who}, though the data cannot tell: {self.is_lost.sum()}"
        if self.has_grace:
            lost += f" (no contact for {self.describe_grace(unit)})"
        lost = (
            f"{lost}. Others follow at the same rate." if self.is_lost.any() else "Nobody is lost."
        )
        if self.limit is None:
            return [
                lost,
                "Follow-up has no limit: the data cannot show one until subjects reach it, so give "
                "max_follow_up if the protocol has one.",
            ]
        finished = f"{self.is_finished.sum()} have finished"
        return [lost, f"Each subject is followed for {as_stated(self.limit)} {unit}; {finished}."]

    def cautions(self, unit: str) -> Iterator[Caution]:
        if (limit := self._apparent_limit()) is not None:
            yield Caution(
                "fixed_follow_up",
                f"Follow-up seems to stop at about {number(limit, 3)} {unit} for each subject, but "
                "the forecast draws later events too, so its dates come too early. If the protocol "
                f"sets that limit, give max_follow_up={limit:.6g}.",
            )
        elif self._is_stale:
            yield Caution(
                "stale_follow_up",
                "Most subjects without an event were last seen long before the cut, so the "
                "forecast cannot tell who is still followed, and may take too many to be. Give "
                "lost_after=, the time without contact after which a subject is lost.",
            )

    def _apparent_limit(self) -> float | None:
        """A time at which most of those who could have been followed for longer were not."""
        time, censored = self._time, ~self._ended
        if not censored.any():
            return None
        longest = float(np.quantile(time[censored], 0.95, method="lower"))
        if self.limit is not None and longest >= (1 - _WINDOW) * self.limit:
            return None
        is_late = time >= (1 - _WINDOW) * longest
        # Those short of it show how long a contact takes to be entered, or a visit to come round.
        # Lost subjects may be most of them, hence the low quantile.
        short = self.idle[censored & ~is_late]
        wait = 5 * _GRACE * max(float(np.quantile(short, 0.1)), 0) if short.size else 0.0
        # If all were last seen at one visit, only the events can show that follow-up goes on: by
        # coming after it, or at visits so far apart that the next is not yet due.
        if np.count_nonzero(self._ended & (time > (1 + _WINDOW / 2) * longest)) > _STRAY_EVENTS:
            return None
        wait = max(wait, float(np.diff(np.unique(time[time <= longest]), prepend=0).max()))
        possible = time + self.idle - self.idle.min()
        could_go_on = is_late & (possible > (1 + _WINDOW) * longest + wait)
        stopped = could_go_on & censored & (time <= (1 + _WINDOW) * longest)
        if stopped.sum() < max(_MIN_AT_A_LIMIT, 0.75 * could_go_on.sum()):
            return None
        return float(np.quantile(time[stopped], 0.5, method="lower"))
