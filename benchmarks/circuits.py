"""Three-phase feeders: six standard circuits beside OpenDSS, and a day of caps on the LV feeder.

    python benchmarks/circuits.py DATA [circuits | caps]

DATA is the folder of docs/public-data.md. It writes the two tables in docs/performance.md.
"""

import json
import sys
import tempfile
from pathlib import Path

from processes import ROOT, run_pevframe, write_table

import pevframe

sys.path.insert(0, str(ROOT / "tests"))
from circuit_reference import MASTERS, Reference, voltage_error

SEEDS = (11, 12, 13)


def circuits(data: Path) -> None:
    """The reference is the engine running the master script itself."""
    rows = []
    for name, file in MASTERS.items():
        figures = run_pevframe(data / file)
        results, reference = pevframe.run(data / file), Reference(data / file)
        error = voltage_error(results, reference)
        losses = abs(results.metrics["feeder_losses_mwh"] / reference.losses_mw - 1)
        nodes = results["feeder.phase_voltage"].size
        rows.append([name, f"{nodes:,}", f"{error:.0e}", f"{losses:.4%}", f"{figures['cpu']:.1f}"])
    header = ["circuit", "nodes", "largest voltage error, p.u.", "error of the losses", "CPU s"]
    write_table("circuits", header, rows)


def caps(data: Path) -> None:
    """Two vehicles of 7.4 kW at each of the 55 houses."""
    rows = []
    for kind, confidence in (("firm", 1), ("firm and budgeted", 0.99)):
        runs = [_caps(data, confidence, seed) for seed in SEEDS]
        seconds = ", ".join(f"{each['cpu']:.0f}" for each in runs)
        rows.append([kind, seconds, f"{max(each['mb'] for each in runs):,.0f}"])
    write_table("caps", ["caps", "CPU s, by seed", "most MB"], rows)


def _caps(data: Path, confidence: float, seed: int) -> dict:
    fleet = {"vehicles": 110, "spread_by_customers": True, "charging": "immediate", "max_kw": 7.4}
    plugins = {
        "opendss": {"file": str(data / MASTERS["european-lv"])},
        "feeder": {"price": 70, "v_min_pu": 0.94, "v_max_pu": 1.1},
        "fleet": fleet | {"seed": seed},
        "robust": {},
        "chargeable_region": {"samples": 500, "confidence": confidence, "seed": seed},
    }
    study = {"time": {"start": "2026-01-13 00:00", "steps": 24}, "plugins": plugins}
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "study.yaml")).write_text(json.dumps(study), encoding="utf-8")
        return run_pevframe(file)


if __name__ == "__main__":
    for each in sys.argv[2:] or ["circuits", "caps"]:
        {"circuits": circuits, "caps": caps}[each](Path(sys.argv[1]).resolve())
