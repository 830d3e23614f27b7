"""The graph of Bretz et al. (2009): each hypothesis' level, and where it goes at a rejection.

A set of hypotheses is a whole number, with a bit for each.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._kernels.sample import Array, ratio
from .._utils.arguments import check_number, show
from .names import by_name

_ROUNDING = 1e-13  # in a sum of shares
_MAX_GRAPHS = 20_000


def as_set(members: Iterable[int]) -> int:
    return sum(1 << int(member) for member in members)


def hypotheses_in(chosen: int) -> list[int]:
    return [member for member in range(chosen.bit_length()) if chosen >> member & 1]


def rounded(value: float) -> float:
    """So that a level is one number, in whatever order its parts were added."""
    return float(f"{value:.12g}")


@dataclass(frozen=True, eq=False)
class Graph:
    alpha: Array
    shares: Array  # from each row to each column; a last column has what goes to nobody
    _reduced: dict[int, "Graph"] = field(default_factory=dict, repr=False)

    @classmethod
    def read(cls, names: Sequence[str], alpha: Any, transitions: Any) -> "Graph":
        levels = _read_levels(names, alpha)
        shares = np.zeros((len(names), len(names) + 1))
        given = by_name("transitions", transitions, names, "{{{first!r}: {{{last!r}: 1}}}}")
        for name, row in given.items():
            shares[names.index(name), :-1] = _read_shares(names, name, row)
        left = 1 - shares.sum(axis=1)
        shares[:, -1] = np.where(left > _ROUNDING, left, 0)
        return cls(levels, shares)

    def __len__(self) -> int:
        return len(self.alpha)

    @cached_property
    def levels(self) -> list[float]:
        return list(map(rounded, self.alpha))

    @property
    def total(self) -> float:
        return rounded(self.alpha.sum())

    @property
    def everyone(self) -> int:
        return (1 << len(self)) - 1

    @property
    def transitions(self) -> Array:
        return self.shares[:, :-1]

    def without(self, rejected: int) -> "Graph":
        """Once these have been rejected, in any order."""
        if not rejected:
            return self
        if rejected not in self._reduced:
            last = rejected.bit_length() - 1
            self._reduced[rejected] = self.without(rejected ^ (1 << last))._rejecting(last)
        return self._reduced[rejected]

    def among(self, intersection: int) -> "Graph":
        return self.without(self.everyone ^ intersection)

    def highest_level(self, hypothesis: int) -> float:
        return self.among(1 << hypothesis).levels[hypothesis]

    def adjusted_p(self, sequential_p: Sequence[float]) -> list[float]:
        """The least total alpha at which each hypothesis falls."""
        adjusted, rejected, least = [1.0] * len(self), 0, 0.0
        while (weights := self.without(rejected).alpha / self.total).any():
            needed = np.where(weights > 0, ratio(np.array(sequential_p), weights), np.inf)
            first = int(needed.argmin())
            least = max(least, needed[first])
            adjusted[first] = rounded(min(least, 1))
            rejected |= 1 << first
        return adjusted

    def reachable_levels(self) -> list[dict[float, int]]:
        """Each hypothesis' levels above 0, rising, with the fewest rejections that give each."""
        found: list[dict[float, int]] = [{} for _ in range(len(self))]
        waiting, seen = [0], {0}
        for rejected in waiting:
            for member, level in enumerate(self.without(rejected).levels):
                if level:
                    found[member].setdefault(level, rejected)
                    if (more := rejected | 1 << member) not in seen:
                        seen.add(more)
                        waiting.append(more)
            if len(seen) > _MAX_GRAPHS:
                raise ValueError(
                    f"This graph allows over {_MAX_GRAPHS:,} sets of rejections, too many to list "
                    "every level. Use simulate for its power."
                )
        return [dict(sorted(levels.items())) for levels in found]

    def _rejecting(self, rejected: int) -> "Graph":
        alpha = self.alpha + self.alpha[rejected] * self.transitions[rejected]
        shares = self.shares + np.outer(self.shares[:, rejected], self.shares[rejected])
        alpha[rejected] = shares[rejected] = shares[:, rejected] = 0
        np.fill_diagonal(shares, 0)
        # A row's sum is 1 - g_ij g_ji, without the subtraction that would spoil a tiny share.
        shares[~shares.any(axis=1), -1] = 1
        return Graph(alpha, shares / shares.sum(axis=1, keepdims=True))


def _read_levels(names: Sequence[str], alpha: Any) -> Array:
    given = by_name("alpha", {} if alpha is None else alpha, names, "{{{first!r}: 0.025}}")
    levels = [check_number(f"alpha of {n!r}", given.get(n, 0), at_least=0) for n in names]
    if not any(levels):
        raise ValueError(
            f"alpha must give some hypothesis a level above 0, as in {{{names[0]!r}: 0.025}}; got "
            f"{alpha!r}."
        )
    if sum(levels) >= 0.5:
        raise ValueError(
            f"The levels in alpha ({show(levels, 10)}) add up to {sum(levels):g}, and their total "
            "must be below 0.5. Each is a one-sided level: multiply weights by the total, such as "
            "0.025."
        )
    return np.array(levels)


def _read_shares(names: Sequence[str], name: str, row: Any) -> list[float]:
    what = f"transitions[{name!r}]"
    given: Mapping[str, Any] = by_name(what, row, names, "{{{last!r}: 1}}")
    shares = [check_number(f"{what}[{n!r}]", given.get(n, 0), at_least=0) for n in names]
    if shares[names.index(name)]:
        raise ValueError(f"{what} passes alpha to {name!r} itself. Name only other hypotheses.")
    if sum(shares) > 1 + _ROUNDING:
        raise ValueError(
            f"The shares in {what} add up to {sum(shares):.15g}: {dict(given)}. Each is the part "
            "of its alpha that is passed on, so make them add up to at most 1."
        )
    return shares
