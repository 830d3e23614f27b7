"""Converting the content of an older history, in place, one format at a time.

Only what must be worked out is here. A key that just takes a value is in the table of keys.
"""

import json
from typing import Any

from ..._engine.schedule import Schedule
from ..._estimators.estimand import LOG_HAZARD_RATIO
from ..overrides import FUTILITY_NOT_OVERRIDDEN
from .rebuild import from_repr
from .stored_plan import REPR

# A look's caution or note is not repeated at the next look, which goes by its text.
_REWORDED = {
    "error rate can": "type I error can",
    "standard error or interval": "standard error or confidence interval",
    "outside the interval": "outside the confidence interval",
}


def _from_version_1(content: dict[str, Any]) -> None:
    for look in content["looks"]:
        for estimand in (statistic["estimand"] for statistic in look["statistics"]):
            is_ratio = estimand["name"].startswith(LOG_HAZARD_RATIO)
            covariate = estimand["name"].partition(" for each unit of ")[2]
            estimand |= {"is_log_ratio": is_ratio, "is_one_step": is_ratio}
            estimand["favours"] = f"higher values of {covariate}" if covariate else None
    futility = content["plan"]["futility"]
    if futility is not None and futility["class"] == "BetaSpending":
        futility["hazard_ratio"] = None


def _from_version_2(content: dict[str, Any]) -> None:
    has_reports = content["format_version"] == 2  # 0.1.0 wrote no coded ones
    content["coding"] = {"is_a_treated": None, "by_first_subject": has_reports}
    keys = ("by_events", "looks", "start", "information", "total", "fractions")
    schedule, held = Schedule(*(content["schedule"][key] for key in keys)), -1
    for number, look in enumerate(content["looks"], 1):
        earlier_plans = [
            json.loads(change["old"])
            for amendment in content.get("amendments", [])
            for change in amendment["changes"]
            if change["name"] == "looks" and amendment["after_look"] >= number
        ]
        planned = look["planned_look"]
        # A look is not one that was planned only afterwards.
        was_planned = all(content["plan"]["looks"][planned] in looks for looks in earlier_plans)
        look["is_planned"] = (
            was_planned and planned > held and schedule.counts_as(planned, look["position"])
        )
        held = planned if look["is_planned"] else held
    _mark_reprs(content)


def _mark_reprs(content: dict[str, Any]) -> None:
    """Bytes, dates and durations were held as text, as Python prints them."""
    labels = {arm["label"] for look in content["looks"] for arm in look["arms"]}

    def marked(value: Any, name: str = "") -> Any:
        if isinstance(value, dict):
            return {key: marked(item, key) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(marked, value))
        found = from_repr(value) if isinstance(value, str) and value not in labels else None
        # Text may itself look like bytes, and only for an arm do the looks tell which it was.
        is_arm = name in ("treatment", "control")
        is_text = found is None or (isinstance(found, bytes) and not is_arm)
        return value if is_text else {REPR: value}

    content["plan"] = marked(content["plan"])


def _from_version_3(content: dict[str, Any]) -> None:
    def with_code(text: Any) -> dict[str, Any]:
        # Only this one's code is ever read, and these formats always opened it so.
        is_passed = str(text).startswith("The futility bound that was crossed at")
        return {
            "code": FUTILITY_NOT_OVERRIDDEN if is_passed else "unknown",
            "text": _reworded(text),
        }

    for owner, key in [(content, "doubts"), *((look, "cautions") for look in content["looks"])]:
        if isinstance(owner.get(key), list):
            owner[key] = list(map(with_code, owner[key]))
        if isinstance(owner.get("notes"), list):
            owner["notes"] = list(map(_reworded, owner["notes"]))


def _reworded(text: Any) -> Any:
    for old, new in _REWORDED.items() if isinstance(text, str) else ():
        text = text.replace(old, new)
    return text


def _from_version_4(content: dict[str, Any]) -> None:
    """Its new keys, the time limits and a stated futility bound, just take their defaults."""


def _from_version_5(content: dict[str, Any]) -> None:
    """Likewise: every ratio was a hazard ratio, and there was one cause."""


MIGRATIONS = (_from_version_1, _from_version_2, _from_version_3, _from_version_4, _from_version_5)
