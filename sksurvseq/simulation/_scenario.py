"""The trial to simulate: who enters when, and what becomes of them."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from sksurv.util import Surv

from .._arguments import check_choice, check_count, check_number, is_number
from .._kernels.sample import TIE_TOLERANCE, Array
from .._kernels.snapshot import cut
from ._copulas import Gaussian, PositiveStable
from ._distributions import can_be_infinite, check_distribution, times_at

Copula = Gaussian | PositiveStable
# Gives independent uniforms, shaped (variables, trials, units), for so many variables and units.
Uniforms = Callable[[int, int], Array]

NEVER = 1e300  # the entry of a subject who comes after the end; infinity would make NaN in a cut
_NAMED_COPULAS = {"common": Gaussian(1), "independent": Gaussian(0)}


@dataclass(frozen=True)
class Scenario:
    """A population and its follow-up, from which trials are drawn. Time 0 is the trial's start.

    A distribution is one of SciPy's with its parameters, or a `PiecewiseExponential`.

    Parameters
    ----------
    n : int or pair of int
        The subjects in an arm, or the pairs if there is a `dependence`. Two numbers give unequal
        arms, the treatment first.
    treatment, control : distribution
        The time from entry to the event.
    entry : distribution, optional
        The time of entry. By default everyone enters at the start.
    loss : distribution or pair of distributions, optional
        The time from entry to loss to follow-up: one for both arms, or the treatment's and then
        the control's. By default nobody is lost.
    dependence : Gaussian or PositiveStable, optional
        Joins the event times of a pair's members. Without it, all subjects are independent.
    entry_dependence, loss_dependence : "common", "independent" or a copula, default="common"
        Joins the members' entry times, and their loss times.
    singletons : int or pair of int, default=0
        Further subjects in each arm who have no partner.
    initial_share : float, default=0
        The share of the subjects who enter at the start. The rest follow `entry`.
    duration : float, optional
        The time at which entry and follow-up end.
    max_follow_up : float, optional
        The longest that a subject is followed after entry.
    visit_interval : float, optional
        See outcomes only at visits this far apart, which makes times tie: an event is found at
        the next visit, and a lost subject was last seen at the one before.

    Examples
    --------
    >>> from scipy import stats
    >>> scenario = Scenario(
    ...     150,
    ...     treatment=stats.expon(scale=3),
    ...     control=stats.expon(scale=2),
    ...     entry=stats.uniform(0, 1),
    ...     dependence=Gaussian(0.6),
    ... )
    >>> X, y = scenario.sample(0)
    >>> list(X.columns), len(y)
    (['pair', 'arm', 'entry'], 300)
    """

    n: int | tuple[int, int]
    _: KW_ONLY
    treatment: Any
    control: Any
    entry: Any = None
    loss: Any = None
    dependence: Copula | None = None
    entry_dependence: Copula | Literal["common", "independent"] = "common"
    loss_dependence: Copula | Literal["common", "independent"] = "common"
    singletons: int | tuple[int, int] = 0
    initial_share: float = 0.0
    duration: float | None = None
    max_follow_up: float | None = None
    visit_interval: float | None = None

    def __post_init__(self) -> None:
        sizes = [check_count("n", n) for n in _by_arm("n", self.n)]
        alone = [check_count("singletons", n, 0) for n in _by_arm("singletons", self.singletons)]
        for name in ("treatment", "control"):
            check_distribution(name, getattr(self, name))
        optional = [("entry", self.entry), *(("loss", d) for d in _by_arm("loss", self.loss))]
        for name, distribution in optional:
            if distribution is not None:
                check_distribution(name, distribution)
        for name in ("entry_dependence", "loss_dependence"):
            if not isinstance(getattr(self, name), Copula):
                check_choice(name, getattr(self, name), list(_NAMED_COPULAS), " or a copula")
        check_number("initial_share", self.initial_share, at_least=0, at_most=1)
        for name in ("duration", "max_follow_up", "visit_interval"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), above=0)
        self._check_pairing(sizes, alone)

    def _check_pairing(self, sizes: list[int], alone: list[int]) -> None:
        if self.dependence is None:
            copulas = (self.entry_dependence, self.loss_dependence)
            if any(alone) or any(isinstance(copula, Copula) for copula in copulas):
                raise ValueError(
                    "singletons, entry_dependence and loss_dependence need pairs. Give "
                    "dependence too: Gaussian(0) makes pairs with independent event times."
                )
        elif not isinstance(self.dependence, Copula):
            raise TypeError(
                "dependence must be Gaussian(rho), PositiveStable(theta) or None; got "
                f"{self.dependence!r}."
            )
        elif sizes[0] != sizes[1]:
            raise ValueError(
                f"With a dependence, n counts pairs and is one number; got {self.n!r}. Make the "
                "arms unequal with singletons=(treatment, control)."
            )

    def sample(self, random_state: Any = None) -> tuple[pd.DataFrame, Array]:
        """Draw one trial.

        Parameters
        ----------
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
            The seed.

        Returns
        -------
        X : pandas.DataFrame
            `pair`, `arm` (1 for the treatment, 0 for the control) and `entry`. A subject with no
            partner has a `pair` of its own.
        y : structured array
            `event` and `time`.
        """
        drawn = self._draw(random_uniforms(np.random.default_rng(seed_from(random_state)), 1))
        return self._as_data(*(values[0] for values in drawn))

    # The subjects stand in this order: treated members, control members, treated singletons,
    # control singletons.
    @property
    def _pairs(self) -> int:
        return 0 if self.dependence is None else int(_by_arm("n", self.n)[0])

    @property
    def _unpaired(self) -> list[int]:
        return [int(n) for n in _by_arm("n", self.singletons if self._pairs else self.n)]

    @property
    def _treated(self) -> Array:
        return np.repeat([True, False, True, False], [self._pairs, self._pairs, *self._unpaired])

    @property
    def _is_endless(self) -> bool:
        """Whether some subjects would be followed for ever."""
        arms = zip((self.treatment, self.control), _by_arm("loss", self.loss), strict=True)
        ends = self.duration or self.max_follow_up
        return not ends and any(all(map(can_be_infinite, arm)) for arm in arms)

    def _resized(self, n: int) -> "Scenario":
        """The same mix of subjects, with `n` controls or pairs."""
        base = _by_arm("n", self.n)[1]

        def scaled(counts: Any, least: int) -> Any:
            both = tuple(max(round(count * n / base), least) for count in _by_arm("n", counts))
            return both[0] if is_number(counts) else both

        return replace(self, n=scaled(self.n, 1), singletons=scaled(self.singletons, 0))

    def _draw(self, uniforms: Uniforms) -> tuple[Array, Array, Array]:
        """Entry, time and event, each shaped (trials, subjects)."""
        groups = []
        if self.dependence is not None:
            copulas: list[Any] = [self.dependence, self.entry_dependence, self.loss_dependence]
            copulas = [_NAMED_COPULAS.get(copula, copula) for copula in copulas]
            ends = np.cumsum([copula._uniforms for copula in copulas])
            shares = np.split(uniforms(ends[-1], self._pairs), ends[:-1])
            joined = [copula._join(share) for copula, share in zip(copulas, shares, strict=True)]
            groups += [self._arm(side, *(pair[side] for pair in joined)) for side in (0, 1)]
        groups += [self._arm(side, *uniforms(3, n)) for side, n in enumerate(self._unpaired) if n]
        entry, time, event = (np.concatenate(part, axis=-1) for part in zip(*groups, strict=True))
        if self.duration is not None:
            entered, time, event = cut(np.minimum(entry, NEVER), time, event, self.duration)
            entry = np.where(entered, entry, NEVER)
        if not np.isfinite(entry + time).all():
            raise ValueError(
                "Some subjects of this scenario never have an event and are never lost, or never "
                "enter. Say when the trial ends with Scenario(..., duration=...)."
            )
        return entry, time, event

    def _arm(
        self, side: int, for_event: Array, for_entry: Array, for_loss: Array
    ) -> tuple[Array, Array, Array]:
        failure = times_at((self.treatment, self.control)[side], for_event)
        entry = np.zeros(for_entry.shape) if self.entry is None else times_at(self.entry, for_entry)
        entry[..., : round(self.initial_share * entry.shape[-1])] = 0
        distribution = _by_arm("loss", self.loss)[side]
        loss = np.inf if distribution is None else times_at(distribution, for_loss)
        if self.max_follow_up is not None:
            loss = np.minimum(loss, self.max_follow_up)
        if (step := self.visit_interval) is not None:
            failure = step * np.ceil(failure / step * (1 - TIE_TOLERANCE))
            loss = step * np.floor(loss / step * (1 + TIE_TOLERANCE))
        return entry, np.minimum(failure, loss), failure <= loss

    def _as_data(self, entry: Array, time: Array, event: Array) -> tuple[pd.DataFrame, Array]:
        pair = np.concatenate([np.arange(self._pairs), np.arange(len(entry) - self._pairs)])
        kept = entry < NEVER
        columns = {"pair": pair, "arm": self._treated.astype(int), "entry": entry}
        X = pd.DataFrame({name: values[kept] for name, values in columns.items()})
        return X, Surv.from_arrays(event[kept], time[kept])


def _by_arm(name: str, value: Any) -> tuple[Any, Any]:
    if not isinstance(value, list | tuple):
        return value, value
    if len(value) != 2:
        raise ValueError(
            f"{name} must be one value, or the treatment's and the control's; got {value!r}."
        )
    return value[0], value[1]


def seed_from(random_state: Any) -> int:
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(random_state.bytes(16))
    if random_state is not None and not isinstance(random_state, np.random.SeedSequence):
        random_state = check_count("random_state", random_state, at_least=0)
    return seed_from(np.random.default_rng(random_state))


def random_uniforms(rng: np.random.Generator, trials: int) -> Uniforms:
    # Never exactly 0, whose time would be infinite.
    return lambda variables, units: np.maximum(rng.random((variables, trials, units)), 2.0**-54)
