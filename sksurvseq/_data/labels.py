"""Labels of arms, strata and subjects: which are one text, and which are suspiciously alike."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.sample import Array

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_MAX_TO_COMPARE = 200  # labels, each with every other
_MIN_MISSPELT_WORD = 4  # "A" and "B", or "II" and "III", are meant to differ
_RARER_BY = 4
# Not those that tell labels apart, as in "HER2+" or "<65".
_OUTER_MARKS = " .,;:'\"*_`~#!?|/\\\u2018\u2019\u201c\u201d"


def is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iufb" and not isinstance(column.dtype, pd.CategoricalDtype)


def as_number(value: Any) -> float:
    """The number that a value is or spells, else NaN."""
    if isinstance(value, np.datetime64 | np.timedelta64) or "_" in str(value):
        return np.nan
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def _one_form(label: Any) -> Any:
    """Text that looks the same is the same: spacing and Unicode forms do not count."""
    text = label.decode() if isinstance(label, bytes) else label
    if not isinstance(text, str):
        return text
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split()) or None


def read_labels(column: pd.Series) -> tuple[Array, list[Any] | Array]:
    """Codes, -1 where missing or blank, and the labels."""
    plain = isinstance(column.dtype, np.dtype)
    codes, distinct = pd.factorize(column.to_numpy() if plain else column)
    if is_numeric(column):
        return codes, np.asarray(distinct)
    found = np.asarray(distinct, dtype=object).tolist()
    cleaned = [_one_form(label) for label in found]
    if cleaned == found:
        return codes, found
    merged, labels = pd.factorize(pd.Series(cleaned, dtype=object))
    return np.append(merged, -1)[codes], labels.tolist()


def in_sorted_order(codes: Array, labels: list[Any] | Array) -> tuple[Array, list[Any]]:
    """Codes that follow the labels' own order, and so do not depend on the order of the rows."""
    listed = labels.tolist() if isinstance(labels, np.ndarray) else labels
    order = sorted(range(len(listed)), key=lambda code: (_sort_key(listed[code]), code))
    return np.argsort(order)[codes], [listed[code] for code in order]


def _sort_key(label: Any) -> tuple[float, str]:
    number = as_number(label)
    return (np.inf, str(label)) if np.isnan(number) else (number, "")


def loosely(label: Any) -> Any:
    """What is left of a label when its type and case are ignored."""
    number = as_number(label)
    text = unicodedata.normalize("NFKC", str(_one_form(label))).casefold()
    return {"true": 1.0, "false": 0.0}.get(text, text) if np.isnan(number) else number


def _skeleton(label: Any) -> Any:
    """And then without accents, outer punctuation, or what parts two words."""
    text = loosely(label)
    if not isinstance(text, str):
        return text
    bare = "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
    return re.sub(r"(?<=[^\W\d_])[ _.-]+(?=\w)", "", bare.strip(_OUTER_MARKS) or bare)


def near_twins(labels: Sequence[Any], counts: Array) -> Iterator[tuple[int, int]]:
    """The positions of labels that are probably one label, typed in two ways."""
    skeletons = [_skeleton(label) for label in labels]
    first_seen: dict[Any, int] = {}
    for position, skeleton in enumerate(skeletons):
        if first_seen.setdefault(skeleton, position) != position:
            yield first_seen[skeleton], position
    if len(labels) > _MAX_TO_COMPARE:
        return
    for one, other in combinations(first_seen.values(), 2):
        rarer, commoner = sorted([counts[one], counts[other]])
        if _RARER_BY * rarer <= commoner and _is_one_slip(labels[one], labels[other]):
            yield one, other


def is_misspelt(one: Any, other: Any) -> bool:
    return _skeleton(one) == _skeleton(other) or _is_one_slip(one, other)


def _is_one_slip(one: Any, other: Any) -> bool:
    """Whether one word has a letter wrong, added or left out, or two letters swapped."""
    words = [re.findall(r"[^\W\d_]+|\S", str(loosely(label))) for label in (one, other)]
    differing = [pair for pair in zip(*words, strict=False) if pair[0] != pair[1]]
    if len(words[0]) != len(words[1]) or len(differing) != 1:
        return False
    short, long = sorted(differing[0], key=len)
    if len(long) < _MIN_MISSPELT_WORD or set(long) <= set("ivxabc"):  # as in "IIIA", "IIIB"
        return False
    at = next((i for i, letter in enumerate(short) if letter != long[i]), len(short))
    is_swapped = short == long[:at] + long[at : at + 2][::-1] + long[at + 2 :]
    return is_swapped or long[at + 1 :] in (short[at:], short[at + 1 :])
