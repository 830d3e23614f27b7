"""Bounds from the statistics of one trial under many permutations of its arms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from .._kernels.sample import Array
from .stopping import ROUNDING_OF_Z, Step, StoppingRule

# Each look's z, as (permutations, tests) with the observed labels first; and whether those are all.
PermutedZ: TypeAlias = tuple[list[Array], bool]


@dataclass(frozen=True)
class PermutationDetails:
    """How a look's bounds were found. Histories store it."""

    count: int
    is_exact: bool  # every permutation was used; otherwise they were drawn
    kept_normal: bool  # too few were drawn for the little alpha spent on the efficacy side
    bound_std_error: float  # the Monte Carlo standard error of the efficacy bound
    pvalue_benefit: float  # stage-wise, should the trial stop here
    pvalue_harm: float
    normal_lower: float  # the normal bounds and spending, for futility and confidence intervals
    normal_upper: float
    nominal_lower: float
    nominal_upper: float


@dataclass(frozen=True)
class _Side:
    """One side, turned so that high values cross."""

    values: Array  # this look's, for the permutations still going; NaN crosses nothing
    crossed: int  # at earlier looks
    spent_before: float  # as recorded
    nominal: float  # the cumulative alpha that the plan allows
    normal_bound: float


def permutation_step(
    rule: StoppingRule, permuted: PermutedZ, earlier: Sequence[Step], normal: Step, revised: bool
) -> tuple[Step, PermutationDetails]:
    z, is_exact = permuted
    count, (going, harms, benefits) = len(z[-1]), _still_going(rule, z[:-1], earlier, len(z[-1]))
    largest, smallest = z[-1].max(axis=-1), z[-1].min(axis=-1)
    before = (earlier[-1].spent_lower[0], earlier[-1].spent_upper[0]) if earlier else (0.0, 0.0)
    sides = (
        _Side(-smallest[going], harms, before[0], normal.spent_lower[0], -normal.lower[0]),
        _Side(largest[going], benefits, before[1], normal.spent_upper[0], normal.upper[0]),
    )
    bounds, spent, tails = [], [], []
    for side, observed in zip(sides, (-smallest[0], largest[0]), strict=True):
        # On revised data the earlier bounds no longer cross their recorded share, which stands.
        already = side.spent_before * count if revised else side.crossed
        bounds.append(_bound(side, count, already, is_exact))
        crossing = already + _at_or_above(side.values, bounds[-1])
        spent.append(max(crossing / count, side.spent_before))
        tails.append(min((already + _at_or_above(side.values, observed)) / count, 1.0))
    upper = np.array([bounds[1]])
    is_last = normal.futility >= normal.upper
    step = replace(
        normal,
        lower=np.array([-bounds[0]]),
        upper=upper,
        futility=np.where(is_last, upper, np.minimum(normal.futility, upper)),
        spent_lower=np.array([spent[0]]),
        spent_upper=np.array([spent[1]]),
    )
    too_few = not is_exact and sides[1].nominal * count < 1
    kept_normal = bool(too_few and bounds[1] == sides[1].normal_bound)
    return step, PermutationDetails(
        count=count,
        is_exact=is_exact,
        kept_normal=kept_normal,
        bound_std_error=0.0
        if is_exact or kept_normal
        else _bound_std_error(sides[1].values, bounds[1]),
        pvalue_benefit=float(tails[1]),
        pvalue_harm=float(tails[0]),
        normal_lower=float(normal.lower[0]),
        normal_upper=float(normal.upper[0]),
        nominal_lower=float(normal.spent_lower[0]),
        nominal_upper=float(normal.spent_upper[0]),
    )


def _bound(side: _Side, count: int, already: float, is_exact: bool) -> float:
    if np.isinf(side.normal_bound):
        return side.normal_bound
    if is_exact or side.nominal * count >= 1:
        return _least_bound(side.values, math.floor(side.nominal * count - already + 1e-9))
    # The draws cannot resolve so small an alpha, but they can show that the normal bound is too
    # low, as it is for a heavy-tailed z at a thin first look.
    if _at_or_above(side.values, side.normal_bound) > 1:
        return _least_bound(side.values, 1)
    return side.normal_bound


def _still_going(
    rule: StoppingRule, z: Sequence[Array], steps: Sequence[Step], count: int
) -> tuple[Array, int, int]:
    """Which permutations crossed no earlier bound, and how many crossed each way."""
    going, harms, benefits = np.ones(count, dtype=bool), 0, 0
    for values, step in zip(z, steps, strict=True):
        largest = values.max(axis=-1)
        is_harm = going & (values.min(axis=-1) <= step.lower + ROUNDING_OF_Z)
        is_benefit = going & ~is_harm & (largest >= step.upper - ROUNDING_OF_Z)
        harms, benefits = harms + int(is_harm.sum()), benefits + int(is_benefit.sum())
        going &= ~(is_harm | is_benefit)
        if rule.binding:
            going &= ~(largest <= step.futility)
    return going, harms, benefits


def _at_or_above(values: Array, bound: float) -> int:
    return int(np.count_nonzero(values >= bound - ROUNDING_OF_Z))


def _least_bound(values: Array, allowed: int) -> float:
    """The least of the values that no more than `allowed` of them reach."""
    ordered = np.sort(values[~np.isnan(values)])
    reaching = len(ordered) - np.searchsorted(ordered, ordered - ROUNDING_OF_Z)
    few_enough = ordered[reaching <= allowed]
    return float(few_enough[0]) if few_enough.size else np.inf


def _bound_std_error(values: Array, bound: float) -> float:
    """The count beyond a bound has a standard error of about its square root."""
    beyond = _at_or_above(values, bound)
    if not beyond:
        return np.nan
    ordered = np.sort(values[~np.isnan(values)])[::-1]
    rank, reach = np.arange(1, len(ordered) + 1), math.sqrt(beyond)
    fewer, more = max(beyond - reach, 1), beyond + reach
    high, low = np.interp([fewer, more], rank, ordered)
    return float((high - low) / (more - fewer) * reach)
