"""Time and accuracy of `feeder` on synthetic feeders of growing size, over 24 hours.

python benchmarks/feeder.py [BUSES ...]
"""

import resource
import sys
import time

import numpy as np
import pandas as pd
import xarray as xr

import pevframe


def synthetic_study(size: int) -> dict:
    """3 MW of load on a random tree, with ten wind plants and five compensators."""
    rng = np.random.default_rng(0)
    bus = np.arange(1, size)
    parent = np.maximum(bus - rng.integers(1, 12, size - 1), 0)
    ohms = rng.uniform(0.5, 1.5, size - 1) * 25 / size
    spread = bus[:: (size - 1) // 10][:10].astype(str)
    feeder = {
        "kv": 12.47,
        "lines": pd.DataFrame({"from_bus": parent, "to_bus": bus, "r_ohm": ohms, "x_ohm": ohms}),
        "buses": pd.DataFrame({"name": bus, "load_mw": 3 / size, "load_mvar": 1.2 / size}),
        "load_profile": 0.8 + 0.2 * np.sin(np.arange(24) / 24 * 2 * np.pi),
        "reactive_support": [{"name": n, "bus": n, "max_mvar": 0.2} for n in spread[1::2]],
        "price": 50,
    }
    wind = {"series": {name: rng.uniform(0, 1.5, 24).tolist() for name in spread}}
    plugins = {"feeder": feeder, "renewables": wind}
    return {"time": {"start": "2026-01-13", "steps": 24}, "plugins": plugins}


if __name__ == "__main__":
    for size in map(int, sys.argv[1:] or (100, 400, 1600)):
        start = time.process_time()
        job = pevframe.Job(synthetic_study(size))
        results = job.proceed()
        solved = time.process_time()
        copies = xr.DataArray(np.ones(100), dims="point")
        injections = (results[f"feeder.{name}"] for name in ("injection", "reactive_injection"))
        job.case.plugin("feeder").ac_flow(*(copies * each for each in injections))
        metrics = results.metrics
        print(
            f"{size} buses: {solved - start:.1f} CPU s, {results.size['rows']:,} rows, "
            f"{results.refine['rounds']} rounds, audit passed: {results.audit['passed']}, "
            f"voltage error {metrics['feeder_voltage_error_pu']:.5f} p.u., losses "
            f"{metrics['feeder_losses_mwh'] / metrics['feeder_ac_losses_mwh'] - 1:+.1%} from AC, "
            f"2,400 AC flows in {time.process_time() - solved:.1f} CPU s, "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"
        )
