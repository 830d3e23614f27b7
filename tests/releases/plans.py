"""The plans whose results each release freezes. A frozen plan is never edited: add another."""

from scipy import stats
from sklearn.pipeline import make_pipeline

from sksurvseq import (
    RMST,
    Adjusted,
    Cox,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    Milestone,
    NonInferiority,
    PairedLogrank,
    PairedYLS,
    ResidualWindows,
    WindowRMST,
)
from sksurvseq.futility import BetaSpending, FixedBounds, PampallonaTsiatis
from sksurvseq.simulation import Accrual, Gaussian, PiecewiseExponential, Scenario
from sksurvseq.spending import (
    Custom,
    HwangShihDeCani,
    JennisonTurnbull,
    KimDeMets,
    LanDeMetsOBrienFleming,
    Pocock,
)
from sksurvseq.weights import FlemingHarrington, ModestlyWeighted, Piecewise
from tests.support.data import CGD_LOOKS

Monitor = GroupSequentialMonitor


def _cgd(test, looks=CGD_LOOKS, **settings):
    return "cgd.csv", Monitor(test, looks, time_unit="days", **settings)


def _cgd_by_events(test, **settings):
    return _cgd(test, [15, 30, 44], schedule="events", **settings)


def _staggered(test, **settings):
    return "paired_staggered.csv", Monitor(test, [2, 3, 4], **settings)


def plans_of_0_1_0():
    """Each plan's data file and monitor."""
    drug = {"treatment": "interferon"}
    late = FlemingHarrington(0, 1)
    return {
        "logrank": _cgd(Logrank(**drug)),
        "stratified": _cgd_by_events(
            Logrank("tarone-ware", strata="hospital", **drug), efficacy=LanDeMetsOBrienFleming()
        ),
        "independent": _cgd_by_events(Logrank(**drug), correlation="independent", safety=None),
        "covariate": _cgd(Logrank(covariate="age"), efficacy=KimDeMets(0.025, 2)),
        "rmst": _cgd(RMST(150, **drug), information="events", max_information=50),
        "windows": _cgd(WindowRMST(180, **drug), safety=JennisonTurnbull()),
        "windows_published": _cgd(WindowRMST(120, step=40, **drug), correlation="published"),
        "pipeline": _cgd(make_pipeline(ResidualWindows(180), WindowRMST(**drug))),
        "max_combo": _cgd_by_events(MaxCombo([Logrank(), Logrank(late), RMST(90)], **drug)),
        "by_look": _cgd([Logrank(**drug), RMST(180, **drug), WindowRMST(180, **drug)]),
        "beta_spending": _cgd_by_events(Logrank(**drug), futility=BetaSpending(Pocock(0.1))),
        "beta_drift": _cgd_by_events(
            Logrank(**drug), futility=BetaSpending(Pocock(0.2), drift=3, binding=True)
        ),
        "beta_effect": _cgd(Logrank(**drug), futility=BetaSpending(Pocock(0.1), effect=0.8)),
        "pampallona": _cgd_by_events(Logrank(**drug), futility=PampallonaTsiatis(), safety=None),
        "fixed_bounds": _cgd(Logrank(**drug), futility=FixedBounds([0, -float("inf")])),
        "yls": _staggered(PairedYLS(), efficacy=HwangShihDeCani(0.025, -4)),
        "yls_published": _staggered(PairedYLS("pepe-fleming"), correlation="published"),
        "weight_function": _staggered(PairedYLS(lambda t: 1 / (1 + t), tau=1.5)),
        "paired_logrank": _staggered(
            PairedLogrank(Piecewise([1], [1, 2])),
            efficacy=Custom([0.5, 1], [0.001, 0.025]),
            information=[0.4, 0.7, 1],
        ),
        "paired_windows": _staggered(WindowRMST(1, pair="pair"), efficacy=Pocock()),
        "tied_pairs": (
            "retinopathy.csv",
            Monitor(PairedLogrank("gehan", treatment="laser"), [40, 90, 150], schedule="events"),
        ),
    }


def simulations_of_0_1_0():
    """Each simulation's monitor and scenario."""
    arms = {"treatment": stats.expon(scale=3), "control": PiecewiseExponential([0.4, 0.6], [1])}
    followed = {"entry": stats.uniform(0, 2), "loss": stats.expon(scale=20)}
    pairs = Scenario(60, dependence=Gaussian(0.5), singletons=(3, 5), **arms, **followed)
    unequal = Scenario((120, 60), visit_interval=0.1, **arms, **followed)
    futility = BetaSpending(Pocock(0.2))
    combination = MaxCombo([Logrank(), Logrank(FlemingHarrington(0, 1))])
    return {
        "pairs": (Monitor(PairedYLS(tau=2), [2.5, 3.5, 5]), pairs),
        "windows": (Monitor(WindowRMST(1), [2, 3, 4], safety=JennisonTurnbull()), unequal),
        "events": (
            Monitor(Logrank(), [40, 80, 120], schedule="events", futility=futility),
            unequal,
        ),
        "max_combo": (Monitor(combination, [2, 4]), unequal),
    }


def plans_of_0_2_0():
    drug, relabelled = {"treatment": "interferon"}, {"permutations": 2000, "random_state": 0}

    def rhdnase(test, **settings):
        test.set_params(**{name: "rhDNase" for name in test.get_params() if "treatment" in name})
        plan = {"schedule": "events", "time_unit": "days"} | settings
        return "rhdnase.csv", Monitor(test, [120, 180, 240], **plan)

    by_ratio = BetaSpending(Pocock(0.1), hazard_ratio=0.7)
    return {
        "balanced": _cgd(WindowRMST(180, method="balanced", **drug)),
        "balanced_pairs": _staggered(WindowRMST(1, method="balanced", pair="pair")),
        "milestone": _cgd(Milestone(100, **drug)),
        "modest": _cgd_by_events(Logrank(ModestlyWeighted(survival=0.8), **drug)),
        "permutations": _cgd(Logrank(strata="hospital", **drug), **relabelled),
        "permuted_pairs": _staggered(PairedYLS(), **relabelled),
        "cox": rhdnase(Cox(["fev"], strata="fev_group"), futility=by_ratio),
        "adjusted": rhdnase(Adjusted(Logrank(), ["fev"]), efficacy_looks=[2, 3]),
        "margin": rhdnase(NonInferiority(Logrank(), hazard_ratio=1.2)),
        "clusters": rhdnase(RMST(60, cluster="centre")),
        "futility_by_look": rhdnase(
            RMST(60), futility=BetaSpending(Pocock(0.1), drift=[2, 2.5, 3])
        ),
    }


def simulations_of_0_2_0():
    control = PiecewiseExponential.from_median(12)
    arms = {"treatment": control.scaled(0.7), "control": control, "entry": Accrual([10, 20], [4])}
    known = Scenario((100, 50), prognosis=[0.7], **arms)
    return {
        "adjusted": (Monitor(Adjusted(Logrank(), ["x0"]), [50, 100], schedule="events"), known),
        "balanced": (Monitor(WindowRMST(6, method="balanced"), [12, 24]), known),
        "permutations": (Monitor(RMST(6), [12, 24], permutations=200), Scenario(15, **arms)),
    }


RELEASES = {
    "0.1.0": (plans_of_0_1_0, simulations_of_0_1_0),
    "0.2.0": (plans_of_0_2_0, simulations_of_0_2_0),
}
