"""Runs every variant and every sweep of the bundled cases, and fails if any run does.

    python scripts/run_cases.py FOLDER [CASE ...]    # all of it; a second call does what is left
    python scripts/run_cases.py FOLDER --quick       # for CI

`--quick` asks for a loose gap, and takes only the first and the last point of each sweep. It leaves
out what is too slow for CI, and what the slow tests solve and audit anyway. Each table is written
to FOLDER/CASE/SWEEP/table.csv.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

import pevframe

CASES = Path(__file__).resolve().parents[1] / "cases"
LOOSE_GAP = 0.05

# What `--quick` leaves out, by case. A variant takes with it any other that makes the same changes.
TESTED_CASES = {"all-in-one"}  # test_all_in_one.py
TESTED_VARIANTS = {
    "chargeable-region": ["base"],  # test_chargeable_region.py
    "depot": ["small-connection", "shared-chargers"],  # test_depot_case.py
    "parking-lot": ["base", "no-lot"],  # test_parking_lot.py
    "srr": ["base", "paper", "search", "largest-unit"],  # test_srr_case.py
}
SLOW_VARIANTS = {
    "chargeable-region": ["case2", "case3"],
    "hosting": ["base", "one-per-home"],
    "parking-lot": ["offers-50", "fuel-80", "fuel-120", "spillage-20", "spillage-60", "wind-400"],
    "robust-dg": ["base", "rp2", "rp1-carbon", "rp2-carbon", "ev-600"],
}
SLOW_SWEEPS = {
    "chargeable-region": ["penetration"],
    "ev-reserve": ["hyth"],
    "robust-dg": ["policies"],
}


@dataclass(frozen=True)
class Batch:
    """Some runs of a case: a named sweep, a part of one, or variants."""

    case: str
    title: str
    sweep: str | None = None
    grid: dict[str, Any] | None = None


def every_batch(case: str) -> Iterator[Batch]:
    """All the variants of a case, and each of its sweeps."""
    variants, sweeps = _variants_and_sweeps(case)
    yield Batch(case, "variants", grid={"variant": list(variants)})
    for name in sweeps:
        yield Batch(case, name, name)


def quick_batches(case: str) -> Iterator[Batch]:
    """What `--quick` runs of a case."""
    if case in TESTED_CASES:
        return
    variants, sweeps = _variants_and_sweeps(case)
    left_out = [*TESTED_VARIANTS.get(case, []), *SLOW_VARIANTS.get(case, [])]
    dealt_with, chosen = [variants[name] for name in left_out], []
    for name, changes in variants.items():
        if changes not in dealt_with:
            dealt_with.append(changes)
            chosen.append(name)
    if chosen:
        yield Batch(case, "variants", grid={"variant": chosen})
    for name, sweep in sweeps.items():
        if name not in SLOW_SWEEPS.get(case, []):
            for title, at in (("first", 0), ("last", -1)):
                point = {axis: _level(levels, at) for axis, levels in sweep["grid"].items()}
                yield Batch(case, f"{name}-{title}", name, point)


def _variants_and_sweeps(case: str) -> tuple[dict[str, Any], dict[str, Any]]:
    study = YAML(typ="safe").load(CASES / case / "study.yaml")
    return {"base": {}, **study.get("variants", {})}, study.get("sweeps", {})


def _level(levels: list[Any] | dict[str, Any], at: int) -> list[Any] | dict[str, Any]:
    return dict([list(levels.items())[at]]) if isinstance(levels, dict) else [levels[at]]


def run(batch: Batch, folder: Path, quick: bool) -> bool:
    """Prints a line for the batch, and one for each failure. True if there is none."""
    began = time.process_time()
    table = pevframe.run_sweep(
        CASES / batch.case / "study.yaml",
        batch.sweep,
        grid=batch.grid,
        changes={"solver.gap": LOOSE_GAP} if quick else None,
        # A lone point is its own baseline, since the sweep's may not be among the runs.
        baseline={axis: next(iter(levels)) for axis, levels in (batch.grid or {}).items()},
        out=folder / batch.case / batch.title,
        workers=0,
    )
    failed = table[~table.status.isin(["optimal", "feasible"])]
    lines = [
        f"{batch.case} {batch.title}: {len(table)} runs, {len(failed)} failed, "
        f"{(table.status == 'feasible').sum()} unproven, {table.warnings.count()} with warnings, "
        f"{time.process_time() - began:.0f} s",
        *(f"  {row.run}: {row.status}. {row.error}" for row in failed.itertuples()),
    ]
    print("\n".join(lines), flush=True)
    return failed.empty


def main() -> int:
    """The exit code."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", metavar="case")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--workers", type=int, help="by default one for each core")
    given = parser.parse_args()
    cases = given.cases or sorted(each.parent.name for each in CASES.glob("*/study.yaml"))
    batches = quick_batches if given.quick else every_batch
    work = [batch for case in cases for batch in batches(case)]
    if given.quick:
        # The long batches of variants go first. Single points then keep every core busy to the end.
        work.sort(key=lambda batch: batch.sweep is not None)
    with ProcessPoolExecutor(given.workers) as pool:
        passed = list(pool.map(partial(run, folder=given.folder, quick=given.quick), work))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
