"""Every bus's hosting capacity on the IEEE 8500-node feeder, for one hour, audit included.

    python benchmarks/hosting.py FOLDER [--load-scale 1] [--direction load] [--allocation none]

FOLDER is a copy of OpenDSS's 8500-Node test case. The figures are those of a whole `pevframe run`.
"""

import argparse
import json
import tempfile
from pathlib import Path

import pandas as pd
from processes import measure


def study(arguments: argparse.Namespace) -> dict:
    """Limits are soft, since the feeder passes some of them by itself."""
    plugins = {
        "opendss": {"file": str(arguments.folder.resolve() / "Master.dss")},
        "feeder": {"price": 1, "violation_price": 1000, "load_scale": arguments.load_scale},
        "hosting": {
            "buses": "all",
            "direction": arguments.direction,
            "allocation": arguments.allocation,
        },
    }
    return {"format": 1, "time": {"start": "2026-01-13 00:00", "steps": 1}, "plugins": plugins}


def main() -> None:
    """Print the time, the memory and the range of the capacities."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--load-scale", type=float, default=1.0)
    parser.add_argument("--direction", choices=["load", "generation"], default="load")
    parser.add_argument("--allocation", choices=["fair", "total", "none"], default="none")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder, "study.yaml"), Path(folder, "out")
        file.write_text(json.dumps(study(arguments)), encoding="utf-8")
        figures, _ = measure("-m", "pevframe", "run", file, "--out", out)
        table = "alone" if arguments.direction == "load" else "alone_generation"
        kw = 1000 * pd.read_csv(out / "tables" / f"hosting.{table}.csv", index_col=0).iloc[0]
    print(
        f"{len(kw):,} buses: {figures['cpu']:.0f} CPU s, {figures['wall']:.0f} s wall, "
        f"{figures['mb']:,.0f} MB. From {kw.min():,.2f} to {kw.max():,.0f} kW, "
        f"with a median of {kw.median():,.2f}."
    )


if __name__ == "__main__":
    main()
