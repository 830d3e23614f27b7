"""What the plots read of the planning results, which are made on the floor above."""

from typing import Any, Protocol, runtime_checkable

import pandas as pd


@runtime_checkable
class Design(Protocol):
    def sample_size(self, power: float) -> Any: ...

    def power(self, n_pairs: int) -> Any: ...


@runtime_checkable
class Sized(Protocol):
    n: Any
    curve: pd.DataFrame
    scenario: Any
    simulated_power: float
    simulated_error: float


@runtime_checkable
class Simulated(Protocol):
    monitor: Any
    by_look: pd.DataFrame
    n_trials: int


@runtime_checkable
class Forecasted(Protocol):
    table: pd.DataFrame
    curve: pd.DataFrame
    assumptions: str
    time_unit: str | None
