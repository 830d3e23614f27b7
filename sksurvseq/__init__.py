"""Group sequential monitoring of survival trials, for scikit-survival users."""

from ._engine.permutation_test import PermutationResult, permutation_test
from ._estimators.adjusted import Adjusted
from ._estimators.cox import Cox
from ._estimators.cumulative_incidence import CumulativeIncidence
from ._estimators.gray import Gray
from ._estimators.logrank import Logrank
from ._estimators.max_combo import MaxCombo
from ._estimators.mean_count import MeanCount
from ._estimators.milestone import Milestone
from ._estimators.non_inferiority import NonInferiority
from ._estimators.paired import PairedLogrank, PairedYLS
from ._estimators.rate_ratio import RateRatio
from ._estimators.recurrent_window import RecurrentWindowRMST
from ._estimators.rmst import RMST
from ._estimators.time_lost import TimeLost
from ._estimators.win_ratio import WinRatio
from ._estimators.window import WindowRMST
from ._forecast.conditional_power import ConditionalPower
from ._forecast.result import Forecast
from ._hypotheses.estimator import MultipleTestingMonitor
from ._hypotheses.external import ExternalTest
from ._monitor.estimator import GroupSequentialMonitor
from ._monitor.inference import AdjustedInference
from ._transformers.snapshot import CalendarSnapshot
from ._transformers.windows import ResidualWindows
from ._utils.version import __version__

__all__ = [
    "RMST",
    "Adjusted",
    "AdjustedInference",
    "CalendarSnapshot",
    "ConditionalPower",
    "Cox",
    "CumulativeIncidence",
    "ExternalTest",
    "Forecast",
    "Gray",
    "GroupSequentialMonitor",
    "Logrank",
    "MaxCombo",
    "MeanCount",
    "Milestone",
    "MultipleTestingMonitor",
    "NonInferiority",
    "PairedLogrank",
    "PairedYLS",
    "PermutationResult",
    "RateRatio",
    "RecurrentWindowRMST",
    "ResidualWindows",
    "TimeLost",
    "WinRatio",
    "WindowRMST",
    "__version__",
    "permutation_test",
]
