"""Which rows are treated, and which are controls."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.sample import Array
from .._utils.arguments import show, suggestion
from .._utils.types import Label
from ..exceptions import NotEstimableError
from .labels import loosely, read_labels
from .values import refuse_missing


class MissingArmError(NotEstimableError):
    """A misspelt label in a whole trial; at an early look, an arm that nobody has entered yet."""


@dataclass(frozen=True, eq=False)
class Arms:
    labels: list[Any]  # all that the column holds
    codes: Array  # each row's position among them
    treated_code: int
    control_code: int

    @property
    def treatment(self) -> Any:
        return self.labels[self.treated_code]

    @property
    def control(self) -> Any:
        return self.labels[self.control_code]

    @property
    def compared(self) -> Array | None:
        """Which rows are in either arm; None if all are."""
        if len(self.labels) == 2:
            return None
        return (self.codes == self.treated_code) | (self.codes == self.control_code)

    def left_out(self) -> dict[str, int]:
        """The rows of each other label."""
        if len(self.labels) == 2:
            return {}
        counts = np.bincount(self.codes, minlength=len(self.labels))
        counts[[self.treated_code, self.control_code]] = 0
        return dict(sorted((str(self.labels[i]), int(counts[i])) for i in np.flatnonzero(counts)))


def read_arms(column: pd.Series, treatment: Label, control: Label) -> Arms:
    what = f"The arm column {column.name!r}"
    codes, found = _codes(column)
    refuse_missing(column, codes < 0, what)
    labels = found.tolist() if isinstance(found, np.ndarray) else found
    keys = [loosely(label) for label in labels]
    listing = f"{what} holds {show(sorted(labels, key=str), 8)}."
    if len(set(keys)) < len(keys):
        raise ValueError(f"{listing} Some differ only in case or type. Spell each arm one way.")
    if treatment is None:
        if not set(keys) <= {0, 1}:
            raise ValueError(
                f"{listing} Say which is the experimental arm with treatment=: a guess could "
                "swap benefit and harm."
            )
        treatment = 0 if control is not None and loosely(control) == 1 else 1

    def locate(parameter: str, label: Any) -> int:
        if loosely(label) not in keys:
            raise MissingArmError(
                f"{listing} No row has {parameter}={label!r}.{suggestion(label, labels)} "
                "Both arms are needed."
            )
        return keys.index(loosely(label))

    chosen = locate("treatment", treatment)
    others = [code for code in range(len(labels)) if code != chosen]
    if control is not None:
        others = [locate("control", control)]
        if others == [chosen]:
            raise ValueError(f"treatment and control are both {treatment!r}. Name two arms.")
    if not others:
        raise MissingArmError(f"{listing} There is no control arm, and both arms are needed.")
    if len(others) > 1:
        raise ValueError(
            f"{listing} Correct any misspelt label. If there are more than two arms, pick the "
            "comparator with control=."
        )
    return Arms(labels, codes, chosen, others[0])


def _codes(column: pd.Series) -> tuple[Array, Any]:
    # Zeros and ones are their own codes, which saves hashing them.
    if column.dtype == np.intp and (column.min(), column.max()) == (0, 1):
        return column.to_numpy(copy=True), [0, 1]
    return read_labels(column)
