"""The report for a monitoring committee: one self-contained HTML page, or its tables."""

from .. import plotting as plotting  # first, since it explains a missing matplotlib
from .export import tables_of
from .hypotheses import report_of_hypotheses
from .monitor import report_of_monitor
from .options import Identity, ReportOptions, options_by_hypothesis
from .page import write_page

__all__ = [
    "Identity",
    "ReportOptions",
    "options_by_hypothesis",
    "report_of_hypotheses",
    "report_of_monitor",
    "tables_of",
    "write_page",
]
