"""Operating characteristics, power and sample size for group sequential and paired designs."""

from ._characteristics import Characteristics, characteristics
from ._family import MultipleTestingCharacteristics
from ._paired import PairedDesign, PairedSize
from ._sample_size import MonitoredSize, sample_size

__all__ = [
    "Characteristics",
    "MonitoredSize",
    "MultipleTestingCharacteristics",
    "PairedDesign",
    "PairedSize",
    "characteristics",
    "sample_size",
]
