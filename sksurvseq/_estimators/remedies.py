"""The cautions about the normal approximation, and what each reader can do about them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from .._utils.cautions import Caution

FEW_CLUSTERS, SMALL_TRIAL = "few_clusters", "small_trial"
MARGIN_ON_FEW_DATA, MARGIN_ON_FEW_EVENTS = "margin_on_few_data", "margin_on_few_events"
OF_THE_APPROXIMATION = (FEW_CLUSTERS, SMALL_TRIAL, MARGIN_ON_FEW_DATA, MARGIN_ON_FEW_EVENTS)

FOR_A_TEST = "Take the p-value from permutation_test."
FOR_A_MONITOR = (
    "The remedy is permutations=20_000, planned before the first look. A running trial can "
    "measure its error with simulate."
)
FOR_SEVERAL_HYPOTHESES = (
    "Several hypotheses cannot have permutations=, so measure the plan's error with simulate."
)
_IN_PART = "On so few events, even permutations can leave much of that excess."


def with_remedy(cautions: Iterable[Caution], remedy: str | None) -> Iterator[Caution]:
    """None stands for a result that comes from permutations already."""
    for caution in cautions:
        if caution.code == MARGIN_ON_FEW_EVENTS:
            yield replace(caution, remedy=f"{remedy or ''} {_IN_PART}".lstrip())
        elif caution.code not in OF_THE_APPROXIMATION:
            yield caution
        elif remedy is not None:
            yield replace(caution, remedy=remedy)


def each_remedy_once(cautions: Iterable[Caution]) -> list[Caution]:
    given, found = list[str](), []
    for caution in dict.fromkeys(cautions):
        is_new = not any(caution.remedy in earlier for earlier in given)
        found.append(caution if is_new else replace(caution, remedy=""))
        given.append(caution.remedy)
    return found
