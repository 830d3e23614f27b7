"""What the plots share: colours, axes, legends, and text that stays text."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._kernels.sample import Array
from .._utils.text import units_text

# Okabe and Ito's palette. Lines differ in dashes or markers too, for print in grey.
BLUE, VERMILION, ORANGE, SKY = "#0072B2", "#D55E00", "#E69F00", "#56B4E9"
COLOURS = (BLUE, VERMILION, ORANGE, "#009E73", "#CC79A7", SKY)
GREY = "#777777"
REASONS: dict[str, dict[str, Any]] = {
    "efficacy": {"color": BLUE, "marker": "^", "linestyle": "--"},
    "safety": {"color": VERMILION, "marker": "v", "linestyle": "-."},
    "futility": {"color": ORANGE, "marker": "s", "linestyle": ":"},
}
FIGURE: dict[str, Any] = {"figsize": (7, 4.2), "layout": "constrained"}
# Without this, a label with dollar signs would be read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        # Only a new figure needs pyplot, and with it a backend.
        from matplotlib import pyplot

        ax = pyplot.subplots(**FIGURE)[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def series_style(position: int) -> dict[str, Any]:
    dashes, markers = ("-", "--", "-.", ":"), "os^vD"
    colour, dash, marker = (each[position % len(each)] for each in (COLOURS, dashes, markers))
    return {"color": colour, "linestyle": dash, "marker": marker, "markersize": 4}


def wrapped(label: Any, width: int) -> str:
    printable = "".join(c if c.isprintable() else " " for c in str(label))
    return textwrap.fill(printable, width, max_lines=4, placeholder=" ...")


def shortened(label: Any, width: int) -> str:
    """On one line, with its end, which is often what tells two labels apart."""
    line, end = wrapped(label, 10_000), width // 3
    return line if len(line) <= width else f"{line[: width - end - 3]}...{line[-end:]}"


def label_axes(ax: Axes, x: str | None, y: str, endpoint: str | None = None) -> None:
    if x is not None:
        ax.set_xlabel(wrapped(x, 70), **LITERAL)
    lines = [wrapped(y, 42)] if endpoint is None else [wrapped(endpoint, 36), wrapped(y, 36)]
    ax.set_ylabel("\n".join(lines), **LITERAL)


def legend(ax: Axes, entries: Sequence[tuple[Any, Any]], width: int = 78) -> None:
    """Above the axes, where it hides nothing. `width` is that of the axes, in characters."""
    labels = [wrapped(label, 70) for _, label in entries]
    columns = max(width // (max(map(len, labels)) + 5), 1)
    box = ax.legend(
        [handle for handle, _ in entries],
        ["label"] * len(labels),  # some versions drop a label that starts with an underscore
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)


def unit_label(name: str, unit: str | None) -> str:
    return f"{name} ({units_text(unit)})"


def finite(values: Any) -> Array:
    """An infinite bound cannot be crossed, so it is a gap in its line."""
    numbers = np.asarray(values, dtype=float)
    return np.where(np.isfinite(numbers), numbers, np.nan)
