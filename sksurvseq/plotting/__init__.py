"""Plots. Each function draws on `ax`, or on a new figure, and returns the axes."""

from importlib.util import find_spec

if find_spec("matplotlib") is None:
    raise ImportError(
        "Plots and reports need matplotlib: install sksurvseq with its 'plot' extra, or run "
        "pip install matplotlib."
    )

from ._follow_up import plot_follow_up
from ._looks import plot_boundaries, plot_effect
from ._planning import plot_power, plot_sample_size, plot_spending, plot_stopping_rates
from ._survival import plot_survival

__all__ = [
    "plot_boundaries",
    "plot_effect",
    "plot_follow_up",
    "plot_power",
    "plot_sample_size",
    "plot_spending",
    "plot_stopping_rates",
    "plot_survival",
]
