import re
import subprocess
import sys

import pytest

from tests.support.data import ROOT
from tests.support.manual import EXAMPLE, PAGES, printed

FEW = ["--trials", "8", "--rows", "1", "--jobs", "1"]
SCRIPTS = {
    "monitor_trial.py": ([], "Stop for efficacy at look 2 (1989-07-15)"),
    "choose_weight.py": (["--trials", "50"], "MaxCombo of the four"),
    "validation/murray.py": (FEW, "| 100 | 0.0, 0.0 | 0 |"),
    "validation/xia.py": (FEW, "| proportional | window |"),
    "validation/error_rates.py": (FEW, "### Permutation bounds"),
    "validation/remedies.py": (FEW, "### Every test at 3:1"),
    "validation/small_trials.py": (FEW, "### Rare events"),
    "validation/causes.py": (FEW, "Fisher's exact test has the size 1.6%"),
    "validation/plot_error_rates.py": ([], "Drew 21 designs"),
    "validation/balanced_windows.py": (FEW, "| proportional |"),
    "validation/protocols.py": (FEW, "### With a forest"),
    "validation/hypotheses.py": (FEW, "| progression and survival | 80 |"),
    "validation/designs.py": (FEW, "| logrank, 1:1 |"),
    "validation/event_shares.py": (FEW, "### Sizes at 2:1"),
    "validation/forecasts.py": (FEW, "| two arms |"),
    "validation/conditional_power.py": (FEW, "| paired YLS | flat |"),
    "validation/time_limits.py": (FEW, "| the later of events and a date |"),
    "validation/events.py": (FEW, "### A treatment that kills"),
    "validation/live_trials.py": (FEW, "| paired YLS |"),
    "validation/coverage_of_intervals.py": (FEW, "| logrank |"),
    "validation/subgroups.py": (FEW, "| logrank, 200 an arm | 3 |"),
    "validation/sample_sizes.py": (FEW, "| 37 |"),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if "```python" in p.read_text("utf-8")],
    ids=lambda page: page.name,
)
def test_code_blocks_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code, shown in EXAMPLE.findall(page.read_text("utf-8")):
        assert printed(code, namespace) == shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_other_block_goes_unrun_and_links_lead_somewhere(page):
    text = EXAMPLE.sub("", page.read_text("utf-8"))
    # .ci/run runs the README's shell blocks, and Sphinx the table of contents.
    allowed = {"README.md": {"sh"}, "index.md": {"{toctree}"}}.get(page.name, set())
    assert set(re.findall(r"^```(.*)", text, re.MULTILINE)[::2]) == allowed
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists()


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS)
def test_examples_run(script, tmp_path):
    arguments, expected = SCRIPTS[script]
    command = [
        sys.executable,
        "-X",
        "utf8",
        "-W",
        "error",
        ROOT / "examples" / script,
        *arguments,
    ]
    if "plot" in script:
        # The oldest matplotlib calls names that pyparsing has since deprecated.
        command[5:5] = ["-W", "ignore::DeprecationWarning"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stderr) == (0, "")
    assert expected in done.stdout


def test_no_example_is_left_out():
    found = {
        path.relative_to(ROOT / "examples").as_posix() for path in ROOT.glob("examples/**/*.py")
    }
    assert found == {*SCRIPTS, "validation/tables.py"}
