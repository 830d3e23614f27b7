"""The parts of the docstring that all the tests have in common."""

from typing import TypeVar

_T = TypeVar("_T", bound=type)

_PARAMETERS = """cluster : str or int, optional
        The column that identifies groups of dependent subjects, of any size, in one arm or both.
        It overrides the default of `pair`.
    arm : str or int, default="arm"
        The column that holds the treatment arm.
    treatment : object, optional
        The experimental arm's label. It may be left out only if the arms are 0/1 or False/True.
    control : object, optional
        The control arm's label. With more than two arms, the rows of the others are not used.
    time, event : str or int, default="time", "event"
        The outcome columns, when there is no `y`. Timedeltas count in days.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The alternative hypothesis. "greater" is benefit from the treatment. A one-sided test has a
        one-sided confidence interval.
    conf_level : float, default=0.95
        The confidence level of `confidence_interval_`."""

_ATTRIBUTES = """statistic_ : float
        The z statistic. Positive values favour the treatment.
    pvalue_ : float
        The nominal p-value, which is not adjusted for interim analyses.
    std_error_, null_std_error_ : float
        The unpooled standard error, used for confidence intervals, and the standard error that the
        test uses. If they differ, the interval and the test can disagree in a borderline case.
    confidence_interval_ : tuple of float
        The confidence interval for `estimate_`, which is not adjusted for interim analyses.
    influence_ : pandas.Series
        Each subject's influence value, from which the correlation between looks is estimated. The
        values are centred within each arm and labelled by row, or by subject if events recur.
    units_ : pandas.Series
        Each subject's independent unit: its pair or cluster, or itself.
    treatment_, control_ : object
        The arms' labels as they appear in the data.
    n_subjects_, n_events_, n_pairs_ : int
        The numbers of subjects, events and complete pairs."""

_PAIRING = """variance : {"pooled", "unpooled"}, default="pooled"
        The variance that the test uses. Confidence intervals always use the unpooled one.
    ties : {"corrected", "published"}, default="corrected"
        "published" is Murray's variance, which treats time as continuous and does not keep the
        nominal type I error when many times are tied. Without ties the two are equal.
    pair : str, int or None, default="pair"
        The column that identifies the pair. A subject with no partner, or no identifier, is a
        singleton. None ignores the pairing."""

_RATIO = """hazard_ratio_ : float
        The hazard ratio of the treatment to the control. Values below 1 favour the treatment.
    hazard_ratio_interval_ : tuple of float
        Its confidence interval, which is not adjusted for interim analyses."""

_CENSORED = """censored : int, str or list, optional
        The labels that mean a censoring, beside 0 and "censored"."""

_CAUSE_SPECIFIC = f"""cause : int, str or list, optional
        If the event column holds competing causes, those that count. The others are censored, which
        gives the cause-specific test.
    {_CENSORED}"""

_PAIR = """pair : str or int, optional
        The column that identifies the pair, if subjects are paired."""

_COMPETING = f"""desirable : bool, default=False
        Whether more events favour the treatment, as for recovery or discharge.
    {_CENSORED}
    {_PAIR}"""

_RECURRENT = f"""subject : str or int, default="subject"
        The column that says whose each row is. There is a row for each event, and a censored one
        at the time last seen. Times count from entry, and the other columns are as at entry.
    cause : int, str or list, default=1
        The events that count. A terminal event counts too if it is listed.
    terminal : int, str, list or None, default=2
        The events that end follow-up, such as death.
    start : str or int, optional
        The column of starts, for counting-process rows. It is only checked, for gaps and overlaps.
    {_CENSORED}
    {_PAIR}"""


def with_shared_docs(cls: _T) -> _T:
    parts = {"parameters": _PARAMETERS, "attributes": _ATTRIBUTES}
    parts |= {"pairing": _PAIRING, "ratio": _RATIO, "cause_specific": _CAUSE_SPECIFIC}
    parts |= {"competing": _COMPETING, "recurrent": _RECURRENT}
    for name, text in parts.items():
        if cls.__doc__:
            # Python 3.13 strips a docstring's indentation.
            indented = f"    %({name})s" in cls.__doc__
            text = text if indented else text.replace("\n    ", "\n")
            cls.__doc__ = cls.__doc__.replace(f"%({name})s", text)
    return cls
