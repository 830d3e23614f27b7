"""Sample sizes: by formula for a paired trial with one look, and for any monitored trial."""

from ._monitored import MonitoredSize, sample_size
from ._paired import PairedDesign, PairedSize

__all__ = ["MonitoredSize", "PairedDesign", "PairedSize", "sample_size"]
