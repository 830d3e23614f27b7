"""Sentences for a warning, the summary, the report and the history. None changes a result."""

from .data import about_data, about_other_data, about_revision
from .decisions import about_design_effect, about_look, all_cautions

__all__ = [
    "about_data",
    "about_design_effect",
    "about_look",
    "about_other_data",
    "about_revision",
    "all_cautions",
]
