"""Trials with several hypotheses, drawn by number: from scenarios, or by a user's function."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._kernels.sample import Array
from ._copulas import Copula, exchangeable
from ._family_scenario import ID, FamilyScenario
from ._population import SUBJECT, Population, SimulatedSubjects, Uniforms, random_uniforms
from ._trials import stream, trials_in_a_block


@dataclass(frozen=True, eq=False)
class DrawnEndpoints:
    subjects: dict[str, SimulatedSubjects]  # by the endpoint
    external: dict[str, Array]  # z, by (trials, looks)
    count: int


@dataclass(frozen=True, eq=False)
class ScenarioTrials:
    """With no dependence, the first endpoint's trials are those that it would have alone."""

    scenario: FamilyScenario
    dependence: Copula | None
    seed: int
    count: int

    @cached_property
    def populations(self) -> dict[str, Population]:
        return {name: Population(own) for name, own in self.scenario.endpoints.items()}

    @property
    def size(self) -> int:
        return max((population.size for population in self.populations.values()), default=1)

    @property
    def block_size(self) -> int:
        return trials_in_a_block(self.size)

    @property
    def blocks(self) -> range:
        return range(-(-self.count // self.block_size))

    def draw(self, blocks: range) -> DrawnEndpoints:
        size, parts, scores = self.block_size, [], []
        for rng in (stream(self.seed, number) for number in blocks):
            parts.append(self._subjects(random_uniforms(rng, size)))
            scores.append({name: self._z(name, rng, size) for name in self.scenario.drifts})
        count = min(len(blocks) * size, self.count - blocks[0] * size)
        subjects = {
            n: SimulatedSubjects.joined([part[n] for part in parts], axis=-2)[..., :count, :]
            for n in self.populations
        }
        external = {
            n: np.concatenate([own[n] for own in scores])[:count] for n in self.scenario.drifts
        }
        return DrawnEndpoints(subjects, external, count)

    def tables(self, blocks: range) -> Iterator[dict[str, Any]]:
        drawn = self.draw(blocks)
        return (self._as_data(drawn, trial) for trial in range(drawn.count))

    def data(self, trial: int) -> dict[str, Any]:
        number, row = divmod(trial, self.block_size)
        return self._as_data(self.draw(range(number, number + 1)), row)

    def _as_data(self, drawn: DrawnEndpoints, trial: int) -> dict[str, Any]:
        tables = {}
        for name, population in self.populations.items():
            X, y = population.as_data(drawn.subjects[name], trial)
            tables[name] = X.assign(**{ID: X.get(SUBJECT, np.arange(len(X)))}), y
        pvalues = {
            n: np.maximum(ndtr(-z[trial]), 1e-300).tolist() for n, z in drawn.external.items()
        }
        return {name: tables[own] for name, own in self.scenario.endpoint_of.items()} | pvalues

    def _z(self, name: str, rng: np.random.Generator, trials: int) -> Array:
        amounts = np.array(self.scenario.plan.external[name].information)
        steps = rng.standard_normal((trials, len(amounts))) * np.sqrt(np.diff(amounts, prepend=0))
        mean = self.scenario.drifts[name] * np.sqrt(amounts / amounts[-1])
        return mean + np.cumsum(steps, axis=1) / np.sqrt(amounts)

    def _subjects(self, uniforms: Uniforms) -> dict[str, SimulatedSubjects]:
        """The endpoints share every uniform but those of their events and frailties."""
        if not self.populations:
            return {}
        wanted = next(iter(self.populations.values())).uniforms_wanted
        shared = [uniforms(own.variables, own.units) for own in wanted]
        events = [
            self._of_events(values[: own.of_events], uniforms)
            for values, own in zip(shared, wanted, strict=True)
        ]

        def of_endpoint(number: int, population: Population) -> Iterator[Array]:
            groups = zip(shared, events, wanted, population.uniforms_wanted, strict=True)
            for values, of_events, first, own in groups:
                common, further = np.split(values, [first.variables - first.further])
                further = uniforms(own.further, own.units) if number else further
                yield np.concatenate([of_events[number], common[own.of_events :], further])

        return {
            name: population.drawn_from(of_endpoint(number, population))
            for number, (name, population) in enumerate(self.populations.items())
        }

    def _of_events(self, first: Array, uniforms: Uniforms) -> Array:
        count, units = len(first), first.shape[-1]
        each = np.stack(
            [first, *(uniforms(count, units) for _ in range(len(self.populations) - 1))]
        )
        if self.dependence is None:
            return each
        return exchangeable(self.dependence, each, lambda: uniforms(2, units))


@dataclass(frozen=True, eq=False)
class FunctionTrials:
    """A trial depends on the function, the seed and its own number."""

    function: Callable[[np.random.Generator], Any]
    seed: int
    count: int
    block_size: int = 50

    @property
    def blocks(self) -> range:
        return range(-(-self.count // self.block_size))

    def tables(self, blocks: range) -> Iterator[Any]:
        end = min((blocks[-1] + 1) * self.block_size, self.count)
        return map(self.data, range(blocks[0] * self.block_size, end))

    def data(self, trial: int) -> Any:
        return self.function(stream(self.seed, trial))
