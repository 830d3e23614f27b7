"""The numbered trials of one simulation, which any process can draw for itself."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._kernels.sample import Array
from ._population import Population, SimulatedSubjects, random_uniforms

# Each block has a stream of its own. Changing these changes every seeded result.
_SUBJECTS_IN_A_BLOCK = 2**15
_MAX_TRIALS_IN_A_BLOCK = 128


@dataclass(frozen=True)
class NumberedTrials:
    """A trial depends on the scenario, the seed and its own number, and on nothing else."""

    population: Population
    seed: int
    count: int

    @property
    def block_size(self) -> int:
        fitting = _SUBJECTS_IN_A_BLOCK // self.population.size
        return min(max(fitting, 1), _MAX_TRIALS_IN_A_BLOCK)

    @property
    def blocks(self) -> range:
        return range(-(-self.count // self.block_size))

    def draw(self, blocks: range) -> SimulatedSubjects:
        parts = []
        for number in blocks:
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,)))
            parts.append(self.population.draw(random_uniforms(rng, self.block_size)))
        return SimulatedSubjects.joined(parts, axis=-2)[
            ..., : self.count - blocks[0] * self.block_size, :
        ]

    def permutation_seeds(self, blocks: range) -> range:
        """Each trial has fresh permutations."""
        first, end = blocks[0] * self.block_size, (blocks[-1] + 1) * self.block_size
        return range(self.seed + 1 + first, self.seed + 1 + min(end, self.count))

    def data(self, trial: int) -> tuple[pd.DataFrame, Array]:
        number, row = divmod(trial, self.block_size)
        return self.population.as_data(self.draw(range(number, number + 1)), row)
