"""The statistics in pure NumPy: subjects on the last axis, any leading axes a batch of trials."""

import numpy as np

# The GNU C library hands freed memory back to the system, and touching it again costs more than the
# sums done on it. Once it has seen a block this large freed, it keeps up to twice as much at hand
# (M_MMAP_THRESHOLD, in mallopt). The block is never touched, so this costs nothing anywhere.
np.empty(2**25 - 2**16, np.uint8)
