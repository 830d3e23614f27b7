"""One self-contained HTML page for a monitoring committee."""

from ._page import write_report

__all__ = ["write_report"]
