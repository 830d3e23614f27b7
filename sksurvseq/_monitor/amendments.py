"""Changing what is still to come of a plan, on the record."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._bounds.spending import HaybittlePeto, nominal_bound
from .._engine.looks import Look, last_held, looks_to_come
from .._engine.plan import Plan, planned_tests
from .._engine.schedule import Schedule, planned_looks
from .._engine.settings import Settings
from .._engine.state import Amendment, Change, MonitorState, TrialHistory
from .._engine.time_limits import TimeLimits
from .._engine.trial import Trial
from .._utils.arguments import show, suggestion
from .._utils.cautions import Caution, raise_cautions
from .amended_lists import BY_LOOK, FOLLOWING_LOOKS, carried, with_early_look
from .history.stored_plan import as_json, as_stored, code_fingerprint, is_same
from .provisional import provisional_calendar

AMENDABLE = ("looks", "max_information", "futility", *BY_LOOK)
NOTHING_TO_AMEND = (
    "There is no trial to amend yet. Before any data, use set_params; or, if the plan has been "
    "saved, open it with from_history and amend that."
)


def amended(
    settings: Settings, state: MonitorState, reason: Any, changed: dict[str, Any]
) -> tuple[dict[str, Any], MonitorState]:
    """The settings in full, and the trial under them. The monitor is not changed."""
    if state.history.is_plan_only:  # the amendment may bring the first dates, or earlier ones
        calendar = provisional_calendar(settings, replace(settings, **changed))
        plan = replace(state.plan, schedule=Schedule.read(settings, calendar))
        state = replace(state, plan=plan, history=replace(state.history, calendar=calendar))
    old, history, before = state.plan, state.history, state.description
    passed = len(old.schedule.looks) - len(looks_to_come(old.schedule, history.looks))
    asked, changed = changed, _in_full(settings, state, changed, passed)
    candidate = replace(settings, **changed)
    schedule = Schedule.read(candidate, history.calendar)
    plan = Plan.read(candidate, planned_tests(candidate), schedule)
    description = as_stored(candidate)
    changes = changes_between(before, description, (*AMENDABLE, *FOLLOWING_LOOKS))
    if not changes:
        if _leaves_out_an_early_look(settings, state, asked, passed):
            text = "Nothing was amended: the look that was held early is the planned one already."
            raise_cautions([Caution("nothing_amended", text)])
            return {}, state
        raise ValueError(f"The plan has these settings already: {changed}. Change one.")
    _check_past_stands(old, plan, history, passed)
    looks = tuple(_placed(look, old, plan, history, passed) for look in history.looks)
    raise_cautions(_ends_earlier(old.schedule, schedule, history, candidate))
    amendment = Amendment(reason.strip(), len(looks), bool(history.analysed), changes)
    is_unchanged = history.code == code_fingerprint(settings.estimator)
    history = replace(
        history,
        looks=looks,
        amendments=(*history.amendments, amendment),
        not_taken=tuple(looks_to_come(schedule, looks)) if history.not_taken else (),
        code=code_fingerprint(candidate.estimator) if is_unchanged else history.code,
    )
    trial = state.trial
    if trial is not None:
        given = trial.table.as_given
        trial = Trial(given.frame, given.y, candidate, plan.tests, history.calendar)
    return changed, replace(state, plan=plan, history=history, description=description, trial=trial)


def changes_between(
    old: dict[str, Any], new: dict[str, Any], names: Iterable[str]
) -> tuple[Change, ...]:
    return tuple(
        Change(name, json.dumps(old.get(name)), json.dumps(new.get(name)))
        for name in names
        if not is_same(old.get(name), new.get(name))
    )


def check_reason(reason: Any) -> None:
    if not (isinstance(reason, str) and reason.strip()):
        raise ValueError(f"reason must say in words why the plan is amended; got {reason!r}.")


def check_amendment(parameters: dict, history: TrialHistory, reason: Any, changed: dict) -> None:
    check_reason(reason)
    if history.is_complete:
        raise ValueError("The final look has been taken, so nothing is left to amend.")
    amendable = show(AMENDABLE, 20)
    if not changed:
        raise ValueError(f"Give amend a setting to change: any of {amendable}.")
    for name in (name for name in changed if name not in AMENDABLE):
        if name == "data_cutoff":
            raise ValueError("data_cutoff is no part of the plan. Give it to partial_fit.")
        if name not in parameters:
            raise ValueError(
                f"A monitor has no setting {name!r}. These can be amended: {amendable}."
                + suggestion(name, parameters)
            )
        fix = f"Carry on under the planned {name}. Only {amendable} can be amended."
        if history.is_plan_only:
            fix = "No data have been read, so make a new monitor, and save it with overwrite=True."
        elif not history.looks:
            fix = f"No look has been taken, so state the plan anew, with set_params({name}=...)."
        raise ValueError(
            f"{name} cannot be amended: the type I error rests on its being fixed beforehand. {fix}"
        )


def _in_full(
    settings: Settings, state: MonitorState, asked: dict[str, Any], passed: int
) -> dict[str, Any]:
    """With the looks that have passed, and with each list that follows from the new looks."""
    changed, old = dict(asked), state.plan.schedule.looks
    if "futility" in asked and asked["futility"] is None:
        changed.setdefault("futility_looks", None)
    looks, new = planned_looks(settings.looks), old
    if "looks" in asked:
        looks, new = _all_looks(settings, state, asked["looks"], passed)
        if _leaves_out_an_early_look(settings, state, asked, passed):
            changed = with_early_look(settings, changed, passed - 1, len(looks))
        changed["looks"] = looks
    is_binding = state.plan.rule.binding or getattr(asked.get("futility"), "binding", False)
    for name in (*BY_LOOK, "futility", *FOLLOWING_LOOKS):
        is_fixed = is_binding and name.startswith("futility")
        if name in changed and not is_fixed:
            continue
        value = carried(settings, name, old, new, looks)
        if as_json(changed.get(name, value)) != as_json(value):
            raise ValueError(
                "A binding futility rule cannot be changed, added or dropped: the efficacy bounds "
                "count on it. Only a rule with binding=False can be amended."
            )
        if as_json(value) != as_json(getattr(settings, name)):
            changed[name] = value
    return changed


def _leaves_out_an_early_look(
    settings: Settings, state: MonitorState, asked: dict[str, Any], passed: int
) -> bool:
    history, old = state.history, state.plan.schedule
    if "looks" not in asked or not history.looks:
        return False
    was_early = passed - 1 in old.after(history.looks[-1].position)
    first = _as_schedule(settings, history, asked["looks"]).looks[0]
    return was_early and first > old.looks[passed - 1]


def _as_schedule(settings: Settings, history: TrialHistory, looks: Any) -> Schedule:
    alone = replace(settings, looks=looks, information="auto", max_information=None)
    alone = replace(alone, not_before=None, not_after=None, min_follow_up=None)
    return Schedule.read(alone, history.calendar)


def _all_looks(
    settings: Settings, state: MonitorState, looks: Any, passed: int
) -> tuple[list[Any], tuple[float, ...]]:
    """As written, and as positions. The looks that have passed may be left out."""
    given, history = planned_looks(looks), state.history
    schedule = _as_schedule(settings, history, given)
    past = state.plan.schedule.looks[:passed]
    ahead = schedule.after(max([*past, *(look.position for look in history.looks), -np.inf]))
    first = len(given) - len(ahead)
    if not ahead or not set(schedule.looks[:first]) <= set(past):
        raise changes_the_past(passed)
    return [*planned_looks(settings.looks)[:passed], *given[first:]], past + schedule.looks[first:]


def _placed(look: Look, old: Plan, new: Plan, history: TrialHistory, passed: int) -> Look:
    """An extra look that stood for a planned one still to come: for the nearest of the new ones."""
    if look.planned_look < passed:
        return look

    def terms(plan: Plan, planned: int) -> list[Any]:
        own = plan.rule.efficacy
        nominal = nominal_bound(own, planned) if isinstance(own, HaybittlePeto) else None
        return [as_json(plan.tests[planned].estimator), nominal]

    own, positions = terms(old, look.planned_look), new.schedule.looks
    earliest = max(last_held(history.looks[: history.number(look)]), 0)
    alike = [k for k in range(earliest, len(positions)) if terms(new, k) == own]
    if not alike:
        raise ValueError(
            f"The test of {history.name(look)} is that of planned look {look.planned_look + 1}, "
            "and later bounds need it. Keep that planned look, though it may move."
        )
    return replace(look, planned_look=min(alike, key=lambda k: abs(positions[k] - look.position)))


def _ends_earlier(
    old: Schedule, new: Schedule, history: TrialHistory, settings: Settings
) -> Iterator[Caution]:
    if new.looks[-1] < old.looks[-1]:
        yield Caution(
            "ends_earlier",
            f"The amendment ends the trial earlier: the looks are now {show(settings.looks, 20)}, "
            "and the last spends all the alpha left. If you meant to add a look, list the later "
            "ones too.",
        )
    if any(look.has_reached(new) and not look.has_reached(old) for look in history.looks):
        yield Caution(
            "total_reached",
            f"The trial has already reached max_information={settings.max_information!r}, so its "
            "next look will be the final one.",
        )


def changes_the_past(passed: int) -> ValueError:
    return ValueError(
        f"An amendment changes only the looks still to come, and must leave one. Planned looks "
        f"passed so far: {passed}. Keep them, their information, time limits and bounds as they "
        "are, put the new looks after them, and keep the clock that the spending runs on."
    )


def _check_past_stands(old: Plan, new: Plan, history: TrialHistory, passed: int) -> None:
    def past(plan: Plan) -> list[Any]:
        every = (True,) * passed
        applies = [plan.rule.only_at.get(bound, every)[:passed] for bound in ("efficacy", "safety")]
        schedule = plan.schedule
        fractions = (schedule.fractions or ())[:passed]
        stated = schedule.limits or TimeLimits(*((side * np.inf,) * passed for side in (-1, 1, -1)))
        limits = list(map(stated.of_look, range(min(passed, len(schedule.looks)))))
        return [schedule.looks[:passed], schedule.information, fractions, applies, limits]

    if past(old) != past(new) or looks_to_come(new.schedule, history.looks)[:1] != [passed]:
        raise changes_the_past(passed)
    limits, calendar = new.schedule.limits, history.calendar
    is_new = limits is not None and limits != old.schedule.limits
    if limits and is_new and history.looks and limits.latest(passed) <= history.looks[-1].at:
        raise ValueError(
            f"not_after must come after the latest look, {history.name(history.looks[-1])}; got "
            f"{calendar.text(limits.latest(passed))}. To end the trial now, take a look with "
            "final=True."
        )


def before_amendments(
    description: dict[str, Any], amendments: tuple[Amendment, ...]
) -> dict[str, Any]:
    undone = dict(description)
    for amendment in reversed(amendments):
        undone |= {change.name: json.loads(change.old) for change in amendment.changes}
    return undone
