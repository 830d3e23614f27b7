"""What a report is made of. Every piece of text is plain, and the template escapes it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from .._utils.text import Block, Heading

ALL_COLUMNS = 99  # as a table's `labels`


@dataclass(frozen=True)
class Technical:
    """Text that may name arguments. The committee reads it without them, the appendix in full."""

    text: str


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # in `report_tables`
    title: str
    values: pd.DataFrame
    cells: pd.DataFrame  # as printed
    notes: Sequence[str | Technical] = ()
    labels: int = 1  # how many of the first columns hold words, and not figures
    hypothesis: str | None = None  # of one that stands outside that hypothesis' section
    same_as: str | None = None  # a hypothesis whose table is printed in its place


@dataclass(frozen=True)
class Figure:
    draw: Callable[[Any], Any]
    caption: str
    height: float = 3.4


@dataclass(frozen=True)
class Verdict:
    headline: str
    lines: Sequence[str]


@dataclass(frozen=True)
class Warnings:
    items: Sequence[Technical]


@dataclass(frozen=True)
class Remarks:
    """The place of the statistician's own."""


@dataclass(frozen=True)
class SideBySide:
    columns: Sequence[Sequence["Part"]]


@dataclass(frozen=True)
class InAppendix:
    title: str
    parts: Sequence["Part"]


Part: TypeAlias = (
    Heading
    | str
    | Technical
    | Table
    | Figure
    | Verdict
    | Warnings
    | Remarks
    | SideBySide
    | InAppendix
)


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]
    hypothesis: str | None = None


@dataclass(frozen=True)
class Content:
    blind: str | None
    cut_off: str
    first_page: Sequence[Part]
    sections: Sequence[Section]  # empty ones are left out
    appendix: Sequence[Part]


def walk(parts: Iterable[Part]) -> Iterator[Part]:
    """Each part, and then those inside it."""
    for part in parts:
        yield part
        match part:
            case SideBySide(columns):
                yield from walk(own for column in columns for own in column)
            case Warnings(inside) | InAppendix(_, inside) | Table(notes=inside):
                yield from walk(inside)


def from_blocks(blocks: Iterable[Block], name: str) -> list[Part]:
    """Of a summary, whose one table is of words."""
    return [
        Table(name, "", block, block.rename(columns=str.capitalize), labels=ALL_COLUMNS)
        if isinstance(block, pd.DataFrame)
        else block
        for block in blocks
    ]


@dataclass(frozen=True)
class Row:
    """Of a table with a column for each arm."""

    labels: Sequence[str]
    keys: Mapping[str, Any]
    by_arm: Sequence[tuple[Mapping[str, Any], str]]  # the values, and their cell


def table_by_arm(
    name: str,
    title: str,
    arms: Sequence[str],
    rows: Sequence[Row],
    notes: Sequence[str | Technical] = (),
    headings: Sequence[str] = ("",),
) -> Table:
    values = [
        {**row.keys, "arm": arm, **own}
        for row in rows
        for arm, (own, _) in zip(arms, row.by_arm, strict=True)
    ]
    cells = [[*row.labels, *(cell for _, cell in row.by_arm)] for row in rows]
    shown = pd.DataFrame(cells, columns=[*headings, *arms])
    return Table(name, title, pd.DataFrame(values), shown, notes, len(headings))


def table_of_rows(
    name: str,
    title: str,
    rows: Sequence[tuple[Mapping[str, Any], Mapping[str, str]]],
    notes: Sequence[str | Technical] = (),
    labels: int = 1,
) -> Table:
    """Each row has its values and its cells, by column."""
    values, cells = (_frame([row[side] for row in rows]) for side in (0, 1))
    return Table(name, title, values, cells.fillna("-"), notes, labels)


def _frame(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The row with the most columns sets their order."""
    columns = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    return pd.DataFrame(list(rows), columns=list(columns))
