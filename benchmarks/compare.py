"""pevframe beside Egret and PyPSA on pglib-uc. Writes the tables in docs/performance.md.

    ./uvw run --group bench python benchmarks/compare.py [--resume] [TABLE ...]

Every figure is from a fresh process with one thread. The measurements are kept in
results/benchmarks, and --resume repeats only those whose file is missing.
"""

import argparse
import json
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean

from processes import INSTANCES, ROOT, measure, run_pevframe, write_table

KEPT = ROOT / "results" / "benchmarks"
LOADED = ("ferc/2015-01-01_lw", "ferc/2015-07-01_hw")
LABELS = {"pevframe": "`Job.build()`", "egret": "Egret", "pypsa": "PyPSA"}
LARGE = (
    "ca/2014-09-01_reserves_3",
    "ferc/2015-01-01_lw",
    "ca/2015-06-01_reserves_5",
    "ferc/2015-07-01_hw",
)
CAP_S = 60
"""How long each tool gets to prove 0.1%."""
TURNS = 5
"""A machine's speed drifts, so the tools take turns at loading, and each one's median is kept."""


def kept(tool: str, instance: str, take: Callable[[Path], dict]) -> dict:
    file = KEPT / f"{tool}-{instance.replace('/', '-')}.json"
    if not file.exists():
        file.write_text(json.dumps(take(INSTANCES / f"{instance}.json")))
    return json.loads(file.read_text())


def peer(tool: str, instance: str, *arguments: object) -> dict:
    return kept(tool, instance, lambda path: run_peer(tool, path, *arguments))


def run_peer(tool: str, *arguments: object) -> dict:
    _, printed = measure(ROOT / "benchmarks" / "peers" / f"run_{tool}.py", *arguments)
    return json.loads(printed.splitlines()[-1])


def ours(instance: str, gap: float, limit_s: float) -> dict:
    flags = "--set", f"solver.gap={gap}", "--set", f"solver.time_limit={limit_s}"
    return kept(f"pevframe-{gap}", instance, lambda path: run_pevframe(path, *flags))


def loading() -> None:
    rows = []
    for instance in LOADED:
        turns = kept("loading", instance, _load_in_turns)
        command = _middle(turns["command"], lambda run: run["cpu"])
        own = _middle(turns["pevframe"], _after_imports)
        size = f"{own['size'][2]:,}"
        figures = ["", f"{command['cpu']:.2f}", f"{command['mb']:.0f}", size, "", "1.0"]
        rows.append([instance, "`pevframe run --build-only`", *figures])
        for tool, label in LABELS.items():
            record = _middle(turns[tool], _after_imports)
            whole, after = record["loaded"]["cpu"], _after_imports(record)
            times = f"{after:.2f}", f"{whole:.2f}"
            sizes = record["loaded"]["mb"], f"{record['size'][2]:,}"
            ratios = f"{after / _after_imports(own):.1f}", f"{whole / command['cpu']:.1f}"
            rows.append([instance, label, *times, *sizes, *ratios])
    header = ["instance", "tool", "s", "s with imports", "MB", "non-zeros", "ratio", "with imports"]
    write_table("loading", header, rows)


def _load_in_turns(path: Path) -> dict:
    runs = defaultdict(list)
    for _ in range(TURNS):
        runs["command"].append(run_pevframe(path, "--build-only"))
        for tool in LABELS:
            runs[tool].append(run_peer(tool, path))
    return runs


def _middle(runs: list[dict], seconds: Callable[[dict], float]) -> dict:
    return sorted(runs, key=seconds)[len(runs) // 2]


def _after_imports(record: dict) -> float:
    return record["loaded"]["cpu"] - record["imported"]["cpu"]


def days() -> None:
    rows, ratios = [], []
    for path in sorted((INSTANCES / "rts_gmlc").glob("*.json")):
        instance = f"rts_gmlc/{path.stem}"
        egret, loose = peer("egret", instance, CAP_S), ours(instance, 0.01, 4 * CAP_S)
        tight, relaxation = ours(instance, 0.001, CAP_S), peer("pevframe", instance, "relax")
        egret_s = egret["proven"].get("0.01", egret["stopped"])["cpu"]
        egret_gap = 1 - egret["bound"] / egret["objective"]
        ratios.append(egret_s / loose["cpu"])
        rows.append(
            [
                path.stem,
                outcome(loose["cpu"], loose["gap"], 0.01),
                outcome(egret_s, egret_gap, 0.01),
                f"{ratios[-1]:.1f}",
                outcome(tight["cpu"], tight["gap"], 0.001),
                outcome(egret["stopped"]["cpu"], egret_gap, 0.001),
                f"{relaxation['lp_bound'] / egret['lp_bound'] - 1:+.3%}",
            ]
        )
    rows.append(["geometric mean", "", "", f"**{geometric_mean(ratios):.1f}**", "", "", ""])
    header = ["day", "1%: pevframe", "Egret", "ratio", "0.1%: pevframe", "Egret", "our LP bound"]
    write_table("days", header, rows)


def outcome(seconds: float, gap: float, wanted: float) -> str:
    return f"{seconds:.1f} s" if gap <= wanted + 1e-7 else f"{gap:.2%} after {seconds:.0f} s"


def large() -> None:
    rows = []
    for instance in LARGE:
        run = ours(instance, 0.01, 600)
        figures = f"{run['objective']:,.0f}", f"{run['gap']:.2%}", f"{run['cpu']:.0f}"
        rows.append([instance, *figures, f"{run['mb']:.0f}"])
    write_table("large", ["instance", "cost", "proven gap", "s", "MB"], rows)


def main() -> None:
    tables = {each.__name__: each for each in (loading, days, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(tables)}; all by default")
    parser.add_argument("--resume", action="store_true")
    arguments = parser.parse_args()
    KEPT.mkdir(parents=True, exist_ok=True)
    for file in () if arguments.resume else KEPT.glob("*.json"):
        file.unlink()
    for name in arguments.tables or tables:
        tables[name]()


if __name__ == "__main__":
    main()
