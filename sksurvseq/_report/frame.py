"""The page around a report's sections, and its file."""

import os
import platform
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

from .._utils.files import write_atomically
from .._utils.text import Heading
from .._utils.version import __version__
from .data import ReportOptions
from .parts import Part, to_html

_MARKS = {
    None: "Confidential: unblinded results, for the monitoring committee only",
    "coded": "Confidential: coded results, for the monitoring committee only",
    "open": "Confidential: open session, arms pooled",
}
_OPENING = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="generator" content="sksurvseq report">
"""
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "scikit-survival", "matplotlib")


@dataclass(frozen=True)
class Content:
    cut_off: str
    first_page: Sequence[Part]
    sections: Sequence[tuple[str, Sequence[Part]]]  # empty ones are left out
    appendix: Sequence[Part]


def write_page(
    path: str | os.PathLike[str], options: ReportOptions, make: Callable[[], Content]
) -> None:
    """The content takes long to make, so the path is checked first."""
    target = Path(path)
    if target.suffix.lower() in (".pdf", ".doc", ".docx", ".rtf"):
        raise ValueError(
            f"The report is HTML, so it cannot be {target.name!r}. End the name in .html, and "
            "print it from a browser for a PDF."
        )
    _refuse_to_replace_another_file(target)
    heading = escape("Interim monitoring report" if options.title is None else str(options.title))
    content = make()
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    versions = f"sksurvseq {__version__} on Python {platform.python_version()}, with {libraries}"
    appendix = [*content.appendix, Heading("Versions"), f"Made by {versions}."]
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    page = [
        _OPENING + '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title>\n<style>\n{style}</style>\n</head>\n<body>",
        f'<section class="first"><p class="mark">{_MARKS[options.blind]}</p>\n<h1>{heading}</h1>',
        f'<p class="cut">{escape(content.cut_off)}</p>',
        f"{to_html(content.first_page)}</section>",
        *(
            f"<section><h2>{escape(title)}</h2>\n{to_html(parts)}</section>"
            for title, parts in [*content.sections, ("Appendix", appendix)]
            if parts
        ),
        "</body>\n</html>\n",
    ]
    write_atomically(target, lambda: "\n".join(page))


def _refuse_to_replace_another_file(target: Path) -> None:
    if not target.is_file():
        return
    with target.open("rb") as file:
        opening = file.read(len(_OPENING))
    if opening and opening != _OPENING.encode():
        raise FileExistsError(
            f"{str(target)!r} exists and is not an earlier report. Choose another name, or delete "
            "that file first."
        )
