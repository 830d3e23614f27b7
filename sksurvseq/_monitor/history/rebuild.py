"""A monitor's settings from their description in a history.

A file can name only the package's own tests, and the classes listed here.
Nothing that it names is imported or run.
"""

import ast
import datetime as dt
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline

from ..._bounds import futility, spending
from ..._estimators.base import OwnTest
from ..._transformers.snapshot import CalendarSnapshot
from ..._transformers.windows import ResidualWindows
from ...weights import FlemingHarrington, ModestlyWeighted, Piecewise
from .schema import DAMAGE
from .stored_plan import REPR

_MAX_DEPTH = 30
_OTHERS = (
    *(CalendarSnapshot, ResidualWindows, FlemingHarrington, ModestlyWeighted, Piecewise),
    *(futility.BetaSpending, futility.FixedBounds, futility.PampallonaTsiatis),
    *(futility.ConditionalPowerBound, spending.HaybittlePeto),
    *(spending.Custom, spending.HwangShihDeCani, spending.JennisonTurnbull, spending.KimDeMets),
    *(spending.LanDeMetsOBrienFleming, spending.OBrienFleming, spending.Pocock),
)


class ForeignClassError(ValueError):
    """The plan holds something that only its author can supply."""


@contextmanager
def rebuilding(path: str | os.PathLike[str]) -> Iterator[None]:
    """An exception says which file's plan it is about."""
    name = os.fspath(path)
    try:
        yield
    except ForeignClassError as exception:
        raise ValueError(
            f"The plan in {name!r} holds {exception}, which is not one of this package's "
            "classes. Make the monitor as it was planned, and call its load_history."
        ) from None
    except DAMAGE as exception:
        raise ValueError(
            f"The plan in {name!r} cannot be rebuilt: {str(exception)[:500]}"
        ) from None


def _own_tests() -> list[type]:
    """Those that the package exports, so that a new test needs no entry here."""
    exported = map(vars(sys.modules["sksurvseq"]).get, sys.modules["sksurvseq"].__all__)
    return [kind for kind in exported if isinstance(kind, type) and issubclass(kind, OwnTest)]


def settings_from(description: dict[str, Any]) -> dict[str, Any]:
    classes = {kind.__name__: kind for kind in (*_own_tests(), *_OTHERS)}
    return {name: _rebuilt(value, classes, 0) for name, value in description.items()}


def _rebuilt(value: Any, classes: dict[str, type], depth: int) -> Any:
    if depth > _MAX_DEPTH:
        raise ValueError(f"its plan is nested more than {_MAX_DEPTH} deep")
    if isinstance(value, list):
        return [_rebuilt(item, classes, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {REPR}:
        if (found := from_repr(value[REPR])) is None:
            raise ForeignClassError(f"the value {value[REPR][:60]}")
        return found
    name = value.get("class")
    # A pipeline's other settings, such as a folder to cache in, are not a file's to choose.
    is_pipeline = name == "Pipeline" and value.keys() == {"class", "steps"}
    if not (is_pipeline or name in classes):
        raise ForeignClassError("a weight function" if name is None else f"a {str(name)[:60]}")
    settings = {k: _rebuilt(item, classes, depth + 1) for k, item in value.items() if k != "class"}
    if is_pipeline:
        return Pipeline([tuple(step) for step in settings["steps"]])
    for key, own in settings.items() if name == "FixedBounds" else ():
        if isinstance(own, list):
            settings[key] = [float(bound) if bound in ("inf", "-inf") else bound for bound in own]
    return classes[str(name)](**settings)


def from_repr(text: str) -> Any:
    """The bytes, date or duration that Python prints so. None for anything else."""
    if re.fullmatch(r"""b(['"])(?:(?!\1)[ -\[\]-~]|\\[\\'nrt]|\\x[0-9a-f]{2}){0,1000}\1""", text):
        return ast.literal_eval(text)
    if found := re.fullmatch(r"Timestamp\('([\d :.-]{10,30})'\)", text):
        return pd.Timestamp(found[1])
    if found := re.fullmatch(r"Timedelta\('([\d :.adsy]{6,40})'\)", text):
        return pd.Timedelta(found[1])
    if found := re.fullmatch(r"datetime\.date\((\d{4}), (\d\d?), (\d\d?)\)", text):
        return dt.date(*map(int, found.groups()))
    if found := re.fullmatch(r"datetime\.timedelta\(days=(\d{1,6})\)", text):
        return dt.timedelta(days=int(found[1]))
    return None
