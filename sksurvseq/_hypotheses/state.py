"""All that a fitted monitor of several hypotheses knows."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.calendar import Calendar, Moment
from .._engine.bounds import recorded_inputs
from .._engine.looks import Look
from .._engine.state import Amendment, MonitorState
from .._utils.cautions import Caution
from .analyses import AnalysisDate
from .external import ExternalLook, external_inputs
from .graph import Graph, as_set
from .levels import HypothesisLooks
from .plan import FamilyPlan


@dataclass(frozen=True)
class Standing:
    """A hypothesis after an analysis. Once it is rejected, it keeps the level at which it fell."""

    alpha: float
    upper: tuple[float, ...] = ()  # for each of its looks so far
    sequential_p: float = 1.0
    adjusted_p: float = 1.0
    crossed_look: int | None = None  # the one that rejected it, counted from 0

    @property
    def is_rejected(self) -> bool:
        return self.crossed_look is not None


@dataclass(frozen=True)
class HeldAnalysis:
    planned: int  # as in `AnalysisCut`
    is_planned: bool
    calendar: Calendar
    at: float  # NaN if it has no date
    whole_day: bool
    tested: tuple[str, ...]
    shares_one_arm: bool  # two of them have one arm in common, and not the other
    correlation: tuple[tuple[float, ...], ...] = ()  # of the monitors' statistics so far
    standings: tuple[Standing, ...] = ()  # in the order of the hypotheses

    @property
    def moment(self) -> Moment | None:
        return None if np.isnan(self.at) else self.calendar.moment(self.at)


@dataclass(frozen=True, eq=False)
class FamilyState:
    """Analyses and looks are counted from 0, in the order in which they were held."""

    plan: FamilyPlan
    description: dict[str, Any]  # the plan as a history stores it
    analyses: tuple[HeldAnalysis, ...] = ()
    # Each monitor's own record, once it has had data. Its efficacy bounds there decide nothing.
    monitors: dict[str, MonitorState] = field(default_factory=dict)
    external: dict[str, tuple[ExternalLook, ...]] = field(default_factory=dict)
    cautions: tuple[Caution, ...] = ()  # about the newest data
    amendments: tuple[Amendment, ...] = ()

    def warning_of(self, cautions: Any) -> "FamilyState":
        return replace(self, cautions=tuple(dict.fromkeys([*self.cautions, *cautions])))

    def looks(self, name: str) -> tuple[Look | ExternalLook, ...]:
        if name in self.monitors:
            return self.monitors[name].history.looks
        return self.external.get(name, ())

    def analyses_of(self, name: str) -> list[int]:
        return [number for number, held in enumerate(self.analyses) if name in held.tested]

    def has_ended(self, name: str) -> bool:
        return any(look.final for look in self.looks(name))

    @property
    def is_complete(self) -> bool:
        return all(map(self.has_ended, self.plan.names))

    @property
    def next_planned(self) -> int:
        return self.analyses[-1].planned + self.analyses[-1].is_planned if self.analyses else 0

    @property
    def last_date(self) -> AnalysisDate | None:
        dated = [held for held in self.analyses if held.moment is not None]
        if not dated:
            return None
        return AnalysisDate(dated[-1].calendar, np.array([dated[-1].at]), dated[-1].whole_day)

    def standings(self, held: int | None = None) -> dict[str, Standing]:
        """After so many analyses; by default, all."""
        analyses = self.analyses[:held]
        own = analyses[-1].standings if analyses else map(Standing, self.plan.graph.levels)
        return dict(zip(self.plan.names, own, strict=True))

    def level(self, name: str) -> float:
        """That at which it fell, or that it holds now."""
        standing = self.standings()[name]
        return (
            standing.alpha
            if standing.is_rejected
            else self.graph().levels[self.plan.names.index(name)]
        )

    def graph(self, held: int | None = None) -> Graph:
        standings = self.standings(held).values()
        return self.plan.graph.without(as_set(k for k, s in enumerate(standings) if s.is_rejected))

    @cached_property
    def rejected(self) -> dict[str, int]:
        """The analysis at which each fell, in the order of falling."""
        found: dict[str, int] = {}
        for number in range(len(self.analyses)):
            standings = self.standings(number + 1)
            for name in sorted(standings, key=lambda name: standings[name].adjusted_p):
                if standings[name].is_rejected:
                    found.setdefault(name, number)
        return found

    def name(self, number: int) -> str:
        held = self.analyses[number]
        date = "" if held.moment is None else f" ({held.calendar.text(held.at)})"
        return f"analysis {number + 1}{date}"

    def analysed(self, name: str) -> list[int]:
        """Which of its looks have a statistic."""
        return [k for k, look in enumerate(self.looks(name)) if not np.isnan(largest_z(look))]

    def statistics_in_order(self) -> list[tuple[str, int]]:
        """The monitors' looks that have statistics, as the correlation between them has them."""
        order = sorted(
            (self.analyses_of(name)[look], member, name, look)
            for member, name in enumerate(self.plan.monitors)
            for look in self.analysed(name)
        )
        return [(name, look) for *_, name, look in order]

    def hypothesis_looks(self, name: str) -> HypothesisLooks:
        """Those that have a statistic."""
        analysed, held = self.analysed(name), self.analyses_of(name)
        efficacy, analyses = self.plan.efficacy(name), [held[look] for look in analysed]
        if name in self.monitors:
            own = self.monitors[name]
            return HypothesisLooks(efficacy, analyses, recorded_inputs(own.plan, own.history.looks))
        looks = [self.external[name][look] for look in analysed]
        values = (
            np.array([[getattr(k, key) for k in looks]]) for key in ("information", "final", "z")
        )
        amounts, planned = [k.amount for k in looks], [k.planned_look for k in looks]
        inputs = external_inputs(amounts, *values, planned=planned) if looks else []
        return HypothesisLooks(efficacy, analyses, inputs, name in self.plan.external)


def largest_z(look: Look | ExternalLook) -> float:
    """NaN if the look has no statistic."""
    if isinstance(look, ExternalLook):
        return look.z
    return look.largest_z if look.statistics else np.nan
