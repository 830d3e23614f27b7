"""The first page, and what a report says of itself."""

import ast
import datetime
import inspect
import re
import warnings

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

import sksurvseq
from sksurvseq import RMST, Cox, GroupSequentialMonitor, Logrank, NonInferiority
from sksurvseq._report.plain import plain
from sksurvseq.datasets import load_rhdnase
from sksurvseq.futility import BetaSpending, FixedBounds
from sksurvseq.spending import HaybittlePeto, Pocock
from tests.support.data import ROOT, cut_by_hand, random_trial
from tests.support.pages import (
    as_printed,
    assert_report_agrees,
    first_page,
    table_in,
    words,
    words_in_plots,
)

Monitor = GroupSequentialMonitor
RECORDS = random_trial(1, 120, effect=0.1)


@pytest.fixture(scope="module")
def first_look():
    futility = BetaSpending(Pocock(0.1), hazard_ratio=0.7)
    test, plan = Logrank(treatment="rhDNase"), {"schedule": "events", "time_unit": "days"}
    return Monitor(test, [120, 180, 240], futility=futility, **plan).partial_fit(*load_rhdnase())


@pytest.mark.slow
def test_the_first_page_stands_alone(first_look, page):
    text = page(first_look, subjects=650)
    assert_report_agrees(first_look, text)
    first, look = first_page(text), first_look.results_.iloc[0]
    for said in ("Data cut-off: 1992-05-15", "The committee decides", "expected at 1992-06"):
        assert said in words(first)
    progress = table_in(first, "progress").iloc[0].tolist()
    assert progress == ["647 of 650 (99.5%)", "120 of 240 (50.0%)", "0.500"]
    efficacy, futility, safety = table_in(first, "bounds").to_numpy().tolist()
    assert (efficacy[0], futility[0], safety[0]) == ("Efficacy", "Futility, not binding", "Safety")
    assert [cell[0] for cell in efficacy[1:4] + futility[1:4]] == list(
        "\u2265\u2264\u2264\u2264\u2265\u2265"
    )
    assert as_printed(norm.sf(look["upper"]), efficacy[2])
    assert as_printed(np.exp(-look["upper_effect"]), efficacy[3])
    assert as_printed(np.exp(-look["futility_effect"]), futility[3])
    assert "<caption>Conditional power</caption>" in first
    cases = {}, {"hazard_ratio": 0.7}, {"effect": 0}
    powers = [first_look.conditional_power(**case, subjects=650).power for case in cases]
    assert table_in(first, "conditional_power").iloc[0].tolist() == [f"{p:.0%}" for p in powers]


@pytest.mark.parametrize(
    "test", [Logrank(), Cox(["age"]), RMST(1), NonInferiority(Cox(), hazard_ratio=1.3)], ids=repr
)
def test_the_ordinary_interval_is_that_of_a_single_analysis(test):
    monitor = Monitor(test, [3, 5]).partial_fit(RECORDS)
    result, alone = monitor.report_tables()["result"].iloc[0], test.fit(cut_by_hand(RECORDS, 3))
    limits = np.array(alone.confidence_interval_)
    expected = limits if isinstance(test, RMST) else np.exp(-limits[::-1])
    assert result[["effect_lower", "effect_upper"]].tolist() == approx(expected)
    assert result["repeated_lower"] < result["effect_lower"] < result["effect_upper"]
    assert result["effect_upper"] < result["repeated_upper"]


@pytest.mark.slow
@pytest.mark.parametrize(("binding", "said"), [(True, "binding"), (False, "not binding")])
def test_a_futility_crossing_says_whether_it_binds(binding, said, page):
    monitor = Monitor(Logrank(), [3, 5], futility=FixedBounds([2], binding=binding))
    first = first_page(page(monitor.partial_fit(RECORDS)))
    assert f'"headline">Stop for futility ({said})<' in first
    assert ("Conditional power" in first) != binding


def test_enrolment_a_little_above_plan_is_shown_and_far_above_it_is_refused(first_look):
    progress = first_look.report_tables(formatted=True, subjects=600)["progress"]
    assert progress.iloc[0, 0] == "647 of 600 (107.8%)"
    with pytest.raises(ValueError, match="subjects"):
        first_look.report_tables(subjects=325)  # one arm's


@pytest.mark.slow
@pytest.mark.parametrize("blind", [None, "open", "coded"])
def test_what_a_report_says_of_itself_stays_text(blind, page):
    names = "title", "protocol", "endpoint", "population", "author", "date", "remarks"
    given = {name: f'</style><i>{name}"}} $x$ {{{{1}}}}' for name in names}
    text = page(Monitor(Logrank(), [3, 5]).partial_fit(RECORDS), blind=blind, **given)
    assert "<i>" not in text
    assert text.count("</style>") == 1
    assert all(own in words(first_page(text)) for own in given.values())
    assert any(given["endpoint"] in " ".join(plot) for plot in words_in_plots(text))
    assert re.search(r'content: "Protocol [\\\w]+"; }', text)


def test_dates_numbers_and_paragraphs_are_taken_as_they_come(page):
    monitor = Monitor(Logrank(), [99]).fit(RECORDS)
    given = {"protocol": 3001, "date": datetime.date(2024, 3, 1), "remarks": ["One.\n\nTwo.", "3"]}
    text = page(monitor, **given)
    assert all(f"<dd>{own}</dd>" in text for own in ("3001", "2024-03-01"))
    assert "<p>One.</p>\n<p>Two.</p>\n<p>3</p>" in text
    with pytest.raises(TypeError, match="author must be text"):
        page(monitor, author=["one", "other"])


def arguments():
    """The names of those that no sentence would hold as a plain word."""
    modules = sksurvseq, sksurvseq.simulation, sksurvseq.futility
    public = [getattr(module, name) for module in modules for name in module.__all__]
    methods = [f for own in public for _, f in inspect.getmembers(own, inspect.isfunction)]
    names = {name for f in methods for name in inspect.signature(f).parameters}
    words_only = "|".join(name for name in names if "_" in name.strip("_"))
    return re.compile(rf"\b(?:{'|'.join(names)})=|\b(?:{words_only}|tau)\b")


def test_no_warning_names_an_argument_as_the_committee_reads_it():
    def text_of(node):
        if isinstance(node, ast.JoinedStr):
            return "".join(map(text_of, node.values))
        is_quoted = getattr(node, "conversion", None) == ord("r")
        return node.value if isinstance(node, ast.Constant) else "'x'" if is_quoted else "1"

    elsewhere = {"datasets", "design", "simulation", "model_selection", "model_selection.py"}
    files = (
        own for own in (ROOT / "sksurvseq").rglob("*.py") if elsewhere.isdisjoint(own.parts[-2:])
    )
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8"))))
    kinds = "Caution", "Technical", "NoForecastError"
    calls = [n for n in nodes if isinstance(n, ast.Call) and getattr(n.func, "id", "") in kinds]
    # A value before a capital stands for a whole sentence.
    texts = [re.sub("1 (?=[A-Z])", "1. ", text_of(call.args[-1])) for call in calls]
    named = arguments()
    assert sum(bool(named.search(text)) for text in texts) > 20
    assert not "\n".join(plain(text) for text in texts if named.search(plain(text)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sksurvseq.exceptions.MonitoringWarning")
@pytest.mark.parametrize("blind", [None, "open", "coded"])
def test_arguments_are_named_in_the_appendix_alone(blind, page, tmp_path):
    monitor = Monitor(RMST(50), [3, 5], futility=FixedBounds([-1])).partial_fit(RECORDS[20:-20])
    monitor.amend("Slow entry.", looks=[3, 6]).save_history(tmp_path / "history.json")
    for own in (monitor, Monitor.from_history(tmp_path / "history.json")):
        body, appendix = map(words, page(own, blind=blind).split("<h2>Appendix"))
        assert arguments().findall(body) == []
        assert "subjects=" in appendix


@pytest.mark.slow
def test_a_borderline_result_says_that_z_decides_and_not_the_interval(page):
    records = RECORDS.assign(time=RECORDS["time"] * (1 + RECORDS["arm"] / 2))
    test = Logrank().fit(cut_by_hand(records, 3))
    wald = test.estimate_ / test.std_error_
    for bound, disagrees in [((wald + test.statistic_) / 2, True), (wald - 0.2, False)]:
        efficacy = HaybittlePeto(0.025, p=norm.sf(bound))
        monitor = Monitor(Logrank(), [3, 5], efficacy=efficacy)
        monitor.partial_fit(records)
        assert ("can disagree in a borderline result" in page(monitor)) == disagrees


def test_an_extra_look_and_a_final_one_say_so():
    monitor = Monitor(Logrank(), [100, 200], schedule="events").partial_fit(RECORDS, at=50)
    monitor.partial_fit(RECORDS, at=150, final=True)
    cut_off = monitor.report_tables()["about"].set_index("item")["text"]["Cut-off"]
    assert re.fullmatch(r"Look 2 of 2, the final one\..* Look 1 was extra to the plan.*", cut_off)


def test_a_total_lowered_below_the_events_so_far_is_explained(page):
    records = random_trial(1, 120, effect=0.1)
    plan = {"information": "events", "max_information": 200}
    monitor = GroupSequentialMonitor(Logrank(), [2.5, 4, 5], **plan).partial_fit(records)
    assert "before its amendment" not in page(monitor, blind="open")
    with warnings.catch_warnings(action="ignore"):
        monitor.amend("Fewer will do.", max_information=monitor.results_["events"][0] - 5)
    assert "before its amendment" in page(monitor, blind="open")
