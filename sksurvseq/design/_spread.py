"""How widely z varies under an effect, where its denominator and a look's date vary with it."""

from collections.abc import Callable

import numpy as np

from .._kernels.ledger import Influence
from .._kernels.sample import Z_ALONE, Array
from .._looks.batch import Cut, Trials
from .._looks.engine import Taken

_MOST_TILT = 0.05  # more bends z, and less drowns the slope in what else differs between the halves


def deviations(
    trials_of: Callable[[Array], Trials], treated: Array, event: Array, look: Taken, by_events: bool
) -> Array:
    """The length of each test's gradient, from numerical derivatives of its z.

    The large trial is parted into a half that leans one way and a half that leans the other: first
    along the test's influence values, then along the events, which move its denominator and date.
    `trials_of` makes a trial of the subjects that it is given a mask of.
    """

    def z_of(is_kept: Array) -> Array:
        half, at = trials_of(is_kept), look.cut.at
        if by_events and not look.ran_out[0]:
            due = half.date_of_event(look.cut.planned_look, look.position // 2)
            at = np.minimum(due, half.last_recorded)
        view = half.see(Cut(at, look.cut.planned_look), Z_ALONE)
        return view.z[0] if view.size else np.full(look.view.size, np.nan)

    squares = np.zeros(look.view.size)
    for test, influence in enumerate(look.view.influence):
        rows = influence.rows
        unit, arm, directions = _by_unit(influence, treated[rows], event[rows])
        for direction in directions:
            is_chosen = np.arange(len(treated)) % 2 == 0  # for subjects whom the test does not see
            half, lean = _leaning_half(direction, arm)
            is_chosen[rows] = half[unit]
            # In a half, each subject has root 2 times the influence on z that it has in the whole.
            slope = (z_of(is_chosen) - z_of(~is_chosen))[test] / (2 * np.sqrt(2) * lean)
            squares[test] += slope**2
    return np.sqrt(squares)


def _by_unit(
    influence: Influence, treated: Array, event: Array
) -> tuple[Array, Array, list[Array]]:
    """Each subject's unit, each unit's treated members, and the directions, at right angles."""
    values, arm, events = influence.values[0], treated.astype(float), event.astype(float)
    unit = np.arange(len(treated))
    if influence.grouping is not None:
        units = influence.grouping.units
        values, arm, events = map(units.totals, (values, arm, events))
        unit = units.codes
    # The arms' sizes are fixed, so a direction must not change them.
    fixed = np.column_stack([np.ones(len(arm)), arm])
    directions: list[Array] = []
    for direction in (values, events):
        basis = np.column_stack([fixed, *directions])
        rest = direction - basis @ np.linalg.lstsq(basis, direction, rcond=None)[0]
        directions += [rest] if rest.std() > 1e-6 * np.abs(direction).max() else []
    return unit, arm, directions


def _leaning_half(values: Array, arm: Array) -> tuple[Array, float]:
    """Which units are in it, and how far it leans, in standard errors of the whole trial."""
    standard = values / values.std()
    chance = 0.5 + standard * min(_MOST_TILT, 0.5 / np.abs(standard).max())
    # Taken systematically, so that the halves differ in nothing else.
    order, is_chosen = np.lexsort((values, arm)), np.empty(len(values), dtype=bool)
    is_chosen[order] = np.diff(np.floor(np.cumsum(chance[order])), prepend=0) > 0
    return is_chosen, float((is_chosen - 0.5) @ values / np.sqrt(values @ values))
