"""Plots. Each function draws on `ax`, or on a new figure, and returns the axes."""

from . import _matplotlib as _matplotlib
from ._events import plot_cumulative_incidence, plot_mean_count
from ._follow_up import plot_follow_up
from ._forecast import plot_forecast
from ._graph import plot_graph
from ._looks import plot_boundaries, plot_effect
from ._planning import plot_power, plot_sample_size, plot_spending, plot_stopping_rates
from ._survival import plot_survival

__all__ = [
    "plot_boundaries",
    "plot_cumulative_incidence",
    "plot_effect",
    "plot_follow_up",
    "plot_forecast",
    "plot_graph",
    "plot_mean_count",
    "plot_power",
    "plot_sample_size",
    "plot_spending",
    "plot_stopping_rates",
    "plot_survival",
]
