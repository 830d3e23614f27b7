"""The graph by which alpha passes between hypotheses."""

import numpy as np
from matplotlib.axes import Axes

from .._hypotheses.estimator import MultipleTestingMonitor, family_state_of
from .._hypotheses.plan import FamilyPlan, FamilySettings
from .._hypotheses.state import FamilyState
from .._utils.arguments import check_count
from .._utils.text import level_text
from ._canvas import BLUE, GREY, LITERAL, axes, wrapped

_WIDTH = 1.7  # of the ellipse on which the hypotheses lie, whose height is 1
_BEND = 0.3  # how far from the straight line the control point of a two-way arrow lies
_LABEL_AT = 0.4  # of an arrow's length; short of the middle, where opposite ones cross


def plot_graph(
    trial: MultipleTestingMonitor, analysis: int | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the hypotheses with their levels, and arrows with the shares that they pass on.

    Parameters
    ----------
    trial : MultipleTestingMonitor
        It need not be fitted.
    analysis : int, optional
        Draw the graph as it stood after this analysis, with the rejected hypotheses in grey. 0 is
        the start. The default is the latest analysis, or the start if there has been none.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The plot.

    Examples
    --------
    >>> from sksurvseq import ExternalTest
    >>> trial = MultipleTestingMonitor(
    ...     {"response": ExternalTest(), "pain": ExternalTest()},
    ...     alpha={"response": 0.025},
    ...     transitions={"response": {"pain": 1}},
    ... )
    >>> plot_graph(trial).get_title()
    'At the start'
    """
    if not isinstance(trial, MultipleTestingMonitor):
        raise TypeError(f"trial must be a MultipleTestingMonitor; got {repr(trial)[:200]}.")
    if hasattr(trial, "results_"):
        state = family_state_of(trial)
    else:
        state = FamilyState(FamilyPlan.read(FamilySettings.of(trial)), {})
    held = len(state.analyses)
    if analysis is not None and check_count("analysis", analysis, at_least=0) > held:
        raise ValueError(
            f"analysis must be at most {held}, the number held so far, or 0 for the start; got "
            f"{analysis}."
        )
    return draw_graph(state, held if analysis is None else int(analysis), ax)


def draw_graph(state: FamilyState, held: int, ax: Axes | None) -> Axes:
    ax, graph, names = axes(ax), state.graph(held), state.plan.names
    # Clockwise, from the top left.
    angles = np.pi / 2 + np.pi / len(names) * (1 - 2 * np.arange(len(names)))
    places = np.column_stack([_WIDTH * np.cos(angles), np.sin(angles)])
    size, boxes = "medium" if len(names) <= 6 else "x-small", []
    for name, level, (x, y) in zip(names, graph.levels, places, strict=True):
        is_rejected = state.standings(held)[name].is_rejected
        status = (
            f"rejected at\nanalysis {state.rejected[name] + 1}"
            if is_rejected
            else f"alpha = {level_text(level)}"
        )
        box = {
            "boxstyle": "round,pad=0.5",
            "facecolor": "white",
            "edgecolor": BLUE,
            "linewidth": 1.5,
        }
        if is_rejected:
            box |= {"facecolor": "#eeeeee", "edgecolor": GREY, "linestyle": "--"}
        label = f"{wrapped(name, 22)}\n{status}"
        text = ax.text(x, y, label, ha="center", va="center", fontsize=size, bbox=box, **LITERAL)
        boxes.append(text.get_bbox_patch())
    for source, target in np.argwhere(graph.transitions > 0):
        start, end = places[source], places[target]
        bend = _BEND / np.linalg.norm(end - start) if graph.transitions[target, source] else 0
        arrow = {"arrowstyle": "-|>", "color": "black", "connectionstyle": f"arc3,rad={bend}"}
        ends = {"patchA": boxes[source], "patchB": boxes[target], "mutation_scale": 15}
        ax.annotate("", end, start, arrowprops=arrow | ends, zorder=4)
        aside = 2 * _LABEL_AT * (1 - _LABEL_AT) * bend * (end - start)[::-1] * [1, -1]
        share, white = _share_text(graph.transitions[source, target]), {"color": "white", "pad": 1}
        x, y = start + _LABEL_AT * (end - start) + aside
        ax.text(x, y, share, ha="center", va="center", fontsize="small", bbox=white, zorder=5)
    low, high = places.min(axis=0), places.max(axis=0)
    ax.set(xlim=(low[0] - 0.8, high[0] + 0.8), ylim=(low[1] - 0.45, high[1] + 0.45), aspect="equal")
    ax.set_axis_off()
    ax.set_title(f"After {state.name(held - 1)}" if held else "At the start", **LITERAL)
    return ax


def _share_text(share: float) -> str:
    """Short, unless that would hide a tiny share that is kept back."""
    return f"{share:.12g}" if 0.999 < share < 1 else f"{share:.3g}"
