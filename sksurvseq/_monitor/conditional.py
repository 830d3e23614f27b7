"""The chance of going on to cross the efficacy bound, given the latest look."""

from dataclasses import dataclass, replace

import numpy as np

from .._arguments import check_number
from .._kernels.correlation import independent_correlation
from .._kernels.sample import Array
from .._normal.crossing import exit_probabilities
from .._stopping import Step, each_statistic
from .plan import Plan
from .record import Look, Record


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


def conditional_power(
    plan: Plan, record: Record, effect: float | None, drift: float | None
) -> ConditionalPower:
    if not record.analysed or record.is_complete:
        raise ValueError(
            "Conditional power needs a running trial: an estimable look, and no final look yet."
        )
    look = record.analysed[-1]
    now, z = look.information, np.array([statistic.z for statistic in look.statistics])
    drifts, source = _drifts(look, effect, drift)
    remaining, future = _future_looks(plan, record.looks[-1], now)
    steps = _future_steps(plan, record, remaining, future)

    # Given the present, z sqrt(t) moves as a Brownian motion from its current value.
    gained = (future - now)[:, None]
    centre, spread = z * np.sqrt(now) + drifts * gained, np.sqrt(gained)
    scale = np.repeat(np.sqrt(future), len(z))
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
    futility = "obeyed" if plan.rule.binding else "ignored"
    return ConditionalPower(
        min(float(chances.sum()), 1.0),
        assumed,
        f"From look {record.number(look)} on, the data follow {source}, an expected z of "
        f"{assumed:.3f} at full information. The remaining looks come at information "
        f"{', '.join(f'{t:.3g}' for t in future)}, with independent increments in that "
        "information. That is approximate for paired, window and Gehan tests, and when "
        "information is calendar time."
        + (f" Futility bounds are {futility}." * bool(plan.futility)),
    )


def _drifts(look: Look, effect: float | None, drift: float | None) -> tuple[Array, str]:
    root_information = np.sqrt(look.information)
    if effect is not None and drift is not None:
        raise ValueError("Give conditional_power an effect or a drift, not both.")
    if drift is not None:
        return np.full(len(look.statistics), check_number("drift", drift)), "the drift given"
    if effect is None:
        return np.array([s.z for s in look.statistics]) / root_information, "the current trend"
    if len({statistic.estimand.name for statistic in look.statistics}) > 1:
        raise ValueError("These tests measure different effects. Give drift= in place of effect=.")
    errors = np.array([statistic.null_std_error for statistic in look.statistics])
    return check_number("effect", effect) / errors / root_information, f"an effect of {effect:g}"


def _future_looks(plan: Plan, last: Look, now: float) -> tuple[list[int], Array]:
    """The planned looks still to come that add information, and how much each will have."""
    schedule = plan.schedule
    remaining = schedule.after(last.position)
    future = schedule.planned_fractions()[remaining]
    if not schedule.is_predictable:
        ahead = np.array(schedule.looks)[remaining] - last.position
        future = now + (1 - now) * ahead / ahead[-1]
    adds = np.diff(np.maximum.accumulate([now, *future])) > 0
    if not adds.any():
        raise ValueError("No planned look is left that would add information.")
    return [look for look, kept in zip(remaining, adds, strict=True) if kept], future[adds]


def _future_steps(plan: Plan, record: Record, remaining: list[int], future: Array) -> list[Step]:
    look = record.analysed[-1]
    steps = [earlier.step() for earlier in record.analysed]
    matrix, size, previous = np.array(look.correlation), len(look.statistics), look.information
    rule = plan.rule if plan.rule.binding else replace(plan.rule, futility=None)
    for planned, information in zip(remaining, future, strict=True):
        link = matrix[-size:] * np.sqrt(previous / information)
        matrix = np.block([[matrix, link.T], [link, matrix[-size:, -size:]]])
        error = look.statistics[0].null_std_error * np.sqrt(look.information / information)
        steps.append(
            rule.next_step(
                steps,
                np.array([information]),
                np.array([planned == remaining[-1]]),
                matrix[None],
                planned_look=planned,
                std_error=np.array([error]),
            )
        )
        previous = information
    return steps[-len(remaining) :]
