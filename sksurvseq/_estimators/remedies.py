"""The cautions about the normal approximation, and what each reader can do about them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from .._utils.cautions import Caution

FEW_CLUSTERS, MARGIN_ON_FEW_DATA, SMALL_TRIAL = "few_clusters", "margin_on_few_data", "small_trial"
FOR_A_TEST = "Take the p-value from permutation_test."
FOR_A_MONITOR = "Plan the monitor with permutations=20_000."
FOR_SEVERAL_HYPOTHESES = (
    "Several hypotheses cannot have permutations=, so measure the plan's error with simulate."
)
_IN_PART = (
    "Permutations remove most of the excess that small or unequal arms cause, but not that of "
    "few events: check the design with simulate."
)


def with_remedy(cautions: Iterable[Caution], remedy: str | None) -> Iterator[Caution]:
    """None stands for a result that comes from permutations already."""
    for caution in cautions:
        if caution.code == MARGIN_ON_FEW_DATA and remedy != FOR_SEVERAL_HYPOTHESES:
            yield replace(caution, remedy=f"{remedy or ''} {_IN_PART}".lstrip())
        elif caution.code not in (FEW_CLUSTERS, MARGIN_ON_FEW_DATA, SMALL_TRIAL):
            yield caution
        elif remedy is not None:
            yield replace(caution, remedy=remedy)
