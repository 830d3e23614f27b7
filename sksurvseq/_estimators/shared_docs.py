"""The parts of the docstring that all the tests have in common."""

from typing import TypeVar

_T = TypeVar("_T", bound=type)

_PARAMETERS = """cluster : str or int, optional
        The column that identifies groups of dependent subjects, of any size, in one arm or both.
        It overrides the default of `pair`.
    arm : str or int, default="arm"
        The column that holds the arm.
    treatment : object, optional
        The experimental arm's label. It may be left out only if the arms are 0/1 or False/True.
    control : object, optional
        The comparator's label. With more than two arms, the rows of the others are not used.
    time, event : str or int, default="time", "event"
        The outcome columns, when there is no `y`. Timedeltas count in days.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" is benefit from the treatment. A one-sided test has a one-sided interval.
    conf_level : float, default=0.95
        The level of `confidence_interval_`."""

_ATTRIBUTES = """statistic_ : float
        z. Positive values favour the treatment.
    pvalue_ : float
        The p-value of a single look.
    std_error_, null_std_error_ : float
        The unpooled standard error, for intervals, and the one that the test uses. Where they
        differ, the interval and the test can disagree at the margin.
    confidence_interval_ : tuple of float
        The interval for a single look.
    influence_ : pandas.Series
        Each subject's influence on the estimate, centred within its arm and labelled by its row.
    units_ : pandas.Series
        Each subject's independent unit: its pair or cluster, or itself.
    treatment_, control_ : object
        The arms' labels as the data spell them.
    n_subjects_, n_events_, n_pairs_ : int
        The numbers of subjects, events and complete pairs."""

_PAIRING = """variance : {"pooled", "unpooled"}, default="pooled"
        The variance that the test uses. Intervals always use the unpooled one.
    ties : {"corrected", "published"}, default="corrected"
        "published" is Murray's variance, which takes time as continuous and misses its nominal
        size when many times tie. Without ties the two are equal.
    pair : str, int or None, default="pair"
        The column that identifies the pair. A subject with no partner, or no identifier, is a
        singleton. None ignores the pairing."""

_RATIO = """hazard_ratio_ : float
        The treatment's hazard over the control's.
    hazard_ratio_interval_ : tuple of float
        Its interval, for a single look."""


def with_shared_docs(cls: _T) -> _T:
    parts = {
        "parameters": _PARAMETERS,
        "attributes": _ATTRIBUTES,
        "pairing": _PAIRING,
        "ratio": _RATIO,
    }
    for name, text in parts.items():
        if cls.__doc__:
            # Python 3.13 strips a docstring's indentation.
            indented = f"    %({name})s" in cls.__doc__
            text = text if indented else text.replace("\n    ", "\n")
            cls.__doc__ = cls.__doc__.replace(f"%({name})s", text)
    return cls
