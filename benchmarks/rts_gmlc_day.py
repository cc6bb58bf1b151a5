"""A day of RTS-GMLC with its network, reserves, flexible ramp and 100,000 vehicles, to a 1% gap.

    python benchmarks/rts_gmlc_day.py FOLDER [DAY ...] [--secure]

FOLDER is a copy of RTS-GMLC. The vehicles are synthetic commuters, spread over the buses as the
load is. They charge smartly and offer reserve. --secure adds N-1 and nodal deliverability.
"""

import argparse
import resource
import time
from pathlib import Path

import pevframe

DAYS = ["2020-01-27", "2020-04-03", "2020-07-06"]


def study(folder: Path, day: str, secure: bool) -> dict:
    """The study of one day."""
    plugins = {
        "rts_gmlc": {"folder": folder},
        "grid": {"outages": secure, "deliverability": "nodal" if secure else None},
    }
    given = {
        "format": 1,
        "time": {"start": f"{day} 00:00", "days": 1},
        "plugins": plugins,
        "solver": {"gap": 0.01, "time_limit": 900, "threads": 1},
    }
    shares = pevframe.Job(given).case.inputs["load.demand_mw"].mean("time").to_series().to_dict()
    fleet = {"vehicles": 100_000, "bus": shares, "charging": "smart", "reserve": True, "seed": 1}
    return given | {"plugins": plugins | {"fleet": fleet}}


def main() -> None:
    """Print a row for each day."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("days", nargs="*", default=DAYS)
    parser.add_argument("--secure", action="store_true")
    arguments = parser.parse_args()
    print("| day | status | cost | gap | rounds | congested lines | CPU s | wall s | peak MB |")
    print("|---|---|---|---|---|---|---|---|---|")
    for day in arguments.days:
        given = study(arguments.folder, day, arguments.secure)
        cpu, wall = time.process_time(), time.perf_counter()
        results = pevframe.run(given)
        cells = [
            day,
            results.status,
            f"{results.objective:,.0f}",
            "none" if results.gap is None else f"{results.gap:.2%}",
            str(results.refine["rounds"]),
            str(results.metrics["congested_lines"]),
            f"{time.process_time() - cpu:.0f}",
            f"{time.perf_counter() - wall:.0f}",
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
