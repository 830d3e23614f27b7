"""The exception and the warning that callers may want to catch."""

__all__ = ["MonitoringWarning", "NotEstimableError"]


class NotEstimableError(ValueError):
    """The data are valid but hold too little information for the statistic.

    A monitor records such a look as "not estimable" and goes on. Raise it from your own
    estimator to get the same treatment.

    Examples
    --------
    >>> from sksurvseq import Logrank
    >>> from sksurvseq.exceptions import NotEstimableError
    >>> try:
    ...     Logrank().fit({"arm": [0, 1], "time": [2, 3], "event": [0, 0]})
    ... except NotEstimableError as error:
    ...     print(error)
    Logrank is not estimable: there are no events.
    """


class MonitoringWarning(UserWarning):
    """A result was computed, but one of its assumptions may not hold.

    Examples
    --------
    >>> import warnings
    >>> from sksurvseq.exceptions import MonitoringWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", MonitoringWarning)
    """
