"""What a section of the report is made of."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, TypeAlias

from matplotlib import figure, rc_context

from .._utils.text import Block, blocks_to_html
from ..plotting._canvas import FIGURE, axes

_HASHED_ID = re.compile(
    rb'(?:(?<= id=")|(?<=href="#)|(?<="url\(#))[a-zA-Z]\w*?[0-9a-f]{10}(?=[")])'
)


@dataclass(frozen=True)
class Html:
    """Markup whose every piece of text has been escaped."""

    markup: str

    def html(self) -> str:
        return self.markup


@dataclass(frozen=True)
class Figure:
    draw: Callable[[Any], Any]
    caption: str
    height: float = 3.4

    def html(self) -> str:
        image = io.BytesIO()
        # Text stays text, so the browser can show characters that matplotlib's fonts lack.
        with (
            warnings.catch_warnings(),
            rc_context({"svg.fonttype": "none", "svg.hashsalt": "fixed"}),
        ):
            warnings.filterwarnings("ignore", "Glyph .* missing from", UserWarning)
            canvas = figure.Figure(**FIGURE)
            canvas.set_size_inches(7, self.height)
            self.draw(axes(canvas.subplots()))
            canvas.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
        markup = _with_numbered_ids(image.getvalue())
        source = "data:image/svg+xml;base64," + base64.b64encode(markup).decode()
        text = escape(self.caption)
        return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'


Part: TypeAlias = Block | Figure | Html


def to_html(parts: Sequence[Part]) -> str:
    own = (blocks_to_html([p], "h3") if isinstance(p, Block) else p.html() for p in parts)
    return "\n".join(own)


def _with_numbered_ids(svg: bytes) -> bytes:
    """Matplotlib names a shape by a hash of its last bits, which say more than the plot shows."""
    names: dict[bytes, bytes] = {}

    def numbered(found: re.Match[bytes]) -> bytes:
        return names.setdefault(found[0], b"shape%d" % len(names))

    return re.sub(rb"<[^>]*>", lambda tag: _HASHED_ID.sub(numbered, tag[0]), svg)
