"""Futility rules: when to stop a trial that is unlikely to succeed.

A rule that is not binding leaves the efficacy bounds as they are, so a committee may ignore it.
A binding rule lowers them, and the type I error then holds only if it is always obeyed.
"""

from ._bounds.futility import BetaSpending, FixedBounds, PampallonaTsiatis

__all__ = ["BetaSpending", "FixedBounds", "PampallonaTsiatis"]
