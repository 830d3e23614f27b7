"""Putting the report together."""

import os
import platform
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from ..._files import write_atomically
from ..._looks.monitoring import monitoring_of
from ..._summary import Heading, blocks_to_html
from ..._version import __version__
from ..summary import sections
from ._figures import figures

_OPENING = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="generator" content="sksurvseq report">
"""
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "scikit-survival", "matplotlib")


def write_report(monitor: Any, path: str | os.PathLike[str], title: str | None) -> None:
    target = Path(path)
    if target.suffix.lower() in (".pdf", ".doc", ".docx", ".rtf"):
        raise ValueError(
            f"The report is HTML, so it cannot be {target.name!r}. End the name in .html, and "
            "print it from a browser for a PDF."
        )
    _refuse_to_replace_another_file(target)
    heading = escape("Interim monitoring report" if title is None else str(title))
    parts = [
        f"<section>{blocks_to_html([Heading(title), *blocks], 'h2')}</section>"
        for title, blocks in sections(monitoring_of(monitor)).items()
    ]
    if plots := "\n".join(figures(monitor)):
        parts.append(f"<section><h2>Plots</h2>\n{plots}</section>")
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    versions = f"sksurvseq {__version__} on Python {platform.python_version()}, with {libraries}"
    style = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    page = [
        _OPENING + '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<h1>{heading}</h1>",
        *parts,
        f"<footer>Made by {escape(versions)}.</footer>\n</body>\n</html>\n",
    ]
    write_atomically(target, "\n".join(page))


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
