"""How long files of a million rows take to read.

    python benchmarks/reading.py

It writes synthetic files to a temporary folder, and prints the least CPU time of five readings.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from pevframe import Job, TimeAxis, read_series

ROWS = 1_000_000
ZONE = "Europe/Berlin"
START = pd.Timestamp("2024-01-01")


def series_files(folder: Path) -> dict[str, Path]:
    """A value for each minute, in three spellings."""
    utc = pd.date_range(START, periods=ROWS, freq="min", tz="UTC")
    local = utc.tz_convert(ZONE).tz_localize(None)
    mw = np.random.default_rng(0).random(ROWS).round(4)
    frames = {
        "series, ISO times": {"time": local, "north": mw, "south": mw},
        "series, German": {"time": local.strftime("%d.%m.%Y %H:%M"), "north": mw},
        "series, date and time apart": {
            "date": local.strftime("%Y-%m-%d"),
            "time": local.strftime("%H:%M"),
            "north": mw,
        },
    }
    return {name: written(folder, name, frame) for name, frame in frames.items()}


def session_files(folder: Path) -> dict[str, Path]:
    """Sessions over a summer, as our own table in no order and as an export in order."""
    rng = np.random.default_rng(1)
    arrival = pd.Timestamp("2024-04-01") + pd.to_timedelta(rng.integers(0, 250_000, ROWS), "min")
    stay, kwh = pd.to_timedelta(rng.integers(120, 600, ROWS), "min"), rng.random(ROWS).round(3) * 20
    own = {"arrival": arrival, "departure": arrival + stay, "energy_kwh": kwh.round(3)}
    start = arrival.sort_values()
    export = {
        "Start Date": start.strftime("%d/%m/%Y"),
        "Start Time": start.strftime("%H:%M"),
        "End Date": (start + stay).strftime("%d/%m/%Y"),
        "End Time": (start + stay).strftime("%H:%M"),
        "Total kWh": kwh.round(3),
        "Site": "Car park",
    }
    frames = {"sessions, own table": {"id": np.arange(ROWS)} | own, "sessions, export": export}
    return {name: written(folder, name, frame) for name, frame in frames.items()}


def written(folder: Path, name: str, columns: dict) -> Path:
    marks = {"sep": ";", "decimal": ","} if "German" in name else {}
    pd.DataFrame(columns).to_csv(path := folder / f"{name}.csv", index=False, **marks)
    return path


def load_series(path: Path) -> None:
    read_series(path, TimeAxis(START, pd.Timedelta(hours=1), ROWS // 60, ZONE), what="series")


def load_sessions(path: Path) -> None:
    plugins = {"market": {"prices": 50}, "fleet": {"sessions": path, "max_kw": 11}}
    Job({"time": {"start": "2024-06-01", "steps": 1, "zone": ZONE}, "plugins": plugins}).case  # noqa: B018


def seconds(load: Callable[[Path], None], path: Path) -> float:
    began = time.process_time()
    load(path)
    return time.process_time() - began


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for write, load in ((series_files, load_series), (session_files, load_sessions)):
            for name, path in write(Path(scratch)).items():
                print(f"{name:30} {min(seconds(load, path) for _ in range(5)):.2f} s")
