"""Sphinx settings."""

from sksurvseq import __version__

project = "sksurvseq"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator, TransformerMixin, BaseCrossValidator, ValueError, Warning",
    "exclude-members": (
        "get_metadata_routing, set_fit_request, set_score_request, set_partial_fit_request"
    ),
}
numpydoc_show_class_members = False
