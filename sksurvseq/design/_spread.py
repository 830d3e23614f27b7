"""How widely z varies under an effect, where its denominator and a look's date vary with it."""

from dataclasses import replace

import numpy as np

from .._kernels.ledger import Influence
from .._kernels.sample import Z_ALONE, Array
from .._looks.batch import Cut
from .._looks.engine import Taken
from .._looks.plan import Plan
from .._records.timeline import NEVER
from ..simulation._population import Drawn, Population
from ..simulation._routes import batch_of

_MOST_TILT = 0.05  # more bends z, and less drowns the slope in what else differs between the halves


def deviations(plan: Plan, population: Population, drawn: Drawn, look: Taken) -> Array:
    """A numerical derivative of each test's z, along its own influence values.

    The large trial is parted into a half that leans to the treatment and one that leans away.
    """
    found = []
    for test, influence in enumerate(look.view.influence):
        is_chosen, lean = _leaning_half(influence, population.treated)
        both = Drawn.joined([drawn, drawn], axis=-2)
        halves = replace(both, entry=np.where([is_chosen, ~is_chosen], both.entry, NEVER))
        batch, at = batch_of(plan, population, halves), look.cut.at.repeat(2)
        if plan.schedule.by_events and not look.ran_out[0]:
            due = batch.date_of_event(look.cut.planned_look, look.position // 2)
            at = np.minimum(due, batch.last_recorded)
        z = batch.see(Cut(at, look.cut.planned_look), Z_ALONE).z[:, test]
        # In a half, each subject has root 2 times the influence on z that it has in the whole.
        found.append((z[0] - z[1]) / (2 * np.sqrt(2) * lean))
    return np.array(found)


def _leaning_half(influence: Influence, treated: Array) -> tuple[Array, float]:
    """Which subjects are in it, and how far it leans, in standard errors of the whole trial."""
    values, arm, unit = influence.values[0], treated, np.arange(len(treated))
    if influence.grouping is not None:
        units = influence.grouping.units
        values, arm, unit = units.totals(values), units.totals(treated), units.codes
    standard = values / values.std()
    chance = 0.5 + standard * min(_MOST_TILT, 0.5 / np.abs(standard).max())
    # Taken systematically, so that the halves differ in nothing else.
    order, is_chosen = np.lexsort((values, arm)), np.empty(len(values), dtype=bool)
    is_chosen[order] = np.diff(np.floor(np.cumsum(chance[order])), prepend=0) > 0
    return is_chosen[unit], float((is_chosen - 0.5) @ values / np.sqrt(values @ values))
