"""How a trial was randomised, as far as its pairs, clusters and strata show.

Pairs swap their labels on a coin. Other units shuffle theirs within a block, among those that first
appear at the same look. A unit is a whole cluster if each is in one arm. If clusters hold both
arms, each is a block.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, ndtr
from scipy.stats import rankdata

from .._data.digest import mix
from .._kernels.ledger import Grouping
from .._kernels.sample import Array, Units, tied_ranks
from .permutable import PermutableLook

_BEYOND_CHANCE = 1e-3
_UNLIKE_SIZES = 1.5  # as a ratio. Many clusters would show a difference too small to matter


@dataclass(frozen=True, eq=False)
class Randomisation:
    """Each array has an entry for each of the `rows`, which are those that some look saw."""

    rows: Array
    treated: Array
    first_look: Array
    unit: Array  # from 0
    block: Array
    is_paired: bool = False
    cluster_rank: Array | None = None  # an order of the clusters that no label or row's place sets

    @classmethod
    def of(cls, looks: Sequence[PermutableLook]) -> "Randomisation":
        seen = np.array([look.seen for look in looks])
        rows = np.flatnonzero(seen.any(axis=0))
        treated = np.logical_or.reduce([look.treated & look.seen for look in looks])[rows]
        first_look = seen.argmax(axis=0)[rows]
        known, each = (rows, treated, first_look), np.arange(len(rows))

        def latest(name: str) -> PermutableLook | None:
            return next((own for own in reversed(looks) if getattr(own, name) is not None), None)

        of_pairs, of_clusters, of_strata = map(latest, ("pairs", "clusters", "strata"))
        if of_pairs and of_clusters and of_pairs.pairs_are_a_guess and looks[-1].pairs is None:
            of_pairs = None
        pairs, clusters, strata = (
            None if look is None else _codes(getattr(look, name)[rows])
            for look, name in (
                (of_pairs, "pairs"),
                (of_clusters, "clusters"),
                (of_strata, "strata"),
            )
        )
        strata = np.zeros_like(each) if strata is None else strata
        if of_clusters and clusters is not None and clusters.max() + 1 < len(rows):
            is_whole = _are_in_one_arm(clusters, treated).all()
            if is_whole or pairs is None:
                _check_clusters(of_clusters)
                rank = _ranked(clusters, looks, rows, treated)
                if is_whole:
                    return cls(*known, clusters, _joined(strata, clusters), cluster_rank=rank)
                return cls(*known, each, _within(rank, strata, first_look), cluster_rank=rank)
        if pairs is not None:
            return cls(*known, pairs, np.zeros_like(each), is_paired=True)
        return cls(*known, each, strata)

    @property
    def unit_count(self) -> int:
        return int(self.unit.max()) + 1

    def of_units(self, values: Array) -> Array:
        """From a value that a unit's members share."""
        found = np.zeros(self.unit_count, values.dtype)
        found[self.unit] = values
        return found

    def cohorts(self, looks: Sequence[PermutableLook]) -> list[Array]:
        """The units that first appear at each look, by block, in an order that no row's sets."""
        cohort, entry = np.full(self.unit_count, len(looks)), np.full(self.unit_count, np.inf)
        np.minimum.at(cohort, self.unit, self.first_look)
        first_rows = self.first_look == cohort[self.unit]
        np.minimum.at(entry, self.unit[first_rows], looks[-1].entry[self.rows[first_rows]])
        keys = [cohort, self.of_units(self.block), tied_ranks(entry)]
        if keys[-1].max() + 1 < self.unit_count:
            keys += [] if self.cluster_rank is None else [self.of_units(self.cluster_rank)]
            keys += self._tie_breakers(looks)
        order = np.lexsort(keys[::-1])
        return np.split(order, np.searchsorted(cohort[order], np.arange(1, len(looks))))

    def _tie_breakers(self, looks: Sequence[PermutableLook]) -> list[Array]:
        """Look by look: a later one only orders units that the earlier ones cannot tell apart."""
        columns = [(look.seen, values) for look in looks for values in look.traits()]
        columns += [(looks[-1].seen, values) for values in looks[-1].others]
        members = [self.treated, ~self.treated] if self.is_paired else [True]
        return [
            np.bincount(self.unit, np.where(seen[self.rows] & is_member, values[self.rows], 0))
            for seen, values in columns
            for is_member in members
        ]


def _codes(*columns: Array) -> Array:
    """Ranks from 0, by the first column and then the next."""
    order = np.lexsort(columns[::-1])
    steps_up = np.logical_or.reduce([one[order[1:]] != one[order[:-1]] for one in columns])
    codes = np.zeros(len(order), dtype=np.intp)
    codes[order[1:]] = np.cumsum(steps_up)
    return codes


def _ranked(clusters: Array, looks: Sequence[PermutableLook], rows: Array, treated: Array) -> Array:
    """Each subject's cluster, in an order set by what its members showed, look by look."""
    count, keys = clusters.max() + 1, list[Array]()
    for number, look in enumerate([*looks, looks[-1]]):
        seen = look.seen[rows]
        columns = look.traits() if number < len(looks) else look.others
        kinds = _codes(treated[seen], *(values[rows[seen]] for values in columns))
        # Sums of the ranks themselves would often be equal for clusters that differ.
        total = np.zeros(count, dtype=np.uint64)
        np.add.at(total, clusters[seen], mix(np.uint64(1), kinds))
        keys.append(total)
        if (ranks := _codes(*keys)).max() + 1 == count:
            break
    return _codes(ranks, np.arange(count))[clusters]


def _joined(strata: Array, clusters: Array) -> Array:
    """A cluster that spans strata was not randomised within them, so they become one."""
    of_strata, of_clusters = (Units(codes, int(codes.max()) + 1) for codes in (strata, clusters))
    return Grouping(slice(None), of_clusters).merging(of_strata).codes


def _within(clusters: Array, strata: Array, first_look: Array) -> Array:
    """Those who would have a block to themselves share one, or their arms would never change."""
    groups = _codes(first_look, strata, clusters)
    return _codes(strata, np.where(np.bincount(groups)[groups] > 1, clusters, -1))


def _are_in_one_arm(clusters: Array, treated: Array) -> Array:
    return np.bincount(clusters, treated) % np.bincount(clusters) == 0


def _check_clusters(look: PermutableLook) -> None:
    """On all the rows known, so that no simulated trial is refused for its order of entry."""
    assert look.clusters is not None
    clusters, treated = _codes(look.clusters[look.known]), look.treated[look.known]
    sizes, is_in_one_arm = np.bincount(clusters), _are_in_one_arm(clusters, treated)
    if is_in_one_arm.all():
        _refuse_clusters_of_one_arm(sizes, np.bincount(clusters, treated) > 0)
    elif look.pairs is None:
        _refuse_mixture(sizes, is_in_one_arm, treated.mean())


def _refuse_clusters_of_one_arm(sizes: Array, is_treated: Array) -> None:
    """As when subjects are randomised, and only one arm is then treated in groups."""
    if not (np.ptp(sizes) and is_treated.any() and not is_treated.all()):
        return
    smaller, larger = sorted(sizes[arm].mean() for arm in (is_treated, ~is_treated))
    z = np.corrcoef(rankdata(sizes), is_treated)[0, 1] * np.sqrt(len(sizes) - 1)
    if larger >= _UNLIKE_SIZES * smaller and 2 * ndtr(-abs(z)) < _BEYOND_CHANCE:
        raise ValueError(
            "Permutations follow the randomisation, but these clusters cannot have been "
            f"randomised whole: one arm's have {larger:.3g} subjects on average, and the other's "
            f"{smaller:.3g}. If the treatment itself forms the clusters, leave out permutations."
        )


def _refuse_mixture(sizes: Array, is_in_one_arm: Array, share: float) -> None:
    """Small clusters fall in one arm by chance. A shuffle within would waste any more of them."""
    probability = share**sizes + (1 - share) ** sizes
    limits = np.unique(sizes[is_in_one_arm & (sizes > 1)])
    for least in limits:
        chosen = sizes >= least
        count, among = int(is_in_one_arm[chosen].sum()), int(chosen.sum())
        if bdtrc(count - 1, among, probability[chosen].mean()) * len(limits) < _BEYOND_CHANCE:
            raise ValueError(
                "Permutations follow the randomisation, but the clusters fit neither kind: "
                f"{np.count_nonzero(~is_in_one_arm)} hold both arms, so whole clusters were not "
                f"randomised, and yet {count} of the {among} with {least} or more subjects are in "
                "one arm, too many for chance. Check the arms and the cluster column, or leave out "
                "permutations."
            )
