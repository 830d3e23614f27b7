"""What a section of the report is made of."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ..._utils.text import Block, blocks_to_html
from .figures import Figure


@dataclass(frozen=True)
class Html:
    """Markup whose every piece of text has been escaped."""

    markup: str


Part: TypeAlias = Block | Figure | Html


def to_html(parts: Sequence[Part]) -> str:
    return "\n".join(map(_one, parts))


def _one(part: Part) -> str:
    if isinstance(part, Html):
        return part.markup
    return part.html() if isinstance(part, Figure) else blocks_to_html([part], "h3")
