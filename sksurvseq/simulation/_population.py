"""A scenario's subjects, and drawing their entries and outcomes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sksurv.util import Surv

from .._kernels.sample import TIE_TOLERANCE, Array, Sample, Units
from .._kernels.snapshot import cut
from .._records.subjects import Columns
from .._records.timeline import NEVER, Timeline
from ._copulas import NAMED_COPULAS, joined, uniforms_needed
from ._distributions import can_be_infinite, times_at

if TYPE_CHECKING:
    from ._scenario import Scenario

# Gives independent uniforms, shaped (variables, trials, units), for so many variables and units.
Uniforms = Callable[[int, int], Array]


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
class Drawn:
    """Each array is shaped (trials, subjects)."""

    entry: Array
    time: Array
    event: Array

    @classmethod
    def joined(cls, parts: list["Drawn"], axis: int) -> "Drawn":
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(arrays, axis=axis) for arrays in fields))

    def first(self, trials: int) -> "Drawn":
        return Drawn(*(values[:trials] for values in vars(self).values()))

    @property
    def timeline(self) -> Timeline:
        return Timeline(self.entry, self.time, self.event)


class Population:
    """The order is: treated members, control members, treated singletons, control singletons."""

    def __init__(self, scenario: "Scenario") -> None:
        self.scenario = scenario
        self._pairs = 0 if scenario.dependence is None else int(by_arm("n", scenario.n)[0])
        unpaired = scenario.singletons if self._pairs else scenario.n
        self._unpaired = [int(n) for n in by_arm("n", unpaired)]
        self.size = 2 * self._pairs + sum(self._unpaired)

    @property
    def treated(self) -> Array:
        return np.repeat([True, False, True, False], [self._pairs, self._pairs, *self._unpaired])

    @property
    def pair(self) -> Array:
        """A subject with no partner has a pair of its own."""
        return np.concatenate([np.arange(self._pairs), np.arange(self.size - self._pairs)])

    @property
    def is_endless(self) -> bool:
        """Whether some subjects would be followed for ever."""
        scenario = self.scenario
        arms = zip(
            (scenario.treatment, scenario.control), by_arm("loss", scenario.loss), strict=True
        )
        ends = scenario.duration or scenario.max_follow_up
        return not ends and any(all(map(can_be_infinite, arm)) for arm in arms)

    def has(self, columns: Columns) -> bool:
        """Whether a test can be given arrays. If not, a table tells it what is missing."""
        return not columns.strata and columns.covariate is None

    def sample(self, columns: Columns, drawn: Drawn) -> Sample:
        units = None
        if columns.pair is not None and self._pairs:
            units = Units(self.pair, self.size - self._pairs)
        return Sample(drawn.time, drawn.event, self.treated, units=units)

    def as_data(self, drawn: Drawn, trial: int) -> tuple[pd.DataFrame, Array]:
        kept = drawn.entry[trial] < NEVER
        columns = {"pair": self.pair, "arm": self.treated.astype(int), "entry": drawn.entry[trial]}
        X = pd.DataFrame({name: values[kept] for name, values in columns.items()})
        return X, Surv.from_arrays(drawn.event[trial, kept], drawn.time[trial, kept])

    def draw(self, uniforms: Uniforms) -> Drawn:
        chances = self._chances(uniforms)
        drawn = Drawn.joined([self._outcomes(side, *rest) for side, *rest in chances], axis=-1)
        if (duration := self.scenario.duration) is not None:
            entry = np.minimum(drawn.entry, NEVER)
            entered, time, event = cut(entry, drawn.time, drawn.event, duration)
            drawn = Drawn(np.where(entered, entry, NEVER), time, event)
        if not np.isfinite(drawn.entry.max() + drawn.time.max()):
            raise ValueError(
                "Some subjects of this scenario never have an event and are never lost, or never "
                "enter. Say when the trial ends with Scenario(..., duration=...)."
            )
        return drawn

    def _chances(self, uniforms: Uniforms) -> list[Any]:
        """For each group of subjects, its arm and its uniforms for the event, entry and loss."""
        scenario = self.scenario
        groups: list[Any] = []
        if scenario.dependence is not None:
            given: list[Any] = [
                scenario.dependence,
                scenario.entry_dependence,
                scenario.loss_dependence,
            ]
            copulas = [NAMED_COPULAS.get(copula, copula) for copula in given]
            ends = np.cumsum([uniforms_needed(copula) for copula in copulas])
            shares = np.split(uniforms(ends[-1], self._pairs), ends[:-1])
            treated, control = zip(*map(joined, copulas, shares), strict=True)
            groups += [(0, *treated), (1, *control)]
        return groups + [(side, *uniforms(3, n)) for side, n in enumerate(self._unpaired) if n]

    def _outcomes(self, side: int, for_event: Array, for_entry: Array, for_loss: Array) -> Drawn:
        scenario = self.scenario
        failure = times_at((scenario.treatment, scenario.control)[side], for_event)
        entry = np.zeros(for_entry.shape)
        if scenario.entry is not None:
            entry = times_at(scenario.entry, for_entry)
        entry[..., : round(scenario.initial_share * np.size(entry, -1))] = 0
        distribution = by_arm("loss", scenario.loss)[side]
        loss = np.inf if distribution is None else times_at(distribution, for_loss)
        if scenario.max_follow_up is not None:
            loss = np.minimum(loss, scenario.max_follow_up)
        if (step := scenario.visit_interval) is not None:
            failure = step * np.ceil(failure / step * (1 - TIE_TOLERANCE))
            loss = step * np.floor(loss / step * (1 + TIE_TOLERANCE))
        return Drawn(entry, np.minimum(failure, loss), failure <= loss)
