"""The events so far, and when those to come are expected."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from .._forecast.result import Forecast
from ._canvas import BLUE, SKY, VERMILION, axes, label_axes, legend, unit_label
from ._scales import date_axis


def plot_forecast(forecast: Forecast, *, ax: Axes | None = None) -> Axes:
    """Draw the events against time, with 90% prediction intervals for future events and looks.

    Parameters
    ----------
    forecast : Forecast
        From a monitor's `forecast`, or from `forecast_events`.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The plot.

    Examples
    --------
    >>> from sksurvseq.datasets import load_cgd
    >>> from sksurvseq.simulation import forecast_events
    >>> cut = {"data_cutoff": "1989-07-15", "time_unit": "days"}
    >>> plot_forecast(forecast_events(*load_cgd(), events=[35, 45], **cut)).get_ylabel()
    'Events'
    """
    if not isinstance(forecast, Forecast):
        raise TypeError(
            f"forecast must be a result of forecast or forecast_events; got {forecast!r}."
        )
    ax, curve = axes(ax), forecast.curve.dropna(subset="at")
    table = forecast.table.dropna(subset="at")
    end = curve[["at", "at_upper"]].max().max()
    known = curve[curve["at_lower"] == curve["at_upper"]]
    limits = curve["at_lower"], curve["at_upper"].fillna(end)
    band = ax.fill_betweenx(curve["events"], *limits, color=SKY, alpha=0.35, lw=0)
    entries: list[tuple[Any, str]] = [
        (ax.plot(known["at"], known["events"], color="black", zorder=3)[0], "so far"),
        (ax.plot(curve["at"], curve["events"], "--", color=BLUE)[0], "expected"),
        (band, "90% range"),
    ]
    ax.hlines(table["events"], table["at_lower"], table["at_upper"].fillna(end), color=VERMILION)
    points = ax.plot(table["at"], table["events"], "o", color=VERMILION)[0]
    entries.append((points, "look" if "look" in table else "count asked for"))
    if pd.api.types.is_datetime64_any_dtype(curve["at"]):
        date_axis(ax)
    else:
        ax.set_xlabel(unit_label("Calendar time", forecast.time_unit))
    ax.set_ylim(bottom=0)
    label_axes(ax, None, "Events")
    legend(ax, entries)
    return ax
