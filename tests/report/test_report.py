import base64
import os
import re
import shutil
import subprocess
from copy import deepcopy
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import sksurvseq
from sksurvseq import (
    RMST,
    CalendarSnapshot,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    NonInferiority,
    PairedYLS,
)
from sksurvseq.datasets import load_rhdnase
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import BetaSpending, FixedBounds
from sksurvseq.spending import Pocock
from tests.support.data import random_trial
from tests.support.estimators import MeanDifference

LABEL = "<script>document.title='run'</script> & $x$ 药"
ESCAPED = "&lt;script&gt;document.title="
# Added to a copy of the page, to read what the browser made of it.
PROBE = """<script>addEventListener("load", () => document.body.dataset.found = [
  [...document.images].filter(image => image.naturalWidth > 0).length,
  document.scripts.length,
  document.documentElement.scrollWidth <= innerWidth,
])</script>"""


@pytest.fixture(scope="module")
def monitor():
    records = random_trial(1, 80, effect=0)
    records["arm"] = records["arm"].map({1: LABEL, 0: "none"})
    live = GroupSequentialMonitor(PairedYLS(tau=1, treatment=LABEL), [2, 4], time_unit="years")
    return live.partial_fit(records[3:]).partial_fit(records)


@pytest.fixture(scope="module")
def page(monitor, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    monitor.report(path, title=LABEL)
    return path.read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_report_holds_everything_and_needs_nothing_else(page):
    for words in [
        "The null hypothesis is not rejected",
        "1 - Phi(1.9600 / sqrt(t))",
        "<th>efficacy</th>",
        "Median-unbiased estimate",
        "The data were revised",
        f"sksurvseq {sksurvseq.__version__}",
    ]:
        assert words in page
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 4
    images = [base64.b64decode(s.removeprefix("data:image/svg+xml;base64,")) for s in sources]
    assert LABEL in "".join(ElementTree.fromstring(images[2]).itertext())


def test_labels_and_titles_are_escaped(page, monitor):
    assert f"<h1>{ESCAPED}" in page
    for html in (
        page,
        monitor.summary()._repr_html_(),
        monitor.estimators_[0].summary()._repr_html_(),
    ):
        assert ESCAPED in html
        assert "<table>" in html
        assert "<script" not in html


@pytest.mark.slow
def test_the_page_in_a_browser(page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    (path := tmp_path / "probed.html").write_text(page + PROBE, encoding="utf-8")
    flags = "headless disable-gpu disable-background-networking disable-component-update dump-dom"
    options = [f"--{flag}" for flag in (*flags.split(), "disable-sync", "no-first-run")]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.append("--no-sandbox")
    command = [browser, *options, f"--user-data-dir={tmp_path / 'profile'}", path.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    assert 'data-found="4,1,true"' in shown
    assert f"<title>{ESCAPED}" in shown


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "looks", "images"),
    [
        (MaxCombo([Logrank(), PairedYLS()]), [2, 4], 3),
        (MeanDifference(), [2], 1),
        (Logrank(), [99], 0),
    ],
)
def test_every_monitor_has_a_report(test, looks, images, trial, tmp_path):
    GroupSequentialMonitor(test, looks).fit(trial).report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("<img") == images


@pytest.mark.slow
def test_a_report_from_a_history_replaces_only_a_report(monitor, tmp_path):
    monitor.save_history(history := tmp_path / "history.json")
    with pytest.raises(FileExistsError, match="not an earlier report"):
        monitor.report(history)
    monitor.report(path := tmp_path / "report.html")
    clone(monitor).load_history(history).report(path)
    assert "There are no survival curves" in path.read_text(encoding="utf-8")


def test_html_is_not_passed_off_as_a_pdf(trial, tmp_path):
    with pytest.raises(ValueError, match=r"End the name in \.html"):
        GroupSequentialMonitor(Logrank(), [2, 4]).fit(trial).report(tmp_path / "report.pdf")


@pytest.mark.slow
def test_a_horizon_short_of_tau_keeps_the_plot_of_the_effect(trial, tmp_path):
    for tau in (1, 50):
        monitor = GroupSequentialMonitor(PairedYLS(tau=tau), [2, 4]).fit(trial)
        monitor.report(tmp_path / "report.html")
        assert (tmp_path / "report.html").read_text("utf-8").count("<img") == 4


def text_of(monitor, tmp_path, **request):
    monitor.report(path := tmp_path / "report.html", **request)
    return path.read_text("utf-8")


@pytest.fixture(scope="module")
def first_look():
    futility = BetaSpending(Pocock(0.1), hazard_ratio=0.7)
    test, plan = Logrank(treatment="rhDNase"), {"schedule": "events", "time_unit": "days"}
    live = GroupSequentialMonitor(test, [120, 180, 240], futility=futility, **plan)
    return live.partial_fit(*load_rhdnase())


@pytest.mark.slow
def test_the_first_page_stands_alone_and_the_rest_looks_ahead(first_look, tmp_path):
    page = text_of(first_look, tmp_path, title="CF")
    first, look = page.split("</section>")[0], first_look.results_.iloc[0]
    for words in (
        "Confidential",
        "Data cut-off: 1992-05-15",
        "The committee decides",
        f"a hazard ratio of {np.exp(-look['estimate']):.3g}",
        f"{norm.sf(look['statistic']):.3g} (needed: {norm.sf(look['upper']):.3g} or less)",
    ):
        assert words in first
    assert "Logrank(" not in page.split("<h2>Appendix")[0]
    for words in ("not reached", "the next look is expected at 1992-06", "the design effect"):
        assert words in page
    assert f"<td>{first_look.conditional_power(effect=0).power:.0%}</td>" in page
    assert "shaded area" not in page


@pytest.mark.slow
def test_subgroups_have_the_tests_own_estimates(first_look, tmp_path):
    X, y = load_rhdnase()
    is_low = (X["fev_group"] == "low").to_numpy()
    snapshot = CalendarSnapshot("1992-05-15", time_unit="days")
    low = make_pipeline(snapshot, Logrank(treatment="rhDNase")).fit(X[is_low], y[is_low])[-1]
    page = text_of(first_look, tmp_path, subgroups="fev_group")
    assert "Descriptive only" in page
    assert f"<td>{np.exp(-low.estimate_):.3g}</td>" in page.split("fev_group: low")[1][:200]
    for request, message in [
        ({"subgroups": "fev_grp"}, "fev_grp"),
        ({"subgroups": "fev"}, "fev"),
        ({"subgroups": "fev_group", "blind": "open"}, "cannot have subgroups"),
        ({"blind": "closed"}, "blind"),
    ]:
        with pytest.raises(ValueError, match=message):
            text_of(first_look, tmp_path, **request)


BLINDED_PLANS = [
    (Logrank, {}),
    (lambda **arms: RMST(1, **arms), {"safety": None}),
    (lambda **arms: PairedYLS(**arms), {"futility": FixedBounds([0, 0])}),
    (lambda **arms: NonInferiority(Logrank(**arms), hazard_ratio=1.3), {}),
    (lambda **arms: MaxCombo([Logrank(), RMST(1)], **arms), {}),
    (Logrank, {"permutations": 400, "random_state": 0}),
]


def two_arms():
    records = random_trial(1, 120, effect=0.6)
    return records.assign(arm=records["arm"].map({1: "zolpa", 0: "quexin"}))


def blinded(make, plan, records, treatment, tmp_path, **request):
    monitor = GroupSequentialMonitor(make(treatment=treatment), [2.5, 3, 9], data_cutoff=3, **plan)
    return text_of(monitor.fit(records), tmp_path, **request)


@pytest.mark.slow
@pytest.mark.parametrize(("make", "plan"), BLINDED_PLANS)
def test_a_coded_report_is_the_same_file_whichever_arm_is_treated(make, plan, tmp_path):
    pages = {
        blinded(make, plan, two_arms(), treatment, tmp_path, blind="coded", subgroups="site")
        for treatment in ("zolpa", "quexin")
    }
    assert len(pages) == 1
    (page,) = pages
    plots = b"".join(map(base64.b64decode, re.findall(r'base64,([^"]*)"', page))).decode()
    assert "<svg" in plots
    assert not re.search("zolpa|quexin", page + plots)


@pytest.mark.slow
@pytest.mark.parametrize(("make", "plan"), BLINDED_PLANS[:3])
def test_an_open_report_is_the_same_file_however_the_arms_fell(make, plan, tmp_path):
    records = two_arms()
    is_swapped = records["pair"] % 2 == 0
    other = records["arm"].map({"zolpa": "quexin", "quexin": "zolpa"})
    shuffled = records.assign(arm=records["arm"].mask(is_swapped, other))
    pages = {
        blinded(make, plan, one, "zolpa", tmp_path, blind="open") for one in (records, shuffled)
    }
    assert len(pages) == 1
    assert not re.search("zolpa|quexin", pages.pop())


def test_arms_of_unequal_size_cannot_be_coded(tmp_path):
    with pytest.raises(ValueError, match="sizes would break a code"):
        blinded(Logrank, {}, two_arms()[60:], "zolpa", tmp_path, blind="coded")


@pytest.mark.slow
def test_the_data_bring_back_what_a_history_lacks(first_look, tmp_path):
    first_look.save_history(history := tmp_path / "history.json")
    reopened, (X, y) = GroupSequentialMonitor.from_history(history), load_rhdnase()
    assert "holds no patient rows" in text_of(reopened, tmp_path)
    assert text_of(reopened, tmp_path, X=X, y=y) == text_of(first_look, tmp_path)


def test_codes_are_never_the_arms_own_names(tmp_path):
    records = two_arms().replace({"zolpa": "B", "quexin": "A"})
    page = blinded(Logrank, {}, records, "B", tmp_path, blind="coded")
    assert "P and Q are codes" in page
    assert not re.search("favour (of )?[AB]", page)


@pytest.mark.slow
def test_the_first_page_tells_of_overrides_later_looks_and_a_fresh_start(tmp_path):
    def first_page(monitor):
        return text_of(monitor, tmp_path).split("</section>")[0]

    records, plan = two_arms(), GroupSequentialMonitor(PairedYLS(treatment="zolpa"), [3, 4, 5])
    assert "Looks after the stop decide nothing" in first_page(clone(plan).fit(records))
    stopped = clone(plan).partial_fit(records)
    passed = deepcopy(stopped).partial_fit(records, override=True)
    assert "carried on past the efficacy bound crossed at look 1" in first_page(passed)
    with pytest.warns(MonitoringWarning, match="starts afresh"):
        stopped.fit(records[5:])
    assert "That trial crossed its efficacy bound at look 1" in first_page(stopped)
