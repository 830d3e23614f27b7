"""The report's plots, as images inside the page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from typing import Any

from ..._looks.monitoring import monitoring_of
from ...plotting._canvas import FIGURE
from ...plotting._looks import effect_obstacle, plot_boundaries, plot_effect
from ...plotting._survival import plot_survival, source_of_curves


def figures(monitor: Any) -> Iterator[str]:
    record = monitoring_of(monitor).record
    if not record.analysed:
        return
    yield _figure(partial(plot_boundaries, monitor), "The statistic and its bounds.")
    if effect_obstacle(record) is None:
        yield _figure(partial(plot_effect, monitor), "The effect at each look.")
    where = record.name(record.reported)
    if source_of_curves(monitor) is not None:
        yield _figure(partial(plot_survival, monitor), f"Kaplan-Meier curves at {where}.")
    else:
        yield (
            f"<p>There are no survival curves for {escape(where)}: they need that look's patient "
            "rows, which a saved history does not hold, and a built-in test of two arms.</p>"
        )


def _figure(draw: Callable[..., Any], caption: str) -> str:
    # Imported after `plotting`, which explains a missing matplotlib.
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    image = io.BytesIO()
    # Text stays text, so the browser can show characters that matplotlib's fonts lack.
    with warnings.catch_warnings(), rc_context({"svg.fonttype": "none", "svg.hashsalt": "fixed"}):
        warnings.filterwarnings("ignore", "Glyph .* missing from", UserWarning)
        figure = Figure(**FIGURE)
        draw(ax=figure.subplots())
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    text = escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'
