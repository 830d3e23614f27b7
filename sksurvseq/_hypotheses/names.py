"""Settings, errors and cautions that belong to a hypothesis by its name."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from .._utils.arguments import show, suggestion
from .._utils.cautions import Caution


def check_known(what: str, name: Any, names: Sequence[str]) -> str:
    if not (isinstance(name, str) and name in names):
        raise ValueError(
            f"{what} names {name!r}, which is no hypothesis. Use one of {show(names, 30)}."
            + suggestion(name, names)
        )
    return str(name)


def by_name(what: str, given: Any, names: Sequence[str], example: str) -> dict[str, Any]:
    """`example` is a template, which may use the `first` and the `last` name."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        shown = example.format(first=names[0], last=names[-1])
        raise TypeError(
            f"{what} must be a dict by the hypotheses' names, such as {shown}; got "
            f"{repr(given)[:200]}."
        )
    return {check_known(what, name, names): value for name, value in given.items()}


@contextmanager
def about(name: str) -> Iterator[None]:
    """An exception says which hypothesis it is about, and keeps its type."""
    try:
        yield
    except (ValueError, TypeError) as exception:
        if len(exception.args) == 1 and isinstance(exception.args[0], str):
            exception.args = (f"Hypothesis {name!r}: {exception.args[0]}",)
        raise


def named(name: str, cautions: Iterable[Caution]) -> list[Caution]:
    return [Caution(caution.code, f"{name}: {caution}") for caution in cautions]
