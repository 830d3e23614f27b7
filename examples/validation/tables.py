"""What the validation scripts share: their command line, and Markdown tables."""

import argparse
import math
import warnings
from dataclasses import dataclass

from sksurvseq.simulation import simulate


@dataclass(frozen=True)
class Options:
    trials: int
    jobs: int
    rows: int | None


def command_line(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--trials", type=int, default=10_000, help="simulated trials in a cell")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; -1 is one for each core")
    parser.add_argument("--rows", type=int, help="only the first so many rows of each table")
    return Options(**vars(parser.parse_args()))


def run(options, monitor, scenario, seed):
    settings = {"n_trials": options.trials, "n_jobs": options.jobs, "progress": False}
    with warnings.catch_warnings(action="ignore"):  # the designs are awkward on purpose
        return simulate(monitor, scenario, random_state=seed, **settings)


def print_table(options, title, header, make_row, cases):
    """`make_row` takes a case's position, which serves as its seed, and then the case."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for position, case in enumerate(list(cases)[: options.rows]):
        print(f"| {' | '.join(map(str, make_row(position, *case)))} |", flush=True)


def std_error(rate, trials):
    return math.sqrt(rate * (1 - rate) / trials)


def with_error(rate, trials):
    return f"{rate:.3f} ± {std_error(rate, trials):.3f}"


def sided_rates(result, lowest=0.0225, highest=0.0275):
    """Efficacy and safety in percent, bold where two standard errors outside 2.25 to 2.75."""
    slack = 2 * std_error(0.025, result.n_trials)
    return " / ".join(
        f"{100 * rate:.1f}"
        if lowest - slack <= rate <= highest + slack
        else f"**{100 * rate:.1f}**"
        for rate in (result.efficacy_rate, result.safety_rate)
    )


def beside_published(rate, trials, published, published_trials):
    """Bold where the two are more than three combined standard errors apart."""
    pooled = (rate * trials + published * published_trials) / (trials + published_trials)
    error = math.hypot(std_error(pooled, trials), std_error(pooled, published_trials))
    cell = f"{with_error(rate, trials)} ({published:.3f})"
    return f"**{cell}**" if abs(rate - published) > 3 * error else cell
