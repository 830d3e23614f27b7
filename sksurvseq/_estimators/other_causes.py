"""Every cause by arm, since a treatment that kills leaves fewer subjects to have the event."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._data.causes import describe_causes
from .._data.subjects import Subjects
from .._kernels.event_table import EventTable
from .._kernels.events import Causes, OtherEvents
from .._kernels.mean_events import weights_until
from .._kernels.sample import Z_ONLY, Array, Sample
from .._kernels.score import score_effect
from .._utils.cautions import Caution
from .._utils.text import Block

CAUSE_SPECIFIC = (
    "Other causes are censored, so this test is of the cause-specific hazard, and a Kaplan-Meier "
    "curve of that cause overstates its probability. For probabilities, use CumulativeIncidence, "
    "TimeLost or Gray."
)
HARM_AS_BENEFIT = (
    "A subject who has died can have no more events, so harm can pass for benefit. Weigh the "
    "causes together, and monitor the competing one with a test of its own."
)
MORE_COMPETING = "more_competing_events"
_ALPHA = 0.025  # one-sided, for all the causes together
_STILL_FOLLOWED = 0.1  # of each arm, at the time for which incidences are given


@dataclass(frozen=True, eq=False)
class OneCause:
    name: str
    sample: Sample  # which counts it alone
    is_recurrent: bool
    is_counted: bool


def each_cause(sample: Sample) -> list[OneCause]:
    """Those that have occurred, with the counted ones first."""
    if (other := sample.other) is None or not other.causes.is_complete:
        return []
    causes, found = other.causes, []

    def counting(place: int | None) -> Sample:
        is_counted = tuple(own == place for own in range(len(causes.labels)))
        alone = replace(causes, is_counted=is_counted, counts_subjects=False)
        own = OtherEvents(other.ending, other.recurrences if place is None else None, alone)
        return Sample(sample.time, own.event, sample.treated, units=sample.units, other=own)

    if other.recurrences is not None and causes.recurrent:
        found.append(OneCause(describe_causes(causes.recurrent), counting(None), True, True))
    for place, (label, is_counted) in enumerate(zip(causes.labels, causes.is_counted, strict=True)):
        found.append(OneCause(describe_causes([label]), counting(place), False, is_counted))
    found = [cause for cause in found if cause.sample.count_events()]
    return sorted(found, key=lambda cause: not cause.is_counted)


def counted_together(sample: Sample, terminal: bool) -> OneCause:
    """The events that its test counts or, of recurrent data and if asked, all the terminal ones."""
    if (other := sample.other) is None:
        return OneCause("the event", sample, False, True)
    causes = other.causes
    if terminal and other.recurrences is not None:
        causes = Causes(causes.labels, (True,) * len(causes.labels))
        other = OtherEvents(other.ending, None, causes)
    elif causes.counts_subjects:  # it ranks the deaths, and does not add them to the events
        causes = replace(causes, is_counted=(False,) * len(causes.labels))
        other = replace(other, causes=causes)
    labels = [*causes.recurrent, *compress(causes.labels, causes.is_counted)]
    own = Sample(sample.time, other.event, sample.treated, units=sample.units, other=other)
    name = describe_causes(labels) if labels else "the event"
    return OneCause(name, own, other.recurrences is not None, True)


@dataclass(frozen=True)
class CauseCount:
    """Each pair has the treatment first."""

    name: str
    is_recurrent: bool
    is_counted: bool
    events: tuple[int, int]
    means: tuple[float, float]  # the cumulative incidence, or the mean count


@dataclass(frozen=True)
class CausesByArm:
    """Histories store it."""

    arms: tuple[str, str]
    by: float  # the time of the means
    events_recur: bool
    counts_subjects: bool
    causes: tuple[CauseCount, ...]

    @classmethod
    def of(cls, subjects: Subjects, tau: Any = None) -> "CausesByArm | None":
        """None for one kind of event. The means are at `tau`, if both arms have reached it."""
        sample, arms = subjects.sample, subjects.arms
        members = sample.treated, ~sample.treated
        is_known = sample.other is not None and sample.other.causes.is_complete
        if not is_known or arms is None or not all(own.any() for own in members):
            return None
        by = min(
            np.quantile(sample.time[own], 1 - _STILL_FOLLOWED, method="lower") for own in members
        )
        if tau is not None and tau <= min(sample.time[own].max() for own in members):
            by = tau
        counts = []
        for cause in each_cause(sample):
            table = EventTable.of(cause.sample)
            control, treated = (table.steps @ weights_until(table.grid.times, by, False)).tolist()
            events = (
                int(cause.sample.count_events(members[0])),
                int(cause.sample.count_events(members[1])),
            )
            counts.append(
                CauseCount(
                    cause.name, cause.is_recurrent, cause.is_counted, events, (treated, control)
                )
            )
        names, recur = (str(arms.treatment), str(arms.control)), sample.recurrences is not None
        return cls(names, float(by), recur, sample.counts_subjects, tuple(counts))

    def blocks(self, unit: str | None) -> list[Block]:
        by = float(f"{self.by:.6g}")
        when, rows = f"{by:,g} {unit}" if unit else f"time {by:,g}", []
        for cause in self.causes:
            mean = "mean count" if cause.is_recurrent else "cumulative incidence"
            means = (f"{v:.2f}" if cause.is_recurrent else f"{v:.1%}" for v in cause.means)
            kind = "" if cause.is_counted else "competing "
            kind = "terminal " if self.events_recur and not cause.is_recurrent else kind
            rows.append([f"{cause.name}: {kind}events", *(f"{count:,}" for count in cause.events)])
            rows.append([f"{cause.name}: {mean} by {when}", *means])
        table = pd.DataFrame(rows, columns=["each cause", *map(arm_name, self.arms)])
        blocks: list[Block] = [table] if rows else []
        if self.events_recur and all(cause.is_recurrent for cause in self.causes):
            blocks.append("There has been no terminal event, such as a death.")
        return blocks


def arm_name(label: Any) -> str:
    return str(label) if any(map(str.isalpha, str(label))) else f"arm {label}"


def competing_with_benefit(subjects: Subjects, z: float, has_margin: bool) -> Iterator[Caution]:
    """Where the arm that z favours has the higher hazard of an event that ends follow-up.

    Their counts alone would not do: an arm that is spared one cause lives to have more of another.
    """
    sample, arms = subjects.sample, subjects.arms
    if sample.other is None or arms is None:
        return
    endings = [cause for cause in each_cause(sample) if not cause.is_recurrent]
    competing = {
        cause.name: cause.sample.event
        for cause in endings
        if not cause.is_counted or sample.recurrences is not None
    }
    if len(competing) > 1:
        competing[" or ".join(competing)] = np.logical_or.reduce(list(competing.values()))
    excess = {name: -np.sign(z) * _logrank(sample, event) for name, event in competing.items()}
    name = max(excess, key=excess.__getitem__, default=None)
    if name is None or excess[name] < -ndtri(_ALPHA / len(excess)):
        return
    is_favoured, event = sample.treated == (z > 0), competing[name]
    favoured = arms.treatment if z > 0 else arms.control
    counts = (f"{event[own].sum():,} of {own.sum():,}" for own in (is_favoured, ~is_favoured))
    yield Caution(
        MORE_COMPETING,
        f"{'Against the margin, the' if has_margin else 'The'} result favours "
        f"{arm_name(favoured)}, but that arm has more competing events ({name}: "
        f"{' against '.join(counts)}; cause-specific logrank z = {excess[name]:.2f}). "
        f"{HARM_AS_BENEFIT}",
    )


def _logrank(sample: Sample, event: Array) -> float:
    own = Sample(sample.time, event, sample.treated, units=sample.units, strata=sample.strata)
    return float(np.nan_to_num(score_effect(own, lambda *_: 1.0, Z_ONLY).z))
