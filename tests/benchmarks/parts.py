"""The comparisons. Each yields rows of the table."""

import importlib.util
import tempfile
import tracemalloc
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from joblib import parallel_config
from scipy import stats
from sklearn.base import clone
from sksurv.compare import compare_survival

from sksurvseq import (
    RMST,
    Adjusted,
    CalendarSnapshot,
    Cox,
    CumulativeIncidence,
    Gray,
    GroupSequentialMonitor,
    Logrank,
    MaxCombo,
    MeanCount,
    MultipleTestingMonitor,
    PairedLogrank,
    PairedYLS,
    RateRatio,
    RecurrentWindowRMST,
    WindowRMST,
    WinRatio,
)
from sksurvseq.boundaries import solve_boundaries
from sksurvseq.datasets import from_adtte, make_adtte
from sksurvseq.design import characteristics, sample_size
from sksurvseq.simulation import Accrual, Gaussian, PiecewiseExponential, Scenario, simulate
from sksurvseq.spending import JennisonTurnbull, LanDeMetsOBrienFleming
from sksurvseq.weights import FlemingHarrington
from tests.support import literal_murray
from tests.support.data import as_records

from . import against_floor
from .measure import at_most, faster, r_seconds, seconds, shown, verdict

EVENTS = [28, 56, 84, 112, 140]
LOGRANK = (
    GroupSequentialMonitor(
        Logrank(),
        EVENTS,
        efficacy=LanDeMetsOBrienFleming(),
        safety=None,
        schedule="events",
        correlation="independent",
    ),
    Scenario(
        100,
        treatment=stats.expon(scale=1 / 0.35),
        control=stats.expon(scale=1 / 0.5),
        entry=stats.uniform(0, 2),
    ),
)
RPACT_SIMULATION = f"""getSimulationSurvival(design, lambda2 = 0.5, hazardRatio = 0.7,
    directionUpper = FALSE, accrualTime = c(0, 2), maxNumberOfSubjects = 200, seed = 1,
    plannedEvents = c({", ".join(map(str, EVENTS))}), maxNumberOfIterations = 10000)"""
RPACT_DESIGN = """getSampleSizeSurvival(getDesignGroupSequential(informationRates = c(0.5, 0.75, 1),
    typeOfDesign = 'asOF', beta = 0.1), lambda2 = log(2) / 12, hazardRatio = 0.7,
    accrualTime = c(0, 6, 12, 24), accrualIntensity = c(10, 20, 30), dropoutRate1 = 0.05,
    dropoutRate2 = 0.05, dropoutTime = 12, allocationRatioPlanned = 2)"""
RPACT_LARGE_DESIGN = """getSampleSizeSurvival(getDesignGroupSequential(typeOfDesign = 'asOF',
    informationRates = c(0.35, 0.7, 1), beta = 0.1), lambda2 = -log(1 - 0.0075) / 6, {},
    hazardRatio = 0.7, accrualTime = c(0, 6), dropoutRate1 = 0.02, dropoutRate2 = 0.02)"""
MURRAY = (
    GroupSequentialMonitor(PairedYLS(), [3, 4, 5]),
    Scenario(
        150,
        treatment=stats.lognorm(1, scale=np.exp(0.5)),
        control=stats.lognorm(1, scale=np.exp(0.3)),
        entry=stats.uniform(0, 1),
        dependence=Gaussian(0.6),
    ),
)
XIA = (
    GroupSequentialMonitor(WindowRMST(1), [1, 2, 3, 4, 5], safety=JennisonTurnbull()),
    Scenario(
        100,
        treatment=stats.expon(scale=2),
        control=stats.expon(scale=2),
        entry=stats.uniform(0, 4),
        initial_share=0.5,
        loss=PiecewiseExponential([0.3], cure=0.3),
    ),
)


def untied_pairs(pairs):
    return Scenario(
        pairs,
        treatment=stats.expon(scale=2.2),
        control=stats.expon(scale=2),
        entry=stats.uniform(0, 2),
        loss=stats.uniform(0, 8),
        loss_dependence="independent",
        dependence=Gaussian(0.5),
    ).sample(0)


def logrank():
    X, y = untied_pairs(100_000)
    work, arm = "`Logrank().fit`, 200,000 subjects", X["arm"].to_numpy()
    ours, sksurv = seconds(lambda: Logrank().fit(X, y), lambda: compare_survival(y, arm))
    ours = min(ours, *seconds(lambda: Logrank().fit(X, y)))
    yield faster(work, ours, "`compare_survival`", sksurv, 30)
    theirs = None
    if importlib.util.find_spec("lifelines"):
        from lifelines.statistics import multivariate_logrank_test

        (theirs,) = seconds(lambda: multivariate_logrank_test(y["time"], arm, y["event"]))
    yield faster(work, ours, "lifelines", theirs, 3)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trial.csv"
        as_records(X, y).astype({"event": int}).to_csv(path, index=False)
        setup = f"trial <- read.csv('{path.as_posix()}')"
        theirs = r_seconds("survival", setup, "survdiff(Surv(time, event) ~ arm, trial)")
    yield faster(work, ours, "R `survdiff`", theirs, 3)


def against_one_sort(test):
    X, y = untied_pairs(100_000)
    times = y["time"].copy()
    ours, floor = seconds(partial(test.fit, X, y), lambda: np.argsort(times))
    yield at_most(f"`{test}.fit`, 100,000 pairs", ours, "one `np.argsort`", floor, 8)


def monitor():
    (X, y), looks = untied_pairs(100_000), [1, 2, 3, 4, 5]
    snapshots = [CalendarSnapshot(at).resample(X, y) for at in looks]
    ours, fits = seconds(
        partial(GroupSequentialMonitor(PairedYLS(), looks).fit, X, y),
        lambda: [PairedYLS().fit(*snapshot) for snapshot in snapshots],
    )
    work = "five-look `PairedYLS` monitor, 100,000 pairs"
    yield at_most(work, ours, "five fits to ready snapshots", fits, 1.3)


def combination(hazard_ratio):
    control = stats.expon(scale=2)
    arms = {"treatment": stats.expon(scale=2 / hazard_ratio), "control": control}
    scenario = Scenario(200, entry=stats.uniform(0, 2), **arms)
    four = MaxCombo([Logrank(FlemingHarrington(rho, gamma)) for rho in (0, 1) for gamma in (0, 1)])
    monitors = (GroupSequentialMonitor(test, [2, 3, 4]) for test in (four, Logrank()))
    runs = (partial(simulate, m, scenario, random_state=0, progress=False) for m in monitors)
    ours, alone = seconds(*runs, at_least=1)
    work = f"`simulate`, 10,000 trials, `MaxCombo` of four, hazard ratio {hazard_ratio}"
    yield at_most(work, ours, "the logrank alone", alone, 8)


def balanced():
    X, y = untied_pairs(100_000)
    tests = (WindowRMST(1, method=method) for method in ("balanced", "published"))
    ours, published = seconds(*(partial(test.fit, X, y) for test in tests))
    yield at_most(
        "balanced `WindowRMST`, 200,000 subjects", ours, "the published test", published, 2
    )
    monitor = clone(XIA[0]).set_params(estimator__method="balanced")
    runs = (
        partial(simulate, m, XIA[1], n_trials=2000, random_state=0, progress=False)
        for m in (monitor, XIA[0])
    )
    ours, published = seconds(*runs, at_least=2)
    yield at_most("the same, simulating scenario 1", ours, "the published test", published, 2)


def permutations(test, scenario):
    monitor, data = GroupSequentialMonitor(test, [3, 4, 5]), scenario.sample(0)
    ours, simulated = seconds(
        partial(clone(monitor).set_params(permutations=20_000).fit, *data),
        partial(simulate, monitor, scenario, n_trials=20_000, random_state=0, progress=False),
        at_least=2,
    )
    work = f"20,000 permutations of 200 subjects, three looks, `{test}`"
    yield at_most(work, ours, "simulating as many trials", simulated, 1)


def covariates():
    arms = {"treatment": stats.expon(scale=2.2), "control": stats.expon(scale=2)}
    X, y = Scenario(100_000, loss=stats.uniform(0, 8), prognosis=[0.3] * 5, **arms).sample(0)
    names = list(X.filter(like="x"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trial.csv"
        as_records(X, y).astype({"event": int}).to_csv(path, index=False)
        model = f"coxph(Surv(time, event) ~ arm + {' + '.join(names)}, trial)"
        theirs = r_seconds("survival", f"trial <- read.csv('{path.as_posix()}')", model, repeats=2)
    (ours,) = seconds(partial(Cox(names).fit, X, y))
    yield at_most("`Cox`, five covariates, 200,000 subjects", ours, "R `coxph`", theirs, 1)
    ours, alone = seconds(
        partial(Adjusted(Logrank(), names).fit, X, y), partial(Logrank().fit, X, y)
    )
    yield at_most("`Adjusted(Logrank())`, the same data", ours, "its test", alone, 3)


def design():
    control = PiecewiseExponential.from_median(12)
    followed = {
        "entry": Accrual([10, 20, 30], [6, 12]),
        "loss": PiecewiseExponential.from_share(0.05, 12),
    }
    scenario = Scenario((360, 180), treatment=control.scaled(0.7), control=control, **followed)
    plan = {"schedule": "events", "efficacy": LanDeMetsOBrienFleming(), "safety": None}
    monitor = GroupSequentialMonitor(Logrank(), [189, 284, 378], **plan)
    theirs = r_seconds("rpact", "", RPACT_DESIGN, repeats=10)
    (ours,) = seconds(partial(characteristics, monitor, scenario))
    yield at_most("`characteristics`, three-look logrank", ours, "rpact's sample size", theirs, 5)
    live = clone(monitor).partial_fit(*scenario.sample(0))
    ours, simulated = seconds(
        partial(live.forecast, subjects=540),
        partial(simulate, monitor, scenario, n_trials=2000, random_state=0, progress=False),
    )
    yield at_most("`forecast`, 2,000 futures", ours, "simulating as many trials", simulated, 2)


def sizing():
    control = PiecewiseExponential.from_share(0.0075, 6)
    followed = {
        "entry": Accrual([1], duration=6),
        "loss": PiecewiseExponential.from_share(0.02, 12),
    }
    scenario = Scenario(15_000, treatment=control.scaled(0.7), control=control, **followed)
    size = partial(sample_size, by_events([0.35, 0.7, 1], Logrank()), scenario, 0.9, n_trials=0)
    for what, asked, in_r in (
        ("its events", {"solve_for": "events"}, "maxNumberOfSubjects = 30000"),
        ("its subjects and events", {"min_follow_up": 8}, "followUpTime = 8"),
    ):
        theirs = r_seconds("rpact", "", RPACT_LARGE_DESIGN.format(in_r), repeats=10)
        for method, goal in (("large-sample", 10), ("schoenfeld", 1)):
            (ours,) = seconds(partial(size, method=method, **asked))
            work = f'`sample_size` of 30,000 subjects, {what}, `"{method}"`'
            yield at_most(work, ours, "rpact's sample size", theirs, goal)


def literal():
    records = as_records(*untied_pairs(2000))
    (ours,) = seconds(lambda: PairedYLS().fit(records))
    (literal,) = seconds(
        lambda: [literal_murray.estimate_and_error(records, "yls", p) for p in (True, False)],
        at_least=1,
    )
    # The transcription integrates twice, once for each order of the arms; one variance needs one.
    yield faster("`PairedYLS().fit`, 2,000 pairs", ours, "the double integrals", literal / 2, 500)


def boundaries():
    for looks in (5, 10):
        information = np.arange(1, looks + 1) / looks
        solve = partial(solve_boundaries, information, LanDeMetsOBrienFleming())
        design = f"getDesignGroupSequential(kMax = {looks}, typeOfDesign = 'asOF')"
        theirs = r_seconds("rpact", "", design, repeats=10)
        yield at_most(f"`solve_boundaries`, {looks} looks", *seconds(solve), "rpact", theirs, 1)
        correlation = np.sqrt(np.minimum.outer(information, information))
        correlation = (correlation / np.sqrt(np.maximum.outer(information, information))) ** 0.9
        correlation = 0.9 * correlation + 0.1
        (ours,) = seconds(partial(solve, correlation=correlation))
        yield "the same, without independent increments", shown(ours), "-", "-", "-", "-"


def simulation(name, design, goal):
    setup = "design <- getDesignGroupSequential(kMax = 5, typeOfDesign = 'asOF')"
    theirs = r_seconds("rpact", setup, RPACT_SIMULATION, repeats=2)
    (ours,) = seconds(partial(simulate, *design, random_state=0, progress=False), at_least=2)
    yield at_most(f"`simulate`, 10,000 trials, {name}", ours, "rpact's logrank", theirs, goal)


def scaling(name, estimator):
    small, large = untied_pairs(100_000), untied_pairs(1_000_000)
    ours, tenth = seconds(partial(estimator.fit, *large), partial(estimator.fit, *small))
    yield at_most(f"{name}, a million pairs", ours, "itself at 100,000", tenth, 15)


def memory():
    large = untied_pairs(1_000_000)
    for test in (PairedYLS(), PairedLogrank()):
        tracemalloc.start()
        test.fit(*large)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        data = (large[0].memory_usage().sum() + large[1].nbytes) / 1e6
        work, ratio = f"`{type(test).__name__}`, its peak memory", f"{peak / data:.1f} times"
        outcome = verdict("under 1 GB", peak + data < 1000)
        yield work, f"{peak:.0f} MB", "the data", f"{data:.0f} MB", ratio, outcome


def parallel():
    run = partial(simulate, *XIA, random_state=0, progress=False)
    serial, two = seconds(run, partial(run, n_jobs=2), at_least=2)
    yield faster("`simulate`, scenario 1, `n_jobs=2`", two, "one core", serial, None)
    work = "the same on two Dask workers"
    if not importlib.util.find_spec("distributed"):
        yield work, "Dask is not installed", "-", "-", "-", "-"
        return
    import dask
    from distributed import Client, LocalCluster

    local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        # As the manual advises: by default, Dask's workers give back each array's memory at once.
        dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}),
        LocalCluster(host="127.0.0.1", **local) as cluster,
        Client(cluster),
        parallel_config(backend="dask"),
    ):
        yield faster(work, *seconds(run, at_least=2), "one core", serial, 1.4)


def by_events(looks, test, **settings):
    plan = {"efficacy": LanDeMetsOBrienFleming(), "safety": None, "schedule": "events"}
    return GroupSequentialMonitor(test, looks, **plan, **settings)


def two_endpoints():
    monitors = {
        "PFS": by_events([370, 468], Logrank()),
        "OS": by_events([242, 332, 416], Logrank()),
    }
    scenarios = {}
    for name, median, ratio in (("PFS", 8, 0.7), ("OS", 18, 0.75)):
        control = PiecewiseExponential.from_median(median)
        arms = {"treatment": control.scaled(ratio), "control": control}
        scenarios[name] = Scenario(300, **arms, entry=Accrual([25]))
    transitions = {"PFS": {"OS": 1}, "OS": {"PFS": 1}}
    trial = MultipleTestingMonitor(monitors, {"PFS": 0.0095, "OS": 0.0155}, transitions)
    run = partial(simulate, random_state=0, progress=False)
    ours, alone = seconds(
        partial(run, trial, scenarios, Gaussian(0.6)),
        lambda: [run(monitors[name], scenarios[name]) for name in monitors],
    )
    work = "10,000 trials of two endpoints, by Bonferroni"
    yield at_most(work, ours, "the two alone", alone, 1.5)


def parametric():
    """The third analysis has twelve statistics. With no effect, every hypothesis is still open."""
    adtte, test = make_adtte(hazard_ratio=1), Logrank(treatment="Drug")
    tables = {"": adtte, ", positive": adtte[adtte["BIOMARKER"] == "positive"]}
    data = {
        code + who: from_adtte(own, code) for who, own in tables.items() for code in ("OS", "PFS")
    }
    looks = [[200, 300, 400], [350, 450, 550], [100, 150, 200], [175, 225, 275]]
    monitors = {
        n: by_events(own, test, time_unit="days") for n, own in zip(data, looks, strict=True)
    }
    transitions = {name: {other: 1 / 3 for other in data if other != name} for name in data}
    trial = MultipleTestingMonitor(
        monitors, dict.fromkeys(data, 0.025 / 4), transitions, id="USUBJID"
    )
    methods = (clone(trial).set_params(method=method) for method in ("parametric", "bonferroni"))
    running = [own.partial_fit(data).partial_fit(data) for own in methods]
    ours, plain = seconds(*(lambda own=own: copy(own).partial_fit(data) for own in running))
    row = at_most("the third parametric analysis of four hypotheses", ours, "Bonferroni", plain, 10)
    yield *row[:-1], verdict("at most 10, or 2 s", ours <= max(10 * plain, 2))


def with_other_events(subjects, recurrent):
    arms = {"treatment": stats.expon(scale=1.1), "control": stats.expon(scale=1)}
    deaths = stats.expon(scale=5), stats.expon(scale=4)
    followed = {"competing": deaths, "loss": stats.uniform(0, 4), "frailty": 1}
    return Scenario(subjects // 2, **arms, **followed, recurrent=recurrent).sample(0)


def in_r(X, y, package, work, repeats):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trial.csv"
        as_records(X, y).to_csv(path, index=False)
        return r_seconds(package, f"d <- read.csv('{path.as_posix()}')", work, repeats)


def competing_risks():
    X, y = with_other_events(50_000, recurrent=False)
    theirs = in_r(X, y, "cmprsk", "cuminc(d$time, d$event, d$arm)", repeats=5)
    for test in (Gray(), CumulativeIncidence(1)):
        (ours,) = seconds(partial(test.fit, X, y))
        yield faster(f"`{type(test).__name__}`, 50,000 subjects", ours, "R `cuminc`", theirs, 5)
    X, y = with_other_events(5000, recurrent=False)  # at 50,000, crr takes over ten minutes
    (ours,) = seconds(partial(Gray().fit, X, y))
    theirs = in_r(X, y, "cmprsk", "crr(d$time, d$event, d$arm, cengroup = d$arm)", repeats=1)
    yield faster("`Gray`, 5,000 subjects", ours, "R `crr`", theirs, 5)


def recurrent_events():
    X, y = with_other_events(50_000, recurrent=True)
    X["start"] = as_records(X, y).groupby("subject")["time"].shift(fill_value=0)
    (ours,) = seconds(partial(RateRatio(start="start").fit, X, y))
    model = "Surv(start, time, event == 1) ~ arm, d, cluster = subject, ties = 'breslow'"
    theirs = in_r(X, y, "survival", f"coxph({model}, timefix = FALSE)", repeats=1)
    work = f"`RateRatio`, 50,000 subjects in {len(X):,} rows"
    yield faster(work, ours, "R `coxph` with clusters", theirs, 5)
    X, y = with_other_events(100_000, recurrent=True)
    tracemalloc.start()
    WinRatio().fit(X, y)
    peak, table = tracemalloc.get_traced_memory()[1] / 1e6, 50_000**2 / 1e6
    tracemalloc.stop()
    work, ratio = "`WinRatio`, 100,000 subjects, its peak memory", f"{peak / table:.1%} of it"
    yield (
        work,
        f"{peak:.0f} MB",
        "a byte a pair",
        f"{table:,.0f} MB",
        ratio,
        verdict("less", peak < table),
    )


def scaling_of_events(test):
    small, large = (with_other_events(n, hasattr(test, "subject")) for n in (50_000, 500_000))
    ours, tenth = seconds(partial(test.fit, *large), partial(test.fit, *small))
    yield at_most(f"`{test}`, 500,000 subjects", ours, "itself at 50,000", tenth, 15)


OF_EVENTS = [
    *(CumulativeIncidence(1), Gray(), MeanCount(1), RateRatio()),
    *(RecurrentWindowRMST(1), RecurrentWindowRMST(1, "published"), WinRatio()),
]
SCALED = {
    "`PairedYLS`": PairedYLS(),
    "`PairedLogrank`": PairedLogrank(),
    "`WindowRMST`": WindowRMST(1),
    "balanced `WindowRMST`": WindowRMST(1, method="balanced"),
    "`Logrank`": Logrank(),
    "`RMST`": RMST(3),
    "`MaxCombo` of two": MaxCombo([PairedYLS(), PairedLogrank()]),
    "five-look `PairedYLS` monitor": GroupSequentialMonitor(PairedYLS(), [1, 2, 3, 4, 5]),
}
ALL = {
    "logrank": logrank,
    "yls": partial(against_one_sort, PairedYLS()),
    "paired-logrank": partial(against_one_sort, PairedLogrank()),
    "literal": literal,
    "monitor": monitor,
    "balanced": balanced,
    "permutations": partial(permutations, Logrank(), LOGRANK[1]),
    "paired-permutations": partial(permutations, PairedYLS(), replace(MURRAY[1], n=100)),
    "covariates": covariates,
    "design": design,
    "sizing": sizing,
    "boundaries": boundaries,
    "floor": against_floor.tests,
    "futility": against_floor.futility,
    "simulate-logrank": partial(simulation, "five-look logrank", LOGRANK, 1),
    "simulate-murray": partial(simulation, "Murray's Table I", MURRAY, 1),
    "simulate-xia": partial(simulation, "Xia et al.'s scenario 1", XIA, 1),
    "combination-null": partial(combination, 1),
    "combination": partial(combination, 0.75),
    **{f"scaling-{i}": partial(scaling, *case) for i, case in enumerate(SCALED.items(), 1)},
    "competing": competing_risks,
    "recurrent": recurrent_events,
    **{f"events-{i}": partial(scaling_of_events, test) for i, test in enumerate(OF_EVENTS, 1)},
    "two-endpoints": two_endpoints,
    "parametric": parametric,
    "memory": memory,
    "parallel": parallel,
}
