"""When looks are added, dropped or moved, keeping what the plan lists by look with its look."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._bounds.futility import BetaSpending, FixedBounds
from .description import plain

BY_LOOK = ("information", "efficacy_looks", "safety_looks", "futility_looks")
_UNKNOWN = "unknown"


class _UnclearError(Exception):
    """Its argument is the new look, from 0, whose value cannot be told. None is for the whole."""


def carried(
    monitor: Any, name: str, old: Sequence[float], new: Sequence[float], looks: list[Any]
) -> Any:
    """A setting, for the new looks. `looks` has those as the user wrote them."""
    try:
        return _Matching(old, new).setting(name, getattr(monitor, name))
    except _UnclearError as error:
        (look,) = error.args
        numbered = ", ".join(f"{number} at {at}" for number, at in enumerate(looks, 1))
        problem = f"none of the looks that {name} is for would be left"
        if look is not None:
            problem = f"it is unclear what {name} should hold for the look at {looks[look]}"
        fix = f"Give amend {name}= too, for the new looks: {numbered}."
        is_binding = name.startswith("futility") and monitor.futility.binding
        if name == "estimator" or is_binding:
            fix = (
                f"As {name} cannot be restated, move looks in one amendment, and add or drop "
                "them in another."
            )
        raise ValueError(f"With these looks, {problem}. {fix}") from None


class _Matching:
    """Which old look each new one is. The final look is the old final look, wherever it goes."""

    def __init__(self, old: Sequence[float], new: Sequence[float]) -> None:
        self._old, self._new, self._last = np.array(old), new, len(old) - 1
        self._unmoved = {look: old.index(at) for look, at in enumerate(new) if at in old}
        # The old looks that each interim look may be. None is a look that was added.
        self._sources: list[set[int | None]] = []
        start = 0
        for look, source in [*self._unmoved.items(), (len(new), len(old))]:
            count = min(look, len(new) - 1) - len(self._sources)
            self._sources += _between(range(start, min(source, self._last)), count)
            self._sources += [{source}] if look < len(new) - 1 else []
            start = source + 1
        if len(old) == len(new):
            # Every look may just have slipped, some of them to where another was.
            self._sources = [own | {look} for look, own in enumerate(self._sources)]

    def setting(self, name: str, value: Any) -> Any:
        if name == "futility":
            return self._futility(value)
        if name == "estimator":
            return self._tests(value) if isinstance(value, list | tuple) else value
        if value is None or isinstance(value, str):
            return value
        if name == "information":
            *interim, last = value
            return [*self._interim([*interim, _UNKNOWN], _UNKNOWN), last]
        return self._numbers(list(value))

    def _interim(self, values: Sequence[Any], if_added: Any) -> list[Any]:
        found = []
        for look, sources in enumerate(self._sources):
            options = {if_added if source is None else values[source] for source in sources}
            if len(options) > 1 or _UNKNOWN in options:
                raise _UnclearError(look)
            found.append(options.pop())
        return found

    def _numbers(self, numbers: list[int]) -> list[int]:
        applies = [look + 1 in numbers for look in range(self._last + 1)]
        # An interim look that becomes the last keeps its own bound too.
        at_last = applies[-1] or applies[self._unmoved.get(len(self._new) - 1, -1)]
        found = np.flatnonzero([*self._interim(applies, False), at_last]) + 1
        if not found.size:
            raise _UnclearError(None)
        return numbers if set(numbers) == set(found) else found.tolist()

    def _futility(self, rule: Any) -> Any:
        if isinstance(rule, FixedBounds):
            if not self._sources:
                raise _UnclearError(None)
            return replace(rule, bounds=self._interim([*rule.bounds, -np.inf], -np.inf))
        for name in ("drift", "effect", "hazard_ratio") if isinstance(rule, BetaSpending) else ():
            if isinstance(values := getattr(rule, name), tuple):
                at_last = values[self._unmoved.get(len(self._new) - 1, -1)]
                return replace(rule, **{name: (*self._interim(values, _UNKNOWN), at_last)})
        return rule

    def _tests(self, tests: Sequence[Any]) -> list[Any]:
        """An added look takes the nearest planned look's test, as an unplanned one does."""
        described = [plain(test) for test in tests]
        found = []
        for look, sources in enumerate(self._sources):
            nearest = int(np.argmin(np.abs(self._old - self._new[look])))
            first, *others = (nearest if source is None else source for source in sources)
            if any(described[other] != described[first] for other in others):
                raise _UnclearError(look)
            found.append(tests[first])
        return [*found, tests[-1]]


def _between(old: range, count: int) -> list[set[int | None]]:
    """For so many new looks, in the gap between two that did not move."""
    if len(old) == count:
        return [{source} for source in old]
    added: set[int | None] = {None} if count > len(old) else set()
    return [added | set(old) for _ in range(count)]
