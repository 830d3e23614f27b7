"""Plots. Each function draws on `ax`, or on a new figure, and returns the axes."""

from .._drawing.follow_up import plot_follow_up
from .._drawing.looks import plot_boundaries, plot_effect
from .._drawing.survival import plot_survival
from ._planning import plot_power, plot_sample_size, plot_spending, plot_stopping_rates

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
