"""What a user may tell a forecast about the rest of the trial."""

from dataclasses import dataclass
from typing import Any

from .._data.accrual import Accrual
from .._utils.arguments import check_choice, check_number, is_number
from .hazards import SHAPES


class NoForecastError(ValueError):
    """A forecast needs something that it was not given."""


@dataclass(frozen=True)
class ForecastOptions:
    subjects: Any = None
    hazard: str = "any"
    max_follow_up: float | None = None
    accrual: Any = None  # an `Accrual`, once checked
    lost_after: float | None = None  # without contact; by default, the data suggest it

    def __post_init__(self) -> None:
        check_choice("hazard", self.hazard, SHAPES)
        if self.max_follow_up is not None:
            check_number("max_follow_up", self.max_follow_up, above=0)
        if self.lost_after is not None:
            check_number("lost_after", self.lost_after, at_least=0)
        if is_number(self.accrual):
            rate = check_number("accrual", self.accrual, above=0)
            object.__setattr__(self, "accrual", Accrual([rate]))
        elif not isinstance(self.accrual, Accrual | None):
            raise TypeError(
                "accrual must be a rate, or an Accrual from sksurvseq.simulation whose time 0 is "
                f"the data cut-off; got {self.accrual!r}."
            )

    @property
    def stated(self) -> list[str]:
        """The names of those that shape the events to come, and were given."""
        usual, shaping = ForecastOptions(), ("hazard", "max_follow_up", "accrual")
        return [name for name in shaping if getattr(self, name) != getattr(usual, name)]
