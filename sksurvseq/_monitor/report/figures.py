"""The report's plots, as images inside the page."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

from ...plotting._canvas import FIGURE, axes


@dataclass(frozen=True)
class Figure:
    draw: Callable[[Any], Any]
    caption: str
    height: float = 3.4

    def html(self) -> str:
        # Imported after `plotting`, which explains a missing matplotlib.
        from matplotlib import figure, rc_context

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
        source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
        text = escape(self.caption)
        return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'
