"""Time of `frp`: the chain's capacities at a large size, and the case `energy-reserve-ramp`.

python benchmarks/frp.py            100 nodes and a million vehicles, over a week of 5-minute steps
python benchmarks/frp.py case       every variant of the case, or those named after it
"""

import sys
import time

import numpy as np
import pandas as pd

import pevframe


def large_chain() -> None:
    """A synthetic chain that starts far from its steady state."""
    rng = np.random.default_rng(0)
    chances = ("park", "leave_part", "leave_full", "fill", "drain")
    nodes = pd.DataFrame({name: rng.uniform(0.01, 0.08, 100) for name in chances})
    nodes = nodes.assign(name=nodes.index.astype(str), zone=nodes.index % 10, initial_part=0.01)
    job = pevframe.Job(
        {
            "time": {"start": "2026-01-13", "step": "5min", "days": 7},
            "plugins": {"frp": {"fleet": {"nodes": nodes, "vehicles": 1_000_000}}},
        }
    )
    started = time.process_time()
    steps = len(job.case.time)
    print(f"{len(nodes)} nodes, {steps} steps: {time.process_time() - started:.1f} CPU s")


def run_case(variants: list[str]) -> None:
    """One line of costs, congestion and the vehicles' share of each product for each variant."""
    others = ["no-vehicle-reserve", "no-network", "zonal", "hourly-requirement", "largest-unit"]
    for name in variants or ["base", *others]:
        started = time.process_time()
        results = pevframe.run("energy-reserve-ramp", variant=None if name == "base" else name)
        seconds, prices = time.process_time() - started, results["balance.price"]
        awards = pd.DataFrame(
            {"mwh": float(table.sum()), **table.attrs}
            for table in results.tables.values()
            if "provider" in table.attrs
        ).pivot_table("mwh", "product", "provider", aggfunc="sum")
        shown = ("eens_mwh", "spinning_reserve_mw", "congestion_rent", "deployed_overload_mw")
        print(
            f"{name}: {seconds:.1f} CPU s, cost {results.objective:.0f}, gap {results.gap:.4f}, "
            f"widest price spread {float((prices.max('bus') - prices.min('bus')).max()):.1f}",
            {key: round(results.metrics[key], 3) for key in shown if key in results.metrics},
            (awards / len(results.time)).round(1),
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    run_case(sys.argv[2:]) if sys.argv[1:2] == ["case"] else large_chain()
