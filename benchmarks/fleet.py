"""The fleet's accuracy against a model of each vehicle, and its time and memory by size.

python benchmarks/fleet.py accuracy [VEHICLES ...]
python benchmarks/fleet.py size [VEHICLES ...] [--charging v2g] [--reserve]

All data is synthetic. Each size runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import pevframe

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from fleet_studies import START, unlike_cars

SHAPE = 0.75 + 0.25 * np.sin((np.arange(24) - 11) * np.pi / 12)


def system(peak_mw: float, fleet: dict[str, Any], reserve: bool) -> dict[str, Any]:
    """A day's load, on a supply curve whose price rises with the cube of the output."""
    units = [
        {"name": f"g{n}", "p_max_mw": peak_mw / 20, "cost_per_mwh": 10 + 100 * (n / 20) ** 3}
        for n in range(100)
    ]
    plugins = {"load": {"series": SHAPE * peak_mw}, "thermal": {"units": units}, "fleet": fleet}
    if reserve:
        terms = {"requirement_mw": peak_mw, "duration_h": 1, "providers": ["fleet"]}
        products = {
            "raise": terms | {"shortfall_price": 10},
            "lower": terms | {"shortfall_price": 5, "direction": "down"},
        }
        plugins["reserves"] = {"products": products}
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("measure", choices=["accuracy", "size"])
    parser.add_argument("vehicles", type=int, nargs="*")
    parser.add_argument("--charging", choices=["smart", "v2g"], default="smart")
    parser.add_argument(
        "--reserve", action="store_true", help="sell one hour's up and down reserve"
    )
    given = parser.parse_args()
    if given.measure == "accuracy":
        accuracy(given.vehicles, given.reserve)
    else:
        size(given.vehicles, given.charging, given.reserve)
