"""A report's tables, for those who write their own."""

from collections.abc import Iterator

import pandas as pd

from .._utils.arguments import check_flag
from .options import Identity
from .parts import Content, Section, Table, Verdict, Warnings, walk


def tables_of(identity: Identity, content: Content, formatted: bool) -> dict[str, pd.DataFrame]:
    """They are picked from the page's own parts, so they show no more than it does."""
    formatted, found = check_flag("formatted", formatted), dict[str, list[pd.DataFrame]]()
    found["about"] = [pd.DataFrame(_about(identity, content), columns=["item", "text"])]
    ends = Section("", content.first_page), Section("", content.appendix)
    for section in (ends[0], *content.sections, ends[1]):
        for table in (part for part in walk(section.parts) if isinstance(part, Table)):
            frame = (table.cells if formatted else table.values).copy()
            if (hypothesis := table.hypothesis or section.hypothesis) is not None:
                label = "Hypothesis" if formatted else "hypothesis"
                frame.insert(0, label, hypothesis, allow_duplicates=True)
            found.setdefault(table.name, []).append(_with_distinct_columns(frame))
    tables = {name: pd.concat(own, ignore_index=True) for name, own in found.items()}
    return {name: table.fillna("-") if formatted else table for name, table in tables.items()}


def _about(identity: Identity, content: Content) -> Iterator[tuple[str, str]]:
    """The words of the first page."""
    yield from (("Kind", content.blind or "closed"), ("Title", identity.title), *identity.details)
    yield "Cut-off", content.cut_off
    for part in content.first_page:
        if isinstance(part, Verdict):
            yield "Headline", part.headline
            yield from (("Explanation", line) for line in part.lines)
        elif isinstance(part, Warnings):
            yield from (("Warning", item.text) for item in part.items)
    yield from (("Remark", paragraph) for paragraph in identity.remarks)


def _with_distinct_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """An arm may have been given the name of another column."""
    names = list[str]()
    for name in frame.columns:
        while name in names:
            name += " "
        names.append(name)
    return frame.set_axis(names, axis=1)
