"""The share still free of the event at a fixed time."""

from typing import Any

import numpy as np

from .._kernels.paired import Areas, Contrast
from .._kernels.risk import RiskTable
from .._kernels.sample import TIE_TOLERANCE, Effect, Sample
from .._utils.arguments import check_number
from .._utils.text import with_unit
from .base import BaseTest, Column
from .contrast import FixedTimeMethod
from .estimand import Estimand
from .method import Method
from .shared_docs import with_shared_docs


class _SurvivalAt(FixedTimeMethod):
    name = "Milestone"
    arm_figure = "survival"

    @property
    def largest_effect(self) -> float:
        return 1.0

    def contrast(self, table: RiskTable) -> Contrast:
        # A curve's value at tau is its area under a weight that lies wholly on tau's step.
        is_reached = (table.grid.times <= self.tau * (1 + TIE_TOLERANCE)).astype(float)
        on_its_step = -np.diff(is_reached, append=0)
        return Areas(on_its_step, head=1 - is_reached[..., 0], horizon=np.array(self.tau))

    def words(self, unit: str | None) -> str:
        return f"the test of the share event-free at {with_unit(self.tau, unit)}"

    def estimand(self, sample: Sample, effect: Effect) -> Estimand:
        return Estimand(f"the gain in the share event-free at time {self.tau:g}")


@with_shared_docs
class Milestone(BaseTest):
    """The difference in survival at a fixed time, with Greenwood's variance.

    Parameters
    ----------
    tau : float
        The time at which the curves are compared. Each arm must be followed that long, unless its
        curve has reached 0; otherwise the test is not estimable.
    pair : str or int, optional
        The column that identifies the pair, if subjects are paired.
    %(parameters)s

    Attributes
    ----------
    estimate_ : float
        The treatment's survival at `tau` less the control's.
    arms_ : pandas.DataFrame
        Each arm's subjects, events and survival at `tau`, the treatment first.
    %(attributes)s

    Examples
    --------
    >>> from sksurvseq.datasets import load_cgd
    >>> test = Milestone(300, treatment="interferon").fit(*load_cgd())
    >>> round(test.estimate_, 3), round(test.std_error_, 3)
    (0.265, 0.094)
    """

    def __init__(
        self,
        tau: float,
        *,
        pair: Column | None = None,
        cluster: Column | None = None,
        arm: Column = "arm",
        treatment: Any = None,
        control: Any = None,
        time: Column = "time",
        event: Column = "event",
        alternative: str = "two-sided",
        conf_level: float = 0.95,
    ) -> None:
        self.tau = tau
        self.pair = pair
        self.cluster = cluster
        self.arm = arm
        self.treatment = treatment
        self.control = control
        self.time = time
        self.event = event
        self.alternative = alternative
        self.conf_level = conf_level

    def _method(self) -> Method:
        tau = check_number("tau", self.tau, above=0)
        return _SurvivalAt(self._columns(pair=self.pair), pooled=False, ties="greenwood", tau=tau)
