"""The bundled cases, the start-up and a second thread. Writes docs/performance.md's tables.

python benchmarks/cases.py [overheads | cases | threads]
"""

import sys

from processes import INSTANCES, ROOT, measure, run_pevframe, write_table


def cases() -> None:
    rows = []
    for study in sorted((ROOT / "cases").glob("*/study.yaml")):
        run = run_pevframe(study)
        parts = [f"{run['seconds'][part]:.1f}" for part in ("read", "build", "solve", "audit")]
        gap = "" if run["gap"] is None else f"{run['gap']:.2%}"
        whole = f"{run['wall']:.0f}", f"{run['mb']:.0f}"
        rows.append([f"`{study.parent.name}`", run["status"], gap, *whole, *parts])
        print(*rows[-1], flush=True)
    header = ["case", "status", "gap", "wall s", "MB", "read", "build", "solve", "audit"]
    write_table("cases", header, rows)


def overheads() -> None:
    day = INSTANCES / "rts_gmlc" / "2020-07-06.json"
    runs = [run_pevframe(day, "--set", "solver.gap=0.01") for _ in range(3)]
    around = min(run["wall"] - run["seconds"]["solve"] - run["seconds"]["build"] for run in runs)
    help_s = min(measure("-m", "pevframe", "--help")[0]["wall"] for _ in range(3))
    rows = [
        ["`pevframe --help`", f"{help_s:.2f}"],
        ["An rts_gmlc day: start-up, reading, audit, results and report", f"{around:.2f}"],
    ]
    write_table("overheads", ["best of three", "wall s"], rows)


def threads() -> None:
    rows = []
    for name, gap in (("ferc/2015-01-01_lw", 0.01), ("rts_gmlc/2020-10-27", 0.001)):
        study, flags = INSTANCES / f"{name}.json", ("--set", f"solver.gap={gap}", "--set")
        runs = [run_pevframe(study, *flags, f"solver.threads={count}") for count in (1, 2)]
        figures = [f"{run[key]:.0f}" for run in runs for key in ("wall", "cpu")]
        rows.append([name, f"{gap:.1%}", *figures])
    header = ["instance", "gap", "one thread: wall s", "CPU s", "two: wall s", "CPU s"]
    write_table("threads", header, rows)


if __name__ == "__main__":
    for table in (overheads, cases, threads):
        if sys.argv[1:] in ([], [table.__name__]):
            table()
