"""Stopping boundaries for any correlation between looks."""

from ._bounds.boundaries import Boundaries, solve_boundaries

__all__ = ["Boundaries", "solve_boundaries"]
