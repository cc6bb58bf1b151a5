"""The fleet's accuracy against a model of each vehicle, and its time and memory by size.

python benchmarks/fleet.py accuracy [VEHICLES ...]
python benchmarks/fleet.py size [VEHICLES ...] [--charging v2g] [--reserve]
python benchmarks/fleet.py v2g [VEHICLES ...] [--seeds N ...]

Without sizes, `v2g` writes its table in docs/performance.md. A million run on one seed only.

All data is synthetic. Each size runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import json
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from processes import run_pevframe, write_table

import pevframe

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from fleet_studies import START, unlike_cars

SHAPE = 0.75 + 0.25 * np.sin((np.arange(24) - 11) * np.pi / 12)
PRICES = [42, 38, 35, 33, 34, 40, 62, 95, 104, 88, 70, 61]
PRICES += [55, 54, 60, 74, 98, 131, 140, 118, 90, 71, 58, 47]


def up_and_down(terms: dict[str, Any]) -> dict[str, Any]:
    return {
        "raise": terms | {"shortfall_price": 10},
        "lower": terms | {"shortfall_price": 5, "direction": "down"},
    }


def system(peak_mw: float, fleet: dict[str, Any], reserve: bool) -> dict[str, Any]:
    """A day's load, on a supply curve whose price rises with the cube of the output."""
    units = [
        {"name": f"g{n}", "p_max_mw": peak_mw / 20, "cost_per_mwh": 10 + 100 * (n / 20) ** 3}
        for n in range(100)
    ]
    plugins = {"load": {"series": SHAPE * peak_mw}, "thermal": {"units": units}, "fleet": fleet}
    if reserve:
        terms = {"requirement_mw": peak_mw, "duration_h": 1, "providers": ["fleet"]}
        plugins["reserves"] = {"products": up_and_down(terms)}
    return {"time": {"start": START, "steps": 24}, "plugins": plugins}


def accuracy(sizes: list[int], reserve: bool) -> None:
    """Costs relative to the exact model, as a share of what the fleet adds to the system's cost."""
    print("vehicles  charging  profiles  rounds    pooled  pooled undeliverable")
    for count in sizes or [300, 2000]:
        fleet = {"sessions": unlike_cars(count, seed=count), "efficiency": 0.9, "min_soc": 0.2}
        study = system(count / 400, fleet, reserve)
        without = pevframe.run(system(count / 400, fleet | {"scale": 0}, False)).objective
        for charging in ("smart", "v2g"):
            runs = {}
            for aggregation in ("vehicles", "profiles", "pooled"):
                study["plugins"]["fleet"] |= {"charging": charging, "aggregation": aggregation}
                runs[aggregation] = pevframe.run(study)
            exact = runs["vehicles"].objective
            over = {name: (r.objective - exact) / (exact - without) for name, r in runs.items()}
            pooled = runs["pooled"].metrics
            print(
                f"{count:8}  {charging:8} {over['profiles']:+9.4%} "
                f"{runs['profiles'].refine['rounds']:7} {over['pooled']:+9.2%} "
                f"{pooled['fleet_undeliverable_mwh'] / pooled['fleet_charged_mwh']:21.2%}",
                flush=True,
            )


def one_size(count: int, charging: str, reserve: bool) -> str:
    """Draw, solve, audit, report and save a day of commuters."""
    fleet = {"vehicles": count, "charging": charging, "efficiency": 0.9, "min_soc": 0.2}
    cpu, wall = time.process_time(), time.perf_counter()
    results = pevframe.run(system(count / 400, fleet, reserve))
    with tempfile.TemporaryDirectory() as folder:
        results.save(Path(folder, "results"))
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"{count:9} {results.size['columns']:8} {results.refine['rounds']:7} {cpu:6.1f} "
        f"{wall:7.1f} {megabytes:8.0f}  {results.status}"
    )


def size(sizes: list[int], charging: str, reserve: bool) -> None:
    """Columns, time and memory as the fleet grows."""
    print(" vehicles  columns  rounds  CPU s  wall s  peak MB")
    for count in sizes or [10_000, 100_000, 1_000_000]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            print(process.submit(one_size, count, charging, reserve).result(), flush=True)


def v2g_study(folder: Path, count: int, vehicles: str, prices: str, seed: int) -> Path:
    """A day in quarter hours, with two half-hour products and a site limit of 1.5 kW a vehicle.

    The products ask for as much as the limit. With `market` prices there is no other load, so the
    gap is a share of the fleet's own cost.
    """
    hour, limit_mw = np.arange(96) / 4, count * 0.0015
    fleet = {"charging": "v2g", "efficiency": 0.9, "min_soc": 0.1, "degradation_cost": 10}
    fleet["site_limit_kw"] = 1000 * limit_mw
    if vehicles == "commuters":
        fleet |= {"vehicles": count, "seed": seed}
    else:
        unlike_cars(count, seed).to_csv(folder / "sessions.csv", index=False)
        fleet["sessions"] = "sessions.csv"
    if prices == "market":
        noise = np.random.default_rng(seed).normal(0, 5, len(hour))
        plugins = {"market": {"prices": (np.interp(hour, range(24), PRICES) + noise).tolist()}}
    else:
        plugins = system(count / 400, fleet, reserve=False)["plugins"]
        plugins["load"] = {"series": (np.interp(hour, range(24), SHAPE) * count / 400).tolist()}
    terms = {"requirement_mw": limit_mw, "duration_h": 0.5, "providers": ["fleet"]}
    study = {
        "time": {"start": str(START), "step": "15min", "steps": len(hour)},
        "plugins": plugins | {"fleet": fleet, "reserves": {"products": up_and_down(terms)}},
        "solver": {"gap": 0.005, "time_limit": 3000},
    }
    (path := folder / "study.yaml").write_text(json.dumps(study))
    return path


def v2g(sizes: list[int], seeds: list[int]) -> None:
    """The whole `pevframe run`: with the imports, the baselines, the audit and the files."""
    rows = []
    for count in sizes or [10_000, 1_000_000]:
        for vehicles, prices in product(("commuters", "unlike"), ("supply curve", "market")):
            runs = []
            for seed in seeds if count < 1_000_000 else seeds[:1]:
                with tempfile.TemporaryDirectory() as folder:
                    runs.append(
                        run_pevframe(v2g_study(Path(folder), count, vehicles, prices, seed))
                    )
                print(count, vehicles, prices, seed, runs[-1], flush=True)
            gap, mb = (max(each[key] for each in runs) for key in ("gap", "mb"))
            seconds = ", ".join(f"{each['cpu']:.1f}" for each in runs)
            rows.append([f"{count:,}", vehicles, prices, f"{gap:.2%}", seconds, f"{mb:,.0f}"])
    if not sizes:
        header = ["vehicles", "kind", "prices", "worst gap", "CPU s, by seed", "most MB"]
        write_table("v2g", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measure", choices=["accuracy", "size", "v2g"])
    parser.add_argument("vehicles", type=int, nargs="*")
    parser.add_argument("--charging", choices=["smart", "v2g"], default="smart")
    parser.add_argument(
        "--reserve", action="store_true", help="sell one hour's up and down reserve"
    )
    parser.add_argument("--seeds", type=int, nargs="+", default=[301, 302, 303])
    given = parser.parse_args()
    if given.measure == "accuracy":
        accuracy(given.vehicles, given.reserve)
    elif given.measure == "v2g":
        v2g(given.vehicles, given.seeds)
    else:
        size(given.vehicles, given.charging, given.reserve)
