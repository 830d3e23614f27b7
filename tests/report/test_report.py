import os
import re
import shutil
import subprocess
from copy import deepcopy

import pytest
from pypdf import PdfReader
from sklearn.base import clone

import sksurvseq
from sksurvseq import (
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    PairedYLS,
)
from sksurvseq.datasets import load_rhdnase
from sksurvseq.exceptions import MonitoringWarning
from sksurvseq.futility import BetaSpending
from sksurvseq.spending import Pocock
from tests.support.data import ROOT, random_trial
from tests.support.estimators import MeanDifference
from tests.support.pages import first_page, table_in, words, words_in_plots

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
    for said in [
        "The null hypothesis is not rejected",
        "1 - Phi(1.9600 / sqrt(t))",
        "<td>Efficacy</td>",
        "Median-unbiased effect (years)",
        "The data were revised",
        f"sksurvseq {sksurvseq.__version__}",
    ]:
        assert said in page
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 4
    assert all(source.startswith("data:image/svg+xml;base64,") for source in sources)
    assert LABEL in words_in_plots(page)[2]


def test_labels_and_titles_are_escaped(page, monitor):
    assert f"<h1>{ESCAPED}" in page
    for html in (
        page,
        monitor.summary()._repr_html_(),
        monitor.estimators_[0].summary()._repr_html_(),
    ):
        assert ESCAPED in html
        assert "<table" in html
        assert "<script" not in html


def in_browser(path, action):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    flags = "headless disable-gpu disable-background-networking disable-component-update"
    options = [f"--{flag}" for flag in (*flags.split(), "disable-sync", "no-first-run", action)]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.append("--no-sandbox")
    command = [browser, *options, f"--user-data-dir={path.parent / 'profile'}", path.as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout


@pytest.mark.slow
def test_the_page_in_a_browser(page, tmp_path):
    (path := tmp_path / "probed.html").write_text(page + PROBE, encoding="utf-8")
    shown = in_browser(path, "dump-dom")
    assert 'data-found="4,1,true"' in shown
    assert f"<title>{ESCAPED}" in shown


@pytest.mark.slow
@pytest.mark.parametrize("blind", [None, "open", "coded"])
def test_every_printed_page_says_what_kind_of_report_it_is(blind, first_look, tmp_path):
    first_look.report(path := tmp_path / "report.html", blind=blind, protocol='Z"0342}')
    in_browser(path, f"print-to-pdf={tmp_path / 'report.pdf'}")
    pages = [own.extract_text() for own in PdfReader(tmp_path / "report.pdf").pages]
    assert len(pages) > 2
    for number, text in enumerate(pages, 1):
        assert f"{blind or 'closed'} report. Confidential.".upper() in text.upper()
        assert 'Protocol Z"0342}' in text
        assert f"Page {number} of {len(pages)}" in text
    assert "Conduct of the trial" not in pages[0]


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
@pytest.mark.parametrize("blind", [None, "open", "coded"])
def test_the_tables_are_those_that_the_report_prints(blind, first_look, tmp_path):
    asked = {
        "blind": blind,
        "baseline": "fev",
        "subgroups": None if blind == "open" else "fev_group",
    }
    page, numbers = text_of(first_look, tmp_path, **asked), first_look.report_tables(**asked)
    printed = first_look.report_tables(formatted=True, **asked)
    assert list(numbers) == list(printed)
    assert all(text in words(first_page(page)) for text in printed.pop("about")["text"][1:])
    assert sorted(printed) == sorted(re.findall(r'data-table="(\w+)">', page))
    for name, table in printed.items():
        assert table.to_numpy().tolist() == table_in(page, name).to_numpy().tolist()
        assert numbers[name].select_dtypes("number").size
        assert f"`{name}`" in (ROOT / "docs" / "report.md").read_text("utf-8")


def two_arms():
    records = random_trial(1, 120, effect=0.6)
    return records.assign(arm=records["arm"].map({1: "zolpa", 0: "quexin"}))


@pytest.mark.slow
def test_the_data_bring_back_what_a_history_lacks(first_look, tmp_path):
    first_look.save_history(history := tmp_path / "history.json")
    reopened, (X, y) = GroupSequentialMonitor.from_history(history), load_rhdnase()
    assert "holds no patient rows" in text_of(reopened, tmp_path)
    assert text_of(reopened, tmp_path, X=X, y=y) == text_of(first_look, tmp_path)


@pytest.mark.slow
def test_the_first_page_tells_of_overrides_later_looks_and_a_fresh_start(tmp_path):
    def opening(monitor):
        return first_page(text_of(monitor, tmp_path))

    records, plan = two_arms(), GroupSequentialMonitor(PairedYLS(treatment="zolpa"), [3, 4, 5])
    assert "Looks after the stop decide nothing" in opening(clone(plan).fit(records))
    stopped = clone(plan).partial_fit(records)
    passed = deepcopy(stopped).partial_fit(records, override=True)
    assert "carried on past the efficacy bound crossed at look 1" in opening(passed)
    with pytest.warns(MonitoringWarning, match="starts afresh"):
        stopped.fit(records[5:])
    assert "That trial crossed its efficacy bound at look 1" in opening(stopped)
