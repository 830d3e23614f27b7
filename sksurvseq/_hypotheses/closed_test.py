"""Which hypotheses fall, and at which analysis, in each trial of a batch."""

from collections.abc import Callable

import numpy as np

from .._kernels.sample import Array
from .graph import Graph, hypotheses_in
from .levels import NEVER
from .parametric import Family, Levels

# From the hypotheses rejected so far, an open one and some trials, to the analysis at which it
# first crosses in each.
FirstCrossing = Callable[[int, int, Array], Array]
# From an intersection's levels, some trials, and an analysis before which it makes no difference,
# to the one at which the intersection is rejected.
FirstRejection = Callable[[Levels, Array, Array], Array]


def shortcut(
    graph: Graph, first_crossing: FirstCrossing, trials: int, rejected: int = 0
) -> tuple[Array, Array]:
    """By (trials, hypotheses): when each falls, and the set that had been rejected before it.

    All those that cross at their present levels fall together, so that their order plays no part.
    """
    when, before = np.full((trials, len(graph)), NEVER), np.zeros((trials, len(graph)), np.int64)
    gone = np.full(trials, rejected, np.int64)
    now = np.zeros((trials, 1), int)
    going = np.arange(trials)
    while going.size:
        due = np.full(when.shape, NEVER)
        for chosen in np.unique(gone[going]).tolist():
            own = going[gone[going] == chosen]
            for member in np.flatnonzero(graph.without(chosen).alpha).tolist():
                due[own, member] = first_crossing(chosen, member, own)
        due = np.maximum(due, now)  # alpha that comes late rejects at once, on an earlier look
        now = due.min(axis=1, keepdims=True)
        falls = (due == now) & (due < NEVER)
        when, before = np.where(falls, due, when), np.where(falls, gone[:, None], before)
        gone = gone | falls @ (1 << np.arange(len(graph), dtype=np.int64))
        going = np.flatnonzero(falls.any(axis=1))
    return when, before


def intersections(open_ones: int) -> list[int]:
    """Each alone, which is quick to test, and then from the largest down."""
    found = [chosen for chosen in range(1, open_ones + 1) if chosen & open_ones == chosen]
    return sorted(found, key=lambda chosen: (chosen.bit_count() > 1, -chosen.bit_count()))


def closed_test(
    graph: Graph, first_rejection: FirstRejection, trials: int, rejected: int = 0
) -> Array:
    """A hypothesis falls once every intersection that holds it has."""
    when = np.zeros((trials, len(graph)), int)
    for chosen in intersections(graph.everyone ^ rejected):
        members = hypotheses_in(chosen)
        soonest = when[:, members].min(axis=1)
        if (own := np.flatnonzero(soonest < NEVER)).size:
            first = first_rejection(tuple(graph.among(chosen).levels), own, soonest[own])
            place = own[:, None], members
            when[place] = np.maximum(when[place], first[:, None])
    return when


def by_bonferroni(graph: Graph, family: Family, trials: int) -> Array:
    def first_crossing(rejected: int, member: int, own: Array) -> Array:
        return family.hypotheses[member].first_crossing(graph.without(rejected).levels[member], own)

    return shortcut(graph, first_crossing, trials)[0]


def by_parametric_test(graph: Graph, family: Family, trials: int) -> Array:
    def first_rejection(levels: Levels, own: Array, soonest: Array) -> Array:
        first = np.full(len(own), NEVER)
        for hypothesis, level in zip(family.hypotheses, levels, strict=True):
            if level:
                first = np.minimum(first, hypothesis.first_crossing(level, own))
        if (matters := first > soonest).any():
            first[matters] = family.first_crossing(levels, own[matters], first[matters])
        return first

    return closed_test(graph, first_rejection, trials)
