"""How the trial is being run: entry, who is still followed, and how current that follow-up is."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from sksurv.nonparametric import kaplan_meier_estimator

from .._data.days import days_in
from .._data.outcome import Outcome
from .._engine.looks import Look
from .._engine.state import MonitorState
from .._forecast.follow_up import FollowUp
from .._kernels.sample import Array
from .._utils.text import as_stated, units_text
from .baseline import baseline_parts, strata_parts
from .data import ReportData
from .digits import count_of, fixed, share, time_decimals
from .options import ReportOptions
from .outcomes import median_of
from .parts import Figure, Part, Row, Table, Technical, table_by_arm
from .plots import draw_progress
from .progress import enrolment, target_events

_DAYS_SINCE_CONTACT = (30, 90, 180)


def conduct_parts(
    state: MonitorState, look: Look, data: ReportData | str, options: ReportOptions
) -> list[Part]:
    if isinstance(data, str):
        return [without_data(data)]
    return [
        *remarks_on_data(look, data),
        *follow_up_tables(state, data, options),
        accrual_figure(state, look, data, options),
        *at_entry(state, data, options),
    ]


def without_data(why: str) -> Technical:
    return Technical(f"There are no survival curves, and no account of the subjects: {why}")


def at_entry(state: MonitorState, data: ReportData, options: ReportOptions) -> list[Part]:
    return [*baseline_parts(state, data, options.baseline), *strata_parts(data, options)]


def remarks_on_data(look: Look, data: ReportData) -> Iterator[Part]:
    n, events = len(data.rows), int(data.sample.count_events())
    if (n, events) != (look.n, look.events):
        yield (
            f"The account of the subjects is made from the data at hand, which give {n:,} subjects "
            f"and {events:,} events at this cut-off. The look itself had {look.n:,} and "
            f"{look.events:,}."
        )
    if data.hides_sizes:
        yield Technical(
            "The arms are pooled in the counts and curves: their sizes differ enough to break the "
            "code, should the protocol make one arm larger. If it does not, give allocation=1."
        )


def accrual_figure(
    state: MonitorState, look: Look, data: ReportData, options: ReportOptions
) -> Figure:
    sample, planned = data.sample, options.forecast.subjects
    dates = Outcome(sample.time, sample.event, other=sample.other).event_dates(data.entry)
    is_of_these_arms = enrolment(look, planned) == look.n
    targets = planned if is_of_these_arms else None, target_events(state.plan.schedule)
    shown = state.history.calendar, data.entry, dates[np.isfinite(dates)], look.at, targets
    caption = "Subjects entered and events seen, both arms together."
    return Figure(partial(draw_progress, *shown), caption, 2.5)


def follow_up_tables(state: MonitorState, data: ReportData, options: ReportOptions) -> list[Table]:
    """By the forecast's own rule, so that the two agree on who is lost."""
    data, unit = data.for_counts(), state.history.calendar.unit
    follow_up = FollowUp(
        data.entry, data.sample.time, data.sample.ended, data.now, options.forecast
    )
    return [_status(data, follow_up, unit), _currency(data, follow_up, unit)]


def _counted(label: str, key: str, marked: Array, among: list[Array]) -> Row:
    counts = [(int((marked & own).sum()), int(own.sum())) for own in among]
    return Row([label], {key: label}, [({"value": n}, count_of(n, total)) for n, total in counts])


def _status(data: ReportData, follow_up: FollowUp, unit: str | None) -> Table:
    sample, (names, arms) = data.sample, zip(*data.arms(with_total=True).values(), strict=True)
    states, notes = {"With an event": sample.event}, list[str | Technical]()
    if sample.recurrences is not None:
        states = {"With a terminal event": sample.ended}
    elif sample.other is not None:
        states["With a competing event"] = sample.ended & ~sample.event
    if follow_up.is_clear:
        states["Still followed"] = follow_up.is_followed
        if follow_up.limit is not None:
            states["Finished follow-up"] = follow_up.is_finished
            notes.append(f"Follow-up finishes at {as_stated(follow_up.limit)} {units_text(unit)}.")
        states["Lost" if follow_up.limit is not None else "Lost or finished"] = follow_up.is_lost
        notes.append(_rule_for_loss(follow_up, unit))
        if nearly := follow_up.is_nearly_finished.sum():
            notes.append(
                f"Of the lost, {nearly:,} had nine tenths of their follow-up or more, and may only "
                "have had the last visit early."
            )
    else:
        states["Followed, finished or lost"] = ~sample.ended
        fix = "Give lost_after=, the protocol's time without contact."
        if follow_up.limit is None:
            fix += " If it follows each subject for a fixed time, give max_follow_up= too."
        notes.append(
            Technical(
                "Most subjects still at risk were last seen long before the cut-off, so the data "
                f"cannot tell who is still followed. {fix}"
            )
        )
    if (recurrences := sample.recurrences) is not None:
        states["With at least one recurrent event"] = recurrences.count > 0
        notes.append("Those with a recurrent event are also counted in one of the rows above.")
    sizes = [({"value": int(own.sum())}, f"{own.sum():,}") for own in arms]
    rows = [Row(["Subjects"], {"status": "Subjects"}, sizes)]
    rows += (_counted(label, "status", marked, list(arms)) for label, marked in states.items())
    return table_by_arm("status", "The subjects at the cut-off", names, rows, notes)


def _rule_for_loss(follow_up: FollowUp, unit: str | None) -> str | Technical:
    units = units_text(unit)
    rule = f"Lost means no contact for more than {follow_up.describe_grace(units)}"
    if follow_up.lost_after is not None:
        return f"{rule}."
    rule += ", about twice the median time since the last contact"
    if not follow_up.has_grace:
        rule = "Lost means last seen before the cut-off, since contacts show no delay"
    return Technical(f"{rule}. For the protocol's own definition, give lost_after=.")


def _currency(data: ReportData, follow_up: FollowUp, unit: str | None) -> Table:
    sample, (names, arms) = data.sample, zip(*data.arms(with_total=True).values(), strict=True)
    decimals, units = time_decimals(sample.time.max()), units_text(unit)
    is_open, idle = follow_up.is_followed | follow_up.is_lost, np.maximum(follow_up.idle, 0)

    def measured(label: str, values: list[float], texts: list[str] | None = None) -> Row:
        texts = texts or [fixed(value, decimals) for value in values]
        cells = [({"value": value}, text) for value, text in zip(values, texts, strict=True)]
        return Row([label], {"measure": label.removesuffix(f", {units}")}, cells)

    medians = [_median_follow_up(sample.ended[own], sample.time[own]) for own in arms]
    texts = ["not reached" if m == np.inf else fixed(m, decimals) for m in medians]
    rows = [measured(f"Median follow-up, {units}", medians, texts)]
    notes = ["Median follow-up is by reverse Kaplan-Meier."]
    if follow_up.is_clear:
        possible = np.minimum(sample.time + idle * is_open, follow_up.limit or np.inf)
        seen = np.minimum(sample.time, possible)
        shares = [seen[own].sum() / (possible[own].sum() or np.nan) for own in arms]
        rows.append(measured("Completeness", shares, list(map(share, shares))))
        notes.append("Completeness is the follow-up seen, as a share of that possible by now.")
    at_risk = [own & is_open for own in arms]
    waits = [float(np.median(idle[own])) if own.any() else np.nan for own in at_risk]
    rows.append(measured(f"Median time since contact, {units}", waits))
    if unit is not None:
        days = np.floor(idle * days_in(unit) + 1e-6)
        for limit in _DAYS_SINCE_CONTACT:
            rows.append(_counted(f"Seen within {limit} days", "measure", days <= limit, at_risk))
    notes.append(f"Contacts are those of the {is_open.sum():,} subjects still followed or lost.")
    return table_by_arm("follow_up", "How current the follow-up is", names, rows, notes)


def _median_follow_up(ended: Array, time: Array) -> float:
    return median_of(*kaplan_meier_estimator(ended, time, reverse=True)) if time.size else np.nan
