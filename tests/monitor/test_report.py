import base64
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from sklearn.base import clone

import sksurvseq
from sksurvseq import GroupSequentialMonitor, Logrank, MaxCombo, PairedYLS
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
    assert len(sources) == 3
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
    assert 'data-found="3,1,true"' in shown
    assert f"<title>{ESCAPED}" in shown


@pytest.mark.parametrize(
    ("test", "looks", "images"),
    [
        (MaxCombo([Logrank(), PairedYLS()]), [2, 4], 2),
        (MeanDifference(), [2], 2),
        (Logrank(), [99], 0),
    ],
)
def test_every_monitor_has_a_report(test, looks, images, trial, tmp_path):
    GroupSequentialMonitor(test, looks).fit(trial).report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("<img") == images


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


def test_a_horizon_short_of_tau_keeps_the_plot_of_the_effect(trial, tmp_path):
    for tau in (1, 50):
        monitor = GroupSequentialMonitor(PairedYLS(tau=tau), [2, 4]).fit(trial)
        monitor.report(tmp_path / "report.html")
        assert (tmp_path / "report.html").read_text("utf-8").count("<img") == 3
