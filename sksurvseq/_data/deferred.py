"""What a transformer hands on in a pipeline, where it cannot change `y`."""

from dataclasses import dataclass
from typing import Any, NoReturn, Protocol

from .._utils.types import Target

_EXPLANATION = (
    "A scikit-learn pipeline never lets a step change y, so this object carries X and the steps "
    "still to be applied to X and y together. Only sksurvseq's estimators can take it. Wrap any "
    "other model, with its preprocessing, in sksurvseq.meta.SurvivalAdapter(model). Outside a "
    "pipeline, call resample(X, y), or transform a table that holds the time and event columns."
)


class _NotATableError(TypeError, AttributeError):
    """Also an AttributeError, so that `hasattr` answers no and does not raise."""


class Step(Protocol):
    """A fitted transformer's work, apart from the transformer."""

    def apply(self, X: Any, y: Target) -> tuple[Any, Any]: ...

    def for_prediction(self, X: Any) -> Any:
        """The rows of subjects whose outcomes are not known, with this step's new covariates."""


@dataclass(frozen=True, repr=False, eq=False)
class Deferred:
    """Refuses to act as an array: a model that read it would see outcomes from after the cut."""

    awaiting: Any
    pending: tuple[Step, ...]

    def __repr__(self) -> str:
        steps = ", then ".join(map(str, self.pending))
        return f"<X awaiting {steps}. {_EXPLANATION}>"

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise _NotATableError(f"The output of a sksurvseq transformer is no table. {_EXPLANATION}")

    __array__ = __len__ = __iter__ = __getitem__ = __float__ = __getattr__ = _refuse


def defer(X: Any, step: Step) -> Deferred:
    data, steps = pending_steps(X)
    return Deferred(data, (*steps, step))


def pending_steps(X: Any) -> tuple[Any, tuple[Step, ...]]:
    return (X.awaiting, X.pending) if isinstance(X, Deferred) else (X, ())


def resolve(X: Any, y: Target) -> tuple[Any, Any]:
    """Apply any steps that are still pending."""
    X, steps = pending_steps(X)
    for step in steps:
        X, y = step.apply(X, y)
    return X, y
