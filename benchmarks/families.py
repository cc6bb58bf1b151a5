"""UnitCommitment.jl's instances: beside Egret without a network, and alone with N-1.

    ./uvw run --group bench python benchmarks/families.py FOLDER [families] [secure] [--resume]

FOLDER has `or-lib`, `tejada19` and `matpower`: see docs/public-data.md. Every figure is from a
fresh process with one thread. pevframe reads the file itself, and Egret a copy as pglib-uc.
"""

import argparse
import gzip
import json
import tempfile
from pathlib import Path
from statistics import geometric_mean

from compare import KEPT, outcome, run_peer
from processes import run_pevframe, write_table

TUNED_ON = ("50_0_3_w", "100_0_4_w", "UC_24h_250g", "UC_24h_505g")
"""Settings of the search were chosen on these, and on systems drawn from their units."""
GAPS = (0.01, 0.001)
CAP_S = 240
SECURE = {
    "case118": 0.001,
    "case300": 0.001,
    "case1354pegase": 0.001,
    "case1951rte": 0.001,
    "case3375wp": 0.001,
    "case6515rte": 0.01,
}


def as_pglib_uc(path: Path) -> dict:
    """An instance of one bus. A limit that it does not give is the unit's capacity."""
    instance = json.loads(gzip.decompress(path.read_bytes()))
    (bus,) = instance["Buses"].values()
    units = {}
    for name, unit in instance["Generators"].items():
        mw, status = unit["Production cost curve (MW)"], unit["Initial status (h)"]
        points = zip(mw, unit["Production cost curve ($)"], strict=True)
        down_h = unit.get("Minimum downtime (h)", 1)
        lags, costs = unit.get("Startup delays (h)", [down_h]), unit.get("Startup costs ($)", [0])
        units[name] = {
            "name": name,
            "must_run": unit.get("Must run?", False),
            "power_output_minimum": mw[0],
            "power_output_maximum": mw[-1],
            "ramp_up_limit": unit.get("Ramp up limit (MW)", mw[-1]),
            "ramp_down_limit": unit.get("Ramp down limit (MW)", mw[-1]),
            "ramp_startup_limit": unit.get("Startup limit (MW)", mw[-1]),
            "ramp_shutdown_limit": unit.get("Shutdown limit (MW)", mw[-1]),
            "time_up_minimum": unit.get("Minimum uptime (h)", 1),
            "time_down_minimum": down_h,
            "power_output_t0": unit["Initial power (MW)"],
            "unit_on_t0": int(status > 0),
            "time_up_t0": max(status, 0),
            "time_down_t0": max(-status, 0),
            "startup": [{"lag": x, "cost": y} for x, y in zip(lags, costs, strict=True)],
            "piecewise_production": [{"mw": x, "cost": y} for x, y in points],
        }
    return {
        "time_periods": len(bus["Load (MW)"]),
        "demand": bus["Load (MW)"],
        "reserves": instance["Reserves"]["Spinning (MW)"],
        "thermal_generators": units,
        "renewable_generators": {},
    }


def side_by_side(path: Path) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "instance.json")
        copy.write_text(json.dumps(as_pglib_uc(path)))
        egret = run_peer("egret", copy, CAP_S)
    runs = [run_pevframe(path, "--set", f"solver.gap={gap}") for gap in GAPS]
    for run in runs:
        slack = 1e-6 * run["objective"]
        if run["bound"] > egret["objective"] + slack or egret["bound"] > run["objective"] + slack:
            raise SystemExit(f"{path.name}: the tools disagree. {run} {egret}")
    return {"egret": egret, "runs": runs}


def families(folder: Path, resume: bool) -> None:
    rows, ratios = [], {False: [], True: []}
    for family in ("or-lib", "tejada19"):
        for path in sorted((folder / family).glob("*.json.gz"), key=lambda x: x.stat().st_size):
            name = path.name.removesuffix(".json.gz")
            if not (resume and (KEPT / name).exists()):
                (KEPT / name).write_text(json.dumps(side_by_side(path)))
            record, cells, own = json.loads((KEPT / name).read_text()), [], []
            egret = record["egret"]
            for gap, run in zip(GAPS, record["runs"], strict=True):
                egret_s = egret["proven"].get(str(gap), egret["stopped"])["cpu"]
                theirs = outcome(egret_s, 1 - egret["bound"] / egret["objective"], gap)
                own.append(egret_s / run["cpu"])
                cells += [outcome(run["cpu"], run["gap"], gap), theirs, f"{own[-1]:.1f}"]
            ratios[name in TUNED_ON].append(own)
            rows.append([f"{family}/{name}", "yes" if name in TUNED_ON else "no", *cells])
            print(*rows[-1], flush=True)
    for is_tuned, own in ratios.items():
        loose, tight = (f"**{geometric_mean(each):.1f}**" for each in zip(*own, strict=True))
        rows.append(["geometric mean", "yes" if is_tuned else "no", "", "", loose, "", "", tight])
    header = ["instance", "tuned on", "1%: pevframe", "Egret", "ratio"]
    write_table("families", [*header, "0.1%: pevframe", "Egret", "ratio"], rows)


def secure(folder: Path, _: bool) -> None:
    rows = []
    for name, gap in SECURE.items():
        path = next((folder / "matpower" / name).glob("*.json.gz"))
        run = run_pevframe(path, "--set", f"solver.gap={gap}")
        audit = run["seconds"]["audit"] / run["wall"]
        figures = f"{run['gap']:.2%}", f"{run['cpu']:.0f}", f"{run['mb']:.0f}", f"{audit:.0%}"
        rows.append([name, f"{gap:.1%}", *figures])
        print(*rows[-1], flush=True)
    header = ["network", "gap asked for", "proven", "CPU s", "MB", "the audit's share"]
    write_table("secure", header, rows)


def main() -> None:
    tables = {each.__name__: each for each in (families, secure)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(tables)}; all by default")
    parser.add_argument("--resume", action="store_true", help="keep the comparisons made before")
    given = parser.parse_args()
    KEPT.mkdir(parents=True, exist_ok=True)
    for name in given.tables or tables:
        tables[name](given.folder, given.resume)


if __name__ == "__main__":
    main()
