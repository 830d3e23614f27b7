"""The numbered trials of one simulation, which any process can draw for itself."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._kernels.sample import Array
from ._scenario import Scenario, random_uniforms

# A block's arrays should fit the processor's cache. Changing these changes every seeded result.
_SUBJECTS_IN_A_BLOCK = 2**15
_MOST_TRIALS_IN_A_BLOCK = 128


@dataclass(frozen=True)
class Trials:
    """A trial depends on the scenario, the seed and its own number, and on nothing else."""

    scenario: Scenario
    seed: int
    count: int

    @property
    def block_size(self) -> int:
        fitting = _SUBJECTS_IN_A_BLOCK // len(self.scenario._treated)
        return min(max(fitting, 1), _MOST_TRIALS_IN_A_BLOCK)

    @property
    def blocks(self) -> range:
        return range(-(-self.count // self.block_size))

    def block(self, number: int) -> tuple[Array, Array, Array]:
        """Entry, time and event, each shaped (trials, subjects)."""
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,)))
        entry, time, event = self.scenario._draw(random_uniforms(rng, self.block_size))
        wanted = self.count - number * self.block_size
        return entry[:wanted], time[:wanted], event[:wanted]

    def data(self, trial: int) -> tuple[pd.DataFrame, Array]:
        number, row = divmod(trial, self.block_size)
        return self.scenario._as_data(*(values[row] for values in self.block(number)))
