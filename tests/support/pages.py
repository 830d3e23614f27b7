"""Holding a summary and a report to the monitor's own table."""

import base64
import html
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from pytest import approx

CROSSINGS = ("efficacy", "safety", "futility")


def words(markup):
    return html.unescape(re.sub("<[^>]*>", "", markup.split("</style>")[-1]))


def first_page(page):
    return page.split("</section>")[0]


def tables_in(page, name):
    """As they are printed."""
    found = []
    for markup in re.findall(rf'data-table="{name}">(.*?)</table>', page, re.DOTALL):
        heading, *rows = (
            [words(cell) for cell in re.findall("<t[hd]>(.*?)</t[hd]>", row, re.DOTALL)]
            for row in re.findall("<tr>(.*?)</tr>", markup, re.DOTALL)
        )
        found.append(pd.DataFrame(rows, columns=heading))
    return found


def table_in(page, name):
    (table,) = tables_in(page, name)
    return table


def plots_in(page):
    return [base64.b64decode(image).decode() for image in re.findall('base64,([^"]*)"', page)]


def words_in_plots(page):
    """A list for each plot."""
    texts = (ElementTree.fromstring(plot).itertext() for plot in plots_in(page))
    return [[text.strip() for text in own if text.strip()] for own in texts]


def as_printed(value, cell):
    """Whether the cell is the value, to the cell's last digit."""
    digits = re.search(r"\d(?:\.(\d+))?(e[-+]\d+)?", cell.replace(",", ""))
    last = 10.0 ** (int((digits[2] or "e0")[1:]) - len(digits[1] or ""))
    return abs(number_in(cell) - value) <= 0.5001 * last


def reported_row(monitor):
    results = monitor.results_.dropna(subset="n")
    if monitor.stopped_at_ is None:
        return results.iloc[-1]
    is_stop = (results["at"] == monitor.stopped_at_) & (results["decision"] == monitor.decision_)
    return results[is_stop].iloc[-1]


def shown_effect(row):
    ratios = row.reindex(["hazard_ratio", "rate_ratio", "win_ratio"]).dropna()
    return ratios.iloc[0] if len(ratios) else row["estimate"]


def number_in(text):
    return float(re.search(r"-?[\d,.]*\d(e[-+]\d+)?", text)[0].replace(",", ""))


def assert_table_agrees_with_itself(results):
    for _, row in results.dropna(subset="statistic").iterrows():
        largest, smallest = row.get("largest_statistic", row.statistic), row.smallest_statistic
        crossed = {
            "safety": smallest <= row.lower + 1e-9,
            "efficacy": largest >= row.upper - 1e-9,
            "not rejected": row.final,
            "futility": largest <= row.futility,
            "continue": True,
        }
        decision = next(name for name, holds in crossed.items() if holds)
        assert row.decision in (decision, "after stop")
        assert row.statistic == (smallest if decision == "safety" else largest)
        for bound in ("lower", "upper", "futility"):
            if abs(gap := row.statistic - row[bound]) > 1e-8:
                assert (row.estimate > row[f"{bound}_effect"]) == (gap > 0), bound


def assert_summary_agrees(monitor):
    summary, row = monitor.summary(), reported_row(monitor)
    decision = summary.splitlines()[2]
    assert f"look {row.look} (" in decision
    assert decision.startswith("Stop for") == (monitor.decision_ in CROSSINGS)
    if not np.isnan(row.statistic):
        assert f"z = {row.statistic:.3f}" in decision
        effect = re.search(rf"Effect at look {row.look} \(.*?\): (.*), with", summary)[1]
        assert number_in(effect) == approx(shown_effect(row), rel=0.006)
    table = summary.split("\nLooks\n-----\n")[1].splitlines()[1:]
    for line, (_, look) in zip(table, monitor.results_.iterrows(), strict=False):
        values = look[["statistic", "smallest_statistic", "lower", "upper", "futility"]]
        assert {f"{value:.3f}" for value in values if np.isfinite(value)} <= set(line.split())


def assert_report_agrees(monitor, page):
    first, row = first_page(page), reported_row(monitor)
    headline = re.search(r'"headline">(.*?)<', first)[1]
    assert headline.startswith("Stop for") == (monitor.decision_ in CROSSINGS)
    assert (headline == "Continue") == (monitor.decision_ == "continue")
    assert headline.startswith("Final analysis") == (monitor.decision_ == "not rejected")
    assert f"Look {row.look} of" in first
    progress = table_in(first, "progress").iloc[0]
    assert number_in(progress["Events, against target"]) == row.events
    assert as_printed(row.information, progress["Information fraction"])
    if "made from the data at hand" not in page:
        for outcomes in tables_in(page, "outcomes"):
            subjects, events = outcomes.iloc[:2, 1:].map(number_in).sum(axis=1)
            assert (subjects, events) == (row.n, row.events)
    if not np.isnan(row.statistic):
        result = table_in(first, "result").iloc[0]
        if by_arm := [cell.split(" / ") for cell in result.filter(like="Events / subjects")]:
            assert np.vectorize(number_in)(by_arm).sum(axis=0).tolist() == [row.events, row.n]
        assert as_printed(shown_effect(row), result.iloc[len(by_arm)])
        assert as_printed(row.statistic, result["z"])
        bounds = row[["upper", "lower"] if row.final else ["upper", "futility", "lower"]]
        for table in tables_in(first, "bounds"):
            shown = zip(bounds[np.isfinite(bounds.astype(float))], table["z"], strict=True)
            assert all(as_printed(*pair) for pair in shown)
            assert "yes" in set(table["Crossed"]) or monitor.decision_ not in CROSSINGS
    if "There are no warnings." in first:
        assert "\nWarnings\n" not in monitor.summary()
        assert "Warning" not in page.split("</style>")[1]
