"""A report's content as an HTML file."""

import os
import platform
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from .._utils.files import write_atomically
from .._utils.text import Heading, under_headings
from .._utils.version import __version__
from .images import image_source
from .options import Identity
from .parts import Content, Figure, InAppendix, Part, Section, Table, Technical, walk
from .plain import plain

_KINDS = {
    None: ("Closed report", "unblinded results, for the monitoring committee only"),
    "coded": ("Coded report", "results by coded arm, for the monitoring committee only"),
    "open": ("Open report", "arms pooled, for the open session"),
}
# Every release has begun its reports so.
_OPENING = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="generator" content="sksurvseq report">
"""
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "scikit-survival", "matplotlib")
_ONE_VALUE = re.compile(r"\b\d{4}-\d\d-\d\d\b|\b\d[\d,]* / [\d,]*\d\b")
_FOOTER_WIDTH = 30
_ROWS_ON_A_PAGE = 24  # a longer table may run on to the next


def write_page(
    path: str | os.PathLike[str], identity: Identity, make: Callable[[], Content]
) -> None:
    """The content takes long to make, so the path is checked first."""
    target = Path(path)
    if target.suffix.lower() in (".pdf", ".doc", ".docx", ".rtf"):
        raise ValueError(
            f"The report is HTML, so it cannot be {target.name!r}. End the name in .html, and "
            "print it from a browser for a PDF."
        )
    _refuse_to_replace_another_file(target)
    page = _render(identity, make())
    write_atomically(target, lambda: page)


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


def _render(identity: Identity, content: Content) -> str:
    templates = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters |= {
        "kind": lambda part: type(part).__name__,
        "plain": plain,
        "image_source": image_source,
        "css_text": _css_text,
        "unbroken": _unbroken,
        "kept_together": _kept_together,
    }
    templates.tests["long"] = _is_long
    kind, audience = _KINDS[content.blind]
    sections = [*content.sections, Section("Appendix", list(_appendix(content)))]
    return _OPENING + templates.get_template("report.html").render(
        identity=identity,
        content=content,
        sections=[section for section in sections if section.parts],
        kind=kind,
        audience=audience,
    )


def _appendix(content: Content) -> Iterator[Part]:
    yield from content.appendix
    in_full = dict[str, None]()
    for section in (Section("", content.first_page), *content.sections):
        whose = f"{section.hypothesis}: " if section.hypothesis else ""
        for part in walk(section.parts):
            if isinstance(part, InAppendix):
                yield from under_headings({whose + part.title: part.parts})
            elif isinstance(part, Technical) and plain(part.text) != part.text:
                in_full[whose + part.text] = None
    yield from under_headings({"Messages in full, for the statistician": list(in_full)})
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    yield Heading("Versions")
    yield (
        f"Made by sksurvseq {__version__} on Python {platform.python_version()}, with {libraries}."
    )


def _css_text(text: str) -> str:
    """One short line for a CSS string, in which no character can end it or the style sheet."""
    line = " ".join(text.split())
    if len(line) > _FOOTER_WIDTH:
        line = textwrap.wrap(line, _FOOTER_WIDTH - 3)[0] + "..."
    return "".join(c if c.isascii() and c.isalnum() else f"\\{ord(c):06x}" for c in line)


def _unbroken(text: str) -> Markup:
    """A browser would break a line inside a date, or inside a count of events among subjects."""
    return Markup(_ONE_VALUE.sub(r"<span>\g<0></span>", str(escape(text))))


def _is_long(part: Part) -> bool:
    return isinstance(part, Table) and len(part.cells) > _ROWS_ON_A_PAGE


def _kept_together(parts: Sequence[Part]) -> list[list[Part]]:
    """A heading, the words after it and its first plot or table go on one page."""
    groups: list[list[Part]] = [[]]
    is_open = True  # the section's own heading comes first
    for part in (own for own in parts if not isinstance(own, InAppendix)):
        follows_heading = not groups[-1] or isinstance(groups[-1][-1], Heading)
        if isinstance(part, Heading) and not follows_heading:
            is_open = True
            groups.append([])
        elif not is_open:
            groups.append([])
        groups[-1].append(part)
        is_open &= not isinstance(part, Figure | Table)
    return groups
