"""One self-contained HTML page for a monitoring committee."""

from .. import plotting as plotting  # first, since it explains a missing matplotlib
from .data import ReportOptions
from .hypotheses import write_report_of_hypotheses
from .page import write_report

__all__ = ["ReportOptions", "write_report", "write_report_of_hypotheses"]
