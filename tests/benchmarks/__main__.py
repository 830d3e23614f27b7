"""Print each speed and memory figure beside its peer's, all from one run on one core.

Each part has a fresh process, so that it pays for its memory as a user's script would.

Run it from the repository's root: python -m tests.benchmarks [part ...]
"""

import argparse
import os
import platform
import subprocess
import sys

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


def main():
    # NumPy reads the thread settings when it is first imported.
    from . import parts

    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts.ALL)}; default: all")
    parser.add_argument("--here", action="store_true", help="only the rows, in this process")
    options = parser.parse_args()
    chosen = options.parts or list(parts.ALL)
    if unknown := [name for name in chosen if name not in parts.ALL]:
        parser.error(f"unknown part {unknown[0]!r}: choose from {', '.join(parts.ALL)}")
    if options.here:
        for row in (row for name in chosen for row in parts.ALL[name]()):
            print(f"| {' | '.join(row)} |", flush=True)
        return
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
    print("| Work | Ours | Peer | Peer's | Ratio | Goal |\n| --- | --- | --- | --- | --- | --- |")
    for name in chosen:
        sys.stdout.flush()
        subprocess.run([sys.executable, "-m", "tests.benchmarks", "--here", name], check=True)


if __name__ == "__main__":
    main()
