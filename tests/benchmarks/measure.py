"""Timing Python and R, and wording the comparison."""

import shutil
import subprocess
import time


def seconds(*works, budget=2.0, at_least=3):
    """The best time of each. They take turns, so that a busy spell falls on all alike."""
    best, began, rounds = [float("inf")] * len(works), time.perf_counter(), 0
    while rounds < at_least or time.perf_counter() - began < budget:
        for place, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[place] = min(best[place], time.perf_counter() - start)
        rounds += 1
    return best


def r_seconds(package, setup, work, repeats=3):
    """The best time in R, without its start-up, or None if R or the package is absent."""
    if shutil.which("Rscript") is None:
        return None
    script = f"""
        if (!requireNamespace("{package}", quietly = TRUE)) quit(status = 77)
        suppressMessages(library({package}))
        {setup}
        once <- function() {{ start <- Sys.time(); {work}; as.numeric(Sys.time() - start, "secs") }}
        cat(min(replicate({repeats}, once())))
    """
    done = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True)
    if done.returncode not in (0, 77):
        raise RuntimeError(f"R failed: {done.stderr}")
    return float(done.stdout) if done.returncode == 0 else None


def shown(duration):
    return f"{duration:.3g} s" if duration >= 1 else f"{duration * 1000:.3g} ms"


def verdict(goal, met):
    return f"{goal}: {'met' if met else 'missed'}"


def faster(work, ours, peer, theirs, goal):
    if theirs is None:
        return work, shown(ours), peer, "not installed", "-", "-"
    ratio = theirs / ours
    outcome = verdict(f"at least {goal:g}", ratio >= goal) if goal else "-"
    return work, shown(ours), peer, shown(theirs), f"{ratio:,.1f} times as fast", outcome


def at_most(work, ours, peer, theirs, goal):
    if theirs is None:
        return work, shown(ours), peer, "not installed", "-", "-"
    ratio = ours / theirs
    outcome = verdict(f"at most {goal:g}", ratio <= goal)
    return work, shown(ours), peer, shown(theirs), f"{ratio:.2f} times its time", outcome
