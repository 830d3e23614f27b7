"""One history file for all the hypotheses of a trial.

It holds each monitor's record in the format of a single monitor, whose migrations serve it too.
"""

import os
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from .._engine.plan import Plan, planned_tests
from .._engine.schedule import Schedule
from .._engine.state import Amendment, MonitorState, TrialHistory
from .._monitor.history import files, keys
from .._monitor.history.schema import Key, Section, decode, encode
from .._monitor.history.stored_plan import is_same
from .._utils.arguments import check_look_count
from .._utils.cautions import Caution
from .._utils.version import __version__
from .external import ExternalLook
from .plan import FamilyPlan
from .state import FamilyState, HeldAnalysis, Standing
from .stored_plan import stored_for

FORMAT_VERSION = 1
# The sections that come from `keys` are as that format of a monitor has them. To change one of them
# is to raise both numbers.
_SHARED_VERSION = 6

_STANDING = Section(
    Standing,
    alpha=float,
    upper=[float],
    sequential_p=float,
    adjusted_p=float,
    crossed_look=Key(int, nullable=True),
)
_ANALYSIS = Section(
    HeldAnalysis,
    planned=int,
    is_planned=bool,
    calendar=keys.CALENDAR,
    at=float,
    whole_day=bool,
    tested=[str],
    shares_one_arm=bool,
    correlation=[[float]],
    standings=[_STANDING],
)
_EXTERNAL_LOOK = Section(
    ExternalLook,
    planned_look=int,
    pvalue=Key(float, nullable=True),
    amount=float,
    information=float,
    final=bool,
)
_FILE = Section(
    dict,
    dict,
    format=str,
    format_version=int,
    package_version=str,
    plan=dict,
    cautions=[keys.CAUTION],
    amendments=[keys.AMENDMENT],
    analyses=[_ANALYSIS],
    external=[Section(dict, dict, name=str, looks=[_EXTERNAL_LOOK])],
    monitors=[Section(dict, dict, name=str, record=dict)],
)


@dataclass(frozen=True)
class FamilyHistory:
    """What a file holds."""

    description: dict[str, Any]
    analyses: tuple[HeldAnalysis, ...]
    monitors: dict[str, tuple[Schedule, TrialHistory]]
    external: dict[str, tuple[ExternalLook, ...]]
    cautions: tuple[Caution, ...]
    amendments: tuple[Amendment, ...]

    @classmethod
    def of(cls, state: FamilyState) -> "FamilyHistory":
        monitors = {name: (own.plan.schedule, own.history) for name, own in state.monitors.items()}
        return cls(
            state.description,
            state.analyses,
            monitors,
            state.external,
            state.cautions,
            state.amendments,
        )

    def under(self, plan: FamilyPlan, description: dict[str, Any]) -> FamilyState:
        """`plan` has been found to be the file's."""
        monitors = {}
        for name, (schedule, history) in self.monitors.items():
            settings, fitted = plan.monitors[name], [None] * len(history.looks)
            own = Plan.read(settings, planned_tests(settings), schedule)
            own = replace(own, has_own_clock=name not in plan.spend_as)
            monitors[name] = MonitorState(own, history, plan.descriptions[name], fitted, None)
        return FamilyState(
            plan,
            description,
            self.analyses,
            monitors,
            self.external,
            self.cautions,
            self.amendments,
        )

    def lost_to(self, offered: "FamilyHistory") -> str | None:
        """What would be lost of its analyses, if `offered` took its place."""
        for number, held in enumerate(self.analyses):
            if number == len(offered.analyses):
                return f"drop analysis {number + 1}"
            if not files.within_rounding(_substance(held), _substance(offered.analyses[number])):
                return f"change analysis {number + 1}"
        for name, (_, history) in self.monitors.items():
            looks = offered.monitors[name][1].looks if name in offered.monitors else ()
            if loss := files.first_difference(history.looks, looks):
                return f"{loss} of {name!r}"
        for name, own in self.external.items():
            both = (
                tuple(map(_external_substance, k[: len(own)]))
                for k in (own, offered.external.get(name, ()))
            )
            if not files.within_rounding(*both):
                return f"change a p-value of {name!r}"
        return None


def _substance(held: HeldAnalysis) -> tuple[Any, ...]:
    standings = tuple((own.alpha, own.upper, str(own.crossed_look)) for own in held.standings)
    return held.planned, held.is_planned, held.tested, standings


def _external_substance(look: ExternalLook) -> tuple[Any, ...]:
    return astuple(replace(look, pvalue=float(np.log(look.pvalue or 2))))


def write_history(path: str | os.PathLike[str], state: FamilyState, overwrite: bool) -> None:
    def content(saved: FamilyHistory | None) -> dict[str, Any]:
        new, records = FamilyHistory.of(state), []
        if saved is not None:
            loss = files.lost_plan(
                saved.description, saved.amendments, new.description, new.amendments
            )
            files.refuse_loss(path, loss or saved.lost_to(new))
        for name, (schedule, history) in new.monitors.items():
            if saved is not None and name in saved.monitors:
                history = files.with_coding_of(saved.monitors[name][1], history)
            record = keys.content_of(stored_for(new.description, name), schedule, history)
            records.append({"name": name, "record": record})
        values = {"format": keys.FORMAT_OF_HYPOTHESES, "format_version": FORMAT_VERSION}
        values |= vars(new) | {"package_version": __version__, "plan": new.description}
        values["external"] = [{"name": name, "looks": own} for name, own in new.external.items()]
        return encode(values | {"monitors": records}, _FILE)

    files.write_content(path, content, None if overwrite else read_history)


def read_history(path: str | os.PathLike[str]) -> FamilyHistory:
    return files.read_content(path, keys.FORMAT_OF_HYPOTHESES, FORMAT_VERSION, _parse)


def _parse(content: dict[str, Any]) -> FamilyHistory:
    for own in content.get("monitors", ()):
        if own["record"]["format_version"] > keys.FORMAT_VERSION:
            raise files.NewerFormatError(own["record"]["format_version"], keys.FORMAT_VERSION)
    values, monitors = decode(content, _FILE, "", _SHARED_VERSION), {}
    if values["format_version"] < 1:
        raise ValueError(f"there is no format_version {values['format_version']}")
    for own in values["monitors"]:
        description, schedule, record = keys.parse(own["record"])
        if not is_same(description, stored_for(values["plan"], own["name"])):
            raise ValueError(f"the record of {own['name']!r} does not fit its plan")
        monitors[own["name"]] = schedule, record
    external = {own["name"]: own["looks"] for own in values["external"]}
    lists = values["cautions"], values["amendments"]
    history = FamilyHistory(values["plan"], values["analyses"], monitors, external, *lists)
    _check_consistent(history)
    return history


def _check_consistent(history: FamilyHistory) -> None:
    """A checksum shows accidents, but anybody can write a new one."""
    plan = history.description
    names, external = plan["hypotheses"], set(plan["external"])
    if not set(history.external) <= external or not set(history.monitors) <= set(names) - external:
        raise ValueError("it has the record of a hypothesis that is not in its plan")
    check_look_count(len(history.analyses))
    counts, size = dict.fromkeys(names, 0), 0
    crossed: list[int | None] = [None] * len(names)
    for number, held in enumerate(history.analyses, 1):
        before = size
        for name in held.tested:
            if name in history.monitors:
                size += len(history.monitors[name][1].looks[counts[name]].statistics)
            counts[name] += 1
        rows = [size] * size if size > before and plan["id"] is not None else []
        fits = [len(row) for row in held.correlation] == rows
        fits &= [len(own.upper) for own in held.standings] == list(counts.values())
        for own, earlier in zip(held.standings, crossed, strict=False):
            fits &= own.crossed_look in (
                (None, *range(len(own.upper))) if earlier is None else (earlier,)
            )
        crossed = [own.crossed_look for own in held.standings]
        if not (fits and held.planned in range(len(plan["timing"]))):
            raise ValueError(f"analysis {number} does not fit the plan or the analyses before it")
    recorded = {name: len(own.looks) for name, (_, own) in history.monitors.items()}
    recorded |= {name: len(looks) for name, looks in history.external.items()}
    if any(recorded.get(name, 0) != count for name, count in counts.items()):
        raise ValueError("its hypotheses' looks do not fit its analyses")
