"""Time and memory of `igdt`, and its backtest on real prices.

python benchmarks/igdt.py                      the case `igdt`, and a battery over long horizons
python benchmarks/igdt.py SMARD_2024.csv [R]   61 days of a SMARD export of 2024, at radius R
"""

import resource
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pevframe


def timed(label: str, study: Any, **settings: Any) -> pevframe.Results:
    """Run a study, and print what it took."""
    wall, cpu = time.perf_counter(), time.process_time()
    results = pevframe.run(study, **settings)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{label}: {time.perf_counter() - wall:.1f} s, {time.process_time() - cpu:.1f} CPU s, "
        f"{peak_mb:.0f} MB so far, {results.size['rows']:,} rows"
    )
    return results


def battery(steps: int) -> dict[str, Any]:
    """A battery and a load at a fixed radius, with a synthetic history."""
    times = pd.date_range("2025-11-01", "2026-01-13", freq="h")
    noise = np.random.default_rng(0).normal(0, 10, len(times))
    plugins = {
        "market": {
            "prices": pd.Series(50 + 25 * np.sin(times.hour / 24 * 2 * np.pi) + noise, times)
        },
        "load": {"series": 1},
        "storage": {"units": [{"name": "battery", "power_mw": 2, "energy_mwh": 4}]},
        "igdt": {"radius": 1},
    }
    return {"time": {"start": "2026-01-13", "steps": steps}, "plugins": plugins}


def backtest(prices: Path, radius: float) -> None:
    """The case's fleet, as 2,000 vehicles that stand for 50 each, in September and October."""
    days = {"first": "2024-09-01", "last": "2024-10-31"}
    changes = {
        "time.start": "2024-11-01 12:00",
        "time.zone": "Europe/Berlin",
        "plugins.market.prices": str(prices.resolve()),
        "plugins.igdt": {"contract_price": 80, "radius": radius, "backtest": days},
    }
    results = timed("backtest", "igdt", variant="backtest", changes=changes)
    print(results["igdt.backtest"].to_pandas().round(2).to_string())
    print(results["igdt.backtest"].to_pandas().mean().to_string())
    for name, value in results.metrics.items():
        if name.startswith("backtest"):
            print(f"{name}: {value:,.3f}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        backtest(Path(sys.argv[1]), float(sys.argv[2]) if len(sys.argv) > 2 else 1.0)
    else:
        timed("case igdt", "igdt")
        for count in (24, 168, 672):
            timed(f"battery, {count} steps", battery(count))
