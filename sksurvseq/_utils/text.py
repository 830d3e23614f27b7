"""Text for people, which prints in a terminal and displays in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Heading:
    text: str


Block: TypeAlias = Heading | str | pd.DataFrame
_T = TypeVar("_T")


def under_headings(parts: Mapping[str, Sequence[_T]]) -> list[_T | Heading]:
    """Empty ones are left out."""
    found = list[_T | Heading]()
    for title, own in parts.items():
        found += [Heading(title), *own] if own else []
    return found


def number(value: float | None, digits: int = 4) -> str:
    """Significant digits, with a dash for what is missing or unbounded."""
    if value is None or not np.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e12 else f"{value:.{digits}g}"


def z_value(value: float) -> str:
    return f"{value:z.3f}" if np.isfinite(value) else "-"


def interval(low: float, high: float) -> str:
    if np.isfinite(low) and np.isfinite(high):
        return f"{number(low, 3)} to {number(high, 3)}"
    if np.isfinite(low) or np.isfinite(high):
        return f"above {number(low, 3)}" if np.isfinite(low) else f"below {number(high, 3)}"
    return "-"


def p_value(value: float, level: float | None = None) -> str:
    """Three digits, or more where those would pass for a round level, or for this one."""
    if value < 1e-300:
        return "below 1e-300"
    for digits in range(3, 7):
        shown = float(text := f"{value:.{digits}g}")
        is_round = shown == level or (1e-4 <= shown <= 0.1 and shown == float(f"{value:.2g}"))
        if not is_round or abs(shown - value) < 1e-6 * value:
            break
    return text


def listed(items: Iterable[Any]) -> str:
    """As in a sentence."""
    *most, last = map(str, items)
    return f"{', '.join(most)} and {last}" if most else last


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the other letters as they are."""
    return text[:1].upper() + text[1:]


def as_stated(value: float) -> str:
    """A figure that a user gave, with all its digits, unless they never end, as those of 1 / 3."""
    is_endless = abs(value) < 1000 and f"{value:.8g}" != f"{value:.11g}"
    return f"{value:,.{4 if is_endless else 8}g}"


def units_text(unit: str | None) -> str:
    return unit or "time units"


def one_unit(unit: str | None) -> str:
    return units_text(unit).removesuffix("s")


def percent(level: float) -> str:
    return f"{as_stated(100 * level)}%"


def level_text(alpha: float) -> str:
    """A one-sided level, with the digits that tell it from any other in a protocol."""
    return f"{alpha:.6g}"


def blocks_to_html(blocks: Sequence[Block], heading: str) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, Heading):
            parts.append(f"<{heading}>{escape(block.text)}</{heading}>")
        elif isinstance(block, str):
            parts.append(f"<p>{escape(block)}</p>")
        else:
            head = "".join(f"<th>{escape(str(name))}</th>" for name in block.columns)
            rows = (
                "<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>"
                for row in block.itertuples(index=False)
            )
            body = "\n".join(rows)
            parts.append(f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table>")
    return "\n".join(parts)


def _table_to_text(table: pd.DataFrame) -> str:
    columns = [[str(name), *map(str, cells)] for name, cells in table.items()]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(row) for row in zip(*padded, strict=True))


class Summary(str):
    """A string that also knows how to show itself as HTML."""

    _blocks: Sequence[Block]

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> Self:
        lines = []
        for block in blocks:
            if isinstance(block, Heading):
                lines += ["", block.text, "-" * len(block.text)]
            else:
                lines.append(block if isinstance(block, str) else _table_to_text(block))
        summary = cls("\n".join(lines).lstrip("\n"))
        summary._blocks = blocks
        return summary

    def followed_by(self, *blocks: Block) -> "Summary":
        return Summary.of([*self._blocks, *blocks])

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        # The classes stop notebooks from reading dollar signs in labels as mathematics.
        body = blocks_to_html(self._blocks, "h4")
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def with_unit(value: float, unit: str | None) -> str:
    return f"{value:g} {unit}" if unit else f"time {value:g}"
