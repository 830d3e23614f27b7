"""A scenario's subjects, and drawing their entries and outcomes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import reduce
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtr, ndtri

from .._data.accrual import Accrual, EntryTimes
from .._data.labels import in_sorted_order, read_labels
from .._data.outcome import Outcome
from .._data.subjects import Columns
from .._data.table import as_target
from .._data.timeline import NEVER
from .._kernels.sample import TIE_TOLERANCE, Array, Covariates, Sample, Units
from . import _events
from ._copulas import NAMED_COPULAS, Copula, joined, uniforms_needed
from ._distributions import can_be_infinite, times_at

STRATUM, SUBJECT = "stratum", "subject"
# Gives independent uniforms, shaped (variables, trials, units), for so many variables and units.
Uniforms = Callable[[int, int], Array]


@dataclass(frozen=True)
class TrialAssumptions:
    """The fields of a `Scenario`, which checks and documents them."""

    n: int | tuple[int, int]
    _: KW_ONLY
    treatment: Any
    control: Any
    entry: Any = None
    loss: Any = None
    dependence: Copula | None = None
    entry_dependence: Copula | Literal["common", "independent"] = "common"
    loss_dependence: Copula | Literal["common", "independent"] = "common"
    singletons: int | tuple[int, int] = 0
    initial_share: float = 0.0
    duration: float | None = None
    max_follow_up: float | None = None
    visit_interval: float | None = None
    prognosis: Sequence[float] | None = None
    cluster_size: int | None = None
    cluster_correlation: float = 0.0
    strata: Mapping[Any, tuple[float, float]] | None = field(default=None, hash=False)
    competing: Any = None
    recurrent: bool = False
    frailty: float = 0.0


def by_arm(name: str, value: Any) -> tuple[Any, Any]:
    if not isinstance(value, list | tuple):
        return value, value
    if len(value) != 2:
        raise ValueError(
            f"{name} must be one value, or the treatment's and the control's; got {value!r}."
        )
    return value[0], value[1]


def random_uniforms(rng: np.random.Generator, trials: int) -> Uniforms:
    def draw(variables: int, units: int) -> Array:
        values = rng.random((variables, trials, units))
        return np.maximum(values, 2.0**-54, out=values)  # the time at exactly 0 would be infinite

    return draw


@dataclass(frozen=True, eq=False)
class SimulatedSubjects:
    """Each array is shaped (trials, subjects)."""

    entry: Array
    outcome: Outcome
    covariates: Array  # with a first axis for them

    @classmethod
    def joined(cls, parts: list["SimulatedSubjects"], axis: int) -> "SimulatedSubjects":
        entry = np.concatenate([part.entry for part in parts], axis)
        covariates = np.concatenate([part.covariates for part in parts], axis)
        return cls(entry, Outcome.joined([part.outcome for part in parts], axis), covariates)

    def __getitem__(self, index: Any) -> "SimulatedSubjects":
        return SimulatedSubjects(self.entry[index], self.outcome[index], self.covariates[index])


@dataclass(frozen=True, eq=False)
class _Group:
    """The uniforms of some subjects of one arm."""

    side: int  # 0 for the treatment, as in a scenario's pairs of settings
    event: Array
    entry: Array
    loss: Array
    covariates: Array
    strata: Array  # how many of them are in each, in order
    frailty: Array  # with a first axis, which is empty if there is none
    further: Array  # for a competing event, and then the gaps between recurrences


class WantedUniforms(NamedTuple):
    variables: int
    units: int
    of_events: int  # so many of the first variables decide the events
    further: int = 0  # and so many of the last a frailty, a competing event and recurrences


class Population:
    """The order is: treated members, control members, treated singletons, control singletons.

    Each of those groups has its strata one after another, in fixed numbers.
    """

    def __init__(self, scenario: TrialAssumptions, like: "Population | None" = None) -> None:
        """It is `like` a population of which it is a multiple, if it has the very same strata."""
        self.scenario = scenario
        self._pairs = 0 if scenario.dependence is None else int(by_arm("n", scenario.n)[0])
        unpaired = scenario.singletons if self._pairs else scenario.n
        self._unpaired = [int(n) for n in by_arm("n", unpaired)]
        self.size = 2 * self._pairs + sum(self._unpaired)
        # The subjects and pairs who enter after the start, and the distribution of their entries.
        self.entering = max(round((self.size - self._pairs) * (1 - scenario.initial_share)), 1)
        self.entry = scenario.entry
        if isinstance(scenario.entry, Accrual):
            self.entry = EntryTimes(scenario.entry, self.entering)
        self.covariates = [f"x{number}" for number in range(len(scenario.prognosis or ()))]
        shares, self.strata_ratios = np.array(
            [*(scenario.strata or {None: (1, 1)}).values()], float
        ).T
        ends = np.round(np.outer([self._pairs, *self._unpaired], np.cumsum(shares) / shares.sum()))
        # By stratum: the pairs, then each arm's other subjects.
        self._counts: Array = np.diff(ends, prepend=0).astype(int)
        if like is not None:
            self._counts = like._counts * (self.size // like.size)

    @property
    def by_stratum_and_arm(self) -> Array:
        """The subjects, with the treatment first."""
        return (self._counts[1:] + self._counts[0]).T

    @property
    def stratum(self) -> Array:
        """Each subject's, by its place in the scenario."""
        counts = self._counts[[0, 0, 1, 2]]
        return np.repeat(np.resize(np.arange(counts.shape[1]), counts.size), counts.ravel())

    @property
    def last_entry(self) -> float:
        """The end of accrual or, if it has none, when the last subject is expected."""
        if self.entry is None or self.scenario.initial_share == 1:
            return 0.0
        end, likely = times_at(self.entry, np.array([0, 1 / (self.entering + 1)]))
        return float(min(end if np.isfinite(end) else likely, self.scenario.duration or np.inf))

    @property
    def treated(self) -> Array:
        return np.repeat([True, False, True, False], [self._pairs, self._pairs, *self._unpaired])

    @property
    def pair(self) -> Array:
        """A subject with no partner has a pair of its own."""
        return np.concatenate([np.arange(self._pairs), np.arange(self.size - self._pairs)])

    @property
    def cluster(self) -> Array:
        """Neighbours in one group of subjects share a cluster, and so do the members of a pair."""
        size = self.scenario.cluster_size or 1
        counts = [self._pairs, *self._unpaired]
        firsts = np.cumsum([0, *(-(-count // size) for count in counts)])
        pairs, *alone = (
            first + np.arange(n) // size for first, n in zip(firsts, counts, strict=False)
        )
        return np.concatenate([pairs, pairs, *alone])

    @property
    def is_endless(self) -> bool:
        """Whether some subjects would be followed for ever."""
        scenario = self.scenario
        losses = by_arm("loss", scenario.loss)
        competing = by_arm("competing", scenario.competing)
        arms = zip((scenario.treatment, scenario.control), losses, competing, strict=True)
        if scenario.duration or scenario.max_follow_up:
            return False
        # Even where it would end, follow-up beyond the last look costs many recurrences.
        return scenario.recurrent or any(all(map(can_be_infinite, arm)) for arm in arms)

    @property
    def uniforms_wanted(self) -> list[WantedUniforms]:
        """In order: for the pairs, for each arm's other subjects, and for the clusters."""
        count, wanted = len(self.covariates), []
        frailty, own = int(self.scenario.frailty > 0), self._further_uniforms
        if needed := [uniforms_needed(copula) for copula in self._copulas]:
            further = frailty * needed[0] + 2 * own
            variables = sum(needed) + 2 * count + further
            wanted.append(WantedUniforms(variables, self._pairs, needed[0], further))
        further = frailty + own
        wanted += [WantedUniforms(3 + count + further, n, 1, further) for n in self._unpaired if n]
        if self.scenario.cluster_correlation:
            wanted.append(WantedUniforms(1 + frailty, int(self.cluster.max()) + 1, 1, frailty))
        return wanted

    @property
    def _further_uniforms(self) -> int:
        scenario = self.scenario
        return (scenario.competing is not None) + scenario.recurrent * _events.UNIFORMS_OF_GAPS

    @property
    def _copulas(self) -> list[Copula]:
        """Of the pairs' events, entries and losses."""
        own = self.scenario
        given: Any = own.dependence, own.entry_dependence, own.loss_dependence
        return [] if own.dependence is None else [NAMED_COPULAS.get(one, one) for one in given]

    def dealt(self, multiple: int, rng: np.random.Generator) -> Array:
        """The rows of so many such trials, in one that many times as large. Pairs stay whole."""
        pairs, *alone = (
            [rng.permutation(count * multiple).reshape(multiple, count) for count in by_stratum]
            for by_stratum in self._counts
        )
        groups = [group for by_stratum in (pairs, pairs, *alone) for group in by_stratum]
        firsts = np.cumsum([0, *(group.size for group in groups)])
        return np.hstack([group + first for group, first in zip(groups, firsts, strict=False)])

    def has(self, columns: Columns) -> bool:
        """Whether a test can be given arrays. If not, a table tells it what is missing."""
        named = {*columns.covariates, *columns.adjusters}
        has_strata = not columns.strata or (self.scenario.strata and columns.strata == (STRATUM,))
        return bool(has_strata) and columns.covariate is None and named <= {*self.covariates}

    def sample(self, columns: Columns, drawn: SimulatedSubjects) -> Sample:
        units = None
        if columns.pair is not None:  # even with no pairs, since singletons swap arms on a coin
            units = Units(self.pair, self.size - self._pairs)
        if columns.cluster is not None:
            codes = self.cluster if columns.cluster == "cluster" else self.pair
            units = Units(codes, int(codes.max()) + 1)

        def chosen(names: tuple[Any, ...]) -> Covariates | None:
            values = drawn.covariates[[self.covariates.index(name) for name in names]]
            return Covariates(values, names, (None,) * len(names)) if names else None

        both: dict[str, Any] = {n: chosen(getattr(columns, n)) for n in ("covariates", "adjusters")}
        if columns.strata:  # numbered as a table's labels are, on which permutations depend
            both["strata"] = in_sorted_order(*read_labels(self._labels))[0][self.stratum]
        outcome = _events.as_counted(drawn.outcome, columns.coding)
        return Sample(
            outcome.time, outcome.event, self.treated, units=units, other=outcome.other, **both
        )

    @property
    def _labels(self) -> pd.Series:
        return pd.Series(list(self.scenario.strata or ()))

    def as_data(self, drawn: SimulatedSubjects, trial: int) -> tuple[pd.DataFrame, Array]:
        kept = drawn.entry[trial] < NEVER
        columns = {"pair": self.pair, "arm": self.treated.astype(int), "entry": drawn.entry[trial]}
        if self.scenario.cluster_size is not None:
            columns["cluster"] = self.cluster
        if self.scenario.strata:
            columns[STRATUM] = self._labels.to_numpy()[self.stratum]
        columns |= zip(self.covariates, drawn.covariates[:, trial], strict=True)
        X = pd.DataFrame({name: values[kept] for name, values in columns.items()})
        outcome = drawn.outcome[trial, kept]
        if outcome.other is None:
            return X, as_target(outcome.event, outcome.time)
        subject, code, time = _events.as_rows(outcome)
        if self.scenario.recurrent:
            X = X.take(subject).reset_index(drop=True)
            X.insert(0, SUBJECT, subject)
        return X, as_target(code, time)

    def draw(self, uniforms: Uniforms) -> SimulatedSubjects:
        return self.drawn_from(uniforms(own.variables, own.units) for own in self.uniforms_wanted)

    def drawn_from(self, uniforms: Iterator[Array]) -> SimulatedSubjects:
        groups = self._in_clusters(self._groups(uniforms), uniforms)
        drawn = SimulatedSubjects.joined([self._subjects(group) for group in groups], axis=-1)
        if (duration := self.scenario.duration) is not None:
            entry = np.minimum(drawn.entry, NEVER)
            seen = drawn.outcome.cut(entry, duration)
            drawn = SimulatedSubjects(np.where(seen.entered, entry, NEVER), seen, drawn.covariates)
        if not np.isfinite(drawn.entry.max() + drawn.outcome.time.max()):
            raise ValueError(
                "Some subjects of this scenario never have an event and are never lost, or never "
                "enter. Say when the trial ends with Scenario(..., duration=...)."
            )
        return drawn

    def _groups(self, uniforms: Iterator[Array]) -> list[_Group]:
        count, has_frailty, groups = len(self.covariates), self.scenario.frailty > 0, []
        if copulas := self._copulas:
            needed, own = [uniforms_needed(copula) for copula in copulas], self._further_uniforms
            ends = np.cumsum([*needed, count, count, has_frailty * needed[0], own])
            parts = np.split(next(uniforms), ends)
            event, entry, loss = map(joined, copulas, parts)
            covariates, frailty, further = parts[3:5], [parts[5]] * 2, parts[6:]
            strata = self._counts[0]
            if has_frailty:
                frailty = [values[None] for values in joined(copulas[0], parts[5])]
            groups += [
                _Group(
                    k, event[k], entry[k], loss[k], covariates[k], strata, frailty[k], further[k]
                )
                for k in (0, 1)
            ]
        for side, n in enumerate(self._unpaired):
            if n:
                ends = np.cumsum([3, count, has_frailty])
                (event, entry, loss), x, own_frailty, rest = np.split(next(uniforms), ends)
                strata = self._counts[1 + side]
                groups.append(_Group(side, event, entry, loss, x, strata, own_frailty, rest))
        return groups

    def _in_clusters(self, groups: list[_Group], uniforms: Iterator[Array]) -> list[_Group]:
        if not (rho := self.scenario.cluster_correlation):
            return groups
        shared = ndtri(next(uniforms))[..., self.cluster]
        ends = np.cumsum([group.event.shape[-1] for group in groups])

        def with_cluster(values: Array, common: Array) -> Array:
            return ndtr(np.sqrt(rho) * common + np.sqrt(1 - rho) * ndtri(values))

        return [
            replace(
                one,
                event=with_cluster(one.event, own[0]),
                frailty=with_cluster(one.frailty, own[1:]),
            )
            for one, own in zip(groups, np.split(shared, ends[:-1], axis=-1), strict=True)
        ]

    def _subjects(self, group: _Group) -> SimulatedSubjects:
        scenario, covariates = self.scenario, ndtri(group.covariates)
        entry = np.zeros(group.entry.shape)
        if self.entry is not None:
            entry = times_at(self.entry, group.entry)
        for first, count in zip(np.cumsum(group.strata) - group.strata, group.strata, strict=True):
            entry[..., first : first + round(scenario.initial_share * int(count))] = 0
        distribution = by_arm("loss", scenario.loss)[group.side]
        loss = np.inf if distribution is None else times_at(distribution, group.loss)
        if scenario.max_follow_up is not None:
            loss = np.minimum(loss, scenario.max_follow_up)
        if (step := scenario.visit_interval) is not None:
            loss = step * np.floor(loss / step * (1 + TIE_TOLERANCE))
        ratios = []
        if scenario.prognosis is not None:
            ratios.append(np.exp(np.tensordot(scenario.prognosis, covariates, axes=1)))
        if scenario.strata:
            ratios.append(np.repeat(self.strata_ratios, group.strata))
        return SimulatedSubjects(entry, self._outcome(group, ratios, entry, loss), covariates)

    def _outcome(self, group: _Group, ratios: list[Array], entry: Array, loss: Any) -> Outcome:
        """`ratios` multiply the hazard of the event, and a frailty that of a competing one too."""
        scenario, side, step = self.scenario, group.side, self.scenario.visit_interval
        frailty = [gammaincinv(1 / scenario.frailty, u) * scenario.frailty for u in group.frailty]
        distribution, ratios = (scenario.treatment, scenario.control)[side], ratios + frailty
        competing = np.full(entry.shape, np.inf)
        if (own := by_arm("competing", scenario.competing)[side]) is not None:
            competing = times_at(own, reduce(_events.with_hazard_ratio, frailty, group.further[0]))
        if scenario.recurrent:
            until = np.inf if scenario.duration is None else scenario.duration - entry
            horizon = np.minimum(np.minimum(competing, loss), until)
            # With a frailty near 0, the competing event may as well never come.
            if np.isposinf(np.minimum(loss, until) if frailty else horizon).any():
                raise ValueError(
                    "Recurrent events go on for as long as a subject is followed, and some would "
                    "be followed for ever. Give the Scenario a max_follow_up, or a duration by "
                    "which the trial is sure to have ended."
                )
            gaps, ratio = (
                group.further[-_events.UNIFORMS_OF_GAPS :],
                reduce(np.multiply, ratios, np.ones(1)),
            )
            recurrences = _events.draw_recurrences(distribution, group.event, gaps, ratio, horizon)
            return _events.recurrent_outcome(competing, loss, recurrences, step)
        failure = times_at(distribution, reduce(_events.with_hazard_ratio, ratios, group.event))
        if scenario.competing is not None:
            return _events.competing_outcome(failure, competing, loss, step)
        return Outcome.drawn(_events.at_next_visit(failure, step), loss)
