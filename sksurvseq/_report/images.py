"""A figure as an image inside the page."""

import base64
import io
import re
import warnings
from typing import Any

from matplotlib import figure, rc_context

from ..plotting._canvas import FIGURE, axes
from .parts import Figure

_HASHED_ID = re.compile(
    rb'(?:(?<= id=")|(?<=href="#)|(?<="url\(#))[a-zA-Z]\w*?[0-9a-f]{10}(?=[")])'
)
# Text stays text, so the browser can show characters that matplotlib's fonts lack.
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "fixed", "font.size": 9}


def image_source(part: Figure) -> str:
    image = io.BytesIO()
    with warnings.catch_warnings(), rc_context(_STYLE):
        warnings.filterwarnings("ignore", "Glyph .* missing from", UserWarning)
        canvas = figure.Figure(**FIGURE)
        canvas.set_size_inches(7, part.height)
        part.draw(axes(canvas.subplots()))
        canvas.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    markup = _with_numbered_ids(image.getvalue())
    return "data:image/svg+xml;base64," + base64.b64encode(markup).decode()


def _with_numbered_ids(svg: bytes) -> bytes:
    """Matplotlib names a shape by a hash of its last bits, which say more than the plot shows."""
    names: dict[bytes, bytes] = {}

    def numbered(found: re.Match[bytes]) -> bytes:
        return names.setdefault(found[0], b"shape%d" % len(names))

    return re.sub(rb"<[^>]*>", lambda tag: _HASHED_ID.sub(numbered, tag[0]), svg)
