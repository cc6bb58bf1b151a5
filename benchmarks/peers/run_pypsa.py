"""The nearest PyPSA model of a pglib-uc file, handed directly to HiGHS.

    python run_pypsa.py FILE

It has commitment, minimum up and down times, ramps and the initial state. It has no reserve,
one slope in place of each cost curve and one start-up cost, so it is the smaller model.
"""

import json
import sys
from pathlib import Path

import pandas as pd
import pypsa
from linopy.solvers import Solver
from stopwatch import hand_back, lap


def network(data: dict) -> pypsa.Network:
    n = pypsa.Network()
    n.set_snapshots(range(data["time_periods"]))
    n.add("Bus", "bus")
    n.add("Load", "load", bus="bus", p_set=pd.Series(data["demand"], n.snapshots))

    units = pd.DataFrame(data["thermal_generators"]).T.infer_objects()
    size = units.power_output_maximum.clip(lower=1e-6)
    first = pd.DataFrame([curve[0] for curve in units.piecewise_production], units.index)
    last = pd.DataFrame([curve[-1] for curve in units.piecewise_production], units.index)
    slope = ((last.cost - first.cost) / (last.mw - first.mw)).fillna(0)
    n.add(
        "Generator",
        units.index,
        bus="bus",
        committable=True,
        p_nom=size,
        p_min_pu=units.power_output_minimum / size,
        marginal_cost=slope,
        stand_by_cost=first.cost - slope * first.mw,
        start_up_cost=units.startup.map(lambda tiers: tiers[0]["cost"]),
        min_up_time=units.time_up_minimum,
        min_down_time=units.time_down_minimum,
        up_time_before=units.time_up_t0,
        down_time_before=units.time_down_t0,
        ramp_limit_up=(units.ramp_up_limit / size).clip(upper=1),
        ramp_limit_down=(units.ramp_down_limit / size).clip(upper=1),
        ramp_limit_start_up=(units.ramp_startup_limit / size).clip(upper=1),
        ramp_limit_shut_down=(units.ramp_shutdown_limit / size).clip(upper=1),
    )

    plants = {f"{name} renewable": plant for name, plant in data["renewable_generators"].items()}
    if plants:
        low = pd.DataFrame({k: v["power_output_minimum"] for k, v in plants.items()}, n.snapshots)
        high = pd.DataFrame({k: v["power_output_maximum"] for k, v in plants.items()}, n.snapshots)
        n.add("Generator", high.columns, bus="bus", p_nom=1, p_min_pu=low, p_max_pu=high)
    return n


def main() -> None:
    imported = lap()
    model = network(json.loads(Path(sys.argv[1]).read_text())).optimize.create_model()
    highs = Solver.from_name("highs", model, io_api="direct", set_names=False).solver_model
    size = [highs.getNumRow(), highs.getNumCol(), highs.getNumNz()]
    hand_back({"imported": imported, "loaded": lap(), "size": size})


if __name__ == "__main__":
    main()
