"""UnitCommitment.jl instances, against the second model in tests/ucjl_reference.py.

    python benchmarks/ucjl.py FILE ... [--gap 0.001] [--seconds 300]
    python benchmarks/ucjl.py --random FIRST STOP

The two models share nothing but the file. They agree if neither's cost is below the other's bound.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import pevframe

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import ucjl_reference
from ucjl_comparison import agree, compare_random


def compare_files(paths: list[Path], gap: float, seconds: float) -> bool:
    """Print a row for each file. Times are CPU seconds."""
    print("| file | cost | bound | s | second model: cost | bound | s | agree |")
    print("|---|---|---|---|---|---|---|---|")
    all_agree = True
    for path in paths:
        started = time.process_time()
        ours = pevframe.run(path, changes={"solver.gap": gap, "solver.time_limit": seconds})
        between = time.process_time()
        theirs = ucjl_reference.solve(ucjl_reference.read(path), gap=gap, seconds=seconds)
        cells = [
            f"{path.parent.name}/{path.name}",
            *(f"{cost:,.2f}" for cost in (ours.objective, ours.bound)),
            f"{between - started:.1f}",
            *(f"{cost:,.2f}" for cost in theirs),
            f"{time.process_time() - between:.1f}",
            "yes" if agree(ours, theirs) else "NO",
        ]
        all_agree &= agree(ours, theirs)
        print(f"| {' | '.join(cells)} |", *ours.warnings, flush=True)
    return all_agree


def compare_seeds(seeds: range) -> bool:
    """Print each synthetic instance on which the models differ, and count the outcomes."""
    outcomes: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            try:
                outcomes[compare_random(seed, Path(folder))] += 1
            except (AssertionError, pevframe.PevframeError) as error:
                outcomes["different"] += 1
                print(f"seed {seed}: {error}", flush=True)
    print(dict(outcomes))
    return not outcomes["different"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--random", nargs=2, type=int, metavar=("FIRST", "STOP"))
    parser.add_argument("--gap", type=float, default=0.001)
    parser.add_argument("--seconds", type=float, default=300)
    given = parser.parse_args()
    if given.random:
        sys.exit(not compare_seeds(range(*given.random)))
    sys.exit(not compare_files(given.files, given.gap, given.seconds))
