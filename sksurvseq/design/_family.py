"""The protocol's table of several hypotheses: each at every level that it can reach."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._bounds.probabilities import stopping_probabilities
from .._bounds.spending import at_level
from .._bounds.stopping import Step
from .._data.days import check_time_unit
from .._estimators.estimand import RATIO_COLUMNS
from .._hypotheses.analyses import TakenAnalysis, replay_batch
from .._hypotheses.descriptions import describe_family, describe_hypothesis
from .._hypotheses.estimator import MultipleTestingMonitor
from .._hypotheses.external import external_inputs
from .._hypotheses.graph import hypotheses_in
from .._hypotheses.levels import HypothesisLooks
from .._hypotheses.names import about, named
from .._kernels.correlation import increments_correlation
from .._kernels.sample import Array
from .._utils.cautions import Caution, collecting_cautions, raise_cautions
from .._utils.text import Block, Heading, Summary, level_text, listed, number, p_value, z_value
from ..simulation._adapt import as_written
from ..simulation._family_scenario import FamilyScenario
from ..simulation._scenario import which_ratio
from ._assumptions import describe_population
from ._expected import ExpectedLooks
from ._protocol import describe_method
from ._table import table_of_looks

_COLUMNS = (
    "hypothesis alpha after look analysis at n events information effect {} expected_z "
    "upper upper_p upper_effect {} spent_upper efficacy_chance power"
)


@dataclass(frozen=True, eq=False)
class MultipleTestingCharacteristics:
    """Each hypothesis' bounds and power, at every level that the graph can give it.

    The bounds are Bonferroni's. Those of ``method="parametric"`` are never harder, and depend on
    the data. No safety or futility bound is obeyed. For the probability that a hypothesis does get
    a level, and for that of rejecting any or all, use `sksurvseq.simulation.simulate`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each `hypothesis`, each level `alpha` and each `look`, which is taken at an
        `analysis`. `after` names the fewest hypotheses whose rejection gives that level. `at`, `n`,
        `events`, `information`, `effect`, `expected_z`, the bounds and `efficacy_chance` are as in
        `Characteristics`. `spent_upper` is the cumulative alpha spent, and `power` the cumulative
        probability of crossing under the design effect.
    power : pandas.Series
        The power of each hypothesis at each of its levels, indexed by both.

    Examples
    --------
    >>> from sksurvseq import ExternalTest
    >>> from sksurvseq.design import characteristics
    >>> trial = MultipleTestingMonitor(
    ...     {"response": ExternalTest(), "pain": ExternalTest()},
    ...     alpha={"response": 0.02, "pain": 0.005},
    ...     transitions={"response": {"pain": 1}},
    ... )
    >>> characteristics(trial, {"response": 3.3, "pain": 2.8}).power["pain"].round(2).to_dict()
    {0.005: 0.59, 0.025: 0.8}
    """

    table: pd.DataFrame
    power: pd.Series
    _words: Summary = field(repr=False)

    def summary(self) -> Summary:
        """Describe the design in paragraphs and tables for the protocol.

        Returns
        -------
        str
            Text to print. A notebook shows it as HTML.
        """
        return self._words


def family_characteristics(
    trial: MultipleTestingMonitor, given: Any, method: str
) -> MultipleTestingCharacteristics:
    scenario = FamilyScenario.read(trial, given)
    plan, (expected, analyses) = scenario.plan, _expected_analyses(scenario, method)
    tables, cautions = [], [*plan.cautions(), *_about_order(analyses)]
    for name, levels in zip(plan.names, plan.graph.reachable_levels(), strict=True):
        for level, rejected in levels.items():
            if name in expected:
                table = _of_monitor(expected[name], level)
            else:
                table = _of_external_test(scenario, name, analyses, level)
            table["analysis"] = np.take(plan.tested_at[name], table["look"] - 1) + 1
            table["power"] = table["efficacy_chance"].cumsum().clip(upper=1)
            after = ", ".join(plan.names[member] for member in hypotheses_in(rejected))
            tables.append(table.assign(hypothesis=name, alpha=level, after=after))
        cautions += named(name, expected[name].cautions()) if name in expected and levels else []
    raise_cautions(cautions)
    rows = [row for table in tables for row in table.to_dict("records")]
    ratios = dict.fromkeys(own.ratio.column for own in scenario.plans.values() if own.ratio)
    columns = _COLUMNS.format(" ".join(ratios), " ".join(f"upper_{name}" for name in ratios))
    table = pd.DataFrame(rows).reindex(columns=columns.split())
    power = table.groupby(["hypothesis", "alpha"], sort=False)["power"].last()
    blocks = [
        *_protocol_blocks(trial, scenario, table, method),
        *(f"Warning: {caution}" for caution in cautions),
    ]
    return MultipleTestingCharacteristics(table, power, Summary.of(blocks))


def _expected_analyses(
    scenario: FamilyScenario, method: str
) -> tuple[dict[str, ExpectedLooks], list[TakenAnalysis]]:
    plan, expected = scenario.plan, {}
    with collecting_cautions():  # nobody acts on the large trials
        for name, endpoint in scenario.endpoint_of.items():
            with about(name):
                monitor: Any = scenario.trial.hypotheses[name]
                expected[name] = ExpectedLooks.before_any_look(
                    monitor, scenario.endpoints[endpoint], method
                )
        analyses = list(replay_batch(plan, {name: own.engine for name, own in expected.items()}, 1))
    for name, own in expected.items():
        taken = [analysis for analysis in analyses if name in analysis.looks]
        others = (
            k
            for k, one in enumerate(taken)
            if one.cut.timing != name or np.any(one.cut.is_overtaken)
        )
        with about(name):
            own = replace(own, dated_by_others=frozenset(others))
            expected[name] = own.with_looks([analysis.looks[name] for analysis in taken], True)
    return expected, analyses


def _about_order(analyses: list[TakenAnalysis]) -> Iterator[Caution]:
    for cut in (analysis.cut for analysis in analyses if np.any(analysis.cut.is_overtaken)):
        yield Caution(
            "analysis_overtaken",
            f"By {cut.timing!r}, analysis {cut.planned + 1} is expected to be due before the one "
            "ahead of it, and is shown at that one's date. Plan them further apart.",
        )


def _of_monitor(expected: ExpectedLooks, level: float) -> pd.DataFrame:
    own = expected.plan.rule
    rule = replace(own, efficacy=at_level(own.efficacy, level), safety=None, futility=None)
    steps = expected.steps(rule=rule)
    return _with_chances(table_of_looks(expected, steps), steps, expected.probabilities(steps))


def _of_external_test(
    scenario: FamilyScenario, name: str, analyses: list[TakenAnalysis], level: float
) -> pd.DataFrame:
    taken = [analysis for analysis in analyses if name in analysis.clocks]
    planned = np.array(scenario.plan.external[name].information)
    amounts = planned[: len(taken)]
    mean = scenario.drifts[name] * np.sqrt(planned / planned[-1])[: len(taken)]
    times, final = (
        np.column_stack([getattr(k.clocks[name], key) for k in taken])
        for key in ("information", "final")
    )
    looks = external_inputs(amounts.tolist(), times, final, mean[None])
    steps = HypothesisLooks(scenario.plan.efficacy(name), [], looks).steps(level)
    upper = np.array([step.upper[0] for step in steps])
    table = pd.DataFrame(
        {"look": np.arange(len(taken)) + 1, "information": times[0], "expected_z": mean}
    )
    table["at"] = [np.nan if one.cut.date is None else one.cut.date.at[0] for one in taken]
    table["upper"], table["upper_p"] = upper, ndtr(-upper)
    return _with_chances(
        table, steps, stopping_probabilities(steps, mean, increments_correlation(amounts))
    )


def _with_chances(
    table: pd.DataFrame, steps: list[Step], probabilities: Mapping[str, Array]
) -> pd.DataFrame:
    looks = [step.planned_look for step in steps]
    chance = pd.Series(probabilities["efficacy"], looks).reindex(table.index, fill_value=0.0)
    spent = pd.Series([step.spent_upper[0] for step in steps], looks).reindex(
        table.index, fill_value=0.0
    )
    return table.assign(efficacy_chance=chance, spent_upper=spent.cummax())


def _protocol_blocks(
    trial: MultipleTestingMonitor, scenario: FamilyScenario, table: pd.DataFrame, method: str
) -> list[Block]:
    plan = scenario.plan
    blocks: list[Block] = [Heading("Design"), *describe_family(plan)]
    blocks.append(
        "Each power is that of a hypothesis which holds the level shown. No safety or futility "
        "bound is taken to be obeyed."
    )
    blocks += [describe_method(method)] if plan.monitors else []
    if plan.is_parametric:
        blocks.append("The bounds are Bonferroni's. The parametric ones are never harder.")
    for name in plan.names:
        own, lines = None, list[str]()
        if name in plan.monitors:
            unit = check_time_unit(plan.monitors[name].time_unit)
            endpoint = scenario.endpoints[scenario.endpoint_of[name]]
            own = as_written(trial.hypotheses[name], scenario.plans[name])
            lines = [" ".join([*describe_population(endpoint, unit), *which_ratio(endpoint)])]
        rows = table[table["hypothesis"] == name]
        blocks += [Heading(name), *lines, *describe_hypothesis(plan, name, own)]
        blocks += _by_level(rows) if len(rows) else ["No alpha can reach it."]
    return blocks


def _by_level(rows: pd.DataFrame) -> list[Block]:
    levels = [own for _, own in rows.groupby("alpha")]
    ratios = (name for name in RATIO_COLUMNS if name in rows and rows[name].notna().any())
    first, scale = levels[0], next(ratios, "effect")
    cells = [["expected time", *(number(at, 3) for at in first["at"])]]
    if has_effect := bool(first["effect"].notna().any()):
        cells.append(["events", *first["events"].map("{:,.0f}".format)])
        cells.append([scale.replace("_", " "), *(number(value, 3) for value in first[scale])])
    sources = []
    for own in levels:
        level = level_text(own["alpha"].iloc[0])
        after = own["after"].iloc[0]
        is_set = np.isfinite(own["upper"])
        sources.append(
            f"{level} " + (f"after the rejection of {after}" if after else "at the start")
        )
        cells.append([f"alpha {level}: z", *own["upper"].map(z_value)])
        cells.append(
            [
                "one-sided p",
                *own["upper_p"]
                .map(partial(p_value, level=own["alpha"].iloc[0]))
                .where(is_set, "-"),
            ]
        )
        if has_effect:
            bounds = own[f"upper_{scale}"].map(lambda value: number(value, 3))
            cells.append([f"{scale.replace('_', ' ')} at the bound", *bounds.where(is_set, "-")])
        cells.append(["cumulative power", *own["power"].map("{:.1%}".format)])
    table = pd.DataFrame(cells, columns=["analysis", *map(str, first["analysis"])])
    return [f"Its alpha is {listed(sources)}.", table]
