"""What a user asks of a report."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._data.calendar import format_moment
from .._forecast.options import ForecastOptions
from .._hypotheses.names import about, check_known
from .._hypotheses.plan import FamilyPlan
from .._utils.arguments import (
    check_choice,
    check_count,
    check_flag,
    check_increasing,
    check_number,
    is_list,
    is_number,
)


@dataclass(frozen=True)
class ReportOptions:
    """Of one endpoint."""

    blind: str | None = None
    subgroups: Any = None
    baseline: Any = None
    landmarks: Any = None  # a tuple, once checked
    pooled_curve: bool = True
    hazard_ratio: Any = None
    allocation: Any = None
    endpoint: str | None = None
    forecast: ForecastOptions = field(default_factory=ForecastOptions)

    @classmethod
    def of(cls, **given: Any) -> "ReportOptions":
        """From the arguments as `report` names them."""
        names = [name for name in vars(ForecastOptions()) if name in given]
        forecast = ForecastOptions(**{name: given.pop(name) for name in names})
        endpoint = as_text("endpoint", given.pop("endpoint", None))
        return cls(**given, endpoint=endpoint, forecast=forecast)

    def label_of(self, column: Any) -> str:
        """The user's own, if a dict of columns gives one."""
        dicts = (own for own in (self.baseline, self.subgroups) if isinstance(own, Mapping))
        labels = (as_text("A column's label", own.get(column)) for own in dicts)
        return next(filter(None, labels), str(column))

    def __post_init__(self) -> None:
        if self.blind is not None:
            if self.blind == "closed":
                raise ValueError("The closed report is the unblinded one: leave out blind.")
            check_choice("blind", self.blind, ("open", "coded"), " or None")
        if self.blind == "open" and self.subgroups is not None:
            raise ValueError("An open report compares nothing, so it cannot have subgroups.")
        if self.allocation is not None:
            is_equal = check_number("allocation", self.allocation, above=0) == 1
            if self.blind == "coded" and not is_equal:
                raise ValueError(
                    f"With allocation={self.allocation:g} the arms' sizes would break a code. Use "
                    "blind='open', or an unblinded report."
                )
        if self.forecast.subjects is not None:
            check_count("subjects, the trial's planned total,", self.forecast.subjects)
        if self.landmarks is not None:
            given = [self.landmarks] if is_number(self.landmarks) else self.landmarks
            times = check_increasing("landmarks", given)
            check_number("Each of landmarks", float(times[0]), above=0)
            object.__setattr__(self, "landmarks", tuple(times.tolist()))
        if not check_flag("pooled_curve", self.pooled_curve):
            if self.blind != "open":
                raise ValueError(
                    "pooled_curve=False is for an open report. Pass blind='open', or leave it out."
                )
            if self.landmarks is not None:
                raise ValueError(
                    "pooled_curve=False leaves out the values at the landmarks too. Leave out one "
                    "of the two."
                )


def options_by_hypothesis(
    plan: FamilyPlan, shared: dict[str, Any], **each: Any
) -> dict[str, ReportOptions]:
    """Any of `each` is one value for all the hypotheses, or a dict of some of them."""
    names = plan.names
    own: dict[str, dict[str, Any]] = {name: {} for name in names}
    for setting, given in each.items():
        is_by_name = isinstance(given, Mapping)
        if is_by_name and setting in ("baseline", "subgroups"):  # or else by column, with labels
            is_by_name = any(name in names for name in given) or not all(
                isinstance(label, str) for label in given.values()
            )
        by_name = given if is_by_name else dict.fromkeys(names, given)
        for name, value in by_name.items():
            check_known(setting, name, names)
            if name in plan.external and by_name is given and setting != "endpoint":
                raise ValueError(
                    f"{setting} has no use for {name!r}, which is tested elsewhere. Leave it out."
                )
            own[name] |= {} if value is None else {setting: value}
    ReportOptions.of(**shared)
    options = {}
    for name in names:
        with about(name):
            options[name] = ReportOptions.of(**shared, **own[name])
    return options


@dataclass(frozen=True)
class Identity:
    """What a report says of itself, all of it as the user's own text."""

    title: str
    protocol: str | None
    details: tuple[tuple[str, str], ...]
    remarks: tuple[str, ...]  # paragraphs

    @classmethod
    def of(
        cls, title: Any, remarks: Any, hypotheses: Sequence[str] = (), **details: Any
    ) -> "Identity":
        """Of several `hypotheses`, the endpoint and the population may be dicts by name."""
        labels = {"author": "Prepared by", "date": "Date of report"}
        found: dict[str, str] = {}
        for setting, given in details.items():
            label = labels.get(setting, setting.capitalize())
            if hypotheses and isinstance(given, Mapping) and setting in ("endpoint", "population"):
                for name, value in given.items():
                    own = f"{label} ({check_known(setting, name, hypotheses)})"
                    found[own] = as_text(setting, value) or ""
            else:
                found[label] = as_text(setting, given) or ""
        heading = "Interim monitoring report" if title is None else str(title)
        shown = tuple((label, text) for label, text in found.items() if text)
        return cls(heading, found["Protocol"] or None, shown, _paragraphs(remarks))


def as_text(name: str, value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value if value is None else value.strip() or None
    if isinstance(value, datetime.date | np.datetime64) and not pd.isna(value):
        return format_moment(pd.Timestamp(value))
    if is_number(value) and np.isfinite(value):
        return str(value)
    raise TypeError(f"{name} must be text; got {repr(value)[:200]}.")


def _paragraphs(remarks: Any) -> tuple[str, ...]:
    is_several = is_list(remarks) and not isinstance(remarks, Mapping | set | bytes)
    texts = (as_text("remarks", one) or "" for one in (remarks if is_several else [remarks]))
    return tuple(part.strip() for text in texts for part in re.split(r"\n\s*\n", text) if part)
