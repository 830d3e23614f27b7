"""The mistakes that are easily made in a new test are refused by name."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from sksurvseq import RMST, GroupSequentialMonitor
from sksurvseq._estimators.wrapper import WrapperMethod
from sksurvseq.simulation import Scenario, simulate

MISTAKES = {
    "null_variance": lambda effect: (effect.influence**2).sum(),
    "influence": lambda effect: None,
    "score": lambda effect: np.stack([effect.score, effect.score]),
}


@pytest.mark.parametrize("field", MISTAKES)
def test_a_result_of_the_wrong_shape_is_not_simulated(field):
    @dataclass(frozen=True, eq=False)
    class Mistaken(WrapperMethod):
        def evaluate(self, sample, outputs):
            effect = self.inner.evaluate(sample, outputs)
            return replace(effect, **{field: MISTAKES[field](effect)})

        def describe(self, unit):
            return "a mistaken test"

    class NewTest(RMST):
        def _method(self):
            inner = super()._method()
            return Mistaken(inner.columns, inner)

    scenario = Scenario(30, treatment=stats.expon(scale=2), control=stats.expon(scale=1))
    with pytest.raises(TypeError, match=f"RMST's evaluate must give an Effect whose {field} has"):
        simulate(GroupSequentialMonitor(NewTest(1), [2, 3]), scenario, n_trials=20)
