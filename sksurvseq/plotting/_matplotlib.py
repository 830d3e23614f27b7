"""Imported first, to explain a missing matplotlib."""

from importlib.util import find_spec

if find_spec("matplotlib") is None:
    raise ImportError(
        "Plots and reports need matplotlib: install sksurvseq with its 'plot' extra, or run "
        "pip install matplotlib."
    )
