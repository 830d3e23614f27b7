"""Which arm a coded report calls A.

The rule reads neither the arms' labels nor their roles, so nothing on the page can break the code.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._engine.state import ArmCoding
from .._kernels.sample import Array, Sample, tied_ranks

_MIN_SUBJECTS = 3  # so that one unblinded subject does not give the code away
_MAX_SUBJECTS = 1000  # spares a large trial a sort


def settled(coding: ArmCoding, sample: Sample, entry: Array) -> ArmCoding:
    """Unchanged until both arms have entered."""
    if sample.treated.all() or not sample.treated.any():
        return coding
    found = None
    if not coding.by_first_subject:
        # Entries come first, since a trial's endpoints share them. Pairs leave only the events.
        found = _by_parity(entry, sample.treated)
        if found is None:
            time, event = sample.first_event()
            found = _by_parity((entry + time)[event], sample.treated[event])
    found = _by_first_subject(sample, entry) if found is None else found
    return replace(coding, is_a_treated=found)


def _by_parity(dates: Array, treated: Array) -> bool | None:
    """Of an odd number of the earliest subjects, just one arm has an odd number, and it is A."""
    if len(dates) > _MAX_SUBJECTS:
        is_early = dates <= np.partition(dates, _MAX_SUBJECTS)[_MAX_SUBJECTS]
        dates, treated = dates[is_early], treated[is_early]
    day = tied_ranks(dates)
    so_far = np.cumsum(np.bincount(day))
    usable = np.flatnonzero((so_far % 2 == 1) & (so_far >= _MIN_SUBJECTS))
    return bool(np.count_nonzero(treated[day <= usable[0]]) % 2) if usable.size else None


def _by_first_subject(sample: Sample, entry: Array) -> bool:
    time, event = sample.first_event()
    records = [
        sorted(zip(entry[own], time[own], ~event[own], strict=True))
        for own in (sample.treated, ~sample.treated)
    ]
    return bool(records[0] <= records[1])


def first_settled(codings: Iterable[ArmCoding]) -> ArmCoding:
    """The one code of several hypotheses."""
    return next((coding for coding in codings if coding.is_a_treated is not None), ArmCoding())
