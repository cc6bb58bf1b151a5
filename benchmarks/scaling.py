"""Time and memory to a loaded solver at ten times the size. Writes docs/performance.md's table.

    python benchmarks/scaling.py

The systems are synthetic. Each size runs in a fresh process. The time and memory of a tiny study,
built first in that process, are left out, since imports would hide any growth.
"""

import json
import resource
import sys
import time

import numpy as np
import pandas as pd
from processes import measure, write_table

import pevframe

SIZES = {"units": 500, "steps": 480, "scenarios": 20, "buses": 500, "vehicles": 100_000}


def study(units=50, steps=24, scenarios=0, buses=0, vehicles=0) -> dict:
    rng = np.random.default_rng(0)
    size, names = rng.uniform(50, 300, units), [f"b{n}" for n in range(buses)]
    table = pd.DataFrame(
        {
            "name": [f"g{n}" for n in range(units)],
            "p_max_mw": size,
            "p_min_mw": 0.3 * size,
            "cost_per_mwh": rng.uniform(10, 60, units),
            "cost_per_mw2h": 0.005,
            "startup_cost": 5 * size,
            "min_up_h": rng.integers(1, 9, units),
            "min_down_h": rng.integers(1, 9, units),
            "ramp_up_mw_per_h": 0.4 * size,
            "ramp_down_mw_per_h": 0.4 * size,
        }
    )
    load = size.sum() * (0.6 + 0.15 * np.sin(np.arange(steps) * np.pi / 12))
    plugins = {
        "load": {"series": load, "voll": 3000},
        "thermal": {"units": table},
        "reserves": {"products": {"spinning": {"share_of_load": 0.05, "response_h": 0.25}}},
    }
    if scenarios:
        series = {f"s{n}": load * rng.uniform(0.95, 1.05, steps) for n in range(scenarios)}
        plugins["stochastic"] = {"uncertain": {"load": {"series": series}}}
    if buses:
        table["bus"] = rng.choice(names, units)
        plugins["load"]["shares"] = dict.fromkeys(names, 1)
        ends = [(names[n], names[n - reach]) for reach in (1, 7) for n in range(reach, buses)]
        lines = pd.DataFrame(ends, columns=["from_bus", "to_bus"]).assign(x_pu=0.1, limit_mw=900)
        plugins["grid"] = {"lines": lines}
    if vehicles:
        plugins["fleet"] = {"vehicles": vehicles, "charging": "smart", "reserve": True}
    return {"time": {"start": "2026-01-13", "steps": steps}, "plugins": plugins}


def build(dimension: str, size: int) -> None:
    def peak() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    pevframe.Job(study(**{"units": 2, dimension: 10})).build()
    given, before, started = study(**{dimension: size}), peak(), time.process_time()
    pevframe.Job(given).build()
    print(json.dumps([time.process_time() - started, peak() - before]))


def main() -> None:
    rows = []
    for dimension, size in SIZES.items():
        printed = (measure(__file__, dimension, each)[1] for each in (size, 10 * size))
        (s, mb), (more_s, more_mb) = (json.loads(text.splitlines()[-1]) for text in printed)
        times = f"{s:.2f} to {more_s:.2f}", f"{more_s / s:.1f}"
        memory = f"{mb:.0f} to {more_mb:.0f}", f"{more_mb / mb:.1f}"
        rows.append([f"{size:,} to {10 * size:,} {dimension}", *times, *memory])
    write_table("scaling", ["size", "CPU s", "ratio", "MB", "ratio"], rows)


if __name__ == "__main__":
    build(sys.argv[1], int(sys.argv[2])) if len(sys.argv) > 1 else main()
