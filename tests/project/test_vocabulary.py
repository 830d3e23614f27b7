"""The manual and the messages use the terms that a trial statistician would search for."""

import re

import pytest

from tests.support.data import ROOT
from tests.support.manual import PAGES

RETIRED = re.compile(
    r"error (is |was )?spent|normal law|chance of showing|repeated interval|(?<!n_)relabelling",
    re.IGNORECASE,
)
SEARCHED = [
    "group sequential",
    "alpha spending",
    "information fraction",
    "confidence interval",
    "DMC",
]


def text_of(path):
    return " ".join(path.read_text("utf-8").split())


def test_no_page_or_message_uses_a_retired_term():
    paths = [*PAGES, *ROOT.glob("sksurvseq/**/*.py")]
    assert [(path.name, m[0]) for path in paths for m in RETIRED.finditer(text_of(path))] == []


@pytest.mark.parametrize("page", ["index.md", "glossary.md"])
def test_the_usual_terms_can_be_found(page):
    text = text_of(ROOT / "docs" / page).casefold()
    assert [term for term in SEARCHED if term.casefold() not in text] == []
