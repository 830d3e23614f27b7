"""Sphinx settings. Neither the build nor the built manual needs a network."""

from dataclasses import dataclass, field
from typing import Any

from sphinx.application import Sphinx
from sphinxcontrib.bibtex.plugin import register_plugin
from sphinxcontrib.bibtex.style.referencing import BracketStyle
from sphinxcontrib.bibtex.style.referencing.author_year import AuthorYearReferenceStyle

from sksurvseq import __version__

project = "sksurvseq"
release = __version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # copies MathJax and its fonts into the built manual
    "sphinxcontrib.bibtex",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
smartquotes = False  # a quoted value, such as "logrank", must be fit to copy

myst_enable_extensions = ["amsmath", "colon_fence", "deflist", "dollarmath"]
myst_heading_anchors = 3

# A name in single backticks is a link if it is a public object, and code otherwise.
default_role = "py:obj"
autodoc_typehints = "none"
# The two names differ only in case, which some file systems ignore.
autosummary_filename_map = {
    "sksurvseq.design.Characteristics": "sksurvseq.design.Characteristics-class"
}
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

bibtex_bibfiles = ["references.bib"]
bibtex_default_style = "plain"
bibtex_reference_style = "author_year_round"


def round_brackets() -> BracketStyle:
    return BracketStyle(left="(", right=")", sep="; ")


@dataclass
class AuthorYearRound(AuthorYearReferenceStyle):
    """Cite as the docstrings do: Cox (1972), and not Cox [1972]."""

    bracket_textual: BracketStyle = field(default_factory=round_brackets)
    bracket_parenthetical: BracketStyle = field(default_factory=round_brackets)


register_plugin("sphinxcontrib.bibtex.style.referencing", "author_year_round", AuthorYearRound)


def link_across_modules(app: Sphinx, env: Any, node: Any, text: Any) -> Any:
    """Let a docstring name a class of another public module without that module's path."""
    target = node["reftarget"]
    if node.get("refdomain") != "py" or not target[0].isupper():
        return None
    node["refspecific"] = True
    domain = env.get_domain("py")
    return domain.resolve_xref(env, node["refdoc"], app.builder, "class", target, node, text)


def setup(app: Sphinx) -> None:
    app.connect("missing-reference", link_across_modules)
