"""Operating characteristics, power and sample size for group sequential and paired designs."""

from ._characteristics import Characteristics, characteristics
from ._monitored import MonitoredSize, sample_size
from ._paired import PairedDesign, PairedSize

__all__ = [
    "Characteristics",
    "MonitoredSize",
    "PairedDesign",
    "PairedSize",
    "characteristics",
    "sample_size",
]
