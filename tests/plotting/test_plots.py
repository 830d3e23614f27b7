import itertools
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from pytest import approx
from scipy import stats
from sksurv.nonparametric import kaplan_meier_estimator

from sksurvseq import (
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    PairedYLS,
    RateRatio,
    WindowRMST,
    plotting,
)
from sksurvseq.boundaries import solve_boundaries
from sksurvseq.datasets import load_bladder, load_cgd
from sksurvseq.design import PairedDesign, sample_size
from sksurvseq.futility import FixedBounds
from sksurvseq.simulation import Scenario
from sksurvseq.spending import Custom, JennisonTurnbull, OBrienFleming, Pocock
from tests.support.data import CGD_LOOKS, random_trial

AWKWARD = "_$a^{b$ <script>alert(1)</script> & a label that goes on and on"
PAIRED = {"hazard_ratio": 0.7, "hazard_control": 0.5, "accrual": 3, "follow_up": 2, "frailty": 0.3}


@pytest.fixture(scope="module")
def monitor():
    X, y = load_cgd()
    return GroupSequentialMonitor(
        WindowRMST(180, treatment=AWKWARD),
        ["1988-09-01", *CGD_LOOKS],
        efficacy=Custom([0.5, 1], [0, 0.025]),
        safety=JennisonTurnbull(),
        futility=FixedBounds([-np.inf, 0, 0.5]),
        time_unit="days",
    ).fit(X.assign(arm=X["arm"].replace("interferon", AWKWARD)), y)


@pytest.fixture(scope="module")
def size():
    scenario = Scenario(1, treatment=stats.expon(scale=3), control=stats.expon(scale=2))
    plan = GroupSequentialMonitor(Logrank(), [1, 2], futility=FixedBounds([0]))
    return sample_size(plan, scenario, 0.8, n_trials=200, random_state=0)


def grid():
    return PairedDesign.grid(
        power=0.9, **PAIRED | {"follow_up": [2, 1], "hazard_ratio": [0.6, 0.7]}
    )


PLOTS = {
    "z": lambda monitor, _, ax: plotting.plot_boundaries(monitor, ax=ax),
    "effect scale": lambda monitor, _, ax: plotting.plot_boundaries(monitor, scale="effect", ax=ax),
    "effect": lambda monitor, _, ax: plotting.plot_effect(monitor, ax=ax),
    "survival": lambda monitor, _, ax: plotting.plot_survival(monitor, ax=ax),
    "follow-up": lambda *_, ax: plotting.plot_follow_up(
        *load_cgd(), looks=CGD_LOOKS, tau=180, time_unit="days", ax=ax
    ),
    "spending": lambda *_, ax: plotting.plot_spending(
        {AWKWARD: Pocock(), "": OBrienFleming()}, ax=ax
    ),
    "power": lambda *_, ax: plotting.plot_power(PairedDesign(**PAIRED), ax=ax),
    "monitored power": lambda _, size, ax: plotting.plot_power(size, ax=ax),
    "sample size": lambda *_, ax: plotting.plot_sample_size(grid(), "follow_up", ax=ax),
    "stopping": lambda _, size, ax: plotting.plot_stopping_rates(size.simulation, ax=ax),
}


def drawn_text(ax):
    def in_view(axis):
        low, high = sorted(axis.get_view_interval())
        return [t.label1 for t in axis.get_major_ticks() if low <= t.get_loc() <= high]

    texts = [ax.xaxis.label, ax.yaxis.label, *ax.texts, *in_view(ax.xaxis), *in_view(ax.yaxis)]
    return [text for text in texts + ax.get_legend().findobj(Text) if text.get_text()]


def by_label(ax):
    box = ax.get_legend()
    looks = {(line.get_color(), line.get_marker()): line for line in reversed(ax.lines)}
    return {
        text.get_text(): looks[handle.get_color(), handle.get_marker()]
        for text, handle in zip(box.get_texts(), box.legend_handles, strict=True)
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", PLOTS)
def test_labels_are_neither_clipped_nor_overlapping(name, monitor, size):
    given = pyplot.subplots()[1]
    assert PLOTS[name](monitor, size, ax=given) is given
    ax = PLOTS[name](monitor, size, ax=None)
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in drawn_text(ax)]
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    assert all(ax.figure.bbox.count_contains(box.corners()) == 4 for box in boxes)
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(
    ("scale", "columns"),
    [
        ("z", ["statistic", "upper", "lower"]),
        ("effect", ["estimate", "upper_effect", "lower_effect"]),
    ],
)
def test_the_path_and_bounds_are_those_of_the_results(scale, columns, monitor):
    lines = by_label(plotting.plot_boundaries(monitor, scale=scale))
    results = monitor.results_[1:].replace(np.inf, np.nan)
    names = ["z" if scale == "z" else "estimate", "efficacy bound", "safety bound"]
    for name, column in zip(names, columns, strict=True):
        np.testing.assert_allclose(lines[name].get_ydata(), results[column])
        np.testing.assert_array_equal(lines[name].get_xdata(), results["at"])
    assert np.isnan(lines["efficacy bound"].get_ydata()[0])


def test_the_intervals_are_the_repeated_ones(monitor):
    bars = plotting.plot_effect(monitor).collections[0].get_segments()
    expected = monitor.results_[["repeated_lower", "repeated_upper"]][2:]
    np.testing.assert_allclose([bar[:, 1] for bar in bars[1:]], expected)


def test_curves_shading_and_numbers_at_risk(trial):
    test = PairedYLS(tau=3).fit(trial)
    ax = plotting.plot_survival(test, time_unit="years")
    for line, arm in zip(ax.lines, (1, 0), strict=False):
        rows = trial[trial["arm"] == arm]
        times, survival = kaplan_meier_estimator(rows["event"], rows["time"])
        np.testing.assert_allclose(np.interp(times, *line.get_data()), survival)
    gained, lost = (
        abs(np.sum(x * np.roll(y, 1) - y * np.roll(x, 1))) / 2
        for x, y in (shading.get_paths()[0].vertices.T for shading in ax.collections)
    )
    assert gained - lost == approx(test.estimate_)
    controls = trial.loc[trial["arm"] == 0, "time"]
    shown = [int(text.get_text()) for text in ax.texts[: len(ax.get_xticks())]]
    assert shown == [(controls >= tick).sum() for tick in ax.get_xticks()]


def test_a_label_stays_text(monitor):
    text = plotting.plot_survival(monitor).get_legend().get_texts()[0]
    assert (text.get_text(), text.get_parse_math()) == (AWKWARD, False)


def test_follow_up_shows_each_window_that_a_subject_reaches():
    ax = plotting.plot_follow_up({"entry": [2], "time": [17], "event": [1]}, tau=12)
    assert [span[:, 0].tolist() for span in ax.collections[1].get_segments()] == [
        [2, 14],
        [8, 19],
        [14, 19],
    ]


def test_planning_plots_show_their_figures(size):
    plan = solve_boundaries([0.5, 1], Pocock(), JennisonTurnbull())
    upper, lower = plotting.plot_spending(plan).lines[:2]
    np.testing.assert_array_equal([upper.get_ydata(), lower.get_ydata()], [plan.upper, plan.lower])
    bars = [bar.get_height() for bar in plotting.plot_stopping_rates(size.simulation).patches]
    assert bars == approx(
        size.simulation.by_look[["efficacy", "safety", "futility"]].T.to_numpy().ravel()
    )
    lines = plotting.plot_sample_size(grid(), "follow_up").lines
    assert lines[1].get_ydata()[1] == PairedDesign(**PAIRED).sample_size(0.9).n_pairs


def test_what_cannot_be_drawn_is_explained():
    combination = GroupSequentialMonitor(MaxCombo([Logrank(), PairedYLS()]), [2, 4]).fit(
        random_trial(0)
    )
    assert "smallest z" in by_label(plotting.plot_boundaries(combination))
    with pytest.raises(ValueError, match="no single effect"):
        plotting.plot_effect(combination)
    with pytest.raises(ValueError, match="no look has been analysed"):
        plotting.plot_boundaries(combination.set_params(data_cutoff=1).fit(random_trial(0)))
    with pytest.raises(TypeError, match="must be a fitted GroupSequentialMonitor"):
        plotting.plot_boundaries(Logrank())


@pytest.mark.slow
def test_only_plots_need_matplotlib():
    script = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "import sksurvseq, sksurvseq.design; print('imported'); import sksurvseq.plotting"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "imported\n"
    assert "'plot' extra" in done.stderr


@pytest.mark.parametrize("plot", ["plot_survival", "plot_cumulative_incidence", "plot_mean_count"])
def test_every_curve_can_mark_its_censorings(plot):
    test = RateRatio(treatment="thiotepa").fit(*load_bladder())
    for censoring_marks in (False, True):
        lines = getattr(plotting, plot)(test, censoring_marks=censoring_marks).lines
        assert sum(line.get_marker() == "|" for line in lines) == 2 * censoring_marks
