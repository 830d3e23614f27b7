"""Three real trials, and readers for the layouts in which trial data usually come."""

from ._adtte import from_adtte
from ._trials import load_cgd, load_retinopathy, load_rhdnase
from ._wide import from_wide

__all__ = ["from_adtte", "from_wide", "load_cgd", "load_retinopathy", "load_rhdnase"]
