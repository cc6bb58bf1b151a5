"""A synthetic study with what the bundled cases lack: ARIMA, Parquet and a guessed encoding."""

from pathlib import Path

import numpy as np
import pandas as pd

import pevframe

hours = pd.date_range("2026-01-01", periods=240, freq="h", name="time")
speeds = 8 + 2 * np.sin(np.arange(240) / 9) + np.random.default_rng(1).normal(0, 0.5, 240)
pd.DataFrame({"wind": speeds}, hours).reset_index().to_parquet("speeds.parquet")
Path("units.csv").write_text("name;p_max_mw;cost_per_mwh\nMüller;90;20,5\n", encoding="cp1252")
wind = {"wind": {"history": "speeds.parquet"}}
study = {
    "time": {"start": "2026-01-11 00:00", "step": "1h", "steps": 4},
    "plugins": {
        "load": {"series": 60},
        "thermal": {"units": "units.csv"},
        "renewables": {"series": {"wind": 10}, "plants": [{"name": "wind", "capacity_mw": 30}]},
        "fleet": {"vehicles": 500, "reserve": True},
        "stochastic": {"uncertain": {"renewables": wind}, "scenarios": 3},
    },
}
pevframe.run(study).save("wind")
assert pevframe.Results.load("wind").audit["passed"]
