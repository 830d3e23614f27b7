"""The chance of going on to cross the efficacy bound, given the latest look."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arguments import check_number
from .._bounds.crossing import exit_probabilities
from .._bounds.stopping import Step, each_statistic
from .._cautions import raise_cautions
from .._kernels.correlation import independent_correlation
from .._kernels.sample import Array
from .._looks.monitoring import Monitoring
from .._looks.plan import Plan
from .._looks.record import Look, Record


@dataclass(frozen=True)
class ConditionalPower:
    """The chance of crossing the efficacy bound at one of the remaining planned looks.

    Attributes
    ----------
    power : float
        That chance. ``float(result)`` gives it too.
    drift : float
        The expected z at full information that was assumed.
    assumptions : str
        What the figure rests on.

    Examples
    --------
    >>> from sksurvseq import GroupSequentialMonitor, Logrank
    >>> from sksurvseq.datasets import load_cgd
    >>> test = Logrank(treatment="interferon")
    >>> monitor = GroupSequentialMonitor(test, [15, 30, 44], schedule="events", time_unit="days")
    >>> monitor = monitor.partial_fit(*load_cgd(), at=15)
    >>> monitor.conditional_power(effect=0).power < monitor.conditional_power().power
    True
    """

    power: float
    drift: float
    assumptions: str

    def __float__(self) -> float:
        return self.power


@dataclass(frozen=True)
class _Future:
    """The planned looks still to come that add information."""

    planned: list[int]
    clock: Array  # the plan's information, which sets their spending
    now: float  # the share of the final evidence that is in
    evidence: Array  # and that share at each of them


def conditional_power(
    monitoring: Monitoring,
    effect: float | None,
    drift: float | None,
    final_events: float | None,
) -> ConditionalPower:
    plan, record = monitoring.plan, monitoring.record
    if not record.analysed or record.is_complete:
        raise ValueError(
            "Conditional power needs a running trial: an estimable look, and no final look yet."
        )
    look, future = record.analysed[-1], _future(plan, record, final_events)
    z = np.array([statistic.z for statistic in look.statistics])
    drifts, source = _drifts(look, future.now, effect, drift)
    steps = _future_steps(plan, record, future)

    # Given the present, z sqrt(t) moves as a Brownian motion from its current value.
    gained = (future.evidence - future.now)[:, None]
    centre, spread = z * np.sqrt(future.now) + drifts * gained, np.sqrt(gained)
    scale = np.repeat(np.sqrt(future.evidence), len(z))
    lower, upper = (
        ((each_statistic(steps, side, 1)[0] * scale).reshape(centre.shape) - centre) / spread
        for side in ([plan.rule.floor(step) for step in steps], [step.upper for step in steps])
    )
    within = np.array(look.correlation)[-len(z) :, -len(z) :]
    correlation = independent_correlation(gained[:, 0], within)
    chances = exit_probabilities(
        correlation, lower.ravel(), upper.ravel(), np.zeros(lower.size), [len(z)] * len(steps)
    )
    assumed = float(drifts.max())
    assumptions = [
        f"From look {record.number(look)} on, the data follow {source}, an expected z of "
        f"{assumed:.3f} at full information. The information is {future.now:.3g} now, and "
        f"{', '.join(f'{t:.3g}' for t in future.evidence)} at the remaining looks, with "
        "independent increments. That is approximate for paired, window and Gehan tests."
    ]
    if plan.rule.futility is not None:
        assumptions.append(f"Futility bounds are {'obeyed' if plan.rule.binding else 'ignored'}.")
    if record.stop is not None and record.decision != "efficacy":
        assumptions.append(f"The trial goes on past its {record.decision} crossing.")
    cautions = list(_cautions(monitoring, future, final_events))
    raise_cautions(cautions)
    assumptions += cautions
    return ConditionalPower(min(float(chances.sum()), 1.0), assumed, " ".join(assumptions))


def _cautions(monitoring: Monitoring, future: _Future, final_events: float | None) -> Iterator[str]:
    plan, record = monitoring.plan, monitoring.record
    if final_events is None and plan.schedule.information == "calendar":
        yield (
            "This conditional power takes calendar time for statistical information. While "
            "subjects still enter, more evidence is to come than that says, and the figure can be "
            "far too low. Give final_events=, the events expected by the final look."
        )
    if record.decision == "efficacy":
        yield "The efficacy bound has been crossed already: this is the chance of doing so again."
    tests = monitoring.description["estimator"]
    if isinstance(tests, list):
        current = tests[record.analysed[-1].planned_look]
        if any(tests[planned] != current for planned in future.planned):
            yield "This look's test is taken to go on, though the plan has others for later looks."


def _drifts(look: Look, now: float, effect: float | None, drift: float | None) -> tuple[Array, str]:
    if effect is not None and drift is not None:
        raise ValueError("Give conditional_power an effect or a drift, not both.")
    if drift is not None:
        return np.full(len(look.statistics), check_number("drift", drift)), "the drift given"
    if effect is None:
        return np.array([s.z for s in look.statistics]) / np.sqrt(now), "the current trend"
    if len({statistic.estimand.name for statistic in look.statistics}) > 1:
        raise ValueError("These tests measure different effects. Give drift= in place of effect=.")
    errors = np.array([statistic.null_std_error for statistic in look.statistics])
    drifts = check_number("effect", effect) / errors / np.sqrt(now)
    return drifts, f"an effect of {effect:g} ({look.leader.estimand.name})"


def _future(plan: Plan, record: Record, final_events: float | None) -> _Future:
    schedule, look = plan.schedule, record.analysed[-1]
    planned = np.array(schedule.after(record.looks[-1].position))
    ahead = np.array(schedule.looks)[planned] - look.position

    def evenly_from(share: float) -> Array:
        return share + (1 - share) * ahead / ahead[-1]

    clock = schedule.planned_fractions()[planned]
    if not schedule.is_predictable:
        clock = evenly_from(look.information)
    now, evidence = look.information, clock
    if final_events is not None:
        now = look.events / check_number("final_events", final_events, above=look.events)
        evidence = evenly_from(now)
    adds = np.diff(np.maximum.accumulate([look.information, *clock])) > 0
    if not adds.any():
        raise ValueError("No planned look is left that would add information.")
    return _Future(planned[adds].tolist(), clock[adds], now, evidence[adds])


def _future_steps(plan: Plan, record: Record, future: _Future) -> list[Step]:
    look = record.analysed[-1]
    steps = [earlier.normal_step() for earlier in record.analysed]
    matrix, size, previous = np.array(look.correlation), len(look.statistics), future.now
    rule = plan.rule if plan.rule.binding else replace(plan.rule, futility=None)
    for planned, clock, evidence in zip(future.planned, future.clock, future.evidence, strict=True):
        link = matrix[-size:] * np.sqrt(previous / evidence)
        matrix = np.block([[matrix, link.T], [link, matrix[-size:, -size:]]])
        error = look.statistics[0].null_std_error * np.sqrt(future.now / evidence)
        steps.append(
            rule.next_step(
                steps,
                np.array([clock]),
                np.array([planned == future.planned[-1]]),
                matrix[None],
                planned_look=planned,
                std_error=np.array([error]),
            )
        )
        previous = evidence
    return steps[-len(future.planned) :]
