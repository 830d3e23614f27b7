"""Group sequential stopping boundaries, for any correlation between the looks."""

from ._bounds.boundaries import Boundaries, solve_boundaries

__all__ = ["Boundaries", "solve_boundaries"]
