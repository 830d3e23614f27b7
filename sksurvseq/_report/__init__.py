"""One self-contained HTML page for a monitoring committee."""

from .. import plotting as plotting  # first, since it explains a missing matplotlib
from .page import write_report
from .shown import Request

__all__ = ["Request", "write_report"]
