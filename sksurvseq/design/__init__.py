"""Designs: the protocol's table and the size of any trial, and a formula for paired ones."""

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
