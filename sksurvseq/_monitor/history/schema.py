"""Typed tables of keys, and reading and writing JSON by them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..._bounds.stopping import DECISIONS, Decision

DAMAGE = (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError)
_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_TYPE_NAMES |= {Decision: "a decision"}


@dataclass(frozen=True)
class Key:
    kind: Any  # a type, a section, [kind] for a list, or (kind, kind) for a pair
    nullable: bool = False
    since: int = 1  # the first format that has it
    before: Any = None  # its value in older files, unless `migrations` works one out
    attribute: str | None = None


class Section:
    """One kind of JSON object: `make` builds it from its attributes, and `read` gives them."""

    def __init__(self, make: Callable, read: Callable = vars, /, **keys: Any) -> None:
        self.make, self.read = make, read
        self.keys = {name: k if isinstance(k, Key) else Key(k) for name, k in keys.items()}


def encode(value: Any, kind: Any) -> Any:
    """Strict JSON has no infinity or NaN, so they are written as "inf", "-inf" and "nan"."""
    if isinstance(kind, Section) and value is not None:
        own, keys = kind.read(value), kind.keys.items()
        return {name: encode(own[key.attribute or name], key.kind) for name, key in keys}
    if isinstance(kind, list | tuple) and value is not None:
        return [encode(item, kind[0]) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def decode(value: Any, kind: Any, where: str, version: int) -> Any:
    """No key of the file's own format takes a default, and no value is converted."""
    if isinstance(kind, Section) and isinstance(value, dict):
        value = {name: key.before for name, key in kind.keys.items() if key.since > version} | value
        for name in sorted(kind.keys.keys() ^ value.keys()):
            problem = "lacks the" if name in kind.keys else "has the unknown"
            raise ValueError(f"{where or 'it'} {problem} key {name!r}")
        found = {}
        for name, key in kind.keys.items():
            if (item := value[name]) is not None or not key.nullable:
                item = decode(item, key.kind, f"{where}.{name}".lstrip("."), version)
            found[key.attribute or name] = item
        return kind.make(**found)
    is_list = isinstance(kind, list | tuple)
    if is_list and isinstance(value, list) and len(kind) in (1, len(value)):
        return tuple(decode(v, kind[0], f"{where}[{k}]", version) for k, v in enumerate(value))
    if kind is float and (type(value) in (int, float) or value in ("inf", "-inf", "nan")):
        return float(value)
    if type(value) is kind or (kind is Decision and value in DECISIONS):
        return value if kind is dict else kind(value)
    wanted = "a list" if is_list else _TYPE_NAMES.get(kind, "a table of keys")
    raise ValueError(f"{where} must be {wanted}, and is {repr(value)[:60]}")
