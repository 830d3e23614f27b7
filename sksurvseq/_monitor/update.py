"""Deciding which looks to take: all the planned ones, or one more in a running trial."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._bounds.stopping import CROSSINGS
from .._data.dates import is_date
from .._data.outcome import has_reached
from .._engine.looks import Look, last_held
from .._engine.plan import Plan, planned_tests
from .._engine.schedule import Schedule, planned_looks
from .._engine.settings import Settings
from .._engine.state import Amendment, MonitorState, TrialHistory
from .._engine.trial import Trial
from .._estimators.remedies import each_remedy_once
from .._utils.arguments import check_look_count
from .._utils.cautions import Caution, raise_cautions
from .._utils.types import TableLike, Target
from .analysis import Analysis, with_data
from .cautions import about_data, about_look, about_trial
from .history.files import first_difference
from .history.stored_plan import as_stored, changed_code, check_same_plan, code_fingerprint, is_same
from .look_request import LookLocator, LookRequest
from .overrides import carried_on, check_as_recorded, is_retaken, passed_futility
from .provisional import provisional_calendar

ANOTHER_PLAN = Caution(
    "plan_changed",
    "The plan has been changed since it was saved or amended, and this look was taken under the "
    "new one. To change a plan on the record, reopen its history and call amend.",
)


def replay(settings: Settings, kept: MonitorState | None, X: TableLike, y: Target) -> MonitorState:
    """Take the planned looks that the data have reached. Only amendments last from `kept`."""
    plan, trial = begin(settings, X, y)
    analysis, stopped = Analysis(plan, trial), False
    for taken in analysis.engine.replay(trial.reach(settings.data_cutoff), as_held=True):
        stopped |= analysis.add(taken, stopped).decision in CROSSINGS
    description = as_stored(settings)
    history = replace(
        history_of(settings, trial, analysis),
        not_taken=tuple(range(last_held(analysis.looks) + 1, len(plan.schedule.looks))),
        code=code_fingerprint(settings.estimator),
        amendments=standing_amendments(kept, description),
    )
    return MonitorState(plan, history, description, analysis.fitted, trial)


def in_place_of(kept: MonitorState, replayed: MonitorState) -> MonitorState:
    """With a caution, if the replay loses something of a running trial."""
    live = kept.history
    loss = first_difference(live.looks, replayed.history.looks)
    if live.is_plan_only and not is_same(kept.description, replayed.description):
        loss = "change the plan"
    if loss is None:
        return replayed
    text = (
        f"fit starts afresh, and so will {loss} of the loaded history or running trial. To add a "
        "look to it, call partial_fit."
    )
    if live.stop:
        text += f" That trial crossed its {live.decision} bound at {live.name(live.stop)}."
    return replace(replayed, history=replayed.history.warning_of([Caution("looks_lost", text)]))


def add_look(
    settings: Settings, kept: MonitorState | None, X: TableLike, y: Target, request: LookRequest
) -> MonitorState:
    """Take one look after the recorded ones, and warn of what it shows."""
    description, code = as_stored(settings), code_fingerprint(settings.estimator)
    recorded_code = code
    if kept is not None and (kept.history.looks or kept.history.is_plan_only):
        check_same_plan(kept.description, description)
        recorded_code = kept.history.code
    if kept is None or not kept.history.looks:
        (plan, trial), before, earlier = begin(settings, X, y), None, []
    else:
        plan, before, earlier = kept.plan, kept.history, kept.fitted
        trial = Trial(X, y, settings, plan.tests, before.calendar)
    history, fitted = _extended(settings, plan, trial, before, request)
    history = history.warning_of(changed_code(recorded_code, code))
    history = replace(history, code=code, amendments=standing_amendments(kept, description))
    newest = about_look(plan, history, history.looks[-1])
    raise_cautions(each_remedy_once([*about_trial(plan, history), *newest]))
    state = MonitorState(plan, history, description, [*earlier, *fitted], trial)
    # With nothing fitted, a recorded look now decides, and nothing has read these data.
    return state if fitted else with_data(state, trial)


def standing_amendments(kept: MonitorState | None, plan: dict[str, Any]) -> tuple[Amendment, ...]:
    """They belong to the plan, so they last as long as it does."""
    return kept.history.amendments if kept and is_same(kept.description, plan) else ()


def begin(settings: Settings, X: TableLike, y: Target) -> tuple[Plan, Trial]:
    tests = planned_tests(settings)
    trial = Trial(X, y, settings, tests, None)
    schedule = Schedule.read(settings, trial.timeline.calendar, trial.timeline.entry[trial.rows])
    return Plan.read(settings, tests, schedule), trial


def before_any_data(settings: Settings) -> MonitorState:
    """With every check that needs none."""
    looks, calendar = planned_looks(settings.looks), provisional_calendar(settings)
    plan = Plan.read(settings, planned_tests(settings), Schedule.read(settings, calendar))
    pending, code = tuple(range(len(looks))), code_fingerprint(settings.estimator)
    history = TrialHistory(calendar, (), pending, np.nan, "none", (), code)
    return MonitorState(plan, history, as_stored(settings), [], None)


def history_of(settings: Settings, trial: Trial, analysis: Analysis) -> TrialHistory:
    cutoff, looks = settings.data_cutoff, tuple(analysis.looks)
    source = "last recorded" if cutoff is None else "stated"
    source = "final" if np.isinf(trial.reach(cutoff)) else source
    calendar, end = trial.timeline.calendar, trial.end(cutoff)
    history = TrialHistory(calendar, looks, (), end, source, cautions=(), coding=analysis.coding)
    found = about_data(analysis.engine.plan, trial, looks, settings)
    return history.warning_of([*analysis.cautions, *found])


def _extended(
    settings: Settings, plan: Plan, trial: Trial, history: TrialHistory | None, request: LookRequest
) -> tuple[TrialHistory, list[Any]]:
    """With any estimator that was fitted for it."""
    if history and request.override and is_retaken(plan, history, request.at):
        check_as_recorded(history, request.planned)
        return carried_on(history), []
    if history and history.is_complete:
        raise ValueError(
            f"The final look was taken at {history.calendar.text(history.looks[-1].at)}, and all "
            "the alpha is spent. No look can follow it."
        )
    recorded = history.looks if history else ()
    check_look_count(len(recorded) + 1)
    locator = LookLocator(plan, trial, recorded, settings.data_cutoff, request.planned)
    cut, position, ran_out = locator.locate(request.at, request.final)
    if recorded:
        counted = plan.schedule.by_events and (request.at is None or not is_date(request.at))
        _check_order(trial, recorded[-1], float(cut.at[0]), position if counted else None)
    analysis, final = Analysis(plan, trial, history), request.final or ran_out or locator.is_last
    is_planned = locator.is_planned(cut.planned_look, position)
    taken = analysis.engine.take(
        cut, position, np.array([final]), spends_up_to=cut.planned_look if is_planned else None
    )
    stopped = history is not None and history.stop is not None
    look = analysis.add(taken, stopped, is_planned)
    check_same_arms(recorded, look)
    analysis.cautions += locator.cautions(look)
    extended = history_of(settings, trial, analysis)
    if request.override and look.is_after_stop:
        return carried_on(extended), analysis.fitted
    return extended.warning_of(passed_futility(plan, extended)), analysis.fitted


def _check_order(trial: Trial, last: Look, time: float, count: float | None) -> None:
    is_later = not has_reached(last.at, time)
    if count is not None:
        # Tied events can put a higher count at the very same time.
        is_later = count > last.position and has_reached(time, last.at)
    if is_later:
        return
    asked, previous = (trial.timeline.calendar.text(moment) for moment in (time, last.at))
    repeated = asked == previous or count == last.position
    problem = "repeats" if repeated else "is out of order: it comes before"
    events = "" if count is None else f" ({count:g} events)"
    fix = " To let that look decide, pass override=True." if last.is_after_stop else ""
    raise ValueError(
        f"A look at {asked}{events} {problem} the last one, taken at {previous} with "
        f"{last.events} events. Recorded looks are never redone: pass a later `at`.{fix}"
    )


def check_same_arms(recorded: tuple[Look, ...], look: Look) -> None:
    def spelled(other: Look) -> list[str]:
        return [arm.label.casefold().removesuffix(".0") for arm in other.arms]

    earlier = next((other for other in recorded if other.arms), None)
    coded = {"0", "1", "true", "false"}
    if earlier is None or not look.arms or coded.issuperset(spelled(earlier) + spelled(look)):
        return
    if spelled(earlier) != spelled(look):
        before, now = ([arm.label for arm in other.arms] for other in (earlier, look))
        raise ValueError(
            f"The earlier looks compared the arms {before}, but these data give {now}. "
            "Check that they are from the same trial, and keep the arms' labels."
        )
