"""What a monitor warns of: data that may not be what was meant, and decisions to check.

A caution goes to a warning, the summary, the report and the history. None changes a result.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.stats import linregress

from .._bounds.stopping import CROSSINGS, LOWEST_EFFICACY_BOUND, Decision
from .._data.days import days_in
from .._data.timeline import Timeline
from .._engine.batch import View
from .._engine.looks import Look
from .._engine.plan import MIN_CROSSINGS, Plan
from .._engine.schedule import about_fractions
from .._engine.settings import Settings
from .._engine.state import TrialHistory
from .._engine.trial import Trial
from .._estimators.remedies import FOR_A_MONITOR, each_remedy_once, with_remedy
from .._utils.cautions import Caution
from .descriptions import describe_revision
from .small_trials import about_size

FEW_DATA = "crossing_on_few_data"
OVERRUN = "interim_at_full_information"
ENDED_BY_OVERRUN = (
    "until it had all the planned information, so it spent all the alpha and was the final "
    "analysis. With information='lesser', an interim look that overruns spends only its planned "
    "share."
)
_TOO_FEW = 10
_FAR = 0.5  # in log hazard ratio, where z is overstated by about 5%
_ENOUGH_ROWS = 20  # with fewer, chance alone makes these patterns
_ENTRY_PERIODS = 8
_STRAIGHT_FALL = -0.85  # a correlation that a fixed follow-up gives only with a slope near 1
_MAX_PVALUE = 1e-4
_SAME_Z = 1e-3  # covers another export of the same data
_UNIT_FACTOR = 3  # less than the weeks in a month
_MIN_SHARE_SEEN = 1 / 6
_MANY_WHOLE_NUMBERS = 50
_FOLLOW_UP_OVER_ACCRUAL = 8


def about_data(plan: Plan, trial: Trial, looks: Sequence[Look], given: Settings) -> list[Caution]:
    cautions = trial.cautions
    data = trial.timeline.of_rows(trial.rows)
    cautions += data.rounding_cautions([look.at for look in looks])
    cautions += _entered_since(plan, trial, looks)
    cautions += about_size(plan, trial, looks)
    if len(data.outcome.time) < _ENOUGH_ROWS:
        return cautions
    cautions += [*_mismatched_unit(data)] or _days_under_another_name(data)
    cautions += _stray_start(plan, data) if given.start is None else ()
    if looks and not plan.schedule.by_events:
        cautions += _unseen_events(plan, data, looks[-1], trial.events_held(looks[-1].planned_look))
        cautions += _stray_end(data, looks[-1]) if given.data_cutoff is None else ()
    return [*cautions, *_no_pairs(trial)]


def about_revision(number: int, look: Look, today: View, then: View) -> Iterator[Caution]:
    """`today` is the look as the newest data have it, and `then` as near as they come to it."""
    if abs(today.n[0] - look.n) > max(look.n / 5, 5):
        yield Caution(
            "subjects_revised",
            f"These data give look {number} {today.n[0]} subjects, where {look.n} were recorded. "
            "Check that they hold every subject of this trial, once.",
        )
    if look.statistics and not then.size:
        yield Caution(
            "statistic_lost",
            f"The revised data no longer give a statistic at look {number} "
            f"({then.why_not_estimable}) Its correlation with later looks is taken as 0, which "
            "errs towards wider bounds.",
        )
    elif look.statistics:
        recorded, now = look.statistics[0].z, then.z[0, 0]
        if recorded * now < 0 and abs(now - recorded) > 1:
            yield Caution(
                "arms_swapped",
                f"These data give look {number} z = {now:.2f}, where {recorded:.2f} was recorded. "
                "Check that the arms' labels have not been swapped.",
            )


def about_other_data(number: int, look: Look, today: View) -> Caution | None:
    """For data that should be those of the latest look. The words unblind nobody."""
    counts = int(today.n[0]), int(today.events[0])
    recorded = [statistic.z for statistic in look.statistics]
    if counts != (look.n, look.events) or (today.digest and not today.digest.matches(look.digest)):
        change = describe_revision(*counts, look)
    elif today.size != len(recorded) or not np.allclose(today.z[0], recorded, rtol=0, atol=_SAME_Z):
        change = "the same outcomes but another statistic, as other strata or covariates would"
    else:
        return None
    return Caution(
        "other_data",
        f"These data are not those that look {number} was taken on: at its cut-off they give "
        f"{change}. Curves, subgroups and forecasts come from these data, and the statistics and "
        "bounds from the record. Give that look's own extract and endpoint, or take a new look.",
    )


def _days_under_another_name(data: Timeline) -> Iterator[Caution]:
    """With a fixed follow-up, only the numbers themselves can show a wrong unit."""
    unit, time = data.calendar.unit, data.outcome.time
    if data.calendar.origin is None or unit is None or days_in(unit) <= 1 or (time % 1).any():
        return
    is_long = np.median(time) > _FOLLOW_UP_OVER_ACCRUAL * np.ptp(data.entry) > 0
    if is_long and len(np.unique(time)) > _MANY_WHOLE_NUMBERS:
        end = data.calendar.text(float(data.last_recorded()))
        yield Caution(
            "days_as_another_unit",
            f"time_unit={unit!r} makes the follow-up run to {end}, many times as long as the "
            f"accrual, and the times are whole numbers up to {time.max():g}. If they are days, "
            "pass time_unit='days'.",
        )


def _mismatched_unit(data: Timeline) -> Iterator[Caution]:
    """The longest censored times lose a day for each day of later entry, if the units agree."""
    censored = ~data.outcome.ended
    entry, time = data.entry[censored], data.outcome.time[censored]
    if len(time) < _ENOUGH_ROWS or not np.ptp(entry):
        return
    width = np.ptp(entry) / _ENTRY_PERIODS
    period = np.minimum((entry - entry.min()) / width, _ENTRY_PERIODS - 1).astype(int)
    longest = np.zeros(_ENTRY_PERIODS)
    np.maximum.at(longest, period, time)
    if not (longest.all() and np.ptp(longest)):
        return
    line = linregress(np.arange(_ENTRY_PERIODS) * width, longest)
    factor = -line.slope
    if line.rvalue > _STRAIGHT_FALL or 1 / _UNIT_FACTOR < factor < _UNIT_FACTOR:
        return
    if linregress(entry, time, alternative="less").pvalue < _MAX_PVALUE:
        fix = "Give both in one unit."
        if data.calendar.origin is not None:
            fix = f"Check that the times are in {data.calendar.unit}, as time_unit says."
        yield Caution(
            "mismatched_units",
            "The times and the entries seem to be in different units: censored times fall by about "
            f"{factor:.2g} for each unit of later entry, where 1 is expected. {fix}",
        )


def _stray_start(plan: Plan, data: Timeline) -> Iterator[Caution]:
    if data.calendar.origin is None or plan.schedule.information != "calendar":
        return
    first, second = np.partition(data.dated_entry, 1)[:2]
    if first == 0 and second > data.entry.max() - second > 0:
        dates = [data.calendar.text(entry) for entry in (first, second)]
        yield Caution(
            "stray_first_entry",
            f"One entry, {dates[0]}, comes long before the next, {dates[1]}. It sets the start of "
            "the trial, and so every look's information. Correct it, or give start=.",
        )


def _stray_end(data: Timeline, look: Look) -> Iterator[Caution]:
    second, last = np.partition(data.entry + data.outcome.time, -2)[-2:]
    if look.at > second and last - second > second - data.entry.min():
        dates = [data.calendar.text(end) for end in (last, second)]
        yield Caution(
            "stray_last_record",
            f"One subject alone carries the data to the last look: its record ends at {dates[0]}, "
            f"and all the others by {dates[1]}. Correct it, or give data_cutoff=.",
        )


def _unseen_events(plan: Plan, data: Timeline, look: Look, held: int) -> Iterator[Caution]:
    if not look.final or look.events >= _MIN_SHARE_SEEN * held:
        return
    planned = np.array(plan.schedule.looks)
    if data.calendar.origin is not None:
        fix = f"Check the looks, and that the times are in {data.calendar.unit}."
    elif (planned % 1 == 0).all() and planned[0] >= 10 and planned[-1] <= 2 * held:
        fix = "The looks were read as times: for event counts, set schedule='events'."
    elif planned[-1] == 1 and (hint := about_fractions(plan.schedule.looks)):
        fix = f"The looks were read as times.{hint}"
    else:
        return  # simulated data often run far beyond the last look
    yield Caution(
        "unseen_events",
        f"The final look saw only {look.events} of the {held} events in the data. {fix}",
    )


def _entered_since(plan: Plan, trial: Trial, looks: Sequence[Look]) -> Iterator[Caution]:
    """A pause in accrual passes for its end, until newer data show otherwise."""
    if (limits := plan.schedule.limits) is None:
        return
    last_entry, calendar = float(trial.last_entry[0]), trial.timeline.calendar
    for number, look in enumerate(looks[:-1], 1):
        waited = look.is_planned and limits.min_follow_up[look.planned_look] > -np.inf
        if waited and look.at < min(last_entry, limits.latest(look.planned_look)):
            yield Caution(
                "entered_since",
                f"By min_follow_up, look {number} was to wait for the last entry, but subjects "
                f"entered after it, until {calendar.text(last_entry)}. Its result stands; a replay "
                "with fit would hold it later.",
            )


def _no_pairs(trial: Trial) -> Iterator[Caution]:
    units = [one.sample.units for one in trial.subjects.values() if not one.is_clustered]
    if any(pairs is not None and pairs.count == len(pairs.codes) for pairs in units):
        yield Caution(
            "no_pairs",
            "No pair has a member in each arm, so the paired test ran as an unpaired one. Check "
            "that pair= names the column that a pair's members share.",
        )


def all_cautions(plan: Plan, history: TrialHistory) -> list[Caution]:
    by_look = (about_look(plan, history, look) for look in history.looks)
    lines = [line for own in by_look for line in own]
    return each_remedy_once([*about_trial(plan, history), *lines])


def about_trial(
    plan: Plan, history: TrialHistory, remedy: str = FOR_A_MONITOR
) -> Iterator[Caution]:
    """What belongs to no one look."""
    yield from with_remedy(history.cautions, None if plan.permutations else remedy)
    yield from about_design_effect(plan, history)


def about_design_effect(plan: Plan, history: TrialHistory) -> Iterator[Caution]:
    """One value for all the looks suits only a test whose effect or evidence keeps pace."""
    futility, reason = plan.rule.futility, None
    if futility is None or len(plan.schedule.looks) == 1:
        return
    is_far = futility.effect is not None and np.max(futility.effect) + plan.rule.margin > _FAR
    if is_far and any(look.is_score_at_margin for look in history.analysed):
        yield Caution(
            "futility_far_from_margin",
            "The futility bound takes z to grow in step with the log hazard ratio, which "
            "overstates a score test's z so far from its margin, and stops too many good trials. "
            "Give BetaSpending drift=, the expected_z of sksurvseq.design.characteristics.",
        )
    if isinstance(futility.effect, float):
        estimands = (look.estimand for look in history.analysed)
        reason = next((e.changes_because for e in estimands if e.changes_because), None)
    elif futility.drift is not None and not isinstance(futility.drift, tuple):
        methods = [method for method in plan.methods if method is not None]
        is_late = len(methods) == 1 and methods[0].stresses_late_times
        has_stopped = any(look.decision == Decision.FUTILITY for look in history.looks)
        if is_late or (has_stopped and not all(m.events_are_evidence for m in methods)):
            reason = "this test's evidence does not grow in step with the plan's information"
    if reason is not None:
        yield Caution(
            "one_design_effect",
            f"The futility bound takes one design effect or drift for every look, but {reason}. It "
            "can stop many more good trials than its type II error says. Give BetaSpending a value "
            "for each look, from sksurvseq.design.characteristics.",
        )


def about_look(
    plan: Plan, history: TrialHistory, look: Look, remedy: str = FOR_A_MONITOR
) -> Iterator[Caution]:
    where, number = history.name(look), history.number(look)
    said = {caution for earlier in history.looks[: number - 1] for caution in earlier.cautions}
    new = (Caution(c.code, f"At {where}: {c.text}") for c in look.cautions if c not in said)
    if any(method and method.why_no_permutations for method in plan.methods):
        remedy = ""
    yield from with_remedy(new, None if look.bounds.permutation else remedy)
    if plan.schedule.limits is not None and _ends_before_its_time(plan, look):
        yield Caution(OVERRUN, f"A time limit delayed {where} {ENDED_BY_OVERRUN}")
    if look.repaired:
        yield Caution(
            "repaired_correlation",
            f"The published correlation matrix up to {where} is indefinite and had to be repaired: "
            "the nearest correlation matrix was used for that look's bounds. "
            "correlation='influence' is never indefinite.",
        )
    if not look.is_after_stop:
        yield from _about_decision(plan, history, look) if look.statistics else ()
    elif look.own_decision in CROSSINGS and any(later.override for later in history.looks[number:]):
        # Only a history from 0.1.0 can hold this.
        yield Caution(
            "crossing_after_stop",
            f"The {look.own_decision} bound was crossed at {where}, which is marked 'after stop' "
            "although the trial was later carried on. The committee should weigh that crossing.",
        )


def _ends_before_its_time(plan: Plan, look: Look) -> bool:
    is_interim = look.is_planned and look.planned_look < len(plan.schedule.looks) - 1
    return is_interim and look.information == 1 and plan.schedule.information == "events"


def describe_few_data(look: Look, where: str) -> str | None:
    """For a look that crossed. None if it had enough."""
    smallest = min(look.arms, key=lambda arm: arm.n, default=None)
    if smallest is None or min(smallest.n, look.events) >= _TOO_FEW:
        return None
    return (
        f"The crossing at {where} rests on few data (events: {look.events}; subjects in the "
        f"smaller arm: {smallest.n}). The bounds take z to be normal, which it then is not."
    )


def _about_decision(plan: Plan, history: TrialHistory, look: Look) -> Iterator[Caution]:
    where, futility = history.name(look), plan.rule.futility
    permuted = ((other, other.bounds.permutation) for other in history.looks)
    drawn = (other for other, details in permuted if details and not details.is_exact)
    is_first = look is next(drawn, None)
    is_normal = look.bounds.permutation is None or look.bounds.permutation.kept_normal
    if look.decision in CROSSINGS and is_normal and (text := describe_few_data(look, where)):
        yield Caution(FEW_DATA, f"{text} A plan with permutations=20_000 would not.")
    found = look.bounds.permutation
    if found and found.count * plan.rule.efficacy.a < MIN_CROSSINGS:
        if not found.is_exact and is_first:
            yield Caution(
                "few_permutations",
                f"permutations={found.count} are too few for this plan: its bounds are coarse, and "
                "its type I error may exceed the nominal rate. Use 20,000.",
            )
        elif found.is_exact and look.final and np.isinf(look.bounds.upper):
            yield Caution(
                "no_result_could_cross",
                f"The arms can be permuted in only {found.count} ways, so no result at {where} "
                "could have shown efficacy at this alpha. The trial needs more subjects, "
                "or more clusters if those were randomised.",
            )
    if futility is None:
        return
    if futility.binding and look.bounds.upper == LOWEST_EFFICACY_BOUND:
        yield Caution(
            "efficacy_bound_held",
            f"The binding futility rule stops so many trials that {where} cannot spend its alpha, "
            "and its efficacy bound was held at z = 0. Do not rely on that bound: the rule should "
            "have been milder, or not binding.",
        )
    if not look.final and look.bounds.futility >= look.bounds.upper:
        yield Caution(
            "bounds_meet",
            f"The futility bound meets the efficacy bound at {where}, so no result could have "
            "continued. Check that the rule's effect, drift or bounds are on the right scale.",
        )
    by_calendar = futility.drift is not None and plan.schedule.information == "calendar"
    if look.decision == Decision.FUTILITY and by_calendar:
        yield Caution(
            "futility_by_calendar",
            f"The futility bound at {where} takes calendar time for statistical information. While "
            "subjects still enter, that expects too high a z and stops too readily. "
            "BetaSpending(effect=...) or information='events' avoids it.",
        )
