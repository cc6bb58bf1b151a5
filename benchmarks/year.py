"""A year of the ev-reserve case in half hours, on Great Britain's recorded demand.

    python benchmarks/year.py demanddata_2023.csv [--days N] [--variant g2v-nr]

The file is one of NESO's "Historic Demand Data". Demand is scaled to the case's 60 GW peak, and
embedded wind, the only wind in the file, to its 12 GW. Memory is printed as the windows go by.
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import pevframe

PEAK_MW, WIND_MW = 60_000, 12_000
WIND = "EMBEDDED_WIND_GENERATION"


def peak_memory_mb() -> float:
    per_mb = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_mb


def year_of(path: Path, days: int | None, variant: str) -> pevframe.Study:
    rows = pd.read_csv(path)
    changes = {
        "time.start": pd.Timestamp(rows["SETTLEMENT_DATE"][0]).isoformat(),
        "time.days": days or rows["SETTLEMENT_DATE"].nunique(),
        "plugins.load.series": {"file": str(path), "column": "ND"},
        "plugins.load.scale": PEAK_MW / float(rows["ND"].max()),
        "plugins.renewables.series": {"file": str(path), "column": WIND},
        "plugins.renewables.scale": WIND_MW / float(rows["EMBEDDED_WIND_CAPACITY"].max()),
    }
    return pevframe.Study.load("ev-reserve").variant(variant).variant("rolling").changed(changes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path)
    parser.add_argument("--days", type=int, help="only the first days of the year")
    parser.add_argument("--variant", default="g2v-yr")
    arguments = parser.parse_args()
    study = year_of(arguments.file.absolute(), arguments.days, arguments.variant)
    windows: dict[str, None] = {}

    def watch(progress: pevframe.Progress) -> None:
        if progress.part and progress.part not in windows:
            windows[progress.part] = None
            if len(windows) % 30 == 2:
                cpu, memory = time.process_time(), peak_memory_mb()
                print(f"{progress.part}: {cpu:.0f} CPU s, {memory:.0f} MB", flush=True)

    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        results = pevframe.run(study, out=Path(folder, "year"), progress=watch)
    print(results)
    print(
        f"{len(results.time):,} steps: {time.monotonic() - started:.0f} s, "
        f"{time.process_time():.0f} CPU s, peak memory {peak_memory_mb():.0f} MB"
    )


if __name__ == "__main__":
    main()
