"""Four real trials, a simulated one, and readers for the usual layouts of trial data."""

from ._adtte import from_adtte
from ._oncology import make_adtte
from ._trials import load_bladder, load_cgd, load_retinopathy, load_rhdnase
from ._wide import from_wide

__all__ = [
    "from_adtte",
    "from_wide",
    "load_bladder",
    "load_cgd",
    "load_retinopathy",
    "load_rhdnase",
    "make_adtte",
]
