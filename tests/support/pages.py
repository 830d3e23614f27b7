"""Holding a summary and a report to the monitor's own table."""

import html
import re

import numpy as np
from pytest import approx

CROSSINGS = ("efficacy", "safety", "futility")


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
    first_page, row = html.unescape(page.split("</section>")[0]), reported_row(monitor)
    headline = re.search(r'"headline">(.*?)<', first_page)[1]
    assert headline.startswith("Stop for") == (monitor.decision_ in CROSSINGS)
    assert (headline == "Continue") == (monitor.decision_ == "continue")
    assert headline.startswith("Final analysis") == (monitor.decision_ == "not rejected")
    assert f"Look {row.look} of" in first_page
    counts = np.array(re.findall(r"<td>(\d+) (?:of|among) (\d+) subjects", first_page), dtype=int)
    assert counts.sum(axis=0).tolist() == [row.events, row.n]
    by_arm = re.search(r"<td>Events</td>((<td>\d+</td>)+)", page)
    if by_arm and "made from the data at hand" not in page:
        assert sum(map(int, re.findall(r"\d+", by_arm[1]))) == row.events
    if not np.isnan(row.statistic):
        effect = re.search(r"<th>Effect.*?</th><td>(.*?)</td>", first_page)[1]
        assert number_in(effect) == approx(shown_effect(row), rel=0.006)
    if "There are no warnings." in first_page:
        assert "\nWarnings\n" not in monitor.summary()
        assert "Warning" not in page.split("</style>")[1]
