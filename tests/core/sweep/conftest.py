import time

import pytest

PLANT = '''
import os
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import xarray as xr

from pevframe import Options, Plugin, SeriesSource, hook


class PlantOptions(Options):
    prices: SeriesSource
    most_mw: float = 100.0
    fee: float = 0.0
    overcharge: float = 0.0
    dies: bool = False


class Plant(Plugin):
    """Serves the load at a price. Logs each solve, and stalls at the one that a test asks for."""

    name = "plant"
    options: PlantOptions

    @hook
    def load_data(self, case):
        self.price = case.read_profile(self.options.prices, "prices") + self.options.fee
        bus = xr.DataArray([""], [pd.Index(["plant"], dtype=object, name="plant")])
        self.resource = case.add_resource("output", bus=bus)

    @hook
    def add_operation(self, stage):
        if self.options.dies:
            os._exit(7)
        log, solve = Path(LOG), f"{self.options.fee:g}@{stage.time.start.hour}"
        with (log / "solves").open("a") as file:
            file.write(solve + "\\n")
        with suppress(FileNotFoundError):  # of several workers, only one can rename the file
            stalling = (log / f"stall-{solve}").rename(log / "stalling")
            stalling.write_text(str(os.getpid()))
            stalling.rename(log / "stalled")
            time.sleep(120)
        output = stage.variable("output", self.resource.elements, upper=self.options.most_mw)
        stage.inject(self.resource, output)
        stage.cost("fuel", output * (self.price + self.options.overcharge))

    @hook
    def add_results(self, results):
        results.metrics["peak_mw"] = float(results["plant.output"].max())

    @hook
    def check(self, audit):
        audit.cost("fuel", audit["output"] * self.price)
'''

STUDY = """
time: {start: 2026-01-13 00:00, steps: 2}
local_plugins: [plant.py]
plugins:
  load: {series: 10}
  plant: {prices: ../data/prices.csv}
variants:
  double: {plugins.load.series: 20}
  taxed: {plugins.plant.fee: 1}
sweeps:
  fees:
    grid:
      size: {small: {plugins.load.series: 1}, large: {plugins: {load: {series: 2}}}}
      plugins.plant.fee: [0, 1, 2]
    baseline: {plugins.plant.fee: 2}
    show: [peak_mw]
"""


class Bench:
    """A study that costs (3 + 5 + 2 x fee) x load, and the log of its solves."""

    def __init__(self, root):
        self.home, self.log, self.out = root / "home", root / "log", root / "out"
        self.study, self.prices = self.home / "study/study.yaml", self.home / "data/prices.csv"
        for folder in (self.study.parent, self.prices.parent, self.log):
            folder.mkdir(parents=True)
        self.study.write_text(STUDY)
        self.study.with_name("plant.py").write_text(f"LOG = {str(self.log)!r}\n{PLANT}")
        self.prices.write_text("time,price\n2026-01-13 00:00,3\n2026-01-13 01:00,5\n")

    def solves(self):
        """The solves since the last call, as fee@hour."""
        path = self.log / "solves"
        found = path.read_text().split() if path.exists() else []
        path.unlink(missing_ok=True)
        return sorted(found)

    def stall_at(self, solve):
        (self.log / f"stall-{solve}").touch()

    def stalled(self):
        """The process that has stalled, once one has."""
        self.until(lambda: (self.log / "stalled").exists())
        return int((self.log / "stalled").read_text())

    @staticmethod
    def until(condition):
        for _ in range(1200):
            if condition():
                return
            time.sleep(0.1)
        raise TimeoutError("it never happened")


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)
